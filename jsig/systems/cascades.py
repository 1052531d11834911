"""State-space realisations as chains of sections, made without any long polynomial."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.derivatives import dropped, strong_product
from jsig._base.shapes import broadcast_batch, concatenate
from jsig._core.conjugates import in_pairs
from jsig._numerics.polynomials import is_missing, leading_zeros, shift_left, with_degree
from jsig._numerics.scaling import exponent, power_of_two, size, times_power_of_two
from jsig.systems.models import SecondOrderSections, StateSpace, ZerosPolesGain

Matrices = tuple[Array, Array, Array, Array]


def matched_roots(system: ZerosPolesGain) -> tuple[Array, Array]:
    """Return as many zeros as poles, all poles finite, for a proper system.

    A missing pole and a missing zero become a stable pair that cancels.
    """
    batch, n = system.batch_shape, system.order
    zeros, poles = (broadcast_batch(r, batch, 1) for r in (system.zeros, system.poles))
    zeros = concatenate([jnp.full(max(n - zeros.shape[-1], 0), jnp.inf, zeros.dtype), zeros])
    if zeros.shape[-1] > n:
        kept = jnp.argsort(is_missing(zeros), -1)[..., :n]
        zeros = jnp.take_along_axis(zeros, kept, -1)
    no_zero, no_pole = is_missing(zeros), is_missing(poles)
    fastest = jnp.where(no_pole, 0, size(poles)).max(-1, keepdims=True, initial=0)
    filler = 0 if system.is_discrete else -power_of_two(exponent(fastest), poles.dtype)
    paired = no_zero & (jnp.cumsum(no_zero, -1) <= no_pole.sum(-1, keepdims=True))
    return jnp.where(paired, filler, zeros), jnp.where(no_pole, filler, poles)


def cascade_of_roots(system: ZerosPolesGain) -> StateSpace:
    """Realise each pair of poles `p`, `q` as `[[Re p, Im p Im q / r], [r, Re q]]`.

    The poles are entries of the matrix, so rounding moves them no more than it would alone.
    One formula serves real and conjugate pairs, so it is smooth where they meet.
    """
    n, real = system.order, not jnp.iscomplexobj(system.gain)
    if n == 0:
        empty = jnp.zeros((0, 0), system.dtype)
        D = system.gain[..., None, None]
        return StateSpace(empty, empty.reshape(0, 1), empty.reshape(1, 0), D, system.dt)
    zeros, poles = matched_roots(system)
    origin = float(system.is_discrete)
    zeros, poles = in_pairs(jnp.stack([zeros, poles]), origin) if real else (zeros, poles)
    if n % 2:  # a pair that cancels, and whose state is cut off at the end
        spare = poles[..., -1:].real if real else poles[..., -1:]
        zeros, poles = (concatenate([r[..., :-1], spare, r[..., -1:]]) for r in (zeros, poles))
    order = _interleaved(n)
    q, p, z1, z2 = (r[..., k::2][..., order] for r in (poles, zeros) for k in (0, 1))
    a, b, coupling = (p.real, q.real, p.imag * q.imag) if real else (p, q, jnp.zeros_like(p))

    # The numerator in powers of x - b, so that close roots are subtracted before anything else.
    u1, u2 = ((~is_missing(z)).astype(a.dtype) for z in (z1, z2))
    v1, v2 = (jnp.where(is_missing(z), 1, b - z) for z in (z1, z2))
    rate = _rate(p, q, system.is_discrete)
    e1, e2 = (
        jnp.where(is_missing(z), 0, jnp.where(v == 0, rate, jnp.maximum(exponent(v), rate)))
        for z, v in ((z1, v1), (z2, v2))
    )
    r, s1, s2 = (power_of_two(e, a.dtype) for e in (rate, rate - e1, rate - e2))
    u1, u2, v1, v2 = u1 * s1, u2 * s2, v1 * (s1 / r), v2 * (s2 / r)
    d, linear, constant = u1 * u2, u1 * v2 + u2 * v1, v1 * v2
    linear, constant = (linear.real, constant.real) if real else (linear, constant)
    coupling = coupling / r
    rows = [
        [a, coupling, r],
        [r, b, 0 * r],
        [linear - strong_product(d, (b - a) / r), constant + strong_product(d, coupling / r), d],
    ]
    A, B, C, D = _chain(rows)
    gain = times_power_of_two(system.gain, (e1 + e2 - 2 * rate).sum(-1))[..., None, None]
    C, D = (strong_product(gain, M) + jnp.where(jnp.isnan(gain), gain, 0) for M in (C, D))
    return StateSpace(A[..., :n, :n], B[..., :n, :], C[..., :n], D, system.dt)


def _interleaved(order: int) -> np.ndarray:
    """Return the pairs in bit-reversed order, so that no run of them has an extreme gain."""
    pairs = sorted(range(order // 2), key=lambda k: f"{k:032b}"[::-1])
    return np.array(pairs + [order // 2] * (order % 2))


def _rate(p: Array, q: Array, discrete: bool) -> Array:
    """Return the exponent of how fast a section's state turns or decays."""
    p, q = lax.stop_gradient((p, q))
    decay_p, decay_q = (abs(1 - abs(x)) if discrete else abs(x.real) for x in (p, q))
    rate = jnp.maximum(jnp.sqrt(decay_p) * jnp.sqrt(decay_q), abs(p.imag))
    rate = jnp.where(rate > 0, rate, jnp.maximum(decay_p, decay_q))
    return exponent(jnp.where(rate > 0, rate, rate.max(-1, keepdims=True)))


