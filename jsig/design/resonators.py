"""Filters with many resonances: combs, and the gammatone model of the ear."""

import functools
import math
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import (
    ArrayLike,
    as_positive,
    as_real,
    as_whole,
    in_lower_case,
    is_positive,
)
from jsig._base.checks import check_choice, is_concrete, require, warn
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.limits import TAPS, check_limit
from jsig._numerics import phase_reduction
from jsig._numerics.polynomials import polymul
from jsig._precision.digits import digits_of, keeps_digits
from jsig.design.specification import below_nyquist, check_below_nyquist, designed

# Glasberg and Moore's bandwidth of the ear is 24.7 Hz + f / 9.26449, and a gammatone's 1.019 of it.
_LEAST_BANDWIDTH, _EAR_Q, _GAMMATONE_WIDTH = 24.7, 9.26449, 1.019


@keeps_digits("Q")
def iircomb(
    w0: float,
    Q: ArrayLike,
    ftype: Literal["notch", "peak"] = "notch",
    fs: float = 2.0,
    *,
    pass_zero: bool = False,
) -> tuple[Array, Array]:
    """Design a filter with a notch, or a peak, at every multiple of a frequency.

        H(z) = g (1 +- z^-N) / (1 +- r z^-N),  N = fs / w0

    Args:
        w0: The distance between the teeth, which divides `fs`. It sets the order, so is static.
        Q: Quality factor, `(...)`, above 1. Each tooth is `w0 / Q` wide at -3 dB.
        ftype: "notch" or "peak".
        fs: Sampling rate, in the units of `w0`; static too.
        pass_zero: If False, the zeros of the response lie at 0, `w0`, `2 w0` and so on, and the
            peaks half way between. If True, it is the other way round.

    Returns:
        `b` and `a`, each `(..., N + 1)`.

    Example:
        >>> b, a = jsig.iircomb(50.0, 30.0, fs=200.0)
        >>> [round(x, 3) for x in a.tolist()]
        [1.0, 0.0, 0.0, 0.0, -0.9]
    """
    ftype = in_lower_case(ftype)
    check_choice("ftype", ftype, ("notch", "peak"))
    given = as_real("w0", w0), as_positive("fs", fs)
    if not is_concrete(given) or np.ndim(given[0]) or np.ndim(given[1]):
        raise TypeError(
            f"w0 and fs set the order, so they must be static scalars; got {w0} and {fs}"
        )
    w0, fs = (float(digits_of(x)) for x in given)
    if not below_nyquist(w0, fs):
        raise ValueError(f"w0 must be between 0 and fs / 2 = {fs / 2}, got {w0}")
    order = round(fs / w0)
    if abs(order * w0 / fs - 1) > max(1e-14, *(2 * _rounding_of(x) for x in given)):
        raise ValueError(f"fs must be divisible by w0, but {fs} / {w0} is {fs / w0}")
    Q = as_real("Q", Q)
    require(_is_quality, "Q must be finite and above 1, or the teeth would overlap", Q=Q)
    options = {"notch": ftype == "notch", "pass_zero": bool(pass_zero)}
    return _comb(Q, order=check_limit("fs / w0", order, TAPS), **options)


def _rounding_of(x: Any) -> float:
    return (
        float(jnp.finfo(x.dtype).eps)
        if np.result_type(x).kind == "f" and hasattr(x, "dtype")
        else 0
    )


def _is_quality(Q: Any) -> Any:
    return is_positive(Q - 1)


@compiled
def _comb(Q: Array, *, order: int, notch: bool, pass_zero: bool) -> tuple[Array, Array]:
    (Q,) = promote(Q)
    width = nan_unless(_is_quality(Q), jnp.tan(math.pi / 2 / Q))[..., None]
    n, sign = jnp.arange(order + 1), 1 if pass_zero else -1
    first, last = (n == 0).astype(Q.dtype), (n == order).astype(Q.dtype)
    b = (first + sign * last) * ((1 if notch else width) / (1 + width))
    return b, first + last * ((sign if notch else -sign) * (1 - width) / (1 + width)) + 0


