"""The least order at which a classical IIR filter meets a specification, and that filter."""

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_positive, as_real, as_whole, is_positive
from jsig._base.checks import is_concrete, leaves_of, on_host, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.shapes import batch_shape, check_broadcast
from jsig._numerics.phase_reduction import half_angle
from jsig._precision.digits import digits_of, is_remembered, keeps_digits, outside_traces
from jsig.design.iir import (
    BANDS,
    Band,
    Family,
    Output,
    as_band,
    as_family,
    as_rate,
    iirfilter,
    period_ratio,
    ripple_factor,
)
from jsig.design.specification import below_nyquist, check_below_nyquist

Selection: TypeAlias = tuple[Any, Array]


def buttord(
    wp: ArrayLike,
    ws: ArrayLike,
    gpass: ArrayLike,
    gstop: ArrayLike,
    analog: bool = False,
    fs: ArrayLike | None = None,
) -> Selection:
    """Return the least order of a Butterworth filter that meets a specification, and its `Wn`.

    The edges tell the band: a low-pass has `wp < ws`, and a band-pass has `wp` inside `ws`.

    Args:
        wp: The edge of the pass band: a scalar or `(..., 1)`, or `(..., 2)` for two edges.
        ws: That of the stop band, likewise.
        gpass: The most loss in the pass band, in dB, `(...)`.
        gstop: The least loss in the stop band, in dB, `(...)`.
        analog: Whether the edges are in rad/s, for a filter in s.
        fs: Sampling rate of a digital filter, `(...)`, in the units of the edges. 2 by default.

    Returns:
        The order, and `Wn` for `butter`. The order is an `int` for one concrete specification, and
        else an array, with -1 for a wrong one.

    Example:
        >>> order, Wn = jsig.buttord(100, 200, 3, 40, fs=1000)
        >>> order, round(float(Wn), 2)
        (6, 100.04)
    """
    return _selected("butter", wp, ws, gpass, gstop, analog, fs)[:2]


def cheb1ord(
    wp: ArrayLike,
    ws: ArrayLike,
    gpass: ArrayLike,
    gstop: ArrayLike,
    analog: bool = False,
    fs: ArrayLike | None = None,
) -> Selection:
    """Return the least order of a Chebyshev filter of type I, and its `Wn` for `rp = gpass`.

    Args:
        wp, ws, gpass, gstop, analog, fs: As for `buttord`, whose results these are like.

    Example:
        >>> jsig.cheb1ord(100, 200, 3, 40, fs=1000)[0]
        4
    """
    return _selected("cheby1", wp, ws, gpass, gstop, analog, fs)[:2]


def cheb2ord(
    wp: ArrayLike,
    ws: ArrayLike,
    gpass: ArrayLike,
    gstop: ArrayLike,
    analog: bool = False,
    fs: ArrayLike | None = None,
) -> Selection:
    """Return the least order of a Chebyshev filter of type II, and its `Wn` for `rs = gstop`.

    Args:
        wp, ws, gpass, gstop, analog, fs: As for `buttord`, whose results these are like.

    Example:
        >>> jsig.cheb2ord(100, 200, 3, 40, fs=1000)[0]
        4
    """
    return _selected("cheby2", wp, ws, gpass, gstop, analog, fs)[:2]


def ellipord(
    wp: ArrayLike,
    ws: ArrayLike,
    gpass: ArrayLike,
    gstop: ArrayLike,
    analog: bool = False,
    fs: ArrayLike | None = None,
) -> Selection:
    """Return the least order of an elliptic filter, and its `Wn` for `rp, rs = gpass, gstop`.

    Args:
        wp, ws, gpass, gstop, analog, fs: As for `buttord`, whose results these are like.

    Example:
        >>> jsig.ellipord(100, 200, 3, 40, fs=1000)[0]
        3
    """
    return _selected("ellip", wp, ws, gpass, gstop, analog, fs)[:2]


