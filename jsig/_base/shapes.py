"""Batch axes and the time axis."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax


def batch_shape(**arrays: tuple[Array | None, int]) -> tuple[int, ...]:
    """Return the shape that the batch axes broadcast to.

    Each keyword gives an array, or `None`, and the number of its last axes that are not batch.
    """
    shapes = {name: x.shape[: x.ndim - core] for name, (x, core) in arrays.items() if x is not None}
    if len(distinct := {*shapes.values()} - {()}) <= 1:
        return distinct.pop() if distinct else ()
    try:
        return jnp.broadcast_shapes(*shapes.values())
    except ValueError:
        got = ", ".join(f"{name} has {shape}" for name, shape in shapes.items())
        raise ValueError(f"the batch axes must broadcast against each other: {got}") from None


def with_rank(x: Array, rank: int) -> Array:
    """Prepend axes of size 1 until `x` has `rank` axes."""
    return x.reshape((1,) * (rank - x.ndim) + x.shape)


def align(**arrays: tuple[Array, int]) -> tuple[Array, ...]:
    """Give the arrays, as for `batch_shape`, the same number of batch axes. Nothing is copied."""
    rank = len(batch_shape(**arrays))
    return tuple(with_rank(x, rank + core) for x, core in arrays.values())


def broadcast_batch(x: Array, batch: tuple[int, ...], core: int) -> Array:
    """Broadcast all but the last `core` axes of `x` to `batch`."""
    return jnp.broadcast_to(x, batch + x.shape[x.ndim - core :])


def concatenate(arrays: list[Array], axis: int = -1) -> Array:
    """Join arrays along a negative `axis`, broadcasting the axes before it."""
    batch = jnp.broadcast_shapes(*(x.shape[:axis] for x in arrays))
    return jnp.concatenate([broadcast_batch(x, batch, -axis) for x in arrays], axis)


def pad_last(x: Array, before: int, after: int) -> Array:
    """Put zeros before and after the last axis."""
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(before, after)])


def with_length(x: Array, length: int) -> Array:
    """Cut the last axis to `length`, or fill it up with zeros."""
    return pad_last(x[..., :length], 0, max(0, length - x.shape[-1]))


def span(x: Array, first: int, count: int) -> Array:
    """Return `count` samples from index `first`, with zeros for those outside `x`."""
    ends = (-first, first + count - x.shape[-1], 0)
    return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [ends])


def axis_from_end(name: str, x: Array | float, axis: int) -> int:
    """Return `axis` of `x` as a negative number, which stays right when batch axes are added."""
    shape = jnp.shape(x)
    rank = len(shape)
    if rank == 0:
        raise ValueError(f"{name} must have a time axis, got a scalar")
    if not -rank <= axis < rank:
        raise ValueError(
            f"axis must be in [{-rank}, {rank}) for {name} of shape {shape}, got {axis}"
        )
    return axis % rank - rank


def check_broadcast(**values: tuple[Any, int]) -> None:
    """Apply `batch_shape` to arguments from `as_array`, which may be Python scalars."""
    batch_shape(**{name: item for name, item in values.items() if jnp.ndim(item[0])})


def in_rows(x: Array, width: int) -> Array:
    """Cut the last axis into rows of `width`, and fill the last row up with zeros."""
    rows = -(-x.shape[-1] // width)
    return with_length(x, rows * width).reshape(*x.shape[:-1], rows, width)


def delay_rows(x: Array) -> Array:
    """Delay row `k` by `k` samples, by reading padded rows as if they were one sample shorter."""
    *batch, rows, length = x.shape
    flat = pad_last(x, 0, rows).reshape(*batch, rows * (length + rows))[..., :-rows]
    return flat.reshape(*batch, rows, length + rows - 1)[..., :length]