def gammatone(
    freq: ArrayLike,
    ftype: Literal["fir", "iir"],
    order: int | None = None,
    numtaps: int | None = None,
    fs: ArrayLike | None = None,
    *,
    output: Literal["ba", "sos"] = "ba",
) -> Any:
    """Design a gammatone filter, which is as wide as one of the ear's, with a gain of 1 at `freq`.

        h(t) = t^(order - 1) exp(-2 pi B t) cos(2 pi freq t),  B = 1.019 (24.7 Hz + freq / 9.26449)

    Args:
        freq: Centre frequency in Hz, `(...)`.
        ftype: "fir" samples `h`, and has that gain if its taps outlast `h`. "iir" is Slaney's
            filter of 8 poles for order 4.
        order: For "fir", from 1 to 24; 4 by default.
        numtaps: For "fir": by default those of 15 ms, and at least 15.
        fs: Sampling rate in Hz, `(...)`. 2 by default.
        output: For "iir", "ba" or "sos". At low frequencies "ba" is unstable even in float64.

    Returns:
        `(b, a)`, or sections `(..., 4, 6)`.

    Example:
        >>> bank = jsig.gammatone(np.geomspace(100, 6000, 32), "iir", fs=16000, output="sos")
        >>> jsig.sosfilt(bank, np.ones(400)).shape
        (32, 400)
    """
    ftype = in_lower_case(ftype)
    check_choice("ftype", ftype, ("fir", "iir"))
    check_choice("output", output, ("ba", "sos") if ftype == "iir" else ("ba",))
    freq, rate = as_real("freq", freq), as_positive("fs", 2.0 if fs is None else fs)
    check_below_nyquist("freq", freq, rate)
    if ftype == "iir":
        if order is not None or numtaps is not None:
            warn("order and numtaps are not used by a gammatone filter of ftype 'iir'", UserWarning)
        return designed(functools.partial(_recursive, form=output), (freq, rate), output)
    order = 4 if order is None else as_whole("order", order, 1)
    if order > 24:
        raise ValueError(f"order must be at most 24, got {order}")
    if numtaps is None and not is_concrete(rate):
        raise TypeError("numtaps follows from fs by default, so it must be given if that is traced")
    taps = max(int(np.max(digits_of(rate)) * 0.015), 15) if numtaps is None else numtaps
    return _sampled(
        freq, rate, order=order, taps=check_limit("numtaps", as_whole("numtaps", taps, 1), TAPS)
    )


def _per_sample(freq: Array, fs: Array) -> tuple[Array, Array]:
    """Return the cycles and the decay in one sample, each `(..., 1)`."""
    freq, fs = promote(freq, fs)
    decay = math.tau * _GAMMATONE_WIDTH * (_LEAST_BANDWIDTH + freq / _EAR_Q) / fs
    ok = below_nyquist(freq, fs)
    return nan_unless(ok, freq / fs)[..., None], nan_unless(ok, decay)[..., None]


@compiled
def _sampled(freq: Array, fs: Array, *, order: int, taps: int) -> tuple[Array, Array]:
    cycles, decay = _per_sample(freq, fs)
    n = jnp.arange(taps, dtype=cycles.dtype)
    # A root of the envelope stays in range.
    envelope = jnp.exp(-decay * n)
    if order > 1:
        root = jnp.exp(-(decay * n + math.lgamma(order)) / (order - 1))
        envelope = (decay * n * root) ** (order - 1)
    return 2 * decay * envelope * phase_reduction.phasor(cycles, n).real, 1 + 0 * decay


@compiled
def _recursive(freq: Array, fs: Array, *, form: Literal["ba", "sos"]) -> Any:
    """The filter is the real part of `1 / (1 - pole / z)^4`, whose four zeros are real."""
    cycles, decay = _per_sample(freq, fs)
    radius, gap, angle = jnp.exp(-decay), -jnp.expm1(-decay), math.tau * cycles
    image = gap / (1 - radius * jnp.exp(-2j * angle))
    share = gap * (2 / abs(1 + image**4)) ** 0.25
    slopes = jnp.asarray(np.tan(np.pi / 8 * np.array([3, -3, 1, -1])), radius.dtype)
    zeros = radius * (jnp.cos(angle) + slopes * jnp.sin(angle))
    terms = share, -share * zeros, 0 * gap, 1 + 0 * gap, -2 * radius * jnp.cos(angle), radius**2
    sections = jnp.stack(jnp.broadcast_arrays(*terms), -1)
    if form == "sos":
        return sections
    rows = jnp.unstack(sections, axis=-2)
    return tuple(
        functools.reduce(polymul, (r[..., part] for r in rows)) for part in (np.s_[:2], np.s_[3:])
    )
