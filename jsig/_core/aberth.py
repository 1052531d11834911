"""A second opinion on polynomial roots, by Aberth's iteration.

The eigenvalues of a companion matrix lose the small roots when others are far larger. Aberth's
iteration does not, but it scatters a repeated root so that the product is no longer the
polynomial. So it runs only where the eigenvalues fail, and the better set is kept.
"""

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._numerics.extrema import argmin
from jsig._numerics.polynomials import from_roots, leading_zeros
from jsig._numerics.scaling import size


def newton_terms(p: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return `p(x)`, `p'(x)` and the sum of the sizes of the terms, for `x` `(..., points)`.

    All three are divided by `max(1, |x|)^degree`, so no power overflows.
    """
    modulus = abs(x)
    shrink = 1 / jnp.maximum(modulus, 1)
    y, modulus = x * shrink, modulus * shrink

    def step(state: tuple[Array, ...], c: Array) -> tuple[tuple[Array, ...], None]:
        value, slope, bound, weight = state
        # Leading zeros must not use up the range of the weight.
        following = jnp.where((bound == 0) & (c == 0), weight, weight * shrink)
        term = c * weight
        value, slope = value * y + term, slope * y + value * shrink
        return (value, slope, bound * modulus + size(term), following), None

    zero = jnp.zeros_like(x * p[..., :1])
    start: tuple[Array, ...] = zero, zero, zero.real, jnp.ones_like(zero.real)
    value, slope, bound, _ = loops.scan(step, start, jnp.moveaxis(p, -1, 0)[..., None])[0]
    return value, slope, bound


def improved(p: Array, roots: Array) -> Array:
    """Return `roots`, or better ones. `p[..., 0]` is not zero, and trailing zeros give zeros."""
    value, _, bound = newton_terms(p, roots)
    tolerance = 64 * p.shape[-1] * jnp.finfo(p.dtype).eps
    poor = (size(value) > tolerance * bound).any(-1, keepdims=True)
    trailing = leading_zeros(p[..., ::-1])[..., None]
    poor |= (roots == 0).sum(-1, keepdims=True) > trailing

    def second_opinion() -> Array:
        other = _iterate(p, poor)
        other = other if jnp.iscomplexobj(p) else _symmetric(other)
        products = from_roots(jnp.stack([roots, other, -abs(other) + 0j]))
        scale = jnp.where(products[2] == 0, 1, size(products[2]))
        old, new = (size(products[:2] - p / p[..., :1]) / scale).max(-1, keepdims=True)
        better = ~(new > old) & jnp.isfinite(other).all(-1, keepdims=True)
        return jnp.where(poor & better, other, roots)

    return loops.cond(poor.any(), second_opinion, lambda: roots)


def _iterate(p: Array, wanted: Array) -> Array:
    n, eps = p.shape[-1] - 1, jnp.finfo(p.dtype).eps
    radii = _moduli(p)
    start = radii * jnp.exp(1j * (0.7 + 2.39996 * jnp.arange(n, dtype=radii.dtype)))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z, moving, count = state
        value, slope, bound = newton_terms(p, z)
        gaps = z[..., :, None] - z[..., None, :]
        repulsion = jnp.where(gaps == 0, 0, 1 / gaps).sum(-1)
        change = value / (slope - value * repulsion)
        z = jnp.where(moving & jnp.isfinite(change), z - change, z)
        return z, moving & (size(value) > 2 * eps * (bound + size(slope * z))), count + 1

    state = start, wanted & (radii > 0), jnp.asarray(0)
    z, moving, _ = loops.while_loop(lambda s: s[1].any() & (s[2] < 100), step, state)
    return jnp.where(moving, jnp.nan, z)


def _moduli(p: Array) -> Array:
    """Estimate the moduli of the roots, as the slopes of the upper hull of `log |p|`."""
    height, index = jnp.log(size(p)), jnp.arange(p.shape[-1])
    span = (index - index[:, None]).astype(height.dtype)
    slopes = (height[..., None, :] - height[..., :, None]) / span
    slopes = jnp.where((span > 0) & (p != 0)[..., None, :], slopes, -jnp.inf)
    steepest = lax.cummax(slopes, slopes.ndim - 1, reverse=True)
    return jnp.exp(jnp.where((span > 0) & (p != 0)[..., None], steepest, jnp.inf).min(-2)[..., 1:])


def _symmetric(z: Array) -> Array:
    """Average the roots that are each other's nearest mirror image, and make the rest real."""
    partner = argmin(size(z[..., :, None] - z.conj()[..., None, :]), -1)
    mutual = jnp.take_along_axis(partner, partner, -1) == jnp.arange(z.shape[-1])
    return (z + jnp.where(mutual, jnp.take_along_axis(z, partner, -1), z).conj()) / 2
