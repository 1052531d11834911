"""Linear convolution and correlation."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig._base.checks import check_choice, static_int, warn_if_column
from jsig._base.compiled import compiled
from jsig._engine.convolution import convolution, correlation
from jsig._precision.conditioning import has_large_offset
from jsig._precision.digits import in_float64
from jsig._recurrence.lagged_plan import Algorithm
from jsig.signals.alignment import MODES, Mode, kept_outputs, options, time_last
from jsig.signals.arguments import all_as_numbers


def convolve(
    x: ArrayLike, h: ArrayLike, mode: Mode = "full", method: Algorithm = "auto", *, axis: int = -1
) -> Array:
    """Convolve two signals along one axis.

        y[n] = sum_k h[k] x[n - k]

    With every method, a NaN or an infinity reaches only the outputs that depend on it.

    Args:
        x: Signal, `(..., N)`.
        h: Signal or kernel, `(..., M)`. The other axes of the two broadcast.
        mode: "full" for all `N + M - 1` outputs, "same" for the middle `N`, or "valid" for the
            `|N - M| + 1` in which the shorter signal lies wholly over the longer.
        method: "direct", "fft", "overlap-add", or "auto" for the fastest at these lengths. An
            FFT's rounding error is relative to the largest outputs, not to each output.
        axis: The time axis. An argument with a single axis is a signal, whatever `axis` is.

    Returns:
        `y`, with time along `axis`.

    Example:
        >>> jsig.convolve([1, 2, 3], [[1, 1], [1, -1]]).tolist()
        [[1.0, 3.0, 5.0, 3.0], [1.0, 1.0, 1.0, -3.0]]
    """
    signals, static = all_as_numbers(x=x, h=h), options(mode, method, axis)
    return _run(_convolve, *signals, **static)


def _run(body: Any, x: Any, other: Any, **static: Any) -> Array:
    if static["axis"] == -1:
        warn_if_column("x", x)
    # A smooth kernel may look like an offset too, so only the larger array is judged.
    larger = max(x, other, key=np.size)
    offset = has_large_offset(larger, static["axis"] if np.ndim(larger) > 1 else -1)
    return in_float64(body, offset)(x, other, **static)


@compiled
def _convolve(x: Array, h: Array, *, mode: Mode, method: Algorithm, axis: int) -> Array:
    (x, h), axis = time_last(axis, x=x, h=h)
    start, length = kept_outputs(mode, x.shape[-1], h.shape[-1])
    return jnp.moveaxis(convolution(h, x, start, length, algorithm=method), -1, axis)


def correlate(
    x: ArrayLike, y: ArrayLike, mode: Mode = "full", method: Algorithm = "auto", *, axis: int = -1
) -> Array:
    """Correlate two signals along one axis.

        c[lag] = sum_n x[n + lag] conj(y[n])

    The peak is at a positive lag when `x` is a late copy of `y`.

    Args:
        x: Signal, `(..., N)`.
        y: Signal or template, `(..., M)`. The other axes of the two broadcast.
        mode: "full", "same" or "valid", as for `convolve`.
        method: "auto", "direct", "fft" or "overlap-add", as for `convolve`.
        axis: The time axis, as for `convolve`.

    Returns:
        `c` along `axis`, at the lags `correlation_lags(N, M, mode)`.

    Example:
        >>> jsig.correlate([4, 5, 6], [1, 2, 3]).tolist()
        [12.0, 23.0, 32.0, 17.0, 6.0]
    """
    signals, static = all_as_numbers(x=x, y=y), options(mode, method, axis)
    return _run(_correlate, *signals, **static)


@compiled
def _correlate(x: Array, y: Array, *, mode: Mode, method: Algorithm, axis: int) -> Array:
    (x, y), axis = time_last(axis, x=x, y=y)
    lags = lags_of(mode, x.shape[-1], y.shape[-1])
    return jnp.moveaxis(correlate_at(x, y, lags, method), -1, axis)


def correlate_at(x: Array, y: Array, lags: range, method: Algorithm) -> Array:
    """Return `correlate(x, y)` at consecutive `lags`, for promoted signals with time last."""
    return correlation(y.conj(), x, lags.start, len(lags), algorithm=method)


def lags_of(mode: Mode, first: int, second: int) -> range:
    """Return the lags of the correlation of two signals of these lengths."""
    start, length = kept_outputs(mode, first, second)
    return range(start - (second - 1), start - (second - 1) + length)


def correlation_lags(in1_len: int, in2_len: int, mode: Mode = "full") -> Array:
    """Return the lag of each output of `correlate`.

    Args:
        in1_len: The length of its first signal.
        in2_len: The length of its second signal.
        mode: Its mode.

    Returns:
        Consecutive integers.

    Example:
        >>> jsig.correlation_lags(5, 4, "same").tolist()
        [-2, -1, 0, 1, 2]
    """
    check_choice("mode", mode, MODES)
    lags = lags_of(mode, static_int("in1_len", in1_len, 1), static_int("in2_len", in2_len, 1))
    return jnp.arange(lags.start, lags.stop)
