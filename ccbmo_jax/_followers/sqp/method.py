"""The SQP as a follower method: it ends on a local optimum, and proves it global where it can."""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from ..._model.degrees import Degree
from ..._model.problem import Problem, is_large, is_vast
from ..._search.evaluation import Values
from ..._search.ledger import Ledger
from ..._search.placement import per_task
from ...ops import _random as random
from ..protocol import Iterations, Method, Options
from ..tasks import LOCAL, UNCHECKED, Local, Task
from . import curvature, iteration, neighbours
from .iterate import MOST_ITERATIONS, Hessian, Iterate, begin, blank, boxes
from .oracle import Oracle

# Seconds for a dense solve, by the cube of its size, and for one without a Hessian, by its size.
_DENSE_SECONDS, _MATRIX_FREE_SECONDS = 3e-9, 1.5e-6
VAST_SECONDS = 6.5e-3  # a vast follower's data sets its time, and is taken to make it costly


def _shared_cost(problem: Problem) -> int:
    return len(problem.follower.curved_rows) * curvature.hessian_cost(problem)


@dataclasses.dataclass(frozen=True)
class SQP(Method):
    """For a follower that is taken to be of `degree`. One QP solves a linear or quadratic one."""

    degree: Degree = Degree.ROUGH
    stepped: bool = False
    predictable: bool = True
    convex: bool = False  # it is shown to be so, which only a vast one is asked

    @classmethod
    def accepting(cls, problem: Problem, options: Options) -> "SQP":
        """It takes any follower."""
        level, stepped = problem.follower, problem.y_kinds.stepped
        if is_vast(problem) and options.derivatives is not False:
            return cls(Degree.SMOOTH, stepped, False, problem.structure.convex)
        # Finite differences give the same label, and compile nothing more.
        spared = options.derivatives is None and level.costly and level.degree == Degree.SMOOTH
        if options.derivatives is False or (spared and not is_large(problem)):
            return cls(Degree.ROUGH, stepped)
        # Proving a large quadratic one convex would take its whole Hessian.
        return cls(Degree.SMOOTH if is_large(problem) else level.degree, stepped)

    @property
    def _is_linear_program(self) -> bool:
        return self.degree <= Degree.LINEAR and not self.stepped

    @property
    def is_global(self) -> bool:  # type: ignore[override]
        return self.convex or self._is_linear_program

    @property
    def is_dense(self) -> bool:  # type: ignore[override]
        return self.predictable

    @property
    def grade(self) -> int:  # type: ignore[override]
        """A linear follower gets no restarts, so nothing speaks for one whose proof has failed."""
        return UNCHECKED if self._is_linear_program else LOCAL

    @property
    def iterations(self) -> Iterations:  # type: ignore[override]
        """One LP solves nearly every linear follower; the rest can wait."""
        planned = 1 if self._is_linear_program else 2
        return Iterations(planned, 0 if self.predictable else 4, MOST_ITERATIONS)

    @property
    def uses_differences(self) -> bool:  # type: ignore[override]
        return self.degree == Degree.ROUGH

    def _is_matrix_free(self, problem: Problem) -> bool:
        return is_large(problem) and not self.uses_differences

    def cost(self, problem: Problem, iterations: int) -> int:
        each = problem.y_kinds.continuous * iteration.cost(problem, self.degree)
        each += self.stepped * neighbours.iteration_cost(problem)
        if curvature.is_shared(problem, self.degree):
            return iterations * each + _shared_cost(problem)
        proof = (self.degree == Degree.QUADRATIC) * curvature.hessian_cost(problem)
        return iterations * each + proof

    def value_cost(self, problem: Problem, iterations: int) -> int:
        """The part of `cost` that is not gradients."""
        if self.uses_differences:
            return self.cost(problem, iterations)
        each = problem.y_kinds.continuous * iteration.trial_count(self.degree)
        return iterations * (each + self.stepped * neighbours.iteration_cost(problem))

    def seconds(self, problem: Problem) -> float:
        size, rows = len(problem.y_names), problem.follower.row_count
        if not self.predictable:
            return VAST_SECONDS
        if self._is_matrix_free(problem):
            return _MATRIX_FREE_SECONDS * size
        return _DENSE_SECONDS * size**2 * (size + rows)

    def numbers(self, problem: Problem) -> int:
        size, rows = len(problem.y_names), problem.follower.row_count + len(problem.upper_names)
        return 6 * (size + rows) * (rows + 2 if self._is_matrix_free(problem) else size + 2)

    def blank(self, problem: Problem, shape: tuple[int, ...]) -> Local:
        local = blank(problem, self.degree, shape)
        return local if self.predictable else local._replace(response=None)

    def init(self, problem: Problem, x: Array, y: Array, values: Values, local: Local) -> Task:
        return begin(problem, x, y, values, local).task

    def _iteration(
        self,
        problem: Problem,
        oracle: Oracle,
        shared: Array | None,
        key: Array,
        points: Iterate,
        allowed: Array,
        ledger: Ledger,
    ) -> tuple[Iterate, Ledger]:
        live, keys = points.busy & allowed & (points.age < MOST_ITERATIONS), random.split(key, 2)
        if problem.y_kinds.continuous:
            model = problem, oracle, self.degree, shared
            points, ledger = iteration.iterate(*model, keys[0], points, live, ledger)
        else:
            points = points._replace(busy=points.busy & ~live)
        if self.stepped:
            points, going, ledger = neighbours.iterate(
                problem, oracle, keys[1], points, live, ledger
            )
            points = points._replace(
                busy=points.busy | going,
                close=points.close & ~going,
                radius=jnp.where(going[:, None], problem.y_box.unit, points.radius),
            )
        return points._replace(age=points.age + live), ledger

    def step(
        self,
        problem: Problem,
        key: Array,
        tasks: Task,
        allowed: Array,
        iterations: int,
        ledger: Ledger,
        oracle: Oracle | None = None,
    ) -> tuple[Task, Ledger]:
        points, degree, oracle = Iterate.of(tasks), self.degree, oracle or Oracle()
        working, size, shared = points.busy, len(problem.y_names), None
        if problem.y_kinds.continuous and curvature.is_shared(problem, degree):
            shared = curvature.read_shared(problem, oracle)
            ledger = ledger.charge(gradient=_shared_cost(problem) * (working & allowed).any())
        elif Degree.LINEAR < degree < Degree.ROUGH and not is_large(problem):
            zeros = jnp.zeros((*points.y.shape, size), points.y.dtype)
            points = points._replace(hessian=Hessian(zeros, points.local.scale, 0 * points.age))

        def one(index: Array, carry: tuple[Iterate, Ledger]) -> tuple[Iterate, Ledger]:
            (points, ledger), step_key = carry, random.fold(key, index)
            return self._iteration(problem, oracle, shared, step_key, points, allowed, ledger)

        points, ledger = lax.fori_loop(0, iterations, one, (points, ledger))
        points = points._replace(hessian=None)
        if degree > Degree.QUADRATIC or self.stepped:
            return points.task, ledger
        # A search that ended because its steps failed has met the KKT conditions only roughly.
        proven = working & ~points.busy & (points.values.violation == 0) & (points.failures < 2)
        if degree == Degree.QUADRATIC:
            cost = (shared is None) * curvature.hessian_cost(problem)
            ledger = ledger.charge(gradient=cost * proven)
            weights = points.local.multipliers / points.local.scale
            hessians = curvature.lagrangian_hessians(problem, oracle, shared, points, weights)
            # The KKT point of a convex quadratic follower is global.
            free = boxes(problem, points).width > 0
            proven &= per_task(curvature.is_convex, hessians, free, cost=4 * size**2)
        local = points.local._replace(proven=points.local.proven | proven)
        return points._replace(local=local).task, ledger
