"""A state-space system as pieces, in its Schur basis."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import complex_dtype
from jsig._linalg.schur import group_scales, schur_basis
from jsig._linalg.triangular import clean_sum, epsilon, noise_margin
from jsig.transforms.branches import Piece, exact_piece
from jsig.transforms.clusters import eigenvalue_clusters
from jsig.transforms.tracing import with_value


def channel_pieces(A: Array, B: Array, C: Array, D: Array, *, discrete: bool) -> Piece:
    """Return a piece for each output and input. The Schur basis is a constant for derivatives."""
    dtype, eps = complex_dtype(A.dtype), epsilon(A)
    A, B, C, D = (x.astype(dtype) for x in (A, B, C, D))
    piece = exact_piece(A, A.sum(0), A.sum(0), discrete=discrete)
    if len(A):
        # Without the identity, a pole near z = 0 would pull the scales of the states far apart.
        scale = group_scales(A, with_identity=discrete)
        A = A * (scale / scale[:, None])
        Q = schur_basis(A)
        T = Q.conj().T @ A @ Q
        rounding = 4 * eps * lax.stop_gradient(jnp.abs(Q.T) @ jnp.abs(A) @ jnp.abs(Q))
        kept = jnp.triu(jnp.where(jnp.abs(T) <= rounding / 4, 0, T))
        skew = jnp.abs(Q.conj().T @ Q - jnp.eye(len(A), dtype=dtype)) @ jnp.abs(kept)
        poles, error = eigenvalue_clusters(kept, rounding + skew + jnp.abs(T - kept), discrete)
        piece = piece.replace(A=with_value(T, kept), poles=poles, error=error)
        B = clean_sum(Q.conj().T[:, None] * (B.T / scale), 16 * eps * noise_margin(A))
        C = clean_sum((C * scale)[:, None] * Q.T, 16 * eps * noise_margin(A))

    def channel(B: Array, C: Array, D: Array) -> Piece:
        return piece.replace(B=B, C=C, direct=D[None])

    return jax.vmap(jax.vmap(channel, (1, None, 0)), (None, 0, 0))(B, C, D)
