"""Convolution and correlation: linear, circular, and of sequences that start at any index."""

import functools
from typing import Any, Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, all_as_numbers
from jsig._base.checks import check_choice, on_host, static_int, warn_if_column
from jsig._base.compiled import compiled, is_staging
from jsig._base.shapes import batch_shape
from jsig._engine.convolution import (
    ALGORITHMS,
    Algorithm,
)
from jsig._kernels.direct import joined, zero_filled
from jsig._precision.conditioning import has_large_offset
from jsig.signals.sliding_sums import Formula, Sums, evaluate

Mode = Literal["full", "same", "valid"]
MODES: tuple[Mode, ...] = get_args(Mode)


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
    x, h = all_as_numbers(x=x, h=h)
    return _run(_convolve, mode, method, axis, x=x, h=h)


def _run(formula: Formula, mode: Mode, method: Algorithm, axis: int, **signals: Any) -> Array:
    (x, other), axis = signals.values(), check_options(mode, method, axis)
    if axis == -1:
        warn_if_column("x", x)
    # A smooth kernel may look like an offset too, so only the larger array is judged.
    larger = max(x, other, key=np.size)
    offset = has_large_offset(larger, axis if np.ndim(larger) > 1 else -1)
    # Zeros after `x` would meet any NaN in the other, so that must be seen to have none.
    is_clean = on_host(other) and np.size(other) < np.size(x) and np.isfinite(other).all()
    kept = functools.partial(output_count, mode) if is_clean else None
    return evaluate(formula, signals, mode, method=method, axis=axis, float64=offset, kept=kept)


def _convolve(sums: Sums, x: Any, h: Any, mode: Mode) -> Any:
    start, length = kept_outputs(mode, x.shape[-1], h.shape[-1])
    return sums.convolve(x, h, range(start, start + length))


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
    x, y = all_as_numbers(x=x, y=y)
    return _run(_correlate, mode, method, axis, x=x, y=y)


def _correlate(sums: Sums, x: Any, y: Any, mode: Mode) -> Any:
    return sums.correlate(x, y, lags_of(mode, x.shape[-1], y.shape[-1]))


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
    # NumPy spares a program for each length. Under `jit` its result would be a large constant.
    xp = jnp if is_staging() else np
    return jax.device_put(xp.arange(lags.start, lags.stop, dtype=jnp.result_type(int)))


# Circular convolution and correlation.
#
# Each is the linear result wrapped around. So the FFTs have sizes that are fast whatever the period
# is, and a kernel much shorter than the period costs no more than in `convolve`.


def circular_convolve(x: ArrayLike, h: ArrayLike, n: int | None = None) -> Array:
    """Convolve two signals around a circle of `n` samples.

        y[i] = sum_k h[k] x[(i - k) mod n],   so that Y = H X for their DFTs

    Args:
        x: Signal, `(..., N)`.
        h: Signal or kernel, `(..., M)`.
        n: The period, by default `max(N, M)`. A shorter signal is followed by zeros, and a longer
            one wraps around and adds up. From `N + M - 1` on, the result is the linear one.

    Returns:
        `y`, `(..., n)`.

    Example:
        >>> jsig.circular_convolve([1, 2, 3, 4], [0, 1]).tolist()
        [4.0, 1.0, 2.0, 3.0]
    """
    x, h = all_as_numbers(x=x, h=h)
    return evaluate(_circular_convolve, {"x": x, "h": h}, _period(n))


def _circular_convolve(sums: Sums, x: Any, h: Any, n: int | None) -> Any:
    x, h, n = _on_circle(x, h, n)
    return zero_filled(_wrap(_convolve(sums, x, h, "full"), n), n)


def circular_correlate(x: ArrayLike, y: ArrayLike, n: int | None = None) -> Array:
    """Correlate two signals around a circle of `n` samples.

        c[lag] = sum_k x[(k + lag) mod n] conj(y[k]),   so that C = X conj(Y) for their DFTs

    Args:
        x: Signal, `(..., N)`.
        y: Signal or template, `(..., M)`.
        n: The period, as for `circular_convolve`.

    Returns:
        `c`, `(..., n)`, at lags 0 to `n - 1`. So the negative lags come last.

    Example:
        >>> jsig.circular_correlate([4, 5, 6], [1, 2, 3], 5).tolist()
        [32.0, 17.0, 6.0, 12.0, 23.0]
    """
    x, y = all_as_numbers(x=x, y=y)
    return evaluate(_circular_correlate, {"x": x, "y": y}, _period(n))


def _circular_correlate(sums: Sums, x: Any, y: Any, n: int | None) -> Any:
    x, y, n = _on_circle(x, y, n)
    c, negative = _correlate(sums, x, y, "full"), y.shape[-1] - 1
    before = c.__array_namespace__().zeros(n - negative, c.dtype)
    return zero_filled(c[..., negative:], n) + joined([before, c[..., :negative]])


def _period(n: int | None) -> int | None:
    return None if n is None else static_int("n", n, 1)


def _on_circle(first: Any, second: Any, n: int | None) -> tuple[Any, Any, int]:
    n = n or max(first.shape[-1], second.shape[-1])
    return _wrap(first, n), _wrap(second, n), n


