"""A follower that solves for its multipliers too, so that the leader may pick among them.

It minimises its cost plus its duality gap, subject to primal and dual feasibility. The optima are
then all optimal y, each with all its multipliers. A linear or convex quadratic follower stays one.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .degrees import Degree
from .forms.kinks import Kink, added
from .forms.structure import Model, Structure
from .functions import as_vector
from .level import Level, Rows
from .multipliers import Layout


def check_follower(level: Level, stepped: bool, has_solver: bool, game: bool) -> None:
    """Refuse a follower that has no multipliers."""
    for bad, cause in (
        (not level.constraint_count, "has no constraints. Write a bound as one to get its price"),
        (len(level.names) > 1 and not game, "has several objectives. Give it their weighted sum"),
        (stepped, "has stepped variables. Make them continuous, or the leader's"),
        (any(level.simulated), "is a blackbox. Write it with jax.numpy"),
        (has_solver, "has a lower_solver, which gives none. Leave that out"),
    ):
        if bad:
            raise ValueError(f"multipliers=True, but the follower {cause}.")


def kinks_of(level: Level, structure: Structure) -> tuple[Kink, ...]:
    """Those that give way to variables, so that the follower is smooth."""
    if structure.lifting is not None:
        return structure.lifting.kinks
    if level.degree > Degree.SMOOTH:
        raise ValueError(
            "multipliers=True, but the follower is not known to be smooth in y. Write it with "
            "smooth operations and convex kinks, such as jnp.abs and jnp.maximum."
        )
    return ()


@dataclasses.dataclass(frozen=True)
class Pricing:
    """The variables are y, the kinks, the multipliers of the rows, and those of some bounds.

    Each y is measured from its value nearest to 0. A bound there needs no variable, since the
    Lagrangian's slope is its multiplier.
    """

    level: Level  # the follower without its kinks, of S variables and C constraints
    bounds: tuple[tuple[float, float], ...]
    kinks: tuple[Kink, ...]
    layout: Layout
    sign: int  # -1 if the user maximises

    @classmethod
    def of(cls, model: Model, structure: Structure, layout: Layout) -> "Pricing":
        kinks, sign = kinks_of(model.level, structure), int(model.level.signs[0])
        if (lifting := structure.lifting) is not None:
            model = model.lifted(kinks)
            level = model.level._replace(degree=lifting.degree, curved_rows=lifting.curved_rows)
            model = model._replace(level=level)
        return cls(model.level, tuple(map(tuple, model.y_bounds.tolist())), kinks, layout, sign)

    @property
    def size(self) -> int:
        """Of the user's y."""
        return len(self.bounds) - added(self.kinks)[0]

    @functools.cached_property
    def _ways(self) -> tuple[np.ndarray, np.ndarray]:
        """The origin [S], and how far [2, S] the low and the high bounds are from it."""
        ends = np.array(self.bounds).T
        origin = np.clip(0, *ends)
        return origin, np.abs(ends - origin)

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The variable [C + 2 S] with the multiplier of each row, low and high bound; or -1."""
        ways = self._ways[1].ravel()
        held = np.append(np.ones(self.level.constraint_count, bool), (ways > 0) & (ways < np.inf))
        return np.where(held, len(self.bounds) + np.cumsum(held) - 1, -1)

    @property
    def own_rows(self) -> np.ndarray:
        """Which constraints [C] are the user's, and no kink's."""
        rows, end = np.arange(self.level.constraint_count), self.level.inequality_count
        return (rows < end - added(self.kinks)[1]) | (rows >= end)

    @property
    def own_places(self) -> np.ndarray:
        """The variables with the multipliers of the user's constraints."""
        return self.places[np.flatnonzero(self.own_rows)]

    def variables(self, y_names: tuple[str, ...]) -> tuple[np.ndarray, list[str]]:
        """The bounds [D, 2] and the names of all."""
        names = [*y_names, *(f"kink {k}" for k in range(len(self.bounds) - self.size))]
        numbers = np.cumsum(self.own_rows) - 1
        count = (self.own_rows & ~self.level.is_equality).sum()
        rows = [
            f"the multiplier of lower_{'equalities' if equal else 'constraints'}"
            f"[{number - count * equal}]"
            if own
            else f"the multiplier of a kink's row {row}"
            for row, (own, equal, number) in enumerate(
                zip(self.own_rows, self.level.is_equality, numbers, strict=True)
            )
        ]
        rows += [f"the multiplier of {n}'s {end} bound" for end in ("low", "high") for n in names]
        held = np.flatnonzero(self.places >= 0)
        low = np.where(np.pad(self.level.is_equality, (0, 2 * len(names)))[held], -np.inf, 0)
        bounds = np.vstack([self.bounds, np.column_stack([low, np.full(len(low), np.inf)])])
        return bounds, names + [rows[at] for at in held]

    @property
    def functions(self) -> tuple[Any, Any, Any]:
        """The objective, constraints and equalities."""
        below, above = self._ways[1] > 0
        signed = self.level.inequality_count or (below != above).any()
        equal = self.level.equality_count or (below & above).any()
        return self._cost, self._signed if signed else None, self._equal if equal else None

    def _parts(self, x: Array, z: Array, params: Any) -> tuple[Any, Array, Array, Array]:
        """The rows as a function of y, y [S], and the multipliers of the rows [C] and bounds."""
        y, *multipliers = jnp.split(z, np.cumsum([len(self.bounds), self.level.constraint_count]))
        return lambda y: Rows(self.level)(x, y, params), y, *multipliers  # type: ignore[return-value]

    @property
    def _held(self) -> np.ndarray:
        """Which bounds [2, S] have a variable."""
        return self.places[self.level.constraint_count :].reshape(2, -1) >= 0

    def _cost(self, x: Array, z: Array, params: Any = None) -> Array:
        """The gap is written with the slope's conditions put in, so that it has no product."""
        rows, y, weights, pushes = self._parts(x, z, params)
        origin, ways = self._ways
        values, change = jax.jvp(rows, (y,), (y - origin,))
        # Only a quadratic program is sure to have values at the origin.
        plain = self.level.degree <= Degree.QUADRATIC and not any(self.level.curved_rows)
        limits = rows(jnp.asarray(origin, y.dtype)) if plain else values - change
        gap = change[0] - weights @ limits[1:] + pushes @ ways[self._held]
        return self.sign * (values[0] + gap)

    def _slopes(self, x: Array, z: Array, params: Any) -> tuple[Array, Array]:
        """The constraints [C], and the Lagrangian's slope [S] less what the bounds take."""
        rows, y, weights, pushes = self._parts(x, z, params)
        values, pull = jax.vjp(rows, y)
        (slope,) = pull(jnp.append(jnp.ones(1, y.dtype), weights))
        places = np.where(self._held, self._held.cumsum().reshape(2, -1) - 1, len(pushes))
        low, high = jnp.append(pushes, 0)[places]
        return values[1:], slope - low + high

    def _signed(self, x: Array, z: Array, params: Any = None) -> list[Array]:
        (values, slope), (below, above) = self._slopes(x, z, params), self._ways[1] > 0
        return [
            values[: self.level.inequality_count],
            -slope[above & ~below],
            slope[below & ~above],
        ]

    def _equal(self, x: Array, z: Array, params: Any = None) -> list[Array]:
        values, slope = self._slopes(x, z, params)
        return [values[self.level.inequality_count :], slope[(self._ways[1] > 0).all(0)]]


@dataclasses.dataclass(frozen=True)
class _OfStart:
    """A `function` of the first `size` of a follower's variables."""

    function: Any
    size: int

    def __call__(self, x: Array, z: Array, params: Any = None) -> Array:
        return as_vector(self.function, x, z[: self.size], params)


@dataclasses.dataclass(frozen=True)
class SharedPricing(Pricing):
    """For a game. Its method finds the shared prices anyway, and writes them after y."""

    @functools.cached_property
    def places(self) -> np.ndarray:
        rows = len(self.bounds) + np.arange(self.level.constraint_count)
        return np.pad(rows, (0, 2 * len(self.bounds)), constant_values=-1)

    @property
    def functions(self) -> tuple[Any, Any, Any]:
        return tuple(f and _OfStart(f, self.size) for f in self.level.given)  # type: ignore[return-value]
