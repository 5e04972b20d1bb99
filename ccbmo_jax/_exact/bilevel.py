"""Both levels as quadratic rows in one set of variables, shifted and scaled to be of order 1."""

from typing import Any, NamedTuple

import numpy as np

from .._followers.host.highs import cost_unit
from .._model.degrees import Degree
from .._model.forms.form import Form
from .._model.forms.structure import Model, kink_layers, row_degrees
from .._model.level import AllRows
from .._model.level import Rows as LevelRows
from .._model.problem import Problem
from .monomials import Rows, expanded, stacked
from .programs import Program

MOST_VARIABLES, _MOST_TERMS = 3000, 200_000
_PENALTY = 1e4  # times the usual costs of the follower
_PASSES = 6  # of the equilibration


class Level(NamedTuple):
    """Its objectives have no constant."""

    objectives: Rows
    rows: Rows
    equality: np.ndarray  # [rows]


class _Kinks(NamedTuple):
    """A level's joint form as the user wrote it, and its nodes that variables stand for."""

    form: Form
    nodes: np.ndarray


class Bilevel(NamedTuple):
    """The variables are x, y, the follower's kinks, any multipliers, and the leader's kinks.

    A grid is whole numbers.
    """

    leader: Level
    follower: Level
    low: np.ndarray  # [n]
    high: np.ndarray
    whole: np.ndarray
    x: np.ndarray  # the numbers of the leader's variables
    y: np.ndarray  # and of the follower's, with its kinks
    origin: np.ndarray  # [n] the user's variables are this plus `unit` times these
    unit: np.ndarray
    offset: np.ndarray  # [M] the leader's objectives are this plus `scale` times these
    scale: np.ndarray
    prices: np.ndarray | None  # as `Pricing.places`, if the leader reads multipliers
    kinks: _Kinks

    @property
    def relaxation(self) -> Program:
        """The high-point relaxation: all constraints, and no optimality. It has no cost."""
        rows = stacked(self.follower.rows, self.leader.rows)
        equality = np.append(self.follower.equality, self.leader.equality)
        return Program(
            Rows.summed(1, 0, -1, -1, 0.0), rows, equality, self.low, self.high, self.whole
        )

    def tightened(self, z: np.ndarray) -> np.ndarray:
        """`z` [k, n] with the leader's kinks at their values. A solver may leave one above that."""
        (form, nodes), points = self.kinks, self.origin + self.unit * z
        values = form.values_at(z[:, :0], points[:, : form.y.stop - form.y.start])[nodes].T
        own = np.arange(z.shape[1] - len(nodes), z.shape[1])
        return np.hstack([z[:, : -len(own) or None], (values - self.origin[own]) / self.unit[own]])

    def capped(self, cost: Rows, z: np.ndarray) -> Rows:
        """A `cost` that is nowhere higher, and the same at `z` [n], with no penalty beyond a cap.

        A larger one would swamp the tolerance of a cut.
        """
        unused = (cost.first < 0) & (z[cost.second] == 0) & (self.low[cost.second] == 0)
        return cost._replace(value=np.where(unused, np.minimum(cost.value, _PENALTY), cost.value))

    def is_followers(self, variables: np.ndarray) -> np.ndarray:
        """Which of these numbers are in `y`."""
        return (variables >= len(self.x)) & (variables < len(self.x) + len(self.y))


def _joint(model: Model) -> Model:
    """`model` with x among its y."""
    rows, size = LevelRows(model.level), len(model.x_bounds)

    def function(_: Any, z: Any, params: Any = None) -> Any:
        return rows(z[:size], z[size:], params)

    unsigned = (False,) * len(model.level.names)
    level = AllRows(*model.level)._replace(
        objectives=function, constraints=None, equalities=None, maximize=unsigned
    )
    bounds = np.vstack([model.x_bounds, model.y_bounds])
    return model._replace(level=level, x_bounds=np.zeros((0, 2)), y_bounds=bounds)


def _read(model: Model, smoothed: bool) -> tuple[Model, Rows, _Kinks] | None:
    """The joint model with its rows, if they are quadratic once any kinks are `smoothed`."""
    if (form := (model := _joint(model)).form()) is None:
        return None
    stated = _Kinks(form, np.zeros(0, int))
    if smoothed and row_degrees(form).max() == Degree.ROUGH and (kinks := model.kinks(form)):
        stated = _Kinks(form, np.r_[tuple(layer.nodes for layer in kink_layers(form, kinks))])
        form = (model := model.lifted(kinks)).form()
    if form is None or row_degrees(form).max() > Degree.QUADRATIC:
        return None
    rows = expanded(form, _MOST_TERMS)
    return None if rows is None or not np.isfinite(rows.value).all() else (model, rows, stated)


