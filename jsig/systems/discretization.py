"""From continuous time to discrete time, and back."""

from typing import Any, Literal, cast, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, float_dtype, real_dtype
from jsig._base.checks import check_choice, check_real, require
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, concatenate
from jsig._numerics.scaling import balance, exponent, log_size, times_power_of_two
from jsig.simulation.discrete import widened
from jsig.systems import integrators, sampled
from jsig.systems.characteristic import transfer_function
from jsig.systems.digits import derives_system
from jsig.systems.models import SecondOrderSections, StateSpace, TransferFunction, ZerosPolesGain
from jsig.systems.operands import as_operand, as_period, derived, period, require_of, system_unless
from jsig.systems.padding import trimmed
from jsig.systems.realizations import in_time_unit, proper
from jsig.systems.substitution import Substitution, in_matrices, in_polynomials, in_roots
from jsig.systems.system import S, System, arrays_of, rebuilt

Reversible = Literal["zoh", "bilinear", "euler", "backward_diff"]
Rule = Literal[Reversible, "foh", "impulse", "matched"]
_WEIGHTS = {"euler": 0.0, "bilinear": 0.5, "backward_diff": 1.0}
# How many zeros at DC survive sampling, besides those that cancel poles.
_ZEROS_KEPT = {"impulse": 0, "zoh": 1, "foh": 2}
_TAKES_IMPROPER = ("bilinear", "backward_diff")


@derives_system("system")
def discretize(
    system: S, dt: ArrayLike, method: Rule = "zoh", *, prewarp: ArrayLike | None = None
) -> S:
    """Return a discrete system, of the same kind, that stands for a continuous one.

        "zoh", "foh"      exact for an input held, or linear, between samples
        "impulse"         h[n] = dt h(n dt)
        "matched"         each zero and pole r becomes exp(r dt); the gain is kept at DC
        "bilinear"        s = (2 / dt) (z - 1) / (z + 1)
        "euler"           s = (z - 1) / dt
        "backward_diff"   s = (z - 1) / (dt z)

    Args:
        system: A continuous system. It may be improper for "bilinear" and "backward_diff", and
            must be strictly proper for "impulse". "matched" takes one input and one output.
        dt: The sample period. An array of them adds batch axes.
        method: One of the above. "zoh" and "euler" keep the meaning of the states.
        prewarp: For "bilinear": a frequency in rad/s, below `pi / dt`, at which the two frequency
            responses are to be equal.

    Returns:
        The discrete system.

    Example:
        >>> digital = jsig.discretize(jsig.tf([2, 5], [1]), 0.5, "bilinear")
        >>> digital.num.tolist(), digital.den.tolist()
        ([13.0, -3.0], [1.0, 1.0])
    """
    system = as_operand("system", system)
    check_choice("method", method, get_args(Rule))
    if system.is_discrete:
        raise ValueError(f"system must be continuous, got dt={system.dt}")
    if dt is None:
        raise ValueError("dt must be a positive sample period, got None")
    if method == "matched" and not system.is_siso:
        shape = f"{system.inputs} inputs and {system.outputs} outputs"
        raise ValueError(f"method='matched' needs one input and one output, got {shape}")
    dt = as_period(dt)
    prewarp = _as_prewarp(prewarp, dt, method)
    result, suitable, in_range = _discretize(system, dt, prewarp, method=method)
    demand = "strictly proper (D = 0)" if method == "impulse" else "proper"
    advice = "'bilinear' and 'backward_diff' take any system"
    require_of(suitable, f"system must be {demand} for method={method!r}; {advice}", system)
    advice = "rescale them by change_basis, or use to_ss() with no form, or float64"
    require_of(in_range, f"system has states too small for {result.dtype}; {advice}", system)
    return cast(S, trimmed(derived(result, system, dt, prewarp, dt=dt)))


@compiled
def _discretize(
    system: System, dt: Any, prewarp: Any, *, method: Rule
) -> tuple[System, Array, Array]:
    system, seconds, h, ok = _time_step(system, dt, prewarp)
    unit, dt, h = _time_unit(system, seconds, h)
    if isinstance(system, TransferFunction):
        system = in_time_unit(system, unit)
    suitable = jnp.array(True) if method in _TAKES_IMPROPER else proper(system)
    result: System
    if method in _WEIGHTS:
        result = _substitute(system, Substitution(h, _WEIGHTS[method], True), dt)
    elif method == "matched":
        result = ZerosPolesGain(*sampled.match(system.to_zpk(), dt), dt)
    else:
        result = sampled.through_matrices(system, dt, lambda s: sampled.sample(s, dt, method))
        result = _with_roots_at_dc(system, result, method)
    if method == "impulse":
        suitable &= ~(jnp.abs(system.to_ss().D) > 0).any((-2, -1))
    result = _as_kind_of(system, result)
    in_range = jnp.array(True)
    if isinstance(result, StateSpace) and method not in ("euler", "matched"):
        in_range = ~_underflowed(result)
    result = rebuilt(result, *arrays_of(result), dt=seconds)
    return system_unless(ok & suitable & in_range, result), suitable, in_range


