"""Small stepped followers: a local search for all, and an exact method for those that matter."""

import dataclasses
from typing import Any

from jax import Array

from .._model.degrees import Degree
from .._model.forms.structure import DENSE_SIZE
from .._model.problem import Problem
from .._search.evaluation import Values
from .._search.ledger import Ledger
from . import host
from .enumeration import enumerate_grid
from .protocol import Options, Task
from .sqp.method import SQP


@dataclasses.dataclass(frozen=True)
class Enumerated(SQP):
    """For a follower with stepped variables alone. Too large a grid is left to the search."""

    settles = True
    MOST_VARIABLES = 12  # that a grid of `enumeration.MOST_POINTS` can have

    @classmethod
    def accepting(cls, problem: Problem, options: Options) -> Any:
        return None if problem.y_kinds.continuous else super().accepting(problem, options)

    def settle(
        self,
        problem: Problem,
        key: Array,
        tasks: Task,
        upper: Values,
        wanted: Array,
        ledger: Ledger,
    ) -> tuple[Task, Values, Ledger]:
        return enumerate_grid(problem, tasks, upper, wanted, ledger)


@dataclasses.dataclass(frozen=True)
class BranchAndBound(SQP):
    """For a small linear follower with stepped variables, which HiGHS solves."""

    settles = leaves_device = True

    @classmethod
    def accepting(cls, problem: Problem, options: Options) -> Any:
        method = super().accepting(problem, options)
        small = len(problem.y_names) + problem.follower.constraint_count <= DENSE_SIZE
        small &= not problem.structure.delicate
        linear = method.stepped and method.degree <= Degree.LINEAR
        return method if small and linear and host.can_solve(problem, options) else None

    def settle(
        self,
        problem: Problem,
        key: Array,
        tasks: Task,
        upper: Values,
        wanted: Array,
        ledger: Ledger,
    ) -> tuple[Task, Values, Ledger]:
        return host.settle(problem, key, tasks, upper, wanted, ledger)
