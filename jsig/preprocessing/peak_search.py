"""The searches behind `find_peaks`, which give indices alone, and the measures taken at those.

Each search walks from a peak until something stops it. In JAX all peaks walk at once, over a
pyramid of the extremes of blocks of 1, 2, 4, ... samples, in twice as many steps as it has levels.
The measures are written for NumPy's arrays too. `sides` are `(..., 2, peaks)`: left, then right.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.batching import over_batch
from jsig._kernels.jobs import job
from jsig._kernels.routines import Typed


def at(x: Any, indices: Any) -> Any:
    """Return `x[..., indices]`, member by member."""
    if x.ndim == 1:
        return x[indices]
    xp, batch = x.__array_namespace__(), np.broadcast_shapes(x.shape[:-1], indices.shape[:-1])
    x, indices = (xp.broadcast_to(v, batch + v.shape[-1:]) for v in (x, indices))
    return xp.take_along_axis(x, indices, -1)


def prominences_of(x: Any, peaks: Any, bases: Any) -> Any:
    """Return the height of each peak over the higher of its bases."""
    left, right = at(x, bases[..., 0, :]), at(x, bases[..., 1, :])
    return at(x, peaks) - x.__array_namespace__().where(left > right, left, right)


def widths_of(x: Any, crossings: Any, levels: Any) -> tuple[Any, Any, Any]:
    """Return the widths at `levels`, and where the lines between samples pass through those."""
    xp = x.__array_namespace__()

    def share(outer: Any, inward: int) -> Any:
        low, high = at(x, outer), at(x, (outer + inward).clip(0, x.shape[-1] - 1))
        return xp.where(low < levels, (levels - low) / xp.where(low < levels, high - low, 1), 0)

    left, right = crossings[..., 0, :], crossings[..., 1, :]
    after, before = share(left, 1), share(right, -1)
    widths = (right - left).astype(after.dtype) - (after + before)
    return widths, left.astype(after.dtype) + after, right.astype(after.dtype) - before


def _pyramid(x: Array, beats: Callable[[Array, Array], Array]) -> Array:
    """Return the levels as a heap: node n has the children 2 n and 2 n + 1. A NaN beats all."""
    levels = [jnp.pad(x, (0, (1 << len(x).bit_length()) - len(x)))]
    while len(levels[-1]) > 1:
        a, b = levels[-1][::2], levels[-1][1::2]
        levels.append(jnp.where(beats(a, b) | jnp.isnan(a), a, b))  # XLA's `max` may drop a NaN
    return jnp.concatenate([levels[-1], *levels[::-1]])


def _walk(
    heap: Array, start: Array, end: Array, passes: Callable[[Array], Array], lows: Array
) -> tuple[Array, Array]:
    """Return the first sample from `start` that stops the walk, or `end`; and the least so far."""
    leaves = len(heap) // 2

    def step(state: tuple[Array, Array], plan: tuple[Array, Array]) -> tuple[Any, None]:
        (place, least), (level, rising) = state, plan
        node, size = (leaves + place) >> level, 1 << level
        fits = (place & (size - 1) == 0) & ~(rising & (node & 1 == 0)) & (place + size <= end)
        moves = fits & passes(heap[node])
        return (place + size * moves, jnp.where(moves, jnp.minimum(least, lows[node]), least)), None

    levels = np.arange(leaves.bit_length() - 1, dtype=np.int32)
    plan = np.concatenate([levels, levels[::-1]]), np.repeat([True, False], len(levels))
    return loops.scan(step, (start, lows[leaves + start]), plan)[0]


def _on_both_sides(search: Callable[..., Array], x: Array, peaks: Array, ends: Array) -> Array:
    """Map a search to the right, up to the index `ends`, over the signal's mirror image too."""
    last = len(x) - 1
    signals, starts = jnp.stack([x[::-1], x]), jnp.stack([last - peaks, peaks])
    limits = jnp.stack([last - ends[0], ends[1]])
    left, right = over_batch(search, x=(signals, 1), starts=(starts, 1), ends=(limits, 1))
    return jnp.stack([last - left, right])


def _bases(x: Array, peaks: Array, reach: int) -> Array:
    def search(x: Array, starts: Array, ends: Array) -> Array:
        highs, lows = _pyramid(x, jnp.greater), _pyramid(x, jnp.less)
        least = _walk(highs, starts, ends + 1, lambda high: high <= x[starts], lows)[1]
        return _walk(lows, starts, ends, lambda low: low > least, lows)[0]

    room = jnp.minimum(reach, jnp.stack([peaks, len(x) - 1 - peaks]))
    return _on_both_sides(search, x, peaks, jnp.stack([peaks - room[0], peaks + room[1]]))


def _crossings(x: Array, peaks: Array, bases: Array, levels: Array) -> Array:
    def search(x: Array, starts: Array, ends: Array) -> Array:
        lows = _pyramid(x, jnp.less)
        return _walk(lows, starts, ends, lambda low: low > levels, lows)[0]

    return _on_both_sides(search, x, peaks, bases)


def _sides_type(x: Typed, peaks: Typed, *_: Typed, **__: int) -> Typed:
    return Typed((2, peaks.size), np.int32)


