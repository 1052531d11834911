"""State-space realisations: the companion form, the modal form, and cascades of sections.

A cascade is made without any long polynomial.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.derivatives import dropped, strong_product
from jsig._base.shapes import broadcast_batch, concatenate
from jsig._kernels.routines import Typed, routine
from jsig._linalg.eigenvalues import eigenvalues, eigenvectors
from jsig._numerics.polynomials import (
    in_pairs,
    is_missing,
    leading,
    leading_zeros,
    shift_left,
    with_degree,
)
from jsig._numerics.scaling import exponent, power_of_two, size, times_power_of_two
from jsig.systems.models import (
    SecondOrderSections,
    StateSpace,
    TransferFunction,
    ZerosPolesGain,
    arrays_of,
)
from jsig.systems.operands import proper, system_unless

Matrices = tuple[Array, Array, Array, Array]


def companion(system: TransferFunction, in_range_of: np.dtype | None) -> tuple[StateSpace, Array]:
    """Return the controller form, and whether the system is proper. An improper one is NaN.

    The denominator is in the first row of `A`. Given a type, the states of a continuous system are
    those for a unit of time that keeps them within its range.
    """
    discrete = system.is_discrete
    span = 0 if discrete or in_range_of is None else jnp.finfo(in_range_of).maxexp * 3 // 4
    A, B, C, D, ok = _controller_form(system.num, system.den, discrete=discrete, widest_span=span)
    return StateSpace(A, B, C, D, system.dt), ok


def _matrices_and_flag(num: Typed, den: Typed, **_: int) -> list[Typed]:
    n = len(den) - 1
    return [*(Typed(s, den.dtype) for s in ((n, n), (n, 1), (1, n), (1, 1))), Typed((), bool)]


@routine((1, 1), _matrices_and_flag)
def _controller_form(num: Array, den: Array, *, discrete: bool, widest_span: int) -> list[Array]:
    system = TransferFunction(num, den, 1.0 if discrete else None)
    model = _companion(system, _state_unit(system, widest_span) if widest_span else None)
    return [*arrays_of(system_unless(proper(system), model)), proper(system)]


def _companion(system: TransferFunction, unit: Array | None = None) -> StateSpace:
    """With a `unit`, the states are those for a time counted in `2 ** unit` seconds."""
    if unit is not None:
        model = _companion(in_time_unit(system, unit))
        A, B = (times_power_of_two(M, -unit[..., None, None]) for M in (model.A, model.B))
        return StateSpace(A, B, model.C, model.D, None)
    n, (num, den, count) = system.order, left_aligned(system.num, system.den)
    num, den = num / den[..., :1], den / den[..., :1]
    A = jnp.where(
        jnp.arange(n)[:, None] == 0, -den[..., None, 1:], jnp.eye(n, k=-1, dtype=den.dtype)
    )
    if not system.is_discrete:  # states that leading zeros leave unused must not be integrators
        unused = jnp.arange(n) >= n - count[..., None]
        A = jnp.where(unused[..., None] & jnp.eye(n, dtype=bool), -1, A)
    C = num[..., None, 1:] - num[..., None, :1] * den[..., None, 1:]
    return StateSpace(A, jnp.eye(n, 1, dtype=A.dtype), C, num[..., None, :1], system.dt)


def left_aligned(num: Array, den: Array) -> tuple[Array, Array, Array]:
    """Shift both polynomials of a proper system past the leading zeros of `den`, and count those.

    Both come back as long as `den`. The derivative in a coefficient that is shifted out is NaN.
    """
    n, count = den.shape[-1] - 1, leading_zeros(den)
    length = max(num.shape[-1], n + 1)
    num = with_degree(num, length - 1)
    jump = dropped(num, jnp.arange(length) < length - n - 1 + count[..., None])
    jump += dropped(den, jnp.arange(n + 1) < count[..., None])
    num, den = shift_left(with_degree(num, n), count), shift_left(den, count)
    return num + jump[..., None], den, count


def _state_unit(system: TransferFunction, widest_span: int) -> Array:
    """Return the exponent of a unit of time in which the controller form's states are in range.

    State `k` is of the size of `input / pole^k`. The unit is a second unless that takes up more
    than `widest_span` exponents, as four poles at 1e9 rad/s do in float32.
    """
    den = system.den
    span = exponent(leading(den)) - exponent(leading(den[..., ::-1]))
    count = system.order - leading_zeros(den) - leading_zeros(den[..., ::-1])
    unit = jnp.round(span / jnp.maximum(count, 1)).astype(span.dtype)
    return jnp.where(abs(span) > widest_span, unit, 0)


def in_time_unit(system: TransferFunction, e: Array) -> TransferFunction:
    """Return a continuous system with its time counted in units of `2 ** e` seconds."""
    degree = system.order - leading_zeros(system.den)
    num, den = (
        times_power_of_two(p, e[..., None] * (degree[..., None] - jnp.arange(p.shape[-1])[::-1]))
        for p in (system.num, system.den)
    )
    return TransferFunction(num, den, None)


def in_reverse(system: StateSpace) -> StateSpace:
    """Return the system with its states in the opposite order."""
    A, B, C = system.A[..., ::-1, ::-1], system.B[..., ::-1, :], system.C[..., ::-1]
    return StateSpace(A, B, C, system.D, system.dt)


def modal(system: StateSpace, residues_in_c: bool) -> tuple[StateSpace, Array]:
    """Return the block-diagonal form, and whether the poles are far enough apart to have one.

    A real system has the block `[[a, b], [-b, a]]` for the poles `a +- j b`.
    """
    n, real = system.order, not jnp.iscomplexobj(system.A)
    poles = eigenvalues(system.A)
    poles = in_pairs(poles) if real else poles
    right, left, simple = eigenvectors(system.A, poles)
    B, C = left @ system.B, right @ system.C.mT
    if residues_in_c:
        B, C = jnp.ones_like(B), B * C
    A = poles[..., None] * jnp.eye(n, dtype=poles.dtype)
    if real:
        # The states of a pair are the real and imaginary parts of its first mode.
        second = (jnp.arange(n) % 2 == 1)[:, None] & (poles.imag != 0)[..., None]
        first = (poles.imag != 0)[..., None] & ~second
        partner = jnp.where(first, jnp.eye(n, k=1), jnp.eye(n, k=-1)).astype(system.dtype)
        A = A.real - poles.imag[..., None] * partner
        B = jnp.where(second, -B.imag, B.real)
        C = jnp.where(second, 2 * C.imag, jnp.where(first, 2 * C.real, C.real))
    return StateSpace(A, B, C.mT, system.D, system.dt), simple.all(-1)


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
    origin = int(system.is_discrete)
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
    A, B, C, D = _sections_in_series(rows)
    gain = times_power_of_two(system.gain, (e1 + e2 - 2 * rate).sum(-1))[..., None, None]
    C, D = (strong_product(gain, M) + jnp.where(jnp.isnan(gain), gain, 0) for M in (C, D))
    return StateSpace(A[..., :n, :n], B[..., :n, :], C[..., :n], D, system.dt)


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


def _interleaved(order: int) -> np.ndarray:
    """Return the pairs in bit-reversed order, so that no run of them has an extreme gain."""
    pairs = sorted(range(order // 2), key=lambda k: f"{k:032b}"[::-1])
    return np.array(pairs + [order // 2] * (order % 2))


def _rate(p: Array, q: Array, discrete: bool) -> Array:
    """Return the exponent of how fast a section's state rotates or decays."""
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
    return StateSpace(*_sections_in_series(rows), system.dt)


def _sections_in_series(rows: list[list[Array]]) -> Matrices:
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
