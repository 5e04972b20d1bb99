"""What the default solver adds to a generation: only finished pairs make the front.

In a round, each free lane takes a pair and moves it for the leader. Its follower is then finished,
challenged and offered to the archive. An unfinished pair keeps its lane, so a slow follower holds
up no other.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._followers import finish
from .._followers.enumeration import enumerate_grid
from .._followers.iterate import MOST_ITERATIONS, begin, blank_local, with_noise
from .._followers.milp import solve_milp
from .._followers.noise import Noise, blank_noise
from .._model.problem import Problem
from .._model.structure import Degree
from .._search.archive import update_archive
from .._search.evaluation import FAILED, Values, evaluate
from .._search.ledger import Ledger
from .._search.pairs import Pairs, blank_pairs, choose
from ..ops import _random as random
from ..ops._pairwise import iota, take
from . import challenge, departures, explorers, multistart, trials
from .aims import Aim, front_scale
from .audit_cost import audit_cost
from .lanes import EXPLORER, SUCCESSOR, as_pairs, blank_lanes, load, remember
from .method import Method, Offer, Refinement, Round

_ROUNDS = 6  # in a generation
_SPARE = 2  # times the restarts' expected cost that a budget keeps for them


def blank(problem: Problem, method: Method, leaders: int, size: int) -> tuple[Refinement, Pairs]:
    """The start of a run, with its archive [size]."""
    own, archive = (
        blank_pairs(problem, (n,), blank_local(problem, method.degree, (n,)))
        for n in (leaders, size)
    )
    proven = method.degree <= Degree.LINEAR and not problem._y_kinds.stepped
    return Refinement(
        blank_lanes(problem, method.degree, 2 * leaders),
        explorers.blank_explorers(own),
        None if proven else multistart.blank_scrutiny(archive),
        blank_noise(problem) if method.degree == Degree.ROUGH else None,
    ), archive


def _iterations(problem: Problem, method: Method) -> int:
    """Of the finish in a round. One LP solves nearly every linear follower; the rest can wait."""
    return 1 if method.degree <= Degree.LINEAR and not problem._y_kinds.stepped else 2


def lane_cost(problem: Problem, method: Method) -> int:
    """Most evaluations that one lane needs for one round."""
    finishing = finish.cost(problem, method.degree, _iterations(problem, method))
    return departures.cost(problem, method) + finishing + 2 * challenge.RIVALS + 2


def restart_budget(problem: Problem, method: Method, state: Refinement, archive: Pairs) -> Array:
    """About how many evaluations [] the restarts of a whole new front like `archive` take."""
    if state.scrutiny is None:
        return jnp.int32(0)
    count = multistart.required(problem, archive, state.scrutiny.doubt)
    count *= multistart.unproven(archive).sum(dtype=np.int32)
    each = _SPARE * state.scrutiny.iterations * finish.cost(problem, method.degree, 1)
    return jnp.minimum(count.astype(float) * each, 2**29).astype(np.int32)


@jax.named_scope("walks")
def _refill(
    problem: Problem, method: Method, key: Array, index: Array, now: Round, offer: Offer, aim: Aim
) -> tuple[Round, Array]:
    """Give free lanes new pairs. Also returns the lanes [B] that the budget allows."""
    lanes, scrutiny, keys = now.lanes, now.scrutiny, random.split(key, 2)
    closing = offer.final | (now.ledger.left <= offer.floor)
    idle = ~lanes.points.busy | (lanes.points.age >= MOST_ITERATIONS)
    restarting = trials.restart_lanes(scrutiny, now.archive, idle, closing)
    active = ~idle | restarting | ~closing
    allowed = active & (jnp.cumsum(active) <= now.ledger.left // lane_cost(problem, method))
    free, restarting = allowed & idle & ~restarting, restarting & allowed
    new, wanted, ledger = departures.set_out(problem, method, keys[0], index, now, offer, aim, free)
    reference = jnp.full_like(new.points.reference, jnp.nan)
    if scrutiny is not None:
        sources = challenge.Sources(offer.solved, now.archive, scrutiny.winners)
        new, reference = trials.restart(
            problem, keys[1], lanes, new, restarting, sources, scrutiny, offer.final
        )
    x, y = new.points.x, new.points.y
    values, ledger = evaluate(problem, "lower", x, y, wanted | restarting, ledger)
    points = begin(problem, x, y, values, new.points.local)._replace(reference=reference)
    lanes = load(lanes, idle, new._replace(points=points, contested=jnp.zeros_like(free)))
    return now._replace(lanes=lanes, waiting=now.waiting & ~free, ledger=ledger), allowed


@jax.named_scope("finish")
def _finish(
    problem: Problem, method: Method, key: Array, now: Round, noise: Noise | None, allowed: Array
) -> tuple[Round, Array]:
    """Work on the `allowed` [B] lanes; returns those that were worked on, or failed at once."""
    points = now.lanes.points if noise is None else with_noise(now.lanes.points, noise.bound)
    worked = allowed & (points.busy | (points.values.violation == FAILED))
    points, ledger = finish.finish(
        problem, method.degree, key, points, allowed, _iterations(problem, method), now.ledger
    )
    return now._replace(lanes=now.lanes._replace(points=points), ledger=ledger), worked


def _make_exact(
    problem: Problem,
    method: Method,
    key: Array,
    now: Round,
    aim: Aim,
    upper: Values,
    finished: Array,
) -> tuple[Round, Values]:
    """Solve the `finished` [B] stepped followers that matter globally, where a method can."""
    lanes, linear = now.lanes, method.degree <= Degree.LINEAR and method.host
    if not problem._y_kinds.stepped or (problem._y_kinds.continuous and not linear):
        return now, upper
    points, leaders = lanes.points, len(now.explorers.idle)
    pairs = as_pairs(points, upper, finished)
    preferred = explorers.prefers(now.explorers, aim, take(pairs, slice(leaders)))
    wanted = jnp.pad(preferred, (0, leaders)) & (lanes.role == EXPLORER)
    wanted |= departures.promising(pairs.upper, pairs.violation, now.archive)
    wanted |= random.uniform(key, wanted.shape) < 2 * departures.UNSCREENED
    wanted = finished & (wanted | (lanes.role == SUCCESSOR))
    solve = solve_milp if linear else enumerate_grid
    y, values, upper, proven, ledger = solve(problem, points, upper, wanted, now.ledger)
    lanes = lanes._replace(
        points=points._replace(y=y, values=values, local=points.local._replace(proven=proven)),
        contested=lanes.contested | (values.objectives < points.values.objectives).any(1),
    )
    return now._replace(lanes=lanes, ledger=ledger), upper


def _collect(
    problem: Problem, key: Array, now: Round, aim: Aim, pairs: Pairs, finished: Array
) -> Round:
    """Offer the lanes' `pairs` [B] to the archive, and learn from the `finished` [B] ones."""
    lanes, scrutiny = remember(problem, now.lanes, finished), now.scrutiny
    if scrutiny is not None:
        scrutiny = multistart.remember(scrutiny, key, pairs, finished & lanes.contested)
    archive, successor = update_archive(now.archive, pairs), lanes.role == SUCCESSOR
    theirs = pairs._replace(present=finished & ((lanes.role == EXPLORER) | successor))
    found, successor = take((theirs, successor), slice(len(now.explorers.idle)))
    return now._replace(
        lanes=lanes._replace(last=choose(finished, pairs, lanes.last)),
        explorers=explorers.adopt(now.explorers, aim, found, successor, archive),
        scrutiny=scrutiny,
        archive=archive,
    )


