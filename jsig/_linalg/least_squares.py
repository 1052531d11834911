"""Linear least squares on a few long rows, which may be dependent or zero.

Matrix products are several times faster than Householder's QR, but a Gram matrix squares the
condition number. Double precision can afford that. In single precision the rows are first made
nearly orthonormal by one such pass (shifted Cholesky QR), which wins the digits back.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._core import linalg


class _Factored(NamedTuple):
    """The given rows are `outer @ rows`, and `rows @ rows.T` is `inner @ inner.T`.

    `undo` is the inverse of `outer`.
    """

    rows: Array
    outer: Array
    undo: Array
    inner: Array


def _lower_inverse(lower: Array) -> Array:
    return linalg.solve_triangular(lower, jnp.eye(len(lower), dtype=lower.dtype), lower=True)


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
        return linalg.cholesky(shifted), added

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


def triangular(rows: Array) -> Array:
    """Return the upper triangular `R` with `R.T @ R = rows @ rows.T`."""
    _, outer, _, inner = _factor(rows, 0.0)
    return (outer @ inner).T


class Span:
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
