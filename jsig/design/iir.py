"""The classical IIR designs: Butterworth, Chebyshev I and II, elliptic and Bessel.

`_design` checks the specification, and `_design_iir` takes it through the stages that follow it:

1. The prototype: an analog low-pass filter with its edge at 1 rad/s.
2. The band transformation: to any band about 1 rad/s, and from there to the prewarped edges.
3. The bilinear transform, of each root or of each section.
4. The output form: zeros and poles, sections, or the polynomials that the sections multiply to.
"""

import functools
import math
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jsig._base import loops
from jsig._base.arguments import (
    ArrayLike,
    as_arrays,
    as_positive,
    as_real,
    as_whole,
    in_lower_case,
    is_positive,
)
from jsig._base.checks import check_choice, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, nan_unless, promote
from jsig._base.limits import BESSEL_ORDER, DESIGN_ORDER, check_limit
from jsig._base.shapes import batch_shape, broadcast_batch, check_broadcast, concatenate, pad_last
from jsig._kernels.routines import Typed, routine
from jsig._numerics.phase_reduction import half_angle
from jsig._precision.digits import digits_of, is_remembered
from jsig.design.bessel import Norm, bessel_poles
from jsig.design.bilinear import bilinear_first_order, bilinear_section
from jsig.design.specification import DesignForm, below_nyquist, check_below_nyquist, designed
from jsig.systems.models import SecondOrderSections
from jsig.systems.operands import as_period, derived, marked

Output: TypeAlias = Literal["ba", "zpk", "sos", "system"]
Band: TypeAlias = Literal["lowpass", "highpass", "bandpass", "bandstop"]
Ratio: TypeAlias = tuple[tuple[Array, ...], tuple[Array, ...]]
"""A numerator's and a denominator's coefficients in descending powers, each `(..., sections)`."""
_SPELLINGS: dict[Band, tuple[str, ...]] = {
    "lowpass": ("lowpass", "low", "lp", "l"),
    "highpass": ("highpass", "high", "hp", "h"),
    "bandpass": ("bandpass", "band", "pass", "bp"),
    "bandstop": ("bandstop", "stop", "bands", "bs"),
}
BANDS: tuple[Band, ...] = get_args(Band)
Family: TypeAlias = Literal["butter", "cheby1", "cheby2", "ellip", "bessel"]
_FAMILIES: dict[Family, tuple[str, ...]] = {
    "butter": ("butter", "butterworth"),
    "cheby1": ("cheby1", "chebyshev1", "chebyshevi"),
    "cheby2": ("cheby2", "chebyshev2", "chebyshevii"),
    "ellip": ("ellip", "elliptic", "cauer"),
    "bessel": ("bessel", "bessel_phase", "bessel_delay", "bessel_mag"),
}
_RIPPLES = {"cheby1": ("rp",), "cheby2": ("rs",), "ellip": ("rp", "rs")}
_POWER_PER_DB = math.log(10) / 10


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


def bessel(
    N: int,
    Wn: ArrayLike,
    btype: str = "low",
    analog: bool = False,
    output: Output = "ba",
    norm: Norm = "phase",
    fs: ArrayLike | None = None,
) -> Any:
    """Design a Bessel filter, whose delay is as flat as can be, so that a step hardly overshoots.

    A digital one keeps that only well below `fs / 4`, since the bilinear transform warps it.

    Args:
        N: Order, 0 or more. A filter with two edges has twice as many poles.
        Wn: The frequency that `norm` speaks of: `(...)`, or `(..., 2)` for two edges.
        btype, analog, output, fs: As for `butter`.
        norm: "phase" gives the asymptotes of a Butterworth filter with that `Wn`, "delay" a delay
            of `1 / Wn`, and "mag" a gain of -3 dB at `Wn`.

    Returns:
        `(b, a)`, `(zeros, poles, gain)`, sections `(..., sections, 6)`, or those as a system.

    Example:
        >>> [round(x, 3) for x in jsig.bessel(3, 1.0, analog=True, norm="delay")[1].tolist()]
        [1.0, 6.0, 15.0, 15.0]
    """
    check_choice("norm", norm, get_args(Norm))
    check_limit("N", as_whole("N", N, 0), BESSEL_ORDER)
    return _design(N, {}, Wn, btype, analog, output, fs, norm)


