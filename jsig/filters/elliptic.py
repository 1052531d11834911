"""Jacobi's elliptic functions, by Landen's transformation.

A modulus `k` is given by the ratio K' / K of its quarter periods. A sharp filter has a `k` that
rounds to 1, which the ratio still tells apart; the complementary modulus has the reciprocal
ratio; and a step of Landen's just doubles it. No formula subtracts nearly equal numbers, and the
number of steps is fixed, so that ordinary differentiation applies.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops


def period_ratio(k: Array, complement: Array) -> Array:
    """Return K' / K for a modulus and its complement `sqrt(1 - k^2)`."""
    small = k < complement
    lesser, greater = jnp.where(small, k, complement), jnp.where(small, complement, k)
    # The lesser one's nome is the series e + 2 e^5 + ..., in e = root^2 <= 0.044.
    root = lesser / (jnp.sqrt(2 + 2 * greater) * (1 + jnp.sqrt(greater)))
    x = root**8
    ratio = -(2 * jnp.log(root) + jnp.log1p(x * (2 + x * (15 + 150 * x)))) / jnp.pi
    return jnp.where(small, ratio, 1 / ratio)


def landen_moduli(ratio: Array) -> tuple[Array, Array]:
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


def jacobi(sine: Array, cosine: Array, k: Array, gap: Array) -> tuple[Array, Array, Array]:
    """Return sn, cn and dn of `u K`, from the sine and cosine of `u pi / 2` and `landen_moduli`."""

    def step(values: tuple[Array, ...], level: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        (sn, cn, dn), (k, gap) = values, level
        scale = 1 / (1 + k * sn**2)
        return ((1 + k) * sn * scale, cn * dn * scale, (gap + k * cn**2) * scale), None

    start: tuple[Array, ...] = sine, cosine, jnp.ones_like(sine)
    sn, cn, dn = loops.scan(step, start, (k[1:], gap[1:]), reverse=True)[0]
    return sn, cn, dn


def imaginary_arcsn(y: Array, k: Array) -> Array:
    """Return pi / 2 times the `v` for which `sn(j v K) = j y`, given `landen_moduli`."""

    def step(y: Array, moduli: tuple[Array, Array]) -> tuple[Array, None]:
        before, after = moduli
        return 2 * y / ((1 + after) * (1 + jnp.sqrt(1 + (before * y) ** 2))), None

    return jnp.arcsinh(loops.scan(step, y, (k[:-1], k[1:]))[0])
