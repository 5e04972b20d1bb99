"""A follower's quadratic model without derivatives: a parabola along each axis, and BFGS between.

As in Gill, Murray, Saunders and Wright (1983), each variable's spacing is the one whose second
difference stands clear of rounding and noise, so it follows the function and not the bounds. While
steps are longer it follows them, as in implicit filtering, which smooths a kink on the way to it.
"""

import jax.numpy as jnp
from jax import Array

from ..._search.evaluation import FAILED, Values
from ...ops._box import Box
from ...ops._linear import matvec, vecmat
from .iterate import Fit, Iterate
from .models import ROUNDING, Model, hessian_weights, resolution, room, row_rounding, row_scale

_CLEARANCE = 80  # of a second difference over the rounding error
_WIDEST = 1 / 8  # in ranges
_GROWTH = 16  # of the spacing in an iteration, where no curvature shows
_STEADY = 1.6  # curvatures within this factor are those of one smooth function
_MISFIT = 4  # a spacing this many times too wide may hide a kink or a bend
_DAMPED = 0.1  # Powell's: the least share of its curvature that an update leaves along the step
_TELLING = 0.1  # in spacings: a shorter step changes the slopes by no more than their error
_INACTIVE = 0.01  # the least weight of a row in choosing the spacing


def probes(box: Box, y: Array, spacing: Array) -> Array:
    """Points [B, 2, D, D] that move one variable of `y` [B, D] each way, or inwards at a bound."""
    h = jnp.where(box.step > 0, 0, jnp.minimum(spacing, _WIDEST * box.width))
    first = jnp.where(y + h > box.high, y - 2 * h, y + h)
    second = jnp.where(y - h < box.low, y + 2 * h, y - h)
    moved = jnp.stack([jnp.clip(side, box.low, box.high) for side in (first, second)], 1)
    return jnp.where(jnp.eye(y.shape[1], dtype=bool), moved[:, :, None], y[:, None, None])


def _bfgs(matrix: Array, moved: Array, turned: Array, trusted: Array) -> Array:
    """Powell's damped update of `matrix` [D, D], from a step and its change of slope [D]."""
    image = matvec(matrix, moved)
    expected, found = (moved * image).sum(), (moved * turned).sum()
    share = jnp.where(found < _DAMPED * expected, (1 - _DAMPED) * expected / (expected - found), 1)
    turned = share * turned + (1 - share) * image
    updated = matrix - image[:, None] * image / expected
    updated += turned[:, None] * turned / (moved * turned).sum()
    # The diagonal is measured, so an update that strays far from it has been misled.
    sound = (jnp.abs(jnp.log(jnp.diag(updated))) < 3).all()
    return jnp.where(trusted & sound, updated, matrix)


def _coupling(point: Iterate, now: Fit, weights: Array) -> Array:
    """The correlation [D, D] after the step that led to `now`, for rows with `weights` [K]."""
    assert point.local.own is not None and point.fit is not None
    diagonal, before = (vecmat(weights, fit.curvature) for fit in (now, point.fit))
    curved = (diagonal > 0) & (before > 0)
    root = jnp.sqrt(jnp.where(curved, diagonal, 1))
    moved = jnp.where(curved, point.moved * root, 0)
    turned = jnp.where(curved, vecmat(weights, now.slope - point.fit.slope) / root, 0)
    # Across a kink one curvature jumps against the others, and the slopes say nothing of coupling.
    ratio = diagonal / jnp.where(curved, before, 1)
    steady = jnp.where(curved, ratio, 0).max() < _STEADY * jnp.where(curved, ratio, jnp.inf).min()
    telling = jnp.abs(moved).max() > _TELLING * jnp.where(curved, now.spacing * root, 0).max()
    # The slopes of a stencil that was too narrow for the noise were noise themselves.
    telling &= ~((point.local.own.noise > 0).any() & (now.spacing > 2 * point.fit.spacing).any())
    return _bfgs(point.local.own.correlation, moved, turned, steady & telling)


def _kinks(point: Iterate, now: Fit, weights: Array) -> Array:
    """Which axes [D] may have a kink, whose curvature changes with the stencil's place or width."""
    assert point.local.own is not None and point.fit is not None
    bend, before = (vecmat(jnp.abs(weights), jnp.abs(fit.curvature)) for fit in (now, point.fit))
    jump = jnp.maximum(bend, before) / jnp.minimum(bend, before)
    respaced = jnp.maximum(now.spacing / point.fit.spacing, point.fit.spacing / now.spacing) > 2
    bracketed = jnp.abs(vecmat(weights, now.slope)) < bend * now.spacing
    cleared = respaced & bracketed & (jump < _STEADY**0.5)
    fresh = (point.age > 0) & (jump > 2 * _STEADY) & (jnp.abs(point.moved) < 4 * now.spacing)
    return fresh | (point.local.own.kinked & ~((point.age > 0) & cleared))


def _error(point: Iterate, steepness: Array) -> Array:
    """The error [K] of the rows' values, from rounding and from noise."""
    assert point.local.own is not None
    return row_rounding(point.values.rows, steepness, point.y) + point.local.own.noise


