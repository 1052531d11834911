"""Eigenvalues and eigenvectors on every platform, with a right derivative or NaN.

A CPU calls the kernel, or else LAPACK. Elsewhere XLA has no eigenvalue routine, and
`qr_eigenvalues` runs the QR iteration on the Hessenberg form.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.derivatives import undefined
from jsig._base.dtypes import complex_dtype
from jsig._base.limits import EIGENVALUES, check_limit
from jsig._base.platforms import per_platform
from jsig._base.shapes import concatenate, pad_last
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._numerics.extrema import argmax
from jsig._numerics.polynomials import is_missing
from jsig._numerics.scaling import balance, peak_exponent, power_of_two, size, times_power_of_two

# Past this order LAPACK, which works in blocks, makes up for a longer compilation.
LARGEST_UNBLOCKED = 256


@jax.custom_jvp
def eigenvalues(A: Array) -> Array:
    """Return the eigenvalues of `(..., n, n)` matrices, sorted. A real one has exact pairs."""
    check_limit("the order", A.shape[-1], EIGENVALUES)
    return _eigenvalues(A)


@routine((2,), lambda A: Typed(A.shape[:1], complex_dtype(A.dtype)), largest=LARGEST_UNBLOCKED)
def _eigenvalues(A: Array) -> Array:
    return in_order(unordered_eigenvalues(A))


@eigenvalues.defjvp
def _eigenvalues_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (A,), (dA,) = primals, tangents
    values = eigenvalues(A)
    return values, eigenvalue_tangent(A, values, dA)


def unordered_eigenvalues(A: Array, reorder: bool = True) -> Array:
    """Return the eigenvalues, in no order and with no derivative."""
    if A.shape[-1] < 2:
        return jnp.diagonal(A, 0, -2, -1).astype(complex_dtype(A.dtype))
    finite = jnp.isfinite(A).all((-2, -1))[..., None]
    A = balance(jnp.where(finite[..., None], A, 0))[0]
    A = _fast_states_first(A) if reorder else A
    # LAPACK rescales a very large or small matrix itself, and some builds fail to scale back.
    e = peak_exponent(A, (-2, -1))[..., 0] - 16
    A = times_power_of_two(A, -e[..., None])
    values = per_platform(A, cpu=lapack.eigvals, accelerator=qr_eigenvalues)
    return jnp.where(finite, times_power_of_two(values, e), np.nan)


def _fast_states_first(A: Array) -> Array:
    """Reorder a balanced matrix so that its entries fall from the top left corner.

    The QR iteration then keeps the digits of small eigenvalues beside far larger ones.
    """
    M = size(A)
    rates = (jnp.sqrt(M) * jnp.sqrt(M.mT)).max(-1)
    # LAPACK moves a state that no other drives to the end, by a swap that would spoil the order.
    driven = jnp.where(jnp.eye(A.shape[-1], dtype=bool), 0, M).any(-1)
    order = jnp.argsort(jnp.where(driven, -rates, 1), -1)
    return jnp.take_along_axis(
        jnp.take_along_axis(A, order[..., None], -2), order[..., None, :], -1
    )


def split_off_largest(A: Array) -> Array:
    """Uncouple an eigenvalue far larger than the rest, whose rounding would swamp them.

    A tiny feedthrough makes one. Its vector `v` comes from the power method, and is eliminated.
    """
    diagonal = size(jnp.diagonal(A, 0, -2, -1))
    at = jnp.arange(A.shape[-1]) == argmax(diagonal, -1, keepdims=True)
    row = jnp.where(at[..., None], A, 0).sum(-2)

    def multiply(_: Array, v: Array) -> Array:
        return (A * v[..., None, :]).sum(-1) / (row * v).sum(-1, keepdims=True)

    v = loops.fori_loop(0, 9, multiply, at.astype(A.dtype))
    crossed = at[..., None] | at[..., None, :]
    rest = jnp.where(crossed, 0, A - v[..., None] * row[..., None, :])
    spread = (size(rest) + jnp.where(crossed, 0, size(A))).sum(-1).max(-1)
    split = jnp.where(at[..., None] & at[..., None, :], (row * v).sum(-1)[..., None, None], rest)
    return jnp.where((100 * spread < diagonal.max(-1))[..., None, None], split, A)


def in_order(values: Array) -> Array:
    """Sort complex numbers by real and then imaginary part. One NaN makes them all NaN."""
    a, b = values[..., :, None], values[..., None, :]
    index = jnp.arange(values.shape[-1])
    tie = (b.imag < a.imag) | ((b.imag == a.imag) & (index < index[:, None]))
    # Counting is several times faster than XLA's sort on short rows.
    rank = ((b.real < a.real) | ((b.real == a.real) & tie)).sum(-1)
    ordered = jnp.where(rank[..., None, :] == index[:, None], b, 0).sum(-1)
    return jnp.where(jnp.isnan(values).any(-1, keepdims=True), complex(np.nan, np.nan), ordered)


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
    shifted = jnp.where(distinct[..., None, None], shifted, np.eye(n, dtype=bool))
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
    return lapack.solve(whole, last[..., None])[..., :-1, 0]


def nearest_gap(values: Array) -> Array:
    """Return the distance from each value to the nearest other, as a constant."""
    gaps = size(values[..., :, None] - values[..., None, :])
    return jnp.where(jnp.eye(values.shape[-1], dtype=bool), np.inf, gaps).min(-1, initial=np.inf)


@compiled
def qr_eigenvalues(A: Array) -> Array:
    """Return the eigenvalues of a balanced matrix by Francis's shifts, which keep it real."""
    H = _hessenberg(A)
    H = jnp.vectorize(_iterate, signature="(n,n)->(n,n)")(H) if A.shape[-1] > 2 else H
    return _of_blocks(H)


