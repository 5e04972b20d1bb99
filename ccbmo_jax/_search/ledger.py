"""Counting evaluations against the budget."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

KINDS = ("upper", "lower", "gradient", "failed")
# A run's counts are two int32 digits in this base: float32 mode has no int64.
BASE = 1 << 30
UNLIMITED = BASE * BASE
GRADIENT_COST = 3


class Ledger(NamedTuple):
    """What one generation has `spent` [4], by `KINDS`, and may spend in all."""

    spent: Array
    allowance: Array

    @property
    def left(self) -> Array:
        """Evaluations still to spend. Failures are already among the other kinds."""
        return self.allowance - self.spent[0] - self.spent[1] - self.spent[2]

    def affords(self, wanted: Array, each: Array | int = 1) -> Array:
        """As many of `wanted` [...] as can be paid for at `each` evaluations, from the first on."""
        return wanted & (jnp.cumsum(wanted).reshape(wanted.shape) <= self.left // each)

    def charge(self, **amounts: Array) -> "Ledger":
        """Add the sum of each array in `amounts`, which share one shape, to its kind."""
        # Summed together they take one kernel, where separate sums take two or three each.
        arrays = [jnp.ravel(amount).astype(np.int32) for amount in amounts.values()]
        sums = lax.reduce(
            arrays, [np.int32(0)] * len(arrays), lambda a, b: list(map(lax.add, a, b)), (0,)
        )
        added = (
            total * (np.array(KINDS) == kind) for kind, total in zip(amounts, sums, strict=True)
        )
        return self._replace(spent=sum(added, self.spent))


def fresh(allowance: Array | int = BASE) -> Ledger:
    """A ledger on which nothing is spent yet."""
    return Ledger(jnp.zeros(len(KINDS), np.int32), jnp.asarray(allowance, np.int32))


def to_digits(count: int) -> np.ndarray:
    """A count as digits [2]."""
    return np.array(divmod(min(count, UNLIMITED), BASE), np.int32)


def from_digits(digits: Array | np.ndarray) -> np.ndarray:
    """Digits [..., 2] as int64 [...], on the host."""
    return np.asarray(digits, np.int64) @ np.array([BASE, 1])


def add(counts: Array, spent: Array) -> Array:
    """Digits [4, 2] after a generation that `spent` [4]."""
    low = counts[:, 1] + spent
    return jnp.stack([counts[:, 0] + low // BASE, low % BASE], 1)


def remaining(limit: Array | np.ndarray, counts: Array) -> Array:
    """What is left of `limit` [2] after the sum of `counts` [k, 2], within [0, BASE]."""
    high, low = limit[0], limit[1]
    for count in counts:
        low = low - count[1]
        high, low = high - count[0] + low // BASE, low % BASE
    return jnp.where(high > 0, BASE, jnp.where(high < 0, 0, low)).astype(np.int32)
