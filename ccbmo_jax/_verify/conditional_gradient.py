"""The conditional gradient method (Frank and Wolfe, 1956), for a large follower with linear rows.

Each step is a sparse LP, so it stays feasible, and the first one settles a linear follower.
"""

import numpy as np
from scipy import sparse

from .._model.degrees import Degree
from .._search.ledger import GRADIENT_COST
from .contest import Contest

_STEPS = 30
_LENGTHS = 0.5 ** np.arange(24)  # of a step, which are all tried
_NEGLIGIBLE = 1e-7  # in units: a gain that ends the search
_UNIT = 0.01  # of the LP's variables, in radii, so that its tolerance is within the contest's
_MOST_NODES = 100_000


def _step(
    contest: Contest, one: int, y: np.ndarray, rows: np.ndarray, slope: sparse.csr_array
) -> tuple:
    """The best move [Dy] if the `rows` [K] at `y` were linear, or None; and the score there."""
    from scipy.optimize import milp  # slow to import

    followers, count = contest.followers, contest.followers.count
    stepped = followers.stepped
    unit = np.where(stepped, followers.step, np.maximum(_UNIT * followers.radius(y), 1e-300))
    slope = sparse.csr_array(slope * unit)
    rise = slope[:count].toarray() / contest.unit[one, :, None]
    offset = (rows[:count] - contest.target[one]) / contest.unit[one]
    gauge = 1 / max(np.abs(rise).max(), 1e-300)  # the objectives' rows get entries of size 1
    size = np.maximum(abs(slope).max(1).toarray().ravel(), 1e-300)
    floor, limit = contest.sides(one)
    matrix = sparse.hstack([slope / size[:, None], sparse.csr_array((len(size), 1))], format="csr")
    worst = np.column_stack([gauge * rise, -np.ones(count)])[contest.counted]
    live = size > 1e-300
    constraints = [
        (matrix[live], ((floor - rows) / size)[live], ((limit - rows) / size)[live]),
        (worst, -np.inf, -gauge * offset[contest.counted]),
    ]
    reach = np.inf if followers.level.degree <= Degree.LINEAR else 2 * followers.radius(y)
    ways = np.clip(np.stack([contest.low[one], contest.high[one]]) - y, -reach, reach) / unit
    low, high = np.column_stack([np.where(stepped, np.rint(ways), ways), [-np.inf, np.inf]])
    cost = np.append(contest.slight * gauge * rise.sum(0), 1)
    options = {"mip_rel_gap": 0, "node_limit": _MOST_NODES}
    whole = np.append(stepped, False)
    found = milp(
        cost, constraints=constraints, integrality=whole, bounds=(low, high), options=options
    )
    if found.status != 0:
        return None, np.nan
    return found.x[:-1] * unit, cost @ found.x / gauge + contest.slight * offset.sum()


def descend(contest: Contest, one: int) -> None:
    """Search from the answer of follower `one`."""
    followers, who, y = contest.followers, np.array([one]), contest.start[one]
    calls, count, x = followers.calls, followers.count, followers.x[one]
    rows = followers.evaluate(who, y[None, None])[0, 0]
    if np.isnan(rows[0]) or followers.left[one] < followers.jacobian_cost:
        return
    limits = followers.jacobian(one, y)[count:]
    for _ in range(_STEPS):
        if followers.left[one] < GRADIENT_COST * count + len(_LENGTHS):
            return
        followers.spent[one] += GRADIENT_COST * count
        slope = sparse.vstack([np.nan_to_num(calls.objective_slopes(x, y)), limits], format="csr")
        move, promised = _step(contest, one, y, rows, slope)
        if move is None:
            return
        before, contest.searched[one] = contest.best_score[one], True
        contest.attempt(who, contest.clip(who, (y + _LENGTHS[:, None] * move)[None]))
        if promised > before - _NEGLIGIBLE or contest.best_score[one] >= before:
            return
        y, rows = contest.best_y[one], contest.best_rows[one]
