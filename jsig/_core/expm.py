"""The matrix exponential, by a Taylor series and repeated squaring.

There is no linear solve, so a batch of small matrices is plain elementwise arithmetic. The usual
harm of squaring many times is that `1 + tiny` on the diagonal forgets the slow modes of a stiff
matrix. Here the diagonal is carried twice, as `d` and as `d - 1`, and each is taken from the other
when that one is the more accurate. So both `exp(-1e-12)` and `exp(-50)` keep their digits, and the
number of squarings needs no limit.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._core.matrix_function import matrix_function
from jsig._numerics.scaling import times_power_of_two

# By precision: the degree of the series, and the norm up to which it is right to rounding.
_SERIES = {32: (8, 0.5), 64: (13, 0.375)}
_LARGEST_UNROLLED = 12


def expm_of_balanced(A: Array) -> tuple[Array, Array]:
    """Return `exp(A)` and `exp(A) - I`. The time grows with the logarithm of the norm of `A`."""
    whole, change = matrix_function(_exponentials, A, count=2)
    return whole, change


def _exponentials(A: Array) -> tuple[Array, Array]:
    n, rank = A.shape[-1], A.ndim - 2
    if A.size == 0:
        return A, A
    # The matrix axes come first, and the longest batch axis last, where XLA vectorises.
    order = [rank, rank + 1, *np.argsort(A.shape[:rank], kind="stable").tolist()]
    product = _unrolled_product if n <= _LARGEST_UNROLLED else _dense_product
    whole, change = _scale_and_square(A.transpose(order), product)
    return whole.transpose(np.argsort(order)), change.transpose(np.argsort(order))


def _unrolled_product(a: Array, b: Array) -> Array:
    return functools.reduce(jnp.add, (a[:, k, None] * b[None, k] for k in range(len(a))))


def _dense_product(a: Array, b: Array) -> Array:
    return jnp.einsum("ik...,kj...->ij...", a, b)


def _scale_and_square(A: Array, product: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    n = len(A)
    degree, reach = _SERIES[jnp.finfo(A.dtype).bits]
    on_diagonal = np.eye(n, dtype=bool).reshape(n, n, *[1] * (A.ndim - 2))

    # A chain of n states needs n terms before its far corner is anything at all. Counting each
    # link as a unit of norm makes such small entries right relative to their own size.
    norm = jnp.abs(lax.stop_gradient(A)).sum(1).max(0) + (n - 1)
    finite = jnp.isfinite(norm)
    squarings = jnp.where(finite, jnp.maximum(jnp.ceil(jnp.log2(norm) - np.log2(reach)), 0), 0)
    squarings = squarings.astype(jnp.int32)
    small = times_power_of_two(A, -squarings) * jnp.where(finite, 1, jnp.nan).astype(A.dtype)

    def add_term(change: Array, k: Array) -> tuple[Array, None]:
        return (small + product(small, change)) * k, None

    reciprocals = (1 / np.arange(degree - 1, 0, -1)).astype(A.dtype)
    change, _ = loops.scan(add_term, small / degree, reciprocals)

    def diagonal_of(x: Array) -> Array:
        return jnp.where(on_diagonal, x, 0).sum(1)

    def square(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        left, rest, d, e = carry
        twice = product(rest, rest)
        back = diagonal_of(twice)
        new_d, new_e = d * d + back, e * (2 + e) + back
        near_one = jnp.abs(new_e) < 0.5
        new = (
            jnp.where(on_diagonal, 0, twice + (d[:, None] + d[None]) * rest),
            jnp.where(near_one, 1 + new_e, new_d),
            jnp.where(near_one, new_e, new_d - 1),
        )
        return left - 1, *(jnp.where(left > 0, x, y) for x, y in zip(new, carry[1:], strict=True))

    e = diagonal_of(change)
    start: tuple[Array, ...] = squarings, jnp.where(on_diagonal, 0, change), 1 + e, e
    _, rest, d, e = loops.while_loop(lambda carry: (carry[0] > 0).any(), square, start)
    return jnp.where(on_diagonal, d[:, None], rest), jnp.where(on_diagonal, e[:, None], rest)
