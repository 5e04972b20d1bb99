"""The manual's nested NSGA-II, through everything that the driver gives a solver."""

import dataclasses
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, SMALL, assert_same, score

import ccbmo_jax as cc

TP1 = cc.problems.benchmark("TP1")
*_, SOURCE = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.S)


@pytest.fixture(scope="module")
def page():
    names = {"__name__": __name__}
    exec(SOURCE, names)
    return names


def test_the_manuals_solver_is_short_and_solves_tp1(page):
    result, found = page["result"], score(TP1, page["result"])
    assert len(SOURCE.splitlines()) < 60 and found["igd"] < 0.05 and found["follower_gap"] < 0.2
    assert 290_000 < result.evaluations.total == result.history["evaluations"][-1] <= 300_000
    np.testing.assert_allclose(jax.vmap(TP1.problem.upper)(result.x, result.y), result.upper)
    assert set(result.optimality) == {"unchecked"} and result.status == "budget"
    assert result.settings == {"solver": "Nested", **dataclasses.asdict(page["Nested"]())}
    assert all(isinstance(one, cc.Solver) for one in (page["Nested"](), cc.CCBMO(), SMALL))


def test_it_gets_checkpoints_and_batches(page, tmp_path):
    solver, options = page["Nested"](), {"checkpoint": tmp_path / "run.npz", "resume": True}
    cc.solve(TP1.problem, solver, max_evaluations=50_000, **options)
    assert_same(cc.solve(TP1.problem, solver, max_evaluations=300_000, **options), page["result"])
    with pytest.raises(ValueError, match="solver was Nested and is CCBMO"):
        cc.solve(TP1.problem, SMALL, **options)
    many = cc.solve_many(TP1.problem, solver, seeds=[1, 0], max_evaluations=300_000)
    assert many[1].evaluations == page["result"].evaluations != many[0].evaluations


@dataclasses.dataclass(frozen=True)
class Greedy:
    """Asks for more than it says, and counts its generations in a state of any `shape`."""

    archive_size = 10
    _shape: tuple = dataclasses.field(default=(), repr=False)

    def least_cost(self, problem):
        return 1

    def start(self, problem, state):
        return state._replace(own=jnp.zeros(self._shape, int))

    def advance(self, problem, key, state, ledger):
        x, y = problem.x_box.sample(key, (70,)), problem.y_box.sample(key, (70,))
        lower, ledger = cc.parts.evaluate(problem, "lower", x, y, ledger)
        upper, ledger = cc.parts.evaluate(problem, "upper", x, y, ledger)
        return cc.parts.update_archive(state, x, y, upper, lower)._replace(
            own=state.own + 1
        ), ledger

    def converged(self, problem, state):
        return state.own.max() == 5


def test_the_budget_holds_whatever_a_solver_asks():
    result = cc.solve(TP1.problem, Greedy(), max_evaluations=250)
    assert (result.evaluations.upper, result.evaluations.lower) == (110, 140)
    np.testing.assert_allclose(jax.vmap(TP1.problem.upper)(result.x, result.y), result.upper)


def test_a_change_of_private_state_needs_no_migration(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "resume": True}
    before = cc.solve(TP1.problem, Greedy(), callback=lambda r: r.generations == 3, **options)
    after = cc.solve(TP1.problem, Greedy((2,)), **options)
    assert (after.generations, after.status) == (3 + 5, "converged")
    np.testing.assert_array_equal(after.history["best"][:3], before.history["best"])
    assert (after.upper.min(0) <= before.upper.min(0)).all()


def test_what_is_no_solver_is_told_why():
    class Forgetful(Greedy):
        def advance(self, problem, key, state, ledger):
            return state

    class Unhashable(Greedy):
        __hash__ = None

    for solver, message in [
        (object(), "lacks archive_size, least_cost"),
        (Greedy, "a class"),
        (Unhashable(), "frozen dataclass"),
        (Forgetful(), "the state and the ledger"),
    ]:
        with pytest.raises(TypeError, match=message):
            cc.solve(TP1.problem, solver)


def test_the_published_solver_is_still_a_ccbmo():
    assert isinstance(SMALL, cc.CCBMO) and cc.CCBMO(**SMALL.sizes(TP1.problem)) != SMALL
    assert jax.jit(lambda solver: solver.upper_size)(SMALL) == 8
