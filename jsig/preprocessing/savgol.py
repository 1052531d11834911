"""Savitzky and Golay's smoother: a polynomial fitted around each sample."""

import functools
from typing import Any, Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jsig._base.arguments import ArrayLike, as_numbers, as_real, as_signal, as_whole
from jsig._base.checks import check_choice, on_host, require, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote, real_dtype
from jsig._base.shapes import axis_from_end, batch_shape
from jsig._kernels.direct import DirectCall, direct_call, moved, quietly
from jsig._precision.conditioning import is_near_the_range, warn_of_range
from jsig._precision.digits import has_digits, in_float64
from jsig.signals.sliding_sums import Sums

Mode = Literal["interp", "mirror", "nearest", "wrap", "constant"]


class PolynomialFit(NamedTuple):
    """A polynomial of `order` through `length` samples, and which derivative is wanted of it."""

    length: int
    order: int
    derivative: int

    def basis(self) -> np.ndarray:
        """Return orthonormal polynomials at the samples, `(length, order + 1)`."""
        return _factors(self.length, self.order)[0]

    def values(self, places: Any) -> np.ndarray:
        """Return their derivatives at `places`, in samples from the first, `(..., order + 1)`."""
        half = max(self.length - 1, 1) / 2
        series = legendre.legder(_factors(self.length, self.order)[1], self.derivative, 1 / half)
        return np.moveaxis(
            legendre.legval((np.asarray(places) - (self.length - 1) / 2) / half, series), 0, -1
        )

    def weights(self, place: float | None = None) -> np.ndarray:
        """Return each sample's share in the fit's derivative at `place`, by default the middle."""
        if place is not None:
            return self.basis() @ self.values(place)
        weights = self.weights((self.length - 1) / 2)
        return (weights + (-1) ** self.derivative * weights[::-1]) / 2


