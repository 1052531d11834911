"""The spectra of periodic signals, which are impulses at multiples of a fundamental."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import ArrayLike, complex_dtype, nan_unless, promote
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._core.limits import LENGTH, check_limit
from jsig._numerics import fft
from jsig._numerics.extrema import argmax
from jsig.fourier.fourier_series import as_coefficients
from jsig.signals.arguments import as_positive, as_real, as_samples, positive, same_precision


class LineSpectrum(NamedTuple):
    """The spectrum `X(w) = sum_k weights[k] delta(w - w[k])`.

    Attributes:
        w: Ascending frequencies in rad/s, `(..., lines)`.
        weights: The complex area of the impulse at each, `(..., lines)`.
    """

    w: Array
    weights: Array


def _lines(c: Array, period: Array) -> LineSpectrum:
    k = jnp.arange(c.shape[-1], dtype=period.dtype) - c.shape[-1] // 2
    w = 2 * math.pi / period[..., None] * k
    weights = nan_unless(~jnp.isnan(period), jnp.full(w.shape, 2 * math.pi, w.dtype)) * c
    return LineSpectrum(jnp.broadcast_to(w, weights.shape), weights.astype(complex_dtype(w.dtype)))


def line_spectrum(c: ArrayLike, period: ArrayLike) -> LineSpectrum:
    """Return the Fourier transform of a periodic signal, from its Fourier coefficients.

        X(w) = 2 pi sum_k c[k] delta(w - 2 pi k / P)

    Args:
        c: Coefficients for `k` from -K to K, `(..., 2 K + 1)`, as from `fourier_series`.
        period: P, `(...)`.

    Returns:
        A `LineSpectrum` of `2 K + 1` lines.

    Example:
        >>> jsig.line_spectrum([1, 0, 1], np.pi).w.tolist()
        [-2.0, 0.0, 2.0]
    """
    return _line_spectrum(as_coefficients(c), as_positive("period", period))


@compiled
def _line_spectrum(c: Array, period: Array) -> LineSpectrum:
    c, period = same_precision(c, period)
    batch_shape(c=(c, 1), period=(period, 0))
    return _lines(c, positive(period))


def sequence_line_spectrum(x: ArrayLike, *, dt: ArrayLike = 1.0) -> LineSpectrum:
    """Return one period of the DTFT of a periodic sequence.

        X(w) = 2 pi / (N dt) sum_k dft(x)[k mod N] delta(w - 2 pi k / (N dt))

    Args:
        x: One period of the sequence, from index 0, `(..., N)`.
        dt: Sample period, `(...)`.

    Returns:
        A `LineSpectrum` of the N lines with `-pi <= w dt < pi`.

    Example:
        >>> lines = jsig.sequence_line_spectrum([1, 0, 0, 0], dt=np.pi / 2)
        >>> lines.w.round().tolist(), lines.weights.real.round().tolist()
        ([-2.0, -1.0, 0.0, 1.0], [1.0, 1.0, 1.0, 1.0])
    """
    return _sequence_line_spectrum(as_samples("x", x), as_positive("dt", dt))


@compiled
def _sequence_line_spectrum(x: Array, dt: Array) -> LineSpectrum:
    x, dt = same_precision(x, dt)
    batch_shape(x=(x, 1), dt=(dt, 0))
    period = positive(dt) * x.shape[-1]
    return _lines(jnp.fft.fftshift(fft.fft(x), -1) / period[..., None], period)


def fundamental(
    frequencies: ArrayLike, *, max_harmonic: int = 1000, rtol: ArrayLike | None = None
) -> Array:
    """Return the highest frequency of which every tone is a whole multiple.

    Args:
        frequencies: Tones in any unit, `(..., tones)`. Signs and zeros make no difference.
        max_harmonic: The highest multiple to try. Any tones at all fit once
            `max_harmonic^2 rtol` nears 1.
        rtol: How far a tone may be from its multiple, relative to itself, `(...)`. The default
            allows for a few roundings.

    Returns:
        `(...)`, in the tones' unit. NaN where they have no common period, or are all zero.

    Example:
        >>> jsig.fundamental([[440, 660, 1100], [1, 2, 2**0.5]]).tolist()
        [220.0, nan]
    """
    tones = as_real("frequencies", as_samples("frequencies", frequencies))
    rtol = None if rtol is None else as_positive("rtol", rtol)
    return _fundamental(
        tones,
        rtol,
        limit=check_limit("max_harmonic", static_int("max_harmonic", max_harmonic, 1), LENGTH),
    )


@compiled
def _fundamental(tones: Array, rtol: Array | None, *, limit: int) -> Array:
    tones, rtol = promote(tones, rtol)
    batch_shape(frequencies=(tones, 1), rtol=(rtol, 0))
    tones = abs(tones)
    slack = 3 * jnp.finfo(tones.dtype).eps if rtol is None else positive(rtol)[..., None, None]
    ratios = lax.stop_gradient(tones / tones.max(-1, keepdims=True))
    multiples = ratios[..., None] * jnp.arange(1, limit + 1, dtype=tones.dtype)
    fits = (abs(multiples - jnp.rint(multiples)) <= slack * multiples).all(-2)
    k = jnp.rint(ratios * (1 + argmax(fits, -1, keepdims=True)).astype(tones.dtype))
    return nan_unless(fits.any(-1), (k * tones).sum(-1) / (k * k).sum(-1))
