"""Sequential quadratic programming for a batch of followers, one iteration at a time.

A step is judged by the l1 merit function. If it falls short of its model, a second-order correction
and three other lengths are tried, and the trust region shrinks. A search ends on a KKT test.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._model.degrees import Degree
from ..._model.level import Level
from ..._model.problem import Problem, is_large
from ..._search.evaluation import FAILED, Values, excess
from ..._search.ledger import GRADIENT_COST, Ledger
from ..._search.pairs import choose, flatten, join
from ..._search.placement import per_task
from ...ops import _random as random
from ...ops._box import Box
from ...ops._linear import matvec, vecmat
from ...ops._pairwise import iota, take
from . import stencil, subspace
from .curvature import hessian_cost, is_shared
from .iterate import Iterate, boxes
from .models import Model, first_order, from_derivatives, resolution, row_rounding, slope_count
from .oracle import Oracle
from .subproblem import LEAST_WEIGHT, Step, find_step, kkt_residual

_LENGTHS = np.array([2, 0.3, 0.05], np.float32)  # tried beside the corrected step
_AGREEMENT = 0.3  # a step is as its model said if their gains differ by less than this share
_SHRINK, _GROW = 0.05, 3  # of the trust region, after no gain and after a whole step
_STATIONARY = 16  # a linear follower's largest KKT residual, in machine epsilons
_HOPELESS = 1e-3  # an infeasible search ends when its model can mend less than this share
# The l1 merit function is exact for a penalty above the multiplier. This is by how many times, and
# the most that a penalty may be, in objective scales.
_PENALTY, _MOST_PENALTY = 1.5, 1e6
# The KKT test, in rounding errors: the gain left in the Lagrangian and in one objective,
# the bend of a last Newton step, and the gain of a step that shows the model to have been wrong.
_LEFT, _LEFT_IN_ONE, _LAST_BEND, _SURPRISE = 3, 100, 0.05, 10
# No search ends on a step that gains this share of the objectives' size, even if it is this many
# times shorter than the resolution.
_ESCAPE, _FINER = 0.05, 4
_UNDERSTATED = 2  # times an objective's weight in the Hessian, at which a Newton step overshoots
_CONFIRMED = 0.1  # the share by which a constraint's multiplier may change in a last step


class _Merit(NamedTuple):
    """The l1 merit function around one point, in the units of its model's rows."""

    centre: Array  # [K]
    weights: Array  # [M]
    offset: Array  # [M]
    anchored: Array  # [] the worst objective counts, not the weighted sum
    penalty: Array  # [C]
    rounding: Array  # [C]
    equality: Array  # [C]

    def broken(self, rows: Array) -> Array:
        """Violations [..., C] beyond rounding."""
        value = rows[..., len(self.weights) :]
        return jnp.maximum(jnp.where(self.equality, jnp.abs(value), value) - self.rounding, 0)

    def change(self, rows: Array) -> Array:
        """From the centre to `rows` [..., K]."""
        rise = (rows - self.centre)[..., : len(self.weights)]
        below = self.offset - self.offset.max()  # first, since an offset can dwarf a rise
        worst = (below + rise).max(-1) + LEAST_WEIGHT * rise.sum(-1)
        objective = jnp.where(self.anchored, worst, (self.weights * rise).sum(-1))
        return objective + (self.penalty * (self.broken(rows) - self.broken(self.centre))).sum(-1)


class _Forecast(NamedTuple):
    """What the model expects of its step."""

    merit: _Merit
    rows: Array  # [K]
    change: Array  # [] of the merit
    hopeless: Array  # [] no feasible point is in sight


class _Trials(NamedTuple):
    y: Array  # [n, D]
    values: Values  # [n]


