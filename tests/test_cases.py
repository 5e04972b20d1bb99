"""Small models on which a bilevel solver easily goes wrong, by its search alone."""

import numpy as np
import pytest
from helpers import SEARCH

import ccbmo_jax as cc
from experiments.cases import CASES


@pytest.mark.parametrize("name", [name for name in CASES if name != "toll path"])  # like the grid
@pytest.mark.long
def test_the_answer_is_right_on_two_seeds(name, request):
    request.getfixturevalue("optimised" if name in ("toll grid", "interdiction") else "unoptimised")
    problem, best = CASES[name].problem(), CASES[name].best
    for seed in range(2):
        result = cc.solve(problem, SEARCH, seed=seed)
        assert result.upper[0, 0] == pytest.approx(best, rel=1e-4, abs=2e-4)
        assert result.status == "converged" and result.generations < 600
        if name != "no multipliers":  # without them, a proof is a matter of rounding
            assert result.optimality[0] == ("local" if name == "jump" else "proven")
    assert cc.verify(problem, result).ok


@pytest.mark.long
def test_the_summary_of_one_point_shows_it(optimised):
    text = " ".join(str(cc.solve(CASES["toll grid"].problem())).split())
    assert "revenue 325, maximised leader's bound 325, with a gap of 0% travel cost 420" in text
    assert "follower proven" in text


@pytest.mark.long
def test_budgets_hold_for_exact_methods(optimised):
    for name in ("toll grid", "interdiction", "jump"):
        for seed, budget in enumerate(np.random.default_rng(0).integers(4000, 40_000, 2)):
            result = cc.solve(CASES[name].problem(), SEARCH, seed=seed, max_evaluations=budget)
            assert budget / 2 < result.evaluations.total <= budget
