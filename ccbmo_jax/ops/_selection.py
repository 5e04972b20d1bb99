"""NSGA-II environmental selection."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ._crowding import crowding_distance
from ._dominance import as_rows, standardise
from ._pairwise import smallest
from ._ranking import PACKED, rank_until
from ._settings import usual_settings


def select_groups(f: Array, v: Array, count: int) -> Array:
    """Indices [count] of the groups whose members NSGA-II's order reaches first.

    `f` [groups, members, M] and `v` [groups, members] are standardised.
    """
    groups, members, objectives = f.shape
    f, v = f.reshape(-1, objectives), v.reshape(-1)

    def enough(ranked: Array, total: Array) -> Array:
        if members > 1:
            total = ranked.reshape(groups, members).any(1).sum(dtype=np.int32)
        return total >= count

    rank = rank_until(f, v, enough)
    if len(f) <= PACKED:
        cut = jnp.where(rank < len(f), rank, 0).max()  # peeling stopped at the cut front
    else:
        cut = jnp.sort(rank.reshape(groups, members).min(1))[count - 1]
    # Only the front that does not fit needs crowding. Finite distances are at most M.
    room = objectives + 1
    crowding = jnp.minimum(crowding_distance(f, rank == cut), room)
    key = jnp.where(rank < cut, rank - cut - room, jnp.where(rank == cut, -crowding, 1))
    key = jnp.where(v < jnp.inf, key, 2)
    return smallest(key.reshape(groups, members).min(1), count)


@usual_settings()
def nsga2_select(
    objectives: ArrayLike,
    count: int,
    violation: ArrayLike | None = None,
    mask: ArrayLike | None = None,
) -> Array:
    """Indices [count] of the rows of `objectives` [n, M] that NSGA-II keeps, best front first.

    The last front is cut by crowding distance. Masked rows come only when the others run out.
    """
    f, v = standardise(as_rows(objectives, "objectives"), violation, mask)
    if not 0 < count <= len(f):
        raise ValueError(f"count is {count}; choose between 1 and the {len(f)} rows given.")
    return select_groups(f[:, None], v[:, None], count)
