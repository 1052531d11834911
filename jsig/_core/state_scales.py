"""Scaling states by powers of two, which rounds nothing, so that their units do not matter."""

import jax.numpy as jnp
from jax import Array, lax

from jsig._core import loops
from jsig._core.arrays import real_dtype
from jsig._core.scaling import times_power_of_two


def log_size(x: Array) -> Array:
    """Return `log2 |x|`, which carries no derivative. It is `-inf` for zero, infinity and NaN."""
    size = jnp.abs(lax.stop_gradient(x))
    return jnp.where(jnp.isfinite(size), jnp.log2(size), -jnp.inf)


def whole(log: Array) -> Array:
    """Round a `log_size` to an integer exponent, which is 0 if there is nothing to scale."""
    return jnp.where(jnp.isfinite(log), jnp.round(log), 0).astype(jnp.int32)


def column_exponents(B: Array) -> Array:
    """Return the exponent of the largest entry in each column, `(..., 1, columns)`."""
    return whole(log_size(B).max(-2, keepdims=True, initial=-jnp.inf))


def balancing_exponents(A: Array, floor: Array | float = 0.0) -> Array:
    """Return integers `e`, `(..., n)`, that make the largest `|A[i, j]| 2^(e[j] - e[i])` smallest.

    No scaling changes the product of the entries around a cycle of states, so the best that can
    be had is the largest geometric mean of a cycle. Karp's formula gives it from the heaviest walks
    of each length, and the same walks give the scales. Unlike balancing by sweeps, this takes a
    fixed time and suits triangular matrices too. Nothing is pushed below `2 ** floor`, `(...)`.
    """
    n, dtype = A.shape[-1], real_dtype(A.dtype)
    weights = log_size(A)
    loops_at_floor = jnp.maximum(weights, jnp.asarray(floor, dtype)[..., None, None])
    weights = jnp.where(jnp.eye(n, dtype=bool), loops_at_floor, weights)
    start = jnp.zeros(weights.shape[:-1], dtype)
    if n == 0:
        return whole(start)

    def lengthen(walks: Array, _: None) -> tuple[Array, Array]:
        return (weights + walks[..., None, :]).max(-1), walks

    longest, walks = loops.scan(lengthen, start, length=n)
    lengths = jnp.arange(n, dtype=dtype).reshape(n, *[1] * start.ndim)
    mean = ((longest - walks) / (n - lengths)).min(0).max(-1, keepdims=True)
    return whole((walks - lengths * mean).max(0))


def rescaled(A: Array, exponents: Array) -> Array:
    """Return `A` for states that are divided by `2 ** exponents`."""
    return times_power_of_two(A, exponents[..., None, :] - exponents[..., :, None])