@job((1, 1), _sides_type)
def peak_bases(x: Array, peaks: Array, *, reach: int) -> Array:
    """Return the nearest lowest samples within `reach`, before any that is above the peak."""
    return over_batch(lambda x, peaks: _bases(x, peaks, reach), x=(x, 1), peaks=(peaks, 1))


@job((1, 1, 1, 1, 1), _sides_type)
def peak_crossings(x: Array, peaks: Array, left: Array, right: Array, levels: Array) -> Array:
    """Return the first samples from each peak that are not above its level, or else its bases."""
    bases = jnp.stack(jnp.broadcast_arrays(left, right), -2)
    return over_batch(_crossings, x=(x, 1), peaks=(peaks, 1), bases=(bases, 2), levels=(levels, 1))


def _found_types(x: Typed, *_: Typed, reach: int, size: int, stages: int) -> tuple[Typed, ...]:
    sides = (Typed((2, size if stage < stages else 0), np.int32) for stage in range(3))
    return *sides, Typed((), np.int32)


@job((1,) * 13, _found_types)
def find_peaks(x: Array, *conditions: Array, reach: int, size: int, stages: int) -> Any:
    """Return the edges, bases and crossings of the first `size` peaks, and the count of all.

    Only the first `stages` of those three have entries, and past the count they are arbitrary.

    Args:
        x: Signals.
        conditions: The least and the most for plateau size, height, threshold, prominence and
            width, with one entry or one for each sample; then distance and rel_height. Any that
            does not apply is empty.
    """
    rows = {str(i): (row, 1) for i, row in enumerate((x, *conditions))}
    return over_batch(lambda *rows: _search(*rows, reach=reach, size=size, stages=stages), **rows)


def _search(x: Array, *conditions: Array, reach: int, size: int, stages: int) -> Any:
    *bounds, distance, rel_height = conditions
    edges, kept = _maxima(x)
    peaks = edges[0] + (edges[1] - edges[0]) // 2

    def allows(kind: int, values: Array) -> Array:
        pairs = zip((jnp.less_equal, jnp.greater_equal), bounds[2 * kind :], strict=False)
        tests = [fits(b[peaks] if len(b) > 1 else b, values) for fits, b in pairs if len(b)]
        return jnp.all(jnp.stack([kept, *tests]), 0)

    kept = allows(0, edges[1] - edges[0] + 1) & allows(1, x[peaks])
    kept = allows(2, x[peaks] - x[peaks - 1]) & allows(2, x[peaks] - x[peaks + 1])
    if len(distance):
        kept = _thinned(peaks, x[peaks], kept, distance[0])
    bases = crossings = edges
    if stages > 1:
        bases = _bases(x, peaks, reach)
        prominences = prominences_of(x, peaks, bases)
        kept = allows(3, prominences)
    if stages > 2:
        levels = x[peaks] - prominences * rel_height
        crossings = _crossings(x, peaks, bases, levels)
        kept = allows(4, widths_of(x, crossings, levels)[0])
    chosen = jnp.flatnonzero(kept, size=size)
    found = (
        sides[:, chosen[: size * (i < stages)]] for i, sides in enumerate((edges, bases, crossings))
    )
    return *found, kept.sum()


def _maxima(x: Array) -> tuple[Array, Array]:
    """Return the edges of runs of equal samples above both neighbours, and which are used."""
    n, before, after = jnp.arange(len(x), dtype=np.int32), jnp.roll(x, 1), jnp.roll(x, -1)
    last = lax.cummin(jnp.where(x != after, n, len(x) - 1), reverse=True)
    is_first = (n > 0) & (before < x) & (last < len(x) - 1) & (after[last] < x)
    room = len(x) // 2 + 1
    first = jnp.flatnonzero(is_first, size=room, fill_value=len(x) - 1).astype(np.int32)
    return jnp.stack([first, last[first]]), jnp.arange(room) < is_first.sum()


def _thinned(peaks: Array, heights: Array, open_: Array, distance: Array) -> Array:
    """In rounds, keep each peak with no undecided higher one in reach, and drop those near it.

    Of equal peaks the later counts as higher.
    """
    count = len(peaks)
    reach = jnp.minimum(jnp.ceil(distance) - 1, 2**30).astype(np.int32)
    first = jnp.searchsorted(peaks, peaks - reach, "left")
    last = jnp.searchsorted(peaks, peaks + reach, "right") - 1
    ends, n = jnp.stack([first, last]).astype(np.int32), jnp.arange(count, dtype=np.int32)
    rank = jnp.argsort(jnp.argsort(heights, stable=True)).astype(np.int32)

    def search(ranks: Array, starts: Array, ends: Array) -> Array:
        highs = _pyramid(ranks, jnp.greater)
        return _walk(highs, starts, ends + 1, lambda high: high <= ranks[starts], highs)[0] - 1

    def decide(state: tuple[Array, Array]) -> tuple[Array, Array]:
        open_, kept = state
        clear = _on_both_sides(search, jnp.where(open_, rank, -1), n, ends)
        kept |= open_ & (clear == ends).all(0)
        so_far = jnp.cumsum(jnp.pad(kept, (1, 0)))
        return open_ & (so_far[last + 1] == so_far[first]), kept

    start = open_ & (reach >= 0), jnp.zeros_like(open_)
    return loops.while_loop(lambda state: state[0].any(), decide, start)[1]
