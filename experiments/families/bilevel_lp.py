"""Linear and convex quadratic followers under a linear leader.

Small whole coefficients make ties and degenerate vertices common. The answer is that of the
follower's KKT conditions as a MILP (Fortuny-Amat and McCarl, 1981).
"""

import functools

import jax.numpy as jnp
import moocore
import numpy as np
from scipy.optimize import LinearConstraint, linprog, milp, minimize

import ccbmo_jax as cc

from .instance import Instance, linear_answers, linear_loss, planted_between

HIGH = 10  # of every variable
# Bounds on a multiplier: for few y; for many, whose MILP is slow and whose multipliers are small;
# and for a quadratic. An answer of the solver's that beats the MILP's would show one too low.
_LARGEST_MULTIPLIER = 5000, 200, 50_000


def _data(rng, dx, dy, rows, objectives):
    """Inequalities a x + b y <= c, one of them redundant; and one equality, stated twice."""
    a, b = (rng.integers(-5, 6, (rows, n)) * (rng.random((rows, n)) < 0.7) for n in (dx, dy))
    x, y = rng.integers(2, 9, dx), rng.integers(0, 6, dy)
    c = a @ x + b @ y + rng.integers(0, 3, rows) * 8
    a, b, c = (np.concatenate([part, part[:1] + part[1:2]]) for part in (a, b, c))
    balance = np.outer([1, 2], rng.integers(0, 3, dy))
    limit = rng.integers(-3, 4, dx)
    data = {
        "a": a,
        "b": b,
        "c": c,
        "balance": balance,
        "total": balance @ y,
        "lower": rng.integers(-5, 6, (objectives, dy)),
        "upper": rng.integers(-5, 6, (objectives, dx + dy)),
        "limit": limit,
        "most": limit @ x + 5,
    }
    return {name: np.asarray(value, float) for name, value in data.items()}


def _upper(x, y, p):
    return p["upper"] @ jnp.concatenate([x, y])


def _linear(x, y, p):
    return p["lower"] @ y


def _quadratic(x, y, p):
    return p["lower"] @ y + y @ p["bend"] @ y / 2 + y @ p["coupling"] @ x


_CONSTRAINTS = {
    "upper_constraints": lambda x, y, p: p["limit"] @ x - p["most"],
    "lower_constraints": lambda x, y, p: p["a"] @ x + p["b"] @ y - p["c"],
    "lower_equalities": lambda x, y, p: p["balance"] @ y - p["total"],
}


def _problem(lower, p):
    bounds = ([(0, HIGH)] * p[name].shape[1] for name in "ab")
    return cc.Problem(_upper, lower, *bounds, **_CONSTRAINTS, params=p)


def _exact_milp(cost, binary, low, high, constraints):
    """HiGHS lets a binary be 1e-6, which a large multiplier bound turns into a false answer.

    So each answer is solved again with its binaries fixed, and is cut off if that is worse.
    """
    best, cuts = None, []
    while True:
        limits = {"bounds": (low, high), "constraints": constraints + cuts}
        found = milp(cost, integrality=binary, **limits, options={"mip_rel_gap": 1e-5})
        if found.x is None:
            return best.x
        on = np.rint(found.x) * binary
        fixed = milp(cost, bounds=(*np.where(binary, on, [low, high]),), constraints=constraints)
        if fixed.x is not None and (best is None or fixed.fun < best.fun):
            best = fixed
        if best is not None and best.fun <= found.fun + 1e-5 * max(abs(found.fun), 1):
            return best.x
        cuts.append(((binary - 2 * on)[None], 1 - on.sum(), np.inf))


