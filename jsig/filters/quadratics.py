"""The bilinear transform of one analog section, rounded with care.

With `s = (z - 1) / (z + 1)`, the polynomial `c2 s^2 + c1 s + c0` becomes

    (c2 + c1 + c0) + 2 (c0 - c2) / z + (c2 - c1 + c0) / z^2.

At a low frequency the response hangs on the sum of these coefficients, `4 c0`, which is far
smaller than any of them. So they are rounded one after another to get that sum right, and the
numerator follows whatever error remains, which keeps the gain at z = 1. Likewise at z = -1.
"""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array, lax

Quadratic: TypeAlias = tuple[Array | float, Array | float, Array | float]
"""`(c2, c1, c0)`, which broadcast against each other."""

# The c0 / c2 below which an error in the sum costs more than one in the damping.
_NEAR_EDGE = 1 / 64


def bilinear_section(numerator: Quadratic, denominator: Quadratic) -> Array:
    """Return the digital section `(..., 6)` for a stable analog one of second order."""
    n2, n1, n0, d2, d1, d0 = jnp.broadcast_arrays(*numerator, *denominator)
    # Exchanging s and 1 / s negates z, so only poles on the side of z = 1 need thought.
    mirrored = d0 > d2
    n2, n0, d2, d0 = (
        jnp.where(mirrored, y, x) for x, y in [(n2, n0), (n0, n2), (d2, d0), (d0, d2)]
    )
    total = d2 + d1 + d0
    n2, n1, n0, d2, d1, d0 = (c / total for c in (n2, n1, n0, d2, d1, d0))
    near = d0 < _NEAR_EDGE * d2
    step = jnp.finfo(total.dtype).epsneg

    a1 = jnp.where(near, (4 * d0 + 2 * d1) - 2, 2 * (d0 - d2))
    a1 = _with_value(a1, jnp.maximum(a1, 2 * step - 2))
    floor = -1 - a1
    a2 = jnp.where(near, floor + 4 * d0, 1 - 2 * d1)
    # Never round a pole onto the unit circle.
    a2 = _with_value(a2, jnp.clip(a2, floor + step, 1 - step))

    drift = jnp.where(near, lax.stop_gradient((a2 - floor) / (4 * d0)), 1)
    n0 = n0 * drift
    b0 = n2 + n1 + n0
    b1 = (4 * n0 + 2 * n1) - 2 * b0
    b2 = _with_value(b0 - 2 * n1, jnp.where(near & (n1 != 0), 4 * n0 - (b0 + b1), b0 - 2 * n1))
    sign = jnp.where(mirrored, -1, 1)
    return jnp.stack([b0, sign * b1, b2, jnp.ones_like(a1), sign * a1, a2], -1)


def _with_value(x: Array, value: Array) -> Array:
    """Return `value`, which is `x` rounded another way, with the derivatives of `x`."""
    return lax.stop_gradient(value) + (x - lax.stop_gradient(x))
