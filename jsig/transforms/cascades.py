"""Zeros and poles, or sections, as a piece: one stage after another."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import nan_unless
from jsig._base.shapes import pad_last
from jsig._linalg.triangular import epsilon
from jsig._numerics.extrema import argmin
from jsig._numerics.polynomials import is_missing
from jsig.transforms.branches import Piece, exact_piece, impulse_piece, scaled
from jsig.transforms.ratios import chain_order, link_gains, ratio_piece
from jsig.transforms.tracing import with_value


def _cascade(stages: Piece) -> Piece:
    """Connect a stack of proper pieces in series. The input enters the last one."""
    count, order = stages.B.shape
    index, D = jnp.arange(count), stages.direct[:, 0]

    def extend(through: Array, k: Array) -> tuple[Array, Array]:
        return jnp.where(index == k, 1, through * D[k]), through

    # passed[i, j] is the gain straight through the stages between j and i.
    start = jnp.zeros(count, D.dtype)
    last, passed = loops.scan(extend, start, index, reverse=True)
    entering = loops.scan(lambda y, d: (y * d, y), jnp.ones_like(D[0]), D, reverse=True)[1]
    A = stages.B[:, :, None, None] * passed[:, None, :, None] * stages.C
    A = jnp.where((index == index[:, None])[:, None, :, None], stages.A[:, :, None, :], A)
    return stages.replace(
        A=A.reshape(count * order, -1),
        B=(stages.B * entering[:, None]).ravel(),
        C=(stages.C * last[:, None]).ravel(),
        direct=entering[:1] * D[0],
        shift=stages.shift.sum(),
        **{name: getattr(stages, name).ravel() for name in ("side", "poles", "error")},
    )


def _nearest_zeros(zeros: Array, poles: Array) -> Array:
    """Give each pole the index of a zero, closest pairs first; -1 where they run out."""
    distance = jnp.abs(lax.stop_gradient(zeros - poles[:, None]))
    distance = jnp.where(is_missing(zeros) | is_missing(poles)[:, None], jnp.inf, distance)

    def match(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        distance, partner = state
        i, j = jnp.divmod(argmin(distance), len(zeros))
        row, column = jnp.arange(len(poles)) == i, jnp.arange(len(zeros)) == j
        partner = jnp.where(row & (distance.min() != jnp.inf), j, partner)
        return (jnp.where(row[:, None] | column, jnp.inf, distance), partner), None

    partner = jnp.full(len(poles), -1, int)
    steps = min(distance.shape)
    return loops.scan(match, (distance, partner), length=steps)[0][1] if steps else partner


def _times_zeros(piece: Piece, zeros: Array, wanted: Array) -> Piece:
    """Multiply by `x - zero` for the wanted zeros. The polynomial part has room for them."""

    def multiply(state: tuple[Array, Array], factor: Any) -> tuple[Any, None]:
        (C, direct), (zero, wanted) = state, factor
        raised = jnp.append(C @ piece.B, direct[:-1]) - zero * direct
        return (
            jnp.where(wanted, C @ piece.A - zero * C, C),
            jnp.where(wanted, raised, direct),
        ), None

    factors = jnp.where(wanted, zeros, 0), wanted
    C, direct = loops.scan(multiply, (piece.C, piece.direct), factors)[0]
    return piece.replace(C=C, direct=direct)


def roots_piece(zeros: Array, poles: Array, gain: Array, *, discrete: bool) -> Piece:
    n, excess = len(poles), max(len(zeros) - len(poles), 0)
    piece, partner = impulse_piece(jnp.ones(1, poles.dtype), jnp.zeros(()), discrete=discrete), None
    if n:
        poles = poles[chain_order(poles)]
        partner, absent = _nearest_zeros(zeros, poles), is_missing(poles)
        poles = jnp.where(absent, 0, poles)
        links = link_gains(poles, discrete)
        offset = poles - jnp.where(partner >= 0, pad_last(zeros, 0, 1)[partner], 0)
        rounding = jnp.abs(lax.stop_gradient(offset)) <= 2 * epsilon(poles) * jnp.abs(poles)
        offset = jnp.where(rounding, with_value(offset, 0.0), offset)
        # A stage is 1 + (p - z) / (x - p), or link / (x - p) if it has no zero.
        through = absent | (partner >= 0)
        C = jnp.where(absent, 0, jnp.where(through, offset / links, 1))
        make = jax.vmap(functools.partial(exact_piece, discrete=discrete))
        stages = make(poles[:, None, None], jnp.where(absent, 0, links)[:, None], C[:, None])
        piece = _cascade(stages.replace(direct=through[:, None].astype(poles.dtype)))
        gain = loops.scan(lambda g, w: (g / w, None), gain, jnp.where(through, 1, links))[0]
    spare = ~is_missing(zeros)
    if partner is not None:
        spare &= ~(partner == jnp.arange(len(zeros))[:, None]).any(-1)
    if excess:
        piece = _times_zeros(piece.replace(direct=pad_last(piece.direct, 0, excess)), zeros, spare)
    return scaled(piece, nan_unless(spare.sum() <= excess, gain))


def sections_piece(sections: Array, *, discrete: bool) -> Piece:
    stage = jax.vmap(functools.partial(ratio_piece, discrete=discrete))
    return _cascade(stage(sections[::-1, :3], sections[::-1, 3:]))
