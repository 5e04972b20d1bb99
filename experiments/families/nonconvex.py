"""Followers with several basins in each of one to three rotated directions.

x tilts the basins, so the follower's answer jumps, and the leader's optimum is often at a jump.
The follower separates in the rotated frame, where each direction is searched exhaustively.
"""

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

from .instance import Instance, planted_among, planted_between

_GRID = np.linspace(-3, 3, 601)[:, None]  # holds every direction's global minimum


def _wells(x, u, p, xp):
    return 0.4 * u**2 + xp.cos(p["frequency"] * u + p["phase"]) + p["tilt"] * (x - p["level"]) * u


def _upper(x, y, p):
    return 10 + 2 * (x[0] - p["wish"]) ** 2 + p["liking"] @ p["rotation"] @ y


def _lower(x, y, p):
    return _wells(x, p["rotation"] @ y, p, jnp).sum()


def _answers(x, p):
    """The follower's rotated optimum [n, d] for each of `x` [n], polished by Newton's method."""
    x = x[:, None]
    u = _GRID[_wells(x[:, None], _GRID, p, np).argmin(1), 0]
    for _ in range(4):
        angle, k = p["frequency"] * u + p["phase"], p["frequency"]
        slope = 0.8 * u - k * np.sin(angle) + p["tilt"] * (x - p["level"])
        u = u - slope / (0.8 - k**2 * np.cos(angle))
    return u


def nonconvex(seed):
    """It has one, two or three follower variables, by the seed."""
    rng, size = np.random.default_rng(seed), 1 + seed % 3
    p = {
        "frequency": rng.uniform(2, 4, size),
        "phase": rng.uniform(0, 2 * np.pi, size),
        "tilt": rng.uniform(0.5, 1, size) * rng.choice([-1, 1], size),
        "level": rng.uniform(-0.5, 0.5, size),
        "rotation": np.linalg.qr(rng.normal(size=(size, size)))[0],
        "liking": rng.normal(size=size),
        "wish": rng.uniform(-1, 1),
    }
    problem = cc.Problem(_upper, _lower, [(-1, 1)], [(-5, 5)] * size, params=p)

    def front():
        x = np.linspace(-1, 1, 8001)
        return (10 + 2 * (x - p["wish"]) ** 2 + _answers(x, p) @ p["liking"]).min(keepdims=True)[
            None
        ]

    def loss(x, y):
        least = _wells(x, _answers(x, p)[0], p, np).sum()
        return (_wells(x, p["rotation"] @ y, p, np).sum() - least) / max(abs(least), 1)

    def answers(x, rng):
        """Half of the planted ones are in the best wrong basin, and half beside the optimum."""
        best = _answers(x, p)[0]
        if rng.random() < 0.5:
            other = rng.uniform(-2, 2, size)
            found = planted_between(lambda u: _wells(x, u, p, np).sum()[None], best, other, rng)
        else:
            wells = _wells(x, _GRID, p, np)
            places, axes = np.nonzero((wells[1:-1] < wells[:-2]) & (wells[1:-1] < wells[2:]))
            u = np.vstack([best, np.where(np.eye(size)[axes], _GRID[places + 1], best)])
            found = planted_among(u, _wells(x, u, p, np).sum(1))
        if found is None or np.abs(found[1] @ p["rotation"]).max() > 5:
            return None
        return found[0] @ p["rotation"], found[1] @ p["rotation"], found[2]

    return Instance(problem, front, loss, answers, tolerance=1e-4, implied=range(size))
