"""Filters of one second-order section: the audio biquads, notches and peaks."""

import functools
import math
from typing import Literal, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_positive, as_real, is_positive
from jsig._base.checks import check_choice, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.shapes import batch_shape, check_broadcast
from jsig._numerics.phase_reduction import half_angle
from jsig.design.bilinear import Quadratic, bilinear_section
from jsig.design.specification import below_nyquist, check_below_nyquist, designed

Kind: TypeAlias = Literal[
    "peak", "lowshelf", "highshelf", "lowpass", "highpass", "bandpass", "notch", "allpass"
]


def biquad(
    kind: Kind,
    f0: ArrayLike,
    Q: ArrayLike = 0.5**0.5,
    gain_db: ArrayLike = 0.0,
    *,
    fs: ArrayLike = 2.0,
) -> Array:
    """Design an audio equaliser's filter as one second-order section.

    It is the bilinear transform of an analog section, with `s = j` at `f0`. With
    `A = 10^(gain_db / 40)` and `D = s^2 + s / Q + 1`:

        peak       (s^2 + A s / Q + 1) / (s^2 + s / (A Q) + 1)
        lowshelf   A (s^2 + sqrt(A) s / Q + A) / (A s^2 + sqrt(A) s / Q + 1)
        highshelf  the same in 1 / s
        lowpass    A^2 / D              highpass  A^2 s^2 / D
        bandpass   A^2 (s / Q) / D      notch     A^2 (s^2 + 1) / D
        allpass    A^2 (s^2 - s / Q + 1) / D

    Args:
        kind: One of the names above.
        f0: Centre or corner frequency, `(...)`, in the units of `fs`.
        Q: Quality factor, `(...)`. The default gives the steepest shelf or corner with no bump.
        gain_db: Gain of the peak, the shelf or the pass band, `(...)`.
        fs: Sampling rate, `(...)`.

    Returns:
        Sections for `sosfilt`, `(..., 1, 6)`. Concatenate along axis -2 to cascade several.

    Example:
        >>> section = jsig.biquad("lowshelf", 1000.0, gain_db=20.0, fs=8000.0)
        >>> round(float(jsig.sosfilt(section, jnp.ones(100))[-1]), 3)
        10.0
    """
    check_choice("kind", kind, get_args(Kind))
    f0, Q, fs = as_real("f0", f0), as_positive("Q", Q), as_positive("fs", fs)
    gain_db = as_real("gain_db", gain_db)
    check_below_nyquist("f0", f0, fs)
    require(np.isfinite, "gain_db must be finite", gain_db=gain_db)
    return designed(functools.partial(_biquad, kind=kind), (f0, Q, gain_db, fs), "sos")


@compiled
def _biquad(f0: Array, Q: Array, gain_db: Array, fs: Array, *, kind: Kind) -> Array:
    f0, Q, gain_db, fs = promote(f0, Q, gain_db, fs)
    batch_shape(f0=(f0, 0), Q=(Q, 0), gain_db=(gain_db, 0), fs=(fs, 0))
    ok = below_nyquist(f0, fs) & is_positive(Q) & jnp.isfinite(gain_db)
    section = bilinear_section(*analog_biquad(kind, f0, Q, gain_db, fs))
    return nan_unless(ok, section)[..., None, :]


def analog_biquad(
    kind: Kind, f0: Array, Q: Array, gain_db: Array, fs: Array
) -> tuple[Quadratic, Quadratic]:
    """Return the numerator and denominator of `biquad` in `s = (z - 1) / (z + 1)`."""
    sine, cosine = half_angle(f0, fs)
    c2, c1, c0 = cosine**2, sine * cosine / Q, sine**2
    root = jnp.exp(gain_db * (math.log(10) / 80))
    A = root**2
    if kind == "peak":
        return (c2, c1 * A, c0), (c2, c1 / A, c0)
    if kind == "lowshelf":
        return (A * c2, A * root * c1, A * A * c0), (A * c2, root * c1, c0)
    if kind == "highshelf":
        return (A * A * c2, A * root * c1, A * c0), (c2, root * c1, A * c0)
    k2, k1, k0 = {
        "lowpass": (0, 0, 1),
        "highpass": (1, 0, 0),
        "bandpass": (0, 1, 0),
        "notch": (1, 0, 1),
        "allpass": (1, -1, 1),
    }[kind]
    return (k2 * A * A * c2, k1 * A * A * c1, k0 * A * A * c0), (c2, c1, c0)


def iirnotch(w0: ArrayLike, Q: ArrayLike, fs: ArrayLike = 2.0) -> tuple[Array, Array]:
    """Design a second-order filter that removes one frequency.

    The gain is 0 at `w0`, 1 at 0 and `fs / 2`, and -3 dB at two frequencies `w0 / Q` apart.

    Args:
        w0: The frequency to remove, `(...)`, in the units of `fs`.
        Q: Quality factor, `(...)`. The bandwidth `w0 / Q` must be below `fs / 2`.
        fs: Sampling rate, `(...)`.

    Returns:
        `b` and `a`, each `(..., 3)`.

    Example:
        >>> b, a = jsig.iirnotch(60.0, 30.0, fs=200.0)
        >>> [round(x, 3) for x in b.tolist()]
        [0.97, 0.599, 0.97]
    """
    return designed(functools.partial(_resonator, notch=True), _as_resonance(w0, Q, fs), "ba")


def iirpeak(w0: ArrayLike, Q: ArrayLike, fs: ArrayLike = 2.0) -> tuple[Array, Array]:
    """Design a second-order filter that keeps one frequency.

    The gain is 1 at `w0`, 0 at 0 and `fs / 2`, and -3 dB at two frequencies `w0 / Q` apart.

    Args:
        w0: The frequency to keep, `(...)`, in the units of `fs`.
        Q: Quality factor, `(...)`. The bandwidth `w0 / Q` must be below `fs / 2`.
        fs: Sampling rate, `(...)`.

    Returns:
        `b` and `a`, each `(..., 3)`.

    Example:
        >>> b, a = jsig.iirpeak(60.0, 30.0, fs=200.0)
        >>> [round(x, 3) for x in a.tolist()]
        [1.0, 0.599, 0.939]
    """
    return designed(functools.partial(_resonator, notch=False), _as_resonance(w0, Q, fs), "ba")


def _as_resonance(w0: ArrayLike, Q: ArrayLike, fs: ArrayLike) -> tuple[Array, Array, Array]:
    w0, Q, fs = as_real("w0", w0), as_positive("Q", Q), as_positive("fs", fs)
    check_broadcast(w0=(w0, 0), Q=(Q, 0), fs=(fs, 0))
    check_below_nyquist("w0", w0, fs)
    demand = "the bandwidth w0 / Q must be below the Nyquist frequency fs / 2"
    require(lambda w0, Q, fs: below_nyquist(w0 / Q, fs), demand, w0=w0, Q=Q, fs=fs)
    return w0, Q, fs


@compiled
def _resonator(w0: Array, Q: Array, fs: Array, *, notch: bool) -> tuple[Array, Array]:
    w0, Q, fs = promote(w0, Q, fs)
    sine, cosine = half_angle(w0, fs)
    c2, c1, c0 = cosine**2, jnp.divide(*half_angle(w0 / Q, fs)), sine**2
    section = bilinear_section((c2, 0.0, c0) if notch else (0.0, c1, 0.0), (c2, c1, c0))
    section = nan_unless(below_nyquist(w0, fs) & below_nyquist(w0 / Q, fs), section)
    return section[..., :3], section[..., 3:]
