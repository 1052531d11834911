"""The product of two signals, and the part of a signal from time zero on."""

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._linalg.triangular import epsilon
from jsig.transforms.branches import Piece, Stacks, exact_piece, gather, stacked, states_at
from jsig.transforms.evaluation import impulse_values, states
from jsig.transforms.operations import binomials, samples
from jsig.transforms.tracing import over_pairs


def _state_at_start_of(piece: Piece, other: Piece, wins_ties: bool) -> Array:
    """Return the state of `piece` at the time where `other` switches."""
    elapsed = other.shift - piece.shift
    right, left = states_at(piece, (elapsed.astype(int) if piece.discrete else elapsed)[None])
    return jnp.where(elapsed >= 0 if wins_ties else elapsed > 0, right, left)[:, 0]


def _kronecker(x: Piece, y: Piece) -> Piece:
    """Return the states of a product, `B` and `shift` aside."""
    p, q, dp, dq = x.poles[:, None], y.poles, x.error[:, None], y.error
    if x.discrete:
        A, poles = jnp.kron(x.A, y.A), p * q
        error = dp * jnp.abs(q) + dq * jnp.abs(p) + epsilon(A) * jnp.abs(poles)
    else:
        eye_x, eye_y = (jnp.eye(piece.order, dtype=x.A.dtype) for piece in (x, y))
        A, poles, error = jnp.kron(x.A, eye_y) + jnp.kron(eye_x, y.A), p + q, dp + dq
    return x.replace(
        A=A,
        C=jnp.kron(x.C, y.C),
        direct=x.direct[:0],
        side=jnp.maximum(x.side[:, None], y.side).ravel(),
        poles=poles.ravel(),
        error=error.ravel(),
        right_sided=x.right_sided or y.right_sided,
    )


def _product_of_states(xs: Piece, ys: Piece) -> list[Piece]:
    """Multiply two stacks. The product switches where either factor does, by the other's value."""

    def at_x(x: Piece, y: Piece) -> Piece:
        return _kronecker(x, y).replace(B=jnp.kron(x.B, _state_at_start_of(y, x, True)))

    def at_y(x: Piece, y: Piece) -> Piece:
        B = jnp.kron(_state_at_start_of(x, y, False), y.B)
        return _kronecker(x, y).replace(B=B, shift=y.shift)

    first, second = over_pairs(at_x, xs, ys), over_pairs(at_y, xs, ys)
    if xs.right_sided and ys.right_sided:  # the earlier of each two is zero
        later = jnp.where(first.shift >= second.shift, first.shift, second.shift)
        return [first.replace(B=first.B + second.B, shift=later)]
    return [first, second]


def _derivatives(stacks: Stacks, time: Array, count: int) -> Array:
    """Return the first `count` derivatives, from the 0th and without impulses, `(count, times)`."""

    def one(piece: Piece) -> Array:
        rows = loops.scan(lambda C, _: (C @ piece.A, C), piece.C, length=count)[1]
        return rows @ states(piece, time)

    total = jnp.zeros((count, len(time)), stacks[0].A.dtype)
    return total + sum(jax.vmap(one)(stack).sum(0) for stack in stacks if stack.order)


def _impulses_only(stack: Piece) -> Piece:
    vectors = {name: getattr(stack, name)[:, :0] for name in ("B", "C", "side", "poles", "error")}
    return stack.replace(A=stack.A[:, :0, :0], right_sided=True, **vectors)


def _sifted(stack: Piece, others: Stacks, meet_impulses: bool) -> Piece:
    """Return the impulses of `stack` times the signal `others`."""
    order = jnp.arange(stack.width)
    if stack.discrete:
        at = (stack.shift.astype(int)[:, None] - order).ravel()
        factor = _derivatives(others, at, 1)[0]
        if meet_impulses:
            factor += sum(impulse_values(other, at) for other in others if other.width)
        return samples(stack.direct.ravel() * factor, at)
    # f(t) d^(k)(t) = sum_j (k choose j) (-1)^(k - j) f^(k - j)(0) d^(j)(t)
    drop = jnp.maximum(order - order[:, None], 0)
    slopes = _derivatives(others, stack.shift, stack.width).T[:, drop] * (1 - 2 * (drop % 2))
    direct = (binomials(stack.width).astype(slopes.dtype) * slopes * stack.direct[:, None]).sum(-1)
    for other in others:  # two impulses at one time have no product
        there = (other.shift == stack.shift[:, None]) & (other.direct != 0).any(-1)
        direct = jnp.where(there.any(-1, keepdims=True) & (stack.direct != 0), jnp.nan, direct)
    return _impulses_only(stack).replace(direct=direct)


def multiplied(xs: Stacks, ys: Stacks) -> Stacks:
    """Return the product of two signals."""
    parts = [p for x in xs for y in ys if x.order and y.order for p in _product_of_states(x, y)]
    parts += [_sifted(x, ys, True) for x in xs if x.width]
    return gather(parts + [_sifted(y, xs, False) for y in ys if y.width])


def from_zero_on(stacks: Stacks) -> Stacks:
    """Return the signal times a step that lets the whole of an impulse at 0 through."""
    discrete, one = stacks[0].discrete, jnp.ones(1, stacks[0].A.dtype)
    step = exact_piece(discrete * one[None], one, one, discrete=discrete)
    step = stacked(step.replace(shift=step.shift - discrete))
    parts = [part for s in stacks if s.order for part in _product_of_states(s, step)]
    for stack in stacks:
        if stack.width:
            at = stack.shift[:, None] - discrete * jnp.arange(stack.width)
            parts.append(_impulses_only(stack).replace(direct=stack.direct * (at >= 0)))
    return gather(parts)
