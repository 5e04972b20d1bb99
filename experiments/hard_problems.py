"""Problems with known solutions that lack the benchmarks' kind features.

In all of them the follower's optimum is nonlinear in x, and a badly solved follower flatters the
leader. The leader has three variables: x1 moves along the front, and x2 and x3 have an optimum.
"""

import functools

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc
from ccbmo_jax.problems import Benchmark

X_BOUNDS = [(0, 1), (-2, 2), (-2, 2)]
T = np.linspace(0, 1, 1000)


def rotation(size):
    return np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))[0]


def centre(x, size, xp=jnp):
    """Where the follower's set lies for `x` [..., 3]."""
    i = np.arange(size)
    return xp.sin(2 * x[..., :1] + i) + 0.3 * x[..., 1:2] * xp.cos(x[..., 2:3] + i)


def turned(x, y, xp=jnp):
    """`y` in the rotated frame of its set."""
    size = y.shape[-1]
    return (y - centre(x, size, xp)) @ rotation(size)


def excess(x):
    return (x[1] - 0.5) ** 2 + 3 * (x[2] - x[1] + 1) ** 2


def leader(x, penalty):
    """Its front is (t, 1 - t^2), where `penalty` is 0."""
    return jnp.stack([x[0], 1 - x[0] ** 2]) + excess(x) + penalty


def parabola():
    return np.stack([T, 1 - T**2], 1)


def distance_to_curve(u, curve):
    return np.linalg.norm(u[:, None] - curve, axis=2).min(1)


def curved(x_scale=1.0, y_scale=1.0, lower_scale=1.0):
    """A bent, rotated set in six variables, with a condition number of 100."""
    weights, bend = np.logspace(0, 2, 5), np.array([0.5, -0.3, 0, 0.2, 0])

    def parts(x, y):
        u = turned(x / x_scale, y / y_scale)
        return u[0], u[1:] - bend * u[0] ** 2

    def upper(x, y):
        along, off = parts(x, y)
        x = x / x_scale
        return leader(x, (along - 0.2 - 0.6 * x[0]) ** 2 - 0.3 * jnp.tanh(off).sum())

    def lower(x, y):
        along, off = parts(x, y)
        return lower_scale * (jnp.stack([along**2, (along - 1) ** 2]) + (weights * off**2).sum())

    t = np.linspace(0, 1, 5000)[:, None]
    curve = np.concatenate([t, bend * t**2], 1)
    x_bounds = np.array(X_BOUNDS) * np.reshape(x_scale, (-1, 1))
    y_bounds = np.array([(-4, 4)] * 6) * np.reshape(y_scale, (-1, 1))
    return Benchmark(
        cc.Problem(upper, lower, x_bounds, y_bounds),
        parabola,
        lambda x, y: distance_to_curve(turned(x / x_scale, y / y_scale, np), curve),
    )


def scaled():
    """`curved`, in units that span twelve orders of magnitude."""
    return curved(np.array([1e6, 1, 1e-4]), np.logspace(-6, 6, 6), np.array([1e6, 1e-6]))


def ellipsoid():
    """Linear objectives, so the set lies on the follower's rotated, stretched constraint."""
    axes = np.array([1, 1, 2, 3, 4])

    def upper(x, y):
        u, angle = turned(x, y), 0.3 + x[0]
        wanted = -jnp.stack([jnp.cos(angle), jnp.sin(angle)])
        return leader(x, ((u[:2] - wanted) ** 2).sum() - 0.3 * jnp.tanh(u[2:]).sum())

    problem = cc.Problem(
        upper,
        lambda x, y: turned(x, y)[:2],
        X_BOUNDS,
        [(-3, 3)] * 5,
        lower_constraints=lambda x, y: ((axes * turned(x, y)) ** 2).sum() - 1,
    )
    angle = np.linspace(0, np.pi / 2, 5000)
    curve = np.pad(-np.stack([np.cos(angle), np.sin(angle)], 1), ((0, 0), (0, 3)))
    return Benchmark(problem, parabola, lambda x, y: distance_to_curve(turned(x, y, np), curve))


