"""Linear least squares by Householder's QR: slower than `projection`, but it loses no digits.

A frequency response whose weights span 100 dB needs that, and so may a model of the user's own.
"""

import jax.numpy as jnp
from jax import Array

from jsig._base.shapes import pad_last
from jsig._core import linalg


def solve(matrix: Array, right: Array) -> Array:
    """Return the `x` that brings `matrix @ x` nearest to `right`. It compiles faster than LU."""
    n = matrix.shape[1]
    reduced = linalg.triangular_factor(jnp.column_stack([matrix, right]))
    return linalg.solve_triangular(reduced[:n, :n], reduced[:n, n:]).reshape(n, *right.shape[1:])


def _columns(rows: Array) -> Array:
    """Return `rows` as columns, made independent by a change as small as their rounding."""
    info = jnp.finfo(rows.dtype)
    ridge = float(info.eps) * linalg.norm(rows) + float(info.tiny) ** 0.4
    return jnp.concatenate([rows, jnp.diag(ridge)], -1).T


def triangular(rows: Array) -> Array:
    """Return the upper triangular `R` with `R.T @ R = rows @ rows.T`."""
    return linalg.triangular_factor(_columns(rows))


class Span:
    """The space that `rows`, `(count, samples)`, span."""

    def __init__(self, rows: Array) -> None:
        self._q, self._r = linalg.qr(_columns(rows))

    def split(self, targets: Array) -> tuple[Array, Array]:
        """Return `coefficients` and `rest`, where `targets = coefficients @ rows + rest`.

        `rest` ends with one more entry for each row: the error from rounding that row's share.
        So a search gains nothing from huge coefficients that cancel.
        """
        targets = pad_last(targets, 0, len(self._q) - targets.shape[-1])
        along = targets @ self._q
        return linalg.solve_triangular(self._r, along.T).T, targets - along @ self._q.T


def positive_qr(matrix: Array) -> tuple[Array, Array]:
    """Return the QR factors of tall matrices, in which `R` has no negative diagonal entry."""
    q, r = linalg.qr(matrix)
    signs = jnp.where(jnp.diagonal(r, 0, -2, -1) < 0, -1, 1).astype(r.dtype)
    return q * signs[..., None, :], r * signs[..., None]
