"""A leader with one objective: its climbs, when it stops, and models with several optima."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import approx_fprime

import ccbmo_jax as cc
from ccbmo_jax._solvers.ccbmo import stopping
from ccbmo_jax._solvers.ccbmo.climbs import climbed
from ccbmo_jax._solvers.ccbmo.records import Generation, Offspring
from ccbmo_jax.problems._smd import SIZES
from experiments.designs import design

LINE = cc.Problem(lambda x, y: x + y, lambda x, y: y, [(-9, 9)], [(-9, 9)])
SOLVER = cc.CCBMO(upper_size=4, archive_size=2)
PLAN = SOLVER.plan(LINE)._replace(slowness=1)


@pytest.fixture(scope="module")
def blank():
    return SOLVER.init(LINE, jax.random.key(0))


def at(pairs, value, x=0.0):
    yes = jnp.ones_like(pairs.present)
    return pairs._replace(
        x=0 * pairs.x + x, upper=0 * pairs.upper + value, settled=yes, present=yes
    )


@jax.jit
def _climbs(state, values):
    """Of a climber whose children have these `values`, beside a best of 0: its own, or NaN."""
    state, yes = state._replace(archive=at(state.archive, 0)), jnp.ones(4, bool)

    def one(climbs, value):
        own = state._replace(own=state.own._replace(climbs=climbs))
        now = Generation(LINE, PLAN, own, SimpleNamespace(breeding=yes))
        climbs = climbed(now, Offspring(None, at(climbs.last, value), yes))
        return climbs, jnp.where(climbs.last.present[1], climbs.last.upper[1, 0], jnp.nan)

    return jax.lax.scan(one, state.own.climbs, values)[1]


def test_a_climb_goes_on_while_it_catches_up_and_then_begins_anew(blank):
    closing, creeping = 10 * 0.9 ** np.arange(12), 10 - 1e-3 * np.arange(12)
    np.testing.assert_allclose(_climbs(blank, closing), closing, rtol=1e-6)
    found = np.array(_climbs(blank, np.append(creeping[:7], [20, 30, 19, 19, 19])))
    assert np.isnan(found[6]) and found[7:].tolist() == [20, 20, 19, 19, 19]


@jax.jit
def _calm(state, values, places, worst):
    def one(state, now):
        own = state.own._replace(members=at(state.own.members, worst))
        state = state._replace(archive=at(state.archive, *now), own=own)
        return stopping.judge(LINE, PLAN, state), None

    return jax.lax.scan(one, state, (values, places))[0].calm


@pytest.mark.parametrize(
    "values, places, worst, calm",
    [
        ([5, 4, 3, 3, 3], [1, 2, 3, 4, 5], 100, 2),
        (1e5 + np.array([5, 4.5, 4, 3.5, 3]), [1, 2, 3, 4, 5], 1e5 + 100, 0),  # a large constant
        (1e-14 * np.array([5, 4, 3, 2, 1]), 1e-7 * np.arange(5), 100, 4),  # an optimum of 0
        ([3, 3, 3, 7, 7], [1, 1, 1, 2, 2], 100, 1),  # the best pair has turned out false
    ],
)
def test_what_counts_as_progress(values, places, worst, calm, blank):
    assert _calm(blank, np.float32(values), np.float32(places), np.float32(worst)) == calm


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("number, value", [(10, 4), (11, -1), (12, 3)])
def test_the_constrained_smd_optima_are_feasible(number, value, size):
    (p, q, r), known = SIZES[size], cc.problems.benchmark(f"SMD{number}", size=size)
    problem, best = known.problem, known.front().item()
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
