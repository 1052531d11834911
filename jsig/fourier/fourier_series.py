"""Fourier series: from a periodic signal to its coefficients, and back."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, nan_unless, promote
from jsig._base.batching import in_rows
from jsig._base.checks import on_host, static_int
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._core.limits import LENGTH, check_limit
from jsig._numerics import fft, phase_reduction
from jsig._numerics.exponential_sums import sum_at
from jsig._numerics.quadrature import ORDER, composite_gauss, gauss_rule
from jsig._precision.conditioning import largest, phase_needs_float64
from jsig._precision.digits import in_float64
from jsig.signals.arguments import (
    Function,
    as_positive,
    as_samples,
    as_times,
    at_points,
    evaluate,
    is_positive,
    positive,
    same_precision,
)
from jsig.signals.phasors import phasor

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
