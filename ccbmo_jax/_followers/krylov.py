"""Newton's equations from Hessian-vector products alone, in memory that is linear in their size.

The method is projected conjugate gradients (Gould, Hribar and Nocedal, 2001), which a trust region
cuts short as in Steihaug (1983).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..ops._linear import matvec, vecmat

_DEPENDENT = 256  # a vector that keeps fewer epsilons of its length adds no direction


class System(NamedTuple):
    """Minimise a slope times d, plus d H d / 2, for a given change of `normals` times d."""

    product: Callable[[Array], Array]  # of H with a vector [D]
    normals: Array  # [C, D] 0 for a row that does not count
    unit: Array  # [D] typical lengths; 0 for a variable that cannot move


class Solution(NamedTuple):
    """Where conjugate gradients ended."""

    move: Array  # [D]
    multipliers: Array  # [C]
    direction: Array  # [D] the last one, along which H is not positive if that ended them
    products: Array  # []
    converged: Array  # []
    confined: Array  # [] they met the trust region's edge, or curvature that is not positive
    gain: Array  # [] by how much they lowered the quadratic


class _Iteration(NamedTuple):
    move: Array
    residual: Array
    direction: Array
    products: Array
    inside: Array
    gain: Array


def unconstrained(product: Callable[[Array], Array], unit: Array) -> System:
    """One without rows."""
    return System(product, jnp.zeros((0, len(unit)), unit.dtype), unit)


def length(vectors: Array) -> Array:
    """The Euclidean length [...] of `vectors` [..., D], whose squares may overflow or vanish."""
    size = jnp.abs(vectors).max(-1)
    return size * jnp.sqrt(jnp.square(vectors / jnp.where(size > 0, size, 1)[..., None]).sum(-1))


def orthonormal(vectors: Array) -> tuple[Array, Array]:
    """Rows [n, D] that span `vectors` [n, D], and the map [n, n] from those to these.

    It is Gram-Schmidt, done twice. A dependent row becomes 0.
    """
    count, size = vectors.shape
    table, lengths = jnp.hstack([vectors, jnp.eye(count, dtype=vectors.dtype)]), length(vectors)

    def add(k: Array, done: Array) -> Array:
        row = table[k]
        for _ in range(2):
            row -= vecmat(matvec(done[:, :size], row[:size]), done)
        left = length(row[:size])
        new = left > _DEPENDENT * jnp.finfo(row.dtype).eps * lengths[k]
        return done.at[k].set(jnp.where(new, row / jnp.where(new, left, 1), 0))

    table = lax.fori_loop(0, count, add, jnp.zeros_like(table)) if count else table
    return table[:, :size], table[:, size:]


def _to_edge(start: Array, direction: Array, radius: Array) -> Array:
    """How many [] `direction` [D] lead from `start` [D] to the edge of a ball around 0."""
    size = length(direction)
    along = (start * direction).sum() / size
    return (jnp.sqrt(along**2 + jnp.maximum(radius**2 - jnp.square(start).sum(), 0)) - along) / size


def solve(
    system: System,
    slope: Array,
    change: Array,
    tolerance: float,
    most: int,
    floor: Array | float = 0.0,
    radius: Array | None = None,
) -> Solution:
    """For `slope` [D] and `change` [C], until the residual is `tolerance` times the first.

    A residual as short as `floor` [], in the system's units, ends it too, as do `most` products.
    A system without rows may have a `radius` [] in those units, which the move does not exceed.
    """
    unit, constrained = system.unit, len(change) > 0
    basis, mixing = orthonormal(system.normals * unit)

    def product(vector: Array) -> Array:
        return unit * system.product(unit * vector)

    def project(vector: Array) -> Array:
        return vector - vecmat(matvec(basis, vector), basis) if constrained else vector

    across = vecmat(matvec(mixing, change), basis)
    right = -project(project(unit * slope + (product(across) if constrained else 0)))
    size = length(right)
    divisor = jnp.where(size > 0, size, 1)
    wanted = jnp.maximum(tolerance, floor / divisor) ** 2

    def step(now: _Iteration) -> _Iteration:
        image, before = project(product(now.direction)), jnp.square(now.residual).sum()
        curvature = (now.direction * image).sum()
        inside = curvature > 0
        distance = jnp.where(inside, before / jnp.where(inside, curvature, 1), 0)
        if radius is not None:
            edge = _to_edge(size * now.move, size * now.direction, radius)
            inside &= distance < edge
            distance = jnp.where(inside, distance, edge)
        residual = project(now.residual - distance * image)
        turned = residual + jnp.square(residual).sum() / before * now.direction
        move, way = now.move + distance * now.direction, size * distance
        gain = now.gain + way * (size * before - way * curvature / 2)
        direction = jnp.where(inside, turned, now.direction)
        return _Iteration(move, residual, direction, now.products + 1, inside, gain)

    def converged(now: _Iteration) -> Array:
        return jnp.square(now.residual).sum() <= wanted

    first = right / divisor
    counts = jnp.int32(constrained), jnp.array(True), jnp.zeros_like(size)
    end = lax.while_loop(
        lambda now: now.inside & ~converged(now) & (now.products < most - 1),
        step,
        _Iteration(jnp.zeros_like(first), first, first, *counts),
    )
    move, multipliers = across + size * end.move, change
    if constrained:
        multipliers = -vecmat(matvec(basis, unit * slope + product(move)), mixing)
    ending = end.products + constrained, converged(end), ~end.inside, end.gain
    return Solution(unit * move, multipliers, unit * end.direction, *ending)
