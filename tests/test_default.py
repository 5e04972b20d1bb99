"""The default solver's answers."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same, score

import ccbmo_jax as cc
from ccbmo_jax._search.ledger import fresh
from ccbmo_jax._solvers.ccbmo import budgeting
from experiments.batches import Batch

TP1 = cc.problems.benchmark("TP1")


def test_tp1(tp1_result):
    found = score(TP1, tp1_result)
    assert found["igd"] < 0.005 and found["follower_gap"] < 1e-3
    x, y, problem = tp1_result.x, tp1_result.y, TP1.problem
    np.testing.assert_allclose(jax.vmap(problem.upper)(x, y), tp1_result.upper, atol=1e-6)
    assert jax.vmap(problem.upper_constraints)(x, y).max() <= 1e-6
    assert cc.ops.nondominated(tp1_result.upper).all() and x.dtype == np.float32


def test_seeds_and_budgets_reuse_the_compiled_solver(tp1_result, caplog):
    with jax.log_compiles(), jax.transfer_guard("disallow"):
        assert_same(cc.solve(TP1.problem, max_evaluations=290_885), tp1_result)
        for seed, budget in enumerate(np.random.default_rng(0).integers(3000, 30_000, 6)):
            result = cc.solve(TP1.problem, seed=seed, max_evaluations=budget)
            assert budget - 3000 < result.evaluations.total <= budget
            assert result.history["evaluations"][-1] == result.evaluations.total
    assert "Compiling" not in caplog.text


@pytest.mark.long
def test_a_tenth_of_the_papers_budget_is_enough(optimised):
    found = [score(TP1, cc.solve(TP1.problem, seed=s, max_evaluations=29_088)) for s in range(5)]
    assert np.median([one["igd"] for one in found]) < 0.0128
    assert max(one["follower_gap"] for one in found) < 0.01


def test_sizes_that_the_user_set_are_used_whole():
    found = [cc.solve(TP1.problem, seed=seed, max_evaluations=500) for seed in range(10)]
    assert sum(len(result.x) > 0 for result in found) >= 7
    with pytest.raises(ValueError, match="one generation needs, or lower upper_size"):
        cc.solve(TP1.problem, cc.CCBMO(upper_size=20, lower_size=20), max_evaluations=500)


@pytest.mark.parametrize("owed", [True, False])
def test_a_still_front_whose_restarts_cannot_be_paid_ends_the_run(owed):
    state, plan = cc.CCBMO().init(TP1.problem, jax.random.key(0)), cc.CCBMO().plan(TP1.problem)
    none, rows = jnp.zeros(400), jnp.ones(400, bool)
    local = state.archive.local._replace(proven=rows & (not owed), restarts=none.astype(int))
    front = {"present": rows, "settled": rows, "upper_violation": none, "lower_violation": none}
    state = state._replace(archive=state.archive._replace(local=local, **front))
    idle = SimpleNamespace(final=rows[0], closed=rows[0], allowed=~rows)
    assert budgeting.stopped_if_spent((TP1.problem, plan, state, idle), fresh(9)).done == owed


def test_max_seconds_ends_a_run_with_its_front():
    result = cc.solve(TP1.problem, max_seconds=1e-9)
    assert result.generations == 1 and "max_seconds" in result.message and len(result.x)
    # Two iterations from a cold start need not solve any follower.
    assert (result.status, *set(result.optimality)) in {
        ("budget", "proven"),
        ("unfinished", "unchecked"),
    }


def test_the_settings_say_what_the_sizes_were(tp1_result):
    plan = cc.CCBMO().plan(TP1.problem)
    assert tp1_result.settings["upper_size"] == plan.upper_size > 20
    assert tp1_result.settings["lower_size"] == plan.lower_size


def test_it_stops_by_itself():
    result = cc.solve(TP1.problem, seed=1)
    assert result.status == "converged" and score(TP1, result)["igd"] < 0.005


@pytest.mark.long
def test_a_deceptive_follower_is_really_solved():
    benchmark = cc.problems.benchmark("DS1", tau=-1)
    result = cc.solve(benchmark.problem, max_evaluations=315_530)
    assert score(benchmark, result)["igd"] < 0.006
    assert benchmark.follower_gap(result.x, result.y).max() < 0.01


@pytest.mark.long
@pytest.mark.parametrize("name, seeds", [("indifferent", (3, 4, 14, 16)), ("scaled", (6,))])
def test_a_front_does_not_shrink_to_one_end(name, seeds, optimised):
    benchmark = cc.problems.benchmark(name)
    for seed in seeds:
        result = cc.solve(benchmark.problem, seed=seed, max_evaluations=300_000, staged=False)
        # One end alone scores 0.61.
        assert score(benchmark, result)["igd"] < 0.2 and len(result.x) > 20


@pytest.mark.long
def test_rescaling_changes_no_quality(optimised):
    plain = cc.problems.benchmark("DS1", tau=-1)

    def scaled(function, level):
        return lambda x, y, by: function(x / by["x"], y / by["y"]) * by[level]

    upper, lower = scaled(plain.problem.upper, "upper"), scaled(plain.problem.lower, "lower")
    for factor in (1e6, 1e-6):
        by = {
            "x": [factor, 1, 1, 1, 1],
            "y": [1, factor, 1, 1, 1],
            "upper": [1, factor],
            "lower": [factor, 1],
        }
        by = {name: np.array(factors, float) for name, factors in by.items()}
        bounds = (
            plain.problem.x_bounds * by["x"][:, None],
            plain.problem.y_bounds * by["y"][:, None],
        )
        result = cc.solve(cc.Problem(upper, lower, *bounds, params=by), max_evaluations=300_000)
        found = plain.score(result.x / by["x"], result.y / by["y"], result.upper / by["upper"])
        assert found["igd"] < 0.005 and found["follower_gap"] < 0.002


def _mixed_upper(x, y, p):
    hole = jnp.where(x[1] > p["nan above"], jnp.nan, 0)
    return (x[0] - 3.3) ** 2 + (x[1] - 2) ** 2 + y[0] + y[2] + hole


MIXED = cc.Problem(
    upper=_mixed_upper,
    lower=lambda x, y, p: (y[0] - 0.6 * x[0]) ** 2 + (y[1] - x[1]) ** 2 + y[2] * x[2],
    upper_constraints=lambda x, y, p: p["least x"] - x[1],
    upper_equalities=lambda x, y, p: x[3] - y[1] / 2,
    lower_constraints=lambda x, y, p: p["least y"] - y[1],
    equality_tolerance=1e-3,
    x_bounds=[(-0.5, 9.5), (0, 3), (0.1, 0.1), (0, 3)],
    y_bounds=[(0, 9), (0, 3), (7, 7)],
    x_integer=["x1"],
    y_integer=[True, False, False],
    params={"nan above": 9.0, "least x": -1.0, "least y": -1.0},
)


def solve_mixed(**change):
    params = MIXED.params | {name.replace("_", " "): value for name, value in change.items()}
    return cc.solve(MIXED.with_params(params), max_evaluations=100_000)


@pytest.mark.long
def test_one_objective_with_integer_fixed_and_tied_variables():
    result = solve_mixed()
    np.testing.assert_allclose(result.x, [[3, 2, 0.1, 1]], atol=5e-3)
    np.testing.assert_allclose(result.y, [[2, 2, 7]], atol=5e-3)
    assert (result.x[0, 0], result.y[0, 0], result.evaluations.failed) == (3, 2, 0)
    assert abs(result.x[0, 3] - result.y[0, 1] / 2) <= 1.001e-3


@pytest.mark.long
def test_nan_is_infeasible_and_poisons_nothing():
    result = solve_mixed(nan_above=1.5)
    assert 1.49 < result.x[0, 1] <= 1.5 and np.isfinite(result.upper).all()
    assert result.evaluations.failed > 0 and "NaN" in result.message


@pytest.mark.parametrize(
    "change, level, violation",
    [
        ({"least_x": 4.0}, "upper", 1),
        ({"least_y": 5.0}, "lower", 2),
        ({"nan_above": -1.0}, "upper", np.inf),
    ],
)
@pytest.mark.long
def test_an_infeasible_run_says_where(change, level, violation, tmp_path):
    result = solve_mixed(**change)
    assert (result.status, result.x.shape) == ("infeasible", (0, 4))
    assert "budget is spent" in result.message
    assert f"{level} level" in result.message and result.least_violating.level == level
    assert result.least_violating.violation == pytest.approx(violation, abs=0.02)
    result.save(tmp_path / "r.npz")
    assert cc.load(tmp_path / "r.npz").least_violating == result.least_violating
    cc.plot_front(result).savefig(tmp_path / "front.png")


def test_an_integer_follower_crosses_a_long_range():
    problem = cc.Problem(
        lambda x, y: x, lambda x, y: (y - 3000 * x) ** 2, [(0, 1)], [(0, 3000)], y_integer=True
    )
    x = jnp.linspace(0.1, 0.9, 9)[:, None]
    found = Batch(problem).solve(x).y
    np.testing.assert_array_equal(found, np.rint(3000 * x))


@pytest.mark.long
def test_three_objectives_in_float64(optimised):
    benchmark = cc.problems.benchmark("three")
    with jax.enable_x64():
        result = cc.solve(benchmark.problem, max_evaluations=300_000)
    found = score(benchmark, result)
    assert result.upper.dtype == np.float64 and result.upper.shape == (400, 3)
    # A front whose points crowd its edges scores far more; 400 even ones score 0.02.
    assert found["igd"] < 0.035 and found["follower_gap"] < 1e-3
