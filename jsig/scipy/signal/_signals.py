"""Making test signals, and finding the peaks of others."""

import math
import operator
from typing import Any

import jax.numpy as jnp
import numpy as np

import jsig
from jsig._base.arguments import as_numbers
from jsig._base.checks import check_choice, is_concrete, static_int
from jsig.scipy.signal._calls import adopted, floats, is_host, like_scipy, namespace, vectors

chirp = adopted(jsig.chirp)
gausspulse = adopted(jsig.gausspulse)
max_len_seq = adopted(jsig.max_len_seq, vectors="state")


@like_scipy
def sawtooth(t: Any, width: Any = 1) -> Any:
    """Return a wave of period `2 pi` that rises for the share `width`. See `jsig.sawtooth`."""
    return jsig.sawtooth(_in_doubles(t), width)


@like_scipy
def square(t: Any, duty: Any = 0.5) -> Any:
    """Return a wave of period `2 pi` that is 1 for the share `duty`. See `jsig.square`."""
    return jsig.square(_in_doubles(t), duty)


def _in_doubles(x: Any) -> Any:
    """SciPy makes these waves, and measures peaks, in float64 whatever it is given."""
    return np.asarray(x, float) if is_host(x) and not np.iscomplexobj(x) else x


@like_scipy
def sweep_poly(t: Any, poly: Any, phi: Any = 0) -> Any:
    """Return a cosine whose frequency is a polynomial in time, with the phase `phi` in degrees."""
    xp = namespace(t, poly, phi)
    (times,), (frequency,) = floats(t=t, least=0), vectors(poly=getattr(poly, "coeffs", poly))
    return xp.cos(math.tau * xp.polyval(xp.polyint(frequency), times) + phi * (math.pi / 180))


def unit_impulse(shape: Any, idx: Any = None, dtype: Any = float) -> np.ndarray:
    """Return zeros with a 1 at `idx`: an index, one for each axis, or "mid"; by default 0."""
    impulse = np.zeros(shape, dtype)
    place = np.array(impulse.shape) // 2 if isinstance(idx, str) and idx == "mid" else idx
    impulse[tuple(np.broadcast_to(0 if place is None else place, impulse.ndim))] = 1
    return impulse


@like_scipy
def gauss_spline(x: Any, n: int) -> Any:
    """Return the Gaussian with the variance of the B-spline of order `n`."""
    (points,), variance = floats(x=x, least=0), (n + 1) / 12
    return namespace(points).exp(-(points**2) / (2 * variance)) / math.sqrt(math.tau * variance)


def _one_signal(**given: Any) -> list[Any]:
    """Check a signal, and any indices of its peaks, among which SciPy takes no -1."""
    for name, value in given.items():
        if np.ndim(as_numbers(name, value)) != 1:
            raise ValueError(f"{name} must be a 1-D array here, got shape {np.shape(value)}")
    x, *others = given.values()
    if others and is_host(others) and (np.asarray(others[0]) < 0).any():
        raise ValueError(f"a negative peak is not a valid index, got {others[0]}")
    return [_in_doubles(x), *others]


@like_scipy
def find_peaks(
    x: Any,
    height: Any = None,
    threshold: Any = None,
    distance: Any = None,
    prominence: Any = None,
    width: Any = None,
    wlen: Any = None,
    rel_height: Any = 0.5,
    plateau_size: Any = None,
    *,
    size: int | None = None,
) -> tuple[Any, dict[str, Any]]:
    """Find the peaks that meet some conditions. See `jsig.find_peaks`, also for `size`."""
    conditions = height, threshold, distance, prominence, width, wlen, rel_height, plateau_size
    return jsig.find_peaks(_one_signal(x=x)[0], *conditions, size=size)


@like_scipy
def peak_prominences(x: Any, peaks: Any, wlen: Any = None) -> tuple[Any, Any, Any]:
    """Return the peaks' prominences and bases. See `jsig.peak_prominences`."""
    x, peaks = _one_signal(x=x, peaks=peaks)
    return jsig.peak_prominences(x, peaks, wlen)


@like_scipy
def peak_widths(
    x: Any, peaks: Any, rel_height: Any = 0.5, prominence_data: Any = None, wlen: Any = None
) -> tuple[Any, Any, Any, Any]:
    """Return the peaks' widths, and where those are measured. See `jsig.peak_widths`."""
    x, peaks = _one_signal(x=x, peaks=peaks)
    return jsig.peak_widths(x, peaks, rel_height, prominence_data, wlen)


def argrelextrema(
    data: Any,
    comparator: Any,
    axis: int = 0,
    order: int = 1,
    mode: str = "clip",
    *,
    size: int | None = None,
) -> tuple[Any, ...]:
    """Return, as `nonzero` does, where `comparator` holds against `order` samples on each side.

    `mode` is "clip" or "wrap", for the ends. Under a trace `size` says how many, and -1 fills up.
    """
    check_choice("mode", mode, ("clip", "wrap"))
    xp = namespace(data)
    x = xp.asarray(data)
    if order != int(order) or order < 1:
        raise ValueError(f"order must be a whole number, at least 1; got {order}")
    if size is None and not is_concrete(x):
        raise TypeError("the number of extrema depends on the values, so under a trace pass size=")
    n, holds = np.arange(x.shape[axis]), xp.ones(x.shape, bool)
    for shift in (s * k for k in range(1, min(int(order), len(n)) + 1) for s in (1, -1)):
        holds &= comparator(
            x, xp.take(x, n + shift if mode == "wrap" else (n + shift).clip(0), axis, mode=mode)
        )
    if size is None:
        return xp.nonzero(holds)
    return jnp.nonzero(holds, size=static_int("size", size, 0), fill_value=-1)


def argrelmax(
    data: Any, axis: int = 0, order: int = 1, mode: str = "clip", *, size: int | None = None
) -> Any:
    """Return where samples are greater than their neighbours. See `argrelextrema`."""
    return argrelextrema(data, operator.gt, axis, order, mode, size=size)


def argrelmin(
    data: Any, axis: int = 0, order: int = 1, mode: str = "clip", *, size: int | None = None
) -> Any:
    """Return where samples are less than their neighbours. See `argrelextrema`."""
    return argrelextrema(data, operator.lt, axis, order, mode, size=size)
