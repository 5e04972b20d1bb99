"""Sets of (x, y) pairs, and the order in which the leader ranks them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.problem import Problem, float_type
from ..ops._settings import usual_settings

WORST_SETTLED = 1e19  # the top of the first band of `Pairs.violation`


class Pairs(NamedTuple):
    """Pairs with their minimised objectives. Slots that are not `present` are padding."""

    x: Array  # [..., Dx]
    y: Array  # [..., Dy]
    upper: Array  # [..., Mu]
    lower: Array  # [..., Ml]
    upper_violation: Array  # [...]
    lower_violation: Array  # [...]
    settled: Array  # [...] the follower's search has accepted y
    present: Array  # [...]
    local: Any = None  # what a solver knows of the follower near each pair

    @property
    @usual_settings()
    def violation(self) -> Array:
        """One number [...] for constrained domination, in bands from best to worst.

        The bands: a settled follower, an unsettled one, an infeasible one, padding.
        """
        unsettled = 1e20 * (1 + (self.upper_violation > 0) + jnp.minimum(self.upper_violation, 50))
        value = jnp.where(self.settled, jnp.minimum(self.upper_violation, WORST_SETTLED), unsettled)
        infeasible = 1e22 + 1e28 * jnp.minimum(self.lower_violation, 1e9)
        value = jnp.where(self.lower_violation > 0, infeasible, value)
        return jnp.where(self.present, value, jnp.inf)


def members(archive: Any) -> np.ndarray:
    """Which rows [A] of an archive on the host are points of the front."""
    return (
        archive.present & archive.settled & (archive.upper_violation + archive.lower_violation == 0)
    )


def blank_pairs(problem: Problem, shape: tuple[int, ...], local: Any = None) -> Pairs:
    """Padding only."""
    zeros, no = jnp.zeros(shape, float_type()), jnp.zeros(shape, bool)
    return Pairs(
        x=zeros[..., None] + problem.x_box.low,
        y=zeros[..., None] + problem.y_box.low,
        upper=jnp.zeros((*shape, len(problem.upper_names))),
        lower=jnp.zeros((*shape, len(problem.lower_names))),
        upper_violation=zeros,
        lower_violation=zeros,
        settled=no,
        present=no,
        local=local,
    )


def join(*trees: Any, axis: int = 0) -> Any:
    """Concatenate trees of equal structure, leaf by leaf."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves, axis), *trees)


def flatten(tree: Any) -> Any:
    """Merge the first two axes of every leaf."""
    return jax.tree.map(lambda a: a.reshape(int(np.prod(a.shape[:2])), *a.shape[2:]), tree)


def choose(flag: Array, yes: Any, no: Any) -> Any:
    """`yes` where `flag` holds and `no` elsewhere; `flag` spans the leaves' leading axes."""

    def pick(a: Array, b: Array) -> Array:
        return jnp.where(flag.reshape(flag.shape + (1,) * (jnp.ndim(a) - flag.ndim)), a, b)

    return jax.tree.map(pick, yes, no)


def with_given(points: Array, given: np.ndarray, use: Array) -> Array:
    """`points` [..., n, D] with the user's `given` [S, D] in the first rows, if `use` holds."""
    count = len(given)
    if count == 0:
        return points
    head = jnp.where(use, jnp.asarray(given, points.dtype), points[..., :count, :])
    return points.at[..., :count, :].set(head)
