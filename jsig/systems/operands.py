"""Passing systems into compiled code and back out.

A public function checks its system once, with `as_operand`, `as_proper` or `as_square`, and asks
`needs_float64` for the precision. Its compiled body checks nothing. A system that it returns goes
out through `derived`, and `trimmed` drops the padding that static shapes forced on it.

Two facts about a system do not pass through `jit` as arrays: a fixed `dt`, and whether its values
came from the host, which decides between raising and NaN.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_seconds
from jsig._base.checks import check_real, is_concrete, is_eager, on_host, require, require_of, warn
from jsig._base.compiled import is_staging
from jsig._base.dtypes import complex_dtype, nan_unless, real_dtype
from jsig._base.shapes import broadcast_batch
from jsig._numerics.polynomials import is_missing, leading_zeros
from jsig._precision import digits, rounding
from jsig._precision.conditioning import MILD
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

_CURES = {
    "tf": "convert with to_zpk() or to_ss() before discretize, or with to_sos() before connecting",
    "zpk": "use to_sos() for a gain that is out of range",
    "sos": "use to_zpk()",
    "ss": 'use to_ss("cascade")',
}

_INHERITED: Any = object()
_IMPROPER = (
    "system must be proper, with no more zeros than poles (in each section, if it has sections): "
    "an improper one differentiates or predicts its input, and has no state-space form"
)


def as_operand(name: str, system: S, delayed: bool = False) -> S:
    """Check that `system` is one, and make a fixed `dt` a leaf, so no new value recompiles.

    It may have dead time only if the caller takes `delayed` systems.
    """
    if isinstance(system, DelayedSystem) and not delayed:
        cure = "to_ss() gives it a state for each sample of delay"
        if not system.is_discrete:
            cure = "that has no finite set of poles or states; use jsig.pade(system, order)"
        raise TypeError(f"{name} must be rational here, but has dead time: {cure}")
    if not isinstance(system, System):
        raise TypeError(
            f"{name} must be a system made by jsig.tf, digital_filter, zpk, sos, ss or as_system; "
            f"got {type(system).__name__}"
        )
    if not all(hasattr(x, "dtype") for x in arrays_of(system)):
        raise TypeError(f"{name} must hold arrays; make it with jsig.{system._kind}")
    marks = {"_from_host": system._from_host, "_dt_is_leaf": True}
    return rebuilt(system, *arrays_of(system), dt=system.dt, **marks)


def as_proper(system: S, delayed: bool = False) -> S:
    """Like `as_operand`, but also refuse an improper system, if it came from the host."""
    system = as_operand("system", system, delayed)
    doubtful = on_host(system) and not isinstance(system, StateSpace | DelayedSystem)
    if doubtful and is_eager(system) and not is_staging():
        arrays = map(np.asarray, arrays_of(system))
        require_of(proper(rebuilt(system, *arrays, dt=None)), _IMPROPER)
    return system


def as_square(system: S) -> S:
    """Like `as_operand`, but also refuse a system with more or fewer outputs than inputs."""
    system = as_operand("system", system)
    if system.inputs != system.outputs:
        raise ValueError(
            f"system must have as many outputs as inputs, got {system.outputs} and "
            f"{system.inputs}; pick one path with system.channel(output, input)"
        )
    return system


def as_period(dt: ArrayLike | None, name: str = "dt") -> Any:
    """Check a sample period. A number becomes a Python float, and an array stays an array."""
    if dt is None:
        return None
    if isinstance(dt, bool):
        raise TypeError(f"{name} must be a sample period such as 1.0, or None; got {dt}")
    value = as_seconds(name, dt)
    check_real(name, value)
    demand = f"{name} must be positive and finite, or None for continuous time"
    require(lambda dt: (dt > 0) & (dt < np.inf), demand, **{name: value})
    return float(value) if isinstance(dt, float | np.generic) else value


def system_has_digits(system: System) -> bool:
    """Return whether x64 is off, and the system's coefficients are known in float64."""
    return all(map(digits.has_digits, arrays_of(system)))


def needs_float64(system: System) -> bool:
    """Return whether the system has digits that its response would miss."""
    if not system_has_digits(system):
        return False
    if isinstance(system, DelayedSystem):
        return True
    arrays = list(map(digits.digits_of, arrays_of(system)))
    return bool((rounding.sensitivity(system._kind, arrays, system.is_discrete) > MILD).any())


def proper(system: System) -> Array:
    """Return, for each member, whether it has no more zeros than poles. NaN counts as proper."""
    match system:
        case TransferFunction(num, den):
            return _degree(num) <= _degree(den)
        case ZerosPolesGain(zeros, poles):
            return (~is_missing(zeros)).sum(-1) <= (~is_missing(poles)).sum(-1)
        case SecondOrderSections(sections):
            return (_degree(sections[..., :3]) <= _degree(sections[..., 3:])).all(-1)
    return jnp.ones(system.batch_shape, bool)


def _degree(p: Array) -> Array:
    return p.shape[-1] - 1 - leading_zeros(p)


def period(system: System) -> Array:
    """Return `dt` as an array of the system's precision, or 1 in continuous time."""
    return jnp.asarray(1.0 if system.dt is None else system.dt, real_dtype(system.dtype))


def cast(system: System, dtype: np.dtype) -> System:
    """Return the system with coefficients of type `dtype`."""
    arrays = [
        x.astype(complex_dtype(dtype) if jnp.iscomplexobj(x) else dtype) for x in arrays_of(system)
    ]
    return rebuilt(system, *arrays, dt=system.dt)


