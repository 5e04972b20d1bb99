"""Offspring at either level, by the solver's variation or the user's."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from ..ops import _random as random
from ..ops._box import Box
from ..ops._variation import de_trial, one_hot, published_variation

if TYPE_CHECKING:
    from .ccbmo import CCBMO


def user_key(key: Array) -> Array:
    """A key that `jax.random` accepts."""
    return jax.random.wrap_key_data(key, impl="threefry2x32")


def user_output(name: str, value: Any, like: Array) -> Array:
    """What the user's function `name` returned, checked to have the shape of `like`."""
    if jnp.shape(value) != like.shape:
        raise ValueError(f"{name} returned shape {jnp.shape(value)}; return {like.shape}.")
    return jnp.asarray(value, like.dtype)


def _exploring_variation(key: Array, targets: Array, donors: Array, box: Box) -> Array:
    """DE that crosses few variables or all, and now and then a long jump in one.

    The finish and the walks do the fine work, so this only has to find other basins.
    """
    keys, rows = random.split(key, 4), (*targets.shape[:-1], 1)
    u = random.uniform(keys[0], rows)
    trial = de_trial(keys[1], targets, donors, 0.5, jnp.where(u < 0.5, 0.1, 1))
    v = 2 * random.uniform(keys[2], rows) - 1
    jump = jnp.sign(v) * jnp.maximum(v**2 * box.reach(targets), box.step)
    jumps = one_hot(keys[3], rows[:-1], targets.shape[-1]) & (jnp.abs(u - 0.5) < 0.2)
    return trial + jnp.where(jumps, jump, 0)


def vary(solver: CCBMO, key: Array, targets: Array, donors: Array, box: Box) -> Array:
    """Allowed offspring [..., D] of `targets` [..., D] and `donors` [3, ..., D]."""
    if solver.variation is not None:
        rows = targets.reshape(-1, targets.shape[-1])
        made = solver.variation(user_key(key), rows, donors.reshape(3, *rows.shape), *box[:2])
        return box.snap(user_output("variation", made, rows).reshape(targets.shape))
    variation = _exploring_variation if solver._refines else published_variation
    return box.snap(variation(key, targets, donors, box))