def iirfilter(
    N: int,
    Wn: ArrayLike,
    rp: ArrayLike | None = None,
    rs: ArrayLike | None = None,
    btype: str = "band",
    analog: bool = False,
    ftype: str = "butter",
    output: Output = "ba",
    fs: ArrayLike | None = None,
) -> Any:
    """Design a classical IIR filter whose family is given by name.

    Args:
        N, Wn, rp, rs, analog, output, fs: As for the family's own function. A ripple that it does
            not have is ignored.
        btype: As for `butter`, but a band-pass by default.
        ftype: "butter", "cheby1", "cheby2", "ellip" or "bessel", or SciPy's long form of one.

    Returns:
        `(b, a)`, `(zeros, poles, gain)`, sections `(..., sections, 6)`, or those as a system.

    Example:
        >>> jsig.iirfilter(4, [8, 12], rs=40, ftype="cheby2", output="sos", fs=250).shape
        (4, 6)
    """
    family = as_family(ftype)
    if family == "bessel":
        norm: Any = ftype.lower().partition("_")[2] or "phase"
        return bessel(N, Wn, btype, analog, output, norm, fs)
    ripples: dict[str, Any] = {
        name: {"rp": rp, "rs": rs}[name] for name in _RIPPLES.get(family, ())
    }
    if any(level is None for level in ripples.values()):
        raise ValueError(f"a filter of ftype {ftype!r} needs {' and '.join(ripples)}, in dB")
    return _design(N, ripples, Wn, btype, analog, output, fs)


def _design(
    N: int,
    ripples: dict[str, ArrayLike],
    Wn: ArrayLike,
    btype: str,
    analog: bool,
    output: Output,
    fs: ArrayLike | None,
    norm: Norm | None = None,
) -> Any:
    output = in_lower_case(output)
    check_choice("output", output, get_args(Output))
    # A system holds sections, also in s: they alone survive an overall gain that is out of range.
    form: DesignForm = "sos" if output == "system" else output
    order, band = check_limit("N", as_whole("N", N, 0), DESIGN_ORDER), as_band(btype)
    rate = as_rate(analog, fs)
    Wn = digits_of(Wn) if is_remembered(Wn) else Wn  # as from `buttord`
    edges = _as_edges(Wn, band, rate)
    levels = {name: as_positive(name, value) for name, value in ripples.items()}
    check_broadcast(Wn=(edges, int(_has_two_edges(band))), **{k: (v, 0) for k, v in levels.items()})
    if len(levels) == 2:
        require(np.less, "the attenuation rs must exceed the ripple rp", **levels)
    design = functools.partial(_design_iir, order=order, band=band, form=form, norm=norm)
    result = designed(design, (edges, levels.get("rp"), levels.get("rs"), rate), form, bool(analog))
    if output != "system":
        return result
    rate, *others = as_arrays(fs=1.0 if fs is None else fs, Wn=Wn, **ripples)
    if not isinstance(rate, float) and rate.itemsize < 4:  # or the period would be as coarse
        rate = rate.astype(np.float32)
    dt = None if analog else as_period(1 / rate)
    return marked(derived(SecondOrderSections(result, dt), rate, *others, dt=dt))


def as_rate(analog: bool, fs: ArrayLike | None) -> Any:
    """Return the checked sampling rate, or `None` for an analog filter."""
    if analog not in (True, False, None):
        raise TypeError(f"analog must be True or False, got {analog!r}")
    if analog and fs is not None:
        raise ValueError(f"an analog filter has no sampling rate, so fs must be None; got {fs}")
    return None if analog else as_positive("fs", 2.0 if fs is None else fs)


def as_band(btype: str) -> Band:
    """Return the band that `btype` is a spelling of."""
    return _spelled("btype", btype, _SPELLINGS)


def as_family(ftype: str) -> Family:
    """Return the family that `ftype` is a spelling of."""
    return _spelled("ftype", ftype, _FAMILIES)


def _spelled(name: str, given: str, table: dict[Any, tuple[str, ...]]) -> Any:
    for meaning, spellings in table.items():
        if in_lower_case(given) in spellings:
            return meaning
    raise ValueError(f"{name} must be one of {', '.join(map(repr, table))}; got {given!r}")


