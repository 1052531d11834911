"""The matrices that design equations take: their shapes, and the checks on weights."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import as_numbers
from jsig._base.checks import is_eager, on_host, require, require_of
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._numerics.scaling import epsilon, size

# How far a weight may be from symmetric or semidefinite, as one typed with five digits is.
_SLACK = 1e-4


def as_flag(name: str, value: Any) -> bool:
    """Check a static truth value."""
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def columns_of(name: str, value: Any) -> int:
    """Return the number of columns of an argument. A number has one."""
    return (jnp.shape(as_numbers(name, value)) or (1,))[-1]


def as_matrix(name: str, value: Any, rows: int, columns: int) -> Any:
    """Check finite matrices `(..., rows, columns)`. A number is a matrix of one entry."""
    x = as_numbers(name, value)
    if (jnp.shape(x) or (1, 1))[-2:] != (rows, columns):
        raise ValueError(f"{name} must have shape (..., {rows}, {columns}), got {jnp.shape(x)}")
    require(np.isfinite, f"{name} must be finite", **{name: x})
    return x


def as_weight(name: str, value: Any, n: int) -> Any:
    """Check finite matrices `(..., n, n)`, or a number, which the body passes through `square`."""
    x = as_numbers(name, value)
    n = n if jnp.ndim(x) else 1
    return as_matrix(name, x, n, n)


def square(x: Array, n: int) -> Array:
    """Return matrices as they are, and for a number that multiple of the identity."""
    return x if x.ndim else x * np.eye(n, dtype=x.dtype)


def require_solved(X: Array, message: str, *sources: Any) -> None:
    """Raise if one of the matrices `X` is not finite, and all `sources` are from the host."""
    if on_host(*sources) and is_eager(X):
        require_of(np.isfinite(np.asarray(X)).all((-2, -1)), message)


def adjoint(M: Array) -> Array:
    """Return the conjugate transpose."""
    return M.mT.conj()


def hermitian_part(M: Array) -> Array:
    """Return the mean of `M` and its conjugate transpose."""
    return (M + adjoint(M)) / 2


def is_weight(M: Array, semidefinite: bool = True) -> Array:
    """Return whether `M` is Hermitian, and if asked, positive semidefinite."""
    return _is_weight(lax.stop_gradient(M), semidefinite=semidefinite)


@routine((2,), lambda M, **_: Typed((), bool), of_member=True)
def _is_weight(M: Array, *, semidefinite: bool) -> Array:
    peak = size(M).max(initial=0)
    hermitian = (size(M - adjoint(M)) <= _SLACK * peak).all()
    if not semidefinite:
        return hermitian
    lift = _SLACK * size(jnp.diagonal(M)) + 8 * epsilon(M) * peak + (peak == 0)
    return hermitian & jnp.isfinite(lapack.cholesky(M + jnp.diag(lift))).all()
