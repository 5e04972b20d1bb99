"""Where a child's follower population starts (Algorithm 2, lines 1 to 10)."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem
from .._search.pairs import Pairs, choose, join
from .._search.placement import per_task
from ..ops import _random as random
from ..ops import nearest
from ..ops._linear import matmul
from ..ops._pairwise import iota, repeats, smallest, take
from .breeding import user_key, user_output
from .clusters import Clusters
from .response import predict
from .state import State

if TYPE_CHECKING:
    from .ccbmo import CCBMO


class Inheritance(NamedTuple):
    """Follower solutions offered to each task, with the leaders they were solved for."""

    x: Array  # [T, Nl, Dx]
    y: Array  # [T, Nl, Dy]
    valid: Array  # [T, Nl]


def _inherit(key: Array, solved: Pairs, match: Array, clusters: Clusters) -> Inheritance:
    """Nl solutions a task, drawn from the `solved` sets [T, Nl] that its cluster matched."""
    tasks, size = solved.present.shape
    mate_key, slot_key = random.split(key, 2)
    mate = clusters.mate(random.integers(mate_key, (tasks, size), clusters.size[:, None]))
    slot = jax.vmap(lambda u: smallest(u, size))(random.uniform(slot_key, (tasks, size)))
    index = take(match, mate), slot
    return Inheritance(*take((solved.x, solved.y, solved.present), index))


def _half(offered: Array, valid: Array, fresh: Array) -> Array:
    size = len(valid)
    # Comparing one word a row finds repeats without an [Nl, Nl, Dy] array.
    words = lax.bitcast_convert_type(offered.astype(np.float32), np.uint32)
    odd = random.bits(jnp.zeros(2, np.uint32), words.shape[1:]) | 1
    digest = ((words ^ (words >> 15)) * odd).sum(-1, keepdims=True, dtype=np.uint32)
    usable = valid & ~repeats(digest, valid)
    earlier = (usable & (iota(size) < iota(size)[:, None])).sum(1)
    return jnp.where((usable & (earlier < size // 2))[:, None], offered, fresh)


def known_pairs(state: State) -> Pairs:
    """The default solver's finished pairs: the archive's and the explorers'."""
    assert state.refinement is not None
    return join(state.archive, state.refinement.explorers.pairs)


def nearest_parents(problem: Problem, parents: Pairs, x: Array) -> Pairs:
    """The parent [n] nearest to each of `x` [n, Dx], in units of the first one's reach."""
    unit = problem._x_box.reach(parents.x[0])
    return take(parents, nearest(x / unit, parents.x / unit, parents.present))


def _predicted(
    problem: Problem, key: Array, offered: Inheritance, parents: Pairs, x: Array
) -> Inheritance:
    """Carry inherited solutions over to `x` [T, Dx] by the learned response.

    Every third one is replaced by the nearest parent's finished y, slid along its set.
    """
    parent, shape = nearest_parents(problem, parents, x), offered.valid.shape
    slot = iota(shape[1])
    amounts = (2 * random.uniform(key, (*shape, len(problem.lower_names))) - 1) ** 3
    slid = matmul(amounts * (slot > 0)[:, None], parent.local.tangents[:, :-1])
    own = Inheritance(parent.x[:, None], parent.y[:, None] + slid, parent.present[:, None])
    offered = choose(jnp.broadcast_to(slot % 3 == 0, shape), own, offered)
    shift = predict(parent.local.response, x[:, None] - offered.x)
    return offered._replace(y=offered.y + shift)


def start_followers(
    problem: Problem,
    solver: CCBMO,
    key: Array,
    state: State,
    x: Array,
    match: Array,
    clusters: Clusters,
) -> Array:
    """Populations [T, Nl, Dy] for `x` [T, Dx]: up to half inherited, the rest random."""
    box, first, solved = problem._y_box, state.generation == 0, state.solved
    inherit_key, sample_key, slide_key = random.split(key, 3)
    start = box.sample(sample_key, solved.present.shape)
    if state.refinement is not None:
        start = box.sample_scales(sample_key, solved.present.shape, state.archive.y[0])
    if solver.warm_start is not None:
        keys = jax.vmap(lambda task: user_key(random.fold(inherit_key, task)))(iota(len(x)))
        made = jax.vmap(solver.warm_start, (0, 0, 0, 0, None, None))(
            keys, x, take(solved.x[:, 0], match), take(solved.y, match), *box[:2]
        )
        made = jax.vmap(lambda *one: user_output("warm_start", *one))(made, start)
        start = jnp.where(first, start, made)
    elif solver.matching:
        offered = _inherit(inherit_key, solved, match, clusters)
        if state.refinement is not None:
            offered = _predicted(problem, slide_key, offered, known_pairs(state), x)
        start = per_task(_half, offered.y, offered.valid, start, cost=start.shape[1] ** 2)
    return box.snap(with_given(start, problem._y_start, first))


def with_given(points: Array, given: np.ndarray, use: Array) -> Array:
    """`points` [..., n, D] with the user's `given` [S, D] in the first rows, if `use` holds."""
    count = len(given)
    if count == 0:
        return points
    head = jnp.where(use, jnp.asarray(given, points.dtype), points[..., :count, :])
    return points.at[..., :count, :].set(head)
