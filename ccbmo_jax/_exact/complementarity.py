"""Branching on complementarity (Fortuny-Amat and McCarl, 1981), for a convex continuous follower.

Each multiplier and its slack are a special ordered set, so no bound on a multiplier is guessed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._model.forms.convexity import is_semidefinite
from .bilevel import Bilevel
from .goals import Goal
from .monomials import Rows, stacked
from .programs import Effort, Outcome, Program, minimised


class _Duals(NamedTuple):
    """The follower's rows with its finite bounds, each at most 0 or 0, and their multipliers."""

    rows: Rows
    equality: np.ndarray  # [rows]
    multipliers: np.ndarray  # [rows] the numbers of their variables


def _slopes(model: Bilevel) -> Rows:
    """Those [M Dy] of the follower's objectives in y."""
    terms, count = model.follower.objectives, len(model.y)
    own, other = np.append(terms.first, terms.second), np.append(terms.second, terms.first)
    rows = np.tile(terms.row, 2) * count + own - len(model.x)
    kept = model.is_followers(own)
    return Rows.summed(
        terms.height * count, rows[kept], -1, other[kept], np.tile(terms.value, 2)[kept]
    )


def _with_bounds(model: Bilevel) -> tuple[Rows, np.ndarray]:
    """The follower's rows that hold a y, then its finite bounds; and which are equalities."""
    level, y, identity = model.follower, model.y, sparse.eye_array(len(model.y), format="csr")
    own = np.bincount(level.rows.row, model.is_followers(level.rows.second), level.rows.height) > 0
    parts = [level.rows.take(own)]
    for sign, end in ((-1, model.low[y]), (1, model.high[y])):
        kept = np.isfinite(end) & (model.low[y] < model.high[y])
        parts.append(Rows.of_matrix(sign * identity[kept], y, -sign * end[kept]))
    rows = stacked(*parts)
    return rows, np.pad(level.equality[own], (0, rows.height - own.sum()))


def _conditions(model: Bilevel) -> tuple[Program, _Duals]:
    """The high-point relaxation with the follower's optimality conditions."""
    (rows, equality), slopes, size = _with_bounds(model), _slopes(model), len(model.low)
    program, multipliers = model.relaxation.with_variables(np.where(equality, -np.inf, 0), np.inf)
    if (count := model.follower.objectives.height) > 1:
        # An answer is efficient exactly if it is optimal for positive weights (Isermann, 1974).
        program, weights = program.with_variables(np.ones(count), np.inf)
        slopes = Rows.of_matrix(slopes.constant.reshape(count, -1).T, weights)
    forces = Rows.of_matrix(rows.matrix(size)[:, model.y].T, multipliers)
    program = program.with_rows(slopes.plus(forces), True)
    program, slacks = program.with_variables(np.zeros((~equality).sum()), np.inf)
    loose = rows.take(~equality).plus(Rows.of_matrix(sparse.eye_array(len(slacks)), slacks))
    pairs = np.column_stack([multipliers[~equality], slacks])
    return program.with_rows(loose, True)._replace(pairs=pairs), _Duals(rows, equality, multipliers)


def _linear_payment(model: Bilevel, duals: _Duals) -> tuple[Rows, Rows] | None:
    """The follower's terms in x times y, and the linear sum that equals them by strong duality."""
    cost, rows = model.follower.objectives, duals.rows
    in_y = model.is_followers(cost.second)
    paid = in_y & (cost.first >= 0)
    moving = ((rows.second >= 0) & ~model.is_followers(rows.second)).any()
    if cost.height > 1 or moving or not paid.any() or model.is_followers(cost.first).any():
        return None
    dual = Rows.of_matrix(rows.constant[None], duals.multipliers)
    return cost.only(paid), dual.plus(cost.only(in_y & ~paid).times(-1))


def _substituted(rows: Rows, payment: Rows, linear: Rows) -> Rows:
    """`rows`, with `linear` in place of each multiple of `payment` that one of them holds."""
    first = (rows.first == payment.first[0]) & (rows.second == payment.second[0])
    shares = np.bincount(rows.row, rows.value * first, rows.height)[:, None] / payment.value[0]
    rest = rows.plus(payment.mixed(-shares))
    before, after = (np.bincount(part.row, part.first >= 0, rows.height) for part in (rows, rest))
    shares *= (after + len(payment.row) == before)[:, None]
    return rows.plus(payment.mixed(-shares), linear.mixed(shares))


def _duality_cut(model: Bilevel, duals: _Duals) -> Rows | None:
    """The follower's cost is at most its dual's at the x that suits each row best.

    That ties the multipliers to y at the root (Kleinert, Labbé, Plein and Schmidt, 2021).
    """
    cost, rows = model.follower.objectives, duals.rows
    cost = cost.only(model.is_followers(cost.second))
    least, most = rows.only(~model.is_followers(rows.second)).ranges(model.low, model.high)
    known = np.isfinite(most).all() and (least == most)[duals.equality].all()
    if cost.height > 1 or not (known and cost.is_linear):
        return None
    return model.capped(cost, np.zeros(len(model.low))).plus(
        Rows.of_matrix(-most[None], duals.multipliers)
    )


class Complementarity:
    """The follower has linear rows, and one convex quadratic objective or several linear ones."""

    def __init__(self, model: Bilevel) -> None:
        (program, duals), self._objectives = _conditions(model), model.leader.objectives
        if found := _linear_payment(model, duals):
            self._objectives = _substituted(self._objectives, *found)
            program = program._replace(rows=_substituted(program.rows, *found))
        cut, self._size = _duality_cut(model, duals), len(model.low)
        self._program = program if cut is None else program.with_rows(cut)

    @classmethod
    def accepting(cls, model: Bilevel) -> "Complementarity | None":
        level, slopes = model.follower, _slopes(model)
        if model.whole[model.y].any() or not level.rows.is_linear:
            return None
        if level.objectives.height > 1:
            return cls(model) if (slopes.second < 0).all() else None
        return cls(model) if is_semidefinite(slopes.matrix(len(model.low))[:, model.y]) else None

    def minimised(self, goal: Goal, effort: Effort, cutoff: float) -> Outcome:
        found = minimised(goal.posed(self._program, self._objectives), effort, cutoff)
        return found if found.z is None else found._replace(z=found.z[: self._size])

    def learn(self, z: np.ndarray) -> None:
        """The cutoff is all that it needs of one."""
