"""What the default solver adds to a generation: only finished pairs make the front.

A fixed number of lanes each carry one pair. In a round, a free lane takes a pair, walks it
towards a target, finishes its follower and has it challenged. An unfinished pair keeps its lane,
so a slow follower holds up no other.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.problem import Problem
from .._search.archive import update_archive
from .._search.evaluation import Values, evaluate
from .._search.ledger import Ledger
from .._search.pairs import Pairs, blank_pairs, choose, join
from ..ops import _random as random
from ..ops._linear import matvec
from ..ops._pairwise import iota, take
from . import descent, finish, proposals, response
from .aims import take_aim
from .challenge import challenge
from .lanes import ITERATIONS, Lanes, as_pairs, lane_cost, lane_count, remember, travelled

if TYPE_CHECKING:
    from .ccbmo import CCBMO

# In a generation. Children cost more with gradients, so more rounds share that cost.
_ROUNDS, _ROUNDS_WITH_GRADIENTS = 6, 10
_LEAST_EFFORT, _MOST_EFFORT = 0.25, 12


def _isolated(u: Array, held: Array) -> Array:
    """Archive rows from uniform numbers, favouring its top: the ends and the most isolated."""
    return random.below(
        jnp.where(u < 0.5, (held + 1.0) ** (2 * u - 1) - 1 / (held + 1.0), 2 * u - 1), held
    )


def _promising(end: proposals.Walk, archive: Pairs) -> Array:
    """Whether each walk's end [B] would join the archive, if its follower stayed as predicted."""
    limit = archive.violation[:, None]
    covered = (archive.upper[:, None] <= end.upper).all(-1) & (limit == 0)
    return ~(covered | (limit < end.violation)).any(0)


def _refill(
    problem: Problem,
    solver: CCBMO,
    key: Array,
    lanes: Lanes,
    base: Pairs,
    pool: tuple[Pairs, Pairs],
    free: Array,
    ledger: Ledger,
) -> tuple[Lanes, Ledger]:
    """Give each `free` lane the end of a walk from its `base`; `pool` is archive and children."""
    assert base.local is not None
    aim_key, walk_key, descent_key, chance_key = random.split(key, 4)
    origin = response.place(problem, base.x, base.y)
    local = base.local._replace(response=response.refit(base.local.response, origin, lanes.moves))
    base = base._replace(local=local)
    aim, partner = take_aim(aim_key, base, *pool)
    dx, dy = travelled(problem, lanes)
    slid = (dy - matvec(lanes.points.local.response, dx))[1::2]
    end, ledger = proposals.walk(problem, walk_key, base, partner, pool[0], slid, aim, free, ledger)
    if solver.gradients:
        end, ledger = descent.descend_leader(
            problem, solver, descent_key, end, aim, local, free, ledger
        )
    # A prediction can be wrong, so a few ends that promise nothing are finished all the same.
    chance = random.uniform(chance_key, free.shape) < 0.1
    wanted = free & (_promising(end, pool[0]) | ~base.settled | chance)
    y, (values, ledger) = end.y, evaluate(problem, "lower", end.x, end.y, wanted, ledger)
    if solver.gradients:  # from a finished pair, the prediction is closer than a descent would get
        far = wanted & ~base.settled
        y, values, ledger = descent.descend_follower(
            problem, solver, end, values, local, far, ledger
        )
    started = finish.begin(end.x, y, values, local), origin, ~end.slid
    return Lanes._make((*choose(free, started, lanes[:3]), *lanes[3:])), ledger


