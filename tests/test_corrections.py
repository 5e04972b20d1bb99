"""Whole runs on models that float32 gets wrong, and what surrounds a run that is corrected."""

import functools

import jax
import numpy as np
import pytest
from helpers import SEARCH, assert_same

import ccbmo_jax as cc
from ccbmo_jax._run import correcting
from ccbmo_jax._search.solver import Correction
from experiments import metamorphic, untidy

pytestmark = pytest.mark.long
solve = functools.partial(cc.solve, solver=SEARCH)
TIDY, PENALISED = untidy.market(whole=False), untidy.market(whole=False, penalty=1e9)


@pytest.mark.parametrize("name", untidy.CASES)
def test_a_case_is_right(name):
    case = untidy.CASES[name]
    result = solve(problem := case.problem())
    # Random steps close in on the edge of a jump, until the searches agree to 0.1%.
    assert result.upper[0, 0] == pytest.approx(case.best, rel=1e-3, abs=2e-5)
    assert (result.status, result.optimality[0]) == ("converged", case.label)
    assert cc.verify(problem, result).ok and not jax.enable_x64.value


def test_a_corrected_run_resumes_to_the_unbroken_one(tmp_path):
    whole, precisions = solve(PENALISED), set()
    assert whole.x.dtype == np.float64 and "went on in float64" in whole.message
    for last in (3, 4, 7):

        def stop(so_far, last=last):
            precisions.add(jax.enable_x64.value)
            return so_far.generations == last

        solve(PENALISED, checkpoint=tmp_path / f"{last}.npz", callback=stop)
        for _ in range(2):
            assert_same(solve(PENALISED, checkpoint=tmp_path / f"{last}.npz", resume=True), whole)
    assert precisions == {False}


def test_each_run_of_a_batch_is_corrected_alone():
    tidy, penalised = cc.solve_many([TIDY, TIDY.with_params(PENALISED.params)], SEARCH)
    assert_same(tidy, solve(TIDY))
    assert_same(penalised, solve(PENALISED))
    assert tidy.x.dtype == np.float32


def test_a_budget_holds_through_a_correction():
    result = solve(PENALISED, max_evaluations=60_000)
    assert result.upper[0, 0] == pytest.approx(300) and result.evaluations.total <= 60_000


def test_a_run_that_cannot_be_corrected_returns_the_true_follower():
    result = solve(PENALISED, callback=lambda so_far: so_far.generations == 2)
    assert result.x[0, 0] > 30 and result.y.tolist() == [[10, 0, 0, 1]] and result.upper == 0
    assert result.optimality.tolist() == ["proven"] and "had better answers" in result.message


def test_the_host_takes_a_follower_that_float64_fails_on(monkeypatch):
    moved = correcting.moved

    def at_once(given, solver, run, new, layout):
        return moved(given, solver, run, Correction(wide=True, on_host=True), layout)

    monkeypatch.setattr(correcting, "moved", at_once)
    result = solve(PENALISED)
    assert result.upper[0, 0] == pytest.approx(300, rel=1e-3) and result.optimality == "proven"
    assert result.history["gradient_evaluations"][-1] == result.history["gradient_evaluations"][4]


def test_no_change_of_a_market_changes_its_answer(optimised):
    rows = list(metamorphic.rows("market", range(3), each=3, solver=SEARCH))
    assert len({row["change"] for row in rows}) >= 7
    for row in rows:
        assert row["leader_right"] and row["follower_right"] and row["label"] == "proven", row
        assert row["pairs"] == row["exact_passed"] == row["planted_failed"], row
