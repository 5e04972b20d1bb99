"""Counting evaluations against the budget."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

KINDS = ("upper", "lower", "gradient", "failed")
# What a budget bounds: all evaluations, the upper level's, and the lower level's.
BUDGETS = ("max_evaluations", "max_upper_evaluations", "max_lower_evaluations")
_BOUNDED = slice(0, 3), slice(0, 1), slice(1, 2)  # of `KINDS`; failures are among the others
# A run's counts are two int32 digits in this base: float32 mode has no int64.
BASE = 1 << 30
UNLIMITED = BASE * BASE
GRADIENT_COST = 3


class Ledger(NamedTuple):
    """What one generation has `spent` [4], by `KINDS`, and may spend [3], by `BUDGETS`."""

    spent: Array
    allowance: Array

    @property
    def lefts(self) -> Array:
        """What remains [3] of each allowance."""
        upper, lower, gradient, _ = self.spent
        return self.allowance - jnp.stack([upper + lower + gradient, upper, lower])

    @property
    def left(self) -> Array:
        """Evaluations [] that can be spent on either level."""
        return self.lefts.min()

    def keeping(self, amount: Array | int) -> "Ledger":
        """With `amount` [] less to spend."""
        return self._replace(allowance=jnp.maximum(self.allowance - amount, 0))

    def closed_if(self, closed: Array) -> "Ledger":
        """With nothing to spend if `closed` []."""
        return self._replace(allowance=jnp.where(closed, 0, self.allowance))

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
    return Ledger(jnp.zeros(len(KINDS), np.int32), jnp.full(len(BUDGETS), allowance, np.int32))


def to_digits(count: int) -> np.ndarray:
    """A count as digits [2]."""
    return np.array(divmod(min(count, UNLIMITED), BASE), np.int32)


def from_digits(digits: Array | np.ndarray) -> np.ndarray:
    """Digits [..., 2] as int64 [...], on the host."""
    return np.asarray(digits, np.int64) @ np.array([BASE, 1])


def bounded(counts: Array | np.ndarray) -> np.ndarray:
    """What digits [4, 2] have spent [3] of each budget, on the host."""
    return np.array([from_digits(counts)[kinds].sum() for kinds in _BOUNDED])


def lefts(budget: Array, counts: Array) -> Array:
    """What `counts` [4, 2] leave [3] of `budget` [3, 2], each within [0, BASE]."""
    return jnp.stack([remaining(budget[i], counts[kinds]) for i, kinds in enumerate(_BOUNDED)])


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
