"""Preparing a matrix whose eigenvalues are of very different sizes for the QR iteration."""

import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import size


def fast_states_first(A: Array) -> Array:
    """Reorder a balanced matrix so that its entries fall from the top left corner.

    The QR iteration then keeps the digits of small eigenvalues beside far larger ones.
    """
    M = size(A)
    rates = (jnp.sqrt(M) * jnp.sqrt(M.mT)).max(-1)
    # LAPACK moves a state that no other drives to the end, by a swap that would spoil the order.
    driven = jnp.where(jnp.eye(A.shape[-1], dtype=bool), 0, M).any(-1)
    order = jnp.argsort(jnp.where(driven, -rates, 1), -1)
    return jnp.take_along_axis(
        jnp.take_along_axis(A, order[..., None], -2), order[..., None, :], -1
    )


def split_off_largest(A: Array) -> Array:
    """Uncouple an eigenvalue far larger than the rest, whose rounding would swamp them.

    A tiny feedthrough makes one. Its vector `v` comes from the power method, and is eliminated.
    """
    diagonal = size(jnp.diagonal(A, 0, -2, -1))
    at = jnp.arange(A.shape[-1]) == argmax(diagonal, -1, keepdims=True)
    row = jnp.where(at[..., None], A, 0).sum(-2)

    def multiply(_: Array, v: Array) -> Array:
        return (A * v[..., None, :]).sum(-1) / (row * v).sum(-1, keepdims=True)

    v = loops.fori_loop(0, 9, multiply, at.astype(A.dtype))
    crossed = at[..., None] | at[..., None, :]
    rest = jnp.where(crossed, 0, A - v[..., None] * row[..., None, :])
    spread = (size(rest) + jnp.where(crossed, 0, size(A))).sum(-1).max(-1)
    split = jnp.where(at[..., None] & at[..., None, :], (row * v).sum(-1)[..., None, None], rest)
    return jnp.where((100 * spread < diagonal.max(-1))[..., None, None], split, A)
