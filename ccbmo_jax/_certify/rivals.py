"""The exact answer beside each y of a smooth follower, and whether it is shown optimal."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._host.limits import is_late
from .._host.programs import Status
from .._host.scaling import tiers
from .._model.degrees import Degree
from .._model.forms import calculus, convexity
from .._model.forms.flat import MOST_ENTRIES
from .._model.forms.structure import DENSE_SIZE, MANY_X, has_small_hessian
from .duality import dual_gap, gains, is_within, own_bends
from .precise import ROUNDING, TOLERANCE, Precise
from .steps import Models, Stepper, least_entries, objective_slopes

# Steps of Newton's method, which starts at an answer: for a proof, and to find a better y alone.
_STEPS, _LOCAL_STEPS = 24, 6
_LENGTHS = 0.25 ** np.arange(5)  # of a step, which are all tried
_SHORT = 1e-3  # in radii: such a step is taken whole, since its merit is mostly rounding
_STILL = 1e-3  # of a variable's error: such a step ends the search for a proof
_MOST_CONVEXIFIED = 320  # variables of a Hessian that may be indefinite
_CHUNK = 2**19  # numbers of the pairs that are certified together


class Rivals(NamedTuple):
    """A rival is NaN where no feasible one was found."""

    y: np.ndarray  # [B, Dy]
    optimal: np.ndarray  # [B] it is shown to be Pareto-optimal
    unbounded: np.ndarray  # [B] the follower has no answer
    weights: np.ndarray  # [B, M] of a sum that it minimises; 0 where Benson's test has found it

    @classmethod
    def none(cls, y: np.ndarray, count: int) -> "Rivals":
        no = np.zeros(len(y), bool)
        return cls(np.full(y.shape, np.nan), no, no.copy(), np.zeros((len(y), count)))


def chunks(level: Precise, who: np.ndarray, programs: bool = False) -> list[np.ndarray]:
    """The pairs `who` [b] in parts that fit in memory, with their `programs` or without."""
    form, each = level.form, len(level.form.factor)
    if programs and level.is_smooth and not is_too_large(level):
        each += form.rows.nnz + calculus.hessian_entries(form)
    return np.array_split(who, min(1 + len(who) * each // _CHUNK, len(who))) if len(who) else []


def is_too_large(level: Precise) -> bool:
    """Whether Newton's method would take too long."""
    dense = level.not_convex is not None and len(level.y.low) > _MOST_CONVEXIFIED
    return dense or not has_small_hessian(level.form, MOST_ENTRIES)


