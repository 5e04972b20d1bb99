"""A leader that reads the follower's multipliers, against closed forms and single-level MILPs."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SEARCH

import ccbmo_jax as cc
from experiments.exact.bidding import Bidding

OFFERS = np.array([0.0, 50, 100, 1000])


def revenue(x, y, offers, multipliers):
    return multipliers.equalities * y[0]


def market(upper=revenue, **changes):
    """The bidder of BilevelJuMP's tutorial. At its best offer, 20, any price from 100 is valid."""
    arguments = {
        "lower": lambda x, y, offers: offers @ y,
        "x_bounds": [(0, 100)],
        "y_bounds": [(0, 100), (0, 40), (0, 40), (0, 100)],
        "lower_constraints": lambda x, y, offers: y[0] - x[0],
        "lower_equalities": lambda x, y, offers: 100 - y.sum(),
        "upper_maximize": True,
        "params": OFFERS,
        "multipliers": True,
    }
    return cc.Problem(upper, **arguments | changes)


def allocation(lower, **options):
    """The leader sells the right to a total of x, at its shadow price."""
    return cc.Problem(
        lambda x, y, multipliers: multipliers.constraints * x[0],
        lower,
        [(0.5, 9)],
        [(0, 20)] * 2,
        lower_constraints=lambda x, y: y.sum() - x[0],
        upper_maximize=True,
        multipliers=True,
        **options,
    )


@pytest.fixture(scope="module")
def solved():
    return (problem := market()), cc.solve(problem)


def test_the_bidder_gets_the_highest_valid_price(solved):
    problem, result = solved
    assert (result.upper[0, 0], result.leader_gap, result.optimality[0]) == (20_000, 0, "proven")
    np.testing.assert_allclose(np.hstack([result.x, result.y]), [[20, 20, 40, 40, 0]], atol=1e-5)
    np.testing.assert_allclose(result.multipliers, [[1000], [1000]])
    assert result.lower[0, 0] == pytest.approx(6000) and result.names["y"] == list(problem.y_names)
    assert cc.verify(problem, result).better_upper[0, 0] == pytest.approx(20_000)


@pytest.mark.parametrize(
    "offer, rent, price, valid",
    [
        (20, 100, 100, True),
        (20, 550, 550, True),
        (20, 99, 99, False),
        (20, 1010, 1010, False),
        (20, 990, 1000, False),
        (20, np.nan, 1000, False),
        (30, 100, 100, True),
        (30, 1000, 1000, False),
    ],
)
def test_verify_checks_the_multipliers(solved, offer, rent, price, valid):
    problem, result = solved
    claimed = type(result.multipliers)(np.array([rent]), np.array([price]))
    y = np.array([[offer, 40, 60 - offer, 0.0]])
    found = cc.verify(problem, dataclasses.replace(result, x=y[:, :1], y=y, multipliers=claimed))
    assert found.ok == valid and ("multipliers of row 0" in str(found)) != valid


def test_verify_fails_a_price_on_a_slack_row():
    problem = allocation(lambda x, y: y.sum())
    result = cc.solve(problem)
    assert result.multipliers.constraints[0] == 0 and cc.verify(problem, result).ok
    claimed = result.multipliers._replace(constraints=np.array([0.5]))
    assert not cc.verify(problem, dataclasses.replace(result, multipliers=claimed)).ok
    with pytest.raises(ValueError, match="holds none"):
        cc.verify(problem, dataclasses.replace(result, multipliers=None))


@pytest.mark.parametrize("scale", [1e-4, 1e5])
@pytest.mark.long
def test_other_params_give_other_prices(solved, scale):
    result = cc.solve(solved[0].with_params(scale * OFFERS))
    assert result.multipliers.equalities[0] == pytest.approx(1000 * scale)
    assert result.upper[0, 0] == pytest.approx(20_000 * scale) and result.leader_gap < 1e-5


@pytest.mark.long
def test_a_maximising_quadratic_follower_has_the_signs_of_follower_solution():
    problem = allocation(lambda x, y: (10 * y - y**2).sum(), lower_maximize=True)
    result = cc.solve(problem)  # the price is 10 - x
    assert result.upper[0, 0] == pytest.approx(25) and result.leader_gap < 1e-5
    assert result.lower[0, 0] == pytest.approx(10 * result.x[0, 0] - result.x[0, 0] ** 2 / 2)
    theirs = cc.follower_solution(problem, result.x[0]).constraint_multipliers
    np.testing.assert_allclose(result.multipliers.constraints, theirs, rtol=1e-4)
    assert cc.verify(problem, result).ok


def test_a_kink_leaves_the_leader_a_choice_of_prices():
    problem = allocation(lambda x, y: np.array([5, 1]) @ jnp.abs(y - np.array([3, 4])))
    result = cc.solve(problem)
    np.testing.assert_allclose([result.x[0], result.multipliers.constraints], [[3], [5]], rtol=1e-6)
    assert result.optimality[0] == "proven" and cc.verify(problem, result).ok
    claimed = result.multipliers._replace(constraints=np.array([5.1]))
    assert not cc.verify(problem, dataclasses.replace(result, multipliers=claimed)).ok


