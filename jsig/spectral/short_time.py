"""The short-time Fourier transform, its inverse, and the spectrogram."""

import dataclasses
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_numbers, as_positive
from jsig._base.checks import check_choice, check_rank, is_concrete, static_int, warn
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, real_dtype
from jsig._base.shapes import axis_from_end, batch_shape
from jsig._kernels.direct import direct_call, moved, quietly
from jsig.signals.polar import phase
from jsig.signals.windows import WindowLike
from jsig.spectral.density import Scaling, power_scale
from jsig.spectral.frames import Frames, Framing, can_invert_directly, coverage
from jsig.spectral.segments import (
    Detrend,
    Segments,
    as_segments,
    as_signals,
    evaluate,
    frequencies,
    is_whole,
    longest,
    normalized,
    rate_of,
    trend_terms,
    values_in_a_body,
    values_on_host,
    window_gain,
)

Boundary = Literal["zeros", "even", "odd", "constant"] | None
Mode = Literal["psd", "complex", "magnitude", "angle", "phase"]

_COVERED = 1e-10  # the least sum of a window's squares over a sample, relative to the largest


def stft(
    x: ArrayLike,
    fs: ArrayLike = 1.0,
    window: WindowLike = "hann",
    nperseg: int | None = 256,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = False,
    return_onesided: bool = True,
    boundary: Boundary = "zeros",
    padded: bool = True,
    axis: int = -1,
    scaling: Literal["spectrum", "psd"] = "spectrum",
) -> tuple[Array, Array, Array]:
    """Return the short-time Fourier transform, which `istft` undoes.

        Z(f, m) = sum_n w[n] x[m hop + n] exp(-2 pi j f n / fs) / sum_n w[n]

    Args:
        x: Signal.
        fs, window, nperseg, noverlap, nfft, detrend, axis: As for `welch`.
        return_onesided: Whether to leave out the negative frequencies of a real signal.
        boundary: How `x` goes on for half a frame past each end, so that the first frame is
            centred on the first sample: "zeros", "even", "odd", "constant", or `None` for not.
        padded: Whether to add zeros up to the end of a frame, so that no sample is left out.
        scaling: "spectrum" as above, or "psd" for `|Z|^2` to be a two-sided density.

    Returns:
        The frequencies, the times of the frames' centres, and `Z`, which has the frequencies along
        `axis` and the times on a new last axis.

    Example:
        >>> f, t, Z = jsig.stft(np.ones((3, 1024)), fs=128.0)
        >>> Z.shape, t.tolist()[:3], round(float(Z[0, 0, 4].real), 4)
        ((3, 129, 9), [0.0, 1.0, 2.0], 1.0)
    """
    check_choice("boundary", boundary, ("zeros", "even", "odd", "constant", None))
    check_choice("scaling", scaling, ("spectrum", "psd"))
    signals, axis = as_signals(axis, x=x)
    samples = longest(signals, axis)
    segments = as_segments(window, nperseg, noverlap, nfft, samples)
    length, hop, margin = segments.length, segments.hop, segments.length // 2 * bool(boundary)
    samples += 2 * margin
    samples += (length - samples) % hop % length if padded else 0
    framing = segments.framing(samples, trend_terms(detrend))
    if boundary == "zeros":
        framing = framing._replace(start=-margin)
    elif boundary:
        signals = {"x": moved(extended(moved(signals["x"], axis, -1), margin, boundary), -1, axis)}
    first = 0.0 if boundary else length / 2
    options = "complex", scaling == "psd", first, hop, axis
    whole = is_whole(return_onesided, segments, *signals.values())
    f, t, Z = evaluate(
        _transform,
        signals,
        fs,
        segments,
        framing,
        *options,
        whole=whole,
        axis=axis,
        detrend=detrend,
    )
    return f, t, Z


def extended(x: Any, margin: int, boundary: str) -> Any:
    """Continue an array of NumPy's or of JAX's past both ends of its last axis."""
    how: Any = {"mode": "reflect", "reflect_type": boundary}
    how = {"mode": "edge"} if boundary == "constant" else how
    x = x.astype(
        np.result_type(x.dtype, np.float32) if isinstance(x, np.ndarray) else float_dtype(x)
    )
    return x.__array_namespace__().pad(x, [(0, 0)] * (x.ndim - 1) + [(margin, margin)], **how)


