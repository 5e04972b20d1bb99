"""The one place where an exact method is chosen."""

import numpy as np

from .._followers.host.highs import Highs
from .._followers.host.programs import Status
from .bilevel import Bilevel
from .complementarity import Complementarity
from .goals import Exact
from .removals import Removals
from .value_function import ValueFunction

_MARGIN = 1e-6  # of a bound that a linear program has found


def _implied(model: Bilevel) -> Bilevel:
    """`model` with the bounds that its linear rows imply on the open sides."""
    program, size, highs = model.relaxation.linear_part, len(model.low), Highs()
    ends, used = np.array([model.low, model.high]), np.isin(range(size), program.matrix.indices)
    for side, variable in np.argwhere(np.isinf(ends) & used):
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
    # An implied bound is no bound of the follower's: it may come from the leader's rows.
    if method := Complementarity.accepting(model, implied):
        return Removals.accepting(model, method) or method
    if model.prices is not None:
        return None
    least = model.leader.objectives.ranges(implied.low, implied.high)[0]
    return ValueFunction.accepting(model, implied) if np.isfinite(least).all() else None
