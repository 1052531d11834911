"""FIR design, by the window method and by least squares.

The normal equations of least squares have a closed form, but they square a condition number that
grows exponentially with the taps, and float32 would stall near -60 dB. So the integral is written
as a Gauss quadrature that is exact to rounding, and that tall system is solved by QR. For
float32 a twin solves the normal equations in doubles, which is as accurate and far quicker.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_positive, as_real, as_whole, is_positive
from jsig._base.batching import over_batch
from jsig._base.checks import check_choice, check_not_empty, is_concrete, require, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless, promote
from jsig._base.limits import LEAST_SQUARES_TAPS, TAPS, check_limit
from jsig._base.shapes import (
    batch_shape,
    broadcast_batch,
    check_broadcast,
    concatenate,
    pad_last,
    with_rank,
)
from jsig._kernels.routines import Typed, routine
from jsig._linalg.least_squares import lstsq
from jsig._numerics import fft, phase_reduction
from jsig._precision.digits import keeps_digits
from jsig.design.specification import below_nyquist, check_below_nyquist
from jsig.signals.sinc import windowed_sinc
from jsig.signals.windows import Window, WindowLike, as_window

# A rule of this many nodes integrates cos(c x) over [-1, 1] to rounding for c up to the reach.
_NODES, _REACH = 64, 80


def firwin(
    numtaps: int,
    cutoff: ArrayLike,
    *,
    width: ArrayLike | None = None,
    window: WindowLike = "hamming",
    pass_zero: bool | str = True,
    scale: bool = True,
    fs: ArrayLike | None = None,
) -> Array:
    """Design a linear-phase FIR filter as an ideal one times a window.

        h[m] = window[m] sum_bands (f2 sinc(f2 m) - f1 sinc(f1 m)),  f = 2 cutoff / fs

    Args:
        numtaps: Number of taps. It must be odd if the filter passes `fs / 2`.
        cutoff: Rising edges at which the gain is one half, `(..., edges)`, or one edge as a
            scalar. A batch of low-pass filters is `(..., 1)`.
        width: Width of the transitions, `(...)`. If given, it picks a Kaiser window.
        window: As for `get_window`. Its parameters may have batch axes.
        pass_zero: Whether the first band passes; or "lowpass", "highpass", "bandpass", "bandstop".
        scale: Whether to make the gain exactly 1 in the first pass band: at 0 or `fs / 2` if it
            reaches there, and else in its middle.
        fs: Sampling rate, `(...)`, in the units of `cutoff`. 2 by default.

    Returns:
        The taps, `(..., numtaps)`.

    Example:
        >>> [round(x, 3) for x in jsig.firwin(3, 0.5, window="boxcar", scale=False).tolist()]
        [0.318, 0.5, 0.318]
    """
    taps = check_limit("numtaps", static_int("numtaps", numtaps, 1), TAPS)
    cutoff, fs = as_real("cutoff", cutoff), as_positive("fs", 2.0 if fs is None else fs)
    check_not_empty("cutoff", cutoff)
    check_below_nyquist("cutoff", cutoff, fs, min(1, jnp.ndim(cutoff)))
    require(lambda f: np.diff(np.atleast_1d(f)) > 0, "cutoff must rise strictly", cutoff=cutoff)
    edges = jnp.shape(cutoff)[-1] if jnp.ndim(cutoff) else 1
    from_zero = _passes_zero(pass_zero, edges)
    if taps % 2 == 0 and from_zero == (edges % 2 == 0):
        raise ValueError(f"numtaps must be odd for a filter that passes fs / 2, got {taps}")
    shape = as_window(window, taps) if width is None else None
    width = None if width is None else as_positive("width", width)
    return _firwin(cutoff, width, shape, fs, taps=taps, from_zero=from_zero, scale=bool(scale))


def _passes_zero(pass_zero: Any, edges: int) -> bool:
    if isinstance(pass_zero, bool | np.bool_):
        return bool(pass_zero)
    check_choice(
        "pass_zero, if not a bool,", pass_zero, ("lowpass", "highpass", "bandpass", "bandstop")
    )
    if pass_zero.startswith("band") != (edges > 1):
        needed = "at least two edges" if edges == 1 else "one edge"
        raise ValueError(
            f"cutoff must have {needed} on its last axis for a {pass_zero}, got {edges}"
        )
    return pass_zero in ("lowpass", "bandstop")


@compiled
def _firwin(
    cutoff: Array,
    width: Array | None,
    window: Window | None,
    fs: Array,
    *,
    taps: int,
    from_zero: bool,
    scale: bool,
) -> Array:
    dtype = float_dtype(cutoff, width, fs, *(window.parameters if window else ()))
    cutoff, fs = jnp.atleast_1d(jnp.asarray(cutoff, dtype)), jnp.asarray(fs, dtype)
    if window is None:
        width = jnp.asarray(width, dtype)
        batch_shape(width=(width, 0), fs=(fs, 0))
        width = nan_unless(is_positive(width), width) / (fs / 2)
        beta = kaiser_beta(kaiser_attenuation(taps, width))
        window = Window((beta,), "kaiser", symmetric=True)
    taper = window.values(taps, dtype)
    batch_shape(cutoff=(cutoff, 1), window=(taper, 1), fs=(fs, 0))
    ok = below_nyquist(cutoff, fs[..., None]).all(-1) & (jnp.diff(cutoff) > 0).all(-1)
    edges = nan_unless(ok, cutoff / (fs[..., None] / 2))
    return windowed_sinc(edges, taper, from_zero=from_zero, scale=scale)


def kaiser_attenuation(taps: Any, width: Any) -> Any:
    """Return Kaiser's estimate in dB for a transition of `width`, where 1 is the Nyquist rate."""
    return 2.285 * (taps - 1) * math.pi * width + 7.95


