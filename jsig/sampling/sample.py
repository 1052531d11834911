"""Taking samples, and what that does to a spectrum."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, Function, as_positive, as_real, evaluate, positive
from jsig._base.checks import on_host, static_int
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.dtypes import promote
from jsig._base.limits import LENGTH, check_limit
from jsig._base.shapes import batch_shape, in_rows
from jsig._engine.padded_call import Cut, Padded, Size, in_size_classes
from jsig._precision.conditioning import (
    are_crowded,
    largest,
    phase_needs_float64,
    warn_of_crowded_times,
)
from jsig._precision.digits import in_float64


def sample(x: Function, dt: ArrayLike, n: int, *, start: ArrayLike = 0) -> Array:
    """Sample a continuous-time signal.

        x(k dt) for k = start, ..., start + n - 1

    Args:
        x: A function of an array of times.
        dt: Sample period, `(...)`.
        n: The number of samples.
        start: The index of the first of them, `(...)`.

    Returns:
        `(..., n)`.

    Example:
        >>> jsig.sample(jsig.triangle, 0.5, 5, start=-2).tolist()
        [0.0, 0.5, 1.0, 0.5, 0.0]
    """
    dt = as_positive("dt", dt)
    start, count = as_real("start", start), static_int("n", n, 0)
    if are_crowded(largest(start) + count, 1.0):
        warn_of_crowded_times("the times that x gets")
    members = max(np.size(dt), np.size(start))
    times = in_size_classes(_sample_times, Cut(count), members=members)(
        dt, start, count=Size(count)
    )
    return in_size_classes(_unless_nan, Cut(count))(Padded(evaluate("x", x, times)), Padded(times))


@compiled
def _sample_times(dt: Array, start: Array, *, count: int) -> Array:
    dt, start = promote(dt, start)
    batch_shape(dt=(dt, 0), start=(start, 0))
    return (start[..., None] + jnp.arange(count, dtype=dt.dtype)) * positive(dt)[..., None]


@compiled
def _unless_nan(values: Array, times: Array) -> Array:
    """A function made of comparisons would hide the NaN that marks a bad `dt`."""
    return values * jnp.where(jnp.isnan(times), times, 1)


def nyquist_rate(frequency: ArrayLike) -> Array:
    """Return the rate that sampling must exceed: twice a signal's highest frequency.

    Args:
        frequency: The band limit, of any shape and in any unit.

    Returns:
        The rate, in that unit. From rad/s, the sample period must be below `2 pi / rate`.

    Example:
        >>> float(jsig.nyquist_rate(4000))
        8000.0
    """
    return _nyquist_rate(as_real("frequency", frequency))


@compiled
def _nyquist_rate(frequency: Array) -> Array:
    return 2 * abs(*promote(frequency))


def is_aliased(frequency: ArrayLike, fs: ArrayLike) -> Array:
    """Return whether sampling loses a frequency, which it does unless `fs > 2 |frequency|`.

    The critical rate is unsafe, as a sine sampled at it vanishes. So is a rate within rounding
    of it, and so is a NaN.

    Args:
        frequency: A tone or a band limit, of any shape and in any unit.
        fs: Sample rate in the same unit: `1 / dt` for Hz and `2 pi / dt` for rad/s.

    Returns:
        Booleans, shaped like the arguments broadcast together.

    Example:
        >>> jsig.is_aliased([3999, 4000, 4001], 8000).tolist()
        [False, True, True]
    """
    return _is_aliased(as_real("frequency", frequency), as_positive("fs", fs))


@compiled
def _is_aliased(frequency: Array, fs: Array) -> Array:
    frequency, fs = promote(frequency, fs)
    batch_shape(frequency=(frequency, 0), fs=(fs, 0))
    return ~(2 * abs(frequency) < positive(fs) * (1 - 4 * jnp.finfo(fs.dtype).eps))


def alias_frequency(frequency: ArrayLike, fs: ArrayLike, *, signed: bool = False) -> Array:
    """Return the frequency at which a tone appears once it is sampled.

    Args:
        frequency: Tones, of any shape and in any unit.
        fs: Sample rate in the same unit.
        signed: False for a real tone, whose alias is in `[0, fs / 2]`. True for a complex one,
            whose alias is in `[-fs / 2, fs / 2)`.

    Returns:
        The aliases, shaped like the arguments broadcast together.

    Example:
        >>> jsig.alias_frequency([3000, 5000, 9000], 8000).tolist()
        [3000.0, 3000.0, 1000.0]
    """
    frequency, fs = as_real("frequency", frequency), as_positive("fs", fs)
    periods = largest(frequency) * largest(1 / fs) if on_host(fs) else 0
    run = in_float64(_alias_frequency, phase_needs_float64(frequency, math.tau * periods))
    return run(frequency, fs, signed=bool(signed))


@compiled
def _alias_frequency(frequency: Array, fs: Array, *, signed: bool) -> Array:
    frequency, fs = promote(frequency, fs)
    batch_shape(frequency=(frequency, 0), fs=(fs, 0))
    fs = positive(fs)
    rest = lax.stop_gradient(jnp.fmod(frequency, fs))  # exact, and so are the shifts below
    rest = jnp.where(rest >= fs / 2, rest - fs, jnp.where(rest < -fs / 2, rest + fs, rest))
    alias = with_derivative_of(frequency - jnp.rint((frequency - rest) / fs) * fs, rest)
    alias *= jnp.where(jnp.isnan(rest), jnp.nan, 1)
    return alias if signed else abs(alias)


def replicated_spectrum(X: Function, w: ArrayLike, dt: ArrayLike, *, replicas: int = 16) -> Array:
    """Return the spectrum of a signal's samples, from the spectrum of the signal.

        Xs(w) = 1 / dt sum_m X(w + 2 pi m / dt)

    Args:
        X: The signal's Fourier transform, as a function of an array of frequencies in rad/s.
        w: Frequencies in rad/s, `(..., points)` or a scalar.
        dt: Sample period, `(...)`.
        replicas: The copies to add on each side of the one nearest to `w`. The sum is exact if
            `X` is zero from `(2 replicas + 1) pi / dt` on.

    Returns:
        `(..., points)`, or `(...)` for a scalar `w`: the `dtft` of the samples, given `dt`.

    Example:
        >>> band = lambda w: jsig.rect(w, 3 * np.pi)
        >>> jsig.replicated_spectrum(band, [0, 3], dt=1).tolist()
        [1.0, 2.0]
    """
    w, dt = as_real("w", w), as_positive("dt", dt)
    replicas = check_limit("replicas", static_int("replicas", replicas, 0), LENGTH)
    values = evaluate("X", X, _images(w, dt, replicas=replicas))
    total = _sum_of_images(values, dt, replicas=replicas)
    return total if jnp.ndim(w) else total[..., 0]


@compiled
def _images(w: Array, dt: Array, *, replicas: int) -> Array:
    w, dt = promote(w, dt)
    w = jnp.atleast_1d(w)
    batch_shape(w=(w, 1), dt=(dt, 0))
    rate = 2 * math.pi / dt[..., None]
    m = jnp.arange(-replicas, replicas + 1, dtype=w.dtype) - jnp.rint(w / rate)[..., None]
    images = w[..., None] + m * rate[..., None]
    return images.reshape(*images.shape[:-2], w.shape[-1] * (2 * replicas + 1))


@compiled
def _sum_of_images(values: Array, dt: Array, *, replicas: int) -> Array:
    dt = jnp.asarray(dt, values.real.dtype)
    return in_rows(values, 2 * replicas + 1).sum(-1) / positive(dt)[..., None]