def _hessenberg(M: Array) -> Array:
    """Return a unitarily similar matrix that is zero below its subdiagonal."""
    n = M.shape[-1]
    index = jnp.arange(n)

    def step(k: Array, M: Array) -> Array:
        return _clear_below(M, k + 1, index > k, M[..., k])

    return loops.fori_loop(0, n - 2, step, M) if n > 2 else M


def _clear_below(H: Array, k: Array, rows: Array, x: Array) -> Array:
    """Reflect `x[rows]` onto axis `k`, and drop what rounding leaves of it in column `k - 1`."""
    index = jnp.arange(H.shape[-1])
    H = _reflect(H, _reflector(jnp.where(rows, x, 0), k))
    return jnp.where((rows & (index > k))[:, None] & (index == k - 1), 0, H)


def _reflector(x: Array, k: Array) -> Array:
    """Return `v` such that `I - v v*` is unitary and takes `x` to a multiple of axis `k`."""
    at_k = jnp.arange(x.shape[-1]) == k
    x = x * power_of_two(-peak_exponent(x), x.dtype)
    head = jnp.where(at_k, x, 0).sum(-1, keepdims=True)
    norm = jnp.sqrt((x * x.conj()).real.sum(-1, keepdims=True))
    v = x + jnp.where(at_k, jnp.where(head == 0, 1, jnp.sign(head)) * norm, 0)
    done = (at_k | (x == 0)).all(-1, keepdims=True)
    return jnp.where(done, 0, v / jnp.sqrt(norm * (norm + abs(head))))


def _reflect(H: Array, v: Array) -> Array:
    """Return `(I - v v*) H (I - v v*)`."""
    column, row = v[..., :, None], v.conj()[..., None, :]
    H = H - column * (column.conj() * H).sum(-2, keepdims=True)
    return H - (H * row.conj()).sum(-1, keepdims=True) * row


