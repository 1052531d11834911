"""Setting a derivative apart from its value: borrowing one, or marking that none exists.

A derivative that does not exist is NaN when it is asked for, and harmless otherwise. Multiplying a
tangent by NaN would spoil every other derivative too, as `0 * NaN` is NaN. So `undefined` takes 0
to 0 and all else to NaN, and is its own transpose.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir

from jsig._base.dtypes import promote
from jsig._base.loops import vary_like
from jsig._base.primitives import primitive, under_standard_rules


def with_derivative_of(plain: Array, value: Array | float) -> Array:
    """Return `value`, a better computed `plain` up to a constant, with `plain`'s derivatives.

    `value` must fit the shape and type of `plain`. It hides a NaN or an overflow there: where that
    has to show, add `0 * plain` to it.
    """
    value = lax.stop_gradient(jnp.where(True, value, plain))  # typed like both, under shard_map too
    return _borrow_p.bind(vary_like(plain, value), value)[0]


# Not a `custom_jvp`, whose rule JAX drops from a `scan` after the first derivative in reverse mode.
_borrow_p: Primitive = primitive(
    "with_derivative_of",
    lambda plain, value: [value],
    mlir.lower_fun(lambda plain, value: value, multiple_results=False),
    jvp=lambda operands, tangents: (_borrow_p.bind(*operands), [tangents[0]]),
)


def differentiable_if(ok: Array, x: Array) -> Array:
    """Return `x`, with a NaN derivative in the entries where `ok` is false, if they change."""
    return x + dropped(x[..., None], ~ok[..., None])


@jax.custom_jvp
def dropped(x: Array, where: Array) -> Array:
    """Return zero, to add to a result that ignores `x[where]` only because it is zero.

    Such a result jumps when those entries change, so its derivative in them is NaN. The last
    axis is summed over.
    """
    # It mentions `x`, since under `vmap` a value must be batched whenever its tangent is.
    return jnp.where(where & False, x, 0).sum(-1)


@dropped.defjvp
@under_standard_rules
def _dropped_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return dropped(*primals), undefined(primals[1], tangents[0]).sum(-1)


def undefined(where: Array, tangent: Array) -> Array:
    """Return NaN where `where` holds and `tangent` is not zero, and zero elsewhere."""
    return _spoil_p.bind(jnp.where(where, tangent, 0))[0]


def _spoil(t: Array) -> Array:
    nan = complex(jnp.nan, jnp.nan) if jnp.iscomplexobj(t) else jnp.nan
    return jnp.where(t == 0, t, jnp.full_like(t, nan))


_spoil_p: Primitive = primitive(
    "nan_unless_zero",
    lambda t: [t],
    mlir.lower_fun(_spoil, multiple_results=False),
    jvp=lambda operands, tangents: (_spoil_p.bind(*operands), _spoil_p.bind(*tangents)),
    transpose=lambda cotangents, _: _spoil_p.bind(ad.instantiate_zeros(cotangents[0])),
)


def strong_product(a: Array, b: Array) -> Array:
    """Return `a * b`, where zero annuls even NaN, in derivatives too.

    A gain that multiplies a structural zero then keeps its derivative when that zero is `dropped`.
    """
    a, b = jnp.broadcast_arrays(*promote(a, b))
    return _multiply_p.bind(vary_like(a, b), vary_like(b, a))[0]


def _multiply(a: Array, b: Array) -> Array:
    return jnp.where((a == 0) | (b == 0), 0, a * b)


def _multiply_jvp(operands: Any, tangents: Any) -> Any:
    (a, b), (d_a, d_b) = operands, tangents
    pairs = [p for p in ((d_a, b), (a, d_b)) if not any(isinstance(x, ad.Zero) for x in p)]
    terms = [strong_product(*pair) for pair in pairs]
    return _multiply_p.bind(a, b), [sum(terms[1:], terms[0])]


def _multiply_transposed(cotangents: Any, a: Any, b: Any) -> tuple[Any, Any]:
    cotangent = ad.instantiate_zeros(cotangents[0])
    if ad.is_undefined_primal(a):
        return strong_product(cotangent, b), None
    return None, strong_product(a, cotangent)


_multiply_p = primitive(
    "strong_product",
    lambda a, b: [a],
    mlir.lower_fun(_multiply, multiple_results=False),
    jvp=_multiply_jvp,
    transpose=_multiply_transposed,
)
