"""What the spectra of frames share: checking their arguments, and running their formulas.

A formula maps `Frames`, the sampling rate as `(..., 1)`, the signals with time last and its own
options to a tuple of results. It takes JAX's arrays, or in a direct call NumPy's.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import (
    as_array,
    as_numbers,
    as_positive,
    as_signal,
    as_whole,
    is_positive,
)
from jsig._base.checks import check_choice, static_int, warn, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import real_dtype, same_precision
from jsig._base.shapes import axis_from_end, batch_shape
from jsig._kernels.direct import DirectCall, direct_call, moved, quietly
from jsig._precision.conditioning import (
    drifts_far,
    has_large_offset,
    squares_leave_range,
    warn_of_range,
)
from jsig._precision.digits import float64_scope, has_digits, in_float64
from jsig.preprocessing.detrend import TRENDS
from jsig.signals.windows import Window, WindowLike, as_window, names_a_window, window_values
from jsig.spectral.frames import Frames, Framing, frames_of

Detrend: TypeAlias = Literal["constant", "linear", False] | Callable[[Any], Any] | None
Formula: TypeAlias = Callable[..., tuple[Any, ...]]

DEFAULT_LENGTH = 256


@dataclasses.dataclass(frozen=True)
class Segments:
    """How signals are to be cut up and transformed, as checked from SciPy's arguments."""

    window: Any  # a `Window`, or its values
    length: int
    hop: int
    size: int

    def framing(self, samples: int, trend: int = 0) -> Framing:
        """Return the frames that lie wholly within a signal."""
        return Framing(0, self.hop, (samples - self.length) // self.hop + 1, self.size, trend)


def as_segments(
    window: WindowLike,
    nperseg: int | None,
    noverlap: int | None,
    nfft: int | None,
    samples: int | None = None,
    overlap_share: int = 2,
) -> Segments:
    """Check the arguments of these names. By default one part in `overlap_share` overlaps."""
    length = None if nperseg is None else as_whole("nperseg", nperseg, 1)
    if names_a_window(window):
        length = length or DEFAULT_LENGTH
        if samples is not None and length > samples:
            message = f"nperseg = {length} is more than the {samples} samples; using {samples}"
            warn(message, UserWarning)
            length = samples
        shape: Any = as_window(window, length, symmetric=False)
    else:
        shape = as_signal("window", window, -1)
        if length not in (None, shape.shape[-1]):
            raise ValueError(f"window must have nperseg = {length} values, got shape {shape.shape}")
        length = shape.shape[-1]
        if samples is not None and length > samples:
            raise ValueError(f"window must be no longer than the {samples} samples, got {length}")
    overlap = length // overlap_share if noverlap is None else as_whole("noverlap", noverlap)
    if overlap >= length:
        raise ValueError(f"noverlap must be less than nperseg, which is {length}; got {overlap}")
    size = length if nfft is None else as_whole("nfft", nfft, 1)
    if size < length:
        raise ValueError(f"nfft must be at least nperseg, which is {length}; got {size}")
    return Segments(shape, length, length - overlap, size)


def as_signals(axis: int, **given: Any) -> tuple[dict[str, Any], int]:
    """Check signals that share a time axis. Return them, and that axis counted from the end.

    `axis` belongs to the signal with the most axes. One with a single axis has only time.
    """
    signals = {name: as_numbers(name, x) for name, x in given.items()}
    widest = max(signals, key=lambda name: np.ndim(signals[name]))
    axis = axis_from_end(widest, signals[widest], static_int("axis", axis))
    for name, x in signals.items():
        as_signal(name, x, time_axis(x, axis))
    if axis == -1:
        warn_if_column(widest, signals[widest])
    return signals, axis


def time_axis(x: Any, axis: int) -> int:
    """Return that of one of the signals."""
    return axis if np.ndim(x) > 1 else -1


def longest(signals: dict[str, Any], axis: int) -> int:
    """Return the most samples that one of the signals has."""
    return max(x.shape[time_axis(x, axis)] for x in signals.values())


def is_whole(return_onesided: bool, segments: Segments, *signals: Any) -> bool:
    """Return whether the spectrum is to have both sides, as that of complex values must."""
    return not return_onesided or any(
        map(np.iscomplexobj, jax.tree.leaves((segments.window, signals)))
    )


def trend_terms(detrend: Detrend) -> int:
    """Return `Framing.trend`, which is 0 for a user's function."""
    if callable(detrend) or not detrend:
        return 0
    check_choice("detrend, if not False or a function,", detrend, TRENDS)
    return TRENDS[detrend]


def evaluate(
    formula: Formula,
    signals: dict[str, Any],
    fs: Any,
    segments: Segments,
    framing: Framing,
    *options: Any,
    whole: bool,
    axis: int,
    detrend: Detrend = None,
    is_power: bool = False,
    channels: bool = False,
) -> tuple[Any, ...]:
    """Return what `formula` does.

    `is_power` says that its result grows as the signals' squares, and `channels` that their last
    axis but time is not batch.
    """
    fs, window = as_positive("fs", fs), segments.window
    if callable(detrend):
        signals = {k: _detrended(detrend, x, segments, framing, axis) for k, x in signals.items()}
        framing = framing._replace(start=0, hop=segments.length)
    places = [(x, time_axis(x, axis)) for x in signals.values()]
    extreme = [x for x, at in places if squares_leave_range(x, at)]
    precise = not jax.enable_x64.value and (
        extreme or any(_needs_digits(*place, segments.length, framing.trend) for place in places)
    )
    if is_power and extreme:
        warn_of_range("the power of so faint or so strong a signal", *signals.values())
    settings = formula, tuple(signals), segments.length, framing, whole, axis, channels, options
    arrays = tuple(signals.values())
    if call := direct_call(*arrays, fs, *jax.tree.leaves(window), float64=precise):
        return _directly(call, arrays, window, fs, settings)
    return in_float64(_in_a_program, precise)(arrays, window, fs, settings=settings)


def _needs_digits(x: Any, axis: int, length: int, trend: int) -> bool:
    """What a line leaves of a frame may be any amount smaller than the frame."""
    if trend == 2:
        return has_digits(x)
    return has_large_offset(x, axis) or (trend == 1 and drifts_far(x, axis, length))


def _detrended(function: Any, x: Any, segments: Segments, framing: Framing, axis: int) -> Any:
    """Return the frames end to end, after a user's function. It runs outside the compiled body."""
    axis = time_axis(x, axis)
    x = moved(x, axis, -1)
    frames = frames_of(x.astype(np.result_type(x.dtype, np.float32)), segments.length, framing)
    frames = np.array(frames) if isinstance(frames, np.ndarray) else frames
    result = as_array("the result of detrend", function(frames))
    if np.shape(result) != frames.shape:
        raise ValueError(f"detrend must keep the shape {frames.shape}, got {np.shape(result)}")
    return moved(result.reshape(*x.shape[:-1], framing.count * segments.length), -1, axis)


@compiled
def _in_a_program(signals: Any, window: Any, fs: Array, *, settings: Any) -> tuple[Any, ...]:
    fs, *signals = same_precision(fs, *signals, *jax.tree.leaves(window))[: 1 + len(signals)]
    return _apply(None, signals, values_in_a_body(window, settings[2], fs.dtype), fs, settings)


def values_in_a_body(window: Any, length: int, dtype: np.dtype) -> Array:
    """Return a window's values in the precision of the real `dtype`."""
    if isinstance(window, Window):
        return window.values(length, dtype)
    return same_precision(window, jnp.zeros((), dtype))[0]


@quietly
def _directly(call: DirectCall, signals: Any, window: Any, fs: Any, settings: Any) -> Any:
    real = real_dtype(call.working)
    values = values_on_host(window, settings[2], real)
    signals = [call.real_or_complex(x) for x in signals]
    return tuple(map(call.result, _apply(call, signals, values, np.asarray(fs, real), settings)))


def values_on_host(window: Any, length: int, dtype: np.dtype) -> np.ndarray:
    """Return the same from NumPy, for a concrete window."""
    if not isinstance(window, Window):
        return np.asarray(
            window, np.promote_types(dtype, "F") if np.iscomplexobj(window) else dtype
        )
    if window.name == "boxcar":  # a periodogram's, which would need a program for each length
        return np.ones(length, dtype)
    with float64_scope():
        return np.asarray(window_values(window, size=length), dtype)


def _apply(call: DirectCall | None, signals: Any, window: Any, fs: Any, settings: Any) -> Any:
    formula, names, _, framing, whole, axis, channels, options = settings
    signals = [moved(x, time_axis(x, axis), -1) for x in signals]
    named = {name: (x, 1 + channels) for name, x in zip(names, signals, strict=True)}
    batch_shape(**named, window=(window, 1), fs=(fs, 0))
    return formula(Frames(window, framing, whole, call), rate_of(fs), *signals, *options)


def rate_of(fs: Any) -> Any:
    """Return `fs` as `(..., 1)`, with NaN where it is not positive."""
    factor = fs.__array_namespace__().where(is_positive(fs), 1, np.nan).astype(fs.dtype)
    return (fs * factor)[..., None]


def frequencies(frames: Frames, fs: Any) -> Any:
    """Return those of the bins, in the DFT's order."""
    xp, size = fs.__array_namespace__(), frames.framing.size
    k = xp.arange(size if frames.whole else size // 2 + 1)
    return (xp.where(2 * k < size, k, k - size) if frames.whole else k).astype(fs.dtype) * fs / size


def normalized(frames: Frames, for_density: bool) -> Frames:
    """Scale the window, so that bins are amplitudes, or their squares a density at `fs = 1`."""
    return dataclasses.replace(frames, window=frames.window / window_gain(frames, for_density))


def window_gain(frames: Frames, for_density: bool) -> Any:
    """Return what that divides by, `(..., 1)`."""
    w = frames.window
    if for_density:
        return (w * w.conj()).real.sum(-1, keepdims=True) ** 0.5
    total = w.sum(-1, keepdims=True)
    return abs(total) if np.iscomplexobj(w) else total
