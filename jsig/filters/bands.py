"""The second stage of IIR design: from a low-pass prototype to any band, about 1 rad/s.

    high-pass  s -> 1 / s
    band-pass  s -> (s + 1 / s) / width
    band-stop  the one after the other

`width` is `(..., 1)`: the distance between the edges, over their geometric mean.
"""

from typing import Literal, TypeAlias

import jax.numpy as jnp
from jax import Array

from jsig._base.shapes import concatenate
from jsig.filters.prototypes import Prototype

Band: TypeAlias = Literal["lowpass", "highpass", "bandpass", "bandstop"]
Ratio: TypeAlias = tuple[tuple[Array, ...], tuple[Array, ...]]
"""A numerator's and a denominator's coefficients in descending powers, each `(..., sections)`."""


def is_inverted(band: Band) -> bool:
    """Return whether the band exchanges low and high frequencies."""
    return band in ("highpass", "bandstop")


def has_two_edges(band: Band) -> bool:
    """Return whether the band doubles the order."""
    return band in ("bandpass", "bandstop")


def band_roots(prototype: Prototype, band: Band, width: Array) -> tuple[Array, Array]:
    """Return the finite zeros, which are `j` times the real numbers given, and the poles."""
    poles, nulls = prototype.poles, prototype.nulls
    if is_inverted(band):
        missing = jnp.zeros(poles.shape[-1] - nulls.shape[-1], nulls.dtype)
        zeros, poles = concatenate([-nulls, missing]), 1 / poles
    else:
        zeros = 1 / nulls
    if not has_two_edges(band):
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


def band_sections(prototype: Prototype, band: Band, width: Array) -> list[Ratio]:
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
    n1, n0, d0 = (one, zero, 1 / rate) if is_inverted(band) else (zero, rate, rate)
    if has_two_edges(band):
        return (n1, n0 * width, n1), (one, d0 * width, one)
    return (n1, n0), (one, d0)


def _from_pole_pairs(pole: Array, null: Array, band: Band, width: Array) -> Ratio:
    # The section is (u^2 s^2 + v^2) / ((s - x)^2 + y^2). Real arithmetic compiles faster.
    x, y = pole.real, pole.imag
    radius = jnp.sqrt(x**2 + y**2)
    if is_inverted(band):
        scale = 1 / (x**2 + y**2)
        x, y, u, v = x * scale, y * scale, jnp.ones_like(null), null
    else:
        u, v = null * radius, radius
    zero = jnp.zeros_like(x)
    if not has_two_edges(band):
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
    # Side by side, since either alone tilts a wide band by orders of magnitude.
    shape = *zero.shape[:-1], 2 * zero.shape[-1]
    both = tuple(jnp.stack(pair, -1).reshape(shape) for pair in zip(upper, lower, strict=True))
    return both[:3], both[3:]
