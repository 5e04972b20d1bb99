"""How many followers a generation solves, from what one costs."""

import numpy as np

from ..._followers.protocol import Method
from ..._model.problem import Problem
from ...ops._pairwise import on_cpu

# Cheap followers go in few, wide rounds, since a kernel's launch then costs more than its work.
_USUAL_LEADERS, _USUAL_SLOTS, _USUAL_ROUNDS = 20, 4, 3
_COSTLY_SECONDS = 5e-3  # for one follower
_GENERATION_SECONDS = 0.5  # that costly followers should take in one generation
_LEAST_LEADERS, _COSTLY_SLOTS, _COSTLY_ROUNDS = 4, 2, (2, 6)


def is_costly(problem: Problem, follower: Method) -> bool:
    """Whether its solves are so slow that the search should be narrow and watch the clock."""
    return follower.seconds(problem) > _COSTLY_SECONDS


def generation(problem: Problem, follower: Method, leaders: int | None) -> tuple[int, int, int]:
    """The leaders, slots and rounds of one, for the number of `leaders` that the user has set.

    Width is free on an accelerator, unless the followers are solved on the host.
    """
    if not is_costly(problem, follower):
        leaders = leaders or _USUAL_LEADERS
        return leaders, _USUAL_SLOTS * leaders, _USUAL_ROUNDS
    turns = _GENERATION_SECONDS / follower.seconds(problem) / _COSTLY_SLOTS
    fitted = int(np.clip(turns / _COSTLY_ROUNDS[1], _LEAST_LEADERS, _USUAL_LEADERS))
    fitted = max(fitted, len(problem.x_start))
    wide = not (on_cpu() or follower.leaves_device or problem.blackboxes)
    leaders = leaders or (_USUAL_LEADERS if wide else fitted)
    return leaders, _COSTLY_SLOTS * leaders, int(np.clip(turns / fitted, *_COSTLY_ROUNDS))