def _underflowed(system: StateSpace) -> Array:
    """Return whether a zero in `B` may stand for a number that matters in its state's units."""
    info = jnp.finfo(system.dtype)
    scale = balance(system.A - jnp.eye(system.order, dtype=system.dtype))[1]
    logs, units = log_size(system.B), log_size(scale)[..., None]
    natural = (logs - units).max(-2, keepdims=True, initial=-jnp.inf) + units
    return (
        (system.B == 0) & jnp.isfinite(natural) & (natural < info.minexp + info.nmant // 2)
    ).any((-2, -1))


@derives_system("system")
def to_continuous(system: S, method: Reversible = "zoh", *, prewarp: ArrayLike | None = None) -> S:
    """Return the continuous system, of the same kind, that `discretize` turns into this one.

        "zoh":  [[A, B], [0, 0]] = log([[Ad, Bd], [0, I]]) / dt

    Of the many systems with the same samples, "zoh" gives the one with no pole past Nyquist.

    Args:
        system: A discrete system. For "zoh", no pole may be zero or real and negative.
        method: "zoh", "bilinear", "euler" or "backward_diff".
        prewarp: As for `discretize`.

    Returns:
        The continuous system.

    Example:
        >>> analog = jsig.to_continuous(jsig.tf([1, 1], [3, -1], dt=1.0), "bilinear")
        >>> analog.num.tolist(), analog.den.tolist()
        ([1.0], [1.0, 1.0])
    """
    system = as_operand("system", system)
    check_choice("method", method, get_args(Reversible))
    if not system.is_discrete:
        raise ValueError("system must be discrete, got dt=None")
    prewarp = _as_prewarp(prewarp, system.dt, method)
    result, exists = _to_continuous(system, prewarp, method=method)
    reason = "is improper or has a pole that is, to rounding, zero or on the negative real axis"
    if method != "zoh":
        reason = "has a pole that goes to infinity, which a state-space model cannot hold"
    require_of(exists, f"system has no continuous form by method={method!r}: it {reason}", system)
    return cast(S, trimmed(derived(result, system, prewarp, dt=None)))


@compiled
def _to_continuous(system: System, prewarp: Any, *, method: Reversible) -> tuple[System, Array]:
    system, dt, h, ok = _time_step(system, period(system), prewarp)
    unit, dt, h = _time_unit(system, dt, h)
    result: System
    if method == "zoh":
        result = sampled.through_matrices(system, dt, lambda s: sampled.undo_hold(s, dt))
    else:
        result = _substitute(system, Substitution(h, _WEIGHTS[method], False), None)
    exists = proper(system) if method == "zoh" else jnp.array(True)
    if isinstance(result, StateSpace):
        exists &= jnp.isfinite(result.A).all((-2, -1))
    elif isinstance(result, ZerosPolesGain):
        exists &= ~jnp.isnan(result.gain)
    result = _as_kind_of(system, _with_roots_at_dc(system, result, method))
    if isinstance(result, TransferFunction):
        result = in_time_unit(result, -unit)
    return system_unless(ok & exists, result), exists


def _as_prewarp(prewarp: ArrayLike | None, dt: Any, method: str) -> Any:
    if prewarp is None:
        return None
    if method != "bilinear":
        raise ValueError(f"prewarp must be None unless method='bilinear', got method={method!r}")
    prewarp = as_array("prewarp", prewarp)
    check_real("prewarp", prewarp)
    require(_is_in_band, "prewarp must be in [0, pi / dt)", prewarp=prewarp, dt=dt)
    return prewarp


def _is_in_band(w: Any, dt: Any) -> Any:
    return (w >= 0) & (w * dt < np.pi)


def _time_step(system: System, dt: Any, prewarp: Any) -> tuple[System, Array, Array, Array]:
    """Return the system and `dt` in one precision, the step to substitute, and if it is valid."""
    dtype = real_dtype(float_dtype(system.dtype, dt, prewarp))
    h = dt = jnp.asarray(dt, dtype)
    ok = (dt > 0) & (dt < jnp.inf)
    batch_shape(system=(jnp.empty(system.batch_shape), 0), dt=(dt, 0), prewarp=(prewarp, 0))
    if prewarp is not None:
        angle = prewarp * dt / 2
        h, ok = dt * jnp.sinc(angle / np.pi) / jnp.cos(angle), ok & _is_in_band(prewarp, dt)
    return widened(system, dtype), dt, h, ok


def _time_unit(system: System, dt: Array, h: Array) -> tuple[Array, Array, Array]:
    """Return the exponent of the unit of time to work in, and `dt` and `h` in that unit.

    Polynomials meet high powers of the step, which stay in range only if it is near 1.
    """
    unit = exponent(dt) * isinstance(system, TransferFunction)
    return unit, times_power_of_two(dt, -unit), times_power_of_two(h, -unit)


def _substitute(system: System, rule: Substitution, dt: Array | None) -> System:
    if isinstance(system, StateSpace):
        return StateSpace(*in_matrices(system, rule), dt)
    if isinstance(system, TransferFunction):
        return TransferFunction(*in_polynomials(system.num, system.den, rule), dt)
    if isinstance(system, SecondOrderSections):
        num, den = jnp.split(system.sections, 2, -1)
        halves = in_polynomials(num, den, rule._replace(h=rule.h[..., None]))
        return SecondOrderSections(concatenate(list(halves)), dt)
    return ZerosPolesGain(*in_roots(system.to_zpk(), rule), dt)


def _with_roots_at_dc(source: System, result: System, method: str) -> System:
    """Give `result`, which is `source` in the other time base, exactly its roots at DC."""
    if isinstance(source, StateSpace) or isinstance(result, SecondOrderSections):
        return result
    zeros, poles = integrators.counts(source)
    if method in _ZEROS_KEPT:
        zeros = jnp.minimum(zeros, poles + _ZEROS_KEPT[method])
    if isinstance(result, StateSpace):
        return transfer_function(result, integrators.Counts(zeros, poles))
    return integrators.with_counts(result, integrators.Counts(zeros, poles))


def _as_kind_of(like: System, system: System) -> System:
    if isinstance(like, StateSpace):
        return system.to_ss()
    if isinstance(like, TransferFunction):
        return system.to_tf()
    return system.to_zpk() if isinstance(like, ZerosPolesGain) else system.to_sos()