def spectrogram(
    x: ArrayLike,
    fs: ArrayLike = 1.0,
    window: WindowLike = ("tukey", 0.25),
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
    mode: Mode = "psd",
) -> tuple[Array, Array, Array]:
    """Return the periodogram of each frame: what `welch` takes the average of.

    Args:
        x: Signal. Samples past the last whole frame are left out.
        fs, window, nperseg, nfft, detrend, return_onesided, scaling, axis: As for `welch`.
        noverlap: The samples that neighbouring frames share; by default an eighth.
        mode: "psd" for the power. Or the "complex" spectrum, its "magnitude", its "angle", or that
            unwrapped over the frequencies as "phase"; those are not doubled when one-sided.

    Returns:
        The frequencies, the times of the frames' centres, and the spectra, which have the
        frequencies along `axis` and the times on a new last axis.

    Example:
        >>> sweep = jsig.chirp(np.arange(1000) / 1000, 0, 1, 400)
        >>> f, t, S = jsig.spectrogram(sweep, 1000.0, "hann", nperseg=250, noverlap=0)
        >>> np.allclose(f[S.argmax(0)], 400 * t, atol=4)
        True
    """
    check_choice("mode", mode, get_args(Mode))
    check_choice("scaling", scaling, get_args(Scaling))
    signals, axis = as_signals(axis, x=x)
    samples = longest(signals, axis)
    segments = as_segments(window, nperseg, noverlap, nfft, samples, overlap_share=8)
    framing = segments.framing(samples, trend_terms(detrend))
    options = mode, scaling == "density", segments.length / 2, segments.hop, axis
    f, t, S = evaluate(
        _transform,
        *(signals, fs, segments, framing, *options),
        whole=is_whole(return_onesided, segments, *signals.values()),
        axis=axis,
        detrend=detrend,
        is_power=mode == "psd",
    )
    return f, t, S


def _transform(
    frames: Frames, fs: Any, x: Any, mode: Mode, density: bool, first: float, hop: int, axis: int
) -> Any:
    xp, frames = fs.__array_namespace__(), normalized(frames, density)
    times = (xp.arange(frames.framing.count, dtype=fs.dtype) * hop + first) / fs
    scale = fs**-0.5 if density else 1 + 0 * fs
    if mode == "psd":
        values = _times(frames.powers(x), power_scale(frames, fs, density)[..., None])
    elif fs.size == 1:  # which spares a pass over the result
        values = dataclasses.replace(frames, window=frames.window * scale).spectra(x)
    else:
        values = frames.spectra(x) * scale[..., None]
    if mode == "magnitude":
        values = abs(values)
    elif mode in ("angle", "phase"):
        values = np.angle(values) if frames.call else phase(values)
        values = xp.unwrap(values, axis=-2) if mode == "phase" else values
    return frequencies(frames, fs), times, moved(values, -2, axis - 1)


def _times(fresh: Any, factor: Any) -> Any:
    """Multiply an array that nothing else holds, in place if it can be."""
    fits = np.broadcast_shapes(fresh.shape, factor.shape) == fresh.shape
    return (
        np.multiply(fresh, factor, fresh)
        if isinstance(fresh, np.ndarray) and fits
        else fresh * factor
    )


