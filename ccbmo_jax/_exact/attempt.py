"""One attempt at a proof, from and to the user's units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.forms.structure import Model
from .._model.problem import Problem
from .bilevel import read_bilevel
from .capped import Capped
from .fronts import Frontier
from .methods import method_for
from .programs import Effort


class Solutions(NamedTuple):
    """n pairs in float64, with the leader's minimised objectives."""

    x: np.ndarray  # [n, Dx]
    y: np.ndarray  # [n, Dy]
    upper: np.ndarray  # [n, M]


def attempted(
    problem: Problem,
    lower: Model,
    known: Solutions,
    most: int,
    effort: Effort,
    are_solutions: Callable[..., np.ndarray],
) -> tuple[Solutions, np.ndarray] | None:
    """The `most` solutions beyond those `known`, and `Frontier.floors`; None if no method fits.

    `lower` is the follower without its convex kinks, whose values the known y include.
    `are_solutions` tells which of some x [k, Dx] and y [k, Dy] are.
    """
    with np.errstate(all="ignore"):
        if (model := read_bilevel(problem, lower)) is None:
            return None
        if (method := method_for(model) or Capped.accepting(problem, model)) is None:
            return None

        def pairs(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            z = model.origin + model.unit * z
            return z[:, model.x], z[:, len(model.x) :][:, : len(problem.y_names)]

        frontier = Frontier(model, method, effort, lambda z: are_solutions(*pairs(z)))
        z = np.hstack([known.x, known.y])
        z = np.pad(z, ((0, 0), (0, len(model.low) - z.shape[1])))
        z = (z - model.origin) / model.unit
        frontier.learn(
            np.where(model.whole, np.rint(z), z), (known.upper - model.offset) / model.scale
        )
        frontier.explore(most)
    upper, floors = (model.offset + model.scale * v for v in (frontier.values, frontier.floors))
    return Solutions(*pairs(frontier.points), upper), floors
