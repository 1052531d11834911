"""Mapping over batch axes, and setting a value apart from its derivative."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base.derivatives import dropped
from jsig._core.shortcuts import everywhere


def over_batch(function: Callable[..., Any], **arguments: tuple[Any, tuple[int, ...]]) -> Any:
    """Map `function` over batch axes that broadcast. Each keyword is a pytree and its batch shape.

    An argument is not copied along an axis that it lacks, so work on it alone is done once.
    """
    shapes = {name: shape for name, (_, shape) in arguments.items()}
    try:
        batch = jnp.broadcast_shapes(*shapes.values())
    except ValueError:
        got = ", ".join(f"{name} has {shape}" for name, shape in shapes.items())
        raise ValueError(f"the batch axes must broadcast against each other: {got}") from None
    trees = [tree for tree, _ in arguments.values()]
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


def anywhere(flag: Array) -> Array:
    """Return whether `flag` holds for any entry of any batch member: one flag, for `cond`."""
    return ~everywhere(~flag.any())


def with_value(x: Array, value: Array | float) -> Array:
    """Return `value`, with the derivatives of `x`."""
    return lax.stop_gradient(value) + (x - lax.stop_gradient(x))


def differentiable_if(ok: Array, x: Array) -> Array:
    """Return `x`, with a NaN derivative in the entries where `ok` is false, if they change."""
    return x + dropped(x[..., None], ~ok[..., None])


def over_pairs(function: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    """Map `function` over all pairs from two stacks, and return one stack."""
    pairs = jax.vmap(jax.vmap(function, (None, 0)), (0, None))(first, second)
    return jax.tree.map(functools.partial(lax.collapse, start_dimension=0, stop_dimension=2), pairs)
