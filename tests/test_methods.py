"""The follower methods that stay on the device, and the choice among all. No search is compiled."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.linear_model import LogisticRegression

import ccbmo_jax as cc
from ccbmo_jax._followers.adjoint import minres
from ccbmo_jax._followers.blocks.recombination import one_in_each, recombined
from ccbmo_jax._followers.primal_dual.method import PrimalDual
from ccbmo_jax._followers.protocol import Options
from ccbmo_jax._followers.select import method_for
from ccbmo_jax._model.degrees import Degree
from ccbmo_jax._search.evaluation import Values, evaluate
from ccbmo_jax._search.ledger import fresh
from experiments import crossover
from experiments.batches import Batch
from experiments.real_size.independent import Consumers, rastrigin
from experiments.real_size.knockouts import Cell
from experiments.real_size.learning import Tuning
from experiments.real_size.roads import Network

ROADS = Network(0)


def chain(problem, *options):
    method, names = method_for(problem, Options(*options)), []
    while method is not None:
        method, names = getattr(method, "inner", None), [*names, type(method).__name__]
    return " ".join(names)


def test_the_choice_follows_the_form_the_size_and_the_device(monkeypatch):
    cell, lasso = Cell(0, 400).problem(), Tuning(0, "lasso").problem
    assert chain(cc.problems.get("TP4"), None, True) == chain(cc.problems.get("DS1"), None) == "SQP"
    assert chain(ROADS.problem(), None, True) == chain(cell, None, False) == "PrimalDual"
    assert (chain(cell, None, True), chain(cell, False, True)) == ("Host", "SQP")
    assert (chain(lasso, None, True), chain(lasso, None)) == ("Lifted Host", "Lifted SQP")
    assert chain(rastrigin(0).problem, None) == "Blockwise SQP"
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert chain(cell, None, True) == "PrimalDual"


def test_differences_take_no_rounding_error_for_a_slope_at_a_start_of_zero():
    problem = cc.Problem(
        lambda x, y: y.sum(),
        lambda x, y: jnp.cosh(y - x[0] * np.arange(3)).sum(),
        [(0, 2)],
        [(0, 4)] * 3,
    )
    method, x = method_for(problem, Options(False)), np.linspace(0.1, 1, 12, dtype="f4")[:, None]
    y, local = np.zeros((12, 3), "f4"), method.blank(problem, (12,))

    @jax.jit
    def solved(ulps):
        values, book = evaluate(problem, "lower", x, y, np.True_, fresh())
        values = values._replace(objectives=values.objectives * (1 + ulps * 2.0**-23))
        tasks = method.init(problem, x, y, values, local)
        return method.step(problem, np.zeros(2, np.uint32), tasks, tasks.busy, 30, book)[0]

    for found in map(solved, (-2.0, 0.0, 2.0)):
        assert not found.busy.any()
        np.testing.assert_allclose(found.y, x * np.arange(3), atol=3e-3)


@pytest.fixture(scope="module")
def roads():
    batch = Batch(ROADS.problem())
    x = np.random.default_rng(0).uniform(0, 0.3, (2, 10)) * ROADS.high
    return batch, batch.solve(x), batch.evaluations


def test_a_road_network_reaches_its_equilibrium_and_sooner_from_a_neighbour(roads):
    batch, cold, spent = roads
    warm = batch.solve(1.02 * cold.x, cold)
    assert batch.evaluations < spent / 2
    for tasks in (cold, warm):
        assert not tasks.busy.any() and not tasks.values.violation.any() and (tasks.y >= 0).all()
        gap, imbalance = np.max([ROADS.errors(*pair) for pair in zip(*tasks[:2], strict=True)], 0)
        assert gap < 1e-5 and imbalance < 1e-6


def test_the_implicit_derivative_of_a_road_network(roads):
    batch, tasks, _ = roads
    problem = batch.problem
    slopes = jax.vmap(jax.grad(lambda x, y: problem.upper(x, y, problem.params), (0, 1)))
    in_x, in_y = slopes(tasks.x, tasks.y)
    through, spent = jax.jit(batch.method.pulled_back)(
        problem, tasks, in_y, np.array([True, False])
    )
    x = tasks.x[0].astype(float)
    exact = np.ravel([ROADS.value(x + step) - ROADS.value(x - step) for step in np.eye(10)]) / 2
    assert np.abs(in_x[0] + through[0] - exact).max() < 0.02 * np.abs(exact - in_x[0]).max()
    assert spent[0] > 0 and spent[1] == 0 and not through[1].any()


def test_verify_tells_an_equilibrium_from_flows_that_are_only_feasible(roads):
    _, tasks, _ = roads
    answers = tasks._replace(
        x=tasks.x[[0, 0, 0]],
        y=np.array([tasks.y[0], ROADS.answer(0 * ROADS.high)["flow"].ravel(), 0.99 * tasks.y[0]]),
    )
    found = cc.verify(ROADS.problem(), answers)
    assert found.verdict.tolist() == ["passed", "failed", "failed"] and np.isinf(found.gap[2])
    assert found.gain[1, 0] > 0


def test_minres_solves_a_singular_indefinite_system():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(30, 30)))[0]
    matrix = turn * np.r_[rng.uniform(1, 5, 15), -rng.uniform(1, 5, 10), np.zeros(5)] @ turn.T
    right = matrix @ rng.normal(size=30)
    found = minres(lambda v: matrix @ v, jnp.asarray(right))[0]
    np.testing.assert_allclose(found, np.linalg.pinv(matrix) @ right, atol=0.02)


def _scaled_lp(x, y, p):
    return 1e4 + (p["cost"] @ x) @ y


def test_the_primal_dual_method_solves_linear_programs_in_any_units_or_finds_them_infeasible():
    rng = np.random.default_rng(0)
    column, row = 10.0 ** rng.uniform(-1, 1, 60), 10.0 ** rng.uniform(-3, 3, 25)
    matrix = rng.uniform(size=(25, 60)) * (rng.random((25, 60)) < 0.2) * column * row[:, None]
    p = {"cost": rng.normal(size=(60, 2)) * column[:, None], "sides": matrix @ (1 / column)}
    problem = cc.Problem(
        lambda x, y, p: x,
        _scaled_lp,
        [(0, 9)] * 2,
        np.column_stack([0 * column, 3 / column]),
        lower_constraints=lambda x, y, p: (matrix @ y - x[0] * p["sides"])[:20],
        lower_equalities=lambda x, y, p: (matrix @ y - x[0] * p["sides"])[20:],
        params=p,
    )
    x = np.array([[1, 0.5], [0.5, 2], [4, 1]])
    tasks = Batch(problem, PrimalDual(Degree.LINEAR, True)).solve(x)
    assert not tasks.busy.any() and (tasks.values.violation > 0).tolist() == [False, False, True]
    for one, y in zip(x[:2], tasks.y, strict=False):
        rows = matrix[:20], one[0] * p["sides"][:20], matrix[20:], one[0] * p["sides"][20:]
        best = linprog(p["cost"] @ one, *rows, problem.y_bounds)
        assert p["cost"] @ one @ y == pytest.approx(best.fun, rel=2e-5)


def test_the_primal_dual_method_agrees_with_the_host_on_a_quadratic_program():
    problem, x = crossover.follower(120, Degree.QUADRATIC), [[0.2, 0.9, 0.5, 0.4]]
    ours = Batch(problem, PrimalDual(Degree.QUADRATIC, True)).solve(x)
    assert not ours.busy.any()
    np.testing.assert_allclose(ours.y, Batch(problem, host=True).solve(x).y, atol=1e-3)


@pytest.mark.long
def test_a_small_lasso_on_the_device_has_true_zeros():
    model, x = Tuning(1, "lasso", features=8), np.array([[-2], [-0.7], [-0.2], [0.5]])
    tasks, exact = Batch(model.problem).solve(x), np.array(list(map(model.trained, x)))
    assert (
        tasks.local.proven.all() and np.array_equal(tasks.y == 0, exact == 0) and (exact == 0).any()
    )
    np.testing.assert_allclose(tasks.y, exact, atol=1e-5)


def test_a_lasso_with_more_features_than_a_hessian_should_have():
    model, x = Tuning(0, "lasso", features=800), [[0.2]]
    batch = Batch(model.problem, host=True)
    tasks, exact = batch.solve(x), model.trained(x[0])
    assert isinstance(batch.method.inner, PrimalDual) and not tasks.busy.any()
    np.testing.assert_allclose(tasks.y[0], exact, atol=1e-3)
    assert ((tasks.y[0] == 0) != (exact == 0)).sum() <= 2 and (exact == 0).sum() > 500


@pytest.mark.long
def test_a_smooth_loss_with_a_one_norm():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(60, 5))
    signs = np.sign(table[:, 0] - table[:, 1] + rng.normal(size=60))

    def lower(x, y):
        return jax.nn.softplus(-signs * (table @ y)).sum() + x[0] * jnp.linalg.norm(y, 1)

    y = Batch(cc.Problem(lambda x, y: x, lower, [(1, 9)], [(None, None)] * 5)).solve([[4.0]]).y[0]
    theirs = LogisticRegression(
        C=1 / 4, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-9
    )
    exact = theirs.fit(table, signs).coef_[0]
    np.testing.assert_allclose(y, exact, atol=1e-3)
    assert np.array_equal(y == 0, exact == 0) and (y == 0).any()


def test_a_kink_that_other_params_make_concave_gives_no_answer():
    problem = cc.Problem(
        lambda x, y, p: x,
        lambda x, y, p: p * jnp.abs(y - x).sum(),
        [(0, 1)],
        [(0, 1)] * 2,
        params=1.0,
    )
    assert Batch(problem).solve([[0.25]]).y.tolist() == [[0.25, 0.25]]
    turned = Batch(problem.with_params(-1.0)).solve([[0.25]])
    assert turned.busy.all() and not turned.local.proven.any()


@pytest.mark.long
def test_consumers_are_solved_apart_in_as_many_evaluations_as_a_few():
    x, spent = np.random.default_rng(0).uniform(0, 2, (2, 24)), []
    for count in (4, 40):
        model = Consumers(0, count)
        batch = Batch(model.problem)
        tasks = batch.solve(x)
        assert not tasks.busy.any() and not tasks.values.violation.any()
        np.testing.assert_allclose(tasks.y, [model.loads(one).ravel() for one in x], atol=1e-4)
        spent.append(batch.evaluations)
    assert spent[1] < 2 * spent[0]


@pytest.mark.long
def test_blocks_of_unequal_sizes_with_their_own_bounds_rows_and_integers():
    centre = np.arange(14.0) / 3

    def lower(x, y):
        return 1e3 + jnp.cosh(y - centre - x[0]).sum() + (y[0] - y[5]) ** 2

    problem = cc.Problem(
        lambda x, y: x,
        lower,
        [(0, 1)],
        [(0, 9)] * 13 + [(0, 2.5)],
        lower_constraints=lambda x, y: y[1] + y[2] - 1,
        y_integer=np.arange(14) == 7,
    )
    batch = Batch(problem)
    y, expected = batch.solve([[0.5]]).y[0], centre + 0.5
    expected[[1, 2, 7, 13]] = 1 / 3, 2 / 3, 3, 2.5
    assert type(batch.method).__name__ == "Blockwise"
    np.testing.assert_allclose(np.delete(y, [0, 5]), np.delete(expected, [0, 5]), atol=1e-3)
    assert np.sinh(y[0] - 0.5) == pytest.approx(2 * (y[5] - y[0]), abs=1e-3)


def test_each_part_takes_the_best_of_its_rivals():
    benchmark = rastrigin(0)
    problem, x = benchmark.problem, np.ones((1, 3), "f4")
    best = np.column_stack(
        [np.full(3, 0.5), problem.params["centre"] + problem.params["drift"]]
    ).ravel()
    wrong = np.arange(30) % 10 > 0
    # Each is in a wrong basin in two variables of three, and no two are right in the same one.
    pool = (best + wrong * (np.arange(30) % 3 != np.arange(3)[:, None]))[:, None].astype("f4")
    objectives = problem.lower(x[0], pool[0, 0], problem.params)[None]
    values = Values(objectives, np.zeros((1, 0)), np.zeros(1))
    y, found = jax.jit(recombined, static_argnums=6)(
        problem, x, pool[0], values, pool[1:], np.ones((2, 1), bool), False
    )
    np.testing.assert_allclose(y[0], best, atol=1e-6)
    np.testing.assert_allclose(found.objectives, 0.25, atol=1e-4)
    assert one_in_each(problem, np.zeros(2, np.uint32), (2,)).all()


def test_a_step_on_the_road_network_lowers_for_accelerators_and_has_no_square_array(monkeypatch):
    problem, solver = ROADS.problem(), cc.CCBMO()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # trace what an accelerator would

    def run(key):
        return solver.step(problem, solver.init(problem, key)).archive.y

    text = jax.export.export(jax.jit(run), platforms=("cuda", "tpu"))(
        jax.random.key(0)
    ).mlir_module()
    assert "f64>" not in text and "callback" not in text
    assert "<40x1824x" in text and not any(
        f"{a}x{b}x" in text for a in (576, 1824) for b in (576, 1824)
    )
