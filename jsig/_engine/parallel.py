"""The parallel method: matrix products inside blocks of samples, a log-depth scan across them.

States are rows: `[x[t + 1], y[t]] = [x[t], u[t]] M`, with `M = [[F, H], [G, D]]`. Over a block,

    y = u toeplitz + x free,    next x = u driven + x across.

The powers of `F` may have large entries that cancel, and an error in them is repeated in every
block. So the powers, and the scan that applies them, are computed in extended precision. That is a
small part of the work; the products with the signal are in working precision. States are never
mixed here, so a system may have unobservable ones, or ones of very different scales.

On a GPU each operation may be a launch, and a branch makes the host wait. So there is no branch,
and all is unrolled, to the logarithm of the length. The barriers keep XLA from reading a signal
again to recompute something small. `make census` shows what a change costs.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.lax import optimization_barrier

from jsig._base.loops import vary_like
from jsig._base.shapes import delay_rows, in_rows, pad_last
from jsig._linalg.products import product
from jsig._numerics.extended import (
    Extended,
    add,
    leading,
    matmul,
    rearranged,
    rounded,
    take,
    transposed,
)

_MOST_FUSED_SUMS = 8


class _Block(NamedTuple):
    """What a system does in one block, which holds the samples of one channel after another."""

    toeplitz: Array  # (..., inputs * size, outputs * size)
    free: Array  # (..., states, outputs * size): F^t H
    driven: Array  # (..., states, inputs * size): G F^(size - 1 - t)
    across: Extended  # F^size
    across_last: Extended  # the power for the samples of the last block


def run_blocked(M: Extended, u: Array, x0: Extended) -> tuple[Array, Array]:
    """Return `y` and the final state, for `u` shaped `(..., inputs, time)`."""
    length, size = u.shape[-1], _block_size(M, u, x0)
    block = _block(M, leading(x0).shape[-1], size, length, u.dtype)
    blocks, sound, starts, _ = _read(M, block, u, x0, size)
    y = _finite(blocks) @ block.toeplitz + product(rounded(starts, u.dtype), block.free)

    final = rounded(matmul(take(starts, slice(-1, None), -2), block.across_last), u.dtype)
    final += _sums_within(blocks[..., -1:, :], _shifted(block.driven, size, -(-length % size)))
    valid = _times(length) < sound[..., None, None]
    y, final = _as_signal(y, size, length), final[..., 0, :]
    return _nan_unless(valid, y), _nan_unless(valid[..., -1], final)


def run_blocked_adjoint(
    M: Extended, u: Array, x0: Extended, d_y: Array, d_final: Array
) -> tuple[Extended, Array, Array]:
    """Return the gradients in `M`, `u` and `x0`. For the first, `M` must have the whole batch.

    This is `run_blocked` transposed. The gradients in a block's matrices are products of signals,
    so no state is ever written out for each sample.
    """
    length, size, dtype = u.shape[-1], _block_size(M, u, x0), u.dtype
    block, pull_back = jax.vjp(lambda M: _block(M, leading(x0).shape[-1], size, length, dtype), M)
    blocks, sound_input, starts, powers = _read(M, block, u, x0, size)
    starts, d_final = rounded(starts, dtype), d_final[..., None, :]
    d_blocks, sound = _checked_blocks(
        optimization_barrier(d_y), size, leading(M), d_final, backwards=True
    )
    is_last = jnp.arange(blocks.shape[-2])[:, None] == blocks.shape[-2] - 1

    # The gradient in the state at the end of each block, and from the last in the final state.
    lost = _sums_within(d_blocks, block.free)
    kept = rounded(matmul(d_final, transposed(block.across_last)), dtype)
    lost = jnp.where(is_last, lost + kept, lost)
    d_ends = _ends(powers, lost)
    d_x0 = rounded(matmul(take(d_ends, slice(1), -2), transposed(block.across)), dtype)
    d_ends, d_x0 = rounded(d_ends, dtype), (d_x0 + lost[..., :1, :])[..., 0, :]
    if missing := -length % size:
        last = _shifted(optimization_barrier(blocks[..., -1:, :]), size, missing)
        d_driven, d_across_last = d_final.mT * last, starts[..., -1:, :].mT * d_final
        d_u = jnp.where(is_last, product(d_final, _shifted(block.driven, size, -missing)), 0)
    else:
        d_ends, (d_driven, d_across_last, d_u) = (
            jnp.where(is_last, d_final, d_ends),
            jnp.zeros(3, dtype),
        )

    d_u += _finite(d_blocks) @ block.toeplitz.mT + product(d_ends, block.driven)
    valid = _times(length)[::-1] < sound[..., None, None]

    d_block = _Block(
        toeplitz=blocks.mT @ d_blocks,
        free=_sums_across(starts, d_blocks),
        driven=_sums_across(d_ends, blocks) + d_driven,
        across=_sums_across(optimization_barrier(starts), d_ends),
        across_last=d_across_last,
    )
    (d_M,) = pull_back(_Block(*map(_as_cotangent, d_block, block)))
    all_finite = (jnp.minimum(sound, sound_input) == length)[..., None, None]
    return (
        rearranged(functools.partial(_nan_unless, all_finite), d_M),
        _nan_unless(valid, _as_signal(d_u, size, length)),
        _nan_unless(valid[..., 0], d_x0),
    )


def _as_cotangent(gradient: Extended, like: Extended) -> Any:
    def typed(g: Array, x: Array) -> Array:
        return vary_like(jnp.broadcast_to(g, x.shape), x) if x.size else jnp.zeros_like(x)

    return rearranged(typed, gradient, like)


def _read(
    M: Extended, block: _Block, u: Array, x0: Extended, size: int
) -> tuple[Array, Array, Extended, list[Extended]]:
    """Return `_checked_blocks`, the state at the start of each, and the powers that found those."""
    blocks, sound = _checked_blocks(u, size, leading(M), leading(x0)[..., None])
    powers, _ = _powers(block.across, _levels(blocks.shape[-2]))
    starts = _starts(powers, take(x0, None, -2), _sums_within(blocks, block.driven))
    return blocks, sound, starts, powers


# Passes over a signal.


def _block_size(M: Extended, u: Array, x0: Extended) -> int:
    """Return a power of four. Each pair of channels has a square matrix, which must stay small."""
    (inputs, length), outputs = u.shape[-2:], leading(M).shape[-1] - leading(x0).shape[-1]
    pairs = max(1, inputs * outputs)
    if pairs <= 8 and 3 * 64**2 * pairs <= 2 * length * max(1, inputs + outputs):
        return 64
    return 16 if pairs <= 256 and length > 4 else 4


def _times(length: int) -> Array:
    return jnp.arange(length, dtype="int32" if length < 2**31 else int)


def _as_blocks(x: Array, size: int) -> Array:
    """Return `(..., blocks, channels * size)`."""
    return lax.collapse(in_rows(x, size).swapaxes(-3, -2), -2)


def _as_signal(blocks: Array, size: int, length: int) -> Array:
    return lax.collapse(_by_channel(blocks, size).swapaxes(-3, -2), -2)[..., :length]


def _by_channel(blocks: Array, size: int) -> Array:
    return blocks.reshape(*blocks.shape[:-1], blocks.shape[-1] // size, size)


def _shifted(blocks: Array, size: int, delay: int) -> Array:
    """Move the samples within each block."""
    padded = pad_last(_by_channel(blocks, size), max(delay, 0), max(-delay, 0))
    return lax.collapse(padded[..., :size] if delay > 0 else padded[..., -size:], -2)


def _checked_blocks(
    u: Array, size: int, *matrices: Array, backwards: bool = False
) -> tuple[Array, Array]:
    """Return `u` in blocks, and how many samples from its start, or its end, can be trusted."""
    (channels, length), blocks = u.shape[-2:], _as_blocks(u, size)
    time = jnp.tile(_times(blocks.shape[-2] * size).reshape(-1, size), channels)
    time = length - 1 - time if backwards else time
    # Block by block, and with a test of its own, this shares a pass with `_sums_within`.
    sound = jnp.where(jnp.isnan(0 * blocks), time, length).min(
        -1, initial=None if channels else length
    )
    sound = optimization_barrier(sound).min(-1)
    for matrix in matrices:
        sound = jnp.where(jnp.isfinite(matrix).all((-2, -1)), sound, 0)
    return blocks, sound


def _finite(blocks: Array) -> Array:
    """Zero what is not finite: a triangular matrix would carry it back in time, as 0 * NaN."""
    return jnp.where(jnp.isfinite(blocks), blocks, 0)


def _nan_unless(valid: Array, x: Array) -> Array:
    return jnp.where(valid, x, jnp.nan)


def _sums_within(blocks: Array, weights: Array) -> Array:
    """Return `blocks @ weights.mT`. A few plain sums share a large signal's one pass."""
    if not 0 < weights.shape[-2] <= _MOST_FUSED_SUMS or blocks.size < weights.size:
        return blocks @ weights.mT
    sums = [(blocks * row[..., None, :]).sum(-1) for row in jnp.unstack(weights, axis=-2)]
    return jnp.stack(optimization_barrier(sums), -1)


