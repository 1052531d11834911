"""Changing the sample rate by a ratio of integers, with an FIR filter."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import (
    ArrayLike,
    as_numbers,
    as_samples,
    as_signal,
    as_whole,
    in_lower_case,
)
from jsig._base.batching import sum_over
from jsig._base.checks import check_choice
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, real_dtype, same_precision
from jsig._base.limits import LENGTH, PHASES, RESAMPLING_FACTOR, TAPS, check_limit
from jsig._base.shapes import align, axis_from_end, batch_shape, concatenate, pad_last
from jsig._engine.padded_call import Cut, Length, Padded, in_size_classes
from jsig._kernels.direct import direct_call, moved
from jsig._kernels.jobs import job, members_of
from jsig._kernels.routines import Typed, routine
from jsig._precision.conditioning import has_large_offset
from jsig.signals.sinc import windowed_lowpass
from jsig.signals.windows import Window, WindowLike, as_window, names_a_window

_LOBES = 10  # of the default filter's sinc, on each side


Extension = Literal[
    "constant",
    "wrap",
    "edge",
    "smooth",
    "symmetric",
    "reflect",
    "antisymmetric",
    "antireflect",
    "line",
]

_BACKGROUNDS = "mean", "median", "minimum", "maximum"


def _background(x: Array, length: Array | None, kind: str) -> Array:
    """Return the level of the first `length` samples, `(..., 1)`. The rest repeat the last."""
    if kind in ("minimum", "maximum"):
        return (jnp.min if kind == "minimum" else jnp.max)(x, -1, keepdims=True)
    size = x.shape[-1] if length is None else length
    if kind == "mean":
        return _filled(x, length, 0).sum(-1, keepdims=True) / size
    # Unlike `jnp.median`, this takes complex values, ordered by their real parts first.
    ordered = jnp.sort(_filled(x, length, jnp.inf), -1)
    middle = ordered[..., jnp.stack([(size - 1) // 2, size // 2])] / 2
    return nan_unless(~jnp.isnan(x).any(-1), middle.sum(-1, keepdims=True))


def _filled(x: Array, length: Array | None, value: Array | float) -> Array:
    """Return `x` with `value` in place of its padding."""
    return x if length is None else jnp.where(jnp.arange(x.shape[-1]) < length, x, value)


def _at_any_length(body: Any, x: Any, axis: int, count: int, *others: tuple[Any, int]) -> Any:
    """Share the programs of a `body` that makes `count` samples of `x`.

    `others` are its other arguments, each with the number of its axes that are not batch.
    """
    length, axis = x.shape[axis], axis_from_end("x", x, axis)
    members = max(math.prod(np.shape(y)[: np.ndim(y) - core]) for y, core in others)
    work = count // length if count > 8 * length else None
    precise = has_large_offset(x, axis)
    run = in_size_classes(body, Cut(count, axis), members=members, work=work, float64=precise)
    return functools.partial(run, Padded(x, axis, edge=True), Length(length), axis=axis)


def upfirdn(
    h: ArrayLike,
    x: ArrayLike,
    up: int = 1,
    down: int = 1,
    axis: int = -1,
    mode: Extension = "constant",
    cval: ArrayLike = 0,
) -> Array:
    """Put `up - 1` zeros between samples, filter, and keep every `down`-th sample.

        y[m] = sum_i x[i] h[m down - i up]

    Args:
        h: The filter, `(..., taps)`. Its leading axes broadcast against the axes of `x` other
            than `axis`.
        x: Signal.
        up: The upsampling factor.
        down: The downsampling factor.
        axis: The time axis of `x`.
        mode: How `x` goes on past its ends: "constant", "wrap", "edge", "smooth", "symmetric",
            "reflect", "antisymmetric", "antireflect" or "line".
        cval: The value there for "constant", `(...)`.

    Returns:
        The signal, with `ceil(((samples - 1) up + taps) / down)` samples along `axis`.

    Example:
        >>> jsig.upfirdn([0.5, 1, 0.5], [2, 4], up=2).tolist()
        [1.0, 2.0, 3.0, 4.0, 2.0]
    """
    mode = in_lower_case(mode)
    check_choice("mode", mode, get_args(Extension))
    h, x, cval = as_samples("h", h), as_signal("x", x, axis), as_numbers("cval", cval)
    up, down = as_whole("up", up, 1), as_whole("down", down, 1)
    count = _full_length(h, x.shape[axis], up, down)
    mode = _with_zeros_apart(mode, cval)
    if (
        mode == "zeros"
        and (y := _directly(h, x, int(axis), _Timing(up, down, 0, count))) is not None
    ):
        return y
    run = _at_any_length(_upfirdn, x, int(axis), count, (h, 1), (cval, 0))
    return run(h, cval, up=up, down=down, mode=mode)


def _with_zeros_apart(mode: str, cval: Any) -> Any:
    """Return "zeros" for the constant that the kernel has a job for."""
    return "zeros" if mode == "constant" and type(cval) is float and cval == 0 else mode


def _directly(h: Any, x: Any, axis: int, timing: "_Timing", gain: int = 1) -> Array | None:
    """Return the result of a direct call with zeros outside `x`, if the kernel can make one."""
    axis = axis_from_end("x", x, axis)
    call = direct_call(h, x, float64=has_large_offset(x, axis))
    if not call or call.is_complex:
        return None
    h, x = gain * call.coefficients(h), moved(call.signal(x), axis, -1)
    _check_sizes(h.shape[-1], x.shape[-1], timing.up, timing.down, timing.count)
    if not _polyphase_in_lanes.suits(h, x, **dataclasses.asdict(timing)):
        return None
    y = call.empty(batch_shape(h=(h, 1), x=(x, 1)), timing.count, axis)
    _polyphase_in_lanes.directly(call, h, x, into=y, **dataclasses.asdict(timing))
    return call.result(moved(y, -1, axis))


def _full_length(h: Array, samples: int, up: int, down: int) -> int:
    return ((samples - 1) * up + h.shape[-1] - 1) // down + 1


@compiled
def _upfirdn(
    x: Array,
    length: Array | None,
    h: Array,
    cval: Array,
    *,
    up: int,
    down: int,
    axis: int,
    mode: Extension,
) -> Array:
    h, x, cval = same_precision(h, x, cval)
    x = jnp.moveaxis(x, axis, -1)
    batch_shape(h=(h, 1), x=(x, 1), cval=(cval, 0))
    timing = _Timing(up, down, 0, _full_length(h, x.shape[-1], up, down))
    return jnp.moveaxis(_polyphase(h, x, length, timing, mode, cval), -1, axis)


def resample_poly(
    x: ArrayLike,
    up: int,
    down: int,
    axis: int = 0,
    window: WindowLike = ("kaiser", 5.0),
    padtype: str = "constant",
    cval: ArrayLike | None = None,
) -> Array:
    """Multiply the sample rate by `up / down`, with a low-pass filter that adds no delay.

    Args:
        x: Signal.
        up: The upsampling factor.
        down: The downsampling factor. Both are first divided by their common factor.
        axis: The time axis of `x`. The default is the first, as in SciPy.
        window: A window as for `get_window`, to design a filter with. Or, as a list or an array,
            the filter itself, `(..., taps)`, with a gain of 1 and at the upsampled rate.
        padtype: How `x` goes on past its ends: a `mode` of `upfirdn`, or at its own "mean",
            "median", "minimum" or "maximum".
        cval: The value there for "constant", `(...)`; zero by default.

    Returns:
        The signal, with `ceil(samples up / down)` samples along `axis`.

    Example:
        >>> jsig.resample_poly(np.zeros((441, 2)), 48000, 44100).shape
        (480, 2)
    """
    check_choice("padtype", padtype, [*get_args(Extension), *_BACKGROUNDS])
    if cval is not None and padtype != "constant":
        raise ValueError(f"cval belongs to padtype 'constant', got padtype {padtype!r}")
    up, down = as_whole("up", up, 1), as_whole("down", down, 1)
    up, down = up // math.gcd(up, down), down // math.gcd(up, down)
    taps = 2 * _LOBES * max(up, down) + 1
    if names_a_window(window):
        name = f"the filter's length for up = {up:,} and down = {down:,}"
        design = as_window(window, check_limit(name, taps, TAPS))
    else:
        design = as_samples("window", window)
    x, cval = as_signal("x", x, axis), as_numbers("cval", 0 if cval is None else cval)
    own: Any = [] if isinstance(design, Window) else [(design, 1)]
    count = -(-x.shape[axis] * up // down)
    padtype = _with_zeros_apart(padtype, cval)
    if padtype == "zeros" and up != down and (call := direct_call(x, *jax.tree.leaves(design))):
        dtype = real_dtype(call.working)
        h: Any = design if own else _lowpass(design, dtype=dtype, factor=max(up, down), taps=taps)
        timing = _Timing(up, down, (h.shape[-1] - 1) // 2, count)
        if (y := _directly(h, x, int(axis), timing, up)) is not None:
            return y
    run = _at_any_length(_resample_poly, x, int(axis), count, (cval, 0), *own)
    return run(design, cval, up=up, down=down, taps=taps, padtype=padtype)


@compiled
def _lowpass(window: Window, *, dtype: np.dtype, factor: int, taps: int) -> Array:
    return windowed_lowpass(jnp.asarray(1 / factor, dtype), taps, window)


@compiled
def _resample_poly(
    x: Array,
    length: Array | None,
    design: Window | Array,
    cval: Array,
    *,
    up: int,
    down: int,
    taps: int,
    axis: int,
    padtype: Any,
) -> Array:
    if isinstance(design, Window):
        x, cval, *_ = same_precision(x, cval, *design.parameters)
        h = _lowpass(design, dtype=real_dtype(x.dtype), factor=max(up, down), taps=taps)
    else:
        x, cval, h = same_precision(x, cval, design)
    x = jnp.moveaxis(x, axis, -1)
    batch = batch_shape(x=(x, 1), window=(h, 1), cval=(cval, 0))
    timing = _Timing(up, down, (h.shape[-1] - 1) // 2, -(-x.shape[-1] * up // down))
    if up == down:
        y = jnp.broadcast_to(x, (*batch, x.shape[-1]))
    elif padtype in _BACKGROUNDS:
        level = _background(x, length, padtype)
        y = _polyphase(up * h, x - level, length, timing, "constant", cval) + level
    else:
        y = _polyphase(up * h, x, length, timing, padtype, cval)
    return jnp.moveaxis(y, -1, axis)


# Upsampling, filtering and downsampling at once, without computing what would be dropped.


_COLUMNS = 32  # outputs that share a frame
_FRAME = 128  # a long filter is cut into frames of about this many inputs, to bound memory
_SHORT = 16  # taps that XLA fuses into one pass over the signal
_BRIEF = 2**20  # multiplications that the kernel's plain sums get through in half a millisecond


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


def _polyphase(
    h: Array, x: Array, length: Array | None, timing: _Timing, mode: Any, value: Array
) -> Array:
    """Return `sum_i x[i] h[m down + offset - i up]` for `m < count`, with `x` extended.

    `h` is `(..., taps)`, `x` is `(..., samples)` and `value` is `(...)`, of one precision. `x` ends
    after `length` samples, if that is given.
    """
    (up, down, offset, count), taps, size = dataclasses.astuple(timing), h.shape[-1], x.shape[-1]
    _check_sizes(taps, size, up, down, count)
    if mode == "zeros" and not (jnp.iscomplexobj(h) or jnp.iscomplexobj(x)):
        batch_shape(h=(h, 1), x=(x, 1))
        return _polyphase_in_lanes(h, _filled(x, length, 0), **dataclasses.asdict(timing))
    mode = "constant" if mode == "zeros" else mode
    sparse = _is_sparse(taps, up, down)
    # Only a padded call is sure to be eager, with no `vmap` to multiply its work.
    members = math.prod(batch_shape(h=(h, 1), x=(x, 1), cval=(value, 0)))
    brief = length is not None and members * (size + count * (8 + taps // up)) <= _BRIEF
    if mode == "constant" and (sparse or brief):  # a copy of `x` could take longer than the sums
        return _by_sums(h, x, length, timing, value, fused=not brief)

    before = max(0, (taps - 1 - offset) // up)
    after = max(0, ((count - 1) * down + offset) // up + 1 - size)
    if length is not None:  # the most that any length needs
        after = max(offset, taps - 1 - offset) // up + 1
    timing = _Timing(up, down, offset + before * up, count)
    outside = value if mode == "constant" else jnp.zeros((), real_dtype(x.dtype))

    def extended() -> Array:
        return _extended(x, length, before, after, mode, value)

    if sparse or brief:
        return _by_sums(h, extended(), None, timing, outside, fused=not brief)
    if max(taps, up) <= _SHORT:
        return _by_slices(h, extended(), timing)
    # The zeros in the banded matrices would spread a NaN, so one sends all to the plain sums.
    suspect = loops.anywhere(~jnp.isfinite(lax.stop_gradient(x.sum(-1) + h.sum(-1) + outside)))
    return loops.cond(
        suspect,
        lambda: _by_sums(h, extended(), None, timing, outside, fused=False),
        lambda: _by_frames(h, extended(), timing),
    )


def _fills_lanes(h: Any, x: Any, *, up: int, down: int, offset: int, count: int) -> bool:
    """The kernel takes 8 periods of `down` samples in each lane, and reads all of them."""
    is_dense = 16 * h.shape[-1] >= down or members_of(x) * x.shape[-1] <= _BRIEF // 16
    is_small = max(up, down) <= 1024 or 64 * up <= count * members_of(x)
    return members_of(h) == 1 and is_dense and is_small and max(up, down) <= 2**14


@job((1, 1), lambda h, x, count, **_: Typed((count,), h.dtype), _fills_lanes)
def _polyphase_in_lanes(
    h: Array, x: Array, *, up: int, down: int, offset: int, count: int
) -> Array:
    """`_polyphase` for real arrays with zeros outside."""
    return _polyphase(
        h, x, None, _Timing(up, down, offset, count), "constant", jnp.zeros((), x.dtype)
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


def _by_sums(
    h: Array, x: Array, length: Array | None, timing: _Timing, value: Array, fused: bool
) -> Array:
    """Sum each output's own terms, `fused` by XLA or in the kernel. Outside `x` lies `value`."""
    end = jnp.asarray(x.shape[-1] if length is None else length, jnp.int32)
    if fused:
        return _by_taps(h, x, value, end, timing, fused=True)
    return _polyphase_sums(h, x, value, end, **dataclasses.asdict(timing))


