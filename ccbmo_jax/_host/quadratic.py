"""Convex quadratic programs: PIQP's interior point, then a Newton step on its active set.

That polishing (Stellato et al., 2020) puts the answer exactly on its bounds and rows.
"""

import numpy as np
from scipy import sparse

from .limits import TOLERANCE, is_late
from .programs import Program, Solution, Status
from .scaling import Units, cost_unit

_ACCURACY = 1e-11
_RIDGE, _REFINEMENTS = 1e-9, 4  # the ridge only steadies the factors; refinement takes it out
_MOST_FACES, _FAR = 6, 1e6


def _on_face(program: Program, start: Solution, rows: np.ndarray, held: np.ndarray) -> Solution:
    """The minimum with `rows` [m] and `held` [n] on their low bound (1) or high one (-1)."""
    from scipy.sparse.linalg import splu  # slow to import

    z = np.where(held == 0, start.z, np.where(held > 0, program.low, program.high))
    free, active = np.flatnonzero(held == 0), np.flatnonzero(rows)
    normals, prices = program.matrix[active], np.where(rows != 0, start.row_prices, 0)
    target = np.where(rows > 0, program.row_low, program.row_high)[active]
    blocks = [[program.hessian[free][:, free], normals[:, free].T], [normals[:, free], None]]
    if len(free):
        ridge = sparse.diags_array(np.repeat([_RIDGE, -_RIDGE], [len(free), len(active)]))
        factors = splu(sparse.csc_array(sparse.block_array(blocks) + ridge))
        for _ in range(_REFINEMENTS):
            left = (program.slope(z) - prices @ program.matrix)[free]
            step = factors.solve(np.append(-left, target - normals @ z))
            z[free] += step[: len(free)]
            prices[active] -= step[len(free) :]
    return Solution(
        Status.OPTIMAL, z, prices, (program.slope(z) - prices @ program.matrix) * (held != 0)
    )


def _sides(value: np.ndarray, low: np.ndarray, high: np.ndarray, price: np.ndarray) -> np.ndarray:
    """1 where the low bound holds, -1 where the high one does, and else 0."""
    return np.where((price > value - low) | (low == high), 1, -1 * (-price > high - value))


def _is_stationary(program: Program, now: Solution, rows: np.ndarray, held: np.ndarray) -> bool:
    """Whether the slope at `now` is that of the active `rows` [m] and `held` [n] pressing on it."""
    prices = np.where(
        (rows * now.row_prices >= 0) | (program.row_low == program.row_high), now.row_prices, 0
    )
    left = program.slope(now.z) - prices @ program.matrix
    left = np.where((held * left > 0) | (program.low == program.high), 0, left)
    terms = np.abs(program.cost) + abs(program.hessian) @ np.abs(now.z)
    terms += np.abs(prices) @ abs(program.matrix)
    return bool((np.abs(left) <= TOLERANCE * terms + _ACCURACY).all())


def _polished(program: Program, rough: Solution) -> Solution:
    """By the primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002).

    It often ends on the optimum even where the interior point has stalled.
    """
    best, now, last = rough, rough, np.zeros(0)
    for _ in range(_MOST_FACES):
        rows = _sides(program.matrix @ now.z, program.row_low, program.row_high, now.row_prices)
        held = _sides(now.z, program.low, program.high, now.prices)
        if np.array_equal(face := np.append(rows, held), last):
            break
        try:
            now, last = _on_face(program, now, rows, held), face
        except RuntimeError:  # a singular face, whose entries are so large that they hide the ridge
            break
        if program.breaks(now.z, _ACCURACY):
            continue
        if _is_stationary(program, now, rows, held):
            return now
        z = np.abs(now.z)
        size = np.abs(program.cost) @ z + z @ abs(program.hessian) @ z
        if rough.status == Status.OPTIMAL and program.rise(rough.z, now.z)[0] <= TOLERANCE * size:
            best = now._replace(row_prices=rough.row_prices, prices=rough.prices)
    return best


def solve(program: Program, is_scaled: bool = False) -> Solution:
    """The optimum of a convex `program`. In one that `is_scaled`, all that matters is of size 1."""
    if is_late():
        return Solution(Status.LATE)
    if is_scaled:
        return _solved(program)
    units = Units.of(program)
    program = units.applied(program)
    unit = cost_unit(np.append(program.cost, program.hessian.diagonal()))
    program = program._replace(cost=program.cost / unit, hessian=program.hessian / unit)
    # A far bound costs an interior point its accuracy, so it counts only if the answer needs it.
    ends = [
        np.where(end * side > _FAR, side * np.inf, end)
        for end, side in zip(program[3:], (-1, 1) * 2, strict=True)
    ]
    if not np.array_equal(np.concatenate(ends), np.concatenate(program[3:])):
        found = _solved(Program(*program[:3], *ends))
        if found.status == Status.OPTIMAL and not program.breaks(found.z, TOLERANCE):
            return units.inverted(found, unit)
    return units.inverted(_solved(program), unit)


def _solved(program: Program) -> Solution:
    import piqp  # slow to import

    if (program.low > program.high + TOLERANCE).any():
        return Solution(Status.INFEASIBLE)
    program = program._replace(high=np.maximum(program.low, program.high))
    equal, solver = program.row_low == program.row_high, piqp.SparseSolver()
    # At PIQP's own tolerances, a nearly singular Hessian passes for infeasible or unbounded.
    for name in ("abs", "rel", "duality_gap_abs", "duality_gap_rel", "primal_inf", "dual_inf"):
        setattr(solver.settings, f"eps_{name}", _ACCURACY)
    solver.setup(
        sparse.csc_matrix(program.hessian),
        program.cost,
        sparse.csc_matrix(program.matrix[equal]),
        program.row_low[equal],
        sparse.csc_matrix(program.matrix[~equal]),
        program.row_low[~equal],
        program.row_high[~equal],
        program.low,
        program.high,
    )
    ends = {
        piqp.PIQP_SOLVED: Status.OPTIMAL,
        piqp.PIQP_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
        piqp.PIQP_DUAL_INFEASIBLE: Status.UNBOUNDED,
    }
    status = ends.get(solver.solve(), Status.UNSOLVED)
    found, prices = solver.result, np.zeros(len(equal))
    prices[equal], prices[~equal] = -found.y, found.z_l - found.z_u
    best = Solution(status, np.array(found.x), prices, found.z_bl - found.z_bu)
    if status in (Status.OPTIMAL, Status.UNSOLVED) and np.isfinite(best.z).all():
        best = _polished(program, best)
    return best if best.status == Status.OPTIMAL else Solution(best.status)
