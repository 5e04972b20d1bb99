"""What a proposal is: one way in which the leader moves the pairs that its slots have taken."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...._followers.protocol import Method, predict
from ...._model.problem import Problem
from ...._search.archive import lead
from ...._search.evaluation import FAILED, Values, evaluate
from ...._search.ledger import Ledger
from ...._search.pairs import Pairs, choose, join
from ....ops._pairwise import iota, take
from ..goals import Goal


def followed(pairs: Pairs, x: Array) -> Array:
    """How y [n, B, Dy] is expected to change when `pairs` [B] move to `x` [n, B, Dx]."""
    return predict(pairs.local.response, (x - pairs.x).swapaxes(0, 1)).swapaxes(0, 1)


class Guides(NamedTuple):
    """What moves are drawn from."""

    x: Array  # [n, Dx] the archive's, then those of other pairs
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

    def bridged(self) -> tuple[Array, Array]:
        """The x [B, Dx] and y [B, Dy] to which the secant through each partner leads."""
        base, partner, goal = self.base, self.partner, self.goal
        # Past an end of the front, it is followed backwards.
        towards = ((goal.target - base.upper) * (partner.upper - base.upper)).sum(1) >= 0
        share = jnp.where(towards, goal.bridge, -goal.bridge)[:, None]
        x = self.problem.x_box.snap(base.x + share * (partner.x - base.x))
        y = base.y + share * (partner.y - base.y)
        rounded = x - base.x - share * (partner.x - base.x)
        if base.local.response is not None:
            y += predict(base.local.response, rounded[:, None])[:, 0]
        return x, self.problem.y_box.snap(y)

    def tried(
        self, x: Array, y: Array, slid: Array, mask: Array, best: "Trial", ledger: Ledger
    ) -> tuple[Values, "Trial", Ledger]:
        """The leader's values at the trials in `mask` [n, B], and the new `best` [B]."""
        found, ledger = evaluate(self.problem, "upper", x, y, mask, ledger)
        trials = Trial(x, y, found.objectives, found.violation, slid)
        return found, self.most_useful(best, trials), ledger

    def most_useful(self, best: "Trial", trials: "Trial") -> "Trial":
        """Of `best` [B] and `trials` [n, B], the one that adds most to the front.

        The goal decides if none adds anything, and for a pair that climbs.
        """
        nearest = best.or_better(self.goal, trials)
        if len(self.goal.scale) == 1:
            return nearest
        rows = join(jax.tree.map(lambda part: part[None], best), trials)
        leads = lead(self.archive, rows.upper, self.goal.scale)
        leads = jnp.where((rows.violation == 0) & (leads < jnp.inf), leads, 0)
        winner = take(rows, (jnp.argmax(leads, 0), iota(len(best.x))))
        return choose((leads > 0).any(0) & ~self.climbing, winner, nearest)


class Departure(NamedTuple):
    """Where the leader has moved each pair."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    x_only: Array  # [B] y has only followed x
    local: Any = None  # their `Local`; None unless the proposal `changes_local`


class Trial(NamedTuple):
    """Pairs that the leader has evaluated with a predicted y, before their followers are solved."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    upper: Array  # [B, Mu]
    violation: Array  # [B] the leader's
    slid: Array  # [B] y has changed by more than the response to x

    @classmethod
    def at(cls, base: Pairs) -> "Trial":
        """One that has not moved."""
        return cls(base.x, base.y, base.upper, base.upper_violation, ~base.settled)

    def or_better(self, goal: Goal, trials: "Trial") -> "Trial":
        """Each [B], or the best of its `trials` [n, B] if that is nearer its `goal`."""
        score, violation = goal.score(trials.upper), trials.violation
        gains = (violation == self.violation) & (score < goal.score(self.upper))
        better = ((violation < self.violation) | gains) & (violation < FAILED)
        least = jnp.where(better, violation, jnp.inf).min(0)
        best = jnp.argmin(jnp.where(better & (violation == least), score, jnp.inf), 0)
        return choose(better.any(0), take(trials, (best, iota(len(best)))), self)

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
