"""Taking a step, and judging whether a point has arrived."""

import jax.numpy as jnp
from jax import Array

from ..._search.evaluation import FAILED, Values
from ..._search.pairs import choose
from ...ops._box import Box
from ...ops._dominance import dominates
from ...ops._linear import matvec
from ...ops._pairwise import iota, take
from .model_step import Step
from .models import rows
from .state import FINEST, LENGTHS, NEGLIGIBLE, OLDEST, SHARP, STRETCHED, WIDEST, Finish, stretch_of

_SHORT = 3e-6  # a step, in ranges, that can mean arrival


def advance(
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
    change = jnp.where(trials[1].violation < FAILED, change - noise * (LENGTHS == 1), jnp.inf)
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
    short = jnp.clip(0.2 * jnp.abs(point.moved).max(), NEGLIGIBLE, _SHORT)
    arrived = ((planned < short) | (step.gain < noise)) & (values.violation == 0)
    # A stencil that spans a kink rounds it off, and the optimum of that is not the optimum.
    arrived &= ~point.local.kinked | (point.spacing < SHARP) | point.smooth
    still = ~improved | (length < NEGLIGIBLE)
    stuck = (point.spacing <= FINEST) & still & ~arrived & ~point.smooth
    # Before a long step is given up, it is tried once more without the learned metric.
    identity = jnp.eye(len(y), dtype=y.dtype)
    retry = stuck & (planned > 100 * _SHORT) & (point.local.metric != identity).any()
    # Being stuck is the best evidence there is on a kink or under noise, but none in a valley.
    stretch = stretch_of(point.local.metric)
    lost = stuck & (stretch > STRETCHED)
    done = ~hopped & (point.stride == 1) & (arrived | (stuck & ~retry & ~lost))
    widest = WIDEST / jnp.clip(stretch, 1, STRETCHED)
    spacing = jnp.maximum(length, point.spacing / jnp.where(point.smooth, 1, 4))
    # Rounding swamps a fine stencil, so a kink gets one only after a coarser one has failed.
    coarse = point.local.kinked & (length > NEGLIGIBLE)
    spacing = jnp.clip(spacing, jnp.where(coarse, SHARP / 2, FINEST), widest)
    poor = ~improved | (best == len(LENGTHS) - 1)
    metric = jnp.where(retry, identity, point.local.metric)
    return point._replace(
        y=y,
        values=values,
        local=point.local._replace(metric=metric),
        busy=~done,
        age=jnp.where(lost, OLDEST, point.age + 1),
        spacing=spacing,
        stride=jnp.where(hopped, 2 * point.stride, jnp.ceil(point.stride / 4)),
        narrowed=spacing <= point.spacing / 3,
        radius=jnp.clip(point.radius * jnp.where(poor, 0.25, 2), 1e-3, 0.5),
        moved=jnp.where(hopped, 0, moved),
        smooth=point.smooth & improved & (best < 2) & (point.age < 4),
    )
