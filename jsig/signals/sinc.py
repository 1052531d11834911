"""The sinc function, and the windowed sinc under FIR design and resampling."""

import math

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._kernels.routines import routine
from jsig._numerics import phase_reduction
from jsig.signals.windows import Window

# Near 0 the derivatives of the quotient cancel, so this series in the square takes over.
_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(10))]


def sinc(t: ArrayLike, *, normalized: bool = True) -> Array:
    """Return `sin(pi t) / (pi t)`, as NumPy does, or `sin(t) / t`.

    Args:
        t: Real or complex values, of any shape.
        normalized: True for zeros at the integers, False for zeros at the multiples of pi.

    Returns:
        Values shaped like `t`. They and their derivatives stay accurate near 0.

    Example:
        >>> jsig.sinc([0, 2]).tolist(), round(float(jsig.sinc(1, normalized=False)), 4)
        ([1.0, 0.0], 0.8415)
    """
    return _sinc(as_numbers("t", t), normalized=bool(normalized))


@compiled
def _sinc(t: Array, *, normalized: bool) -> Array:
    (t,) = promote(t)
    scale = math.pi if normalized else 1.0
    near, endless = abs(t) < 1 / scale, jnp.isinf(t.real) & (t.imag == 0)
    far = jnp.where(near | endless, 1, t)
    if normalized:
        whole = jnp.rint(far.real)
        sine = (1 - 2 * (whole % 2)) * jnp.sin(math.pi * (far - whole))
    else:
        sine = jnp.sin(far)
    series = jnp.polyval(jnp.asarray(_SERIES, t.dtype), (scale * jnp.where(near, t, 0)) ** 2)
    return jnp.where(near, series, jnp.where(endless, 0, sine / (scale * far)))


def _ideal_lowpass(cutoff: Array, taps: int) -> Array:
    """Return `sin(pi cutoff m) / (pi m)` as `(..., taps)`, where `m` counts from the middle tap.

    `cutoff` is real, `(...)`, and 1 at the Nyquist frequency.
    """
    cutoff = cutoff[..., None]
    m = abs(jnp.arange(taps, dtype=cutoff.dtype) - (taps - 1) / 2)
    wave = jnp.sin(phase_reduction.angle(cutoff, m / 2))
    return jnp.where(m == 0, cutoff, wave / (math.pi * jnp.where(m == 0, 1, m)))


@routine(
    (1, 1),
    lambda edges, taper, **_: taper,
    cost=lambda edges, taper, from_zero, **_: 20 * (edges.size + 2 * (not from_zero)) * taper.size,
)
def windowed_sinc(edges: Array, taper: Array, *, from_zero: bool, scale: bool) -> Array:
    """Return the ideal filter that switches at `edges`, `(..., edges)`, times `taper`.

    Its first band passes if `from_zero`. With `scale` the gain is 1 in the first pass band: at 0
    or at the Nyquist frequency if it reaches there, and else in its middle.
    """
    count, taps = edges.shape[-1], taper.shape[-1]
    m = jnp.arange(taps, dtype=taper.dtype) - (taps - 1) / 2
    ends_band = (jnp.arange(count)[:, None] % 2 == 0) == from_zero
    h = (jnp.where(ends_band, 1, -1) * _ideal_lowpass(edges, taps)).sum(-2)
    if from_zero == (count % 2 == 0):
        h += m == 0
    h *= taper
    if not scale:
        return h
    if from_zero:
        return h / h.sum(-1, keepdims=True)
    centre = jnp.ones(1, m.dtype) if count == 1 else edges[..., :2].mean(-1, keepdims=True)
    return h / (h * jnp.cos(phase_reduction.angle(centre, m / 2))).sum(-1, keepdims=True)


def windowed_lowpass(cutoff: Array, taps: int, window: Window) -> Array:
    """Return a low-pass `windowed_sinc` with a gain of 1 at zero frequency."""
    taper = window.values(taps, cutoff.dtype)
    return windowed_sinc(cutoff[..., None], taper, from_zero=True, scale=True)
