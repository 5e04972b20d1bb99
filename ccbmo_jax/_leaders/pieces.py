"""The active-set method of Fukushima and Tseng (2002): solve one piece, then enter a better one."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._followers import optimum
from .._followers.optimum import Aim, Search
from .._model.problem import Problem
from .._search.pairs import choose
from ..ops._box import Box
from ..ops._linear import vecmat
from ..ops._pairwise import zeros_from
from .complementarity import FREE, HIGH, LOW, Variables, piece_box, program

_MOST_PIECES = 64
# Pieces in a row without a gain. Where multipliers are not unique, their signs may never settle.
_PATIENCE = 3


class Walk(NamedTuple):
    """Through the pieces."""

    piece: Array  # [Dy + C]
    end: Search  # within it
    cost: Array  # []
    next_piece: Array  # [Dy + C]
    tried: Array  # [] pieces
    idle: Array  # [] of those, since the last gain

    @property
    def has_ended(self) -> Array:
        return (self.next_piece == self.piece).all() | (self.idle >= _PATIENCE)


def scalar_rows(posed: Problem, aim: Aim) -> Any:
    """Those of a `posed` program, as `optimum` takes them."""
    return functools.partial(optimum.scalar_rows, posed, posed.x_box.low, aim)


def _next_piece(problem: Problem, whole: Box, piece: Array, end: Search, slope: Array) -> Array:
    """Where a variable is on its bound without a force, the Lagrangian's `slope` picks a side.

    A piece with no feasible point is left through all of those.
    """
    at, slopes, low, high = (Variables.of(problem, v) for v in (end.found.z, slope, *whole[:2]))
    bound = jnp.where(at.own <= low.own, LOW, jnp.where(at.own >= high.own, HIGH, FREE))
    pushed = (piece == FREE) & ((bound * slopes.forces > 0) | ~end.answered)
    released = (at.forces == 0) & ((piece * slopes.own > 0) | ~end.answered)
    new = jnp.where(pushed, bound, jnp.where(released, FREE, piece))
    return jnp.where(low.own < high.own, new, piece).astype(piece.dtype)


def walked(problem: Problem, rows: Any, aim: Aim, whole: Box, piece: Array, start: Array) -> Walk:
    """To a local minimum of the program with these `rows`, from `start` in `piece`."""
    eps = jnp.finfo(start.dtype).eps

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def entered(piece: Array, point: Array) -> tuple[Search, Array, Array]:
        posed = program(problem, rows, piece_box(problem, whole, piece))
        end = optimum.search(posed, scalar := scalar_rows(posed, aim), aim, point)
        point, multipliers = jnp.split(end.found.z, [len(end.found.active.held)])
        slopes, weights = jax.jacrev(scalar)(point, end.unit), jnp.append(1, multipliers)
        slope, terms = vecmat(weights, slopes), vecmat(jnp.abs(weights), jnp.abs(slopes))
        slope *= jnp.abs(slope) > np.sqrt(eps) * terms.max()
        return end, scalar(point, end.unit)[0], _next_piece(problem, whole, piece, end, slope)

    def onward(now: Walk) -> Walk:
        point = jnp.where(now.tried == 0, start, now.end.found.z[: len(start)])
        (end, cost, following), solved = entered(now.next_piece, point), now.end.answered
        moved = (jnp.abs(end.found.z[: len(start)] - point) > np.sqrt(eps)).any()
        gained = jnp.where(solved, cost < now.cost - 8 * eps * jnp.abs(cost), moved | end.answered)
        new = Walk(now.next_piece, end, cost, following, now.tried + 1, (now.idle + 1) * ~gained)
        # A piece beside a solved one might be better, so failing in it leaves no answer.
        return choose(end.answered | ~solved, new, now._replace(tried=now.tried + _MOST_PIECES))

    def goes_on(now: Walk) -> Array:
        return (now.tried == 0) | (~now.has_ended & (now.tried < _MOST_PIECES))

    end, cost, _ = zeros_from(entered, piece, start)
    return lax.while_loop(goes_on, onward, Walk(piece, end, cost, piece, *np.zeros(2, np.int32)))