def _type_of_sums(h: Typed, x: Typed, value: Typed, _: Typed, *, count: int, **__: int) -> Typed:
    return Typed((count,), np.result_type(h.dtype, x.dtype, value.dtype))


@routine((1, 1, 0, 0), _type_of_sums)
def _polyphase_sums(
    h: Array, x: Array, value: Array, end: Array, *, up: int, down: int, offset: int, count: int
) -> Array:
    return _by_taps(h, x, value, end, _Timing(up, down, offset, count), fused=False)


def _by_taps(h: Array, x: Array, value: Array, end: Array, timing: _Timing, fused: bool) -> Array:
    """Add one term at a time to every output, in a loop or `fused`."""
    up, down, _, count = dataclasses.astuple(timing)
    newest, phase = map(jnp.asarray, np.divmod(timing.positions(min(up, count)), up))
    newest = newest + down * jnp.arange(-(-count // up))[:, None]
    terms = -(-h.shape[-1] // up)

    def term(k: Array | int) -> Array:
        tap, index = phase + k * up, newest - k
        samples = x.at[..., index].get(mode="clip", wrap_negative_indices=False)
        inside = (index >= 0) & (index < end[..., None, None])
        samples = jnp.where(inside, samples, value[..., None, None])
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
    chunks = -(-width // max(_FRAME, 2 * columns * down // up))
    width = -(-width // chunks)
    end = int(first_input[-1]) + (repeats - 1) * advance + chunks * width
    h, x = align(h=(h, 1), x=(pad_last(x, 0, max(0, end - x.shape[-1])), 1))
    starts = jnp.asarray(first_input)[:, None] + advance * jnp.arange(repeats)

    def add_chunk(chunk: Array) -> Array:
        inputs = chunk * width + jnp.arange(width)
        tap = first_tap - up * inputs[:, None] + down * jnp.arange(columns)
        matrix = jnp.where((tap >= 0) & (tap < taps), h.at[..., tap].get(mode="clip"), 0)
        return _product(_frames(x, starts + chunk * width, width), jnp.moveaxis(matrix, -3, 0))

    y = jnp.moveaxis(sum_over(add_chunk, jnp.arange(chunks)), 0, -2)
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


# Continuing a signal past its ends.


def _extended(
    x: Array, length: Array | None, before: int, after: int, mode: Extension, value: Array
) -> Array:
    """Add samples at both ends, however many. `value`, `(...)`, is that of mode "constant"."""
    if mode == "constant":
        x, length = _filled(x, length, value[..., None]), None
    if mode == "constant" and value.ndim == 0:  # XLA fuses this into what follows
        x = x.astype(jnp.result_type(x, value))
        return lax.pad(x, value.astype(x.dtype), [*[(0, 0, 0)] * (x.ndim - 1), (before, after, 0)])
    size = x.shape[-1] if length is None else length
    left = _beyond(lambda i: x[..., size - 1 - i], size, before, mode, value)[..., ::-1]
    right = _beyond(lambda i: x[..., i], size, after, mode, value)
    whole = concatenate([left, x, right])
    if length is None:
        return whole
    return lax.dynamic_update_slice_in_dim(whole, right, before + length, -1)


def _beyond(
    at: Callable[[Any], Array], size: Any, count: int, mode: Extension, value: Array
) -> Array:
    """Return the `count` samples that follow `at(size - 1)`. A traced `size` is at least 2."""
    steps = jnp.arange(1, count + 1, dtype=jnp.int32)
    index, first, last = size - 1 + steps, at(0)[..., None], at(size - 1)[..., None]
    if mode == "constant":
        return jnp.broadcast_to(value[..., None], (*value.shape, count))
    if mode == "wrap":
        return at(index % size)
    if mode in ("symmetric", "antisymmetric"):
        mirrored = index // size % 2 == 1
        values = at(jnp.where(mirrored, size - 1 - index % size, index % size))
        return jnp.where(mirrored, -values, values) if mode == "antisymmetric" else values
    if mode == "edge" or (isinstance(size, int) and size == 1):
        return jnp.broadcast_to(last, (*last.shape[:-1], count))
    if mode in ("smooth", "line"):
        slope = last - at(size - 2)[..., None] if mode == "smooth" else (last - first) / (size - 1)
        return last + slope * steps.astype(last.dtype)
    laps, place = jnp.divmod(index - 1, 2 * (size - 1))
    mirrored = place >= size - 1
    values = at(jnp.where(mirrored, 2 * size - 3 - place, place + 1))
    if mode == "reflect":
        return values
    climb = jnp.where(laps > 0, 2 * laps.astype(last.dtype) * (last - first), 0)
    return jnp.where(mirrored, 2 * last - values, values) + climb
