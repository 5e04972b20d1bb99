"""Print the time of one follower under each method, by size. The choice among them follows it."""

import time

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc
from ccbmo_jax._followers.host import Host
from ccbmo_jax._followers.primal_dual.method import PrimalDual
from ccbmo_jax._followers.sqp.method import SQP
from ccbmo_jax._model.degrees import Degree

from .batches import Batch

FOLLOWERS, SIZES = 40, (30, 60, 120, 240, 480)  # variables and rows together
BENDS = {
    Degree.LINEAR: lambda y: 0,
    Degree.QUADRATIC: lambda y: y @ y / 4,
    Degree.SMOOTH: lambda y: jnp.cosh(y / 2).sum(),
}


def follower(size, degree):
    """Costs that follow x, and a sparse equality for every two variables."""
    rng, (count, rows) = np.random.default_rng(size), (2 * size // 3, size // 3)
    matrix = rng.normal(size=(rows, count)) * (rng.random((rows, count)) < 6 / count)
    costs, sides = rng.normal(size=(count, 4)), matrix @ rng.uniform(0, 2, count)
    return cc.Problem(
        lambda x, y: x,
        lambda x, y: y @ (costs @ x) + BENDS[degree](y),
        [(0, 1)] * 4,
        [(0, 3)] * count,
        lower_equalities=lambda x, y: matrix @ y - sides,
    )


def milliseconds(problem, method):
    """Of CPU for one follower, from the answer to an x nearby."""
    batch, rng = Batch(problem, method), np.random.default_rng(0)
    x = rng.uniform(0.2, 0.8, 4) + rng.normal(size=(2, FOLLOWERS, 4)) / 20
    near, start = batch.solve(x[0]), time.process_time()
    solved = ~batch.solve(x[1], near).busy
    return f"{1e3 * (time.process_time() - start) / FOLLOWERS:.2g}" + "*" * (not solved.all())


def main():
    print("Milliseconds; a star marks a batch with a follower that was given up.")
    for degree in BENDS:
        methods = [SQP(degree), PrimalDual(degree, True)] + [Host(degree)] * (
            degree < Degree.SMOOTH
        )
        for size in SIZES:
            times = {
                type(one).__name__: milliseconds(follower(size, degree), one) for one in methods
            }
            print(degree.name.lower(), size, times, flush=True)


if __name__ == "__main__":
    main()
