"""JAX's checks that a user may turn on for their own code, and that the package's does not need."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def usual_settings() -> Iterator[None]:
    """A context or decorator for public functions, which multiply by masks and broadcast.

    They also compute NaN in rows that they then mask, and take a model's NaN for a failed point.
    """
    with (
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
    ):
        yield
