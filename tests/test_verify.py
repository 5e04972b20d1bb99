"""`verify`, on answers that are known to be right or wrong. None of them comes from a solver."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import DATA

import ccbmo_jax as cc
from experiments import cases, metamorphic, planted
from experiments.families import FAMILIES

TP1 = cc.problems.get("TP1")


def check(problem, x, y, **options):
    x, y = (np.reshape(part, (len(part), -1)) for part in (x, y))
    return cc.verify(problem, planted.as_result(x, y), **options)


def follower(lower, y_bounds, **options):
    return cc.Problem(lambda x, y: x[0] + y[0], lower, [(-10, 10)], y_bounds, **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_exact_answers_pass_and_planted_ones_fail(family):
    for row in planted.rows(family, range(2)):
        assert row["verdict"] == ("passed" if row["kind"] == "exact" else "failed"), row


@pytest.mark.parametrize(
    "family, seed, change", [("tolls", 3003, None), ("commitment", 101, "unused penalty")]
)
def test_the_tolerances_of_highs_do_not_lose_its_better_answer(family, seed, change):
    instance = metamorphic.FAMILIES[family](seed)
    x, _, y, _ = planted.pairs(instance, np.random.default_rng(seed), 2)
    if change:
        instance = metamorphic.changed(instance, change, seed)
        x, y = instance.forward(x, y)
    found = check(instance.problem, x, y)
    assert found.method.tolist() == ["HiGHS"] * 2 and found.verdict.tolist() == ["failed"] * 2


def test_it_reports_in_the_users_units():
    problem = cases.CASES["market"].problem()
    # At a bid of 57, the market first takes all that is offered at 18, 25, 33 and 41.
    x, greedy = [[57.0]], [[900, 700, 600, 400, 0, 0, 0]]
    found = check(problem, x, greedy)
    np.testing.assert_allclose(found.better_y, [[400, 700, 600, 500, 400, 0, 0]], atol=1e-6)
    np.testing.assert_allclose(found.gain, [[500 * 57 - 100 * 33 - 400 * 41]])
    np.testing.assert_allclose(found.better_upper, [[(57 - 15) * 400]])
    assert found.method.tolist() == ["HiGHS"] and "8.8e+03" in str(found) and "16800" in str(found)
    # The follower loses only 0.05% here, and the leader's profit would halve.
    x, tied = [[41.1]], [[800, 700, 600, 500, 0, 0, 0]]
    assert not check(problem, x, tied).ok and check(problem, x, tied, tolerance=2e-3).ok


@pytest.mark.parametrize("hide", [lambda problem: problem, cases.as_blackbox])
@pytest.mark.parametrize("high", [12, 1e3, 1e6])
def test_the_verdict_does_not_follow_the_bounds(high, hide):
    duopoly = cases.duopoly()
    duopoly = cc.Problem(
        duopoly.upper, duopoly.lower, *[[(0, high)]] * 2, upper_maximize=True, lower_maximize=True
    )
    found = check(hide(duopoly), [6, 6, 6], [3, 3.001, 2.75])
    assert found.passed.tolist() == [True, True, False]
    assert found.gain[2, 0] == pytest.approx(0.25**2, rel=1e-3)
    assert found.better_upper[2, 0] == pytest.approx(18, rel=1e-3)
    found = check(hide(cases.bard(high)), [4, 4, 4], [4, 4.05, 3.99])
    assert found.verdict.tolist() == ["passed", "failed", "failed"] and found.gap[2] == np.inf
    np.testing.assert_allclose(found.better_y, 4, rtol=1e-5)


def test_several_objectives():
    angle = np.array([0.7, 0.7, 0.7, 0.0, -0.005, -0.05])
    radius = 0.5 * np.array([1, 0.98, 1.05, 1, 1, 1])[:, None]
    found = check(TP1, [0.5] * 6, -radius * np.stack([np.cos(angle), np.sin(angle)], 1))
    # Only a slight overshoot of the set's end is tolerated.
    assert found.passed.tolist() == [True, False, False, True, True, False]
    assert 0.01 < found.gap[1] < 0.02 and found.gap[2] == np.inf
    assert found.gap[5] == pytest.approx(0.05, abs=0.01) and "3 of 6" in str(found)


def test_a_weakly_optimal_answer_fails():
    problem = follower(lambda x, y: [(y[0] - x[0]) ** 2, (y[1] - 1) ** 2 + 1], [(-5, 5)] * 2)
    assert check(problem, [2, 2], [[2, 1], [2, 1.2]]).passed.tolist() == [True, False]


@pytest.mark.parametrize(
    "lower, right, wrong",
    [
        (lambda x, y: (y[0] - x[0]) ** 2, [2.0002, 4], [2.02, 4]),  # about 0, and tied in y[1]
        (lambda x, y: 1 + jnp.sum((y / 1e-4 - 3) ** 2), [3e-4, 3e-4], [3.2e-4, 3e-4]),
        (lambda x, y: 1e4 + jnp.sum((y - x) ** 2), [2.001, 2], [2.5, 2]),
        (lambda x, y: 1e6 * (y[0] - 1) ** 2 + (y[1] - 1) ** 2 + 1, [1, 1], [1, 1.15]),
        (lambda x, y: 1e-9 * (1 + jnp.abs(y - x).sum()), [2, 2], [2, 2.02]),
        (lambda x, y: y[1] ** 2 + y[0] + 1e6 * jnp.maximum(1 - y[0], 0), [1, 0], [1, 0.2]),
        (lambda x, y: y[0] - jnp.log(y[0]) + y[1] ** 2, [1, 0], [1.2, 0]),  # NaN below 0
    ],
)
def test_offsets_scales_kinks_and_failures(lower, right, wrong):
    found = check(follower(lower, [(-5, 5)] * 2), [2, 2], [right, wrong])
    assert found.verdict.tolist() == ["passed", "failed"]


def test_one_step_off_on_a_long_grid_fails():
    problem = follower(lambda x, y: (y - 3000 * x) ** 2, [(0, 1e6)], y_integer=True)
    assert check(problem, [1, 1], [3000, 3001]).passed.tolist() == [True, False]


def test_a_large_grid_with_an_equality():
    weights = np.random.default_rng(0).permutation(30) + 1.0
    problem = follower(
        lambda x, y: (weights @ y) ** 2,
        [(0, 1)] * 30,
        y_integer=True,
        lower_equalities=lambda x, y: y.sum() - 5,
    )
    found = check(problem, [0, 0, 0], [weights <= 5, weights > 25, (weights <= 5) * 0.9])
    assert found.passed.tolist() == [True, False, False] and "exchanges" in found.method[0]
    np.testing.assert_array_equal(found.better_y, [weights <= 5] * 3)


@pytest.mark.parametrize("power, method", [(1, "HiGHS"), (2, "SLSQP")])
def test_mixed_variables(power, method):
    # A plant that costs 10 to start makes each unit for 1, or it is bought in for 3.
    problem = follower(
        lambda x, y: (10 * y[0] + y[1] + 3 * y[2]) ** power,
        [(0, 1), (0, 1e6), (0, 1e6)],
        y_integer=[True, False, False],
        lower_constraints=lambda x, y: y[1] - 1e6 * y[0],
        lower_equalities=lambda x, y: y[1] + y[2] - x[0],
    )
    found = check(problem, [8, 8, 4, 4], [[1, 8, 0], [0, 0, 8], [0, 0, 4], [1, 4, 0]])
    assert found.passed.tolist() == [True, False, True, False] and method in found.method[0]


def test_no_other_feasible_y_is_not_a_pass():
    problem = follower(
        lambda x, y: y**2, [(-5, 5)], lower_constraints=lambda x, y: (y != 2).astype(float)
    )
    found = check(problem, [0], [2])
    assert found.verdict.tolist() == ["not shown"] and not found.ok and np.isnan(found.gap[0])
    assert str(found).startswith("NOT SHOWN")


def test_a_simulator_is_called_within_its_budget():
    calls = []

    def counted(function, outputs):
        return cc.blackbox(lambda x, y: calls.append(x.dtype) or function(x, y), outputs)

    upper, lower = counted(lambda x, y: x, 1), counted(lambda x, y: 1 + np.sum((y - x) ** 2), 1)
    problem = cc.Problem(upper, lower, [(0, 5)], [(0, 5)] * 2)
    x = np.linspace(1, 4, 7)
    y = np.stack([x, x], 1) + 0.2 * (np.arange(7) == 3)[:, None]
    for budget in (None, 700, 150, 5):
        calls.clear()
        found = check(problem, x, y, max_evaluations=budget)
        assert len(calls) == found.evaluations <= (budget or 7 * 400)
        assert set(calls) <= {np.dtype(float)} and not found.passed[3]
        assert found.passed.sum() == (6 if budget in (None, 700) else 0)


@pytest.mark.parametrize("noise, verdicts", [(0.01, ["passed", "failed"]), (2, ["not shown"] * 2)])
def test_noise_is_averaged(noise, verdicts):
    rng = np.random.default_rng(0)
    lower = cc.blackbox(lambda x, y: (12 - x - y) * y + noise * rng.normal(), 1)
    found = check(follower(lower, [(0, 12)], lower_maximize=True), [6, 6], [3, 2.5])
    assert found.verdict.tolist() == verdicts


def test_a_function_for_float32_alone_is_checked_in_float32():
    def lower(x, y):
        return jax.lax.fori_loop(0, 2, lambda _, sum: sum + (y[0] - x[0]) ** 2, jnp.float32(1))

    assert check(follower(lower, [(-5, 5)]), [2, 2], [2, 2.1]).passed.tolist() == [True, False]
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("solver_first", [True, False])
def test_closed_over_arrays_serve_both_precisions(solver_first):
    matrix, shift, rows = np.array([[1, 0.5], [0, 2]]), np.array([0.5, 2]), np.array([1, 0])
    problem = follower(lambda x, y: 1 + jnp.sum((y[rows] @ matrix - shift) ** 2), [(-5, 5)] * 2)

    def in_float32():
        function, point = jax.jit(jax.vmap(lambda *p: problem.lower(*p))), np.zeros((3, 2), "f4")
        assert function(point, point).dtype == np.float32
        return function

    kept = solver_first and in_float32()
    found = check(problem, [0, 0], [[0.875, 0.5], [1, 0.5]])
    assert found.passed.tolist() == [True, False] and found.gain[1, 0] == pytest.approx(0.0625)
    assert in_float32() is not kept


def test_an_empty_or_foreign_result():
    assert not cc.verify(TP1, planted.as_result(np.zeros((0, 1)), np.zeros((0, 2)))).ok
    with pytest.raises(ValueError, match="Pass the problem that was solved"):
        check(TP1, [0.5], [0.1])
    assert check(TP1, [0.5], [[np.nan, 0]]).verdict.tolist() == ["failed"]


def test_the_followers_front_and_the_labels_are_drawn():
    y = np.array([[-0.3, -0.4]] * 3)
    result = dataclasses.replace(
        cc.load(DATA / "format-1" / "default"),
        **{"x": np.full((3, 1), 0.5), "y": y, "upper": y, "lower": y},
        optimality=np.array(["proven", "unchecked", "proven"]),
    )
    front, answer = cc.plot_follower(TP1, result, 1).axes[0].lines
    points = front.get_xydata()
    np.testing.assert_allclose(np.hypot(*points.T), 0.5, atol=1e-5)
    assert points.min(0).max() < -0.499 and answer.get_label() == "the answer, unchecked"
    drawn = [line.get_label() for line in cc.plot_front(result).axes[0].lines]
    assert drawn == ["2 proven", "1 unchecked"]
    name = "the payment for a hectare of land"
    named = dataclasses.replace(result, names=result.names | {"x": [name]})
    assert f"{name} = 0.5" in cc.plot_follower(TP1, named).get_suptitle().splitlines()


def test_a_variable_in_small_units_that_should_be_unused_excuses_no_loss():
    problem = follower(lambda x, y: 1 + y[0] + 1e-6 * y[1], [(0, 10), (0, 1e7)])
    assert check(problem, [0, 0], [[0, 0], [0, 7e4]]).passed.tolist() == [True, False]


def test_a_tie_that_only_the_rounding_of_x_breaks_passes():
    problem = follower(lambda x, y: (x[0] - 0.3) * y[0], [(0, 1)])
    assert check(problem, np.float32([0.3, 0.3001]), [1, 1]).passed.tolist() == [True, False]


@pytest.mark.parametrize("dearer, passed", [(1e-7, True), (1e-3, False)])
def test_a_tie_that_only_the_rounding_of_data_breaks_passes(dearer, passed):
    problem = follower(
        lambda x, y: y[0] + (1 + dearer) * y[1],
        [(0, 1)] * 2,
        lower_constraints=lambda x, y: 1 - y.sum(),
    )
    assert check(problem, [0], [[0, 1]]).ok == passed


@pytest.mark.parametrize("x_shift, y_shift", [(2000, 0), (0, 2000)])
def test_a_shift_excuses_only_the_rounding_of_the_shifted_variable(x_shift, y_shift):
    problem = cc.Problem(
        lambda x, y: y[0],
        lambda x, y: y_shift - y[0],
        [(x_shift, x_shift + 1)],
        [(y_shift, y_shift + 1)],
        lower_constraints=lambda x, y: (y[0] - y_shift) - 0.7 * (x[0] - x_shift),
    )
    x, y = np.float32([x_shift + 0.3] * 2), np.float32([y_shift + 0.21, y_shift + 0.208])
    assert check(problem, x, y).passed.tolist() == [True, False]


def test_a_variable_whose_optimum_is_zero_may_be_off_by_what_float32_cannot_see():
    problem = follower(lambda x, y: 1 + y[0] ** 2 + (y[1] - 1) ** 2, [(-5, 5)] * 2)
    assert check(problem, [0, 0], [[3e-4, 1], [3e-3, 1]]).passed.tolist() == [True, False]


def test_the_rounding_of_an_equality_is_no_gain():
    problem = follower(
        lambda x, y: y[1],
        [(2000, 2001), (0, 1)],
        lower_constraints=lambda x, y: y[0] - 2000.3,
        lower_equalities=lambda x, y: y[0] - 2000 + y[1] - 0.4,
    )
    assert check(problem, [0, 0], [[2000.3, 0.1], [2000.29, 0.11]]).passed.tolist() == [True, False]