def _forecast(point: Iterate, model: Model, step: Step, level: Level) -> _Forecast:
    count, centre = len(level.names), point.values.rows / model.scale
    rows, weights = centre + matvec(model.slope, step.move), step.multipliers[:count]
    bend = step.bend
    anchored = (point.reference[0] > -jnp.inf) & (count > 1)
    rounding, equality = model.rounding[count:], jnp.asarray(level.is_equality)
    merit = _Merit(centre, weights, step.offset, anchored, 0 * rounding, rounding, equality)
    broken = merit.broken(centre).sum()
    mended = broken - merit.broken(rows).sum()
    # Nocedal and Wright's rule (18.36): a step that mends constraints must lower the merit.
    needed = jnp.where(mended > 0, 2 * (merit.change(rows) + jnp.maximum(bend, 0) / 2) / mended, 0)
    penalty = jnp.maximum(
        _PENALTY * jnp.abs(step.multipliers[count:]), jnp.clip(needed, 1, _MOST_PENALTY)
    )
    merit = merit._replace(penalty=penalty)
    change = merit.change(rows) + bend / 2
    return _Forecast(merit, rows, change, mended < _HOPELESS * broken)


def _displaced(box: Box, y: Array, move: Array) -> Array:
    """`y + move` [..., D], exactly on a bound that it reaches to within rounding."""
    end, blur = y + move, 2 * jnp.finfo(y.dtype).eps * jnp.abs(move)
    return jnp.where(end > box.low + blur, jnp.where(end < box.high - blur, end, box.high), box.low)


def _change(forecast: _Forecast, model: Model, values: Values) -> Array:
    change = forecast.merit.change(values.rows / model.scale)
    return jnp.where((values.violation < FAILED) & ~jnp.isnan(change), change, jnp.inf)


def _fallbacks(
    point: Iterate, model: Model, step: Step, forecast: _Forecast, whole: Values, box: Box
) -> tuple[Array, Array]:
    """Further trials [4, D] after the `whole` step, and which [4] of them are worth a value."""
    miss = jnp.where(whole.violation < FAILED, whole.rows / model.scale - forecast.rows, 0)
    correction = matvec(step.correction, miss)
    moves = jnp.concatenate([(step.move - correction)[None], _LENGTHS[:, None] * step.move])
    surprise = _change(forecast, model, whole) - forecast.change
    allowed = _AGREEMENT * jnp.abs(forecast.change) + 2 * step.noise
    poor = surprise > allowed
    wanted = jnp.stack([poor & (correction != 0).any(), surprise < -allowed, poor, poor])
    return _displaced(box, point.y, moves), wanted


def _confirmed(model: Model, multipliers: Array, level: Level) -> Array:
    """Whether [] the constraints' curvature had the weights that the step's `multipliers` ask."""
    curved = np.array([row for row in level.curved_rows if row >= len(level.names)], int)
    used, asked = model.weights[curved], multipliers[curved]
    return jnp.abs(used - asked).sum() <= _CONFIRMED * jnp.abs(asked).sum()


def _is_escaping(point: Iterate, y: Array, values: Values, weights: Array, box: Box) -> Array:
    """Whether [] the step to `y` [D] has taken a good share off the objectives' whole size.

    Beside a pole, such as a tangent's, Newton's steps do that and are hardly longer than rounding.
    """
    before = point.values.objectives
    fell = (weights * (before - values.objectives - _ESCAPE * jnp.abs(before))).sum() > 0
    return fell & (jnp.abs(y - point.y) > resolution(box, point.y / _FINER)).any()


