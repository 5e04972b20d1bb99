"""The default solver with one ingredient taken out.

These patch private names, so that the package needs no switch for them. Each needs a process of
its own.
"""

import jax.numpy as jnp

from ccbmo_jax._solver import finish, proposals, refinement, repair, response, starts
from ccbmo_jax._solver.finish import planning


def _no_finish():
    def accept(problem, points, allowed, count, ledger, gradients):
        return points._replace(busy=jnp.zeros_like(points.busy)), ledger

    finish.iterate = accept


def _no_metric():
    planning.learn_metric = lambda metric, *_: metric


def _no_response():
    response.refit = lambda inherited, *_: inherited


def _one_step():
    proposals._steps = lambda problem: 1


def _no_repair():
    repair.find_walls = lambda problem, base, live, ledger: (None, ledger)


def _no_jumps():
    proposals._kicked = lambda problem, key, start, response: start


def _no_screening():
    refinement._promising = lambda end, archive: jnp.ones(len(end.x), bool)


def _no_challenges():
    refinement._audit = lambda problem, key, lanes, done, allowed, pool, ledger: (
        lanes,
        pool[0],
        ledger,
    )


def _no_prediction():
    starts._predicted = lambda problem, key, offered, parents, x: offered


# Each ingredient, how to take it out, and the cases that it is there for.
ABLATIONS = {
    "finish": (_no_finish, ("TP1", "curved")),
    "learned metric": (_no_metric, ("curved", "ellipsoid")),
    "learned response": (_no_response, ("DS1", "curved")),
    "walks of many steps": (_one_step, ("DS4", "curved")),
    "repair": (_no_repair, ("DS4",)),
    "jumps": (_no_jumps, ("DS3",)),
    "screening": (_no_screening, ("DS4", "ellipsoid")),
    "challenges": (_no_challenges, ("rugged",)),
    "predicted starts": (_no_prediction, ("DS5", "rugged")),
}
