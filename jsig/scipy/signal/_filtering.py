"""Running filters, resampling, smoothing, and envelopes."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

import jsig
from jsig._base.arguments import as_numbers, as_whole
from jsig._base.checks import check_choice, static_int
from jsig._base.shapes import axis_from_end
from jsig._numerics import fft
from jsig.preprocessing.median import ranked
from jsig.preprocessing.savgol import as_fit
from jsig.scipy.signal._calls import (
    adopted,
    check_vector,
    floats,
    is_host,
    like_scipy,
    namespace,
    run,
)
from jsig.scipy.signal._convolution import convolve

decimate = adopted(jsig.decimate)
detrend = adopted(jsig.detrend)
filtfilt = adopted(jsig.filtfilt, vectors="b a")
hilbert = adopted(jsig.hilbert)
lfilter_zi = adopted(jsig.lfilter_zi, vectors="b a")
lfiltic = adopted(jsig.lfiltic, vectors="b a")
resample = adopted(jsig.resample)
savgol_filter = adopted(jsig.savgol_filter, scalars="delta cval")


@like_scipy
def lfilter(b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    """Filter a signal by a difference equation. See `jsig.lfilter`."""
    check_vector("b", b)
    check_vector("a", a)
    if zi is not None:
        x, zi = as_numbers("x", x), as_numbers("zi", zi)
        _check_state(np.shape(zi), x, axis, may_broadcast=True)
    return jsig.lfilter(b, a, x, axis, zi)


def _check_state(shape: tuple[int, ...], x: Any, axis: int, may_broadcast: bool) -> None:
    """jsig would broadcast `x` against the state too, where SciPy takes that for a slip."""
    time = axis_from_end("x", x, axis) + np.ndim(x)
    pairs = [p for i, p in enumerate(zip(shape, np.shape(x), strict=False)) if i != time]
    if len(shape) != np.ndim(x) or any(m != n and not (may_broadcast and m == 1) for m, n in pairs):
        raise ValueError(
            f"Invalid zi shape: {shape} does not fit x, {np.shape(x)}, beside axis {axis}"
        )


def as_sections(sos: Any, is_run: bool = False) -> Any:
    """Check the sections of one filter. For one that `is_run`, SciPy wants each `a0` to be 1."""
    sections = as_numbers("sos", sos)
    if np.ndim(sections) > 2:
        raise ValueError(f"sos must have shape (sections, 6) here, got {sections.shape}")
    if (
        is_host(sections)
        and is_run
        and np.shape(sections)[-1:] == (6,)
        and (sections[..., 3] != 1).any()
    ):
        raise ValueError(f"column 3 of sos should be all ones here, got {sections[..., 3]}")
    return sections


@like_scipy
def sosfilt(sos: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    """Filter a signal by second-order sections. See `jsig.sosfilt`."""
    sos = as_sections(sos, is_run=True)
    if zi is not None:
        x, zi = as_numbers("x", x), as_numbers("zi", zi)
        _check_state(np.shape(zi)[1:], x, axis, may_broadcast=False)
    return jsig.sosfilt(sos, x, axis, zi)


@like_scipy
def sosfilt_zi(sos: Any) -> Any:
    """Return the states of `sosfilt` after a unit step has settled."""
    return jsig.sosfilt_zi(as_sections(sos))


@like_scipy
def sosfiltfilt(sos: Any, x: Any, axis: int = -1, padtype: Any = "odd", padlen: Any = None) -> Any:
    """Filter a signal forwards and backwards by sections. See `jsig.sosfiltfilt`."""
    return jsig.sosfiltfilt(as_sections(sos, is_run=True), x, axis, padtype, padlen)


@like_scipy
def upfirdn(
    h: Any,
    x: Any,
    up: int = 1,
    down: int = 1,
    axis: int = -1,
    mode: Any = "constant",
    cval: Any = 0,
) -> Any:
    """Upsample, filter and downsample. See `jsig.upfirdn`."""
    check_vector("h", h)
    (taps,), (signal,) = floats(h=h, least=0), floats(x=x, least=0)
    return jsig.upfirdn(taps, signal, up, down, axis, mode, cval)


@like_scipy
def resample_poly(
    x: Any,
    up: int,
    down: int,
    axis: int = 0,
    window: Any = ("kaiser", 5.0),
    padtype: str = "constant",
    cval: Any = None,
) -> Any:
    """Multiply the sample rate by `up / down`. See `jsig.resample_poly`."""
    if not isinstance(window, str | tuple):
        check_vector("window", window)
    return jsig.resample_poly(x, up, down, axis, window, padtype, cval)


@like_scipy
def savgol_coeffs(
    window_length: int,
    polyorder: int,
    deriv: int = 0,
    delta: Any = 1.0,
    pos: float | None = None,
    use: str = "conv",
) -> Any:
    """Return the taps of `savgol_filter`, for `pos` in the window; if `use="dot"`, in reverse."""
    check_choice("use", use, ("conv", "dot"))
    fit = as_fit(window_length, polyorder, deriv)
    if pos is not None and not 0 <= pos < fit.length:
        raise ValueError(f"pos must be at least 0 and less than window_length, got {pos}")
    return fit.weights(pos)[:: 1 if use == "dot" else -1] / delta**fit.derivative


def _for_each_axis(name: str, sizes: Any, rank: int) -> list[int]:
    given = (
        np.full(rank, 3 if sizes is None else sizes) if np.ndim(sizes) == 0 else np.asarray(sizes)
    )
    return [as_whole(name, size, 1) for size in given.tolist()]


@like_scipy
def medfilt(volume: Any, kernel_size: Any = None) -> Any:
    """Replace each entry by the median of a box around it, by default 3 wide on all axes."""
    x = _as_ordered("volume", volume)
    return _typed_like(x, run(jsig.medfilt, x, _for_each_axis("kernel_size", kernel_size, x.ndim)))


@like_scipy
def order_filter(a: Any, domain: Any, rank: int) -> Any:
    """Replace each entry by that of `rank` among the neighbours where `domain` is not zero."""
    x, chosen = _as_ordered("a", a), np.asarray(domain) != 0
    if chosen.ndim != x.ndim or not all(size % 2 for size in chosen.shape):
        raise ValueError(f"domain must have {x.ndim} axes, of odd sizes; got shape {chosen.shape}")
    places = tuple(map(tuple, np.argwhere(chosen).tolist()))
    if not -len(places) <= static_int("rank", rank) < len(places):
        raise ValueError(f"rank must be less than the {len(places)} entries of domain, got {rank}")
    return _typed_like(x, run(ranked, x, mask=places, sizes=chosen.shape, rank=rank % len(places)))


def _as_ordered(name: str, value: Any) -> Any:
    x = namespace(value).atleast_1d(value)
    if x.dtype.kind not in "iuf":
        raise ValueError(f"{name} has dtype {x.dtype}, which is not supported: it must be real")
    return x


def _typed_like(x: Any, y: Any) -> Any:
    """The results are entries of `x`, so they fit its type unless rounding has moved them."""
    return y.astype(x.dtype) if isinstance(y, np.ndarray) and not (abs(y) >= 2.0**53).any() else y


@like_scipy
def wiener(im: Any, mysize: Any = None, noise: Any = None) -> Any:
    """Pull each entry towards its neighbours' mean, by the share of `noise` in their variance."""
    (x,) = floats(im=im)
    xp, sizes = namespace(x, noise), _for_each_axis("mysize", mysize, x.ndim)
    box = np.full(sizes, 1 / math.prod(sizes), x.real.dtype)
    mean = convolve(x, box, "same")
    variance = convolve((x * x.conj()).real, box, "same") - (mean * mean.conj()).real
    noise = variance.mean() if noise is None else noise
    stands_out = variance > noise
    return mean + xp.where(stands_out, 1 - noise / xp.where(stands_out, variance, 1), 0) * (
        x - mean
    )


