"""Finding the peaks of a signal, and measuring how high and how wide they stand."""

import math
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_real
from jsig._base.checks import check_rank, is_eager, require, static_int, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.limits import LENGTH, check_limit
from jsig._base.shapes import batch_shape
from jsig._base.size_classes import cut
from jsig._kernels.direct import DirectCall, direct_call, quietly
from jsig._kernels.jobs import Job
from jsig._precision.digits import digits_of, has_digits, in_float64, is_remembered
from jsig.preprocessing import peak_search
from jsig.preprocessing.peak_search import at, prominences_of, widths_of

Condition: TypeAlias = ArrayLike | tuple[ArrayLike | None, ArrayLike | None] | None


def find_peaks(
    x: ArrayLike,
    height: Condition = None,
    threshold: Condition = None,
    distance: ArrayLike | None = None,
    prominence: Condition = None,
    width: Condition = None,
    wlen: float | None = None,
    rel_height: ArrayLike = 0.5,
    plateau_size: Condition = None,
    *,
    size: int | None = None,
) -> tuple[Array, dict[str, Array]]:
    """Find the samples that are higher than both neighbours, and meet some conditions.

    A flat top counts once, at its middle. A condition is a least value, or `(least, most)` with
    `None` for no bound. Each bound is a number, or an array that broadcasts against `x`. They are
    applied in the order plateau_size, height, threshold, distance, prominence, width.

    Args:
        x: A real signal, `(..., time)`.
        height: On the peak's value. Adds "peak_heights".
        threshold: On its rise over each neighbour. Adds "left_thresholds" and "right_thresholds".
        distance: The fewest samples between two peaks, `(...)`, at least 1. The lower one goes.
        prominence: As for `peak_prominences`. Adds "prominences", "left_bases" and "right_bases".
        width: As for `peak_widths`. Adds those, "widths", "width_heights", "left_ips", "right_ips".
        wlen: As for `peak_prominences`.
        rel_height: As for `peak_widths`.
        plateau_size: On the samples in its top. Adds "plateau_sizes", "left_edges", "right_edges".
        size: How many peaks to return, which must be given under a trace. By default all.

    Returns:
        The indices, `(..., peaks)`, and a dictionary of properties of that shape. Where a signal
        has fewer peaks, integers are -1 and floats NaN. With `size` or a batch, "count", `(...)`,
        says how many each has, which may be more than `size`.

    Example:
        >>> peaks, found = jsig.find_peaks([0, 3, 1, 2, 0, 5, 0], prominence=2)
        >>> peaks.tolist(), found["prominences"].tolist()
        ([1, 5], [3.0, 5.0])
    """
    x = _as_signal(x)
    given = {
        "plateau_size": plateau_size,
        "height": height,
        "threshold": threshold,
        "prominence": prominence,
        "width": width,
    }
    conditions = [b for name, value in given.items() for b in _as_bounds(name, value, x.shape[-1])]
    conditions.append(None if distance is None else as_real("distance", distance))
    conditions.append(None if width is None else _as_rel_height(rel_height))
    if distance is not None:
        require(lambda d: d >= 1, "distance must be at least 1", distance=conditions[-2])
    asked = tuple(name for name, value in given.items() if value is not None)
    size = None if size is None else static_int("size", size, 0)
    options: Any = {"asked": asked, "reach": _as_reach(wlen, x)}

    # Rounding would make samples equal, and so move or merge peaks.
    if call := direct_call(x, *conditions, float64=has_digits(x)):
        rows = [None if c is None else np.asarray(c, float) for c in conditions]
        peaks, found = _on_host(call, _found, x, *rows, size=size, **options)
    else:
        room = x.shape[-1] // 2 if size is None else size
        peaks, found = in_float64(_find_peaks, has_digits(x))(x, conditions, size=room, **options)
        if size is None:
            peaks, found = _trimmed(peaks, found)
    if size is None and peaks.ndim == 1:
        del found["count"]
    return peaks, found