def _column_units(rows: Rows, unit: np.ndarray, free: np.ndarray) -> np.ndarray:
    """`unit` [n], with those of the `free` [n] variables by Curtis and Reid's (1972) scaling."""
    terms = rows.only(rows.second >= 0)
    logs, sides = (
        np.append(np.log2(unit), 0),
        np.append(terms.first, terms.second) % (len(unit) + 1),
    )
    sizes, uses = np.log2(np.abs(terms.value)), np.bincount(sides, minlength=len(logs))
    for _ in range(_PASSES):
        scaled = sizes + logs[terms.first] + logs[terms.second]
        means = np.bincount(terms.row, scaled, rows.height) / np.maximum(
            np.bincount(terms.row, minlength=rows.height), 1
        )
        excess = np.bincount(sides, np.tile(scaled - means[terms.row], 2), len(logs))
        logs[:-1] -= free * (excess / np.maximum(uses, 1))[:-1] * (1 if terms.is_linear else 0.5)
    # Most variables keep the unit that the user gave them.
    logs[:-1] -= free * np.median(logs[:-1][free]) if free.any() else 0
    return np.where(free, 2 ** np.rint(logs[:-1]), unit)


def _row_units(rows: Rows) -> np.ndarray:
    """The size [height] of each one's smaller coefficients, which no penalty or big M drowns."""
    terms = rows.only(rows.second >= 0)
    parts = np.split(terms.value, np.searchsorted(terms.row, np.arange(1, rows.height)))
    return np.array([cost_unit(part) for part in parts[: rows.height]])


def _level(rows: Rows, model: Model, whole: np.ndarray, tolerance: float) -> Level:
    count, units = len(model.level.names), _row_units(rows)
    rows, equality = rows.times(1 / units), model.level.is_equality
    objectives, limits = rows.take(slice(count)), rows.take(slice(count, None))
    # A grid may have no point that meets an equality exactly.
    loose = equality & (
        np.bincount(limits.row, ~np.append(whole, True)[limits.second], limits.height) == 0
    )
    loose &= (
        np.bincount(limits.row, limits.value * units[count:][limits.row] % 1, limits.height) > 0
    )
    room = np.where(loose, -tolerance / units[count:], 0)
    limits = stacked(limits.shifted(room), limits.times(-1).shifted(room).take(loose))
    equality = np.append(equality & ~loose, np.zeros(loose.sum(), bool))
    return Level(objectives.only(objectives.second >= 0), limits, equality)


def read_bilevel(problem: Problem, lower: Model) -> Bilevel | None:
    """`lower` is the follower without its convex kinks. None unless both levels are quadratic."""
    upper, dx, dy = problem.model("upper"), len(problem.x_names), len(problem.y_names)
    if dx + len(lower.y_bounds) > MOST_VARIABLES or not (leader := _read(upper, True)):
        return None
    if not (follower := _read(lower, False)):
        return None
    (lower, below, _), (upper, above, kinks), size = follower, leader, len(follower[0].y_bounds)
    # The leader's kinks come after the follower's.
    shared = min(size, dx + dy)
    first, second = (np.where(at >= shared, at + size - shared, at) for at in above[2:4])
    above = above._replace(first=first, second=second)
    low, high = np.vstack([lower.y_bounds, upper.y_bounds[shared:]]).T
    step = np.pad(np.append(problem.x_step, problem.y_step), (0, len(low) - dx - dy))
    whole, unit = (step > 0) & (low < high), np.where(step > 0, step, 1)
    origin = np.clip(0, low, high)
    first = np.pad(np.append(problem.x_exact.low, problem.y_exact.low), (0, len(low) - dx - dy))
    origin = np.where(whole, first + np.rint((origin - first) / unit) * unit, origin)
    both = stacked(below, above).substituted(origin, 1.0 * (low < high))
    # A penalty says nothing of its variable's size.
    penalty = (both.row < len(problem.lower_names)) & (
        np.abs(both.value) > _PENALTY * _row_units(both)[both.row]
    )
    priced = (np.arange(len(low)) >= size) & (np.arange(len(low)) < dx + dy)
    paid = np.append(priced, False)[[both.first, both.second]].any(0)
    unit = _column_units(both.only(~penalty & ~paid), unit, ~whole & (low < high) & ~priced)
    unit = np.where(
        whole | (low == high), unit, np.minimum(unit, 2 ** np.rint(np.log2(high - low)))
    )
    below, prices = below.substituted(origin, unit * (low < high)), None
    if problem.stated is not None and (pricing := problem.stated.pricing) is not None:
        # In these units they are the multipliers of the scaled follower.
        prices, units = np.where(pricing.places < 0, -1, dx + pricing.places), _row_units(below)
        sizes = np.append(units[1:], np.tile(unit[dx:size], 2))
        unit[prices[prices >= 0]] = units[0] / sizes[prices >= 0]
    above = above.substituted(origin, unit * (low < high))
    ends = (np.array([low, high]) - origin) / unit
    ends = np.where(whole, np.rint(ends), ends)
    count, settings = len(problem.upper_names), (whole, problem.equality_tolerance)
    return Bilevel(
        _level(above, upper, *settings),
        _level(below, lower, *settings),
        ends[0],
        ends[1],
        whole,
        np.arange(dx),
        np.arange(dx, size),
        origin,
        unit,
        above.constant[:count],
        _row_units(above)[:count],
        prices,
        kinks,
    )
