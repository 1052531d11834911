"""The classical IIR designs. Their stages are in `jsig.filters`."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from jsig._base.arguments import ArrayLike, as_arrays
from jsig._base.checks import check_choice
from jsig.filters.specification import checked_design
from jsig.signals.arguments import in_lower_case
from jsig.systems.digits import marked
from jsig.systems.models import SecondOrderSections
from jsig.systems.operands import as_period, derived

Output: TypeAlias = Literal["ba", "zpk", "sos", "system"]


def butter(
    N: int,
    Wn: ArrayLike,
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: ArrayLike | None = None,
) -> Any:
    """Design a Butterworth filter, whose pass band is as flat as can be.

        |H(j w)|^2 = 1 / (1 + (w / Wn)^(2 N))

    Args:
        N: Order, 0 or more. A filter with two edges has twice as many poles.
        Wn: Where the gain is -3 dB: `(...)`, or `(..., 2)` for two edges.
        btype: "lowpass", "highpass", "bandpass" or "bandstop", or SciPy's short form of one.
        analog: Whether to design in s, with `Wn` in rad/s.
        output: "ba", "zpk", "sos" or "system". Beyond order 4 or so, "ba" is fragile.
        fs: Sampling rate of a digital filter, `(...)`, in the units of `Wn`. 2 by default.

    Returns:
        `(b, a)`, `(zeros, poles, gain)`, sections `(..., sections, 6)`, or those as a system.

    Example:
        >>> jsig.butter(8, jnp.linspace(0.1, 0.9, 1000), output="sos").shape
        (1000, 4, 6)
        >>> [x.tolist() for x in jsig.butter(1, 0.5)]
        [[0.5, 0.5], [1.0, 0.0]]
    """
    return _design(N, {}, Wn, btype, analog, output, fs)


def cheby1(
    N: int,
    rp: ArrayLike,
    Wn: ArrayLike,
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: ArrayLike | None = None,
) -> Any:
    """Design a Chebyshev filter of type I, which ripples in its pass band.

        |H(j w)|^2 = 1 / (1 + e^2 T_N(w / Wn)^2),  e^2 = 10^(rp / 10) - 1

    Args:
        N: Order, 0 or more. A filter with two edges has twice as many poles.
        rp: Ripple in the pass band, in dB, `(...)`.
        Wn: Where the gain leaves the ripple, at `-rp`: `(...)`, or `(..., 2)` for two edges.
        btype: "lowpass", "highpass", "bandpass" or "bandstop", or SciPy's short form of one.
        analog: Whether to design in s, with `Wn` in rad/s.
        output: "ba", "zpk", "sos" or "system". Beyond order 4 or so, "ba" is fragile.
        fs: Sampling rate of a digital filter, `(...)`, in the units of `Wn`. 2 by default.

    Returns:
        `(b, a)`, `(zeros, poles, gain)`, sections `(..., sections, 6)`, or those as a system.

    Example:
        >>> sos = jsig.cheby1(4, 0.5, 0.3, output="sos")
        >>> _, h = jsig.freqz_sos(sos, [0.0, 0.3], fs=2.0)
        >>> [round(x, 2) for x in jsig.magnitude_db(h).tolist()]
        [-0.5, -0.5]
    """
    return _design(N, {"rp": rp}, Wn, btype, analog, output, fs)


def cheby2(
    N: int,
    rs: ArrayLike,
    Wn: ArrayLike,
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: ArrayLike | None = None,
) -> Any:
    """Design a Chebyshev filter of type II, which ripples in its stop band.

        |H(j w)|^2 = 1 / (1 + e^2 / T_N(Wn / w)^2),  e^2 = 10^(rs / 10) - 1

    Args:
        N: Order, 0 or more. A filter with two edges has twice as many poles.
        rs: Least attenuation in the stop band, in dB, `(...)`.
        Wn: Where the gain first reaches `-rs`: `(...)`, or `(..., 2)` for two edges.
        btype: "lowpass", "highpass", "bandpass" or "bandstop", or SciPy's short form of one.
        analog: Whether to design in s, with `Wn` in rad/s.
        output: "ba", "zpk", "sos" or "system". Beyond order 4 or so, "ba" is fragile.
        fs: Sampling rate of a digital filter, `(...)`, in the units of `Wn`. 2 by default.

    Returns:
        `(b, a)`, `(zeros, poles, gain)`, sections `(..., sections, 6)`, or those as a system.

    Example:
        >>> sos = jsig.cheby2(4, 40.0, 0.3, output="sos")
        >>> _, h = jsig.freqz_sos(sos, [0.3, 1.0], fs=2.0)
        >>> [round(x, 2) for x in jsig.magnitude_db(h).tolist()]
        [-40.0, -40.0]
    """
    return _design(N, {"rs": rs}, Wn, btype, analog, output, fs)


def ellip(
    N: int,
    rp: ArrayLike,
    rs: ArrayLike,
    Wn: ArrayLike,
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    fs: ArrayLike | None = None,
) -> Any:
    """Design an elliptic filter, which ripples in both bands and falls most steeply between them.

        |H(j w)|^2 = 1 / (1 + e^2 R_N(w / Wn)^2),  e^2 = 10^(rp / 10) - 1

    Args:
        N: Order, 0 or more. A filter with two edges has twice as many poles.
        rp: Ripple in the pass band, in dB, `(...)`.
        rs: Least attenuation in the stop band, in dB, `(...)`. It must exceed `rp`.
        Wn: Where the gain leaves the ripple, at `-rp`: `(...)`, or `(..., 2)` for two edges.
        btype: "lowpass", "highpass", "bandpass" or "bandstop", or SciPy's short form of one.
        analog: Whether to design in s, with `Wn` in rad/s.
        output: "ba", "zpk", "sos" or "system". Beyond order 4 or so, "ba" is fragile.
        fs: Sampling rate of a digital filter, `(...)`, in the units of `Wn`. 2 by default.

    Returns:
        `(b, a)`, `(zeros, poles, gain)`, sections `(..., sections, 6)`, or those as a system.

    Example:
        >>> sos = jsig.ellip(4, 0.5, 40.0, 0.3, output="sos")
        >>> _, h = jsig.freqz_sos(sos, [0.3, 1.0], fs=2.0)
        >>> [round(x, 2) for x in jsig.magnitude_db(h).tolist()]
        [-0.5, -40.0]
    """
    return _design(N, {"rp": rp, "rs": rs}, Wn, btype, analog, output, fs)


def _design(
    N: int,
    ripples: dict[str, ArrayLike],
    Wn: ArrayLike,
    btype: str,
    analog: bool,
    output: Output,
    fs: ArrayLike | None,
) -> Any:
    output = in_lower_case(output)
    check_choice("output", output, get_args(Output))
    if output != "system":
        return checked_design(N, ripples, Wn, btype, analog, output, fs)
    # Sections, also in s: they alone hold a filter whose overall gain is out of the type's range.
    sections = checked_design(N, ripples, Wn, btype, analog, "sos", fs)
    rate, *others = as_arrays(fs=1.0 if fs is None else fs, Wn=Wn, **ripples)
    if not isinstance(rate, float) and rate.itemsize < 4:  # or the period would be as coarse
        rate = rate.astype(np.float32)
    dt = None if analog else as_period(1 / rate)
    return marked(derived(SecondOrderSections(sections, dt), rate, *others, dt=dt))
