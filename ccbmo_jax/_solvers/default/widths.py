"""How much of its populations a generation uses. Masked rows cost no evaluation.

A front takes many rounds however wide they are, so a small budget needs narrow ones.
The widths are data: a new budget recompiles nothing, and a continued run widens.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.problem import Problem
from ..._search.ledger import BASE
from ..._search.state import State
from ...ops._pairwise import iota

_ROUNDS_A_SLOT = 30  # at their most costly, that a budget must pay for
_USUAL_COST = 4  # a slot's most costly round is this many times its usual one
_LEAST_SLOTS, _LEAST_MEMBERS = 2, 4


class Unset(int):
    """A size that the user has left to the solver."""


class Widths(NamedTuple):
    """How many rows are in use, from the first on."""

    leaders: Array  # [] children, which may be none
    slots: Array  # []
    members: Array  # [] of a follower population
    narrowed: Array  # [] the budget pays for less than the whole
    racing: Array | bool = False  # [] all slots climb from the search's first children

    @property
    def nursery(self) -> Array:
        """How many slots [] take turns at the children."""
        return jnp.maximum(self.slots // 2, self.leaders)


class Sizing(NamedTuple):
    """A solver's sizes, and whether each is fitted to the run or used whole."""

    upper: int
    lower: int
    fits_upper: bool
    fits_lower: bool
    slots: int
    rounds: int
    slot_cost: int

    def paid(self, budget: Any, xp: Any = jnp) -> Any:
        """How many slots [] a run with this `budget` uses, computed with NumPy or JAX."""
        each = min(_ROUNDS_A_SLOT * self.slot_cost, BASE / self.slots)
        fewest = _LEAST_SLOTS if self.fits_upper else self.slots
        return xp.clip(xp.ceil(budget / each), fewest, self.slots).astype(np.int32)

    def least(self, problem: Problem) -> tuple[int, int]:
        """The fewest leaders and members of a first generation."""
        leaders, members = max(len(problem.x_start), 1), max(len(problem.y_start), _LEAST_MEMBERS)
        return (
            leaders if self.fits_upper else self.upper,
            members if self.fits_lower else self.lower,
        )

    def usual_cost(self, budget: int) -> int:
        """Roughly the evaluations of one generation."""
        return self.rounds * int(self.paid(budget, np)) * self.slot_cost // _USUAL_COST

    def widths(self, problem: Problem, state: State, share: Array | int, left: Array) -> Widths:
        """For the generation after `state`, which wants this `share` [] and may spend `left` []."""
        least_leaders, least_members = self.least(problem)
        wanted = jnp.ceil(share * self.slots).astype(np.int32) if self.fits_upper else self.slots
        slots = jnp.minimum(paid := self.paid(state.scale), jnp.maximum(wanted, _LEAST_SLOTS))
        # A few slots get a child only now and then.
        ratio = self.slots // self.upper
        due = slots * (state.age % ratio + iota(2)) // ratio
        leaders = jnp.maximum(due[1] - due[0], ~state.feasible[0])
        # The last generation of a budget may afford fewer members.
        members = jnp.minimum(slots * self.lower // self.slots, (left - self.slot_cost) // 2)
        leaders = jnp.where(state.age == 0, jnp.maximum(leaders, least_leaders), leaders)
        members = jnp.clip(members, least_members, self.lower)
        return Widths(leaders, jnp.maximum(slots, leaders), members, paid < self.slots)
