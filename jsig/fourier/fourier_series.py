"""Fourier series, from a periodic signal to its coefficients and back, and line spectra."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import (
    ArrayLike,
    Function,
    as_positive,
    as_real,
    as_samples,
    as_times,
    at_points,
    evaluate,
    is_positive,
    positive,
)
from jsig._base.checks import on_host, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, nan_unless, promote, same_precision
from jsig._base.limits import LENGTH, check_limit
from jsig._base.shapes import batch_shape, in_rows
from jsig._numerics import fft, phase_reduction
from jsig._numerics.exponential_sums import sum_at
from jsig._numerics.extrema import argmax
from jsig._numerics.phase_reduction import phasor
from jsig._numerics.quadrature import ORDER, composite_gauss, gauss_rule
from jsig._precision.conditioning import largest, phase_needs_float64
from jsig._precision.digits import in_float64

_PIECES = 240  # so that halves, thirds, quarters, fifths and tenths of a period are all edges


def as_coefficients(c: ArrayLike) -> Any:
    """Check the coefficients `c[-K]` to `c[K]` of a Fourier series."""
    array = as_samples("c", c)
    if array.shape[-1] % 2 == 0:
        raise ValueError(f"c must have shape (..., 2 K + 1), for k = -K to K; got {array.shape}")
    return array


def fourier_series(
    x: ArrayLike | Function,
    harmonics: int,
    period: ArrayLike | None = None,
    *,
    pieces: int | None = None,
) -> Array:
    """Return the Fourier coefficients of a periodic signal.

        c[k] = 1 / P integral from 0 to P of x(t) exp(-2 pi j k t / P) dt

    Args:
        x: Equally spaced samples of one period without its end, `(..., samples)`, or a function
            of an array of times. Harmonics from `samples / 2` up alias onto lower ones.
        harmonics: The highest `k`, called K. With samples it must be below `samples / 2`.
        period: P, `(...)`. A function needs it; samples do not.
        pieces: A function is integrated with 8 Gauss nodes in each of this many equal parts of
            the period, at least 2 K. A jump or a kink on an edge costs no accuracy. The default
            is a multiple of 240.

    Returns:
        Complex `(..., 2 K + 1)`, for `k` from -K to K.

    Example:
        >>> c = jsig.fourier_series(lambda t: 3 + 2 * jnp.cos(t), 1, 2 * np.pi)
        >>> c.real.round().tolist()
        [1.0, 3.0, 1.0]
    """
    harmonics = check_limit("harmonics", static_int("harmonics", harmonics, 0), LENGTH)
    if not callable(x):
        samples = as_samples("x", x)
        if 2 * harmonics >= samples.shape[-1]:
            raise ValueError(
                f"harmonics must be below half the {samples.shape[-1]} samples, got {harmonics}"
            )
        return _from_samples(samples, harmonics=harmonics)
    if pieces is None:
        pieces = _PIECES * (2 * harmonics // _PIECES + 1)
    period = as_positive("period", period)
    times = _times(
        period,
        pieces=check_limit("pieces", static_int("pieces", pieces, max(1, 2 * harmonics)), LENGTH),
    )
    return _from_nodes(evaluate("x", x, times), period, harmonics=harmonics)


@compiled
def _from_samples(x: Array, *, harmonics: int) -> Array:
    spectrum = fft.fft(*promote(x))
    return spectrum[..., jnp.arange(-harmonics, harmonics + 1)] / x.shape[-1]


@compiled
def _times(period: Array, *, pieces: int) -> Array:
    (period,) = promote(period)
    nodes, _ = composite_gauss(jnp.arange(pieces + 1, dtype=period.dtype))
    return period[..., None] * (nodes / pieces)


@compiled
def _from_nodes(values: Array, period: Array, *, harmonics: int) -> Array:
    """Each Gauss node, over all the pieces, is a shifted uniform grid and so needs one FFT."""
    grids = nan_unless(is_positive(period) & jnp.ones(values.shape[:-1], bool), values)
    grids = in_rows(grids, ORDER).mT
    nodes, weights = gauss_rule(values.real.dtype)
    k = jnp.arange(-harmonics, harmonics + 1)
    shifts = phasor(nodes[:, None] / grids.shape[-1], k.astype(nodes.dtype))
    return (fft.fft(grids)[..., k] * (weights[:, None] * shifts)).sum(-2) / grids.shape[-1]


def fourier_synthesis(c: ArrayLike, period: ArrayLike, t: ArrayLike) -> Array:
    """Sum a Fourier series at any times.

        x(t) = sum_k c[k] exp(2 pi j k t / P)

    Args:
        c: Coefficients for `k` from -K to K, `(..., 2 K + 1)`.
        period: P, `(...)`.
        t: Times, `(..., points)` or a scalar.

    Returns:
        Complex `(..., points)`, or `(...)` for a scalar `t`.

    Example:
        >>> jsig.fourier_synthesis([1, 3, 1], 4, [0, 1, 2]).real.round().tolist()
        [5.0, 3.0, 1.0]
    """
    c, period, t = as_coefficients(c), as_positive("period", period), as_times("t", t)
    periods = largest(t) * largest(1 / period) if on_host(period) else 1
    run = in_float64(_fourier_synthesis, phase_needs_float64(t, math.pi * c.shape[-1] * periods))
    return run(c, period, t)


@compiled
def _fourier_synthesis(c: Array, period: Array, t: Array) -> Array:
    c, period, t = same_precision(c, period, t)
    times = jnp.atleast_1d(t)
    batch_shape(c=(c, 1), period=(period, 0), t=(times, 1))
    rate = phase_reduction.reciprocal(positive(period))
    lowest = phasor(phase_reduction.expand(rate), jnp.asarray(c.shape[-1] // 2, t.dtype), times)
    return at_points(lowest * sum_at(c, -times, rate), t)


# The spectra of periodic signals, which are impulses at multiples of a fundamental.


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
