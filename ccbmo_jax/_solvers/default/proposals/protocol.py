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
from ..widths import Widths


class Guides(NamedTuple):
    """What moves are drawn from."""

    x: Array  # [n, Dx] the archive's, then those of other pairs
    y: Array  # [n, Dy]
    held: Array  # [] members of the archive
    others: int
    slid: Array  # [k, Dy] how y has moved in other slots, beyond the response


class Setting(NamedTuple):
    """What the B slots of a round set out from."""

    problem: Problem
    follower: Method
    timed: bool  # solving a follower must watch the clock
    round: Array  # [] its number
    age: Array  # [] of the run, in generations
    base: Pairs  # [B]
    partner: Pairs  # [B] another member of the archive
    exploring: Array  # [B] the pair is an explorer's
    goal: Goal
    archive: Pairs
    guides: Guides
    used: Widths
    kept: Array  # [] evaluations that the rest of the round needs


class Departure(NamedTuple):
    """Where the leader has moved each pair."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    wanted: Array  # [B] its follower is worth solving
    x_only: Array  # [B] y has only followed x
    local: Any = None  # their `Local`; None unless the proposal `changes_local`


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

    def repeats(self, problem: Problem, index: Array) -> Array:
        """Whether [] in round `index` an explorer may go on from its last trial."""
        return jnp.array(False)

    def claims(self, key: Array, setting: Setting) -> Array:
        """Which slots [B] it would move."""
        return jnp.ones_like(setting.exploring)

    @abc.abstractmethod
    def propose(
        self, key: Array, setting: Setting, moving: Array, ledger: Ledger
    ) -> tuple[Departure, Ledger]:
        """Move the pairs in `moving` [B]."""
