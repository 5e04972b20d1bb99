"""The independent searches of a leader with one objective."""

import re
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import approx_fprime

import ccbmo_jax as cc
from ccbmo_jax._search.pairs import blank_pairs
from ccbmo_jax._search.state import State
from ccbmo_jax._solvers.default import searches
from experiments.local_optima.designs import design
from experiments.local_optima.smd import SIZES, smd

LINE = cc.Problem(lambda x, y: x + y, lambda x, y: (y - x) ** 2, [(-9, 9)], [(-9, 9)])


def pair(value, x=0.0):
    yes, place = jnp.ones(1, bool), jnp.full((1, 1), x, float)
    values = {"x": place, "y": place, "upper": jnp.full((1, 1), value, float)}
    return blank_pairs(LINE, (1,))._replace(**values, settled=yes, present=yes)


@jax.jit
def generation(series, archive, best, worst, owes):
    series, archive = searches.followed(series, archive, best, worst, 1)
    return *searches.judged(LINE, series, archive, owes), archive


def run(*ends, worst=100):
    """Searches that each stand at one of `ends`: the last state, record and their lengths."""
    archive, lengths = blank_pairs(LINE, (1,)), []
    series = searches.first(archive)
    for end in ends:
        lengths.append(0)
        while lengths[-1] < 50:
            series, over, archive = generation(series, archive, pair(*end), pair(worst), False)
            lengths[-1] += 1
            if over:
                break
    return series, archive, lengths


def remarks(series, archive):
    blank = State._make([None] * len(State._fields))
    return searches.remarks(blank._replace(own=SimpleNamespace(searches=series), archive=archive))


def test_only_searches_that_end_at_the_record_agree():
    series, archive, lengths = run((5, 1), (7, 2), (5.001, 3), (3, 4), (5, 1), (3, 4))
    assert (archive.upper[0, 0], archive.x[0, 0]) == (3, 4)
    assert (series.ended, series.agreeing, series.barren) == (6, 2, 2)
    assert lengths == [11, 7, 3, 11, 7, 3]
    assert remarks(series, archive) == ["2 of 6 independent searches ended at this value."]


def test_a_record_that_no_other_search_has_reached_comes_with_a_warning():
    series, archive, _ = run((3, 4), (5, 1), (7, 2))
    assert remarks(series, archive) == [
        "1 of 3 independent searches ended at this value.",
        "A much better answer may exist.",
    ]


def test_searches_that_found_nothing_feasible_have_no_value_to_agree_on():
    series, archive, _ = run((3, 1), (3, 1))
    assert remarks(series, archive)
    assert remarks(series, archive._replace(upper_violation=jnp.ones(1))) == []


def test_no_search_agrees_with_a_record_that_the_audit_has_changed():
    series, archive, _ = run((3, 1), (3, 1), (3, 1))
    archive = pair(4, 1)
    assert series.agreeing == 3 and remarks(series, archive) == []
    for _ in range(7):
        series, over, archive = generation(series, archive, pair(7, 2), pair(100), False)
    assert over and (series.ended, series.agreeing, series.barren) == (4, 0, 0)


def test_a_constant_makes_no_searches_agree():
    series, archive, _ = run((1e5 + 5, 1), (1e5 + 3, 2), (1e5 + 5, 1), worst=1e5 + 100)
    assert (archive.x[0, 0], series.agreeing) == (2, 1)


def test_searches_agree_on_an_optimum_of_zero():
    assert run((1e-9, 3e-5), (4e-8, -2e-4), (1e-12, 1e-6))[0].agreeing == 3


def test_searches_widen_up_to_the_whole():
    assert [run(*[(1, 1)] * count)[0].share for count in range(4)] == [0.25, 0.5, 1, 1]


def test_a_record_that_comes_to_owe_restarts_is_taken_up_again():
    series, archive, _ = run((5, 1))
    series, over, archive = generation(series, archive, pair(7, 2), pair(100), True)
    assert over and series.is_calm and series.ended == 0
    assert series.bests(archive)[1].upper[0, 0] == 5
    # It stays the running search's until it has paid.
    series, over, archive = generation(series, archive, pair(5, 1), pair(100), True)
    assert series.leading and not over
    series, over, archive = generation(series, archive, pair(5, 1), pair(100), False)
    assert over and (series.ended, series.agreeing) == (1, 1)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("number, value", [(10, 4), (11, -1), (12, 3)])
def test_the_constrained_smd_optima_are_feasible(number, value, size):
    (p, q, r), (problem, best) = SIZES[size], smd(number, size)
    assert best == pytest.approx(value) or size > 5
    x, w = np.full(p + r, (p + r - 1) ** -0.5), np.full(q, (q - 1) ** -0.5)
    y = np.append(w, np.arctan(x[p:] - (number == 12) * r**-0.5))
    if number == 11:
        x, y = 0 * x, np.append(0 * w, np.full(r, np.exp(-(r**-0.5))))
    assert problem.upper(x, y) == pytest.approx(best, abs=1e-5)
    limits = problem.upper_constraints(x, y), problem.lower_constraints(x, y)
    assert np.hstack(limits).max() < 1e-6


@pytest.mark.long
def test_a_road_design_with_several_optima_ends_on_the_best(optimised):
    network, x = design(105), np.full(16, 3.0)
    slopes = approx_fprime(x, lambda x: network.cost(x)[0], 1e-5)
    np.testing.assert_allclose(network.cost(x)[1], slopes, rtol=1e-3, atol=1e-2)
    result = cc.solve(network.problem())
    assert result.status == "converged"
    assert result.upper[0, 0] == pytest.approx(network.best, rel=1e-3)
    assert network.cost(result.x[0].astype(float))[0] == pytest.approx(network.best, rel=1e-3)
    agreeing, ended = map(int, re.search(r"(\d+) of (\d+) independent", result.message).groups())
    assert 4 == agreeing <= ended
