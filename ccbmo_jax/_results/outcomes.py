"""What `outcomes` answers."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Outcomes:
    """The span of each leader objective over the follower's optimal answers, a row a point.

    Values are in the user's signs, and NaN where no answer was found.

    Attributes:
        best, worst: [n, Mu]. One answer need not give the best, or the worst, of all objectives.
        best_y, worst_y: the answer [n, Mu, Dy] that gives each.
        exact: whether [n] they are exact. If not, the true span may be wider.
        evaluations: what the searches spent, at both levels.
    """

    best: np.ndarray
    best_y: np.ndarray
    worst: np.ndarray
    worst_y: np.ndarray
    exact: np.ndarray
    evaluations: int
