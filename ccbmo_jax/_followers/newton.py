"""The truncated Newton method in a trust region, for a smooth follower that has only bounds.

As in TRON (Lin and Moré, 1999), conjugate gradients give the step and a projected search its
length. A stationary point that may be a saddle is then searched for negative curvature, as by
Royer, O'Neill and Wright (2020). Only products with the Hessian are needed.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.degrees import Degree
from .._model.problem import Problem, is_vast
from .._search.evaluation import Values
from .._search.ledger import GRADIENT_COST, Ledger
from .._search.placement import per_wanted
from .._search.rows import at_point
from .._stages.calls import calls_model
from ..ops._box import Box, LeaderBox
from . import implicit, krylov
from .probing import probe
from .protocol import Iterations, Iterative, Options
from .sqp.method import VAST_SECONDS
from .sqp.models import resolution, row_rounding
from .tasks import Local, Task, new_tasks

_TOLERANCE, _MOST_PRODUCTS = 1e-2, 400  # of conjugate gradients
_LENGTHS = 0.25 ** np.arange(6, dtype=np.float32)  # of a step, which are all tried
_GROW = 3  # of the trust region, after a whole step
# Gains, in rounding errors, that end the search: in two steps in a row, and in one.
_SLIGHT, _SLIGHTER = 3, 0.05
_SHORT = 1e-3, 100  # a step that counts as slight: of each variable, and in epsilons of the largest
_EXTRA = GRADIENT_COST + len(_LENGTHS)  # evaluations of one iteration, beside its products


class _Region(NamedTuple):
    """The search of one follower, between two iterations."""

    radius: Array  # [] in typical sizes
    shrunk: Array  # [] the last step was not taken whole
    slight: Array  # [] it expected no gain beyond rounding
    stationary: Array  # []


class _Point(NamedTuple):
    y: Array  # [Dy]
    value: Array  # []
    noise: Array  # [] its rounding error
    region: _Region
    minimal: Array  # [] it is stationary, and no negative curvature leads away
    products: Array  # []


def _cost(problem: Problem, x: Array, y: Array) -> Array:
    return at_point(problem, problem.follower, x, y)[0]


def _unit(box: Box, y: Array, slope: Array) -> Array:
    """Typical sizes [Dy], and 0 for a variable that a bound holds (Bertsekas, 1982)."""
    return LeaderBox(*box).typical(y) * jnp.where(slope > 0, y > box.low, y < box.high)


def _step(wanted: Array, x: Array, old: _Point, box: Box, problem: Problem) -> _Point:
    cost, y, region = functools.partial(_cost, problem, x), old.y, old.region
    slope, product = jax.linearize(jax.grad(cost), y)
    noise, unit = row_rounding(old.value[None], jnp.abs(slope)[None], y)[0], _unit(box, y, slope)
    # A slight random slope leads to the edge of the region only along negative curvature.
    pull = jnp.where(region.stationary, (noise + 1e-18) * probe(0, y) / box.unit, slope)
    radius = jnp.where(region.stationary, 1, region.radius)
    system, limits = krylov.unconstrained(product, unit), (_TOLERANCE, _MOST_PRODUCTS)
    found = krylov.solve(system, wanted * pull, y[:0], *limits, radius=radius)

    trials = jnp.clip(y + _LENGTHS[:, None] * found.move, box.low, box.high)
    values = jax.vmap(cost)(trials)
    values = jnp.where(jnp.isfinite(values), values, jnp.inf)
    grain = _SHORT[0] * jnp.abs(y) + _SHORT[1] * jnp.finfo(y.dtype).eps * jnp.abs(y).max()
    short = (jnp.abs(found.move) <= grain + resolution(box, y)).all() & ~found.confined
    slight = ((found.gain <= _SLIGHT * noise) | short) & ~region.stationary & (values[0] < jnp.inf)
    # The model sees further than rounding lets the values show.
    best = jnp.where(slight, 0, jnp.argmin(values))
    taken = slight | (values[best] < old.value - _SLIGHT * noise * region.stationary)
    whole, length = taken & (best == 0), krylov.length(found.move / jnp.where(unit > 0, unit, 1))

    slight &= ~found.confined | region.shrunk
    settled = region.slight | (~found.confined & (found.gain <= _SLIGHTER * noise))
    part = jnp.asarray(_LENGTHS)[jnp.where(taken, best, -1)]
    radius = jnp.where(whole, jnp.maximum(radius, _GROW * length), part * length)
    sound = jnp.isfinite(slope).all()
    region = _Region(radius, ~whole | (slight & region.shrunk), slight, slight & settled & sound)
    y, value = jnp.where(taken, trials[best], y), jnp.where(taken, values[best], old.value)
    return _Point(y, value, noise, region, old.region.stationary & ~taken, found.products)


@calls_model(lambda problem, x, points, *_: points)
def _steps(problem: Problem, x: Array, points: _Point, live: Array, box: Box) -> _Point:
    return per_wanted(_step, live, points, x, points, cost=8 * len(box.low), shared=(box, problem))


def _adjoint(wanted: Array, x: Array, y: Array, slope: Array, box: Box, problem: Problem) -> tuple:
    conditions = jax.grad(functools.partial(_cost, problem), 1)
    own, product = jax.linearize(functools.partial(conditions, x), y)
    system = krylov.unconstrained(product, _unit(box, y, own))
    found = krylov.solve(system, -slope * wanted, y[:0], _TOLERANCE, _MOST_PRODUCTS)
    return implicit.pulled_back(conditions, x, y, found.move), GRADIENT_COST * (2 + found.products)


@calls_model(lambda problem, rows, wanted, box: (rows[0], wanted.astype(np.int32)))
def _adjoints(problem: Problem, rows: tuple[Array, ...], wanted: Array, box: Box) -> tuple:
    blank = jnp.zeros_like(rows[0]), jnp.zeros(len(wanted), np.int32)
    return per_wanted(_adjoint, wanted, blank, *rows, cost=8 * len(box.low), shared=(box, problem))


@dataclasses.dataclass(frozen=True)
class Newton(Iterative):
    """It learns nothing of how y follows x, so it holds nothing of the size of both."""

    is_global: bool = False  # the follower is shown to be convex
    degree = Degree.SMOOTH
    iterations = Iterations(1, 24, 400)

    @classmethod
    def accepting(cls, problem: Problem, options: Options) -> "Newton | None":
        """Blocks with several optima each are better searched apart."""
        known, plain = problem.structure, problem.follower.row_count == 1
        whole = known.convex or known.blocks is None
        fits = plain and whole and is_vast(problem) and options.derivatives is not False
        return cls(known.convex) if fits else None

    def cost(self, problem: Problem, iterations: int) -> int:
        return iterations * (_EXTRA + GRADIENT_COST * _MOST_PRODUCTS)

    def seconds(self, problem: Problem) -> float:
        return VAST_SECONDS

    def init(self, problem: Problem, x: Array, y: Array, values: Values, local: Local) -> Task:
        no = jnp.zeros(len(y), bool)
        return new_tasks(x, y, values, local, _Region(jnp.ones(len(y), y.dtype), no, no, no))

    def _iteration(
        self, problem: Problem, key: Array, tasks: Task, live: Array, ledger: Ledger
    ) -> tuple[Task, Ledger]:
        values, local = tasks.values, tasks.local
        old = _Point(tasks.y, values.objectives[:, 0], local.noise, tasks.work, ~live, tasks.age)
        new = _steps(problem, tasks.x, old, live, problem.y_box)
        ended = live & (new.region.stationary if self.is_global else new.minimal)
        tasks = tasks._replace(
            y=new.y,
            values=values._replace(objectives=new.value[:, None]),
            local=local._replace(noise=new.noise),
            busy=tasks.busy & ~ended,
            age=tasks.age + live,
            work=new.region,
        )
        gradients = GRADIENT_COST * (1 + new.products) * live
        return tasks, ledger.charge(lower=len(_LENGTHS) * live, gradient=gradients)

    def pulled_back(
        self, problem: Problem, tasks: Task, slope: Array, wanted: Array
    ) -> tuple[Array, Array]:
        return _adjoints(problem, (tasks.x, tasks.y, slope), wanted, problem.y_box)
