"""Conversions between the four kinds of system, and changes of basis.

`to_tf`, `to_zpk`, `to_sos` and `to_ss` are the `System` methods: they check a user's system, and
trim the result. `tf_of`, `zpk_of`, `sos_of` and `ss_of` run the same programs on a system that has
been checked, and are what compiled bodies call.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_choice, is_concrete, require_of
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped, strong_product
from jsig._base.dtypes import complex_dtype, nan_unless, promote
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last
from jsig._kernels.routines import Typed, routine
from jsig._linalg.eigenvalues import eigenvalues
from jsig._linalg.lapack import checked_inverse
from jsig._numerics.extrema import argmax, argmin
from jsig._numerics.polynomials import (
    from_roots,
    in_pairs,
    is_missing,
    is_symmetric,
    leading,
    leading_zeros,
    polymul,
    with_degree,
)
from jsig._numerics.scaling import balance, exponent, power_of_two, size, times_power_of_two
from jsig.systems import integrators
from jsig.systems.dead_time import with_shift_registers
from jsig.systems.integrators import Counts, pinned
from jsig.systems.invariant_zeros import zeros_and_gain
from jsig.systems.models import (
    DelayedSystem,
    Form,
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
    arrays_of,
)
from jsig.systems.operands import (
    as_operand,
    as_proper,
    broadcast_system,
    derived,
    derives_system,
    promoted,
    proper,
    system_unless,
    trimmed,
)
from jsig.systems.realizations import (
    Matrices,
    cascade_of_roots,
    cascade_of_sections,
    companion,
    in_reverse,
    matched_roots,
    modal,
)

_SLACK = math.log(4)  # what keeping sections in their given order may cost


@derives_system("system")
def to_tf(system: System) -> TransferFunction:
    """See `System.to_tf`."""
    if isinstance(system, TransferFunction):
        return system
    return trimmed(derived(_to_tf(_as_siso(system)), system), source=system)


@derives_system("system")
def to_zpk(system: System) -> ZerosPolesGain:
    """See `System.to_zpk`."""
    if isinstance(system, ZerosPolesGain):
        return system
    return trimmed(derived(_to_zpk(_as_siso(system)), system), source=system)


@derives_system("system")
def to_sos(system: System) -> SecondOrderSections:
    """See `System.to_sos`."""
    if isinstance(system, SecondOrderSections):
        return system
    if system.is_discrete:
        as_proper(system)
    return derived(_to_sos(_as_siso(to_zpk(system))), system)


@derives_system("system")
def to_ss(system: System, form: Form | None = None) -> StateSpace:
    """See `System.to_ss`."""
    check_choice("form", form, (None, "controller", "phase_variable", "cascade", "modal"))
    if isinstance(system, DelayedSystem) and system.is_discrete:
        system = _with_a_state_for_each_sample(system)
    if form is None and isinstance(system, StateSpace):
        return system
    source = system
    if form in ("controller", "phase_variable"):
        source = to_tf(system)
    elif isinstance(system, SecondOrderSections):
        source = to_zpk(system) if form == "modal" else system
    elif form == "cascade":
        source = to_zpk(system)
    result, ok = _to_ss(as_proper(source), form=form)
    if form == "modal":
        require_of(ok, 'form "modal" needs distinct poles; "cascade" takes repeated ones', system)
    return derived(result, system)


def _with_a_state_for_each_sample(system: DelayedSystem) -> StateSpace:
    if not is_concrete(system.delays, system.dt):
        raise TypeError("the delays set the number of states, so they cannot be traced")
    lags = np.nan_to_num(np.asarray(system.delays) / np.asarray(system.dt)[..., None]).round()
    longest = tuple(map(int, lags.reshape(-1, lags.shape[-1]).max(0, initial=0)))
    return derived(with_shift_registers(as_operand("system", system, True), lags=longest), system)


def _as_siso(system: Any) -> Any:
    if not system.is_siso:
        raise ValueError(
            f"only a state-space system can have {system.inputs} inputs and {system.outputs} "
            "outputs; pick one path with system.channel(output, input)"
        )
    return as_operand("system", system)


@derives_system("system")
def change_basis(system: System, T: ArrayLike) -> StateSpace:
    """Express a system in the new state `T x`.

        A -> T A T^-1,   B -> T B,   C -> C T^-1

    Args:
        system: Any proper system; the old state is that of `system.to_ss()`.
        T: `(..., states, states)`, invertible.

    Returns:
        A state-space system with the same response.

    Example:
        >>> jsig.change_basis(jsig.ss(-3, 1, 4, 0), [[4]])
        ss(A=[[-3.]], B=[[4.]], C=[[1.]], D=[[0.]])
    """
    system, T = to_ss(as_operand("system", system)), as_numbers("T", T)
    result, ok = _change_basis(as_operand("system", system), T)
    require_of(ok, "T must be invertible, but is singular to working precision", T)
    return derived(result, system, T)


@compiled
def _change_basis(system: StateSpace, T: Any) -> tuple[StateSpace, Array]:
    A, B, C, D, T = promote(system.A, system.B, system.C, system.D, T)
    n = system.order
    if T.shape[-2:] != (n, n):
        raise ValueError(f"T must have shape (..., {n}, {n}) for {n} states, got {T.shape}")
    batch_shape(system=(broadcast_batch(A, system.batch_shape, 2), 2), T=(T, 2))
    inverse, ok = checked_inverse(T)
    return system_unless(ok, StateSpace(T @ A @ inverse, T @ B, C @ inverse, D, system.dt)), ok


def tf_of(system: System) -> TransferFunction:
    """Return a SISO system as a transfer function."""
    if isinstance(system, TransferFunction):
        return system
    return broadcast_system(_to_tf(system), system.dt)


def zpk_of(system: System) -> ZerosPolesGain:
    """Return a SISO system as zeros, poles and gain, with `inf` for each missing root."""
    if isinstance(system, ZerosPolesGain):
        return system
    return broadcast_system(_to_zpk(system), system.dt)


def sos_of(system: System) -> SecondOrderSections:
    """Return a SISO system as sections."""
    if isinstance(system, SecondOrderSections):
        return system
    return broadcast_system(_to_sos(zpk_of(system)), system.dt)


def ss_of(system: System) -> StateSpace:
    """Return a system in its default state-space form. An improper member is NaN."""
    if isinstance(system, StateSpace):
        return system
    return broadcast_system(_to_ss(system, form=None)[0], system.dt)


def matrices_of(system: System, dtype: np.dtype) -> Matrices:
    """Return `A, B, C, D` of `ss_of(system)`, realised in the precision of `dtype`."""
    if isinstance(system, TransferFunction):  # its states depend on the precision that it came in
        model = companion(promoted(system, dtype), system.dtype)[0]
    else:
        model = ss_of(promoted(system, dtype))
    A, B, C, D = (M.astype(dtype) for M in arrays_of(model))
    return A, B, C, D


@compiled
def _to_tf(system: Any) -> TransferFunction:
    if isinstance(system, StateSpace):
        return transfer_function(system, integrators.counts(system))
    if isinstance(system, SecondOrderSections):
        rows = system.sections
        factors = jnp.moveaxis(jnp.stack([rows[..., :3], rows[..., 3:]]), -2, 0)
        one = with_degree(jnp.ones_like(factors[0, ..., :1]), system.order)
        num, den = loops.scan(lambda p, q: (polymul(p, q)[..., 2:], None), one, factors)[0]
        return TransferFunction(num, den, system.dt)
    num, den = from_roots(system.zeros), from_roots(system.poles)
    num, den = (num, den) if jnp.iscomplexobj(system.gain) else (num.real, den.real)
    result = TransferFunction(strong_product(system.gain[..., None], num), den, system.dt)
    return system_unless(is_consistent(system), result)


@compiled
def _to_zpk(system: Any) -> ZerosPolesGain:
    if isinstance(system, StateSpace):
        zeros, gain = zeros_and_gain(system)
        found = ZerosPolesGain(zeros, eigenvalues(system.A), gain, system.dt)
        return integrators.with_counts(found, integrators.counts(system))
    num, den = integrators.factors(system)
    zeros, poles = (lax.collapse(r, r.ndim - 2) for r in integrators.roots_of_factors(system))
    return ZerosPolesGain(zeros, poles, _gain(num, den).prod(-1), system.dt)


def _gain(num: Array, den: Array) -> Array:
    jumps = (dropped(p, np.arange(p.shape[-1]) < leading_zeros(p)[..., None]) for p in (num, den))
    return nan_unless(leading(den) != 0, leading(num) / leading(den) + sum(jumps))


@compiled
def _to_sos(system: ZerosPolesGain) -> SecondOrderSections:
    if system.is_discrete:
        sections = zpk_to_sections(*matched_roots(system), system.gain)
        return system_unless(proper(system), SecondOrderSections(sections, system.dt))
    real, n = not jnp.iscomplexobj(system.gain), max(system.zeros.shape[-1], system.order, 1)

    def quadratics(r: Array) -> Array:
        r = filled_up(r, n + n % 2)
        r = in_pairs(r) if real else jnp.take_along_axis(r, jnp.argsort(jnp.isinf(r), -1), -1)
        p = from_roots(r.reshape(*r.shape[:-1], (n + 1) // 2, 2))
        return p.real if real else p

    num, den = quadratics(system.zeros), quadratics(system.poles)
    gains = jnp.where(jnp.arange(num.shape[-2]) == 0, system.gain[..., None], 1)
    result = SecondOrderSections(concatenate([strong_product(gains[..., None], num), den]), None)
    return system_unless(is_consistent(system), result)


@compiled
def _to_ss(system: Any, *, form: Form | None) -> tuple[StateSpace, Array]:
    match system:
        case TransferFunction():
            result, ok = companion(system, system.dtype if form in (None, "modal") else None)
        case ZerosPolesGain():
            ok = proper(system) & is_consistent(system)
            result = system_unless(ok, cascade_of_roots(system))
        case SecondOrderSections():
            ok = proper(system)
            result = system_unless(ok, cascade_of_sections(system))
        case _:
            result, ok = system, proper(system)
    if form == "phase_variable":
        result = in_reverse(result)
    if form == "modal":
        result, distinct = modal(result, residues_in_c=result is not system)
        return system_unless(ok & distinct, result), ok & distinct
    return result, ok


def is_consistent(system: ZerosPolesGain) -> Array:
    """Return whether the roots are conjugate pairs, if a real gain says that they are."""
    ok = ~(jnp.isnan(system.zeros).any(-1) | jnp.isnan(system.poles).any(-1))
    if jnp.iscomplexobj(system.gain):
        return ok
    origin = float(system.is_discrete)
    return ok & is_symmetric(system.zeros, origin) & is_symmetric(system.poles, origin)


def filled_up(roots: Array, count: int) -> Array:
    """Append roots at infinity until there are `count`."""
    return concatenate([roots, jnp.full(count - roots.shape[-1], jnp.inf, roots.dtype)])


def transfer_function(system: StateSpace, at_dc: Counts) -> TransferFunction:
    """Return a SISO system as `num` over a monic `den`, given how many roots it has at DC.

    They are multiplied out from the roots, which is accurate and leaves no phantom coefficient.
    Their derivatives come from the matrices, and so survive repeated roots.
    """
    batch = system.batch_shape
    matrices = tuple(broadcast_batch(x, batch, 2) for x in arrays_of(system))
    count = jnp.stack([jnp.broadcast_to(x, batch) for x in at_dc])
    return TransferFunction(*_polynomials(matrices, count, system.is_discrete), system.dt)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _polynomials(matrices: Matrices, count: Array, discrete: bool) -> tuple[Array, Array]:
    return _from_roots(*matrices, count, discrete=discrete)


@compiled
def _from_roots(
    A: Array, B: Array, C: Array, D: Array, count: Array, *, discrete: bool
) -> tuple[Array, Array]:
    zeros, gain = zeros_and_gain(StateSpace(A, B, C, D, None))
    num, den = from_roots(pinned(jnp.stack([zeros, eigenvalues(A)]), count, discrete=discrete))
    num = gain[..., None] * num
    return (num, den) if jnp.iscomplexobj(A) else (num.real, den.real)


@_polynomials.defjvp
def _polynomials_jvp(discrete: bool, primals: Any, tangents: Any) -> tuple[Any, Any]:
    num, den = _polynomials(primals[0], primals[1], discrete)
    return (num, den), _tangents(den, primals[0], tangents[0])


@compiled
def _tangents(den: Array, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """Differentiate `adj(x - A) = sum N[k] x^(n-1-k)`, where `N[k+1] = A N[k] + den[k+1]`."""
    (A, B, C, D), (dA, dB, dC, dD) = primals, tangents
    n = A.shape[-1]
    eye = jnp.eye(n, dtype=A.dtype)

    def step(state: tuple[Array, Array], a: Array) -> tuple[Any, Any]:
        N, dN = state
        da = -(N * dA.mT).sum((-2, -1), keepdims=True)
        db = dC @ N @ B + C @ dN @ B + C @ N @ dB
        return (A @ N + a * eye, dA @ N + A @ dN + da * eye), (db[..., 0, 0], da[..., 0, 0])

    terms = jnp.moveaxis(den[..., 1:], -1, 0)[..., None, None]
    start = broadcast_batch(eye, A.shape[:-2], 2)
    changes = loops.scan(step, (start, 0 * dA), terms)[1]
    d_num, d_den = (pad_last(jnp.moveaxis(x, 0, -1), 1, 0) for x in changes)
    d_num = d_num + dD[..., 0] * den + D[..., 0] * d_den

    # The recursion should end at zero. If the poles are far apart it is unstable, and does not.
    M = balance(lax.stop_gradient(A))[0]

    def follow(state: tuple[Array, Array], a: Array) -> tuple[Any, None]:
        N, _ = state
        return (M @ N + a * eye, (size(M) @ size(N)).max((-2, -1), initial=0)), None

    end, bound = loops.scan(follow, (start, size(den[..., 0])), lax.stop_gradient(terms))[0]
    ok = size(end).max((-2, -1), initial=0) <= float(jnp.finfo(A.dtype).eps) ** 0.4 * bound
    return nan_unless(ok | (n == 0), d_num), nan_unless(ok | (n == 0), d_den)


def zpk_to_sections(zeros: Array, poles: Array, gain: Array) -> Array:
    """Return sections `(..., max(1, ceil(n / 2)), 6)` for `gain prod(z - zeros) / prod(z - poles)`.

    Each step takes the pole nearest the unit circle and gives it the zeros nearest to it, which
    cancels as much of its resonance as can be. The sharpest sections come last, unless that order
    would amplify rounding noise.

    Args:
        zeros: `(..., m)`. Each zero fewer than there are poles is a delay, and so is each
            infinite zero.
        poles: `(..., n)`, with `n >= m`.
        gain: `(...)`. Its type is that of the sections. If it is real, a member whose roots are
            not in conjugate pairs gives NaN.
    """
    m, n = zeros.shape[-1], poles.shape[-1]
    if m > n:
        raise ValueError(f"sections are causal, so {n} poles allow {n} zeros at most; got {m}")
    batch = batch_shape(zeros=(zeros, 1), poles=(poles, 1), gain=(gain, 0))
    count = max(1, (n + 1) // 2)
    zeros = filled_up(zeros, n)
    # A zero and a pole at the origin fill up an odd order.
    zeros, poles = (
        broadcast_batch(pad_last(x.astype(complex_dtype(gain.dtype)), 0, 2 * count - n), batch, 1)
        for x in (zeros, poles)
    )
    absent = is_missing(zeros)
    zeros = jnp.where(absent, 0, zeros)
    real, finite = not jnp.iscomplexobj(gain), (jnp.isfinite(zeros) & jnp.isfinite(poles)).all(-1)
    zero_order, pole_order, paired = _pair_roots(
        lax.stop_gradient(zeros), lax.stop_gradient(poles), absent, real=real
    )
    zeros, absent = (jnp.take_along_axis(x, zero_order, -1) for x in (zeros, absent))
    poles = jnp.take_along_axis(poles, pole_order, -1)
    if count > 2:
        order = _quiet_order(*lax.stop_gradient((zeros, poles)), absent)
        order = 2 * jnp.repeat(order, 2, -1) + jnp.arange(2 * count) % 2
        zeros, poles, absent = (jnp.take_along_axis(x, order, -1) for x in (zeros, poles, absent))

    # Far zeros hand their size over to the gain, so that no product of two overflows.
    exponents = jnp.clip(exponent(zeros), 0, -jnp.finfo(gain.dtype).minexp)
    scale = power_of_two(-exponents, gain.dtype)
    b = _quadratics(jnp.where(absent, 0, scale), jnp.where(absent, 1, -zeros * scale))
    a = _quadratics(jnp.ones_like(poles), -poles)
    b, a = (b.real, a.real) if real else (b, a)
    b = b * _spread(gain, exponents.sum(-1), count)[..., None]
    return nan_unless(paired & finite, concatenate([b, a]))


@routine((1, 1, 1), lambda zeros, *_, real: (*[Typed(zeros.shape, jnp.int32)] * 2, Typed((), bool)))
def _pair_roots(
    zeros: Array, poles: Array, absent: Array, *, real: bool
) -> tuple[Array, Array, Array]:
    """Return the orders that put each section's roots side by side, and whether all fit."""
    size = poles.shape[-1]
    tolerance = 128 * jnp.finfo(poles.dtype).eps

    def take(cost: Array, free: Array) -> tuple[Array, Array]:
        cost = jnp.where(free, jnp.nan_to_num(cost), jnp.inf)
        index = argmin(cost, -1, keepdims=True)
        return index, free & (jnp.arange(size) != index)

    def take_partner(
        roots: Array, first: Array, cost: Array, free: Array
    ) -> tuple[Array, Array, Array]:
        """Take the conjugate of `first`, or if that is real the cheapest other real root."""
        mismatch = jnp.minimum(abs(roots - first.conj()), abs(roots.imag) + abs(first.imag))
        mismatch = jnp.where(free, mismatch if real else 0 * mismatch, jnp.inf)
        least = mismatch.min(-1, keepdims=True)
        index, _ = take(cost, free & (mismatch == least))
        fits = least <= tolerance * jnp.maximum(1, abs(first))
        return index, free & (jnp.arange(size) != index), fits

    def step(free: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        free_zeros, free_poles = free
        p1, free_poles = take(abs(1 - abs(poles)), free_poles)
        pole = jnp.take_along_axis(poles, p1, -1)
        # Rounded coefficients hold two real poles the better the farther apart they are.
        p2, free_poles, poles_fit = take_partner(poles, pole, -abs(poles - pole), free_poles)
        distance = jnp.where(absent, jnp.inf, abs(zeros - pole))
        z1, free_zeros = take(distance, free_zeros)
        zero = jnp.take_along_axis(zeros, z1, -1)
        z2, free_zeros, zeros_fit = take_partner(zeros, zero, distance, free_zeros)
        chosen = concatenate([z1, z2]), concatenate([p1, p2]), poles_fit & zeros_fit
        return (free_zeros, free_poles), chosen

    free = jnp.ones(poles.shape, bool)
    _, (*orders, fits) = loops.scan(step, (free, free), length=size // 2, reverse=True)
    zero_order, pole_order = (jnp.moveaxis(x, 0, -2).reshape(poles.shape) for x in orders)
    return zero_order, pole_order, fits.all((0, -1))


@routine((1, 1, 1), lambda zeros, *_: Typed((len(zeros) // 2,), jnp.int32))
def _quiet_order(zeros: Array, poles: Array, absent: Array) -> Array:
    """Return the order, `(..., sections)`, in which to run the sections.

    The arguments are `(..., 2 * sections)`, with a section's roots side by side. `absent` marks
    the zeros that only stand for a delay.

    In floating point a section adds noise in proportion to the signal that it holds, and the
    sections after it amplify that. So a cut through the cascade costs the peak gain up to it times
    the peak gain after it. Ordering by sharpness alone can make that 10^14 times the filter's own
    peak.
    """
    count = poles.shape[-1] // 2
    # The gain peaks near a pole, or else at z = 1 or z = -1.
    points = concatenate([jnp.sign(poles), jnp.array([1, -1], poles.dtype)])
    points = jnp.where(points == 0, 1j, points)[..., None, :]

    def log_distance(roots: Array) -> Array:
        return jnp.log(abs(points - roots[..., None]) + jnp.finfo(poles.dtype).eps)

    gains = jnp.where(absent[..., None], 0, log_distance(zeros)) - log_distance(poles)
    gains = gains[..., 0::2, :] + gains[..., 1::2, :]
    total = gains.sum(-2, keepdims=True)

    def step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        so_far, free = state
        cost = (so_far + gains).max(-1) + (total - so_far - gains).max(-1)
        cost = jnp.where(free, cost, jnp.inf)
        index = argmax(cost <= cost.min(-1, keepdims=True) + _SLACK, -1)
        chosen = jnp.arange(count) == index[..., None]
        return (so_far + (chosen[..., None] * gains).sum(-2, keepdims=True), free & ~chosen), index

    start = jnp.zeros_like(total), jnp.ones(gains.shape[:-1], bool)
    return jnp.moveaxis(loops.scan(step, start, length=count)[1], 0, -1)


def _quadratics(lead: Array, trail: Array) -> Array:
    """Multiply neighbouring factors `lead + trail / z`."""
    (u0, v0), (u1, v1) = ((x[..., 0::2], x[..., 1::2]) for x in (lead, trail))
    return jnp.stack([u0 * v0, u0 * v1 + u1 * v0, u1 * v1], -1)


def _spread(gain: Array, shift: Array, count: int) -> Array:
    """Split `gain * 2**shift` into `count` factors of like size, with no rounding."""
    own = exponent(gain)
    shares = jnp.diff((own + shift)[..., None] * jnp.arange(count + 1) // count)
    mantissas = jnp.where(jnp.arange(count) == 0, times_power_of_two(gain, -own)[..., None], 1)
    return mantissas * power_of_two(shares.astype(own.dtype), gain.dtype)
