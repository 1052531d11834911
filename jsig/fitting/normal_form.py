"""Bringing a discrete pair `(A, C)` to output normal form, `A' A + C' C = I`.

In that form `A` is stable, and the free responses `C A^t` are orthonormal however the poles lie.
Nothing here needs an eigenvalue. All functions take one system.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._linalg import lapack
from jsig._linalg.least_squares import lstsq


class Pair(NamedTuple):
    """The matrices that fix a system's poles, and how they show in its outputs."""

    A: Array
    C: Array


def normalized(A: Array, C: Array) -> Pair:
    """Return the output normal pair with the same poles, unstable ones mirrored."""
    n, radius, eps = len(A), largest_radius(A), float(jnp.finfo(A.dtype).eps)
    A = _mirrored(A / radius)
    # A trace of every state in the output keeps an unobservable pair well defined.
    trace = eps * jnp.abs(C).max() * jnp.eye(n, dtype=A.dtype)
    root, _, _ = loops.while_loop(
        lambda carry: (jnp.abs(carry[1]).max() > eps**0.5 / n) & (carry[2] < doublings(A.dtype)),
        lambda carry: (*double(*carry[:2]), carry[2] + 1),
        (positive_qr(jnp.concatenate([C, trace]))[1], A, jnp.int32(0)),
    )
    q, _ = positive_qr(jnp.concatenate([root @ A, C]))
    return Pair(radius * q[:n], q[n:])


def _mirrored(A: Array) -> Array:
    """Return `A` with the reciprocal of each eigenvalue that lies outside the unit circle."""
    eye, eps = jnp.eye(len(A), dtype=A.dtype), float(jnp.finfo(A.dtype).eps)

    # inv(I + A^k), for k = 1, 2, 4, ..., tends to the projector on the stable modes.
    def square(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        inside, _, count = carry
        squared = inside @ inside
        defect = squared - inside
        return lstsq(eye + 2 * defect, squared), jnp.abs(defect).max(), count + 1

    inside, _, _ = loops.while_loop(
        lambda carry: (carry[1] > eps**0.5) & (carry[2] < doublings(A.dtype)),
        square,
        (lstsq(eye + A, eye), jnp.ones((), A.dtype), jnp.int32(0)),
    )
    outside = eye - inside
    flipped = lstsq(inside + A @ outside, A @ inside + outside)
    return jnp.where(jnp.trace(outside) > 0.5, flipped, A)


def doublings(dtype: jnp.dtype) -> int:
    """Return how many squarings take any stable pole that `dtype` can hold to zero."""
    return jnp.finfo(dtype).nmant + 7


def double(root: Array, power: Array) -> tuple[Array, Array]:
    """From `A^k` and a square root of `sum_{t < k} A'^t C' C A^t`, return both for `2 k`."""
    return positive_qr(jnp.concatenate([root, root @ power], -2))[1], power @ power


def largest_radius(A: Array) -> float:
    """Return a norm that leaves `A` stable in spite of rounding."""
    return 1 - 8 * A.shape[-1] ** 0.5 * float(jnp.finfo(A.dtype).eps)


def positive_qr(matrix: Array) -> tuple[Array, Array]:
    """Return the QR factors of tall matrices, in which `R` has no negative diagonal entry."""
    q, r = lapack.qr(matrix)
    signs = jnp.where(jnp.diagonal(r, 0, -2, -1) < 0, -1, 1).astype(r.dtype)
    return q * signs[..., None, :], r * signs[..., None]
