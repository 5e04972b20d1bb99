"""Followers on the host, with no search, against SciPy, scikit-learn and brute force."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import finish, start
from scipy import sparse
from scipy.optimize import linprog

import ccbmo_jax as cc
from ccbmo_jax._followers.host import Host
from ccbmo_jax._host import highs, integers, quadratic
from ccbmo_jax._host.programs import Program, Status
from ccbmo_jax._search.evaluation import FAILED
from experiments.batches import Batch
from experiments.real_size.knockouts import CANDIDATES, Cell
from experiments.real_size.learning import KINDS, Tuning

SIZE = 90


def on_host(problem):
    batch = Batch(problem, host=True)
    assert batch.method.leaves_device and batch.method.is_global
    return batch


def test_knockouts_are_exact_with_ties_for_the_leader_and_no_x_is_solved_twice(monkeypatch, capfd):
    cell, runs, run = Cell(0), [], highs.Highs._run  # noqa: SLF001
    monkeypatch.setattr(highs.Highs, "_run", lambda *given: runs.append(0) or run(*given))
    x = np.random.default_rng(0).permuted(np.tile(np.arange(CANDIDATES) < 3, (24, 1)), axis=1)
    batch = on_host(cell.problem())
    tasks, solves = batch.solve(x), len(runs)
    exact = np.array([cell.fluxes(one)[:2] for one in x])
    np.testing.assert_allclose(tasks.y[:, :2], exact, rtol=1e-5, atol=1e-7)
    assert tasks.local.proven.all() and 24 <= solves < 36
    assert np.array_equal(batch.solve(x[::-1]).y, tasks.y[::-1]) and len(runs) == solves
    assert capfd.readouterr() == ("", "")


def untidy(seed):
    """Rows and columns of any size, a penalty, a constant, open bounds and a repeated row."""
    rng = np.random.default_rng(seed)
    column, row = 10.0 ** rng.integers(-2, 3, SIZE), 10.0 ** rng.integers(-3, 4, (30, 1))
    matrix = rng.integers(1, 30, (30, SIZE)) / 10 * (rng.random((30, SIZE)) < 0.1) * row * column
    matrix[:, -1], matrix[-1] = row[:, 0], matrix[0]
    cost = np.append(rng.integers(1, 9, SIZE - 1) * column[:-1], 1e9)
    return {
        "matrix": matrix,
        "cost": cost,
        "needs": rng.uniform(1, 5, 30) * row[:, 0],
        "wish": rng.normal(size=SIZE) * column,
    }


def _untidy_cost(x, y, p):
    return 1e8 + (p["cost"] * jnp.where(np.arange(SIZE) < 9, x[0], 1)) @ y


UNTIDY = cc.Problem(
    lambda x, y, p: p["wish"] @ y,
    _untidy_cost,
    [(0.5, 2)] * 2,
    [(0, None)] * SIZE,
    lower_constraints=lambda x, y, p: x[1] * p["needs"] - p["matrix"] @ y,
    params=untidy(0),
)


@pytest.mark.parametrize("seed", range(6))
def test_untidy_linear_followers(seed):
    p, x = untidy(seed), np.array([[1, 1], [0.5, 2], [2, 0.75]])
    tasks = on_host(UNTIDY.with_params(p)).solve(x)
    for (price, need), y in zip(x, tasks.y.astype(float), strict=True):
        cost = p["cost"] * np.where(np.arange(SIZE) < 9, price, 1)
        size = np.abs(p["matrix"]).max(1)
        best = linprog(cost, -p["matrix"] / size[:, None], -need * p["needs"] / size)
        assert cost @ y == pytest.approx(best.fun, rel=1e-6)
        assert (p["matrix"] @ y >= need * p["needs"] * (1 - 1e-6)).all()


@pytest.mark.parametrize(
    "upper, constraints, expected",
    [
        (lambda x, y: -y[7], None, np.eye(SIZE)[7] * 2),
        (
            lambda x, y: -y[7] + y[9:].sum() + y[:7].sum(),
            lambda x, y: y[7] - 0.5,
            np.eye(SIZE)[7] / 2 + np.eye(SIZE)[8] * 1.5,
        ),
        (lambda x, y: ((y - 1) ** 2).sum(), None, np.full(SIZE, 2 / SIZE)),
        (lambda x, y: jnp.abs(y - x * np.eye(SIZE)[3]).sum(), None, np.eye(SIZE)[3] * 2),
    ],
    ids=["linear", "constrained", "quadratic", "kinked"],
)
def test_a_tie_goes_to_the_leader(upper, constraints, expected):
    problem = cc.Problem(
        upper,
        lambda x, y: y.sum(),
        [(0, 3)],
        [(0, None)] * SIZE,
        lower_constraints=lambda x, y: x - y.sum(),
        upper_constraints=constraints,
    )
    np.testing.assert_allclose(on_host(problem).solve([[2.0]]).y[0], expected, atol=1e-6)


def test_a_tie_that_the_leader_cannot_be_asked_about_is_named():
    problem = cc.Problem(
        lambda x, y: jnp.cos(y).sum(),
        lambda x, y: y.sum(),
        [(0, 3)],
        [(0, None)] * SIZE,
        lower_constraints=lambda x, y: x - y.sum(),
    )
    batch = on_host(problem)
    assert batch.solve([[2.0]]).y.sum() == 2
    assert "F1 had no say" in batch.method.remarks(batch.problem)[0]


def test_a_flat_quadratic_gives_its_tie_to_the_leader():
    problem = cc.Problem(
        lambda x, y: -y[5], lambda x, y: (y.sum() - x[0]) ** 2, [(0, 3)], [(0, 1)] * SIZE
    )
    y = on_host(problem).solve([[0.75], [2.0]]).y
    np.testing.assert_allclose([y.sum(1), y[:, 5]], [[0.75, 2], [0.75, 1]], atol=1e-6)


def test_infeasible_and_unbounded_followers_have_no_answer():
    problem = cc.Problem(
        lambda x, y: x,
        lambda x, y: -y.sum(),
        [(-1, 3)] * 2,
        [(0, None)] * SIZE,
        lower_constraints=lambda x, y: [y[1:].sum() + x[0] * y[0] - 1, x[1] - y[1] - y[2]],
    )
    tasks = on_host(problem).solve([[0.5, 0], [0, 0], [-1, 0], [1, 3]])
    assert tasks.local.proven.tolist() == [True, False, False, False] and tasks.y[0, 0] == 2
    np.testing.assert_allclose(tasks.values.violation, [0, FAILED, FAILED, 2], rtol=1e-6)


def test_two_linear_objectives_end_on_the_pareto_set_and_lose_nothing():
    costs = np.random.default_rng(0).normal(size=(2, SIZE))
    problem = cc.Problem(
        lambda x, y: x,
        lambda x, y: costs @ y,
        [(1, 9)],
        [(0, 1)] * SIZE,
        lower_constraints=lambda x, y: y.sum() - x,
    )
    start = np.random.default_rng(1).dirichlet(np.full(SIZE, 0.1), 6).astype("f4")
    tasks = on_host(problem).solve(np.full((6, 1), 4), y=start)
    assert (tasks.y @ costs.T <= start @ costs.T + 1e-5).all()
    for y in tasks.y.astype(float):
        best = linprog(costs.sum(0), [*costs, np.ones(SIZE)], [*costs @ y + 1e-6, 4], bounds=(0, 1))
        assert costs.sum(0) @ y - best.fun < 1e-4


def test_many_knapsacks_are_solved_apart_from_decimal_data(monkeypatch):
    rng, sizes, branched = np.random.default_rng(0), [], integers._branched  # noqa: SLF001
    profit, weight = rng.integers(1, 9, (20, 5)), rng.integers(1, 9, (20, 5))
    monkeypatch.setattr(integers, "_branched", lambda *a: sizes.append(len(a[2])) or branched(*a))
    problem = cc.Problem(
        lambda x, y: y["taken"][:, 0].sum(),
        lambda x, y: (profit * y["taken"]).sum(),
        [(0, 2)],
        {"taken": (np.zeros((20, 5)), 1)},
        lower_constraints=lambda x, y: (weight / 10 * y["taken"]).sum(1) - x,
        x_step=0.1,
        y_integer=True,
        lower_maximize=True,
    )
    y = on_host(problem).solve([[0.9]]).y.reshape(20, 5)
    loads = np.array(list(itertools.product((0, 1), repeat=5)))
    best = np.where(weight @ loads.T <= 9, 2 * profit @ loads.T - loads[:, 0], -1).max(1)
    assert (2 * (profit * y).sum(1) - y[:, 0]).tolist() == best.tolist() and max(sizes) <= 5


@pytest.mark.parametrize("big", [10, 1e7, 1e10])
def test_a_big_m_lets_nothing_through(big):
    # 10 units cost 20 each after a fee of 100, or 25 each without it.
    matrix = sparse.csr_array([[1.0, 1, 0], [1, 0, -big]])
    sides = np.array([10, -np.inf]), np.array([10.0, 0]), np.zeros(3), np.array([10.0, 10, 1])
    program = Program(np.array([20.0, 25, 100]), None, matrix, *sides)
    assert integers.solve(highs.Highs(), program, np.zeros(3), np.array([0, 0, 1])).z.tolist() == [
        0,
        10,
        0,
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_models_with_kinks_are_those_of_scikit_learn(kind):
    model, x = Tuning(0, kind), np.array([[-2.5], [-1.25], [-0.5]])
    batch = on_host(model.problem)
    tasks = batch.solve(x)
    assert isinstance(batch.method.inner, Host) and tasks.local.proven.all()
    for one, y in zip(x, tasks.y, strict=True):
        theirs = model.trained(one)
        # libsvm keeps its kernel in float32, so for it the loss is the sharper test.
        np.testing.assert_allclose(y[:-1], theirs[:-1], atol=2e-5 if kind == "SVM" else 1e-6)
        assert model.values(one, y)[2] <= model.values(one, theirs)[2] * (1 + 1e-7)
        assert np.array_equal(y == 0, np.abs(theirs) < 1e-12)
    assert (tasks.y == 0).any() == (kind != "SVM")


def weakly_curved(status, seed):
    """With open bounds, and built around its minimum, a ray of descent or rows that contradict."""
    rng = np.random.default_rng(seed)
    size, count = rng.integers(2, 12), rng.integers(1, 8)
    turn, curvature = np.linalg.qr(rng.normal(size=(size, size)))[0], rng.uniform(-8, 1, size)
    curvature, rows = 10**curvature, rng.normal(size=(count, size))
    inside, cost = 10 * rng.normal(size=size), rng.normal(size=size)
    if status == Status.UNBOUNDED:
        curvature[0], ray = 0, turn[:, 0]
        rows, cost = -np.sign(rows @ ray)[:, None] * rows, -np.sign(cost @ ray) * cost
    hessian, top = turn * curvature @ turn.T, rows @ inside + rng.random(count)
    if status == Status.OPTIMAL:
        cost = -hessian @ inside
    if status == Status.INFEASIBLE:
        weights = rng.random(count)
        rows = np.vstack([rows, -weights @ rows])
        top = np.append(top, -weights @ top - 10 ** rng.uniform(-3, 1))
    matrices, far = map(sparse.csr_array, (hessian, rows)), np.full(size, np.inf)
    return Program(cost, *matrices, top - np.inf, top, -far, far), inside


@pytest.mark.parametrize("status", [Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED])
def test_weak_curvature_does_not_change_the_verdict_on_a_quadratic_program(status):
    for seed in range(100):
        program, inside = weakly_curved(status, seed)
        found = quadratic.solve(program)
        assert found.status == status
        if status == Status.OPTIMAL:
            assert program.rise(inside, found.z)[0] < 1e-9


def test_a_singular_face_with_large_entries_keeps_the_interior_points_answer():
    hessian, ones = sparse.csc_array(np.full((2, 2), 2.0**30)), np.ones(2)
    rows = sparse.csr_array((0, 2)), ones[:0], ones[:0]
    found = quadratic.solve(Program(-(2.0**30) * ones, hessian, *rows, -9 * ones, 9 * ones), True)
    assert found.status == Status.OPTIMAL and found.z.sum() == pytest.approx(1)


@pytest.mark.long
@pytest.mark.parametrize("order", ["theirs(); ours(); theirs()", "ours(); theirs(); ours()"])
def test_a_program_may_use_highspy_with_threads_of_its_own(order):
    script = """
import highspy, ccbmo_jax as cc

def theirs():
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 2)
    solver.maximize(solver.addVariable(0, 3))
    assert solver.getObjectiveValue() == 3

def ours():
    result = cc.solve(cc.Problem(lambda x, y: x - 2 * y, lambda x, y: -y, [(0, 1)], [(0, 5)],
                                 lower_constraints=lambda x, y: y - 2 * x))
    assert result.upper[0, 0] == -3 and "proven" in result.message, result.message
"""
    finish(start("-c", script + order))
