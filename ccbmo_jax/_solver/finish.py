"""The finish: drive single points onto their follower's Pareto set.

Dominance alone stops converging well short of the set. Each iteration here fits a local model,
takes its quasi-Newton step, and keeps the best of a few step lengths.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._problem import Problem
from ..ops._box import Box
from ..ops._dominance import dominates
from ..ops._pairwise import iota, take
from .evaluation import FAILED, Values, evaluate
from .ledger import Ledger
from .linear import matvec
from .model_step import LEAST_WEIGHT, Model, Step, bend, learn_metric, model_step
from .models import build_models, model_cost, rows, uses_derivatives
from .pairs import Local, choose
from .placement import per_task

_LENGTHS = np.array([1, 2, 0.4, 0.08], np.float32)
# In units of a variable's range:
_WIDEST, _SHARP, _FINEST = 4e-3, 6e-4, 2e-5  # the stencil's spacing
_STRETCHED = 30  # a metric beyond this shows a narrow valley
OLDEST = 60  # iterations after which a point is given up
_SHORT, _NEGLIGIBLE = 3e-6, 3e-7  # steps
_MARGIN = 1e-6  # how far inside a constraint to aim, so that rounding leaves a point feasible


class Finish(NamedTuple):
    """Points being finished, one a row."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    values: Values
    local: Local
    busy: Array  # [B] not yet converged
    age: Array  # [B] iterations so far
    spacing: Array  # [B]
    radius: Array  # [B] longest move along an axis without curvature
    multipliers: Array  # [B, K]
    moved: Array  # [B, Dy] the last move
    slope: Array  # [B, K, Dy] before that move
    narrowed: Array  # [B] the spacing has just fallen to a third or less
    smooth: Array  # [B] derivatives have served so far, with the curvature that was inherited


def iteration_cost(problem: Problem, gradients: bool) -> int:
    """Most evaluations that one iteration spends on one point."""
    return model_cost(problem, gradients) + len(_LENGTHS)


def _stretch(metric: Array) -> Array:
    """How narrow a valley `metric` [..., D, D] shows. It magnifies the bias of a wide stencil."""
    return jnp.abs(metric).max((-2, -1))


def begin(x: Array, y: Array, values: Values, local: Local) -> Finish:
    """Start on evaluated points `y` [B, Dy]; failed and masked ones are not busy."""
    count, shape = values.objectives.shape[1], rows(values).shape
    ones, model = jnp.ones(len(y), y.dtype), jnp.zeros((*shape, y.shape[1]), y.dtype)
    even = ones[:, None] * (iota(shape[1]) < count) / count
    busy, age = values.violation < FAILED, jnp.zeros(len(y), np.int32)
    return Finish(
        x=x,
        y=y,
        values=values,
        local=local,
        busy=busy,
        age=age,
        spacing=_WIDEST / jnp.clip(_stretch(local.metric), 1 + local.kinked, _STRETCHED),
        radius=ones / 2,
        multipliers=even,
        moved=jnp.zeros_like(y),
        slope=model,
        narrowed=jnp.zeros_like(busy),
        smooth=~local.kinked,
    )


def _learn(point: Finish, model: Model, size: Array) -> tuple[Array, Array]:
    """`metric` [D, D] and `kinked`, given the move that led to this unscaled `model`."""
    weights = (point.multipliers + LEAST_WEIGHT) / size
    now, before = (
        matvec(bend(model.slope, curvature, point.radius).T, weights) + 1e-12
        for curvature in (model.curvature, point.local.curvature)
    )
    # Across a kink the curvature jumps, and the change of slope says nothing about the metric.
    jump = jnp.maximum(now / before, before / now).max()
    telling = jnp.abs(point.moved).max() > point.spacing / 10
    free, root = (model.down < -1e-6) & (model.up > 1e-6), jnp.sqrt(now)
    turned = matvec((model.slope - point.slope).T, weights) / root * free
    metric = learn_metric(
        point.local.metric, point.moved * root * free, turned, (jump < 2) & telling
    )
    return metric, (jump > 3) | (point.local.kinked & ~(point.narrowed & (jump < 1.2)))


