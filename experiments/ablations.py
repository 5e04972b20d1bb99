"""The default solver with one part left out."""

import ccbmo_jax as cc
from ccbmo_jax._solvers.default.parts import Parts


def _without(part):
    return cc.CCBMO(parts=Parts(**{part: False}))


# Each variant, and the cases that its part is there for.
ABLATIONS = {
    "no steps within pieces": (_without("piece_steps"), ("TP4",)),
    "no learned response": (_without("learned_response"), ("DS1",)),
    "no walks of many steps": (_without("long_walks"), ("DS4",)),
    "no repair": (_without("repair"), ("DS4",)),
    "no filling of gaps": (_without("filling"), ("DS3, a tenth",)),
    "no screening": (_without("screening"), ("DS4",)),
    "no challenges": (_without("challenges"), ("rugged",)),
    "no predicted starts": (_without("predicted_starts"), ("rugged",)),
    "no co-evolution": (cc.CCBMO(lower_generations=0), ("rugged",)),
    "no matching": (cc.CCBMO(matching=False), ("rugged",)),
    "no clustering": (cc.CCBMO(clustering=False), ("rugged",)),
}
