"""Explorers: leaders that each search on their own, and are replaced when they stop gaining.

The archive follows the best basin found. Explorers are a multistart beside it, which leaves
plateaus and looks elsewhere for as long as the run lasts.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.problem import Problem
from ..._search.pairs import Pairs, choose
from ...ops import _random as random
from ...ops._crowding import extent
from ...ops._pairwise import iota, take
from ...ops._variation import distinct_three
from .goals import BEYOND, Goal

_PATIENCE = 2  # generations without progress, after which an explorer is replaced
_RELAXED = 4  # one explorer in this many ignores the leader's constraints
_PROGRESS = 0.1  # the share of its distance from the archive that counts as progress
_BEYOND = 0.4  # share of the explorers that head beyond an end of the front
_ELITE = 0.4  # share of the targets and of the base donors that come from the archive


class Explorers(NamedTuple):
    """One for each leader of a generation."""

    pairs: Pairs  # [Nu]
    weights: Array  # [Nu, Mu] the place on the front that each heads for
    idle: Array  # [Nu] generations without progress

    @property
    def spent(self) -> Array:
        """Which ones [Nu] give way to their next child, however good it is."""
        return (self.idle >= _PATIENCE) | ~self.pairs.present


def blank_explorers(pairs: Pairs) -> Explorers:
    """None yet, in the padding `pairs` [Nu]."""
    return Explorers(pairs, jnp.zeros_like(pairs.upper), jnp.zeros(len(pairs.x), np.int32))


def parents(key: Array, explorers: Explorers, archive: Pairs) -> tuple[Array, Array]:
    """Targets [Nu, Dx] and donors [3, Nu, Dx] for the children, partly from the archive."""
    keys, count = random.split(key, 3), len(explorers.idle)
    held = archive.present.sum(dtype=np.int32)
    elite = take(archive.x, random.integers(keys[1], (3, count), held))
    own = choose(explorers.pairs.present, explorers.pairs.x, elite[2])
    donors = take(own, distinct_three(keys[0], (count,), count))
    chosen = (random.uniform(keys[2], (2, len(own), 1)) < _ELITE) & (held > 0)
    return jnp.where(chosen[0], elite[0], own), donors.at[0].set(
        jnp.where(chosen[1], elite[1], donors[0])
    )


def redirect(key: Array, explorers: Explorers) -> Explorers:
    """Give the spent ones a new place on the front for their successors."""
    weights = -jnp.log(random.uniform(key, explorers.weights.shape))
    weights /= weights.sum(1, keepdims=True)
    beyond = random.uniform(random.fold(key, 0), (len(weights), 1)) < _BEYOND
    weights = jnp.where(beyond, BEYOND * (weights > weights.min(1, keepdims=True)), weights)
    return explorers._replace(weights=choose(explorers.spent, weights, explorers.weights))


def goals_of(problem: Problem, explorers: Explorers, archive: Pairs, scale: Array) -> Goal:
    """Each one's goal [Nu], on the plane through the ends of a front of this `scale` [Mu].

    Some ignore the leader's constraints, and so cross the infeasible ground between two regions.
    """
    low, _ = extent(archive.upper, archive.present)
    target = jnp.where(jnp.isfinite(low), low, 0) + explorers.weights * scale
    relaxed = (iota(len(target)) % _RELAXED == _RELAXED - 2) & (problem.leader.constraint_count > 0)
    return Goal(target, scale, jnp.ones_like(target[:, 0]), relaxed)


def prefers(explorers: Explorers, goal: Goal, pairs: Pairs) -> Array:
    """Whether each of `pairs` [Nu] is no worse than its explorer's; a tie crosses plateaus."""
    new, old = goal.violation(pairs.violation), goal.violation(explorers.pairs.violation)
    level = (new == old) & (goal.score(pairs.upper) <= goal.score(explorers.pairs.upper))
    return pairs.present & ((new < old) | level)


def adopt(
    explorers: Explorers, goal: Goal, pairs: Pairs, successor: Array, archive: Pairs
) -> Explorers:
    """Move each to its slot's pair [Nu], if that is no worse or is its `successor` [Nu]."""
    old, successor = explorers.pairs, successor & pairs.present
    scores = jnp.where(archive.violation[:, None] == 0, goal.score(archive.upper[:, None]), jnp.inf)
    before = goal.score(old.upper)
    distance = jnp.maximum(before - scores.min(0), 0)
    violation = goal.violation(pairs.violation)
    gained = (violation == 0) & (before - goal.score(pairs.upper) > _PROGRESS * distance)
    gained |= violation < (1 - _PROGRESS) * goal.violation(old.violation)
    taken = successor | prefers(explorers, goal, pairs)
    idle = jnp.where(successor | (taken & gained), -1, explorers.idle)
    return explorers._replace(pairs=choose(taken, pairs, old), idle=idle)
