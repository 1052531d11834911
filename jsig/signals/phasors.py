"""Points on the unit circle, fast enough to fill a large table.

On a CPU, XLA takes sines one at a time and computes them anew for every use. A polynomial runs in
the vector unit, and is exact at the quarter turns.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._numerics import phase_reduction


def phasor(*factors: phase_reduction.Factor) -> Array:
    """Return `exp(-2 pi j p)` for the product `p` of the factors, however many turns it holds."""
    cosine, sine = _cosine_and_sine(phase_reduction.split_product(*factors)[1])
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
