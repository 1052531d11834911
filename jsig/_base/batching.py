"""Mapping over a long axis in chunks, so that memory stays bounded, and over batch axes.

`scan_in_chunks` pads an axis, splits it into chunks, scans over them and joins the results.
`map_points` and `sum_points` choose the chunks from the number of table entries that one point
needs. Their gradients build the tables again, and do not keep them.

`over_batch` and `over_pairs` turn a function of one member into one of a batch, by nested `vmap`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops

_ENTRIES = 2**21  # in the largest table that one batch member needs at a time


def chunk_size(count: int, entries_each: int, limit: int | None = None) -> int:
    """Return the size of the fewest equal chunks of `count` items with about `limit` entries."""
    chunks = -(-count * entries_each // (limit or _ENTRIES))
    return -(-count // chunks) if chunks else 0


def scan_in_chunks(
    step: Callable[[Any, Any], tuple[Any, Any]],
    carry: Any,
    arrays: Sequence[Array],
    size: int,
    axis: int = -1,
    repeat_last: bool = False,
) -> tuple[Any, Any]:
    """Scan over chunks of `size` along `axis` of `arrays`, and join the results along that axis.

    The results are as long as the longest array. Chunks are filled up with zeros, or with the last
    entry if `repeat_last`.
    """
    length = max(x.shape[axis] for x in arrays)

    def join(y: Array) -> Array:
        at = axis % (y.ndim - 1)
        return lax.slice_in_dim(lax.collapse(jnp.moveaxis(y, 0, at), at, at + 2), 0, length, 1, at)

    chunks = tuple(_split(x, length, size, axis, repeat_last) for x in arrays)
    carry, results = loops.scan(step, carry, chunks)
    return carry, jax.tree.map(join, results)


def _split(x: Array, length: int, size: int, axis: int, repeat_last: bool) -> Array:
    """Return the chunks that cover `length` entries of `axis`, along a new first axis."""
    axis, count = axis % x.ndim, -(-length // size)
    missing = count * size - x.shape[axis]
    if not repeat_last:
        x = jnp.pad(x, [(0, missing * (i == axis)) for i in range(x.ndim)])
    elif missing:
        x = jnp.concatenate([x, lax.index_in_dim(x, -1, axis).repeat(missing, axis)], axis)
    return jnp.moveaxis(x.reshape(*x.shape[:axis], count, size, *x.shape[axis + 1 :]), axis, 0)


def map_in_chunks(
    function: Callable[..., Any], arrays: Sequence[Array], size: int, axis: int = -1
) -> Any:
    """Return `function(*arrays)`, which treats every entry along `axis` on its own."""
    if size >= arrays[0].shape[axis]:
        return function(*arrays)
    # The last entry is repeated, since a made-up one could be singular and spoil the gradient.
    return scan_in_chunks(lambda _, xs: (None, function(*xs)), None, arrays, size, axis, True)[1]


def map_points(function: Callable[[Array], Array], points: Array, entries_each: int) -> Array:
    """Apply a `function` that treats every entry along the last axis of `points` on its own."""
    size = chunk_size(points.shape[-1], entries_each)
    if size < points.shape[-1]:
        function = jax.checkpoint(function, prevent_cse=False)
    return map_in_chunks(function, [points], size)


def sum_points(
    function: Callable[[Array, Array], Array], weights: Array, points: Array, entries_each: int
) -> Array:
    """Apply a `function(weights, points)` that is a weighted sum along their last axis."""
    count = points.shape[-1]
    size = chunk_size(count, entries_each)
    chunks = _split(weights, count, size, -1, False), _split(points, count, size, -1, True)
    return sum_over(lambda chunk: function(*chunk), chunks)


def sum_over(function: Callable[[Any], Array], chunks: Any) -> Array:
    """Add up `function` over the first axis of the pytree `chunks`."""
    first = jax.tree.map(lambda x: x[0], chunks)
    if len(jax.tree.leaves(chunks)[0]) == 1:
        return function(first)
    result = jax.eval_shape(function, first)
    term = jax.checkpoint(function, prevent_cse=False)
    zeros = jnp.zeros(result.shape, result.dtype)
    return loops.scan(lambda total, chunk: (total + term(chunk), None), zeros, chunks)[0]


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