def _parabolas(
    point: Iterate, offset: Array, around: Values, good: Array
) -> tuple[Fit, Array, Array]:
    """The fit to `around` [2, D] at `offset` [2, D], its steepest secants and their blur [K, D]."""
    centre, h, eps = point.values.rows, jnp.abs(offset).min(0), jnp.finfo(offset.dtype).eps
    rise = jnp.where(good[:, None], (around.rows - centre).swapaxes(1, 2), 0)
    # The centre comes from another batch, which may round differently. That is no slope.
    rise *= (jnp.abs(rise) > ROUNDING * eps * jnp.abs(centre)[:, None]).any((0, 1))
    secant, both = rise / jnp.where(good, offset, 1)[:, None], good.all(0)
    curvature = jnp.where(both, 2 * (secant[0] - secant[1]) / (offset[0] - offset[1]), 0)
    slope = jnp.where(both, secant[0] - curvature * offset[0] / 2, secant.sum(0))
    steepness = jnp.abs(secant).max(0)
    blur = _error(point, steepness)[:, None] + ROUNDING * eps * jnp.abs(rise).max(0)
    return Fit(h, slope, jnp.where(jnp.abs(curvature) * h**2 > blur, curvature, 0)), steepness, blur


def fit(point: Iterate, places: Array, around: Values, box: Box) -> tuple[Model, Iterate]:
    """The model through the values `around` [2, D] at `places` [2, D, D], and what it teaches."""
    y, offset = point.y, jnp.diagonal(places, axis1=1, axis2=2) - point.y
    good = (around.violation < FAILED) & (offset != 0)
    now, steepness, blur = _parabolas(point, offset, around, good)
    h, scale = now.spacing, row_scale(point, steepness, box)
    stencil, rounding = point.local.own, _error(point, steepness)
    assert stencil is not None
    noisy = (stencil.noise > 0).any()
    weights = hessian_weights(point, scale) / scale
    # A kink that is narrower than noise lets the stencil be cannot be found.
    correlation, kinked = _coupling(point, now, weights), _kinks(point, now, weights) & ~noisy
    diagonal, pull = vecmat(weights, now.curvature), jnp.abs(vecmat(weights, now.slope))
    # A kink at distance d within the stencil shows as a slope of d / h times its sides'. This
    # curvature steps right onto it, or by one spacing towards one that has left the stencil.
    sharp = kinked & (point.age > 0) | kinked & (diagonal * h > pull)
    assert point.fit is not None
    recalled = jnp.where(sharp, vecmat(weights, point.fit.curvature) * point.fit.spacing, 0)
    sides = jnp.minimum(pull + diagonal * h / 2, jnp.maximum(recalled, 2 * diagonal * h))
    stiffness = jnp.where(sharp & (sides > 0), sides / jnp.where(h > 0, h, 1), diagonal)
    root = jnp.sqrt(jnp.maximum(stiffness, 0) / jnp.where(kinked | noisy, jnp.diag(correlation), 1))
    hessian = root[:, None] * correlation * root + jnp.diag(jnp.minimum(stiffness, 0))

    least = resolution(box, y)
    noise = (jnp.abs(weights) * rounding).sum() + (jnp.abs(diagonal) * least**2).sum()
    # An inactive constraint may soon be active, so its slope must be right too.
    bend = vecmat(jnp.maximum(jnp.abs(weights), _INACTIVE / scale), jnp.abs(now.curvature))
    clearance = _CLEARANCE / 4.0 ** jnp.minimum(point.failures, 2)
    spacing = jnp.where(bend > 0, jnp.sqrt(clearance * noise / bend), _GROWTH * h)
    # A step that failed down a steep slope shows a kink between the point and its stencil.
    steep = jnp.where(
        (point.failures > 0) & (pull > 0) & ~noisy, _MISFIT * clearance * noise / pull, jnp.inf
    )
    spacing = jnp.minimum(spacing, jnp.maximum(steep, point.radius))
    # Where the function fails, a side acts as a bound, and the stencil closes in on that edge.
    failed = ~good & (offset != 0)
    spacing = jnp.where(failed.any(0), h / _GROWTH, jnp.minimum(spacing, _GROWTH * h))
    spacing = jnp.minimum(jnp.maximum(spacing, least), _WIDEST * box.width)
    blind = ((steepness == 0).all(0) | noisy) & (spacing > 2 * h)
    coarse = (h > _MISFIT * spacing) | (~good.any(0) & (spacing < h / 2))
    resolved = ~(coarse | blind | (stiffness > _MISFIT * jnp.abs(diagonal))).any()
    down, up = room(box, y)
    down = jnp.where((failed & (offset < 0)).any(0) | ~good.any(0), 0, down)
    up = jnp.where((failed & (offset > 0)).any(0) | ~good.any(0), 0, up)

    error = jnp.where((steepness > 0) & (now.curvature == 0).all(0), blur / (4 * h), 0)
    ignored = (steepness == 0).all(0) & good.all(0)
    slope, error = now.slope / scale[:, None], error / scale[:, None]
    rows = slope, hessian, weights * scale, rounding / scale, error
    stencil = stencil._replace(spacing=spacing, kinked=kinked, correlation=correlation)
    local = point.local._replace(own=stencil)
    return Model(scale, *rows, down, up, ignored, resolved), point._replace(local=local, fit=now)


def follow(points: Iterate, planned: Array) -> Iterate:
    """Keep the next stencil across a kink, which lies about the `planned` [B, D] step away."""
    stencil = points.local.own
    assert stencil is not None and points.fit is not None
    across = jnp.minimum(2 * points.fit.spacing, jnp.abs(planned) + jnp.abs(planned - points.moved))
    spacing = jnp.maximum(stencil.spacing, jnp.where(stencil.kinked, across, 0))
    return points._replace(local=points.local._replace(own=stencil._replace(spacing=spacing)))
