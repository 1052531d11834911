"""Linear least squares by Householder's QR: slower than `projection`, but it loses no digits.

A frequency response whose weights span 100 dB needs that, and so may a model of the user's own.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jsig._core.shapes import pad_last


def solve(matrix: Array, right: Array) -> Array:
    """Return the `x` that brings `matrix @ x` nearest to `right`. It compiles faster than LU."""
    n = matrix.shape[1]
    reduced = jnp.linalg.qr(jnp.column_stack([matrix, right]), mode="raw")[0].T
    return solve_triangular(reduced[:n, :n], reduced[:n, n:]).reshape(n, *right.shape[1:])


def _columns(rows: Array) -> Array:
    """Return `rows` as columns, made independent by a change as small as their rounding."""
    info = jnp.finfo(rows.dtype)
    ridge = float(info.eps) * jnp.linalg.norm(rows, axis=-1) + float(info.tiny) ** 0.4
    return jnp.concatenate([rows, jnp.diag(ridge)], -1).T


def triangular(rows: Array) -> Array:
    """Return the upper triangular `R` with `R.T @ R = rows @ rows.T`."""
    return jnp.triu(jnp.linalg.qr(_columns(rows), mode="raw")[0].T[: len(rows)])


class Span:
    """The space that `rows`, `(count, samples)`, span."""

    def __init__(self, rows: Array) -> None:
        self._q, self._r = jnp.linalg.qr(_columns(rows))

    def split(self, targets: Array) -> tuple[Array, Array]:
        """Return `coefficients` and `rest`, where `targets = coefficients @ rows + rest`.

        `rest` ends with one more entry for each row: the error from rounding that row's share.
        So a search gains nothing from huge coefficients that cancel.
        """
        targets = pad_last(targets, 0, len(self._q) - targets.shape[-1])
        along = targets @ self._q
        return solve_triangular(self._r, along.T).T, targets - along @ self._q.T


@jax.custom_jvp
def positive_qr(matrix: Array) -> tuple[Array, Array]:
    """Return the QR factors of tall matrices, in which `R` has no negative diagonal entry."""
    q, r = jnp.linalg.qr(matrix)
    signs = jnp.where(jnp.diagonal(r, 0, -2, -1) < 0, -1, 1).astype(r.dtype)
    return q * signs[..., None, :], r * signs[..., None]


@positive_qr.defjvp
def _qr_tangent(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    """JAX's own rule multiplies at the default precision."""

    def times(a: Array, b: Array) -> Array:
        return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)

    q, r = positive_qr(*primals)
    change = lax.linalg.triangular_solve(r, *tangents)
    inside = times(q.mT, change)
    growth = jnp.triu(inside) + jnp.tril(inside, -1).mT
    return (q, r), (change - times(q, growth), times(growth, r))
