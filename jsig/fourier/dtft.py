"""The discrete-time Fourier transform on any grid, on a uniform one, and back."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import (
    ArrayLike,
    as_index,
    as_positive,
    as_real,
    as_samples,
    as_signal,
    at_points,
    positive,
)
from jsig._base.checks import on_host, require, static_int, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, same_precision
from jsig._base.shapes import axis_from_end, batch_shape, concatenate
from jsig._numerics import double_word, phase_reduction
from jsig._numerics.exponential_sums import sum_along, sum_at, sum_of_tones
from jsig._numerics.phase_reduction import phasor
from jsig._precision.conditioning import largest, phase_needs_float64
from jsig._precision.digits import in_float64


def _delay(w: Array, dt: Array, start: Array) -> Array:
    samples = phase_reduction.expand(phase_reduction.exactly(start, w.dtype))
    return phasor(phase_reduction.per_radian(w.dtype), dt[..., None], samples, w)


def dtft(x: ArrayLike, w: ArrayLike, *, start: ArrayLike = 0, dt: ArrayLike = 1.0) -> Array:
    """Evaluate the discrete-time Fourier transform at any frequencies.

        X(w) = sum_n x[n] exp(-j w n dt)

    Args:
        x: Samples, `(..., samples)`.
        w: Frequencies in rad/s, so rad/sample when `dt` is 1: `(..., points)` or a scalar.
        start: The index `n` of the first sample, `(...)`. It need not be whole.
        dt: Sample period, `(...)`.

    Returns:
        Complex `(..., points)`, or `(...)` for a scalar `w`.

    Example:
        >>> jsig.dtft([1, 2, 1], [0, np.pi / 2], start=-1).real.round().tolist()
        [4.0, 2.0]
    """
    x, w = as_samples("x", x), as_real("w", w)
    start, dt = as_index("start", start), as_positive("dt", dt)
    warn_if_column("x", x)
    return in_float64(_dtft, _is_long(w, dt, start, x.shape[-1]))(x, w, start, dt)


def _is_long(w: Any, dt: Any, start: Any, count: int) -> bool:
    """Return whether the phases at these samples would miss digits of `w`."""
    step = largest(w) * largest(dt) if on_host(dt) else math.pi
    return phase_needs_float64(w, step * (count + (largest(start) if on_host(start) else 0)))


@compiled
def _dtft(x: Array, w: Array, start: Array, dt: Array) -> Array:
    x, w, dt, _ = same_precision(x, w, dt, start)
    grid, dt = jnp.atleast_1d(w), positive(dt)
    batch_shape(x=(x, 1), w=(grid, 1), start=(jnp.asarray(start), 0), dt=(dt, 0))
    return at_points(
        sum_at(x, grid, phase_reduction.per_radian(w.dtype), dt) * _delay(grid, dt, start), w
    )


def _covers_a_period(w: Any, dt: Any) -> Any:
    steps = w[..., 1:] - w[..., :-1]
    gap = 2 * math.pi / dt - (w[..., -1] - w[..., 0])
    rounding = 4 * np.finfo(np.float32).eps * abs(w).max(-1)
    return (steps >= 0).all(-1) & (gap >= -rounding) & (gap <= 2 * steps.max(-1))


def idtft(
    X: ArrayLike, w: ArrayLike, n: int, *, start: ArrayLike = 0, dt: ArrayLike = 1.0
) -> Array:
    """Recover samples from their DTFT on a grid, by the trapezoid rule around the circle.

        x[n] = dt / (2 pi) integral over one period of X(w) exp(j w n dt) dw

    On a uniform grid of M distinct frequencies this is exact for sequences of up to M samples.

    Args:
        X: The spectrum, `(..., points)`.
        w: Its ascending frequencies in rad/s, `(..., points)`. They must cover one period
            `2 pi / dt`, with or without its end.
        n: The number of samples to return.
        start: The index of the first of them, `(...)`.
        dt: Sample period, `(...)`.

    Returns:
        Complex `(..., n)`.

    Example:
        >>> w = np.linspace(-np.pi, np.pi, 9)
        >>> jsig.idtft(2 + 2 * np.cos(w), w, 3, start=-1).real.round().tolist()
        [1.0, 2.0, 1.0]
    """
    X, w, dt = as_samples("X", X), as_real("w", w), as_positive("dt", dt)
    if jnp.shape(w)[-1:] != X.shape[-1:] or X.shape[-1] < 2:
        raise ValueError(
            f"X and w must have the same number of points, 2 or more; got {X.shape} and "
            f"{jnp.shape(w)}"
        )
    require(_covers_a_period, "w must ascend over one whole period, 2 pi / dt", w=w, dt=dt)
    start, count = as_index("start", start), static_int("n", n, 1)
    return in_float64(_idtft, _is_long(w, dt, start, count))(X, w, start, dt, count=count)


@compiled
def _idtft(X: Array, w: Array, start: Array, dt: Array, *, count: int) -> Array:
    X, w, dt, _ = same_precision(X, w, dt, start)
    batch_shape(X=(X, 1), w=(w, 1), start=(jnp.asarray(start), 0), dt=(dt, 0))
    dt = nan_unless(_covers_a_period(w, dt), positive(dt) * jnp.ones_like(w[..., 0]))
    gap = (2 * math.pi / dt - (w[..., -1] - w[..., 0]))[..., None]
    steps = concatenate([gap, jnp.diff(w), gap])
    weights = (steps[..., 1:] + steps[..., :-1]) * (dt[..., None] / (4 * math.pi))
    amplitudes = X * weights * _delay(-w, dt, start)
    return sum_of_tones(amplitudes, -w, count, phase_reduction.per_radian(w.dtype), dt)


def zoom_fft(
    x: ArrayLike,
    fn: ArrayLike,
    m: int | None = None,
    *,
    fs: ArrayLike = 2,
    endpoint: bool = False,
    axis: int = -1,
) -> Array:
    """Evaluate the DTFT on a uniform grid over any band, at the cost of three FFTs.

        X[k] = sum_n x[n] exp(-2 pi j f[k] n / fs),  f = linspace(f1, f2, m, endpoint)

    Args:
        x: Samples.
        fn: The band `[f1, f2]`, `(..., 2)`, or a scalar `f2` for `[0, f2]`.
        m: The number of frequencies; by default that of the samples.
        fs: Sample rate, `(...)`, in the unit of `fn`.
        endpoint: Whether `f2` is on the grid.
        axis: The time axis of `x`.

    Returns:
        Complex values, with `m` of them along `axis`.

    Example:
        >>> tone = np.cos(2 * np.pi * 50.3 * np.arange(1000) / 1000)
        >>> int(abs(jsig.zoom_fft(tone, [50, 51], 10, fs=1000)).argmax())
        3
    """
    fn = as_real("fn", fn)
    if jnp.shape(fn) not in ((), (1,)) and jnp.shape(fn)[-1] != 2:
        raise ValueError(f"fn must be a scalar or have shape (..., 2), got {jnp.shape(fn)}")
    x, fs = as_signal("x", x, axis), as_positive("fs", fs)
    count = None if m is None else static_int("m", m, 1)
    dt = math.tau / fs if on_host(fs) else fs
    run = in_float64(_zoom_fft, _is_long(fn, dt, 0.0, x.shape[axis]))
    return run(x, fn, fs, count=count, endpoint=bool(endpoint), axis=int(axis))


@compiled
def _zoom_fft(
    x: Array, fn: Array, fs: Array, *, count: int | None, endpoint: bool, axis: int
) -> Array:
    x, fn, fs = same_precision(x, fn, fs)
    axis = axis_from_end("x", x, axis)
    x = jnp.moveaxis(x, axis, -1)
    count = count or x.shape[-1]
    band = jnp.append(jnp.zeros_like(fn), fn) if fn.shape in ((), (1,)) else fn
    batch_shape(x=(x, 1), fn=(band, 1), fs=(fs, 0))
    period = phase_reduction.reciprocal(positive(fs))
    share = phase_reduction.reciprocal(jnp.asarray(max(1, count - endpoint), fs.dtype))
    width = double_word.two_sum(band[..., 1], -band[..., 0])
    spectrum = sum_along(x, [band[..., 0], period], [width, period, share], count)
    return jnp.moveaxis(spectrum, -1, axis)
