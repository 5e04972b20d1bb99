"""Our reading of BLMOCC (Cai et al., 2022, doi:10.1109/TEVC.2022.3154057), on public names only.

Only its abstract and the CCBMO paper's summary were at hand. They say that interactions between
variables are found by perturbation and matrix completion, and that three groups of variables evolve
cooperatively. The test, the completion, the groups and their optimisers are our own guesses.
Operators, sizes and stopping are those of the published CCBMO. Nothing is tuned.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import ccbmo_jax as cc

_STEP = 0.1  # of a probe, in ranges
_ROUNDING = 100  # machine epsilons of the values, which a mixed difference must exceed
_LOWER_GENERATIONS, _MIN_GENERATIONS, _TOLERANCE = 15, 40, 1e-3  # the published CCBMO's


class Knowledge(NamedTuple):
    """What probes have shown of the D variables z = (x, y)."""

    linked: jax.Array  # [D, D]
    probed: jax.Array  # [D, D]
    felt: jax.Array  # [D] it moves the follower's objectives or constraints


class Groups(NamedTuple):
    """Disjoint masks [D]."""

    upper: jax.Array  # the leader's alone, with the y that the follower ignores
    lower: jax.Array  # y that interact with no x
    mixed: jax.Array


class Population(NamedTuple):
    """N whole vectors, each with the leader's values of its k answers."""

    z: jax.Array  # [N, D]
    upper: jax.Array  # [N, k, Mu]
    violation: jax.Array  # [N, k] infinite where there is no answer


class Own(NamedTuple):
    knowledge: Knowledge
    mixed: Population
    upper: Population
    lower: jax.Array  # [1, n, Dy] the lower group's population


def _bounds(problem):
    return [jnp.concatenate(parts) for parts in zip(problem.x_box, problem.y_box, strict=True)]


def _split(problem, z):
    return jnp.split(z, [len(problem.x_names)], -1)


def no_knowledge(problem):
    size = len(problem.x_names) + len(problem.y_names)
    return Knowledge(jnp.eye(size, dtype=bool), jnp.eye(size, dtype=bool), jnp.zeros(size, bool))


def probe(problem, key, known, z, wanted, ledger):
    """Test up to D pairs that are not yet linked at `z` [D], the unknown ones first."""
    (low, high, step), size = _bounds(problem), len(z)
    rows, columns = np.triu_indices(size, 1)
    order = jax.random.uniform(key, rows.shape) + (known.probed + 2 * known.linked)[rows, columns]
    chosen = jnp.argsort(order)[:size]
    i, j = jnp.asarray(rows)[chosen], jnp.asarray(columns)[chosen]
    length = _STEP * (high - low)
    length = jnp.where(step > 0, jnp.maximum(jnp.rint(length / step), 1) * step, length)
    moves = jnp.diag(jnp.where(z > (low + high) / 2, -length, length))
    points = jnp.clip(z + jnp.concatenate([0 * z[None], moves, moves[i] + moves[j]]), low, high)
    mask = wanted & jnp.concatenate([jnp.ones(size + 1, bool), ~known.linked[i, j]])
    linked, felt = known.linked, known.felt
    for level in ("upper", "lower"):
        found, ledger = cc.parts.evaluate(problem, level, *_split(problem, points), ledger, mask)
        values = jnp.concatenate([found.objectives, found.constraints], 1)
        values = jnp.where(found.violation[:, None] < 1e30, values, jnp.nan)
        here, single, double = jnp.split(values, [1, size + 1])
        terms = jnp.stack(jnp.broadcast_arrays(double, -single[i], -single[j], here))
        mixed = jnp.abs(terms.sum(0)) > _ROUNDING * jnp.finfo(z.dtype).eps * jnp.abs(terms).sum(0)
        count, moved = found.objectives.shape[1], jnp.abs(single - here) > 0
        linked = linked.at[i, j].max(mixed[:, :count].any(1))
        # Variables that move one constraint are linked, although it may be additive.
        linked |= (moved[:, None, count:] & moved[:, count:]).any(-1)
        felt |= moved.any(1) & (level == "lower")
    probed = known.probed.at[i, j].max(wanted)
    return Knowledge(linked | linked.T, probed | probed.T, felt), ledger


def groups(problem, known):
    """From the transitive closure of the links. Before the first probe, all is one group."""
    reach, size = known.linked, len(known.felt)
    for _ in range(size.bit_length()):
        reach = (reach[:, :, None] & reach).any(1)
    is_x, blind = np.arange(size) < len(problem.x_names), known.probed.sum() == size
    follows = ~is_x & known.felt
    mixed = (reach & is_x).any(1) & (reach & follows).any(1) & (is_x | follows)
    return Groups(~blind & ~mixed & ~follows, ~blind & ~mixed & follows, blind | mixed)


def _archived(key, state, count):
    """Random points [count, D] of the front, or the least violating one."""
    weights = state.feasible + 1e-9 * (jnp.arange(len(state.feasible)) == 0)
    rows = jax.random.choice(key, len(weights), (count,), p=weights / weights.sum())
    return jnp.concatenate([state.archive.x[rows], state.archive.y[rows]], 1)


