"""A problem's `params`, kept as plain arrays so that they can be stacked, stored and sent."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

PANDAS_NOTE = (
    "A pandas object in params reaches the functions as a plain array, without its labels. To "
    "read columns by name, pass dict(frame) in its place."
)


@functools.partial(jax.tree_util.register_dataclass, data_fields=["words"], meta_fields=["impl"])
@dataclasses.dataclass(frozen=True)
class _Key:
    words: Any
    impl: Any


def is_pandas(leaf: Any) -> bool:
    """Whether `leaf` is a Series, a DataFrame or an Index."""
    return type(leaf).__module__.partition(".")[0] == "pandas" and hasattr(leaf, "to_numpy")


def _from_pandas(leaf: Any) -> np.ndarray:
    types = dict(leaf.dtypes) if leaf.ndim == 2 else {getattr(leaf, "name", None): leaf.dtype}
    if others := [name for name, dtype in types.items() if dtype.kind not in "biuf"]:
        raise TypeError(
            f"params holds a {type(leaf).__name__} whose columns {others} are not numbers. Drop "
            "them, or make them the index."
        )
    array = np.array(leaf)
    return leaf.to_numpy(float, na_value=np.nan) if array.dtype == object else array


def _packed(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array):
        is_key = jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        return _Key(jax.random.key_data(leaf), jax.random.key_impl(leaf)) if is_key else leaf
    array = _from_pandas(leaf) if is_pandas(leaf) else np.array(leaf)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"params holds {leaf!r}; keep only numbers, arrays and JAX's keys in it.")
    return array


def check_whole_numbers(where: str, arrays: Any) -> None:
    """Refuse those that JAX would silently wrap around, in its present precision."""
    for array in jax.tree.leaves(arrays):
        if isinstance(array, np.ndarray) and array.dtype.kind in "iu" and array.size:
            limits = np.iinfo(jax.dtypes.canonicalize_dtype(array.dtype))
            if beyond := [
                n for n in (array.max(), array.min()) if not limits.min <= n <= limits.max
            ]:
                raise ValueError(
                    f"{where} holds the whole number {beyond[0]:,}, which does not fit in JAX's "
                    f"{limits.dtype}. Write it as a float, or set JAX_ENABLE_X64=1."
                )


def pack(params: Any) -> Any:
    """Checked `params`, whose leaves are all arrays of numbers."""
    packed = jax.tree.map(_packed, params)
    check_whole_numbers("params", packed)
    return packed


def unpack(data: Any) -> Any:
    """What `pack` made, as the functions get it."""

    def leaf(one: Any) -> Any:
        return jax.random.wrap_key_data(one.words, impl=one.impl) if isinstance(one, _Key) else one

    return jax.tree.map(leaf, data, is_leaf=lambda one: isinstance(one, _Key))
