"""A follower's second derivatives, taken as seldom as its structure allows."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem
from .._model.structure import Degree
from .._search.evaluation import at_point
from .._search.ledger import GRADIENT_COST
from ..ops._pairwise import iota
from .iterate import Bend, Iterate

_MOST_SHARED = 8  # rows whose fixed Hessians are read once for a whole batch
# A Hessian serves again after a step shorter than this many reaches, with multipliers this near.
_SHORT, _NEAR = 0.02, 0.25
_SEMIDEFINITE = 100  # how far an eigenvalue may be negative, in epsilons of the diagonal


def follower_rows(problem: Problem, x: Array, y: Array) -> Array:
    """The follower's objectives and constraints [K] at one point, for differentiating."""
    return jnp.concatenate(at_point(problem, problem.follower, x, y))


def is_shared(problem: Problem, degree: Degree) -> bool:
    """Whether all followers have the same few Hessians."""
    level = problem.follower
    few = len(level.curved_rows) <= _MOST_SHARED
    return degree == Degree.QUADRATIC and level.fixed_curvature and few


def hessian_cost(problem: Problem) -> int:
    """Evaluations of one Hessian: a gradient a column."""
    return GRADIENT_COST * len(problem.y_names)


def read_shared(problem: Problem) -> Array:
    """The Hessians [k, D, D] of the curved rows, where `is_shared`."""
    x, rows = problem.x_box.anchor, np.array(problem.follower.curved_rows)
    return jax.hessian(lambda y: follower_rows(problem, x, y)[rows])(problem.y_box.anchor)


def lagrangian_hessian(
    problem: Problem, shared: Array | None, x: Array, y: Array, weights: Array
) -> Array:
    """The Hessian [D, D] in y of the rows, summed with `weights` [K]."""
    if shared is not None:
        return (weights[np.array(problem.follower.curved_rows), None, None] * shared).sum(0)
    return jax.hessian(lambda y: (weights * follower_rows(problem, x, y)).sum())(y)


def renewed(
    problem: Problem,
    shared: Array | None,
    point: Iterate,
    weights: Array,
    scale: Array,
    flat: Array,
) -> Bend:
    """The Hessian for `weights` [K] on rows divided by `scale` [K], or the last if it serves.

    A variable that the follower has ignored gets no column while its slopes are `flat` [D].
    """
    hessian = lagrangian_hessian(problem, shared, point.x, point.y, weights / scale)
    hessian, last = jnp.where(jnp.isfinite(hessian), hessian, 0), point.bend
    if last is None:
        return Bend(hessian, weights / scale, jnp.int32(0))
    count, curved = len(point.values.objectives), np.array(problem.follower.curved_rows)
    factor = weights[:count].sum() / (last.weights * scale)[:count].sum()
    drift = jnp.abs(factor * last.weights * scale - weights)[curved].sum()
    short = jnp.abs(point.moved) <= _SHORT * problem.y_box.reach(point.y)
    serves = (last.columns > 0) & (point.failures == 0) & short.all()
    serves &= drift < _NEAR * jnp.abs(weights[curved]).sum()
    read = ~(point.local.ignored & flat)
    return Bend(
        jnp.where(serves, factor * last.hessian, hessian * read * read[:, None]),
        jnp.where(serves, factor * last.weights, weights / scale),
        (read & ~serves).sum(dtype=np.int32),
    )


def is_convex(point: Iterate, problem: Problem, shared: Array | None) -> Array:
    """Whether a quadratic follower's Lagrangian is convex, which makes its KKT point global."""
    weights, free = point.local.multipliers / point.local.scale, problem.y_box.width > 0
    hessian = lagrangian_hessian(problem, shared, point.x, point.y, weights) * free * free[:, None]
    root = jnp.sqrt(jnp.maximum(jnp.abs(jnp.diag(hessian)), 1e-30))
    ridge = _SEMIDEFINITE * jnp.finfo(root.dtype).eps * jnp.eye(len(root), dtype=root.dtype)

    def eliminate(k: Array, matrix: Array) -> Array:
        column = jnp.where(iota(len(root)) > k, matrix[k], 0)
        return matrix - column[:, None] * column / matrix[k, k]

    pivots = lax.fori_loop(0, len(root), eliminate, hessian / root / root[:, None] + ridge)
    return (jnp.diag(pivots) > 0).all()
