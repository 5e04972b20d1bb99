"""The one place where a follower is proven, or shown to be false."""

import enum
from typing import Any, NamedTuple

import jax
import numpy as np

from .._host.limits import is_late
from .._model.problem import Problem
from .._reductions import games
from .._reductions.prices import as_written
from .._search.pairs import Pairs
from . import grid, prices
from .extremes import extremes
from .precise import TOLERANCE, Precise, precise
from .rivals import Rivals, chunks, rivals

_LOCAL_TOLERANCE = 1e-4  # as `TOLERANCE`, for a follower that is not proven
_APART = 1e-3  # in sizes, beyond which a better y is another answer
_UNNOTICED = 16  # machine epsilons of a value of the leader's
_SLIGHT = 1e-3  # of its variation, the least size of an objective that is at its minimum
# A level is blurred if it varies by less than so many of its rounding errors. Basins need more,
# since the leader seeks out every x at which rounding takes one for another.
_DIGITS, _BASINS_DIGITS = 1e4, 3e5


class Finding(enum.IntEnum):
    """What float64 shows of a pair."""

    NOTHING = 0
    PROVEN = 1
    BEATEN = 2  # or infeasible; there is a better y
    FALSE = 3  # there is none to take its place
    DOUBTFUL = 4  # the search took it for proven, and so has not tested it
    UNSEEN = 5  # the time was up


class Certificates(NamedTuple):
    """Of n pairs."""

    findings: np.ndarray  # [n]
    y: np.ndarray  # [n, Dy] the better one where a pair is beaten, in the run's precision
    proven: np.ndarray  # [n] this y is
    moved: np.ndarray  # [n] and is another answer, not the same one more exactly


def exact_points(problem: Problem, side: str, points: Any) -> np.ndarray:
    """`points` [n, D] of the run in float64, on the bounds and grids that the user gave."""
    low, high, step = (np.asarray(part, float) for part in getattr(problem, f"{side}_exact"))
    narrow, spacing = getattr(problem, f"{side}_box"), np.where(step > 0, step, 1)
    found = np.where(step > 0, low + np.rint((points - low) / spacing) * spacing, points)
    return np.where(points == narrow.low, low, np.where(points == narrow.high, high, found))


def rows_of(tree: Any, rows: np.ndarray) -> Any:
    """Those `rows` of each leaf, on the host."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def _weights(level: Precise, pairs: Pairs) -> np.ndarray:
    """The solver's [n, K], for the rows of the smoothed level."""
    own, count = np.asarray(pairs.local.multipliers / pairs.local.scale, float), level.count
    own[:, :count] = np.where(own[:, :count] > 0, own[:, :count], 1)
    head = count + level.model.level.inequality_count
    added = np.zeros((len(own), len(level.smoothed.degrees) - own.shape[1]))
    return np.nan_to_num(np.hstack([own[:, :head], added, own[:, head:]]), posinf=1, neginf=1)


def _enumerable(problem: Problem, level: Precise) -> np.ndarray | None:
    return None if problem.y_side.open_sides or level.is_linear else grid.grid_of(problem)


def _apart(level: Precise, y: np.ndarray) -> np.ndarray:
    """How far [B, Dy] another answer is from `y` [B, Dy]."""
    return _APART * np.maximum(level.y.size(y), np.minimum(level.y.radius(y), 1))


def _loses(level: Precise, x: np.ndarray, y: np.ndarray, found: Rivals) -> np.ndarray:
    """Whether [B] each `y` loses too much to its rival."""
    loss, terms = level.loss(x, y, found.y)
    tolerance = np.where(found.optimal, TOLERANCE, _LOCAL_TOLERANCE)[:, None]
    each = (loss > tolerance * terms).any(1)
    if level.count > 1 and (each & ~found.optimal).any():  # a trade is no gain
        slight = TOLERANCE * np.maximum(terms, _SLIGHT * level.variation(x, y))
        each &= found.optimal | (loss >= -slight).all(1)
    # No y gains more in one objective, at no loss in another, than is lost in the weighted sum.
    least = np.where(terms > 0, found.weights * terms, np.inf).min(1)
    summed = (found.weights * loss).sum(1) > TOLERANCE * least
    return np.where(found.optimal & found.weights.any(1), summed, each)


def _is_beaten(level: Precise, x: np.ndarray, y: np.ndarray, found: Rivals) -> np.ndarray:
    """As `_loses`, however `x` was rounded: no float may be the x at which a follower is tied."""
    beaten = _loses(level, x, y, found)
    for near in level.x.neighbours(x) if beaten.any() else ():
        beaten &= _loses(level, near, y, found) | ~np.isfinite(level.rows(near, found.y)).all(1)
    return beaten


