"""Where the largest and the least entries are.

JAX's own `argmax` cannot be lowered once the `with jax.enable_x64(True)` that traced it has ended.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import mlir

from jsig._base.primitives import primitive


def argmax(x: Array, axis: int | None = None, keepdims: bool = False) -> Array:
    """`jnp.argmax`."""
    return _position(lax.argmax, x, axis, keepdims)


def argmin(x: Array, axis: int | None = None, keepdims: bool = False) -> Array:
    """`jnp.argmin`."""
    return _position(lax.argmin, x, axis, keepdims)


def _position(find: Any, x: Array, axis: int | None, keepdims: bool) -> Array:
    x, axis = (x.ravel(), 0) if axis is None else (x, axis)
    (index,) = _primitive.bind(jnp.moveaxis(lax.stop_gradient(x), axis, -1), find=find)
    return (jnp.expand_dims(index, axis) if keepdims else index).astype(int)


def _result_types(x: Any, find: Any) -> list[Any]:
    sharding = x.sharding.update(spec=jax.P(*tuple(x.sharding.spec)[: x.ndim - 1]))
    return [
        x.update(shape=x.shape[:-1], dtype=jnp.dtype("int32"), weak_type=False, sharding=sharding)
    ]


_primitive = primitive(
    "extremum", _result_types, mlir.lower_fun(lambda x, find: [find(x, x.ndim - 1, "int32")])
)
