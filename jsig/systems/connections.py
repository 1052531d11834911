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

from jsig._base.arguments import ArrayLike, float_dtype
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._core.limits import POWER, check_limit
from jsig._precision.digits import is_eager
from jsig.systems import algebra
from jsig.systems.digits import derives_system
from jsig.systems.models import SecondOrderSections, StateSpace, TransferFunction, ZerosPolesGain
from jsig.systems.operands import as_given, as_operand, derived, period, require_of, system_unless
from jsig.systems.realizations import proper
from jsig.systems.system import System

Operand: TypeAlias = System | ArrayLike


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
    return _fold(algebra.series, systems)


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
    return _fold(algebra.parallel, systems)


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
    return _connect(algebra.feedback, system, other if sign == -1 else negative(other))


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
    result, ok = algebra.inverse(system)
    return system_unless(ok, result), ok


def negative(x: Operand) -> Operand:
    """Return `-x`."""
    return series(x, -1.0) if isinstance(x, System) else -1.0 * as_given("a gain", x)


@derives_system("system", "divisor")
def quotient(system: System, divisor: Operand) -> System:
    """Return `system / divisor`. A gain is inverted as a system, by the same rules."""
    if not isinstance(divisor, System):
        gain = as_given("a gain", divisor)
        like = as_operand("system", system)
        divisor = derived(_gain_beside(like, gain), system, gain)
    return series(inverse(divisor), system)


@compiled
def _gain_beside(system: System, gain: Any) -> System:
    return algebra.static(gain, system, system.inputs)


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
    pair: list[Any] = [x if isinstance(x, System) else as_given("a gain", x) for x in (a, b)]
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
    if kinds == {TransferFunction} or (len(kinds) == 1 and rule is algebra.series):
        return lambda system: system
    if all(x.is_siso for x in systems) and any(map(_may_be_improper, systems)):
        if rule is algebra.series:
            return System.to_zpk
        if StateSpace not in kinds:
            return System.to_tf
    return System.to_ss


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
        a = algebra.static(a, b, None if rule is algebra.parallel else b.inputs)
    if not isinstance(b, System):
        b = algebra.static(b, a, None if rule is algebra.parallel else a.outputs)
    batch_shape(first=(jnp.empty(a.batch_shape), 0), second=(jnp.empty(b.batch_shape), 0))
    dtype = float_dtype(a.dtype, b.dtype)
    rounding = 4 * max(jnp.finfo(x.dtype).eps for x in (a, b))
    in_step = ~(abs(period(a) - period(b)) > max(rounding, 2e-7) * period(a))
    result, solvable = rule(algebra.cast(a, dtype), algebra.cast(b, dtype))
    return system_unless(in_step & solvable, result), in_step, jnp.asarray(solvable)
