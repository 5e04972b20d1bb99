"""Linear and quadratic programs by Beale's (1959) active-set method, for use under `vmap`.

The method keeps n directions. Each one either moves a single row of the working set, or keeps them
all and is made conjugate to the others. A pivot exchanges one of them by a rank-one update, so
without a Hessian this is the simplex method. It starts anywhere within the bounds, ends exactly on
its active rows, and never pivots on a redundant one. An indefinite Hessian gives a local minimum.

A number counts as zero when it is small beside the terms that it was summed from, so no test
depends on the units of a row or a variable.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..ops._linear import matvec, vecmat
from ..ops._pairwise import in_any_row, iota, on_cpu

# What a direction is when it belongs to no row: not yet tried, minimised along, or without effect.
FREE, CONJUGATE, FLAT = -1, -2, -3
# In machine epsilons of a sum's terms. A false pivot ruins the directions; a false slope only
# costs a pivot.
_PIVOT, _SLOPE = 128, 8
_DRIFT = 4  # a pivot must also be this many times the error seen in the working rows
_PIVOTS_PER_ROW = 4  # more means cycling
_PIVOTS_A_TEST = 4  # on an accelerator, where each test of the loop is a trip to the host


class Program(NamedTuple):
    """Minimise `cost` d + d `hessian` d / 2, with `low` <= (d, `matrix` d) <= `high`.

    d = 0 lies within the first n bounds; the other m it may break.
    """

    cost: Array  # [n]
    hessian: Array | None  # [n, n]
    matrix: Array  # [m, n]
    low: Array  # [n + m]
    high: Array  # [n + m]
    unit: Array  # [n] typical lengths, which only choose among equally valid pivots
    error: Array | None = None  # [1 + m, n] of `cost` and `matrix`, beyond rounding


class Solution(NamedTuple):
    """Where the method ended. Rows that cannot be met stay as near as the first phase got them."""

    step: Array  # [n]
    multipliers: Array  # [n + m] positive at a high bound, negative at a low one
    directions: Array  # [n, n] as columns; a row's moves that row by 1, and stays optimal otherwise
    rows: Array  # [n] each direction's row, or FREE, CONJUGATE or FLAT
    optimal: Array  # [] False if the pivots ran out


class _Tableau(NamedTuple):
    step: Array  # [n]
    down: Array  # [n + m] how far each row may fall
    up: Array  # [n + m] and rise
    broken: Array  # [n + m] rows that the first phase is still mending
    working: Array  # [n + m]
    gradient: Array  # [n]
    gradient_terms: Array  # [n]
    directions: Array  # [n, n] as rows
    terms: Array  # [n, n] the largest term behind each entry of `directions`
    rows: Array  # [n]
    may_fall: Array  # [n] whether a direction may be followed backwards
    may_rise: Array  # [n] and forwards
    pivots: Array  # []
    done: Array  # []


class _Scaled(NamedTuple):
    """What `_pivot` needs of a program."""

    hessian: Array | None
    matrix: Array  # [m, n]
    terms: Array  # [m, n] sizes of `matrix`, enlarged to cover its error
    equality: Array  # [n + m]
    length: Array  # [n + m] how much each row changes over `unit`
    unit: Array  # [n]


def _first_best(rank: Array, score: Array, *columns: Array) -> list[Array]:
    """The index of the highest `score` [n] in the highest `rank` [n], and its entry of `columns`.

    One reduction does the work of an argmax and of a gather for each column.
    """

    def better(one: Any, other: Any) -> list[Array]:
        ahead = (one[1] > other[1]) | ((one[1] == other[1]) & (one[2] < other[2]))
        wins = (one[0] > other[0]) | ((one[0] == other[0]) & ahead)
        return [lax.select(wins, a, b) for a, b in zip(one, other, strict=True)]

    score = jnp.where(jnp.isnan(score), jnp.inf, score)
    rows = [rank.astype(np.int32), score, iota(len(score)), *columns]
    return lax.reduce(rows, [np.array(-1).astype(row.dtype) for row in rows], better, (0,))[2:]


def _price(program: _Scaled, table: _Tableau, eps: float) -> list[Array]:
    """The next direction's index, row and slope, whether that is real, and if any is left."""
    size, mending = len(table.step), table.broken.any()
    pull = (jnp.where(table.up < 0, 1, -1) * table.broken / program.length)[size:]
    gradient = jnp.where(mending, vecmat(pull, program.matrix), table.gradient)
    terms = jnp.where(
        mending, _PIVOT / _SLOPE * vecmat(jnp.abs(pull), program.terms), table.gradient_terms
    )
    slope = matvec(table.directions, gradient)
    real = jnp.abs(slope) > _SLOPE * eps * matvec(table.terms, terms)
    descends = real & jnp.where(slope < 0, table.may_rise, table.may_fall)
    eligible = descends & (table.rows != CONJUGATE)
    if program.hessian is not None:
        eligible |= ~mending & (table.rows == FREE)
    # No row is released before the minimum on the present face is reached.
    rank = eligible * (1 + (table.rows < 0))
    steepness = jnp.abs(slope) / matvec(table.terms, 1 / program.unit)
    return _first_best(rank, steepness, table.rows, slope, real, eligible & ~table.done)


