"""Convolution and correlation of sequences that start at any index."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._recurrence.lagged_plan import Algorithm
from jsig.signals.arguments import all_as_numbers
from jsig.signals.convolution import convolve, correlate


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
    return IndexedSequence(values, _start(*starts, sign=1, offset=0))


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
    return IndexedSequence(values, _start(*starts, sign=-1, offset=1 - jnp.shape(y)[-1]))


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
def _start(first: Array, second: Array, *, sign: int, offset: int) -> Array:
    return first.astype(int) + sign * second.astype(int) + offset
