"""The exact methods against brute force, closed forms and hand-written programs."""

import dataclasses
import itertools
import signal

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same, proven
from scipy.optimize import linprog

import ccbmo_jax as cc
from ccbmo_jax._exact import removals
from ccbmo_jax._exact.fronts import bound_of, gap_of
from ccbmo_jax._host import branching
from ccbmo_jax._run import proving
from experiments import cases, metamorphic, untidy
from experiments.exact.integers import General, Interdiction
from experiments.exact.study import knockout_rows
from experiments.exact.tariffs import Tariff
from experiments.families import FAMILIES

TOLLS = FAMILIES["tolls"](0)


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "non-convex"])
@pytest.mark.long
def test_a_changed_instance_of_each_family_is_proven(family):
    seed = list(FAMILIES).index(family)
    instance = metamorphic.FAMILIES[family](seed)
    changes = np.roll(list(metamorphic.CHANGES), -seed).tolist()
    model = next(filter(None, (metamorphic.changed(instance, one, seed) for one in changes)))
    result, front = proven(model.problem), instance.front()
    verdict = model.judge(result, front)
    assert (
        verdict["leader_right"] and verdict["follower_right"] and model.bound_holds(result, front)
    )
    assert result.leader_gap <= (5e-3 if len(front) > 1 else 1e-6)


@pytest.mark.parametrize(
    "name", ["Bard, bounds of 1e6", "duopoly, bounds of 1e6", "tie on a bound"]
)
def test_small_cases(name, capfd):
    case = cases.CASES[name]
    result = proven(case.problem())
    np.testing.assert_allclose([result.upper[0], result.leader_bound], case.best, atol=1e-5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["unused penalty", "big M", "penalty in an LP", "decimals"])
def test_untidy_cases(name):
    case = untidy.CASES[name]
    assert proven(case.problem()).upper[0, 0] == pytest.approx(case.best, rel=1e-6)


def _small(seed):
    """Whole x and y of either sign, with decimal rows, an equality, and a leader's row on y."""
    rng = np.random.default_rng(seed)
    rows, wish = rng.integers(-9, 10, (4, 5)), rng.integers(-9, 10, (3, 5))
    return {"rows": rows / 10, "limits": rng.integers(0, 12, 4) / 10, "wish": 1.0 * wish}


def _sums(name, rows):
    def function(x, y, p):
        values = p[name] @ jnp.concatenate([x, y])
        return (values - p["limits"] if name == "rows" else values)[rows]

    return function


def _whole(objectives):
    return cc.Problem(
        _sums("wish", slice(1, 1 + objectives)),
        _sums("wish", 0),
        [(-1, 2)] * 2,
        [(-1, 2)] * 3,
        lower_constraints=_sums("rows", slice(3)),
        upper_constraints=_sums("rows", 3),
        x_integer=True,
        y_integer=True,
        params=_small(0),
    )


@pytest.mark.parametrize("objectives", [1, 2])
def test_integer_models_against_brute_force(objectives):
    problem, grid = _whole(objectives), np.array(list(itertools.product(range(-1, 3), repeat=5)))
    for seed in range(8):
        p = _small(seed)
        met, values = grid @ p["rows"].T <= p["limits"] + 1e-9, grid @ p["wish"].T
        costs = np.where(met[:, :3].all(1), values[:, 0], np.inf).reshape(16, 64)
        answers = ((costs == costs.min(1, keepdims=True)) & (costs < np.inf)).ravel() & met[:, 3]
        found = np.unique(values[answers, 1 : 1 + objectives], axis=0)
        front = [one for one in found if (found <= one).all(1).sum() == 1]
        if front:
            np.testing.assert_array_equal(proven(problem.with_params(p)).upper, front)


@pytest.mark.parametrize(
    "instance",
    [General(0, 10, True), Interdiction(0, 12, False), Interdiction(0, 16, True), Tariff(1, False)],
    ids=["general", "knapsack", "assignment", "tariff"],
)
@pytest.mark.long
def test_models_of_the_study_against_their_scripts(instance):
    (value, bound), found = instance.optimum(), proven(instance.problem()).upper[0, 0]
    assert min(value, bound) - 1e-3 <= found <= max(value, bound) + 1e-3


