"""Gradient refinement, and the differentiable follower response."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import ccbmo_jax as cc
from ccbmo_jax._search import ledger
from ccbmo_jax._search.evaluation import evaluate
from ccbmo_jax._search.pairs import blank_local
from ccbmo_jax._solver import descent
from ccbmo_jax._solver.proposals import Walk


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05), optax.lbfgs()])
def test_descent_only_improves_and_is_counted(optimizer):
    def lower(x, y):  # concave front, a kink, and a NaN gradient at y[2] = 0
        off = jnp.abs(y[1] - x[0]) + jnp.sqrt(y[2]) + (y[3] - 2) ** 2 + 3 * (y[4] - 0.5) ** 2
        return jnp.stack([y[0], 1 - y[0] ** 2]) + off

    problem = cc.Problem(
        lambda x, y: x,
        lower,
        [(0, 1)],
        [(0, 1)] * 3 + [(0, 4), (0, 1)],
        y_step=[0, 0, 0, 1, 0],
        lower_constraints=lambda x, y: y[4] - 0.9,
    )
    key, live = jax.random.key(0), np.arange(30) < 25
    x, y = problem._x_box.sample(key, (30,)), problem._y_box.sample(key, (30,)).at[:, 2].set(0)

    @jax.jit
    def descend():
        book = ledger.Ledger(jnp.zeros(4, np.int32), jnp.int32(10**6))
        before, _ = evaluate(problem, "lower", x, y, np.ones(30, bool), book)
        solver, local = cc.CCBMO(gradients=True, optimizer=optimizer), blank_local(problem, (30,))
        local = local._replace(scale=jnp.ones((30, 2)))
        walk = Walk(x, y, *[None] * 5)
        return before, *descent.descend_follower(problem, solver, walk, before, local, live, book)

    before, moved, after, book = jax.device_get(descend())
    feasible = before.violation == 0
    gain = (before.objectives - after.objectives).mean(1)[feasible]
    assert gain.min() >= 0 and np.median(gain) > 0.05
    assert (after.violation <= before.violation).all()
    assert np.median(np.abs(moved - y)[:, 0]) < 0.1  # no slide to the ends of the concave front
    np.testing.assert_array_equal(moved[:, 3], y[:, 3])
    np.testing.assert_array_equal(moved[25:], y[25:])
    np.testing.assert_array_equal(problem._y_box.snap(moved), moved)
    assert book.spent.tolist() == [0, 25 * 4 * 2, 25 * 4 * 3, 0]


def test_response_on_an_active_constraint():
    problem = cc.problems.get("TP1")

    def exact(x, w):
        return -x[0] * jnp.stack([w, 1 - w]) / jnp.hypot(w, 1 - w)

    def found(x, w):
        return cc.follower_response(problem, x, w)

    x, w = jnp.array([[0.3], [0.6], [0.9]]), jnp.array([0.2, 0.5, 0.9])
    for transform in (
        lambda f: f,
        lambda f: jax.jacfwd(f, (0, 1)),
        lambda f: jax.jacrev(f, (0, 1)),
    ):
        got, expected = (
            jax.tree.leaves(jax.jit(jax.vmap(transform(f)))(x, w)) for f in (found, exact)
        )
        for a, b in zip(got, expected, strict=True):
            np.testing.assert_allclose(a, b, atol=2e-4)


def test_response_with_bounds_an_equality_and_indifference():
    problem = cc.Problem(
        lambda x, y, p: x,
        lambda x, y, p: -jnp.sum((y[:3] - p * x) ** 2 + 0.1 * y[:3] ** 4),
        [(0, 1)] * 3,
        [(0, 1)] * 4,
        lower_equalities=lambda x, y, p: y[:3].sum() - x[0],
        lower_maximize=True,
        params=np.ones(3),
    )
    with jax.enable_x64():
        respond = jax.jit(lambda v: cc.follower_response(problem, v[:3], params=v[3:]))
        v = np.array([0.9, 0.7, 0.1, 1, 1, -3])
        y, jacobian = respond(v), jax.jacrev(respond)(v)
        differences = [(respond(v + h) - respond(v - h)) / 2e-5 for h in 1e-5 * np.eye(6)]
        np.testing.assert_allclose(jacobian, np.transpose(differences), atol=1e-6)
        assert y[2] == 0 and y[:3].sum() == pytest.approx(0.9, abs=1e-10)
        assert np.abs(jacobian[2:]).max() < 1e-9 and np.abs(jacobian[:2]).max() > 0.3
        assert np.isnan(respond(np.array([-1.0, 0, 0, 1, 1, 1]))).all()
