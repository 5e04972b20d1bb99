"""Sets of (x, y) pairs, and the order in which the leader ranks them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.problem import Problem, float_type


class Local(NamedTuple):
    """What is known of the follower near a pair, in units of each variable's range."""

    response: Array  # [..., Dy, Dx] how the optimal y follows x
    metric: Array  # [..., Dy, Dy] inverse Hessian, after scaling its diagonal to 1
    tangents: Array  # [..., Ml, Dy] directions along the Pareto set
    curvature: Array  # [..., Ml + C, Dy] of the objectives and constraints, along each axis
    ignored: Array  # [..., Dy] variables that change nothing for the follower
    kinked: Array  # [...] the curvature may depend on the stencil's spacing
    scale: Array  # [..., Ml] how much each objective varies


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
    local: Local | None = None

    @property
    def violation(self) -> Array:
        """One number [...] for constrained domination, in bands from best to worst.

        The bands: a settled follower, an unsettled one, an infeasible one, padding.
        """
        unsettled = 1e20 * (1 + (self.upper_violation > 0) + jnp.minimum(self.upper_violation, 50))
        value = jnp.where(self.settled, jnp.minimum(self.upper_violation, 1e19), unsettled)
        infeasible = 1e22 + 1e28 * jnp.minimum(self.lower_violation, 1e9)
        value = jnp.where(self.lower_violation > 0, infeasible, value)
        return jnp.where(self.present, value, jnp.inf)


def blank_local(problem: Problem, shape: tuple[int, ...]) -> Local:
    """No knowledge yet."""
    dx, dy, objectives = len(problem.x_names), len(problem.y_names), len(problem.lower_names)
    return Local(
        response=jnp.zeros((*shape, dy, dx)),
        metric=jnp.broadcast_to(jnp.eye(dy), (*shape, dy, dy)),
        tangents=jnp.zeros((*shape, objectives, dy)),
        curvature=jnp.zeros((*shape, objectives + problem._follower.constraint_count, dy)),
        ignored=jnp.zeros((*shape, dy), bool),
        kinked=jnp.ones(shape, bool),
        scale=jnp.zeros((*shape, objectives)),
    )


def blank_pairs(problem: Problem, shape: tuple[int, ...], local: bool = False) -> Pairs:
    """Padding only."""
    zeros, no = jnp.zeros(shape, float_type()), jnp.zeros(shape, bool)
    return Pairs(
        x=zeros[..., None] + problem._x_box.low,
        y=zeros[..., None] + problem._y_box.low,
        upper=jnp.zeros((*shape, len(problem.upper_names))),
        lower=jnp.zeros((*shape, len(problem.lower_names))),
        upper_violation=zeros,
        lower_violation=zeros,
        settled=no,
        present=no,
        local=blank_local(problem, shape) if local else None,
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
