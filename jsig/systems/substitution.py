"""Changing the time base by the substitution `s = (z - 1) / (h (w z + 1 - w))`, or by its inverse.

The weight `w` is 0 for forward differences, 1/2 for the bilinear transform and 1 for backward
differences. Each kind of system is transformed in its own form.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.derivatives import dropped
from jsig._base.shapes import broadcast_batch, concatenate, pad_last
from jsig._core import linalg
from jsig._numerics.polynomials import is_missing, leading, leading_zeros, with_degree
from jsig._numerics.scaling import rescaled, times_power_of_two
from jsig.systems.holds import balance_for_step, product
from jsig.systems.models import StateSpace, ZerosPolesGain


class Substitution(NamedTuple):
    """The step `h`, of the batch shape, the weight, and whether it leads from s to z."""

    h: Array
    weight: float
    to_discrete: bool

    def coefficients(self) -> tuple[Array, ...]:
        """Return `a, b, c, d`, each `(..., 1)`: the old variable is `(a x + b) / (c x + d)`."""
        h = self.h[..., None]
        one, now, before = jnp.ones_like(h), self.weight * h, (1 - self.weight) * h
        return (one, -one, now, before) if self.to_discrete else (before, one, -now, one)


def in_polynomials(num: Array, den: Array, rule: Substitution) -> tuple[Array, Array]:
    """Return the new numerator and the new, monic denominator, of equal lengths."""
    degree = max(num.shape[-1], den.shape[-1]) - 1
    both = concatenate([with_degree(p, degree)[..., None, :] for p in (num, den)], -2)
    both = broadcast_batch(both, jnp.broadcast_shapes(both.shape[:-2], rule.h.shape), 2)
    new = _expand(both, rule.coefficients(), rule.to_discrete)
    if not rule.to_discrete:
        # Roots at z = 1 and z = -1 make sums cancel. What rounding leaves would be a false root.
        sizes = _expand(jnp.abs(both), tuple(map(jnp.abs, rule.coefficients())), False)
        is_noise = jnp.abs(new) <= 2 * jnp.finfo(new.dtype).eps * sizes
        new -= lax.stop_gradient(jnp.where(is_noise, new, 0))
    # A leading zero that both share is left out, which would not do if it moved.
    unused = jnp.arange(degree + 1) < leading_zeros(both).min(-1)[..., None, None]
    new /= (leading(new[..., 1, :]) + dropped(both, unused).sum(-1))[..., None, None]
    return new[..., 0, :], new[..., 1, :]


def _expand(both: Array, coefficients: tuple[Array, ...], to_discrete: bool) -> Array:
    """Return `sum p[k] (a x + b)^(n - k) (c x + d)^k` for both polynomials, by Horner's rule."""
    a, b, c, d = (x[..., None] for x in coefficients)

    def times_x(p: Array) -> Array:
        return pad_last(p[..., 1:], 0, 1)

    def add_term(carry: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[Any, None]:
        (total, power), (p, begun) = carry, given
        # Leading zeros that both share must not become a pole and a zero on the unit circle.
        idle = times_x(power) if to_discrete else power
        following = jnp.where(begun, c * times_x(power) + d * power, idle)
        return (a * times_x(total) + b * total + p * power, following), None

    terms = jnp.moveaxis(both, -1, 0)[..., None]
    begun = jnp.cumsum((terms != 0).any(-2, keepdims=True), 0) > 0
    zero = jnp.zeros_like(both)
    return loops.scan(add_term, (zero, zero.at[..., -1].set(1)), (terms, begun))[0][0]


def in_roots(system: ZerosPolesGain, rule: Substitution) -> tuple[Array, Array, Array]:
    """Return the new zeros, poles and gain. Roots at infinity may come in, and others leave."""
    a, b, c, d = rule.coefficients()
    count = max(system.zeros.shape[-1], system.poles.shape[-1])
    zeros, poles = (filled_up(r, count) for r in (system.zeros, system.poles))
    shared = jnp.minimum(*(is_missing(r).sum(-1, keepdims=True) for r in (zeros, poles)))
    origin = float(rule.to_discrete)

    def move(roots: Array) -> tuple[Array, Array]:
        """Each factor becomes `(slope x + offset) / (c x + d)`."""
        missing = is_missing(roots)
        unused = missing & (jnp.cumsum(missing[..., ::-1], -1)[..., ::-1] <= shared)
        r = jnp.where(missing, 0, roots)
        slope, offset = jnp.where(missing, c, a - r * c), jnp.where(missing, d, b - r * d)
        leaves = jnp.abs(slope) <= 4 * jnp.finfo(a.dtype).eps * jnp.abs(a) * ~missing
        # Counted from z = 1, a slow root is rounded only once.
        gap = jnp.where(missing, -(d + origin * c), r * (d + origin * c) - (b + origin * a))
        moved = jnp.where(leaves | unused, jnp.inf, origin + gap / jnp.where(leaves, 1, slope))
        offset += dropped(
            (slope if rule.to_discrete else r)[..., None], (leaves & ~missing)[..., None]
        )
        return moved, jnp.where(unused, 1, jnp.where(leaves, offset, slope))

    (zeros, above), (poles, below) = move(zeros), move(poles)
    return zeros, poles, scaled_gain(system.gain, above / below)


def filled_up(roots: Array, count: int) -> Array:
    """Append roots at infinity until there are `count`."""
    return concatenate([roots, jnp.full(count - roots.shape[-1], jnp.inf, roots.dtype)])


def scaled_gain(gain: Array, factors: Array) -> Array:
    """Return `gain` times all `factors`, one by one: their own product may be out of range."""
    start = jnp.broadcast_to(gain, jnp.broadcast_shapes(gain.shape, factors.shape[:-1]))
    total, _ = loops.scan(
        lambda total, factor: (total * factor, None),
        start.astype(factors.dtype),
        jnp.moveaxis(factors, -1, 0),
    )
    return total if jnp.iscomplexobj(gain) else total.real


def in_matrices(system: StateSpace, rule: Substitution) -> tuple[Array, Array, Array, Array]:
    """Return the new `A, B, C, D`, in SciPy's state basis."""
    h, weight = rule.h[..., None, None], rule.weight
    identity = jnp.eye(system.order, dtype=system.dtype)
    step = rule.h if rule.to_discrete else jnp.ones_like(rule.h)
    A, B, C, e = balance_for_step(system.A, system.B, system.C, step)
    change, sign = (h * A, -1) if rule.to_discrete else (A - identity, 1)
    inverse = linalg.inv(identity + sign * weight * change) if weight else identity
    A, B, C, direct = product(inverse, change), product(inverse, B), product(C, inverse), B
    if rule.to_discrete:
        A, B, direct = identity + A, h * B, h * direct
    else:
        A, B = A / h, B / h
    D = system.D - sign * weight * product(C, direct)
    B, C = times_power_of_two(B, e[..., None]), times_power_of_two(C, -e[..., None, :])
    return rescaled(A, -e), B, C, D
