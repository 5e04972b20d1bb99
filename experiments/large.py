"""Followers with thousands of variables, and leaders with hundreds."""

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc


class Ridge:
    """A leader picks the penalty, for a low validation error and small weights."""

    def __init__(self, size, samples=200, seed=0):
        rng = np.random.default_rng(seed)
        features = rng.normal(size=(2, samples, size)).astype("f4") / np.float32(size**0.5)
        truth = rng.normal(size=size).astype("f4")
        targets = features @ truth + 0.1 * rng.normal(size=(2, samples)).astype("f4")
        self.features, self.targets = features[0], targets[0]

        def error(data, weights):
            return ((data[0] @ weights - data[1]) ** 2).sum()

        self.problem = cc.Problem(
            lambda x, y, data: [error(data[1], y) / samples, y @ y],
            lambda x, y, data: error(data[0], y) + 10 ** x[0] * y @ y,
            [(-2, 2)],
            [(-10, 10)] * size,
            params=list(zip(features, targets, strict=True)),
        )

    def errors(self, x, y):
        """Of each of `y` [n, Dy] from the closed form, beside that one's length."""
        left, values, right = np.linalg.svd(self.features.astype(float), full_matrices=False)
        exact = values / (values**2 + 10 ** np.asarray(x, float)) * (self.targets @ left) @ right
        return np.linalg.norm(y - exact, axis=1) / np.linalg.norm(exact, axis=1)


def many_leaders(count=200, followers=20, seed=0):
    """Every x moves every y, by a curved response; the front is a quarter circle."""
    rng = np.random.default_rng(seed)
    best = rng.uniform(-0.5, 0.5, count - 1)
    mixing = rng.normal(size=(followers, count - 1)) / (count - 1) ** 0.5
    weights = 10 ** rng.uniform(-1, 0, count - 1) / 10
    wanted = np.arcsinh(mixing @ best)

    def upper(x, y):
        excess = (weights * (x[1:] - best) ** 2).sum() + ((y - wanted) ** 2).sum()
        return 1 + excess - jnp.stack([jnp.cos(x[0]), jnp.sin(x[0])])

    def lower(x, y):
        return (jnp.cosh(y) - y * (mixing @ x[1:])).sum()

    bounds = [(0, np.pi / 2)] + [(-1, 1)] * (count - 1), [(-5, 5)] * followers
    angle = np.linspace(0, np.pi / 2, 1000)
    return cc.problems.Benchmark(
        cc.Problem(upper, lower, *bounds),
        lambda: 1 - np.column_stack([np.cos(angle), np.sin(angle)]),
        lambda x, y: np.linalg.norm(y - np.arcsinh(x[:, 1:] @ mixing.T), axis=1),
    )
