"""The scan and the parallel method for recurrences whose coefficients change each sample.

Over a block of samples a recurrence is an affine map of its state, `x -> F x + f`, held here as
the matrix `[F f]`. The parallel method finds the maps of all blocks side by side, composes them
by a log-depth scan to get each block's first state, and then runs all blocks side by side.

The entries of `F` can be large and cancel, as they do for any direct form with close poles. So the
maps are found and composed in doubled precision. Where even that is too little, a form supplies a
better basis for the state at the start of each block.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.shapes import broadcast_batch, concatenate, pad_last, with_length
from jsig._engine.parallel import ROUNDS
from jsig._engine.recurrence import scan_in_doubles
from jsig._numerics import double_word
from jsig._numerics.double_word import DoubleWord

BLOCK = 32

# (state, coefficients, input) -> (next state, output). The axes of one member come first, and
# the batch last, so that XLA vectorises over the batch.
Update = Callable[[Array, Array, Array], tuple[Array, Array]]

# (map, coefficients, input) -> the map one sample further. Here the batch comes first.
Extend = Callable[[DoubleWord, Array, Array], DoubleWord]

# The coefficients at one time -> a matrix whose columns are a basis, and its inverse.
Basis = Callable[[Array], tuple[Array, DoubleWord]]


def run_in_turn(step: Update, c: Array, x: Array, state: Array | DoubleWord) -> tuple[Array, Array]:
    """Return the output and the final state, for `c` shaped `(..., rows, columns, time)`."""
    start = state if isinstance(state, DoubleWord) else double_word.from_word(state)
    batch = jnp.broadcast_shapes(c.shape[:-3], x.shape[:-2], start.high.shape[:-1])
    start = start.map(lambda s: jnp.moveaxis(broadcast_batch(s, batch, 1), -1, 0))
    samples = jnp.moveaxis(c, (-1, -3, -2), (0, 1, 2)), jnp.moveaxis(x, (-1, -2), (0, 1))
    final, y = scan_in_doubles(lambda state, sample: step(state, *sample), start, samples)
    return jnp.moveaxis(y, (0, 1), (-1, -2)), jnp.moveaxis(final, 0, -1)


def run_in_blocks(
    step: Update, extend: Extend, c: Array, x: Array, state: Array, basis: Basis | None = None
) -> tuple[Array, Array]:
    """Return what `run_in_turn` does, by loops whose lengths do not depend on the signal's."""
    length = x.shape[-1]
    count = -(-length // BLOCK)

    def in_blocks(v: Array, core: int) -> Array:
        v = with_length(v, count * BLOCK).reshape(*v.shape[:-1], count, BLOCK)
        return jnp.moveaxis(v, -2, -core - 1)

    c, x = in_blocks(c, 3), in_blocks(x, 2)
    starts = _first_states(extend, c, x, state[..., None, :], basis)

    # One more channel marks the samples that are not padding; the state rests on the others.
    def step_if_present(state: Array, c: Array, x: Array) -> tuple[Array, Array]:
        following, y = step(state, c, x[:-1])
        return jnp.where(x[-1] != 0, following, state), y

    present = in_blocks(jnp.ones((1, length), x.dtype), 2)
    y, ends = run_in_turn(step_if_present, c, concatenate([x, present], -2), starts)

    # The maps let an exact zero annul a NaN. Within a block nothing does, so do not recover.
    index = jnp.arange(count)
    last_sound = jnp.where(jnp.isfinite(ends).all(-1), count, index).min(-1, keepdims=True)
    y = jnp.moveaxis(jnp.where((index <= last_sound)[..., None, None], y, jnp.nan), -3, -2)
    final = jnp.where(count - 1 <= last_sound, ends[..., -1, :], jnp.nan)
    return y.reshape(*y.shape[:-2], count * BLOCK)[..., :length], final


def apply_affine(matrix: DoubleWord, offset: DoubleWord, maps: DoubleWord) -> DoubleWord:
    """Return the maps followed by `x -> matrix x + offset`."""
    n = maps.high.shape[-2]
    return double_word.add(
        double_word.matmul(matrix, maps), offset.map(lambda f: pad_last(f[..., None], n, 0))
    )


def _first_states(
    extend: Extend, c: Array, x: Array, state: Array, basis: Basis | None
) -> DoubleWord:
    """Return the state at the start of each block. The blocks are the last batch axis."""
    n = state.shape[-1]
    batch = jnp.broadcast_shapes(c.shape[:-3], x.shape[:-2], state.shape[:-1])
    columns, inverse = basis(c[..., 0]) if basis else (jnp.eye(n, dtype=x.dtype), None)
    maps = double_word.from_word(broadcast_batch(pad_last(columns, 0, 1), batch, 2))
    samples = jnp.moveaxis(c, -1, 0), jnp.moveaxis(x, -1, 0)
    maps, _ = loops.scan(lambda m, sample: (extend(m, *sample), None), maps, samples)

    # Before the first block comes the map that gives `state`, whatever it is applied to.
    first = double_word.from_word(pad_last(state[..., None], n, 0))
    maps = first.map(lambda head, rest: concatenate([head, rest[..., :-1, :, :]], -3), maps)
    if inverse is None:
        return _compose_so_far(maps).map(lambda m: m[..., n])
    weights = _compose_so_far(double_word.matmul(inverse, maps)).map(lambda m: m[..., n:])
    starts = double_word.matmul(double_word.from_word(columns), weights)
    return starts.map(
        lambda s, given: s[..., 0].at[..., :1, :].set(given), double_word.from_word(state)
    )


def _compose_so_far(maps: DoubleWord) -> DoubleWord:
    """Compose each map with all before it, by doubling the reach of each."""
    count = maps.high.shape[-3]
    index = jnp.arange(count, dtype=jnp.int32)[:, None, None]

    def one_round(maps: DoubleWord, reach: Array) -> tuple[DoubleWord, None]:
        def extend() -> DoubleWord:
            earlier = maps.map(lambda m: jnp.roll(m, reach, -3))
            F, f = maps.map(lambda m: m[..., :-1]), maps.map(lambda m: m[..., -1])
            joined = apply_affine(F, f, earlier)
            return joined.map(lambda new, old: jnp.where(index >= reach, new, old), maps)

        return loops.cond(reach < count, extend, lambda: maps), None

    return loops.scan(one_round, maps, 2 ** np.arange(ROUNDS, dtype=np.int32))[0]
