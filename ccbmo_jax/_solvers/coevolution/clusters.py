"""Ragged clusters on rectangular arrays: a task draws from its cluster through an index."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...ops._kmeans import lloyd
from ...ops._pairwise import SMALL, iota, smallest, take

# Grouping similar tasks needs no converged k-means.
_LLOYD_ITERATIONS, _SEEDING_ROUNDS = 3, 16


class Clusters(NamedTuple):
    """Tasks listed cluster by cluster in `order` [T]; each task's cluster as a slice of it."""

    order: Array
    first: Array
    size: Array

    def mate(self, position: Array) -> Array:
        """The task at `position` [..., T, n] within each task's own cluster."""
        return take(self.order, self.first[:, None] + position)


def cluster(key: Array, points: Array, grouped: Array | bool) -> Clusters:
    """T/2 clusters of `points` [T, D], or every task alone when not `grouped`."""
    tasks = len(points)
    labels = iota(tasks)
    if grouped is not False:
        found, _ = lloyd(key, points, tasks // 2, _LLOYD_ITERATIONS, _SEEDING_ROUNDS)
        labels = jnp.where(grouped, found, labels)
    order = smallest(labels, tasks)
    method = "compare_all" if tasks <= SMALL else "scan"
    first, end = (
        jnp.searchsorted(take(labels, order), labels, side, method=method).astype(np.int32)
        for side in ("left", "right")
    )
    return Clusters(order, first, end - first)