def iirdesign(
    wp: ArrayLike,
    ws: ArrayLike,
    gpass: ArrayLike,
    gstop: ArrayLike,
    analog: bool = False,
    ftype: str = "ellip",
    output: Output = "ba",
    fs: ArrayLike | None = None,
    *,
    order: int | None = None,
    btype: str | None = None,
) -> Any:
    """Design the filter of least order that meets a specification.

    A batch must be of one kind of band, and gets the order that its hardest member needs.

    Args:
        wp, ws, gpass, gstop, analog, fs: As for `buttord`.
        ftype: "butter", "cheby1", "cheby2" or "ellip".
        output: "ba", "zpk", "sos" or "system". Beyond order 4 or so, "ba" is fragile.
        order: The order to use instead. It sets the shapes, so a traced specification needs it.
        btype: The kind of band, as for `butter`, which a traced specification needs too. A member
            that is of another kind, or needs a higher order, is NaN.

    Returns:
        The filter, as from `butter`.

    Example:
        >>> jsig.iirdesign([0.2, 0.3], [0.1, 0.4], 1, 60, output="sos").shape
        (4, 6)
    """
    order, Wn, band = least_order(ftype, (wp, ws, gpass, gstop, analog, fs), order, btype)
    return iirfilter(order, Wn, gpass, gstop, band, analog, ftype, output, fs)


def least_order(
    ftype: str,
    specification: tuple[Any, Any, Any, Any, Any, Any],
    order: int | None = None,
    btype: str | None = None,
) -> tuple[int, Any, Band]:
    """Return the order, `Wn` and the band for `iirdesign`. `specification` is as for `buttord`."""
    family = as_family(ftype)
    if family == "bessel":
        raise ValueError("a Bessel filter has no rule for its order, so ftype must be another")
    if order is None or btype is None:
        if not is_concrete(specification):
            raise TypeError(
                "the order and the band set shapes, so pass order= and btype= under a trace"
            )
        with outside_traces():
            least, _, kinds = map(np.asarray, _selected(family, *specification))
        bands = [
            BANDS[kind]
            for kind in np.unique(kinds[least > 0] if least.max(initial=0) > 0 else kinds)
        ]
        if len(bands) > 1 and least.max() > 0:
            raise ValueError(f"a batch must be of one kind of band, got {' and '.join(bands)}")
        order, btype = int(least.max(initial=1)) if order is None else order, btype or bands[0]
    order, band = as_whole("order", order, 1), as_band(btype)
    Wn: Any = _selected(family, *specification, order=order, kind=BANDS.index(band))[1]
    if on_host(*leaves_of(specification)) and is_concrete(Wn):
        Wn = digits_of(Wn) if is_remembered(Wn) else np.asarray(Wn)
        if np.isnan(Wn).any():
            raise ValueError(f"no {band} filter of order {order} meets this specification")
    return order, Wn, band


@keeps_digits("wp", "ws")
def _selected(
    family: Family,
    wp: ArrayLike,
    ws: ArrayLike,
    gpass: ArrayLike,
    gstop: ArrayLike,
    analog: bool,
    fs: ArrayLike | None,
    *,
    order: int | None = None,
    kind: int | None = None,
) -> tuple[Any, Array, Array]:
    """Return the order, `Wn`, and the band's place in `BANDS`."""
    rate, edges = as_rate(analog, fs), {"wp": as_real("wp", wp), "ws": as_real("ws", ws)}
    counts = {(np.shape(x) or (1,))[-1] for x in edges.values()}
    if counts not in ({1}, {2}):
        got = f"got {np.shape(edges['wp'])} and {np.shape(edges['ws'])}"
        raise ValueError(
            f"wp and ws must have the same shape: scalars, (..., 1) or (..., 2); {got}"
        )
    for name, x in edges.items():
        require(is_positive, f"{name} must be greater than 0, and finite", **{name: x})
        if rate is not None:
            check_below_nyquist(name, x, rate, min(1, np.ndim(x)))
    losses = {"gpass": as_positive("gpass", gpass), "gstop": as_positive("gstop", gstop)}
    check_broadcast(
        **{k: (v, 1) for k, v in edges.items()}, **{k: (v, 0) for k, v in losses.items()}
    )
    require(np.less, "gpass must be less than gstop", **losses)
    demand = "the edges must differ, and two must rise, with one band strictly inside the other"
    require(lambda wp, ws: _are_apart(*np.atleast_1d(wp, ws)), demand, **edges)
    (wp, ws), (gpass, gstop) = edges.values(), losses.values()
    found, Wn, kinds = _select(wp, ws, gpass, gstop, rate, order, family=family, kind=kind)
    return int(found) if is_concrete(found) and not found.ndim else found, Wn, kinds


