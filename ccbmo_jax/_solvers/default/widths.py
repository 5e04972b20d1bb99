"""How much of its populations a generation uses. Masked rows cost no evaluation.

A front takes some dozens of generations however wide they are, so a small budget needs narrow ones.
The widths are data: a new budget recompiles nothing, and a continued run widens.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.problem import Problem
from ..._search.ledger import BASE
from ..._search.state import State
from ...ops._pairwise import iota

_ROUNDS_A_LEADER = 40  # at their most costly, that a budget must pay for
_USUAL_SLOTS = 3  # times a slot's most costly round, that a leader spends in a usual generation
_LEAST_MEMBERS = 4
_STANDING_HELPERS, _STANDING_MEMBERS = 4, 8


class Unset(int):
    """A size that the user has left to the solver."""


class Widths(NamedTuple):
    """The rows in use."""

    leaders: Array  # [] children and explorers
    helpers: Array  # [] slots that serve only the archive
    members: Array  # [] of a follower population
    hurried: Array  # [] the budget has narrowed the search

    def slots(self, count: int) -> Array:
        """For each of `count` slots, itself if it is in use, or else one [count] that is."""
        half = iota(count // 2)
        return jnp.concatenate([half % self.leaders, count // 2 + half % self.helpers])


class Sizing(NamedTuple):
    """A solver's sizes, and whether each is fitted to the run or used whole."""

    upper: int
    lower: int
    fits_upper: bool
    fits_lower: bool
    slot_cost: int
    most: int  # leaders in use, where their number is fitted

    @property
    def _a_leader(self) -> int:
        return min(_ROUNDS_A_LEADER * self.slot_cost, BASE // self.upper)

    def least(self, problem: Problem) -> tuple[int, int]:
        """The fewest leaders and members of a first generation."""
        leaders, members = max(len(problem.x_start), 1), max(len(problem.y_start), _LEAST_MEMBERS)
        return (
            leaders if self.fits_upper else self.upper,
            members if self.fits_lower else self.lower,
        )

    def usual_cost(self, budget: int) -> int:
        """Roughly the evaluations of one generation."""
        paid = np.clip(budget // self._a_leader + 1, 1, self.upper)
        return _USUAL_SLOTS * self.slot_cost * (int(paid) if self.fits_upper else self.upper)

    def widths(self, problem: Problem, state: State, left: Array) -> Widths:
        """For the generation after `state`, which may spend `left` []."""
        least_leaders, least_members = self.least(problem)
        leaders = helpers = jnp.clip(state.scale // self._a_leader + 1, 1, self.most)
        members = leaders * self.lower // self.upper
        if len(problem.upper_names) == 1:
            # Helpers all work on the one best pair. Once that stands, only explorers find more.
            stands = (state.archive.local.generations[0] > 1) & state.feasible[0]
            helpers = jnp.where(stands, jnp.minimum(helpers, _STANDING_HELPERS), helpers)
            members = jnp.where(stands, jnp.minimum(members, _STANDING_MEMBERS), members)
        # The last generation of a budget may afford fewer.
        members = jnp.minimum(members, (left - self.slot_cost) // 2)
        leaders = jnp.where(state.age == 0, jnp.maximum(leaders, least_leaders), leaders)
        if not self.fits_upper:
            leaders = helpers = jnp.int32(self.upper)
        members = jnp.clip(members, least_members, self.lower)
        return Widths(leaders, helpers, members, leaders < self.most)
