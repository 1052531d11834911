"""Filter designs, their analog prototypes, and frequency responses."""

import functools
import math
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np

import jsig
from jsig._base.arguments import as_numbers
from jsig._base.checks import check_choice, static_int
from jsig.analysis.freqz import decades_around
from jsig.design import fir
from jsig.design.iir import as_band
from jsig.design.orders import least_order
from jsig.scipy.signal._calls import (
    adopted,
    as_rate,
    as_scalar,
    check_vector,
    floats,
    is_host,
    like_scipy,
    namespace,
    real_if_so,
    run,
    vectors,
)
from jsig.scipy.signal._filtering import as_sections
from jsig.scipy.signal._forms import from_roots, zpk2sos

# The most sections that come in SciPy's order. Of more, that order may amplify rounding noise.
_SCIPYS_ROWS = 8

buttord = adopted(jsig.buttord, vectors="wp ws")
cheb1ord = adopted(jsig.cheb1ord, vectors="wp ws")
cheb2ord = adopted(jsig.cheb2ord, vectors="wp ws")
ellipord = adopted(jsig.ellipord, vectors="wp ws")
firls = adopted(jsig.firls, vectors="weight")
firwin = adopted(jsig.firwin, vectors="cutoff")
firwin2 = adopted(jsig.firwin2, vectors="freq gain")
gammatone = adopted(jsig.gammatone, scalars="freq")
iircomb = adopted(jsig.iircomb, scalars="w0 Q")
iirnotch = adopted(jsig.iirnotch, scalars="w0 Q")
iirpeak = adopted(jsig.iirpeak, scalars="w0 Q")
kaiserord = adopted(jsig.kaiserord)
minimum_phase = adopted(jsig.minimum_phase, vectors="h")
remez = adopted(jsig.remez, vectors="desired weight")


@like_scipy
def iirfilter(
    N: int,
    Wn: Any,
    rp: Any = None,
    rs: Any = None,
    btype: str = "band",
    analog: bool = False,
    ftype: str = "butter",
    output: Any = "ba",
    fs: Any = None,
) -> Any:
    """Design a classical IIR filter whose family is given by name. See `jsig.iirfilter`."""
    fs = as_rate(fs, optional=True)
    check_vector("Wn", Wn)
    if not as_band(btype).startswith("band"):
        Wn = as_scalar(f"Wn, for btype {btype!r},", Wn)
    rp, rs = as_scalar("rp", rp), as_scalar("rs", rs)
    design = functools.partial(run, jsig.iirfilter, N, Wn, rp, rs, btype, bool(analog), ftype)
    found = design(output, fs)
    if output == "sos" and is_host(found) and len(found) <= _SCIPYS_ROWS:
        with warnings.catch_warnings(action="ignore"):
            zeros, poles, gain = design("zpk", fs)
        return zpk2sos(zeros, poles, gain, analog=analog) if abs(gain) < np.inf else found
    return (real_if_so(found[0]), *found[1:]) if output == "zpk" else found


def butter(
    N: int, Wn: Any, btype: str = "low", analog: bool = False, output: Any = "ba", fs: Any = None
) -> Any:
    """Design a Butterworth filter. See `jsig.butter`."""
    return iirfilter(N, Wn, None, None, btype, analog, "butter", output, fs)


def cheby1(
    N: int,
    rp: Any,
    Wn: Any,
    btype: str = "low",
    analog: bool = False,
    output: Any = "ba",
    fs: Any = None,
) -> Any:
    """Design a Chebyshev filter of type I. See `jsig.cheby1`."""
    return iirfilter(N, Wn, rp, None, btype, analog, "cheby1", output, fs)


def cheby2(
    N: int,
    rs: Any,
    Wn: Any,
    btype: str = "low",
    analog: bool = False,
    output: Any = "ba",
    fs: Any = None,
) -> Any:
    """Design a Chebyshev filter of type II. See `jsig.cheby2`."""
    return iirfilter(N, Wn, None, rs, btype, analog, "cheby2", output, fs)


def ellip(
    N: int,
    rp: Any,
    rs: Any,
    Wn: Any,
    btype: str = "low",
    analog: bool = False,
    output: Any = "ba",
    fs: Any = None,
) -> Any:
    """Design an elliptic filter. See `jsig.ellip`."""
    return iirfilter(N, Wn, rp, rs, btype, analog, "ellip", output, fs)


def bessel(
    N: int,
    Wn: Any,
    btype: str = "low",
    analog: bool = False,
    output: Any = "ba",
    norm: str = "phase",
    fs: Any = None,
) -> Any:
    """Design a Bessel filter. See `jsig.bessel`."""
    check_choice("norm", norm, ("phase", "delay", "mag"))
    return iirfilter(N, Wn, None, None, btype, analog, f"bessel_{norm}", output, fs)


@like_scipy
def iirdesign(
    wp: Any,
    ws: Any,
    gpass: Any,
    gstop: Any,
    analog: bool = False,
    ftype: str = "ellip",
    output: Any = "ba",
    fs: Any = None,
) -> Any:
    """Design the filter of least order that meets a concrete specification."""
    fs = as_rate(fs, optional=True)
    if np.shape(wp)[1:] or np.shape(ws)[1:]:
        raise ValueError(f"wp and ws must have the same shape, () or (2,); got {wp} and {ws}")
    order, Wn, band = least_order(ftype, (wp, ws, gpass, gstop, analog, fs))
    return iirfilter(order, Wn, gpass, gstop, band, analog, ftype, output, fs)


def buttap(N: int) -> tuple[Any, Any, Any]:
    """Return the zeros, poles and gain of the analog Butterworth filter with `Wn = 1`."""
    return butter(N, 1.0, analog=True, output="zpk")


