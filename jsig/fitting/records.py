"""Taking the user's units out of sampled records."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jsig._base.batching import over_batch
from jsig._base.dtypes import promote
from jsig._kernels.routines import Typed, routine
from jsig.fitting.measurements import weigh
from jsig.optimization.least_squares import size_of


class Scaled(NamedTuple):
    """One member's measurements, scaled to about 1.

    Attributes:
        y: `(records, outputs, time)`.
        u: The input, `(inputs, time)`, which all records share.
        root_weights: `(outputs, time)`.
        length: The number of samples. Any that follow are padding, and have no weight.
        y_size: What each output was divided by, or 0 if it is silent.
        u_size: The same for each input, or 1 if it is silent.
        valid: Whether they can be fitted.
    """

    y: Array
    u: Array
    root_weights: Array
    length: Array
    y_size: Array
    u_size: Array
    valid: Array


def scaled(
    y: Array, u: Array, weights: Array | None, length: Array | None, dt: Array, needed: int
) -> Scaled:
    """Scale one member's records, of which `needed` values must have a weight."""
    weights = jnp.broadcast_to(jnp.asarray(1 if weights is None else weights, y.dtype), y.shape[1:])
    length = jnp.asarray(y.shape[-1] if length is None else length, jnp.int32)
    return _scale_records(y, u, weights, length, *promote(dt), needed=needed)


def _types(y: Typed, u: Typed, weights: Typed, length: Typed, _: Typed, *, needed: int) -> Any:
    sizes = (Typed(x.shape[:1], y.dtype) for x in (weights, u))
    return Scaled._make((y, u, weights, length, *sizes, Typed((), bool)))


@routine((3, 2, 2, 0, 0), _types)
def _scale_records(
    y: Array, u: Array, weights: Array, length: Array, dt: Array, *, needed: int
) -> Scaled:
    def scale(y: Array, u: Array, weights: Array, length: Array, dt: Array) -> Scaled:
        time = y.shape[-1]
        y, roots, valid = weigh(y, jnp.where(jnp.arange(time) < length, weights, 0), needed)
        y_size = size_of(y * roots, (0, 2)) * (y != 0).any((0, 2))
        padding = jnp.sqrt(length.astype(u.dtype) / time)
        u_size = jnp.where((u != 0).any(-1), size_of(u, -1) / padding, 1)
        valid &= jnp.isfinite(u).all() & (dt > 0)
        y = y / jnp.where(y_size > 0, y_size, 1)[:, None]
        return Scaled(y, u / u_size[:, None], roots, length, y_size, u_size, valid)

    return over_batch(
        scale, y=(y, 3), u=(u, 2), weights=(weights, 2), length=(length, 0), dt=(dt, 0)
    )
