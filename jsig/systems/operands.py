"""Passing systems into compiled code and back out.

Two facts about a system do not pass through `jit` as arrays: a fixed `dt`, and whether its values
came from the host, which decides between raising and NaN.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, as_seconds, nan_unless, real_dtype
from jsig._base.checks import check_real, require
from jsig._base.shapes import broadcast_batch
from jsig._precision.digits import is_eager
from jsig.systems.system import S, System, arrays_of, rebuilt

_INHERITED: Any = object()


def as_operand(name: str, system: S) -> S:
    """Check that `system` is one, and make a fixed `dt` a leaf, so no new value recompiles."""
    if not isinstance(system, System):
        raise TypeError(
            f"{name} must be a system made by jsig.tf, digital_filter, zpk, sos, ss or as_system; "
            f"got {type(system).__name__}"
        )
    if not all(hasattr(x, "dtype") for x in arrays_of(system)):
        raise TypeError(f"{name} must hold arrays; make it with jsig.{system._kind}")
    marks = {"_from_host": system._from_host, "_dt_is_leaf": True}
    return rebuilt(system, *arrays_of(system), dt=system.dt, **marks)


def as_given(name: str, value: Any) -> Any:
    """Apply `as_array` to an argument that has no default."""
    if value is None:
        raise TypeError(f"{name} must be a number or an array of numbers, got None")
    return as_array(name, value)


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


def period(system: System) -> Array:
    """Return `dt` as an array of the system's precision, or 1 in continuous time."""
    return jnp.asarray(1.0 if system.dt is None else system.dt, real_dtype(system.dtype))


def from_host(*sources: Any) -> bool:
    """Return whether all systems, and values from `as_array`, came as Python or NumPy data."""
    return all(
        x._from_host if isinstance(x, System) else not isinstance(x, jax.Array) for x in sources
    )


def require_of(ok: Array, message: str, *sources: Any) -> None:
    """Raise unless `ok` holds everywhere, if it can be seen and all `sources` are from the host."""
    if not (from_host(*sources) and is_eager(ok)):
        return
    holds = np.asarray(ok)
    if not holds.all():
        where = f" (first at index {np.argwhere(~holds)[0].tolist()})" if holds.size > 1 else ""
        raise ValueError(message + where)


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


def derived(result: S, *sources: Any, dt: Any = _INHERITED) -> S:
    """Finish a system that compiled code made from `sources`, for handing to the user.

    Every leaf gets the whole batch shape, so that `vmap` can map over the system. A fixed period
    is restored: `dt`, or by default that of the first system among the sources.
    """
    if dt is _INHERITED:
        dt = next((x.dt for x in sources if isinstance(x, System)), None)
    batch = result.batch_shape
    arrays = [
        x if x.shape[: x.ndim - rank] == batch else broadcast_batch(x, batch, rank)
        for x, rank in zip(arrays_of(result), result._ranks.values(), strict=True)
    ]
    if result.dt is None or type(dt) is not float:
        dt = None if result.dt is None else jnp.broadcast_to(period(result), batch)
    return rebuilt(result, *arrays, dt=dt, _from_host=from_host(*sources))
