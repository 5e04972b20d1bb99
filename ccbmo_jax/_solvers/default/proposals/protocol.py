"""What a proposal is: one way in which the leader moves the pairs that its slots have taken."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ...._followers.protocol import Method
from ...._model.problem import Problem
from ...._search.ledger import Ledger
from ...._search.pairs import Pairs
from ..goals import Goal


class Guides(NamedTuple):
    """What moves are drawn from."""

    x: Array  # [n, Dx] the archive's, then those of other pairs
    y: Array  # [n, Dy]
    held: Array  # [] members of the archive
    others: int
    slid: Array  # [k, Dy] how y has moved in other slots, beyond the response
    tried: Any  # [Dx] how many remembered moves went along each axis; None if none is kept


class Setting(NamedTuple):
    """What the B slots of a round set out from."""

    problem: Problem
    follower: Method
    timed: bool  # solving a follower must watch the clock
    round: Array  # [] its number
    used: Array  # [] slots
    base: Pairs  # [B]
    partner: Pairs  # [B] another member of the archive
    climbing: Array  # [B] the pair is the slot's own, and need not beat the archive
    goal: Goal
    archive: Pairs
    guides: Guides
    kept: Array  # [] evaluations that the rest of the round needs


class Departure(NamedTuple):
    """Where the leader has moved each pair."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    x_only: Array  # [B] y has only followed x
    local: Any = None  # their `Local`; None unless the proposal `changes_local`


class Walk(NamedTuple):
    """Where each search on predicted followers stands."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    upper: Array  # [B, Mu]
    lower: Array  # [B, Ml]
    violation: Array  # [B] the leader's
    lower_violation: Array  # [B]
    slid: Array  # [B] y has changed by more than the response to x

    @classmethod
    def at(cls, base: Pairs) -> "Walk":
        """One that has not moved."""
        violations = base.upper_violation, base.lower_violation
        return cls(base.x, base.y, base.upper, base.lower, *violations, ~base.settled)

    @property
    def departure(self) -> Departure:
        """To where it stands."""
        return Departure(self.x, self.y, ~self.slid)


@dataclasses.dataclass(frozen=True)
class Proposal(abc.ABC):
    """Each slot goes to the first proposal that claims it."""

    changes_local: ClassVar[bool] = False

    @abc.abstractmethod
    def accepts(self, problem: Problem, follower: Method) -> bool:
        """Whether it can move the pairs of this problem."""

    @abc.abstractmethod
    def cost(self, problem: Problem, follower: Method) -> int:
        """Most evaluations that it must be able to spend on one slot."""

    def numbers(self, problem: Problem) -> int:
        """How many numbers it holds for one slot at its peak."""
        return 0

    def claims(self, key: Array, setting: Setting) -> Array:
        """Which slots [B] it would move."""
        return jnp.ones_like(setting.base.present)

    @abc.abstractmethod
    def propose(
        self, key: Array, setting: Setting, moving: Array, ledger: Ledger
    ) -> tuple[Departure, Ledger]:
        """Move the pairs in `moving` [B]."""
