"""Removing the padding that static shapes force on a result, once its values can be seen."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._precision.digits import is_concrete, is_eager
from jsig.systems.models import SecondOrderSections, TransferFunction, ZerosPolesGain
from jsig.systems.system import S, System, rebuilt


def trimmed(system: S, source: System | None = None) -> S:
    """Drop the leading zeros and missing roots that all members share. Tracers are left alone.

    If the system was converted from sections, given as `source`, also drop the pole and zero at
    the origin that fill up each first-order section.
    """
    if not is_eager(system):
        return system
    count = _fillers(source)
    arrays: tuple[Array, ...]
    if isinstance(system, TransferFunction):
        arrays = tuple(_significant(p, count) for p in (system.num, system.den))
    elif isinstance(system, ZerosPolesGain):
        arrays = present(system.zeros, count), present(system.poles, count), system.gain
    else:
        return system
    return rebuilt(system, *arrays, dt=system.dt, _from_host=system._from_host)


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
    return jnp.take_along_axis(roots, kept, -1)


def _last(marks: Any, count: int) -> Any:
    return marks & (np.cumsum(marks[..., ::-1], -1)[..., ::-1] <= count)


def _significant(p: Array, trailing: int) -> Array:
    stop = p.shape[-1] - trailing
    used = (np.asarray(p)[..., :stop] != 0).reshape(-1, stop).any(0)
    start = int(np.argmax(used)) if used.any() else stop - 1
    return p if (start, trailing) == (0, 0) else p[..., start:stop]


def _fillers(source: System | None) -> int:
    """Count the factors of z that every member's numerator and denominator share."""
    if not (isinstance(source, SecondOrderSections) and source.is_discrete and is_concrete(source)):
        return 0
    rows = np.asarray(source.sections)
    halves = np.stack([rows[..., :3], rows[..., 3:]])
    trailing = np.cumprod(halves[..., :0:-1] == 0, -1).sum(-1) * halves.any(-1)
    return int(trailing.sum(-1).min(initial=source.order))
