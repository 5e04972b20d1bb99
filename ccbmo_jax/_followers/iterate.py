"""Followers that are being solved, and what is known of one that has been."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.degrees import Degree
from .._model.problem import Problem
from .._search.evaluation import FAILED, Values
from ..ops._pairwise import iota

MOST_ITERATIONS = 60  # after which a follower is given up, and never counts as solved
# A stencil's least first spacing, in reaches; the wider one spans a kink near a warm start.
_SPACING, _KINK_SPACING = 1e-4, 3e-3


class Stencil(NamedTuple):
    """What finite differences have shown of a follower."""

    spacing: Array  # [..., Dy]
    kinked: Array  # [..., Dy] the curvature along this axis may depend on the spacing
    correlation: Array  # [..., Dy, Dy] the Hessian, scaled to a diagonal of 1
    noise: Array  # [..., K] the error of each row's values, beyond rounding


class Fit(NamedTuple):
    """The stencil's last model."""

    spacing: Array  # [B, Dy]
    slope: Array  # [B, K, Dy]
    curvature: Array  # [B, K, Dy]


class Bend(NamedTuple):
    """The last Hessian of a follower's Lagrangian, from derivatives."""

    hessian: Array  # [B, Dy, Dy]
    weights: Array  # [B, K] of the rows in it
    columns: Array  # [B] that were computed for the last step; 0 if it kept an earlier one


class Local(NamedTuple):
    """What is known of the follower near a pair. Its K rows are M objectives, then constraints."""

    response: Array  # [..., Dy, Dx] how the optimal y follows x
    scale: Array  # [..., K] how much each row varies; rows are divided by it
    multipliers: Array  # [..., K] of the divided rows; an objective's is its weight
    noise: Array  # [...] rounding error of the Lagrangian
    tangents: Array  # [..., M + 1, Dy] along the Pareto set, and last along a tie
    ignored: Array  # [..., Dy] variables that change nothing for the follower
    stencil: Stencil | None  # None with derivatives
    proven: Array  # [...] y is globally optimal
    restarts: Array  # [...] searches from elsewhere that found nothing better
    generations: Array  # [...] that the pair has been in the archive


class Iterate(NamedTuple):
    """Followers being solved, one a row."""

    x: Array  # [B, Dx]
    y: Array  # [B, Dy]
    values: Values
    local: Local
    reference: Array  # [B, M] objectives to beat evenly; -inf for those of the current point
    busy: Array  # [B] the search has not ended
    age: Array  # [B] iterations so far
    radius: Array  # [B, Dy] of the trust region
    failures: Array  # [B] steps in a row that gained nothing
    misled: Array  # [B] the last step gave the constraints' curvature the wrong weights
    close: Array  # [B] the last step expected no gain beyond rounding
    moved: Array  # [B, Dy] the last step
    fit: Fit | None  # before that step
    bend: Bend | None  # only within a call of `finish`
    stride: Array  # [B] grid steps to the neighbours of a stepped variable


def blank_local(problem: Problem, degree: Degree, shape: tuple[int, ...]) -> Local:
    """No knowledge yet, of a follower that is treated as of `degree`."""
    dx, dy, level = len(problem.x_names), len(problem.y_names), problem.follower
    count, stencil = len(level.names), None
    if degree == Degree.ROUGH:
        identity = jnp.broadcast_to(jnp.eye(dy), (*shape, dy, dy))
        quiet = jnp.zeros((*shape, level.row_count))
        stencil = Stencil(jnp.zeros((*shape, dy)), jnp.ones((*shape, dy), bool), identity, quiet)
    even = (iota(level.row_count) < count) / count
    return Local(
        response=jnp.zeros((*shape, dy, dx)),
        scale=jnp.full((*shape, level.row_count), 1e-20, float),
        multipliers=jnp.broadcast_to(even.astype(float), (*shape, level.row_count)),
        noise=jnp.zeros(shape),
        tangents=jnp.zeros((*shape, count + 1, dy)),
        ignored=jnp.zeros((*shape, dy), bool),
        stencil=stencil,
        proven=jnp.zeros(shape, bool),
        restarts=jnp.zeros(shape, np.int32),
        generations=jnp.zeros(shape, np.int32),
    )


def begin(problem: Problem, x: Array, y: Array, values: Values, local: Local) -> Iterate:
    """Start on evaluated points `y` [B, Dy]; failed and masked ones are not busy."""
    box, zeros = problem.y_box, jnp.zeros(len(y), np.int32)
    local = local._replace(proven=zeros > 0, restarts=zeros, generations=zeros)
    fit, blank = None, jnp.zeros((*values.rows.shape, y.shape[1]))
    if (stencil := local.stencil) is not None:
        least = jnp.where(stencil.kinked, _KINK_SPACING, _SPACING) * box.reach(y)
        local = local._replace(
            stencil=stencil._replace(spacing=jnp.maximum(stencil.spacing, least))
        )
        fit = Fit(jnp.zeros_like(y), blank, blank)
    return Iterate(
        x=x,
        y=y,
        values=values,
        local=local,
        reference=jnp.full_like(values.objectives, -jnp.inf),
        busy=values.violation < FAILED,
        age=zeros,
        radius=jnp.broadcast_to(box.unit, y.shape).astype(y.dtype),
        failures=zeros,
        misled=zeros > 0,
        close=zeros > 0,
        moved=jnp.zeros_like(y),
        fit=fit,
        bend=None,
        stride=jnp.ones(len(y), y.dtype),
    )


def with_noise(points: Iterate, noise: Array) -> Iterate:
    """`points`, to be solved for values with an error of `noise` [K]."""
    stencil = points.local.stencil
    assert stencil is not None
    stencil = stencil._replace(noise=jnp.broadcast_to(noise, stencil.noise.shape))
    return points._replace(local=points.local._replace(stencil=stencil))
