"""Seeded families of the models that people bring, each instance with an exact answer.

The answers come from HiGHS, enumeration or dynamic programming, in float64 and without the
package. Instances of one shape differ only in `params`, and share a compilation.
"""

from .bilevel_lp import linear, quadratic
from .binary import interdiction, selection
from .commitment import commitment
from .instance import Instance, judge
from .nonconvex import nonconvex
from .pricing import market, tolls

FAMILIES = {
    "small LP": lambda seed: linear(seed, 3, 6, 6),
    "large LP": lambda seed: linear(seed, 5, 40, 4),
    "two-objective LP": lambda seed: linear(seed, 2, 6, 6, objectives=2),
    "convex QP": quadratic,
    "tolls": tolls,
    "market": market,
    "commitment": commitment,
    "interdiction": interdiction,
    "selection": selection,
    "non-convex": nonconvex,
}

__all__ = ["FAMILIES", "Instance", "interdiction", "judge", "selection"]
