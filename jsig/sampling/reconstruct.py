"""From samples back to a continuous-time signal."""

import functools
import math
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import (
    ArrayLike,
    as_positive,
    as_real,
    as_samples,
    as_times,
    at_points,
    positive,
)
from jsig._base.batching import map_points
from jsig._base.checks import check_choice, on_host
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, same_precision
from jsig._base.primitives import standard_rules
from jsig._base.shapes import align, batch_shape, with_rank
from jsig._engine.padded_call import Cut, Padded, in_size_classes
from jsig._numerics import phase_reduction
from jsig._precision.conditioning import largest, phase_needs_float64
from jsig.signals.sinc import sinc
from jsig.signals.waveforms import unit_step

Kernel = Literal["sinc", "hold", "centered_hold", "linear"]

_SINC_WORK = 256  # every sample meets every point, so the padding of either is dear


def _as_cutoff(cutoff: ArrayLike | None, method: Kernel) -> Any:
    check_choice("method", method, get_args(Kernel))
    if cutoff is not None and method != "sinc":
        raise ValueError(f"cutoff belongs to method 'sinc', got method {method!r}")
    return None if cutoff is None else as_positive("cutoff", cutoff)


def reconstruct(
    x: ArrayLike,
    t: ArrayLike,
    dt: ArrayLike = 1.0,
    method: Kernel = "sinc",
    *,
    cutoff: ArrayLike | None = None,
    start: ArrayLike = 0,
) -> Array:
    """Evaluate at any times the signal that a kernel makes of samples, zero outside those given.

        x(t) = sum_n x[n] kernel(t - n dt)

    Args:
        x: Samples, `(..., samples)`.
        t: Times, `(..., points)` or a scalar.
        dt: Sample period, `(...)`.
        method: The kernel: "sinc" is an ideal low-pass filter, "hold" is 1 on `[0, dt)`,
            "centered_hold" is 1 on `[-dt / 2, dt / 2)`, and "linear" is `triangle(t, dt)`.
        cutoff: That of the ideal filter, in rad/s, `(...)`. By default `pi / dt`.
        start: The index `n` of the first sample, `(...)`.

    Returns:
        `(..., points)`, or `(...)` for a scalar `t`.

    Example:
        >>> jsig.reconstruct([1, 3, 2], [0.25, 0.5, 1.5], 0.5, "linear").tolist()
        [2.0, 3.0, 0.0]
    """
    x, t, dt = as_samples("x", x), as_times("t", t), as_positive("dt", dt)
    samples = largest(t) * largest(1 / dt) if on_host(dt) else x.shape[-1]
    others = dt, as_real("start", start), _as_cutoff(cutoff, method)
    work = _SINC_WORK if method == "sinc" else None
    precise = phase_needs_float64(t, math.pi * samples)
    run = _at_any_points(_reconstruct, t, others, float64=precise, work=work)
    return run(Padded(x), Padded(t, edge=True), *others, method=method)


def _at_any_points(body: Any, points: Any, parameters: tuple[Any, ...], **options: Any) -> Any:
    """Share the programs of a `body` that has a result for each point, and `parameters` `(...)`."""
    cut = Cut(points.shape[-1]) if np.ndim(points) else None
    return in_size_classes(body, cut, members=max(map(np.size, parameters)), **options)


@compiled
def _reconstruct(
    x: Array, t: Array, dt: Array, start: Array, cutoff: Array | None, *, method: Kernel
) -> Array:
    x, t, dt, start, cutoff = same_precision(x, t, dt, start, cutoff)
    times = jnp.atleast_1d(t)
    batch_shape(x=(x, 1), t=(times, 1), dt=(dt, 0), start=(start, 0), cutoff=(cutoff, 0))
    dt, start = positive(dt)[..., None], start[..., None]
    if method == "sinc":
        band = (
            None
            if cutoff is None
            else (phase_reduction.per_radian(t.dtype), dt, positive(cutoff)[..., None])
        )
        return at_points(sinc_sum(x, times, dt, start, band), t)
    nearest, offset = position(times, dt, start)
    x *= jnp.where(jnp.isnan(dt), jnp.nan, 1)  # or a bad `dt` would give it a gradient of zero
    if method == "linear":
        behind = (offset < 0).astype(t.dtype)
        left, right = take(x, nearest - behind), take(x, nearest - behind + 1)
        right = jnp.where((offset == 0) & ~jnp.isfinite(right), left, right)
        return at_points(left * (1 - behind - offset) + right * (offset + behind), t)
    # A time like 0.3 with dt = 0.1 means the edge, though it rounds to just before it.
    rounding = jnp.minimum(2 * jnp.finfo(t.dtype).eps * (abs(times / dt) + abs(start)), 0.25)
    held = take(x, nearest + jnp.floor(offset + rounding + (0 if method == "hold" else 0.5)))
    return at_points(held * jnp.where(jnp.isnan(offset), offset, 1), t)


