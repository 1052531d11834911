"""Weighting the DFT of one period of a real signal, and the analytic signal that this gives."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_signal
from jsig._base.checks import static_int, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, promote
from jsig._base.shapes import axis_from_end, with_length
from jsig._base.size_classes import aligned_empty
from jsig._kernels.direct import DirectCall, direct_call, moved, quietly, zero_filled
from jsig._kernels.jobs import job, members_of
from jsig._kernels.routines import Typed
from jsig._numerics import fft
from jsig._precision.conditioning import has_large_offset
from jsig._precision.digits import in_float64


def _is_long_or_alone(weights: Any, x: Any, *, count: int, **_: Any) -> bool:
    """The kernel spreads each signal over the lanes. XLA gives them short ones side by side."""
    return min(x.shape[-1], count) >= 2048 or members_of(x) <= 16


def _result_type(weights: Typed, x: Typed, *, count: int, analytic: bool) -> Typed:
    return Typed((count,), weights.dtype if analytic else x.dtype)


@job((1, 1), _result_type, _is_long_or_alone)
def filter_periodic(weights: Array, x: Array, *, count: int, analytic: bool) -> Array:
    """Return `count` samples of one period of `x`, with its harmonics times complex `weights`.

    There is one weight for all, or one for each harmonic that both lengths have. If `analytic`, the
    samples are the imaginary part of the result, and `x` is its real part.
    """
    size = x.shape[-1]
    kept = min(size, count)
    k = jnp.arange(kept // 2 + 1)
    # The bin at the shorter signal's Nyquist frequency stands for a pair in the longer one.
    shared = 1.0 if size == count else 2.0 if count < size else 0.5
    scale = jnp.where(2 * k == kept, shared * count / size, count / size).astype(x.dtype)
    spectrum = fft.rfft(x)[..., : k.size] * (weights * scale)
    y = fft.irfft(jnp.where(fft.multiplicity(k, count) == 1, spectrum.real, spectrum), count)
    return lax.complex(jnp.broadcast_to(x, y.shape), y) if analytic else y


def hilbert(x: ArrayLike, N: int | None = None, axis: int = -1) -> Array:
    """Return the analytic signal, whose modulus is the envelope and whose angle is the phase.

        z = x + j H(x),  where H turns each cosine of the DFT into a sine

    Args:
        x: A real signal, which is taken as one period.
        N: The size of the DFT. `x` is cut to it, or filled up with zeros.
        axis: The time axis of `x`.

    Returns:
        The complex signal, with `N` samples along `axis`.

    Example:
        >>> jsig.hilbert([1, 0, -1, 0]).imag.round().tolist() == [0, 1, 0, -1]
        True
    """
    x = as_signal("x", x, axis)
    if jnp.iscomplexobj(x):
        raise ValueError(f"x must be real, got {x.dtype}")
    axis = axis_from_end("x", x, axis)
    size = x.shape[axis] if N is None else static_int("N", N, 1)
    if axis == -1:
        warn_if_column("x", x)
    precise = has_large_offset(x, axis)
    call = direct_call(x, float64=precise)
    if call and (z := _hilbert_directly(call, x, size, axis)) is not None:
        return z
    return in_float64(_hilbert, precise)(x, size=size, axis=axis)


@compiled
def _hilbert(x: Array, *, size: int, axis: int) -> Array:
    x = with_length(moved(promote(x)[0], axis, -1), size)
    turn = jnp.full(1, -1j, complex_dtype(x.dtype))
    return moved(filter_periodic(turn, x, count=size, analytic=True), -1, axis)


@quietly
def _hilbert_directly(call: DirectCall, x: Any, size: int, axis: int) -> Array | None:
    x = zero_filled(moved(call.signal(x), axis, -1), size)
    turn = np.full(1, -1j, complex_dtype(call.working))
    if not filter_periodic.suits(turn, x, count=size):
        return None
    z = aligned_empty(moved(x, -1, axis).shape, complex_dtype(call.returned))
    filter_periodic.directly(call, turn, x, into=moved(z, axis, -1), count=size, analytic=True)
    return call.result(z)