def cheb1ap(N: int, rp: Any) -> tuple[Any, Any, Any]:
    """Return those of the Chebyshev filter of type I."""
    return cheby1(N, rp, 1.0, analog=True, output="zpk")


def cheb2ap(N: int, rs: Any) -> tuple[Any, Any, Any]:
    """Return those of the Chebyshev filter of type II."""
    return cheby2(N, rs, 1.0, analog=True, output="zpk")


def ellipap(N: int, rp: Any, rs: Any) -> tuple[Any, Any, Any]:
    """Return those of the elliptic filter."""
    return ellip(N, rp, rs, 1.0, analog=True, output="zpk")


def besselap(N: int, norm: str = "phase") -> tuple[Any, Any, Any]:
    """Return those of the Bessel filter."""
    return bessel(N, 1.0, analog=True, output="zpk", norm=norm)


@like_scipy
def kaiser_atten(numtaps: Any, width: Any) -> Any:
    """Return the attenuation in dB of a Kaiser window's filter, for a transition of `width`."""
    return fir.kaiser_attenuation(numtaps, width)


@like_scipy
def kaiser_beta(a: Any) -> Any:
    """Return the Kaiser window's beta for an attenuation of `a` dB."""
    return fir.kaiser_beta(*floats(a=a, least=0))


def _real_frequencies(w: Any) -> Any:
    """SciPy takes complex frequencies, to no purpose unless they are real."""
    return real_if_so(np.asarray(w)) if is_host(w) and np.iscomplexobj(w) else w


def _is_count(w: Any) -> bool:
    return w is None or (np.ndim(w) == 0 and np.result_type(w).kind in "iu")


@like_scipy
def freqz(
    b: Any,
    a: Any = 1,
    worN: Any = 512,
    whole: bool = False,
    plot: Any = None,
    fs: Any = 2 * math.pi,
    include_nyquist: bool = False,
) -> tuple[Any, Any]:
    """Return the frequency response of a difference equation.

    The coefficients are on the first axis, and any other axes broadcast against the frequencies.
    """
    fs, w, ratio = as_rate(fs), _real_frequencies(worN), [as_numbers("b", b), as_numbers("a", a)]
    ratio = [namespace(p).moveaxis(p, 0, -1) if np.ndim(p) > 1 else p for p in ratio]
    if all(np.shape(p)[-2:-1] in ((), (1,)) for p in ratio):
        rows = [p[..., 0, :] if np.ndim(p) > 1 else p for p in ratio]
        w, h = run(jsig.freqz, *rows, w, whole, None, fs, include_nyquist)
    else:  # a filter for each frequency
        w = run(jsig.freqz, 1.0, 1.0, w, whole, None, fs, include_nyquist)[0]
        h = run(jsig.freqz, *ratio, w[..., None], fs=fs)[1][..., 0]
    if plot is not None:
        plot(w, h)
    return w, h


@like_scipy
def freqz_sos(sos: Any, worN: Any = 512, whole: bool = False, fs: Any = 2 * math.pi) -> Any:
    """Return the frequency response of second-order sections. See `jsig.freqz_sos`."""
    return jsig.freqz_sos(as_sections(sos), _real_frequencies(worN), whole, as_rate(fs))


def sosfreqz(sos: Any, worN: Any = 512, whole: bool = False, fs: Any = 2 * math.pi) -> Any:
    """The former name of `freqz_sos`."""
    return freqz_sos(sos, worN, whole, fs)


@like_scipy
def freqz_zpk(
    z: Any, p: Any, k: Any, worN: Any = 512, whole: bool = False, fs: Any = 2 * math.pi
) -> tuple[Any, Any]:
    """Return the frequency response of a digital filter from its zeros, poles and gain."""
    w = freqz(1.0, 1.0, worN, whole, fs=fs)[0]
    system = from_roots(z, p, k, dt=1.0)
    return w, jsig.frequency_response(system, w * (2 * math.pi / as_rate(fs)))


@like_scipy
def freqs(b: Any, a: Any, worN: Any = 200, plot: Any = None) -> tuple[Any, Any]:
    """Return the frequency response of an analog filter. See `jsig.freqs`."""
    w, h = run(jsig.freqs, *vectors(b=b, a=a), _real_frequencies(worN))
    if plot is not None:
        plot(w, h)
    return w, h


@like_scipy
def freqs_zpk(z: Any, p: Any, k: Any, worN: Any = 200) -> tuple[Any, Any]:
    """Return the frequency response of an analog filter from its zeros, poles and gain."""
    if _is_count(worN):
        w = findfreqs(z, p, 200 if worN is None else worN, "zp")
    else:
        (w,) = floats(worN=_real_frequencies(worN))
    return w, jsig.frequency_response(from_roots(z, p, k), w)


@like_scipy
def findfreqs(num: Any, den: Any, N: int, kind: str = "ba") -> Any:
    """Return `N` frequencies over the decades around the roots, or with `kind="zp"` these roots."""
    check_choice("kind", kind, ("ba", "zp"))
    given = vectors(num=num, den=den)
    zeros, poles = (jsig.roots(p) if kind == "ba" else jnp.asarray(p + 0j) for p in given)
    return decades_around(zeros, poles, count=static_int("N", N, 0))


@like_scipy
def group_delay(system: Any, w: Any = 512, whole: bool = False, fs: Any = 2 * math.pi) -> Any:
    """Return the group delay of `(b, a)`, in samples. See `jsig.group_delay`."""
    return jsig.group_delay(system, _real_frequencies(w), whole, as_rate(fs))
