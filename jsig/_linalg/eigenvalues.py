"""Eigenvalues and eigenvectors on every platform, with a right derivative or NaN."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import complex_dtype
from jsig._base.compiled import compiled
from jsig._base.derivatives import undefined
from jsig._base.platforms import per_platform
from jsig._base.shapes import concatenate, pad_last
from jsig._core import linalg
from jsig._core.grading import fast_states_first
from jsig._core.hessenberg import qr_eigenvalues
from jsig._core.limits import EIGENVALUES, check_limit
from jsig._numerics.extrema import argmax
from jsig._numerics.polynomials import is_missing
from jsig._numerics.scaling import balance, peak_exponent, size, times_power_of_two


def in_order(values: Array) -> Array:
    """Sort complex numbers by real and then imaginary part. One NaN makes them all NaN."""
    a, b = values[..., :, None], values[..., None, :]
    index = jnp.arange(values.shape[-1])
    tie = (b.imag < a.imag) | ((b.imag == a.imag) & (index < index[:, None]))
    # Counting is several times faster than XLA's sort on short rows.
    rank = ((b.real < a.real) | ((b.real == a.real) & tie)).sum(-1)
    ordered = jnp.where(rank[..., None, :] == index[:, None], b, 0).sum(-1)
    return jnp.where(jnp.isnan(values).any(-1, keepdims=True), complex(np.nan, np.nan), ordered)


def unordered_eigenvalues(A: Array, reorder: bool = True) -> Array:
    """Return the eigenvalues, in no order and with no derivative."""
    if A.shape[-1] < 2:
        return jnp.diagonal(A, 0, -2, -1).astype(complex_dtype(A.dtype))
    check_limit("the order", A.shape[-1], EIGENVALUES)
    finite = jnp.isfinite(A).all((-2, -1))[..., None]
    A = balance(jnp.where(finite[..., None], A, 0))[0]
    A = fast_states_first(A) if reorder else A
    # LAPACK rescales a very large or small matrix itself, and some builds fail to scale back.
    e = peak_exponent(A, (-2, -1))[..., 0] - 16
    A = times_power_of_two(A, -e[..., None])
    values = per_platform(A, cpu=linalg.eigvals, accelerator=qr_eigenvalues)
    return jnp.where(finite, times_power_of_two(values, e), np.nan)


@jax.custom_jvp
@compiled
def eigenvalues(A: Array) -> Array:
    """Return the eigenvalues of `(..., n, n)` matrices, sorted. A real one has exact pairs."""
    return in_order(unordered_eigenvalues(A))


@eigenvalues.defjvp
def _eigenvalues_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (A,), (dA,) = primals, tangents
    values = eigenvalues(A)
    return values, eigenvalue_tangent(A, values, dA)


@compiled
def eigenvalue_tangent(A: Array, values: Array, dA: Array) -> Array:
    """Return the change in the `values`, which are as for `eigenvectors`. Missing ones stay."""
    right, left, simple = eigenvectors(A, values)
    change = ((left @ dA.astype(values.dtype)) * right).sum(-1)
    if not jnp.iscomplexobj(A):
        change = jnp.where(values.imag == 0, change.real, change)
    repeated = ~simple & ~is_missing(values)
    moved = undefined(repeated.any(-1)[..., None, None], dA).sum((-2, -1))[..., None]
    return jnp.where(simple, change, 0) + undefined(repeated, moved)


def eigenvectors(A: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return right and left eigenvectors as rows, with `left[i] . right[i] = 1`, and `simple`.

    `simple` is false for an eigenvalue that rounding cannot tell from another. Its vectors mean
    nothing. Each vector solves `A - value`, made regular by a border, so it has all derivatives.

    With fewer `values` than rows, they are subtracted from the first entries of the diagonal only,
    and may be `inf`. So the zeros of a system are the eigenvalues of `[[A, B], [C, D]]`.
    """
    n, count = A.shape[-1], values.shape[-1]
    if n == 0:
        return A.astype(values.dtype), A.astype(values.dtype), values == 0
    missing = is_missing(values)
    (A, scale), values = balance(A), jnp.where(missing, 0, values)
    e = peak_exponent(A, (-2, -1))[..., 0]
    A, values = times_power_of_two(A, -e[..., None]), times_power_of_two(values, -e)
    eps = jnp.finfo(A.dtype).eps
    gap = nearest_gap(jnp.where(missing, jnp.finfo(A.dtype).max, values))
    distinct = ~missing & (gap > 8 * eps * size(values))

    shifted = A[..., None, :, :] - values[..., None, None] * np.diag(np.arange(n) < count)
    shifted = jnp.where(distinct[..., None, None], shifted, np.eye(n))
    pair = jnp.stack([shifted, shifted.mT])
    # Any border will do for a first look. But the small entries of a vector keep their digits only
    # if the border touches just the state that takes most part, and rows are scaled by their terms.
    rough = size(_bordered_solve(lax.stop_gradient(pair), 1 + np.sin(np.arange(1, n + 1) ** 2) / 2))
    main = np.arange(n) == argmax((rough[0] * rough[1])[..., :count], -1, keepdims=True)
    rows = peak_exponent(size(pair) * rough[..., None, :])
    right, left = _bordered_solve(times_power_of_two(pair, -rows), main)
    overlap = (left * right)[..., :count].sum(-1)
    left = left / jnp.where(overlap == 0, 1, overlap)[..., None]

    v, w, M = lax.stop_gradient((right, left, shifted))
    residual = abs(((M * v[..., None, :]).sum(-1) * w).sum(-1))
    rounding = eps * ((abs(w) @ size(A)) * abs(v)).sum(-1)
    simple = distinct & (overlap != 0) & (gap > 16 * (residual + rounding))
    return right * scale[..., None, :], left / scale[..., None, :], simple


def _bordered_solve(M: Array, border: Any) -> Array:
    """Return `v` with `border . v = 1`, and `M v` along `border`, so zero for a singular `M`."""
    border = jnp.asarray(border, M.dtype)
    whole = concatenate(
        [concatenate([M, border[..., None]]), pad_last(border, 0, 1)[..., None, :]], -2
    )
    last = pad_last(jnp.ones_like(whole[..., :1, 0]), M.shape[-1], 0)
    return linalg.solve(whole, last[..., None])[..., :-1, 0]


def nearest_gap(values: Array) -> Array:
    """Return the distance from each value to the nearest other, as a constant."""
    gaps = size(values[..., :, None] - values[..., None, :])
    return jnp.where(jnp.eye(values.shape[-1], dtype=bool), np.inf, gaps).min(-1, initial=np.inf)
