"""An equilibrium is certified as the answer of one follower, whose gain bounds every regret."""

from typing import Any

import numpy as np

from .._model.problem import Problem
from .._model.replies import all_replies
from .._model.traces import digest
from .._search.pairs import Pairs
from .._stages.shelf import Shelf
from .prices import as_written

_KEPT = 4  # games whose problem of replies stays in memory


def replies(problem: Problem) -> Problem | None:
    """`all_replies` of a game as the user wrote it; None if it calls the host."""
    game = as_written(problem)
    if any(game.follower.simulated) or game.follower.trace.callbacks:
        return None
    data = digest("", (game.data, game.x_exact, game.y_exact))
    facts = game.follower, game.conduct.players, game.y_side, game.equality_tolerance, data
    return Shelf("replies", _KEPT).get(facts, lambda: all_replies(game))


def as_replies(posed: Problem, pairs: Any) -> Pairs:
    """The equilibria `pairs` [n] as pairs of their `posed` problem of replies."""
    y, count = pairs.y[:, : len(posed.y_names)], pairs.lower.shape[1]
    multipliers = pairs.local.multipliers[:, count - 1 :]
    local = pairs.local._replace(multipliers=multipliers, scale=np.ones_like(multipliers))
    return pairs._replace(x=np.hstack([pairs.x, y]), y=y, local=local)