def _are_apart(wp: Any, ws: Any) -> Any:
    (p0, p1), (s0, s1) = ((x[..., 0], x[..., -1]) for x in (wp, ws))
    if wp.shape[-1] == 1:
        return p0 != s0
    return ((s0 < p0) & (p0 < p1) & (p1 < s1)) | ((p0 < s0) & (s0 < s1) & (s1 < p1))


@compiled
def _select(
    wp: Any,
    ws: Any,
    gpass: Any,
    gstop: Any,
    fs: Any,
    order: Any,
    *,
    family: Family,
    kind: int | None,
) -> tuple[Array, Array, Array]:
    wp, ws, gpass, gstop, fs = promote(wp, ws, gpass, gstop, fs)
    wp, ws = jnp.atleast_1d(wp, ws)
    batch_shape(wp=(wp, 1), ws=(ws, 1), gpass=(gpass, 0), gstop=(gstop, 0), fs=(fs, 0))
    ok = _are_apart(wp, ws) & is_positive(gpass) & is_positive(gstop - gpass)
    for edges in (wp, ws):
        ok &= (is_positive(edges) if fs is None else below_nyquist(edges, fs[..., None])).all(-1)
    p, s = (x if fs is None else jnp.divide(*half_angle(x, fs[..., None])) for x in (wp, ws))
    (p0, p1), (s0, s1), is_band = (p[..., 0], p[..., -1]), (s[..., 0], s[..., -1]), p.shape[-1] - 1

    # Where the prototype's stop band begins, if its pass band ends at 1.
    inverted = p0 < s0 if is_band else p0 > s0
    if is_band:
        # A band-stop does best with the same centre for both bands, so one pass band is widened.
        widened = jnp.maximum(p0, s0 * (s1 / p1)), jnp.minimum(p1, s1 * (s0 / p0))
        p0, p1 = jnp.where(inverted, widened[0], p0), jnp.where(inverted, widened[1], p1)
        nearest = jnp.minimum(p0 * (p1 / s0) - s0, s1 - p0 * (p1 / s1))
        selectivity = jnp.where(inverted, (p1 - p0) / (s1 - s0), nearest / (p1 - p0))
    else:
        selectivity = jnp.where(inverted, p0 / s0, s0 / p0)
    passing = ripple_factor(gpass)
    discrimination = ripple_factor(gstop) / passing
    exact = _fractional_order(family, *lax.stop_gradient((selectivity, discrimination)))
    least = jnp.ceil(exact * (1 - 4 * jnp.finfo(exact.dtype).eps))
    kinds = jnp.broadcast_to(2 * is_band + inverted, ok.shape)
    if order is not None:
        ok, least = ok & (least <= order) & (kinds == kind), jnp.asarray(order, least.dtype)

    # Where in the prototype the family's `Wn` lies, and so where in the band.
    place = jnp.ones_like(selectivity)
    if family == "butter":
        place = passing ** (-1 / least)
    elif family == "cheby2":
        place = jnp.cosh(jnp.arccosh(discrimination) / least)
    place = jnp.where(inverted, 1 / place, place)
    Wn = (p0 * place)[..., None]
    if is_band:
        half = place * (p1 - p0) / 2
        upper = half + jnp.hypot(half, jnp.sqrt(p0) * jnp.sqrt(p1))
        Wn = jnp.stack([p0 * (p1 / upper), upper], -1)
    Wn = Wn if fs is None else jnp.arctan(Wn) * (fs[..., None] / jnp.pi)
    if family in ("cheby1", "ellip"):  # which keep the very edges that were not moved
        Wn = jnp.where(jnp.stack(jnp.broadcast_arrays(p0, p1), -1)[..., : 1 + is_band] == p, wp, Wn)
    Wn = nan_unless(ok, jnp.broadcast_to(Wn, (*ok.shape, 1 + is_band)))
    return jnp.where(ok, least, -1).astype(np.int32), Wn if is_band else Wn[..., 0], kinds


def _fractional_order(family: Family, selectivity: Array, discrimination: Array) -> Array:
    def span(x: Array) -> Array:
        if family == "ellip":
            return period_ratio(1 / x, jnp.sqrt(x - 1) * jnp.sqrt(x + 1) / x)
        return jnp.log(x) if family == "butter" else jnp.arccosh(x)

    return span(discrimination) / span(selectivity)