def _audit(
    problem: Problem,
    key: Array,
    lanes: Lanes,
    finished: Array,
    allowed: Array,
    pool: tuple[Pairs, Pairs],
    ledger: Ledger,
) -> tuple[Lanes, Pairs, Ledger]:
    """Challenge the `finished` lanes, which go on from a winner, and archive members, which leave.

    `pool` is the archive and the freshly solved sets.
    """
    archive, points, count = pool[0], lanes.points, len(finished)
    member_key, rival_key = random.split(key, 2)
    held = archive.present.sum(dtype=np.int32)
    member = _isolated(random.uniform(member_key, (count,)), held)
    members = take(archive, member)
    members = members._replace(
        present=members.present & members.settled & allowed & (iota(count) < count * lanes.effort)
    )
    unknown = Values(members.upper, members.upper, members.upper_violation)
    both = join(as_pairs(points, unknown, finished), members)
    beaten, y, values, ledger = challenge(
        problem, rival_key, both, *pool, lanes.effort, count, ledger
    )
    again = finish.begin(points.x, y[:count], take(values, slice(count)), points.local)
    evicted = jnp.zeros_like(archive.present).at[member].max(beaten[count:])
    # A follower that has shown one false optimum will have more.
    effort = jnp.clip(
        lanes.effort * jnp.where(beaten.sum() > count // 40, 2, 0.85), _LEAST_EFFORT, _MOST_EFFORT
    )
    lanes = lanes._replace(
        points=choose(beaten[:count], again, points),
        instructive=lanes.instructive & ~beaten[:count],
        effort=effort,
    )
    return lanes, archive._replace(present=archive.present & ~evicted), ledger


def refine(
    problem: Problem,
    solver: CCBMO,
    key: Array,
    lanes: Lanes,
    archive: Pairs,
    children: Pairs,
    solved: Pairs,
    ledger: Ledger,
) -> tuple[Lanes, Pairs, Pairs, Ledger]:
    """One generation's rounds. `children` [T] are the leader's picks from the `solved` sets.

    Returns the lanes, the archive, the pairs [B] that the lanes hold last, and the ledger.
    """
    lane, tasks, size = iota(lane_count(solver)), len(children.x), len(archive.x)

    def one_round(index: Array, carry: tuple) -> tuple:
        lanes, archive, last, waiting, ledger = carry
        base_key, refill_key, audit_key = random.split(random.fold(key, index), 3)
        allowed = lane < ledger.left // lane_cost(problem, solver)
        free = allowed & (~lanes.points.busy | (lanes.points.age >= finish.OLDEST))
        with jax.named_scope("walks"):
            held = archive.present.sum(dtype=np.int32)
            u = random.uniform(base_key, (2, len(lane)))
            # A pair that the finish has pushed out of the leader's constraints gets a new try.
            retry = last.present & last.settled & (last.upper_violation > 0) & (u[1] < 0.7)
            source = jnp.where(retry, size + tasks + lane, _isolated(u[0], held))
            source = jnp.where(waiting | (held == 0), size + lane % tasks, source)
            base, pool = take(join(archive, children, last), source), (archive, children)
            lanes, ledger = _refill(problem, solver, refill_key, lanes, base, pool, free, ledger)
        working = lanes.points.busy & allowed
        with jax.named_scope("finish"):
            points, ledger = finish.iterate(
                problem, lanes.points, allowed, ITERATIONS, ledger, solver.gradients
            )
        with jax.named_scope("challenges"):
            lanes, pool = lanes._replace(points=points), (archive, solved)
            done = working & ~points.busy
            lanes, archive, ledger = _audit(problem, audit_key, lanes, done, allowed, pool, ledger)
        points = lanes.points
        lanes = remember(problem, lanes, working & ~points.busy)
        feasible = working & (points.values.violation == 0)
        upper, ledger = evaluate(problem, "upper", points.x, points.y, feasible, ledger)
        pairs = as_pairs(points, upper, working | (free & (points.values.violation < jnp.inf)))
        return lanes, update_archive(archive, pairs), pairs, waiting & ~free, ledger

    start = lanes, archive, blank_pairs(problem, lane.shape, local=True), lane < tasks, ledger
    rounds = _ROUNDS_WITH_GRADIENTS if solver.gradients else _ROUNDS
    lanes, archive, pairs, _, ledger = lax.fori_loop(0, rounds, one_round, start)
    return lanes, archive, pairs, ledger
