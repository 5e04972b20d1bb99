"""The default solver's children: new leaders, their followers' starts, and the leader's picks."""

import jax.numpy as jnp
from jax import Array

from ..._followers.protocol import predict
from ..._model.problem import Problem
from ..._search.pairs import Pairs, choose, join, with_given
from ..._search.state import State
from ...ops import _random as random
from ...ops import nearest
from ...ops._box import Box
from ...ops._linear import matmul
from ...ops._pairwise import iota, take
from ...ops._variation import de_trial
from ..coevolution.breeding import Variation
from ..coevolution.starts import Inheritance
from . import population
from .proposals.moves import tangents

_SCALE, _CROSSOVER = 0.5, 0.9  # DE's F and CR
_SLID_EVERY = 3  # one inherited start in this many is the nearest parent's own finished y
_TO_AN_END = 0.25  # share of the children


def differential(key: Array, targets: Array, donors: Array, box: Box) -> Array:
    """DE/rand/1/bin. The proposals do the fine work, so it needs no small mutations."""
    return de_trial(key, targets, donors, _SCALE, _CROSSOVER)


def _mutated(key: Array, shape: tuple[int, ...]) -> Array:
    """Which variables [Nu, Dx] uniform mutation draws anew: about one of each child's."""
    return random.uniform(key, shape) < 1 / max(shape[1], 2)


def breed_leaders(
    problem: Problem, key: Array, vary: Variation, state: State, narrowed: Array
) -> tuple[Array, Array]:
    """New leaders [Nu, Dx], and the unit [Dx] in which to compare them."""
    box, archive = problem.x_box, state.archive
    parent_key, child_key, sample_key, mutation_key = random.split(key, 4)
    parents = population.parents(parent_key, state.own.refinement.population, archive)
    x = vary(child_key, parents[0], parents[1:], box)
    like = jnp.where(archive.present[0], archive.x[0], box.width)
    # The few parents of a `narrowed` search may all lie in one infeasible trap.
    lost = (state.age == 0) | ~archive.present[0] | (narrowed & ~state.feasible[0])
    # DE cannot move a variable on which all parents agree, and only one objective has restarts.
    if len(problem.upper_names) > 1:
        lost |= _mutated(mutation_key, x.shape)
    return jnp.where(lost, box.sample_scales(sample_key, (len(x),), like), x), box.reach(like)


def known_pairs(state: State) -> Pairs:
    """The finished pairs: the archive's and the population's."""
    return join(state.archive, state.own.refinement.population)


def _nearest_parents(problem: Problem, parents: Pairs, x: Array) -> Pairs:
    """The parent [n] nearest to each of `x` [n, Dx], in units of the first one's reach."""
    unit = problem.x_box.reach(parents.x[0])
    return take(parents, nearest(x / unit, parents.x / unit, parents.present))


def predicted(
    problem: Problem, parents: Pairs, key: Array, offered: Inheritance, x: Array
) -> Inheritance:
    """Carry inherited solutions over to `x` [T, Dx] by the learned response.

    Some are replaced by the nearest parent's finished y, slid along its set.
    """
    parent, shape = _nearest_parents(problem, parents, x), offered.valid.shape
    place = iota(shape[1])
    amounts = (2 * random.uniform(key, (*shape, len(problem.lower_names))) - 1) ** 3
    slid = matmul(amounts * (place > 0)[:, None], tangents(problem, parent)[:, :-1])
    own = Inheritance(parent.x[:, None], parent.y[:, None] + slid, parent.present[:, None])
    offered = choose(jnp.broadcast_to(place % _SLID_EVERY == 0, shape), own, offered)
    shift = predict(parent.local.response, x[:, None] - offered.x)
    return offered._replace(y=offered.y + shift)


def matched(problem: Problem, state: State, x: Array, matching: bool) -> Pairs:
    """The new leaders `x` [Nu, Dx], each with its nearest parent's follower as its start."""
    first, box = state.age == 0, problem.y_box
    x = problem.x_box.snap(with_given(x, problem.x_start, first))
    parents = known_pairs(state)
    parents = parents._replace(present=parents.present & matching)
    parent = _nearest_parents(problem, parents, x)
    cold = problem.y_start[0] if len(problem.y_start) else box.anchor
    y = jnp.where(parent.present[:, None], parent.y, box.snap(jnp.asarray(cold, x.dtype)))
    yes = jnp.ones_like(parent.present)
    return parent._replace(x=x, y=y, settled=~yes, present=yes)


def leaders_picks(problem: Problem, key: Array, state: State, solved: Pairs) -> Pairs:
    """From each solved set, the pair [Nu] that is best for the leader in a random objective."""
    tasks = iota(len(solved.x))
    objective = random.integers(key, tasks.shape, solved.upper.shape[-1])
    value = take(solved.upper.swapaxes(1, 2), (tasks, objective))
    violation = solved.violation
    best = jnp.argmin(jnp.where(violation == violation.min(1, keepdims=True), value, jnp.inf), 1)
    picks = take(solved, (tasks, best))
    local = _nearest_parents(problem, known_pairs(state), picks.x).local
    return picks._replace(settled=jnp.zeros_like(picks.settled), local=local)


def to_ends(key: Array, objectives: Array) -> tuple[Array, Array]:
    """References [B, M] that give up all `objectives` [B, M] but one, and who [B] takes them.

    An inherited y settles near its parent's, so a whole search can keep to one stretch of the
    follower's Pareto set. The individual minima are that set's ends, wherever y starts.
    """
    count, u = objectives.shape[1], random.uniform(key, (2, len(objectives)))
    kept = random.below(u[0], count)[:, None] == iota(count)
    return jnp.where(kept, objectives, jnp.inf), u[1] < _TO_AN_END
