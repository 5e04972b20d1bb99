"""The implicit derivative of a large follower, by MINRES on its KKT system.

That method (Paige and Saunders, 1975) needs only products, and the system may be singular, as it
is wherever optimal flows are not unique.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem
from .._search.ledger import GRADIENT_COST
from .._search.placement import per_wanted
from .._search.rows import at_point
from .._stages.calls import calls_model
from ..ops._box import Box
from . import implicit
from .probing import PROBES, balancing, row_norms
from .tasks import Task

# Most of a slope may lie across the constraints, and only the rest matters. Hence the many digits.
_TOLERANCE, _MOST_PRODUCTS = 2e-5, 800
_BALANCING_PASSES = 3
_ACTIVE = 1e-5  # a slack of less than this share of the terms counts as 0
_SETUP = 2 + (1 + _BALANCING_PASSES) * PROBES
COST = GRADIENT_COST * (_SETUP + _MOST_PRODUCTS)  # most evaluations for one follower


class _Lanczos(NamedTuple):
    solution: Array
    basis: tuple[Array, Array]  # the last two vectors
    directions: tuple[Array, Array]
    rotations: Array  # [2, 2] the cosine and sine of the last two
    coupling: Array
    residual: Array
    products: Array


def minres(product: Callable[[Array], Array], right: Array) -> tuple[Array, Array]:
    """A solution [n] of a symmetric system for `right` [n], and the products [] that it took."""
    size, zeros = jnp.linalg.norm(right), jnp.zeros_like(right)

    def step(now: _Lanczos) -> _Lanczos:
        (before, vector), ((c0, s0), (c1, s1)) = now.basis, now.rotations
        image = product(vector)
        diagonal = (vector * image).sum()
        image -= diagonal * vector + now.coupling * before
        coupling = jnp.linalg.norm(image)
        top, rest = c1 * diagonal - c0 * s1 * now.coupling, s1 * diagonal + c0 * c1 * now.coupling
        pivot = jnp.maximum(jnp.hypot(top, coupling), jnp.finfo(size.dtype).eps)
        cosine, sine = top / pivot, coupling / pivot
        direction = (
            vector - s0 * now.coupling * now.directions[0] - rest * now.directions[1]
        ) / pivot
        return _Lanczos(
            now.solution + cosine * now.residual * direction,
            (vector, image / jnp.where(coupling > 0, coupling, 1)),
            (now.directions[1], direction),
            jnp.array([[c1, s1], [cosine, sine]]),
            coupling,
            -sine * now.residual,
            now.products + 1,
        )

    def goes_on(now: _Lanczos) -> Array:
        return (jnp.abs(now.residual) > _TOLERANCE * size) & (now.products < _MOST_PRODUCTS)

    first, unturned = right / jnp.where(size > 0, size, 1), jnp.array([[1, 0], [1, 0]], size.dtype)
    start = _Lanczos(zeros, (zeros, first), (zeros, zeros), unturned, 0 * size, size, np.int32(0))  # type: ignore[arg-type]
    end = lax.while_loop(goes_on, step, start)
    return end.solution, end.products


def _one(
    wanted: Array, x: Array, y: Array, weights: Array, slope: Array, box: Box, problem: Problem
) -> tuple[Array, Array]:
    level, count, size = problem.follower, len(problem.lower_names), len(y)

    def conditions(x: Array, z: Array) -> Array:
        rows, pull = jax.vjp(lambda y: at_point(problem, level, x, y), z[:size])
        return jnp.append(pull(jnp.append(weights[:count], z[size:]))[0], rows[count:])

    z, near = jnp.append(y, weights[count:]), _ACTIVE * jnp.abs(y).max()
    values, linear = jax.linearize(lambda z: conditions(x, z), z)
    steepness = row_norms(lambda move: linear(jnp.pad(move, (0, len(z) - size)))[size:], y)
    active = level.is_equality | (values[size:] > -near * steepness)
    live = jnp.append((y > box.low + near) & (y < box.high - near) & (box.step == 0), active)
    unit = balancing(lambda v: live * linear(live * v), z, _BALANCING_PASSES) * live
    right = wanted * unit * jnp.pad(slope, (0, len(z) - size))
    solution, products = minres(lambda v: unit * linear(unit * v), right)
    through = implicit.pulled_back(conditions, x, z, unit * solution)
    return through, GRADIENT_COST * (_SETUP + products)


@calls_model()
def _adjoints(problem: Problem, rows: tuple[Array, ...], wanted: Array, box: Box) -> tuple:
    blank = jnp.zeros_like(rows[0]), jnp.zeros(len(wanted), np.int32)
    return per_wanted(_one, wanted, blank, *rows, cost=8 * len(box.low), shared=(box, problem))


def pulled_back(problem: Problem, tasks: Task, slope: Array, wanted: Array) -> tuple[Array, Array]:
    """As `Method.pulled_back`."""
    weights = tasks.local.multipliers / tasks.local.scale
    return _adjoints(problem, (tasks.x, tasks.y, weights, slope), wanted, problem.y_box)
