"""Hessenberg form and the QR iteration, for platforms where XLA has no eigenvalue routine."""

import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.shapes import pad_last
from jsig._numerics.scaling import peak_exponent, power_of_two, size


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


@compiled
def qr_eigenvalues(A: Array) -> Array:
    """Return the eigenvalues of a balanced matrix by Francis's shifts, which keep it real."""
    H = _hessenberg(A)
    H = jnp.vectorize(_iterate, signature="(n,n)->(n,n)")(H) if A.shape[-1] > 2 else H
    return _of_blocks(H)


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
    root = jnp.sqrt(square + 0j)
    # Moving each diagonal entry by a quotient avoids cancellation in the smaller eigenvalue.
    far = half + jnp.where((half.conj() * root).real < 0, -root, root)
    move = product / jnp.where(far == 0, 1, far)
    upper, lower = a + move, d - move
    if not jnp.iscomplexobj(H):
        upper = jnp.where(square < 0, (a + d) / 2 + 1j * abs(root), upper.real)
        lower = jnp.where(square < 0, upper.conj(), lower.real)
    values = jnp.where(pad_last(below, 0, 1) != 0, pad_last(upper, 0, 1), diagonal)
    return jnp.where(pad_last(below, 1, 0) != 0, pad_last(lower, 1, 0), values)