def _as_edges(Wn: ArrayLike, band: Band, fs: Any) -> Any:
    edges = as_positive("Wn", Wn) if fs is None else as_real("Wn", Wn)
    if _has_two_edges(band):
        if jnp.shape(edges)[-1:] != (2,):
            raise ValueError(f"Wn must have shape (..., 2) for a {band}, got {jnp.shape(edges)}")
        demand = "Wn must be a lower edge and then a higher one"
        require(lambda Wn: Wn[..., 0] < Wn[..., 1], demand, Wn=edges)
    if fs is not None:
        check_below_nyquist("Wn", edges, fs, int(_has_two_edges(band)))
    return edges


@compiled
def _design_iir(
    Wn: Array,
    rp: Array | None,
    rs: Array | None,
    fs: Array | None,
    *,
    order: int,
    band: Band,
    form: DesignForm,
    norm: Norm | None = None,
) -> Any:
    """Design the filter that has the ripples given: none, `rp`, `rs` or both. No `fs` is analog.

    With a `norm`, it is a Bessel filter.
    """
    Wn, rp, rs, fs = promote(Wn, rp, rs, fs)
    edges = Wn if _has_two_edges(band) else Wn[..., None]
    batch_shape(Wn=(edges, 1), rp=(rp, 0), rs=(rs, 0), fs=(fs, 0))
    analog = fs is None
    if order == 0:
        ok, centre, _ = _checked_band(edges, rp, rs, fs)
        # The product with zero lets a wrong specification spoil the gain and its derivatives.
        level = 1 if rp is None else _level_at_zero(order, rp[..., None])
        return _constant(nan_unless(ok, level + 0 * centre), analog, form)
    at_infinity = 0 if _is_inverted(band) else order if rs is None else order % 2
    if form == "zpk":
        prototype = _bessel(order, norm, Wn.dtype) if norm else _prototype(order, rp, rs, Wn.dtype)
        return _zeros_and_poles(
            prototype, _checked_band(edges, rp, rs, fs), band, analog, at_infinity
        )
    if norm:
        checked = _checked_band(edges, rp, rs, fs)
        sections = _cascade(_bessel(order, norm, Wn.dtype), checked, band, analog)
    else:
        sections = _iir_sections(
            edges,
            *(jnp.zeros((), edges.dtype) if x is None else x for x in (rp, rs, fs)),
            order=order,
            inverted=_is_inverted(band),
            has_rp=rp is not None,
            has_rs=rs is not None,
            analog=analog,
        )
    if form == "sos":
        return sections
    degree = order * edges.shape[-1]
    return _multiplied_out(sections, degree=degree, at_infinity=at_infinity, analog=analog)


def _zeros_and_poles(
    prototype: "Prototype", checked: tuple[Array, ...], band: Band, analog: bool, at_infinity: int
) -> tuple[Array, Array, Array]:
    ok, centre, width = checked
    nulls, poles = _band_roots(prototype, band, width)
    zeros, poles = nulls * centre * 1j, poles * centre
    if not analog:
        zeros = concatenate([_bilinear_roots(zeros), jnp.full(at_infinity, -1, zeros.dtype)])
        poles = _bilinear_roots(poles)
    ratios = (_moved(ratio, centre) for ratio in _band_sections(prototype, band, width))
    leads = [_leading_coefficient(ratio, analog) for ratio in ratios]
    gain = concatenate([prototype.level, *leads]).prod(-1)
    return nan_unless(ok, zeros), poles, nan_unless(ok & _is_normal(gain), gain)


