"""The state that `init` makes and `step` advances."""

import enum
from typing import NamedTuple

from jax import Array

from .._search.h_metric import Watch
from .._search.ledger import BASE
from .._search.pairs import Pairs
from .method import Refinement


class Stop(enum.IntEnum):
    """Why a run has stopped. The numbers are stored in checkpoints."""

    RUNNING = 0
    CONVERGED = 1
    STALLED = 2
    BUDGET = 3
    CAP = 4
    RULE = 5


class State(NamedTuple):
    """A run between two generations: a pytree of arrays.

    The supported parts are `generation`, `done`, `evaluations`, `feasible`, and the `x`, `y`,
    `upper` and `lower` of `archive`, whose objectives are in minimised form.
    """

    key: Array  # [2]
    generation: Array  # [] generations completed
    stop: Array  # [] a `Stop`
    counts: Array  # [4, 2] digits, by `ledger.KINDS`
    budget: Array  # [2] digits
    solved: Pairs  # [Nu, Nl] follower sets to inherit from
    archive: Pairs  # [A]
    grades: Array  # [A] how far each row's follower is known to be optimal
    refinement: Refinement | None  # the default solver's
    watch: Watch
    calm: Array  # [] generations in a row without progress
    violation: Array  # [] the archive's, when progress was last seen

    @property
    def done(self) -> Array:
        """Whether the run has stopped. `step` leaves a stopped state as it is."""
        return self.stop != Stop.RUNNING.value

    @property
    def feasible(self) -> Array:
        """Which rows [A] of `archive` are points of the front."""
        return self.archive.violation == 0

    @property
    def evaluations(self) -> Array:
        """Evaluations so far, as a float. A `Result` has the exact counts."""
        digits = self.counts[..., :3, :].astype(float).sum(-2)
        return digits[..., 0] * BASE + digits[..., 1]
