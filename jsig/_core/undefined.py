"""Derivatives that do not exist: NaN when they are asked for, and harmless otherwise.

Multiplying a tangent by NaN would spoil every other derivative too, as `0 * NaN` is NaN. The map
here takes 0 to 0 and all else to NaN, and is its own transpose.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def _spoil(t: Array) -> Array:
    nan = complex(jnp.nan, jnp.nan) if jnp.iscomplexobj(t) else jnp.nan
    return jnp.where(t == 0, t, jnp.full_like(t, nan))


_spoil_p = Primitive("nan_unless_zero")
_spoil_p.def_impl(_spoil)
_spoil_p.def_abstract_eval(lambda t: t)
mlir.register_lowering(_spoil_p, mlir.lower_fun(_spoil, multiple_results=False))
ad.deflinear2(_spoil_p, lambda cotangent, _: [_spoil_p.bind(cotangent)])
batching.primitive_batchers[_spoil_p] = lambda ts, axes: (_spoil_p.bind(*ts), axes[0])


def undefined(where: Array, tangent: Array) -> Array:
    """Return NaN where `where` holds and `tangent` is not zero, and zero elsewhere."""
    return _spoil_p.bind(jnp.where(where, tangent, 0))


@jax.custom_jvp
def without_derivative(x: Array, where: Array) -> Array:
    """Return `x`, with a NaN derivative at the entries that `where` marks."""
    return x


@without_derivative.defjvp
def _without_derivative_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return without_derivative(*primals), tangents[0] + undefined(primals[1], tangents[0])
