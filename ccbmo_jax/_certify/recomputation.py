"""Computing a front's values again, in a small program of its own, and comparing them."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._model.problem import Problem
from .._search import ledger as counting
from .._search.evaluation import FAILED, Values, evaluate
from .._search.pairs import Pairs
from .._stages import staged
from ..ops._box import Box
from .cost import PROBED

_ROWS = 48  # in a call: unlike the solver's own batches, so that it is compiled differently
_NUDGE = 1e-3  # of a variable's size: the move that shows the size of a value's terms
_NOISE_MARGIN = 4  # times the largest difference between two calls, allowed to a constraint


class Comparison(NamedTuple):
    """One level's values now, beside those that n pairs had stored."""

    objectives: np.ndarray  # [n, M] the stored ones where they are the same to rounding
    differs: np.ndarray  # [n]
    infeasible: np.ndarray  # [n]
    noisy: bool  # two calls at one point differ by more than rounding


def _both_levels(problem: Problem, x: Array, y: Array, mask: Array) -> tuple[list[Values], Array]:
    upper, ledger = evaluate(problem, "upper", x, y, mask, counting.fresh(), apart=True)
    lower, ledger = evaluate(problem, "lower", x, y, mask, ledger, apart=True)
    return [upper, lower], ledger.spent


def on_device(function: Any, settings: Any, device: Any, problem: Problem, *arguments: Any) -> Any:
    """`staged.run`, which also raises what a blackbox raised."""
    answer = staged.run(function, settings, device, problem, *arguments)
    if problem.simulations is not None:
        problem.simulations.check()
    return answer


def evaluated(problem: Problem, device: Any, x: Any, y: Any) -> tuple[list[Values], np.ndarray]:
    """The leader's and the follower's values at `x` [n, Dx] and `y` [n, Dy], and their cost [4]."""
    places = np.arange(-(-len(x) // _ROWS) * _ROWS).reshape(-1, _ROWS)
    calls = [
        on_device(_both_levels, (), device, problem, x[at % len(x)], y[at % len(x)], at < len(x))
        for at in places
    ]
    values, spent = zip(*calls, strict=True)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *values), np.sum(spent, 0)


def _probes(box: Box, points: np.ndarray) -> np.ndarray:
    """`points` [k, D] as they are, with the continuous variables nudged, and with the stepped."""
    width = box.high - box.low
    inwards = np.where(points > box.high - width / 2, -1, 1)
    least = np.finfo(points.dtype).eps * np.minimum(width, 1)  # a point at 0 has dust too
    size = np.clip(np.abs(points).max(1, keepdims=True), least, width)
    # Uneven, so that the terms of a difference do not cancel.
    uneven = np.random.default_rng(0).uniform(0.2, 1, points.shape)
    moves = 0, _NUDGE * uneven * size * (box.step == 0), box.step * (width > 0)
    return np.concatenate([points + inwards * move for move in moves]).astype(points.dtype)


def _rows(values: Values) -> np.ndarray:
    rows = np.hstack([values.objectives, values.constraints])
    return np.where(values.violation[:, None] < FAILED, rows, np.nan)


def _compared(stored: np.ndarray, now: Values, probed: np.ndarray, probes: Values) -> Comparison:
    count, rows = stored.shape[1], _rows(now)
    changes = np.abs(_rows(probes).reshape(3, len(probed), -1) - rows[probed])
    repeated, nudged, stepped = np.nan_to_num(changes).max(1)
    # Two compilations sum in different orders, and an iterative model magnifies that.
    eps = float(np.finfo(stored.dtype).eps)
    terms = np.abs(np.nan_to_num(rows)) + nudged / _NUDGE + stepped
    # One program repeats itself far more closely. Noise swells `terms`, and must not hide in them.
    noisy = repeated > 4 * eps * terms[probed].min(0)
    rounding = 4 * eps ** (2 / 3) * (terms - noisy * nudged / _NUDGE)
    differs = ~(np.abs(rows[:, :count] - stored) <= rounding[:, :count])
    allowed = (rounding + _NOISE_MARGIN * repeated)[:, count:].sum(1)
    return Comparison(
        objectives=np.where(differs, now.objectives, stored),
        differs=differs.any(1),
        infeasible=now.violation > allowed,
        noisy=bool(noisy.any()),
    )


def compare(problem: Problem, device: Any, pairs: Pairs) -> tuple[list[Comparison], np.ndarray]:
    """The leader's and the follower's comparison for `pairs` [n], and what they cost [4]."""
    x, y = np.asarray(pairs.x), np.asarray(pairs.y)
    stored = np.asarray(pairs.upper), np.asarray(pairs.lower)
    if (run := problem.simulations) is not None:  # a simulator that repeats a few is believed
        boxes = [box for box in problem.blackboxes if box is not problem.lower_solver]
        run.recheck(boxes, x, y, problem.params, PROBED)
    levels, spent = evaluated(problem, device, x, y)
    errors = np.hstack(
        [
            np.column_stack([np.abs(now.objectives - old), now.violation])
            for old, now in zip(stored, levels, strict=True)
        ]
    )
    if not errors.any():
        no = np.zeros(len(x), bool)
        return [Comparison(old, no, no, False) for old in stored], spent
    worst = (errors / np.maximum(errors.max(0), np.finfo(x.dtype).tiny)).max(1)
    probed = np.resize(np.argsort(-worst, kind="stable")[:PROBED], PROBED)
    places = _probes(problem.x_box, x[probed]), _probes(problem.y_box, y[probed])
    if run is not None:
        run.forget()
    probes, more = evaluated(problem, device, *places)
    found = zip(stored, levels, probes, strict=True)
    return [_compared(old, now, probed, near) for old, now, near in found], spent + more
