"""TP1, TP2 and TP4."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.problem import Problem
from ._benchmark import Benchmark
from ._geometry import T, distance_to_arc, distance_to_segment, even_front


def tp1() -> Benchmark:
    """Optima on a constraint at both levels."""
    problem = Problem(
        upper=lambda x, y: jnp.stack([y[0] - x[0], y[1]]),
        lower=lambda x, y: jnp.asarray(y),
        upper_constraints=lambda x, y: -1 - y[0] - y[1],
        lower_constraints=lambda x, y: y[0] ** 2 + y[1] ** 2 - x[0] ** 2,
        x_bounds=[(0, 1)],
        y_bounds=[(-1, 1)] * 2,
    )
    return Benchmark(
        problem,
        lambda: even_front([np.stack([T - 1 - np.hypot(T - 1, T), -T], 1)]),
        lambda x, y: distance_to_arc(y, x[:, 0]),
    )


def tp2(n: int = 14) -> Benchmark:
    """A follower that overshoots flatters the leader."""

    def upper(x: Array, y: Array) -> Array:
        shared = (y[0] - 1) ** 2 + jnp.sum(y[1:] ** 2)
        return shared + jnp.stack([x[0] ** 2, (x[0] - 1) ** 2])

    def lower(x: Array, y: Array) -> Array:
        return jnp.sum(y[1:] ** 2) + jnp.stack([y[0] ** 2, (y[0] - x[0]) ** 2])

    best = 0.5 + T / 2
    return Benchmark(
        Problem(upper, lower, [(-1, 2)], [(-1, 2)] * n),
        lambda: even_front([np.stack([(best - 1) ** 2 + best**2, 2 * (best - 1) ** 2], 1)]),
        lambda x, y: distance_to_segment(y[:, 0], x[:, 0], y[:, 1:]),
    )


def tp4() -> Benchmark:
    """A company and its branches: linear, with two objectives at each level."""
    gains = np.array([[1, 9, 10, 1, 3], [9, 2, 2, 7, 4], [4, 6, 7, 4, 8], [6, 4, 8, 7, 4]], float)
    uses = np.array(
        [
            [3, 9, 9, 5, 3],
            [-4, -1, 3, -3, 2],
            [3, -9, -9, -4, 0],
            [5, 9, 10, -1, -2],
            [3, -3, 0, 1, 5],
        ],
        float,
    )
    limits = np.array([1039, 94, 61, 924, 420], float)

    def linear(matrix: np.ndarray, offset: Any = 0) -> Callable[[Array, Array], Array]:
        return lambda x, y: matrix @ jnp.concatenate([x, y]) - offset

    def answer(x: np.ndarray) -> np.ndarray:
        """The vertex [n, 3] that is the follower's whole Pareto set near the solution."""
        return np.array([134.4, 420, 0]) + x @ np.array([[-0.8, -3, 0], [-0.6, 3, 0]])

    def front() -> np.ndarray:
        x = np.array([11353 / 96, 0]) + T[:, None] * np.array([6437 / 44 - 11353 / 96, 955 / 33])
        return even_front([-np.hstack([x, answer(x)]) @ gains[:2].T])

    problem = Problem(
        upper=linear(-gains[:2]),
        lower=linear(-gains[2:]),
        upper_constraints=linear(uses[:2], limits[:2]),
        lower_constraints=linear(uses[2:], limits[2:]),
        x_bounds=[(0, 1000)] * 2,
        y_bounds=[(0, 1000)] * 3,
    )
    return Benchmark(problem, front, lambda x, y: np.linalg.norm(y - answer(x), axis=1))