def _round(
    problem: Problem,
    method: Method,
    key: Array,
    index: Array,
    now: Round,
    offer: Offer,
    noise: Noise | None,
) -> Round:
    keys, scale = random.split(key, 5), front_scale(now.archive, offer.children)
    aim = explorers.aim_of(problem, now.explorers, now.archive, scale)
    now, allowed = _refill(problem, method, keys[0], index, now, offer, aim)
    now, offered = _finish(problem, method, keys[1], now, noise, allowed)
    if now.scrutiny is not None:
        now, offered = trials.scrutinise(problem, keys[2], now, offer.solved, offered, allowed)
    points = now.lanes.points
    feasible, finished = offered & (points.values.violation == 0), offered & ~points.busy
    upper, ledger = evaluate(problem, "upper", points.x, points.y, feasible, now.ledger)
    now = now._replace(ledger=ledger)
    now, upper = _make_exact(problem, method, keys[3], now, aim, upper, finished)
    pairs = as_pairs(now.lanes.points, upper, offered)
    return _collect(problem, keys[4], now, aim, pairs, finished)


def refine(
    problem: Problem,
    method: Method,
    key: Array,
    state: Refinement,
    archive: Pairs,
    offer: Offer,
    ledger: Ledger,
) -> tuple[Refinement, Pairs, Ledger]:
    """One generation's rounds, which leave enough of the budget to audit their front."""
    own = explorers.redirect(random.fold(key, _ROUNDS), state.explorers)
    waiting = iota(len(state.lanes.role)) < len(own.idle)

    def one(index: Array, now: Round) -> Round:
        allowance = jnp.maximum(ledger.allowance - audit_cost(now.archive, len(waiting)), 0)
        now = now._replace(ledger=now.ledger._replace(allowance=allowance))
        return _round(problem, method, random.fold(key, index), index, now, offer, state.noise)

    start = Round(state.lanes, own, state.scrutiny, archive, waiting, ledger)
    end: Round = lax.fori_loop(0, _ROUNDS, one, start)
    archive, scrutiny, own = end.archive, end.scrutiny, end.explorers
    if scrutiny is not None:
        archive, scrutiny = multistart.bank(problem, archive, scrutiny)
    own = own._replace(idle=own.idle + 1)
    return Refinement(end.lanes, own, scrutiny, state.noise), archive, end.ledger