def istft(
    Zxx: ArrayLike,
    fs: ArrayLike = 1.0,
    window: WindowLike = "hann",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    input_onesided: bool = True,
    boundary: bool = True,
    time_axis: int = -1,
    freq_axis: int = -2,
    scaling: Literal["spectrum", "psd"] = "spectrum",
) -> tuple[Array, Array]:
    """Undo `stft`. For spectra that were changed, return the signal whose own are nearest.

        x[n] = sum_m w[n - m hop] x_m[n - m hop] / sum_m w[n - m hop]^2

    A sample that no frame's window covers is lost, and comes back as 0, with a warning.

    Args:
        Zxx: The spectra.
        fs, window, noverlap, scaling: As they were for `stft`.
        nperseg, nfft: Likewise. By default they follow from the number of frequencies, and are
            even for one-sided spectra.
        input_onesided: Whether the negative frequencies are left out. If not, `x` is complex.
        boundary: Whether `stft` had a boundary, whose half frames are then cut off.
        time_axis, freq_axis: The axes of `Zxx` that hold the frames and the frequencies.

    Returns:
        The times, and the signal, which has no `freq_axis`. It ends with any zeros of `padded`.

    Example:
        >>> x = np.arange(8.0)
        >>> np.allclose(jsig.istft(jsig.stft(x, nperseg=4)[2])[1], x, atol=1e-5)
        True
    """
    check_choice("scaling", scaling, ("spectrum", "psd"))
    Z, fs = as_numbers("Zxx", Zxx), as_positive("fs", fs)
    check_rank("Zxx", Z, 2, "(..., frequencies, frames)")
    given = {"freq_axis": freq_axis, "time_axis": time_axis}
    bins_at, frames_at = (axis_from_end("Zxx", Z, static_int(*item)) for item in given.items())
    if bins_at == frames_at or not Z.shape[bins_at] * Z.shape[frames_at]:
        raise ValueError(
            f"freq_axis and time_axis must be two axes of Zxx, not empty; got {given} for {Z.shape}"
        )
    bins, count = Z.shape[bins_at], Z.shape[frames_at]
    size = 2 * (bins - 1) if input_onesided else bins
    nperseg = size if nperseg is None else nperseg
    if nfft is None:
        nfft = nperseg if input_onesided and nperseg == size + 1 else size
    segments = as_segments(window, nperseg, noverlap, nfft)
    if bins != (segments.size // 2 + 1 if input_onesided else segments.size):
        raise ValueError(f"Zxx has {bins} frequencies, which do not belong to nfft = {nfft}")
    margin = segments.length // 2 * bool(boundary)
    samples = segments.length + (count - 1) * segments.hop - 2 * margin
    framing = Framing(-margin, segments.hop, count, segments.size)
    _warn_of_gaps(segments, framing, margin)

    axes = bins_at, frames_at, frames_at + (bins_at > frames_at)
    settings = framing, samples, not input_onesided, scaling == "psd", axes
    if call := direct_call(Z, fs, *jax.tree.leaves(segments.window)):
        real = real_dtype(call.working)
        values = values_on_host(segments.window, segments.length, real)
        spectra = np.asarray(Z, complex_dtype(real))
        if can_invert_directly(values, np.moveaxis(spectra, axes[:2], (-2, -1)), framing):
            t, x = quietly(_inverse)(call, spectra, values, np.asarray(fs, real), *settings)
            return call.result(t), call.result(x)
    return _istft(Z, segments.window, fs, length=segments.length, settings=settings)


def overlap_added(Z: Any, window: Any, framing: Framing, samples: int, whole: bool) -> Array:
    """Return `Frames.inverse` of complex spectra, with a window that leaves their precision."""
    window = values_on_host(window, len(window), real_dtype(float_dtype(Z)))
    if (call := direct_call(Z)) and can_invert_directly(window, Z, framing):
        Z = np.asarray(Z, call.working)
        return call.result(quietly(Frames(window, framing, whole, call).inverse)(Z, samples))
    return _overlap_added(Z, window, framing=framing, samples=samples, whole=whole)


@compiled
def _overlap_added(
    Z: Array, window: Array, *, framing: Framing, samples: int, whole: bool
) -> Array:
    return Frames(window, framing, whole).inverse(Z, samples)


def _warn_of_gaps(segments: Segments, framing: Framing, margin: int) -> None:
    if not is_concrete(segments.window):
        return
    window = values_on_host(segments.window, segments.length, np.dtype(float))
    few = framing._replace(count=min(framing.count, 2 + segments.length // segments.hop))
    samples = segments.length + (few.count - 1) * few.hop - 2 * margin
    if not _coverage(window, few, samples)[1].all():
        warn(
            "the windows leave some samples uncovered (the NOLA condition fails), and those come "
            "back as 0; overlap the frames more, or transform with a boundary",
            UserWarning,
        )


def _coverage(window: Any, framing: Framing, samples: int) -> tuple[Any, Any]:
    weights = (window * window.conj()).real
    total = coverage(weights, framing, samples)
    return total, ~(total <= _COVERED * weights.max(-1, keepdims=True))


@compiled
def _istft(Z: Array, window: Any, fs: Array, *, length: int, settings: Any) -> tuple[Array, Array]:
    real = real_dtype(float_dtype(Z, fs, *jax.tree.leaves(window)))
    values = values_in_a_body(window, length, real)
    return _inverse(None, Z.astype(complex_dtype(real)), values, jnp.asarray(fs, real), *settings)


def _inverse(
    call: Any,
    Z: Any,
    window: Any,
    fs: Any,
    framing: Framing,
    samples: int,
    whole: bool,
    density: bool,
    axes: tuple[int, int, int],
) -> tuple[Any, Any]:
    xp = Z.__array_namespace__()
    Z = xp.moveaxis(Z, axes[:2], (-2, -1))
    batch_shape(Zxx=(Z, 2), window=(window, 1), fs=(fs, 0))
    fs, frames = rate_of(fs), Frames(window.conj(), framing, whole, call)
    total, covered = _coverage(window, framing, samples)
    gain = window_gain(frames, density) * (fs**0.5 if density else 1 + 0 * fs)
    x = _times(frames.inverse(Z, samples), xp.where(covered, gain, 0) / xp.where(covered, total, 1))
    return xp.arange(samples, dtype=fs.dtype) / fs, moved(x, -1, axes[2])