def kaiser_beta(attenuation: Array) -> Array:
    """Return the beta that he found for an attenuation in dB."""
    excess = jnp.where(attenuation > 21, attenuation - 21, 1)
    moderate = jnp.where(attenuation > 21, 0.5842 * excess**0.4 + 0.07886 * excess, 0)
    return jnp.where(attenuation <= 50, moderate, 0.1102 * (attenuation - 8.7))


@keeps_digits("ripple", "width")
def kaiserord(ripple: ArrayLike, width: ArrayLike) -> tuple[Any, Array]:
    """Estimate the taps and the Kaiser window's beta that `firwin` needs for a specification.

        numtaps = (ripple - 7.95) / (2.285 pi width) + 1

    Args:
        ripple: How many dB the error is to lie below 1 in all bands, `(...)`; at least 8.
        width: Width of the transitions, `(...)`, as a share of the Nyquist frequency.

    Returns:
        The taps, and beta. The first is an `int` for one concrete specification, and else an
        array, with -1 for a wrong one.

    Example:
        >>> taps, beta = jsig.kaiserord(60, 0.1)
        >>> taps, round(float(beta), 3)
        (74, 5.653)
    """
    ripple, width = as_real("ripple", ripple), as_positive("width", width)
    require(_suits_kaiser, "ripple must be finite, and at least 8 dB", ripple=ripple)
    taps, beta = _kaiserord(ripple, width)
    return int(taps) if is_concrete(taps) and not taps.ndim else taps, beta


def _suits_kaiser(ripple: Any) -> Any:
    return (abs(ripple) >= 8) & (abs(ripple) < np.inf)


@compiled
def _kaiserord(ripple: Array, width: Array) -> tuple[Array, Array]:
    ripple, width = promote(ripple, width)
    batch_shape(ripple=(ripple, 0), width=(width, 0))
    ok, least = _suits_kaiser(ripple) & is_positive(width), kaiser_attenuation(1, width)
    taps = jnp.ceil((abs(ripple) - least) / (2.285 * math.pi * width) + 1)
    beta = nan_unless(ok, kaiser_beta(abs(ripple)) + 0 * width)
    return jnp.where(ok, taps, -1).astype(np.int32), beta


