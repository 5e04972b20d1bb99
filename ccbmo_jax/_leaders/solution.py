"""`leader_solution`: its arguments, its start, and what it returns."""

import copy
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._followers import implicit, kkt, optimum
from .._followers.optimum import Aim, Search
from .._followers.response import check_follower
from .._model.named import as_point, split
from .._model.problem import Problem
from .._search.rows import at_point
from ..ops import _random as random
from ..ops._settings import usual_settings
from . import complementarity, pieces, regularity
from .complementarity import FAR, FREE, HIGH, LOW, Units, Variables

_MESSAGES = (
    "The optimum was found, and has derivatives.",
    "The follower has no smooth optimum at the first x. Start from a point of cc.solve's result.",
    "The search found no smooth optimum near x. A function may have a kink there, or the follower "
    "no multipliers. Otherwise start from a point of cc.solve's result.",
    "The search ended where y is stationary for the follower, but no minimum. The leader's optimum "
    "may lie at a jump of the follower's answer, where it has no derivative.",
    "The optimum is tied with others beside it, so it has no derivative. Fix the variables that "
    "the leader is indifferent to, or add a small quadratic term.",
    "More bounds and constraints meet at the optimum than can stay active as params change, so it "
    "has no derivative. Remove those that are redundant.",
)
_SOLVED = 0, 4, 5  # the statuses of a found optimum


class LeaderSolution(NamedTuple):
    """What `leader_solution` returns. Its derivatives are NaN unless `status` is 0."""

    x: Any  # [Dx], or as the functions get it; where the search ended, even if it has failed
    y: Any  # [Dy], likewise
    upper: Array  # [Mu] in your signs
    converged: Array  # [] it is a local optimum
    residual: Array  # [] the largest error in a KKT condition, beside that condition's terms
    status: Array  # []

    @property
    def message(self) -> str:
        """What `status` means, and what to do."""
        return " ".join(_MESSAGES[status] for status in np.unique(self.status))


def _first_answer(problem: Problem, follower: Any, x: Array, start: Array | None) -> Search:
    """The follower's, near `start`. With several objectives, it is no worse in any."""
    box, count = problem.y_box, len(problem.lower_names)
    aim = Aim(jnp.ones(count), None, jnp.zeros(count))
    if count > 1:
        y = box.snap(box.low + box.width / 2 if start is None else start)
        sizes = complementarity.units_at(problem, follower, x, y).rows
        aim = Aim(aim.weights, sizes[:count], follower(x, y)[:count])
    rows = functools.partial(optimum.scalar_rows, problem, x, aim)
    rows = optimum.frozen(rows, jnp.pad(box.low, (0, count > 1)), jnp.ones(()))
    return optimum.search(problem, rows, aim, start)


def _begun(problem: Problem, units: Units, x: Array, z: Array) -> tuple[Variables, Array]:
    """The variables without their forces, and their piece, at the follower's answer `z` to `x`."""
    box, level, count = problem.y_box, problem.follower, len(problem.lower_names)
    y, multipliers = z[: len(box.low)], z[len(z) - level.row_count :]
    multipliers = (multipliers if count > 1 else multipliers.at[0].set(1)) * units.rows
    weights, prices = jnp.split(multipliers / multipliers[:count].sum(), [count])
    held = (y <= box.low) | (box.step > 0)
    piece = jnp.append(
        jnp.where(held, LOW, jnp.where(y >= box.high, HIGH, FREE)),
        jnp.where(level.is_equality | (prices > 0), FREE, LOW),
    )
    own = jnp.append(y / units.y, prices)
    return Variables(x / units.x, own, 0 * own, weights), piece


def _change_by_data(problem: Problem, conditions: Any) -> Array:
    """The derivative of `conditions`, a function of a problem, along a random change of params."""

    def changed(size: Array) -> Array:
        other, (leaves, tree) = copy.copy(problem), jax.tree.flatten(problem.data)
        for place, leaf in enumerate(leaves):
            if jnp.issubdtype(leaf.dtype, jnp.floating):
                key = random.fold(jnp.zeros(2, np.uint32), place)
                change = size * random.normal(key, leaf.shape)
                leaves[place] = leaf * (1 + change).astype(leaf.dtype)
        other.data = jax.tree.unflatten(tree, leaves)
        return conditions(other)

    return jax.jvp(changed, (jnp.zeros(()),), (jnp.ones(()),))[1]