def _ratio_test(program: _Scaled, table: _Tableau, rate: Array, eps: float) -> list[Array]:
    """The row that first blocks rows moving at `rate` [n + m], with its length, side and rate.

    Among rows that block within rounding of each other, Harris's rule takes the largest pivot.
    """
    rises = rate > 0
    # A broken row blocks where it is mended, and is free to get worse.
    high = rises ^ table.broken
    room = jnp.where(high, table.up, table.down) * jnp.sign(rate)
    blocks = (rate != 0) & (~table.broken | (rises == (table.down > 0)))
    length = jnp.where(blocks, jnp.maximum(room, 0) / jnp.abs(rate), jnp.inf)
    near = blocks & (length <= length.min() * (1 + 4 * eps))
    return _first_best(near, jnp.abs(rate) / program.length, length, high, rate)


def _pivot(program: _Scaled, table: _Tableau) -> _Tableau:
    """A table that is `done` keeps its answer."""
    size, eps = len(table.step), float(jnp.finfo(table.step.dtype).eps)
    index, leaving, slope, real, going = _price(program, table, eps)
    chosen, mending = iota(size) == index, table.broken.any()
    sign = jnp.where(slope > 0, -1, 1).astype(slope.dtype)
    terms, direction = table.terms[index], sign * table.directions[index]
    direction = jnp.where(jnp.abs(direction) > _PIVOT / 2 * eps * terms, direction, 0)
    rate = matvec(program.matrix, direction)
    sizes = matvec(program.terms, jnp.where(direction != 0, terms, 0))
    working = table.working & (iota(len(table.up)) != leaving)
    # Working rows should not move at all, so they show how much error the direction has gathered.
    drift = jnp.where(working[size:] & (sizes > 0), jnp.abs(rate) / sizes, 0).max(initial=0)
    noise = jnp.maximum(_PIVOT * eps, _DRIFT * drift) * sizes
    rate = jnp.concatenate([direction, jnp.where(jnp.abs(rate) > noise, rate, 0)])
    rate = jnp.where(working, 0, rate)
    row, length, at_high, pivot = _ratio_test(program, table, rate, eps)

    normal = (iota(size) == row).astype(rate.dtype)
    normal_terms = normal
    if len(program.matrix):
        general = jnp.maximum(row - size, 0)
        normal = jnp.where(row < size, normal, program.matrix[general])
        normal_terms = jnp.where(row < size, normal, program.terms[general])
    interior = flat = jnp.array(False)
    turn = jnp.zeros_like(direction)
    if program.hessian is not None:
        turn = matvec(program.hessian, direction)
        curvature = (direction * turn).sum()
        spread = jnp.square((jnp.abs(direction) * jnp.abs(jnp.diag(program.hessian)) ** 0.5).sum())
        curved = jnp.abs(curvature) > _SLOPE * eps * (spread + jnp.abs(direction * turn).sum())
        interior = ~mending & curved & (curvature > 0) & (jnp.abs(slope) < curvature * length)
        flat = ~mending & ~curved & ~real
        length = jnp.where(interior, jnp.abs(slope) / curvature, length)
        normal, pivot = jnp.where(interior, turn, normal), jnp.where(interior, curvature, pivot)
        normal_terms = jnp.where(interior, 0, normal_terms)

    moves = going & ~flat & (length < jnp.inf)
    length = jnp.where(moves, length, 0)
    crossing = matvec(table.directions, normal)
    touched = jnp.abs(crossing) > _SLOPE * eps * matvec(table.terms, normal_terms)
    touched &= moves & ~chosen & ~(interior & (table.rows == CONJUGATE))
    # The chosen direction is rescaled to move its row by 1. The others no longer move that row.
    factor = jnp.where(touched, crossing, 0) - (chosen & moves)
    update = factor[:, None] * (direction / jnp.where(moves, pivot, 1))
    kept = ~(chosen & moves)[:, None]

    enters = (iota(len(rate)) == row) & moves & ~interior
    down, up = table.down - length * rate, table.up - length * rate
    # Rounding must not leave a row that moved together with the blocking one just beside its bound.
    down, up = (jnp.where(jnp.abs(v) > 4 * eps * jnp.abs(length * rate), v, 0) for v in (down, up))
    loose = ~program.equality[row]
    rows = jnp.where(touched & (table.rows < 0), FREE, table.rows)
    rows = jnp.where(chosen & going & flat, FLAT, rows)
    return _Tableau(
        step=table.step + length * direction,
        down=down,
        up=up,
        broken=table.broken & moves & ~enters & ((down > 0) | (up < 0)),
        working=jnp.where(moves, working | enters, table.working),
        gradient=table.gradient + length * turn,
        gradient_terms=jnp.maximum(table.gradient_terms, jnp.abs(length * turn)),
        directions=jnp.where(kept, table.directions, 0) - update,
        terms=jnp.maximum(jnp.where(kept, table.terms, 0), jnp.abs(update)),
        rows=jnp.where(chosen & moves, jnp.where(interior, CONJUGATE, row), rows).astype(np.int32),
        may_fall=jnp.where(chosen & moves, interior | (loose & at_high), table.may_fall),
        may_rise=jnp.where(chosen & moves, interior | (loose & ~at_high), table.may_rise),
        pivots=table.pivots + 1,
        done=table.done | (~going & ~mending),
    )


