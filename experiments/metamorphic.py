"""Changes to a model that cannot alter its answer, and whether they alter the solver's.

Every change is data in `params`, so all instances of a family share a compilation.
"""

import dataclasses
import functools
import time
import types
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

from . import families, planted
from .families import Instance, judge

FAMILIES = families.FAMILIES | {
    "interdiction": functools.partial(families.interdiction, items=14),  # for a shorter study
    "selection": functools.partial(families.selection, candidates=11),  # the slack is a twelfth
}
INSTANCES, CHANGES_EACH = range(9000, 9034), 3  # none of which was used for tuning
_KINDS = "lower_constraints", "lower_equalities"


def _plain(x, y, p):
    """The original variables. The last y is the slack."""
    return p["x_map"] @ (x - p["x_shift"]), p["y_map"] @ (y - p["y_shift"])


@dataclasses.dataclass(frozen=True)
class _Changed:
    """The original function `name`, whose values are mixed, relaxed by the slack, and offset."""

    name: str
    function: Callable

    def __call__(self, x, y, p):
        plain_x, plain_y = _plain(x, y, p)
        values, own = jnp.ravel(self.function(plain_x, plain_y, p["model"])), p[self.name]
        return own["mix"] @ values + own["linear"] @ y + own["offset"]


class _Draft:
    """The data and bounds of a changed problem. At first they change nothing.

    The follower has a slack that is fixed at 0, and an empty last row of each kind.
    """

    def __init__(self, instance, rng):
        self.instance, self.problem, self.rng = instance, instance.problem, rng
        base, level = self.problem, self.problem.follower
        self.bounds = {"x": base.x_bounds.copy(), "y": np.vstack([base.y_bounds, [0, 0]])}
        self.steps = {"x": base.x_step.copy(), "y": np.append(base.y_step, base.y_step.all())}
        self.p = {"model": dict(base.params)}
        for side, size in (("x", len(base.x_names)), ("y", len(base.y_names))):
            self.p[f"{side}_map"] = np.eye(size, len(self.steps[side]))
            self.p[f"{side}_shift"] = np.zeros(len(self.steps[side]))
        counts = len(base.upper_names), len(base.lower_names), base.leader.inequality_count
        names = "upper", "lower", "upper_constraints", *_KINDS
        for name, count in zip(
            names, (*counts, level.inequality_count, level.equality_count), strict=True
        ):
            rows = count + (name in _KINDS)
            linear, offset = np.zeros((rows, len(self.steps["y"]))), np.zeros(rows)
            if count:
                self.p[name] = {"mix": np.eye(rows, count), "linear": linear, "offset": offset}

    def size(self, least, most):
        """A power of ten. Half of them are the largest."""
        return 10.0 ** (most if self.rng.random() < 0.5 else self.rng.integers(least, most))

    def scale(self):
        return self.size(2, 6) ** self.rng.choice([-1, 1])

    def some(self, names):
        """The data of one of these functions, or None if the problem has none."""
        present = [name for name in names if name in self.p]
        return self.p[self.rng.choice(present)] if present else None

    def variable(self, continuous):
        """A side and an index, of the follower's twice as often; None if there is none."""
        for side in self.rng.permutation(["x", "y", "y"]):
            allowed = ((self.steps[side] == 0) | (not continuous))[: len(self.p[f"{side}_map"])]
            if allowed.any():
                return side, self.rng.choice(np.flatnonzero(allowed))
        return None

    def built(self):
        base = self.problem
        functions = {
            n: _Changed(n, getattr(base, n)) for n in self.p if n.startswith(("upper", "lower"))
        }
        return cc.Problem(
            **functions,
            **{f"{side}_bounds": table for side, table in self.bounds.items()},
            **{f"{side}_step": steps for side, steps in self.steps.items()},
            upper_maximize=base.leader.maximize,
            lower_maximize=base.follower.maximize,
            params=self.p,
        )


# Each change returns False if it does not apply to the model.


def _constant(draft):
    draft.some(["upper", "lower", "lower"])["offset"][0] = draft.size(3, 9)


def _repeated_row(draft):
    if (rows := draft.some(_KINDS)) is None:
        return False
    rows["mix"][-1] = rows["mix"][draft.rng.integers(len(rows["mix"]) - 1)]


def _penalty(draft):
    """The slack relaxes a row that can always be met, or else a repeated one."""
    draft.bounds["y"][-1, 1] = 1 if draft.steps["y"][-1] else 10
    draft.p["lower"]["linear"][0, -1] = draft.size(5, 9) * draft.problem.follower.signs[0]
    if draft.instance.elastic:
        draft.p["lower_equalities"]["linear"][0, -1] = 1
    elif "lower_constraints" in draft.p:
        rows = draft.p["lower_constraints"]
        rows["mix"][-1], rows["linear"][-1, -1] = rows["mix"][-2], -1


def _big_m(draft):
    if "big" not in draft.p["model"]:
        return False
    draft.p["model"]["big"] = draft.size(3, 7)


def _scaled_row(draft):
    if (rows := draft.some([*_KINDS, "upper_constraints"])) is None:
        return False
    # An equality's tolerance is absolute, so a shrunken one would be another model.
    scale = draft.size(2, 6) if rows is draft.p.get("lower_equalities") else draft.scale()
    rows["mix"][draft.rng.integers(rows["mix"].shape[1])] *= scale


def _scaled_objective(draft):
    draft.some(["upper", "lower", "lower"])["mix"][0] *= draft.scale()


def _scaled_column(draft):
    if (found := draft.variable(continuous=True)) is None:
        return False
    (side, at), scale = found, draft.scale()
    draft.bounds[side][at] *= scale
    draft.p[f"{side}_map"][:, at] /= scale