@functools.lru_cache(maxsize=32)
def _factors(length: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return that basis, and its Legendre series. Plain powers would be nearly dependent."""
    places = np.linspace(-1, 1, length) * (length > 1)
    basis, triangle = np.linalg.qr(legendre.legvander(places, order))
    return basis, np.linalg.inv(triangle)


def as_fit(window_length: int, polyorder: int, deriv: int) -> PolynomialFit:
    """Check the arguments of these names."""
    length, order = as_whole("window_length", window_length, 1), as_whole("polyorder", polyorder, 0)
    if order >= length:
        raise ValueError(f"polyorder must be less than window_length, {length}; got {order}")
    return PolynomialFit(length, order, as_whole("deriv", deriv, 0))


def savgol_filter(
    x: ArrayLike,
    window_length: int,
    polyorder: int,
    deriv: int = 0,
    delta: ArrayLike = 1.0,
    axis: int = -1,
    mode: Mode = "interp",
    cval: ArrayLike = 0.0,
) -> Array:
    """Smooth or differentiate a signal, by fitting a polynomial around each sample.

    Args:
        x: Signal.
        window_length: The samples in each fit. With an even number, the result belongs half a
            sample later.
        polyorder: The degree of the polynomial, less than `window_length`.
        deriv: Which of its derivatives to return.
        delta: The sample period, `(...)`, which scales a derivative.
        axis: The time axis of `x`.
        mode: "interp" takes the ends from the first and the last whole fit. "mirror", "nearest",
            "wrap" and "constant" continue the signal instead.
        cval: The value past the ends for "constant", `(...)`.

    Returns:
        The signal, as long as `x`.

    Example:
        >>> slope = jsig.savgol_filter(np.arange(6) ** 2, 5, 2, deriv=1)
        >>> np.allclose(slope, 2 * np.arange(6), atol=1e-5)
        True
    """
    check_choice("mode", mode, get_args(Mode))
    fit, x = as_fit(window_length, polyorder, deriv), as_signal("x", x, axis)
    axis, cval = axis_from_end("x", x, axis), as_numbers("cval", cval)
    if mode == "interp" and fit.length > x.shape[axis]:
        got = f"got {fit.length} for {x.shape[axis]} samples"
        raise ValueError(
            f"for mode 'interp', window_length must be less than or equal to the length of x; {got}"
        )
    if axis == -1:
        warn_if_column("x", x)
    delta = as_real("delta", delta if fit.derivative else 1.0)
    require(_is_step, "delta must be finite and not zero", delta=delta)
    if on_host(delta) and is_near_the_range(abs(np.asarray(delta, float)) ** fit.derivative):
        warn_of_range(f"a derivative of order {fit.derivative} at this delta", x)
    precise = fit.derivative > 0 and has_digits(x)  # differences magnify the rounding of samples
    if call := direct_call(x, delta, cval, float64=precise):
        return _directly(call, x, delta, cval, fit, mode, axis)
    return in_float64(_savgol_filter, precise)(x, delta, cval, fit=fit, mode=mode, axis=axis)


def _is_step(delta: Any) -> Any:
    return (delta != 0) & (abs(delta) < np.inf)


@compiled
def _savgol_filter(
    x: Array, delta: Array, cval: Array, *, fit: PolynomialFit, mode: Mode, axis: int
) -> Array:
    x, cval, _ = promote(x, cval, delta)
    delta = jnp.asarray(delta, real_dtype(x.dtype))
    return moved(_fitted(Sums("auto", axis), moved(x, axis, -1), delta, cval, fit, mode), -1, axis)


@quietly
def _directly(
    call: DirectCall, x: Any, delta: Any, cval: Any, fit: PolynomialFit, mode: Mode, axis: int
) -> Array:
    delta, cval = np.asarray(delta, real_dtype(call.working)), np.asarray(cval, call.working)
    y = _fitted(Sums("auto", axis, call), moved(call.signal(x), axis, -1), delta, cval, fit, mode)
    return call.result(moved(y, -1, axis))


def _fitted(sums: Sums, x: Any, delta: Any, cval: Any, fit: PolynomialFit, mode: Mode) -> Any:
    """Filter as if there were zeros past the ends, which needs no copy, and then mend the ends."""
    xp, samples, length = x.__array_namespace__(), x.shape[-1], fit.length
    batch = batch_shape(x=(x, 1), delta=(delta, 0), cval=(cval, 0))
    scale = (xp.where(_is_step(delta), 1, np.nan).astype(delta.dtype) / delta)[..., None]
    scale = xp.broadcast_to(scale**fit.derivative, (*(batch if cval.ndim else delta.shape), 1))
    taps, lead = (fit.weights().astype(delta.dtype) * scale).astype(cval.dtype), (length - 1) // 2
    y, edge = sums.correlate(x, taps, range(-lead, samples - lead)), min(length // 2, samples)
    for first in (0, samples - edge) if edge else ():
        if mode == "interp":
            start = first and samples - length
            basis, values = fit.basis(), fit.values(np.arange(edge) + (first - start))
            near = x[..., start : start + length] @ basis.astype(cval.dtype)
            end = near @ values.T.astype(cval.dtype) * scale
        else:
            near = _continued(x, np.arange(edge + length - 1) + (first - lead), mode, cval)
            end = sums.correlate(near, taps, range(edge))
        if sums.call:
            y[..., first : first + edge] = end
        else:
            end = jnp.broadcast_to(end, (*y.shape[:-1], edge))
            y = lax.dynamic_update_slice_in_dim(y, end, first, -1)
    return y


def _continued(x: Any, n: np.ndarray, mode: Mode, cval: Any) -> Any:
    """Return the samples `n`, which may lie past the ends."""
    last = x.shape[-1] - 1
    if mode == "wrap":
        return x[..., n % (last + 1)]
    if mode == "mirror":
        return x[..., last - abs(n % max(2 * last, 1) - last)]
    nearest = x[..., n.clip(0, last)]
    if mode == "nearest":
        return nearest
    return x.__array_namespace__().where((n >= 0) & (n <= last), nearest, cval[..., None])
