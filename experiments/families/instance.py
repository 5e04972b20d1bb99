"""An instance with its exact answer, and how a result is judged against it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

import ccbmo_jax as cc


class Instance(NamedTuple):
    problem: cc.Problem
    front: Callable[[], np.ndarray]  # [n, Mu] in the user's signs; one row for one objective
    loss: Callable  # the follower's at (x, y), relative to its size
    # For (x, rng): an exact y, a feasible y that loses 1% or more, and that loss; or None.
    answers: Callable
    tolerance: float = 1e-5  # of that loss
    # What `experiments.metamorphic` may change without changing the answer:
    whole: Sequence[str] = ()  # the params that can be divided by one number
    implied: Sequence[int] = ()  # the y whose high bound is never active
    elastic: bool = False  # the follower's first equality can be met at every x


PLANTED = 0.01  # the least loss of a planted answer, as a share of the optimal value or of 1


def planted_between(costs, best, other, rng):
    """`answers`, from the optimum `best` [Dy] and a feasible point `other` of a convex set.

    Most planted answers lose hardly more than `PLANTED`, in one of `costs(y)` [M] and with no gain.
    """
    way = best + np.geomspace(1e-5, 1, 3000)[:, None] * (other - best)
    least = costs(best)
    losses = (np.array([costs(y) for y in way]) - least) / np.maximum(np.abs(least), 1)
    enough = (losses.max(1) >= PLANTED * 10 ** rng.random() ** 4) & (losses.min(1) >= 0)
    return (best, way[enough.argmax()], losses[enough.argmax()].max()) if enough.any() else None


def planted_among(points, costs):
    """`answers`, from the `costs` [n] of feasible `points` [n, Dy], among which is the optimum."""
    losses = (costs - costs.min()) / max(abs(costs.min()), 1)
    nearest = np.where(losses >= PLANTED, losses, np.inf).argmin()
    return (
        (points[costs.argmin()], points[nearest], losses[nearest])
        if losses.max() >= PLANTED
        else None
    )


def linear_answers(costs, rng, bounds, *limits):
    """`answers` for minimising `costs` [M, Dy] within `linprog`'s `limits`."""
    wishes = rng.uniform(0.1, 1, len(costs)) @ costs, rng.normal(size=costs.shape[1])
    best, other = (linprog(wish, *limits, bounds=bounds).x for wish in wishes)
    return None if best is None else planted_between(costs.__matmul__, best, other, rng)


def linear_loss(costs, y, bounds, a_ub=None, b_ub=None, a_eq=None, b_eq=None):
    """What `y` breaks, or could gain in one of `costs` [M, Dy] at no loss in another.

    Each is relative to the size of its terms, or to 1 if that is more.
    """
    none = np.zeros((0, len(y))), np.zeros(0)
    a_ub, b_ub = none if a_ub is None else (a_ub, b_ub)
    a_eq, b_eq = none if a_eq is None else (a_eq, b_eq)
    rows, excess = np.vstack([a_ub, a_eq]), np.r_[a_ub @ y - b_ub, np.abs(a_eq @ y - b_eq)]
    broken = (excess / np.maximum(np.abs(rows) @ np.abs(y), 1)).max(initial=0)
    # At the edge of the feasible x, rounding can leave the follower no y at all. It has this one.
    limits = np.vstack([a_ub, costs]), np.r_[np.maximum(b_ub - a_ub @ y, 0), np.zeros(len(costs))]
    size = np.maximum(np.abs(costs) @ np.abs(y), 1)
    room = np.broadcast_to(bounds, (len(y), 2)) - y[:, None]
    options = {"presolve": False}  # it can take a lone feasible point for none
    best = linprog((costs / size[:, None]).sum(0), *limits, a_eq, 0 * b_eq, room, options=options)
    return max(broken, (-costs @ best.x / size).max() if best.status == 0 else np.inf)


def judge(instance, result, front=None):
    """The leader's error, the worst loss of a follower that claims optimality, and the labels.

    The error is relative to the optimum, or with two objectives the IGD relative to the front's
    extent. An answer that is too good has an error too.
    """
    front = instance.front() if front is None else front
    if not len(result.x):
        error = np.inf
    elif len(front) == 1 or np.ptp(front, axis=0).max() < 1e-3:
        error = cc.metrics.igd(result.upper, front) / max(np.linalg.norm(front[0]), 1e-2)
    else:
        error = cc.metrics.igd(result.upper, front) / np.linalg.norm(np.ptp(front, axis=0))
    claimed = result.optimality != "unchecked"
    pairs = zip(result.x[claimed].astype(float), result.y[claimed].astype(float), strict=True)
    loss = max((instance.loss(*pair) for pair in pairs), default=0)
    return {
        "error": error,
        "leader_right": error <= (0.005 if front.shape[1] == 1 else 0.01),
        "loss": loss,
        "follower_right": loss <= instance.tolerance,
        "label": min(result.optimality, key=["unchecked", "local", "proven"].index, default="none"),
    }