def _followers(problem: Problem, level: Precise, pairs: Pairs) -> Certificates:
    x, y = exact_points(problem, "x", pairs.x), exact_points(problem, "y", pairs.y)
    feasible, found = level.is_feasible(x, y), Rivals.none(y, level.count)
    points, weights = _enumerable(problem, level), _weights(level, pairs)
    if points is not None:
        found = grid.enumerated(level, points, x, y, feasible)
    elif level.smoothed.is_smooth:
        found = rivals(level.smoothed, x, level.with_kinks(x, y), weights, feasible)
    known = ~np.isnan(found.y[:, 0])
    rival = np.where(known[:, None], found.y[:, : y.shape[1]], y)
    wrong = ~feasible | _is_beaten(level, x, y, found._replace(y=rival))
    fits = wrong & known
    mended = rival.astype(pairs.y.dtype)
    if fits.any():  # the run's precision may be unable to hold the exact answer
        rounded, (low, high, _) = exact_points(problem, "y", mended), problem.y_exact
        fits &= level.is_feasible(x, rounded) & ((rival >= low) & (rival <= high)).all(1)
        fits &= ~_is_beaten(level, x, rounded, found._replace(y=rival))
    findings = np.select(
        [fits, wrong | found.unbounded, found.optimal, pairs.local.proven],
        [Finding.BEATEN, Finding.FALSE, Finding.PROVEN, Finding.DOUBTFUL],
        Finding.NOTHING,
    )
    y_now, proven = np.where(fits[:, None], mended, pairs.y), found.optimal & (fits | ~wrong)
    moved = fits & (np.abs(rival - y) > _apart(level, y)).any(1)
    return Certificates(findings, y_now, proven, moved)


def _priced(problem: Problem, level: Precise, pairs: Pairs) -> Certificates:
    """As `_followers`, where y holds multipliers. Their sizes must not widen the promise on y."""
    found, stated = _followers(problem, level, pairs), as_written(problem)
    if (pricing := stated.pricing) is None or (own := precise(stated, "lower")) is None:
        return found
    z: Any = found.y
    weights = np.column_stack([np.ones(len(z)), z[:, pricing.own_places]])
    local = pairs.local._replace(multipliers=weights, scale=1)
    plain = _followers(stated, own, pairs._replace(y=z[:, : pricing.size], local=local))
    point = exact_points(problem, "x", pairs.x), exact_points(problem, "y", z)
    false = np.isin(plain.findings, (Finding.BEATEN, Finding.FALSE))
    false |= (found.findings == Finding.FALSE) | ~prices.are_multipliers(own, pricing, *point)
    findings = np.where(found.findings == Finding.BEATEN, Finding.BEATEN, plain.findings)
    findings = np.where(false, Finding.FALSE, findings)
    return found._replace(findings=findings, proven=plain.proven & ~false)


def _in_time(problem: Problem, level: Precise, pairs: Any) -> Certificates:
    """As `_priced`. Once the time is up, a solver's failure says nothing of a pair."""
    no = np.zeros(len(pairs.x), bool)
    found = Certificates(no + 0, pairs.y, no, no) if is_late() else _priced(problem, level, pairs)
    if not is_late():
        return found
    shown = found.proven | (found.findings == Finding.BEATEN)
    return found._replace(findings=np.where(shown, found.findings, Finding.UNSEEN))


def _simulated(problem: Problem, pairs: Any) -> Certificates:
    proven = np.array(pairs.local.proven)
    points: Any = grid.grid_of(problem)
    proven &= points is not None and all(problem.follower.simulated)
    for row in np.flatnonzero(proven):
        proven[row] = grid.is_simulated_optimum(problem, points, pairs.x[row], pairs.y[row])
    return Certificates(
        np.where(proven, Finding.PROVEN, Finding.NOTHING), pairs.y, proven, 0 * proven > 0
    )


def _equilibria(problem: Problem, pairs: Any, structure: bool) -> Certificates:
    """A player's better reply is no equilibrium, so nothing is mended."""
    if (posed := games.apply(problem)) is None:
        no = np.zeros(len(pairs.x), bool)
        return Certificates(np.full(len(no), Finding.NOTHING), pairs.y, no, no)
    found = _optima(posed, games.as_replies(posed, pairs), structure)
    beaten = found.findings == Finding.BEATEN
    findings = np.where(beaten, Finding.FALSE, found.findings)
    return Certificates(findings, pairs.y, found.proven & ~beaten, np.zeros_like(beaten))


def _optima(problem: Problem, pairs: Pairs, structure: bool) -> Certificates:
    level = precise(problem, "lower") if structure or pairs.local.proven.any() else None
    if level is None:
        return _simulated(problem, pairs)
    parts = chunks(level.smoothed, np.arange(len(pairs.x)))
    with np.errstate(all="ignore"):
        found = [_in_time(problem, level, rows_of(pairs, part)) for part in parts]
    return Certificates(*map(np.concatenate, zip(*found, strict=True)))


