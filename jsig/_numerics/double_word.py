"""Arithmetic in twice the working precision, on unevaluated sums of two floats.

Every product here is of half-length factors and so exact. That keeps the results right whether
or not a compiler fuses multiplications into additions, and `two_sum` is proof against its folding
of constants. Only `matmul` is meant to be differentiated.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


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


@jax.custom_jvp
def matmul(a: DoubleWord, b: DoubleWord) -> DoubleWord:
    """Return `a @ b`. An exact zero annuls a factor that has overflowed.

    Its derivative is in working precision, and in the high word.
    """
    return _matmul(a, b)


def _matmul(a: DoubleWord, b: DoubleWord) -> DoubleWord:
    if jnp.iscomplexobj(a.high):
        rows = a.map(lambda x: jnp.concatenate([x.real, x.imag], -1))
        columns = b.map(lambda x: jnp.block([[x.real, x.imag], [-x.imag, x.real]]))
        return _matmul(rows, columns).map(lambda x: lax.complex(*jnp.split(x, 2, -1)))

    a, b = a.map(lambda x: x[..., None]), b.map(lambda x: x[..., None, :, :])
    high, low = multiply(a, b).map(lambda x: jnp.where((a.high == 0) | (b.high == 0), 0, x))
    # Rounded to the last place of a larger number, the terms add up exactly, in any order.
    large = 4 * abs(high).sum(-2, keepdims=True)
    coarse = (large + high) - large
    return two_sum(coarse.sum(-2), ((high - coarse) + low).sum(-2))


@matmul.defjvp
def _(point: Any, changes: Any) -> tuple[DoubleWord, DoubleWord]:
    highs = ([x.high for x in pair] for pair in (point, changes))
    return matmul(*point), from_word(product_rule(*highs))


def product_rule(point: Any, changes: Any) -> Array:
    """Return the change in the product of two small matrices, as sums that XLA fuses."""
    (a, b), (d_a, d_b) = ((x[..., None], y[..., None, :, :]) for x, y in (point, changes))
    return (d_a * b + a * d_b).sum(-2)
