"""How many followers a generation solves, from what one costs."""

import numpy as np

from ..._followers.protocol import Method
from ..._model.problem import Problem
from ...ops._pairwise import on_cpu

_GENERATION_SECONDS = 0.5  # that the followers of one generation should take, if they are costly
_COSTLY_SECONDS = 5e-3  # for one follower
_LEADERS, _ROUNDS = (4, 20), (2, 6)  # least and most
_BESIDE_DESCENT = 2  # leaders


def is_costly(problem: Problem, follower: Method) -> bool:
    """Whether its solves are so slow that the search should be narrow and watch the clock."""
    return follower.seconds(problem) > _COSTLY_SECONDS


def leaders_at_work(problem: Problem, leaders: int, rounds: int, descends: bool) -> int:
    """How many of `leaders` are used. Few are needed where descents find the one best pair."""
    costliest = (leaders, rounds) == (_LEADERS[0], _ROUNDS[0])
    return _BESIDE_DESCENT if costliest and descends and len(problem.upper_names) == 1 else leaders


def leaders_and_rounds(problem: Problem, follower: Method, leaders: int | None) -> tuple[int, int]:
    """Those of a generation, for the number of `leaders` that the user has set, if any.

    Width is free on an accelerator, unless the followers are solved on the host.
    """
    if not is_costly(problem, follower):
        return leaders or _LEADERS[1], _ROUNDS[1]
    solves = _GENERATION_SECONDS / follower.seconds(problem)
    fitted = max(int(np.clip(solves / (2 * _ROUNDS[1]), *_LEADERS)), len(problem.x_start))
    rounds = int(np.clip(solves / (2 * fitted), *_ROUNDS))
    wide = not (on_cpu() or follower.leaves_device or problem.blackboxes)
    return leaders or (_LEADERS[1] if wide else fitted), rounds
