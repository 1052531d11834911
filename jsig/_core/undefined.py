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

from jsig._core.arrays import promote
from jsig._core.loops import vary_like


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
def dropped(x: Array, where: Array) -> Array:
    """Return zero, to add to a result that ignores `x[where]` only because it is zero.

    Such a result jumps when those entries change, so its derivative in them is NaN. The last
    axis is summed over.
    """
    return jnp.where(where, jnp.zeros_like(x), 0).sum(-1)


@dropped.defjvp
def _dropped_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return dropped(*primals), undefined(primals[1], tangents[0]).sum(-1)


def _multiply(a: Array, b: Array) -> Array:
    return jnp.where((a == 0) | (b == 0), 0, a * b)


def _multiply_batched(operands: Any, axes: Any) -> tuple[Array, int]:
    pairs = zip(operands, axes, strict=True)
    return strong_product(*(x[None] if i is None else jnp.moveaxis(x, i, 0) for x, i in pairs)), 0


def _multiply_transposed(cotangent: Any, a: Any, b: Any) -> tuple[Any, Any]:
    cotangent = ad.instantiate_zeros(cotangent)
    if ad.is_undefined_primal(a):
        return strong_product(cotangent, b), None
    return None, strong_product(a, cotangent)


def strong_product(a: Array, b: Array) -> Array:
    """Return `a * b`, where zero annuls even NaN, in derivatives too.

    A gain that multiplies a structural zero then keeps its derivative when that zero is `dropped`.
    """
    a, b = jnp.broadcast_arrays(*promote(a, b))
    return _multiply_p.bind(vary_like(a, b), vary_like(b, a))


_multiply_p = Primitive("strong_product")
_multiply_p.def_impl(_multiply)
_multiply_p.def_abstract_eval(lambda a, b: a)
mlir.register_lowering(_multiply_p, mlir.lower_fun(_multiply, multiple_results=False))
ad.defjvp(_multiply_p, lambda t, a, b: strong_product(t, b), lambda t, a, b: strong_product(a, t))
ad.primitive_transposes[_multiply_p] = _multiply_transposed
batching.primitive_batchers[_multiply_p] = _multiply_batched
