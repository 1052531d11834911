"""A ratio of polynomials as a piece: a chain of poles, read out in Newton's basis."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import nan_unless
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._base.shapes import pad_last
from jsig._linalg.repeated_roots import merged_roots, root_errors
from jsig._linalg.roots import roots
from jsig._linalg.triangular import epsilon
from jsig._numerics.extrema import argmax
from jsig._numerics.polynomials import leading_zeros, polydiv, polyval, shift_left, with_degree
from jsig._numerics.scaling import exponent, power_of_two
from jsig.transforms.branches import Piece, exact_piece, growth, impulse_piece
from jsig.transforms.polishing import polished
from jsig.transforms.tracing import with_value


def chain_order(poles: Array) -> Array:
    """Return an order that keeps partial products tame: small first, each far from the last."""
    poles = lax.stop_gradient(poles)
    size = jnp.abs(poles)

    def pick(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        score, free = state
        allowed = free & ~(size > 2 * jnp.where(free, size, jnp.inf).min())
        k = argmax(jnp.where(allowed, score, -jnp.inf))
        apart = jnp.nan_to_num(jnp.abs(poles - poles[k]) / (size + size[k]))
        return (score + jnp.log(apart + epsilon(size)), free & (jnp.arange(len(size)) != k)), k

    return loops.scan(pick, (jnp.zeros_like(size), jnp.ones(len(size), bool)), length=len(size))[1]


def link_gains(poles: Array, discrete: bool) -> Array:
    """Return a power of two for each pole that keeps the states of a chain near 1 in any units."""
    size = jnp.abs(lax.stop_gradient(poles))
    if discrete:
        return jnp.ones_like(size)
    slowest = jnp.where(size > 0, size, jnp.inf).min()
    return power_of_two(exponent(jnp.where(size > 0, size, slowest)), size.dtype)


def _divided(p: Array, node: Array) -> tuple[Array, Array]:
    """Divide `p` by `x - node`. Return the quotient, with a leading zero, and the remainder."""
    partial = loops.scan(lambda y, c: (y * node + c,) * 2, jnp.zeros_like(node), p)[1]
    return pad_last(partial[:-1], 1, 0), partial[-1]


def _cancelled_first(b: Array, nodes: Array, piece: Piece) -> Array:
    """Return which of the first remainders of `b` are only the rounding of a common factor."""
    eps, discrete = epsilon(b), piece.discrete

    def test(state: tuple[Array, Array], root: tuple[Array, Array, Array]) -> tuple[Any, Array]:
        (q, bound), (node, p, error) = state, root
        both, (c, most) = jax.vmap(_divided)(jnp.stack([q, bound]), jnp.stack([node, abs(p)]))
        noise = len(b) * eps * most.real + abs(polyval(both[0], p[None])[0]) * error
        # Zeros that merely crowd a slow pole, as in a high-pass filter, must not be taken for it:
        # the remainder has to be negligible on the nearest stretch of the frequency axis too.
        margin = discrete - growth(p, discrete)
        along = 1j * ((jnp.angle(p) if discrete else p.imag) + margin * jnp.arange(-1, 2))
        harmless = abs(c) <= eps**0.5 * abs(polyval(q, jnp.exp(along) if discrete else along)).max()
        # What is left of `b` is as uncertain as the root that was divided out.
        bound = both[1] * (1 + error / (len(b) * eps * jnp.where(p == 0, 1, abs(p))))
        return (both[0], bound), (abs(c) <= noise) & (harmless | (margin <= error))

    start = b, abs(b).astype(b.dtype)
    return jnp.cumsum(~loops.scan(test, start, (nodes, piece.poles, piece.error))[1]) == 0


def _without_leading_zeros(num: Array, den: Array, discrete: bool) -> tuple[Array, Array, Array]:
    """Multiply both by the power of x that gives `den` its full degree.

    Also return the powers that `num` has no room for, which in discrete time are an advance.
    """
    missing = leading_zeros(den)
    moved = jnp.minimum(leading_zeros(num), missing)
    fits = ((moved == missing) | discrete) & (missing < len(den))
    unused = jnp.append(jnp.arange(len(num)) < moved, jnp.arange(len(den)) < missing)
    lost = dropped(jnp.append(num, den), unused)[None]
    return (
        nan_unless(fits, shift_left(num, moved)) + lost,
        shift_left(den, missing),
        missing - moved,
    )


@compiled
def ratio_piece(num: Array, den: Array, *, discrete: bool) -> Piece:
    """Return `num / den`, right-sided."""
    n, width = len(den) - 1, max(len(num) - len(den) + 1, 1)
    num, den, advance = _without_leading_zeros(with_degree(num, n + width - 1), den, discrete)
    b, a = num / den[0], den / den[0]
    if not n:
        return impulse_piece(b[::-1], jnp.zeros(()), discrete=discrete)
    poles, closest = merged_roots(a, polished(den, roots(lax.stop_gradient(a))))
    order = chain_order(poles)
    # Merging may change the coefficients by some ulps, which the values are spared.
    nodes = closest[order]
    a, b, poles = a.astype(poles.dtype), b.astype(poles.dtype), poles[order]
    links = link_gains(poles, discrete)
    scale = jnp.cumprod(links[::-1])[::-1]
    piece = exact_piece(jnp.diag(nodes), nodes, nodes, discrete=discrete)
    piece = piece.replace(poles=poles, error=root_errors(a, poles))

    # The roots stay fixed. A change of `a` feeds back into the last state instead, which is exact
    # at repeated roots too. Values come from dividing `b`, and derivatives from the remainder.
    quotient, remainder = polydiv(b, a)
    rows = jnp.stack([lax.stop_gradient(b), *(with_degree(p, len(b) - 1) for p in (remainder, a))])
    c, moving, feedback = jax.vmap(lambda p: loops.scan(_divided, p, nodes)[1])(rows)
    c = with_value(moving, jnp.where(_cancelled_first(lax.stop_gradient(b), nodes, piece), 0, c))
    B = pad_last(links[-1:], n - 1, 0).astype(a.dtype)
    A = piece.A + jnp.diag(links[:-1], 1) - jnp.outer(B, with_value(feedback, 0.0) / scale)
    shift = -advance.astype(piece.shift.dtype)
    return piece.replace(A=A, B=B, C=c / scale, direct=quotient[::-1], shift=shift)