def _status(problem: Problem, units: Units, aim: Aim, posed: Problem, walk: pieces.Walk) -> Array:
    """The place of the message for a `walk` through the `posed` program."""
    found, at = walk.end.found, Variables.of(problem, walk.end.found.z)
    point, level = found.z[: len(found.active.held)], posed.follower

    def rows(problem: Problem, point: Array) -> Array:
        own = functools.partial(complementarity.rows_at, problem, units)
        program = complementarity.program(problem, own, posed.y_box)
        return pieces.scalar_rows(program, aim)(point, walk.end.unit)

    def conditions(problem: Problem) -> Array:
        return kkt.conditions(functools.partial(rows, problem), found.active, point, found.z)

    equality = np.pad(level.is_equality, (len(found.active.rows) - level.constraint_count, 0))
    size, change = len(problem.x_names + problem.y_names), _change_by_data(problem, conditions)
    own, forces = (functools.partial(f, problem) for f in (rows, complementarity.forces_at))
    tests = (
        walk.has_ended & walk.end.answered & (jnp.abs(at.own[len(units.y) :]) < FAR).all(),
        regularity.follower_is_least(problem, functools.partial(forces, units), at, walk.piece),
        *regularity.is_isolated_and_stable(own, found, posed.y_box, equality, size, change),
    )
    return jnp.select([~test for test in tests], list(range(2, len(_MESSAGES))), 0)


@jax.jit
def _solution(problem: Problem, x: Array, aim: Aim, start: Array | None) -> LeaderSolution:
    fixed, x, fixed_aim, start = lax.stop_gradient((problem, x, aim, start))
    x, size = fixed.x_box.snap(x), len(problem.y_names)
    follower = functools.partial(at_point, problem, problem.follower)
    follower = optimum.frozen(follower, x, fixed.y_box.low)
    first = _first_answer(fixed, follower, x, start)
    y = first.found.z[:size]
    units = complementarity.units_at(fixed, follower, x, y)

    at, piece = _begun(fixed, units, x, first.found.z)
    at = at._replace(forces=lax.stop_gradient(complementarity.forces_at(fixed, units, at)))
    rows = functools.partial(complementarity.rows_at, problem, units)
    frozen, whole = optimum.frozen(rows, at.point), complementarity.whole_box(problem, units, x, y)
    walk = pieces.walked(fixed, frozen, fixed_aim, lax.stop_gradient(whole), piece, at.point)

    box = complementarity.piece_box(problem, whole, walk.piece)
    posed = complementarity.program(problem, rows, box)
    still = complementarity.program(fixed, frozen, lax.stop_gradient(box))
    both = pieces.scalar_rows(posed, aim), pieces.scalar_rows(still, fixed_aim)
    status = _status(fixed, units, fixed_aim, still, walk)
    status = jnp.where((status == 2) & ~first.answered, 1, status)
    at = Variables.of(problem, optimum.differentiable(posed, *both, walk.end))
    upper = complementarity.leader_at(problem, units, at)[: len(problem.upper_names)]
    values = at.x * units.x, at.own[:size] * units.y, upper * problem.leader.signs
    x, y, upper = (implicit.differentiable_if(status == 0, part) for part in values)
    converged = jnp.isin(status, np.array(_SOLVED))
    return LeaderSolution(x, y, upper, converged, walk.end.found.residual, status)


@usual_settings()
def leader_solution(
    problem: Problem,
    x: Any,
    params: Any = None,
    start: Any = None,
    *,
    weights: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> LeaderSolution:
    """The leader's local optimum near `x` [Dx], with the follower's answer to it.

    It works under `jit`, `vmap`, `grad` and `jacfwd`. Its derivatives are those with respect to
    `params`, `weights`, `direction`, `reference` and values that the functions close over. Active
    bounds and constraints stay active. Where there is no derivative it is NaN, and the solution's
    `message` says why.

    Args:
        x: where the search begins, such as a point of a result. Stepped variables keep its values.
        params: in place of the problem's own.
        start: where the follower's first search begins [Dy]; the middle of its bounds by default.
        weights: of the leader's objectives [Mu], which pick a point of its front. They are equal by
            default, and for two objectives a number w means (w, 1 - w).
        direction: [Mu], at least 0, in place of `weights`. The answer is where the line that
            worsens the objectives in this proportion meets the front, which may be concave.
        reference: objective values [Mu] through which that line passes; 0 by default.
    """
    check_follower(problem, start)
    if any(problem.leader.simulated):
        raise ValueError("A blackbox leader has no derivatives; write it with jax.numpy.")
    if problem.conduct.players or problem.conduct.pessimistic:
        raise ValueError(
            "leader_solution needs one follower and an optimistic leader. For a game, descend "
            "through cc.follower_response."
        )
    problem = problem if params is None else problem.with_params(params)
    count = len(problem.upper_names)
    x = as_point("x", problem.x_side.shapes, x, len(problem.x_names))
    start = as_point("start", problem.y_side.shapes, start, len(problem.y_names))
    weights = jnp.full(count, 1 / count) if weights is None else weights
    found = _solution(problem, x, Aim.read(problem.leader, weights, direction, reference), start)
    sides = problem.x_side.shapes, problem.y_side.shapes
    return LeaderSolution(*map(split, sides, found[:2]), *found[2:])
