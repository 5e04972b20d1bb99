"""The best of several answers, part by part, so one part's optima do not multiply another's."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.problem import Problem
from ..._search.evaluation import Values, excess
from ...ops import _random as random
from .oracle import shares

_CLEAR = 64  # machine epsilons of a part's share: a smaller change is rounding


def _parts(problem: Problem) -> tuple[np.ndarray, np.ndarray, int]:
    """The part of each variable [Dy] and of each constraint [C], and their number."""
    blocks = problem.structure.blocks
    assert blocks is not None
    return (
        np.array(blocks.variable_parts),
        np.array(blocks.constraint_parts, int),
        blocks.part_count,
    )


def one_in_each(problem: Problem, key: Array, shape: tuple[int, ...]) -> Array:
    """Flags [*shape, Dy] for one random variable of each part."""
    variables, _, count = _parts(problem)
    order, sizes = np.argsort(variables, kind="stable"), np.bincount(variables)
    place = np.argsort(order) - (np.cumsum(sizes) - sizes)[variables]
    return (
        random.below(random.uniform(key, (*shape, count)), jnp.asarray(sizes, np.int32))[
            ..., variables
        ]
        == place
    )


def recombined(
    problem: Problem, x: Array, y: Array, values: Values, rivals: Array, mask: Array, feasible: bool
) -> tuple[Array, Values]:
    """`y` [B, Dy] with its `values`, after taking each part that a rival [R, B, Dy] has better.

    Only rivals in `mask` [R, B] count. They may be known to be `feasible`.
    """
    (variables, constraints, count), level = _parts(problem), problem.follower
    pool = jnp.concatenate([y[None], rivals])
    found = shares(problem, jnp.tile(x, (len(pool), 1)), pool.reshape(-1, y.shape[1]))
    rows, costs = (part.reshape(*pool.shape[:2], *part.shape[1:]) for part in found)
    limits = rows[..., len(level.names) :]
    broken = jnp.zeros_like(costs[:, :, 0]).at[..., constraints].add(excess(problem, level, limits))
    broken = (
        broken * jnp.concatenate([(values.violation > 0)[None], mask & (not feasible)])[..., None]
    )
    gain = costs[:1] - costs
    rounding = _CLEAR * jnp.finfo(y.dtype).eps * (jnp.abs(costs[:1]) + jnp.abs(costs))
    better = (gain >= 0).all(2) & (gain > rounding).any(2)
    sound = jnp.isfinite(gain).all(2) & (broken == 0) & jnp.pad(mask, ((1, 0), (0, 0)))[..., None]
    sound &= jnp.isfinite(limits).all(-1, keepdims=True)
    wins = sound & (better | (broken[:1] > 0))
    best = jnp.argmax(jnp.where(wins, gain.sum(2), -jnp.inf), 0) * wins.any(0)  # [B, parts]

    def chosen(table: Array, parts: np.ndarray) -> Array:
        return jnp.take_along_axis(table, best[None, :, parts], 0)[0]

    gained = jnp.take_along_axis(gain, best[None, :, None], 0)[0].sum(-1)
    violation = chosen(broken, np.arange(count)).sum(-1)
    new = Values(values.objectives - gained, chosen(limits, constraints), violation)
    return chosen(pool, variables), new
