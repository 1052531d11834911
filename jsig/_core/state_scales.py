"""Scaling states by powers of two, which rounds nothing, so that their units do not matter."""

import jax.numpy as jnp
from jax import Array, lax

from jsig._core import loops
from jsig._core.arrays import real_dtype


def log_size(x: Array) -> Array:
    """Return `log2 |x|`, which carries no derivative. It is `-inf` for zero, infinity and NaN."""
    size = jnp.abs(lax.stop_gradient(x))
    return jnp.where(jnp.isfinite(size), jnp.log2(size), -jnp.inf)


def power_of_two(exponent: Array) -> Array:
    """Return exactly `2 ** round(exponent)`, kept inside the range of the exponent's type."""
    info = jnp.finfo(exponent.dtype)
    whole = jnp.clip(jnp.round(exponent), info.minexp, -info.minexp).astype(f"int{info.bits}")
    return lax.bitcast_convert_type((whole + (info.maxexp - 1)) << info.nmant, exponent.dtype)


def times_power_of_two(x: Array, exponent: Array) -> Array:
    """Return `x * 2 ** exponent`, for a whole exponent whose power may itself be out of range."""
    half = jnp.floor(exponent / 2)
    return x * power_of_two(half).astype(x.dtype) * power_of_two(exponent - half).astype(x.dtype)


def balancing_exponents(A: Array, floor: Array | float = 0.0) -> Array:
    """Return whole `e`, `(..., n)`, that makes the largest `|A[i, j]| 2^(e[j] - e[i])` smallest.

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
        return start

    def lengthen(walks: Array, _: None) -> tuple[Array, Array]:
        return (weights + walks[..., None, :]).max(-1), walks

    longest, walks = loops.scan(lengthen, start, length=n)
    lengths = jnp.arange(n, dtype=dtype).reshape(n, *[1] * start.ndim)
    mean = ((longest - walks) / (n - lengths)).min(0).max(-1, keepdims=True)
    return jnp.round((walks - lengths * mean).max(0))


def rescaled(A: Array, exponents: Array) -> Array:
    """Return `A` for states that are divided by `2 ** exponents`."""
    return times_power_of_two(A, exponents[..., None, :] - exponents[..., :, None])
