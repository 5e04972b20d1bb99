"""The cases of the ablations. Each takes a name and a seed, and gives a score and a follower gap.

A score is an IGD, or a value if the leader has one objective. Where the search stops by itself, it
is the evaluations, counted ten times if the answer is wrong. Lower is better.
"""

import functools
import runpy

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

from .. import gallery, leaders, plan
from ..families import FAMILIES, judge
from ..hard_problems import HARD, rotation
from ..large import many_leaders
from ..local_optima.designs import design
from ..local_optima.study import outcome
from ..real_size.learning import Tuning
from ..real_size.roads import Network
from ..uncooperative.worst_cases import quarter_circle
from .switches import Switched

FIRST_SEED, _PENALTY = 7000, 10
_ROADS_BUDGET, _NETWORK_BUDGET, _LASSO_BUDGET, _TARIFF_BUDGET = 60_000, 1_000_000, 30_000, 300_000
_TARIFF_CORNER = 0, 3  # of its hypervolume: no profit, at the highest peak
_SMALL_BUDGET, _CONCAVE_BUDGET, _RAVINE_SIZE = 20_000, 1_000_000, 6
_DECEPTIVE = 4001, 4002, 4018  # road designs on which a solver without races once stopped short
_SOLVER = Switched(exact=False)
_quarter_circle = functools.cache(quarter_circle)
_BENCHMARKS = plan.CASES | {
    "DS2 k=10, a tenth": plan.named("DS2", 100_000, k=10),
    "DS1 tau=-1, a tenth": plan.named("DS1", plan.SMALL_CASES["DS1, a tenth"].budget, tau=-1),
    "rugged, a tenth": plan.Case(HARD["rugged"], 30_000),
    "indifferent, a tenth": plan.Case(HARD["indifferent"], 30_000),
    "indifferent, 150 seeds": plan.CASES["indifferent"],
    "TP1, a tenth, 150 seeds": plan.CASES["TP1, a tenth"],
    "50 leader variables": plan.Case(functools.cache(lambda: many_leaders(50)), 100_000),
}


def benchmark(name, seed):
    case = _BENCHMARKS[name]._replace(staged=True)
    known = case.benchmark()
    runner = plan.as_one_simulator if name in plan.SIMULATOR_CASES else plan.within_budget
    result = runner(_SOLVER)(case, known.problem, seed, None)
    score = known.score(result.x, result.y, result.upper)
    return score["igd"], score["follower_gap"]


def leader(name, seed):
    front, gap = leaders.our_front(name, seed, _SOLVER)
    return cc.metrics.igd(front, leaders.true_front(name)) if len(front) else np.inf, gap


def _within(problem, seed, budget):
    return cc.solve(problem, _SOLVER, seed=seed, max_evaluations=budget, staged=True)


def _cost(result, right):
    return result.evaluations.total * (1 if right else _PENALTY)


def family(name, seed):
    instance = FAMILIES[name](seed)
    result = _within(instance.problem, seed, None)
    found = judge(instance, result)
    return _cost(result, found["leader_right"] and found["follower_right"]), found["loss"]


def _instance(name):
    return FIRST_SEED + int(name.split()[-1])


def roads(name, seed):
    known = design(_instance(name))
    error = outcome(_within(known.problem(), seed, _ROADS_BUDGET), known.best)["error"]
    return max(error, 0), np.nan


def _to_the_end(known, seed):
    result = _within(known.problem(), seed, None)
    return _cost(result, outcome(result, known.best)["right"]), np.nan


def roads_to_the_end(name, seed):
    return _to_the_end(design(seed), seed)


def deceptive_roads(name, seed):
    return _to_the_end(design(_DECEPTIVE[seed % len(_DECEPTIVE)]), seed)


def network(name, seed):
    known = Network(_instance(name))
    result = _within(known.problem(), seed, _NETWORK_BUDGET)
    return min((known.value(x.astype(float))[0] for x in result.x), default=np.inf), np.nan


def lasso(name, seed):
    problem = Tuning(_instance(name), "lasso").weighted()
    return _within(problem, seed, _LASSO_BUDGET).upper.min(initial=np.inf), np.nan


@functools.cache
def _ravine():
    """A kinked ravine across the axes, whose least value is 0, with a follower's own solver."""
    slopes = np.logspace(0, 1, _RAVINE_SIZE)[:, None] * rotation(_RAVINE_SIZE)
    return cc.Problem(
        lambda x, y: jnp.abs(slopes @ (y - 0.3)).sum(),
        lambda x, y: jnp.abs(y - x).sum(),
        *[[(-2, 2)] * _RAVINE_SIZE] * 2,
        lower_solver=lambda x, y: x,
    )


def ravine(name, seed):
    return _within(_ravine(), seed, _SMALL_BUDGET).upper.min(initial=np.inf), np.nan


@functools.cache
def _whole_steps():
    """An integer leader whose follower ignores two rotated directions. The least value is 0."""
    turn = rotation(4)

    def upper(x, y):
        return ((x - 3) ** 2).sum() / 10 + (((turn @ y)[2:] - jnp.sin(x)) ** 2).sum()

    def lower(x, y):
        return jnp.cosh((turn @ y)[:2] - x / 5).sum()

    return cc.Problem(upper, lower, [(0, 9)] * 2, [(-4, 4)] * 4, x_integer=True)


def whole_steps(name, seed):
    return _within(_whole_steps(), seed, _SMALL_BUDGET).upper.min(initial=np.inf), np.nan


def concave(name, seed):
    """How much worse than the best x its answer is, in the true worst case."""
    x = _within(_quarter_circle(), seed, _CONCAVE_BUDGET).x.astype(float)
    return (2 * (x - 0.55) ** 2).min(initial=np.inf), np.nan


@functools.cache
def _tariff_problem():
    return runpy.run_path(str(gallery.EXAMPLES / "electricity_tariff.py"))["problem"]


def tariff(name, seed):
    """The negated hypervolume."""
    profit, peak = _within(_tariff_problem(), seed, _TARIFF_BUDGET).upper.T
    return -cc.metrics.hypervolume(np.column_stack([-profit, peak]), _TARIFF_CORNER), np.nan
