"""The principal matrix logarithm, by square roots of the Schur form until a series converges.

Iterations for the root that need no Schur form invert the matrix, and in a stiff one the huge
entries of that inverse drown the slow modes. On a triangle nothing small is inverted.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import complex_dtype, nan_unless
from jsig._core import linalg
from jsig._core.matrix_function import matrix_function
from jsig._linalg.schur import group_scales, schur_basis
from jsig._numerics.scaling import exponent, rescaled

_REACH = 0.25


def logm_of_balanced(A: Array) -> Array:
    """Return `log(A)`, `(..., n, n)`, or NaN if an eigenvalue is zero or real and negative."""
    return matrix_function(_logarithm, A)[0]


def _norm(A: Array) -> Array:
    return jnp.abs(lax.stop_gradient(A)).sum(-1).max(-1, initial=0)


def _logarithm(A: Array) -> tuple[Array]:
    if A.size == 0:
        return (A,)
    # Grading each group of coupled states keeps the digits of a companion form's tiny eigenvalues.
    e = exponent(jnp.vectorize(group_scales, signature="(n,n)->(n)")(A))
    result = rescaled(_in_schur_basis(rescaled(A, e).astype(complex_dtype(A.dtype))), -e)
    if jnp.iscomplexobj(A):
        return (result,)
    # A negative eigenvalue that rounding has moved off the axis leaves pi times a projector.
    return (nan_unless(_norm(result.imag) < 1, result.real),)


def _in_schur_basis(A: Array) -> Array:
    """Return `log(A)`. The basis is a constant for derivatives."""
    Q = jnp.vectorize(schur_basis, signature="(n,n)->(n,n)")(A)
    identity = jnp.eye(A.shape[-1], dtype=A.dtype)
    T, excess = (Q.conj().mT @ M @ Q for M in (A, A - identity))
    values = jnp.diagonal(T, 0, -2, -1)
    rounding = jnp.finfo(A.dtype).eps * (abs(Q) * (abs(A) @ abs(Q))).sum(-2)
    from_cut = jnp.where(values.real > 0, abs(values), abs(values.imag))
    exists = (from_cut > rounding).all(-1)
    return Q @ _of_triangle(nan_unless(exists, T), nan_unless(exists, excess)) @ Q.conj().mT


def _of_triangle(T: Array, excess: Array) -> Array:
    """Return `log(T)` for an upper triangular `T`, given `T - I` as well."""
    identity = jnp.eye(T.shape[-1], dtype=T.dtype)

    # `root - I` is carried on its own: subtracting would lose a digit at every root.
    def take_root(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        root, excess, factor = carry
        root = _square_root(root)
        return root, linalg.solve(identity + root, excess), 2 * factor

    def is_far(carry: tuple[Array, Array, Array]) -> Array:
        return (_norm(carry[1]) > _REACH).any() & jnp.isfinite(carry[2])

    _, excess, factor = loops.while_loop(is_far, take_root, (T, excess, jnp.ones((), T.dtype)))

    def add_term(total: Array, coefficient: Array) -> tuple[Array, None]:
        return excess @ (coefficient * identity - total), None

    terms = jnp.finfo(T.dtype).nmant // 2 + 4
    coefficients = (1 / np.arange(terms, 0, -1)).astype(T.dtype)
    return factor * loops.scan(add_term, jnp.zeros_like(T), coefficients)[0]


def _by_diagonals(rest: Callable[[Array], Array], roots: Array, first: int) -> Array:
    """Solve `(roots[i] + roots[j]) X[i, j] = rest(X)[i, j]`, from diagonal `first` upwards."""
    n = roots.shape[-1]
    offset = np.arange(n) - np.arange(n)[:, None]
    sums = roots[..., :, None] + roots[..., None, :]
    start = jnp.zeros_like(sums)
    return loops.fori_loop(first, n, lambda k, X: jnp.where(offset == k, rest(X) / sums, X), start)


@jax.custom_jvp
def _square_root(T: Array) -> Array:
    """Return the root of the upper triangle of `T`. Its derivative holds in every direction."""
    roots = jnp.sqrt(jnp.diagonal(T, 0, -2, -1))
    above = _by_diagonals(lambda N: T - N @ N, roots, 1)
    return above + roots[..., None] * jnp.eye(T.shape[-1], dtype=T.dtype)


@_square_root.defjvp
def _square_root_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    root = _square_root(*primals)
    return root, _sylvester(root, *tangents)


@jax.custom_jvp
def _sylvester(R: Array, C: Array) -> Array:
    """Solve `R X + X R = C` for an upper triangular `R`."""
    N, roots = jnp.triu(R, 1), jnp.diagonal(R, 0, -2, -1)
    return _by_diagonals(lambda X: C - N @ X - X @ N, roots, 1 - C.shape[-1])


@_sylvester.defjvp
def _sylvester_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (R, C), (dR, dC) = primals, tangents
    X = _sylvester(R, C)
    return X, _sylvester(R, dC - dR @ X - X @ dR)
