"""With one leader objective, a run is a series of independent searches of growing width.

This is IPOP (Auger and Hansen, 2005). The best pair of the searches that have ended is the record.
The archive holds the better of that and the running search's best, and `Searches` holds the other,
so that what the host does to the archive needs no knowledge of them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.problem import Problem
from ..._search.pairs import Pairs, choose
from ..._search.state import State
from ...ops._pairwise import take

_FIRST_SHARE = 0.25  # of the whole width; each later search has twice that of the last
# Shares for `_tolerance`: two values agree; and a change is progress for the search that leads.
_AGREEMENT, _PROGRESS = 1e-3, 2e-5
_SAME_PLACE = 1e-3  # in reaches. An optimum of 0 has no size, and shows agreement only by its place
_ROUNDING = 8  # machine epsilons
CLOSER = 0.99  # of its last violation: progress, for a search that is infeasible
# Generations without progress that end a search: one that leads, one that trails, one that has come
# to the record, and one that has nothing to lose because the run has found nothing feasible.
_LEADING, _TRAILING, _AT_RECORD, PATIENCE_WHILE_INFEASIBLE = 10, 6, 2, 40
_RACE, _LONGEST_RACE = 3, 9  # generations, for each search that has ended, and at most
_LONGER = 2  # times as long as the longest leading search, after which a trailing one ends


class Searches(NamedTuple):
    """The running search, and what the earlier ones have shown."""

    other: Pairs  # [1]
    leading: Array  # [] the archive holds the running search's best, and `other` the record
    mark: Pairs  # [1] that best, when it last made progress
    age: Array  # [] of the running search, in generations
    calm: Array  # [] generations since that progress
    is_calm: Array  # [] they are enough to end it
    longest: Array  # [] age of a search that has led
    worst: Array  # [] the highest value that a population has held
    ended: Array  # [] searches
    value: Array  # [] of the record, when the last of them ended
    agreeing: Array  # [] those of them that ended at the record
    barren: Array  # [] those since the record last moved

    @property
    def share(self) -> Array:
        """Of the whole width [], that the running search uses."""
        return jnp.minimum(_FIRST_SHARE * 2 ** jnp.minimum(self.ended, 8), 1)

    @property
    def racing(self) -> Array:
        """Whether [] its first children are still climbing apart, before the best takes over."""
        return self.age < jnp.minimum(_RACE * self.ended, _LONGEST_RACE)

    def bests(self, archive: Pairs) -> tuple[Pairs, Pairs]:
        """The record [1], and the running search's best [1]."""
        best = take(archive, slice(1))
        return choose(self.leading, (self.other, best), (best, self.other))


def first(blank: Pairs) -> Searches:
    """The first search, from the padding `blank` [1]. It takes over what the archive holds."""
    zero, yes, worst = jnp.int32(0), jnp.array(True), jnp.full((), -jnp.inf, blank.x.dtype)
    mark = blank._replace(local=None)
    return Searches(blank, yes, mark, zero, zero, ~yes, zero, worst, zero, worst, zero, zero)


def _tolerance(searches: Searches, share: float | Array, pair: Pairs) -> Array:
    """This `share` of the value of `pair` [1], or of its distance from the worst if that is less.

    A constant in the objective then widens no tolerance.
    """
    value = pair.upper[0, 0]
    unit = jnp.minimum(jnp.abs(value), jnp.maximum(searches.worst - value, 0))
    return share * unit + _ROUNDING * jnp.finfo(value.dtype).eps * jnp.abs(value)


def _agree(problem: Problem, searches: Searches, record: Pairs, best: Pairs) -> Array:
    level = jnp.abs(best.upper - record.upper)[0, 0] <= _tolerance(searches, _AGREEMENT, record)
    near = (jnp.abs(best.x - record.x) <= _SAME_PLACE * problem.x_box.reach(record.x)).all()
    near &= (jnp.abs(best.y - record.y) <= _SAME_PLACE * problem.slide_box.reach(record.y)).all()
    return (level | near) & (record.violation[0] == 0) & (best.violation[0] == 0)