def _sums_across(states: Array, blocks: Array) -> Array:
    """Return `states.mT @ blocks`. XLA would copy a signal, to merge this with another product."""
    return states.mT @ optimization_barrier(blocks)


# Powers of the state matrix.


def _levels(count: int) -> int:
    """Return the least `k >= 1` with `4^k >= count`."""
    return max(1, ((count - 1).bit_length() + 1) // 2)


def _powers(F: Extended, levels: int) -> tuple[list[Extended], Extended]:
    """Return `F^(r 4^level)` for each level, as `(..., n, 4, n)`, and `F^(4^levels)`."""
    squares = [F]
    for _ in range(2 * levels):
        squares.append(matmul(squares[-1], squares[-1]))
    identity = jnp.eye(leading(F).shape[-1], dtype=leading(F).dtype)

    def stacked(once: Extended, twice: Extended) -> Extended:
        each = identity, once, twice, matmul(once, twice)
        return rearranged(lambda *m: jnp.stack(jnp.broadcast_arrays(*m), -2), *each)

    return [*map(stacked, squares[:-1:2], squares[1::2])], squares[-1]


def _block(M: Extended, n: int, size: int, length: int, dtype: Any) -> _Block:
    upper, lower = take(M, slice(n), -2), take(M, slice(n, None), -2)
    levels, across = _powers(take(upper, slice(n), -1), _levels(size))

    def in_n_rows(x: Array) -> Array:
        return x.reshape(*x.shape[:-2], n, 4 * x.shape[-1])

    def each_times(factors: Iterable[Extended], columns: Extended) -> Array:
        """Return each power times the columns, as `(..., n, columns, size)`."""
        count = leading(columns).shape[-1]
        for factor in factors:
            rows = rearranged(lambda f: lax.collapse(f, -3, -1), factor)
            columns = rearranged(in_n_rows, matmul(rows, columns))
        columns = rounded(columns, dtype)
        return columns.reshape(*columns.shape[:-1], size, count).mT

    mirrored = (rearranged(lambda f: f.swapaxes(-3, -1), level) for level in levels)
    free = each_times(levels, take(upper, slice(n, None), -1))
    driven = each_times(mirrored, transposed(take(lower, slice(n), -1)))
    G, D = jnp.split(rounded(lower, dtype), [n], -1)
    later = product(G[..., None, :, :], free[..., :-1].swapaxes(-3, -2))
    response = jnp.concatenate([D.mT[..., None], later], -1)
    toeplitz = delay_rows(jnp.repeat(optimization_barrier(response)[..., None, :], size, -2))
    toeplitz = lax.collapse(lax.collapse(jnp.moveaxis(toeplitz, -4, -2), -2), -3, -1)
    free, driven = lax.collapse(free, -2), lax.collapse(driven[..., ::-1], -2)
    digits = [(level, length >> 2 * k & 3) for k, level in enumerate(levels)]
    factors = [take(level, digit, -2) for level, digit in digits if digit] or [across]
    return _Block(toeplitz, free, driven, across, functools.reduce(matmul, factors))


# The scan across blocks. They are joined in fours, which obey the same kind of recurrence.


def _starts(powers: list[Extended], first: Extended, gains: Extended) -> Extended:
    """Return `s[0] = first` and `s[k + 1] = s[k] F + gains[k]`, given the `powers` of `F`."""
    count, n = leading(gains).shape[-2:]
    (from_first, from_gains, to_next), gains = _joining(powers[0]), _in_fours(gains)
    if count > 4:
        first = _starts(powers[1:], first, matmul(gains, to_next))
    later = matmul(take(gains, slice(3 * n), -1), from_gains)
    starts = add(matmul(first, from_first), rearranged(lambda x: pad_last(x, n, 0), later))
    return _in_ones(starts, count)


def _ends(powers: list[Extended], lost: Extended) -> Extended:
    """Return `e[-1] = 0` and `e[k - 1] = e[k] F' + lost[k]`: the transpose of `_starts`."""
    count, n = leading(lost).shape[-2:]
    (to_previous, from_lost, from_last), lost = (
        map(transposed, _joining(powers[0])),
        _in_fours(lost),
    )
    ends = rearranged(
        lambda x: pad_last(x, 0, n), matmul(take(lost, slice(n, None), -1), from_lost)
    )
    if count > 4:
        ends = add(ends, matmul(_ends(powers[1:], matmul(lost, to_previous)), from_last))
    return _in_ones(ends, count)


def _joining(powers: Extended) -> tuple[Extended, Extended, Extended]:
    """Return how four steps' starts follow from the first and the gains, and the next from those.

    The blocks of the first two are `F^(column - row)`, and the second is a triangle of three.
    """

    def later_rows(powers: Array) -> Array:
        second = powers.mT[..., None, :3]
        rows = jnp.moveaxis(delay_rows(jnp.repeat(second, 3, -2)), (-2, -1), (-4, -2))
        return lax.collapse(lax.collapse(rows, -2), -3, -1)

    row = rearranged(lambda p: lax.collapse(p, -2), powers)
    column = rearranged(lambda p: lax.collapse(jnp.flip(p, -2).swapaxes(-3, -2), -3, -1), powers)
    return row, rearranged(later_rows, powers), column


def _in_fours(states: Extended) -> Extended:
    *batch, count, n = leading(states).shape
    widths = [(0, 0)] * len(batch) + [(0, -count % 4), (0, 0)]
    return rearranged(lambda x: jnp.pad(x, widths).reshape(*batch, -(-count // 4), 4 * n), states)


def _in_ones(fours: Extended, count: int) -> Extended:
    *batch, groups, width = leading(fours).shape
    return rearranged(lambda x: x.reshape(*batch, 4 * groups, width // 4)[..., :count, :], fours)
