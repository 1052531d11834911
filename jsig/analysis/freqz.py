"""The frequency response of a digital filter."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, complex_dtype, nan_unless
from jsig._base.batching import in_rows
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, with_length
from jsig._numerics import fft, phase_reduction
from jsig._numerics.exponential_sums import sum_at
from jsig._precision.conditioning import (
    filter_needs_float64,
    phase_needs_float64,
    sections_need_float64,
)
from jsig._precision.digits import in_float64
from jsig.filtering.coefficients import as_ratio, as_sos, near_one
from jsig.filters.edges import half_angle
from jsig.filters.grid import Even, Grid, as_frequencies, on_grid
from jsig.signals.arguments import as_positive

# One table of phasors beats an FFT for each filter, while filters are short and the table is small.
_FFT_FROM, _TABLE = 64, 2**15


def freqz(
    b: ArrayLike,
    a: ArrayLike = 1,
    worN: ArrayLike | None = 512,
    whole: bool = False,
    plot: Callable[[Array, Array], Any] | None = None,
    fs: ArrayLike = 2 * math.pi,
    include_nyquist: bool = False,
) -> tuple[Array, Array]:
    """Return the frequency response of a difference equation.

        h = sum_k b[k] z^-k / sum_k a[k] z^-k,  z = exp(2 pi j w / fs)

    Args:
        b: Numerator, `(..., nb)`, in ascending powers of 1/z.
        a: Denominator, `(..., na)`.
        worN: Frequencies, `(..., points)`, or as an integer how many to spread evenly from 0.
        whole: Whether those reach up to `fs`, and not only to `fs / 2`.
        plot: A function to call with `w` and `h`.
        fs: Sampling rate, `(...)`, which sets the units of the frequencies.
        include_nyquist: Whether the last of them is `fs / 2` itself, unless `whole`.

    Returns:
        The frequencies `w`, and the complex response `h`, `(..., points)`.

    Example:
        >>> w, h = jsig.freqz([0.5, 0.5], worN=2, fs=8000.0)
        >>> w.tolist(), [round(x, 3) for x in abs(h).tolist()]
        ([0.0, 2000.0], [1.0, 0.707])
    """
    b, a = as_ratio(b, a)
    given, even = as_frequencies("worN", worN, whole, include_nyquist)
    fs = as_positive("fs", fs)
    radians = math.pi * (jnp.shape(b) or (1,))[-1]
    precise = filter_needs_float64(b, a) or phase_needs_float64(given, radians)
    w, h = in_float64(_freqz, precise)(b, a, given, fs, even=even)
    if plot is not None:
        plot(w, h)
    return w, h


@compiled
def _freqz(
    b: Array, a: Array, w: Array | None, fs: Array, *, even: Even | None
) -> tuple[Array, Array]:
    grid, b, a = on_grid(w, fs, even, b, a)
    batch_shape(b=(b, 1), a=(a, 1), worN=(grid.steps, 1), fs=(grid.period, 1))
    b, a = near_one(b, a)
    if max(b.shape[-1], a.shape[-1]) <= 3:
        angle = half_angle(grid.steps, grid.period)
        top, bottom = (_quadratic(with_length(p, 3), *angle) for p in (b, a))
    else:
        top, bottom = (_polynomial(p, grid, even) for p in (b, a))
    return grid.w, top / bottom


def _polynomial(p: Array, grid: Grid, even: Even | None) -> Array:
    size = p.shape[-1]
    if size == 1:
        return p
    if even is None or (size < _FFT_FROM and size * even.points <= _TABLE):
        return sum_at(p, grid.steps, phase_reduction.reciprocal(grid.period[..., 0]))
    wrapped = in_rows(p, even.around).sum(-2)
    upper_half = not jnp.iscomplexobj(p) and even.points <= even.around // 2 + 1
    values = (fft.rfft if upper_half else fft.fft)(wrapped)[..., : even.points]
    return values * (grid.period / even.around)  # 1, or NaN for a wrong fs


def _quadratic(p: Array, sine: Array, cosine: Array) -> Array:
    """Return `p0 z + p1 + p2 / z`, given the sine and cosine of half the angle of `z`.

    It is expanded about the nearer of z = 1 and z = -1. If there are roots close by, the sum of
    the coefficients is exact and the other terms are small, so nothing cancels.
    """
    p0, p1, p2 = (p[..., k, None] for k in range(3))
    even = jnp.where(
        abs(sine) < abs(cosine),
        ((p1 + p0) + p2) - 2 * (p0 + p2) * sine**2,
        ((p1 - p0) - p2) + 2 * (p0 + p2) * cosine**2,
    )
    odd = 2 * (p0 - p2) * (sine * cosine)
    return even + 1j * odd if jnp.iscomplexobj(p) else lax.complex(even, odd)


def freqz_sos(
    sos: ArrayLike, worN: ArrayLike | None = 512, whole: bool = False, fs: ArrayLike = 2 * math.pi
) -> tuple[Array, Array]:
    """Return the frequency response of second-order sections.

        h = prod (b0 + b1 / z + b2 / z^2) / (a0 + a1 / z + a2 / z^2),  z = exp(2 pi j w / fs)

    Args:
        sos: Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`.
        worN: Frequencies, `(..., points)`, or as an integer how many to spread evenly from 0.
        whole: Whether those reach up to `fs`, and not only to `fs / 2`.
        fs: Sampling rate, `(...)`, which sets the units of the frequencies.

    Returns:
        The frequencies `w`, and the complex response `h`, `(..., points)`.

    Example:
        >>> _, h = jsig.freqz_sos([[1.0, 1.0, 0.0, 1.0, -0.5, 0.0]], [0.0, 1.0], fs=2.0)
        >>> abs(h).tolist()
        [4.0, 0.0]
    """
    (given, even), sos = as_frequencies("worN", worN, whole), as_sos(sos)
    run = in_float64(_freqz_sos, sections_need_float64(sos))
    return run(sos, given, as_positive("fs", fs), even=even)


@compiled
def _freqz_sos(sos: Array, w: Array | None, fs: Array, *, even: Even | None) -> tuple[Array, Array]:
    grid, sos = on_grid(w, fs, even, jnp.atleast_2d(sos))
    batch = batch_shape(sos=(sos, 2), worN=(grid.steps, 1), fs=(grid.period, 1))
    sos = nan_unless((sos[..., 3] != 0).all(-1), sos)
    angle = half_angle(grid.steps, grid.period)

    def step(h: Array, row: Array) -> tuple[Array, None]:
        b, a = near_one(row[..., :3], row[..., 3:])
        return h * (_quadratic(b, *angle) / _quadratic(a, *angle)), None

    start = jnp.ones((*batch, grid.w.shape[-1]), complex_dtype(sos.dtype))
    return grid.w, loops.scan(step, start, jnp.moveaxis(sos, -2, 0))[0]
