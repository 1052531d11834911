"""What all fits do with their measurements: check them, weigh them, and finish the result."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import as_array, is_frame
from jsig._base.checks import check_rank, check_real, is_column, require, static_int, warn
from jsig._base.limits import FIT_ORDER, JACOBIAN, check_limit
from jsig.fitting.results import Fit
from jsig.optimization.least_squares import size_of
from jsig.optimization.objective import padded
from jsig.systems.models import System
from jsig.systems.operands import as_operand, as_period, derived

Checked = TypeVar("Checked")
F = TypeVar("F", bound=Fit)

WORK = 16  # for `in_size_classes`: a single fit is padded to a power of two, up to 4,096 values


def as_order(order: Any) -> int:
    """Check the number of poles to fit."""
    return check_limit("order", static_int("order", order, 1), FIT_ORDER)


def read_tables(check: Callable[..., Checked], rank: int, **values: Any) -> Checked:
    """Return `check(**values)`, with the rows of each frame or series taken as time.

    Data has `rank` axes, of which a frame's columns become the first and its rows the last.
    Frames that pass `check` as plain arrays are taken so, with their columns as time.
    """
    tables = {name: value for name, value in values.items() if hasattr(value, "to_numpy")}
    try:
        checked = check(**values)
    except ValueError:
        if not tables:
            raise
    else:
        for name, table in tables.items():
            if is_frame(table) and table.shape[0] > table.shape[1]:
                warn(
                    f"{name} is a frame of shape {table.shape} that can be fitted as it stands, so "
                    f"its columns are read as time; if its rows are, pass {name}.to_numpy().T",
                    UserWarning,
                )
        return checked
    for name, table in tables.items():
        array = as_array(name, table).T
        missing = 0 if name == "weights" else max(0, rank - array.ndim)
        values[name] = np.expand_dims(array, tuple(range(-1 - missing, -1)))
    return check(**values)


def as_record(name: str, value: Any, rank: int, layout: str, real: bool = True) -> Any:
    """Check measured data, whose last `rank` axes `layout` describes."""
    array = as_array(name, value)
    check_rank(name, array, rank, layout)
    if real:
        check_real(name, array)
    if 0 in jnp.shape(array)[-rank:]:
        raise ValueError(f"{name} must have shape {layout} with none empty, got {array.shape}")
    if is_column(array):
        raise ValueError(
            f"{name} must have shape {layout}, got a column of shape {array.shape}; "
            f"pass {name}{'[..., 0]' if rank == 1 else ' with its samples on the last axis'}"
        )
    return array


def layout_hint(rank: int = 2, /, **arrays: Any) -> str:
    """Return advice to end an error with, if an array seems to have its samples in rows."""
    for name, x in arrays.items():
        shape = jnp.shape(x)
        if len(shape) >= rank and shape[-rank] > shape[-1]:
            return (
                f". Samples go on the last axis, and {name} has shape {shape}: if it has a row "
                f"for each sample, pass np.moveaxis({name}, {-rank}, -1)"
            )
    return ""


def check_same_length(**arrays: Any) -> None:
    """Refuse arrays that differ along their last axis."""
    lengths = {name: jnp.shape(x)[-1] for name, x in arrays.items()}
    if len(set(lengths.values())) > 1:
        got = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        hint = layout_hint(**arrays)
        raise ValueError(f"{' and '.join(arrays)} must have the same length: {got}{hint}")


def as_weights(weights: Any, core: tuple[int, ...], needed: int, what: str, hint: str = "") -> Any:
    """Check `weights` against data of shape `(..., *core)`, of which `what` needs `needed`."""
    if (size := int(np.prod(core))) < needed:
        raise ValueError(
            f"{what} is too high for the data: it needs {needed} values, got {size}{hint}"
        )
    check_limit(f"the size of the Jacobian for {what} and {size:,} values", size * needed, JACOBIAN)
    weights = as_array("weights", weights)
    if weights is None:
        return None
    check_real("weights", weights)
    shape = jnp.shape(weights)
    if any(n not in (1, size) for n, size in zip(shape[::-1], core[::-1], strict=False)):
        layout = ", ".join(map(str, core))
        hint = layout_hint(weights=weights)
        raise ValueError(f"weights must broadcast to the data's (..., {layout}), got {shape}{hint}")
    require(
        lambda w: ~(w < 0) & ~np.isinf(w),
        "weights must be finite and not negative",
        weights=weights,
    )

    def enough(w: np.ndarray) -> np.ndarray:
        full = np.broadcast_to(w != 0, w.shape[: max(0, w.ndim - len(core))] + core)
        return full.sum(tuple(range(-len(core), 0))) >= needed

    demand = f"{what} is too high for the data: it needs {needed} values whose weight is not zero"
    require(enough, demand, weights=weights)
    return weights


def as_sampled(dt: Any) -> Any:
    """Check the period of a sampled record."""
    if dt is None:
        raise TypeError("dt must be the sample period: a sampled record gives a discrete system")
    return as_period(dt)


def as_start(start: Any, order: int, discrete: bool, shape: tuple[int, int] = (1, 1)) -> Any:
    """Check a starting system, which has `shape` for its outputs and inputs."""
    if start is None:
        return None
    system: System = as_operand("start", start)
    if system.is_discrete != discrete:
        raise ValueError(f"start must be in {'discrete' if discrete else 'continuous'} time")
    if jnp.issubdtype(system.dtype, jnp.complexfloating):
        raise TypeError(f"start must be a real system, got {system.dtype}")
    if (system.outputs, system.inputs) != shape:
        got = system.outputs, system.inputs
        raise ValueError(f"start must have (outputs, inputs) = {shape} like the data, got {got}")
    if system.order != order:
        raise ValueError(f"start must have order {order}, got {system.order}")
    return system


def spread(
    weights: Array | None, core: tuple[int, ...], length: Array | None = None
) -> tuple[Array | None, int]:
    """Return `weights` with the axes `core` in full, as an argument of `over_batch`.

    Padding, past `length`, gets none. `weigh` scales the rest so that all means stay as they were.
    """
    if weights is not None:
        weights = jnp.broadcast_to(weights, jnp.broadcast_shapes(weights.shape, core))
        weights = (
            weights if length is None else jnp.where(jnp.arange(core[-1]) < length, weights, 0)
        )
    return weights, len(core)


class Weighted(NamedTuple):
    """One member's data, zero wherever they have no weight or cannot be used.

    Attributes:
        values: The data.
        root_weights: Square roots of the weights, scaled to a mean square of 1.
        valid: Whether the weights are proper, and enough finite values have one.
    """

    values: Array
    root_weights: Array
    valid: Array


def weigh(values: Array, weights: Array, needed: int) -> Weighted:
    """Apply `weights`, which match the last axes of `values`. A value without one may be NaN."""
    weights = lax.optimization_barrier(weights)  # XLA takes seconds to fold constant ones
    used = weights > 0
    valid = (weights >= 0).all() & jnp.isfinite(weights).all() & (used.sum() >= needed)
    valid &= (jnp.isfinite(values) | ~used).all()
    roots = jnp.sqrt(jnp.where(valid, weights, 1))
    return Weighted(jnp.where(used & valid, values, 0), roots / size_of(roots), valid)


def unless_rounding(direct: Array, size: Array | float = 1.0) -> Array:
    """Return a direct term, or 0 if it is lost in the rounding of a response of this `size`.

    Exact data from a strictly proper system then give one, and no zero near infinity.
    """
    return jnp.where(abs(direct) <= 8 * float(jnp.finfo(direct.dtype).eps) * size, 0, direct)


def timed(fit: F, dt: Any) -> F:
    """Give the period `dt` to the system of a fit, made without one, and pad its history."""
    found: Any = fit.system
    system = found if dt is None else dataclasses.replace(found, dt=dt)
    return padded(fit, system=derived(system, fit.loss, dt=dt))
