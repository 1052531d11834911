"""FIR design, by the window method and by least squares.

The normal equations of least squares have a closed form, but they square a condition number that
grows exponentially with the taps, and float32 would stall near -60 dB. So the integral is written
as a Gauss quadrature that is exact to rounding, and that tall system is solved by QR.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_positive, as_real, as_whole, is_positive
from jsig._base.checks import check_choice, check_not_empty, require, static_int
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
from jsig._linalg.least_squares import lstsq
from jsig._numerics import phase_reduction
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
        beta = _kaiser_beta(taps, nan_unless(is_positive(width), width) / (fs / 2))
        window = Window((beta,), "kaiser", symmetric=True)
    taper = window.values(taps, dtype)
    batch_shape(cutoff=(cutoff, 1), window=(taper, 1), fs=(fs, 0))
    ok = below_nyquist(cutoff, fs[..., None]).all(-1) & (jnp.diff(cutoff) > 0).all(-1)
    edges = nan_unless(ok, cutoff / (fs[..., None] / 2))
    return windowed_sinc(edges, taper, from_zero=from_zero, scale=scale)


def _kaiser_beta(taps: int, width: Array) -> Array:
    """Return Kaiser's empirical beta for a transition of `width`, where 1 is the Nyquist rate."""
    attenuation = 2.285 * (taps - 1) * jnp.pi * width + 7.95
    excess = jnp.where(attenuation > 21, attenuation - 21, 1)
    moderate = jnp.where(attenuation > 21, 0.5842 * excess**0.4 + 0.07886 * excess, 0)
    return jnp.where(attenuation <= 50, moderate, 0.1102 * (attenuation - 8.7))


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
    bands, desired = _as_pairs("bands", bands), _as_pairs("desired", desired)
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
    require(_ends_in_time, "bands must end by the Nyquist frequency fs / 2", bands=bands, fs=fs)
    require(np.isfinite, "desired must be finite", desired=desired)
    return _firls(bands, desired, weight, fs, taps=taps)


def _as_pairs(name: str, value: ArrayLike) -> Any:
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


def _ends_in_time(bands: Any, fs: Any) -> Any:
    return bands[..., -1, 1] <= fs / 2


def _is_weight(weight: Any) -> Any:
    weight = weight if weight.ndim else weight[None]
    return (weight >= 0).all(-1) & is_positive(weight.max(-1))


@compiled
def _firls(bands: Array, desired: Array, weight: Array | None, fs: Array, *, taps: int) -> Array:
    bands, desired, weight, fs = promote(bands, desired, weight, fs)
    weight = jnp.ones(1, fs.dtype) if weight is None else jnp.atleast_1d(weight)
    batch_shape(bands=(bands, 2), desired=(desired, 2), weight=(weight, 1), fs=(fs, 0))
    ok = _is_ordered(bands) & _ends_in_time(bands, fs) & _is_weight(weight) & is_positive(fs)
    edges, half = bands / fs[..., None, None], taps // 2
    along, share = (jnp.asarray(x, fs.dtype) for x in _quadrature(math.pi * half))

    def at_nodes(ends: Array) -> Array:
        return ends[..., :1] + jnp.diff(ends) * along

    def flat(x: Array) -> Array:
        return x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1])

    mass = weight[..., None] * jnp.diff(edges)
    root = flat(jnp.sqrt(mass / mass.sum(-2, keepdims=True)) * jnp.sqrt(share))
    identity = jnp.eye(half + 1, dtype=fs.dtype)
    angles = phase_reduction.angle(
        flat(at_nodes(edges))[..., None], jnp.arange(half + 1, dtype=fs.dtype)
    )
    # A ridge the size of rounding keeps the gain between the bands from being set by noise.
    ridge = 4 * jnp.finfo(fs.dtype).eps * identity
    matrix = concatenate([root[..., None] * jnp.cos(angles), ridge], -2)
    target = pad_last(root * flat(at_nodes(desired)), 0, half + 1)
    batch = jnp.broadcast_shapes(matrix.shape[:-2], target.shape[:-1])
    matrix = with_rank(matrix, len(batch) + 2)
    target = broadcast_batch(target, batch, 1)[..., None]
    cosines = lstsq(matrix, target, "qr")[..., 0]
    side = cosines[..., 1:] / 2
    h = jnp.concatenate([side[..., ::-1], cosines[..., :1], side], -1)
    return nan_unless(jnp.broadcast_to(ok, batch), h)


def _quadrature(reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes in [0, 1], and their weights, for cosines of up to `reach / pi` periods."""
    panels = max(1, math.ceil(reach / _REACH))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    along = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return along.ravel(), np.tile(weights / (2 * panels), panels)
