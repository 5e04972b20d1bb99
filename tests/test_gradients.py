"""Gradient refinement, and the differentiable follower response."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import ccbmo_jax as cc
from ccbmo_jax._followers.iterate import blank_local
from ccbmo_jax._model.structure import Degree
from ccbmo_jax._search import ledger
from ccbmo_jax._solvers.default import descent
from ccbmo_jax._solvers.default.goals import Goal
from ccbmo_jax._solvers.default.walks import Walk


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05), optax.lbfgs()])
def test_descent_only_improves_and_is_counted(optimizer):
    def upper(x, y):  # a kink, and a NaN gradient at y[1] = 0
        return jnp.abs(y[0] - x[0]) + jnp.sqrt(y[1]) + (y[2] - 2) ** 2 + 3 * (y[3] - 0.5) ** 2

    bounds = [(0, 1), (0, 1), (0, 4), (0, 1)]
    problem = cc.Problem(upper, lambda x, y: x, [(0, 1)], bounds, y_step=[0, 0, 1, 0])
    key, live, zeros = jax.random.key(0), np.arange(100) < 80, jnp.zeros(100)
    x, y = problem.x_box.sample(key, (100,)), problem.y_box.sample(key, (100,)).at[:, 1].set(0)
    before = jax.vmap(upper)(x, y)[:, None]

    @jax.jit
    def descend():
        book = ledger.fresh(10**6)
        local = blank_local(problem, Degree.SMOOTH, (100,))._replace(ignored=y < np.inf)
        walk = Walk(x, y, before, x, zeros, zeros, zeros > 0)
        goal = Goal(0 * before, jnp.ones(1), zeros + 1, zeros > 0)
        method = descent.with_default(optimizer)
        return descent.descend(problem, method, key, walk, goal, local, live, book)

    end, book = jax.device_get(descend())
    moved, gain = (end.y != y).any(1), (before - end.upper)[:, 0]
    assert gain.min() >= 0 and np.median(gain[moved]) > 0.05 and not moved[80:].any()
    np.testing.assert_allclose(jax.vmap(upper)(end.x, end.y), end.upper[:, 0], rtol=1e-5)
    np.testing.assert_array_equal(end.y[:, 2], y[:, 2])
    np.testing.assert_array_equal(problem.y_box.snap(end.y), end.y)
    assert book.spent.tolist() == [16 * 4 * 2, 0, 16 * 4 * 3, 0]  # one walk in five descends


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
        assert abs(y[2]) < 1e-15 and y[:3].sum() == pytest.approx(0.9, abs=1e-10)
        assert np.abs(jacobian[2:]).max() < 1e-9 and np.abs(jacobian[:2]).max() > 0.3
        assert np.isnan(respond(np.array([-1.0, 0, 0, 1, 1, 1]))).all()
