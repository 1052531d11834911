"""The complex Schur form on every platform."""

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.dtypes import real_dtype
from jsig._kernels.routines import Typed, routine
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import balance, exponent, size, times_power_of_two


def schur_basis(A: Array) -> Array:
    """Return a constant, unitary `Q` that makes the complex `Q* A Q` upper triangular, or NaN."""
    return _schur_basis(lax.stop_gradient(A))


@routine((2,), lambda A: A, of_member=True)
def _schur_basis(A: Array) -> Array:
    n = len(A)
    index, Q = jnp.arange(n), jnp.eye(n, dtype=A.dtype)
    if n < 2:
        return Q
    # In block upper triangular order no rotation mixes two blocks, so exact zeros survive.
    reach = _dependence(A)
    linked = reach & reach.T
    depth = jnp.where(linked & (A != 0), index[:, None] - index, 0)
    within = jnp.where(depth.max() > -depth.min(), -index, index)
    order = jnp.lexsort((within, argmax(linked, -1), -reach.sum(-1)))
    A, Q = jnp.where(linked, A, 0)[order][:, order], Q[:, order]
    M = jnp.vstack([times_power_of_two(A, -exponent(jnp.abs(A).max())), Q])

    def clear_column(j: Array, M: Array) -> Array:
        return loops.fori_loop(j + 2, n, lambda i, M: _annul(M, n + j - i, j), M)

    def deflated(M: Array, stalled: Array) -> Array:
        diagonal, below = jnp.abs(jnp.diagonal(M)), jnp.abs(jnp.diagonal(M[:n], -1))
        beside = diagonal[1:] + diagonal[:-1] + (stalled > 20)
        small = jnp.append(below <= float(jnp.finfo(M.dtype).eps) * beside, False)
        return jnp.where(jnp.eye(2 * n, n, -1, bool) & small, 0, M)

    def last_row(M: Array) -> Array:
        return jnp.where(jnp.diagonal(M[:n], -1) != 0, index[1:], 0).max()

    def sweep(state: tuple[Array, Array]) -> tuple[Array, Array]:
        M, stalled = state
        high = last_row(M)
        low = jnp.where((jnp.diagonal(M[:n], -1) == 0) & (index[1:] < high), index[1:], 0).max()
        M = _rotate(M, low, _rotation(M[low, low] - _shift(M, high, stalled), M[low + 1, low]))
        M = deflated(loops.fori_loop(low + 1, high, lambda k, M: _annul(M, k, k - 1), M), stalled)
        return M, jnp.where(last_row(M) == high, stalled + 1, 0)

    zero = jnp.zeros((), int)
    M = deflated(loops.fori_loop(zero, n - 2, clear_column, M), zero)
    M, _ = loops.while_loop(lambda s: (last_row(s[0]) > 0) & (s[1] < 100), sweep, (M, zero))
    return jnp.where(last_row(M) > 0, jnp.nan, M[n:])


def group_scales(A: Array, with_identity: bool = False) -> Array:
    """Return the scales that balance each group of states that depend on each other.

    Between groups scale is harmless. `with_identity` adds 1 to the size of each diagonal entry.
    """
    return _group_scales(lax.stop_gradient(A), with_identity=with_identity)


@routine((2,), lambda A, **_: Typed(A.shape[:1], real_dtype(A.dtype)), of_member=True)
def _group_scales(A: Array, *, with_identity: bool) -> Array:
    reach = _dependence(A)
    weights = jnp.where(reach & reach.T, size(A), 0) + with_identity * jnp.eye(len(A), dtype=bool)
    return balance(weights)[1]


def _dependence(A: Array) -> Array:
    """Return whether each state (rows) depends on each other (columns), by any path."""
    start = (A != 0) | jnp.eye(len(A), dtype=bool)
    double = lambda R, _: ((R[:, :, None] & R).any(1), None)  # noqa: E731
    return loops.scan(double, start, length=len(A).bit_length())[0]


def _rotation(a: Array, b: Array) -> Array:
    """Return the unitary 2 by 2 matrix that takes `(a, b)` to a multiple of `(1, 0)`."""
    # Towards a nilpotent block the entries fall to where quotients underflow.
    a, b = times_power_of_two(jnp.stack([a, b]), -exponent(jnp.maximum(size(a), size(b))))
    norm = jnp.hypot(jnp.abs(a), jnp.abs(b))
    c, s = jnp.where(b == 0, 1, a / norm), jnp.where(b == 0, 0, b / norm)
    return jnp.array([[c.conj(), s.conj()], [-s, c]])


def _rotate(M: Array, k: Array, G: Array) -> Array:
    """Apply `G` to states `k` and `k + 1`. `M` holds the matrix, with the basis below it."""
    rows = lax.dynamic_slice_in_dim(M, k, 2, 0)
    M = lax.dynamic_update_slice_in_dim(M, (G[:, :, None] * rows).sum(1), k, 0)
    columns = lax.dynamic_slice_in_dim(M, k, 2, 1)
    return lax.dynamic_update_slice_in_dim(M, (columns[:, None] * G.conj()).sum(2), k, 1)


def _annul(M: Array, k: Array, column: Array) -> Array:
    return _rotate(M, k, _rotation(M[k, column], M[k + 1, column])).at[k + 1, column].set(0)


def _shift(M: Array, high: Array, stalled: Array) -> Array:
    """Return Wilkinson's shift, or now and then an arbitrary one, which breaks a cycle."""
    a, b, c, d = M[high - 1, high - 1], M[high - 1, high], M[high, high - 1], M[high, high]
    half = (a - d) / 2
    root = jnp.sqrt(half * half + b * c)
    far = half + jnp.where((half.conj() * root).real < 0, -root, root)
    usual = d - b * c / jnp.where(far == 0, 1, far)
    return jnp.where(stalled % 10 == 9, d + (0.75 + 0.4j) * jnp.abs(c), usual)
