"""Checking the arguments that all fits share."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jsig._core.arrays import as_array
from jsig._core.checks import check_rank, check_real, require
from jsig.systems.boundary import as_operand, as_period
from jsig.systems.models import System


def as_record(name: str, value: Any, rank: int, layout: str, real: bool = True) -> Any:
    """Check measured data, whose last `rank` axes `layout` describes."""
    array = as_array(name, value)
    check_rank(name, array, rank, layout)
    if real:
        check_real(name, array)
    if 0 in jnp.shape(array)[-rank:]:
        raise ValueError(f"{name} must have shape {layout} with none empty, got {array.shape}")
    return array


def check_same_length(**arrays: Any) -> None:
    """Refuse arrays that differ along their last axis."""
    lengths = {name: jnp.shape(x)[-1] for name, x in arrays.items()}
    if len(set(lengths.values())) > 1:
        got = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"{' and '.join(arrays)} must have the same length: {got}")


def as_weights(weights: Any, core: tuple[int, ...], needed: int, what: str) -> Any:
    """Check `weights` against data of shape `(..., *core)`, of which `what` needs `needed`."""
    if (size := int(np.prod(core))) < needed:
        raise ValueError(f"{what} is too high for the data: it needs {needed} values, got {size}")
    weights = as_array("weights", weights)
    if weights is None:
        return None
    check_real("weights", weights)
    shape = jnp.shape(weights)
    if any(n not in (1, size) for n, size in zip(shape[::-1], core[::-1], strict=False)):
        layout = ", ".join(map(str, core))
        raise ValueError(f"weights must broadcast to the data's (..., {layout}), got {shape}")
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
