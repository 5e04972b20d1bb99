"""TP1 and TP2."""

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
