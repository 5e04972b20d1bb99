"""Followers that are Nash games."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, SMALL, assert_same, finish, start

import ccbmo_jax as cc
from ccbmo_jax._followers.nash.method import Nash
from experiments.batches import Batch
from experiments.uncooperative.cases import CASES, shared_cap
from experiments.uncooperative.games import Game

DUOPOLY, CAP = CASES["taxed duopoly"], CASES["shared cap"]
TWO = {"players": [["y1"], ["y2"]]}


def outputs(tax):
    """The duopoly's equilibrium [n, 2] for `tax` [n, 1]."""
    return np.where(tax <= 3, ([12, 3] - tax) / 3, [1, 0] * (9 - tax) / 2)


def pair(x, y):
    return SimpleNamespace(x=np.array(x, float), y=np.array(y, float))


@pytest.fixture(scope="module")
def duopoly():
    return cc.solve(DUOPOLY.problem())


@pytest.mark.parametrize("method", [None, Nash()], ids=["derivatives", "differences"])
def test_a_firm_leaves_the_market(method):
    tax = np.array([[0.0], [1], [3], [5], [9]])
    found = Batch(DUOPOLY.problem(), method).solve(tax)
    assert not found.busy.any() and (found.y[3:, 1] == 0).all()
    np.testing.assert_allclose(found.y, outputs(tax), atol=1e-5 if method is None else 1e-3)


@pytest.mark.parametrize("seed", [0, 4, 10, 5])
def test_generated_games_have_scipys_equilibria(seed):
    game, x = Game(seed), np.random.default_rng(seed).uniform(0, 4, (16, 2))
    found, size = Batch(game.problem).solve(x), len(game.problem.y_names)
    assert not found.busy.any() and not found.values.violation.any()
    np.testing.assert_allclose(found.y, [game.equilibrium(one)[:size] for one in x], atol=1e-4)
    assert max(map(game.regret, x, found.y.astype(float))) < 1e-5
    assert game.regret(x[0], found.y[0] + 0.3) > 1e-3


def test_a_game_on_which_best_replies_diverge_and_one_without_room():
    def costs(x, y):
        return [y[0] ** 2 / 2 + y[0] * (2 * y[1] - x[0]), y[1] ** 2 / 2 - 2 * y[0] * y[1]]

    limits = {"lower_constraints": lambda x, y: x[0] - 10 - y[0]}
    game = cc.Problem(lambda x, y: y[0], costs, [(0, 99)], [(-9, 9)] * 2, **limits, **TWO)
    found = Batch(game).solve([[5.0], [50]])
    np.testing.assert_allclose(found.y[0], [1, 2], atol=1e-5)
    assert not found.busy.any() and found.values.violation == pytest.approx([0, 31])


def test_a_start_without_values_is_left():
    """With a price of 1 / Q, the outputs add up to 1 / (c1 + c2)."""
    game = cc.Problem(
        lambda x, y: y[0],
        lambda x, y: y * (jnp.array([1, x[0]]) - 1 / y.sum()),
        [(1, 3)],
        [(0, 5)] * 2,
        **TWO,
    )
    cost = np.linspace(1, 3, 9)[:, None]
    found = Batch(game).solve(cost)
    np.testing.assert_allclose(found.y, np.c_[cost, cost**0] / (1 + cost) ** 2, atol=1e-5)


@pytest.mark.long
def test_the_taxed_duopoly(duopoly):
    assert cc.metrics.igd(duopoly.upper, DUOPOLY.front) < 0.02
    np.testing.assert_allclose(duopoly.y, outputs(duopoly.x), atol=1e-4)
    assert set(duopoly.optimality) == {"proven"} and "equilibrium" in duopoly.message


@pytest.mark.long
def test_verify_finds_each_players_regret(duopoly):
    """Alone against the other's output q, a firm with the margin m gains ((m - q) / 2 - y)^2."""
    problem, cartel = DUOPOLY.problem(), pair([[0]], [[4.5, 0]])
    assert cc.verify(problem, pair(duopoly.x[::80], duopoly.y[::80]), effort=0.1).ok
    found = cc.verify(problem, cartel, effort=0.1)
    assert found.verdict[0] == "failed" and found.gain[0] == pytest.approx([0, 0.5625], abs=1e-6)
    np.testing.assert_allclose(found.better_y, [[4.5, 0.75]], atol=1e-4)
    np.testing.assert_allclose(found.better_upper, [[0, 5.25]], atol=1e-4)


