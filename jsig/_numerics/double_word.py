"""Arithmetic in twice the working precision, on unevaluated sums of two floats.

Every product here is of half-length factors and so exact. That keeps the results right whether
or not a compiler fuses multiplications into additions, and `two_sum` is proof against its folding
of constants. Nothing here is meant to be differentiated.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops


class DoubleWord(NamedTuple):
    """The number `high + low`, where `high` is that sum rounded."""

    high: Array
    low: Array

    def map(self, function: Callable[..., Array], *others: "DoubleWord") -> "DoubleWord":
        """Apply an exact operation, such as a reshape or a selection, to both parts."""
        return DoubleWord(*(function(*parts) for parts in zip(self, *others, strict=True)))


def from_word(x: Array) -> DoubleWord:
    """Return `x` as a double word."""
    return DoubleWord(x, jnp.zeros_like(x))


def two_sum(a: Array, b: Array) -> DoubleWord:
    """Return `a + b` exactly.

    This is Dekker's sum, which orders the terms by size. Knuth's needs no ordering, but XLA
    rewrites `(x + c) - c` as `x` for a constant `c`. The selections hide which term is constant.
    """
    if jnp.iscomplexobj(a) or jnp.iscomplexobj(b):
        return two_sum(a.real, b.real).map(lax.complex, two_sum(a.imag, b.imag))
    ordered = abs(a) >= abs(b)
    larger, smaller = jnp.where(ordered, a, b), jnp.where(ordered, b, a)
    total = larger + smaller
    return DoubleWord(total, smaller - (total - larger))


def add(a: DoubleWord, b: DoubleWord) -> DoubleWord:
    """Return `a + b`."""
    high, error = two_sum(a.high, b.high)
    return two_sum(high, error + (a.low + b.low))


def halves(x: Array) -> tuple[Array, Array]:
    """Split real `x` into two terms that each need at most half of the significand."""
    info = jnp.finfo(x.dtype)
    upper = lax.reduce_precision(x, info.nexp, (info.nmant - 1) // 2)
    return upper, x - upper


def multiply(a: DoubleWord, b: DoubleWord) -> DoubleWord:
    """Return `a * b`, for real factors."""
    (a1, a2), (b1, b2) = halves(a.high), halves(b.high)
    high, error = two_sum(a1 * b1, a1 * b2 + a2 * b1)
    return DoubleWord(high, error + (a2 * b2 + (a.high * b.low + a.low * b.high)))


def matmul(a: DoubleWord, b: DoubleWord) -> DoubleWord:
    """Return `a @ b`, for equal ranks. An exact zero annuls a factor that has overflowed."""
    if jnp.iscomplexobj(a.high):
        rows = a.map(lambda x: jnp.concatenate([x.real, x.imag], -1))
        columns = b.map(lambda x: jnp.block([[x.real, x.imag], [-x.imag, x.real]]))
        return matmul(rows, columns).map(lambda x: lax.complex(*jnp.split(x, 2, -1)))

    def add_term(total: DoubleWord, factors: Any) -> tuple[DoubleWord, None]:
        column, row = factors
        absent = (column.high == 0) | (row.high == 0)
        return add(total, multiply(column, row).map(lambda x: jnp.where(absent, 0, x))), None

    columns = a.map(lambda x: jnp.moveaxis(x, -1, 0)[..., :, None])
    rows = b.map(lambda x: jnp.moveaxis(x, -2, 0)[..., None, :])
    shape = jnp.broadcast_shapes(columns.high.shape[1:], rows.high.shape[1:])
    return loops.scan(add_term, from_word(jnp.zeros(shape, a.high.dtype)), (columns, rows))[0]
