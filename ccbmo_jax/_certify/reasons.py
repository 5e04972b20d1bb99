"""Why a follower has a weaker label or method than its owner may expect."""

from .._followers.enumeration import MOST_POINTS
from .._followers.protocol import LOCAL, Options
from .._followers.select import method_for
from .._model.degrees import Degree
from .._model.forms import convexity
from .._model.functions import LONG
from .._model.problem import Problem
from .._search.state import State
from .games import replies
from .precise import Precise, precise
from .prices import as_written
from .rivals import is_too_large

_WORDS = {"mul": "a product of two terms in y", "power": "a power of a term in y", "max": "a kink"}


def _named(operation: str) -> str:
    return _WORDS.get(operation, f"the operation `{operation}`")


def _unread(problem: Problem) -> str:
    if problem.follower.trace.callbacks:
        return "it calls the host"
    return "it is not read, as happens with a mutable array or over 4 million coefficients"


def _stepped(problem: Problem, level: Precise) -> str:
    if level.is_linear:
        return "branch and bound was given up"
    cause = f"its grid has over {MOST_POINTS:,} points to enumerate"
    cause = "it has continuous variables beside its grid" if problem.y_kinds.continuous else cause
    return f"{_named(level.form.atoms[0].operation)} makes it nonlinear, and {cause}"


def _unproven(problem: Problem, level: Precise) -> str:
    if level.y.stepped.any():
        return _stepped(problem, level)
    if level.not_convex is not None:
        return f"{_named(level.not_convex.operation)} keeps it from being shown convex"
    if not level.is_smooth:
        return "one of its kinks cannot be rewritten"
    if is_too_large(level):
        return f"the Hessian of its {len(problem.y_names):,} variables has over 4 million entries"
    return "no bound on its optimum came close enough"


def _differences(problem: Problem, level: Precise | None) -> str | None:
    """Why the follower's derivatives were not used, if that is known."""
    if problem.follower.degree <= Degree.SMOOTH:
        return f"it has over {LONG} operations; gradients=True uses its derivatives"
    if level is None:
        return None
    degrees = convexity.degrees(level.form)
    rough = (one for one in level.form.atoms if (degrees[one.nodes] == Degree.ROUGH).any())
    names = [one.operation for one in rough if one.operation != "opaque"]
    return f"{_named(names[0])} is not known to be smooth" if names else None


def remarks(problem: Problem, options: Options, state: State) -> list[str]:
    """Sentences for the message of an audited `state`, about a follower that JAX has traced."""
    hidden = any(problem.follower.simulated) or options.derivatives is False
    if hidden or not (state.grades == LOCAL).any():
        return []
    if problem.conduct.pessimistic:
        return ["The worst case is not proven, because it was searched for and may lie elsewhere."]
    posed = replies(problem) if problem.conduct.players else as_written(problem)
    level = None if posed is None else precise(posed, "lower")
    cause = _unread(problem) if level is None else _unproven(problem, level.smoothed)
    found = [f"The follower is not proven, because {cause}."]
    differences = method_for(problem, options).uses_differences and problem.y_kinds.continuous
    if differences and (cause := _differences(problem, level)):  # type: ignore[assignment]
        found.append(f"It was solved on finite differences, because {cause}.")
    return found
