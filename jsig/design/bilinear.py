"""The bilinear transform: of polynomials of any order, and of one section, rounded with care."""

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_positive, is_positive
from jsig._base.checks import on_host, require, warn
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.dtypes import nan_unless, promote, real_dtype
from jsig._base.shapes import batch_shape, check_broadcast
from jsig._numerics.polynomials import with_degree
from jsig._numerics.scaling import exponent, power_of_two, times_power_of_two
from jsig._precision import rounding
from jsig._precision.digits import keeps_digits
from jsig.analysis.freqz import largest_exponent
from jsig.filtering.coefficients import as_ratio

Quadratic: TypeAlias = tuple[Array | float, Array | float, Array | float]
Linear: TypeAlias = tuple[Array | float, Array | float]

# The c0 / c2 below which an error in the sum costs more than one in the damping.
_NEAR_EDGE = 1 / 64


def _announced(ba: tuple[Array, Array]) -> tuple[Array, Array]:
    if (change := rounding.response_change("tf", ba, discrete=True)) > rounding.NOTICEABLE:
        warn(rounding.message("b and a", change, 'discretize zeros and poles by "bilinear"'))
    return ba


@keeps_digits("b", "a", finish=_announced)
def bilinear(b: ArrayLike, a: ArrayLike, fs: ArrayLike = 1.0) -> tuple[Array, Array]:
    """Turn an analog filter into a digital one by the bilinear transform.

        s = 2 fs (z - 1) / (z + 1)

    Args:
        b: Numerator, `(..., nb)`, in descending powers of s.
        a: Denominator, `(..., na)`, with no root at `s = 2 fs`. Leading zeros that a whole batch
            shares are dropped from host data. Any others that `b` and `a` have in common stay, as
            common factors `z + 1`.
        fs: Sampling rate, `(...)`. No frequency is prewarped.

    Returns:
        `b` and `a` for `lfilter`, each `(..., max(nb, na))`, with `a[0] == 1`.

    Example:
        >>> [x.tolist() for x in jsig.bilinear([1.0], [1.0, 1.0], fs=1.5)]
        [[0.25, 0.25], [1.0, -0.5]]
    """
    b, a, fs = *as_ratio(b, a), as_positive("fs", fs)
    check_broadcast(a=(a, 1), fs=(fs, 0))
    require(_has_causal_image, "a must have no root at s = 2 fs, which maps to z = inf", a=a, fs=fs)
    return _bilinear(_trimmed(b), _trimmed(a), fs)


def _has_causal_image(a: np.ndarray, fs: np.ndarray) -> Any:
    rising = np.moveaxis(np.atleast_1d(a), -1, 0)[::-1]
    return np.polynomial.polynomial.polyval(2 * fs.astype(float), rising, tensor=False) != 0


def _trimmed(p: Any) -> Any:
    if not on_host(p) or np.ndim(p) == 0:
        return p
    return p[..., np.argmax(np.append(p.reshape(-1, p.shape[-1]).any(0)[:-1], True)) :]


@compiled
def _bilinear(b: Array, a: Array, fs: Array) -> tuple[Array, Array]:
    b, a, _ = promote(b, a, fs)
    b, a, fs = *jnp.atleast_1d(b, a), jnp.asarray(fs, real_dtype(b.dtype))
    batch_shape(b=(b, 1), a=(a, 1), fs=(fs, 0))
    degree = max(b.shape[-1], a.shape[-1]) - 1
    b, a = with_degree(b, degree), with_degree(a, degree)
    # (2 fs)^degree alone may overflow, so its power of two is kept apart.
    rate = 2 * nan_unless(is_positive(fs), fs)[..., None]
    shift, k = exponent(rate), jnp.arange(degree, -1, -1, dtype=jnp.int32)
    powers = shift * k - largest_exponent(a, shift * k)
    rest = (rate * power_of_two(-shift, fs.dtype)) ** k.astype(fs.dtype)
    basis = jnp.asarray(_substitution(degree), fs.dtype)
    b, a = (((times_power_of_two(p, powers) * rest)[..., None] * basis).sum(-2) for p in (b, a))
    lead = nan_unless(a[..., 0] != 0, a[..., :1])
    return b / lead, jnp.where((k == degree) & jnp.isfinite(lead), 1, a / lead)


def _substitution(degree: int) -> np.ndarray:
    """Return the coefficients of `(z - 1)^(degree - i) (z + 1)^i` as row `i`."""
    return np.array(
        [np.atleast_1d(np.poly([1] * (degree - i) + [-1] * i)) for i in range(degree + 1)]
    )


def bilinear_section(numerator: Quadratic, denominator: Quadratic) -> Array:
    """Return the digital section `(..., 6)` for a stable analog one of second order.

    Its poles stay inside the unit circle, even where the nearest floats would not.

    With `s = (z - 1) / (z + 1)`, the polynomial `c2 s^2 + c1 s + c0` becomes

        (c2 + c1 + c0) + 2 (c0 - c2) / z + (c2 - c1 + c0) / z^2.

    At a low frequency the response hangs on the sum of these coefficients, `4 c0`, which is far
    smaller than any of them. So they are rounded one after another to get that sum right, and the
    numerator follows whatever error remains, which keeps the gain at z = 1. Likewise at z = -1.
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
