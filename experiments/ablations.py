"""The default solver with one ingredient taken out.

These patch private names, so that the package needs no switch for them. Each needs a process of
its own.
"""

import jax.numpy as jnp

from ccbmo_jax._solver import departures, pieces, proposals, repair, response, starts, trials


def _no_response():
    response.refit = lambda problem, inherited, *_: inherited


def _one_step():
    proposals._steps = lambda problem: 1


def _no_repair():
    repair.find_walls = lambda problem, base, live, ledger: (None, ledger)


def _no_pieces():
    pieces.applies = lambda problem, degree: False


def _no_screening():
    departures.promising = lambda upper, violation, archive: jnp.ones(len(upper), bool)


def _no_challenges():
    challenge = trials.challenge
    trials.challenge = lambda problem, key, pairs, *rest: challenge(
        problem, key, pairs._replace(present=jnp.zeros_like(pairs.present)), *rest
    )


def _no_prediction():
    starts._predicted = lambda problem, key, offered, parents, x: offered


# Each ingredient, how to take it out, and the cases that it is there for.
ABLATIONS = {
    "steps within pieces": (_no_pieces, ("TP4",)),
    "learned response": (_no_response, ("DS1",)),
    "walks of many steps": (_one_step, ("DS4",)),
    "repair": (_no_repair, ("DS4",)),
    "screening": (_no_screening, ("DS4",)),
    "challenges": (_no_challenges, ("rugged",)),
    "predicted starts": (_no_prediction, ("rugged",)),
}
