"""Small models with known answers, each of a kind on which a bilevel solver easily goes wrong."""

import functools
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

_EXAMPLES = Path(__file__).parents[1] / "examples"


class Case(NamedTuple):
    problem: Callable[[], cc.Problem]
    best: float  # the leader's


def _example(name):
    return lambda: runpy.run_path(str(_EXAMPLES / f"{name}.py"))["problem"]


def toll_path():
    arcs = np.array([(0, 1, 2), (1, 2, 2), (2, 3, 2), (3, 4, 0), (0, 2, 9), (1, 3, 10), (2, 4, 12)])
    leaves = np.eye(5)[arcs[:, 0]] - np.eye(5)[arcs[:, 1]]
    return cc.Problem(
        lambda x, y: x[0] * y[1] + x[1] * y[3],
        lambda x, y: arcs[:, 2] @ y + x[0] * y[1] + x[1] * y[3],
        [(0, 20)] * 2,
        [(0, 1)] * 7,
        lower_equalities=lambda x, y: y @ leaves - np.array([1, 0, 0, 0, -1]),
        upper_maximize=True,
    )


def _plane_upper(x, y, rows):
    return x - 4 * y


def _plane_lower(x, y, rows):
    return y


def _plane_constraints(x, y, rows):
    return rows[:, 0] * x + rows[:, 1] * y + rows[:, 2]


def _plane(high, rows):
    bounds, rows = [(0, high)], np.array(rows, float)
    return cc.Problem(
        _plane_upper,
        _plane_lower,
        bounds,
        bounds,
        lower_constraints=_plane_constraints,
        params=rows,
    )


def vertex():
    """Clark and Westerberg (1988). Its first constraint is repeated, to share Bard's shape."""
    return _plane(30, [(-2, 1, 0), (-2, 1, 0), (2, 5, -108), (2, -3, 4)])


def bard(high):
    """Bard (1998), example 5.1.1."""
    return _plane(high, [(-1, -1, 3), (-2, 1, 0), (2, 1, -12), (3, -2, -4)])


def curved_constraint():
    """Floudas and Zlobec (1998)."""
    return cc.Problem(
        lambda x, y: x**3 * y[0] + y[1],
        lambda x, y: -y[1],
        [(0, 1)],
        [(-1, 1), (0, 100)],
        lower_constraints=lambda x, y: [x * y[0] - 10, y[0] ** 2 + x * y[1] - 1],
    )


def duopoly():
    return cc.Problem(
        lambda x, y: (12 - x - y) * x,
        lambda x, y: (12 - x - y) * y,
        *[[(0, 1e6)]] * 2,
        upper_maximize=True,
        lower_maximize=True,
    )


def two_pieces():
    """Mitsos and Barton (2007)."""
    return cc.Problem(
        lambda x, y: y,
        lambda x, y: y**2,
        [(0, 0)],
        [(-10, 10)],
        lower_constraints=lambda x, y: 1 - y**2,
    )


def jump():
    """Mitsos and Barton (2007)."""
    return cc.Problem(
        lambda x, y: (x - 0.25) ** 2 + y**2, lambda x, y: y**3 / 3 - x * y, *[[(-1, 1)]] * 2
    )


def tie_on_a_bound():
    """Lucchetti, Mignanego and Pieri (1987)."""
    return cc.Problem(lambda x, y: (1 - x) / 2 + x * y, lambda x, y: (x - 1) * y, *[[(0, 1)]] * 2)


def tie_inside():
    """Mitsos and Barton (2007). Only the tie is feasible, and no float is its x."""
    return cc.Problem(
        lambda x, y: y**2,
        lambda x, y: (x + jnp.exp(x)) * y,
        *[[(-1, 1)]] * 2,
        upper_constraints=lambda x, y: [y - 0.1, -0.1 - y],
    )


def no_multipliers():
    """Dempe and Dutta (2012)."""
    return cc.Problem(
        lambda x, y: (x - 1) ** 2 + y**2,
        lambda x, y: x**2 * y,
        *[[(-10, 10)]] * 2,
        lower_constraints=lambda x, y: y**2,
    )


CASES = {
    name: Case(functools.cache(build), best)
    for name, build, best in [
        ("market", _example("market"), 20_800),
        ("toll grid", _example("toll_network"), 325),
        ("toll path", toll_path, 15),
        ("vertex", vertex, -37),
        ("Bard, bounds of 1e4", functools.partial(bard, 1e4), -12),
        ("Bard, bounds of 1e6", functools.partial(bard, 1e6), -12),
        ("curved constraint", curved_constraint, 1),
        ("duopoly, bounds of 1e6", duopoly, 18),
        ("interdiction", _example("interdiction"), 211),
        ("two pieces", two_pieces, -1),
        ("jump", jump, 0.25),
        ("tie on a bound", tie_on_a_bound, 0),
        ("tie inside", tie_inside, 0),
        ("no multipliers", no_multipliers, 0),
    ]
}


def _flat(value):
    return np.hstack(value) if isinstance(value, list) else np.ravel(value)


@functools.cache
def _hidden(function, outputs):
    return cc.blackbox(lambda *point: _flat(function(*point)), outputs)


def as_blackbox(problem):
    """`problem` with every function hidden from JAX. They must work on NumPy arrays alone."""
    extra = () if problem.params is None else (problem.params,)
    point, functions = (problem.x_bounds[:, 0], problem.y_bounds[:, 0], *extra), {}
    for level in ("upper", "lower"):
        for name in (level, f"{level}_constraints", f"{level}_equalities"):
            if (function := getattr(problem, name)) is not None:
                functions[name] = _hidden(function, _flat(function(*point)).size)
    return cc.Problem(
        **functions,
        x_bounds=problem.x_bounds,
        y_bounds=problem.y_bounds,
        x_step=problem.x_step,
        y_step=problem.y_step,
        upper_maximize=problem.leader.maximize,
        lower_maximize=problem.follower.maximize,
        params=problem.params,
    )
