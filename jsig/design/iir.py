"""The last stage of IIR design: placing the band, the bilinear transform, and the output forms."""

from typing import Any, Literal, TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jsig._base import loops
from jsig._base.arguments import nan_unless, promote
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last
from jsig.filters.bands import Band, Ratio, band_roots, band_sections, has_two_edges, is_inverted
from jsig.filters.edges import below_nyquist, half_angle
from jsig.filters.prototypes import (
    Prototype,
    butterworth,
    cauer,
    chebyshev_1,
    chebyshev_2,
    level_at_zero,
)
from jsig.filters.quadratics import bilinear_first_order, bilinear_section
from jsig.signals.arguments import is_positive

Form: TypeAlias = Literal["ba", "zpk", "sos"]


@compiled
def design_iir(
    Wn: Array,
    rp: Array | None,
    rs: Array | None,
    fs: Array | None,
    *,
    order: int,
    band: Band,
    form: Form,
) -> Any:
    """Design the filter that has the ripples given: none, `rp`, `rs` or both. No `fs` is analog."""
    Wn, rp, rs, fs = promote(Wn, rp, rs, fs)
    edges = Wn if has_two_edges(band) else Wn[..., None]
    batch = batch_shape(Wn=(edges, 1), rp=(rp, 0), rs=(rs, 0), fs=(fs, 0))
    rp, rs, fs = (None if x is None else x[..., None] for x in (rp, rs, fs))
    ok = jnp.broadcast_to(_is_valid(edges, rp, rs, fs), batch)
    # Every result depends on the edges, so this spoils the derivatives in all arguments.
    centre, width = _centre_and_width(nan_unless(ok, broadcast_batch(edges, batch, 1)), fs)
    analog = fs is None
    if order == 0:
        # The product with zero lets a wrong specification spoil the gain and its derivatives.
        level = 1 if rp is None else level_at_zero(order, rp)
        return _constant(nan_unless(ok, level + 0 * centre), analog, form)
    prototype = _prototype(order, rp, rs, Wn.dtype)
    ratios = [_moved(ratio, centre) for ratio in band_sections(prototype, band, width)]
    degree = order * edges.shape[-1]
    at_infinity = 0 if is_inverted(band) else order - prototype.nulls.shape[-1]

    if form == "zpk":
        nulls, poles = band_roots(prototype, band, width)
        zeros, poles = nulls * centre * 1j, poles * centre
        if not analog:
            zeros = concatenate([_to_z(zeros), jnp.full(at_infinity, -1, zeros.dtype)])
            poles = _to_z(poles)
        leads = [_leading_coefficient(ratio, analog) for ratio in ratios]
        gain = concatenate([prototype.level, *leads]).prod(-1)
        return nan_unless(ok, zeros), poles, nan_unless(ok & _is_normal(gain), gain)

    sections = concatenate([_rows(ratio, analog) for ratio in ratios], -2)
    first_numerator = jnp.arange(sections.shape[-2] * 6).reshape(-1, 6) < 3
    sections = nan_unless(ok, sections * jnp.where(first_numerator, prototype.level[..., None], 1))
    if form == "sos":
        return nan_unless(_is_normal(sections[..., 5]).all(-1), sections) if analog else sections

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


def _constant(gain: Array, analog: bool, form: Form) -> Any:
    """Return the filter of order 0 that has `gain`, `(..., 1)`."""
    one = 1 + 0 * gain
    if form == "zpk":
        no_roots = gain[..., :0] * 1j
        return no_roots, no_roots, gain[..., 0]
    if form == "ba":
        return gain, one
    unit = jnp.eye(3, dtype=gain.dtype)[2 if analog else 0]
    return concatenate([gain * unit, one * unit])[..., None, :]


def _is_valid(edges: Array, rp: Array | None, rs: Array | None, fs: Array | None) -> Array:
    rules = [is_positive(edges) if fs is None else below_nyquist(edges, fs), jnp.diff(edges) > 0]
    rules += [is_positive(ripple) for ripple in (rp, rs) if ripple is not None]
    if rp is not None and rs is not None:
        rules.append(rs > rp)
    return concatenate(rules).all(-1)


def _prototype(order: int, rp: Array | None, rs: Array | None, dtype: DTypeLike) -> Prototype:
    if rp is None:
        return butterworth(order, dtype) if rs is None else chebyshev_2(order, rs)
    return chebyshev_1(order, rp) if rs is None else cauer(order, rp, rs)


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


def _to_z(s: Array) -> Array:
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


def _rows(ratio: Any, analog: bool) -> Array:
    """Return sections `(..., sections, 6)`."""
    numerator, denominator = ratio
    if not analog:
        return (bilinear_section if len(numerator) == 3 else bilinear_first_order)(*ratio)
    b, a = (jnp.stack(jnp.broadcast_arrays(*(c / denominator[0] for c in p)), -1) for p in ratio)
    return concatenate([pad_last(p, 3 - len(numerator), 0) for p in (b, a)])


def _product(quadratics: Array) -> Array:
    """Multiply out `(..., count, 3)`."""

    def step(p: Array, q: Array) -> tuple[Array, None]:
        return q[..., :1] * p + q[..., 1:2] * jnp.roll(p, 1, -1) + q[..., 2:] * jnp.roll(
            p, 2, -1
        ), None

    first, rest = quadratics[..., 0, :], jnp.moveaxis(quadratics[..., 1:, :], -2, 0)
    return loops.scan(step, pad_last(first, 0, 2 * len(rest)), rest)[0]


def _is_normal(x: Array) -> Array:
    return (abs(x) >= jnp.finfo(x.dtype).tiny) & jnp.isfinite(x)
