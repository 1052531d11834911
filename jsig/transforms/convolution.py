"""Exact convolution: the product of two transforms, each pole keeping its side."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.shapes import pad_last, with_length
from jsig.transforms.branches import Piece, Stacks, each, gather, scaled, with_sides
from jsig.transforms.modes import by_stack, edges, lasting, signal_modes
from jsig.transforms.tracing import over_pairs


def _times_polynomial(A: Array, v: Array, w: Array, polynomial: Array) -> tuple[Array, Array]:
    """Return `u` and `q` with `polynomial(x) v (x - A)^-1 w = u (x - A)^-1 w + q(x)`."""
    if len(polynomial) <= 1:
        return v * polynomial.sum(), polynomial[:0]

    def horner(u: Array, coefficient: Array) -> tuple[Array, Array]:
        return u @ A + coefficient * v, u @ w

    return loops.scan(horner, polynomial[-1] * v, polynomial[:-1], reverse=True)


def in_series(x: Piece, y: Piece) -> Piece:
    """Return the product of two transforms, with the states of `x` first. Sides stay coupled."""
    B, from_x = _times_polynomial(x.A.T, x.B, x.C, y.direct)
    C, from_y = _times_polynomial(y.A, y.C, y.B, x.direct)
    width = max(x.width + y.width - 1, 0)
    direct = with_length(from_x, width) + with_length(from_y, width)
    for k in range(x.width if y.width else 0):
        direct += pad_last(x.direct[k] * y.direct, k, x.width - 1 - k)
    below = jnp.zeros((y.order, x.order), x.A.dtype)
    names = "side", "poles", "error"
    return x.replace(
        A=jnp.block([[x.A, jnp.outer(x.B, y.C)], [below, y.A]]),
        B=jnp.concatenate([B, y.B]),
        C=jnp.concatenate([x.C, C]),
        direct=direct,
        shift=x.shift + y.shift,
        right_sided=x.right_sided and y.right_sided,
        **{name: jnp.concatenate([getattr(x, name), getattr(y, name)]) for name in names},
    )


def _two_sided(first: tuple[Piece, Array], second: tuple[Piece, Array], span: Array) -> Piece:
    """Convolve two pieces, each given with which of its poles last.

    Opposite sides cannot share a pole, as the steps of a pulse and of its mirror image do. A pole
    that does not last may take either side, so it joins the one that it comes close to.
    """
    (x, x_alive), (y, y_alive) = first, second
    p, q = lax.stop_gradient((x.poles[:, None], y.poles))
    reach = jnp.abs(p) + (0 if x.discrete else 1 / jnp.where(span > 0, span, jnp.inf))
    near = jnp.abs(p - q) <= 0.05 * reach + x.error[:, None] + y.error
    clash = near & (x.side[:, None] != y.side)
    x_moves, y_moves = ~x_alive & (clash & y_alive).any(1), ~y_alive & clash.any(0)
    product = in_series(x, y)
    return with_sides(product, (product.side > 0) ^ jnp.concatenate([x_moves, y_moves]))


def convolved(xs: Stacks, ys: Stacks) -> Stacks:
    """Return the convolution of two signals, or NaN if it diverges."""
    pairs = [(i, j) for i in range(len(xs)) for j in range(len(ys))]
    no_poles = not (xs[-1].order and ys[-1].order)
    if no_poles or all(stack.right_sided for stack in xs + ys):
        return gather(over_pairs(in_series, xs[i], ys[j]) for i, j in pairs)

    def survey(stacks: Stacks) -> tuple[list[Array], Array, Array, Array]:
        modes = signal_modes(stacks)
        alive = lasting(stacks, modes)
        region = edges(modes, alive, stacks[0].discrete)
        return by_stack(stacks, alive), region.sure_inner, region.sure_outer, jnp.ptp(modes.shift)

    x_alive, x_inner, x_outer, x_span = survey(lax.stop_gradient(xs))
    y_alive, y_inner, y_outer, y_span = survey(lax.stop_gradient(ys))
    convolve = functools.partial(_two_sided, span=jnp.maximum(x_span, y_span))
    parts = [over_pairs(convolve, (xs[i], x_alive[i]), (ys[j], y_alive[j])) for i, j in pairs]
    # Only opposite tails can diverge, so neither signal needs a transform of its own.
    converges = (x_inner < y_outer) & (y_inner < x_outer)
    factor = jnp.where(converges, 1.0, jnp.nan).astype(x_inner.dtype)
    return each(lambda piece: scaled(piece, factor), gather(parts))
