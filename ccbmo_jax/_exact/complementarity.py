"""Branching on complementarity (Fortuny-Amat and McCarl, 1981), for a convex continuous follower.

Each multiplier and its slack are a special ordered set, so no bound on a multiplier is guessed.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._followers.host.highs import Highs
from .._followers.host.programs import Status
from .._model.forms.convexity import is_semidefinite
from .bilevel import Bilevel
from .goals import Goal
from .monomials import Rows, stacked
from .payments import linearised
from .programs import Effort, Outcome, Program, minimised


class _Duals(NamedTuple):
    """The follower's rows with its finite bounds, each at most 0 or 0, and their multipliers."""

    rows: Rows
    equality: np.ndarray  # [rows]
    multipliers: np.ndarray  # [rows] the numbers of their variables
    zeros: Rows  # quadratic ones that are 0 wherever the optimality conditions hold


def _slopes(model: Bilevel) -> Rows:
    """Those [M Dy] of the follower's objectives in y."""
    terms, count = model.follower.objectives, len(model.y)
    own, other = np.append(terms.first, terms.second), np.append(terms.second, terms.first)
    rows = np.tile(terms.row, 2) * count + own - len(model.x)
    kept = model.is_followers(own)
    return Rows.summed(
        terms.height * count, rows[kept], -1, other[kept], np.tile(terms.value, 2)[kept]
    )


def _with_bounds(model: Bilevel) -> tuple[Rows, np.ndarray, np.ndarray]:
    """The follower's rows that need a multiplier, then its finite bounds.

    Also returns which are equalities, and the variable that is each one's multiplier, or -1.
    """
    level, y, identity = model.follower, model.y, sparse.eye_array(len(model.y), format="csr")
    ends, height = np.array([model.low[y], model.high[y]]), level.rows.height
    prices = np.full(height + ends.size, -1)
    if model.prices is not None:
        count = len(model.prices) - ends.size
        prices[:count], prices[height:] = model.prices[:count], model.prices[count:]
    own = np.bincount(level.rows.row, model.is_followers(level.rows.second), height) > 0
    kept = np.append(own | (prices[:height] >= 0), np.isfinite(ends) & (ends[0] < ends[1]))
    limits = np.nan_to_num(ends, posinf=0, neginf=0)
    bounds = Rows.of_matrix(-identity, y, limits[0]), Rows.of_matrix(identity, y, -limits[1])
    equality = np.pad(level.equality, (0, ends.size))
    return stacked(level.rows, *bounds).take(kept), equality[kept], prices[kept]


def _conditions(model: Bilevel) -> tuple[Program, _Duals]:
    """The high-point relaxation with the follower's optimality conditions."""
    (rows, equality, multipliers), slopes, size = (
        _with_bounds(model),
        _slopes(model),
        len(model.low),
    )
    new = multipliers < 0
    least = np.where(equality[new], -np.inf, 0)
    program, multipliers[new] = model.relaxation.with_variables(least, np.inf)
    if (count := model.follower.objectives.height) > 1:
        # An answer is efficient exactly if it is optimal for positive weights (Isermann, 1974).
        program, weights = program.with_variables(np.ones(count), np.inf)
        slopes = Rows.of_matrix(slopes.constant.reshape(count, -1).T, weights)
    balance = slopes.plus(Rows.of_matrix(rows.matrix(size)[:, model.y].T, multipliers))
    program = program.with_rows(balance, True)
    program, slacks = program.with_variables(np.zeros((~equality).sum()), np.inf)
    loose = rows.take(~equality).plus(Rows.of_matrix(sparse.eye_array(len(slacks)), slacks))
    pairs = np.column_stack([multipliers[~equality], slacks])
    zeros = stacked(balance.times_variables(model.y), rows.times_variables(multipliers))
    duals = _Duals(rows, equality, multipliers, zeros)
    return program.with_rows(loose, True)._replace(pairs=pairs), duals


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


def _fits(model: Bilevel) -> bool:
    level, slopes = model.follower, _slopes(model)
    if model.whole[model.y].any() or not level.rows.is_linear:
        return False
    if level.objectives.height > 1:
        return bool((slopes.second < 0).all())
    return is_semidefinite(slopes.matrix(len(model.low))[:, model.y])


def _is_bounded(cost: Rows, program: Program, implied: Bilevel) -> bool:
    """Whether a `cost` has a least value where the linear rows of `program` hold."""
    low, high = (
        np.append(own, ends[len(own) :])
        for own, ends in ((implied.low, program.low), (implied.high, program.high))
    )
    if np.isfinite(cost.ranges(low, high)[0]).all():
        return True
    if not np.isfinite(cost.only(cost.first >= 0).ranges(low, high)[0]).all():
        return False
    relaxed = program.linear_part._replace(cost=cost.matrix(len(low)).toarray()[0])
    return Highs().solve(relaxed, priced=False).status in (Status.OPTIMAL, Status.INFEASIBLE)


class Complementarity:
    """The follower has linear rows, and one convex quadratic objective or several linear ones."""

    def __init__(self, program: Program, objectives: Rows, size: int) -> None:
        self._program, self._objectives, self._size = program, objectives, size

    @classmethod
    def accepting(cls, model: Bilevel, implied: Bilevel) -> "Complementarity | None":
        """None unless the relaxation is bounded too. `implied` has the bounds of the rows."""
        if not _fits(model):
            return None
        program, duals = _conditions(model)
        program = program._replace(rows=linearised(program.rows, duals.zeros, model))
        if (cut := _duality_cut(model, duals)) is not None:
            program = program.with_rows(cut)
        given, chosen = model.leader.objectives, []
        linear = linearised(given, duals.zeros, model)
        for row in range(given.height):
            forms = linear.take([row]), given.take([row])
            bounded = (form for form in forms if _is_bounded(form, program, implied))
            if (form := next(bounded, None)) is None:
                return None
            chosen.append(form)
        return cls(program, stacked(*chosen), len(model.low))

    def minimised(self, goal: Goal, effort: Effort, cutoff: float) -> Outcome:
        found = minimised(goal.posed(self._program, self._objectives), effort, cutoff)
        return found if found.z is None else found._replace(z=found.z[: self._size])

    def learn(self, z: np.ndarray) -> None:
        """The cutoff is all that it needs of one."""
