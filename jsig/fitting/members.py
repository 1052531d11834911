"""Running each member of a batch on its own: its weights, its scale and its result."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import nan_unless
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, with_rank
from jsig.fitting.results import Fit
from jsig.optimization.batched_loop import no_derivative
from jsig.optimization.levenberg_marquardt import Descent
from jsig.systems.operands import derived

R = TypeVar("R")
Outcome = tuple[Array, Array, Array, Array]
F = TypeVar("F", bound=Fit)


def each_member(function: Callable[..., R], **arrays: tuple[Any, int]) -> R:
    """Call `function` on each member. Keywords are as for `batch_shape`; nothing is copied."""
    batch = batch_shape(**arrays)
    given = [None if x is None else with_rank(x, len(batch) + core) for x, core in arrays.values()]
    for axis in reversed(range(len(batch))):
        shared = [x is None or x.shape[axis] != batch[axis] for x in given]
        function = jax.vmap(function, [None if s else 0 for s in shared])
        given = [
            x.squeeze(axis) if s and x is not None else x
            for x, s in zip(given, shared, strict=True)
        ]
    return function(*no_derivative(given))


def spread(weights: Array | None, core: tuple[int, ...]) -> tuple[Array | None, int]:
    """Return `weights` with the axes `core` in full, as an argument of `each_member`."""
    if weights is not None:
        weights = jnp.broadcast_to(weights, jnp.broadcast_shapes(weights.shape, core))
    return weights, len(core)


def timed(fit: F, dt: Any) -> F:
    """Give the period `dt` to the system of a fit, made without one, and pad its history."""
    found: Any = fit.system
    system = found if dt is None else dataclasses.replace(found, dt=dt)
    return padded(fit, system=derived(system, fit.loss, dt=dt))


def padded(result: R, **changes: Any) -> R:
    """Return `result` with `changes`, and with NaN in its history after the last step.

    Under `jax_debug_nans` that would raise, so there the last loss is repeated as it came. This
    is decided outside the compiled body, whose cache takes no notice of that setting.
    """
    found: Any = result
    if not jax.debug_nans.value:
        changes["history"] = _until(found.steps, found.history)
    return dataclasses.replace(found, **changes)


@compiled
def _until(steps: Array, history: Array) -> Array:
    return jnp.where(jnp.arange(history.shape[-1]) <= steps[..., None], history, jnp.nan)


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
    used = weights > 0
    valid = (weights >= 0).all() & jnp.isfinite(weights).all() & (used.sum() >= needed)
    valid &= (jnp.isfinite(values) | ~used).all()
    roots = jnp.sqrt(jnp.where(valid, weights, 1))
    return Weighted(jnp.where(used & valid, values, 0), roots / size_of(roots), valid)


def size_of(x: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Return the root mean square, without overflow, or 1 in place of 0."""
    peak = jnp.abs(x).max(axis, keepdims=True)
    relative = jnp.abs(x) / jnp.where(peak > 0, peak, 1)
    return jnp.where(peak > 0, peak * jnp.sqrt((relative**2).mean(axis, keepdims=True)), 1).squeeze(
        axis
    )


def unless_rounding(direct: Array, size: Array | float = 1.0) -> Array:
    """Return a direct term, or 0 if it is lost in the rounding of a response of this `size`.

    Exact data from a strictly proper system then give one, and no zero near infinity.
    """
    return jnp.where(abs(direct) <= 8 * float(jnp.finfo(direct.dtype).eps) * size, 0, direct)


def outcome(run: Descent, valid: Array, values: R, unit: Array | float) -> tuple[R, Outcome]:
    """Return `values`, or NaN if the fit failed, and the fields that every result has.

    `unit` turns the loss of the descent into the user's.
    """
    valid &= jnp.isfinite(run.at.loss)
    found = values, unit * run.at.loss, unit * run.history
    values, loss, history = jax.tree.map(lambda x: nan_unless(valid, x), found)
    return values, (loss, valid & run.converged, jnp.where(valid, run.steps, 0), history)
