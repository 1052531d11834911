"""Upsampling, filtering and downsampling at once, without computing what would be dropped."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.batching import sum_over
from jsig._base.shapes import align, pad_last
from jsig._core.limits import LENGTH, PHASES, RESAMPLING_FACTOR, TAPS, check_limit
from jsig.signals.extension import Extension, extend

_COLUMNS = 32  # outputs that share a frame
_FRAME = 128  # a long filter is cut into frames of about this many inputs, to bound memory
_SHORT = 16  # taps that XLA fuses into one pass over the signal


@dataclasses.dataclass(frozen=True)
class _Timing:
    """Output `m`, of `count`, takes input `i` with tap `m down + offset - i up`."""

    up: int
    down: int
    offset: int
    count: int

    def positions(self, outputs: int, step: int = 1) -> np.ndarray:
        """Return `m down + offset` for every `step`-th output. It may not fit 32 bits."""
        return self.offset + self.down * np.arange(0, outputs, step, dtype=np.int64)


def polyphase(
    h: Array, x: Array, up: int, down: int, offset: int, count: int, mode: Extension, value: Array
) -> Array:
    """Return `sum_i x[i] h[m down + offset - i up]` for `m < count`, with `x` extended.

    `h` is `(..., taps)`, `x` is `(..., samples)` and `value` is `(...)`, of one precision.
    """
    taps = h.shape[-1]
    _check_sizes(taps, x.shape[-1], up, down, count)
    sparse = _is_sparse(taps, up, down)
    if sparse and mode == "constant":  # a copy of `x` could take longer than all the sums
        return _by_taps(h, x, _Timing(up, down, offset, count), value, fused=True)
    before = max(0, (taps - 1 - offset) // up)
    after = max(0, ((count - 1) * down + offset) // up + 1 - x.shape[-1])
    timing = _Timing(up, down, offset + before * up, count)

    def extended() -> Array:
        return extend(x, before, after, mode, value)

    if sparse:
        return _by_taps(h, extended(), timing, value, fused=True)
    if max(taps, up) <= _SHORT:
        return _by_slices(h, extended(), timing)
    # The zeros in the banded matrices would spread a NaN, so one sends all to the plain sum.
    suspect = _any_at_all(~jnp.isfinite(lax.stop_gradient(x.sum(-1) + h.sum(-1) + value)))
    return loops.cond(
        suspect,
        lambda: _by_taps(h, extended(), timing, value, fused=False),
        lambda: _by_frames(h, extended(), timing),
    )


def _check_sizes(taps: int, samples: int, up: int, down: int, count: int) -> None:
    """Refuse sizes at which an index of 32 bits could wrap around into the signal or the filter."""
    check_limit("up", up, RESAMPLING_FACTOR)
    check_limit("down", down, RESAMPLING_FACTOR)
    check_limit("the filter's length", taps, TAPS)
    check_limit("the length of x with the filter's reach", samples + taps // up, LENGTH)
    check_limit(f"the result's length for up = {up:,} and down = {down:,}", count, LENGTH)
    if count > PHASES.most:
        check_limit(f"up, for a result of {count:,} samples,", up, PHASES)


def _is_sparse(taps: int, up: int, down: int) -> bool:
    """Return whether outputs share so few inputs that fetching each one's own is fastest."""
    terms = 2 * _SHORT if 8 * taps <= down else _SHORT  # each one adds to the compile time
    return max(up, down) > 4 and taps <= min(2 * max(up, down), terms * up)


@jax.custom_batching.custom_vmap
def _any_at_all(flags: Array) -> Array:
    """Return one answer for a whole `vmap` too, where a batched one would run both branches."""
    return flags.any()


_any_at_all.def_vmap(lambda size, batched, flags: (_any_at_all(flags), False))


def _in_order(y: Array, count: int) -> Array:
    return y.reshape(*y.shape[:-2], y.shape[-2] * y.shape[-1])[..., :count]