def test_verify_accepts_any_generalised_equilibrium_but_no_broken_cap():
    answers = pair([[1]] * 4, [[0.75, 0.25], [1, 0], [0.2, 0.8], [0.8, 0.4]])
    found = cc.verify(CAP.problem(), answers, effort=0.1)
    assert found.passed.tolist() == [True, True, False, False] and np.isinf(found.gap[3])


def test_the_response_has_derivatives_and_the_shared_price():
    def answer(cap):
        found = cc.follower_solution(CAP.problem(), cap[None])
        return jnp.append(found.y, found.constraint_multipliers)

    cap = jnp.array([0.6, 1.2])
    values, slopes = jax.vmap(lambda cap: jax.jvp(answer, (cap,), (jnp.ones(()),)))(cap)
    np.testing.assert_allclose(
        values, np.outer(cap, [0.5, 0.5, -1]) + np.array([0.25, -0.25, 1.5]), atol=1e-5
    )
    np.testing.assert_allclose(slopes, [[0.5, 0.5, -1]] * 2, atol=1e-5)
    total = jax.vmap(jax.grad(lambda tax: cc.follower_response(DUOPOLY.problem(), tax).sum()))
    np.testing.assert_allclose(total(jnp.array([[1.0], [5]])), [[-2 / 3], [-0.5]], atol=1e-5)
    with pytest.raises(ValueError, match="leave out weights"):
        cc.follower_response(CAP.problem(), [1.0], 0.5)


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"players": [["y1", "y2"], ["y2", "y3"]]}, ValueError, r"\['y2'\] more than once"),
        ({"players": [["y1"], ["y3"]]}, ValueError, r"leaves out \['y2'\]"),
        ({"players": [["y1"], ["y2"], ["y3"]]}, ValueError, "lists 3, but lower has 2"),
        ({"players": [["y1", "y2", "y3"], []]}, ValueError, r"players\[1\] is empty"),
        ({"players": [["y1"], ["y2", "z"]]}, ValueError, "'z', which is no variable"),
        ({"players": [[0], [1, 3]]}, ValueError, "3, which is no variable"),
        ({"players": 2}, TypeError, "give a list"),
        ({"players": [[0], [1, 2]], "y_integer": ["y1"]}, ValueError, "may have no equilibrium"),
        ({"attitude": "robust"}, ValueError, 'use "optimistic" or "pessimistic"'),
    ],
)
def test_bad_players(options, error, words):
    with pytest.raises(error, match=words):
        cc.Problem(lambda x, y: y[0], lambda x, y: y[:2] ** 2, [(0, 1)], [(0, 1)] * 3, **options)


def test_players_may_own_named_arrays():
    y = {"a": (np.zeros(2), 1), "b": (0, 1)}
    costs = lambda x, y: [y["b"], y["a"].sum()]  # noqa: E731
    game = cc.Problem(lambda x, y: x, costs, [(0, 1)], y, players=["b", ["a"]])
    assert game.players == [["b"], ["a[0]", "a[1]"]]


@pytest.mark.parametrize("solver", [SMALL, cc.MOBEADPL()])
def test_the_papers_solvers_refuse(solver):
    with pytest.raises(ValueError, match=r"cannot serve players\. Use cc\.CCBMO"):
        cc.solve(CAP.problem(), solver)
    with pytest.raises(ValueError, match="cannot serve attitude"):
        cc.solve(CASES["worst inside"].problem(), solver)


@pytest.mark.long
def test_the_leader_is_paid_the_shared_price():
    """It sells the cap x at the price 3/2 - x."""
    game = shared_cap(lambda x, y, multipliers: -x[0] * multipliers.constraints, multipliers=True)
    result = cc.solve(game)
    assert result.upper[0, 0] == pytest.approx(-9 / 16, abs=1e-5) and result.y.shape == (1, 2)
    assert result.multipliers.constraints[0] == pytest.approx(1.5 - result.x[0, 0], abs=1e-5)
    assert result.optimality[0] == "proven" and cc.verify(game, result, effort=0.1).ok
    wrong = pair(result.x, result.y)
    wrong.multipliers = result.multipliers._replace(constraints=np.array([0.2]))
    assert "multipliers" in str(cc.verify(game, wrong, effort=0.1))


