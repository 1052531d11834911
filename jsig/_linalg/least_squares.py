"""Linear least squares by Householder's QR: slower than `projection`, but it loses no digits.

A frequency response whose weights span 100 dB needs that, and so may a model of the user's own.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.shapes import pad_last
from jsig._linalg import lapack


def solve_least_squares(matrix: Array, right: Array) -> Array:
    """Return the `x` that brings `matrix @ x` nearest to `right`. It compiles faster than LU."""
    n = matrix.shape[1]
    reduced = lapack.triangular_factor(jnp.column_stack([matrix, right]))
    return lapack.solve_triangular(reduced[:n, :n], reduced[:n, n:]).reshape(n, *right.shape[1:])


def _columns(rows: Array) -> Array:
    """Return `rows` as columns, made independent by a change as small as their rounding."""
    info = jnp.finfo(rows.dtype)
    ridge = float(info.eps) * lapack.norm(rows) + float(info.tiny) ** 0.4
    return jnp.concatenate([rows, jnp.diag(ridge)], -1).T


def triangular_by_qr(rows: Array) -> Array:
    """Return the upper triangular `R` with `R.T @ R = rows @ rows.T`."""
    return lapack.triangular_factor(_columns(rows))


class SpanByQR:
    """The space that `rows`, `(count, samples)`, span."""

    def __init__(self, rows: Array) -> None:
        self._q, self._r = lapack.qr(_columns(rows))

    def split(self, targets: Array) -> tuple[Array, Array]:
        """Return `coefficients` and `rest`, where `targets = coefficients @ rows + rest`.

        `rest` ends with one more entry for each row: the error from rounding that row's share.
        So a search gains nothing from huge coefficients that cancel.
        """
        targets = pad_last(targets, 0, len(self._q) - targets.shape[-1])
        along = targets @ self._q
        return lapack.solve_triangular(self._r, along.T).T, targets - along @ self._q.T


def positive_qr(matrix: Array) -> tuple[Array, Array]:
    """Return the QR factors of tall matrices, in which `R` has no negative diagonal entry."""
    q, r = lapack.qr(matrix)
    signs = jnp.where(jnp.diagonal(r, 0, -2, -1) < 0, -1, 1).astype(r.dtype)
    return q * signs[..., None, :], r * signs[..., None]


# Linear least squares on a few long rows, which may be dependent or zero.
#
# Matrix products are several times faster than Householder's QR, but a Gram matrix squares the
# condition number. Double precision can afford that. In single precision the rows are first made
# nearly orthonormal by one such pass (shifted Cholesky QR), which wins the digits back.


class _Factored(NamedTuple):
    """The given rows are `outer @ rows`, and `rows @ rows.T` is `inner @ inner.T`.

    `undo` is the inverse of `outer`.
    """

    rows: Array
    outer: Array
    undo: Array
    inner: Array


def _lower_inverse(lower: Array) -> Array:
    return lapack.solve_triangular(lower, jnp.eye(len(lower), dtype=lower.dtype), lower=True)


def _cholesky(gram: Array, shift: float) -> Array:
    """Factor `gram`, whose diagonal is at most about 1, with at least `shift` added to that.

    How far rounding takes a Gram matrix from definite depends on the data and on the order of the
    sums: a step or a long silence can do so by hundreds of `eps`. So the shift grows as needed.
    """

    def failed(attempt: tuple[Array, Array]) -> Array:
        lower, added = attempt
        sound = (jnp.diagonal(lower) ** 2 >= added / 2).all()  # exact pivots are at least `added`
        return ~sound & (added < 1) & jnp.isfinite(gram).all()

    def retry(attempt: tuple[Array, Array]) -> tuple[Array, Array]:
        added = 4 * attempt[1]
        shifted = gram + added * jnp.eye(len(gram), dtype=gram.dtype)
        return lapack.cholesky(shifted), added

    start = jnp.full_like(gram, jnp.nan), jnp.asarray(shift / 4, gram.dtype)
    return loops.while_loop(failed, retry, start)[0]


def _factor(rows: Array, ridge: Array | float) -> _Factored:
    info, eye = jnp.finfo(rows.dtype), jnp.eye(len(rows), dtype=rows.dtype)
    shift = 4 * (len(rows) + 4) * float(info.eps)
    gram = rows @ rows.T
    squares = jnp.diagonal(gram)
    norms = jnp.sqrt(jnp.maximum(squares, float(info.tiny) / float(info.eps)))
    gram = gram / norms / norms[:, None]
    if info.bits == 64:
        inner = norms[:, None] * _cholesky(gram + ridge * eye, shift)
        return _Factored(rows, eye, eye, inner)
    outer = _cholesky(gram, shift)
    whiten = _lower_inverse(outer)
    rows = (whiten / norms) @ rows
    penalty = ((shift**2 + ridge) * whiten) @ whiten.T
    inner = _cholesky(rows @ rows.T + penalty, shift / 4)
    return _Factored(rows, norms[:, None] * outer, whiten / norms, inner)


def triangular_by_cholesky(rows: Array) -> Array:
    """Return the upper triangular `R` with `R.T @ R = rows @ rows.T`."""
    _, outer, _, inner = _factor(rows, 0.0)
    return (outer @ inner).T


class SpanByCholesky:
    """The space that `rows`, `(count, samples)`, span.

    Where the rows are dependent, those marked `reluctant` are used last. That leaves about half of
    the digits of their share in the rest, which a second `split` recovers.
    """

    def __init__(self, rows: Array, reluctant: np.ndarray | bool = False) -> None:
        ridge = jnp.asarray(reluctant * float(jnp.finfo(rows.dtype).eps) ** 0.45, rows.dtype)
        self._rows, _, self._to_given, inner = _factor(rows, ridge)
        self._whiten = _lower_inverse(inner)

    def split(self, targets: Array) -> tuple[Array, Array]:
        """Return `coefficients` and `rest`, where `targets = coefficients @ rows + rest`."""
        along = (targets @ self._rows.T) @ self._whiten.T @ self._whiten
        return along @ self._to_given, targets - along @ self._rows
