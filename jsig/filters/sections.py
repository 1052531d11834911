"""Grouping any zeros and poles into second-order sections.

Each step takes the pole nearest the unit circle and gives it the zeros nearest to it, which
cancels as much of its resonance as can be. The sharpest sections come last, unless that order
would amplify rounding noise.
"""

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import complex_dtype, nan_unless
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last
from jsig._numerics.extrema import argmin
from jsig._numerics.polynomials import is_missing
from jsig._numerics.scaling import exponent, power_of_two, times_power_of_two
from jsig.filters.ordering import quiet_order


def zpk_to_sections(zeros: Array, poles: Array, gain: Array) -> Array:
    """Return sections `(..., max(1, ceil(n / 2)), 6)` for `gain prod(z - zeros) / prod(z - poles)`.

    Args:
        zeros: `(..., m)`. Each zero fewer than there are poles is a delay, and so is each
            infinite zero.
        poles: `(..., n)`, with `n >= m`.
        gain: `(...)`. Its type is that of the sections. If it is real, a member whose roots are
            not in conjugate pairs gives NaN.
    """
    m, n = zeros.shape[-1], poles.shape[-1]
    if m > n:
        raise ValueError(f"sections are causal, so {n} poles allow {n} zeros at most; got {m}")
    batch = batch_shape(zeros=(zeros, 1), poles=(poles, 1), gain=(gain, 0))
    count = max(1, (n + 1) // 2)
    zeros = concatenate([zeros, jnp.full(n - m, jnp.inf, zeros.dtype)])
    # A zero and a pole at the origin fill up an odd order.
    zeros, poles = (
        broadcast_batch(pad_last(x.astype(complex_dtype(gain.dtype)), 0, 2 * count - n), batch, 1)
        for x in (zeros, poles)
    )
    absent = is_missing(zeros)
    zeros = jnp.where(absent, 0, zeros)
    real, finite = not jnp.iscomplexobj(gain), (jnp.isfinite(zeros) & jnp.isfinite(poles)).all(-1)
    zero_order, pole_order, paired = _pair(*lax.stop_gradient((zeros, poles)), absent, real)
    zeros, absent = (jnp.take_along_axis(x, zero_order, -1) for x in (zeros, absent))
    poles = jnp.take_along_axis(poles, pole_order, -1)
    if count > 2:
        order = quiet_order(*lax.stop_gradient((zeros, poles)), absent)
        order = 2 * jnp.repeat(order, 2, -1) + jnp.arange(2 * count) % 2
        zeros, poles, absent = (jnp.take_along_axis(x, order, -1) for x in (zeros, poles, absent))

    # Far zeros hand their size over to the gain, so that no product of two overflows.
    exponents = jnp.clip(exponent(zeros), 0, -jnp.finfo(gain.dtype).minexp)
    scale = power_of_two(-exponents, gain.dtype)
    b = _quadratics(jnp.where(absent, 0, scale), jnp.where(absent, 1, -zeros * scale))
    a = _quadratics(jnp.ones_like(poles), -poles)
    b, a = (b.real, a.real) if real else (b, a)
    b = b * _spread(gain, exponents.sum(-1), count)[..., None]
    return nan_unless(paired & finite, concatenate([b, a]))


def _pair(zeros: Array, poles: Array, absent: Array, real: bool) -> tuple[Array, Array, Array]:
    """Return the orders that put each section's roots side by side, and whether all fit."""
    size = poles.shape[-1]
    tolerance = 128 * jnp.finfo(poles.dtype).eps

    def take(cost: Array, free: Array) -> tuple[Array, Array]:
        cost = jnp.where(free, jnp.nan_to_num(cost), jnp.inf)
        index = argmin(cost, -1, keepdims=True)
        return index, free & (jnp.arange(size) != index)

    def take_partner(
        roots: Array, first: Array, cost: Array, free: Array
    ) -> tuple[Array, Array, Array]:
        """Take the conjugate of `first`, or if that is real the cheapest other real root."""
        mismatch = jnp.minimum(abs(roots - first.conj()), abs(roots.imag) + abs(first.imag))
        mismatch = jnp.where(free, mismatch if real else 0 * mismatch, jnp.inf)
        least = mismatch.min(-1, keepdims=True)
        index, _ = take(cost, free & (mismatch == least))
        fits = least <= tolerance * jnp.maximum(1, abs(first))
        return index, free & (jnp.arange(size) != index), fits

    def step(free: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        free_zeros, free_poles = free
        p1, free_poles = take(abs(1 - abs(poles)), free_poles)
        pole = jnp.take_along_axis(poles, p1, -1)
        # Rounded coefficients hold two real poles the better the farther apart they are.
        p2, free_poles, poles_fit = take_partner(poles, pole, -abs(poles - pole), free_poles)
        distance = jnp.where(absent, jnp.inf, abs(zeros - pole))
        z1, free_zeros = take(distance, free_zeros)
        zero = jnp.take_along_axis(zeros, z1, -1)
        z2, free_zeros, zeros_fit = take_partner(zeros, zero, distance, free_zeros)
        chosen = concatenate([z1, z2]), concatenate([p1, p2]), poles_fit & zeros_fit
        return (free_zeros, free_poles), chosen

    free = jnp.ones(poles.shape, bool)
    _, (*orders, fits) = loops.scan(step, (free, free), length=size // 2, reverse=True)
    zero_order, pole_order = (jnp.moveaxis(x, 0, -2).reshape(poles.shape) for x in orders)
    return zero_order, pole_order, fits.all((0, -1))


def _quadratics(lead: Array, trail: Array) -> Array:
    """Multiply neighbouring factors `lead + trail / z`."""
    (u0, v0), (u1, v1) = ((x[..., 0::2], x[..., 1::2]) for x in (lead, trail))
    return jnp.stack([u0 * v0, u0 * v1 + u1 * v0, u1 * v1], -1)


def _spread(gain: Array, shift: Array, count: int) -> Array:
    """Split `gain * 2**shift` into `count` factors of like size, with no rounding."""
    own = exponent(gain)
    shares = jnp.diff((own + shift)[..., None] * jnp.arange(count + 1) // count)
    mantissas = jnp.where(jnp.arange(count) == 0, times_power_of_two(gain, -own)[..., None], 1)
    return mantissas * power_of_two(shares.astype(own.dtype), gain.dtype)
