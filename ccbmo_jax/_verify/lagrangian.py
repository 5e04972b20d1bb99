"""The augmented Lagrangian method around SciPy's L-BFGS-B, for programs too large for SLSQP."""

from collections.abc import Callable
from typing import Any

import numpy as np

_UPDATES, _ITERATIONS = 12, 1000  # of the multipliers, and of L-BFGS-B between two of them
_GROWTH, _PROGRESS = 10, 0.25  # of the penalty, when the violation keeps more than this share
_MET = 1e-11  # a violation, and a last change of the cost

# From z [d], to the cost and the constraints [1 + C], and their slopes [1 + C, d].
Program = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def minimise(program: Program, z: np.ndarray, bounds: Any, equality: np.ndarray) -> None:
    """Search from `z` [d], for constraints that are at most 0, or 0 where `equality` [C]."""
    from scipy.optimize import minimize  # slow to import

    multipliers, penalty, last = np.zeros(len(equality)), float(_GROWTH), np.inf

    def updated(values: np.ndarray) -> np.ndarray:
        return np.maximum(multipliers + penalty * values[1:], np.where(equality, -np.inf, 0))

    def lagrangian(z: np.ndarray) -> tuple[float, np.ndarray]:
        values, slopes = program(z)
        new = updated(values)
        price = (new - multipliers) @ (new + multipliers) / (2 * penalty)
        return values[0] + price, slopes[0] + new @ slopes[1:]

    options = {"maxiter": _ITERATIONS, "ftol": _MET, "gtol": 0}
    for _ in range(_UPDATES):
        z = minimize(lagrangian, z, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        new = updated(program(z)[0])
        violation, multipliers = np.abs(new - multipliers).max(initial=0) / penalty, new
        if violation <= _MET:
            return
        penalty, last = penalty * (_GROWTH if violation > _PROGRESS * last else 1), violation
