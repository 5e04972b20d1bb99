"""A multi-objective quasi-Newton step on a local model of one follower.

Lengths are in units of each variable's range. The model's K rows are the M objectives, then the
constraints, each divided by its own size, so no step depends on the user's units.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...ops._linear import matmul, matvec, solve_definite
from ...ops._pairwise import iota

# Every objective keeps this weight, so that a weakly optimal point is not taken for optimal.
LEAST_WEIGHT = 1e-3
_ACTIVE_SET_PASSES = 3


class Model(NamedTuple):
    """Slopes and curvatures [K, D] along each axis, and how far [D] each variable may move."""

    slope: Array
    curvature: Array
    down: Array
    up: Array


class Step(NamedTuple):
    """The answer of `model_step`."""

    move: Array  # [D]
    multipliers: Array  # [K]
    weights: Array  # [K] the multipliers, with the objectives' least weight added
    reach: Array  # [D] inverse square root of the curvature; 0 for a variable held at a bound
    tangents: Array  # [M, D] directions along the Pareto set
    gain: Array  # [] what the model expects the weighted objectives to fall by


def bend(slope: Array, curvature: Array, radius: Array) -> Array:
    """The curvature [K, D] that steps use. A linear function gets enough to move by `radius`."""
    return jnp.maximum(jnp.abs(curvature), jnp.abs(slope) / radius)


def _multipliers(coupling: Array, right: Array, active: Array, total: Array, count: int) -> Array:
    """Solve the active rows as equalities, the objectives' multipliers adding up to `total` [r].

    `coupling` is [K, K] and `right` [K, r]; the first `count` rows are objectives.
    """
    ones = (active & (iota(len(active)) < count)).astype(right.dtype)
    diagonal = jnp.diagonal(coupling)
    # At an optimum the slopes are dependent. The fixed total lets this term restore the rank.
    level = (ones * diagonal).sum() / ones.sum() + 1e-12
    matrix = jnp.where(active[:, None] & active, coupling, 0) + level * ones[:, None] * ones
    matrix += jnp.diag(jnp.where(active, 1e-6 * diagonal + 1e-12, 1))
    right = jnp.where(active[:, None], right, 0) + level * ones[:, None] * total
    solved = solve_definite(matrix, jnp.concatenate([right, ones[:, None]], 1))
    sums = (ones[:, None] * solved).sum(0)
    return solved[:, :-1] - solved[:, -1:] * (sums[:-1] - total) / sums[-1]


def model_step(
    model: Model, excess: Array, metric: Array, radius: Array, guess: Array, count: int
) -> Step:
    """The move that lowers the worst of the first `count` rows most, within the other rows.

    `excess` [K] is by how much each constraint is broken, `metric` [D, D] the learned inverse
    Hessian, and `guess` [K] the last multipliers.
    """
    slope, objective = model.slope, iota(len(excess)) < count
    floor = jnp.where(objective, LEAST_WEIGHT, 0).astype(slope.dtype)
    bends = bend(slope, model.curvature, radius)

    def refine(_: int, carry: tuple[Step, Array, Array]) -> tuple[Step, Array, Array]:
        last, active, bounded = carry
        curvature = matvec(bends.T, last.multipliers + LEAST_WEIGHT) + 1e-12
        pull = -matvec(slope.T, last.weights) / curvature
        # A variable is held once a move has taken it out of bounds, while the pull agrees.
        held = (
            ((bounded < 0) & (pull < 0)) | ((bounded > 0) & (pull > 0)) | (model.up == model.down)
        )
        fixed = jnp.where(held, jnp.where(pull < 0, model.down, model.up), 0)
        reach = jnp.where(held, 0, lax.rsqrt(curvature))
        response = matmul(slope * reach, metric) * reach
        coupling = matmul(response, slope.T)
        right = excess + matvec(slope, fixed) - matvec(coupling, floor)
        right += 1e-6 * jnp.diagonal(coupling) * last.multipliers  # undoes the ridge's bias
        z = _multipliers(coupling, right[:, None], active, jnp.ones(1), count)[:, 0]
        z = jnp.where(objective, z if count > 1 else 1, jnp.minimum(z, 1e4))
        move = fixed - matvec(response.T, z + floor)
        change = excess + matvec(slope, move)
        level = jnp.where(objective & active, change, -jnp.inf).max()
        active = jnp.where(active, z > 0, change > jnp.where(objective, level, 0))
        active |= objective & ~(active & objective).any()
        bounded = (move >= model.up).astype(move.dtype) - (move <= model.down)
        z = jnp.clip(z, 0, 30)  # more only shows that a constraint is out of reach
        share = jnp.where(objective, z + 1e-12, 0)
        z = jnp.where(objective, share / share.sum(), z)
        gain = jnp.abs(((z + floor) * matvec(slope, jnp.clip(move, model.down, model.up))).sum())
        return Step(move, z, z + floor, reach, response, gain), active, bounded

    zeros = jnp.zeros_like(model.up)
    start = Step(zeros, guess, guess + floor, zeros, jnp.zeros_like(slope), zeros[0])
    at_bound = (model.up <= 1e-6).astype(zeros.dtype) - (model.down >= -1e-6)
    first = start, objective | (guess > 0) | (excess > -1e-5), at_bound
    step, active, _ = lax.fori_loop(0, _ACTIVE_SET_PASSES, refine, first)
    # Trading one objective for the others, with the active constraints kept, follows the set.
    response = step.tangents
    trades = jnp.eye(len(excess), count, dtype=slope.dtype)
    shifts = _multipliers(
        matmul(response, slope.T), trades, active | objective, jnp.zeros(count), count
    )
    # At an end of the set a bound hides the way along it; the slopes still show the way back.
    leaving = (slope[:count] - slope[:count].mean(0)) / (bends[:count].sum(0) + 1e-12)
    along, leaving = (
        jnp.nan_to_num(t / jnp.abs(t).max(1, keepdims=True))
        for t in (matmul(shifts.T, response), leaving)
    )
    trade = matmul(along, slope[:count].T)
    tangents = jnp.where(((trade.max(1) > 1e-3) & (trade.min(1) < -1e-3))[:, None], along, leaving)
    move = jnp.clip(jnp.nan_to_num(step.move), model.down, model.up)
    z = jnp.where(jnp.isfinite(step.multipliers), step.multipliers, guess)
    return step._replace(move=move, multipliers=z, weights=z + floor, tangents=tangents)


def learn_metric(metric: Array, moved: Array, turned: Array, trusted: Array) -> Array:
    """BFGS on `metric` [D, D], from a move and the change of slope [D] that it caused."""
    product = (moved * turned).sum()
    angle = product / jnp.sqrt(jnp.square(moved).sum() * jnp.square(turned).sum())
    image = matvec(metric, turned) / product
    along = moved * (1 + (turned * image).sum()) / product
    updated = metric + moved[:, None] * (along - image) - image[:, None] * moved
    updated = (updated + updated.T) / 2
    sound = jnp.abs(updated).max() < 1e6
    return jnp.where(trusted & (angle > 1e-3) & sound, updated, metric)