def _leaders_best(p, wish, caps=None):
    """The leader's objectives where `wish` [Mu] times them is least, each within `caps` [Mu]."""
    (objectives, dy), dx = p["lower"].shape, p["a"].shape[1]
    b = np.vstack([p["b"], -np.eye(dy), np.eye(dy)])
    a, c = np.pad(p["a"], ((0, 2 * dy), (0, 0))), np.r_[p["c"], np.zeros(dy), np.full(dy, HIGH)]
    rows, widest = len(c), c - HIGH * np.minimum(np.hstack([a, b]), 0).sum(1)
    sizes = {"x": dx, "y": dy, "weight": objectives, "price": rows, "free": 1, "active": rows}

    def block(low, high, **parts):
        count = len(next(iter(parts.values())))
        matrix = np.hstack([parts.get(name, np.zeros((count, n))) for name, n in sizes.items()])
        return matrix, low, high

    curved = {"x": p["coupling"], "y": p["bend"]} if "bend" in p else {}
    big = _LARGEST_MULTIPLIER[2 if curved else dy > 10]
    leader = {"x": p["upper"][:, :dx], "y": p["upper"][:, dx:]}
    constraints = [
        block(-np.inf, c, x=a, y=b),
        block(p["total"][0], p["total"][0], y=p["balance"][:1]),
        block(-np.inf, p["most"], x=p["limit"][None]),
        block(0, 0, weight=p["lower"].T, price=b.T, free=p["balance"][:1].T, **curved),
        block(1, 1, weight=np.ones((1, objectives))),
        block(-np.inf, 0, price=np.eye(rows), active=-big * np.eye(rows)),
        block(c - widest, np.inf, x=a, y=b, active=-np.diag(widest)),
        block(-np.inf, np.inf if caps is None else caps, **leader),
    ]
    low, high, whole = (
        np.repeat(values, list(sizes.values()))
        for values in (
            [0, 0, 1e-3, 0, -np.inf, 0],
            [HIGH, HIGH, 1, np.inf, np.inf, 1],
            np.eye(6)[5],
        )
    )
    values = constraints[-1][0]
    return values @ _exact_milp(wish @ values, whole > 0, low, high, constraints)


def _front(p):
    if len(p["upper"]) == 1:
        return _leaders_best(p, np.ones(1))[None]
    wishes = np.array([[1, 1e-4], [1e-4, 1]])
    ends = np.array([_leaders_best(p, wish) for wish in wishes])
    points = [*ends]
    for capped in range(2):  # the epsilon-constraint method, along each objective
        for cap in np.linspace(*np.sort(ends[:, capped]), 22)[1:-1]:
            caps = np.where(np.arange(2) == capped, cap + 1e-6, np.inf)
            points.append(_leaders_best(p, wishes[1 - capped], caps))
    points = np.unique(np.round(points, 4), axis=0)
    return points[moocore.is_nondominated(points)]


def _least_quadratic(p, x, start, room):
    """SLSQP's optimum from `start`, keeping its balance and with b y <= `room`."""
    rules = [
        LinearConstraint(p["b"], ub=room),
        LinearConstraint(p["balance"][:1], *[p["balance"][:1] @ start] * 2),
    ]
    return minimize(
        lambda v: _quadratic(x, v, p)[0],
        start,
        method="SLSQP",
        jac=lambda v: p["lower"][0] + p["bend"] @ v + p["coupling"] @ x,
        bounds=[(0, HIGH)] * len(start),
        constraints=rules,
        tol=1e-12,
    )


def _limits(p, x):
    return p["b"], p["c"] - p["a"] @ x, p["balance"], p["total"]


def _answers(p, x, rng):
    limits = _limits(p, x)
    if "bend" not in p:
        return linear_answers(p["lower"], rng, (0, HIGH), *limits)
    other = linprog(rng.normal(size=len(p["bend"])), *limits, bounds=(0, HIGH)).x
    if other is None:
        return None
    best = _least_quadratic(p, x, other, limits[1]).x
    return planted_between(lambda y: _quadratic(x, y, p), best, other, rng)


def _loss(p, x, y):
    limits = _limits(p, x)
    if "bend" not in p:
        return linear_loss(p["lower"], y, (0, HIGH), *limits)
    best = _least_quadratic(p, x, y, np.maximum(limits[1], p["b"] @ y))
    terms = np.abs(p["lower"][0] * y).sum() + y @ p["bend"] @ y / 2 + abs(y @ p["coupling"] @ x)
    gain = (_quadratic(x, y, p)[0] - best.fun) / max(terms, 1)
    return max(gain, linear_loss(0 * p["lower"], y, (0, HIGH), *limits))


def _instance(lower, p):
    truths = (functools.partial(f, p) for f in (_front, _loss, _answers))
    return Instance(_problem(lower, p), *truths, whole=[name for name in p if name != "upper"])


def linear(seed, dx, dy, rows, objectives=1):
    """A bilevel LP with `objectives` at each level."""
    return _instance(_linear, _data(np.random.default_rng([seed, dy]), dx, dy, rows, objectives))


def quadratic(seed):
    """A follower whose Hessian has rank 6 in 8 variables."""
    rng = np.random.default_rng(seed)
    p, root = _data(rng, 3, 8, 5, 1), rng.integers(-2, 3, (8, 6)) / 2
    return _instance(
        _quadratic, p | {"bend": root @ root.T, "coupling": rng.integers(-2, 3, (8, 3)) * 1.0}
    )
