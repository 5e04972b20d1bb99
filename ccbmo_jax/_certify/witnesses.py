"""A pessimistic leader's pairs stand for several answers each, and all of those are checked."""

from typing import Any

import jax
import numpy as np

from .._search.pairs import Pairs


def count_of(pairs: Pairs) -> int:
    """The answers that each stands for."""
    return 1 if pairs.local.witnesses is None else pairs.local.witnesses.y.shape[-2]


def spread(pairs: Pairs) -> Pairs:
    """`pairs` [n] on the host, as the pairs [n R] of their x with each of its answers."""
    if (found := pairs.local.witnesses) is None:
        return pairs
    own = pairs._replace(local=pairs.local._replace(witnesses=None))
    own = jax.tree.map(lambda leaf: np.repeat(leaf, count_of(pairs), 0), own)
    y, upper, lower, multipliers, _ = (part.reshape(-1, part.shape[-1]) for part in found)
    local = own.local._replace(multipliers=multipliers)
    return own._replace(y=y, upper=upper[:, : own.upper.shape[1]], lower=lower, local=local)


def gathered(archive: Pairs, rows: np.ndarray, answers: Pairs) -> Pairs:
    """`archive`, in which the `rows` [n] have the y and the values of their `answers` [n R]."""
    parts = answers.y, answers.upper, answers.lower
    y, upper, lower = (np.reshape(part, (len(rows), count_of(archive), -1)) for part in parts)

    def with_rows(table: Any, new: np.ndarray) -> np.ndarray:
        table = np.array(table)
        table[rows, ..., : new.shape[-1]] = new
        return table

    if (old := archive.local.witnesses) is not None:
        new = old._make([*map(with_rows, old, (y, upper, lower)), *old[3:]])
        archive = archive._replace(local=archive.local._replace(witnesses=new))
    new = map(with_rows, archive[1:4], (y[:, 0], upper.max(1), lower[:, 0]))
    return archive._replace(**dict(zip(("y", "upper", "lower"), new, strict=True)))
