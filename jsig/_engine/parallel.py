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
from jsig._base.shapes import broadcast_batch, concatenate, with_length
from jsig._numerics import double_word
from jsig._numerics.double_word import DoubleWord, from_word

# Enough doublings for 2^31 blocks. A fixed number keeps the program the same for every length;
# those past log2(blocks) are skipped.
ROUNDS = 31


def run_blocked(
    F: DoubleWord, G: DoubleWord, H: Array, D: Array, u: Array, x0: Array
) -> tuple[Array, Array]:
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
        final = double_word.add(double_word.matmul(final, across_rest), double_word.from_word(tail))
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
    F: DoubleWord, G: DoubleWord, H: Array, size: int, rest: int
) -> tuple[Array, Array, DoubleWord, DoubleWord]:
    """Return `F^t H` and `G F^(size - 1 - t)` for `t < size`, `F^size` and `F^rest`."""
    batch, (states, outputs), inputs = F.high.shape[:-2], H.shape[-2:], G.high.shape[-2]
    split = inputs * size
    time = np.arange(size)

    # Each row and column is multiplied by F^(2^bit) if its exponent has that bit. The last rows
    # hold that power itself, and are multiplied every time.
    identity = double_word.from_word(jnp.eye(states, dtype=H.dtype))
    rows = G.map(
        lambda g, one, f: concatenate([jnp.repeat(g, size, -2), one, f], -2),
        identity,
        F,
    )
    row_exponents = np.concatenate([np.tile(time[::-1], inputs), np.repeat([rest, -1], states)])
    columns = double_word.from_word(jnp.repeat(H, size, -1))

    def double(
        carry: tuple[DoubleWord, DoubleWord], has_bit: tuple[Array, Array]
    ) -> tuple[tuple, None]:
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


def _scan_blocks(across: DoubleWord, gained: Array) -> DoubleWord:
    """Return `s[k] = s[k - 1] across + gained[k]`, by doubling the reach of each sum."""
    count = gained.shape[-2]
    index = jnp.arange(count, dtype=jnp.int32)[:, None]

    def one_round(
        carry: tuple[DoubleWord, DoubleWord], reach: Array
    ) -> tuple[tuple[DoubleWord, DoubleWord], None]:
        sums, power = carry

        def extend() -> tuple[DoubleWord, DoubleWord]:
            earlier = sums.map(lambda s: jnp.where(index >= reach, jnp.roll(s, reach, -2), 0))
            return double_word.add(sums, double_word.matmul(earlier, power)), double_word.matmul(
                power, power
            )

        return loops.cond(reach < count, extend, lambda: carry), None

    reaches = 2 ** np.arange(ROUNDS, dtype=np.int32)
    return loops.scan(one_round, (double_word.from_word(gained), across), reaches)[0][0]


# One section on the parallel method.
#
# Where poles are close the direct form's states are nearly dependent. The products with the signal
# then cancel, and past order 2 so do the powers, by more than even doubled precision absorbs. So
# the section runs in a basis whose free responses are about orthogonal. The basis need only be
# roughly right, because the change to it is exact: it is unit triangular, and applied in doubled
# precision.


_HORIZON = 128  # samples of the free responses that shape the basis


def run_section_blocked(b: Array, a: Array, x: Array, zi: Array) -> tuple[Array, Array]:
    """Filter `x`, `(..., 1, time)`, in transposed direct form II. `a` omits its leading 1."""
    order, b, row = a.shape[-1], b[..., None, :], -a[..., None, :]
    F = from_word(concatenate([row, jnp.eye(order - 1, order, dtype=a.dtype)], -2))
    # This difference cancels in a notch or a high-pass.
    G = double_word.add(
        from_word(b[..., 1:]), double_word.matmul(from_word(b[..., :1]), from_word(row))
    )
    if order == 1:
        return run_blocked(F, G, jnp.ones_like(row), b[..., :1], x, zi)

    into, back = _biquad_basis(a) if order == 2 else orthogonal_basis(free_responses(a))
    both = double_word.matmul(F.map(lambda f, g: concatenate([f, g], -2), G), from_word(into))
    F, G = (
        double_word.matmul(back, both.map(lambda m: m[..., :-1, :])),
        both.map(lambda m: m[..., -1:, :]),
    )
    start = (zi[..., None, :] @ into)[..., 0, :]
    y, final = run_blocked(F, G, back.high[..., :1], b[..., :1], x, start)
    return y, (final[..., None, :] @ back.high)[..., 0, :]


def _biquad_basis(a: Array) -> tuple[Array, DoubleWord]:
    """Return what `orthogonal_basis` does, in closed form for a real biquad's whole responses."""
    share = -a[..., 0] / (1 + a[..., 1])
    # Any share gives a basis. That of an unstable section may be huge, and then none is taken.
    shear = jnp.where(abs(share) < 2, share, 0)[..., None, None] * jnp.eye(2, k=-1, dtype=a.dtype)
    identity = jnp.eye(2, dtype=a.dtype)
    return identity + shear, from_word(identity - shear)


def free_responses(a: Array) -> Array:
    """Return the output that each unit state leads to, as `(..., order, time)`."""

    def step(now: Array, _: None) -> tuple[Array, Array]:
        return concatenate([-(a * now).sum(-1, keepdims=True), now[..., :-1]]), now

    first = jnp.zeros_like(a).at[..., 0].set(1)
    _, responses = loops.scan(step, first, length=max(_HORIZON, 2 * a.shape[-1]), unroll=4)
    return jnp.moveaxis(responses, 0, -1)


def orthogonal_basis(rows: Array) -> tuple[Array, DoubleWord]:
    """Return `L` and its inverse, where `rows = L Q` and `Q` has orthogonal rows (Gram-Schmidt)."""
    order = rows.shape[-2]
    identity = broadcast_batch(jnp.eye(order, dtype=rows.dtype), rows.shape[:-2], 2)
    index = jnp.arange(order)[:, None]

    def eliminate(
        carry: tuple[Array, DoubleWord], k: Array
    ) -> tuple[tuple[Array, DoubleWord], Array]:
        rows, inverse = carry
        pivot = rows[..., k, None, :]
        overlaps = (rows * pivot.conj()).sum(-1, keepdims=True)
        shares = overlaps / overlaps[..., k, None, :]
        # Where an unstable response overflows, the direct form's own basis is kept.
        shares = jnp.where((index > k) & jnp.isfinite(shares), shares, 0)
        removed = double_word.matmul(from_word(-shares), inverse.map(lambda m: m[..., k, None, :]))
        return (rows - shares * pivot, double_word.add(inverse, removed)), shares[..., 0]

    (_, inverse), columns = loops.scan(eliminate, (rows, from_word(identity)), jnp.arange(order))
    return identity + jnp.moveaxis(columns, 0, -1), inverse
