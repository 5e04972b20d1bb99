"""Whether this version of JAX lets a trace be cut into stages. Without them, plain `jit` runs."""

import functools
from typing import Any

import jax
import numpy as np
from jax import lax

from .calls import Call, primitive
from .partition import partition
from .plan import Stage


def _sample(value: Any) -> Any:
    """A call of the model inside each kind of loop and branch."""
    call = Call("", "", (), None, (), (jax.ShapeDtypeStruct((), np.float32),), False, False)

    def model(value: Any) -> Any:
        return primitive().bind(value + 1, call=call)[0]

    value = lax.fori_loop(0, 2, lambda _, value: model(value), value)
    value = lax.while_loop(lambda value: value < 0, model, value)
    return lax.cond(value > 0, model, lambda value: value, value)


def _stage(function: Any, types: list[Any]) -> Stage:
    jax.eval_shape(function, *(jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in types))
    return Stage("")


@functools.cache
def has_stages() -> bool:
    """Stages read and rebuild jaxprs, whose form JAX does not promise to keep. So try one."""
    try:
        jax.sharding.make_single_device_sharding(jax.local_devices()[0])
        partition(jax.make_jaxpr(_sample)(np.float32(0)), _stage)
    except Exception:
        return False
    return True
