"""Changing the sample rate by a ratio of integers, with an FIR filter."""

import math
from collections.abc import Callable
from typing import Any, get_args

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import ArrayLike, nan_unless, real_dtype
from jsig._base.checks import check_choice
from jsig._base.compiled import compiled
from jsig._base.shapes import axis_from_end, batch_shape
from jsig._core.limits import TAPS, check_limit
from jsig.sampling.resample_poly import polyphase
from jsig.signals.arguments import (
    as_numbers,
    as_samples,
    as_signal,
    as_whole,
    in_lower_case,
    same_precision,
)
from jsig.signals.extension import Extension
from jsig.signals.lowpass import windowed_lowpass
from jsig.signals.windows import Window, WindowLike, as_window, names_a_window

_LOBES = 10  # of the default filter's sinc, on each side


def _median(x: Array, axis: int) -> Array:
    """Unlike `jnp.median`, this takes complex values, ordered by their real parts first."""
    size = x.shape[axis]
    middle = lax.slice_in_dim(jnp.sort(x, axis), (size - 1) // 2, size // 2 + 1, axis=axis)
    return nan_unless(~jnp.isnan(x).any(axis), middle.mean(axis))


_BACKGROUNDS: dict[str, Callable[[Array, int], Array]] = {
    "mean": jnp.mean,
    "median": _median,
    "minimum": jnp.min,
    "maximum": jnp.max,
}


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
    arrays = as_samples("h", h), as_signal("x", x, axis), as_numbers("cval", cval)
    up, down = as_whole("up", up, 1), as_whole("down", down, 1)
    return _upfirdn(*arrays, up=up, down=down, axis=int(axis), mode=mode)


@compiled
def _upfirdn(
    h: Array, x: Array, cval: Array, *, up: int, down: int, axis: int, mode: Extension
) -> Array:
    h, x, cval = same_precision(h, x, cval)
    axis = axis_from_end("x", x, axis)
    x = jnp.moveaxis(x, axis, -1)
    batch_shape(h=(h, 1), x=(x, 1), cval=(cval, 0))
    count = ((x.shape[-1] - 1) * up + h.shape[-1] - 1) // down + 1
    return jnp.moveaxis(polyphase(h, x, up, down, 0, count, mode, cval), -1, axis)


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
    arrays = as_signal("x", x, axis), design, as_numbers("cval", 0 if cval is None else cval)
    return _resample_poly(*arrays, up=up, down=down, taps=taps, axis=int(axis), padtype=padtype)


@compiled
def _resample_poly(
    x: Array,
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
        h = windowed_lowpass(jnp.asarray(1 / max(up, down), real_dtype(x.dtype)), taps, design)
    else:
        x, cval, h = same_precision(x, cval, design)
    axis = axis_from_end("x", x, axis)
    x = jnp.moveaxis(x, axis, -1)
    batch = batch_shape(x=(x, 1), window=(h, 1), cval=(cval, 0))
    timing = up, down, (h.shape[-1] - 1) // 2, -(-x.shape[-1] * up // down)
    if up == down:
        y = jnp.broadcast_to(x, (*batch, x.shape[-1]))
    elif padtype in _BACKGROUNDS:
        level = _BACKGROUNDS[padtype](x, -1)[..., None]
        y = polyphase(up * h, x - level, *timing, "constant", cval) + level
    else:
        y = polyphase(up * h, x, *timing, padtype, cval)
    return jnp.moveaxis(y, -1, axis)
