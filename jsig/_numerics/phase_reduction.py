"""Angles that stay accurate however many whole cycles they hold.

A phase such as `w n` loses a digit for each power of ten in it, which leaves nothing of a float32
at n = 10^7. Here the product is formed in doubled precision, and the whole cycles are dropped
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

from jsig._base.derivatives import with_derivative_of
from jsig._numerics import double_word
from jsig._numerics.double_word import DoubleWord

Factor: TypeAlias = Array | DoubleWord

_PER_RADIAN = (0.15915494309189535, -9.839338337591243e-18)  # 1 / (2 pi) as two float64 terms


def constant(value: float, dtype: DTypeLike, low: float = 0.0) -> DoubleWord:
    """Return the Python number `value + low` in doubled precision."""
    high = np.asarray(value, dtype)
    return DoubleWord(jnp.asarray(high), jnp.asarray(value - float(high) + low, dtype))


def per_radian(dtype: DTypeLike) -> DoubleWord:
    """Return 1 / (2 pi), the factor that makes cycles of radians."""
    return constant(_PER_RADIAN[0], dtype, _PER_RADIAN[1])


def exactly(x: Array, dtype: DTypeLike) -> DoubleWord:
    """Return real `x` as `dtype`, keeping the digits of an integer that `dtype` cannot hold."""
    if not jnp.issubdtype(jnp.result_type(x), jnp.integer):
        return double_word.from_word(jnp.asarray(x, dtype))
    last_bits = x & 127
    return double_word.two_sum((x - last_bits).astype(dtype), last_bits.astype(dtype))


def indices(count: int, dtype: DTypeLike, step: int = 1) -> Factor:
    """Return 0, `step`, 2 `step` and so on, exactly."""
    n = step * jnp.arange(count, dtype=jnp.int32)
    return n.astype(dtype) if count * step <= 2 ** jnp.finfo(dtype).nmant else exactly(n, dtype)


def expand(factor: Factor, axes: int = 1) -> Factor:
    """Append axes of size 1."""
    index = (..., *[None] * axes)
    return factor.map(lambda x: x[index]) if isinstance(factor, DoubleWord) else factor[index]


def reciprocal(x: Array) -> DoubleWord:
    """Return `1 / x` in doubled precision."""
    high = 1 / x
    one = _exact_product((high, x))
    return DoubleWord(high, lax.stop_gradient(((1 - one.high) - one.low) * high))


def _exact_product(factors: tuple[Factor, ...]) -> DoubleWord:
    parts = [
        f if isinstance(f, DoubleWord) else double_word.from_word(f)
        for f in lax.stop_gradient(factors)
    ]
    return functools.reduce(double_word.multiply, parts)


def _plain_product(factors: tuple[Factor, ...]) -> Array:
    return functools.reduce(
        jnp.multiply, [f.high if isinstance(f, DoubleWord) else f for f in factors]
    )


def product(*factors: Factor) -> DoubleWord:
    """Return the product of real factors in doubled precision, with its derivative in `high`."""
    high, low = _exact_product(factors)
    return DoubleWord(with_derivative_of(_plain_product(factors), high), low)


def split_product(*factors: Factor) -> tuple[Array, Array]:
    """Return the product of real factors as a whole number and a fraction in [-1/2, 1/2].

    The fraction has the product's derivative, which for a double-word factor is taken in `high`.
    """
    high, low = _exact_product(factors)
    whole = jnp.rint(high)
    fraction = (high - whole) + low
    more = jnp.rint(fraction)
    return whole + more, with_derivative_of(_plain_product(factors), fraction - more)


def modulo_one(factors: tuple[Factor, ...], n: Factor) -> DoubleWord:
    """Return the product of the factors and whole numbers `n`, less whole cycles.

    Nothing but the factors' own product is rounded before the cycles are dropped, so the result
    can be multiplied by whole numbers again.
    """
    upper, lower = (_exact_product((part, n)) for part in _exact_product(factors))
    high, low = double_word.add(
        double_word.two_sum(upper.high - jnp.rint(upper.high), upper.low), lower
    )
    return DoubleWord(with_derivative_of(_plain_product((*factors, n)), high), low)


def angle(*factors: Factor) -> Array:
    """Return in radians, within [-pi, pi], the angle of as many cycles as the factors' product."""
    return 2 * math.pi * split_product(*factors)[1]


# Points on the unit circle, fast enough to fill a large table.
#
# On a CPU, XLA takes sines one at a time and computes them anew for every use. A polynomial runs in
# the vector unit, and is exact at the quarter cycles.


def phasor(*factors: Factor) -> Array:
    """Return `exp(-2 pi j p)` for the product `p` of the factors, however many cycles it holds."""
    cosine, sine = _cosine_and_sine(split_product(*factors)[1])
    return lax.complex(cosine, -sine)


@jax.custom_jvp
def _cosine_and_sine(fraction: Array) -> tuple[Array, Array]:
    """Return those of `2 pi fraction`, for a fraction in [-1/2, 1/2]."""
    quarters = jnp.rint(4 * fraction)
    x = 2 * math.pi * (fraction - quarters / 4)
    square, last = x * x, 9 if x.dtype == jnp.float32 else 17
    cosine, sine = _series(square, last + 1), x * _series(square, last)
    # These are the cosine and the sine of the whole quarters.
    across, up = 1 - abs(quarters), quarters * (2 - abs(quarters))
    return cosine * across - sine * up, sine * across + cosine * up


@_cosine_and_sine.defjvp
def _cosine_and_sine_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    cosine, sine = _cosine_and_sine(*primals)
    radians = 2 * math.pi * tangents[0]
    return (cosine, sine), (-sine * radians, cosine * radians)


def _series(square: Array, last: int) -> Array:
    """Return Taylor's series of `cos x` up to an even power, or of `sin x / x` for an odd one."""
    first, *others = ((-1) ** (k // 2) / math.factorial(k) for k in range(last, -1, -2))
    total = jnp.full_like(square, first)
    for coefficient in others:
        total = total * square + coefficient
    return total


def half_angle(frequency: Array, fs: Array) -> tuple[Array, Array]:
    """Return the sine and cosine of `pi frequency / fs`, both to full relative precision.

    Their ratio is the analog frequency that the bilinear transform takes to `frequency`.
    """
    return jnp.sin(jnp.pi * (frequency / fs)), jnp.sin(jnp.pi * ((fs / 2 - frequency) / fs))
