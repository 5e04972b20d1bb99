"""Counter-based random numbers that fuse into the kernel that uses them.

On a CPU every `jax.random` call is a loop of its own, which costs more to compile and to run than
the search step that it feeds. These take the same keys. They are not for cryptography.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Shape = tuple[int, ...]
_STRIDE = np.array([0x9E3779B9, 0x7F4A7C15], np.uint32)


def _words(key: Array) -> Array:
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    return key if key.shape == (2,) else key[:2] + 3 * key[-2:]


def typed(key: Array) -> Array:
    """`key` as one that `jax.random` accepts, for a user's function."""
    return jax.random.wrap_key_data(key, impl="threefry2x32")


def _mix(word: Array) -> Array:
    """Multiply-xorshift bijection on uint32, with MurmurHash3's constants."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def bits(key: Array, shape: Shape) -> Array:
    """Random uint32 words."""
    first, second = _words(key)
    counter = lax.iota(np.uint32, math.prod(shape)).reshape(shape)
    return _mix(_mix(counter * _STRIDE[0] + first) ^ second)


def fold(key: Array, index: int | Array) -> Array:
    """The key [2] of sub-stream `index`."""
    index = np.uint32(index) if isinstance(index, int) else index.astype(np.uint32)  # type: ignore[assignment]
    return _words(key) * np.uint32(0x2C9277B5) + (index + np.uint32(1)) * _STRIDE


def split(key: Array, count: int) -> list[Array]:
    """`count` keys."""
    return [fold(key, index) for index in range(count)]


def uniform(key: Array, shape: Shape) -> Array:
    """Uniform on the open interval (0, 1), with 23 random bits."""
    return ((bits(key, shape) >> 9).astype(np.int32).astype(float) + 0.5) * 2.0**-23


def normal(key: Array, shape: Shape) -> Array:
    """Standard normal."""
    return math.sqrt(2) * lax.erf_inv(2 * uniform(key, shape) - 1)


def below(fraction: Array, high: int | Array) -> Array:
    """Turn uniform numbers into integers in [0, high); 0 where `high` is 0."""
    return jnp.maximum(jnp.minimum((fraction * high).astype(np.int32), high - 1), 0)


def integers(key: Array, shape: Shape, high: int | Array) -> Array:
    """Uniform integers in [0, high)."""
    return below(uniform(key, shape), high)


def log_uniform(key: Array, shape: Shape, low: float, high: float) -> Array:
    """Numbers in (low, high) that favour no order of magnitude."""
    return low * jnp.exp(uniform(key, shape) * math.log(high / low))


def choice(key: Array, shape: Shape, shares: Array | np.ndarray) -> Array:
    """Indices into `shares` [n], each as likely as its share."""
    ends = shares.cumsum()
    drawn = uniform(key, shape) * ends[-1]
    return sum(((drawn > end).astype(np.int32) for end in ends[:-1]), np.int32(0))  # type: ignore[return-value]
