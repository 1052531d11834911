"""Operations on one signal."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.derivatives import dropped
from jsig._base.shapes import pad_last
from jsig._linalg.triangular import epsilon, invert
from jsig.transforms.branches import Piece, Stacks, each, gather, impulse_piece, separated
from jsig.transforms.propagation import integer_power


def binomials(size: int) -> np.ndarray:
    """Return the matrix whose entry `[j, k]` is k choose j."""
    return np.array([[math.comb(k, j) for k in range(size)] for j in range(size)], float)


def modulated(piece: Piece, rate: Array) -> Piece:
    """Multiply by `exp(rate t)`, or in discrete time by `rate^n`."""
    index, size = jnp.arange(piece.width), jnp.abs(lax.stop_gradient(rate))
    if piece.discrete:
        A, poles = piece.A * rate, piece.poles * rate
        error = size * (piece.error + 2 * epsilon(A) * jnp.abs(piece.poles))
        weights = integer_power(rate, piece.shift - jnp.append(index, -1))
        gain, direct = weights[-1], piece.direct * weights[:-1]
    else:
        A, poles = piece.A + rate * jnp.eye(piece.order, dtype=rate.dtype), piece.poles + rate
        error = piece.error + 2 * epsilon(A) * size
        gain, direct = jnp.exp(rate * piece.shift), piece.direct
        if piece.width > 1:
            drop = integer_power(-rate, jnp.maximum(index - index[:, None], 0))
            direct = (binomials(piece.width).astype(size.dtype) * drop) @ direct
        direct = gain * direct
    return piece.replace(A=A, B=gain * piece.B, direct=direct, poles=poles, error=error)


def times_time(piece: Piece) -> Piece:
    """Multiply by `t` or `n`, which doubles every pole."""
    A, index = piece.A, jnp.arange(piece.width, dtype=piece.shift.dtype)
    if piece.discrete:
        link, start, direct = A, piece.shift + 1, piece.direct * (piece.shift - index)
    else:
        link, start = jnp.eye(piece.order, dtype=A.dtype), piece.shift
        direct = piece.shift * piece.direct - jnp.roll(index * piece.direct, -1)
    return piece.replace(
        A=jnp.block([[A, link], [jnp.zeros_like(A), A]]),
        B=jnp.concatenate([start * piece.B, piece.B]),
        C=pad_last(piece.C, 0, piece.order),
        direct=direct,
        **{name: jnp.tile(getattr(piece, name), 2) for name in ("side", "poles", "error")},
    )


def time_scaled(piece: Piece, factor: Array) -> Piece:
    """Return `x(factor t)`, in continuous time."""
    sign, size = jnp.sign(factor), jnp.abs(factor)
    return piece.replace(
        A=piece.A * factor,
        B=piece.B * sign,
        direct=piece.direct * integer_power(factor, -jnp.arange(piece.width)) / size,
        shift=piece.shift / factor,
        side=piece.side * sign,
        poles=piece.poles * factor,
        error=piece.error * size,
        right_sided=not piece.order,
    )


def samples(weights: Array, at: Array) -> Piece:
    """Return a stack of discrete impulses."""
    make = jax.vmap(lambda weight, at: impulse_piece(weight[None], at, discrete=True))
    return make(weights.ravel(), at.ravel())


def _reversed_sequence(piece: Piece) -> tuple[Piece, Array, Array]:
    """Return the reversed states, and the weights and places of the reversed impulses."""
    n = piece.order
    at = jnp.arange(piece.width, dtype=piece.shift.dtype) - piece.shift
    if not n:
        return piece, piece.direct, at
    # A pole at zero has no reciprocal. It stands for a few samples, which become impulses.
    zero = jnp.abs(piece.poles) <= piece.error
    piece = separated(piece, zero)
    A = piece.A
    brief = loops.scan(lambda v, _: (A @ v, piece.C @ v), jnp.where(zero, piece.B, 0), length=n)[1]
    brief = jnp.where(jnp.arange(n) < zero.sum(), brief, 0)
    # Moving such a pole would start a tail that these samples cannot hold.
    moved = dropped(A.ravel(), (zero & zero[:, None]).ravel())[None]
    inverse = invert(jnp.where(~zero & ~zero[:, None], A, jnp.eye(n, dtype=A.dtype)))
    poles = 1 / jnp.where(zero, 1, piece.poles)
    states = piece.replace(
        A=inverse,
        B=jnp.where(zero, moved, piece.B),
        C=jnp.where(zero, 1, -piece.C @ inverse),
        direct=piece.direct[:0],
        shift=-piece.shift - 1,
        side=-piece.side,
        poles=poles,
        error=jnp.abs(poles) * (piece.error * jnp.abs(poles) + epsilon(A)),
        right_sided=False,
    )
    brief_at = states.shift - jnp.arange(n, dtype=at.dtype)
    return states, jnp.concatenate([piece.direct, brief + moved]), jnp.concatenate([at, brief_at])


def reversed_in_time(stacks: Stacks) -> Stacks:
    """Return `x(-t)` or `x[-n]`."""
    if not stacks[0].discrete:
        return each(lambda piece: time_scaled(piece, -jnp.ones_like(piece.shift)), stacks)
    parts = []
    for stack in stacks:
        states, weights, at = jax.vmap(_reversed_sequence)(stack)
        parts += [samples(weights, at)] + [states] * bool(stack.order)
    return gather(parts)
