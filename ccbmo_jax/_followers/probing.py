"""The sizes of a matrix that is known only by its products (Bradley and Murray, 2011)."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..ops import _random as random
from ..ops._pairwise import zeros_from

PROBES = 8
Product = Callable[[Array], Array]


def probe(number: Array | int, like: Array) -> Array:
    """A fixed normal vector of the shape of `like`."""
    return random.normal(random.fold(jnp.zeros(2, np.uint32), number), like.shape)


def row_norms(product: Product, like: Array, probes: int = PROBES, first: Array | int = 0) -> Array:
    """The lengths of the rows of a matrix that multiplies vectors `like` this one, roughly."""

    def add(number: Array, total: Array) -> Array:
        return jnp.hypot(total, product(probe(first + number, like)))

    return lax.fori_loop(0, probes, add, zeros_from(product, like)) / probes**0.5


def balancing(product: Product, like: Array, passes: int) -> Array:
    """Factors on both sides of a symmetric matrix for rows of length 1 (Ruiz, 2001)."""

    def balance(number: Array, unit: Array) -> Array:
        norms = row_norms(lambda v: unit * product(unit * v), like, first=number * PROBES)
        return unit * lax.rsqrt(jnp.where(norms > 0, norms, 1))

    return lax.fori_loop(0, passes, balance, jnp.ones_like(like))


def largest_eigenvalue(product: Product, start: Array, steps: int) -> tuple[Array, Array]:
    """Its size [] for a symmetric matrix, and its vector, by the power method from `start`."""

    def power(_: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        image = product(now[1])
        size = jnp.linalg.norm(image)
        return size, jnp.where(size > 0, image / jnp.where(size > 0, size, 1), now[1])

    first = start / jnp.linalg.norm(start)
    return lax.fori_loop(0, steps, power, (jnp.zeros((), start.dtype), first))
