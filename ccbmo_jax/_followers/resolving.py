"""Solving followers afresh, by a method that the solver does not use: DE on one scalar a point."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem, float_type
from .._model.structure import Degree
from .._search.evaluation import FAILED, Values, evaluate, excess
from .._search.ledger import BASE, Ledger
from .._search.pairs import choose
from ..ops import _random as random
from ..ops._pairwise import iota, take
from ..ops._variation import de_trial, distinct_three, one_hot
from . import finish
from .iterate import begin, blank_local
from .models import row_rounding

ROWS = 100  # points in one compiled batch
_MEMBERS = 32
_NUDGE = 1e-3  # of a variable's value: the move that shows the size of a constraint's terms
_REACH = 0.05  # in reaches: the move that shows an objective's local size


def _ledger() -> Ledger:
    return Ledger(jnp.zeros(4, np.int32), jnp.int32(BASE))


def _changes(
    problem: Problem, x: Array, y: Array, here: Values, lengths: Array, ledger: Ledger
) -> tuple[Array, Ledger]:
    """By how much [B, 2, Dy, K] the rows change as one variable moves by its `lengths` [B, Dy]."""
    moves = lengths[:, None, None] * jnp.array([1, -1])[:, None, None] * jnp.eye(y.shape[1])
    near, live = problem._y_box.snap(y[:, None, None] + moves), here.violation < FAILED
    found, ledger = evaluate(problem, "lower", x[:, None, None], near, live[:, None, None], ledger)
    change = jnp.abs(found.rows - here.rows[:, None, None])
    return jnp.where(found.violation[..., None] < FAILED, change, 0), ledger


@jax.jit
def _survey(problem: Problem, x: Array, y: Array, live: Array) -> tuple[Values, Array, Array]:
    """The values at `y` [B, Dy], and by how much [B, M] a short move changes each objective.

    A constraint counts as met if it is broken by no more than the rounding of its terms.
    """
    box, count = problem._y_box, len(problem.lower_names)
    here, ledger = evaluate(problem, "lower", x, y, live, _ledger())
    short, nudge = (jnp.maximum(h, box.step) for h in (_REACH * box.reach(y), _NUDGE * jnp.abs(y)))
    change, ledger = _changes(problem, x, y, here, short, ledger)
    nudged, ledger = _changes(problem, x, y, here, nudge, ledger)
    slope = nudged.max(1) / jnp.where(nudge > 0, nudge, 1)[..., None]
    rounding = 2 * row_rounding(here.rows, slope.swapaxes(1, 2), y)[:, count:]
    broken = excess(problem, problem._follower, here.constraints, rounding).any(1)
    violation = jnp.where(broken | (here.violation >= FAILED), here.violation, 0)
    return here._replace(violation=violation), change[..., :count].mean((1, 2)), ledger.spent


@jax.jit
def _polish(problem: Problem, x: Array, y: Array, live: Array) -> tuple[Array, Array]:
    """A head start [B, Dy] for DE, which is slow in narrow valleys and along constraints."""
    values, ledger = evaluate(problem, "lower", x, y, live, _ledger())
    points = begin(problem, x, y, values, blank_local(problem, Degree.ROUGH, live.shape))
    points, ledger = finish.finish(
        problem, Degree.ROUGH, jnp.zeros(2, np.uint32), points, live, 30, ledger
    )
    return points.y, ledger.spent


@jax.jit
def _minimise(
    problem: Problem,
    key: Array,
    x: Array,
    seeds: Array,
    live: Array,
    goal: tuple[Array, Array, Array, Array],
    generations: Array,
) -> tuple[Values, Array]:
    """Minimise `a max(d) + b . d`, where d = (f - target) / scale, from `seeds` [B, 2, Dy]."""
    box, (target, scale, a, b) = problem._y_box, goal
    shape, row = (len(x), _MEMBERS), iota(len(x))[:, None]

    def score(values: Values) -> Array:
        d = (values.objectives - target[:, None]) / scale[:, None]
        return a * d.max(-1) + (b * d).sum(-1)

    def best_of(values: Values) -> Array:
        least = values.violation == values.violation.min(1, keepdims=True)
        return jnp.argmin(jnp.where(least, score(values), jnp.inf), 1, keepdims=True)

    def evolve(generation: Array, carry: tuple) -> tuple:
        y, values, ledger = carry
        keys = random.split(random.fold(key, generation + 1), 6)
        u = random.uniform(keys[0], (3, *shape, 1))
        donors = take(y, (row, distinct_three(keys[1], shape, _MEMBERS)))
        # A third of the members search around the best one; the others stay spread out.
        greedy = (iota(_MEMBERS) % 3 == 0)[:, None]
        best = take(y, (row, best_of(values)))
        donors = donors.at[0].set(jnp.where(greedy, best, donors[0]))
        trial = de_trial(keys[2], y, donors, 0.3 + 0.6 * u[0], jnp.where(u[1] < 0.3, 0.1, 1))
        length = random.log_uniform(keys[3], (*shape, 1), 1e-4, 1) * box.width
        nudge = jnp.maximum(length, box.step) * jnp.sign(u[0] - 0.5)
        nudged = best + nudge * one_hot(keys[4], shape, y.shape[-1])
        trial = box.snap(jnp.where(greedy & (u[2] < 0.4), nudged, trial))
        found, ledger = evaluate(problem, "lower", x[:, None], trial, live[:, None], ledger)
        tied = (found.violation == values.violation) & (score(found) <= score(values))
        return *choose(
            tied | (found.violation < values.violation), (trial, found), (y, values)
        ), ledger

    y = box.sample(random.fold(key, 0), shape).at[:, jnp.array([0, 3])].set(seeds)
    values, ledger = evaluate(problem, "lower", x[:, None], y, live[:, None], _ledger())
    _, values, ledger = lax.fori_loop(0, generations, evolve, (y, values, ledger))
    return take(values, (row[:, 0], best_of(values)[:, 0])), ledger.spent


@dataclasses.dataclass
class Resolver:
    """Searches on the followers of up to `ROWS` pairs `x` [n, Dx], `y` [n, Dy]."""

    problem: Problem
    x: np.ndarray
    y: np.ndarray
    seed: int
    effort: float
    evaluations: int = 0

    def _call(self, function: Any, *arguments: Any) -> list:
        boxes = self.problem._blackboxes
        *answer, spent = jax.device_get(function(*jax.device_put((self.problem, *arguments))))
        errors = [error for box in boxes for error in box.errors]
        for box in boxes:
            box.errors.clear()
        if errors:
            raise errors[0]
        self.evaluations += int(spent[1])
        return answer

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        padding = [(0, ROWS - len(rows))] + [(0, 0)] * (rows.ndim - 1)
        return np.pad(rows, padding, mode="edge").astype(float_type())

    def __post_init__(self) -> None:
        count = len(self.x)
        self._points = self._padded(self.x), self._padded(self.y), np.arange(ROWS) < count
        here, reach = self._call(_survey, *self._points)
        self._seeds = np.stack([self._points[1], *self._call(_polish, *self._points)], 1)
        self.objectives, self.feasible = here.objectives[:count], here.violation[:count] == 0
        self.reach = np.maximum(reach[:count], 1e-4 * np.abs(self.objectives) + 1e-30)

    def minimise(
        self, target: np.ndarray, scale: np.ndarray, only: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The objectives [n, M] that beat `target` most evenly, or that minimise objective `only`.

        Also returns where [n] the search ended feasible.
        """
        slight = np.full(target.shape[1], 1e-4, float_type())
        if only is not None:
            slight[only] = 1
        goal = self._padded(target), self._padded(scale), float_type().type(only is None), slight
        generations = self.effort * (200 + 10 * self.y.shape[1]) / (1 if only is None else 3)
        key, (x, _, live) = np.array([self.seed, 1], np.uint32), self._points
        (found,) = self._call(_minimise, key, x, self._seeds, live, goal, np.int32(generations))
        return found.objectives[: len(target)], found.violation[: len(target)] == 0

    def ends(self) -> np.ndarray:
        """The objectives [n, M, M] at which each one in turn is least."""
        count = self.objectives.shape[1]
        if count == 1:
            return self.objectives[:, None]
        return np.stack([self.minimise(self.objectives, self.reach, j)[0] for j in range(count)], 1)


def follower_front(problem: Problem, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Points [n, M] of the follower's front for one `x` [Dx], in the user's signs."""
    resolver = Resolver(problem, np.tile(x, (ROWS, 1)), np.tile(y, (ROWS, 1)), seed=0, effort=1)
    ends = resolver.ends()[0]
    shares = np.random.default_rng(0).dirichlet(np.ones(len(ends)), ROWS)
    if len(ends) == 2:
        shares = np.linspace([0, 1], [1, 0], ROWS)
    scale = np.maximum(np.ptp(ends, axis=0), 1e-3 * resolver.reach)
    objectives, feasible = resolver.minimise(shares @ ends, scale)
    return objectives[feasible] * problem._follower.signs