def test_a_game_can_be_solved_at_one_x_again_and_again():
    """Restarts do so, and a run waits for them."""
    batch, x, found = Batch(CAP.problem()), np.ones((4, 1)), None
    for _ in range(8):
        found = batch.solve(x, found)
        assert not found.busy.any()
    np.testing.assert_allclose(found.y, [[0.75, 0.25]] * 4, atol=1e-5)


@pytest.mark.long
def test_a_simulated_game_resumes(tmp_path):
    box = cc.blackbox(lambda x, y: [(y[0] - 1) ** 2, (y[1] - 0.5) ** 2, y.sum() - x[0]], 3)
    bounds = [(0.5, 1.5)], [(-1, 2)] * 2
    game = cc.Problem(CAP.problem().upper, box[:2], *bounds, lower_constraints=box[2], **TWO)
    options = {"max_evaluations": 20_000, "checkpoint": tmp_path / "run.npz", "resume": True}
    cc.solve(game, **options, callback=lambda so_far: so_far.generations == 2)
    result = cc.solve(game, **options)
    assert_same(result, cc.solve_many(game, max_evaluations=20_000)[0])
    assert result.upper[0, 0] == pytest.approx(11 / 16, abs=1e-3)
    assert result.evaluations.total <= 20_000 and cc.verify(game, result).ok
    cartel = cc.Problem(game.upper, box[:2], *bounds, lower_constraints=box[2])
    with pytest.raises(ValueError, match="players was"):
        cc.solve(cartel, **options)


@pytest.mark.long
@pytest.mark.parametrize("attitude, value", [("optimistic", -1), ("pessimistic", 1)])
def test_the_attitude_picks_among_equilibria(attitude, value):
    """Both players want to agree, at either end. Agreeing on 0 is an equilibrium too."""
    game = cc.Problem(
        lambda x, y: (x[0] - 0.3) ** 2 + y[0],
        lambda x, y: y**2 / 2 - 2 * y[0] * y[1],
        [(0, 1)],
        [(-1, 1)] * 2,
        attitude=attitude,
        **TWO,
    )
    result = cc.solve(game)
    assert result.upper[0, 0] == pytest.approx(value, abs=1e-4)
    assert (result.optimality[0] == "proven") == (attitude == "optimistic")


@pytest.mark.long
def test_a_players_local_optimum_is_no_equilibrium():
    """The first player's cost has two wells, and the leader would like it in the higher one."""

    def costs(x, y):
        return [(y[0] ** 2 - 1) ** 2 + 0.3 * y[0] + 0.1 * y[0] * y[1], (y[1] - x[0]) ** 2]

    game = cc.Problem(lambda x, y: x[0] ** 2 - y[0], costs, [(-1, 1)], [(-2, 2)] * 2, **TWO)
    result = cc.solve(game)
    assert result.y[0, 0] < -1 and result.optimality[0] == "local"
    assert cc.verify(game, result).ok


@pytest.mark.long
def test_the_command_line_solves_a_game_from_stored_code(tmp_path):
    for out in ("first", "again"):
        model = ROOT / "examples" / "emissions_tax.py"
        finish(start("-m", "ccbmo_jax", "solve", model, "--out", tmp_path / out))
    finish(start("-m", "ccbmo_jax", "plot", tmp_path / out, "--problem", model))
    result, margins = cc.load(tmp_path / out), 120 - np.array([18.0, 24, 41, 38, 62])
    assert_same(result, cc.load(tmp_path / "first"))
    # A firm that produces has a marginal profit of 0.
    marginal = margins - result.x * [1.15, 0.9, 0.7, 0.4, 0.05]
    marginal -= 0.05 * (result.y.sum(1, keepdims=True) + result.y)
    assert np.abs(np.where(result.y > 0, marginal, marginal.clip(0))).max() < 1e-3
