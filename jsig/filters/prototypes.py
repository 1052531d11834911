"""The first stage of IIR design: analog low-pass filters with their edge at 1 rad/s.

Ripples come as `(..., 1)`, in decibels. Roots are listed in SciPy's order.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jsig._base.shapes import concatenate
from jsig.filters import elliptic

_POWER_PER_DB = math.log(10) / 10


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


def butterworth(order: int, dtype: DTypeLike) -> Prototype:
    """Return the prototype that is flattest at 0, and 3 dB down at its edge."""
    one = jnp.ones(1, dtype)
    return _from_the_edge(_ellipse(order, one, one), one[:0], one, mixed=order > 16)


def chebyshev_1(order: int, rp: Array) -> Prototype:
    """Return the prototype that ripples by `rp` up to its edge."""
    mu = jnp.arcsinh(1 / _ripple_factor(rp)) / order
    poles = _ellipse(order, jnp.sinh(mu), jnp.cosh(mu))
    return _from_the_edge(poles, rp[..., :0], level_at_zero(order, rp), mixed=True)


def chebyshev_2(order: int, rs: Array) -> Prototype:
    """Return the prototype that stays at least `rs` down from its edge on."""
    mu = jnp.arcsinh(_ripple_factor(rs)) / order
    poles = 1 / _ellipse(order, jnp.sinh(mu), jnp.cosh(mu))
    sines = np.sin(_angles(order))
    nulls = jnp.asarray(sines[sines != 0], rs.dtype)
    return _from_the_edge(poles, nulls, jnp.ones_like(rs), mixed=order > 16)


def cauer(order: int, rp: Array, rs: Array) -> Prototype:
    """Return the elliptic prototype that ripples by `rp` up to its edge, and later by `rs`."""
    rp, rs = jnp.broadcast_arrays(rp, rs)
    passing = _ripple_factor(rp)
    k1 = passing / _ripple_factor(rs)
    k1c = jnp.sqrt(jnp.expm1(_POWER_PER_DB * (rp - rs)) / jnp.expm1(-_POWER_PER_DB * rs))
    ratio = elliptic.period_ratio(k1, k1c)
    # The degree equation gives the modulus k of the poles' places; the stop band begins at 1 / k.
    # Their common offset from the axis has the complementary modulus, and rides along as the last.
    angles = np.append(_angles(order)[order // 2 :], 0)
    last = np.arange(angles.size) == angles.size - 1
    ratios = concatenate([ratio, jnp.where(last, order / ratio, ratio / order)])
    moduli, gaps = elliptic.landen_moduli(ratios)
    offset = elliptic.imaginary_arcsn(1 / passing, moduli[..., :1]) / ratio
    sine = jnp.where(last, jnp.sin(offset), np.sin(angles).astype(rp.dtype))
    cosine = jnp.where(last, jnp.cos(offset), np.cos(angles).astype(rp.dtype))
    k, values = moduli[0, ..., 1:2], elliptic.jacobi(sine, cosine, moduli[..., 1:], gaps[..., 1:])
    (sn, sv), (cn, cv), (dn, dv) = ((x[..., :-1], x[..., -1:]) for x in values)
    scale = -1 / (cv**2 + (k * sn * sv) ** 2)
    poles = lax.complex(cn * dn * sv * cv * scale, sn * dv * scale)

    odd = order % 2
    nulls, ranks = (k * sn)[..., odd:], _section_order(order // 2, mixed=True)
    poles, nulls = concatenate([poles, poles[..., odd:].conj()]), concatenate([nulls, -nulls])
    return Prototype(poles, nulls, level_at_zero(order, rp), odd + ranks, ranks, np.arange(odd))


def _ripple_factor(decibels: Array) -> Array:
    """Return `sqrt(10^(decibels / 10) - 1)`, without cancellation or early overflow."""
    x = _POWER_PER_DB * decibels
    return jnp.exp(x / 2) * jnp.sqrt(-jnp.expm1(-x))


def level_at_zero(order: int, rp: Array) -> Array:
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