@routine(
    (1, 0, 0, 0),
    lambda edges, *_, order, **__: Typed(((edges.size * order + 1) // 2, 6), edges.dtype),
    cost=lambda edges, *_, order, **__: 2000 + 100 * edges.size * order,
)
def _iir_sections(
    edges: Array,
    ripple: Array,
    attenuation: Array,
    rate: Array,
    *,
    order: int,
    inverted: bool,
    has_rp: bool,
    has_rs: bool,
    analog: bool,
) -> Array:
    """Return the sections. An operand that the keywords call absent is ignored."""
    rp, rs = ripple if has_rp else None, attenuation if has_rs else None
    checked = _checked_band(edges, rp, rs, None if analog else rate)
    band = BANDS[2 * (edges.shape[-1] - 1) + inverted]
    return _cascade(_prototype(order, rp, rs, edges.dtype), checked, band, analog)


def _cascade(prototype: "Prototype", checked: tuple[Array, ...], band: Band, analog: bool) -> Array:
    ok, centre, width = checked
    ratios = (_moved(ratio, centre) for ratio in _band_sections(prototype, band, width))
    sections = concatenate([_sections(ratio, analog) for ratio in ratios], -2)
    first_numerator = jnp.arange(sections.shape[-2] * 6).reshape(-1, 6) < 3
    sections = nan_unless(ok, sections * jnp.where(first_numerator, prototype.level[..., None], 1))
    return nan_unless(_is_normal(sections[..., 5]).all(-1), sections) if analog else sections


def _checked_band(
    edges: Array, rp: Array | None, rs: Array | None, fs: Array | None
) -> tuple[Array, Array, Array]:
    """Return which members are valid, and the centre and width of their bands, `(..., 1)`."""
    batch = batch_shape(Wn=(edges, 1), rp=(rp, 0), rs=(rs, 0), fs=(fs, 0))
    rp, rs, fs = (None if x is None else x[..., None] for x in (rp, rs, fs))
    ok = jnp.broadcast_to(_is_valid(edges, rp, rs, fs), batch)
    # Every result depends on the edges, so this spoils the derivatives in all arguments.
    return ok, *_centre_and_width(nan_unless(ok, broadcast_batch(edges, batch, 1)), fs)


def _is_valid(edges: Array, rp: Array | None, rs: Array | None, fs: Array | None) -> Array:
    rules = [is_positive(edges) if fs is None else below_nyquist(edges, fs), jnp.diff(edges) > 0]
    rules += [is_positive(ripple) for ripple in (rp, rs) if ripple is not None]
    if rp is not None and rs is not None:
        rules.append(rs > rp)
    return concatenate(rules).all(-1)


# 1. The prototype. Ripples are in decibels, `(..., 1)`. Roots are listed in SciPy's order.


class Prototype(NamedTuple):
    """`H(s) = level prod(1 + j nulls s) / prod(1 - s / poles)`.

    Attributes:
        poles: `(..., order)`.
        nulls: The reciprocals of the frequencies at which H is zero, `(..., zeros)`.
        level: `H(0)`, `(..., 1)`.
        pole_pairs: The index of one pole of each conjugate pair, in the order of the sections.
        null_pairs: The index of the null that each of those is nearest to, if there are nulls.
        real: The index of the real pole, if there is one.
    """

    poles: Array
    nulls: Array
    level: Array
    pole_pairs: np.ndarray
    null_pairs: np.ndarray
    real: np.ndarray


def _prototype(order: int, rp: Array | None, rs: Array | None, dtype: DTypeLike) -> Prototype:
    rp, rs = (None if x is None else x[..., None] for x in (rp, rs))
    if rp is None:
        return _butterworth(order, dtype) if rs is None else _chebyshev_2(order, rs)
    return _chebyshev_1(order, rp) if rs is None else _cauer(order, rp, rs)


def _butterworth(order: int, dtype: DTypeLike) -> Prototype:
    """Return the prototype that is flattest at 0, and 3 dB down at its edge."""
    one = jnp.ones(1, dtype)
    return _from_the_edge(_ellipse(order, one, one), one[:0], one, mixed=order > 16)


def _bessel(order: int, norm: Norm, dtype: DTypeLike) -> Prototype:
    """Return the prototype whose delay is flattest at 0."""
    one, poles = jnp.ones(1, dtype), jnp.asarray(bessel_poles(order, norm), complex_dtype(dtype))
    return _from_the_edge(poles, one[:0], one, mixed=False)


def _chebyshev_1(order: int, rp: Array) -> Prototype:
    """Return the prototype that ripples by `rp` up to its edge."""
    mu = jnp.arcsinh(1 / ripple_factor(rp)) / order
    poles = _ellipse(order, jnp.sinh(mu), jnp.cosh(mu))
    return _from_the_edge(poles, rp[..., :0], _level_at_zero(order, rp), mixed=True)


def _chebyshev_2(order: int, rs: Array) -> Prototype:
    """Return the prototype that stays at least `rs` down from its edge on."""
    mu = jnp.arcsinh(ripple_factor(rs)) / order
    poles = 1 / _ellipse(order, jnp.sinh(mu), jnp.cosh(mu))
    sines = np.sin(_angles(order))
    nulls = jnp.asarray(sines[sines != 0], rs.dtype)
    return _from_the_edge(poles, nulls, jnp.ones_like(rs), mixed=order > 16)


def _cauer(order: int, rp: Array, rs: Array) -> Prototype:
    """Return the elliptic prototype that ripples by `rp` up to its edge, and later by `rs`."""
    poles, nulls = _cauer_roots(rp[..., 0], rs[..., 0], order=order)
    odd = order % 2
    nulls, ranks = nulls[..., odd:], _section_order(order // 2, mixed=True)
    poles, nulls = concatenate([poles, poles[..., odd:].conj()]), concatenate([nulls, -nulls])
    return Prototype(poles, nulls, _level_at_zero(order, rp), odd + ranks, ranks, np.arange(odd))


def _half_of_the_roots(rp: Typed, rs: Typed, *, order: int) -> tuple[Typed, Typed]:
    shape = ((order + 1) // 2,)
    return Typed(shape, complex_dtype(rp.dtype)), Typed(shape, rp.dtype)


@routine((0, 0), _half_of_the_roots)
def _cauer_roots(rp: Array, rs: Array, *, order: int) -> tuple[Array, Array]:
    """Return a pole and a null of each pair, the flattest first. A real pole has the null 0."""
    rp, rs = jnp.broadcast_arrays(rp[..., None], rs[..., None])
    passing = ripple_factor(rp)
    k1 = passing / ripple_factor(rs)
    k1c = jnp.sqrt(jnp.expm1(_POWER_PER_DB * (rp - rs)) / jnp.expm1(-_POWER_PER_DB * rs))
    ratio = period_ratio(k1, k1c)
    # The degree equation gives the modulus k of the poles' places; the stop band begins at 1 / k.
    # Their common offset from the axis has the complementary modulus, and rides along as the last.
    angles = np.append(_angles(order)[order // 2 :], 0)
    last = np.arange(angles.size) == angles.size - 1
    ratios = concatenate([ratio, jnp.where(last, order / ratio, ratio / order)])
    moduli, gaps = _landen_moduli(ratios)
    offset = _imaginary_arcsn(1 / passing, moduli[..., :1]) / ratio
    sine = jnp.where(last, jnp.sin(offset), np.sin(angles).astype(rp.dtype))
    cosine = jnp.where(last, jnp.cos(offset), np.cos(angles).astype(rp.dtype))
    k, values = moduli[0, ..., 1:2], _jacobi(sine, cosine, moduli[..., 1:], gaps[..., 1:])
    (sn, sv), (cn, cv), (dn, dv) = ((x[..., :-1], x[..., -1:]) for x in values)
    scale = -1 / (cv**2 + (k * sn * sv) ** 2)
    return lax.complex(cn * dn * sv * cv * scale, sn * dv * scale), k * sn


def ripple_factor(decibels: Array) -> Array:
    """Return `sqrt(10^(decibels / 10) - 1)`, without cancellation or early overflow."""
    x = _POWER_PER_DB * decibels
    return jnp.exp(x / 2) * jnp.sqrt(-jnp.expm1(-x))


def _level_at_zero(order: int, rp: Array) -> Array:
    """Return `H(0)` for a pass band that ripples by `rp`."""
    return jnp.ones_like(rp) if order % 2 else jnp.exp(-_POWER_PER_DB / 2 * rp)


def _angles(order: int) -> np.ndarray:
    return np.pi * np.arange(1 - order, order, 2) / (2 * order)


def _ellipse(order: int, width: Array, height: Array) -> Array:
    sine, cosine = (jnp.asarray(f(_angles(order)), width.dtype) for f in (np.sin, np.cos))
    return lax.complex(-width * cosine, -height * sine)


def _from_the_edge(poles: Array, nulls: Array, level: Array, mixed: bool) -> Prototype:
    """Index roots that are listed from the sharpest pole, round to its conjugate."""
    half, odd = divmod(poles.shape[-1], 2)
    pairs = half - 1 - _section_order(half, mixed)
    return Prototype(poles, nulls, level, pairs, pairs, half + np.arange(odd))


def _section_order(count: int, mixed: bool) -> np.ndarray:
    """Return the sections' ranks in sharpness, 0 for the flattest. The sharpest comes last.

    In rising order the flat sections first sink the edge of the band, and the sharp ones then
    lift it with all the rounding noise that has gathered there. Where that would matter, the
    order is bit-reversed, which makes every leading part of the cascade resemble the whole.
    """
    if not mixed:
        return np.arange(count)
    ranks = sorted(range(count), key=lambda rank: f"{count - 1 - rank:032b}"[::-1], reverse=True)
    return np.array(ranks, int)


# 2. The band transformation.
#
#     high-pass  s -> 1 / s
#     band-pass  s -> (s + 1 / s) / width
#     band-stop  the one after the other
#
# `width` is `(..., 1)`: the distance between the edges, over their geometric mean.


def _is_inverted(band: Band) -> bool:
    """Return whether the band exchanges low and high frequencies."""
    return band in ("highpass", "bandstop")


def _has_two_edges(band: Band) -> bool:
    """Return whether the band doubles the order."""
    return band in ("bandpass", "bandstop")


def _band_roots(prototype: Prototype, band: Band, width: Array) -> tuple[Array, Array]:
    """Return the finite zeros, which are `j` times the real numbers given, and the poles."""
    poles, nulls = prototype.poles, prototype.nulls
    if _is_inverted(band):
        missing = jnp.zeros(poles.shape[-1] - nulls.shape[-1], nulls.dtype)
        zeros, poles = concatenate([-nulls, missing]), 1 / poles
    else:
        zeros = 1 / nulls
    if not _has_two_edges(band):
        return zeros, poles
    missing = jnp.zeros(poles.shape[-1] - zeros.shape[-1], nulls.dtype)
    half = zeros * width / 2
    sign = jnp.where(half < 0, -1, 1)
    far = half + sign * jnp.sqrt(1 + half**2)
    half = poles * (width / 2)
    outer = half - jnp.sqrt(half * half - 1)
    # A narrow band makes a conjugate pair of the real pole, and it must be an exact one.
    paired = (poles.imag == 0) & (outer.imag != 0)
    inner = jnp.where(paired, outer.conj(), 1 / outer)
    return concatenate([far, -1 / far, missing]), concatenate([inner, outer])


def _band_sections(prototype: Prototype, band: Band, width: Array) -> list[Ratio]:
    """Return the filter, but for the prototype's level, as ratios of first and second order.

    Which roots share a section does not depend on their values, so the coefficients are smooth in
    the specification. No section carries another's gain, so none can underflow.
    """
    ratios = []
    if prototype.real.size:
        ratios.append(_from_real_pole(-prototype.poles[..., prototype.real].real, band, width))
    if prototype.pole_pairs.size:
        pole = prototype.poles[..., prototype.pole_pairs]
        null = jnp.zeros_like(pole.real)
        if prototype.nulls.shape[-1]:
            null += abs(prototype.nulls[..., prototype.null_pairs])
        ratios.append(_from_pole_pairs(pole, null, band, width))
    return ratios


def _from_real_pole(rate: Array, band: Band, width: Array) -> Ratio:
    zero, one = jnp.zeros_like(rate), jnp.ones_like(rate)
    n1, n0, d0 = (one, zero, 1 / rate) if _is_inverted(band) else (zero, rate, rate)
    if _has_two_edges(band):
        return (n1, n0 * width, n1), (one, d0 * width, one)
    return (n1, n0), (one, d0)


def _from_pole_pairs(pole: Array, null: Array, band: Band, width: Array) -> Ratio:
    # The section is (u^2 s^2 + v^2) / ((s - x)^2 + y^2). Real arithmetic compiles faster.
    x, y = pole.real, pole.imag
    radius = jnp.sqrt(x**2 + y**2)
    if _is_inverted(band):
        scale = 1 / (x**2 + y**2)
        x, y, u, v = x * scale, y * scale, jnp.ones_like(null), null
    else:
        u, v = null * radius, radius
    zero = jnp.zeros_like(x)
    if not _has_two_edges(band):
        return (u**2, zero, v**2), (zero + 1, -2 * x, x**2 + y**2)

    # It splits into one above the centre and that one's image under s -> 1 / s. For the upper
    # pole p, `stretch` is (|p| - 1 / |p|)^2, in a form that does not cancel for any width.
    x, y, v = (c * width / 2 for c in (x, y, v))
    inside = 1 - (x**2 + y**2)
    spread = jnp.sqrt(inside**2 + 4 * y**2)
    stretch = jnp.where(
        inside > 0, 8 * y**2 / (spread + jnp.maximum(inside, 0)), 2 * (spread - inside)
    )
    total = jnp.sqrt(stretch + 4)
    radius = (total + jnp.sqrt(stretch)) / 2
    larger = v + jnp.sqrt(v**2 + u**2)
    n2, n0, d1, d0 = radius * u**2 / larger, radius * larger, -4 * radius * x / total, radius**2
    zero = jnp.zeros_like(n2)
    upper, lower = (n2, zero, n0, zero + 1, d1, d0), (n0, zero, n2, d0, d1, zero + 1)
    # Side by side, since either alone tilts a broad band by orders of magnitude.
    shape = *zero.shape[:-1], 2 * zero.shape[-1]
    both = tuple(jnp.stack(pair, -1).reshape(shape) for pair in zip(upper, lower, strict=True))
    return both[:3], both[3:]


def _centre_and_width(edges: Array, fs: Array | None) -> tuple[Array, Array]:
    """Return the geometric mean of the analog edges, and their distance relative to it."""
    if fs is None:
        warped, distance = edges, jnp.diff(edges)
    else:
        sine, cosine = half_angle(edges, fs)
        # The difference of two tangents, in a form that does not cancel for a narrow band.
        distance = half_angle(jnp.diff(edges), fs)[0] / (cosine[..., :1] * cosine[..., 1:])
        warped = sine / cosine
    if edges.shape[-1] == 1:
        return warped, jnp.ones_like(warped)
    centre = jnp.sqrt(warped[..., :1]) * jnp.sqrt(warped[..., 1:])
    return centre, distance / centre


def _moved(ratio: Ratio, centre: Array) -> Ratio:
    """Substitute `s / centre` for `s`."""
    numerator, denominator = (tuple(c * centre**k for k, c in enumerate(p)) for p in ratio)
    return numerator, denominator


# 3. The bilinear transform, with `s = (z - 1) / (z + 1)`.


def _sections(ratio: Any, analog: bool) -> Array:
    """Return rows `(..., sections, 6)`: in z by the bilinear transform, unless `analog`."""
    numerator, denominator = ratio
    if not analog:
        return (bilinear_section if len(numerator) == 3 else bilinear_first_order)(*ratio)
    b, a = (jnp.stack(jnp.broadcast_arrays(*(c / denominator[0] for c in p)), -1) for p in ratio)
    return concatenate([pad_last(p, 3 - len(numerator), 0) for p in (b, a)])


def _bilinear_roots(s: Array) -> Array:
    """Return `(1 + s) / (1 - s)` as a step from 1 or -1, whose smallness survives rounding."""
    return jnp.where(abs(s) < 1, 1 + 2 * s / (1 - s), 2 / (1 - s) - 1)


def _leading_coefficient(ratio: Ratio, analog: bool) -> Array:
    numerator, denominator = ratio
    if not analog:
        return jnp.asarray(sum(numerator) / sum(denominator))
    lead = numerator[-1]
    for c in numerator[-2::-1]:
        lead = jnp.where(c != 0, c, lead)
    return lead / denominator[0]


# 4. The output forms.


def _polynomial_types(
    sections: Typed, *, degree: int, at_infinity: int, analog: bool
) -> tuple[Typed, Typed]:
    dtype = sections.dtype
    return Typed((degree + 1 - analog * at_infinity,), dtype), Typed((degree + 1,), dtype)


@routine((2,), _polynomial_types, cost=lambda _, degree, **__: 300 + 2 * degree**2)
def _multiplied_out(
    sections: Array, *, degree: int, at_infinity: int, analog: bool
) -> tuple[Array, Array]:
    """Return `b` and `a`, which are NaN if they are out of range."""
    b, a = _product(sections[..., :3]), _product(sections[..., 3:])
    if analog:
        b, a = b[..., at_infinity - degree - 1 :], a[..., -degree - 1 :]
        fits = _is_normal(b[..., 0]) & jnp.isfinite(b).all(-1) & _is_normal(a).all(-1)
    else:
        b, a = b[..., : degree + 1], a[..., : degree + 1]
        # With all zeros on the unit circle b is symmetric or antisymmetric. Make it exactly so.
        b = (b + jnp.sign(b[..., -1:]) * b[..., ::-1]) / 2
        fits = _is_normal(b[..., 0])
    return nan_unless(fits, b), nan_unless(fits, a)


def _product(quadratics: Array) -> Array:
    """Multiply out `(..., count, 3)`."""

    def step(p: Array, q: Array) -> tuple[Array, None]:
        once, twice = jnp.roll(p, 1, -1), jnp.roll(p, 2, -1)
        return q[..., :1] * p + q[..., 1:2] * once + q[..., 2:] * twice, None

    first, rest = quadratics[..., 0, :], jnp.moveaxis(quadratics[..., 1:, :], -2, 0)
    return loops.scan(step, pad_last(first, 0, 2 * len(rest)), rest)[0]


def _constant(gain: Array, analog: bool, form: DesignForm) -> Any:
    """Return the filter of order 0 that has `gain`, `(..., 1)`."""
    one = 1 + 0 * gain
    if form == "zpk":
        no_roots = gain[..., :0] * 1j
        return no_roots, no_roots, gain[..., 0]
    if form == "ba":
        return gain, one
    unit = jnp.eye(3, dtype=gain.dtype)[2 if analog else 0]
    return concatenate([gain * unit, one * unit])[..., None, :]


def _is_normal(x: Array) -> Array:
    return (abs(x) >= jnp.finfo(x.dtype).tiny) & jnp.isfinite(x)


# Jacobi's elliptic functions, for the elliptic prototype, by Landen's transformation.
#
# A modulus `k` is given by the ratio K' / K of its quarter periods. A sharp filter has a `k` that
# rounds to 1, which the ratio still tells apart; the complementary modulus has the reciprocal
# ratio; and a step of Landen's just doubles it. No formula subtracts nearly equal numbers, and the
# number of steps is fixed, so that ordinary differentiation applies.


def period_ratio(k: Array, complement: Array) -> Array:
    """Return K' / K for a modulus and its complement `sqrt(1 - k^2)`."""
    small = k < complement
    lesser, greater = jnp.where(small, k, complement), jnp.where(small, complement, k)
    # The lesser one's nome is the series e + 2 e^5 + ..., in e = root^2 <= 0.044.
    root = lesser / (jnp.sqrt(2 + 2 * greater) * (1 + jnp.sqrt(greater)))
    x = root**8
    ratio = -(2 * jnp.log(root) + jnp.log1p(x * (2 + x * (15 + 150 * x)))) / jnp.pi
    return jnp.where(small, ratio, 1 / ratio)


def _landen_moduli(ratio: Array) -> tuple[Array, Array]:
    """Return Landen's moduli, and 1 minus each, along a new first axis.

    They fall from the one for which K' / K is `ratio` down to nothing.
    """
    # This many serve the smallest complement that the type holds.
    count = 11 if ratio.dtype == jnp.float32 else 15
    ratio = jnp.asarray(2.0 ** np.arange(count), ratio.dtype).reshape(-1, *[1] * ratio.ndim) * ratio
    # Of the two nomes one is at most exp(-pi), where four terms of a theta series are enough.
    small = ratio >= 1
    root = jnp.exp(-jnp.pi / 2 * jnp.where(small, ratio, 1 / ratio))
    root = lax.optimization_barrier(root)  # or XLA makes an exponential of each of its powers
    q = root**2
    even, odd = 1 + 2 * q**4, 2 * (q + q**9)
    scale = 1 / (even + odd)
    lesser = 4 * root * ((1 + q**2 + q**6 + q**12) * scale) ** 2
    greater = ((even - odd) * scale) ** 2
    k = jnp.where(small, lesser, greater)
    return k, jnp.where(small, 1 - lesser, lesser**2 / (1 + greater))


def _jacobi(sine: Array, cosine: Array, k: Array, gap: Array) -> tuple[Array, Array, Array]:
    """Return sn, cn and dn of `u K`, from `_landen_moduli` and sin and cos of `u pi / 2`."""

    def step(values: tuple[Array, ...], level: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        (sn, cn, dn), (k, gap) = values, level
        scale = 1 / (1 + k * sn**2)
        return ((1 + k) * sn * scale, cn * dn * scale, (gap + k * cn**2) * scale), None

    start: tuple[Array, ...] = sine, cosine, jnp.ones_like(sine)
    sn, cn, dn = loops.scan(step, start, (k[1:], gap[1:]), reverse=True)[0]
    return sn, cn, dn


def _imaginary_arcsn(y: Array, k: Array) -> Array:
    """Return pi / 2 times the `v` for which `sn(j v K) = j y`, given `_landen_moduli`."""

    def step(y: Array, moduli: tuple[Array, Array]) -> tuple[Array, None]:
        before, after = moduli
        return 2 * y / ((1 + after) * (1 + jnp.sqrt(1 + (before * y) ** 2))), None

    return jnp.arcsinh(loops.scan(step, y, (k[:-1], k[1:]))[0])
