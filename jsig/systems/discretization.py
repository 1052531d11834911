"""From continuous time to discrete time, and back, by two families of methods.

Under the holds, impulse invariance and the matched z-transform, a pole `p` becomes `exp(p dt)`.

The others substitute `s = (z - 1) / (h (w z + 1 - w))`, or its inverse. The weight `w` is 0 for
forward differences, 1/2 for the bilinear transform and 1 for backward differences. Each kind of
system is substituted in its own form.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, cast, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array
from jsig._base.checks import check_choice, check_real, require, require_of
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._base.dtypes import float_dtype, nan_unless, real_dtype
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last
from jsig._linalg import lapack
from jsig._linalg.holds import balance_for_step, exact_step
from jsig._linalg.matrix_functions import logm_of_balanced
from jsig._linalg.products import product
from jsig._numerics.polynomials import is_missing, leading, leading_zeros, polyval, with_degree
from jsig._numerics.scaling import (
    balance,
    exponent,
    log_size,
    peak_exponent,
    rescaled,
    size,
    times_power_of_two,
)
from jsig.systems import integrators
from jsig.systems.conversion import filled_up, sos_of, ss_of, tf_of, transfer_function, zpk_of
from jsig.systems.dead_time import held, interpolated, opened
from jsig.systems.invariant_zeros import zeros_and_gain
from jsig.systems.models import (
    DelayedSystem,
    S,
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
    arrays_of,
    rebuilt,
)
from jsig.systems.operands import (
    as_operand,
    as_period,
    derived,
    derives_system,
    period,
    promoted,
    proper,
    system_unless,
    trimmed,
)
from jsig.systems.realizations import Matrices, in_time_unit, matched_roots

Reversible = Literal["zoh", "bilinear", "euler", "backward_diff"]
Rule = Literal[Reversible, "foh", "impulse", "matched"]
_WEIGHTS = {"euler": 0.0, "bilinear": 0.5, "backward_diff": 1.0}
# How many zeros at DC survive sampling, besides those that cancel poles.
_ZEROS_KEPT = {"impulse": 0, "zoh": 1, "foh": 2}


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
            Dead time becomes a buffer. A fraction of a sample is exact for "zoh", and for the three
            substitutions a straight line between two samples.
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
    system = as_operand("system", system, delayed=True)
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
    if isinstance(system, DelayedSystem):
        check_choice("method, for a system with dead time,", method, get_args(Reversible))
        delayed, exact = _discretize_delayed(system, dt, prewarp, method=method)
        message = (
            "method='zoh' needs each delay at an input or an output, as only then is it exact; "
            "multiply by dead_time last, close loops afterwards, or use 'bilinear'"
        )
        require_of(exact, message, system)
        return cast(S, derived(delayed, system, dt, prewarp, dt=dt))
    result, suitable, in_range = _discretize(system, dt, prewarp, method=method)
    demand = "strictly proper (D = 0)" if method == "impulse" else "proper"
    advice = "'bilinear' and 'backward_diff' take any system"
    require_of(suitable, f"system must be {demand} for method={method!r}; {advice}", system)
    advice = "rescale them by change_basis, or use to_ss() with no form, or float64"
    require_of(in_range, f"system has states too small for {result.dtype}; {advice}", system)
    return cast(S, trimmed(derived(result, system, dt, prewarp, dt=dt)))


def generalized_bilinear(system: S, dt: ArrayLike, weight: float) -> S:
    """Discretise by the substitution with any static `weight` from 0 to 1."""
    system, dt = as_operand("system", system), as_period(dt)
    result, suitable, _ = _discretize(system, dt, None, method=weight or "euler")
    require_of(suitable, "system must be proper for forward differences", system)
    return cast(S, trimmed(derived(result, system, dt, dt=dt)))


@compiled
def _discretize(
    system: System, dt: Any, prewarp: Any, *, method: Any
) -> tuple[System, Array, Array]:
    system, seconds, h, ok = _time_step(system, dt, prewarp)
    unit, dt, h = _time_unit(system, seconds, h)
    if isinstance(system, TransferFunction):
        system = in_time_unit(system, unit)
    weight = method if isinstance(method, float) else _WEIGHTS.get(method)
    suitable = jnp.array(True) if weight else proper(system)
    result: System
    if weight is not None:
        result = _substitute(system, _Substitution(h, weight, True), dt)
    elif method == "matched":
        result = ZerosPolesGain(*_match(zpk_of(system), dt), dt)
    else:
        result = _through_matrices(system, dt, lambda s: _sample(s, dt, method))
        result = _with_roots_at_dc(system, result, method)
    if method == "impulse":
        suitable &= ~(jnp.abs(ss_of(system).D) > 0).any((-2, -1))
    result = _as_kind_of(system, result)
    in_range = jnp.array(True)
    if isinstance(result, StateSpace) and method not in ("euler", "matched"):
        in_range = ~_underflowed(result)
    result = rebuilt(result, *arrays_of(result), dt=seconds)
    return system_unless(ok & suitable & in_range, result), suitable, in_range


@compiled
def _discretize_delayed(
    system: DelayedSystem, dt: Any, prewarp: Any, *, method: Rule
) -> tuple[System, Array]:
    if method == "zoh":
        typed: Any
        typed, dt, _, ok = _time_step(system, dt, None)
        result, exact = held(typed, dt)
        return system_unless(ok & exact, result), exact
    model: Any = _discretize(opened(system), dt, prewarp, method=method)[0]
    return interpolated(promoted(system, model.dtype), model), jnp.array(True)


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
        result = _through_matrices(system, dt, lambda s: _undo_hold(s, dt))
    else:
        result = _substitute(system, _Substitution(h, _WEIGHTS[method], False), None)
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
    return promoted(system, dtype), dt, h, ok


def _time_unit(system: System, dt: Array, h: Array) -> tuple[Array, Array, Array]:
    """Return the exponent of the unit of time to work in, and `dt` and `h` in that unit.

    Polynomials meet high powers of the step, which stay in range only if it is near 1.
    """
    unit = exponent(dt) * isinstance(system, TransferFunction)
    return unit, times_power_of_two(dt, -unit), times_power_of_two(h, -unit)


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
        return ss_of(system)
    if isinstance(like, TransferFunction):
        return tf_of(system)
    return zpk_of(system) if isinstance(like, ZerosPolesGain) else sos_of(system)


def _through_matrices(
    system: System, dt: Array, convert: Callable[[StateSpace], Matrices]
) -> System:
    """Take `system` to the other time base by `convert`, which is `_sample` or `_undo_hold`.

    Poles that are known are mapped and not computed again, which would scatter repeated ones.
    """
    new_dt = None if system.is_discrete else dt
    if not isinstance(system, ZerosPolesGain | SecondOrderSections):
        return StateSpace(*convert(ss_of(system)), new_dt)

    # A realisation fills each unused place with a pole and a zero that cancel.
    given = zpk_of(system)
    (zeros, poles), gain, spare = matched_roots(given), given.gain, is_missing(given.poles)
    if system.is_discrete:  # where they lie at the origin, which has no logarithm
        pairs = jnp.minimum(*((r == 0).sum(-1, keepdims=True) for r in (zeros, poles)))
        idle, spare = ((r == 0) & (jnp.cumsum(r == 0, -1) <= pairs) for r in (zeros, poles))
        gain += (dropped(zeros, idle) + dropped(poles, spare)).real
        zeros, poles = jnp.where(idle, 0.5, zeros), jnp.where(spare, 0.5, poles)
    model = ss_of(ZerosPolesGain(zeros, poles, gain, system.dt))
    zeros, gain = zeros_and_gain(StateSpace(*convert(model), new_dt))
    poles = jnp.log(poles) / dt[..., None] if system.is_discrete else _exponentials(poles, dt)

    count = spare.sum(-1, keepdims=True)
    place = jnp.where(spare, poles, 0).sum(-1, keepdims=True) / jnp.maximum(count, 1)
    nearness = jnp.argsort(jnp.argsort(size(zeros - place), -1), -1)
    zeros, poles = jnp.where(nearness < count, jnp.inf, zeros), jnp.where(spare, jnp.inf, poles)
    return ZerosPolesGain(zeros, poles, gain, new_dt)


def _sample(system: StateSpace, dt: Array, method: str) -> Matrices:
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


def _undo_hold(system: StateSpace, dt: Array) -> Matrices:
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


def _match(system: ZerosPolesGain, dt: Array) -> tuple[Array, Array, Array]:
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
    gain = _scaled_gain(system.gain, factors)
    return _exponentials(system.zeros, dt), _exponentials(system.poles, dt), gain


def _exponentials(roots: Array, dt: Array) -> Array:
    """Return `exp(roots dt)`. A missing root stays missing."""
    missing = is_missing(roots)
    return jnp.where(missing, jnp.inf, jnp.exp(jnp.where(missing, 0, roots) * dt[..., None]))


class _Substitution(NamedTuple):
    """The step `h`, of the batch shape, the weight, and whether it leads from s to z."""

    h: Array
    weight: float
    to_discrete: bool

    def coefficients(self) -> tuple[Array, ...]:
        """Return `a, b, c, d`, each `(..., 1)`: the old variable is `(a x + b) / (c x + d)`."""
        h = self.h[..., None]
        one, now, before = jnp.ones_like(h), self.weight * h, (1 - self.weight) * h
        return (one, -one, now, before) if self.to_discrete else (before, one, -now, one)


def _substitute(system: System, rule: _Substitution, dt: Array | None) -> System:
    if isinstance(system, StateSpace):
        return StateSpace(*_substitute_in_matrices(system, rule), dt)
    if isinstance(system, TransferFunction):
        return TransferFunction(*_substitute_in_polynomials(system.num, system.den, rule), dt)
    if isinstance(system, SecondOrderSections):
        num, den = jnp.split(system.sections, 2, -1)
        halves = _substitute_in_polynomials(num, den, rule._replace(h=rule.h[..., None]))
        return SecondOrderSections(concatenate(list(halves)), dt)
    return ZerosPolesGain(*_substitute_in_roots(zpk_of(system), rule), dt)


def _substitute_in_polynomials(num: Array, den: Array, rule: _Substitution) -> tuple[Array, Array]:
    """Return the new numerator and the new, monic denominator, of equal lengths."""
    degree = max(num.shape[-1], den.shape[-1]) - 1
    both = concatenate([with_degree(p, degree)[..., None, :] for p in (num, den)], -2)
    both = broadcast_batch(both, jnp.broadcast_shapes(both.shape[:-2], rule.h.shape), 2)
    new = _expand(both, rule.coefficients(), rule.to_discrete)
    if not rule.to_discrete:
        # Roots at z = 1 and z = -1 make sums cancel. What rounding leaves would be a false root.
        sizes = _expand(jnp.abs(both), tuple(map(jnp.abs, rule.coefficients())), False)
        is_noise = jnp.abs(new) <= 2 * jnp.finfo(new.dtype).eps * sizes
        new -= lax.stop_gradient(jnp.where(is_noise, new, 0))
    # A leading zero that both share is left out, which would not do if it moved.
    unused = jnp.arange(degree + 1) < leading_zeros(both).min(-1)[..., None, None]
    new /= (leading(new[..., 1, :]) + dropped(both, unused).sum(-1))[..., None, None]
    return new[..., 0, :], new[..., 1, :]


def _expand(both: Array, coefficients: tuple[Array, ...], to_discrete: bool) -> Array:
    """Return `sum p[k] (a x + b)^(n - k) (c x + d)^k` for both polynomials, by Horner's rule."""
    a, b, c, d = (x[..., None] for x in coefficients)

    def times_x(p: Array) -> Array:
        return pad_last(p[..., 1:], 0, 1)

    def add_term(carry: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[Any, None]:
        (total, power), (p, begun) = carry, given
        # Leading zeros that both share must not become a pole and a zero on the unit circle.
        idle = times_x(power) if to_discrete else power
        following = jnp.where(begun, c * times_x(power) + d * power, idle)
        return (a * times_x(total) + b * total + p * power, following), None

    terms = jnp.moveaxis(both, -1, 0)[..., None]
    begun = jnp.cumsum((terms != 0).any(-2, keepdims=True), 0) > 0
    zero = jnp.zeros_like(both)
    return loops.scan(add_term, (zero, zero.at[..., -1].set(1)), (terms, begun))[0][0]


def _substitute_in_roots(system: ZerosPolesGain, rule: _Substitution) -> tuple[Array, Array, Array]:
    """Return the new zeros, poles and gain. Roots at infinity may come in, and others leave."""
    a, b, c, d = rule.coefficients()
    count = max(system.zeros.shape[-1], system.poles.shape[-1])
    zeros, poles = (filled_up(r, count) for r in (system.zeros, system.poles))
    shared = jnp.minimum(*(is_missing(r).sum(-1, keepdims=True) for r in (zeros, poles)))
    origin = float(rule.to_discrete)

    def move(roots: Array) -> tuple[Array, Array]:
        """Each factor becomes `(slope x + offset) / (c x + d)`."""
        missing = is_missing(roots)
        unused = missing & (jnp.cumsum(missing[..., ::-1], -1)[..., ::-1] <= shared)
        r = jnp.where(missing, 0, roots)
        slope, offset = jnp.where(missing, c, a - r * c), jnp.where(missing, d, b - r * d)
        leaves = jnp.abs(slope) <= 4 * jnp.finfo(a.dtype).eps * jnp.abs(a) * ~missing
        # Counted from z = 1, a slow root is rounded only once.
        gap = jnp.where(missing, -(d + origin * c), r * (d + origin * c) - (b + origin * a))
        moved = jnp.where(leaves | unused, jnp.inf, origin + gap / jnp.where(leaves, 1, slope))
        offset += dropped(
            (slope if rule.to_discrete else r)[..., None], (leaves & ~missing)[..., None]
        )
        return moved, jnp.where(unused, 1, jnp.where(leaves, offset, slope))

    (zeros, above), (poles, below) = move(zeros), move(poles)
    return zeros, poles, _scaled_gain(system.gain, above / below)


def _scaled_gain(gain: Array, factors: Array) -> Array:
    """Return `gain` times all `factors`, one by one: their own product may be out of range."""
    start = jnp.broadcast_to(gain, jnp.broadcast_shapes(gain.shape, factors.shape[:-1]))
    total, _ = loops.scan(
        lambda total, factor: (total * factor, None),
        start.astype(factors.dtype),
        jnp.moveaxis(factors, -1, 0),
    )
    return total if jnp.iscomplexobj(gain) else total.real


def _substitute_in_matrices(
    system: StateSpace, rule: _Substitution
) -> tuple[Array, Array, Array, Array]:
    """Return the new `A, B, C, D`, in SciPy's state basis."""
    h, weight = rule.h[..., None, None], rule.weight
    identity = jnp.eye(system.order, dtype=system.dtype)
    step = rule.h if rule.to_discrete else jnp.ones_like(rule.h)
    A, B, C, e = balance_for_step(system.A, system.B, system.C, step)
    change, sign = (h * A, -1) if rule.to_discrete else (A - identity, 1)
    inverse = lapack.inv(identity + sign * weight * change) if weight else identity
    A, B, C, direct = product(inverse, change), product(inverse, B), product(C, inverse), B
    if rule.to_discrete:
        A, B, direct = identity + A, h * B, h * direct
    else:
        A, B = A / h, B / h
    D = system.D - sign * weight * product(C, direct)
    B, C = times_power_of_two(B, e[..., None]), times_power_of_two(C, -e[..., None, :])
    return rescaled(A, -e), B, C, D
