"""Measuring the follower's noise as the front moves, and what a new level means for the front."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._followers import noise
from ..._model.problem import Problem
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs, choose
from ..._search.state import State
from ...ops._pairwise import iota, take
from .plan import Offer, Refinement

# Noise may follow the size of the values, so it is measured again, ever more seldom.
_GENERATIONS = 0, 1, 4, 16, 64, 256
# Times its cost that a budget must be, for a measurement after the first generation, and for all.
_ONCE, _OFTEN = 8, 40


def calibrate(
    problem: Problem,
    key: Array,
    run: State,
    offer: Offer,
    spare: Array,
    ledger: Ledger,
) -> tuple[Refinement, Pairs, Ledger]:
    """Measure near the archive; until it has a solved follower, near any others.

    Those are the slots', and at first the children. It spends at most `spare` [].
    """
    state, archive, children, generation = run.own.refinement, run.archive, offer.children, run.age
    if state.noise is None:
        return state, archive, ledger
    lines, held = iota(noise.LINES), (archive.present & archive.settled).sum(dtype=jnp.int32)
    members, slots, others = (
        take((some.x, some.y), lines % jnp.maximum(count, 1))
        for some, count in (
            (archive, held),
            (state.slots.points, offer.used.leaders),
            (children, len(children.x)),
        )
    )
    x, y = choose(held > 0, members, choose(generation > 0, slots, others))
    # Noise that has gone unnoticed can keep every follower from being solved.
    wanted = (jnp.isin(generation, jnp.array(_GENERATIONS)) | (held == 0)) & (spare >= noise.COST)
    wanted &= run.scale >= noise.COST * jnp.where(generation == 1, _ONCE, _OFTEN)
    level, revised, ledger = noise.measure(problem, key, x, y, state.noise, wanted, ledger)

    def unsettled(pairs: Pairs) -> Pairs:
        return pairs._replace(settled=pairs.settled & ~revised)

    assert state.checks is not None
    reserve = state.checks.reserve
    state = state._replace(
        noise=level,
        population=unsettled(state.population),
        checks=state.checks._replace(reserve=reserve._replace(present=reserve.present & ~revised)),
    )
    return state, unsettled(archive), ledger


def remarks(problem: Problem, found: noise.Noise | None) -> list[str]:
    """What a result's message says of the noise."""
    if found is None or not found.harmful:
        return []
    level, row = problem.follower, int(np.argmax(found.deviation > 0))
    name = level.names[row] if row < len(level.names) else "constraint"
    return [
        f"The follower's {name} is noisy or rounded, by about {found.deviation[row]:.1g}, so its "
        "answers are fitted on a wide stencil and are optimal only to within that noise."
    ]