def _plan(
    point: Finish, raw: Model, box: Box, widest_margin: Array
) -> tuple[Finish, Step, Array, Array]:
    """One point's step, the size [K] of each row and the margin [K] inside each constraint."""
    count = len(point.values.objectives)
    # A kink that has just left the stencil is still near; forgetting it at once would overshoot it.
    recalled = jnp.abs(point.local.curvature) / 2 * (point.local.kinked & (point.age > 0))
    stale = (recalled > 2 * bend(raw.slope, raw.curvature, point.radius)).any()
    raw = raw._replace(curvature=jnp.maximum(jnp.abs(raw.curvature), recalled))
    steep, bent = jnp.abs(raw.slope).max(1), jnp.abs(raw.curvature).max(1)
    size = steep + point.spacing * bent
    size = jnp.where(size > 0, size, jnp.maximum(jnp.abs(rows(point.values)), 1e-30))
    model = Model(raw.slope / size[:, None], raw.curvature / size[:, None], raw.down, raw.up)
    rounding = (
        2 * jnp.finfo(size.dtype).eps * matvec(jnp.abs(raw.slope), jnp.abs(point.y) / box.unit)
    )
    margin = jnp.minimum(jnp.maximum(_MARGIN * size, rounding), widest_margin)
    excess = jnp.where(iota(len(size)) < count, 0, (rows(point.values) + margin) / size).clip(
        -1e3, 1e3
    )
    metric, kinked = _learn(point, raw, size)
    step = model_step(model, excess, metric, point.radius, point.multipliers, count)
    step = step._replace(gain=jnp.where(stale, jnp.inf, step.gain))  # it would be too low
    scale = (steep + 0.01 * bent)[:count]
    ignored = ((raw.slope == 0) & (raw.curvature == 0)).all(0) & (raw.down < raw.up)
    local = Local(
        point.local.response, metric, step.tangents, raw.curvature, ignored, kinked, scale
    )
    return (
        point._replace(local=local, multipliers=step.multipliers, slope=raw.slope),
        step,
        size,
        margin,
    )


