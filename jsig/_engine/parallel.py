"""The parallel method: matrix products inside blocks of samples, a log-depth scan across them.

States are rows: `x[t + 1] = x[t] F + u[t] G` and `y[t] = x[t] H + u[t] D`.

The powers of a companion matrix have large entries that cancel, and an error in them is repeated
in every block. So the powers, and the scan that applies them, are computed in doubled precision.
That is a small part of the work; the products with the signal are in working precision. States are
never mixed here, so a system may have unobservable ones, or ones of very different scales.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.shapes import concatenate, with_length
from jsig._numerics import double_word
from jsig._numerics.double_word import Wide

# Enough doublings for 2^31 blocks. A fixed number keeps the program the same for every length;
# those past log2(blocks) are skipped.
ROUNDS = 31


def run_blocked(F: Wide, G: Wide, H: Array, D: Array, u: Array, x0: Array) -> tuple[Array, Array]:
    """Return `y` and the final state, for `u` shaped `(..., inputs, time)`."""
    (inputs, outputs), length = D.shape[-2:], u.shape[-1]
    size = _block_size(inputs * outputs)
    blocks, rest = divmod(length, size)

    # A product with a triangular matrix would carry a NaN back in time, as 0 * NaN.
    valid = _finite_so_far(u, x0[..., None], F.high, G.high, H, D)
    u = with_length(jnp.where(jnp.isfinite(u), u, 0), (blocks + 1) * size)
    u = u.reshape(*u.shape[:-1], blocks + 1, size)

    free, driven, across, across_rest = _block_responses(F, G, H, size, rest)
    gained = jnp.einsum("...ikt,...itn->...kn", u[..., :-1, :], driven)
    starts = _scan_blocks(across, concatenate([x0[..., None, :], gained], -2))
    y = jnp.einsum("...kn,...not->...okt", starts.high, free)
    y += jnp.einsum("...iks,...iost->...okt", u, _toeplitz(G.high, D, free))

    final = starts.map(lambda s: s[..., -1:, :])
    if rest:
        tail = jnp.einsum("...ikt,...itn->...kn", u[..., -1:, :rest], driven[..., size - rest :, :])
        final = double_word.add(double_word.matmul(final, across_rest), double_word.widen(tail))
    y = y.reshape(*y.shape[:-2], (blocks + 1) * size)[..., :length]
    return jnp.where(valid, y, jnp.nan), jnp.where(valid[..., -1], final.high[..., 0, :], jnp.nan)


def _block_size(channel_pairs: int) -> int:
    """Return a power of two, smaller for many channels: each pair has a square matrix."""
    return 2 ** min(6, max(3, 7 - math.ceil(math.log2(max(1, channel_pairs)) / 2)))


def _finite_so_far(u: Array, *matrices: Array) -> Array:
    """Return, as `(..., 1, time)`, whether all that an output depends on is finite."""
    time = jnp.arange(u.shape[-1])
    end = jnp.where(jnp.isfinite(u), u.shape[-1], time).min((-2, -1), initial=u.shape[-1])
    for matrix in matrices:
        end = jnp.where(jnp.isfinite(matrix).all((-2, -1)), end, 0)
    return time < end[..., None, None]


def _block_responses(
    F: Wide, G: Wide, H: Array, size: int, rest: int
) -> tuple[Array, Array, Wide, Wide]:
    """Return `F^t H` and `G F^(size - 1 - t)` for `t < size`, `F^size` and `F^rest`."""
    batch, (states, outputs), inputs = F.high.shape[:-2], H.shape[-2:], G.high.shape[-2]
    split = inputs * size
    time = np.arange(size)

    # Each row and column is multiplied by F^(2^bit) if its exponent has that bit. The last rows
    # hold that power itself, and are multiplied every time.
    identity = double_word.widen(jnp.eye(states, dtype=H.dtype))
    rows = G.map(
        lambda g, one, f: concatenate([jnp.repeat(g, size, -2), one, f], -2),
        identity,
        F,
    )
    row_exponents = np.concatenate([np.tile(time[::-1], inputs), np.repeat([rest, -1], states)])
    columns = double_word.widen(jnp.repeat(H, size, -1))

    def double(carry: tuple[Wide, Wide], has_bit: tuple[Array, Array]) -> tuple[tuple, None]:
        rows, columns = carry
        power = rows.map(lambda x: x[..., split + states :, :])
        new_rows, new_columns = double_word.matmul(rows, power), double_word.matmul(power, columns)
        rows = new_rows.map(lambda new, old: jnp.where(has_bit[0][:, None], new, old), rows)
        columns = new_columns.map(lambda new, old: jnp.where(has_bit[1], new, old), columns)
        return (rows, columns), None

    bits = np.arange(size.bit_length() - 1)[:, None]
    has_bit = row_exponents >> bits & 1 == 1, np.tile(time, outputs) >> bits & 1 == 1
    (rows, columns), _ = loops.scan(double, (rows, columns), has_bit)
    return (
        columns.high.reshape(*batch, states, outputs, size),
        rows.high[..., :split, :].reshape(*batch, inputs, size, states),
        rows.map(lambda x: x[..., split + states :, :]),
        rows.map(lambda x: x[..., split : split + states, :]),
    )


def _toeplitz(G: Array, D: Array, free: Array) -> Array:
    """Return the response at `t` to an impulse at `s`, as `(..., inputs, outputs, s, t)`."""
    later = jnp.einsum("...in,...not->...iot", G, free[..., :-1])
    response = jnp.concatenate([D[..., None], later], -1)
    time = np.arange(free.shape[-1])
    lag = time - time[:, None]
    return jnp.where(lag >= 0, response[..., np.maximum(lag, 0)], 0)


def _scan_blocks(across: Wide, gained: Array) -> Wide:
    """Return `s[k] = s[k - 1] across + gained[k]`, by doubling the reach of each sum."""
    count = gained.shape[-2]
    index = jnp.arange(count, dtype=jnp.int32)[:, None]

    def one_round(carry: tuple[Wide, Wide], reach: Array) -> tuple[tuple[Wide, Wide], None]:
        sums, power = carry

        def extend() -> tuple[Wide, Wide]:
            earlier = sums.map(lambda s: jnp.where(index >= reach, jnp.roll(s, reach, -2), 0))
            return double_word.add(sums, double_word.matmul(earlier, power)), double_word.matmul(
                power, power
            )

        return loops.cond(reach < count, extend, lambda: carry), None

    reaches = 2 ** np.arange(ROUNDS, dtype=np.int32)
    return loops.scan(one_round, (double_word.widen(gained), across), reaches)[0][0]
