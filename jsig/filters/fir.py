"""FIR design by the window method."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, float_dtype, nan_unless
from jsig._base.checks import check_choice, check_not_empty, require, static_int
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._core.limits import TAPS, check_limit
from jsig._numerics import phase_reduction
from jsig.filters.edges import below_nyquist, check_below_nyquist
from jsig.signals.arguments import as_positive, as_real, is_positive
from jsig.signals.lowpass import ideal_lowpass
from jsig.signals.windows import Window, WindowLike, as_window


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

    count, m = edges.shape[-1], jnp.arange(taps, dtype=dtype) - (taps - 1) / 2
    ends_band = (jnp.arange(count)[:, None] % 2 == 0) == from_zero
    h = (jnp.where(ends_band, 1, -1) * ideal_lowpass(edges, taps)).sum(-2)
    if from_zero == (count % 2 == 0):
        h += m == 0
    h *= taper
    if not scale:
        return h
    if from_zero:
        return h / h.sum(-1, keepdims=True)
    centre = jnp.ones(1, dtype) if count == 1 else edges[..., :2].mean(-1, keepdims=True)
    return h / (h * jnp.cos(phase_reduction.angle(centre, m / 2))).sum(-1, keepdims=True)


def _kaiser_beta(taps: int, width: Array) -> Array:
    """Return Kaiser's empirical beta for a transition of `width`, where 1 is the Nyquist rate."""
    attenuation = 2.285 * (taps - 1) * jnp.pi * width + 7.95
    excess = jnp.where(attenuation > 21, attenuation - 21, 1)
    moderate = jnp.where(attenuation > 21, 0.5842 * excess**0.4 + 0.07886 * excess, 0)
    return jnp.where(attenuation <= 50, moderate, 0.1102 * (attenuation - 8.7))