@like_scipy
def envelope(
    z: Any,
    bp_in: tuple[int | None, int | None] = (1, None),
    *,
    n_out: int | None = None,
    squared: bool = False,
    residual: str | None = "lowpass",
    axis: int = -1,
) -> Any:
    """Return the envelope of the DFT's bins in the range `bp_in`, stacked on what is left out.

    `residual` is "all" of the other bins, only those below the band ("lowpass"), or `None`.
    """
    check_choice("residual", residual, ("lowpass", "all", None))
    (x,) = floats(z=z)
    axis = axis_from_end("z", x, axis)
    size, is_real = x.shape[axis], not np.iscomplexobj(x)
    if len(bp_in) != 2 or not all(isinstance(k, int | None) for k in (*bp_in, n_out)):
        raise ValueError(
            f"bp_in must be two integers and n_out one, or None; got {bp_in} and {n_out}"
        )
    count, lowest, end = (
        static_int("n_out", size if n_out is None else n_out, 1),
        -(size // 2),
        (size + 1) // 2,
    )
    start, stop = (
        default if k is None else k for k, default in zip(bp_in, (lowest, end), strict=True)
    )
    if not lowest <= start < stop <= end:
        raise ValueError(
            f"bp_in must rise within [{lowest}, {end}] for {size} samples, got {bp_in}"
        )

    spectrum, band = fft.fft(jnp.moveaxis(x, axis, -1)), np.arange(start, stop)
    # A real signal's band is that of its analytic signal.
    weights = np.where(is_real & (2 * band != -size), 1 + np.sign(band), 1) * (count / size)
    baseband = fft.ifft(spectrum[..., band] * weights.astype(x.real.dtype), count)
    level = (baseband * baseband.conj()).real if squared else abs(baseband)
    if residual is None:
        return jnp.moveaxis(level, -1, axis)
    k = np.fft.ifftshift(np.arange(lowest, end))
    k = np.where(k == -size / 2, k, abs(k)) if is_real else k
    rest = (k < start) | ((k >= stop) & (residual == "all"))
    rest = np.where(k < 0, not start <= lowest < 0, rest) if is_real else rest
    others = jsig.resample(spectrum * rest, count, axis=-1, domain="freq")
    return jnp.moveaxis(jnp.stack([level, others.real if is_real else others]), -1, axis)
