"""The gain for a constant input."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._core import wide
from jsig._core.compiled import compiled
from jsig._core.polynomials import leading, leading_zeros
from jsig._core.shapes import concatenate, pad_last
from jsig._core.turns import with_derivative_of
from jsig._core.undefined import dropped
from jsig.systems.boundary import as_operand
from jsig.systems.frequency import evaluate
from jsig.systems.models import (
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
)
from jsig.systems.realizations import checked_inverse

# The highest multiplicity at z = 1 that a polynomial is searched for.
_DEPTH = 3


def dc_gain(system: System) -> Array:
    """Return the gain at zero frequency.

        H(0) in continuous time,   H(1) in discrete time

    Args:
        system: Any system.

    Returns:
        `(...)` for one input and one output, else `(..., outputs, inputs)`; real for a real
        system. An integrator gives `inf`, unless a zero cancels it exactly. In state space, a
        path that such a pole is hidden from gives NaN.

    Example:
        >>> jsig.dc_gain(jsig.tf([5, 4], [1, 3, 2])).item()
        2.0
    """
    return _dc_gain(as_operand("system", system))


@compiled
def _dc_gain(system: Any) -> Array:
    if isinstance(system, StateSpace):
        gain = _of_matrices(system)
        return gain[..., 0, 0] if system.is_siso else gain
    if isinstance(system, ZerosPolesGain):
        gain, zeros, poles = _of_roots(system)
    elif isinstance(system, TransferFunction):
        gain, zeros, poles = _of_factors(system.num[..., None, :], system.den[..., None, :], system)
    else:
        gain, zeros, poles = _of_factors(system.sections[..., :3], system.sections[..., 3:], system)
    limit = jnp.where(gain == 0, 0, jnp.where(zeros > poles, 0, jnp.inf)) * jnp.sign(abs(gain))
    return jnp.where((poles == 0) | (zeros == poles), gain, limit + dropped(gain[..., None], True))


def _of_roots(system: ZerosPolesGain) -> tuple[Array, Array, Array]:
    """Return the gain, less the roots at DC if one is a pole, and their counts."""
    z, p, origin = system.zeros, system.poles, float(system.is_discrete)
    zeros, poles = (z == origin).sum(-1), (p == origin).sum(-1)
    cancelled = (z == origin) & (poles > 0)[..., None]
    rest = jnp.where(cancelled, jnp.inf, z), jnp.where(p == origin, jnp.inf, p)
    gain = evaluate(ZerosPolesGain(*rest, system.gain, system.dt), origin)
    gain += dropped(z, cancelled) + dropped(p, p == origin)
    return gain if jnp.iscomplexobj(system.gain) else gain.real, zeros, poles


def _of_factors(num: Array, den: Array, system: System) -> tuple[Array, Array, Array]:
    """The same for a product of ratios of polynomials, each `(..., factors, coefficients)`."""
    b, a = (_taylor(p) if system.is_discrete else p[..., ::-1] for p in (num, den))
    zeros, poles = leading_zeros(b), leading_zeros(a)
    singular = poles.any(-1, keepdims=True)
    top = jnp.where(singular, leading(b), b[..., 0]) + dropped(
        b, singular[..., None] & _before(b, zeros)
    )
    gain = (top / (leading(a) + dropped(a, _before(a, poles)))).prod(-1)
    return gain, zeros.sum(-1), poles.sum(-1)


def _before(p: Array, count: Array) -> Array:
    return jnp.arange(p.shape[-1]) < count[..., None]


def _taylor(p: Array) -> Array:
    """Return the first coefficients in ascending powers of `z - 1`."""
    powers = np.arange(p.shape[-1] - 1, -1, -1)
    binomials = np.array([[math.comb(n, k) for n in powers] for k in range(_DEPTH + 1)], float)
    terms = p[..., None, :] * jnp.asarray(binomials, p.dtype)
    # Summed in doubled precision: the terms of a filter with a low cutoff all but cancel.
    exact = lax.stop_gradient(terms)[..., None, :]
    ones = jnp.ones((*(1,) * (exact.ndim - 2), p.shape[-1], 1), p.dtype)
    total = wide.matmul(wide.widen(exact), wide.widen(ones)).high[..., 0, 0]
    return with_derivative_of(terms.sum(-1), total)


def _of_matrices(system: StateSpace) -> Array:
    n, B, C, D = system.order, system.B, system.C, system.D
    M = float(system.is_discrete) * jnp.eye(n, dtype=system.dtype) - system.A
    inverse, regular = checked_inverse(M)
    # Where M is singular, a path has a pole if and only if bordering M with it cures that.
    top = concatenate([M[..., None, None, :, :], B.mT[..., None, :, :, None]])
    bordered = concatenate([top, pad_last(C[..., :, None, None, :], 0, 1)], -2)
    has_pole = checked_inverse(lax.stop_gradient(bordered))[1]
    gain, regular = C @ inverse @ B + D, regular[..., None, None]
    limit = jnp.where(has_pole, jnp.inf, jnp.nan) + dropped(gain[..., None], ~regular[..., None])
    return jnp.where(regular, gain, limit)
