"""Removing a mean or a straight line, from a whole signal or from each of its parts."""

from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_signal
from jsig._base.checks import check_choice, is_concrete, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote, real_dtype
from jsig._base.shapes import axis_from_end
from jsig._engine.padded_call import Cut, Length, Padded, in_size_classes
from jsig._kernels.direct import moved
from jsig._precision.digits import has_digits

# The number of terms in each kind of trend.
TRENDS: dict[Any, int] = {"linear": 2, "constant": 1, "l": 2, "c": 1}


def detrend(
    data: ArrayLike,
    axis: int = -1,
    type: Literal["linear", "constant"] = "linear",
    bp: ArrayLike = 0,
    overwrite_data: bool = False,
) -> Array:
    """Subtract the straight line that fits a signal best, or its mean.

    Args:
        data: Signal.
        axis: Its time axis.
        type: "linear" or "constant".
        bp: Static indices at which a new line begins. As in SciPy, "constant" ignores them.
        overwrite_data: Has no effect: `data` is never changed.

    Returns:
        The rest, shaped like `data`.

    Example:
        >>> jsig.detrend([1, 4, 1, 10, 20], bp=3).tolist()
        [-1.0, 2.0, -1.0, 0.0, 0.0]
    """
    check_choice("type", type, TRENDS)
    x = as_signal("data", data, axis)
    axis = axis_from_end("data", x, axis)
    if axis == -1:
        warn_if_column("data", x)
    length = x.shape[axis]
    starts = _as_starts(bp, length) if TRENDS[type] == 2 else None
    # What is left may be far smaller than the trend, and so than the rounding of the data.
    run = in_size_classes(_detrend, Cut(length, axis), float64=has_digits(x))
    return run(Padded(x, axis), Length(length), starts, axis=axis, terms=TRENDS[type])


def _as_starts(bp: Any, length: int) -> np.ndarray | None:
    """Return where each part but the first begins."""
    if not is_concrete(bp):
        raise TypeError("bp sets the number of lines, so it must be static; got a traced value")
    points = np.unique(np.asarray(bp))
    if (
        points.dtype.kind not in "iuf"
        or ((points < 0) | (points > length) | (points % 1 != 0)).any()
    ):
        raise ValueError(f"bp must be whole numbers from 0 to the length, {length}; got {bp}")
    inner = points[(points > 0) & (points < length)]
    return inner.astype(np.int32) if inner.size else None


@compiled
def _detrend(
    x: Array, length: Array | None, starts: Array | None, *, axis: int, terms: int
) -> Array:
    x = moved(promote(x)[0], axis, -1)
    if length is None and starts is None:
        return moved(without_trend(x, terms), -1, axis)
    n, end = jnp.arange(x.shape[-1]), x.shape[-1] if length is None else length
    inner = jnp.zeros(0, n.dtype) if starts is None else starts
    bounds = jnp.concatenate([jnp.zeros(1, n.dtype), inner, jnp.full(1, end, n.dtype)])
    part: Any = 0 if starts is None else jnp.searchsorted(starts, n, "right")

    def total(values: Array) -> Array:
        values = jnp.where(n < end, values, 0)
        if starts is None:
            return values.sum(-1, keepdims=True)
        sums = jnp.zeros((*x.shape[:-1], len(starts) + 1), x.dtype)
        return sums.at[..., part].add(values, indices_are_sorted=True)[..., part]

    first, count = bounds[part], jnp.diff(bounds)[part]
    pivot = x[..., jnp.atleast_1d(first + count // 2)]
    real = real_dtype(x.dtype)
    place = (n - first - count // 2).astype(real) + (1 - count % 2).astype(real) / 2
    return moved(_less_a_fit(x, pivot, place, count.astype(real), total, terms), -1, axis)


def without_trend(x: Any, terms: int) -> Any:
    """Remove a trend of 0, 1 or 2 `terms` from the last axis of NumPy's or JAX's array."""
    if not terms:
        return x
    n = x.shape[-1]
    place = x.__array_namespace__().arange(n, dtype=real_dtype(x.dtype)) - (n - 1) / 2
    pivot = x[..., n // 2 : n // 2 + 1]
    return _less_a_fit(x, pivot, place, float(n), lambda v: v.sum(-1, keepdims=True), terms)


def _less_a_fit(
    x: Any, pivot: Any, place: Any, count: Any, total: Callable[[Any], Any], terms: int
) -> Any:
    """`place` counts from the middle of `count` samples, which `total` adds up.

    The samples are counted from the `pivot`, which is one of them, and the fit is then made once
    more on what is left. So neither an offset nor a slope adds its rounding to the sums.
    """
    x = x - pivot
    spread = count * (count * count - 1 + (count == 1)) / 12
    for _ in range(terms):
        slope = total(x * place) / spread if terms > 1 else 0
        x = x - slope * place - total(x) / count
    return x
