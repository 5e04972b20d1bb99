"""The leader's pattern search: a poll of a few moves along the predicted follower set.

A trial costs one evaluation where solving a follower costs dozens. So only the best trial is
solved, and only if it promises a gain.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from ...._followers.protocol import Method
from ...._model.problem import Problem
from ...._search.ledger import Ledger
from ...._search.pairs import choose, join
from ....ops import _random as random
from ....ops._pairwise import iota
from .moves import SHORTEST, lengths, mutations, slides
from .protocol import Departure, Proposal, Setting, Trial, followed

# A poll never picks what the response predicts badly, so this share of the slots probes instead.
# A narrow search does so only until it has tried every axis.
_PROBES = 0.2
_PROBE = 1e-3, 0.3  # its length, in reaches
_UNTRIED = 0.1  # moves with which every axis is credited
# Shares of the moves that slide y: where it is free, and where finite differences saw no freedom.
_SLIDING, _SLIDING_UNSURE = 0.35, 0.05
_MOVES = 2, 6  # of a poll: one for each variable, within these limits


def _move_count(problem: Problem) -> int:
    return min(max(len(problem.x_names), _MOVES[0]), _MOVES[1])


def _moves(key: Array, setting: Setting) -> tuple[Array, Array, Array]:
    """Their x [n, B, Dx], their change of y beyond the response, and which [n, B] have one.

    The first move of a slot that fills a gap follows its secant.
    """
    base, partner, goal, keys = setting.base, setting.partner, setting.goal, random.split(key, 4)
    length = lengths(keys[0], setting, _move_count(setting.problem), SHORTEST)
    sign = jnp.array([1, -1])[:, None, None, None]
    free = (base.local.tangents != 0).any((1, 2))[:, None]
    share = jnp.where(free, _SLIDING, _SLIDING_UNSURE * setting.follower.uses_differences)
    sliding = random.uniform(keys[1], length.shape) < share
    bridge = goal.bridge[:, None] * (iota(len(length)) == 0)[:, None, None]
    dx = partner.x - base.x
    dy = partner.y - base.y - followed(base, partner.x[None])[0]
    slid = sliding | (bridge > 0)
    x = jnp.where(slid, base.x + sign * bridge * dx, mutations(keys[2], setting, length))
    beyond = jnp.where(bridge > 0, bridge * dy, sliding * slides(keys[3], setting, length))
    return join(*x), join(beyond, -beyond), join(slid, slid)[..., 0]


def _polled(key: Array, setting: Setting, allowed: Array, ledger: Ledger) -> tuple[Trial, Ledger]:
    """The best of the trials around each pair in `allowed` [B]."""
    problem, start = setting.problem, Trial.at(setting.base)
    x, beyond, slid = _moves(key, setting)
    x = problem.x_box.snap(x)
    y = problem.y_box.snap(start.y + beyond + followed(setting.base, x))
    new = allowed & ((x != start.x).any(-1) | (y != start.y).any(-1))
    return setting.tried(x, y, slid | start.slid, new, start, ledger)[1:]


def _probes(key: Array, setting: Setting, known: Array) -> Departure:
    """Moves along the axes that are least `known` [Dx], as Powell's geometry steps are."""
    base, box, keys = setting.base, setting.problem.x_box, random.split(key, 3)
    axis = jnp.argmin(-jnp.log(random.uniform(keys[0], base.x.shape)) * known, 1, keepdims=True)
    length = random.log_uniform(keys[1], axis.shape, *_PROBE) * box.reach(base.x)
    move = jnp.maximum(length, box.step) * (axis == iota(len(known)))
    up = (random.uniform(keys[2], axis.shape) < 0.5) & (base.x < box.high) | (base.x <= box.low)
    x = box.snap(base.x + jnp.where(up, move, -move))
    y = base.y + followed(base, x[None])[0]
    return Departure(x, setting.problem.y_box.snap(y), base.settled)


@dataclasses.dataclass(frozen=True)
class PatternSearch(Proposal):
    """Random moves and their opposites."""

    def accepts(self, problem: Problem, follower: Method) -> bool:
        return follower.predictable

    def cost(self, problem: Problem, follower: Method) -> int:
        return 2 * _move_count(problem)

    def numbers(self, problem: Problem) -> int:
        size = len(problem.x_names) + len(problem.y_names)
        return 8 * _move_count(problem) * (size + problem.leader.row_count)

    def propose(
        self, key: Array, setting: Setting, moving: Array, ledger: Ledger
    ) -> tuple[Departure, Ledger]:
        keys = random.split(key, 3)
        known = jnp.where(setting.problem.x_box.width > 0, setting.guides.tried + _UNTRIED, jnp.inf)
        need = jnp.maximum(1 / (1 + known.min()), setting.used / len(moving))
        probing = random.uniform(keys[0], moving.shape) < _PROBES * need
        end, ledger = _polled(keys[1], setting, moving & ~probing, ledger)
        return choose(probing, _probes(keys[2], setting, known), end.departure), ledger
