"""Power spectra, cross spectra and coherence, as averages over the frames of a signal."""

from typing import Any, Literal

import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_whole
from jsig._base.checks import check_choice
from jsig._kernels.direct import moved
from jsig._numerics.fft import multiplicity
from jsig._precision.conditioning import squares_leave_range
from jsig.signals.windows import WindowLike, names_a_window
from jsig.spectral.frames import Frames, Products, squares
from jsig.spectral.segments import (
    Detrend,
    as_segments,
    as_signals,
    evaluate,
    frequencies,
    is_whole,
    longest,
    normalized,
    trend_terms,
)

Scaling = Literal["density", "spectrum"]
Average = Literal["mean", "median"]


def periodogram(
    x: ArrayLike,
    fs: ArrayLike = 1.0,
    window: WindowLike | None = "boxcar",
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
) -> tuple[Array, Array]:
    """Estimate the power spectrum from one DFT of the whole signal.

        P(f) = |sum_n w[n] x[n] exp(-2 pi j f n / fs)|^2 / (fs sum_n w[n]^2)

    Args:
        x: Signal.
        fs: Sampling rate, `(...)`.
        window: As for `get_window`, or its values, as many as there are samples.
        nfft: The size of the DFT. `x` is cut to it, or filled up with zeros.
        detrend, return_onesided, scaling, axis: As for `welch`.

    Returns:
        The frequencies, and the power, which has those along `axis`.

    Example:
        >>> f, P = jsig.periodogram([1, 0, -1, 0], fs=4.0)
        >>> f.tolist(), P.tolist()
        ([0.0, 1.0, 2.0], [0.0, 0.5, 0.0])
    """
    signals, axis = as_signals(axis, x=x)
    length = longest(signals, axis)
    length = length if nfft is None else min(length, as_whole("nfft", nfft, 1))
    window = "boxcar" if window is None else window
    if not names_a_window(window) and np.shape(window)[-1] != length:
        raise ValueError(
            f"window must have one value for each of {length} samples, got {np.shape(window)}"
        )
    segments = as_segments(window, length, 0, nfft)
    return _estimate(signals, fs, segments, length, detrend, return_onesided, scaling, axis, "mean")


def welch(
    x: ArrayLike,
    fs: ArrayLike = 1.0,
    window: WindowLike = "hann",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
    average: Average = "mean",
) -> tuple[Array, Array]:
    """Estimate the power spectrum as the average periodogram of overlapping frames.

        P(f) = mean_m |X_m(f)|^2 / (fs sum_n w[n]^2)

    Args:
        x: Signal. Samples past the last whole frame are left out.
        fs: Sampling rate, `(...)`.
        window: As for `get_window`, or its values, `(..., nperseg)`.
        nperseg: The length of a frame: by default 256, or that of the window's values.
        noverlap: The samples that neighbouring frames share; by default half.
        nfft: The size of each DFT; by default `nperseg`.
        detrend: What to remove from each frame: "constant", "linear", nothing if False, or what
            a function does to frames `(..., frames, nperseg)`.
        return_onesided: Whether to add the power at `-f` to that at `f`. Complex signals keep both.
        scaling: "density" for power per unit of frequency, or "spectrum" for that of a sinusoid.
        axis: The time axis of `x`.
        average: "mean", or "median", which ignores a few disturbed frames. It is scaled to agree
            with the mean for Gaussian noise.

    Returns:
        The frequencies, and the power, which has those along `axis`.

    Example:
        >>> tone = 2 * np.cos(2 * np.pi * 125 * np.arange(4000) / 1000)
        >>> f, P = jsig.welch(tone, fs=1000.0, scaling="spectrum")
        >>> float(f[P.argmax()]), round(float(P.max()), 4)
        (125.0, 2.0)
    """
    signals, axis = as_signals(axis, x=x)
    samples = longest(signals, axis)
    segments = as_segments(window, nperseg, noverlap, nfft, samples)
    return _estimate(
        signals, fs, segments, samples, detrend, return_onesided, scaling, axis, average
    )


def csd(
    x: ArrayLike,
    y: ArrayLike,
    fs: ArrayLike = 1.0,
    window: WindowLike = "hann",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    scaling: Scaling = "density",
    axis: int = -1,
    average: Average = "mean",
) -> tuple[Array, Array]:
    """Estimate the cross spectrum of two signals, by Welch's method.

        P(f) = mean_m conj(X_m(f)) Y_m(f) / (fs sum_n w[n]^2)

    Args:
        x, y: Signals, whose other axes broadcast. The shorter is filled up with zeros. For all
            pairs of channels, pass `x[:, None]` and `x`.
        fs, window, nperseg, noverlap, nfft, detrend: As for `welch`.
        return_onesided, scaling, axis: Likewise.
        average: As for `welch`. The median is taken of the real and the imaginary parts.

    Returns:
        The frequencies, and the complex cross spectrum, which has those along `axis`.

    Example:
        >>> n = np.arange(1024)
        >>> f, P = jsig.csd(np.cos(np.pi * n / 2), np.sin(np.pi * n / 2))
        >>> round(float(jsig.phase(P[64], deg=True)))
        -90
    """
    signals, axis = as_signals(axis, x=x, y=y)
    samples = longest(signals, axis)
    segments = as_segments(window, nperseg, noverlap, nfft, samples)
    return _estimate(
        signals, fs, segments, samples, detrend, return_onesided, scaling, axis, average
    )


