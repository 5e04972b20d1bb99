"""Followers with too many variables for a Hessian."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq
from test_followers import finished

import ccbmo_jax as cc
from ccbmo_jax._model.degrees import Degree
from ccbmo_jax._search import ledger
from ccbmo_jax._search.evaluation import evaluate
from ccbmo_jax._solvers.ccbmo import response
from ccbmo_jax.ops._pairwise import TILE, tiled
from experiments.large import Ridge

SIZE = 400
CURVATURE, PULL = np.geomspace(0.01, 1, SIZE), np.random.default_rng(0).normal(size=SIZE) / 10


@pytest.mark.long
def test_ridge_regression_is_solved_and_verified(optimised):
    ridge = Ridge(SIZE, samples=60)
    result = cc.solve(ridge.problem, max_evaluations=30_000)
    assert len(result.x) >= 100 and ridge.errors(result.x, result.y).max() < 1e-4
    # The bound without a Hessian is too loose to prove a follower whose penalty is weak.
    assert set(result.optimality[result.x[:, 0] > 0.5]) == {"proven"}
    assert "unchecked" not in result.optimality
    y = result.y[:6] * np.array([1, 1, 1, 1, 1.2, 0.8])[:, None]
    check = cc.verify(ridge.problem, dataclasses.replace(result, x=result.x[:6], y=y), effort=0.1)
    assert check.verdict.tolist() == ["passed"] * 4 + ["failed"] * 2
    assert ridge.errors(result.x[4:6], check.better_y[4:]).max() < 1e-2


@pytest.mark.parametrize("solver", [cc.CCBMO(gradients=True), cc.CCBMO.paper()])
def test_no_array_is_quadratic_in_the_followers_size(solver):
    size = 5003
    problem = cc.Problem(
        lambda x, y: [y @ y, x.sum()],
        lambda x, y: jnp.cosh(y - x.sum()).sum(),
        [(0, 1)] * 8,
        [(-9, 9)] * size,
        lower_constraints=lambda x, y: y.sum() - 1,
    )
    state = jax.eval_shape(lambda: solver.init(problem, jax.random.key(0)))
    text = jax.jit(solver.step).lower(problem, state).as_text()
    assert f"x{size}x" in text
    assert not any(f"{a}x{b}x" in text for a in (size, size + 1) for b in (size, size + 1))


def test_tiles_keep_an_empty_leaf():
    rows = np.arange(7.0), np.zeros((7, 0))
    doubled, empty = tiled(lambda a, b: (2 * a, b), TILE // 2, *rows)
    assert doubled.tolist() == [0, 2, 4, 6, 8, 10, 12] and empty.shape == (7, 0)


def _cost(x, y):
    return (CURVATURE * y**2 / 2 - x[0] * PULL * y).sum()


def _shared(x):
    """By the price at which the amounts sum to 10."""

    def amounts(price):
        return np.clip((x[0] * PULL - price) / CURVATURE, 0, 1)

    return amounts(brentq(lambda price: amounts(price).sum() - 10, -9, 9, xtol=1e-14))


SHARES = cc.Problem(
    lambda x, y: x, _cost, [(0, 2)], [(0, 1)] * SIZE, lower_equalities=lambda x, y: y.sum() - 10
)


def test_only_the_wanted_points_need_computing():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(size=(150, 1)), rng.uniform(size=(150, SIZE))
    exact = np.array([[_cost(*pair), pair[1].sum() - 10] for pair in zip(x, y, strict=True)])
    rows = jax.jit(lambda *points: evaluate(SHARES, "lower", *points, ledger.fresh())[0].rows)
    for count in (0, 1, 64, 65, 129, 150):
        mask = rng.permutation(150) < count
        np.testing.assert_allclose(rows(x, y, mask), exact * mask[:, None], rtol=1e-5)


def test_a_long_response_is_learned_from_the_moves_on_its_own_branch():
    """Both branches are at one x, and y tells them apart."""
    y, slopes = np.random.default_rng(0).uniform(size=(2, 2, SIZE))
    x, dx = np.ones((2, 1)), np.full((2, 1), 0.1)
    moves = response.History(np.hstack([x, y]), dx, dx * slopes, 0)
    learned = response.refit(SHARES, jnp.zeros((2, SIZE, 1)), x, y, moves)
    np.testing.assert_allclose(learned[..., 0], slopes, atol=0.03)


@pytest.mark.long
def test_the_response_of_a_large_follower_with_bounds_and_an_equality():
    def value_and_slope(x):
        return jax.jvp(lambda x: cc.follower_response(SHARES, x), (x,), (jnp.ones(1),))

    x, h = np.array([[0.1], [0.4], [1.5]]), 1e-7
    y, slope = jax.vmap(value_and_slope)(jnp.asarray(x))
    np.testing.assert_allclose(y, list(map(_shared, x)), atol=1e-4)
    exact = [(_shared(one + h) - _shared(one - h)) / (2 * h) for one in x]
    np.testing.assert_allclose(slope, exact, atol=1e-3 * np.abs(exact).max())


def test_verify_sees_a_large_follower_that_meets_its_constraints_and_could_gain():
    x = np.array([[0.4], [0.4]])
    answers = dataclasses.make_dataclass("Answers", "xy")(x, [_shared([0.4]), _shared([0.1])])
    assert cc.verify(SHARES, answers, effort=0.1).verdict.tolist() == ["passed", "failed"]


@pytest.mark.long
def test_a_large_follower_with_two_objectives_and_a_curved_constraint():
    problem = cc.Problem(
        lambda x, y: x,
        lambda x, y: [_cost(x, y), y @ y],
        [(0, 2)],
        [(-100, 100)] * SIZE,
        lower_constraints=lambda x, y: y @ y - 25,
    )
    rng = np.random.default_rng(0)
    x, y = (
        rng.uniform(0.5, 2, (8, 1)),
        rng.normal(size=(8, SIZE)) * np.geomspace(0.1, 9, 8)[:, None],
    )
    points, _ = finished(problem, Degree.SMOOTH, x, y)
    assert not points.busy.any() and (np.square(points.y).sum(1) < 25.001).all()
    for (one,), answer in zip(x, np.asarray(points.y, float), strict=True):
        # The Pareto set is a path of ridge solutions, with one for each length.
        def path(penalty, one=one):
            return one * PULL / (CURVATURE + penalty)

        length = np.linalg.norm(answer)
        penalty = brentq(lambda p, length=length: np.linalg.norm(path(p)) - length, 0, 1e6)
        assert np.linalg.norm(answer - path(penalty)) < 1e-3 * length