def shares():
    """One follower objective, an equality, and optima on bounds: a projection on the simplex."""

    def project(point, xp):
        ordered = xp.sort(point, axis=-1)[..., ::-1]
        level = ((xp.cumsum(ordered, axis=-1) - 1) / np.arange(1, 9)).max(-1, keepdims=True)
        return xp.maximum(point - level, 0)

    problem = cc.Problem(
        lambda x, y: leader(x, -jnp.abs(y - project(centre(x, 8) / 2, jnp)).sum()),
        lambda x, y: ((y - centre(x, 8) / 2) ** 2).sum(),
        X_BOUNDS,
        [(0, 1)] * 8,
        lower_equalities=lambda x, y: y.sum() - 1,
    )
    return Benchmark(
        problem,
        parabola,
        lambda x, y: np.linalg.norm(y - project(centre(x, 8, np) / 2, np), axis=1),
    )


def valley():
    """One objective at each level; the follower's is Rosenbrock's."""

    def lower(x, y):
        z = y - centre(x, 3) + 1
        return (100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum()

    def upper(x, y):
        return (x[0] - 0.3) ** 2 + excess(x) - 0.3 * jnp.tanh(y - centre(x, 3)).sum()

    return Benchmark(
        cc.Problem(upper, lower, X_BOUNDS, [(-3, 3)] * 3),
        lambda: np.zeros((1, 1)),
        lambda x, y: np.linalg.norm(y - centre(x, 3, np), axis=1),
    )


def _segment_gap(u):
    return np.hypot(u[:, 0] - u[:, 0].clip(0, 1), np.linalg.norm(u[:, 1:], axis=1))


def rugged():
    """The follower has Rastrigin's local optima, and the leader prefers all of them."""

    def lower(x, y):
        u = y - centre(x, 4)
        bumps = (u[1:] ** 2 + 1 - jnp.cos(2 * np.pi * u[1:])).sum()
        return jnp.stack([u[0] ** 2, (u[0] - 1) ** 2]) + bumps

    def upper(x, y):
        u = y - centre(x, 4)
        return leader(x, (u[0] - x[0]) ** 2 - 0.3 * (u[1:] ** 2).sum())

    return Benchmark(
        cc.Problem(upper, lower, X_BOUNDS, [(-4, 4)] * 4),
        parabola,
        lambda x, y: _segment_gap(y - centre(x, 4, np)),
    )


def indifferent():
    """The follower ignores two rotated directions that the leader cares about."""

    def lower(x, y):
        u = turned(x, y)
        return jnp.stack([u[0] ** 2, (u[0] - 1) ** 2]) + (u[1:3] ** 2).sum()

    def upper(x, y):
        u = turned(x, y)
        return leader(x, (u[0] - x[0]) ** 2 + (u[3:] ** 2).sum() - 0.3 * jnp.tanh(u[1:3]).sum())

    return Benchmark(
        cc.Problem(upper, lower, X_BOUNDS, [(-4, 4)] * 5),
        parabola,
        lambda x, y: _segment_gap(turned(x, y, np)[:, :3]),
    )


def three():
    """Three objectives at each level. The follower's set is a rotated triangle."""
    corners = np.eye(3, 5)

    def upper(x, y):
        u = turned(x, y)
        off = u[:3].sum() - 1 + u[3:].sum()
        return u[:3] + (x[0] - 0.5) ** 2 + excess(x) - 0.3 * jnp.tanh(off)

    steps = [(i, j, 60 - i - j) for i in range(61) for j in range(61 - i)]

    def gap(x, y):
        u = turned(x, y, np)
        level = ((np.cumsum(-np.sort(-u[:, :3]), 1) - 1) / np.arange(1, 4)).max(1, keepdims=True)
        return np.linalg.norm(u - np.maximum(u[:, :3] - level, 0) @ corners, axis=1)

    problem = cc.Problem(
        upper, lambda x, y: ((turned(x, y) - corners) ** 2).sum(1), X_BOUNDS, [(-4, 4)] * 5
    )
    return Benchmark(problem, lambda: np.array(steps) / 60, gap)


_BUILDERS = (curved, scaled, ellipsoid, shares, valley, rugged, indifferent, three)
HARD = {builder.__name__: functools.cache(builder) for builder in _BUILDERS}
