"""Working through many points a part at a time, so that memory stays bounded.

Each function here is told how many table entries one point needs. A gradient builds the tables
again, and does not keep them.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.shapes import in_rows

_ENTRIES = 2**21  # in the largest table that one batch member needs at a time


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


def over_batch(function: Callable[..., Any], **arguments: tuple[Any, int | tuple[int, ...]]) -> Any:
    """Call `function` on each member of batches that broadcast, with the arguments in order.

    Each keyword gives an array or `None` and the number of its last axes that are not batch, as
    for `batch_shape`; or any pytree and its batch shape.

    An argument is not copied along an axis that it lacks, so work on it alone is done once.
    """
    trees = [tree for tree, _ in arguments.values()]
    shapes = {
        name: axes if isinstance(axes, tuple) else () if x is None else x.shape[: x.ndim - axes]
        for name, (x, axes) in arguments.items()
    }
    try:
        batch = jnp.broadcast_shapes(*shapes.values())
    except ValueError:
        got = ", ".join(f"{k} has {v}" for k, v in shapes.items() if arguments[k][0] is not None)
        raise ValueError(f"the batch axes must broadcast against each other: {got}") from None
    for axis in range(-1, -len(batch) - 1, -1):
        mapped = []
        for i, shape in enumerate(shapes.values()):
            present = len(shape) >= -axis
            mapped.append(0 if present and shape[axis] == batch[axis] else None)
            if present and mapped[-1] is None:
                trees[i] = jax.tree.map(
                    functools.partial(jnp.squeeze, axis=len(shape) + axis), trees[i]
                )
        function = jax.vmap(function, tuple(mapped))
    return function(*trees)


def over_pairs(function: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    """Map `function` over all pairs from two stacks, and return one stack."""
    pairs = jax.vmap(jax.vmap(function, (None, 0)), (0, None))(first, second)
    return jax.tree.map(functools.partial(lax.collapse, start_dimension=0, stop_dimension=2), pairs)