def cascade_of_sections(system: SecondOrderSections) -> StateSpace:
    """Realise each section in transposed direct form II: in discrete time, `sosfilt`'s states."""
    b, a = system.sections[..., :3], system.sections[..., 3:]
    if not system.is_discrete:
        count = leading_zeros(a)
        absent = jnp.arange(3) < count[..., None]
        jump = (dropped(a, absent) + dropped(b, absent))[..., None]
        b, a = shift_left(b, count) + jump, shift_left(a, count)
    b0, b1, b2, _, a1, a2 = jnp.moveaxis(concatenate([b, a]) / a[..., :1], -1, 0)
    one = jnp.ones_like(a1)
    r, first, second = one, 0 * one, 0 * one
    if not system.is_discrete:
        r = power_of_two(exponent(jnp.where(a2 == 0, size(a1), jnp.sqrt(size(a2)))), a.dtype)
        # States that a section of lower order leaves unused decay, and are never excited.
        first, second = jnp.where(count > 1, -r, 0), jnp.where(count > 0, -r, 0)
    rows = [
        [first - a1, r * one, b1 - a1 * b0],
        [-a2 / r, second, (b2 - a2 * b0) / r],
        [one, 0 * one, b0],
    ]
    return StateSpace(*_chain(rows), system.dt)


def _chain(rows: list[list[Array]]) -> Matrices:
    """Connect in series the sections `[[A, B], [C, D]]`, whose entries are `(..., sections)`."""
    blocks = jnp.stack([jnp.stack(row, -1) for row in rows], -2)
    *batch, count, _, _ = blocks.shape
    n = 2 * count

    def step(output: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        """`output` holds what enters this section, in terms of all states and the input."""
        block, start = item
        own = jnp.arange(n + 1) - start
        driven = strong_product(block[..., 2:], output[..., None, :])
        made = jnp.where(own == 0, block[..., :1], jnp.where(own == 1, block[..., 1:2], driven))
        return made[..., 2, :], made[..., :2, :]

    start = with_degree(jnp.ones((*batch, 1), blocks.dtype), n)
    output, updates = loops.scan(step, start, (jnp.moveaxis(blocks, -3, 0), jnp.arange(0, n, 2)))
    updates, output = jnp.moveaxis(updates, 0, -3).reshape(*batch, n, n + 1), output[..., None, :]
    return updates[..., :n], updates[..., n:], output[..., :n], output[..., n:]
