"""Which predicted pairs are worth solving their follower."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...._search.pairs import Pairs, choose
from ....ops import _random as random
from .protocol import Departure, Setting

# Share of moves that are solved whatever the prediction says, in a large front and a small one.
UNSCREENED, _UNSCREENED_FEW = 0.05, 0.35
_SPACING = 0.02  # in ranges of the front, for a search as narrow as one leader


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


def promising(upper: Array, violation: Array, archive: Pairs) -> Array:
    """Whether a solved pair with these values [B, Mu] and `violation` [B] would join."""
    limit = archive.violation[:, None]
    covered = (archive.upper[:, None] <= upper).all(-1) & (limit == 0)
    return ~(covered | (limit < violation)).any(0)


def screened(key: Array, setting: Setting, end: Walk, first: Walk) -> Departure:
    """The `end` of each search, or now and then its `first` trial, however that scored."""
    base, used, goal = setting.base, setting.used, setting.goal
    few = (setting.guides.held < used.leaders) | setting.exploring
    chance = random.uniform(key, few.shape) / jnp.where(few, _UNSCREENED_FEW, UNSCREENED)
    # On a plateau of the prediction a search cannot move, and the prediction may be wrong.
    still = (end.x == base.x).all(1) & (end.y == base.y).all(1)
    blind = (chance < 1) | (still & few)
    end = choose(blind, first, end)
    # A front of few points gains nothing from a step that is far finer than their spacing.
    least = _SPACING / used.leaders * goal.scale * (used.hurried & (len(goal.scale) > 1))
    new = (jnp.abs(end.upper - base.upper) >= least).any(1) | (end.violation < base.upper_violation)
    wanted = blind | (setting.exploring & new) | (chance < 2)
    wanted |= promising(end.upper + least, end.violation, setting.archive)
    return Departure(end.x, end.y, wanted, ~end.slid)
