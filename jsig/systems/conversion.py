"""Conversions between the four kinds of system: the bodies of the `to_*` methods."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import nan_unless
from jsig._base.checks import check_choice
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped, strong_product
from jsig._base.shapes import concatenate
from jsig._core.conjugates import in_pairs, is_symmetric
from jsig._linalg.eigenvalues import eigenvalues
from jsig._numerics.polynomials import from_roots, leading, leading_zeros, polymul, with_degree
from jsig.filters.sections import zpk_to_sections
from jsig.systems import integrators
from jsig.systems.cascades import cascade_of_roots, cascade_of_sections, matched_roots
from jsig.systems.characteristic import transfer_function
from jsig.systems.digits import derives_system
from jsig.systems.invariant_zeros import zeros_and_gain
from jsig.systems.models import SecondOrderSections, StateSpace, TransferFunction, ZerosPolesGain
from jsig.systems.operands import as_operand, derived, require_of, system_unless
from jsig.systems.padding import trimmed
from jsig.systems.realizations import check_proper, companion, in_reverse, modal, proper, state_unit
from jsig.systems.system import Form, System


@derives_system("system")
def to_tf(system: System) -> TransferFunction:
    """See `System.to_tf`."""
    if isinstance(system, TransferFunction):
        return system
    return trimmed(derived(_to_tf(_siso(system)), system), source=system)


@derives_system("system")
def to_zpk(system: System) -> ZerosPolesGain:
    """See `System.to_zpk`."""
    if isinstance(system, ZerosPolesGain):
        return system
    return trimmed(derived(_to_zpk(_siso(system)), system), source=system)


@derives_system("system")
def to_sos(system: System) -> SecondOrderSections:
    """See `System.to_sos`."""
    if isinstance(system, SecondOrderSections):
        return system
    if system.is_discrete:
        check_proper(system)
    return derived(_to_sos(_siso(to_zpk(system))), system)


@derives_system("system")
def to_ss(system: System, form: Form | None = None) -> StateSpace:
    """See `System.to_ss`."""
    check_choice("form", form, (None, "controller", "phase_variable", "cascade", "modal"))
    if form is None and isinstance(system, StateSpace):
        return system
    source = system
    if form in ("controller", "phase_variable"):
        source = to_tf(system)
    elif isinstance(system, SecondOrderSections):
        source = to_zpk(system) if form == "modal" else system
    elif form == "cascade":
        source = to_zpk(system)
    check_proper(source)
    result, ok = _to_ss(as_operand("system", source), form=form)
    if form == "modal":
        require_of(ok, 'form "modal" needs distinct poles; "cascade" takes repeated ones', system)
    return derived(result, system)


def _siso(system: Any) -> Any:
    if not system.is_siso:
        raise ValueError(
            f"only a state-space system can have {system.inputs} inputs and {system.outputs} "
            "outputs; pick one path with system.channel(output, input)"
        )
    return as_operand("system", system)


def is_consistent(system: ZerosPolesGain) -> Array:
    """Return whether the roots are conjugate pairs, if a real gain says that they are."""
    ok = ~(jnp.isnan(system.zeros).any(-1) | jnp.isnan(system.poles).any(-1))
    if jnp.iscomplexobj(system.gain):
        return ok
    origin = float(system.is_discrete)
    return ok & is_symmetric(system.zeros, origin) & is_symmetric(system.poles, origin)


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
        r = concatenate([r, jnp.full(n + n % 2 - r.shape[-1], jnp.inf, r.dtype)])
        r = in_pairs(r) if real else jnp.take_along_axis(r, jnp.argsort(jnp.isinf(r), -1), -1)
        p = from_roots(r.reshape(*r.shape[:-1], (n + 1) // 2, 2))
        return p.real if real else p

    num, den = quadratics(system.zeros), quadratics(system.poles)
    gains = jnp.where(jnp.arange(num.shape[-2]) == 0, system.gain[..., None], 1)
    result = SecondOrderSections(concatenate([strong_product(gains[..., None], num), den]), None)
    return system_unless(is_consistent(system), result)


@compiled
def _to_ss(system: Any, *, form: Form | None) -> tuple[StateSpace, Array]:
    ok = proper(system)
    match system:
        case TransferFunction():
            result = companion(system, state_unit(system) if form in (None, "modal") else None)
        case ZerosPolesGain():
            result, ok = cascade_of_roots(system), ok & is_consistent(system)
        case SecondOrderSections():
            result = cascade_of_sections(system)
        case _:
            result = system
    if form == "phase_variable":
        result = in_reverse(result)
    if form == "modal":
        result, distinct = modal(result, residues_in_c=result is not system)
        ok &= distinct
    return system_unless(ok, result), ok
