"""Why a run ended, as a result's status and message."""

from typing import NamedTuple

import numpy as np

from .._model import bounds
from .._model.problem import Problem
from .._results.result import Infeasibility
from .._search.evaluation import FAILED
from .._search.pairs import Pairs
from .._search.state import Stop


class Ending(NamedTuple):
    """The message may speak of the {answer}."""

    status: str
    message: str

    def about(self, problem: Problem) -> "Ending":
        """In the words that suit `problem`."""
        answer = "front" if len(problem.upper_names) > 1 else "answer"
        return self._replace(message=self.message.format(answer=answer))


BY_STOP = {
    Stop.RUNNING: Ending("running", "The run has not finished."),
    Stop.CONVERGED: Ending("converged", "The {answer} has stopped improving."),
    Stop.STALLED: Ending("stalled", "The H-metric stopped changing short of its tolerance."),
    Stop.BUDGET: Ending("budget", "The budget is spent; a larger one may improve the {answer}."),
    Stop.CAP: Ending("cap", "The solver reached its own cap while the {answer} was still moving."),
    Stop.RULE: Ending("stopped", "The stopping rule ended the run."),
    Stop.OWN_TEST: Ending("converged", "The solver's own test of convergence holds."),
    Stop.PROVEN: Ending("converged", ""),
}
STOPPED = Ending("stopped", "The callback ended the run.")
LATE = Ending("budget", "max_seconds is spent; more time may improve the {answer}.")
INTERRUPTED = Ending("interrupted", "The run was interrupted; this is the best {answer} so far.")
BROKEN = Ending("failed", "An error ended the run; this is the best {answer} so far.")


def far_out(problem: Problem, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which values [n, Dx + Dy] of these pairs have run off through an open bound."""
    sides = (problem.x_bounds, problem.x_side, x), (problem.y_bounds, problem.y_side, y)
    return np.hstack([bounds.far_out(ends, side.open_sides, at) for ends, side, at in sides])


def unbounded(problem: Problem, points: np.ndarray, far: np.ndarray) -> str:
    """The message for `points` [n, Dx + Dy] whose values are `far` [n, Dx + Dy] out."""
    row, column = np.argwhere(far)[0]
    return (
        f"The problem may be unbounded: {(problem.x_names + problem.y_names)[column]} ran off to "
        f"{points[row, column]:.3g}, near the end of what is searched for an open side. Add the "
        "missing bound or constraint; if the answer is that large, give a finite bound beyond it."
    )


def nothing_feasible(problem: Problem, archive: Pairs) -> tuple[Infeasibility, str]:
    """The closest pair of an `archive` on the host, and the message."""
    level = "lower" if archive.lower_violation[0] > 0 else "upper"
    violation = float(getattr(archive, f"{level}_violation")[0])
    if violation > 0.9 * FAILED:
        violation = np.inf
        cause = f"the {level} level's functions gave NaN or infinity"
        cause += ", or it is unbounded" * (level == "lower" and bool(problem.y_side.open_sides))
    elif level == "lower":
        cause = f"no y met the lower level's constraints (least violation {violation:.3g})"
    else:
        cause = f"none met the upper level's constraints (least violation {violation:.3g})"
    closest = Infeasibility(level, violation, archive.x[0].tolist(), archive.y[0].tolist())
    return closest, (
        f"No feasible point was found: {cause}. Check them at result.least_violating, widen the "
        "bounds, or give a feasible x_start and y_start."
    )
