"""Digests of traces, which tell whether a function still computes what it did."""

import contextlib
import contextvars
import functools
import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_HOST = "pure_callback", "io_callback"
_rule: contextvars.ContextVar[Any] = contextvars.ContextVar("rule", default=None)
_lock, _users = threading.Lock(), list[Any]()


def _intercepted(usual: Callable[[Any], Any], array: np.ndarray) -> Any:
    rule = _rule.get()
    return usual(array if rule is None else rule(array))


@contextlib.contextmanager
def intercepting_arrays(rule: Callable[[np.ndarray], np.ndarray]) -> Iterator[None]:
    """In this thread, pass each NumPy array through `rule` before JAX converts it."""
    from jax.interpreters import xla

    handlers, token = getattr(xla, "canonicalize_dtype_handlers", {}), _rule.set(rule)
    with _lock:
        if not _users and (usual := handlers.get(np.ndarray)) is not None:
            handlers[np.ndarray] = functools.partial(_intercepted, usual)
        _users.append(token)
    try:
        yield
    finally:
        _rule.reset(token)
        with _lock:
            _users.remove(token)
            if not _users and np.ndarray in handlers:
                handlers[np.ndarray] = handlers[np.ndarray].args[0]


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


def nested(jaxpr: Any) -> Iterator[Any]:
    """`jaxpr`, and those of its calls, loops and branches at any depth."""
    yield jaxpr
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from nested(inner)


def _unprinted(traced: Any) -> list[Any]:
    """The arrays that neither a trace's text nor its own constants show, such as a `jit`'s."""
    parts = {id(part): part for part in nested(traced)}.values()
    held = [a for part in parts if part is not traced for a in getattr(part, "consts", ())]
    atoms = (atom for part in parts for equation in part.eqns for atom in equation.invars)
    return held + [atom.val for atom in atoms if np.ndim(getattr(atom, "val", 0))]


def callbacks(traced: Any) -> tuple[int, ...]:
    """Hashes of the host functions whose values a trace uses. They hold within this process."""
    equations = (equation for part in nested(traced) for equation in part.eqns)
    return tuple(hash(one.params["callback"]) for one in equations if one.primitive.name in _HOST)


def digest_of(traced: Any) -> str:
    """Of what a trace computes, but for its `callbacks`."""
    # Checkpoints of format 1 hold only the first part.
    first, rest = digest(str(traced), traced.consts), _unprinted(traced)
    return first + digest("", rest) if rest else first


def trace_digest(function: Any, *arguments: Any) -> str:
    """Of what `function` computes. It costs no evaluation.

    JAX remembers the trace of a function that it has seen, so pass a new wrapper.
    """
    return digest_of(jax.make_jaxpr(function)(*arguments))
