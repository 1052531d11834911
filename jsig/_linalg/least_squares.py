"""Linear least squares. JAX's `lstsq` takes an SVD, which is slow and can deadlock on a batch.

`lstsq` here solves a full-rank problem by a QR factorisation, and cuts off no small singular value.
The fits need what no `lstsq` returns: `projection` factors once for targets that come one after
another, and `gram_factor` shrinks a tall problem to a square one. Both take a few long `rows`,
`(count, samples)`, which may be dependent or zero, and a method:

- "qr" is Householder's, and loses no digits. A frequency response whose weights span 100 dB needs
  that, and so may a model of the user's own.
- "cholesky" is made of matrix products, which are several times faster, but its Gram matrix
  squares the condition number. Double precision can afford that. In single precision a first pass
  makes the rows nearly orthonormal (shifted Cholesky QR), which wins the digits back.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.primitives import under_standard_rules
from jsig._base.shapes import pad_last
from jsig._linalg import lapack, triangular

Solver: TypeAlias = Literal["householder", "qr", "gram_schmidt"]
Method: TypeAlias = Literal["qr", "cholesky"]
Projection: TypeAlias = Callable[[Array], tuple[Array, Array]]


def lstsq(matrix: Array, target: Array, method: Solver = "householder") -> Array:
    """Return the `x` that brings `matrix @ x` nearest to `target`, for independent columns.

    "householder" takes one matrix, never forms `Q`, and has no derivative. "qr" has one, takes
    batches of two matrices that broadcast, and factors a shared one once. "gram_schmidt" takes one
    matrix and a vector, gives 0 for a column of zeros, and under `vmap` beats LAPACK if it is tiny.
    """
    if method == "qr":
        return _lstsq_with_q(matrix, target)
    n = matrix.shape[1]
    if method == "gram_schmidt":
        R = _gram_schmidt(jnp.vstack([matrix.T, target]), n)
        return triangular.solve(R[:, :n] + jnp.eye(n, dtype=R.dtype), R[:, n])
    R = lapack.triangular_factor(jnp.column_stack([matrix, target]))
    return lapack.solve_triangular(R[:n, :n], R[:n, n:]).reshape(n, *target.shape[1:])


def _gram_schmidt(rows: Array, count: int) -> Array:
    """Orthogonalise the first `count` rows in turn. Return each one's share in the later rows."""

    def orthogonalize(rows: Array, k: Array) -> tuple[Array, Array]:
        norm = (rows[k] * rows[k].conj()).real.sum()
        along = (rows * rows[k].conj()).sum(-1) / jnp.where(norm == 0, 1, norm)
        along = jnp.where(jnp.arange(len(rows)) > k, along, 0)
        return rows - along[:, None] * rows[k], along

    return loops.scan(orthogonalize, rows, jnp.arange(count))[1]


@jax.custom_jvp
@under_standard_rules
def _lstsq_with_q(matrix: Array, target: Array) -> Array:
    q, r = lapack.qr(matrix)
    return lapack.solve_triangular(r, q.mT @ target)


@_lstsq_with_q.defjvp
@under_standard_rules
def _lstsq_with_q_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The derivatives of Q and R are far larger than the solution's, and would cancel.
    (matrix, target), (d_matrix, d_target) = primals, tangents
    q, r = lapack.qr(matrix)
    x = lapack.solve_triangular(r, q.mT @ target)
    turned = lapack.solve_triangular(r.mT, d_matrix.mT @ (target - matrix @ x), lower=True)
    return x, lapack.solve_triangular(r, q.mT @ (d_target - d_matrix @ x) + turned)


def gram_factor(rows: Array, method: Method) -> Array:
    """Return the upper triangular `R` with `R.T @ R = rows @ rows.T`."""
    if method == "qr":
        return lapack.triangular_factor(_columns(rows))
    _, outer, _, inner = _cholesky_qr(rows, 0.0)
    return (outer @ inner).T


def projection(rows: Array, method: Method, reluctant: np.ndarray | bool = False) -> Projection:
    """Return a map from `targets` to `coefficients, rest`: `targets = coefficients @ rows + rest`.

    With "qr", `rest` ends with one more entry for each row: the error from rounding that row's
    share. So a search gains nothing from huge coefficients that cancel.

    With "cholesky", of rows that are dependent those marked `reluctant` are used last. That leaves
    about half of the digits of their share in `rest`, which projecting it again recovers.
    """
    if method == "qr":
        return functools.partial(_project_by_qr, *lapack.qr(_columns(rows)))
    ridge = jnp.asarray(reluctant * float(jnp.finfo(rows.dtype).eps) ** 0.45, rows.dtype)
    rows, _, undo, inner = _cholesky_qr(rows, ridge)
    return functools.partial(_project_by_cholesky, rows, undo, _lower_inverse(inner))


def _project_by_qr(q: Array, r: Array, targets: Array) -> tuple[Array, Array]:
    targets = pad_last(targets, 0, len(q) - targets.shape[-1])
    along = targets @ q
    return lapack.solve_triangular(r, along.T).T, targets - along @ q.T


def _columns(rows: Array) -> Array:
    """Return `rows` as columns, made independent by a change as small as their rounding."""
    info = jnp.finfo(rows.dtype)
    ridge = float(info.eps) * lapack.norm(rows) + float(info.tiny) ** 0.4
    return jnp.concatenate([rows, jnp.diag(ridge)], -1).T


def _project_by_cholesky(
    rows: Array, undo: Array, whiten: Array, targets: Array
) -> tuple[Array, Array]:
    along = (targets @ rows.T) @ whiten.T @ whiten
    return along @ undo, targets - along @ rows


def _cholesky_qr(rows: Array, ridge: Array | float) -> tuple[Array, Array, Array, Array]:
    """Return new rows, `outer`, its inverse, and the Cholesky factor of the new rows' Gram matrix.

    The given rows are `outer` times the new ones.
    """
    info, eye = jnp.finfo(rows.dtype), jnp.eye(len(rows), dtype=rows.dtype)
    shift = 4 * (len(rows) + 4) * float(info.eps)
    gram = rows @ rows.T
    squares = jnp.diagonal(gram)
    norms = jnp.sqrt(jnp.maximum(squares, float(info.tiny) / float(info.eps)))
    gram = gram / norms / norms[:, None]
    if info.bits == 64:
        inner = norms[:, None] * _cholesky(gram + ridge * eye, shift)
        return rows, eye, eye, inner
    outer = _cholesky(gram, shift)
    whiten = _lower_inverse(outer)
    rows = (whiten / norms) @ rows
    penalty = ((shift**2 + ridge) * whiten) @ whiten.T
    inner = _cholesky(rows @ rows.T + penalty, shift / 4)
    return rows, norms[:, None] * outer, whiten / norms, inner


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


def _lower_inverse(lower: Array) -> Array:
    return lapack.solve_triangular(lower, jnp.eye(len(lower), dtype=lower.dtype), lower=True)