def _as_signal(x: ArrayLike) -> Any:
    array = as_real("x", x)
    check_rank("x", array, 1, "(..., time)")
    check_limit("the length of x", array.shape[-1], LENGTH)
    warn_if_column("x", array)
    return array


def _as_bounds(name: str, condition: Any, samples: int) -> list[Any]:
    is_pair = (
        len(condition) == 2 if isinstance(condition, tuple | list) else np.shape(condition) == (2,)
    )
    pair = condition if is_pair else (condition, None)
    bounds: list[Any] = [None if bound is None else as_real(name, bound) for bound in pair]
    for bound in bounds:
        if np.shape(bound)[-1:] not in ((), (1,), (samples,)):
            layout = f"a number, (..., 1) or (..., {samples}) like x, or a pair of those"
            raise ValueError(f"{name} must be {layout}; got shape {np.shape(bound)}")
    return bounds


def _as_rel_height(value: ArrayLike) -> Any:
    share = as_real("rel_height", value) * 1.0
    require(lambda share: share >= 0, "rel_height must be at least 0", rel_height=share)
    return share


def _as_reach(wlen: float | None, x: Any) -> int:
    """Return how many samples the search for a base may go to each side."""
    if isinstance(wlen, jax.core.Tracer):
        raise TypeError("wlen must be a static number, got a traced value")
    if wlen is not None and not wlen > 1:
        raise ValueError(f"wlen must be more than 1, got {wlen}")
    return x.shape[-1] if wlen is None else math.ceil(min(wlen, 2 * x.shape[-1])) // 2


