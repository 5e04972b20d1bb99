"""A leader who allows for the follower's worst answer, and the outcomes at any x."""

import dataclasses
import importlib
import itertools

import numpy as np
import pytest
from helpers import ROOT, SEARCH, assert_same

import ccbmo_jax as cc
from ccbmo_jax._certify.extremes import extremes
from experiments.batches import Batch
from experiments.uncooperative import cases, worst_cases
from experiments.uncooperative.cases import CASES

WARY = {"attitude": "pessimistic"}


def worst(problem, x):
    """The follower's method alone: the worst [n, R] of each of the leader's rows."""
    found = Batch(problem).solve(x)
    assert not found.busy.any()
    return np.diagonal(found.local.witnesses.upper, axis1=1, axis2=2)


@pytest.fixture(scope="module")
def zeng():
    return cc.solve(cases.zeng())


@pytest.mark.long
def test_a_search_can_leave_an_end_of_a_concave_front():
    """That end is a local optimum whatever the weights. A run needs only some searches to leave."""
    x = np.linspace(0.5, 1, 64)[:, None]
    errors = worst(worst_cases.quarter_circle(), x) - (x + 2 * (x - 0.8) ** 2)
    assert errors.max() < 1e-5 and (errors > -1e-4).mean() > 0.2


@pytest.mark.long
def test_a_worst_case_just_inside_an_end_of_a_convex_front():
    instance, x = worst_cases.quadratic(0, 2), np.random.default_rng(0).random((48, 2))
    np.testing.assert_allclose(worst(instance.problem, x), instance.worst(x, fine=True), rtol=5e-4)


def test_the_worst_of_a_linear_tie_is_exact():
    instance, x = worst_cases.ties(0), np.random.default_rng(0).random((32, 2))
    true, p = instance.worst(x), instance.problem.params
    np.testing.assert_allclose(worst(instance.problem, x), true, rtol=1e-5)
    y = extremes(instance.problem, x, instance.problem.leader.sides)
    np.testing.assert_allclose(
        (y * p["by y"]).sum(2) + x @ p["by x"].T + p["base"], true, rtol=1e-7
    )


@pytest.mark.parametrize("seed", range(4))
def test_two_linear_objectives_against_all_vertices(seed):
    """A vertex of the cube is efficient exactly if some positive weights make it optimal."""
    costs, wish = np.split(np.random.default_rng(seed).normal(size=(3, 6)).round(2), [2])
    problem = cc.Problem(lambda x, y: wish @ y, lambda x, y: costs @ y, [(0, 1)], [(0, 1)] * 6)
    share = np.linspace(1e-6, 1 - 1e-6, 20_000)
    values = (np.c_[share, 1 - share] @ costs < 0) @ wish[0]
    found = extremes(problem, np.zeros((1, 1)), ((0, 1), (0, -1)))[0] @ wish[0]
    assert found == pytest.approx([values.max(), values.min()], abs=1e-5)


def test_zengs_example_is_proven(zeng):
    assert zeng.upper[0, 0] == pytest.approx(-80) and zeng.x[0] == pytest.approx([10, 0])
    assert zeng.leader_gap < 1e-5 and zeng.optimality[0] == "proven"
    assert zeng.witnesses.shape == (1, 1, 4) and cc.verify(cases.zeng(), zeng).ok


def test_outcomes_show_what_an_optimist_risks(zeng):
    """At its x, the follower may as well put all its 8 into the third or the last variable."""
    problem = cases.zeng("optimistic")
    result = cc.solve(problem)
    found = cc.outcomes(problem, result)
    assert result.witnesses is None and found.exact.all()
    assert found.best[0, 0] == pytest.approx(-252) and found.worst[0, 0] == pytest.approx(26.4)
    assert problem.upper(result.x[0], found.worst_y[0, 0]) == pytest.approx(26.4)
    labels = cc.plot_front(result, outcomes=found).axes[0].get_legend_handles_labels()[1]
    assert {"at best", "at worst"} <= set(labels)
    with pytest.raises(ValueError, match="not this result's"):
        cc.plot_front(zeng, outcomes=dataclasses.replace(found, best=np.zeros((3, 1))))


@pytest.mark.long
def test_a_front_keeps_a_witness_for_each_objective(tmp_path):
    """The follower splits x between two uses as it likes, and each objective fears one of them."""
    problem = cc.Problem(
        lambda x, y: [y[0], y[1] - 3 * x[0]],
        lambda x, y: -y.sum(),
        [(0, 2)],
        [(0, 9)] * 2,
        upper_constraints=lambda x, y: y[1] - 1.5,
        lower_constraints=lambda x, y: y.sum() - x[0],
        **WARY,
    )
    result = cc.solve(problem)
    assert result.x.max() == pytest.approx(1.5) and set(result.optimality) == {"proven"}
    np.testing.assert_allclose(result.upper, result.x * [1, -2], atol=1e-6)
    np.testing.assert_allclose(result.witnesses, result.x[..., None] * np.eye(2), atol=1e-6)
    result.save(tmp_path / "result.npz")
    np.testing.assert_array_equal(cc.load(tmp_path / "result.npz").witnesses, result.witnesses)
    np.testing.assert_array_equal(result["y2 at the worst F2"], result.witnesses[:, 1, 1])
    last = dataclasses.replace(result, x=result.x[-1:], y=result.y[-1:])
    false = dataclasses.replace(last, witnesses=result.witnesses[-1:] * [[1], [0.5]])
    assert cc.verify(problem, last).ok and not cc.verify(problem, false).ok