def firwin2(
    numtaps: int,
    freq: ArrayLike,
    gain: ArrayLike,
    *,
    nfreqs: int | None = None,
    window: WindowLike | None = "hamming",
    antisymmetric: bool = False,
    fs: ArrayLike | None = None,
) -> Array:
    """Design a linear-phase FIR filter of any gain: its inverse DFT times a window.

    Symmetric taps of even number have no gain at `fs / 2`. Antisymmetric ones have none at 0, nor
    at `fs / 2` if their number is odd. `gain` must say so.

    Args:
        numtaps: Number of taps.
        freq: Frequencies that rise from 0 to `fs / 2`, `(..., points)`. An inner one may come
            twice, for a step.
        gain: The gain at each, `(..., points)`. It is linear in between.
        nfreqs: The frequencies that it is sampled at: more than `numtaps`, and by default one
            more than a power of two.
        window: As for `get_window`, or `None` for none.
        antisymmetric: Whether the taps are to be so, which adds a quarter turn to the phase.
        fs: Sampling rate, `(...)`, in the units of `freq`. 2 by default.

    Returns:
        The taps, `(..., numtaps)`.

    Example:
        >>> [round(x, 2) for x in jsig.firwin2(3, [0, 1], [1, 0], window=None).tolist()]
        [0.21, 0.5, 0.21]
    """
    taps = check_limit("numtaps", static_int("numtaps", numtaps, 1), TAPS)
    freq, gain = as_real("freq", freq), as_real("gain", gain)
    fs = as_positive("fs", 2.0 if fs is None else fs)
    if jnp.shape(freq)[-1:] != jnp.shape(gain)[-1:] or jnp.shape(freq)[-1:] < (2,):
        got = f"got shapes {jnp.shape(freq)} and {jnp.shape(gain)}"
        raise ValueError(f"freq and gain must have the same length, 2 or more; {got}")
    points = 1 + (1 << (taps - 1).bit_length()) if nfreqs is None else nfreqs
    check_broadcast(freq=(freq, 1), gain=(gain, 1), fs=(fs, 0))
    require(_spans_the_band, "freq must start with 0 and end with fs / 2", freq=freq, fs=fs)
    require(_rises, "freq must rise, with only inner values repeated, and those once", freq=freq)
    ends = _silent_ends(taps, bool(antisymmetric))
    places = " and ".join("fs / 2" if end else "0" for end in ends)
    demand = f"gain must be 0 at {places} for {taps} {'anti' * bool(antisymmetric)}symmetric taps"
    require(lambda gain: gain[..., ends] == 0, demand, gain=gain)
    shape = as_window("boxcar" if window is None else window, taps)
    options: Any = {"points": static_int("nfreqs", points, taps + 1), "odd": bool(antisymmetric)}
    return _firwin2(freq, gain, shape, fs, taps=taps, **options)


def _spans_the_band(freq: Any, fs: Any) -> Any:
    return (freq[..., 0] == 0) & (abs(freq[..., -1] / fs - 0.5) < 1e-7)


def _rises(freq: Any) -> Any:
    steps = freq[..., 1:] - freq[..., :-1]
    apart = (freq[..., 2:] > freq[..., :-2]).all(-1) & (steps[..., 0] > 0) & (steps[..., -1] > 0)
    return apart & (steps >= 0).all(-1)


def _silent_ends(taps: int, antisymmetric: bool) -> np.ndarray:
    return np.array([0] * antisymmetric + [-1] * (taps % 2 == antisymmetric), int)


