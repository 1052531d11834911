"""The scan and the parallel method for recurrences whose coefficients change each sample.

Over a block of samples a recurrence is an affine map of its state, `x -> F x + f`, held here as
the matrix `[F f]`. The parallel method finds the maps of all blocks side by side, composes them
by a log-depth scan to get each block's first state, and then runs all blocks side by side.

The entries of `F` can be large and cancel, as they do for any direct form with close poles. So the
maps are found and composed in extended precision. Where even that is too little, a form supplies a
better basis for the state at the start of each block.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.shapes import broadcast_batch, concatenate, in_rows, pad_last
from jsig._engine.recurrence import scan_in_doubles
from jsig._numerics.extended import Extended, extend, leading, matmul, rearranged

BLOCK = 16

# (state, coefficients, input) -> (next state, output). The axes of one member come first, and
# the batch last, so that XLA vectorises over the batch.
Update = Callable[[Array, Array, Array], tuple[Array, Array]]

# (map, coefficients, input) -> the map one sample further. Here the batch comes first.
Lengthen = Callable[[Extended, Array, Array], Extended]

# The coefficients at one time -> a matrix whose columns are a basis, and its inverse.
Basis = Callable[[Array], tuple[Extended, Array]]


def run_in_turn(step: Update, c: Array, x: Array, state: Array) -> tuple[Array, Array]:
    """Return the output and the final state, for `c` shaped `(..., rows, columns, time)`."""
    return _run_from(step, c, x, state, unroll=False)


def _run_from(
    step: Update, c: Array, x: Array, start: Extended, unroll: bool
) -> tuple[Array, Array]:
    batch = jnp.broadcast_shapes(c.shape[:-3], x.shape[:-2], leading(start).shape[:-1])
    start = rearranged(lambda s: jnp.moveaxis(broadcast_batch(s, batch, 1), -1, 0), start)
    samples = jnp.moveaxis(c, (-1, -3, -2), (0, 1, 2)), jnp.moveaxis(x, (-1, -2), (0, 1))
    final, y = scan_in_doubles(lambda state, given: step(state, *given), start, samples, unroll)
    return jnp.moveaxis(y, (0, 1), (-1, -2)), jnp.moveaxis(final, 0, -1)


def run_in_blocks(
    step: Update,
    lengthen: Lengthen,
    c: Array,
    x: Array,
    state: Array,
    doubles: bool,
    basis: Basis | None = None,
) -> tuple[Array, Array]:
    """Return what `run_in_turn` does, in a depth that grows with the logarithm of the length.

    The steps within a block are unrolled, unless they are in double words: too many operations.
    """
    length = x.shape[-1]
    count = -(-length // BLOCK)

    def in_blocks(v: Array, core: int) -> Array:
        return jnp.moveaxis(in_rows(v, BLOCK), -2, -core - 1)

    c, x = in_blocks(c, 3), in_blocks(x, 2)
    starts = _first_states(lengthen, c, x, state[..., None, :, None], doubles, basis)

    # One more channel marks the samples that are not padding; the state rests on the others.
    def step_if_present(state: Array, c: Array, x: Array) -> tuple[Array, Array]:
        following, y = step(state, c, x[:-1])
        return jnp.where(x[-1] != 0, following, state), y

    if length % BLOCK:
        present = jnp.arange(count * BLOCK).reshape(count, 1, BLOCK) < length
        x = concatenate([x, present.astype(x.dtype)], -2)
    y, ends = _run_from(step_if_present if length % BLOCK else step, c, x, starts, doubles)

    # The maps let an exact zero annul a NaN. Within a block nothing does, so do not recover.
    index = jnp.arange(count)
    last_sound = jnp.where(jnp.isfinite(ends).all(-1), count, index).min(-1, keepdims=True)
    y = jnp.moveaxis(jnp.where((index <= last_sound)[..., None, None], y, jnp.nan), -3, -2)
    final = jnp.where(count - 1 <= last_sound, ends[..., -1, :], jnp.nan)
    return y.reshape(*y.shape[:-2], count * BLOCK)[..., :length], final


def apply_affine(outer: Extended, inner: Extended) -> Extended:
    """Apply the maps `outer` to states, which are columns, or after the maps `inner`."""
    width, dtype = leading(inner).shape[-1], leading(inner).dtype
    one = jnp.eye(1, width, width - 1, dtype=dtype)
    return matmul(outer, rearranged(lambda m, one: concatenate([m, one], -2), inner, one))


def _first_states(
    lengthen: Lengthen, c: Array, x: Array, state: Array, doubles: bool, basis: Basis | None
) -> Extended:
    """Return the state at the start of each block. The blocks are the last batch axis."""
    n = state.shape[-2]
    batch = jnp.broadcast_shapes(c.shape[:-3], x.shape[:-2], state.shape[:-2])
    identity = extend(jnp.eye(n, dtype=x.dtype), doubles)
    columns, inverse = basis(c[..., 0]) if basis else (identity, None)
    maps = rearranged(lambda m: broadcast_batch(pad_last(m, 0, 1), batch, 2), columns)
    samples = jnp.moveaxis(c, -1, 0), jnp.moveaxis(x, -1, 0)
    maps, _ = loops.scan(
        lambda m, given: (lengthen(m, *given), None), maps, samples, unroll=doubles
    )

    first = extend(broadcast_batch(state, (*batch[:-1], 1), 2), doubles)
    if inverse is None:
        starts = _states_before(maps, first)
    else:
        maps = matmul(jnp.roll(inverse, -1, -3), maps)
        starts = matmul(columns, _states_before(maps, matmul(inverse[..., :1, :, :], first)))
        starts = rearranged(lambda s, given: s.at[..., :1, :, :].set(given), starts, first)
    return rearranged(lambda s: s[..., 0], starts)


def _states_before(maps: Extended, first: Extended) -> Extended:
    """Return the state that each map is applied to. Maps are joined in pairs, and so on."""
    count = leading(maps).shape[-3]
    if count == 1:
        return first

    def every_other(maps: Array, offset: int) -> Array:
        filled = jnp.pad(maps, [(0, 0)] * (maps.ndim - 3) + [(0, count % 2), (0, 0), (0, 0)])
        return filled[..., offset::2, :, :]

    def interleaved(even: Array, odd: Array) -> Array:
        both = jnp.stack([even, odd], -3)
        return both.reshape(*both.shape[:-4], count + count % 2, *even.shape[-2:])[
            ..., :count, :, :
        ]

    even, odd = (rearranged(lambda m, k=k: every_other(m, k), maps) for k in range(2))
    starts = _states_before(apply_affine(odd, even), first)
    return rearranged(interleaved, starts, apply_affine(even, starts))