@pytest.mark.long
def test_an_integer_follower_against_enumeration():
    profit, weight, harm = np.array([[2.0, 2, 4, 3, 1], [1, 1, 2, 2, 1], [5, -1, 1, -4, 2]])
    problem = cc.Problem(
        lambda x, y: harm @ y - 1.5 * x[0],
        lambda x, y: -profit @ y,
        [(1, 5)],
        [(0, 1)] * 5,
        lower_constraints=lambda x, y: weight @ y - x[0],
        x_integer=True,
        y_integer=True,
        **WARY,
    )
    loads, values = np.array(list(itertools.product((0, 1), repeat=5))), []
    for room in range(1, 6):
        gains = np.where(loads @ weight <= room, loads @ profit, -1)
        values.append((loads @ harm)[gains == gains.max()].max() - 1.5 * room)
    result = cc.solve(problem)
    assert result.upper[0, 0] == min(values) and result.optimality[0] == "proven"


def test_a_solver_of_the_users_is_refused():
    square = lambda x, y: y**2  # noqa: E731
    problem = cc.Problem(square, square, [(0, 1)], [(0, 1)], lower_solver=square, **WARY)
    with pytest.raises(ValueError, match="cannot be asked for the worst"):
        cc.solve(problem)


@pytest.mark.long
def test_a_worst_case_inside_the_set_resumes(tmp_path, optimised):
    problem, options = CASES["worst inside"].problem(), {"checkpoint": tmp_path / "run.npz"}
    cc.solve(problem, **options, callback=lambda so_far: so_far.generations == 2)
    result = cc.solve(problem, **options, resume=True)
    assert_same(result, cc.solve_many(problem)[0])
    assert result.upper[0, 0] == pytest.approx(0.5, abs=2e-4) and result.optimality[0] == "local"
    assert result.witnesses[0, 0, 0] == pytest.approx(0.25, abs=0.02)
    assert cc.solve(problem, max_evaluations=30_000).evaluations.total <= 30_000
    with pytest.raises(ValueError, match="attitude was pessimistic"):
        cc.solve(cases.between(cases.inside, "optimistic"), **options, resume=True)


@pytest.mark.long
def test_the_search_alone_finds_zengs_value():
    result = cc.solve(cases.zeng(), SEARCH)
    assert result.upper[0, 0] == pytest.approx(-80, abs=0.05) and result.optimality[0] == "proven"


@pytest.mark.long
def test_an_optimum_that_is_not_attained_is_approached():
    """A toll against a free road that costs 1 earns up to, but never, 1."""
    bounds = [(0, 2)], [(0, 1)]
    problem = cc.Problem(lambda x, y: -x * y, lambda x, y: x * y + 1 - y, *bounds, **WARY)
    result = cc.solve(problem)
    assert 1 - 1e-3 < result.x[0, 0] < 1 - 1e-6 and result.y[0, 0] == 1
    assert "1e-05" in result.message


@pytest.mark.long
def test_the_leader_cannot_breed_followers_that_miss_a_well(optimised):
    """Of the follower's three equal wells, the leader fears the last, where it is at best 0."""
    upper, lower = lambda x, y: (x[0] - 0.3) ** 2 + y[0] - 1, lambda x, y: (y[0] ** 3 - y[0]) ** 2
    problem = cc.Problem(upper, lower, [(0, 1)], [(-1.5, 1.5)], **WARY)
    for seed in range(3):
        result = cc.solve(problem, seed=seed)
        assert result.upper[0, 0] == pytest.approx(0, abs=1e-4) and result.status == "converged"


@pytest.mark.long
def test_a_run_corrects_the_searches_that_miss_a_worst_case(optimised):
    """False pairs keep coming, and must neither keep the run going nor push out the true one."""
    problem = worst_cases.quarter_circle()
    for result in (cc.solve(problem, seed=3), cc.solve(problem, seed=4, max_evaluations=2e6)):
        assert result.optimality[0] == "local" and result.generations < 500
        assert result.y[0, 0] == pytest.approx(result.x[0, 0], abs=0.02)
        assert result.upper[0, 0] == pytest.approx(0.675, abs=0.01)


@pytest.mark.long
def test_blackboxes_at_both_levels(optimised):
    box = cc.blackbox(
        lambda x, y: np.c_[(x - 1) ** 2 + y, (y - x) ** 2, y**2], outputs=3, vectorized=True
    )
    result = cc.solve(cc.Problem(box[0], box[1:], [(0, 1)], [(-1, 2)], **WARY), max_evaluations=1e5)
    assert result.upper[0, 0] == pytest.approx(0.75, abs=2e-3) and result.evaluations.total <= 1e5
    assert result.y[0, 0] == pytest.approx(result.x[0, 0], abs=1e-3)


@pytest.mark.long
def test_the_mining_tax_under_both_attitudes(monkeypatch, optimised):
    """The firm extracts from (79 - tax) / 4 to (99 - tax) / 4."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    example = importlib.import_module("mining_attitudes")
    result = cc.solve(problem := example.model(), cc.CCBMO(archive_size=32))
    tax, found = result.x[:, 0], cc.outcomes(problem, result)
    least, most = ((np.array([[79], [99]]) - tax) / 4).clip(0)
    for values in (result.upper, found.worst):
        np.testing.assert_allclose(values, np.c_[tax * least, most], rtol=1e-3, atol=0.02)
    np.testing.assert_allclose(found.best, np.c_[tax * most, least], rtol=1e-3, atol=0.02)
    assert result.upper[:, 0].max() == pytest.approx(79**2 / 16, rel=1e-3)
    assert not found.exact.any() and "proven" not in result.optimality
    assert len(example.picture(result, found, result).axes[0].get_legend().texts) == 4
