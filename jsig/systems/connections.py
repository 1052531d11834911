"""Connecting systems in series, in parallel and in a loop, and inverting them.

Transfer functions combine into a transfer function, and like kinds in series keep their kind.
Everything else gives state space, which needs neither polynomials nor roots, and keeps dead time.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_real, is_eager, require_of
from jsig._base.compiled import compiled
from jsig._base.derivatives import strong_product
from jsig._base.dtypes import complex_dtype, float_dtype
from jsig._base.limits import POWER, check_limit
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last, with_length
from jsig._linalg.lapack import checked_inverse
from jsig._numerics.polynomials import polyadd, polymul, with_degree
from jsig.systems.conversion import filled_up, ss_of, to_ss, to_tf, to_zpk
from jsig.systems.dead_time import as_states, with_delays
from jsig.systems.models import (
    DelayedSystem,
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
            of gains; beside any other it is a matrix, `(..., outputs, inputs)`. A SISO system
            beside one with several channels multiplies every path.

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


@derives_system("systems")
def append(*systems: System) -> System:
    """Put systems side by side, each with its own inputs and outputs.

        H = diag(H_1, ..., H_n)

    Args:
        systems: Proper systems on one time base. For a gain, pass `tf(gain, 1)`.

    Returns:
        A state-space system, or one with dead time.

    Example:
        >>> jsig.dc_gain(jsig.append(jsig.tf(2, [1, 1]), jsig.tf(3, 1))).tolist()
        [[2.0, 0.0], [0.0, 3.0]]
    """
    return _fold(_side_by_side, _only_systems(systems))


@derives_system("systems")
def vstack(*systems: System) -> System:
    """Give systems the same inputs, and keep all their outputs.

        H = [H_1; ...; H_n]

    Args:
        systems: As for `append`, with as many inputs each.

    Returns:
        A state-space system, or one with dead time.

    Example:
        >>> jsig.dc_gain(jsig.vstack(jsig.tf(2, [1, 1]), jsig.tf(3, 1))).tolist()
        [[2.0], [3.0]]
    """
    return _fold(_with_one_input, _only_systems(systems))


@derives_system("systems")
def hstack(*systems: System) -> System:
    """Give systems their own inputs, and add their outputs.

        H = [H_1, ..., H_n]

    Args:
        systems: As for `append`, with as many outputs each.

    Returns:
        A state-space system, or one with dead time.

    Example:
        >>> jsig.dc_gain(jsig.hstack(jsig.tf(2, [1, 1]), jsig.tf(3, 1))).tolist()
        [[2.0, 3.0]]
    """
    return _fold(_with_one_output, _only_systems(systems))


@derives_system("systems")
def stack(*systems: System) -> System:
    """Make one batch of systems, along a new first axis.

    Args:
        systems: Systems of one kind, all continuous or all discrete. Their batch axes broadcast.
            Only transfer functions, and zeros and poles, may differ in order.

    Returns:
        A system of their kind.

    Example:
        >>> jsig.dc_gain(jsig.stack(jsig.tf(2, [1, 1]), jsig.tf(3, [1, 2, 1]))).tolist()
        [2.0, 3.0]
    """
    given = [as_operand("each of systems", x, delayed=True) for x in _only_systems(systems)]
    if len({(type(x), x.is_discrete) for x in given}) > 1:
        got = ", ".join(f"{x._kind} with dt={x.dt}" for x in given)
        raise TypeError(f"systems must be of one kind and time base, got {got}; convert them first")
    shared = all(type(x.dt) is float and x.dt == given[0].dt for x in given)
    return derived(_stack(given), *given, dt=given[0].dt if shared else None)


@compiled
def _stack(systems: list[System]) -> System:
    first, dtype = systems[0], float_dtype(*(x.dtype for x in systems))
    batch = batch_shape(
        **{f"system {i}": (jnp.empty(x.batch_shape), 0) for i, x in enumerate(systems)}
    )
    fields = []
    for name, rank in first._ranks.items():
        parts = [broadcast_batch(getattr(cast(x, dtype), name), batch, rank) for x in systems]
        if name in ("num", "den", "zeros", "poles"):
            most = max(x.shape[-1] for x in parts)
            is_roots = isinstance(first, ZerosPolesGain)
            parts = [filled_up(x, most) if is_roots else with_degree(x, most - 1) for x in parts]
        if len(shapes := {x.shape[len(batch) :] for x in parts}) > 1:
            raise ValueError(f"systems must have one shape of {name}, got {sorted(shapes)}")
        fields.append(jnp.stack(parts))
    dt = jnp.stack([jnp.broadcast_to(period(x), batch) for x in systems])
    return rebuilt(first, *fields, dt=dt if first.is_discrete else None)


def _only_systems(systems: tuple[Any, ...]) -> tuple[System, ...]:
    if not systems or not all(isinstance(x, System) for x in systems):
        got = ", ".join(type(x).__name__ for x in systems)
        raise TypeError(f"systems must be one or more systems, each an argument; got ({got})")
    return systems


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
    result, ok = _inverse(as_operand("system", system, delayed=True))
    message = "system has no inverse of its kind: it is zero, or needs to_zpk() to be improper"
    if isinstance(system, DelayedSystem):
        message = (
            "a system with dead time has an inverse only if its input passes at once; see pade"
        )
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
    undone = StateSpace(system.A - B @ system.C, B, -D @ system.C, D, system.dt)
    return with_delays(undone, [system]), ok


def negative(x: Operand) -> Operand:
    """Return `-x`."""
    return series(x, -1.0) if isinstance(x, System) else -1.0 * as_numbers("a gain", x)


@derives_system("system", "divisor")
def quotient(system: System, divisor: Operand) -> System:
    """Return `system / divisor`. A gain is inverted as a system, by the same rules."""
    if not isinstance(divisor, System):
        gain = as_numbers("a gain", divisor)
        like = as_operand("system", system, delayed=True)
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
        return derived(_gain_beside(as_operand("system", system, delayed=True), 1.0), system)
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
    if rule is _in_series and kind is _with_matrices:
        rule, pair = _arranged(*pair)
    if rule is not _with_derivatives:
        pair = [kind(x) if isinstance(x, System) else x for x in pair]
    passed = (as_operand("system", x, delayed=True) if isinstance(x, System) else x for x in pair)
    result, in_step, solvable = _connected(*passed, rule=rule)
    require_of(in_step, "systems must share a time base, but their dt differ", *systems)
    message = "the loop has no solution: 1 - sign G K is singular"
    if rule is _with_derivatives:
        message = "a product with dead time or channels must be proper; multiply in another order"
    require_of(solvable, message, *pair)
    return derived(result, *pair)


def _common_kind(rule: Callable[..., Any], systems: list[System]) -> Callable[[System], System]:
    kinds = {type(x) for x in systems}
    if DelayedSystem in kinds or rule in _BY_CHANNELS or not all(x.is_siso for x in systems):
        return _with_matrices
    if SecondOrderSections in kinds:  # they take a gain in the form of a `zpk` with no roots
        kinds = {type(x) for x in systems if not _has_no_roots(x)}
    if kinds == {TransferFunction} or (len(kinds) == 1 and rule is _in_series):
        return lambda system: system
    if any(map(_may_be_improper, systems)):
        if rule is _in_series:
            return to_zpk
        if StateSpace not in kinds:
            return to_tf
    return to_ss


def _with_matrices(system: System) -> System:
    return system if isinstance(system, DelayedSystem) else to_ss(system)


def _arranged(a: Any, b: Any) -> tuple[Callable[..., Any], list[Any]]:
    """Return the rule for a product, and its factors in the best order: a SISO system commutes.

    Dead time goes first, where a hold can be sampled exactly, and an improper factor last.
    """
    if not (isinstance(a, System) and isinstance(b, System)):
        return _in_series, [a, b]
    for model, other in ((a, b), (b, a)):
        if isinstance(model, DelayedSystem | StateSpace) and _has_excess(other):
            return _with_derivatives, [model, to_tf(other)]
    swap = isinstance(b, DelayedSystem) and b.is_siso and not isinstance(a, DelayedSystem)
    return _in_series, [b, a] if swap else [a, b]


def _has_excess(system: System) -> bool:
    """Return whether the shapes have room for more zeros than poles."""
    if isinstance(system, ZerosPolesGain):
        return system.zeros.shape[-1] > system.order
    return isinstance(system, TransferFunction) and system.num.shape[-1] > system.den.shape[-1]


def _has_no_roots(system: System) -> bool:
    return isinstance(system, ZerosPolesGain) and system.order + system.zeros.shape[-1] == 0


def _may_be_improper(system: System) -> bool:
    """Go by the shapes, which a trace sees too, and then by the values if they can be seen."""
    if isinstance(system, StateSpace):
        return False
    if _has_excess(system):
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
    if DelayedSystem in (type(a), type(b)):
        check_real("what is connected with dead time", np.zeros((), dtype))
    parts = [cast(a, dtype), cast(b, dtype)]
    if rule is _in_series and a.outputs != b.inputs:
        parts = [_copies(x, count) for x, count in zip(parts, (b.inputs, a.outputs), strict=True)]
    if rule is _with_derivatives:
        result, solvable = rule(*parts)
    else:
        result, solvable = rule(*(as_states(x) if hasattr(x, "A") else x for x in parts))
        result = with_delays(result, parts)
    return system_unless(in_step & solvable, result), in_step, jnp.asarray(solvable)


def scaled(system: System, gain: Array) -> System:
    """Return a SISO system times a gain, within a compiled body."""
    return _connected(system, gain, rule=_in_series)[0]


def _copies(system: Any, count: int) -> System:
    """Return a SISO system once for each of `count` channels, and any other as it is."""
    if not system.is_siso:
        return system

    def spread(M: Array) -> Array:
        copies = jnp.where(np.eye(count, dtype=bool)[:, None], M[..., :, None, :, None], 0)
        return copies.reshape(*M.shape[:-2], M.shape[-2] * count, M.shape[-1] * count)

    arrays = (
        spread(x) if rank == 2 else jnp.repeat(x, count, -1)
        for x, rank in zip(arrays_of(system), system._ranks.values(), strict=True)
    )
    return rebuilt(system, *arrays, dt=system.dt)


def _with_derivatives(model: Any, factor: TransferFunction) -> _Result:
    """Return a system with matrices times an improper `factor`, by long division.

    The output has a derivative only if no input or delayed signal reaches it at once.
    """
    n, den, rest = model.order, factor.den, factor.num
    excess = rest.shape[-1] - den.shape[-1]
    rates = concatenate([model.A, model.B])[..., :n, :]
    output, extra, ok = concatenate([model.C, model.D]), 0 * model.D[..., :1], jnp.array(True)
    terms = []
    for _ in range(excess):
        terms.append(rest[..., :1] / den[..., :1])
        rest = (rest - with_length(terms[-1] * den, rest.shape[-1]))[..., 1:]
    needed = [(concatenate(terms[: i + 1]) != 0).any(-1) for i in range(excess)]
    for term, is_needed in zip(terms[::-1], needed[::-1], strict=True):
        ok &= ~(is_needed & (abs(output[..., n:]) > 0).any((-2, -1)))
        output = output[..., :n] @ rates
        extra += term[..., None] * output
    parts = [model, _copies(ss_of(TransferFunction(rest, den, factor.dt)), model.outputs)]
    joined: Any = _in_series(*map(as_states, parts))[0]
    size = model.A.shape[-1]
    C, D = joined.C + with_length(extra[..., :size], joined.order), joined.D + extra[..., size:]
    return with_delays(StateSpace(joined.A, joined.B, C, D, joined.dt), parts), ok


def _static(gain: Any, like: System, size: int | None) -> System:
    """Return a gain as a system with no states, of the kind that connects with `like`.

    For a MIMO system a scalar is a multiple of the identity of this `size`, or else every entry.
    """
    k = jnp.asarray(gain, float_dtype(like.dtype, gain))
    if isinstance(like, TransferFunction):
        return TransferFunction(k[..., None], jnp.ones(1, k.dtype), like.dt)
    if not isinstance(like, StateSpace | DelayedSystem):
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
    A = _diagonal(a.A, b.A)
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
    A = _diagonal(g.A, k.A) + driven[..., :n]
    return StateSpace(A, driven[..., n:], y[..., :n], y[..., n:], g.dt), ok


def _side_by_side(a: Any, b: Any) -> _Result:
    """Return `a` and `b` with their own inputs and outputs."""
    matrices = map(_diagonal, arrays_of(a), arrays_of(b))
    return rebuilt(a, *matrices, dt=a.dt), True


def _with_one_input(a: Any, b: Any) -> _Result:
    if a.inputs != b.inputs:
        raise ValueError(f"systems must have as many inputs, got {a.inputs} and {b.inputs}")
    B, D = concatenate([a.B, b.B], -2), concatenate([a.D, b.D], -2)
    return StateSpace(_diagonal(a.A, b.A), B, _diagonal(a.C, b.C), D, a.dt), True


def _with_one_output(a: Any, b: Any) -> _Result:
    if a.outputs != b.outputs:
        raise ValueError(f"systems must have as many outputs, got {a.outputs} and {b.outputs}")
    C, D = concatenate([a.C, b.C]), concatenate([a.D, b.D])
    return StateSpace(_diagonal(a.A, b.A), _diagonal(a.B, b.B), C, D, a.dt), True


_BY_CHANNELS = _side_by_side, _with_one_input, _with_one_output


def _diagonal(a: Array, b: Array) -> Array:
    return concatenate([pad_last(a, 0, b.shape[-1]), pad_last(b, a.shape[-1], 0)], -2)


def _times(a: Array, b: Array) -> Array:
    """Return `a @ b`. Along one channel a structural zero keeps NaN out of derivatives."""
    return strong_product(a, b) if a.shape[-1] == 1 else a @ b


def _product(p: Array, q: Array) -> Array:
    return strong_product(p, q) if 1 in (p.shape[-1], q.shape[-1]) else polymul(p, q)


def _blocks(a: Array, b: Array, c: Array, d: Array) -> Array:
    return concatenate([concatenate([a, b]), concatenate([c, d])], -2)
