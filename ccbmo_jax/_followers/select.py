"""The one place where a follower's method is chosen."""

from .._model.problem import Problem, is_large
from .blocks.method import Blockwise
from .given import Given
from .host import Host
from .lifted import Lifted
from .nash.method import Nash
from .newton import Newton
from .pessimistic.method import Pessimistic
from .primal_dual.method import PrimalDual
from .protocol import Method, Options
from .screened import BranchAndBound, Enumerated
from .sqp.method import SQP


def _lifted(problem: Problem, options: Options) -> Method | None:
    """A stepped follower gains by losing its kinks only where HiGHS then takes it."""
    if problem.structure.lifting is None or options.derivatives is False:
        return None
    lifted = problem.lifted()
    inner = (
        Host.accepting(lifted, options) if problem.y_kinds.stepped else method_for(lifted, options)
    )
    return inner and Lifted(inner)


def _on_host(problem: Problem, options: Options) -> Method | None:
    """A follower with far fewer rows than variables is quicker without a Hessian."""
    quicker = is_large(problem) and not problem.structure.delicate
    return None if quicker else Host.accepting(problem, options)


def _few_rows(problem: Problem, options: Options) -> Method | None:
    """Newton's method needs no Hessian for a follower with far fewer rows than variables."""
    return SQP.accepting(problem, options) if is_large(problem) else None


def _blockwise(problem: Problem, options: Options) -> Method | None:
    """A small grid is better enumerated whole, which proves its answer."""
    small = problem.y_kinds.stepped and len(problem.y_names) <= Enumerated.MOST_VARIABLES
    return None if small else Blockwise.accepting(problem, options)


# Each gives a method, or None for a follower that it does not take.
_CHOICES = (
    Pessimistic.accepting,
    Given.accepting,
    Nash.accepting,
    _lifted,
    BranchAndBound.accepting,
    _on_host,
    Newton.accepting,
    _blockwise,
    Enumerated.accepting,
    _few_rows,
    PrimalDual.accepting,
    SQP.accepting,
)


def method_for(problem: Problem, options: Options) -> Method:
    """The first method that takes the follower of `problem`."""
    return next(filter(None, (choice(problem, options) for choice in _CHOICES)))
