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
from ...ops._variation import de_trial, one_hot
from ..coevolution.breeding import Variation
from ..coevolution.starts import Inheritance
from . import explorers
from .proposals.moves import tangents

_SCALE = 0.5  # DE's F, as published
# Half of the trials cross this share of the variables, which suits separable problems; half all.
_FEW_CROSSED = 0.1
_JUMPING = 0.4  # share of the trials in which one variable also jumps
_RESAMPLED = 0.5  # share of the spent explorers whose successor is random, not bred
_SLID_EVERY = 3  # one inherited start in this many is the nearest parent's own finished y


def exploring_variation(key: Array, targets: Array, donors: Array, box: Box) -> Array:
    """DE that crosses few variables or all, and now and then a long jump in one.

    The finish and the walks do the fine work, so this only has to find other basins.
    """
    keys, rows = random.split(key, 4), (*targets.shape[:-1], 1)
    u = random.uniform(keys[0], rows)
    trial = de_trial(keys[1], targets, donors, _SCALE, jnp.where(u < 0.5, _FEW_CROSSED, 1))
    v = 2 * random.uniform(keys[2], rows) - 1
    jump = jnp.sign(v) * jnp.maximum(v**2 * box.reach(targets), box.step)
    jumps = one_hot(keys[3], rows[:-1], targets.shape[-1]) & (jnp.abs(u - 0.5) < _JUMPING / 2)
    return trial + jnp.where(jumps, jump, 0)


def breed_leaders(
    problem: Problem, key: Array, vary: Variation, state: State, hurried: Array
) -> tuple[Array, Array]:
    """New leaders [Nu, Dx], and the unit [Dx] in which to compare them."""
    box, own, archive = problem.x_box, state.own.refinement.explorers, state.archive
    parent_key, child_key, sample_key, chance_key = random.split(key, 4)
    x = vary(child_key, *explorers.parents(parent_key, own, archive), box)
    like = jnp.where(archive.present[0], archive.x[0], box.width)
    # The few parents of a `hurried` search may all lie in one infeasible trap.
    anew = (state.age == 0) | (hurried & ~state.feasible[0])
    anew |= own.spent & (random.uniform(chance_key, (len(x),)) < _RESAMPLED)
    return choose(anew, box.sample_scales(sample_key, (len(x),), like), x), box.reach(like)


def known_pairs(state: State) -> Pairs:
    """The finished pairs: the archive's and the explorers'."""
    return join(state.archive, state.own.refinement.explorers.pairs)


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
