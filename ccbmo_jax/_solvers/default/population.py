"""The leaders' population, which NSGA-II selects without regard to the leader's constraints.

The archive keeps those constraints, so the two are the populations of CCMO (Tian et al., 2021).
Both are parents of the children, which can so cross the infeasible ground between two regions.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._search.pairs import WORST_SETTLED, Pairs, choose, join
from ...ops import _random as random
from ...ops import nsga2_select
from ...ops._pairwise import take


def survivors(population: Pairs, finished: Pairs) -> Pairs:
    """The best [Nu] of `population` [Nu] and the `finished` [B] pairs."""
    pool = join(finished, population)
    violation = jnp.where(pool.violation < WORST_SETTLED, 0, pool.violation)
    return take(pool, nsga2_select(pool.upper, len(population.x), violation, pool.present))


def parents(key: Array, population: Pairs, archive: Pairs) -> Array:
    """Targets and three donors [4, Nu, Dx], each from either population."""
    keys, shape = random.split(key, 3), (4, len(population.x))
    first, second = (
        take(pairs.x, random.integers(key, shape, pairs.present.sum(dtype=np.int32)))
        for key, pairs in zip(keys, (population, archive), strict=False)
    )
    return choose((random.uniform(keys[2], shape) < 0.5) & population.present[0], first, second)
