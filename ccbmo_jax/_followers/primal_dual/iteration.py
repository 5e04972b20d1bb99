"""Condat's and Vũ's (2013) primal-dual method for one follower, which for an LP is PDHG.

As in PDLP (Applegate et al., 2021), it is preconditioned, restarts from the better of its last and
its average point, and adapts the weight between primal and dual steps. It iterates on the move
from the last restart, so float32 loses no digits to the size of y.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._search.pairs import choose
from ...ops._box import Box
from ..probing import PROBES, largest_eigenvalue, probe, row_norms

STEPS = 64  # between two tests
_BALANCING_PASSES, _POWER_STEPS = 2, 16  # for the constraints, once
_BEND_PROBES, _BEND_POWER_STEPS = 2, 3  # for the Hessian, at each test
_TERM_PROBES = 4
# Products with the rows or their derivatives: at the start, and from one test to the next.
SETUP_PRODUCTS = (2 * _BALANCING_PASSES + 2) * PROBES + 2 * _POWER_STEPS + 2
PRODUCTS = STEPS + _BEND_PROBES + _BEND_POWER_STEPS + _TERM_PROBES + 6
_SAFETY = 1.1  # the power method approaches a norm from below
_FADING = 0.5  # the least share of its last size that a row of the Hessian is given
# PDLP's restarts: after a sufficient fall of the error, a necessary one, or this share of steps.
_SUFFICIENT, _NECESSARY, _ARTIFICIAL = 0.2, 0.8, 0.36
_DIVERGED = 1e3  # times the error at the last restart
_GAP, _FEASIBLE = 5, 24  # tolerances in machine epsilons, which float64 takes from a coarser one
_FINEST = 1e-10
_LEAST_TERM = 0.03  # of the largest variable


class Follower(NamedTuple):
    """Minimise `weights` [M] times the first `rows`; the others are linear constraints."""

    rows: Callable[[Array], Array]
    weights: Array
    equality: np.ndarray  # [C]
    box: Box

    def slope(self, y: Array, multipliers: Array) -> Array:
        """That [D] of the Lagrangian."""
        return jax.vjp(self.rows, y)[1](jnp.append(self.weights, multipliers))[0]

    def change(self, y: Array, move: Array) -> Array:
        """That [C] of the constraints."""
        return jax.jvp(lambda y: self.rows(y)[len(self.weights) :], (y,), (move,))[1]

    def pull(self, y: Array, multipliers: Array) -> Array:
        """The constraints' part [D] of the slope."""
        return jax.vjp(lambda y: self.rows(y)[len(self.weights) :], y)[1](multipliers)[0]


class Point(NamedTuple):
    """Or a move from one."""

    y: Array  # [D]
    multipliers: Array  # [C]


class Scaling(NamedTuple):
    """What the steps follow from."""

    columns: Array  # [D] the inverse primal steps that the constraints allow, at a weight of 1
    rows: Array  # [C] the dual steps at a weight of 1
    steepness: Array  # [C] the length of each constraint's slope
    bends: Array  # [D] a diagonal matrix that is above the Hessian
    vector: Array  # [D] along which that is tightest
    caution: Array  # [] a factor on all of it, which grows if the iteration diverges


class State(NamedTuple):
    """Between two tests."""

    anchor: Point  # of the last restart
    move: Point  # from there
    total: Point  # of the moves since then
    tests: Array  # [2] since then, and in all
    errors: Array  # [2] there, and at the last test
    weight: Array  # [] of the dual steps over the primal
    scaling: Scaling
    converged: Array  # []
    infeasible: Array  # [] the multipliers' move proves it


def blank(y: Array, multipliers: Array, weight: Array) -> State:
    """At `y` [..., D], before `prepared`."""
    no, zero = Point(jnp.zeros_like(y), jnp.zeros_like(multipliers)), jnp.zeros_like(weight)
    scaling = Scaling(no.y, no.multipliers, no.multipliers, no.y, no.y, zero + 1)
    pair = jnp.stack([zero, zero], -1)
    progress = pair.astype(np.int32), pair + jnp.inf, weight
    return State(Point(y, multipliers), no, no, *progress, scaling, zero > 0, zero > 0)


def _inverse(values: Array) -> Array:
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)


