"""Followers that never meet: a few with many optima each, or many consumers."""

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

FOLLOWERS, SIZE, HOURS = 3, 10, 24


def _ripples(x, y, p):
    """[FOLLOWERS]: 0 at each follower's optimum, and with a local minimum near every whole step."""
    away = y["y"][:, 1:] - p["centre"] - p["drift"] * x[:, None]
    return (away**2 + 10 * (1 - jnp.cos(2 * np.pi * away))).sum(1), away


def _followers(x, y, p):
    ripples, first = _ripples(x, y, p)[0], y["y"][:, 0]
    return jnp.stack([first**2 + ripples, (first - x) ** 2 + ripples], 1).ravel()


def _leader(x, y, p):
    # It gains from every follower that stops in a wrong basin.
    rest = ((y["y"][:, 0] - p["share"] * x) ** 2).sum() - 0.05 * (_ripples(x, y, p)[1] ** 2).sum()
    return [((x - p["ends"][0]) ** 2).sum() + rest, ((x - p["ends"][1]) ** 2).sum() + rest]


def rastrigin(seed):
    """Three followers with two objectives each. The best x lie between the leader's two ends."""
    rng = np.random.default_rng(seed)
    p = {
        "centre": rng.uniform(-2, 2, (FOLLOWERS, SIZE - 1)),
        "drift": rng.uniform(-0.5, 0.5, (FOLLOWERS, SIZE - 1)),
        "share": rng.uniform(0.2, 0.8, FOLLOWERS),
        "ends": rng.uniform([[0.5], [1.5]], [[1], [2]], (2, FOLLOWERS)),
    }
    bounds = [(0.2, 2.5)] * FOLLOWERS, {"y": (np.full((FOLLOWERS, SIZE), -5.12), 5.12)}
    share = np.linspace(0, 1, 1000)[:, None]

    def gap(x, y):
        y = y.reshape(-1, FOLLOWERS, SIZE)
        away = y[..., 1:] - p["centre"] - p["drift"] * x[..., None]
        return np.sqrt((away**2).sum((1, 2)) + ((y[..., 0] - y[..., 0].clip(0, x)) ** 2).sum(1))

    return cc.problems.Benchmark(
        cc.Problem(_leader, _followers, *bounds, params=p),
        lambda: (np.ptp(p["ends"], axis=0) ** 2).sum() * np.hstack([share, 1 - share]) ** 2,
        gap,
    )


def _bills(x, y, p):
    return (x * y["load"] + p["stiffness"] * (jnp.cosh(y["load"] - p["habit"]) - 1)).sum()


def _needs(x, y, p):
    return y["load"].sum(1) - p["habit"].sum(1)


def _retailer(x, y, p):
    return (y["load"].mean(0) ** 2).sum() + 0.05 * ((x - 1) ** 2).sum()


class Consumers:
    """Each shifts its day's load away from dear hours, at a discomfort that is not quadratic."""

    def __init__(self, seed, count):
        rng = np.random.default_rng(seed)
        habit = 1.2 + np.sin(np.arange(HOURS) / 4 + rng.uniform(0, 1, (count, 1)))
        self.p = {"habit": habit, "stiffness": rng.lognormal(0, 0.5, (count, HOURS))}
        bounds = [(0, 3)] * HOURS, {"load": (0 * habit, 3)}
        self.problem = cc.Problem(
            _retailer, _bills, *bounds, lower_equalities=_needs, params=self.p
        )

    def loads(self, x):
        """[count, HOURS], by bisection on each consumer's price of energy."""
        habit, (low, high) = self.p["habit"], np.outer([-99, 99], np.ones(len(self.p["habit"])))
        for _ in range(60):
            price = (low + high) / 2
            loads = np.clip(habit + np.arcsinh((price[:, None] - x) / self.p["stiffness"]), 0, 3)
            short = loads.sum(1) < habit.sum(1)
            low, high = np.where(short, price, low), np.where(short, high, price)
        return loads
