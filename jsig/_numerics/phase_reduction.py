"""Angles that stay accurate however many whole turns they hold.

A phase such as `w n` loses a digit for each power of ten in it, which leaves nothing of a float32
at n = 10^7. Here the product is formed in doubled precision, and the whole turns are dropped
before it is rounded.
"""

import functools
import math
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jsig._numerics import double_word
from jsig._numerics.double_word import Wide

Factor: TypeAlias = Array | Wide

_PER_RADIAN = (0.15915494309189535, -9.839338337591243e-18)  # 1 / (2 pi) as two float64 terms


def constant(value: float, dtype: DTypeLike, low: float = 0.0) -> Wide:
    """Return the Python number `value + low` in doubled precision."""
    high = np.asarray(value, dtype)
    return Wide(jnp.asarray(high), jnp.asarray(value - float(high) + low, dtype))


def per_radian(dtype: DTypeLike) -> Wide:
    """Return 1 / (2 pi), the factor that makes turns of radians."""
    return constant(_PER_RADIAN[0], dtype, _PER_RADIAN[1])


def exactly(x: Array, dtype: DTypeLike) -> Wide:
    """Return real `x` as `dtype`, keeping the digits of an integer that `dtype` cannot hold."""
    if not jnp.issubdtype(jnp.result_type(x), jnp.integer):
        return double_word.widen(jnp.asarray(x, dtype))
    last_bits = x & 127
    return double_word.two_sum((x - last_bits).astype(dtype), last_bits.astype(dtype))


def indices(count: int, dtype: DTypeLike, step: int = 1) -> Factor:
    """Return 0, `step`, 2 `step` and so on, exactly."""
    n = step * jnp.arange(count, dtype=jnp.int32)
    return n.astype(dtype) if count * step <= 2 ** jnp.finfo(dtype).nmant else exactly(n, dtype)


def expand(factor: Factor, axes: int = 1) -> Factor:
    """Append axes of size 1."""
    index = (..., *[None] * axes)
    return factor.map(lambda x: x[index]) if isinstance(factor, Wide) else factor[index]


def reciprocal(x: Array) -> Wide:
    """Return `1 / x` in doubled precision."""
    high = 1 / x
    one = _exact_product((high, x))
    return Wide(high, lax.stop_gradient(((1 - one.high) - one.low) * high))


def _exact_product(factors: tuple[Factor, ...]) -> Wide:
    parts = [f if isinstance(f, Wide) else double_word.widen(f) for f in lax.stop_gradient(factors)]
    return functools.reduce(double_word.multiply, parts)


@jax.custom_jvp
def with_derivative_of(plain: Array, value: Array) -> Array:
    """Return `value`, a better computed `plain` up to a constant, with `plain`'s derivative."""
    return jnp.where(True, value, plain)  # not just `value`, whose type under shard_map may differ


@with_derivative_of.defjvp
def _derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return with_derivative_of(*primals), tangents[0]


def _plain_product(factors: tuple[Factor, ...]) -> Array:
    return functools.reduce(jnp.multiply, [f.high if isinstance(f, Wide) else f for f in factors])


def product(*factors: Factor) -> Wide:
    """Return the product of real factors in doubled precision, with its derivative in `high`."""
    high, low = _exact_product(factors)
    return Wide(with_derivative_of(_plain_product(factors), high), low)


def split_product(*factors: Factor) -> tuple[Array, Array]:
    """Return the product of real factors as a whole number and a fraction in [-1/2, 1/2].

    The fraction has the product's derivative, which for a `Wide` factor is taken in `high`.
    """
    high, low = _exact_product(factors)
    whole = jnp.rint(high)
    fraction = (high - whole) + low
    more = jnp.rint(fraction)
    return whole + more, with_derivative_of(_plain_product(factors), fraction - more)


def modulo_one(factors: tuple[Factor, ...], n: Factor) -> Wide:
    """Return the product of the factors and whole numbers `n`, less whole turns.

    Nothing but the factors' own product is rounded before the turns are dropped, so the result
    can be multiplied by whole numbers again.
    """
    upper, lower = (_exact_product((part, n)) for part in _exact_product(factors))
    high, low = double_word.add(
        double_word.two_sum(upper.high - jnp.rint(upper.high), upper.low), lower
    )
    return Wide(with_derivative_of(_plain_product((*factors, n)), high), low)


def angle(*factors: Factor) -> Array:
    """Return in radians, within [-pi, pi], the angle of as many turns as the factors' product."""
    return 2 * math.pi * split_product(*factors)[1]
