"""Curves and distances from which the exact solutions are built."""

from collections.abc import Iterable

import moocore
import numpy as np

# Samples along each curve, before the front is thinned to even spacing.
T = np.linspace(0, 1, 20_001)


def even_front(curves: Iterable[np.ndarray], count: int = 1000) -> np.ndarray:
    """`count` points [count, 2], evenly spaced by arc length along what no curve dominates."""
    points = np.concatenate(list(curves))
    points = points[moocore.is_nondominated(points)]
    points = points[np.argsort(points[:, 0])]
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    steps[steps > 20 * np.median(steps)] = 0  # a jump between pieces has no length
    length = np.concatenate([[0], np.cumsum(steps)])
    return points[np.searchsorted(length, np.linspace(0, length[-1], count))]


def arc(centre: np.ndarray, radius: float) -> np.ndarray:
    """The lower left quarter [n, 2] of a circle."""
    return centre - radius * np.stack([np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)], 1)


def distance_to_arc(points: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
    """Distance [n] from `points` [n, 2] to the lower left quarter of a circle about the origin."""
    a, b = points.T
    to_an_end = np.minimum(np.hypot(a + radius, b), np.hypot(a, b + radius))
    return np.where((a <= 0) & (b <= 0), np.abs(np.hypot(a, b) - radius), to_an_end)


def distance_to_segment(along: np.ndarray, end: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Distance [n] to the set where `along` [n] is between 0 and `end` and `across` [n, k] is 0."""
    beyond = along - np.clip(along, np.minimum(end, 0), np.maximum(end, 0))
    return np.hypot(beyond, np.linalg.norm(across, axis=1))
