"""Continuing a signal past its ends."""

from typing import Literal

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.shapes import concatenate

Extension = Literal[
    "constant",
    "wrap",
    "edge",
    "smooth",
    "symmetric",
    "reflect",
    "antisymmetric",
    "antireflect",
    "line",
]


def extend(x: Array, before: int, after: int, mode: Extension, value: Array) -> Array:
    """Add samples at both ends, however many. `value`, `(...)`, is that of mode "constant"."""
    if mode == "constant" and value.ndim == 0:  # XLA fuses this into what follows
        x = x.astype(jnp.result_type(x, value))
        return lax.pad(x, value.astype(x.dtype), [*[(0, 0, 0)] * (x.ndim - 1), (before, after, 0)])
    left = _beyond(x[..., ::-1], before, mode, value)[..., ::-1]
    return concatenate([left, x, _beyond(x, after, mode, value)])


def _beyond(x: Array, count: int, mode: Extension, value: Array) -> Array:
    """Return the `count` samples that follow the last."""
    size, steps = x.shape[-1], jnp.arange(1, count + 1)
    index, first, last = size - 1 + steps, x[..., :1], x[..., -1:]
    if mode == "constant":
        return jnp.broadcast_to(value[..., None], (*value.shape, count))
    if mode == "wrap":
        return x[..., index % size]
    if mode in ("symmetric", "antisymmetric"):
        mirrored = index // size % 2 == 1
        values = x[..., jnp.where(mirrored, size - 1 - index % size, index % size)]
        return jnp.where(mirrored, -values, values) if mode == "antisymmetric" else values
    if mode == "edge" or size == 1:
        return jnp.broadcast_to(last, (*x.shape[:-1], count))
    if mode in ("smooth", "line"):
        slope = last - x[..., -2:-1] if mode == "smooth" else (last - first) / (size - 1)
        return last + slope * steps.astype(x.dtype)
    laps, place = jnp.divmod(index - 1, 2 * (size - 1))
    mirrored = place >= size - 1
    values = x[..., jnp.where(mirrored, 2 * size - 3 - place, place + 1)]
    if mode == "reflect":
        return values
    climb = jnp.where(laps > 0, 2 * laps.astype(x.dtype) * (last - first), 0)
    return jnp.where(mirrored, 2 * last - values, values) + climb