def _trimmed(peaks: Array, found: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
    if not is_eager(peaks):
        raise TypeError("the number of peaks depends on the values, so under a trace pass size=")
    most = int(np.max(np.asarray(found["count"]), initial=0))
    trimmed = {name: v if name == "count" else cut(v, most, -1) for name, v in found.items()}
    return cut(peaks, most, -1), trimmed


@quietly
def _on_host(call: DirectCall, formula: Any, x: Any, *others: Any, **options: Any) -> Any:
    x = np.asarray(digits_of(x) if is_remembered(x) else x, call.working)
    return jax.tree.map(call.result, formula(call, x, *others, **options))


def _search(function: Job, call: DirectCall | None, *arrays: Any, **options: Any) -> Any:
    if call:
        return function.directly(call, *arrays, **options)
    return function(*lax.stop_gradient(arrays), **options)


@compiled
def _find_peaks(x: Array, conditions: list[Any], *, size: int, asked: Any, reach: int) -> Any:
    return _found(None, *promote(x, *conditions), size=size, asked=asked, reach=reach)


def _found(
    call: DirectCall | None, x: Any, *conditions: Any, size: int | None, asked: Any, reach: int
) -> tuple[Any, dict[str, Any]]:
    xp, (*bounds, distance, rel_height) = x.__array_namespace__(), conditions
    rows = [xp.zeros(0, x.dtype) if b is None else xp.atleast_1d(b) for b in bounds]
    rows += [xp.zeros(0, x.dtype) if v is None else v[..., None] for v in (distance, rel_height)]
    names = [*np.repeat(["plateau_size", "height", "threshold", "prominence", "width"], 2)]
    labels = [f"{n}[{i % 2}]" for i, n in enumerate(names)] + ["distance", "rel_height"]
    batch_shape(x=(x, 1), **{k: (r, 1) for k, r in zip(labels, rows, strict=True) if r.size})
    x = x if x.shape[-1] else xp.zeros((*x.shape[:-1], 1), x.dtype)
    stages = 3 if "width" in asked else 2 if "prominence" in asked else 1
    room = x.shape[-1] // 2 if size is None else size
    *sides, count = _search(
        peak_search.find_peaks, call, x, *rows, reach=reach, size=room, stages=stages
    )
    if not call:  # a distance or a rel_height that would have raised finds nothing
        count = xp.where((rows[-2] >= 1).all(-1) & (rows[-1] >= 0).all(-1), count, -1)
    size = int(count.max(initial=0)) if size is None else size
    is_full = call and count.min(initial=size) >= size
    valid = None if is_full else xp.arange(size) < count[..., None]
    edges, *others = (
        s[..., :size] if valid is None else xp.where(valid[..., None, :], s[..., :size], 0)
        for s in sides[:stages]
    )
    left, right = edges[..., 0, :], edges[..., 1, :]
    peaks = left + (right - left) // 2
    found: dict[str, Any] = {}
    if "plateau_size" in asked:
        found.update(plateau_sizes=right - left + 1, left_edges=left, right_edges=right)
    if "height" in asked:
        found.update(peak_heights=at(x, peaks))
    if "threshold" in asked:
        rises = (at(x, peaks) - at(x, (peaks + step) % x.shape[-1]) for step in (-1, 1))
        found.update(zip(("left_thresholds", "right_thresholds"), rises, strict=True))
    if stages > 1:
        bases, prominences = others[0], prominences_of(x, peaks, others[0])
        found.update(
            prominences=prominences, left_bases=bases[..., 0, :], right_bases=bases[..., 1, :]
        )
    if stages > 2:
        levels = at(x, peaks) - prominences * rows[-1].astype(x.dtype)
        widths, first, last = widths_of(x, others[1], levels)
        found.update(widths=widths, width_heights=levels, left_ips=first, right_ips=last)
    return _marked(valid, peaks), {k: _marked(valid, v) for k, v in found.items()} | {
        "count": count
    }


def _marked(valid: Any, values: Any) -> Any:
    """Return `values` with -1 or NaN where they are not `valid`."""
    if valid is None:
        return values
    return values.__array_namespace__().where(
        valid, values, np.nan if values.dtype.kind == "f" else -1
    )


def peak_prominences(
    x: ArrayLike, peaks: ArrayLike, wlen: float | None = None
) -> tuple[Array, Array, Array]:
    """Measure how far one must go down from each peak, to reach a higher one or an end.

    On each side the base is the lowest sample before a higher one. The higher base counts.

    Args:
        x: A real signal, `(..., time)`.
        peaks: Indices into it, `(..., peaks)`. The -1 with which `find_peaks` fills up gives NaN.
        wlen: The length of a window around each peak, past which no base is sought.

    Returns:
        The prominences, and the indices of the left and of the right bases, each `(..., peaks)`.

    Example:
        >>> [v.tolist() for v in jsig.peak_prominences([0, 3, 1, 2, 0], [1, 3])]
        [[3.0, 1.0], [0, 2], [4, 4]]
    """
    x = _as_signal(x)
    return _measure(_prominences, x, _as_indices("peaks", peaks, x), reach=_as_reach(wlen, x))


def peak_widths(
    x: ArrayLike,
    peaks: ArrayLike,
    rel_height: ArrayLike = 0.5,
    prominence_data: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    wlen: float | None = None,
) -> tuple[Array, Array, Array, Array]:
    """Measure the width of each peak, in samples, with straight lines between the samples.

        level = x[peak] - rel_height prominence

    Args:
        x, peaks, wlen: As for `peak_prominences`.
        rel_height: How far down to measure, `(...)`: 0.5 is half way, and 1 at the higher base.
        prominence_data: What `peak_prominences` returned, to save finding it again.

    Returns:
        The widths, the levels, and where the signal crosses those on the left and on the right.

    Example:
        >>> [v.tolist() for v in jsig.peak_widths([0, 0, 4, 0], [2])]
        [[1.0], [2.0], [1.5], [2.5]]
    """
    x = _as_signal(x)
    peaks, known = _as_indices("peaks", peaks, x), []
    if prominence_data is not None:
        prominences, *bases = prominence_data
        known = [as_real("the prominences", prominences) * 1.0]
        known += [_as_indices("the bases", side, x) for side in bases]
        if len(known) != 3 or any(np.shape(v)[-1:] != peaks.shape[-1:] for v in known):
            got = f"got {[np.shape(v) for v in known]}"
            raise ValueError(f"prominence_data must be 3 arrays of the same shape as peaks; {got}")
        demand = "prominence_data is invalid: each peak must lie between its bases"
        require(_is_between, demand, left=known[1], peaks=peaks, right=known[2])
    return _measure(_widths, x, peaks, _as_rel_height(rel_height), *known, reach=_as_reach(wlen, x))


def _is_between(left: Any, peaks: Any, right: Any) -> Any:
    return (peaks == -1) | ((left >= 0) & (left <= peaks) & (peaks <= right))


def _as_indices(name: str, value: Any, x: Any) -> Any:
    as_real(name, value)
    indices = value if isinstance(value, Array) else np.asarray(value)
    check_rank(name, indices, 1, "(..., peaks)")
    if indices.size and indices.dtype.kind not in "iu":
        raise TypeError(
            f"{name} must be integers: one cannot safely cast {indices.dtype} to indices"
        )
    demand = f"one of {name} is not a valid index into {x.shape[-1]} samples"
    require(lambda i: (i >= -1) & (i < x.shape[-1]), demand, indices=indices)
    return indices.astype(np.int32)


def _measure(formula: Any, x: Any, *others: Any, reach: int) -> Any:
    x = x if x.shape[-1] else np.zeros((*x.shape[:-1], 1), x.dtype)
    # Indices have no say in the precision, since any float outranks them.
    if call := direct_call(x, *others, float64=has_digits(x)):
        arrays = (np.asarray(v, None if _is_index(v) else call.working) for v in others)
        return _on_host(call, formula, x, *arrays, reach=reach)
    return in_float64(_measured, has_digits(x))(x, others, formula=formula, reach=reach)


def _is_index(v: Any) -> bool:
    return getattr(v, "dtype", None) == np.int32


@compiled
def _measured(x: Array, others: Any, *, formula: Any, reach: int) -> Any:
    x = promote(x, *others)[0]
    return formula(
        None, x, *(v if _is_index(v) else jnp.asarray(v, x.dtype) for v in others), reach=reach
    )


def _inside(x: Any, indices: Any) -> tuple[Any, Any]:
    """Return which indices are samples of `x`, and the indices with 0 in place of the others."""
    valid = (indices >= 0) & (indices < x.shape[-1])
    kept = x.__array_namespace__().where(valid, indices, 0)
    return valid, np.ascontiguousarray(kept) if isinstance(kept, np.ndarray) else kept


def _prominences(call: DirectCall | None, x: Any, peaks: Any, *, reach: int) -> Any:
    batch_shape(x=(x, 1), peaks=(peaks, 1))
    valid, peaks = _inside(x, peaks)
    bases = _search(peak_search.peak_bases, call, x, peaks, reach=reach)
    found = prominences_of(x, peaks, bases), bases[..., 0, :], bases[..., 1, :]
    return tuple(_marked(valid, v) for v in found)


def _widths(
    call: DirectCall | None, x: Any, peaks: Any, rel_height: Any, *known: Any, reach: int
) -> Any:
    prominences, left, right = known or _prominences(call, x, peaks, reach=reach)
    batch_shape(x=(x, 1), peaks=(peaks, 1), rel_height=(rel_height, 0), bases=(left, 1))
    valid = (peaks >= 0) & _is_between(left, peaks, right) & (right < x.shape[-1])
    peaks, left, right = (_inside(x, _marked(valid, i))[1] for i in (peaks, left, right))
    prominences = x.__array_namespace__().where(valid, prominences, 0)
    levels = at(x, peaks) - prominences * rel_height[..., None]
    crossings = _search(peak_search.peak_crossings, call, x, peaks, left, right, levels)
    widths, first, last = widths_of(x, crossings, levels)
    valid = valid & (rel_height >= 0)[..., None]
    return tuple(_marked(valid, v) for v in (widths, levels, first, last))
