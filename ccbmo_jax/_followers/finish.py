"""The finish: take followers to a local optimum, and prove it global where their structure can."""

import jax.numpy as jnp
from jax import Array, lax

from .._model.degrees import Degree
from .._model.problem import Problem, is_large
from .._search.ledger import Ledger
from .._search.placement import per_task
from ..ops import _random as random
from . import curvature, neighbours, sqp
from .iterate import MOST_ITERATIONS, Bend, Iterate


def _shared_cost(problem: Problem) -> int:
    return len(problem.follower.curved_rows) * curvature.hessian_cost(problem)


def cost(problem: Problem, degree: Degree, iterations: int) -> int:
    """Most evaluations that `finish` spends on one follower."""
    kinds = problem.y_kinds
    each = kinds.continuous * sqp.iteration_cost(problem, degree)
    each += kinds.stepped * neighbours.iteration_cost(problem)
    if curvature.is_shared(problem, degree):
        return iterations * each + _shared_cost(problem)
    return iterations * each + (degree == Degree.QUADRATIC) * curvature.hessian_cost(problem)


def _iteration(
    problem: Problem,
    degree: Degree,
    shared: Array | None,
    key: Array,
    points: Iterate,
    allowed: Array,
    ledger: Ledger,
) -> tuple[Iterate, Ledger]:
    live, keys = points.busy & allowed & (points.age < MOST_ITERATIONS), random.split(key, 2)
    if problem.y_kinds.continuous:
        points, ledger = sqp.iteration(problem, degree, shared, keys[0], points, live, ledger)
    else:
        points = points._replace(busy=points.busy & ~live)
    if problem.y_kinds.stepped:
        points, going, ledger = neighbours.iteration(problem, keys[1], points, live, ledger)
        points = points._replace(
            busy=points.busy | going,
            close=points.close & ~going,
            radius=jnp.where(going[:, None], problem.y_box.unit, points.radius),
        )
    return points._replace(age=points.age + live), ledger


def finish(
    problem: Problem,
    degree: Degree,
    key: Array,
    points: Iterate,
    allowed: Array,
    iterations: int,
    ledger: Ledger,
) -> tuple[Iterate, Ledger]:
    """Up to `iterations` on the busy `points` among `allowed` [B], taken to be of `degree`."""
    working, size, shared = points.busy, len(problem.y_names), None
    if problem.y_kinds.continuous and curvature.is_shared(problem, degree):
        shared = curvature.read_shared(problem)
        ledger = ledger.charge(gradient=_shared_cost(problem) * (working & allowed).any())
    elif Degree.LINEAR < degree < Degree.ROUGH and not is_large(problem):
        blank = jnp.zeros((*points.y.shape, size), points.y.dtype)
        points = points._replace(bend=Bend(blank, points.local.scale, 0 * points.age))

    def one(index: Array, carry: tuple[Iterate, Ledger]) -> tuple[Iterate, Ledger]:
        (points, ledger), step_key = carry, random.fold(key, index)
        return _iteration(problem, degree, shared, step_key, points, allowed, ledger)

    points, ledger = lax.fori_loop(0, iterations, one, (points, ledger))
    points = points._replace(bend=None)
    if degree > Degree.QUADRATIC or problem.y_kinds.stepped:
        return points, ledger
    # A search that ended because its steps failed has met the KKT conditions only roughly.
    proven = working & ~points.busy & (points.values.violation == 0) & (points.failures < 2)
    if degree == Degree.QUADRATIC:
        ledger = ledger.charge(gradient=(shared is None) * curvature.hessian_cost(problem) * proven)
        weights, free = points.local.multipliers / points.local.scale, problem.y_box.width > 0
        hessians = curvature.lagrangian_hessians(problem, shared, points, weights)
        # The KKT point of a convex quadratic follower is global.
        proven &= per_task(curvature.is_convex, hessians, cost=4 * size**2, shared=(free,))
    return points._replace(local=points.local._replace(proven=points.local.proven | proven)), ledger