def prepared(follower: Follower, state: State) -> State:
    """With the constraints balanced, and with a weight if it has inherited none."""
    y, multipliers = state.anchor
    free = follower.box.width > 0

    def balance(number: Array, units: tuple[Array, Array]) -> tuple[Array, Array]:
        column, row = units
        first = 2 * number * PROBES
        lengths = row_norms(lambda v: row * follower.change(y, column * v), y, first=first)
        heights = row_norms(lambda v: column * follower.pull(y, row * v), row, first=first + PROBES)
        return column * jnp.sqrt(_inverse(heights)), row * jnp.sqrt(_inverse(lengths))

    steepness = row_norms(lambda v: follower.change(y, free * v), y)
    start = free.astype(y.dtype), _inverse(steepness)
    column, row = lax.fori_loop(0, _BALANCING_PASSES, balance, start)

    def normal(v: Array) -> Array:
        return column * follower.pull(y, row**2 * follower.change(y, column * v))

    norm = _SAFETY * jnp.sqrt(largest_eigenvalue(normal, probe(0, y), _POWER_STEPS)[0])
    scaling = state.scaling._replace(
        columns=norm * _inverse(column**2),
        rows=row**2 * _inverse(norm),
        steepness=steepness,
        vector=probe(1, y),
    )
    # PDLP's first weight is the size of the costs over that of the right-hand sides.
    sides = follower.rows(y)[len(follower.weights) :] - follower.change(y, y)
    sizes = jnp.linalg.norm(row * sides), jnp.linalg.norm(y * _inverse(column))
    guess = jnp.linalg.norm(column * follower.slope(y, 0 * multipliers)) * _inverse(
        jnp.maximum(*sizes)
    )
    weight = jnp.where(state.weight > 0, state.weight, jnp.where(guess > 0, guess, 1))
    return state._replace(scaling=scaling, weight=weight)


def _with_bends(follower: Follower, y: Array, scaling: Scaling, number: Array) -> Scaling:
    """The Hessian's rows at `y` [D], enlarged until no direction curves more than they say."""
    free = (follower.box.width > 0).astype(y.dtype)
    product = jax.linearize(lambda y: free * follower.slope(y, 0 * scaling.rows), y)[1]
    # Where no entry is negative, a row's sum is exactly the bound that is wanted.
    sums = jnp.abs(product(free))
    sizes = jnp.maximum(sums, row_norms(lambda v: product(free * v), y, _BEND_PROBES))
    unit = jnp.sqrt(_inverse(sizes))
    start = scaling.vector + probe(number, y) / len(y)
    excess, vector = largest_eigenvalue(
        lambda v: unit * product(unit * v), start, _BEND_POWER_STEPS
    )
    bends = jnp.nan_to_num(_SAFETY * jnp.maximum(excess, 1) * sizes, nan=0, posinf=0)
    bends = jnp.maximum(bends, _FADING * scaling.bends)
    return scaling._replace(bends=bends, vector=jnp.nan_to_num(vector))


def _stepped(follower: Follower, state: State) -> State:
    """After `STEPS` iterations."""
    (y, multipliers), box, scaling = state.anchor, follower.box, state.scaling
    stiffness = scaling.caution * (state.weight * scaling.columns + scaling.bends / 2)
    # A variable with no row and no curvature goes straight to a bound.
    primal = 1 / jnp.maximum(stiffness, jnp.finfo(y.dtype).eps ** 2 * stiffness.max() + 1e-30)
    dual, values = state.weight * scaling.rows, follower.rows(y)[len(follower.weights) :]
    down, up, least = (
        box.low - y,
        box.high - y,
        jnp.where(follower.equality, -jnp.inf, -multipliers),
    )

    def step(_: Array, now: tuple[Point, Point]) -> tuple[Point, Point]:
        old, total = now
        slope = follower.slope(y + old.y, multipliers + old.multipliers)
        move = jnp.clip(old.y - primal * slope, down, up)
        ahead = values + follower.change(y, 2 * move - old.y)
        new = Point(move, jnp.maximum(old.multipliers + dual * ahead, least))
        return new, jax.tree.map(jnp.add, total, new)

    move, total = lax.fori_loop(0, STEPS, step, (state.move, state.total))
    return state._replace(move=move, total=total, tests=state.tests + 1)


def reached(follower: Follower, anchor: Point, move: Point) -> Point:
    """The point after `move`, exactly on the bounds that it has met."""
    low, high, _ = follower.box
    y = jnp.where(move.y <= low - anchor.y, low, jnp.minimum(anchor.y + move.y, high))
    y = jnp.where(move.y >= high - anchor.y, high, y)
    return Point(y, anchor.multipliers + move.multipliers)


def _allowed(follower: Follower, y: Array, steepness: Array) -> Array:
    """By how much [C] each constraint may be off near `y` [D]: the rounding of its terms."""
    eps, largest = max(float(jnp.finfo(y.dtype).eps), _FINEST), jnp.abs(y).max()
    terms = row_norms(lambda v: follower.change(y, y * v), y, _TERM_PROBES)
    return (
        _FEASIBLE
        * eps
        * jnp.minimum(terms + _LEAST_TERM * steepness * largest, steepness * largest / 2)
    )


