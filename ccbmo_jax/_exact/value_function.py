"""Value-function cuts (Lozano and Smith, 2017), for a follower with integer variables.

Each answer that the follower has given bounds its cost wherever that answer is feasible. The
high-point relaxation with those bounds is solved until its optimum is a bilevel solution.
"""

import numpy as np

from .bilevel import Bilevel
from .goals import Goal
from .monomials import Rows, stacked
from .programs import FEASIBILITY, GAP, Effort, Outcome, Program, minimised

_DIGITS = 5  # of the coefficients of x in a row, beyond which its values have no usable spacing
_CLOSED = 10 * GAP


def _spacing(values: np.ndarray) -> float:
    """The largest number of which all `values` are whole multiples; 0 if it is too small."""
    least = np.abs(values).min()
    for parts in range(1, 10**_DIGITS // max(int(np.abs(values).max() / least), 1), 1000):
        trials = np.arange(parts, parts + 1000)[:, None] * (values / least)
        if (fits := (np.abs(trials - np.rint(trials)) < 1e-7).all(1)).any():
            return least / (parts + fits.argmax())
    return 0


class ValueFunction:
    """The follower has one objective and linear rows, in which every x is whole and bounded."""

    def __init__(self, given: Bilevel, model: Bilevel) -> None:
        """`model` has the bounds that all rows imply, and `given` those that the follower has."""
        self._model, level, size = model, model.follower, len(model.low)
        self._cost = level.objectives.only(model.is_followers(level.objectives.second))
        rows = stacked(level.rows, level.rows.take(level.equality).times(-1))
        matrix = rows.matrix(size)
        self._is_linked = (matrix[:, model.x] != 0).sum(1) > 0
        linked = self._is_linked & ((matrix[:, model.y] != 0).sum(1) > 0)
        self._rows, self._matrix = rows, matrix
        self._links = rows.take(linked)
        self._in_x = self._links.only(
            (self._links.second >= 0) & ~model.is_followers(self._links.second)
        )
        self._least, self._most = self._in_x.ranges(model.low, model.high)
        parts = np.split(
            self._in_x.value, np.searchsorted(self._in_x.row, np.arange(1, linked.sum()))
        )
        self.spacing = np.array([_spacing(part) for part in parts[: linked.sum()]])
        self._own = Program(
            self._cost, level.rows, level.equality, given.low, given.high, model.whole
        )
        self._master, self._breaks = model.relaxation, dict[tuple[int, int], Rows]()
        self._answers: set[bytes] = set()
        self._solutions: list[np.ndarray] = []
        self._removals = self._interdictions()
        if self._is_opposed():  # its y then only has to reach the follower's value
            self._master = self._master._replace(
                whole=model.whole & ~np.isin(np.arange(size), model.y)
            )

    @classmethod
    def accepting(cls, given: Bilevel, model: Bilevel) -> "ValueFunction | None":
        level = model.follower
        if level.objectives.height > 1 or not level.rows.is_linear:
            return None
        method = cls(given, model)
        linking, bounded = method._in_x.second, np.isfinite([method._least, method._most]).all()
        return method if model.whole[linking].all() and bounded and method.spacing.all() else None

    def _is_opposed(self) -> bool:
        """Whether y matters to the leader only through the follower's cost."""
        model, cost, leader = self._model, self._cost, self._model.leader
        if not (cost.is_linear and len(cost.row)) or model.is_followers(leader.rows.second).any():
            return False
        wishes = leader.objectives.only(model.is_followers(leader.objectives.second))
        first = (wishes.first < 0) & (wishes.second == cost.second[0])
        shares = np.bincount(wishes.row, wishes.value * first, wishes.height) / cost.value[0]
        return not len(wishes.plus(cost.mixed(-shares[:, None])).row)

    def _interdictions(self) -> np.ndarray | None:
        """For each y [Dy], the binary x that forces it to 0, or -1; None unless that is all of it.

        The other rows must only pack, so that an answer stays feasible when items are dropped.
        """
        model, links, size = self._model, self._links, len(self._model.low)
        matrix = links.matrix(size)
        in_x, in_y = matrix[:, model.x], matrix[:, model.y]
        single = (np.diff(in_x.indptr) == 1).all() and (np.diff(in_y.indptr) == 1).all()
        packs = (self._matrix[:, model.y].data >= 0).all() and not self._own.low[model.y].any()
        if not (links.height and single and packs and self._cost.is_linear):
            return None
        binary = (model.low[in_x.indices] == 0) & (model.high[in_x.indices] == 1)
        removes = (in_x.data == -links.constant) & (in_x.data > 0)
        if not (binary & removes).all() or len(set(in_y.indices)) < links.height:
            return None
        found = np.full(len(model.y), -1)
        found[in_y.indices] = in_x.indices
        return found

    def _broken(self, row: int, steps: int) -> Rows:
        """A binary that is 1 only where x takes link `row` to at least so many `steps`."""
        if (known := self._breaks.get((row, steps))) is not None:
            return known
        own, least = (
            self._in_x.take([row]).times(1 / self.spacing[row]),
            self._least[row] / self.spacing[row],
        )
        if np.rint((self._most[row] - self._least[row]) / self.spacing[row]) == 1:
            found = own.shifted(-least)
        else:
            self._master, flag = self._master.with_variables([0], 1, whole=True)
            found = Rows.of_matrix(np.ones((1, 1)), flag)
            self._master = self._master.with_rows(
                found.times(steps - least).plus(own.times(-1)).shifted(least)
            )
        self._breaks[row, steps] = found
        return found

    def _excess(self, z: np.ndarray) -> Rows:
        """The follower's cost less that of the answer in `z` [n], or a little less."""
        model, cost = self._model, self._model.capped(self._cost, z)
        own = model.is_followers(np.arange(len(z)))
        return cost.plus(cost.substituted(z * own, 1.0 * ~own).times(-1))

    def _cut(self, z: np.ndarray) -> bool:
        """Bound the follower's cost by its answer in `z` [n]; returns whether that is new."""
        model, key = self._model, (np.round(z[self._model.y], 9) + 0.0).tobytes()
        if key in self._answers:
            return False
        self._answers.add(key)
        excess = self._excess(z)
        if self._removals is not None:  # Fischetti, Ljubić, Monaci and Sinnl (2019)
            gains = (self._cost.matrix(len(z)).toarray()[0] * z)[model.y] * (self._removals >= 0)
            self._master = self._master.with_rows(
                excess.plus(Rows.of_matrix(gains[None], self._removals))
            )
            return True
        room = (self._in_x.at(z) - self._links.at(z)) / self.spacing
        steps = np.floor(room + 1e-6).astype(int) + 1
        breakable = np.flatnonzero(steps <= np.rint(self._most / self.spacing))
        flags = [self._broken(row, steps[row]) for row in breakable.tolist()]
        most = max(excess.ranges(model.low, model.high)[1][0], 0) if flags else 0
        if np.isfinite(most):
            self._master = self._master.with_rows(excess.plus(*(one.times(-most) for one in flags)))
        return bool(np.isfinite(most))

    def learn(self, z: np.ndarray) -> None:
        self._cut(z)

    def _answered(self, x: np.ndarray, goal: Goal, effort: Effort) -> bool:
        """Solve the follower at `x` [Dx], and its ties for `goal`; returns whether that was new."""
        model = self._model
        best = minimised(self._own.with_fixed(model.x, x), effort)
        if best.z is None:
            return False
        if best.closed:
            tied = model.relaxation.with_rows(self._excess(best.z).shifted(-FEASIBILITY))
            found = minimised(
                goal.posed(tied, model.leader.objectives).with_fixed(model.x, x), effort
            )
            if found.z is not None:
                self._solutions.append(found.z[: len(model.low)])
        return self._cut(best.z)

    def _best(self, goal: Goal) -> tuple[float, np.ndarray | None]:
        """The value and the place of the best solution so far."""
        values = [self._model.leader.objectives.at(z) for z in self._solutions]
        limited = goal.direction == 0
        scores = [
            goal.value(one) if (one <= goal.corner + _CLOSED)[limited].all() else np.inf
            for one in values
        ]
        least = min(scores, default=np.inf)
        return least, self._solutions[scores.index(least)] if least < np.inf else None

    def minimised(self, goal: Goal, effort: Effort, cutoff: float) -> Outcome:
        model, bound = self._model, -np.inf
        while True:
            value, z = self._best(goal)
            if bound >= (least := min(value, cutoff)) - _CLOSED * np.nan_to_num(
                max(abs(least), 1), posinf=0
            ):
                return Outcome(min(bound, least), z, True)
            found = minimised(goal.posed(self._master, model.leader.objectives), effort)
            raised, bound = found.bound > bound, max(bound, found.bound)
            is_new = found.z is not None and self._answered(found.z[model.x], goal, effort)
            if is_new or raised or self._best(goal)[0] < value:
                continue
            if (self._master.whole[model.y] == model.whole[model.y]).all() or not effort.remains:
                return Outcome(bound, z)
            whole = np.append(model.whole, self._master.whole[len(model.whole) :])
            self._master = self._master._replace(whole=whole)
