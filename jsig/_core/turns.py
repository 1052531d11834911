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

from jsig._core import wide
from jsig._core.wide import Wide

Factor: TypeAlias = Array | Wide

_PER_RADIAN = (0.15915494309189535, -9.839338337591243e-18)  # 1 / (2 pi) as two float64 terms


def constant(value: float, dtype: DTypeLike, low: float = 0.0) -> Wide:
    """Return the Python number `value + low` in doubled precision."""
    high = np.asarray(value, dtype)
    return Wide(jnp.asarray(high), jnp.asarray(value - float(high) + low, dtype))


def per_radian(dtype: DTypeLike) -> Wide:
    """Return 1 / (2 pi), the factor that makes turns of radians."""
    return constant(_PER_RADIAN[0], dtype, _PER_RADIAN[1])


def indices(count: int, dtype: DTypeLike, step: int = 1) -> Factor:
    """Return 0, `step`, 2 `step` and so on, exactly even where `dtype` cannot hold them."""
    n = step * jnp.arange(count, dtype=jnp.int32)
    if count * step <= 2 ** jnp.finfo(dtype).nmant:
        return n.astype(dtype)
    return Wide(n.astype(dtype), (n - n.astype(dtype).astype(n.dtype)).astype(dtype))


def reciprocal(x: Array) -> Wide:
    """Return `1 / x` in doubled precision."""
    high = 1 / x
    one = _exact_product((high, x))
    return Wide(high, lax.stop_gradient(((1 - one.high) - one.low) * high))


def _exact_product(factors: tuple[Factor, ...]) -> Wide:
    parts = [f if isinstance(f, Wide) else wide.widen(f) for f in lax.stop_gradient(factors)]
    return functools.reduce(wide.multiply, parts)


@jax.custom_jvp
def with_derivative_of(plain: Array, value: Array) -> Array:
    """Return `value`, a better computed `plain` up to a constant, with `plain`'s derivative."""
    return jnp.where(True, value, plain)  # not just `value`, whose type under shard_map may differ


@with_derivative_of.defjvp
def _derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return with_derivative_of(*primals), tangents[0]


def split_product(*factors: Factor) -> tuple[Array, Array]:
    """Return the product of real factors as a whole number and a fraction of about [-1/2, 1/2].

    The fraction has the product's derivative, which for a `Wide` factor is taken in `high`.
    """
    high, low = _exact_product(factors)
    whole = jnp.rint(high)
    fraction = (high - whole) + low
    more = jnp.rint(fraction)
    plain = functools.reduce(jnp.multiply, [f.high if isinstance(f, Wide) else f for f in factors])
    return whole + more, with_derivative_of(plain, fraction - more)


def angle(*factors: Factor) -> Array:
    """Return in radians, within [-pi, pi], the angle of as many turns as the factors' product."""
    return 2 * math.pi * split_product(*factors)[1]


def phasor(*factors: Factor) -> Array:
    """Return `exp(-2 pi j p)` for the product `p` of the factors."""
    radians = angle(*factors)
    # XLA would recompute a sine and a cosine for every use of them, but it keeps an exponential.
    return jnp.exp(lax.complex(jnp.zeros_like(radians), -radians))