def _by_slices(h: Array, x: Array, timing: _Timing) -> Array:
    """Add up a strided slice of the signal for each tap."""
    up, down, _, count = dataclasses.astuple(timing)
    repeats = -(-count // up)
    x = pad_last(x, 0, down if count % up else 0)
    zeros = jnp.zeros_like(h[..., :1] * x[..., :1])
    phases = []
    for position in timing.positions(up).tolist():
        total = jnp.broadcast_to(zeros, (*zeros.shape[:-1], repeats))
        for tap in range(position % up, h.shape[-1], up):
            first = (position - tap) // up
            last = first + (repeats - 1) * down
            total += h[..., tap, None] * lax.slice_in_dim(x, first, last + 1, down, -1)
        phases.append(total)
    return _in_order(jnp.stack(phases, -1), count)


def _by_taps(h: Array, x: Array, timing: _Timing, value: Array, fused: bool) -> Array:
    """Add one term at a time to every output, in a loop or `fused`. Outside `x` lies `value`."""
    up, down, _, count = dataclasses.astuple(timing)
    newest, phase = map(jnp.asarray, np.divmod(timing.positions(min(up, count)), up))
    newest = newest + down * jnp.arange(-(-count // up))[:, None]
    terms = -(-h.shape[-1] // up)

    def term(k: Array | int) -> Array:
        tap, index = phase + k * up, newest - k
        samples = x.at[..., index].get(mode="clip", wrap_negative_indices=False)
        samples = jnp.where((index >= 0) & (index < x.shape[-1]), samples, value[..., None, None])
        factors = h.at[..., tap].get(mode="clip")[..., None, :], samples
        return jnp.multiply(*(jnp.where(tap < h.shape[-1], factor, 0) for factor in factors))

    y = sum(map(term, range(1, terms)), term(0)) if fused else sum_over(term, jnp.arange(terms))
    return _in_order(y, count)


def _by_frames(h: Array, x: Array, timing: _Timing) -> Array:
    """Use matrix products.

    A group of neighbouring outputs reads nearly the same inputs. So it is one frame of the input
    times a small banded matrix of taps, and that matrix comes round again every `up` outputs.
    """
    up, down, _, count = dataclasses.astuple(timing)
    taps = h.shape[-1]
    columns = max(1, min(_COLUMNS, 2 * taps // down, math.isqrt(count)))
    if up * down <= 8 * taps and up * up <= count and up <= 8 * _COLUMNS:
        columns = max(columns, up)  # more zeros in the band, but no groups to interleave
    period = up * max(1, columns // up)
    groups = -(-min(period, count) // columns)
    columns, repeats = -(-min(period, count) // groups), -(-count // period)
    advance = period * down // up

    position = timing.positions(groups * columns, columns)
    first_input = -((taps - 1 - position) // up)
    first_tap = jnp.asarray(position - up * first_input)[:, None, None]
    width = ((columns - 1) * down + taps - 1) // up + 1
    pieces = -(-width // max(_FRAME, 2 * columns * down // up))
    width = -(-width // pieces)
    end = int(first_input[-1]) + (repeats - 1) * advance + pieces * width
    h, x = align(h=(h, 1), x=(pad_last(x, 0, max(0, end - x.shape[-1])), 1))
    starts = jnp.asarray(first_input)[:, None] + advance * jnp.arange(repeats)

    def add_piece(piece: Array) -> Array:
        inputs = piece * width + jnp.arange(width)
        tap = first_tap - up * inputs[:, None] + down * jnp.arange(columns)
        matrix = jnp.where((tap >= 0) & (tap < taps), h.at[..., tap].get(mode="clip"), 0)
        return _product(_frames(x, starts + piece * width, width), jnp.moveaxis(matrix, -3, 0))

    y = jnp.moveaxis(sum_over(add_piece, jnp.arange(pieces)), 0, -2)
    return _in_order(_in_order(y, period), count)


def _frames(x: Array, starts: Array, width: int) -> Array:
    """Return `width` samples from each of `starts`, as `(groups, ..., repeats, width)`."""
    rank = x.ndim - 1
    layout = lax.GatherDimensionNumbers((*range(1, rank + 1), rank + 2), (), (rank,))
    return lax.gather(
        x, starts[..., None].astype(jnp.int32), layout, (*x.shape[:-1], width), mode="clip"
    )


def _product(frames: Array, matrix: Array) -> Array:
    if jnp.iscomplexobj(frames):
        return _product(frames.real, matrix) + 1j * _product(frames.imag, matrix)
    if jnp.iscomplexobj(matrix):
        return lax.complex(_product(frames, matrix.real), _product(frames, matrix.imag))
    return frames @ matrix
