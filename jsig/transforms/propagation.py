"""`exp(A t) B` and `A^m B` for a triangular `A`, at any times.

Both multiply `B` by the repeated squares that the binary digits of the time select. No difference
of poles is divided by, so close poles cost no accuracy, in the value or in any derivative.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import real_dtype
from jsig._base.compiled import compiled
from jsig._numerics.scaling import exponent, power_of_two
from jsig.transforms.tracing import anywhere, with_value

# Digits are taken in runs. A run that no time needs is skipped, and gradients recompute each run.
_RUN = 4


def _apply_powers(M: Array, v: Array, count: Array, rates: Array | None, digits: int) -> Array:
    """Return `M^count[t] v[:, t]`. If `M` is an exponential, `rates` is the log of its diagonal."""
    on_diagonal = jnp.eye(len(M), dtype=bool)

    def digit(carry: Any, _: None) -> tuple[Any, None]:
        M, v, count, rates = carry
        half = count // 2 if rates is None else jnp.floor(count / 2)
        v = jnp.where(count != 2 * half, M @ v, v)
        M = jnp.where((half > 0).any(), M, 0)  # a square that is not needed might overflow
        M = M @ M
        if rates is not None:
            # Squaring alone would lose a slow pole, whose first factor rounds to 1.
            rates = jnp.where((half > 0).any(), 2 * rates, 0)
            M = jnp.where(on_diagonal, with_value(M, jnp.diag(jnp.exp(rates))), M)
        return (M, v, half, rates), None

    @jax.checkpoint
    def run(carry: Any, _: None) -> tuple[Any, None]:
        pending = anywhere(lax.stop_gradient(carry[2]) > 0)
        go = lambda: loops.scan(digit, carry, length=_RUN)[0]  # noqa: E731
        return loops.cond(pending, go, lambda: carry), None

    (M, v, left_over, _), _ = loops.scan(run, (M, v, count, rates), length=digits // _RUN)
    beyond = jnp.where((M == 0).all(), 0.0, jnp.nan)
    return v * jnp.where(left_over == 0, 1.0, beyond).astype(v.dtype)


def powers_applied(A: Array, B: Array, m: Array) -> Array:
    """Return `A^m B`, `(n, times)`, for integers `m >= 0`."""
    v = jnp.broadcast_to(B[:, None], (len(B), len(m)))
    return _apply_powers(A, v, m, None, jnp.iinfo(m.dtype).bits)


def exponential_applied(A: Array, B: Array, t: Array) -> Array:
    """Return `exp(A t) B`, `(n, times)`, for finite `t >= 0`."""
    real = real_dtype(A.dtype)
    poles = lax.stop_gradient(jnp.diagonal(A))
    step = jnp.minimum(0.5 / jnp.abs(poles).max(), 2 * lax.stop_gradient(t).max(initial=0))
    step = power_of_two(exponent(step) - 1 - (step == 0) * 60, real)
    count = jnp.floor(lax.stop_gradient(t) / step)

    def next_term(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        term, total = carry
        return (term @ (A * step) / k, total + term), term @ B

    # Only the diagonal is small. The series needs n terms to cross the triangle, and n more to
    # cross it again after a perturbation in the far corner.
    length = 2 * len(A) + (14 if real.itemsize == 8 else 7)
    start = jnp.eye(len(A), dtype=A.dtype), jnp.zeros_like(A)
    (_, M), series = loops.scan(next_term, start, jnp.arange(1, length + 1, dtype=real))
    fraction = t / step - count
    powers = jnp.ones_like(fraction)[None]
    while len(powers) < length:
        powers = jnp.concatenate([powers, powers[: length - len(powers)] * fraction])
        fraction = fraction * fraction
    v = lax.complex(series.real.T @ powers, series.imag.T @ powers)
    return _apply_powers(M, v, count, poles * step, 64)


@compiled
def integer_power(x: Array, m: Array) -> Array:
    """Return `x ** m` entry by entry, by squaring: exact in sign, and smooth at `x = 0`."""
    x, m = jnp.broadcast_arrays(x, m.astype(jnp.int32))
    x = jnp.where(m < 0, 1 / jnp.where(m < 0, x, 1), x)

    def digit(carry: tuple[Array, Array, Array], _: None) -> tuple[Any, None]:
        result, square, m = carry
        result = result * jnp.where(m % 2 == 1, square, 1)
        return (result, jnp.where(m > 1, square, 1) ** 2, m // 2), None

    return loops.scan(digit, (jnp.ones_like(x), x, jnp.abs(m)), length=31)[0][0]
