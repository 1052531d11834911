"""Connecting systems in series, in parallel and in a loop, and inverting them.

Transfer functions combine into a transfer function, and like kinds in series keep their kind.
Everything else gives state space, which needs neither polynomials nor roots.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import is_eager, require_of
from jsig._base.compiled import compiled
from jsig._base.derivatives import strong_product
from jsig._base.dtypes import complex_dtype, float_dtype
from jsig._base.limits import POWER, check_limit
from jsig._base.shapes import batch_shape, concatenate
from jsig._linalg.lapack import checked_inverse
from jsig._numerics.polynomials import polyadd, polymul
from jsig.systems.conversion import to_ss, to_tf, to_zpk
from jsig.systems.models import (
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
)
from jsig.systems.operands import (
    as_operand,
    cast,
    derived,
    derives_system,
    period,
    proper,
    system_unless,
)

Operand: TypeAlias = System | ArrayLike
# What a rule of connection returns: the system, and whether it exists.
_Result: TypeAlias = tuple[System, Array | bool]


@derives_system("systems")
def series(*systems: Operand) -> System:
    """Feed each system's output into the next.

        H = H_n ... H_2 H_1

    Args:
        systems: Systems on one time base, and gains. Beside a SISO system an array is a batch
            of gains; beside any other it is a matrix, `(..., outputs, inputs)`.

    Returns:
        A system of their kind, or a state-space system if their kinds differ.

    Example:
        >>> jsig.series(jsig.tf(3, [1, 1]), jsig.tf(1, [1, 2]))
        tf(num=[3.], den=[1., 3., 2.])
    """
    return _fold(_in_series, systems)


@derives_system("systems")
def parallel(*systems: Operand) -> System:
    """Give the systems one input, and add their outputs.

        H = H_1 + H_2 + ... + H_n

    Args:
        systems: Systems on one time base, and gains, as for `series`.

    Returns:
        A transfer function if all of them are, and otherwise a state-space system.

    Example:
        >>> jsig.parallel(jsig.tf(1, [1, 1]), 2)
        tf(num=[2., 3.], den=[1., 1.])
    """
    return _fold(_in_parallel, systems)


@derives_system("system", "other")
def feedback(system: Operand, other: Operand = 1.0, sign: int = -1) -> System:
    """Close a loop around `system`, with `other` in the path back.

        H = (1 - sign G K)^-1 G

    Args:
        system: The forward path `G`.
        other: The return path `K`: a system, or a gain as for `series`.
        sign: -1 for negative feedback, or 1 for positive.

    Returns:
        A transfer function if both paths are, and otherwise a state-space system.

    Example:
        >>> jsig.feedback(jsig.tf(4, [1, 1, 0]))
        tf(num=[4.], den=[1., 1., 4.])
    """
    if not isinstance(sign, int | float | np.number) or sign not in (-1, 1):
        raise ValueError(f"sign must be -1 or 1, got {sign!r}")
    return _connect(_in_feedback, system, other if sign == -1 else negative(other))


@derives_system("system")
def inverse(system: System) -> System:
    """Return the system that undoes this one: its poles and zeros change places.

        G = H^-1

    Args:
        system: Any system. Discrete sections and state space cannot hold an improper inverse,
            so convert one with a delay or a singular `D` by `to_zpk()` first.

    Returns:
        A system of the same kind.

    Example:
        >>> jsig.inverse(jsig.tf([1, 2], [1, 3]))
        tf(num=[1., 3.], den=[1., 2.])
    """
    result, ok = _inverse(as_operand("system", system))
    message = "system has no inverse of its kind: it is zero, or needs to_zpk() to be improper"
    require_of(ok, message, system)
    return derived(result, system)


@compiled
def _inverse(system: System) -> tuple[System, Array]:
    result, ok = _inverted(system)
    return system_unless(ok, result), ok


def _inverted(system: Any) -> tuple[System, Array]:
    """Return `system^-1`."""
    match system:
        case TransferFunction(num, den, dt):
            return TransferFunction(den, num, dt), (num != 0).any(-1)
        case ZerosPolesGain(zeros, poles, gain, dt):
            return ZerosPolesGain(poles, zeros, 1 / gain, dt), gain != 0
        case SecondOrderSections(sections, dt):
            ok = (sections[..., : 3 if dt is None else 1] != 0).any(-1).all(-1)
            return SecondOrderSections(jnp.roll(sections, 3, -1), dt), ok
    if system.inputs != system.outputs:
        raise ValueError(
            "system must have as many outputs as inputs to have an inverse, "
            f"got {system.outputs} and {system.inputs}"
        )
    D, ok = checked_inverse(system.D)
    B = system.B @ D
    return StateSpace(system.A - B @ system.C, B, -D @ system.C, D, system.dt), ok


def negative(x: Operand) -> Operand:
    """Return `-x`."""
    return series(x, -1.0) if isinstance(x, System) else -1.0 * as_numbers("a gain", x)


@derives_system("system", "divisor")
def quotient(system: System, divisor: Operand) -> System:
    """Return `system / divisor`. A gain is inverted as a system, by the same rules."""
    if not isinstance(divisor, System):
        gain = as_numbers("a gain", divisor)
        like = as_operand("system", system)
        divisor = derived(_gain_beside(like, gain), system, gain)
    return series(inverse(divisor), system)


@compiled
def _gain_beside(system: System, gain: Any) -> System:
    return _static(gain, system, system.inputs)


@derives_system("system")
def power(system: System, count: int) -> System:
    """Return `count` copies in series, or the inverse of `-count` copies."""
    check_limit("the exponent's size", abs(count), POWER)
    if count == 0:
        return derived(_gain_beside(as_operand("system", system), 1.0), system)
    return series(*[system if count > 0 else inverse(system)] * abs(count))


def _fold(rule: Callable[..., Any], operands: tuple[Operand, ...]) -> System:
    first = next((i for i, x in enumerate(operands) if isinstance(x, System)), None)
    if first is None:
        raise TypeError(f"at least one of the things to connect must be a system, got {operands}")
    result: Any = operands[first]
    for gain in reversed(operands[:first]):
        result = _connect(rule, gain, result)
    return functools.reduce(functools.partial(_connect, rule), operands[first + 1 :], result)


def _connect(rule: Callable[..., Any], a: Operand, b: Operand) -> System:
    pair: list[Any] = [x if isinstance(x, System) else as_numbers("a gain", x) for x in (a, b)]
    systems = [x for x in pair if isinstance(x, System)]
    if not systems:
        raise TypeError("at least one of the things to connect must be a system, got two gains")
    first, last = systems[0].dt, systems[-1].dt
    differ = type(first) is float and type(last) is float and abs(first - last) > 1e-7 * first
    if (first is None) != (last is None) or differ:
        raise ValueError(
            f"systems must share a time base, got dt={first} and dt={last}; use discretize"
        )
    kind = _common_kind(rule, systems)
    pair = [kind(x) if isinstance(x, System) else x for x in pair]
    passed = (as_operand("system", x) if isinstance(x, System) else x for x in pair)
    result, in_step, solvable = _connected(*passed, rule=rule)
    require_of(in_step, "systems must share a time base, but their dt differ", *systems)
    require_of(solvable, "the loop has no solution: 1 - sign G K is singular", *pair)
    return derived(result, *pair)


def _common_kind(rule: Callable[..., Any], systems: list[System]) -> Callable[[System], System]:
    kinds = {type(x) for x in systems}
    if SecondOrderSections in kinds:  # they take a gain in the form of a `zpk` with no roots
        kinds = {type(x) for x in systems if not _has_no_roots(x)}
    if kinds == {TransferFunction} or (len(kinds) == 1 and rule is _in_series):
        return lambda system: system
    if all(x.is_siso for x in systems) and any(map(_may_be_improper, systems)):
        if rule is _in_series:
            return to_zpk
        if StateSpace not in kinds:
            return to_tf
    return to_ss


def _has_no_roots(system: System) -> bool:
    return isinstance(system, ZerosPolesGain) and system.order + system.zeros.shape[-1] == 0


def _may_be_improper(system: System) -> bool:
    """Go by the shapes, which a trace sees too, and then by the values if they can be seen."""
    match system:
        case StateSpace():
            return False
        case TransferFunction(num, den) if num.shape[-1] > den.shape[-1]:
            return True
        case ZerosPolesGain(zeros, poles) if zeros.shape[-1] > poles.shape[-1]:
            return True
    ok = proper(as_operand("system", system))
    return is_eager(ok) and not np.asarray(ok).all()


@compiled
def _connected(a: Any, b: Any, *, rule: Callable[..., Any]) -> tuple[System, Array, Array]:
    if not isinstance(a, System):
        a = _static(a, b, None if rule is _in_parallel else b.inputs)
    if not isinstance(b, System):
        b = _static(b, a, None if rule is _in_parallel else a.outputs)
    batch_shape(first=(jnp.empty(a.batch_shape), 0), second=(jnp.empty(b.batch_shape), 0))
    dtype = float_dtype(a.dtype, b.dtype)
    rounding = 4 * max(jnp.finfo(x.dtype).eps for x in (a, b))
    in_step = ~(abs(period(a) - period(b)) > max(rounding, 2e-7) * period(a))
    result, solvable = rule(cast(a, dtype), cast(b, dtype))
    return system_unless(in_step & solvable, result), in_step, jnp.asarray(solvable)


def _static(gain: Any, like: System, size: int | None) -> System:
    """Return a gain as a system with no states, of the kind that connects with `like`.

    For a MIMO system a scalar is a multiple of the identity of this `size`, or else every entry.
    """
    k = jnp.asarray(gain, float_dtype(like.dtype, gain))
    if isinstance(like, TransferFunction):
        return TransferFunction(k[..., None], jnp.ones(1, k.dtype), like.dt)
    if not isinstance(like, StateSpace):
        none = jnp.zeros(0, complex_dtype(k.dtype))
        return ZerosPolesGain(none, none, k, like.dt)
    if like.is_siso:
        k = k[..., None, None]
    elif k.ndim == 0:
        k *= jnp.ones(like.D.shape[-2:], k.dtype) if size is None else jnp.eye(size, dtype=k.dtype)
    elif k.ndim == 1:
        raise ValueError(
            f"a gain for a MIMO system must be a scalar or (..., outputs, inputs), got {k.shape}"
        )
    p, m = k.shape[-2:]
    A, B, C = (jnp.zeros(shape, k.dtype) for shape in ((0, 0), (0, m), (p, 0)))
    return StateSpace(A, B, C, k, like.dt)


def _in_series(a: Any, b: Any) -> _Result:
    """Return `a` followed by `b`."""
    if isinstance(a, TransferFunction):
        return TransferFunction(_product(a.num, b.num), polymul(a.den, b.den), a.dt), True
    if isinstance(a, StateSpace):
        if a.outputs != b.inputs:
            raise ValueError(f"{a.outputs} outputs cannot feed a system with {b.inputs} inputs")
        A = _blocks(a.A, jnp.zeros((a.order, b.order), a.dtype), _times(b.B, a.C), b.A)
        B, C = concatenate([a.B, _times(b.B, a.D)], -2), concatenate([_times(b.D, a.C), b.C])
        return StateSpace(A, B, C, _times(b.D, a.D), a.dt), True
    if type(a) is not type(b):  # sections and a gain
        system, gain = (a, b.gain) if isinstance(a, SecondOrderSections) else (b, a.gain)
        rows = system.sections
        first = (jnp.arange(rows.shape[-2])[:, None] == 0) & (jnp.arange(6) < 3)
        scaled = strong_product(rows, jnp.where(first, gain[..., None, None], 1))
        return SecondOrderSections(scaled, a.dt), True
    if isinstance(a, SecondOrderSections):
        return SecondOrderSections(concatenate([a.sections, b.sections], -2), a.dt), True
    zeros, poles = concatenate([a.zeros, b.zeros]), concatenate([a.poles, b.poles])
    return ZerosPolesGain(zeros, poles, a.gain * b.gain, a.dt), True


def _in_parallel(a: Any, b: Any) -> _Result:
    """Return `a + b`."""
    if isinstance(a, TransferFunction):
        num = polyadd(polymul(a.num, b.den), polymul(b.num, a.den))
        return TransferFunction(num, polymul(a.den, b.den), a.dt), True
    if (a.outputs, a.inputs) != (b.outputs, b.inputs):
        raise ValueError(
            "systems in parallel must have the same (outputs, inputs), "
            f"got {a.outputs, a.inputs} and {b.outputs, b.inputs}"
        )
    apart = jnp.zeros((a.order, b.order), a.dtype)
    A = _blocks(a.A, apart, apart.T, b.A)
    B, C = concatenate([a.B, b.B], -2), concatenate([a.C, b.C])
    return StateSpace(A, B, C, a.D + b.D, a.dt), True


def _in_feedback(g: Any, k: Any) -> _Result:
    """Return `(1 + g k)^-1 g`."""
    if isinstance(g, TransferFunction):
        den = polyadd(polymul(g.den, k.den), polymul(g.num, k.num))
        return TransferFunction(_product(g.num, k.den), den, g.dt), (den != 0).any(-1)
    if (k.outputs, k.inputs) != (g.inputs, g.outputs):
        raise ValueError(
            f"other must have {g.outputs} inputs and {g.inputs} outputs to close the loop, "
            f"got {k.inputs} and {k.outputs}"
        )
    solve, ok = checked_inverse(jnp.eye(g.outputs, dtype=g.dtype) + _times(g.D, k.D))
    # The loop's output y and the forward path's input u, in terms of both states and the input r.
    y = _times(solve, concatenate([g.C, -_times(g.D, k.C), g.D]))
    u = concatenate([jnp.zeros_like(g.B.mT), -k.C, jnp.eye(g.inputs, dtype=g.dtype)])
    u -= _times(k.D, y)
    driven, n = concatenate([_times(g.B, u), _times(k.B, y)], -2), g.order + k.order
    apart = jnp.zeros((g.order, k.order), g.dtype)
    A = _blocks(g.A, apart, apart.T, k.A) + driven[..., :n]
    return StateSpace(A, driven[..., n:], y[..., :n], y[..., n:], g.dt), ok


def _times(a: Array, b: Array) -> Array:
    """Return `a @ b`. Along one channel a structural zero keeps NaN out of derivatives."""
    return strong_product(a, b) if a.shape[-1] == 1 else a @ b


def _product(p: Array, q: Array) -> Array:
    return strong_product(p, q) if 1 in (p.shape[-1], q.shape[-1]) else polymul(p, q)


def _blocks(a: Array, b: Array, c: Array, d: Array) -> Array:
    return concatenate([concatenate([a, b]), concatenate([c, d])], -2)