def _price_and_load():
    """The follower buys 4 units in the cheaper of two hours, and the second costs it 3."""
    return cc.Problem(
        lambda x, y: [x[0] * y[0] + 2 * y[1], jnp.max(y + np.array([0, 1]))],
        lambda x, y: x[0] * y[0] + 3 * y[1],
        [(0, 5)],
        [(0, 4)] * 2,
        lower_equalities=lambda x, y: y.sum() - 4,
        upper_maximize=[True, False],
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("most_nodes", [50_000, 0])
def test_restrictions_against_brute_force(seed, most_nodes, monkeypatch):
    """Several x share a row, the follower has ties, and the leader has a row on y."""
    rng, visits, visit = np.random.default_rng(seed), [], vars(removals.Removals)["_visit"]
    a, b = rng.integers(0, 4, (2, 5, 6)) * (rng.random((2, 5, 6)) < 0.5)
    gain, wish, price = rng.integers(1, 3, 6), rng.integers(-2, 6, 6), rng.integers(0, 2, 6)
    monkeypatch.setattr(removals, "_MOST_NODES", most_nodes)
    monkeypatch.setattr(removals.Removals, "_visit", lambda self: visits.append(visit(self)))
    best = np.inf
    for x in itertools.product([0, 1], repeat=6):
        if sum(x) <= 3 and (own := linprog(-gain, b, 5 - a @ x, bounds=(0, 3))).success:
            rows = np.vstack([b, -gain, np.ones(6)]), np.r_[5 - a @ x, own.fun + 1e-9, 12]
            tied = linprog(wish, *rows, bounds=(0, 3))
            best = min(best, tied.fun + price @ x) if tied.success else best
    problem = cc.Problem(
        lambda x, y: wish @ y + price @ x,
        lambda x, y: -gain @ y,
        [(0, 1)] * 6,
        [(0, 3)] * 6,
        upper_constraints=lambda x, y: [x.sum() - 3, y.sum() - 12],
        lower_constraints=lambda x, y: a @ x + b @ y - 5,
        x_integer=True,
    )
    assert proven(problem).upper[0, 0] == pytest.approx(best, abs=1e-5)
    assert (len(visits) > 1) == (most_nodes > 0)


@pytest.mark.long
def test_a_front_of_knockouts_is_whole():
    """At one of its points, HiGHS leaves 3e-10 in a balance whose fluxes are all 0."""
    (row,) = knockout_rows("knockouts", [7003])
    assert row["right"] and row["sound"] and row["gap"] < 1e-4


def test_a_front_with_a_kinked_objective():
    result = proven(_price_and_load())
    revenue, peak = result.upper.T
    # At a price of 3 the follower is tied, and each unit in the first hour earns 1 more.
    np.testing.assert_allclose(revenue, 8 + peak, atol=1e-4)
    np.testing.assert_allclose(result.leader_bound, [12, 2.5], atol=1e-5)
    assert len(peak) > 200 and result.leader_gap < 5e-3 and np.diff(peak).max() < 0.01
    assert len(cc.plot_front(result).axes[0].lines) == 3


def test_the_gap_is_what_any_point_above_the_floors_could_gain():
    front, ends = np.array([[0.0, 4], [1, 1], [2, 0]]), np.array([[0, np.inf], [np.inf, 0]])
    assert gap_of(front, ends) == pytest.approx(0.5) and bound_of(ends).tolist() == [0, 0]
    assert gap_of(front, np.vstack([ends, [0.8, 3.6], [2, 1]])) == pytest.approx(0.1)
    assert gap_of(front, ends[:1]) == np.inf == gap_of(front[:0], ends)
    assert gap_of(np.array([[-8.0]]), np.array([[-10.0]])) == pytest.approx(0.25)


def test_a_proof_is_shown_stored_and_resumed(tmp_path):
    seen, path = [], tmp_path / "run.npz"
    result = proven(TOLLS.problem, checkpoint=path, callback=seen.append)
    assert result.leader_bound == pytest.approx(TOLLS.front()[0]) and result.leader_gap == 0
    assert len(seen) == result.generations == 1 and "with a gap of 0%" in str(result)
    assert result.history["evaluations"][-1] == result.evaluations.total > 2
    result.save(tmp_path / "result.npz")
    again = proven(TOLLS.problem, checkpoint=path, resume=True, max_evaluations=10**6)
    for other in (again, cc.load(tmp_path / "result.npz")):
        assert_same(other, result)
        assert (other.leader_bound, other.leader_gap) == (result.leader_bound, 0)
    assert dataclasses.replace(result, upper=np.zeros((1, 2))).leader_gap == np.inf


def test_a_batch_proves_each_instance():
    instances = [FAMILIES["tolls"](seed) for seed in range(3)]
    results = cc.solve_many([TOLLS.problem.with_params(one.problem.params) for one in instances])
    for instance, result in zip(instances, results, strict=True):
        assert result.upper == pytest.approx(instance.front()) and result.generations == 1


def test_ctrl_c_keeps_the_best_so_far_and_resumes_to_the_unbroken_run(tmp_path, monkeypatch):
    problem, calls, by_highs = Interdiction(0, 12, False).problem(), [], branching._by_highs  # noqa: SLF001
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def pressing(*arguments):
        if calls.append(0) or len(calls) == 4:
            signal.raise_signal(signal.SIGINT)
        return by_highs(*arguments)

    monkeypatch.setattr(branching, "_by_highs", pressing)
    with pytest.raises(cc.Interrupted) as caught:
        cc.solve(problem, checkpoint=tmp_path / "run.npz")
    early, whole = (
        caught.value.result,
        proven(problem, checkpoint=tmp_path / "run.npz", resume=True),
    )
    assert early.upper[0, 0] <= whole.upper[0, 0] <= early.leader_bound[0] and early.leader_gap > 0
    assert_same(whole, proven(problem))


def test_max_seconds_holds_inside_a_proof():
    result = cc.solve(Tariff(0, batteries=True).problem(), max_seconds=2)
    # Whether the proof has a point by then depends on the machine.
    assert result.status == ("budget" if len(result.x) else "unfinished")
    assert result.generations == 1 and result.message.startswith("max_seconds is spent")


@pytest.mark.parametrize("solver", [cc.CCBMO(exact=False), cc.CCBMO(gradients=False)])
def test_the_search_can_be_asked_for(solver):
    assert proving.may_prove(cc.CCBMO().with_host(), TOLLS.problem)
    assert not proving.may_prove(solver.with_host(), TOLLS.problem)


@pytest.mark.long
def test_an_open_gap_goes_to_the_search_and_back(monkeypatch):
    attempts, attempted = [], proving.attempted

    def brief(problem, lower, known, most, effort, *rest):
        attempts.append(len(known.x))
        effort.nodes = effort.nodes if len(known.x) else 1
        return attempted(problem, lower, known, most, effort, *rest)

    monkeypatch.setattr(proving, "attempted", brief)
    result = cc.solve(untidy.market())
    assert attempts == [0, 1] and result.generations > 5 and "is proven" in result.message
    assert result.upper[0, 0] == pytest.approx(300, rel=1e-5) == result.leader_bound[0]
    alone = cc.solve(untidy.market(), cc.CCBMO(exact=False), max_evaluations=20_000)
    assert alone.leader_bound == np.inf == alone.leader_gap


@pytest.mark.long
def test_a_model_without_a_solution_is_proven_so():
    # The leader's constraint allows only what the follower never does.
    problem = cc.Problem(
        lambda x, y: x, lambda x, y: y, [(0, 1)], [(0, 2)], upper_constraints=lambda x, y: 1 + x - y
    )
    result = cc.solve(problem)
    assert result.status == "infeasible" and "proven to have no solution" in result.message
    assert result.leader_bound == np.inf and result.least_violating.level == "upper"
