"""Linear algebra on matrices whose batch axes broadcast: jsig's only way to LAPACK.

JAX's own functions can deadlock on a batch (see `sub_batches`), and so can their derivatives.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import promote
from jsig._base.loops import vary_like
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._linalg.lapack import in_sub_batches


def _lapack(
    function: Callable[..., Any], cost: float, jvp: Any = None
) -> Callable[..., list[Array]]:
    return functools.partial(
        in_sub_batches, lambda *xs: jax.tree.leaves(function(*xs)), cost=cost, jvp=jvp
    )


def _log_det_jvp(A: Array, dA: Array, _: Array) -> list[Array]:
    return [(inv(A).mT * dA).real.sum((-2, -1), keepdims=True)]


def _qr_jvp(A: Array, dA: Array, Q: Array, R: Array) -> list[Array]:
    change = solve_triangular(R.mT, dA.mT, lower=True).mT
    inside = Q.mT.conj() @ change
    both = inside + inside.mT.conj()
    growth = (jnp.triu(both) + jnp.triu(both, 1)) / 2
    return [change - Q @ growth, growth @ R]


def _pinv_jvp(A: Array, dA: Array, P: Array) -> list[Array]:
    """Golub and Pereyra's formula, with the products in the order that suits a wide matrix."""
    turned, off_range = dA.mT.conj(), jnp.eye(A.shape[-2], dtype=A.dtype) - A @ P
    outside = turned - P @ (A @ turned)
    return [P @ (P.mT.conj() @ turned @ off_range - dA @ P) + outside @ (P.mT.conj() @ P)]


_by_lu = _lapack(jnp.linalg.solve, 1)
_by_substitution = {
    lower: _lapack(functools.partial(lax.linalg.triangular_solve, left_side=True, lower=lower), 1)
    for lower in (False, True)
}
_log_det = _lapack(lambda A: jnp.linalg.slogdet(A)[1][..., None, None], 1, _log_det_jvp)
_cholesky = _lapack(functools.partial(jnp.linalg.cholesky, symmetrize_input=False), 1 / 3)
_qr = _lapack(jnp.linalg.qr, 2, _qr_jvp)
_reflected = _lapack(lambda A: jnp.linalg.qr(A, mode="raw")[0].mT, 2)
_eigh = _lapack(lambda A: jnp.linalg.eigh(A)[1], 5)
_eigvals = _lapack(lambda A: jnp.linalg.eigvals(A)[..., None], 10)
_pinv = _lapack(lambda A, rtol: jnp.linalg.pinv(A, rtol=rtol[..., 0, 0]), 20, _pinv_jvp)


def norm(x: Array, axis: int = -1) -> Array:
    """Return the Euclidean length along `axis`."""
    return jnp.linalg.norm(x, axis=axis)


def solve(A: Array, B: Array) -> Array:
    """Return `A^-1 B`."""
    return _linear_solve(A, B, _by_lu, _by_lu)


def solve_triangular(A: Array, B: Array, lower: bool = False) -> Array:
    """Return `A^-1 B`, reading only the upper or the lower triangle of `A`."""
    A = jnp.tril(A) if lower else jnp.triu(A)
    return _linear_solve(A, B, _by_substitution[lower], _by_substitution[not lower])


def _linear_solve(A: Array, B: Array, method: Any, transposed: Any) -> Array:
    if B.ndim == 1:
        return _linear_solve(A, B[:, None], method, transposed)[..., 0]
    A, B = promote(A, B)
    batch = batch_shape(A=(A, 2), B=(B, 2))
    A, B = (vary_like(broadcast_batch(x, batch, 2), A, B) for x in (A, B))
    return lax.custom_linear_solve(
        lambda X: jnp.matmul(A, X, precision="highest"),
        B,
        lambda _, Y: method(A, Y)[0],
        lambda _, Y: transposed(A.mT, Y)[0],
    )


def inv(A: Array) -> Array:
    """Return `A^-1`."""
    return solve(A, jnp.eye(A.shape[-1], dtype=A.dtype))


def log_abs_det(A: Array) -> Array:
    """Return `log |det A|`."""
    return _log_det(A)[0][..., 0, 0]


def qr(A: Array) -> tuple[Array, Array]:
    """Return the thin QR factors. The derivative is for independent columns."""
    Q, R = _qr(A)
    return Q, R


def triangular_factor(A: Array) -> Array:
    """Return the `R` of `qr` alone, with no derivative."""
    return jnp.triu(_reflected(A)[0][..., : A.shape[-1], :])


def pinv(A: Array, rtol: float) -> Array:
    """Return the pseudo-inverse, without singular values below `rtol` of the largest."""
    return _pinv(A, jnp.full((1, 1), rtol, A.real.dtype))[0]


def cholesky(A: Array) -> Array:
    """Return the lower Cholesky factor, from the lower triangle of `A`, with no derivative."""
    return _cholesky(A)[0]


def hermitian_eigenvectors(A: Array) -> Array:
    """Return the eigenvectors as columns, by rising eigenvalue, with no derivative."""
    return _eigh(A)[0]


def eigvals(A: Array) -> Array:
    """Return the eigenvalues, with no derivative. Only a CPU has them."""
    return _eigvals(A)[0][..., 0]