def _worst_cases(problem: Problem, pairs: Pairs, found: Certificates) -> Certificates:
    """`found` for the witnesses `pairs` [n R], of which only an exact worst case stays proven."""
    sides, x = problem.leader.sides, exact_points(problem, "x", pairs.x)
    worst = extremes(problem, x[:: len(sides)], sides).reshape(pairs.y.shape)
    if not (known := ~np.isnan(worst[:, 0])).any():
        doubtful = pairs.local.proven & (found.findings == Finding.PROVEN)
        findings = np.where(
            doubtful, Finding.UNSEEN if is_late() else Finding.DOUBTFUL, found.findings
        )
        return found._replace(findings=findings, proven=known)
    level: Any = precise(problem, "upper")
    (rows, signs), y = np.resize(sides, (len(x), 2)).T, exact_points(problem, "y", found.y)
    worst, own = np.where(known[:, None], worst, y), (np.arange(len(x)), rows)
    missed = signs * (level.rows(x, worst) - level.rows(x, y))[own]
    explained = level.changes(x, y, (0 * x, level.y.error(y)))[own]
    flatters = (missed > explained) & (found.findings != Finding.FALSE)
    return Certificates(
        np.where(flatters, Finding.BEATEN, found.findings),
        np.where(flatters[:, None], worst.astype(found.y.dtype), found.y),
        known & (found.proven | flatters),
        found.moved | (flatters & (missed > _APART / TOLERANCE * explained)),
    )


def _matters(problem: Problem, pairs: Pairs, y: np.ndarray) -> np.ndarray:
    """Whether [n] the leader may tell `y` [n, Dy] from the pairs' own, in the run's precision."""
    if (level := precise(problem, "upper")) is None:
        return np.ones(len(y), bool)
    x = exact_points(problem, "x", pairs.x)
    old, new = (level.rows(x, exact_points(problem, "y", one)) for one in (pairs.y, y))
    return ~(np.abs(new - old) <= _UNNOTICED * np.finfo(y.dtype).eps * np.abs(old)).all(1)


def certified(problem: Problem, pairs: Pairs, structure: bool) -> Certificates:
    """What the form shows of `pairs` [n], on the host. It calls none of the user's functions.

    Without leave to use its `structure`, only a grid that the search has enumerated is proven. A
    pessimistic leader's pairs must be `witnesses.spread`.
    """
    found = (_equilibria if games.accepts(problem) else _optima)(problem, pairs, structure)
    if problem.conduct.pessimistic:
        found = _worst_cases(problem, pairs, found)
    # A tied follower's exact answer may lie far along the tie, which has misled no search.
    if (exact := found.moved & found.proven).any():
        found.moved[exact] = _matters(problem, rows_of(pairs, exact), found.y[exact])
    found.findings[breaks_leader(problem, pairs, np.zeros(len(pairs.x), bool))] = Finding.FALSE
    return found


def objectives(problem: Problem, kind: str, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Those [n, M] of a level at `x` [n, Dx] and `y` [n, Dy], minimised; None if it has no form."""
    if (level := precise(problem, kind)) is None:
        return None
    return level.rows(exact_points(problem, "x", x), exact_points(problem, "y", y))[
        :, : level.count
    ]


def breaks_leader(problem: Problem, pairs: Pairs, otherwise: np.ndarray) -> np.ndarray:
    """Which `pairs` [n] break a constraint of the leader's, by more than their errors explain.

    It is `otherwise` [n] for a leader without a form.
    """
    if not problem.leader.constraint_count or (level := precise(problem, "upper")) is None:
        return otherwise
    with np.errstate(all="ignore"):
        x, y = exact_points(problem, "x", pairs.x), exact_points(problem, "y", pairs.y)
        return ~level.is_feasible(x, y)


def is_blurred(problem: Problem, kind: str, pairs: Pairs, basins: bool = False) -> bool:
    """Whether an objective of that level, or a y, varies too little for the pairs' precision.

    A constant or a shift does that. The search then cannot tell x apart, or `basins`.
    """
    if (level := precise(problem, kind)) is None:
        return False
    x, y = exact_points(problem, "x", pairs.x), exact_points(problem, "y", pairs.y)
    least = np.finfo(pairs.x.dtype).eps * (_BASINS_DIGITS if basins else _DIGITS)
    if (level.y.continuous & (level.y.radius(y) < least * np.abs(y))).all(0).any():
        return True
    flat = np.ones(level.count, bool)
    for part in chunks(level, np.arange(len(x))):
        with np.errstate(all="ignore"):
            variation = level.variation(x[part], y[part], in_x=kind == "upper")
        flat &= ((variation > 0) & (variation < least * np.abs(getattr(pairs, kind)[part]))).all(0)
        if not flat.any():
            return False
    return True
