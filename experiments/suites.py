"""What `experiments.study` runs. Each problem of a suite is one `cc.study`, with its own budget."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import ccbmo_jax as cc
from ccbmo_jax._solvers.ccbmo.moves import model_step, pieces, poll
from ccbmo_jax._solvers.ccbmo.settings import as_pytree

from .blmocc import BLMOCC
from .quoted import PAPER, PROBLEMS

COUNTS = PAPER["CCBMO"]["evaluations"]
HARD = "curved", "scaled", "ellipsoid", "shares", "valley", "rugged", "indifferent", "three"
DEFAULT = {"default": cc.CCBMO()}
_UNSEEN = 5200  # the first seed that is reported. The solver was tuned on others


class Case(NamedTuple):
    benchmark: Callable[[], cc.problems.Benchmark]
    solvers: dict
    budget: int | None
    seeds: range


def _case(name, solvers, budget, seeds, **parameters):
    known = functools.partial(cc.problems.benchmark, name, **parameters)
    return Case(known, solvers, budget, range(_UNSEEN, _UNSEEN + seeds))


def _sizes(name):
    """The paper's."""
    upper, lower = (5, 40) if name in ("DS4", "DS5") else (20, 20)
    return {"upper_size": upper, "lower_size": lower}


def _published(name):
    paper = functools.partial(cc.CCBMO.paper, **_sizes(name))
    return {
        "CCBMO": paper(),
        "CCBMO-M": paper(clustering=False),
        "CCBMO-C": paper(matching=False),
    }


def _rivals(name):
    return {
        "CCBMO": cc.CCBMO.paper(**_sizes(name)),
        "MOBEA-DPL": cc.MOBEADPL(**_sizes(name)),
        "BLMOCC, our reading": BLMOCC(**_sizes(name)),
        "derivative-free": cc.CCBMO(gradients=False),
    } | DEFAULT


def _tp1_as_one_simulator():
    known = cc.problems.benchmark("TP1")
    problem, names = known.problem, ("upper", "lower", "upper_constraints", "lower_constraints")
    rows = jax.jit(lambda x, y: [jax.numpy.ravel(getattr(problem, name)(x, y)) for name in names])
    box = cc.blackbox(lambda x, y: np.hstack(rows(x, y)), outputs=6)
    slices = dict(zip(names, (box[:2], box[2:4], box[4], box[5]), strict=True))
    hidden = cc.Problem(x_bounds=problem.x_bounds, y_bounds=problem.y_bounds, **slices)
    return dataclasses.replace(known, problem=hidden)


@as_pytree
@dataclasses.dataclass(frozen=True, kw_only=True)
class WithoutMove(cc.CCBMO):
    move: type

    def plan(self, problem):
        whole = super().plan(problem)
        return whole._replace(moves=tuple(m for m in whole.moves if type(m) is not self.move))


def _copies(key, targets, donors, low, high):
    return targets


ABLATIONS = {
    "nothing": cc.CCBMO(),
    "matching": cc.CCBMO(matching=False),
    "clustering": cc.CCBMO(clustering=False),
    "co-evolution": cc.CCBMO(lower_generations=0),
    "variation": cc.CCBMO(variation=_copies),
    "the poll": WithoutMove(move=poll.Poll),
    "probes": WithoutMove(move=poll.Probe),
    "model steps": WithoutMove(move=model_step.ModelStep),
    "steps within pieces": WithoutMove(move=pieces.PieceStep),
}
_REFINED = {"refined": cc.CCBMO.paper(upper_size=256, refine=True)}
_SCALABLE = "DS1", "DS2", "DS3"

# The first solver of a case is the one that the others are tested against.
SUITES = {
    "paper": {name: _case(name, _published(name), None, 21) for name in PROBLEMS},
    "comparators": {name: _case(name, _rivals(name), COUNTS[name], 11) for name in PROBLEMS},
    "benchmarks": {name: _case(name, DEFAULT, None, 11) for name in PROBLEMS}
    | {f"{name}, tau=-1": _case(name, DEFAULT, COUNTS[name], 5, tau=-1) for name in _SCALABLE}
    | {f"{name}, k=10": _case(name, DEFAULT, 10**6, 5, k=10) for name in _SCALABLE},
    "budgets": {name: _case(name, DEFAULT, COUNTS[name] // 10, 11) for name in PROBLEMS}
    | {"TP1, a simulator": _case("", DEFAULT, 5000, 11)._replace(benchmark=_tp1_as_one_simulator)},
    "hard": {name: _case(name, DEFAULT, 300_000, 11) for name in HARD},
    "smd": {f"SMD{i}": _case(f"SMD{i}", DEFAULT, None, 5, size=10) for i in range(1, 13)},
    "refined": {name: _case(name, _REFINED, 10**7, 1) for name in PROBLEMS},
    "ablations": {name: _case(name, ABLATIONS, 100_000, 3) for name in (*PROBLEMS, "rugged")},
}
