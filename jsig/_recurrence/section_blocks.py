"""One section on the parallel method.

Where poles are close the direct form's states are nearly dependent. The products with the signal
then cancel, and past order 2 so do the powers, by more than even doubled precision absorbs. So the
section runs in a basis whose free responses are about orthogonal. The basis need only be roughly
right, because the change to it is exact: it is unit triangular, and applied in doubled precision.
"""

import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.shapes import broadcast_batch, concatenate
from jsig._engine.parallel import run_blocked
from jsig._numerics import double_word
from jsig._numerics.double_word import Wide, widen

_HORIZON = 128  # samples of the free responses that shape the basis


def run_section_blocked(b: Array, a: Array, x: Array, zi: Array) -> tuple[Array, Array]:
    """Filter `x`, `(..., 1, time)`, in transposed direct form II. `a` omits its leading 1."""
    order, b, row = a.shape[-1], b[..., None, :], -a[..., None, :]
    F = widen(concatenate([row, jnp.eye(order - 1, order, dtype=a.dtype)], -2))
    # This difference cancels in a notch or a high-pass.
    G = double_word.add(widen(b[..., 1:]), double_word.matmul(widen(b[..., :1]), widen(row)))
    if order == 1:
        return run_blocked(F, G, jnp.ones_like(row), b[..., :1], x, zi)

    into, back = _biquad_basis(a) if order == 2 else orthogonal_basis(free_responses(a))
    both = double_word.matmul(F.map(lambda f, g: concatenate([f, g], -2), G), widen(into))
    F, G = (
        double_word.matmul(back, both.map(lambda m: m[..., :-1, :])),
        both.map(lambda m: m[..., -1:, :]),
    )
    start = (zi[..., None, :] @ into)[..., 0, :]
    y, final = run_blocked(F, G, back.high[..., :1], b[..., :1], x, start)
    return y, (final[..., None, :] @ back.high)[..., 0, :]


def _biquad_basis(a: Array) -> tuple[Array, Wide]:
    """Return what `orthogonal_basis` does, in closed form for a real biquad's whole responses."""
    share = -a[..., 0] / (1 + a[..., 1])
    # Any share gives a basis. That of an unstable section may be huge, and then none is taken.
    shear = jnp.where(abs(share) < 2, share, 0)[..., None, None] * jnp.eye(2, k=-1, dtype=a.dtype)
    identity = jnp.eye(2, dtype=a.dtype)
    return identity + shear, widen(identity - shear)


def free_responses(a: Array) -> Array:
    """Return the output that each unit state leads to, as `(..., order, time)`."""

    def step(now: Array, _: None) -> tuple[Array, Array]:
        return concatenate([-(a * now).sum(-1, keepdims=True), now[..., :-1]]), now

    first = jnp.zeros_like(a).at[..., 0].set(1)
    _, responses = loops.scan(step, first, length=max(_HORIZON, 2 * a.shape[-1]), unroll=4)
    return jnp.moveaxis(responses, 0, -1)


def orthogonal_basis(rows: Array) -> tuple[Array, Wide]:
    """Return `L` and its inverse, where `rows = L Q` and `Q` has orthogonal rows (Gram-Schmidt)."""
    order = rows.shape[-2]
    identity = broadcast_batch(jnp.eye(order, dtype=rows.dtype), rows.shape[:-2], 2)
    index = jnp.arange(order)[:, None]

    def eliminate(carry: tuple[Array, Wide], k: Array) -> tuple[tuple[Array, Wide], Array]:
        rows, inverse = carry
        pivot = rows[..., k, None, :]
        overlaps = (rows * pivot.conj()).sum(-1, keepdims=True)
        shares = overlaps / overlaps[..., k, None, :]
        # Where an unstable response overflows, the direct form's own basis is kept.
        shares = jnp.where((index > k) & jnp.isfinite(shares), shares, 0)
        removed = double_word.matmul(widen(-shares), inverse.map(lambda m: m[..., k, None, :]))
        return (rows - shares * pivot, double_word.add(inverse, removed)), shares[..., 0]

    (_, inverse), columns = loops.scan(eliminate, (rows, widen(identity)), jnp.arange(order))
    return identity + jnp.moveaxis(columns, 0, -1), inverse