@compiled
def _firwin2(
    freq: Array, gain: Array, window: Window, fs: Array, *, taps: int, points: int, odd: bool
) -> Array:
    freq, gain, fs, *_ = promote(freq, gain, fs, *window.parameters)
    taper, size = window.values(taps, fs.dtype), 2 * (points - 1)
    batch_shape(freq=(freq, 1), gain=(gain, 1), window=(taper, 1), fs=(fs, 0))
    ok = (
        _spans_the_band(freq, fs) & _rises(freq) & (gain[..., _silent_ends(taps, odd)] == 0).all(-1)
    )
    f = jnp.arange(points, dtype=fs.dtype) / size

    def sampled(corners: Array, gain: Array) -> Array:
        def from_the(side: str) -> Array:
            i = jnp.searchsorted(corners, f, side).clip(1, len(corners) - 1)
            share = (f - corners[i - 1]) / (corners[i] - corners[i - 1])
            return gain[i - 1] + share * (gain[i] - gain[i - 1])

        return (from_the("left") + from_the("right")) / 2  # the middle of a step

    amplitude = over_batch(sampled, freq=(freq / fs[..., None], 1), gain=(gain, 1))
    delay = phase_reduction.phasor(f, jnp.asarray((taps - 1) / 2, fs.dtype)) * (1j if odd else 1)
    h = fft.irfft(amplitude * delay, size)[..., :taps]
    h = (h - h[..., ::-1] if odd else h + h[..., ::-1]) / 2
    return nan_unless(ok, h) * taper


def firls(
    numtaps: int,
    bands: ArrayLike,
    desired: ArrayLike,
    *,
    weight: ArrayLike | None = None,
    fs: ArrayLike | None = None,
) -> Array:
    """Design the linear-phase FIR filter with the least squared error in some bands.

        minimise  sum_bands weight integral (amplitude(f) - desired(f))^2 df

    Args:
        numtaps: Number of taps, which must be odd.
        bands: The two edges of each band, in order, from 0 to `fs / 2`: `(..., bands, 2)`, or
            one flat list.
        desired: The gain at each edge, in either of those layouts. It is linear in between.
        weight: The weight of each band, `(..., bands)`. Equal by default.
        fs: Sampling rate, `(...)`, in the units of `bands`. 2 by default.

    Returns:
        The taps, `(..., numtaps)`.

    Example:
        >>> [round(x, 3) for x in jsig.firls(3, [0, 0.5, 0.5, 1], [1, 1, 0, 0]).tolist()]
        [0.318, 0.5, 0.318]
    """
    taps = check_limit("numtaps", as_whole("numtaps", numtaps, 1), LEAST_SQUARES_TAPS)
    if taps % 2 == 0:
        raise ValueError(f"numtaps must be odd, got {taps}")
    bands, desired = as_pairs("bands", bands), as_pairs("desired", desired)
    fs, count = as_positive("fs", 2.0 if fs is None else fs), bands.shape[-2]
    if desired.shape[-2] != count:
        raise ValueError(f"desired must have {2 * count} gains, got {2 * desired.shape[-2]}")
    if weight is not None:
        weight = as_real("weight", weight)
        if (jnp.shape(weight) or (1,))[-1] != count:
            raise ValueError(f"weight must have shape (..., {count}), got {jnp.shape(weight)}")
        require(_is_weight, "weight must be finite, at least 0, and not all 0", weight=weight)
    check_broadcast(bands=(bands, 2), fs=(fs, 0))
    require(_is_ordered, "bands must rise from 0, have width, and not overlap", bands=bands)
    require(ends_in_time, "bands must end by the Nyquist frequency fs / 2", bands=bands, fs=fs)
    require(np.isfinite, "desired must be finite", desired=desired)
    return _firls(bands, desired, weight, fs, taps=taps)


