"""Running a continuous system on an evenly spaced grid, as a discrete one on the engine.

Each step rounds the state, and the rounded transition matrix is the same in all of them. A system
that is slow against the step forgets neither, so after N steps the error is up to N eps. A long run
in single precision is therefore cut into about sqrt(N) blocks. Their first states come from a
second recurrence, whose transition is the exponential over a whole block.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.shapes import concatenate, with_length
from jsig._engine import state_space as engine
from jsig._kernels.methods import Method

_LONGEST_SINGLE_BLOCK = 2**14


def block_length(length: int, dtype: np.dtype) -> int:
    """Return the samples in a block: if possible a divisor of `length`, which saves two copies."""
    if length <= _LONGEST_SINGLE_BLOCK or jnp.finfo(dtype).bits == 64:
        return length
    root = math.isqrt(length)
    return next((k for k in range(root, 4 * root) if length % k == 0), root)


def spans(h: Array, length: int, dtype: np.dtype) -> Array:
    """Return the times to take exponentials over, on a last axis: a step first, a block last."""
    block = block_length(length, dtype)
    return h[..., None] * jnp.array([1, block] if block < length else [1], h.dtype)


def swapped(x: Array) -> Array:
    """Swap the two axes before the last. XLA would copy a signal even if one of them is trivial."""
    *batch, first, second, length = x.shape
    if 1 in (first, second):
        return x.reshape(*batch, second, first, length)
    return jnp.swapaxes(x, -3, -2)


def run_even(
    M: Array, leap: Array, u: Array, x0: Array, method: Method, offsets: bool = True
) -> tuple[Array, Array, Array]:
    """Return the outputs, the state at the last sample, and all states. Unused ones cost nothing.

    `M` is the engine's matrix, and `leap` the transition over a block. `offsets` says that
    a small signal may ride on a large one in `u`.
    """
    n, length = x0.shape[-1], u.shape[-1]
    block = block_length(length, u.dtype)
    count = -(-length // block)
    blocks = swapped(with_length(u, count * block).reshape(*u.shape[:-1], count, block))
    update, each = M[..., :n], M[..., None, :, :]

    starts = x0[..., None, :]
    if jnp.finfo(u.dtype).bits == 32:
        heard = blocks if count > 1 else blocks[..., :0]
        _, gained = engine.state_space(each[..., :n], heard, jnp.zeros(n, u.dtype), method)
        across = concatenate([leap.mT, jnp.eye(n, dtype=u.dtype)], -2)
        starts = engine.trajectory(across, gained.mT, x0, method).mT

    def joined(x: Array) -> Array:
        x = swapped(x)
        return x.reshape(*x.shape[:-2], count * block)[..., :length]

    y, _ = (engine.state_space if offsets else engine.plain_state_space)(
        each, blocks, starts, method
    )
    tail = u[..., (count - 1) * block : -1]
    _, last = engine.state_space(update, tail, starts[..., -1, :], method)
    return joined(y), last, joined(engine.trajectory(each, blocks, starts, method))
