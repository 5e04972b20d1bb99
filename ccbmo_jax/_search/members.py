"""Follower populations, whose members the leader evaluates only when it must, and only once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._model.problem import Problem
from .evaluation import evaluate
from .ledger import Ledger
from .pairs import Pairs, choose


class Members(NamedTuple):
    """Follower populations. `upper_violation` is infinite until the leader has been asked."""

    y: Array  # [T, n, Dy]
    lower: Array  # [T, n, Ml]
    lower_violation: Array  # [T, n]
    upper: Array  # [T, n, Mu]
    upper_violation: Array  # [T, n]


def born(
    problem: Problem, x: Array, y: Array, active: Array, ledger: Ledger
) -> tuple[Members, Ledger]:
    """`y` [T, n, Dy] as members under the leaders `x` [T, Dx], if `active` [T] or [T, n]."""
    found, ledger = evaluate(problem, "lower", x[:, None], y, active.reshape(len(y), -1), ledger)
    unknown = jnp.zeros((*y.shape[:2], len(problem.upper_names)), y.dtype)
    return Members(y, found.objectives, found.violation, unknown, unknown[..., 0] + jnp.inf), ledger


def unasked(members: Members) -> Array:
    """Which members [T, n] are feasible, and have no leader's values yet."""
    return (members.upper_violation == jnp.inf) & (members.lower_violation == 0)


def ask_leader(
    problem: Problem, x: Array, members: Members, wanted: Array, ledger: Ledger
) -> tuple[Members, Ledger]:
    """Give the `wanted` [T, n] members their values for the leaders `x` [T, Dx]."""
    new = wanted & unasked(members)
    found, ledger = evaluate(problem, "upper", x[:, None], members.y, new, ledger)
    known = members.upper, members.upper_violation
    upper, violation = choose(new, (found.objectives, found.violation), known)
    return members._replace(upper=upper, upper_violation=violation), ledger


def answers(x: Array, members: Members, front: Array) -> Pairs:
    """The members as pairs [T, n] with `x` [T, Dx], present where they are in the `front`."""
    leaders = jnp.broadcast_to(x[:, None], (*front.shape, x.shape[1]))
    violations = members.upper_violation, members.lower_violation
    return Pairs(leaders, members.y, members.upper, members.lower, *violations, front, front)
