"""The gain for a constant input, and the low-frequency asymptote whose limit it is."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._linalg.lapack import checked_inverse
from jsig._precision.digits import keeps_digits
from jsig.analysis.frequency_response import values_at
from jsig.systems import integrators
from jsig.systems.dead_time import approximated
from jsig.systems.invariant_zeros import system_matrix
from jsig.systems.models import DelayedSystem, StateSpace, System, ZerosPolesGain, arrays_of
from jsig.systems.operands import as_operand


@keeps_digits("system")
def dc_gain(system: System) -> Array:
    """Return the gain at zero frequency.

        H(0) in continuous time,   H(1) in discrete time

    Args:
        system: Any system.

    Returns:
        `(...)` for one input and one output, else `(..., outputs, inputs)`; real for a real
        system. An integrator gives `inf`, unless a zero cancels it or, in state space, it is
        hidden from the path. A pole or zero within rounding of DC is at DC.

    Example:
        >>> jsig.dc_gain(jsig.tf([5, 4], [1, 3, 2])).item()
        2.0
    """
    return _dc_gain(as_operand("system", system, delayed=True))


@compiled
def _dc_gain(system: System) -> Array:
    return asymptote(system).limit(0)


class Asymptote(NamedTuple):
    """Near DC each path is `gain / x ** excess`, where `x` is `s` or `z - 1`.

    `excess` is the number of integrators that no zero cancels, or negative if zeros are left over.
    """

    gain: Array
    excess: Array

    def limit(self, power: int) -> Array:
        """Return the limit of `x ** power H` at DC."""
        gain, excess = self
        limit = jnp.where((gain == 0) | (excess < power), 0, jnp.inf)
        limit = jnp.where(jnp.isnan(gain), gain, limit) + dropped(gain[..., None], True)
        return jnp.where(excess == power, gain, limit)


def asymptote(system: Any) -> Asymptote:
    """Return how the system behaves at low frequency, in the shape of `dc_gain`."""
    if isinstance(system, DelayedSystem):  # a delay may help to cancel an integrator
        system = approximated(system, order=2)[0]
    if isinstance(system, StateSpace):
        gain, excess = _of_matrices(system)
        path = (..., 0, 0) if system.is_siso else ...
        return Asymptote(gain[path], excess[path])
    if isinstance(system, ZerosPolesGain):
        return _of_roots(system)
    num, den = integrators.in_factors(system)
    return Asymptote(
        (num.value / den.value).prod(-1), (den.multiplicity - num.multiplicity).sum(-1)
    )


def _of_roots(system: ZerosPolesGain) -> Asymptote:
    z, p, (zeros, poles) = system.zeros, system.poles, integrators.in_roots(system)
    rest = jnp.where(zeros, jnp.inf, z), jnp.where(poles, jnp.inf, p)
    others = ZerosPolesGain(*rest, system.gain, system.dt)
    gain = values_at(others, float(system.is_discrete), is_frequency=False)
    gain += dropped(z, zeros) + dropped(p, poles)
    gain = gain if jnp.iscomplexobj(system.gain) else gain.real
    return Asymptote(gain, poles.sum(-1) - zeros.sum(-1))


def _of_matrices(system: StateSpace) -> Asymptote:
    A, B, C, D = arrays_of(system)
    modes, eye = integrators.in_matrices(system), jnp.eye(system.order, dtype=system.dtype)
    poles = modes.poles[..., None, None]
    M = jnp.where(poles > 0, eye, float(system.is_discrete) * eye - A)
    regular = C @ checked_inverse(M)[0] @ B + D
    # Nearly any change would move an integrator, or bring a hidden one into view.
    singular = modes.gain + dropped(system_matrix(system), poles > 0).sum(-1)[..., None, None]
    return Asymptote(jnp.where(poles > 0, singular, regular), poles - modes.zeros)