def _wrap(x: Any, n: int) -> Any:
    """Add up the samples whose indices are equal modulo `n`. A shorter signal stays as it is."""
    periods = -(-x.shape[-1] // n)
    if periods <= 2:
        return x if periods == 1 else x[..., :n] + zero_filled(x[..., n:], n)
    return zero_filled(x, periods * n).reshape(*x.shape[:-1], periods, n).sum(-2)


# Convolution and correlation of sequences that start at any index.


class IndexedSequence(NamedTuple):
    """A finite sequence and its place on the index axis.

    Attributes:
        values: The samples, `(..., length)`.
        start: The index of the first: an integer array that broadcasts against `...`.
    """

    values: Array
    start: Array

    @property
    def n(self) -> Array:
        """The index of each sample, `(*start.shape, length)`."""
        start = jnp.asarray(self.start)
        return jnp.add(
            *jnp.broadcast_arrays(
                start[..., None], jnp.arange(self.values.shape[-1], dtype=start.dtype)
            )
        )


def convolve_indexed(
    x: ArrayLike,
    h: ArrayLike,
    x_start: ArrayLike = 0,
    h_start: ArrayLike = 0,
    *,
    method: Algorithm = "auto",
) -> IndexedSequence:
    """Convolve two sequences that start at any indices.

        y[n] = sum_k h[k] x[n - k],   which starts at x_start + h_start

    Args:
        x: Samples, `(..., N)`.
        h: Samples, `(..., M)`.
        x_start: The index of the first sample of `x`: integers, `(...)`, which may be traced.
        h_start: The same for `h`.
        method: "auto", "direct", "fft" or "overlap-add", as for `convolve`.

    Returns:
        `y`, with `N + M - 1` values.

    Example:
        >>> y = jsig.convolve_indexed([1, 2, 3], [1, 1], x_start=-2, h_start=1)
        >>> y.values.tolist(), y.n.tolist()
        ([1.0, 3.0, 5.0, 3.0], [-1, 0, 1, 2])
    """
    x, h = all_as_numbers(x=x, h=h)
    starts = _as_index("x_start", x_start), _as_index("h_start", h_start)
    values = convolve(x, h, method=method)
    batch_shape(x=(x, 1), h=(h, 1), x_start=(starts[0], 0), h_start=(starts[1], 0))
    return IndexedSequence(values, _start(*starts, 0, sign=1))


def correlate_indexed(
    x: ArrayLike,
    y: ArrayLike,
    x_start: ArrayLike = 0,
    y_start: ArrayLike = 0,
    *,
    method: Algorithm = "auto",
) -> IndexedSequence:
    """Correlate two sequences that start at any indices.

        c[lag] = sum_n x[n + lag] conj(y[n]),   which starts at x_start - y_start - (M - 1)

    Args:
        x: Samples, `(..., N)`.
        y: Samples, `(..., M)`.
        x_start: The index of the first sample of `x`: integers, `(...)`, which may be traced.
        y_start: The same for `y`.
        method: "auto", "direct", "fft" or "overlap-add", as for `convolve`.

    Returns:
        `c`, with `N + M - 1` values. Its indices are the lags.

    Example:
        >>> jsig.correlate_indexed([4, 5, 6], [1, 2, 3], x_start=10).n.tolist()
        [8, 9, 10, 11, 12]
    """
    x, y = all_as_numbers(x=x, y=y)
    starts = _as_index("x_start", x_start), _as_index("y_start", y_start)
    values = correlate(x, y, method=method)
    batch_shape(x=(x, 1), y=(y, 1), x_start=(starts[0], 0), y_start=(starts[1], 0))
    return IndexedSequence(values, _start(*starts, 1 - jnp.shape(y)[-1], sign=-1))


def _as_index(name: str, value: Any) -> Any:
    traced = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))
    index = jnp.asarray(value) if traced else np.asarray(value)
    if index.dtype.kind not in "iu":
        raise TypeError(f"{name} must hold integers, got {index.dtype}")
    # Half of the range, so that the sum of two starts cannot wrap around.
    limit = np.iinfo(jnp.result_type(int)).max // 2
    if not traced and ((index > limit) | (index < -limit)).any():
        raise ValueError(f"{name} must lie within +-{limit}, got {value}")
    return index


@compiled
def _start(first: Array, second: Array, offset: int, *, sign: int) -> Array:
    return first.astype(int) + sign * second.astype(int) + offset


# What they all share: the options, and the outputs that a mode keeps.


def check_options(mode: Mode, method: str, axis: int) -> int:
    """Check the static arguments of a convolution, and return `axis`."""
    check_choice("mode", mode, MODES)
    check_choice("method", method, ALGORITHMS)
    return static_int("axis", axis)


def kept_outputs(mode: Mode, first: int, second: int) -> tuple[int, int]:
    """Return where `mode` starts in the full convolution of these lengths, and its length."""
    if mode == "same":
        return (second - 1) // 2, first
    if mode == "valid":
        return min(first, second) - 1, abs(first - second) + 1
    return 0, first + second - 1


def output_count(mode: Mode, first: int, second: int) -> int:
    """Return that length alone."""
    return kept_outputs(mode, first, second)[1]
