"""How alike two signals are, or one signal and its own past, and the delay between them."""

import functools
from typing import Any, Literal, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, all_as_numbers, as_numbers
from jsig._base.checks import check_choice, require, static_int, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless
from jsig._engine.convolution import ALGORITHMS, Algorithm
from jsig._engine.padded_call import Padded, in_size_classes
from jsig._numerics.extrema import argmax
from jsig._precision.conditioning import has_large_offset
from jsig._precision.digits import in_float64
from jsig.signals.convolution import Mode, check_options, lags_of, output_count
from jsig.signals.sliding_sums import Sums, evaluate, time_last

Scale = Literal["biased", "unbiased", "normalized"]


def autocorrelate(
    x: ArrayLike,
    max_lag: int | None = None,
    *,
    scale: Scale | None = None,
    method: Algorithm = "auto",
    axis: int = -1,
) -> Array:
    """Correlate a signal with itself.

        r[lag] = sum_n x[n + lag] conj(x[n]) = conj(r[-lag])

    Args:
        x: Signal, `(..., N)`. Its mean is not removed.
        max_lag: The largest lag, below `N`, and by default `N - 1`. No other lags are computed.
        scale: Divides by `N` if "biased", by `N - |lag|` if "unbiased", by `r[0]` if "normalized".
        method: "auto", "direct", "fft" or "overlap-add", as for `convolve`.
        axis: The time axis.

    Returns:
        `r` along `axis`, at the lags from `-max_lag` to `max_lag`.

    Example:
        >>> jsig.autocorrelate([1, 2, 3]).tolist()
        [3.0, 8.0, 14.0, 8.0, 3.0]
    """
    check_choice("scale", scale, (None, *get_args(Scale)))
    check_choice("method", method, ALGORITHMS)
    x = as_numbers("x", x)
    axis = static_int("axis", axis)
    if axis == -1:
        warn_if_column("x", x)
    if scale == "normalized":
        require_energy(axis, x=x)
    return evaluate(_autocorrelate, {"x": x}, as_max_lag(max_lag), scale, method=method, axis=axis)


def _autocorrelate(sums: Sums, x: Any, max_lag: int | None, scale: Scale | None) -> Any:
    size, xp = x.shape[-1], x.__array_namespace__()
    count = size if max_lag is None else max_lag + 1
    if count > size:
        raise ValueError(f"max_lag must be below the length of x, {size}; got {max_lag}")
    if scale == "normalized":
        x = _with_unit_peak(x)
    r = sums.correlate(x, x, range(count))
    energy = r[..., :1].real
    terms = size - xp.arange(count, dtype=energy.dtype)
    r = xp.concatenate([energy, r[..., 1:]], -1)
    if scale is not None:
        r /= {"biased": terms[0], "unbiased": terms, "normalized": energy}[scale]
    return xp.concatenate([r[..., :0:-1].conj(), r], -1)


def normalized_correlation(
    x: ArrayLike, y: ArrayLike, mode: Mode = "full", method: Algorithm = "auto", *, axis: int = -1
) -> Array:
    """Correlate two signals that are each scaled to unit energy.

        c[lag] = sum_n x[n + lag] conj(y[n]) / sqrt(sum |x|^2 sum |y|^2)

    The magnitude is at most 1, and reaches 1 where one is a scaled and shifted copy of the other.

    Args:
        x: Signal, `(..., N)`, not all zero. Its mean is not removed.
        y: The same, `(..., M)`.
        mode: "full", "same" or "valid", as for `convolve`.
        method: "auto", "direct", "fft" or "overlap-add", as for `convolve`.
        axis: The time axis, as for `convolve`.

    Returns:
        `c` along `axis`, at the lags `correlation_lags(N, M, mode)`.

    Example:
        >>> jsig.normalized_correlation([0, -5, 0], [2], "same").tolist()
        [0.0, -1.0, 0.0]
    """
    (x, y), axis = all_as_numbers(x=x, y=y), check_options(mode, method, axis)
    require_energy(axis, x=x, y=y)
    signals, kept = {"x": x, "y": y}, functools.partial(output_count, mode)
    return evaluate(_normalized_correlation, signals, mode, method=method, axis=axis, kept=kept)


def _normalized_correlation(sums: Sums, x: Any, y: Any, mode: Mode) -> Any:
    lags = lags_of(mode, x.shape[-1], y.shape[-1])
    return sums.correlate(with_unit_energy(x), with_unit_energy(y), lags)


def correlation_coefficient(x: ArrayLike, y: ArrayLike) -> Array:
    """Return Pearson's correlation coefficient of two signals.

        rho = sum u conj(v) / sqrt(sum |u|^2 sum |v|^2),   u = x - mean(x),   v = y - mean(y)

    Args:
        x: Signal, `(..., N)`, not constant.
        y: The same, `(..., N)`.

    Returns:
        `rho`, `(...)`.

    Example:
        >>> jsig.correlation_coefficient([1, 3, 1, 3], [[5, 4, 5, 4], [0, 0, 1, 1]]).tolist()
        [-1.0, 0.0]
    """
    x, y = all_as_numbers(x=x, y=y)
    for name, v in (("x", x), ("y", y)):
        if jnp.ndim(v) and jnp.size(v):
            require(
                lambda v: (v != v[..., :1]).any(-1), f"{name} must not be constant", **{name: v}
            )
    return in_float64(_correlation_coefficient, has_large_offset(x) or has_large_offset(y))(x, y)


