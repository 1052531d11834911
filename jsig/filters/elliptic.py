"""Elliptic integrals and Jacobi's functions, by Landen's transformation.

A modulus `k` always travels with its complement `sqrt(1 - k^2)`: a sharp filter has a `k` that
rounds to 1, and everything then hangs on the complement. No step subtracts nearly equal numbers,
and the number of steps is fixed, so that ordinary differentiation applies.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jsig._core import loops


class Descent(NamedTuple):
    """Landen's moduli `k_0 > k_1 > ...`, along the first axis."""

    before: Array  # k_n
    after: Array  # k_(n+1)
    gap: Array  # 1 - k_(n+1)

    def quarter_period(self) -> Array:
        """Return the complete integral K, in units of pi / 2."""
        return jnp.exp(jnp.log1p(self.after).sum(0))


def descend(k: Array, complement: Array) -> Descent:
    """Return the moduli that fall from `k` to nothing."""

    def step(moduli: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Descent]:
        k, complement = moduli
        scale = 1 / (1 + complement)
        after = (k * scale) ** 2
        return (after, 2 * jnp.sqrt(complement) * scale), Descent(k, after, 2 * complement * scale)

    # Each step squares the nome. This many serve the smallest complement that the type holds.
    steps = 9 if k.dtype == jnp.float32 else 13
    return loops.scan(step, (k, complement), length=steps)[1]


def jacobi(sine: Array, cosine: Array, moduli: Descent) -> tuple[Array, Array, Array]:
    """Return sn, cn and dn of `u K`, given the sine and cosine of `u pi / 2`."""

    def step(values: tuple[Array, ...], level: Descent) -> tuple[tuple[Array, ...], None]:
        sn, cn, dn = values
        k = level.after
        scale = 1 / (1 + k * sn**2)
        return ((1 + k) * sn * scale, cn * dn * scale, (level.gap + k * cn**2) * scale), None

    start = jnp.broadcast_arrays(sine, cosine, jnp.ones_like(moduli.after[0]))
    sn, cn, dn = loops.scan(step, tuple(start), moduli, reverse=True)[0]
    return sn, cn, dn


def imaginary_arcsn(y: Array, moduli: Descent) -> Array:
    """Return the `v` for which `sn(j v K) = j y`, in units of 2 / pi."""

    def step(y: Array, level: Descent) -> tuple[Array, None]:
        return 2 * y / ((1 + level.after) * (1 + jnp.sqrt(1 + (level.before * y) ** 2))), None

    return jnp.arcsinh(loops.scan(step, y, moduli)[0])


def modulus(ratio: Array) -> tuple[Array, Array]:
    """Return the modulus and its complement for which K' / K is `ratio`.

    Of the two nomes one is at most exp(-pi), where four terms of a theta series are enough.
    """
    small = ratio >= 1
    root = jnp.exp(-jnp.pi / 2 * jnp.where(small, ratio, 1 / ratio))
    q = root**2
    even, odd = 1 + 2 * q**4, 2 * (q + q**9)
    lesser = 4 * root * ((1 + q**2 + q**6 + q**12) / (even + odd)) ** 2
    greater = ((even - odd) / (even + odd)) ** 2
    return jnp.where(small, lesser, greater), jnp.where(small, greater, lesser)
