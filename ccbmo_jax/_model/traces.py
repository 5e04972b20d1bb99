"""Digests of traces, which tell whether a function still computes what it did."""

import hashlib
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def digest(text: str, arrays: Any) -> str:
    """Of a trace's `text`, less its addresses and names, and of the concrete `arrays`."""
    found = hashlib.sha256(re.sub(r"0x[0-9a-f]+|name=\S+| at \S+:\d+", "", text).encode())
    for leaf in jax.tree.leaves(arrays):
        if isinstance(leaf, jax.core.Tracer):
            continue
        if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            leaf = jax.random.key_data(leaf)
        found.update(np.ascontiguousarray(jax.device_get(leaf)).tobytes())
    return found.hexdigest()[:16]


def trace_digest(function: Any, *arguments: Any) -> str:
    """Of what `function` computes. It costs no evaluation.

    JAX remembers the trace of a function that it has seen, so pass a new wrapper.
    """
    traced = jax.make_jaxpr(function)(*arguments)
    return digest(str(traced), traced.consts)