def _iterate(H: Array) -> Array:
    """Sweep until the diagonal blocks have one or two rows; NaN if that never happens."""
    n = H.shape[-1]
    index = jnp.arange(n)

    def last_row(H: Array) -> Array:
        coupled = jnp.diagonal(H, -1) != 0
        return jnp.where(coupled[1:] & coupled[:-1], index[2:], 0).max()

    def sweep(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        H, stalled, count = state
        high = last_row(H)
        low = jnp.where((jnp.diagonal(H, -1) == 0) & (index[1:] < high), index[1:], 0).max()
        start = _shifted_column(H, low, high, stalled)

        def chase(k: Array, H: Array) -> Array:
            rows = (index >= k) & (index <= jnp.minimum(k + 2, high))
            return _clear_below(H, k, rows, jnp.where(k == low, start, H[:, k - 1]))

        H = _deflate(loops.fori_loop(low, high, chase, H), stalled)
        return H, jnp.where(last_row(H) == high, stalled + 1, 0), count + 1

    zero = jnp.zeros((), int)
    H, _, _ = loops.while_loop(
        lambda s: (last_row(s[0]) > 0) & (s[2] < 40 * n + 100) & jnp.isfinite(s[0]).all(),
        sweep,
        (_deflate(H, zero), zero, zero),
    )
    return jnp.where(last_row(H) > 0, jnp.nan, H)


def _deflate(H: Array, stalled: Array) -> Array:
    """Zero the subdiagonal entries that are negligible beside their neighbours."""
    diagonal, below = size(jnp.diagonal(H)), size(jnp.diagonal(H, -1))
    beside = diagonal[1:] + diagonal[:-1]
    around = jnp.pad(below, 1)
    beside = jnp.where((beside == 0) | (stalled > 20), beside + around[2:] + around[:-2], beside)
    negligible = jnp.pad(below <= jnp.finfo(H.dtype).eps * beside, (0, 1))
    return jnp.where(jnp.eye(len(H), k=-1, dtype=bool) & negligible, 0, H)


def _shifted_column(H: Array, low: Array, high: Array, stalled: Array) -> Array:
    """Return column `low` of `(H - s1)(H - s2)`, for the eigenvalues of the last 2 by 2 block."""
    a, b, c, d = H[high - 1, high - 1], H[high - 1, high], H[high, high - 1], H[high, high]
    # A cycle, as in a permutation matrix, is broken by an arbitrary shift now and then.
    kick = size(c) + size(H[high - 1, high - 2])
    arbitrary = d + 0.75 * kick, -0.4375 * kick, kick, d + 0.75 * kick
    a, b, c, d = jnp.where(stalled % 10 == 9, jnp.array(arbitrary), jnp.array([a, b, c, d]))
    unit = (jnp.arange(len(H)) == low).astype(H.dtype)
    first = jnp.where(jnp.arange(len(H)) >= low, H[:, low], 0) - d * unit
    scale = 1 / (size(first).max() + size(c))
    return ((H - a * jnp.eye(len(H), dtype=H.dtype)) * (first * scale)).sum(-1) - (
        b * (c * scale) * unit
    )


def _of_blocks(H: Array) -> Array:
    """Return the eigenvalues of a matrix with diagonal blocks of one or two rows."""
    diagonal, above, below = (jnp.diagonal(H, k, -2, -1) for k in (0, 1, -1))
    a, d = diagonal[..., :-1], diagonal[..., 1:]
    half, product = (a - d) / 2, above * below
    square = half * half + product
    # Not a complex root of a real: XLA may round `square` anew for each use, and so divide 0 by 0.
    root = jnp.sqrt(square if jnp.iscomplexobj(H) else abs(square))
    # Moving each diagonal entry by a quotient avoids cancellation in the smaller eigenvalue.
    far = half + jnp.where((half.conj() * root).real < 0, -root, root)
    move = product / jnp.where(far == 0, 1, far)
    upper, lower = a + move, d - move
    if not jnp.iscomplexobj(H):
        upper = jnp.where(square < 0, (a + d) / 2 + 1j * root, upper)
        lower = jnp.where(square < 0, upper.conj(), lower)
    values = jnp.where(pad_last(below, 0, 1) != 0, pad_last(upper, 0, 1), diagonal)
    return jnp.where(pad_last(below, 1, 0) != 0, pad_last(lower, 1, 0), values)