def _survivors(key, parents, children):
    """The distinct vectors whose answers NSGA-II ranks first."""
    both = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), parents, children)
    objectives, violation = jnp.concatenate(both.upper), both.violation.ravel()
    rank = cc.ops.nondominated_rank(objectives, violation, violation < jnp.inf)
    best = rank.reshape(both.violation.shape).min(1)
    cut = jnp.sort(best)[len(parents.z) - 1]
    room = cc.ops.crowding_distance(objectives, rank == cut).reshape(both.violation.shape).max(1)
    kept = jnp.lexsort((jax.random.uniform(key, best.shape), -room, best))[: len(parents.z)]
    return jax.tree.map(lambda rows: rows[kept], both)


@dataclasses.dataclass(frozen=True)
class BLMOCC:
    """Our reading of BLMOCC, as a `cc.Solver`."""

    upper_size: int = 20
    lower_size: int = 20
    archive_size: int = 400

    def least_cost(self, problem):
        size, tasks = len(problem.x_names) + len(problem.y_names), self.upper_size + 1
        return tasks * self.lower_size * (_LOWER_GENERATIONS + 2) + 2 * (2 * size + tasks)

    def start(self, problem, state):
        known = no_knowledge(problem)

        def blank(answers):
            z, shape = jnp.zeros((self.upper_size, len(known.felt))), (self.upper_size, answers)
            upper = jnp.zeros((*shape, len(problem.upper_names)))
            return Population(z, upper, jnp.full(shape, jnp.inf, z.dtype))

        lower = jnp.zeros((1, self.lower_size, len(problem.y_names)))
        return state._replace(own=Own(known, blank(self.lower_size), blank(1), lower))

    def _answer(self, problem, key, z, y, free, state, ledger):
        """NSGA-II on the follower's `free` [D] variables of `y` [T, n, Dy], within `z` [T, D]."""
        (x, base), free = _split(problem, z[:, None]), _split(problem, free)[1]
        keys, wanted = jax.random.split(key, _LOWER_GENERATIONS), free.any()

        def evolve(carry, key):
            y, values, ledger = carry
            vary = jax.vmap(lambda k, y: cc.ops.differential_evolution(k, y, *problem.y_box))
            young = jnp.where(free, vary(jax.random.split(key, len(y)), y), base)
            found, ledger = cc.parts.evaluate(problem, "lower", x, young, ledger, wanted)
            y, values = jax.tree.map(lambda *a: jnp.concatenate(a, 1), (y, values), (young, found))
            select = jax.vmap(lambda f, v: cc.ops.nsga2_select(f, self.lower_size, v))
            kept = jnp.arange(len(y))[:, None], select(values.objectives, values.violation)
            return (*jax.tree.map(lambda rows: rows[kept], (y, values)), ledger), None

        y = jnp.where(free, y, base)
        start = y, *cc.parts.evaluate(problem, "lower", x, y, ledger, wanted)
        y, lower, ledger = jax.lax.scan(evolve, start, keys)[0]
        front = jax.vmap(cc.ops.nondominated)(lower.objectives, lower.violation) & wanted
        feasible = front & (lower.violation == 0)
        upper, ledger = cc.parts.evaluate(problem, "upper", x, y, ledger, feasible)
        state = cc.parts.update_archive(state, x, y, upper, lower, front)
        return Population(z, upper.objectives, upper.violation), y, state, ledger

    def _children(self, problem, key, parents, free, state):
        """Bred in the `free` [D] variables, with the others from archived points."""
        keys, count = jax.random.split(key, 4), len(parents.z)
        bred = cc.ops.differential_evolution(keys[0], parents.z, *_bounds(problem))
        drawn = problem.x_box.sample(keys[1], (count,)), problem.y_box.sample(keys[2], (count,))
        z = jnp.where((parents.violation < jnp.inf).any(), bred, jnp.concatenate(drawn, 1))
        return jnp.where(free, z, _archived(keys[3], state, count))

    def advance(self, problem, key, state, ledger):
        keys, own = jax.random.split(key, 9), state.own
        at = _archived(keys[0], state, 2)
        known, ledger = probe(problem, keys[1], own.knowledge, at[0], state.age > 0, ledger)
        free = groups(problem, known)
        y = problem.y_box.sample(keys[8], (self.upper_size + 1, self.lower_size))
        # The lower group's population lives on, in the variables that it had last time.
        kept = jnp.where(_split(problem, groups(problem, own.knowledge).lower)[1], own.lower, y[:1])
        _, kept, state, ledger = self._answer(
            problem, keys[2], at[1:], kept, free.lower, state, ledger
        )

        z = self._children(problem, keys[3], own.mixed, free.mixed, state)
        children, _, state, ledger = self._answer(
            problem, keys[4], z, y[1:], free.mixed, state, ledger
        )
        mixed = _survivors(keys[5], own.mixed, children)

        z = self._children(problem, keys[6], own.upper, free.upper, state)
        x, y = _split(problem, z[:, None])
        lower, ledger = cc.parts.evaluate(problem, "lower", x, y, ledger, free.upper.any())
        upper, ledger = cc.parts.evaluate(problem, "upper", x, y, ledger, lower.violation == 0)
        state = cc.parts.update_archive(state, x, y, upper, lower)
        leaders = _survivors(keys[7], own.upper, Population(z, upper.objectives, upper.violation))
        return state._replace(own=Own(known, mixed, leaders, kept)), ledger

    def converged(self, problem, state):
        return (state.age > _MIN_GENERATIONS) & (cc.parts.h_metric(state) < _TOLERANCE)