def _advance(
    point: Iterate,
    model: Model,
    step: Step,
    forecast: _Forecast,
    trials: _Trials,
    box: Box,
    problem: Problem,
    exact: bool,
) -> Iterate:
    """Move to the best of `trials` [n], whose first is the whole step, and test for optimality."""
    level, count = problem.follower, len(step.offset)
    change, index = _change(forecast, model, trials.values), iota(len(trials.y))
    # The whole step wins a tie: the model sees further than rounding lets the values show.
    change += jnp.where(index == 0, -2 * step.noise, step.noise / 4)
    # The stencil's own points serve only when no step does, and must help every objective.
    stepped = index <= 1 + len(_LENGTHS)
    serves = jnp.where(stepped, change, 0).min() < 0
    harmless = (trials.values.objectives <= point.values.objectives).all(1)
    change = jnp.where(stepped | (~serves & harmless), change, jnp.inf)
    best = jnp.argmin(change)
    improved = change[best] < (jnp.inf if exact else 0)
    y, values = choose(improved, take(trials, best), _Trials(point.y, point.values))
    rounding = model.rounding * model.scale
    if exact:  # its terms may have shrunk, from a start far out in wide bounds
        slope = jnp.abs(model.slope) * model.scale[:, None]
        rounding = row_rounding(values.rows, slope, y, box.step)
    else:  # Newton's steps only halve the way to a double root at 0, as that of y² <= 0
        dust = jnp.finfo(y.dtype).eps ** 2 * jnp.minimum(box.width, 1) * (box.step == 0)
        rounding += matvec(jnp.abs(model.slope), dust) * model.scale
    violation = excess(problem, level, values.constraints, rounding[count:]).sum()
    multipliers, noise = step.multipliers, step.noise
    confirmed = _confirmed(model, multipliers, level)

    def slackness(rows: Array) -> Array:
        return (jnp.abs(multipliers * rows) / model.scale)[count:].sum()

    if exact:
        noise = (jnp.abs(multipliers) * rounding / model.scale).sum()
        residual = kkt_residual(model, multipliers, y, box)
        close = (residual <= _STATIONARY * jnp.finfo(y.dtype).eps) & improved
        arrived = close & (point.close | (slackness(values.rows) <= noise))
    else:
        # Powell's KKT measure: what the step and the multipliers still expect to gain.
        descent = (vecmat(multipliers[:count], model.slope[:count]) * step.move).sum()
        # Curvature that was weighed too heavily hides that much of the gain.
        overstated = jnp.maximum((model.weights / multipliers)[:count].max(), 1)
        bend, confined = jnp.abs(step.bend), step.confined
        gain, bend = overstated * (jnp.abs(descent) + bend), overstated * bend
        # A step that failed under the wrong multipliers says nothing against the model.
        stuck = confined & (point.failures > point.misled)
        gain += jnp.where(stuck, 0, slackness(point.values.rows))
        close = (gain <= _LEFT * noise) | (jnp.abs(step.move) <= resolution(box, point.y)).all()
        # An objective of the least weight hardly shows in that sum, so each is asked too, against
        # its own rounding. Otherwise one at its minimum would excuse a weakly efficient point.
        own = _LEFT_IN_ONE * model.rounding + matvec(jnp.abs(model.slope), resolution(box, point.y))
        fall = (forecast.merit.centre - forecast.rows - own)[:count].max()
        close &= stuck | (fall <= _LEFT * (jnp.abs(multipliers) * model.rounding).sum())
        close &= ~confined | stuck
        # Values cannot show the last digits of y, so the Newton step must be short as well.
        short = (bend <= _LAST_BEND * noise) & confirmed
        arrived = close & (point.close | stuck | short)
        arrived &= ~improved | (change[best] > -_SURPRISE * noise)
        arrived &= ~_is_escaping(point, y, values, multipliers[:count] / model.scale[:count], box)
    arrived &= (violation == 0) & model.resolved & step.optimal
    abandoned = (violation > 0) & forecast.hopeless & step.optimal & model.resolved

    moved, whole = y - point.y, improved & (best <= 2)
    typical = box.typical(y)
    held = jnp.abs(jnp.where(serves, moved, _SHRINK * step.move) / typical).max() * typical
    radius = jnp.where(whole, _GROW * point.radius, jnp.maximum(held, resolution(box, y)))
    radius = jnp.minimum(radius, box.unit)
    local = point.local._replace(
        scale=model.scale,
        multipliers=multipliers,
        noise=noise,
        tangents=step.tangents,
        ignored=model.ignored,
    )
    return point._replace(
        y=y,
        values=values._replace(violation=violation),
        local=local,
        busy=~(arrived | abandoned),
        radius=point.radius if exact else radius,
        failures=jnp.where(whole, 0, point.failures + 1),
        misled=~confirmed | (multipliers > _UNDERSTATED * model.weights)[:count].any(),
        close=close,
        moved=moved,
    )


