"""Working through many evaluation points a part at a time, so that memory stays bounded."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jsig._core import loops

_ENTRIES = 2**22  # in the largest table that one batch member needs at a time


def map_points(function: Callable[[Array], Array], points: Array, entries_each: int) -> Array:
    """Apply a `function` that treats every entry along the last axis of `points` on its own.

    It needs a table of `entries_each` numbers for each point. A gradient builds the tables
    again, and does not keep them.
    """
    count = points.shape[-1]
    parts = min(count, -(-count * entries_each // _ENTRIES))
    if parts <= 1:
        return function(points)
    size = -(-count // parts)
    parts = -(-count // size)
    # A real point is repeated, since a made-up one could be singular and spoil the gradient.
    padded = jnp.pad(points, [(0, 0)] * (points.ndim - 1) + [(0, parts * size - count)], "edge")
    stacked = jnp.moveaxis(padded.reshape(*points.shape[:-1], parts, size), -2, 0)
    step = jax.checkpoint(lambda _, part: (None, function(part)), prevent_cse=False)
    results = jnp.moveaxis(loops.scan(step, None, stacked)[1], 0, -2)
    return results.reshape(*results.shape[:-2], parts * size)[..., :count]
