"""Changing the time base by the methods under which a pole `p` becomes `exp(p dt)`."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import nan_unless
from jsig._base.derivatives import dropped
from jsig._base.shapes import concatenate
from jsig._linalg.matrix_functions import logm_of_balanced
from jsig._numerics.polynomials import is_missing, polyval
from jsig._numerics.scaling import peak_exponent, rescaled, size, times_power_of_two
from jsig.systems.cascades import Matrices, matched_roots
from jsig.systems.holds import balance_for_step, exact_step, product
from jsig.systems.invariant_zeros import zeros_and_gain
from jsig.systems.models import SecondOrderSections, StateSpace, ZerosPolesGain
from jsig.systems.substitution import filled_up, scaled_gain
from jsig.systems.system import System


def sample(system: StateSpace, dt: Array, method: str) -> Matrices:
    """Return the discrete `A, B, C, D` for "zoh", "foh" or "impulse", in SciPy's state basis."""
    A, B, C, e = balance_for_step(system.A, system.B, system.C, dt)
    step, D = exact_step(A, B, dt, with_ramp=method == "foh"), system.D
    if method == "zoh":
        B = step.held
    elif method == "foh":
        B, D = step.held + product(step.change, step.ramp), D + product(C, step.ramp)
    else:
        weighted = B * dt[..., None, None]
        B, D = product(step.transition, weighted), product(C, weighted)
    return rescaled(step.transition, -e), times_power_of_two(B, e[..., None]), system.C, D


def undo_hold(system: StateSpace, dt: Array) -> Matrices:
    """Return the continuous `A, B, C, D` whose zero-order hold is `system`, or NaN if none is."""
    n, m = system.B.shape[-2:]
    A, B, _, e = balance_for_step(system.A, system.B, system.C, jnp.ones_like(dt))
    units = peak_exponent(B, -2)
    top = concatenate([A, times_power_of_two(B, -units)])
    joined = concatenate([top, jnp.eye(m, n + m, n, dtype=A.dtype)], -2)
    rates = logm_of_balanced(joined)[..., :n, :] / dt[..., None, None]

    # Near zero and the negative real axis, rounding may leave something that is no logarithm.
    again = exact_step(rates[..., :n], B[..., :0], dt).transition
    miss, scale = (jnp.abs(M).max((-2, -1), initial=0) for M in (again - A, A))
    rates = nan_unless(miss <= math.sqrt(jnp.finfo(A.dtype).eps) * scale, rates)
    B = times_power_of_two(rates[..., n:], units + e[..., None])
    return rescaled(rates[..., :n], -e), B, system.C, system.D


def exponentials(roots: Array, dt: Array) -> Array:
    """Return `exp(roots dt)`. A missing root stays missing."""
    missing = is_missing(roots)
    return jnp.where(missing, jnp.inf, jnp.exp(jnp.where(missing, 0, roots) * dt[..., None]))


def through_matrices(
    system: System, dt: Array, convert: Callable[[StateSpace], Matrices]
) -> System:
    """Take `system` to the other time base by `convert`, which is `sample` or `undo_hold`.

    Poles that are known are mapped and not computed again, which would scatter repeated ones.
    """
    new_dt = None if system.is_discrete else dt
    if not isinstance(system, ZerosPolesGain | SecondOrderSections):
        return StateSpace(*convert(system.to_ss()), new_dt)

    # A realisation fills each unused place with a pole and a zero that cancel.
    given = system.to_zpk()
    (zeros, poles), gain, spare = matched_roots(given), given.gain, is_missing(given.poles)
    if system.is_discrete:  # where they lie at the origin, which has no logarithm
        pairs = jnp.minimum(*((r == 0).sum(-1, keepdims=True) for r in (zeros, poles)))
        idle, spare = ((r == 0) & (jnp.cumsum(r == 0, -1) <= pairs) for r in (zeros, poles))
        gain += (dropped(zeros, idle) + dropped(poles, spare)).real
        zeros, poles = jnp.where(idle, 0.5, zeros), jnp.where(spare, 0.5, poles)
    model = ZerosPolesGain(zeros, poles, gain, system.dt).to_ss()
    zeros, gain = zeros_and_gain(StateSpace(*convert(model), new_dt))
    poles = jnp.log(poles) / dt[..., None] if system.is_discrete else exponentials(poles, dt)

    count = spare.sum(-1, keepdims=True)
    place = jnp.where(spare, poles, 0).sum(-1, keepdims=True) / jnp.maximum(count, 1)
    nearness = jnp.argsort(jnp.argsort(size(zeros - place), -1), -1)
    zeros, poles = jnp.where(nearness < count, jnp.inf, zeros), jnp.where(spare, jnp.inf, poles)
    return ZerosPolesGain(zeros, poles, gain, new_dt)


def match(system: ZerosPolesGain, dt: Array) -> tuple[Array, Array, Array]:
    """Return the zeros, poles and gain of the matched z-transform.

    At zero frequency `z - exp(r dt)` is `s - r` times `(exp(r dt) - 1) / r`. That has a limit at
    `r = 0`, so an integrator or a high-pass is matched along its asymptote.
    """
    count = max(system.zeros.shape[-1], system.poles.shape[-1])
    series = jnp.array([1 / math.factorial(k) for k in range(15, 0, -1)], dt.dtype)

    def ratio(roots: Array) -> Array:
        missing = is_missing(roots)
        x = jnp.where(missing, 0, roots) * dt[..., None]
        near = jnp.abs(x) < 0.5
        far = jnp.where(near, 1, x)
        unitless = jnp.where(near, polyval(series, x * near), (jnp.exp(far) - 1) / far)
        return jnp.where(missing, 1, unitless * dt[..., None])

    factors = ratio(filled_up(system.poles, count)) / ratio(filled_up(system.zeros, count))
    gain = scaled_gain(system.gain, factors)
    return exponentials(system.zeros, dt), exponentials(system.poles, dt), gain
