"""One local optimum of a problem's follower, and its derivative by the implicit function theorem.

Its rows are a function of a point and of a unit. With a direction, the point ends in the distance
along it, in that unit.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.degrees import Degree
from .._model.level import Level
from .._model.named import Shapes, as_point
from .._model.problem import Problem, is_large
from .._search.rows import at_point
from ..ops._box import Box
from ..ops._linear import matvec
from ..ops._pairwise import zeros_from
from . import implicit, kkt, scalarised
from .scalarised import Found

_SEARCHES = 8  # at most; every second one goes on from the one before
_SAMPLES = 64  # among which are starts where the functions have values
_FAR = 1e6  # the bounds of the distance along a direction, in sizes of y


class Aim(NamedTuple):
    """What a level minimises: a weighted sum, or the distance along a direction."""

    weights: Array  # [M]
    direction: Array | None  # [M]
    reference: Array  # [M] minimised

    @classmethod
    def read(cls, level: Level, weights: Any, direction: Any, reference: Any) -> "Aim":
        """From a user's arguments."""
        if direction is None and reference is not None:
            raise ValueError("reference is where a direction starts; also pass direction=.")
        if direction is not None and not _points_uphill(direction):
            raise ValueError(f"direction is {direction}; give numbers of at least 0, not all 0.")
        count, weights = len(level.names), jnp.asarray(weights, float)
        if weights.ndim == 0 and (count <= 2 or direction is not None):
            weights = jnp.pad(jnp.stack([weights, 1 - weights]), (0, count))[:count]
        given = weights, direction, jnp.zeros(count) if reference is None else reference
        named = zip(cls._fields, given, strict=True)
        aim = cls(*(as_point(name, Shapes(), value, count) for name, value in named))
        return aim._replace(reference=aim.reference * level.signs.astype(aim.reference.dtype))


def _points_uphill(direction: Any) -> bool:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(direction)):
        return True
    return bool((np.asarray(direction) >= 0).all() and np.any(direction))


def scalar_rows(problem: Problem, x: Array, aim: Aim, point: Array, unit: Array) -> Array:
    """The cost and the constraints. With a direction, `point` ends in a distance in `unit`."""
    rows = at_point(problem, problem.follower, x, point[: len(problem.y_names)])
    objectives, constraints = jnp.split(rows, [len(aim.weights)])
    if aim.direction is None:
        return jnp.concatenate([(aim.weights * objectives).sum()[None], constraints])
    # Pascoletti and Serafini's (1984) scalarisation.
    distance = unit * point[-1:]
    behind = objectives - aim.reference - distance * aim.direction
    return jnp.concatenate([distance, behind, constraints])


def frozen(function: Any, *arguments: Any) -> Any:
    """`function`, without derivatives with respect to anything that it closes over."""
    traced = jax.make_jaxpr(function)(*arguments)
    constants = lax.stop_gradient(traced.consts)
    return lambda *arguments: jax.core.eval_jaxpr(traced.jaxpr, constants, *arguments)[0]


def _with_distance_bounds(box: Box, y: Array) -> Box:
    far = _FAR * box.typical(y).max()
    return Box(jnp.append(box.low, -far), jnp.append(box.high, far), jnp.append(box.step, 0))


def _with_distance(rows: Any, aim: Aim, box: Box, y: Array) -> tuple[Box, Array, Array]:
    """`box` and `y` [Dy] with the distance as a last variable, and a unit that sizes it like y."""

    def distances(y: Array) -> Array:
        behind = rows(jnp.append(y, 0), jnp.ones(()))[1 : 1 + len(aim.weights)]
        return jnp.where(aim.direction > 0, behind / aim.direction, 0)  # type: ignore[operator]

    typical, now = box.typical(y), distances(y)
    size = typical.max()
    span = (jnp.abs(now) + matvec(jnp.abs(jnp.nan_to_num(jax.jacrev(distances)(y))), typical)).max()
    unit = jnp.where(span > 0, span, 1) / size
    return _with_distance_bounds(box, y), jnp.append(y, now.max() / unit), unit


def starts_for(box: Box, first: Array, rows: Any) -> Array:
    """A few [n, Dy] at which `rows` has values, if there are any, and `first` before the others."""
    samples = box.sample(jnp.zeros(2, np.uint32), (_SAMPLES,))
    starts = jnp.concatenate([first[None], box.anchor[None], samples])
    return starts[jnp.argsort(~jnp.isfinite(jax.vmap(rows)(starts)).all(1))[: _SEARCHES // 2]]


class Search(NamedTuple):
    """Where `search` has ended."""

    made: Array  # searches so far
    found: Found
    unit: Array  # of the distance
    answered: Array


def search(problem: Problem, rows: Any, aim: Aim, start: Array | None) -> Search:
    """Searches until one converges. `rows` takes a point and the unit of its distance."""
    whole, size, level = problem.y_box, len(problem.y_names), problem.follower
    added = 0 if aim.direction is None else len(aim.weights)
    first = whole.snap(whole.low + whole.width / 2 if start is None else start)
    low, high = (jnp.where(whole.step > 0, first, bound) for bound in (whole.low, whole.high))
    box = Box(low, high, jnp.zeros_like(low))
    starts = first[None]
    if start is None:
        starts = starts_for(box, first, lambda y: rows(jnp.pad(y, (0, bool(added))), jnp.ones(())))

    @jax.jit  # so that it is traced once, for its shapes and for the loop
    def one(count: Array, last: Array) -> Search:
        y, own, unit = jnp.where(count % 2 == 0, starts[count // 2], last), box, jnp.ones(())
        if added:
            own, y, unit = _with_distance(rows, aim, box, y)

        def fixed(point: Array) -> Array:
            return rows(point, unit)

        found = scalarised.solved(scalarised.posed(problem, fixed, own, added), fixed, y)
        # A kink fails the KKT test, so there the SQP's own must do, on a second search.
        kinked = found.arrived & (count % 2 == 1) & (level.degree == Degree.ROUGH)
        answered = found.smooth | kinked
        if added:  # the unit of the first search may be that of a far start
            answered &= (count % 2 == 1) & ~found.active.held[-1]
        return Search(count + 1, found, unit, answered)

    def again(now: Search) -> Search:
        return one(now.made, now.found.z[:size])

    blank = zeros_from(one, jnp.int32(0), first)
    return lax.while_loop(lambda now: ~now.answered & (now.made < 2 * len(starts)), again, blank)


def differentiable(problem: Problem, rows: Any, fixed_rows: Any, end: Search) -> Array:
    """The point and multipliers [D + C] at the `end` of a search, with the derivatives of `rows`.

    `fixed_rows` are the same without them.
    """
    found, box = end.found, problem.y_box
    size, extra = len(box.low), len(found.active.held) > len(box.low)
    y, fixed = found.z[:size], found.z[: size + extra]
    bound = fixed.at[:size].set(
        jnp.where(box.step > 0, y, jnp.where(y <= box.low, box.low, box.high))
    )

    def conditions(rows: Any, bound: Array, z: Array) -> Array:
        return kkt.conditions(lambda point: rows(point, end.unit), found.active, bound, z)

    own = _with_distance_bounds(lax.stop_gradient(box), y) if extra else lax.stop_gradient(box)
    jacobian = kkt.jacobian(
        lambda point: fixed_rows(point, end.unit), found.active, found.z, own, is_large(problem)
    )
    solves = jacobian.solve, jacobian.solve_transposed
    z = implicit.root(functools.partial(conditions, rows, bound), found.z, *solves)
    return implicit.differentiable_if(found.smooth & end.answered, z)