def _convexified(hessian: Any, lengths: np.ndarray) -> Any:
    """With the sizes of its eigenvalues, in variables of these `lengths` [B, Dy]."""
    (points, size), entries = lengths.shape, hessian.tocoo()
    blocks, scale = np.zeros((points, size, size)), lengths[:, None] * lengths[..., None]
    blocks[entries.row // size, entries.row % size, entries.col % size] = entries.data
    values, vectors = np.linalg.eigh(np.nan_to_num(blocks * scale, posinf=0, neginf=0))
    mended = (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)
    indefinite = values[:, 0] < -ROUNDING * values[:, -1]
    blocks[indefinite] = (mended / np.where(scale > 0, scale, np.inf))[indefinite]
    each = np.arange(points + 1)
    return sparse.bsr_array((blocks, each[:-1], each), hessian.shape).tocsr()


class _Search:
    """From `y` [B, Dy] and the solver's `weights` [B, K], which need not be right."""

    def __init__(
        self,
        level: Precise,
        x: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray,
        feasible: np.ndarray,
    ) -> None:
        self.level, self.x, self.y, self.feasible = level, x, y.copy(), feasible
        self.weights, self.step, self.found = (
            weights.copy(),
            Stepper(level),
            Rivals.none(y, level.count),
        )
        # A rival may take the liberties that a feasible answer has taken, and no more.
        self.start, equality = level.form.values_at(x, y), level.model.equality
        rows = (level.form.rows @ self.start).T
        taken = np.where(equality, rows * level.y.continuous.any(), np.maximum(rows, 0))
        self.target = np.where(feasible[:, None], taken, 0)[:, level.count :]
        several = level.count > 1 and not level.is_linear
        self.variation = level.variation(x, y) if several else np.zeros((len(y), level.count))
        self.is_constrained = level.model.level.constraint_count > 0
        self.is_convex = level.not_convex is None and not level.y.stepped.any()
        quadratic = level.degrees.max() <= Degree.QUADRATIC and not level.y.stepped.any()
        self.is_provable = self.is_convex or quadratic
        linear_rows = level.count == 1 and level.degrees[1:].max(initial=0) <= Degree.LINEAR
        # One step then solves it.
        self.is_exact = level.is_linear or (self.is_convex and quadratic and linear_rows)

    def _excess(self, who: np.ndarray, values: np.ndarray) -> np.ndarray:
        rows, count = self.level.form.rows, self.level.count
        rise = rows[:count] @ (values - self.start[:, who])  # in which a constant cancels exactly
        return np.hstack([rise.T, (rows[count:] @ values).T - self.target[who]])

    def _models(
        self, who: np.ndarray, curved: bool, y: np.ndarray | None = None
    ) -> tuple[Models, np.ndarray]:
        """Those of the followers `who` [b], or at `y` [b, Dy], and the form's values [nodes, b]."""
        level, weights = self.level, self.weights[who]
        y = self.y[who] if y is None else y
        values = level.form.values_at(self.x[who], y)
        near, excess = calculus.Expansion(level.form, values), self._excess(who, values)
        hessian = near.hessian(weights) if curved else None
        reach = np.inf + y if self.is_exact or not curved else level.y.radius(y)
        capped = self.feasible[who] & level.is_linear
        return Models(
            y, excess, near.slopes, hessian, weights, reach, capped, self.variation[who]
        ), values

    def _allowed(self, models: Models, values: np.ndarray) -> np.ndarray:
        """The gap [b] in the weighted sum that leaves no objective a gain that counts."""
        level, y = self.level, models.y
        sizes = level.y.size(y) * level.y.inside(y)
        slopes = np.abs(objective_slopes(models.slopes, y.shape, level.count))
        terms = level.terms(values, np.maximum(sizes, np.minimum(np.abs(y), level.y.size(y))))
        terms += (slopes * sizes[:, None]).sum(2)
        return TOLERANCE * (models.weights[:, : level.count] * terms).min(1)

    def _is_settled(self, models: Models, move: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Whether [b] no variable that has just made its `move` [b, Dy] gains by its own measure.

        The gap [b] that is `allowed` to the whole objective would hide one whose terms are slight.
        """
        level, y = self.level, models.y
        if models.hessian is None:
            return np.ones(len(y), bool)
        size, bends = level.y.size(y), np.abs(models.hessian.diagonal()).reshape(y.shape)
        pulls = (np.abs(models.weights).ravel() @ abs(models.slopes)).reshape(y.shape)
        own = (
            TOLERANCE * size * (pulls + bends * np.abs(y)) + ROUNDING / TOLERANCE * allowed[:, None]
        )
        still = np.abs(move) <= np.maximum(10 * TOLERANCE * np.abs(y), _STILL * level.y.error(y))
        return (still | (gains(level, models, 0 * y) <= own)).all(1)

    def _has_one_scale(self, who: np.ndarray, models: Models) -> bool:
        """Whether no variable's terms dwarf another's, by how their slopes change nearby."""
        level, y, rng = self.level, models.y, np.random.default_rng(0)
        near = np.clip(y + _SHORT * level.y.size(y) * rng.uniform(-1, 1, y.shape), *level.y[:2])
        change = (
            self._models(who, False, near)[0]._replace(weights=models.weights).slope - models.slope
        )
        pulls = (np.abs(models.weights).ravel() @ abs(models.slopes)).reshape(y.shape)
        terms = (level.y.size(y) * (pulls + np.abs(change) / _SHORT) * level.y.inside(y)).max(0)
        return not tiers(np.nan_to_num(terms))[terms > 0].any()

    def bound(self, who: np.ndarray) -> None:
        """Show the answers of `who` [b] optimal, by a model that lies below and has no Hessian."""
        level = self.level
        models, values = self._models(who, curved=False)
        if not self._has_one_scale(who, models):
            return
        bends = own_bends(level, values, models.weights[:, : level.count])
        if self.is_constrained:
            diagonal = sparse.diags_array(bends.ravel(), format="csr")
            models = models._replace(weights=self.step(models._replace(hessian=diagonal)).weights)

        def models_at(some: np.ndarray, y: np.ndarray) -> Models:
            return self._models(who[some], False, y)[0]

        closed = who[is_within(level, models, bends, self._allowed(models, values), models_at)]
        self.found.y[closed], self.found.optimal[closed] = self.y[closed], True

    def _moved(self, who: np.ndarray, move: np.ndarray) -> np.ndarray:
        """The best points [b, Dy] along `move` [b, Dy], by the l1 merit function."""
        level, y, weights = self.level, self.y[who], self.weights[who]
        trials = np.clip(y + _LENGTHS[:, None, None] * move, *level.y[:2])
        long = (np.abs(move) > _SHORT * level.y.radius(y)).any(1)
        if self.is_exact or not long.any():
            return trials[0]
        merits = []
        for trial in trials:
            excess = self._excess(who, level.form.values_at(self.x[who], trial))
            broken = np.where(level.model.equality, np.abs(excess), np.maximum(excess, 0))
            gain = (weights * np.minimum(excess, 0))[:, : level.count].sum(1)
            merits.append(gain + (np.abs(weights) * broken).sum(1) * (1 + (level.count > 1)))
        best = np.nan_to_num(merits, nan=np.inf).argmin(0) * long
        return trials[best, np.arange(len(who))]

    def _is_convex(self, models: Models) -> np.ndarray:
        """Whether [b] the Lagrangian is. A quadratic one shows it by its Hessian."""
        level, size = self.level, models.y.shape[1]
        if self.is_convex or not self.is_provable:
            return np.full(len(models.y), self.is_convex)
        own = np.flatnonzero(level.y.continuous) + size * np.arange(len(models.y))[:, None]
        return np.array([convexity.is_semidefinite(models.hessian[at][:, at]) for at in own])

    def newton(self, who: np.ndarray) -> None:
        """Go on until each follower of `who` [b] is shown optimal, or stands still."""
        level, found = self.level, self.found
        models, _ = self._models(who, not level.is_linear)
        for _ in range(_STEPS if self.is_provable else _LOCAL_STEPS):
            if level.not_convex is not None:
                lengths = level.y.radius(models.y) * level.y.continuous
                models = models._replace(hessian=_convexified(models.hessian, lengths))
            steps = self.step(models)
            solved = steps.status == Status.OPTIMAL
            found.unbounded[who] = (steps.status == Status.UNBOUNDED) & self.is_exact
            self.weights[who] = steps.weights
            self.y[who] = self._moved(who, steps.move)
            models, values = self._models(who, not level.is_linear)
            met = solved & self._is_met(who, models)
            found.y[who[met]] = models.y[met]
            if self.step.branches:  # its bound is HiGHS's
                found.optimal[who] = met
                return
            gap = dual_gap(level, models, np.zeros(models.y.shape))
            allowed = self._allowed(models, values)
            closed = met & (gap <= allowed) & self._is_settled(models, steps.move, allowed)
            least = level.y.error(models.y) * (_STILL if self.is_provable else 1)
            still = (np.abs(steps.move) <= least).all(1)
            found.optimal[who] = closed & self._is_convex(models)
            found.weights[who] = models.weights[:, : level.count] * ~models.capped[:, None]
            going = solved & ~(closed | still)
            if not len(who := who[going]) or is_late():
                return
            models = models if going.all() else self._models(who, not level.is_linear)[0]

    def _is_met(self, who: np.ndarray, models: Models) -> np.ndarray:
        """Whether [b] the constraints hold, far more closely than an answer's must."""
        level, y = self.level, models.y
        sizes = np.maximum(np.abs(y), level.y.size(y) * level.y.continuous * level.y.inside(y))
        terms = (abs(models.slopes) @ sizes.ravel()).reshape(models.excess.shape)
        # A row of zeros has no terms, so its slightest variable counts too. No big M widens that.
        reach = abs(models.slopes) * (level.y.radius(y) * level.y.continuous).ravel()
        terms += least_entries(sparse.csr_array(reach)).reshape(terms.shape) / 10
        loose = level.equality_tolerance * (not level.y.continuous.any())
        broken = np.where(level.model.equality, np.abs(models.excess) - loose, models.excess)
        return (broken <= 1e-3 * TOLERANCE * terms + ROUNDING)[:, level.count :].all(1)


def rivals(
    level: Precise, x: np.ndarray, y: np.ndarray, weights: np.ndarray, feasible: np.ndarray
) -> Rivals:
    """For the pairs `x` [B, Dx] and `y` [B, Dy] of a smooth `level`; some are `feasible` [B]."""
    search = _Search(level, x, y, weights, feasible)
    large = y.shape[1] > DENSE_SIZE or x.shape[1] > MANY_X
    if search.is_convex and not level.is_linear and large:
        for who in chunks(level, np.flatnonzero(feasible), programs=search.is_constrained):
            if not is_late():
                search.bound(who)
    if not is_too_large(level) and (level.y.continuous.any() or search.step.branches):
        for who in chunks(level, np.flatnonzero(~search.found.optimal), programs=True):
            if not is_late():
                search.newton(who)
    return search.found
