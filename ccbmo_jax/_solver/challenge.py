"""Challenges: evidence from elsewhere that a finished follower is only locally optimal."""

import jax.numpy as jnp
from jax import Array, lax

from .._model.problem import Problem
from .._search.evaluation import Values, evaluate
from .._search.ledger import Ledger
from .._search.pairs import Pairs, choose
from ..ops import _random as random
from ..ops import nearest
from ..ops._pairwise import iota, take
from ..ops._variation import one_hot
from .response import predict

RIVALS = 4
# A rival within this many ranges shows the finish's tolerance, not another optimum.
_APART = 2e-3


def _rivals(problem: Problem, key: Array, pairs: Pairs, solved: Pairs, archive: Pairs) -> Array:
    """Other answers [B, RIVALS, Dy] to the x of each of `pairs` [B]."""
    assert pairs.local is not None
    x_box, box, keys = problem._x_box, problem._y_box, random.split(key, 6)
    count, size = pairs.y.shape
    task = nearest(pairs.x / x_box.unit, solved.x[:, 0] / x_box.unit)
    anywhere = random.integers(keys[0], (count,), 2 * len(solved.x))
    sets = take(solved, jnp.where(anywhere < len(solved.x), anywhere, task))
    excess = ((sets.lower - pairs.lower[:, None]) / (pairs.local.scale[:, None] + 1e-30)).max(-1)
    slot = iota(count), jnp.argmin(jnp.where(sets.present, excess, jnp.inf), 1)
    member = random.integers(keys[1], (count,), archive.present.sum(dtype=jnp.int32))
    x = jnp.stack([take(sets.x, slot), take(archive.x, member)], 1)
    y = jnp.stack([take(sets.y, slot), take(archive.y, member)], 1)
    carried = y + predict(problem, pairs.local.response, pairs.x[:, None] - x)
    jump = jnp.maximum(random.log_uniform(keys[2], (count, 1), 0.02, 1) * box.width, box.step)
    jump *= jnp.sign(random.normal(keys[3], (count, 1)))
    donors = jnp.concatenate([carried, (pairs.y + jump)[:, None]], 1)
    crossed = jnp.where(one_hot(keys[4], (count, 3), size), donors, pairs.y[:, None])
    return box.snap(jnp.concatenate([carried[:, :1], crossed], 1))


def challenge(
    problem: Problem,
    key: Array,
    pairs: Pairs,
    archive: Pairs,
    solved: Pairs,
    effort: Array,
    reserve: int,
    ledger: Ledger,
) -> tuple[Array, Array, Values, Ledger]:
    """Which present `pairs` [B] a rival dominates for the follower; its y [B, Dy] and values.

    Rivals come from the freshly `solved` sets [T, Nl], from the archive and from mutation. There
    are `effort` bouts, of which all but the first leave `reserve` evaluations unspent.
    """
    cost = RIVALS * pairs.present.sum(dtype=jnp.int32) + reserve

    def goes_on(carry: tuple) -> Array:
        return (carry[0] == 0) | ((carry[0] + 1 <= effort) & (cost <= carry[-1].left))

    def bout(carry: tuple) -> tuple:
        index, beaten, best, held, ledger = carry
        standing = pairs._replace(y=best, lower=held.objectives)
        y = _rivals(problem, random.fold(key, index), standing, solved, archive)
        apart = (jnp.abs(y - best[:, None]) > _APART * problem._y_box.width).any(-1)
        mask = apart & pairs.present[:, None] & goes_on(carry)
        found, ledger = evaluate(problem, "lower", pairs.x[:, None], y, mask, ledger)
        gain = held.objectives[:, None] - found.objectives
        noise = 16 * jnp.finfo(y.dtype).eps * jnp.abs(held.objectives[:, None])
        wins = (gain >= 0).all(-1) & (gain > noise).any(-1)
        wins = (found.violation == 0) & (wins | (held.violation[:, None] > 0))
        winner = take((y, found), (iota(len(y)), jnp.argmax(wins, 1)))
        return index + 1, beaten | wins.any(1), *choose(wins.any(1), winner, (best, held)), ledger

    limits = jnp.zeros((len(pairs.y), problem._follower.constraint_count))
    values = Values(pairs.lower, limits, pairs.lower_violation)
    start = jnp.int32(0), jnp.zeros_like(pairs.present), pairs.y, values, ledger
    return lax.while_loop(goes_on, bout, start)[1:]