def promoted(system: S, dtype: np.dtype) -> S:
    """Promote every leaf, `dt` too, to at least the precision of `dtype`. Real ones stay real."""
    return jax.tree.map(lambda x: x.astype(jnp.promote_types(x.dtype, real_dtype(dtype))), system)


def system_unless(ok: Array, system: S) -> S:
    """Return `system`, with NaN in every array of the members that are not `ok`."""
    batch = jnp.broadcast_shapes(system.batch_shape, ok.shape)
    ok = jnp.broadcast_to(ok, batch)

    def spoil(x: Array, rank: int) -> Array:
        x = broadcast_batch(x, batch, rank)
        if jnp.iscomplexobj(x):  # a complex product would make NaN of a root at infinity
            return jax.lax.complex(nan_unless(ok, x.real), nan_unless(ok, x.imag))
        return nan_unless(ok, x)

    return rebuilt(system, *map(spoil, arrays_of(system), system._ranks.values()), dt=system.dt)


def broadcast_system(system: S, dt: Any, **marks: bool) -> S:
    """Give each leaf the whole batch shape, so that `vmap` can map it. A float `dt` stays fixed."""
    batch = system.batch_shape
    arrays = [
        x if x.shape[: x.ndim - rank] == batch else broadcast_batch(x, batch, rank)
        for x, rank in zip(arrays_of(system), system._ranks.values(), strict=True)
    ]
    if system.dt is None or type(dt) is not float:
        dt = None if system.dt is None else jnp.broadcast_to(period(system), batch)
    return rebuilt(system, *arrays, dt=dt, **marks)


def derived(result: S, *sources: Any, dt: Any = _INHERITED) -> S:
    """Finish a system that compiled code made from `sources`, for handing to the user.

    A fixed period is restored: `dt`, or by default that of the first system among the sources.
    """
    if dt is _INHERITED:
        dt = next((x.dt for x in sources if isinstance(x, System)), None)
    return broadcast_system(result, dt, _from_host=on_host(*sources))


def trimmed(system: S, source: System | None = None) -> S:
    """Drop the leading zeros and missing roots that all members share. Tracers are left alone.

    If the system was converted from sections, given as `source`, also drop the pole and zero at
    the origin that fill up each first-order section.
    """
    if not is_eager(system):
        return system
    count = fillers(source)
    arrays: tuple[Array, ...]
    if isinstance(system, TransferFunction):
        arrays = tuple(_significant(p, count) for p in (system.num, system.den))
    elif isinstance(system, ZerosPolesGain):
        arrays = present(system.zeros, count), present(system.poles, count), system.gain
    else:
        return system
    return rebuilt(system, *arrays, dt=system.dt, _from_host=system._from_host)


def fillers(source: System | None) -> int:
    """Count the factors of z that the numerator and denominator of every cascade share."""
    if not (isinstance(source, SecondOrderSections) and source.is_discrete and is_concrete(source)):
        return 0
    rows = np.asarray(source.sections)
    halves = np.stack([rows[..., :3], rows[..., 3:]])
    trailing = np.cumprod(halves[..., :0:-1] == 0, -1).sum(-1) * halves.any(-1)
    return int(trailing.sum(-1).min(initial=source.order))


def _significant(p: Array, trailing: int) -> Array:
    stop = p.shape[-1] - trailing
    used = (np.asarray(p)[..., :stop] != 0).reshape(-1, stop).any(0)
    start = int(np.argmax(used)) if used.any() else stop - 1
    return p if (start, trailing) == (0, 0) else _taken(p, np.arange(start, stop))


def present(roots: Array, at_origin: int = 0) -> Array:
    """Drop as many infinite roots as every member has, and `at_origin` roots at zero."""
    if not is_eager(roots) or roots.size == 0:
        return roots
    seen = np.asarray(roots)
    missing = np.isinf(seen)
    count = missing.sum(-1).min()
    if count + at_origin == 0:
        return roots
    drop = _last(missing, count) | _last(seen == 0, at_origin)
    kept = np.argsort(drop, -1, kind="stable")[..., : seen.shape[-1] - count - at_origin]
    return _taken(roots, kept)


def _taken(x: Array, places: np.ndarray) -> Array:
    """Index the last axis. On one device NumPy does it, which spares a program for each shape."""
    places = places.reshape((1,) * (x.ndim - places.ndim) + places.shape)
    if not isinstance(x, Array) or len(x.devices()) > 1:
        return jnp.take_along_axis(x, places, -1)
    values = np.take_along_axis(np.asarray(x), places, -1)
    return jax.device_put(values, x.sharding if x.committed else None)


def _last(marks: Any, count: int) -> Any:
    return marks & (np.cumsum(marks[..., ::-1], -1)[..., ::-1] <= count)


def marked(system: Any) -> Any:
    """Give a new system the warning for when it loses its digits, if that would be noticeable."""
    is_rational = isinstance(system, System) and not isinstance(system, DelayedSystem)
    if is_rational and system_has_digits(system):
        change = rounding.response_change(system._kind, arrays_of(system), system.is_discrete)
        if change > rounding.NOTICEABLE:
            cure = _CURES[system._kind]
            vars(system)["_if_rounded"] = rounding.message("this system", change, cure)
    return system


def _announced(system: Any) -> Any:
    if isinstance(marked(system), TransferFunction) and system._if_rounded:
        warn(system._if_rounded)
    return system


# For functions that make a system as the user gave it, and for those that derive one. Only of the
# second kind does the user have no better copy, so only a derived polynomial warns at once.
makes_system = functools.partial(digits.keeps_digits, finish=marked)
derives_system = functools.partial(digits.keeps_digits, finish=_announced)