def _advance(
    point: Finish,
    step: Step,
    size: Array,
    margin: Array,
    trials: tuple[Array, Values],
    neighbours: tuple[Array, Values],
    box: Box,
) -> Finish:
    """Move one point to its best trial, or to a better grid neighbour, and judge convergence."""
    objective = iota(len(size)) < len(point.values.objectives)
    price = jnp.where(objective, step.weights, jnp.maximum(1.5 * step.weights, 0.05)) / size

    def level(values: Values) -> Array:
        return jnp.where(objective, rows(values), jnp.maximum(rows(values) + margin, 0))

    change = matvec(level(trials[1]) - level(point.values), price)
    noise = 4 * jnp.finfo(size.dtype).eps * (price * jnp.abs(level(point.values))).sum()
    # The full step wins a tie: the model sees further than rounding lets the values show.
    change = jnp.where(trials[1].violation < FAILED, change - noise * (_LENGTHS == 1), jnp.inf)
    best = jnp.argmin(change)
    improved = change[best] <= 0
    y, values = choose(improved, take(trials, best), (point.y, point.values))

    here, near = point.values, neighbours[1]
    better = dominates(near.objectives, here.objectives, near.violation, here.violation)
    better &= jnp.tile(box.step > 0, 2) & (near.violation < FAILED)
    merit = jnp.where(here.violation > 0, near.violation, matvec(level(near) - level(here), price))
    hopped = better.any()
    y, values = choose(
        hopped, take(neighbours, jnp.argmin(jnp.where(better, merit, jnp.inf))), (y, values)
    )

    moved = (y - point.y) / box.unit
    length, planned = jnp.abs(moved).max(), jnp.abs(step.move).max()
    # A short step proves little in a narrow valley, unless steps are also shrinking fast.
    short = jnp.clip(0.2 * jnp.abs(point.moved).max(), _NEGLIGIBLE, _SHORT)
    arrived = ((planned < short) | (step.gain < noise)) & (values.violation == 0)
    # A stencil that spans a kink rounds it off, and the optimum of that is not the optimum.
    arrived &= ~point.local.kinked | (point.spacing < _SHARP) | point.smooth
    stuck = (
        (point.spacing <= _FINEST) & (~improved | (length < _NEGLIGIBLE)) & ~arrived & ~point.smooth
    )
    # Before a long step is given up, it is tried once more without the learned metric.
    identity = jnp.eye(len(y), dtype=y.dtype)
    retry = stuck & (planned > 100 * _SHORT) & (point.local.metric != identity).any()
    # Being stuck is the best evidence there is on a kink or under noise, but none in a valley.
    stretch = _stretch(point.local.metric)
    lost = stuck & (stretch > _STRETCHED)
    done = ~hopped & (arrived | (stuck & ~retry & ~lost))
    widest = _WIDEST / jnp.clip(stretch, 1, _STRETCHED)
    spacing = jnp.maximum(length, point.spacing / jnp.where(point.smooth, 1, 4))
    # Rounding swamps a fine stencil, so one is used only after a coarser one has failed.
    spacing = jnp.clip(spacing, jnp.where(length > _NEGLIGIBLE, _SHARP / 2, _FINEST), widest)
    poor = ~improved | (best == len(_LENGTHS) - 1)
    metric = jnp.where(retry, identity, point.local.metric)
    return point._replace(
        y=y,
        values=values,
        local=point.local._replace(metric=metric),
        busy=~done,
        age=jnp.where(lost, OLDEST, point.age + 1),
        spacing=spacing,
        narrowed=spacing <= point.spacing / 3,
        radius=jnp.clip(point.radius * jnp.where(poor, 0.25, 2), 1e-3, 0.5),
        moved=jnp.where(hopped, 0, moved),
        smooth=point.smooth & improved & (best < 2) & (point.age < 4),
    )


def _iteration(
    problem: Problem, points: Finish, allowed: Array, gradients: bool, ledger: Ledger
) -> tuple[Finish, Ledger]:
    box, level, live = (
        problem._y_box,
        problem._follower,
        points.busy & allowed & (points.age < OLDEST),
    )
    widest_margin = np.full(len(level.names) + level.constraint_count, np.inf, points.y.dtype)
    widest_margin[len(level.names) + level.inequality_count :] = problem._tolerance / 2
    cost = points.y.shape[1] * (points.y.shape[1] + len(widest_margin))

    points = points._replace(smooth=points.smooth & uses_derivatives(problem, gradients))
    model, neighbours, ledger = build_models(problem, points, live, gradients, ledger)
    planned, step, size, margin = per_task(_plan, cost, points, model, shared=(box, widest_margin))
    trials = box.snap(points.y[:, None] + _LENGTHS[:, None] * (step.move * box.width)[:, None])
    going = (jnp.abs(step.move).max(1) >= _NEGLIGIBLE) | (points.values.violation > 0)
    found, ledger = evaluate(
        problem, "lower", points.x[:, None], trials, (live & going)[:, None], ledger
    )
    tried = planned, step, size, margin, (trials, found), neighbours
    return choose(live, per_task(_advance, cost, *tried, shared=(box,)), points), ledger


def iterate(
    problem: Problem,
    points: Finish,
    allowed: Array,
    count: int,
    ledger: Ledger,
    gradients: bool = False,
) -> tuple[Finish, Ledger]:
    """`count` iterations on the busy points among `allowed` [B]."""
    return lax.fori_loop(
        0,
        count,
        lambda _, carry: _iteration(problem, carry[0], allowed, gradients, carry[1]),
        (points, ledger),
    )
