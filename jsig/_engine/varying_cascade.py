"""Difference equations whose coefficients change each sample, in direct form I:

    sum_k a[k, t] y[t - k] = sum_k b[k, t] x[t - k].

A state holds past samples, the latest first. The coefficients include `a[0]`, since dividing by it
beforehand would copy them all. The recursion proper is the all-pole form. The form for biquads
exists so that the kernel can run them in one pass; otherwise it is made of the first.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.shapes import align, broadcast_batch, concatenate, delay_rows, pad_last
from jsig._engine.cascade import all_pole
from jsig._engine.convolution import correlation
from jsig._engine.parallel_cascade import lattice_basis
from jsig._engine.parallel_varying import apply_affine, run_in_blocks, run_in_turn
from jsig._engine.recurrence import Recurrence
from jsig._kernels.methods import Method
from jsig._numerics.extended import Extended, rearranged
from jsig._numerics.scaling import exponent, power_of_two

MOST_UNROLLED_TAPS = 12


def varying_direct(
    b: Array, a: Array, x: Array, state: Array, method: Method
) -> tuple[Array, Array]:
    """Filter `x` by `b` and `a`, each `(..., coefficients, time or 1)`.

    The state holds `nb - 1` past inputs, and then `na - 1` past outputs.
    """
    b, a, x, state = align(b=(b, 2), a=(a, 2), x=(x, 1), state=(state, 1))
    past_x, past_y = jnp.split(state, [b.shape[-2] - 1], -1)
    x = _after(past_x, x)
    y, past_y = _divide(a, _weighted_past(b, x), past_y, method)
    final = concatenate([_latest(x, past_x.shape[-1]), past_y])
    return broadcast_batch(y, final.shape[:-1], 1), final


def varying_biquads(sos: Array, x: Array, state: Array, method: Method) -> tuple[Array, Array]:
    """Filter `x` by `sos`, `(..., sections, 6, time)`, from `state`, `(..., sections, 4)`."""
    count = sos.shape[-3]
    sos, x, state = align(sos=(sos, 3), x=(x, 1), state=(state, 2))
    run = _biquads if sos.shape[-1] == x.shape[-1] else _one_by_one
    y, final = run(sos, x[..., None, :], state.reshape(*state.shape[:-2], 4 * count), method)
    return y[..., 0, :], final.reshape(*final.shape[:-1], count, 4)


def _after(past: Array, x: Array) -> Array:
    return concatenate([past[..., ::-1], x])


def _latest(x: Array, count: int) -> Array:
    return x[..., x.shape[-1] - count :][..., ::-1]


def _weighted_past(c: Array, x: Array) -> Array:
    """Return `sum_k c[k, t] x[t - k]`, where `x` starts with the past that this needs."""
    order = c.shape[-2] - 1
    length = x.shape[-1] - order
    total = c[..., 0, :] * x[..., order:]
    if order < MOST_UNROLLED_TAPS:
        for k in range(1, order + 1):
            total += c[..., k, :] * x[..., order - k : order - k + length]
        return total

    def add_tap(total: Array, tap: tuple[Array, Array]) -> tuple[Array, None]:
        return total + tap[0] * lax.dynamic_slice_in_dim(x, tap[1], length, -1), None

    taps = jnp.moveaxis(c[..., 1:, :], -2, 0), jnp.arange(order)[::-1]
    return loops.scan(add_tap, total, taps)[0]


def _divide(a: Array, x: Array, past: Array, method: Method) -> tuple[Array, Array]:
    """Return `y` with `sum_k a[k, t] y[t - k] = x[t]`, and the state after it."""
    order = past.shape[-1]
    if order and a.shape[-1] == x.shape[-1]:
        y, past = _poles(a[..., None, :, :], x[..., None, :], past, method)
        return y[..., 0, :], past
    # The derivative of a quotient squares its divisor, which could leave the type's range.
    scale = power_of_two(-exponent(a[..., 0, :]), a.dtype)
    feedback, y = _normalize(a * scale[..., None, :], x * scale)
    if order:  # constant, so the time-invariant engine serves
        zi = -correlation(past, feedback[..., 0], 0, order, method)
        y, _ = all_pole(feedback[..., 0], y, zi, method)
    return y, _latest(_after(past, y), order)


def _normalize(a: Array, x: Array) -> tuple[Array, Array]:
    """Return `a[1:] / a[0]` and `x / a[0]`, which are NaN at the times when `a[0] == 0`."""
    lead = a[..., 0, :]
    lead = lead * jnp.where(lead != 0, 1.0, jnp.nan).astype(a.dtype)
    return a[..., 1:, :] / lead[..., None, :], x / lead


def _step(past: Array, feedback: Array, x: Array) -> tuple[Array, Array]:
    y = x - (feedback * past[None]).sum(1)
    return jnp.concatenate([y, past[:-1]]), y


def _lengthen(maps: Extended, feedback: Array, x: Array) -> Extended:
    latest = apply_affine(concatenate([-feedback, x[..., None]]), maps)
    return rearranged(lambda y, past: jnp.concatenate([y, past[..., :-1, :]], -2), latest, maps)


def _poles_parallel(a: Array, x: Array, past: Array, doubles: bool) -> tuple[Array, Array]:
    # Past order 2 the past outputs can be nearly dependent, much as those of the frozen filter are.
    def basis(feedback: Array) -> tuple[Extended, Array]:
        return lattice_basis(feedback[..., 0, :], doubles)

    needed = basis if past.shape[-1] > 2 else None
    return run_in_blocks(_step, _lengthen, *_normalize(a, x), past, doubles, needed)


def _poles_tangent(
    a: Array, x: Array, past: Array, d_a: Array, d_x: Array, d_past: Array, method: Method
) -> tuple[Array, Array]:
    """`sum_k a[k, t] dy[t - k] = dx[t] - sum_k da[k, t] y[t - k]`."""
    y = _after(past[..., None, :], _poles(a, x, past, method)[0])
    return _poles(a, d_x - _weighted_past(d_a, y), d_past, method)


def _poles_adjoint(
    a: Array, x: Array, past: Array, d_y: Array, d_final: Array, method: Method
) -> tuple[Array, Array, Array]:
    """`sum_k a[k, t + k] u[t + k] = dy[t]`, run backwards and on through the past samples."""
    order, length = past.shape[-1], x.shape[-1]
    y = _after(past[..., None, :], _poles(a, x, past, method)[0])

    # A past sample obeys y[t] = past, which is the equation with a = [1, 0, ...].
    given = jnp.broadcast_to(jnp.eye(order + 1, 1, dtype=a.dtype), (order + 1, order))
    backwards = delay_rows(concatenate([given, a])[..., ::-1])
    drive = pad_last(d_y[..., ::-1], 0, order) + pad_last(d_final[..., None, :], 0, length)
    u, _ = _poles(backwards, drive, jnp.zeros_like(past), method)
    d_x = u[..., :length][..., ::-1]

    delayed = delay_rows(jnp.repeat(y[..., None, :], order + 1, -2))[..., order:]
    return -d_x[..., None, :] * delayed, d_x, u[..., 0, length:]


# The kernel has one routine for both forms, and knows them apart by the size of the state.
_poles = Recurrence(
    name="varying_cascade",
    coefficient_rank=3,
    outputs=lambda a, past: 1,
    scan=lambda a, x, past: run_in_turn(_step, *_normalize(a, x), past),
    parallel=_poles_parallel,
    tangent=_poles_tangent,
    adjoint=_poles_adjoint,
)


def _one_by_one(sos: Array, x: Array, state: Array, method: Method) -> tuple[Array, Array]:
    count = sos.shape[-3]
    batch = jnp.broadcast_shapes(sos.shape[:-3], x.shape[:-2], state.shape[:-1])

    def run_section(x: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        return varying_direct(given[0][..., :3, :], given[0][..., 3:, :], x, given[1], method)

    states = jnp.moveaxis(state.reshape(*state.shape[:-1], count, 4), -2, 0)
    x = broadcast_batch(x[..., 0, :], batch, 1)
    y, final = loops.scan(run_section, x, (jnp.moveaxis(sos, -3, 0), states))
    return y[..., None, :], jnp.moveaxis(final, 0, -2).reshape(*batch, 4 * count)


def _for_each_member(arrays: tuple[Array, ...]) -> list[Array]:
    """Broadcast the operands of a rule, whose results must not be summed over the batch."""
    rank = arrays[2].ndim - 1
    batch = jnp.broadcast_shapes(*(x.shape[:rank] for x in arrays))
    return [broadcast_batch(x, batch, x.ndim - rank) for x in arrays]


def _biquads_tangent(*operands: Any) -> Any:
    arrays, run = (
        _for_each_member(operands[:-1]),
        functools.partial(_one_by_one, method=operands[-1]),
    )
    return jax.jvp(run, arrays[:3], arrays[3:])[1]


def _biquads_adjoint(*operands: Any) -> Any:
    arrays, run = (
        _for_each_member(operands[:-1]),
        functools.partial(_one_by_one, method=operands[-1]),
    )
    return jax.vjp(run, *arrays[:3])[1](tuple(arrays[3:]))


_biquads = Recurrence(
    name="varying_cascade",
    coefficient_rank=3,
    outputs=lambda sos, state: 1,
    scan=functools.partial(_one_by_one, method="scan"),
    parallel=lambda sos, x, state, doubles: _one_by_one(sos, x, state, "parallel"),
    tangent=_biquads_tangent,
    adjoint=_biquads_adjoint,
)