def reconstruction_response(
    w: ArrayLike, dt: ArrayLike = 1.0, method: Kernel = "sinc", *, cutoff: ArrayLike | None = None
) -> Array:
    """Return the Fourier transform of a kernel of `reconstruct`.

    The reconstructed signal's spectrum is this times `dtft(x, w, dt=dt)`. With
    `S = sin(w dt / 2) / (w dt / 2)` it is `dt S exp(-j w dt / 2)` for "hold", `dt S` for
    "centered_hold", `dt S^2` for "linear", and for "sinc" `dt` below the cutoff and half at it.

    Args:
        w: Frequencies in rad/s, `(..., points)` or a scalar.
        dt: Sample period, `(...)`.
        method: "sinc", "hold", "centered_hold" or "linear".
        cutoff: That of "sinc", in rad/s, `(...)`. By default `pi / dt`.

    Returns:
        Complex `(..., points)`, or `(...)` for a scalar `w`.

    Example:
        >>> round(float(abs(jsig.reconstruction_response(np.pi, 1.0, "hold"))), 4)
        0.6366
    """
    w, others = as_real("w", w), (as_positive("dt", dt), _as_cutoff(cutoff, method))
    return _at_any_points(_reconstruction_response, w, others)(Padded(w), *others, method=method)


@compiled
def _reconstruction_response(w: Array, dt: Array, cutoff: Array | None, *, method: Kernel) -> Array:
    w, dt, cutoff = same_precision(w, dt, cutoff)
    grid = jnp.atleast_1d(w)
    batch_shape(w=(grid, 1), dt=(dt, 0), cutoff=(cutoff, 0))
    dt = positive(dt)[..., None]
    if method == "sinc":
        edge = math.pi / dt if cutoff is None else positive(cutoff)[..., None]
        shape = unit_step(edge - abs(grid), 0.5)
    else:
        shape = sinc(grid * dt / 2, normalized=False) ** (2 if method == "linear" else 1)
    if method == "hold":
        shape *= jnp.exp(-0.5j * grid * dt)
    return at_points((dt * shape).astype(complex_dtype(w.dtype)), w)


# Finding times among samples, and summing sincs centred on the samples.


def position(t: Array, dt: Array, start: Array) -> tuple[Array, Array]:
    """Return `t / dt - start` as the nearest whole number and the rest, which keeps its digits."""
    whole, offset = phase_reduction.split_product(t, phase_reduction.reciprocal(dt))
    offset -= start - jnp.rint(start)
    return whole - jnp.rint(start) + jnp.rint(offset), offset - jnp.rint(offset)


def take(x: Array, index: Array) -> Array:
    """Return the samples at whole numbers `index`, `(..., points)`, or zero outside `x`."""
    x, index = align(x=(x, 1), t=(index, 1))
    inside = (index >= 0) & (index < x.shape[-1])
    taken = jnp.take_along_axis(x, jnp.where(inside, index, 0).astype(jnp.int32), -1, mode="clip")
    return jnp.where(inside, taken, 0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _far_sum(power: int, weights: Array, nearest: Array, offset: Array) -> Array:
    """Return `sum_n weights[n] / (nearest + offset - n)^power` without the term `n = nearest`.

    `weights` is `(..., rows, samples)`, and the result `(..., rows, points)`.
    """
    n = phase_reduction.exactly(jnp.arange(weights.shape[-1]), offset.dtype)
    with standard_rules(weights):
        apart = (nearest[..., None] - n.high) - n.low
        kernel = (1 / jnp.where(apart == 0, jnp.inf, apart + offset[..., None])) ** power
        return jnp.matmul(weights, kernel.mT, precision=lax.Precision.HIGHEST)


@_far_sum.defjvp
def _far_sum_jvp(power: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The slope is a sum of the same kind, so a gradient needs no cotangent for the kernel."""
    (_, nearest, offset), (d_weights, _, d_offset) = primals, tangents
    slope = -power * _far_sum(power + 1, *primals)
    moved = slope * with_rank(d_offset[..., None, :], slope.ndim)
    return _far_sum(power, *primals), _far_sum(power, d_weights, nearest, offset) + moved


def sinc_sum(x: Array, t: Array, dt: Array, start: Array, band: tuple[Any, ...] | None) -> Array:
    """Return `sum_n x[n] sin(a (u - n)) / (pi (u - n))` at `u = t / dt - start`.

    `a` is pi, or in cycles the product of `band`. The sine of the difference is expanded, which
    leaves one division for each pair and a matrix product. Only the nearest sample, for which
    the expansion would cancel, gets a sinc of its own.
    """
    if band is None:
        modulated = (x * (1 - 2 * (jnp.arange(x.shape[-1]) % 2)).astype(t.dtype))[..., None, :]
    else:
        radians = phase_reduction.angle(*band, phase_reduction.indices(x.shape[-1], t.dtype))
        modulated = jnp.stack([x * jnp.cos(radians), x * jnp.sin(radians)], -2)

    def evaluate(t: Array) -> Array:
        nearest, offset = position(t, dt, start)
        sums = _far_sum(1, modulated.real, nearest, offset) / math.pi
        if jnp.iscomplexobj(x):
            sums = lax.complex(sums, _far_sum(1, modulated.imag, nearest, offset) / math.pi)
        if band is None:
            sine = (1 - 2 * (nearest % 2)) * jnp.sin(math.pi * offset)
            return sine * sums[..., 0, :] + take(x, nearest) * sinc(offset)
        gain = band[1] * band[2] / math.pi
        radians = phase_reduction.angle(*band, nearest) + math.pi * gain * offset
        far = jnp.sin(radians) * sums[..., 0, :] - jnp.cos(radians) * sums[..., 1, :]
        return far + take(x, nearest) * (gain * sinc(gain * offset))

    return map_points(evaluate, t, x.shape[-1])
