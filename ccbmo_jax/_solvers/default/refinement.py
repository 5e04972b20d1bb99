"""What the default solver adds to a generation: only finished pairs make the front.

In a round, each free slot takes a pair and moves it for the leader. Its follower is then finished,
challenged and offered to the archive. An unfinished pair keeps its slot, so a slow follower holds
up no other.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._followers import finish
from ..._followers.enumeration import enumerate_grid
from ..._followers.iterate import begin, blank_local, with_noise
from ..._followers.milp import solve_milp
from ..._followers.noise import Noise, blank_noise
from ..._model.degrees import Degree
from ..._model.problem import Problem, is_large
from ..._search.archive import update_archive
from ..._search.evaluation import FAILED, Values, evaluate
from ..._search.ledger import Ledger
from ..._search.pairs import Pairs, blank_pairs
from ...ops import _random as random
from ...ops._pairwise import iota, take
from . import challenge, departures, explorers, multistart, trials, walks
from .audit_cost import audit_cost
from .goals import Goal, front_scale
from .method import Method, Offer, Refinement, Round
from .slots import EXPLORER, SUCCESSOR, as_pairs, blank_slots, load, remember, vacate

_ROUNDS = 6  # in a generation
_SPARE = 2  # times the restarts' expected cost that a budget keeps for them


def blank(problem: Problem, method: Method, leaders: int, size: int) -> tuple[Refinement, Pairs]:
    """The start of a run, with its archive [size]."""
    own, archive = (
        blank_pairs(problem, (n,), blank_local(problem, method.degree, (n,)))
        for n in (leaders, size)
    )
    proven = method.degree <= Degree.LINEAR and not problem.y_kinds.stepped
    return Refinement(
        blank_slots(problem, method.degree, 2 * leaders),
        explorers.blank_explorers(own),
        None if proven else multistart.blank_scrutiny(archive),
        blank_noise(problem) if method.degree == Degree.ROUGH else None,
    ), archive


def _iterations(problem: Problem, method: Method) -> int:
    """Of the finish in a round. One LP solves nearly every linear follower; the rest can wait."""
    return 1 if method.degree <= Degree.LINEAR and not problem.y_kinds.stepped else 2


def finishing_cost(problem: Problem, method: Method) -> int:
    """Most evaluations that one slot needs for a round in which the leader does not move it."""
    finishing = finish.cost(problem, method.degree, _iterations(problem, method))
    return finishing + 2 * challenge.RIVALS + 2


def slot_cost(problem: Problem, method: Method) -> int:
    """The same for any round."""
    return departures.cost(problem, method) + finishing_cost(problem, method)


def numbers(problem: Problem, method: Method, leaders: int, size: int, pair: int) -> int:
    """How many numbers the refinement holds at its peak, with `pair` of them in a pair."""
    dx, dy = len(problem.x_names), len(problem.y_names)
    rows = len(problem.upper_names) + problem.follower.row_count
    # Without derivatives, every pair keeps its follower's Hessian.
    local = dy * (dx + rows + dy * (method.degree == Degree.ROUGH))
    large = is_large(problem) and method.degree < Degree.ROUGH
    tableau = 6 * (dy + rows) * (rows + 2 if large else dy + 2)
    walk = 8 * (walks.step_count(problem, method.parts) if large else min(dx + dy, 32)) * pair
    return 6 * local * size + 2 * leaders * (12 * local + tableau + walk)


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
    problem: Problem, method: Method, key: Array, index: Array, now: Round, offer: Offer, goal: Goal
) -> tuple[Round, Array]:
    """Give free slots new pairs. Also returns the slots [B] that the budget allows."""
    slots, scrutiny, keys = now.slots, now.scrutiny, random.split(key, 3)
    closing = offer.final | (now.ledger.lefts <= offer.floor).any()
    slots, idle = vacate(slots, offer.used.hurried, now.archive.violation[0] > 0)
    used = offer.used.slots(len(idle)) == iota(len(idle))
    restarting = idle & trials.restart_slots(keys[2], scrutiny, now.archive, used, closing)
    active = ~idle | restarting | (used & ~closing)
    walking = idle & ~restarting & ~now.waiting
    allowed = now.ledger.affords(active & ~walking, finishing_cost(problem, method))
    kept = allowed.sum(dtype=np.int32) * finishing_cost(problem, method)
    allowed |= now.ledger.keeping(kept).affords(active & walking, slot_cost(problem, method))
    free, restarting = allowed & idle & ~restarting, restarting & allowed
    new, wanted, ledger = departures.set_out(
        problem, method, keys[0], index, now, offer, goal, free
    )
    reference = jnp.full_like(new.points.reference, -jnp.inf)
    if scrutiny is not None:
        sources = challenge.Sources(offer.solved, now.archive, scrutiny.winners)
        new, reference = trials.restart(
            problem, keys[1], slots, new, restarting, sources, scrutiny, offer.final
        )
    x, y = new.points.x, new.points.y
    values, ledger = evaluate(problem, "lower", x, y, wanted | restarting, ledger)
    points = begin(problem, x, y, values, new.points.local)._replace(reference=reference)
    slots = load(slots, idle, new._replace(points=points, contested=jnp.zeros_like(free)))
    return now._replace(slots=slots, waiting=now.waiting & ~free, ledger=ledger), allowed


@jax.named_scope("finish")
def _finish(
    problem: Problem, method: Method, key: Array, now: Round, noise: Noise | None, allowed: Array
) -> tuple[Round, Array]:
    """Work on the `allowed` [B] slots; returns those that were worked on, or failed at once."""
    points = now.slots.points if noise is None else with_noise(now.slots.points, noise.bound)
    worked = allowed & (points.busy | (points.values.violation == FAILED))
    points, ledger = finish.finish(
        problem, method.degree, key, points, allowed, _iterations(problem, method), now.ledger
    )
    return now._replace(slots=now.slots._replace(points=points), ledger=ledger), worked


def _make_exact(
    problem: Problem,
    method: Method,
    key: Array,
    now: Round,
    goal: Goal,
    upper: Values,
    finished: Array,
) -> tuple[Round, Values]:
    """Solve the `finished` [B] stepped followers that matter globally, where a method can."""
    slots, linear = now.slots, method.degree <= Degree.LINEAR and method.parts.highs
    if not problem.y_kinds.stepped or (problem.y_kinds.continuous and not linear):
        return now, upper
    points, leaders = slots.points, len(now.explorers.idle)
    pairs = as_pairs(points, upper, finished)
    preferred = explorers.prefers(now.explorers, goal, take(pairs, slice(leaders)))
    wanted = jnp.pad(preferred, (0, leaders)) & (slots.role == EXPLORER)
    wanted |= departures.promising(pairs.upper, pairs.violation, now.archive)
    wanted |= random.uniform(key, wanted.shape) < 2 * departures.UNSCREENED
    wanted = finished & (wanted | (slots.role == SUCCESSOR))
    solve = solve_milp if linear else enumerate_grid
    y, values, upper, proven, ledger = solve(problem, points, upper, wanted, now.ledger)
    slots = slots._replace(
        points=points._replace(y=y, values=values, local=points.local._replace(proven=proven)),
        contested=slots.contested | (values.objectives < points.values.objectives).any(1),
    )
    return now._replace(slots=slots, ledger=ledger), upper


def _collect(
    problem: Problem, key: Array, now: Round, goal: Goal, pairs: Pairs, finished: Array
) -> Round:
    """Offer the slots' `pairs` [B] to the archive, and learn from the `finished` [B] ones."""
    slots, scrutiny = remember(now.slots, pairs, finished), now.scrutiny
    if scrutiny is not None:
        scrutiny = multistart.remember(scrutiny, key, pairs, finished & slots.contested)
    archive, successor = update_archive(now.archive, pairs), slots.role == SUCCESSOR
    theirs = pairs._replace(present=finished & ((slots.role == EXPLORER) | successor))
    found, successor = take((theirs, successor), slice(len(now.explorers.idle)))
    return now._replace(
        slots=slots,
        explorers=explorers.adopt(now.explorers, goal, found, successor, archive),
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
    goal = explorers.goals_of(problem, now.explorers, now.archive, scale)
    now, allowed = _refill(problem, method, keys[0], index, now, offer, goal)
    now, offered = _finish(problem, method, keys[1], now, noise, allowed)
    if now.scrutiny is not None:
        sources = offer, offered, allowed, method.parts.challenges
        now, offered = trials.scrutinise(problem, keys[2], now, *sources)
    points = now.slots.points
    feasible, finished = offered & (points.values.violation == 0), offered & ~points.busy
    upper, ledger = evaluate(problem, "upper", points.x, points.y, feasible, now.ledger)
    now = now._replace(ledger=ledger)
    now, upper = _make_exact(problem, method, keys[3], now, goal, upper, finished)
    pairs = as_pairs(now.slots.points, upper, offered)
    return _collect(problem, keys[4], now, goal, pairs, finished)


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
    waiting = iota(len(state.slots.role)) < len(own.idle)

    def one(index: Array, now: Round) -> Round:
        kept = audit_cost(now.archive, offer.used.leaders + offer.used.helpers)
        now = now._replace(ledger=ledger.keeping(kept)._replace(spent=now.ledger.spent))
        return _round(problem, method, random.fold(key, index), index, now, offer, state.noise)

    start = Round(state.slots, own, state.scrutiny, archive, waiting, ledger)
    end: Round = lax.fori_loop(0, _ROUNDS, one, start)
    archive, scrutiny, own = end.archive, end.scrutiny, end.explorers
    archive = archive._replace(
        local=archive.local._replace(generations=archive.local.generations + 1)
    )
    if scrutiny is not None:
        scrutiny = multistart.bank(problem, archive, scrutiny)
    own = own._replace(idle=own.idle + 1)
    return Refinement(end.slots, own, scrutiny, state.noise), archive, end.ledger
