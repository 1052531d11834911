"""Figures of a signal's power over frequency, and over time."""

from typing import Any

import numpy as np

from jsig._base.arguments import ArrayLike
from jsig._precision.digits import float64_scope
from jsig.plot.drawing import draw, finish, host_array, panels
from jsig.signals.windows import names_a_window
from jsig.spectral import density as densities
from jsig.spectral import short_time
from jsig.spectral.segments import DEFAULT_LENGTH


def density(x: ArrayLike, fs: float = 1.0, *, ax: Any = None, **options: Any) -> Any:
    """Draw the power spectral density that `jsig.welch` finds, in decibels.

    Args:
        x: Signals, `(..., time)`.
        fs: Sampling rate in Hz.
        ax: The axes to draw on.
        options: For `jsig.welch`, such as `nperseg`.

    Example:
        >>> figure = jsig.plot.density(np.random.default_rng(0).normal(size=(64, 4096)), 250.0)
    """
    _check_rate(fs)
    with float64_scope():
        f, power = densities.welch(_time_last(x, options), fs, **options)
    rising, level = _rising(f, np.asarray(power), -1)
    figure, (ax,) = panels(ax)
    draw(ax, rising, level)
    finish(ax, _frequency_label(fs), _power_label(fs, options))
    return figure


def spectrogram(
    x: ArrayLike, fs: float = 1.0, *, range_db: float = 80.0, ax: Any = None, **options: Any
) -> Any:
    """Draw the power that `jsig.spectrogram` finds as colours, in decibels.

    Args:
        x: A signal, `(..., time)`. Of a batch, the mean power is drawn.
        fs: Sampling rate in Hz.
        range_db: How far the colours reach below the strongest.
        ax: The axes to draw on.
        options: For `jsig.spectrogram`, such as `nperseg`. The window is "hann" by default, and
            three quarters of it overlap.

    Example:
        >>> figure = jsig.plot.spectrogram(jsig.chirp(np.arange(8000) / 8000, 0, 1, 3000), 8000)
    """
    _check_rate(fs)
    if options.pop("mode", "psd") != "psd":
        raise ValueError("mode must be 'psd': the figure shows power, in decibels")
    signals = _time_last(x, options)
    window = options.setdefault("window", "hann")
    length = (options.get("nperseg") or DEFAULT_LENGTH) if names_a_window(window) else len(window)
    options.setdefault("noverlap", 3 * min(length, signals.shape[-1]) // 4)
    with float64_scope():
        f, t, power = short_time.spectrogram(signals, fs, mode="psd", **options)
    members = np.asarray(power).reshape(-1, *power.shape[-2:])
    rising, level = _rising(f, members.mean(0), 0)
    top = level[np.isfinite(level)].max(initial=-np.inf)
    top = top if np.isfinite(top) else 0.0
    figure, (ax,) = panels(ax)
    level = np.maximum(level, top - range_db)
    image = ax.pcolormesh(
        np.asarray(t), rising, level, vmin=top - range_db, vmax=top, rasterized=True
    )
    mean = f"mean of {len(members):,}: " if len(members) > 1 else ""
    figure.colorbar(image, ax=ax, label=mean + _power_label(fs, options))
    ax.set(xlabel=f"time ({'samples' if fs == 1 else 's'})", ylabel=_frequency_label(fs))
    return figure


def _check_rate(fs: Any) -> None:
    if np.ndim(fs):
        raise ValueError(
            f"fs must be one sampling rate, got shape {np.shape(fs)}; pass the signal and its "
            "rate, and not a spectrum"
        )


def _time_last(x: ArrayLike, options: dict[str, Any]) -> np.ndarray:
    signals = np.moveaxis(host_array("x", x), options.pop("axis", -1), -1)
    return signals.astype(np.promote_types(signals.dtype, float), copy=False)


def _rising(f: Any, power: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies in order, and the power at those in decibels."""
    order = np.argsort(np.asarray(f))
    with np.errstate(divide="ignore"):
        return np.asarray(f)[order], 10 * np.log10(power.take(order, axis))


def _frequency_label(fs: float) -> str:
    return f"frequency ({'cycles/sample' if fs == 1 else 'Hz'})"


def _power_label(fs: float, options: dict[str, Any]) -> str:
    if options.get("scaling") == "spectrum":
        return "power (dB)"
    return f"power density (dB{'' if fs == 1 else '/Hz'})"
