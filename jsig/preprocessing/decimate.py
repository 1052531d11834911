"""Lowering the sample rate by a whole factor, after a filter against aliasing."""

import functools
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_signal
from jsig._base.checks import check_choice, is_concrete, static_int, warn_if_column
from jsig._base.dtypes import float_dtype, real_dtype
from jsig._base.shapes import axis_from_end
from jsig._base.size_classes import cut
from jsig._precision.digits import digits_of, float64_scope
from jsig.design.fir import firwin
from jsig.design.iir import cheby1
from jsig.filtering.filtfilt import sosfiltfilt
from jsig.filtering.lfilter import sosfilt
from jsig.sampling.resample_poly import resample_poly, upfirdn
from jsig.systems.interoperation import as_system
from jsig.systems.models import System, TransferFunction

_RIPPLE_DB, _PASSED = 0.05, 0.8  # of the recursive filter, up to that share of the new band


def decimate(
    x: ArrayLike,
    q: int,
    n: int | None = None,
    ftype: Literal["iir", "fir"] | System = "iir",
    axis: int = -1,
    zero_phase: bool = True,
) -> Array:
    """Filter a signal against aliasing, and keep every `q`-th sample.

    Args:
        x: Signal.
        q: The factor. It may be large: the filter runs as sections, in the precision they need.
        n: The filter's order: by default 8 for "iir", and `20 q` for "fir".
        ftype: "iir" for a Chebyshev filter, which passes 80% of the new band within 0.05 dB; "fir"
            for a Hamming window's, which is 6 dB down at its edge; or any discrete system.
        axis: The time axis of `x`.
        zero_phase: Whether to undo the filter's delay. A recursive filter then runs both ways.

    Returns:
        The signal, with `ceil(samples / q)` samples along `axis`.

    Example:
        >>> y = jsig.decimate(np.ones((2, 1000)), 10)
        >>> y.shape, round(float(y[0, 50]), 2)
        ((2, 100), 0.99)
    """
    x, q = as_signal("x", x, axis), static_int("q", q, 1)
    axis = axis_from_end("x", x, axis)
    if axis == -1:
        warn_if_column("x", x)
    dtype, length = float_dtype(x), x.shape[axis]
    if isinstance(ftype, str):
        check_choice("ftype, if not a system,", ftype, ("iir", "fir"))
        is_fir = ftype == "fir"
        order = (20 * q if is_fir else 8) if n is None else static_int("n", n, 0)
        coefficients = _designed(is_fir, order, q)
        coefficients = coefficients.astype(real_dtype(dtype)) if is_fir else coefficients
    else:
        is_fir, coefficients = _of_system(as_system(ftype))
        dtype = float_dtype(x, coefficients)
    if is_fir and zero_phase and q > 1:
        return resample_poly(x, 1, q, axis, coefficients)
    if is_fir and zero_phase:
        return jnp.asarray(x, dtype)
    if is_fir:
        return cut(upfirdn(coefficients, x, 1, q, axis), -(-length // q), axis)
    run: Any = sosfiltfilt if zero_phase else sosfilt
    y = cut(run(coefficients, x, axis), length, axis, q)
    return y if y.dtype == dtype else y.astype(dtype)


@functools.lru_cache(maxsize=64)
def _designed(is_fir: bool, order: int, q: int) -> np.ndarray:
    if is_fir and q == 1:
        return np.ones(1)
    with float64_scope():
        if is_fir:
            return np.asarray(firwin(order + 1, 1 / q))
        return np.asarray(cheby1(order, _RIPPLE_DB, _PASSED / q, output="sos"))


def _of_system(system: System) -> tuple[bool, Any]:
    """Return whether the system has only poles at 0, and then its taps, or else its sections."""
    if not (system.is_discrete and system.is_siso):
        raise ValueError(f"ftype must be a discrete system with one input and output, got {system}")
    if isinstance(system, TransferFunction) and is_concrete(system.den):
        den = digits_of(system.den)
        if not den[..., 1:].any() and den.shape[-1] <= system.num.shape[-1]:  # with no delay
            return True, system.num / system.den[..., :1]
    return False, system.to_sos().sections
