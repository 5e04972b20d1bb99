"""Generated instances against their exact answers, and the leader's harder fronts."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SEARCH, score

import ccbmo_jax as cc
from experiments.families import FAMILIES, judge


@pytest.mark.parametrize("family", ["convex QP", "selection"])
@pytest.mark.long
def test_instances_are_solved_and_proven(family):
    instance = FAMILIES[family](0)
    verdict = judge(instance, cc.solve(instance.problem, SEARCH))
    assert verdict["leader_right"] and verdict["follower_right"] and verdict["label"] == "proven"


@pytest.mark.long
def test_a_large_multiplier_magnifies_no_margin():
    instance = FAMILIES["convex QP"](2013)
    result = cc.solve(instance.problem, SEARCH, seed=2013)
    assert instance.loss(result.x[0].astype(float), result.y[0].astype(float)) < 1e-5


def test_the_judge_sees_a_false_follower():
    instance = FAMILIES["market"](0)
    x, y = instance.problem.x_bounds[:, 1], instance.problem.y_bounds[:, 1]
    assert instance.loss(x, y * instance.problem.params["demand"] / y.sum()) > 0.01


@pytest.mark.long
def test_tp4s_followers_are_on_their_vertex():
    benchmark = cc.problems.benchmark("TP4")
    result = cc.solve(benchmark.problem, max_evaluations=600_000)
    assert score(benchmark, result)["igd"] < 0.3  # 400 even points score 0.17
    assert benchmark.follower_gap(result.x, result.y).max() < 1e-3
    assert (result.optimality == "proven").all() and cc.verify(benchmark.problem, result).ok


@pytest.mark.long
def test_values_are_right_in_large_batches():
    matrix = np.random.default_rng(0).normal(size=(3, 3))

    def norms(*vectors):
        return jnp.stack([jnp.sum((matrix @ v) ** 2) for v in vectors])

    problem = cc.Problem(
        lambda x, y: norms(y - 1, x), lambda x, y: norms(y - x, y), *[[(-2, 2)] * 3] * 2
    )
    caps = {"max_upper_evaluations": None, "max_lower_evaluations": None}
    solver = cc.CCBMO.paper(upper_size=2000, lower_generations=2, **caps)
    result = cc.solve(problem, solver, max_evaluations=400_000)
    x, y = result.x, result.y
    exact = np.square(np.stack([y - 1, x, y - x, y], 1) @ matrix.T).sum(-1)
    np.testing.assert_allclose(np.hstack([result.upper, result.lower]), exact, rtol=1e-4, atol=1e-5)
