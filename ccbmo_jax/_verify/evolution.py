"""The global search: crowding differential evolution (Thomsen, 2004), for all followers at once.

SciPy's takes one problem a call, which for a front of hundreds costs more than the solve did.
"""

import numpy as np

from .contest import NEAR, SHORTEST, Contest

_FEWEST, _MOST = 6, 96  # members
_SPREAD = 0.75  # share of the generations in which a trial competes only with its nearest member
# Where the trials of DE, its short steps and the jumps end. The rest are exchanges.
_DIFFERENCE, _SHORT, _JUMP = 0.3, 0.7, 0.88
_LEAST_F, _SHORTER = 0.3, 1e-2  # DE's F; a short step has down to this share of it
_BY_RADIUS = 0.8  # share of the jumps that follow the point's size, and not the bounds


def _axis_moves(contest: Contest, base: np.ndarray, exchanges: np.ndarray) -> np.ndarray:
    """Moves [m, k, Dy] of one variable of `base`, which `exchanges` [m, k, 1] take from another."""
    rng, followers, shape = contest.rng, contest.followers, exchanges.shape
    movable = np.flatnonzero(followers.low < followers.high)
    first, second = rng.choice(movable, (2, *shape))
    power, wide, side = rng.random((3, *shape))
    radius = np.take_along_axis(followers.radius(base), first, -1)
    reach = np.where(wide < _BY_RADIUS, NEAR * radius, (followers.high - followers.low)[first])
    reach = reach * SHORTEST**power
    moves, reach = np.zeros_like(base), np.where(exchanges & followers.stepped[first], 0, reach)
    for axis, sign in ((second, -1 * exchanges), (first, 1)):
        length = np.maximum(reach, followers.step[axis])
        np.put_along_axis(moves, axis, sign * np.sign(side - 0.5) * length, -1)
    return moves


def _trials(contest: Contest, who: np.ndarray, y: np.ndarray, base: np.ndarray) -> np.ndarray:
    """One trial around each of `base` [m, k, Dy], by the differences of members `y` [m, k, Dy]."""
    rng, (count, members, _) = contest.rng, y.shape
    a, b = (np.roll(y, shift, 1) for shift in rng.choice(members - 1, 2, replace=False) + 1)
    style, u = rng.random((2, count, members, 1))
    factor = np.where(style < _DIFFERENCE, _LEAST_F + (1 - _LEAST_F) * u, _LEAST_F * _SHORTER**u)
    moves = np.where(style < _SHORT, factor * (a - b), _axis_moves(contest, base, style > _JUMP))
    return contest.clip(who, base + moves)


def _nearest(trials: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The member [m, k] that is nearest to each trial; both are [m, k, Dy]."""
    return (np.square(members).sum(-1)[:, None] / 2 - trials @ members.swapaxes(1, 2)).argmin(-1)


def evolve(contest: Contest, who: np.ndarray, evaluations: float) -> np.ndarray:
    """Spend about `evaluations` on each of `who` [m]; returns good points [m, k, Dy] to go on from.

    The members first settle in basins of their own, and then close in on the best y so far.
    """
    members = int(np.clip(evaluations**0.5 / 2, _FEWEST, _MOST))
    generations, each = int(evaluations // members), np.arange(len(who))[:, None]
    y, centre = contest.sample(who, members), contest.start[who, None]
    unit = np.maximum(contest.followers.radius(centre), 1e-300)
    violation, score = contest.attempt(who, y)
    basins, own = y, np.broadcast_to(np.arange(members), score.shape)
    for generation in contest.followers.each(range(1, generations), "evolution"):
        spreading = generation < _SPREAD * generations
        if spreading:
            trial = _trials(contest, who, y, y)
            rival = _nearest((trial - centre) / unit, (y - centre) / unit)
        else:
            best = y[each, np.lexsort((score, violation))[:, :1]]
            known = contest.best_score[who, None, None] < np.inf
            best = np.where(known, contest.best_y[who, None], best)
            trial, rival = _trials(contest, who, y, np.broadcast_to(best, y.shape)), own
        broken, found = contest.attempt(who, trial, (trial != y[each, rival]).any(-1))
        held = violation[each, rival]
        wins = (broken < held) | ((broken == held) & (found < score[each, rival]))
        place = np.nonzero(wins)[0], rival[wins]
        y[place], violation[place], score[place] = trial[wins], broken[wins], found[wins]
        if spreading:
            basins = y[each, np.lexsort((score, violation))]
    return np.concatenate([y[each, np.lexsort((score, violation))[:, :1]], basins], 1)


def exchange(contest: Contest, who: np.ndarray, evaluations: float) -> None:
    """Descend from the best y so far by single steps and pairs of them, within `evaluations`."""
    followers = contest.followers
    single = followers.single_steps
    first, second = np.triu_indices(len(single), 1)
    pairs = contest.rng.permutation(np.flatnonzero(second - first != len(single) // 2))
    pairs = pairs[: int(evaluations)]
    moves = np.vstack([single, single[first[pairs]] + single[second[pairs]]])
    for one in followers.each(who, "exchanges"):
        end, before = followers.spent[one] + evaluations, np.nan
        while contest.best_score[one] != before:
            before, y = contest.best_score[one], contest.best_y[one] + moves
            inside = np.abs(y - y.clip(contest.low[one], contest.high[one])) <= followers.step / 2
            y = y[inside.all(1)][: max(int(end - followers.spent[one]), 0)]
            if len(y):
                contest.attempt(one[None], contest.clip(one[None], y[None]))
