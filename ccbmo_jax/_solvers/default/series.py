"""A generation of the running one of several `searches`, which sees no pair of an earlier one."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..._model.problem import Problem
from ..._search.ledger import Ledger
from ..._search.state import State
from . import rounds, searches, stopping
from .widths import Sizing, Widths


def advance(
    problem: Problem,
    search: Callable[[State, Widths, Array], tuple[State, Ledger]],
    sizing: Sizing,
    state: State,
    left: Array,
) -> tuple[State, Ledger]:
    """With `left` [] to spend. `search` advances a state, given its widths and its own age."""
    series, archive = state.own.searches, state.archive
    running = state._replace(archive=series.bests(archive)[1])
    used = sizing.widths(problem, running, series.share, left)
    # A race takes no further children, unless none of its first is feasible.
    under_way = series.racing & running.feasible[0]
    used = used._replace(leaders=used.leaders * ~under_way, racing=series.racing)
    state, ledger = search(running, used, series.age)

    refined, slowness = (
        state.own.refinement,
        jnp.maximum(series.share * sizing.slots / used.slots, 1),
    )
    series, archive = searches.followed(
        series, archive, state.archive, refined.population, slowness
    )
    state = state._replace(archive=archive)
    series, over = searches.judged(problem, series, archive, stopping.has_pending(problem, state))
    own = state.own._replace(searches=series, refinement=rounds.forgotten(refined, over))
    return state._replace(own=own), ledger
