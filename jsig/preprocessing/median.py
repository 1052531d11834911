"""The running median, which removes spikes and keeps steps."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_signal, as_whole
from jsig._base.batching import map_points
from jsig._base.checks import check_real, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import axis_from_end, pad_last
from jsig._kernels.direct import direct_call, moved
from jsig._kernels.jobs import job

_NETWORK = 15  # the most samples whose comparisons are written out, for XLA to fuse


def medfilt(
    volume: ArrayLike, kernel_size: int | Sequence[int] | None = None, *, axis: int = -1
) -> Array:
    """Replace each sample by the median of those around it.

    Past the ends lie zeros. A window that holds a NaN gives NaN.

    Args:
        volume: A real signal.
        kernel_size: The odd number of samples in a window; 3 by default. One number is along `axis`
            alone, where SciPy takes it for every axis. A sequence has one for each axis.
        axis: The time axis of `volume`.

    Returns:
        The signal, shaped like `volume`.

    Example:
        >>> jsig.medfilt([1, 1, 9, 1, 5, 5, 5]).tolist()
        [1.0, 1.0, 1.0, 5.0, 5.0, 5.0, 5.0]
    """
    x = as_signal("volume", volume, axis)
    check_real("volume", x)
    sizes = [1] * x.ndim
    if np.asarray(kernel_size).ndim == 0:
        sizes[axis] = as_whole("kernel_size", 3 if kernel_size is None else kernel_size, 1)
        if axis_from_end("volume", x, axis) == -1:
            warn_if_column("volume", x)
    else:
        sizes = [as_whole("kernel_size", size, 1) for size in np.asarray(kernel_size).tolist()]
    if len(sizes) != x.ndim or not all(size % 2 for size in sizes):
        demand = f"one odd number, or one for each of the {x.ndim} axes"
        raise ValueError(f"kernel_size must be {demand}; got {kernel_size}")
    if max(sizes) < math.prod(sizes):
        return ranked(
            x, mask=tuple(np.ndindex(*sizes)), sizes=tuple(sizes), rank=math.prod(sizes) // 2
        )
    axis = sizes.index(max(sizes)) - x.ndim
    window = min(sizes[axis], 2 * x.shape[axis] + 1)  # from there on, most of a window is zeros
    if call := direct_call(x):
        x = moved(call.signal(x), axis, -1)
        y = call.empty(x.shape[:-1], x.shape[-1], axis)
        return call.result(
            moved(_running_median.directly(call, x, into=y, window=window), -1, axis)
        )
    return _medfilt(x, window=window, axis=axis)


@compiled
def _medfilt(x: Array, *, window: int, axis: int) -> Array:
    return moved(_running_median(moved(promote(x)[0], axis, -1), window=window), -1, axis)


@job((1,), lambda x, window: x)
def _running_median(x: Array, *, window: int) -> Array:
    samples, wide = x.shape[-1], pad_last(x, window // 2, window // 2)
    if window <= _NETWORK:
        return _of_rank([wide[..., i : i + samples] for i in range(window)], window // 2)

    def at(starts: Array) -> Array:
        return _sorted_entry(wide[..., starts[:, None] + jnp.arange(window)], window // 2)

    return map_points(at, jnp.arange(samples), window)


def _median_jvp(operands: Any, tangents: Any, window: int) -> Any:
    """The change is that of the nearest sample that equals the median. Nothing is sorted again."""
    (x,), (dx,), half = operands, tangents, window // 2
    y, samples = _running_median(x, window=window), x.shape[-1]
    wide, target = lax.stop_gradient((pad_last(x, half, half), y))

    def look(found: Array, offset: Array) -> tuple[Array, None]:
        others = lax.dynamic_slice_in_dim(wide, offset, samples, -1)
        return jnp.where(others == target, offset, found), None

    inward = np.argsort(-abs(np.arange(window) - half), stable=True).astype(np.int32)
    offsets = loops.scan(look, jnp.full(x.shape, half, np.int32), inward, unroll=_NETWORK)[0]
    change = jnp.take_along_axis(pad_last(dx, half, half), offsets + jnp.arange(samples), -1)
    return [y], [change * jnp.where(jnp.isnan(target), target, 1)]


_running_median.jvp = _median_jvp


def _of_rank(values: list[Array], rank: int) -> Array:
    """Return the one with `rank` below it, by letting each larger one rise to the top in turn."""
    if len(values) > _NETWORK:
        return _sorted_entry(jnp.stack(values, -1), rank)
    while len(values) > rank + 1:
        top, lower = values[0], []
        for value in values[1:]:
            lower.append(jnp.minimum(top, value))
            top = jnp.maximum(top, value)
        values = lower
    return functools.reduce(jnp.maximum, values)


def _sorted_entry(values: Array, rank: int) -> Array:
    ordered = jnp.sort(values, -1)  # which puts NaN last
    return jnp.where(jnp.isnan(ordered[..., -1]), jnp.nan, ordered[..., rank])


@compiled
def ranked(
    x: Array, *, mask: tuple[tuple[int, ...], ...], sizes: tuple[int, ...], rank: int
) -> Array:
    """Return the entry of `rank` among those at the places `mask` in a centred box of `sizes`."""
    wide = jnp.pad(promote(x)[0], [(size // 2, size // 2) for size in sizes])
    return _of_rank([lax.slice(wide, at, np.add(at, x.shape).tolist()) for at in mask], rank)