def test_multipliers_have_the_shapes_of_their_functions_and_are_stored(tmp_path):
    costs = np.arange(1.0, 7).reshape(2, 3)
    problem = cc.Problem(
        lambda x, y, multipliers: [multipliers.constraints[0][1, 2] * x["need"], -x["need"]],
        lambda x, y: (costs * y["made"]).sum(),
        {"need": (1, 2)},
        {"made": (0 * costs, None)},
        upper_constraints=lambda x, y: y["made"][0, 0] - 1.5,
        lower_constraints=lambda x, y: [x["need"] - y["made"], y["made"].sum() - 99],
        multipliers=True,
    )
    cc.solve(problem).save(tmp_path / "r.npz")
    result = cc.load(tmp_path / "r.npz")
    (each, total), count = result.multipliers.constraints, len(result.x)
    assert count > 4 and result["made"].shape == each.shape == (count, 2, 3)
    np.testing.assert_allclose(each - costs, 0, atol=1e-5)
    np.testing.assert_allclose(result.upper[[0, -1]], [[6, -1], [9, -1.5]], rtol=1e-5)
    assert total.tolist() == [0] * count and result.multipliers.equalities.shape == (count, 0)


@pytest.mark.long
def test_a_bidder_on_a_network_matches_the_milp():
    value, bound = (instance := Bidding(3)).optimum()
    result = cc.solve(problem := instance.problem())
    assert value * (1 - 1e-6) <= result.upper[0, 0] <= bound and result.leader_gap < 1e-5
    assert result.multipliers.constraints.shape == (1, 2, 41) and cc.verify(problem, result).ok


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"lower_constraints": None, "lower_equalities": None}, "has no constraints"),
        ({"lower": lambda x, y, p: y[:2]}, "several objectives"),
        ({"y_integer": True}, "stepped"),
        ({"lower": cc.blackbox(lambda x, y, p: y[0], 1)}, "blackbox"),
        ({"lower": lambda x, y, p: jnp.floor(y).sum()}, "not known to be smooth"),
        ({"lower_solver": lambda x, y, p: y}, "lower_solver"),
        ({"upper": lambda x, y, p: y[0]}, "none of the leader's functions"),
        ({"multipliers": False}, "pass multipliers=True"),
        ({"multipliers": "yes"}, "True or False"),
    ],
)
def test_what_has_no_multipliers_is_refused(changes, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        market(**changes)


@pytest.mark.long
def test_params_that_change_the_kinks_are_refused():
    problem = market(
        lower=lambda x, y, offers: offers @ jnp.abs(y - 1) + offers[0] * jnp.abs(y.sum())
    )
    with pytest.raises(ValueError, match="Build a new Problem"):
        cc.solve(problem.with_params(OFFERS + 1))


@pytest.mark.long
def test_the_search_picks_among_prices_that_no_x_makes_unique(tmp_path):
    problem, saved = market(x_bounds=[(20, 20)]), {"checkpoint": tmp_path / "c.npz"}
    cc.solve(problem, SEARCH, callback=lambda now: now.generations == 2, **saved)
    result = cc.solve(problem, SEARCH, resume=True, **saved)
    assert result.upper[0, 0] == pytest.approx(20_000, rel=1e-4) and cc.verify(problem, result).ok
    assert (result.status, result.optimality[0]) == ("converged", "proven")


@pytest.mark.long
def test_the_search_prices_a_curved_follower():
    problem = allocation(lambda x, y: jnp.exp(-y).sum())  # the price is exp(-x / 2)
    result = cc.solve(problem)
    assert result.upper[0, 0] == pytest.approx(2 / np.e, rel=1e-4)
    assert result.optimality[0] == "proven" and cc.verify(problem, result).ok


@pytest.mark.long
def test_a_simulated_leader_gets_the_multipliers():
    upper = cc.blackbox(lambda x, y, p, multipliers: float(multipliers.equalities) * y[0], 1)
    results = [cc.solve(market(upper), seed=seed, max_evaluations=40_000) for seed in range(7)]
    values, offers = np.array([[result.upper[0, 0], result.x[0, 0]] for result in results]).T
    np.testing.assert_allclose(values, 1000 * offers, rtol=1e-5)
    # The optimum is the edge of a jump, and how near a search comes to it depends on the seed.
    assert np.median(values) == pytest.approx(20_000, rel=1e-3)
    np.testing.assert_allclose(values, 20_000, rtol=5e-3)


@pytest.mark.long
def test_a_price_without_a_limit_is_reported():
    result = cc.solve(market(y_bounds=[(0, 100), (0, 40), (0, 40), (0, 0)]))
    assert result.status == "unbounded" and "the multiplier of lower_" in result.message


@pytest.mark.long
def test_a_step_holds_the_multipliers_after_y(solved):
    solver, problem = cc.CCBMO(upper_size=8, lower_size=4, archive_size=4), solved[0]
    state = jax.jit(solver.step)(problem, solver.init(problem, jax.random.key(0)))
    y = np.asarray(state.archive.y[0])
    assert -state.archive.upper[0, 0] == pytest.approx(y[0] * y[5], rel=1e-5) and y[5] >= 50


@pytest.mark.long
def test_follower_solution_works_inside_upper():
    inner = allocation(lambda x, y: (y**2 - 10 * y).sum())

    def upper(x, y):
        return x[0] * cc.follower_solution(inner, x).constraint_multipliers[0]

    rows = {"lower_constraints": inner.lower_constraints}
    problem = cc.Problem(upper, inner.lower, [(0.5, 9)], [(0, 20)] * 2, **rows, upper_maximize=True)
    result = cc.solve(problem)
    assert result.upper[0, 0] == pytest.approx(25, rel=1e-4) and cc.verify(problem, result).ok
