"""The one place where an exact method is chosen."""

import numpy as np

from .._followers.host.highs import Highs
from .._followers.host.programs import Program, Status
from .bilevel import Bilevel
from .complementarity import Complementarity
from .goals import Exact
from .value_function import ValueFunction

_MARGIN = 1e-6  # of a bound that a linear program has found


def _implied(model: Bilevel) -> Bilevel:
    """`model` with the bounds that its linear rows imply on the open sides."""
    relaxation, size, highs = model.relaxation, len(model.low), Highs()
    rows, ends = relaxation.rows, np.array([model.low, model.high])
    linear = np.bincount(rows.row, rows.first >= 0, rows.height) == 0
    rows, equality = rows.take(linear), relaxation.equality[linear]
    limits = np.where(equality, -rows.constant, -np.inf), -rows.constant
    program = Program(np.zeros(size), None, rows.matrix(size), *limits, model.low, model.high)
    for side, variable in np.argwhere(np.isinf(ends)):
        cost = (1.0 - 2 * side) * (np.arange(size) == variable)
        if (
            found := highs.solve(program._replace(cost=cost), priced=False)
        ).status == Status.OPTIMAL:
            ends[side, variable] = found.z[variable] - cost[variable] * _MARGIN * (
                1 + abs(found.z[variable])
            )
    ends = np.where(model.whole, [np.ceil(ends[0]), np.floor(ends[1])], ends)
    return model._replace(low=ends[0], high=ends[1])


def method_for(model: Bilevel) -> Exact | None:
    """None if no method takes `model`, or if the bounds alone would let the leader run off.

    Branch and bound proves nothing from a relaxation that is unbounded.
    """
    implied = _implied(model)
    if not np.isfinite(model.leader.objectives.ranges(implied.low, implied.high)[0]).all():
        return None
    # An implied bound is no bound of the follower's: it may come from the leader's rows.
    return Complementarity.accepting(model) or ValueFunction.accepting(model, implied)