def as_pairs(name: str, value: ArrayLike) -> Any:
    """Check two values for each band, and return them as `(..., bands, 2)`."""
    array = as_real(name, value)
    shape = jnp.shape(array)
    if len(shape) == 1 and shape[0] % 2 == 0:
        array = array.reshape(shape[0] // 2, 2)
    if jnp.ndim(array) < 2 or array.shape[-1] != 2 or array.shape[-2] == 0:
        raise ValueError(f"{name} must have shape (2 * bands,) or (..., bands, 2), got {shape}")
    return array


def _is_ordered(bands: Any) -> Any:
    low, high = bands[..., 0], bands[..., 1]
    return ((low >= 0) & (low < high)).all(-1) & (high[..., :-1] <= low[..., 1:]).all(-1)


def ends_in_time(bands: Any, fs: Any) -> Any:
    """Return where the last band ends by the Nyquist frequency."""
    return bands[..., -1, 1] <= fs / 2


def _is_weight(weight: Any) -> Any:
    weight = weight if weight.ndim else weight[None]
    return (weight >= 0).all(-1) & is_positive(weight.max(-1))


@compiled
def _firls(bands: Array, desired: Array, weight: Array | None, fs: Array, *, taps: int) -> Array:
    bands, desired, weight, fs = promote(bands, desired, weight, fs)
    weight = jnp.ones(1, fs.dtype) if weight is None else jnp.atleast_1d(weight)
    batch_shape(bands=(bands, 2), desired=(desired, 2), weight=(weight, 1), fs=(fs, 0))
    ok = _is_ordered(bands) & ends_in_time(bands, fs) & _is_weight(weight) & is_positive(fs)
    edges = bands / fs[..., None, None]
    mass = weight * jnp.diff(edges)[..., 0]
    shares = mass / mass.sum(-1, keepdims=True)
    solve: Any = _least_squares_taps if fs.dtype == np.float32 else _by_quadrature
    half = solve(edges, desired, shares, taps=taps)
    h = jnp.concatenate([half[..., :0:-1], half], -1)
    return nan_unless(jnp.broadcast_to(ok, h.shape[:-1]), h)


@routine((2, 2, 1), lambda edges, *_, taps: Typed((taps // 2 + 1,), edges.dtype))
def _least_squares_taps(edges: Array, desired: Array, shares: Array, *, taps: int) -> Array:
    return _by_quadrature(edges, desired, shares, taps=taps)


def _by_quadrature(edges: Array, desired: Array, shares: Array, *, taps: int) -> Array:
    """Return the taps from the middle on. `edges` are in cycles a sample, and `shares` sum to 1."""
    half, dtype = taps // 2, edges.dtype
    along, weights = (jnp.asarray(x, dtype) for x in _quadrature(math.pi * half))

    def at_nodes(ends: Array) -> Array:
        return ends[..., :1] + jnp.diff(ends) * along

    def flat(x: Array) -> Array:
        return x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1])

    root, lags = flat(jnp.sqrt(shares[..., None]) * jnp.sqrt(weights)), jnp.arange(half + 1)
    angles = phase_reduction.angle(flat(at_nodes(edges))[..., None], lags.astype(dtype))
    copies = jnp.where(lags == 0, 1, 2).astype(dtype)
    # A ridge the size of rounding keeps the gain between the bands from being set by noise.
    ridge = 4 * jnp.finfo(dtype).eps * jnp.diag(jnp.sqrt(copies))
    matrix = concatenate([root[..., None] * copies * jnp.cos(angles), ridge], -2)
    target = pad_last(root * flat(at_nodes(desired)), 0, half + 1)
    batch = jnp.broadcast_shapes(matrix.shape[:-2], target.shape[:-1])
    matrix = with_rank(matrix, len(batch) + 2)
    return lstsq(matrix, broadcast_batch(target, batch, 1)[..., None], "qr")[..., 0]


def _quadrature(reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes in [0, 1], and their weights, for cosines of up to `reach / pi` periods."""
    panels = max(1, math.ceil(reach / _REACH))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    along = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return along.ravel(), np.tile(weights / (2 * panels), panels)
