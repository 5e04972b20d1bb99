"""Offspring at either level, by a solver's variation or the user's."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...ops import _random as random
from ...ops._box import Box

# From a key, targets [..., D], donors [3, ..., D] and their box, to offspring [..., D].
Variation = Callable[[Array, Array, Array, Box], Array]


def user_output(name: str, value: Any, like: Array) -> Array:
    """What the user's function `name` returned, checked to have the shape of `like`."""
    if jnp.shape(value) != like.shape:
        raise ValueError(f"{name} returned shape {jnp.shape(value)}; return {like.shape}.")
    return jnp.asarray(value, like.dtype)


def variation(given: Callable[..., Array] | None, default: Variation) -> Variation:
    """The user's variation if it is `given`, or the `default`; either gives allowed offspring."""

    def vary(key: Array, targets: Array, donors: Array, box: Box) -> Array:
        if given is None:
            return box.snap(default(key, targets, donors, box))
        rows = targets.reshape(-1, targets.shape[-1])
        made = given(random.typed(key), rows, donors.reshape(3, *rows.shape), box.low, box.high)
        return box.snap(user_output("variation", made, rows).reshape(targets.shape))

    return vary
