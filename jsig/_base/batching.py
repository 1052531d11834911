"""Working through many points a part at a time, so that memory stays bounded.

Each function here is told how many table entries one point needs. A gradient builds the tables
again, and does not keep them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.shapes import with_length

_ENTRIES = 2**21  # in the largest table that one batch member needs at a time


def in_rows(x: Array, width: int) -> Array:
    """Cut the last axis into rows of `width`, and fill the last row up with zeros."""
    rows = -(-x.shape[-1] // width)
    return with_length(x, rows * width).reshape(*x.shape[:-1], rows, width)


def _part_size(count: int, entries_each: int) -> int:
    parts = -(-count * entries_each // _ENTRIES)
    return -(-count // parts) if parts else 0


def _in_parts(points: Array, size: int) -> Array:
    # The last point is repeated, since a made-up one could be singular and spoil the gradient.
    widths = [(0, 0)] * (points.ndim - 1) + [(0, -points.shape[-1] % size)]
    return jnp.moveaxis(in_rows(jnp.pad(points, widths, "edge"), size), -2, 0)


def sum_over(function: Callable[[Any], Array], parts: Any) -> Array:
    """Add up `function` over the first axis of the pytree `parts`."""
    first = jax.tree.map(lambda x: x[0], parts)
    if len(jax.tree.leaves(parts)[0]) == 1:
        return function(first)
    result = jax.eval_shape(function, first)
    term = jax.checkpoint(function, prevent_cse=False)
    zeros = jnp.zeros(result.shape, result.dtype)
    return loops.scan(lambda total, part: (total + term(part), None), zeros, parts)[0]


def map_points(function: Callable[[Array], Array], points: Array, entries_each: int) -> Array:
    """Apply a `function` that treats every entry along the last axis of `points` on its own."""
    count = points.shape[-1]
    size = _part_size(count, entries_each)
    if size == count:
        return function(points)
    step = jax.checkpoint(lambda _, part: (None, function(part)), prevent_cse=False)
    results = jnp.moveaxis(loops.scan(step, None, _in_parts(points, size))[1], 0, -2)
    return results.reshape(*results.shape[:-2], results.shape[-2] * size)[..., :count]


def sum_points(
    function: Callable[[Array, Array], Array], weights: Array, points: Array, entries_each: int
) -> Array:
    """Apply a `function(weights, points)` that is a weighted sum along their last axis."""
    size = _part_size(points.shape[-1], entries_each)
    parts = jnp.moveaxis(in_rows(weights, size), -2, 0), _in_parts(points, size)
    return sum_over(lambda part: function(*part), parts)
