"""DS1 to DS5. With `tau=-1`, a badly solved follower of DS1-DS3 looks better to the leader."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.problem import Problem
from ._benchmark import Benchmark
from ._geometry import T, arc, distance_to_arc, distance_to_segment, even_front


def _circle(angle: Array) -> Array:
    return jnp.stack([jnp.cos(angle), jnp.sin(angle)])


def _segment_gap(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return distance_to_segment(y[:, 0], x[:, 0], (y - x)[:, 1:])


def ds1(k: int = 5, tau: float = 1) -> Benchmark:
    """A follower with kinks, of whose front the leader wants one point."""

    def upper(x: Array, y: Array) -> Array:
        excess = jnp.sum((x[1:] - np.arange(1, k) / 2) ** 2 + tau * (y[1:] - x[1:]) ** 2)
        return 1.1 + excess - _circle(np.pi * x[0]) - 0.1 * _circle(np.pi / 2 * y[0] / x[0])

    def lower(x: Array, y: Array) -> Array:
        d = y[1:] - x[1:]
        first = y[0] ** 2 + jnp.sum(d**2 + 10 * (1 - jnp.cos(np.pi * d / k)))
        second = (y[0] - x[0]) ** 2 + jnp.sum(d**2 + 10 * jnp.abs(jnp.sin(np.pi * d / k)))
        return jnp.stack([first, second])

    problem = Problem(upper, lower, [(1, 4)] + [(-k, k)] * (k - 1), [(-k, k)] * k)
    return Benchmark(problem, lambda: even_front([arc(np.full(2, 1.1), 1.1)]), _segment_gap)


def _ds2_centre(x1: Any, xp: Any) -> Any:
    c, s = float(np.cos(0.2 * np.pi)), float(np.sin(0.2 * np.pi))
    w = xp.sqrt(xp.abs(0.02 * xp.sin(5 * np.pi * x1)))
    inside = xp.stack([c * x1 + s * w, c * w - s * x1])
    return xp.where(x1 <= 1, inside, xp.stack([x1 - 1 + c, 0.1 * (x1 - 1) - s]))


def ds2(k: int = 5, tau: float = 1) -> Benchmark:
    """Six separate leaders, each on a cusp, make the front."""

    def upper(x: Array, y: Array) -> Array:
        own = x[1:] ** 2 + 10 * (1 - jnp.cos(np.pi * x[1:] / k))
        excess = jnp.sum(own + tau * (y[1:] - x[1:]) ** 2)
        return _ds2_centre(x[0], jnp) + excess - 0.25 * _circle(2 * np.pi * y[0] / x[0])

    def lower(x: Array, y: Array) -> Array:
        squares = (y - x) ** 2
        return jnp.stack(
            [y[0] ** 2 + jnp.sum(squares[1:]), jnp.sum(np.arange(1.0, k + 1) * squares)]
        )

    def front() -> np.ndarray:
        leaders = (0.001, 0.2, 0.4, 0.6, 0.8, 1.0)
        return even_front(arc(_ds2_centre(x1, np), 0.25) for x1 in leaders)

    problem = Problem(upper, lower, [(0.001, k)] + [(-k, k)] * (k - 1), [(-k, k)] * k)
    return Benchmark(problem, front, _segment_gap)


def ds3(k: int = 5, tau: float = 1) -> Benchmark:
    """A stepped leader variable, and optima on a constraint at both levels."""

    def radius(x1: Any, xp: Any) -> Any:
        return 0.1 + 0.15 * xp.abs(xp.sin(2 * np.pi * (x1 - 0.1)))

    def upper(x: Array, y: Array) -> Array:
        excess = jnp.sum((x[2:] - np.arange(3, k + 1) / 2) ** 2 + tau * (y[2:] - x[2:]) ** 2)
        # Four times the angle has the same sine and cosine from atan2, which is always finite.
        angle = 4 * jnp.arctan2(x[1] - y[1], x[0] - y[0])
        return x[:2] + excess - radius(x[0], jnp) * _circle(angle)

    def front() -> np.ndarray:
        leaders = np.arange(14) / 10
        return even_front(arc(np.array([a, max(1 - a**2, 0)]), radius(a, np)) for a in leaders)

    def gap(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        d = y - x
        return np.hypot(distance_to_arc(d[:, :2], 0.2), np.linalg.norm(d[:, 2:], axis=1))

    problem = Problem(
        upper,
        lower=lambda x, y: y[:2] + jnp.sum((y[2:] - x[2:]) ** 2),
        upper_constraints=lambda x, y: 1 - x[0] ** 2 - x[1],
        lower_constraints=lambda x, y: (y[0] - x[0]) ** 2 + (y[1] - x[1]) ** 2 - 0.04,
        x_bounds=[(0, k)] * k,
        y_bounds=[(-k, k)] * k,
        x_step=[0.1] + [0] * (k - 1),
    )
    return Benchmark(problem, front, gap)


def _indifferent(
    k: int, size: int, constraint: Callable[..., Array], pieces: list[tuple[Any, np.ndarray]]
) -> Benchmark:
    """DS4 and DS5 with `size` follower variables; `pieces` hold the optimal x1 and y1."""

    def line(x: Array, y: Array, rest: Array) -> Array:
        return jnp.stack([1 - y[0], y[0]]) * x[0] * (1 + jnp.sum(rest**2))

    problem = Problem(
        upper=lambda x, y: line(x, y, y[1:k]),
        lower=lambda x, y: line(x, y, y[k:]),
        upper_constraints=constraint,
        x_bounds=[(1, 2)],
        y_bounds=[(0, 1)] + [(-size, size)] * (size - 1),
    )
    return Benchmark(
        problem,
        lambda: even_front(np.stack([(1 - y1) * x1, y1 * x1], 1) for x1, y1 in pieces),
        lambda x, y: np.linalg.norm(y[:, k:], axis=1),
    )


def ds4(k: int = 5, l: int = 4) -> Benchmark:  # noqa: E741
    """The follower is indifferent to variables that the leader cares about."""

    def constraint(x: Array, y: Array) -> Array:
        return 1 - (1 - y[0]) * x[0] - y[0] * x[0] / 2

    return _indifferent(k, k + l, constraint, [(1 + T, 2 * (1 - 1 / (1 + T)))])


def ds5(k: int = 5, l: int = 4) -> Benchmark:  # noqa: E741
    """DS4 with a constraint that jumps."""

    def constraint(x: Array, y: Array) -> Array:
        return 2 - x[0] - jnp.ceil(5 * (1 - y[0]) * x[0]) / 5

    pieces = [(x1, 2 * (1 - (1 - 0.1 * T[:-1]) / x1)) for x1 in (1, 1.2, 1.4, 1.6, 1.8)]
    return _indifferent(k, k + l, constraint, pieces)