def followed(
    searches: Searches, archive: Pairs, best: Pairs, seen: Pairs, slowness: Array
) -> tuple[Searches, Pairs]:
    """With the `archive` [A], after a generation in which the running search came to `best` [1].

    It has `seen` [n] other pairs, and a budget has made it `slowness` [] times as narrow.
    """
    record, mark = searches.bests(archive)[0], searches.mark
    worst = jnp.where(seen.violation == 0, seen.upper[:, 0], -jnp.inf).max()
    searches = searches._replace(worst=jnp.maximum(searches.worst, worst), age=searches.age + 1)
    violation, value = best.violation[0], best.upper[0, 0]
    gains = value < record.upper[0, 0] - _tolerance(searches, _PROGRESS, record)
    leading = (violation < record.violation[0]) | ((violation == 0) & gains) | ~record.present[0]
    better, other = choose(leading, (best, record), (record, best))
    # A search that trails need not be polished.
    least = _tolerance(searches, jnp.where(leading, _PROGRESS, _AGREEMENT), best)
    moved = (violation == 0) & (jnp.abs(value - mark.upper[0, 0]) > least)
    moved |= violation < CLOSER * mark.violation[0]
    calm = jnp.where(moved, 0, searches.calm + 1).astype(np.int32)
    patience = jnp.where(leading, _LEADING, _TRAILING) * slowness
    patience = jnp.where(better.violation[0] == 0, patience, PATIENCE_WHILE_INFEASIBLE)
    searches = searches._replace(
        other=other,
        leading=leading,
        mark=choose(moved, best._replace(local=None), mark),
        calm=calm,
        is_calm=calm >= patience,
        longest=jnp.where(leading, jnp.maximum(searches.longest, searches.age), searches.longest),
    )
    return searches, jax.tree.map(lambda rows, row: rows.at[:1].set(row), archive, better)


def judged(
    problem: Problem, searches: Searches, archive: Pairs, owes: Array
) -> tuple[Searches, Array]:
    """The next search if the running one has ended, and whether [] it has.

    A pair that `owes` [] its follower restarts is no record yet. An old record comes to owe more
    when the follower first shows a false optimum, and its search is then taken up again.
    """
    (record, best), leading = searches.bests(archive), searches.leading
    agrees, no = _agree(problem, searches, record, best), jnp.zeros(1, bool)
    spent = searches.age > _LONGER * searches.longest
    spent |= agrees & (searches.calm >= _AT_RECORD)
    over = jnp.where(leading, searches.is_calm & ~owes, searches.is_calm | spent | owes)
    # The audit may have changed the record, and the earlier searches then say nothing of it.
    stands = jnp.abs(record.upper[0, 0] - searches.value) <= _tolerance(
        searches, _AGREEMENT, record
    )
    new = leading & ~agrees
    following = searches._replace(
        other=best._replace(present=no),
        leading=owes,
        mark=record._replace(present=no | owes, local=None),
        age=0 * searches.age,
        calm=owes * searches.longest,
        is_calm=owes,
        ended=jnp.where(owes, searches.ended - 1, searches.ended + 1),
        value=archive.upper[0, 0],
        agreeing=jnp.where(new, 1, stands * searches.agreeing + agrees),
        barren=jnp.where(new | ~stands, 0, searches.barren + 1),
    )
    return choose(over, following, searches), over


def remarks(state: State) -> list[str]:
    """What the message says of the searches of `state`, which is on the host."""
    if (searches := state.own.searches) is None or searches.leading or searches.ended < 2:
        return []
    change, size = state.archive.upper[0, 0] - searches.value, searches.worst - searches.value
    stands = abs(change) <= _AGREEMENT * max(abs(searches.value), size)
    if not (stands and state.feasible[0]):
        return []
    count = f"{searches.agreeing} of {searches.ended} independent searches ended at this value."
    return [count] if searches.agreeing > 1 else [count, "A much better answer may exist."]
