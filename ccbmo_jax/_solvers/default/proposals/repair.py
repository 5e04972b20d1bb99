"""Pulling a walk's trial back onto the leader's constraints, where its optima often lie."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...._followers.protocol import predict
from ...._model.problem import Problem
from ...._search.evaluation import FAILED, Values, evaluate, excess
from ...._search.ledger import Ledger
from ...._search.pairs import Pairs, choose
from ....ops._linear import matmul, matvec, solve_definite
from .moves import tangents

PASSES = 2
_PROBE = 1e-3  # in reaches
_BEYOND, _INSIDE = 1.02, 5e-4  # of a violation, and in probe lengths: how far past it a repair aims
_MOST_GAIN = 4
_RIDGE = 1e-4  # beside rows of size 1, for constraints that are nearly parallel


class Jacobian(NamedTuple):
    """The constraints' slopes along n directions that keep the follower optimal."""

    dx: Array  # [B, n, Dx]
    dy: Array  # [B, n, Dy]
    slope: Array  # [B, C, n]


def probe_count(problem: Problem) -> int:
    """Evaluations that `estimate_jacobian` spends on one pair."""
    return len(problem.x_names) + 2


def estimate_jacobian(
    problem: Problem, base: Pairs, live: Array, ledger: Ledger
) -> tuple[Jacobian, Ledger]:
    """Probe around each `live` pair of `base` [B]: along each continuous x, and along the set."""
    x_box, y_box, size = problem.x_box, problem.y_box, base.x.shape[1]
    inwards = jnp.where(base.x > x_box.high - x_box.width / 2, -_PROBE, _PROBE)
    # The last row stays where it is.
    dx = jnp.eye(size + 2, size) * (inwards * x_box.reach(base.x) * (x_box.step == 0))[:, None]
    dy = predict(base.local.response, dx)
    along = _PROBE * tangents(problem, base)[:, 0]
    forth, back = (jnp.abs(y_box.snap(base.y + way) - base.y).sum(1) for way in (along, -along))
    dy = dy.at[:, size].set(choose(forth < back / 2, -along, along))
    x, y = x_box.snap(base.x[:, None] + dx), y_box.snap(base.y[:, None] + dy)
    found, ledger = evaluate(problem, "upper", x, y, live[:, None], ledger)
    good = (found.violation[:, :-1] < FAILED) & (found.violation[:, -1:] < FAILED)
    slope = jnp.where(good[..., None], found.constraints[:, :-1] - found.constraints[:, -1:], 0)
    return Jacobian((x - x[:, -1:])[:, :-1], (y - y[:, -1:])[:, :-1], slope.swapaxes(1, 2)), ledger


def _shortest(slope: Array, constraints: Array, broken: Array, equality: Array) -> Array:
    """The least move [n] that mends the `broken` `constraints` [C], if `slope` [C, n] holds."""
    size = jnp.abs(slope).max(1)
    broken &= size > 0
    rows = jnp.where(broken[:, None], slope / size[:, None], 0)
    # Aiming a little inside makes up for curvature and rounding.
    wanted = jnp.where(equality, constraints / size, _BEYOND * constraints / size + _INSIDE)
    wanted = jnp.where(broken, wanted, 0)
    gram = matmul(rows, rows.T) + _RIDGE * jnp.eye(len(rows), dtype=rows.dtype)
    return -matvec(rows.T, solve_definite(gram, wanted[:, None])[:, 0])


def repaired(
    problem: Problem,
    jacobian: Jacobian,
    x: Array,
    y: Array,
    found: Values,
    wanted: Array,
    ledger: Ledger,
) -> tuple[Array, Array, Values, Ledger]:
    """The `wanted` trials `x`, `y` [k, B, D] whose values `found` are infeasible, moved back."""

    def mend(_: int, carry: tuple) -> tuple:
        x, y, found, gain, ledger = carry
        broken = excess(problem, problem.leader, found.constraints) > 0
        shortest = functools.partial(_shortest, equality=jnp.asarray(problem.leader.is_equality))
        amounts = gain[..., None] * jax.vmap(jax.vmap(shortest), (None, 0, 0))(
            jacobian.slope, found.constraints, broken
        )
        moved_x = problem.x_box.snap(x + (amounts[..., None] * jacobian.dx).sum(-2))
        moved_y = problem.y_box.snap(y + (amounts[..., None] * jacobian.dy).sum(-2))
        moved = wanted & (amounts != 0).any(-1)
        again, ledger = evaluate(problem, "upper", moved_x, moved_y, moved, ledger)
        closer = again.violation < found.violation
        # The secant rule: far from the probes, the slopes may have mended only a part.
        mended = jnp.where(closer, 1 - again.violation / found.violation, 1)
        gain = jnp.minimum(gain / mended, _MOST_GAIN)
        return *choose(closer, (moved_x, moved_y, again), (x, y, found)), gain, ledger

    start = x, y, found, jnp.ones_like(found.violation), ledger
    x, y, found, _, ledger = lax.fori_loop(0, PASSES, mend, start)
    return x, y, found, ledger
