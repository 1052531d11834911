"""Changes of scale by powers of two, which round nothing and have no derivative."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jsig._core import loops
from jsig._core.compiled import compiled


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


@compiled
def balance(A: Array) -> tuple[Array, Array]:
    """Return `A * scale[None, :] / scale[:, None]`, whose rows match its columns, and `scale`.

    This undoes a poor choice of units for the states, which orthogonal transformations would
    turn into lost digits.
    """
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

    M = size(A)
    start = M, jnp.ones(A.shape[:-1], M.dtype), jnp.asarray(n > 1), jnp.asarray(0)
    e = exponent(loops.while_loop(lambda s: s[2] & (s[3] < 40 + 8 * n), step, start)[1])
    return times_power_of_two(A, e[..., None, :] - e[..., :, None]), power_of_two(e, A.dtype)
