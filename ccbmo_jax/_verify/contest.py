"""What every method searches for, and the best y that any of them has found."""

import dataclasses

import numpy as np

from .followers import Followers

# The weight of each objective beside the goal, so that weak optima are left too. An exact method
# takes the total gain, since an even one can be tiny where one objective has much to gain.
SLIGHT, TOTAL = 1e-4, 1.0
_APART = 1e-3  # in sizes, beyond which a y is another than the start
_TIED = 1e-3  # gains within this share of each other
# Random moves span this many radii, or as little as this share of one.
NEAR, SHORTEST = 4, 1e-3
# Where the samples end that are near the start, that fill the box, and that lie around the start
# at any order of magnitude. The rest lie so around 0.
_LOCAL, _FILLING, _ANY_SIZE = 0.5, 0.7, 0.9


@dataclasses.dataclass
class Contest:
    """For each of n followers, the feasible y that lowers its worst objective most.

    Objectives are measured from `target` in `unit`, and count only where `counted`.
    """

    followers: Followers
    start: np.ndarray  # [n, Dy]
    target: np.ndarray  # [n, M]
    unit: np.ndarray  # [n, M]
    limit: np.ndarray  # [n, K] that no row of a feasible y exceeds, or an equality's size
    margin: np.ndarray  # [n, K] by which it may all the same: the methods' own inaccuracy
    residual: np.ndarray  # [n, K] of an equality at the answer, which a rival keeps; else NaN
    counted: np.ndarray  # [M]
    rng: np.random.Generator
    slight: float = SLIGHT
    near: bool = False  # only y of the order of `start` count

    def __post_init__(self) -> None:
        self.best_y, self.best_rows = np.array(self.start), np.full(self.limit.shape, np.nan)
        self.best_score = np.full(len(self.start), np.inf)
        # A method has reached a feasible y other than by staying at the start.
        self.searched = np.zeros(len(self.start), bool)
        reach = 2 * self.followers.radius(self.start) if self.near else np.inf
        self.low = self.followers.snap(np.maximum(self.start - reach, self.followers.low))
        self.high = self.followers.snap(np.minimum(self.start + reach, self.followers.high))

    @property
    def uncapped(self) -> np.ndarray:
        """`limit` [n, K] on the constraints alone."""
        return np.where(np.arange(self.limit.shape[1]) < self.followers.count, np.inf, self.limit)

    def sides(self, one: int) -> np.ndarray:
        """The least and the most [2, K] that a method allows each row of follower `one`."""
        equality = np.pad(self.followers.level.is_equality, (self.followers.count, 0))
        ends = np.where(equality, -self.limit[one], -np.inf), self.limit[one]
        return np.where(np.isnan(self.residual[one]), ends, self.residual[one])

    def score(self, who: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The goal [m, k] at `rows` [m, k, K]; lower is better."""
        rise = (rows[..., : self.followers.count] - self.target[who, None]) / self.unit[who, None]
        return rise[..., self.counted].max(-1) + self.slight * rise.sum(-1)

    def excess(self, who: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """How far [m, k, K] each of `rows` [m, k, K] is beyond its limit, in margins."""
        sizes = np.concatenate([rows[..., : self.followers.count], self.followers.broken(rows)], -1)
        kept = self.residual[who, None]
        beyond = np.where(np.isnan(kept), sizes - self.limit[who, None], np.abs(rows - kept))
        return np.maximum(beyond / self.margin[who, None] - 1, 0)

    def _distance(self, who: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Of `y` [m, k, Dy] from the start, in sizes."""
        start = self.start[who, None]
        return (np.abs(y - start) / np.maximum(self.followers.size(start), 1e-300)).max(-1)

    def enter(
        self, who: np.ndarray, y: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Offer `y` [m, k, Dy] with `rows` [m, k, K]; returns violations and scores [m, k]."""
        excess, score = self.excess(who, rows), self.score(who, rows)
        violation = np.nan_to_num(excess[..., self.followers.count :].sum(-1), nan=np.inf)
        failed = np.isnan(score)
        violation, score = np.where(failed, np.inf, violation), np.where(failed, np.inf, score)
        distance, best = self._distance(who, y), self.best_score[who, None]
        self.searched[who] |= ((distance > _APART) & (violation == 0)).any(1)
        # Along a tie, the better y should stay near the answer.
        tied = (score > best - _TIED * np.abs(best)) & (best < 0)
        strays = tied & (distance > 2 * self._distance(who, self.best_y[who, None]))
        valid = np.where(~failed & ~strays & ~excess.any(-1), score, np.inf)
        pick, each = valid.argmin(1), np.arange(len(who))
        better = valid[each, pick] < self.best_score[who]
        winners, at = who[better], (each[better], pick[better])
        self.best_score[winners] = valid[at]
        self.best_y[winners], self.best_rows[winners] = y[at], rows[at]
        return violation, score

    def attempt(
        self, who: np.ndarray, y: np.ndarray, wanted: np.ndarray | bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the `wanted` [m, k] of `y` [m, k, Dy], and `enter` them."""
        return self.enter(who, y, self.followers.evaluate(who, y, wanted))

    def weigh(self, who: np.ndarray, unit: np.ndarray) -> None:
        """Measure the objectives of `who` [m] in `unit` [m, M] from now on."""
        self.unit[who] = unit
        self.best_score[who] = self.score(who, self.best_rows[who, None])[:, 0]

    def clip(self, who: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The allowed points nearest to `y` [m, k, Dy]."""
        return np.clip(self.followers.snap(y), self.low[who, None], self.high[who, None])

    def sample(self, who: np.ndarray, count: int) -> np.ndarray:
        """Random points [m, count, Dy].

        Half lie within a few radii of the start, whatever the bounds. The others lie anywhere, or
        around the start or 0 at any order of magnitude.
        """
        start, low, high = self.start[who, None], self.low[who, None], self.high[who, None]
        radius, shape = self.followers.radius(start), (len(who), count, 1)
        style, power = self.rng.random((2, *shape))
        narrowest = SHORTEST * radius
        anywhere = narrowest * ((high - low) / np.where(radius > 0, narrowest, 1)) ** power
        far = np.where(style < _FILLING, high - low, anywhere)
        reach = np.where(style < _LOCAL, NEAR * radius, far)
        centre = np.where(style > _ANY_SIZE, np.clip(0, low, high), start)
        half = self.followers.step / 2  # so that a grid's ends are as likely as its middle
        ends = np.maximum(centre - reach, low) - half, np.minimum(centre + reach, high) + half
        u = self.rng.random((len(who), count, start.shape[-1]))
        return self.clip(who, ends[0] + u * (ends[1] - ends[0]))