@compiled
def _correlation_coefficient(x: Array, y: Array) -> Array:
    (x, y), _ = time_last(-1, x=x, y=y)
    if x.shape[-1] != y.shape[-1]:
        raise ValueError(f"x and y must have the same length, got shapes {x.shape} and {y.shape}")
    # Removing the first sample first is exact near a large offset, and turns a constant into 0.
    x, y = (v - v[..., :1] for v in (x, y))
    x, y = (with_unit_energy(v - v.mean(-1, keepdims=True)) for v in (x, y))
    return (x * y.conj()).sum(-1)


def as_max_lag(max_lag: int | None) -> int | None:
    """Check a limit on the lags as it came from the user."""
    return None if max_lag is None else static_int("max_lag", max_lag, 0)


def require_energy(axis: int, **signals: Any) -> None:
    """Refuse host data with a silent signal. Wrong shapes are left for `time_last` to report."""
    from_end = axis - max(map(jnp.ndim, signals.values())) if axis >= 0 else axis
    for name, x in signals.items():
        along = -1 if jnp.ndim(x) == 1 else from_end
        if jnp.size(x) and -jnp.ndim(x) <= along < 0:
            rule = functools.partial(np.any, axis=along)
            require(rule, f"{name} must not be all zero", **{name: x})


def _with_unit_peak(x: Any) -> Any:
    """Scale `x` so that its squares stay in range, for results that do not depend on its scale.

    A silent signal becomes NaN.
    """
    if isinstance(x, np.ndarray):
        return x / abs(x).max(-1, keepdims=True)
    peak = jnp.abs(lax.stop_gradient(x)).max(-1, keepdims=True)
    return x / nan_unless(peak[..., 0] > 0, peak)


def with_unit_energy(x: Any) -> Any:
    """Scale `x` to unit energy. A silent signal becomes NaN."""
    x = _with_unit_peak(x)
    return x / x.__array_namespace__().sqrt((x * x.conj()).real.sum(-1, keepdims=True))


# Estimating the delay between two signals.


def estimate_delay(
    x: ArrayLike, y: ArrayLike, max_lag: int | None = None, *, subsample: bool = False
) -> Array:
    """Return the number of samples by which `y` is later than `x`.

        y[n] ~ gain x[n - d],   d = argmax |sum_n y[n + d] conj(x[n])|

    The gain may be negative or complex. Remove any offset first: it pulls the peak towards the
    lag at which the signals overlap most.

    Args:
        x: The reference, `(..., N)`, not all zero.
        y: Its delayed copy, `(..., M)`, not all zero.
        max_lag: The largest `|d|` to consider. By default, any at which the two overlap.
        subsample: Whether to return the top of the parabola through the peak and its two
            neighbours. That has a gradient, while whole samples have gradient zero.

    Returns:
        `d`, `(...)`, as floats: NaN if a sample is not finite, or if at every lag the correlation
        is zero to within rounding.

    Example:
        >>> jsig.estimate_delay([1, 2, 1], [[0, 0, 1, 2, 1], [-2, -1, 0, 0, 0]]).tolist()
        [2.0, -1.0]
    """
    x, y = all_as_numbers(x=x, y=y)
    require_energy(-1, x=x, y=y)
    run = in_size_classes(_estimate_delay)  # the correlation is zero at the lags that this adds
    return run(Padded(x), Padded(y), max_lag=as_max_lag(max_lag), subsample=bool(subsample))


@compiled
def _estimate_delay(x: Array, y: Array, *, max_lag: int | None, subsample: bool) -> Array:
    (x, y), _ = time_last(-1, x=x, y=y)
    lags = lags_of("full", y.shape[-1], x.shape[-1])
    if max_lag is not None:
        lags = range(max(lags.start, -max_lag), min(lags.stop, max_lag + 1))
    with_neighbours = range(lags.start - 1, lags.stop + 1)
    c = Sums().correlate(with_unit_energy(y), with_unit_energy(x), with_neighbours)
    size = jnp.abs(c[..., 1:-1])
    index = argmax(size, -1, keepdims=True)
    delay = (lags.start + index[..., 0]).astype(size.dtype)
    around = jnp.take_along_axis(c, index + jnp.arange(3), -1)
    # The product with zero lets a delay that is NaN have a gradient that is NaN.
    delay += _vertex(around) if subsample else 0 * around[..., 1].real
    return nan_unless(size.max(-1) > 8 * jnp.finfo(size.dtype).eps, delay)


def _vertex(c: Array) -> Array:
    """Return the place, within half a sample, of the peak among three values of a correlation."""
    # A carrier turns a complex correlation's phase from lag to lag, so its magnitude is used. A
    # real one keeps its sign: a neighbour past a zero crossing is low, not high.
    if jnp.iscomplexobj(c):
        heights = jnp.where(c == 0, 0, jnp.abs(jnp.where(c == 0, 1, c)))
    else:
        heights = c * jnp.sign(c[..., 1:2])
    before, peak, after = jnp.unstack(heights, axis=-1)
    # Where `max_lag` cuts the search off on a slope, there is no peak to refine.
    curvature = 2 * peak - before - after
    is_peak = (peak >= before) & (peak >= after) & (curvature > 0)
    return is_peak * (after - before) / jnp.where(is_peak, 2 * curvature, 1)