def trial_count(degree: Degree) -> int:
    """Most points that `iterate` tries along one follower's step."""
    return 1 + (1 + len(_LENGTHS)) * (degree > Degree.LINEAR)


def cost(problem: Problem, degree: Degree) -> int:
    """Most evaluations that `iterate` spends on one follower."""
    model = GRADIENT_COST * slope_count(problem)
    if is_large(problem):
        model += GRADIENT_COST * subspace.most_products(problem.follower)
    elif degree > Degree.LINEAR and not is_shared(problem, degree):
        model += hessian_cost(problem)
    model = 2 * len(problem.y_names) if degree == Degree.ROUGH else model
    return model + trial_count(degree)


def iterate(
    problem: Problem,
    oracle: Oracle,
    degree: Degree,
    shared: Array | None,
    key: Array,
    points: Iterate,
    live: Array,
    ledger: Ledger,
) -> tuple[Iterate, Ledger]:
    """One step in the continuous variables of the `live` [B] followers, which are of `degree`.

    `shared` [k, Dy, Dy] are the Hessians that they all have, if they do.
    """
    box, level, x, before = boxes(problem, points), problem.follower, points.x[:, None], points
    size, keys = points.y.shape[1] + level.row_count, random.bits(key, (len(live), 2))
    large = is_large(problem) and points.local.own is None
    each = functools.partial(per_task, cost=4 * size * (level.row_count if large else size))
    extra = []
    if large:
        model, points, gradients = first_order(problem, oracle, points)
        step, ignored, products = subspace.find_steps(
            problem, points, model, live, keys, problem.y_box
        )
        model = model._replace(ignored=ignored)
        ledger = ledger.charge(gradient=GRADIENT_COST * (gradients + products) * live)
    elif points.local.own is None:
        model, points, gradients = from_derivatives(problem, oracle, degree, shared, points)
        ledger = ledger.charge(gradient=GRADIENT_COST * gradients * live)
    else:
        places = stencil.probes(box, points.y, points.local.own.spacing)
        new = live[:, None, None] & (places != points.y[:, None, None]).any(-1)
        around, ledger = oracle.values(problem, x[:, None], places, new, ledger)
        model, points = each(stencil.fit, points, places, around, box)
        extra.append(jax.vmap(flatten)((places, around)))
    if not large:
        find = functools.partial(find_step, level=level)
        step = each(find, points, model, live, keys, box)
    forecast = jax.vmap(functools.partial(_forecast, level=level))(points, model, step)

    y = _displaced(box, points.y, step.move)
    moves = (y != points.y).any(1)
    whole, ledger = oracle.values(problem, points.x, y, live & moves, ledger)
    whole = choose(moves, whole, points.values)
    trials = [jax.tree.map(lambda leaf: leaf[:, None], (y, whole))]
    if degree > Degree.LINEAR:
        plans = points, model, step, forecast, whole
        y, wanted = jax.vmap(_fallbacks)(*plans, box)
        found, ledger = oracle.values(problem, x, y, live[:, None] & wanted, ledger)
        trials.append((y, found))
    advance = functools.partial(_advance, exact=degree <= Degree.LINEAR)
    tried = _Trials(*join(*trials, *extra, axis=1))
    points = each(advance, points, model, step, forecast, tried, box, shared=(problem,))
    if points.local.own is not None:
        points = stencil.follow(points, step.move)
    return choose(live, points, before), ledger