def _tested(follower: Follower, state: State, allowed: Array, point: Point) -> tuple[Array, Array]:
    """The KKT error [] at `point` in the method's own norm, and whether [] it is the answer."""
    (y, multipliers), box, scaling = point, follower.box, state.scaling
    values, own = follower.rows(y)[len(follower.weights) :], follower.slope(y, 0 * multipliers)
    slope = own + follower.pull(y, multipliers)
    broken = jnp.where(follower.equality | (multipliers > 0), values, jnp.maximum(values, 0))
    room = jnp.where(slope > 0, y - box.low, box.high - y)
    stiffness = state.weight * scaling.columns + scaling.bends / 2
    squares = jnp.abs(slope) * jnp.minimum(jnp.abs(slope) * _inverse(stiffness), room)
    error = jnp.sqrt(squares.sum() + state.weight * (scaling.rows * broken**2).sum())

    # The gap is what the Lagrangian could gain if each variable moved by about its own size.
    eps = max(float(jnp.finfo(y.dtype).eps), _FINEST)
    size = jnp.abs(y) + jnp.abs(y).mean()
    gap = (jnp.abs(slope) * jnp.minimum(room, size)).sum()
    gap += jnp.abs((multipliers * values).sum())
    terms = (jnp.abs(own * y) + scaling.bends * y**2).sum()
    met = jnp.abs(broken) <= allowed
    return jnp.nan_to_num(error, nan=jnp.inf, posinf=jnp.inf), met.all() & (
        gap <= _GAP * eps * terms
    )


def _is_infeasible(follower: Follower, y: Array, ray: Array) -> Array:
    """Whether [] the constraints, summed with `ray` [C], are broken everywhere (Farkas)."""
    box, ray = follower.box, jnp.where(follower.equality, ray, jnp.maximum(ray, 0))
    slope, terms = follower.pull(y, ray), ray * follower.rows(y)[len(follower.weights) :]
    fall = (jnp.abs(slope) * jnp.where(slope > 0, y - box.low, box.high - y)).sum()
    rounding = _FEASIBLE * jnp.finfo(y.dtype).eps * jnp.abs(ray * follower.change(y, y)).sum()
    return terms.sum() > 2 * fall + rounding


def advanced(follower: Follower, state: State) -> State:
    """After the next test."""
    here = reached(follower, state.anchor, state.move)
    state = state._replace(scaling=_with_bends(follower, here.y, state.scaling, state.tests[1]))
    state = _stepped(follower, state)
    average = jax.tree.map(lambda total: total / (STEPS * state.tests[0]), state.total)
    allowed = _allowed(
        follower, reached(follower, state.anchor, state.move).y, state.scaling.steepness
    )
    moves = jax.tree.map(lambda *both: jnp.stack(both), state.move, average)
    errors, ends = lax.map(
        lambda m: _tested(follower, state, allowed, reached(follower, state.anchor, m)), moves
    )
    pick = jnp.argmin(jnp.where(ends, -1, errors))
    move, error, (first, last) = jax.tree.map(lambda m: m[pick], moves), errors[pick], state.errors

    diverged = ~(error < _DIVERGED * first)
    restarts = (error <= _SUFFICIENT * first) | ((error <= _NECESSARY * first) & (error > last))
    restarts |= (state.tests[0] >= _ARTIFICIAL * state.tests[1]) | ends.any() | diverged
    anchor = choose(diverged, state.anchor, reached(follower, state.anchor, move))
    primal = (state.scaling.columns * move.y**2).sum()
    dual = (_inverse(state.scaling.rows) * move.multipliers**2).sum()
    weight = jnp.sqrt(state.weight * jnp.sqrt(dual * _inverse(primal)))
    still = jax.tree.map(jnp.zeros_like, move)
    restarted = State(
        anchor,
        still,
        still,
        state.tests.at[0].set(0),
        jnp.where(diverged, first, jnp.stack([error, error])),
        jnp.where(~diverged & (weight > 0) & (weight < jnp.inf), weight, state.weight),
        state.scaling._replace(caution=state.scaling.caution * jnp.where(diverged, 2, 1)),
        ends.any() & ~diverged,
        _is_infeasible(follower, anchor.y, move.multipliers) & ~diverged & ~ends.any(),
    )
    return choose(restarts, restarted, state._replace(errors=state.errors.at[1].set(error)))
