"""Signals to test a system with: square and sawtooth waves, pulses, and binary noise."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_positive, as_real, as_times, is_positive
from jsig._base.checks import is_concrete, require, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.limits import LENGTH, check_limit
from jsig._base.shapes import batch_shape
from jsig._numerics import phase_reduction
from jsig._precision.conditioning import largest, phase_needs_float64
from jsig._precision.digits import has_digits, in_float64


def square(t: ArrayLike, duty: ArrayLike = 0.5) -> Array:
    """Return a square wave of period `2 pi`, which is 1 from the start of a period, and then -1.

    It is not band-limited, so its samples alias.

    Args:
        t: The phase in radians, of any shape.
        duty: The share of the period at 1, from 0 to 1. It broadcasts against `t`.

    Returns:
        The wave, shaped like the arguments broadcast together.

    Example:
        >>> jsig.square(np.arange(4) * np.pi / 2, duty=0.25).tolist()
        [1.0, -1.0, -1.0, -1.0]
    """
    return _periodic(t, "duty", duty)


def sawtooth(t: ArrayLike, width: ArrayLike = 1) -> Array:
    """Return a wave of period `2 pi` that rises in a line from -1 to 1, and then falls back.

    It is not band-limited, so its samples alias.

    Args:
        t: The phase in radians, of any shape.
        width: The share of the period that rises: 0.5 makes a triangle. It broadcasts against `t`.

    Returns:
        The wave, shaped like the arguments broadcast together.

    Example:
        >>> jsig.sawtooth(np.arange(4) * np.pi / 2, width=0.5).tolist()
        [-1.0, 0.0, 1.0, 0.0]
    """
    return _periodic(t, "width", width)


def _periodic(t: ArrayLike, name: str, share: ArrayLike) -> Array:
    t, share = as_real("t", t), as_real(name, share)
    require(_is_share, f"{name} must be from 0 to 1", **{name: share})
    # Samples often fall on a jump, where the last digit decides.
    return in_float64(_wave, has_digits(t))(t, share, name=name)


def _is_share(x: Any) -> Any:
    return (x >= 0) & (x <= 1)


@compiled
def _wave(t: Array, share: Array, *, name: str) -> Array:
    t, share = promote(t, share)
    batch_shape(t=(t, 0), **{name: (share, 0)})
    angle, turn = jnp.mod(t, math.tau), share * math.tau
    early = (angle < turn) | (share == 1)
    if name == "duty":
        wave = jnp.where(early, 1, -1) + 0 * (angle + share)
    else:
        left = jnp.where(early, angle, math.tau - angle)
        span = jnp.where(early, turn, math.tau - turn)
        wave = 2 * left / span - 1
    return wave * nan_unless(_is_share(share), jnp.ones_like(share))


def gausspulse(
    t: ArrayLike | str,
    fc: ArrayLike = 1000,
    bw: ArrayLike = 0.5,
    bwr: ArrayLike = -6,
    tpr: ArrayLike = -60,
    retquad: bool = False,
    retenv: bool = False,
) -> Any:
    """Return a tone under a Gaussian envelope.

        exp(-a t^2) cos(2 pi fc t),  a = -(pi fc bw)^2 / (4 log 10^(bwr / 20))

    Args:
        t: Times, or "cutoff" for the time at which the envelope has fallen to `tpr`. All the
            numeric arguments broadcast together.
        fc: Centre frequency, in cycles per unit of time.
        bw: The width of the spectrum, as a share of `fc`.
        bwr: The level, in dB below 0, at which that width is measured.
        tpr: The level for "cutoff", in dB below 0.
        retquad: Whether to return the pulse with a sine too.
        retenv: Whether to return the envelope too.

    Returns:
        The pulse, or a tuple of it and what else was asked for.

    Example:
        >>> end = jsig.gausspulse("cutoff", fc=5.0)
        >>> round(float(jsig.gausspulse(end, fc=5.0, retenv=True)[1]), 6)
        0.001
    """
    if isinstance(t, str) and t != "cutoff":
        raise ValueError(f"t must be times or 'cutoff', got {t!r}")
    fc, bw, bwr = as_real("fc", fc), as_positive("bw", bw), as_real("bwr", bwr)
    require(lambda fc: (fc >= 0) & (fc < np.inf), "fc must be finite and at least 0", fc=fc)
    require(lambda x: is_positive(-x), "bwr must be below 0 dB", bwr=bwr)
    if isinstance(t, str):
        tpr = as_real("tpr", tpr)
        require(lambda x: is_positive(-x), "tpr must be below 0 dB", tpr=tpr)
        return _cutoff(fc, bw, bwr, tpr)
    t = as_times("t", t)
    # Beyond about 3 / bw cycles nothing is left of the pulse.
    radians = min(math.tau * largest(fc) * largest(t), 20 * largest(1 / bw))
    pulse, *others = in_float64(_pulse, phase_needs_float64(t, radians))(t, fc, bw, bwr)
    wanted = [x for x, asked in zip(others, (retquad, retenv), strict=True) if asked]
    return (pulse, *wanted) if wanted else pulse


def _rate(fc: Array, bw: Array, bwr: Array) -> Array:
    """Return `sqrt(a)`."""
    ok = (fc >= 0) & is_positive(bw) & is_positive(-bwr)
    return nan_unless(ok, math.pi / 2 * fc * bw / jnp.sqrt(-math.log(10) / 20 * bwr))


@compiled
def _cutoff(fc: Array, bw: Array, bwr: Array, tpr: Array) -> Array:
    fc, bw, bwr, tpr = promote(fc, bw, bwr, tpr)
    return jnp.sqrt(-math.log(10) / 20 * tpr) / _rate(fc, bw, bwr)


@compiled
def _pulse(t: Array, fc: Array, bw: Array, bwr: Array) -> tuple[Array, Array, Array]:
    t, fc, bw, bwr = promote(t, fc, bw, bwr)
    batch_shape(t=(t, 0), fc=(fc, 0), bw=(bw, 0), bwr=(bwr, 0))
    envelope, angle = jnp.exp(-((_rate(fc, bw, bwr) * t) ** 2)), phase_reduction.angle(fc, t)
    return envelope * jnp.cos(angle), envelope * jnp.sin(angle), envelope


# For each number of bits, the middle powers of a primitive polynomial: those that SciPy uses.
_TAPS = {
    2: [1], 3: [2], 4: [3], 5: [3], 6: [5], 7: [6], 8: [7, 6, 1], 9: [5], 10: [7], 11: [9],
    12: [11, 10, 4], 13: [12, 11, 8], 14: [13, 12, 2], 15: [14], 16: [15, 13, 4], 17: [14],
    18: [11], 19: [18, 17, 14], 20: [17], 21: [19], 22: [21], 23: [18], 24: [23, 22, 17], 25: [22],
    26: [25, 24, 20], 27: [26, 25, 22], 28: [25], 29: [27], 30: [29, 28, 7], 31: [28],
    32: [31, 30, 10],
}  # fmt: skip


def max_len_seq(
    nbits: int,
    state: ArrayLike | None = None,
    length: int | None = None,
    taps: Sequence[int] | None = None,
) -> tuple[Array, Array]:
    """Return a maximum length sequence: bits that repeat after `2^nbits - 1`, with a flat spectrum.

        s[n + nbits] = s[n] + sum_taps s[n + tap]  (mod 2)

    Args:
        nbits: The length of the shift register.
        state: The first bits, `(..., nbits)`, not all zero. All ones by default.
        length: The number of bits to return; by default one period.
        taps: The static places that are fed back. Up to 32 bits there is a default.

    Returns:
        The zeros and ones as int8, `(..., length)`, and the `state` to go on from.

    Example:
        >>> jsig.max_len_seq(3)[0].tolist()
        [1, 1, 1, 0, 1, 0, 0]
    """
    bits = static_int("nbits", nbits, 1)
    if taps is None and bits not in _TAPS:
        raise ValueError(f"nbits must be from 2 to 32 unless taps are given, got {bits}")
    places = sorted(
        {static_int("a tap", tap) for tap in np.ravel(_TAPS[bits] if taps is None else taps)}
    )
    if not places or places[0] < 0 or places[-1] > bits:
        raise ValueError(f"taps must be one or more places from 0 to nbits = {bits}, got {taps}")
    count = check_limit(
        "length", 2**bits - 1 if length is None else static_int("length", length, 0), LENGTH
    )
    first = np.ones(bits) if state is None else as_real("state", state)
    if np.shape(first)[-1:] != (bits,):
        raise ValueError(f"state must have shape (..., {bits}), got {np.shape(first)}")
    require(lambda state: state.any(-1), "state must not be all zeros", state=first)
    if is_concrete(first):
        sequence: Any = _shifted_out(np.asarray(first) != 0, places, count + bits)
    else:  # the register is linear in its state
        of_each_bit = _shifted_out(np.eye(bits), places, count + bits)
        sequence = jnp.matmul((first != 0).astype(np.int8), of_each_bit, precision="highest") & 1
    return jax.device_put(sequence[..., :count]), jax.device_put(sequence[..., count:])


def _shifted_out(state: np.ndarray, taps: list[int], count: int) -> np.ndarray:
    """Squaring a polynomial modulo 2 doubles its powers, so the rule holds at wider strides."""
    known = bits = state.shape[-1]
    taps = [tap % bits for tap in taps]
    s = np.zeros((*state.shape[:-1], count), np.int8)
    s[..., :bits] = state
    while known < count:
        stride = 1 << ((known // bits).bit_length() - 1)
        fresh = s[..., known : known + stride * (bits - max(taps))]
        for tap in (0, *taps):
            fresh ^= s[..., known - stride * (bits - tap) :][..., : fresh.shape[-1]]
        known += fresh.shape[-1]
    return s
