"""Changes of scale by powers of two, which round nothing and have no derivative."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.dtypes import real_dtype
from jsig._kernels.routines import Typed, routine


def size(x: Array) -> Array:
    """Return the larger of `|Re x|` and `|Im x|`, as a constant."""
    x = lax.stop_gradient(x)
    return jnp.maximum(abs(x.real), abs(x.imag)) if jnp.iscomplexobj(x) else abs(x)


@compiled
def exponent(x: Array) -> Array:
    """Return an integer near `log2 |x|`, or 0 where `x` is zero or not finite."""
    # The steps fall at 1.2987 * 2**k, away from the numbers that people type.
    x = size(x) * 0.77
    info = jnp.finfo(x.dtype)
    field = lax.bitcast_convert_type(x, f"int{info.bits}") >> info.nmant
    return jnp.where((x > 0) & (x < jnp.inf), field.astype(jnp.int32) + info.minexp, 0)


def peak_exponent(x: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """Return the `exponent` of the largest entry along `axis`, which is kept with size 1."""
    return exponent(size(x).max(axis, keepdims=True, initial=0))


def log_size(x: Array) -> Array:
    """Return `log2 |x|`, which carries no derivative. It is `-inf` for zero, infinity and NaN."""
    x = size(x)
    return jnp.where(x < jnp.inf, jnp.log2(x), -jnp.inf)


def whole(log: Array) -> Array:
    """Round a `log_size` to an integer exponent, which is 0 if there is nothing to scale."""
    return jnp.where(jnp.isfinite(log), jnp.round(log), 0).astype(jnp.int32)


def power_of_two(e: Array, dtype: DTypeLike) -> Array:
    """Return `2**e` in the real type of `dtype`, kept within the normal numbers."""
    info = jnp.finfo(dtype)
    field = jnp.clip(e, info.minexp, -info.minexp) + (1 - info.minexp)
    return lax.bitcast_convert_type(field.astype(f"int{info.bits}") << info.nmant, info.dtype)


@compiled
def times_power_of_two(x: Array, e: Array) -> Array:
    """Return `x * 2**e`, even if `2**e` alone is out of range."""
    half = e >> 1
    return x * power_of_two(half, x.dtype) * power_of_two(e - half, x.dtype)


def rescaled(A: Array, exponents: Array) -> Array:
    """Return `A` for states that are divided by `2 ** exponents`."""
    return times_power_of_two(A, exponents[..., None, :] - exponents[..., :, None])


@compiled
def balance(A: Array) -> tuple[Array, Array]:
    """Return `A * scale[None, :] / scale[:, None]`, whose rows match its columns, and `scale`.

    This undoes a poor choice of units for the states, which orthogonal transformations would
    turn into lost digits.
    """
    e = _balance_by_sweeps(size(A))
    return rescaled(A, e), power_of_two(e, A.dtype)


def _one_for_each_state(A: Typed, *_: Typed) -> Typed:
    return Typed(A.shape[:1], jnp.int32)


@routine((2,), _one_for_each_state)
def _balance_by_sweeps(A: Array) -> Array:
    n = A.shape[-1]

    def step(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        M, scale, _, count = state
        rows, columns = M.sum(-1), M.sum(-2)
        usable = (rows > 0) & (columns > 0) & (rows + columns < jnp.inf)
        ratio = jnp.where(usable, jnp.sqrt(rows) / jnp.sqrt(columns), 1)
        uneven = ((ratio > 1.2) | (ratio < 1 / 1.2)).any(-1, keepdims=True)
        # All states move at once, so each goes half of the way.
        factor = jnp.where(uneven, jnp.sqrt(ratio), 1)
        M = M * (factor[..., None, :] / factor[..., :, None])
        return M, scale * factor, uneven.any(), count + 1

    start = A, jnp.ones(A.shape[:-1], A.dtype), jnp.asarray(n > 1), jnp.asarray(0)
    return exponent(loops.while_loop(lambda s: s[2] & (s[3] < 40 + 8 * n), step, start)[1])


def balancing_exponents(A: Array, floor: Array | float = 0.0) -> Array:
    """Return integers `e`, `(..., n)`, that make the largest `|A[i, j]| 2^(e[j] - e[i])` smallest.

    No scaling changes the product of the entries around a cycle of states, so the best that can
    be had is the largest geometric mean of a cycle. Karp's formula gives it from the heaviest walks
    of each length, and the same walks give the scales. Unlike balancing by sweeps, this takes a
    fixed time and suits triangular matrices too. Nothing is pushed below `2 ** floor`, `(...)`.
    """
    return _balance_by_walks(size(A), lax.stop_gradient(jnp.asarray(floor, real_dtype(A.dtype))))


@routine((2, 0), _one_for_each_state)
def _balance_by_walks(A: Array, floor: Array) -> Array:
    n, dtype, weights = A.shape[-1], A.dtype, log_size(A)
    loops_at_floor = jnp.maximum(weights, floor[..., None, None])
    weights = jnp.where(jnp.eye(n, dtype=bool), loops_at_floor, weights)
    start = jnp.zeros(weights.shape[:-1], dtype)
    if n == 0:
        return whole(start)

    def lengthen(walks: Array, _: None) -> tuple[Array, Array]:
        return (weights + walks[..., None, :]).max(-1), walks

    longest, walks = loops.scan(lengthen, start, length=n, unroll=n <= 4)
    lengths = jnp.arange(n, dtype=dtype).reshape(n, *[1] * start.ndim)
    mean = ((longest - walks) / (n - lengths)).min(0).max(-1, keepdims=True)
    return whole((walks - lengths * mean).max(0))


def epsilon(x: Array) -> float:
    """Return the spacing of floats at 1, in the precision of `x`."""
    return float(jnp.finfo(x.dtype).eps)
