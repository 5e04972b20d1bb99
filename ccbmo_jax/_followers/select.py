"""The one place where a follower's method is chosen."""

from .._model.problem import Problem, is_large
from .given import Given
from .host import Host
from .primal_dual.method import PrimalDual
from .protocol import Method, Options
from .screened import BranchAndBound, Enumerated
from .sqp.method import SQP


def _few_rows(problem: Problem, options: Options) -> Method | None:
    """Newton's method needs no Hessian for a follower with far fewer rows than variables."""
    return SQP.accepting(problem, options) if is_large(problem) else None


# Each gives a method, or None for a follower that it does not take.
_CHOICES = (
    Given.accepting,
    BranchAndBound.accepting,
    lambda problem, options: None if is_large(problem) else Host.accepting(problem, options),
    Enumerated.accepting,
    _few_rows,
    PrimalDual.accepting,
    SQP.accepting,
)


def method_for(problem: Problem, options: Options) -> Method:
    """The first method that takes the follower of `problem`."""
    return next(filter(None, (choice(problem, options) for choice in _CHOICES)))
