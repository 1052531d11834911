"""The scaled modified Bessel function.

JAX's own cannot be lowered once the `with jax.enable_x64(True)` that traced it has ended.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import mlir

from jsig._base.primitives import primitive


def i0e(x: Array) -> Array:
    """Return `exp(-x) I_0(x)`, for `x >= 0`."""
    return _primitive.bind(x, order=0)[0]


def _evaluate(x: Array, order: int) -> list[Array]:
    return [lax.bessel_i1e(x) if order else lax.bessel_i0e(x)]


def _jvp(operands: Any, tangents: Any, order: int) -> tuple[list[Array], list[Array]]:
    (x,), (dx,) = operands, tangents
    (value,), (other,) = (_primitive.bind(x, order=k) for k in (order, 1 - order))
    slope = other - value
    if order:
        slope -= jnp.where(x == 0, 0.5, value / jnp.where(x == 0, 1, x))
    return [value], [slope * dx]


_primitive = primitive("bessel", lambda x, order: [x], mlir.lower_fun(_evaluate), jvp=_jvp)