def _multipliers(program: Program, table: _Tableau) -> Array:
    """From the directions, with one step of iterative refinement against the rows themselves."""
    size = len(table.step)
    owner = (iota(len(table.up))[:, None] == table.rows).astype(table.step.dtype)
    first = -matvec(owner, matvec(table.directions, table.gradient))
    residual = table.gradient + first[:size] + vecmat(first[size:], program.matrix)
    return first - matvec(owner, matvec(table.directions, residual))


def solve(
    program: Program, wanted: Array | bool = True, patience: int = _PIVOTS_PER_ROW
) -> Solution:
    """Solve one program. Under `vmap`, one that is not `wanted` holds up no other.

    It is given up after `patience` pivots a row.
    """
    size, count, dtype = len(program.cost), len(program.low), program.cost.dtype
    eps = float(jnp.finfo(dtype).eps)
    error = jnp.zeros((1, size), dtype) if program.error is None else program.error
    terms = jnp.abs(program.matrix) + (0 if program.error is None else error[1:] / (_PIVOT * eps))
    length = jnp.concatenate([program.unit, matvec(jnp.abs(program.matrix), program.unit)])
    scaled = _Scaled(
        program.hessian,
        program.matrix,
        terms,
        program.low == program.high,
        jnp.where(length > 0, length, 1),
        program.unit,
    )
    may_fall, may_rise = program.low[:size] < 0, program.high[:size] > 0
    bounded = ~(may_fall & may_rise)
    start = _Tableau(
        step=jnp.zeros(size, dtype),
        down=program.low,
        up=program.high,
        broken=(program.low > 0) | (program.high < 0),
        working=jnp.pad(bounded, (0, count - size)),
        gradient=program.cost,
        gradient_terms=jnp.abs(program.cost) + error[0] / (_SLOPE * eps),
        directions=jnp.eye(size, dtype=dtype),
        terms=jnp.eye(size, dtype=dtype),
        rows=jnp.where(bounded, iota(size), FREE),
        may_fall=may_fall,
        may_rise=may_rise,
        pivots=jnp.int32(0),
        done=~jnp.asarray(wanted),
    )

    def pivots(table: _Tableau) -> _Tableau:
        if on_cpu():
            return _pivot(scaled, table)
        return lax.fori_loop(0, _PIVOTS_A_TEST, lambda _, table: _pivot(scaled, table), table)

    table = lax.while_loop(
        lambda table: in_any_row(~table.done) & (table.pivots < patience * (count + 2)),
        pivots,
        start,
    )
    low, high = program.low[:size], program.high[:size]
    step = jnp.where(table.down[:size] >= 0, low, jnp.where(table.up[:size] <= 0, high, table.step))
    return Solution(step, _multipliers(program, table), table.directions.T, table.rows, table.done)
