"""Any system as a right-sided piece. Only a transfer function goes through its coefficients."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._core import loops
from jsig._core.arrays import complex_dtype, nan_unless
from jsig._core.polynomials import is_missing
from jsig._core.scaling import balance, size
from jsig._core.shapes import broadcast_batch, pad_last
from jsig.systems.boundary import as_system, is_concrete
from jsig.systems.conversion import is_consistent
from jsig.systems.models import (
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
    arrays_of,
    rebuilt,
)
from jsig.transforms.pieces import Piece, exact_piece, impulse_piece, scaled
from jsig.transforms.ratios import chain_order, link_gains, ratio_piece
from jsig.transforms.schur import dependence, eigenvalue_clusters, schur_basis
from jsig.transforms.tracing import over_batch, with_value
from jsig.transforms.triangular import clean_sum, epsilon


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
        i, j = jnp.divmod(distance.argmin(), len(zeros))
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


def _roots_piece(zeros: Array, poles: Array, gain: Array, *, discrete: bool) -> Piece:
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


def _sections_piece(sections: Array, *, discrete: bool) -> Piece:
    stage = jax.vmap(functools.partial(ratio_piece, discrete=discrete))
    return _cascade(stage(sections[::-1, :3], sections[::-1, 3:]))


def _balanced(A: Array, discrete: bool) -> tuple[Array, Array]:
    """Balance each group of states that depend on each other. Between groups scale is harmless."""
    reach = dependence(A)
    # Without the identity, a pole near z = 0 would pull the scales of the states far apart.
    weights = jnp.where(reach & reach.T, size(A), 0) + discrete * jnp.eye(len(A), dtype=bool)
    scale = balance(weights)[1]
    return A * (scale / scale[:, None]), scale


def _channel_pieces(A: Array, B: Array, C: Array, D: Array, *, discrete: bool) -> Piece:
    """Return a piece for each output and input. The Schur basis is a constant for derivatives."""
    dtype, eps = complex_dtype(A.dtype), epsilon(A)
    A, B, C, D = (x.astype(dtype) for x in (A, B, C, D))
    piece = exact_piece(A, A.sum(0), A.sum(0), discrete=discrete)
    if len(A):
        A, scale = _balanced(A, discrete)
        Q = schur_basis(A)
        T = Q.conj().T @ A @ Q
        rounding = 4 * eps * lax.stop_gradient(jnp.abs(Q.T) @ jnp.abs(A) @ jnp.abs(Q))
        kept = jnp.triu(jnp.where(jnp.abs(T) <= rounding / 4, 0, T))
        skew = jnp.abs(Q.conj().T @ Q - jnp.eye(len(A), dtype=dtype)) @ jnp.abs(kept)
        poles, error = eigenvalue_clusters(kept, rounding + skew + jnp.abs(T - kept), discrete)
        piece = piece.replace(A=with_value(T, kept), poles=poles, error=error)
        B = clean_sum(Q.conj().T[:, None] * (B.T / scale), 8 * eps)
        C = clean_sum((C * scale)[:, None] * Q.T, 8 * eps)

    def channel(B: Array, C: Array, D: Array) -> Piece:
        return piece.replace(B=B, C=C, direct=D[None])

    return jax.vmap(jax.vmap(channel, (1, None, 0)), (None, 0, 0))(B, C, D)


def as_realizable(system: System) -> System:
    """Check a system. If it is concrete, and improper behind its padding, make room for that."""
    system = as_system("system", system)
    if not (isinstance(system, TransferFunction | ZerosPolesGain) and is_concrete(system)):
        return system
    top, bottom, *rest = arrays_of(system)
    roots = isinstance(system, ZerosPolesGain)

    def degree(p: Array) -> Any:
        return (~np.isinf(p) if roots else np.cumsum(np.asarray(p) != 0, -1) > 0).sum(-1)

    excess = int(np.max(degree(top) - degree(bottom), initial=0))
    if excess <= max(top.shape[-1] - bottom.shape[-1], 0):
        return system
    widths = [(0, 0)] * (top.ndim - 1) + [(bottom.shape[-1] + excess - top.shape[-1], 0)]
    top = jnp.pad(top, widths, constant_values=np.inf if roots else 0)
    return rebuilt(system, top, bottom, *rest, dt=system.dt, _from_host=system._from_host)


def over_channels(function: Callable[..., Any], system: System, **others: Array) -> Any:
    """Map `function(piece, *others)` over the batch, then over outputs and inputs if several."""
    batch, discrete = system.batch_shape, system.is_discrete
    arrays = [
        broadcast_batch(x, batch, r)
        for x, r in zip(arrays_of(system), system._ranks.values(), strict=True)
    ]
    if isinstance(system, ZerosPolesGain):
        arrays[2] = nan_unless(jnp.broadcast_to(is_consistent(system), batch), arrays[2])
    realize: Any = {
        TransferFunction: ratio_piece,
        ZerosPolesGain: _roots_piece,
        SecondOrderSections: _sections_piece,
        StateSpace: _channel_pieces,
    }[type(system)]

    def member(arrays: list[Array], *others: Array) -> Any:
        piece = realize(*arrays, discrete=discrete)
        if not system.is_siso:
            return jax.vmap(jax.vmap(lambda piece: function(piece, *others)))(piece)
        if isinstance(system, StateSpace):
            piece = jax.tree.map(lambda x: x[0, 0], piece)
        return function(piece, *others)

    return over_batch(
        member, system=(arrays, batch), **{k: (x, x.shape) for k, x in others.items()}
    )