def _shifted_variable(draft):
    side, at = draft.variable(continuous=False)
    draft.bounds[side][at] += 2000
    draft.p[f"{side}_shift"][at] = 2000


def _decimals(draft):
    divisor, model = draft.rng.choice([10, 100]), draft.p["model"]
    model |= {name: model[name] / divisor for name in draft.instance.whole}
    return bool(draft.instance.whole)


def _permutation(draft):
    for side, steps in draft.steps.items():
        order = draft.rng.permutation(len(steps))
        draft.steps[side], draft.bounds[side] = steps[order], draft.bounds[side][order]
        draft.p[f"{side}_map"] = draft.p[f"{side}_map"][:, order]
    for name in draft.p.keys() & _KINDS:
        draft.p[name]["mix"] = np.random.default_rng(order).permutation(draft.p[name]["mix"])


def _open_bound(draft):
    """Those that the rows imply, or else one that a new row takes over."""
    if len(opened := draft.instance.implied) == 0:
        if (rows := draft.p.get("lower_constraints")) is None:
            return False
        opened = draft.rng.integers(len(draft.problem.y_names))
        rows["linear"][-1, opened], rows["offset"][-1] = 1, -draft.bounds["y"][opened, 1]
    draft.bounds["y"][opened, 1] = np.inf


CHANGES = {
    "constant": _constant,
    "unused penalty": _penalty,
    "big M": _big_m,
    "scaled row": _scaled_row,
    "scaled column": _scaled_column,
    "scaled objective": _scaled_objective,
    "shifted variable": _shifted_variable,
    "decimals": _decimals,
    "repeated row": _repeated_row,
    "permutation": _permutation,
    "open bound": _open_bound,
}
_SIZES = "1e9", "1e9", "1e7", "1e6", "1e6", "1e6", "2,000", "100", "", "", ""
LARGEST = dict(zip(CHANGES, _SIZES, strict=True))


class Changed(NamedTuple):
    """A changed `problem`, with its data `p` in float64."""

    instance: Instance
    problem: cc.Problem
    p: dict

    def forward(self, x, y):
        """Pairs of the original, [n, Dx] and [n, Dy], in the changed variables."""
        maps = (self.p[f"{side}_map"] for side in "xy")
        x, y = (v @ np.divide(1, m, 0 * m, where=m != 0) for v, m in zip((x, y), maps, strict=True))
        return x + self.p["x_shift"], y + self.p["y_shift"]

    def bound_holds(self, result, front):
        """Whether the leader's bound leaves the true `front` in, to the accuracy of that."""
        own, signs = self.p["upper"], self.problem.leader.signs
        bound = signs * (result.leader_bound - own["offset"]) / np.diag(own["mix"])
        return bool((bound <= signs * front + 1e-4 * np.maximum(np.abs(front), 1)).all())

    def judge(self, result, front):
        """As `families.judge`. Any use of the slack is a loss too."""
        x, y = ((getattr(result, s) - self.p[f"{s}_shift"]) @ self.p[f"{s}_map"].T for s in "xy")
        upper = (result.upper - self.p["upper"]["offset"]) / np.diag(self.p["upper"]["mix"])
        # Rounding may put a variable just beyond a bound that was opened.
        inside = np.clip(y, *self.instance.problem.y_bounds.T)
        y = np.where(np.abs(inside - y) <= 1e-6 * np.abs(y), inside, y)
        plain = types.SimpleNamespace(x=x, y=y, upper=upper, optimality=result.optimality)
        slack = result.y[result.optimality != "unchecked"][:, ~self.p["y_map"].any(0)]
        found = judge(self.instance, plain, front)
        return found | {"follower_right": found["follower_right"] and not (slack > 1e-6).any()}


def changed(instance, change, seed):
    """`instance` after this `change`; None if that does not apply to it."""
    draft = _Draft(instance, np.random.default_rng([seed, list(CHANGES).index(change)]))
    return None if CHANGES[change](draft) is False else Changed(instance, draft.built(), draft.p)


def verdicts(model, seed, count=2):
    """Those of `verify` on `count` exact pairs, and on as many planted ones."""
    if not (pairs := planted.pairs(model.instance, np.random.default_rng(seed), count)):
        return [], []
    x, exact, false, _ = pairs
    result = planted.as_result(*model.forward(np.vstack([x, x]), np.vstack([exact, false])))
    return np.split(cc.verify(model.problem, result, seed=seed).verdict, 2)


def rows(name, instances=INSTANCES, each=CHANGES_EACH, solver=None):
    for seed in instances:
        instance = FAMILIES[name](seed)
        # The changes take turns, so that each is about as frequent.
        order = np.roll(list(CHANGES), -each * seed).tolist()
        models = ((change, changed(instance, change, seed)) for change in order)
        front, models = instance.front(), filter(lambda one: one[1], models)
        for _, (change, model) in zip(range(each), models, strict=False):
            start, result = time.process_time(), cc.solve(model.problem, solver, seed=seed)
            seconds, (exact, false) = time.process_time() - start, verdicts(model, seed)
            yield {
                "family": name,
                "seed": seed,
                "change": change,
                **model.judge(result, front),
                "status": result.status,
                "gap": result.leader_gap,
                "bound_holds": model.bound_holds(result, front),
                "precision": result.x.dtype.name,
                "seconds": seconds,
                "pairs": len(exact),
                "exact_passed": sum(verdict == "passed" for verdict in exact),
                "exact_failed": sum(verdict == "failed" for verdict in exact),
                "planted_failed": sum(verdict == "failed" for verdict in false),
            }
