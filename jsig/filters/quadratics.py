"""The bilinear transform of one analog section, rounded with care.

With `s = (z - 1) / (z + 1)`, the polynomial `c2 s^2 + c1 s + c0` becomes

    (c2 + c1 + c0) + 2 (c0 - c2) / z + (c2 - c1 + c0) / z^2.

At a low frequency the response hangs on the sum of these coefficients, `4 c0`, which is far
smaller than any of them. So they are rounded one after another to get that sum right, and the
numerator follows whatever error remains, which keeps the gain at z = 1. Likewise at z = -1.
"""

from typing import TypeAlias

import jax.numpy as jnp
from jax import Array

from jsig._numerics.phase_reduction import with_derivative_of

Linear: TypeAlias = tuple[Array | float, Array | float]
Quadratic: TypeAlias = tuple[Array | float, Array | float, Array | float]

# The c0 / c2 below which an error in the sum costs more than one in the damping.
_NEAR_EDGE = 1 / 64


def bilinear_section(numerator: Quadratic, denominator: Quadratic) -> Array:
    """Return the digital section `(..., 6)` for a stable analog one of second order.

    Its poles stay inside the unit circle, even where the nearest floats would not.
    """
    n2, n1, n0, d2, d1, d0 = jnp.broadcast_arrays(*numerator, *denominator)
    # Exchanging s and 1 / s negates z, so only poles on the side of z = 1 need thought.
    mirrored = d0 > d2
    n2, n0 = jnp.where(mirrored, n0, n2), jnp.where(mirrored, n2, n0)
    d2, d0 = jnp.where(mirrored, d0, d2), jnp.where(mirrored, d2, d0)
    scale = 1 / (d2 + d1 + d0)
    n2, n1, n0, d2, d1, d0 = (c * scale for c in (n2, n1, n0, d2, d1, d0))
    near = d0 < _NEAR_EDGE * d2
    step = jnp.finfo(scale.dtype).epsneg

    a1 = jnp.where(near, (4 * d0 + 2 * d1) - 2, 2 * (d0 - d2))
    a1 = with_derivative_of(a1, jnp.maximum(a1, 2 * step - 2))
    floor = -1 - a1
    a2 = jnp.where(near, floor + 4 * d0, 1 - 2 * d1)
    a2 = with_derivative_of(a2, jnp.clip(a2, floor + step, 1 - step))

    rounded = with_derivative_of(d0, (a2 - floor) / 4)
    n0 = jnp.where(near, n0 / d0 * rounded, n0)
    b0 = n2 + n1 + n0
    b1 = jnp.where(near, (4 * n0 + 2 * n1) - 2 * b0, 2 * (n0 - n2))
    # With n1 == 0 the zeros are on the unit circle, and b2 == b0 keeps them there.
    b2 = jnp.where(near & (n1 != 0), 4 * n0 - (b0 + b1), b0 - 2 * n1)
    sign = jnp.where(mirrored, -1, 1)
    return jnp.stack([b0, sign * b1, b2, jnp.ones_like(a1), sign * a1, a2], -1)


def bilinear_first_order(numerator: Linear, denominator: Linear) -> Array:
    """Return the digital section `(..., 6)` for a stable `(n1 s + n0) / (d1 s + d0)`."""
    n1, n0, d1, d0 = jnp.broadcast_arrays(*numerator, *denominator)
    total = d1 + d0
    a1 = jnp.where(d0 < d1, 2 * d0 / total - 1, 1 - 2 * d1 / total)
    limit = 1 - jnp.finfo(a1.dtype).epsneg
    a1 = with_derivative_of(a1, jnp.clip(a1, -limit, limit))
    at_zero, at_nyquist = n0 / d0 * (1 + a1) / 2, n1 / d1 * (1 - a1) / 2
    zero = jnp.zeros_like(a1)
    return jnp.stack([at_zero + at_nyquist, at_zero - at_nyquist, zero, zero + 1, a1, zero], -1)
