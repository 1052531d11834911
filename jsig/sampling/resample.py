"""Changing the number of samples in a period, through the DFT."""

from typing import Any, Literal, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, Function, as_samples, as_signal, as_times, evaluate
from jsig._base.checks import check_choice, on_host, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, real_dtype, same_precision
from jsig._base.shapes import axis_from_end, batch_shape, pad_last
from jsig._kernels.direct import direct_call, moved
from jsig._numerics import fft
from jsig._precision.conditioning import are_crowded, largest, warn_of_crowded_times
from jsig.fourier.periodic import filter_periodic
from jsig.signals.windows import Window, WindowLike, as_window, names_a_window

Domain = Literal["time", "freq"]


@overload
def resample(
    x: ArrayLike,
    num: int,
    t: None = ...,
    axis: int = ...,
    window: WindowLike | Function | None = ...,
    domain: Domain = ...,
) -> Array: ...
@overload
def resample(
    x: ArrayLike,
    num: int,
    t: ArrayLike,
    axis: int = ...,
    window: WindowLike | Function | None = ...,
    domain: Domain = ...,
) -> tuple[Array, Array]: ...
def resample(
    x: ArrayLike,
    num: int,
    t: ArrayLike | None = None,
    axis: int = 0,
    window: WindowLike | Function | None = None,
    domain: Domain = "time",
) -> Any:
    """Resample one period of a periodic signal, by cutting its DFT or filling it with zeros.

    Args:
        x: Signal.
        num: The number of samples to return.
        t: The equally spaced times of `x`, `(..., samples)`.
        axis: The time axis of `x`. The default is the first, as in SciPy.
        window: Weights for the DFT of `x`: a window as for `get_window`, which is centred on zero
            frequency; `(..., samples)` values in the DFT's order; or a function that maps
            `fftfreq(samples)` to those. A real signal gets the mean weight of each pair of bins.
        domain: "time", or "freq" if `x` is a DFT already.

    Returns:
        The signal with `num` samples along `axis`, and when `t` is given their times too.

    Example:
        >>> jsig.resample([3, 1], 4).tolist()
        [3.0, 2.0, 1.0, 2.0]
    """
    check_choice("domain", domain, ("time", "freq"))
    x, count = as_signal("x", x, axis), static_int("num", num, 1)
    size = x.shape[axis]
    weights: Window | Array | None = None
    if callable(window):
        frequencies = np.fft.fftfreq(size).astype(real_dtype(float_dtype(x)))
        weights = evaluate("window", window, jax.device_put(frequencies))
    elif window is not None and names_a_window(window):
        weights = as_window(window, size, symmetric=False)
    elif window is not None:
        weights = as_samples("window", window)
        if weights.shape[-1] != size:
            raise ValueError(
                f"window must have shape (..., {size}) to match x, got {weights.shape}"
            )
    y = _resample_directly(x, count, int(axis)) if window is None and domain == "time" else None
    if y is None:
        y = _resample(x, weights, count=count, axis=int(axis), domain=domain)
    if t is None:
        return y
    t = as_times("t", t)
    if jnp.shape(t)[-1:] < (2,):
        raise ValueError(f"t must have shape (..., 2 or more), got {jnp.shape(t)}")
    if on_host(t) and are_crowded(largest(t), abs(t[..., -1] - t[..., 0]) / count):
        warn_of_crowded_times("the new times")
    return y, _new_times(t, size=size, count=count)


@compiled
def _new_times(t: Array, *, size: int, count: int) -> Array:
    (t,) = same_precision(t)
    step = (t[..., -1:] - t[..., :1]) / (t.shape[-1] - 1)  # the first step alone has few digits
    return t[..., :1] + step * (size / count) * jnp.arange(count, dtype=t.dtype)


@compiled
def _resample(x: Array, window: Any, *, count: int, axis: int, domain: Domain) -> Array:
    axis = axis_from_end("x", x, axis)
    x = jnp.moveaxis(x, axis, -1)
    size = x.shape[-1]
    if isinstance(window, Window):
        x, *_ = same_precision(x, *window.parameters)
        window = jnp.fft.fftshift(window.values(size, real_dtype(x.dtype)), -1)
    x, window = same_precision(x, window)
    batch_shape(x=(x, 1), window=(window, 1))
    if domain == "time" and not jnp.iscomplexobj(x):
        y = _resample_real(x, window, count)
    else:
        spectrum = fft.fft(x) if domain == "time" else x
        y = fft.ifft(
            _resized(spectrum if window is None else spectrum * window, count) * (count / size)
        )
    return jnp.moveaxis(y, -1, axis)


def _resample_real(x: Array, window: Array | None, count: int) -> Array:
    k = jnp.arange(min(x.shape[-1], count) // 2 + 1)
    weights = jnp.ones(1) if window is None else (window[..., k] + window[..., -k]) / 2
    return filter_periodic(weights.astype(complex_dtype(x.dtype)), x, count=count, analytic=False)


def _resample_directly(x: Any, count: int, axis: int) -> Array | None:
    """Return the result of a direct call with no window, if the kernel can make one."""
    axis, call = axis_from_end("x", x, axis), direct_call(x)
    if not call or call.is_complex:
        return None
    x, one = moved(call.signal(x), axis, -1), np.ones(1, complex_dtype(call.working))
    if not filter_periodic.suits(one, x, count=count):
        return None
    y = call.empty(x.shape[:-1], count, axis)
    filter_periodic.directly(call, one, x, into=y, count=count, analytic=False)
    return call.result(moved(y, -1, axis))


def _resized(spectrum: Array, count: int) -> Array:
    size = spectrum.shape[-1]
    kept = min(size, count)
    ahead, behind = spectrum[..., : kept // 2 + 1], spectrum[..., size - kept // 2 :]
    if size == count:
        return spectrum
    if kept % 2 == 0 and size < count:
        ahead, behind = ahead.at[..., -1].multiply(0.5), behind.at[..., 0].multiply(0.5)
    return pad_last(ahead, 0, count - ahead.shape[-1]) + pad_last(behind, count - kept // 2, 0)
