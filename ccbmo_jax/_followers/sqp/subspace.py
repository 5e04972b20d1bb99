"""The SQP's step for a large follower, whose Hessian is never formed.

Conjugate gradients give the Newton step on the last active set. The usual QP is then solved in the
subspace of that step and the rows' slopes (a subspace method; Yuan, 2014). Variables that it would
take past a bound are held there, and the QP is solved again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._model.level import Level
from ..._model.problem import Problem
from ..._search.placement import per_task
from ..._search.rows import at_point
from ..._stages.calls import calls_model
from ...ops import _random as random
from ...ops._box import Box
from ...ops._linear import matmul, matvec, vecmat
from ...ops._pairwise import iota, zeros_from
from .. import krylov
from .iterate import Iterate
from .models import Model, resolution
from .subproblem import LEAST_WEIGHT, Step, offset_of, solve_model

_TOLERANCE, _MOST_PRODUCTS = 1e-3, 400  # of conjugate gradients
_FLOOR = 1 / 64  # of the slope that one grain of y makes: a residual below it is rounding
_STATIONARY = 10  # tolerances that the whole QP's residual may be
_MOST_FACES = 16  # of the box, in one step
_Product = Callable[[Array], Array]


def most_products(level: Level) -> int:
    """Most Hessian-vector products in one step."""
    return 1 + _MOST_PRODUCTS + _MOST_FACES * (level.row_count + 3)


def _free(point: Iterate, model: Model, level: Level) -> Array:
    """Which variables [D] no bound holds (Bertsekas, 1982), or a broken row cannot do without."""
    count, pull = len(level.names), vecmat(model.weights, model.slope)
    free = jnp.where(pull > 0, model.down < 0, model.up > 0)
    value = point.values.constraints / model.scale[count:]
    value = jnp.where(level.is_equality, value, jnp.maximum(value, 0))
    slope = jnp.sign(value)[:, None] * model.slope[count:]
    mends = -slope * jnp.where(slope > 0, model.down, model.up)
    short = (mends * free).sum(1) < jnp.abs(value) - model.rounding[count:]
    return free | (short[:, None] & (mends > 0)).any(0)


def _active(point: Iterate, model: Model, offset: Array, level: Level) -> tuple[Array, Array]:
    """The normals [K, D] of the rows that the last step held, and the change [K] due to each.

    Objectives are held level with the weightiest.
    """
    count, multipliers = len(offset), point.local.multipliers
    lead, objective = jnp.argmax(multipliers[:count]), iota(len(multipliers)) < count
    value = point.values.constraints / model.scale[count:]
    bound = level.is_equality | (multipliers[count:] > 0) | (value > model.rounding[count:])
    active = jnp.concatenate([multipliers[:count] > LEAST_WEIGHT, bound])
    normals = model.slope - objective[:, None] * model.slope[lead]
    change = -jnp.concatenate([offset - offset[lead], value])
    rows = slice(count == 1, None)
    return (active[:, None] * normals)[rows], (active * change)[rows]


class _Face(NamedTuple):
    """A step with some variables held on their bounds."""

    step: Step
    image: Array  # [D] the Hessian times its move
    held: Array  # [D]
    number: Array  # []
    inside: Array  # [] it crosses no bound


def _in_subspace(
    product: _Product,
    point: Iterate,
    model: Model,
    level: Level,
    key: Array,
    basis: Array,
    fixed: Array,
    wanted: Array,
) -> tuple[Step, Array]:
    """The best step `fixed` [D] + z `basis` [r, D] with |z| <= 1, and its product [D]."""
    count, shift = len(level.names), matvec(model.slope, fixed)
    images = jax.vmap(product)(jnp.concatenate([basis, fixed[None]]))
    hessian, coupling = jnp.split(matmul(basis, images.T), [len(basis)], 1)
    share = (iota(len(shift)) < count)[:, None] / (1 + count * LEAST_WEIGHT * (count > 1))
    room = (basis != 0).any(1).astype(basis.dtype)
    small = model._replace(
        slope=matmul(model.slope, basis.T) + share * coupling.T,
        hessian=(hessian + hessian.T) / 2,
        down=-room,
        up=room,
    )
    values = point.values._replace(
        constraints=point.values.constraints + (shift * model.scale)[count:]
    )
    there, offset = point._replace(values=values, radius=room), offset_of(point, model)
    step = solve_model(there, small, offset + shift[:count], 1 + 0 * room, wanted, key, level)
    amounts = jnp.append(step.move, 1)
    move, image = fixed + vecmat(step.move, basis), vecmat(amounts, images)
    return step._replace(
        move=move,
        correction=matmul(basis.T, step.correction),
        offset=offset,
        tangents=matmul(step.tangents, basis),
        bend=(move * image).sum(),
        confined=(jnp.abs(step.move) >= 1).any(),
    ), image


def _within_bounds(
    solve: Callable[[Array, Array, Array], tuple[Step, Array]],
    directions: Array,
    unit: Array,
    point: Iterate,
    model: Model,
    wanted: Array,
) -> _Face:
    """Solve along `directions` [r, D] until no bound is crossed; `unit` is 0 where one holds."""

    def goes_on(now: _Face) -> Array:
        return ~now.inside & (now.number < _MOST_FACES)

    def face(now: _Face) -> _Face:
        free = ~now.held
        basis = unit * krylov.orthonormal(directions * free / jnp.where(free, unit, 1))[0]
        size = jnp.abs(basis / point.radius).max(1, keepdims=True)
        fixed = jnp.where(now.held, now.step.move, 0)
        step, image = solve(basis / jnp.where(size > 0, size, 1), fixed, goes_on(now))
        move = jnp.clip(step.move, model.down, model.up)
        crossed = move != step.move
        step = step._replace(move=move)
        return _Face(step, image, now.held | crossed, now.number + 1, ~crossed.any())

    step, image = zeros_from(solve, directions, unit, wanted)
    return lax.while_loop(goes_on, face, _Face(step, image, unit == 0, jnp.int32(0), ~wanted))


def _is_stationary(face: _Face, model: Model, unit: Array, floor: Array) -> Array:
    """Whether [] the step in the subspace also solves the whole QP."""
    step, eps = face.step, jnp.finfo(unit.dtype).eps
    slope = vecmat(step.multipliers, model.slope)
    left = slope + face.image
    blocked = jnp.where(left > 0, step.move <= model.down, step.move >= model.up)
    terms = vecmat(jnp.abs(step.multipliers), jnp.abs(model.slope))
    left, slope, terms = krylov.length(jnp.stack([left, slope, terms]) * unit * ~blocked)
    return left <= _STATIONARY * (_TOLERANCE * slope + floor + eps * terms)


def _step(
    point: Iterate, model: Model, wanted: Array, key: Array, box: Box, problem: Problem
) -> tuple[Step, Array, Array]:
    level, typical, weights = problem.follower, box.typical(point.y), model.weights / model.scale
    slope = jax.grad(lambda y: (weights * at_point(problem, level, point.x, y)).sum())
    _, product = jax.linearize(slope, point.y)
    # One product with random signs shows what rounding y does (Hutchinson, 1990).
    probe = resolution(box, point.y) * jnp.sign(random.uniform(key, typical.shape) - 0.5)
    blur, unit = product(probe * (model.down < model.up)), typical * _free(point, model, level)
    floor = _FLOOR * krylov.length(unit * blur)
    normals, change = _active(point, model, offset_of(point, model), level)
    # Held rows drop out of the slope, so the last multipliers serve as well as the true ones.
    pull = wanted * vecmat(point.local.multipliers, model.slope)
    system = krylov.System(product, normals, unit)
    newton = krylov.solve(system, pull, wanted * change, _TOLERANCE, _MOST_PRODUCTS, floor)
    directions = jnp.vstack([newton.move, model.slope * typical**2, newton.direction])

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def solve(basis: Array, fixed: Array, wanted: Array) -> tuple[Step, Array]:
        return _in_subspace(product, point, model, level, key, basis, fixed, wanted)

    face = _within_bounds(solve, jnp.nan_to_num(directions), unit, point, model, wanted)
    step = face.step
    confined = step.confined & (point.radius < box.width).any()
    solved = face.inside & (confined | _is_stationary(face, model, typical, floor))
    longest = jnp.abs(step.tangents / typical).max(1, keepdims=True)
    step = step._replace(
        noise=step.noise + jnp.abs((probe * blur).sum()),
        tangents=step.tangents / jnp.where(longest > 0, longest, 1),
        optimal=step.optimal & newton.converged & solved,
        confined=confined,
    )
    products = 1 + newton.products + face.number * (len(directions) + 1)
    return step, model.ignored & (blur == 0), products.astype(np.int32)


@calls_model()
def find_steps(
    problem: Problem, points: Iterate, models: Model, wanted: Array, keys: Array, box: Box
) -> tuple[Step, Array, Array]:
    """The steps of the `wanted` [B] followers, their ignored variables [B, D] and products [B]."""
    cost = 4 * points.y.shape[1] * problem.follower.row_count
    return per_task(_step, points, models, wanted, keys, cost=cost, shared=(box, problem))
