"""Smooth models with so many x that the search forms no matrix of them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

import ccbmo_jax as cc
from ccbmo_jax._followers.newton import Newton
from ccbmo_jax._model.forms import calculus
from ccbmo_jax._solvers.ccbmo.moves.descent import PredictedDescent
from experiments.batches import Batch
from experiments.large import many_leaders
from experiments.learning import script, tasks

SAMPLES, WEIGHTS = 320, 12


def regression(seed, scale=1.0, offset=0.0, bound=1.0):
    """Least squares within bounds, whose x weigh the samples."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(SAMPLES, WEIGHTS)) * np.geomspace(0.1, 3, WEIGHTS)
    targets = features @ rng.normal(size=WEIGHTS) + rng.normal(size=SAMPLES)
    params = features, targets, np.array([scale, offset])
    bounds = [(0.1, 1)] * SAMPLES, [(-bound, bound)] * WEIGHTS
    return cc.Problem(_sum, _squares, *bounds, params=params), rng.uniform(0.1, 1, (3, SAMPLES))


def _sum(x, y, params):
    return y.sum()


def _squares(x, y, params):
    features, targets, (scale, offset) = params
    return scale * (x * (features @ y - targets) ** 2).sum() + offset


def fitted(problem, x):
    features, targets = (np.sqrt(x) * np.transpose(part) for part in problem.params[:2])
    return lsq_linear(features.T, targets, problem.y_bounds.T, method="bvls", tol=1e-14).x


@pytest.mark.parametrize(
    "seed, untidy",
    list(enumerate([{}, {"scale": 1e6}, {"scale": 1e-7}, {"bound": 1e6}, {"bound": 0.05}])),
)
def test_newtons_method_and_its_derivative_are_those_of_bounded_least_squares(seed, untidy):
    problem, x = regression(seed, **untidy)
    batch = Batch(problem)
    found = batch.solve(x)
    assert batch.method == Newton(is_global=True) and not found.busy.any()
    np.testing.assert_allclose(found.y, [fitted(problem, one) for one in x], atol=2e-4)

    slope, way = np.ones_like(found.y), np.random.default_rng(0).normal(size=SAMPLES)
    through, spent = jax.jit(batch.method.pulled_back)(problem, found, slope, np.arange(3) < 1)
    ahead, behind = (fitted(problem, x[0] + h * way).sum() for h in (1e-6, -1e-6))
    error = through[0] @ way - (ahead - behind) / 2e-6
    assert abs(error) <= 0.03 * np.linalg.norm(through[0]) + 1e-6 and spent[0] > spent[1] == 0


def test_newtons_method_leaves_a_saddle_without_a_slope():
    """The follower factorises 1 + the mean of x, and starts where both factors are 0."""
    problem = cc.Problem(
        lambda x, y: y.sum(),
        lambda x, y: (y[0] * y[1] - 1 - x.mean()) ** 2 + (y[0] - y[1]) ** 2,
        [(0, 1)] * SAMPLES,
        [(-5, 5)] * 2,
    )
    found = Batch(problem).solve(np.outer([0, 0.44], np.ones(SAMPLES)))
    assert not found.busy.any()
    np.testing.assert_allclose(np.abs(found.y), [[1, 1], [1.2, 1.2]], atol=1e-4)


def test_newtons_method_steps_back_from_where_the_follower_has_no_value():
    def lower(x, y):
        return y.sum() - x.mean() * jnp.log(y).sum() + 1e-9 * y.sum() ** 2

    problem = cc.Problem(lambda x, y: y.sum(), lower, [(0, 1)] * SAMPLES, [(-9, 9)] * 3)
    found = Batch(problem, Newton(True)).solve(np.full((1, SAMPLES), 0.01), y=[[8, 1, 1e-4]])
    assert not found.busy.any() and found.y == pytest.approx(0.01, rel=1e-3)


def test_a_step_forms_no_matrix_of_x_and_y():
    problem, solver = tasks.distillation(13, 50, 25).problem(), cc.CCBMO()
    state = jax.eval_shape(solver.init, problem, jax.random.key(0))
    text = jax.jit(solver.step).lower(problem, state).as_text()
    assert "x325x" in text and "x260x" in text
    assert not any(f"{a}x{b}x" in text for a in (325, 260) for b in (325, 260))


@pytest.mark.parametrize("count, descends", [(40, False), (200, True)])
def test_a_smooth_leader_with_many_x_descends_by_default(count, descends):
    moves = cc.CCBMO().plan(many_leaders(count).problem).moves
    assert (PredictedDescent() in moves) == descends


@pytest.mark.long
def test_data_cleaning_reaches_the_front_of_a_gradient_script(optimised, monkeypatch):
    monkeypatch.delattr(calculus.Expansion, "hessian")  # the certificates must do without
    task = tasks.cleaning(400, 25)
    result = cc.solve(task.problem(), callback=lambda so_far: so_far.generations == 7)
    ours = task.score(result.x, result.y)
    theirs = task.score(*script.compiled(task, xla_backend_optimization_level=2)(task.params))
    assert ours["hypervolume"] > theirs["hypervolume"] and ours["follower_slope"] < 1e-5
    assert set(result.optimality) == {"proven"}


@pytest.mark.long
def test_a_network_is_trained_to_local_optima_on_cleaned_data(optimised):
    task = tasks.network(310, 12, 4)
    result = cc.solve(task.problem(), max_evaluations=300_000)
    assert "local" in result.optimality and "proven" not in result.optimality
    assert task.score(result.x, result.y)["follower_slope"] < 1e-4
    whole = result.upper[result.upper[:, 1].argmin()]
    assert whole[1] < 0.01 and result.upper[:, 0].min() < 0.95 * whole[0] < np.log(10)
