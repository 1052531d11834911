"""A few sections of a cascade as one state-space system, for the parallel method.

Where poles are close the direct form's states are nearly dependent. The products with the signal
then cancel, and past order 2 so do the powers, by more than even extended precision absorbs. So
each section runs in a basis whose free responses are about orthogonal: that of a lattice filter.
The basis need only be roughly right, because the change to it is exact: it is unit triangular, and
applied in extended precision.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.shapes import broadcast_batch, concatenate, delay_rows, pad_last
from jsig._engine.parallel import run_blocked, run_blocked_adjoint
from jsig._linalg.products import product
from jsig._numerics.extended import Extended, extend, leading, matmul, rearranged, rounded, take

# Responses that do not die away have no lattice, so they are damped, by the first of these factors
# a sample that is enough.
_DAMPINGS = np.array([1, 1 - 2**-7, 1 - 2**-4, 2**-1])
_MOST_UNROLLED_STEPS = 8


def run_sections(c: Array, x: Array, zi: Array, doubles: bool) -> tuple[Array, Array]:
    """Filter `x`, `(..., 1, time)`, by the rows `c` from `zi`, `(..., sections, order)`."""
    basis = _basis_of_rows(c, doubles)
    y, final = run_blocked(_realization(c, *basis), x, _start(zi, basis[0]))
    return y, _split_and_times(final, basis[1])


def run_sections_adjoint(
    c: Array, x: Array, zi: Array, d_y: Array, d_zf: Array, doubles: bool
) -> tuple[Array, Array, Array]:
    """Return the gradients in `c`, `x` and `zi`."""
    basis = _basis_of_rows(c, doubles)
    into, back = (rounded(m, x.dtype) for m in basis)
    M, pull_back = jax.vjp(lambda c: _realization(c, *basis), c)
    d_M, d_x, d_start = run_blocked_adjoint(M, x, _start(zi, basis[0]), d_y, _times(d_zf, back.mT))
    return pull_back(d_M)[0], d_x, _split_and_times(d_start, into.mT)


def _start(zi: Array, into: Extended) -> Extended:
    """Return `_times` in extended precision: a slow filter amplifies the rounding of this."""
    states = matmul(zi[..., None, :], into)
    # That product passes over a NaN.
    states = rearranged(lambda s: jnp.where(jnp.isnan(zi[..., None, :]), jnp.nan, s), states)
    return rearranged(lambda s: lax.collapse(s, -3), states)


def _times(states: Array, matrices: Array) -> Array:
    """Multiply the state of each section by its matrix, and join them."""
    states = product(states[..., None, :], matrices)
    return states.reshape(*states.shape[:-3], states.shape[-3] * states.shape[-1])


def _split_and_times(state: Array, matrices: Array) -> Array:
    count, order = matrices.shape[-3:-1]
    return product(state.reshape(*state.shape[:-1], count, 1, order), matrices)[..., 0, :]


def _basis_of_rows(c: Array, doubles: bool) -> tuple[Extended, Array]:
    return lattice_basis(c[..., c.shape[-1] // 2 + 1 :], doubles)


def _realization(c: Array, into: Extended, back: Array) -> Extended:
    """Return the engine's matrix for the sections in series, whose states are `z into`.

    A step first makes `[z[1:] + b[1:] x, y]` with `y = z[0] + b[0] x`, and then takes `a y` off.
    """
    order = c.shape[-1] // 2
    b, a = c[..., None, : order + 1], c[..., None, order + 1 :]
    forward = jnp.roll(concatenate([pad_last(back, 0, 1), b], -2), -1, -1)
    feedback = rearranged(
        lambda into, row, one: concatenate([concatenate([into, row], -2), one]),
        into,
        matmul(-a, into),
        jnp.eye(order + 1, 1, -order, dtype=c.dtype),
    )
    each = matmul(forward, feedback)
    sections = (take(each, k, -3) for k in range(c.shape[-2]))
    return functools.reduce(_in_series, sections)


def _in_series(first: Extended, second: Extended) -> Extended:
    def joined(first: Array, second: Array, through: Array) -> Array:
        upper = jnp.concatenate([first[..., :-1], through], -1)
        own = pad_last(second[..., :-1, :], first.shape[-1] - 1, 0)
        return jnp.concatenate([upper[..., :-1, :], own, upper[..., -1:, :]], -2)

    through = matmul(take(first, slice(-1, None), -1), take(second, slice(-1, None), -2))
    return rearranged(joined, first, second, through)


def lattice_basis(a: Array, doubles: bool) -> tuple[Extended, Array]:
    """Return `L` and its inverse, where the delayed impulse responses of `1 / A` are `L Q`.

    `Q` has about orthogonal rows, and `a` holds the coefficients after the leading 1. The inverse
    holds the polynomials of the step-down recursion, reversed.
    """
    order = a.shape[-1]
    identity = jnp.eye(order, dtype=a.dtype)
    back = broadcast_batch(identity, a.shape[:-1], 2)
    if order > 1:
        powers = (_DAMPINGS[:, None] ** np.arange(1, order + 1)).astype(a.dtype)
        polynomials, stable = _step_down(a[..., None, :] * powers, doubles)
        # Row j, reversed and undamped, ends on the diagonal.
        rows = (polynomials * powers[:, None, :-1]).conj().astype(a.dtype)[..., ::-1]
        lower = delay_rows(pad_last(rows, 0, order))[..., order - 1 :]
        for k in reversed(range(len(_DAMPINGS))):
            back = jnp.where(stable[..., k, None, None], identity + lower[..., k, :, :], back)
    return _inverse_of_unit_triangle(extend(back, doubles)), back


def _step_down(a: Array, doubles: bool) -> tuple[Array, Array]:
    """Return the polynomials of each lower order, without their leading 1, and if `a` is stable.

    Each step cancels digits, so all are in extended precision, and free of division.
    """
    order = a.shape[-1]

    # The rows are a multiple of the polynomial of the order reached, and its reversed conjugate.
    def step(pair: Extended, _: None) -> tuple[Extended, tuple[Array, Array]]:
        lead = leading(pair)[..., :1, :1].real
        unit = lax.reduce_precision(lead**2, jnp.finfo(lead.dtype).nexp, 0)  # a power of two

        def mixing(pair: Array) -> Array:
            first, last = pair[..., :1, :1], pair[..., 1:, :1]
            others = jnp.where(np.eye(2, k=1, dtype=bool), -last.conj(), -last)
            return jnp.where(np.eye(2, dtype=bool), first, others) / unit

        def shortened(pair: Array) -> Array:
            return jnp.where(np.array([[True], [False]]), pair, pad_last(pair[..., 1:], 0, 1))

        pair = rearranged(shortened, matmul(rearranged(mixing, pair), pair))
        lower = leading(pair)[..., 0, :]
        return pair, (lower[..., 1:order] / lower[..., :1], lower[..., 0].real)

    whole = concatenate([jnp.ones(1, a.dtype), a])
    start = extend(jnp.stack([whole, whole[..., ::-1].conj()], -2), doubles)
    unroll = doubles and order <= _MOST_UNROLLED_STEPS
    _, (rows, leads) = loops.scan(step, start, length=order - 1, unroll=unroll)
    # Each lead is about `1 - |k|^2`. The last `k` divides nothing, and may round to over 1.
    stable = (leads > 64 * float(jnp.finfo(a.dtype).eps) ** 2).all(0) & (
        abs(rows[-1, ..., 0]) < 1.0005
    )
    return jnp.moveaxis(jnp.concatenate([jnp.zeros_like(rows[:1]), rows[::-1]]), 0, -2), stable


def _inverse_of_unit_triangle(lower: Extended) -> Extended:
    """Invert blocks on the diagonal, of twice the width in each round."""
    order = leading(lower).shape[-1]
    row, column = np.indices((order, order))
    level = np.where(row > column, np.frexp(row ^ column)[1], 0)

    def below(k: int) -> Extended:
        return rearranged(lambda m: jnp.where(level == k, -m, 0), lower)

    def with_level(k: int, entries: Extended, inverse: Extended) -> Extended:
        return rearranged(lambda new, old: jnp.where(level == k, new, old), entries, inverse)

    inverse = with_level(1, below(1), jnp.eye(order, dtype=leading(lower).dtype))
    for k in range(2, level.max() + 1):
        inverse = with_level(k, matmul(matmul(inverse, below(k)), inverse), inverse)
    return inverse