def _estimate(
    signals: dict[str, Any],
    fs: ArrayLike,
    segments: Any,
    samples: int,
    detrend: Detrend,
    return_onesided: bool,
    scaling: Scaling,
    axis: int,
    average: Average,
) -> tuple[Array, Array]:
    check_choice("scaling", scaling, ("density", "spectrum"))
    check_choice("average", average, ("mean", "median"))
    framing = segments.framing(samples, trend_terms(detrend))
    whole = is_whole(return_onesided, segments, *signals.values())
    options = scaling == "density", average == "median", axis
    f, power = evaluate(
        _power if len(signals) == 1 else _cross_power,
        *(signals, fs, segments, framing, *options),
        whole=whole,
        axis=axis,
        detrend=detrend,
        is_power=True,
    )
    return f, power


def _power(frames: Frames, fs: Any, x: Any, density: bool, median: bool, axis: int) -> Any:
    frames = normalized(frames, density)
    power = _median(frames.powers(x)) if median else frames.mean_power(x)
    return frequencies(frames, fs), moved(power * power_scale(frames, fs, density), -1, axis)


def _cross_power(
    frames: Frames, fs: Any, x: Any, y: Any, density: bool, median: bool, axis: int
) -> Any:
    frames = normalized(frames, density)
    if median:
        products = frames.spectra(x).conj() * frames.spectra(y)
        power = _median(products.real) + 1j * _median(products.imag)
    else:
        power = frames.mean_products(x, y).xy
    return frequencies(frames, fs), moved(power * power_scale(frames, fs, density), -1, axis)


def power_scale(frames: Frames, fs: Any, density: bool) -> Any:
    """Return the factor, `(..., bins)` or `(..., 1)`, for the products of `normalized` frames."""
    size = frames.framing.size
    scale = 1 / fs if density else 1 + 0 * fs
    if frames.whole:
        return scale
    return scale * multiplicity(fs.__array_namespace__().arange(size // 2 + 1), size).astype(
        fs.dtype
    )


def _median(powers: Any) -> Any:
    """The mean of the middle one of n exponential variables is 1 - 1/2 + 1/3 ... + 1/n."""
    k = np.arange(1, 2 * ((powers.shape[-1] - 1) // 2) + 2)
    return powers.__array_namespace__().median(powers, -1) / float(((-1.0) ** (k + 1) / k).sum())


def coherence(
    x: ArrayLike,
    y: ArrayLike,
    fs: ArrayLike = 1.0,
    window: WindowLike = "hann",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    axis: int = -1,
) -> tuple[Array, Array]:
    """Estimate the share of one signal's power that a linear filter of the other explains.

        C(f) = |Pxy(f)|^2 / (Pxx(f) Pyy(f))

    Unrelated signals give about one over the number of frames, and so a single frame gives 1.

    Args:
        x, y: Signals, as for `csd`.
        fs, window, nperseg, noverlap, nfft, detrend, axis: As for `welch`.

    Returns:
        The frequencies, and the coherence, from 0 to 1, which has those along `axis`. It is NaN
        where a signal has no power.

    Example:
        >>> x = np.random.default_rng(0).normal(size=4096)
        >>> round(float(jsig.coherence(x, -3 * x)[1].min()), 4)
        1.0
    """
    signals, axis = as_signals(axis, x=x, y=y)
    samples = longest(signals, axis)
    segments = as_segments(window, nperseg, noverlap, nfft, samples)
    framing = segments.framing(samples, trend_terms(detrend))
    whole = is_whole(True, segments, *signals.values())
    f, shares = evaluate(
        _coherence, signals, fs, segments, framing, axis, whole=whole, axis=axis, detrend=detrend
    )
    return f, shares


def _coherence(frames: Frames, fs: Any, x: Any, y: Any, axis: int) -> Any:
    x, y = at_unit_size(x)[0], at_unit_size(y)[0]
    means = balanced(normalized(frames, True).mean_products(x, y))[0]
    return frequencies(frames, fs), moved(coherence_of(means) + 0 * fs, -1, axis)


def at_unit_size(x: Any) -> tuple[Any, Any]:
    """Return `x` over a power of two, so that its squares stay in range, and that, `(..., 1)`."""
    if isinstance(x, np.ndarray) and not squares_leave_range(x):
        return x, np.ones((*x.shape[:-1], 1), "f")
    xp, values = x.__array_namespace__(), x if isinstance(x, np.ndarray) else lax.stop_gradient(x)
    size = abs(values).max(-1, keepdims=True)
    limit = xp.finfo(size.dtype).maxexp - 2
    size = xp.ldexp(xp.ones_like(size), xp.clip(xp.frexp(size)[1], -limit, limit))
    return x / size, size


def coherence_of(means: Products) -> Any:
    """Return the coherence from `balanced` products."""
    return squares(means.xy) / (means.xx * means.yy)


def balanced(means: Products) -> tuple[Products, Any]:
    """Return the products for signals of power 1, and the size of `y` over that of `x`.

    Their ratios, and the derivatives of those, then stay in range whatever the units.
    """
    of_x, of_y = inverse_size(means.xx), inverse_size(means.yy)
    products = means.xx * of_x * of_x, means.yy * of_y * of_y, means.xy * of_x * of_y
    return Products(*products), of_x / of_y


def inverse_size(power: Any) -> Any:
    """Return `1 / sqrt(power)` as a constant, or 1 if there is none."""
    power = power if isinstance(power, np.ndarray) else lax.stop_gradient(power)
    return power.__array_namespace__().where(power > 0, power, 1) ** -0.5
