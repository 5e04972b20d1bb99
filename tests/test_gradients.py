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
