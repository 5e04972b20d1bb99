"""Why a follower has a weaker label or method than its owner may expect."""

from .._followers.enumeration import MOST_POINTS
from .._followers.protocol import Options
from .._followers.select import method_for
from .._followers.tasks import LOCAL
from .._model.degrees import Degree, in_words
from .._model.forms import convexity
from .._model.functions import LONG
from .._model.problem import Problem
from .._reductions import games
from .._reductions.prices import as_written
from .._search.state import State
from .precise import Precise, precise
from .rivals import is_too_large


def _unread(problem: Problem) -> str:
    if problem.follower.trace.callbacks:
        return "it calls the host"
    return "it is not read, as happens with a mutable array or over 4 million coefficients"


def _stepped(problem: Problem, level: Precise) -> str:
    if level.is_linear:
        return "the search over its whole numbers took too long"
    cause = f"its grid has over {MOST_POINTS:,} points to enumerate"
    cause = "it has continuous variables beside its grid" if problem.y_kinds.continuous else cause
    return f"{in_words(level.form.atoms[0].operation)} makes it nonlinear, and {cause}"


def _unproven(problem: Problem, level: Precise) -> str:
    if level.y.stepped.any():
        return _stepped(problem, level)
    if level.not_convex is not None:
        return f"{in_words(level.not_convex.operation)} may give it several local optima"
    if not level.is_smooth:
        return "it has a kink, such as abs or max, that cannot be written as constraints"
    if is_too_large(level):
        return f"the Hessian of its {len(problem.y_names):,} variables is too large to form"
    return "no bound on its optimum came close enough"


def _differences(problem: Problem, level: Precise | None) -> str | None:
    """What in the follower's formula led to finite differences, if that is known."""
    if problem.follower.degree <= Degree.SMOOTH:
        return f"has over {LONG} operations; pass gradients=True to use its derivatives"
    if level is None:
        return None
    degrees = convexity.degrees(level.form)
    rough = (one for one in level.form.atoms if (degrees[one.nodes] == Degree.ROUGH).any())
    names = [one.operation for one in rough if one.operation != "opaque"]
    return f"has {in_words(names[0]).rstrip(',')}; a smooth one is faster" if names else None


def remarks(problem: Problem, options: Options, state: State) -> list[str]:
    """Sentences for the message of an audited `state`, about a follower that JAX has traced."""
    hidden = any(problem.follower.simulated) or options.derivatives is False
    if hidden or not (state.grades == LOCAL).any():
        return []
    if problem.conduct.pessimistic:
        return ["The worst case is not proven, because it was searched for and may lie elsewhere."]
    posed = games.apply(problem) if games.accepts(problem) else as_written(problem)
    level = None if posed is None else precise(posed, "lower")
    cause = _unread(problem) if level is None else _unproven(problem, level.smoothed)
    found = [f"The follower's answers are not proven best, because {cause}; cc.verify tests them."]
    differences = method_for(problem, options).uses_differences and problem.y_kinds.continuous
    if differences and (cause := _differences(problem, level)):  # type: ignore[assignment]
        found.append(f"Solving it took extra evaluations, because its formula {cause}.")
    return found
