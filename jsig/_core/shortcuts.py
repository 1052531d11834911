"""Deciding at run time whether a special case may take a quicker path."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap


def applies(special: Array, values: Array) -> Array:
    """Return whether every member is `special`, and will stay so: one flag, for `loops.cond`.

    A derivative in the `values` that make the case special moves them out of it.
    """
    return everywhere(special.all()) & (_is_differentiated(values) == 0)


@custom_vmap
def everywhere(flag: Array) -> Array:
    """Return `flag`, and under `vmap` whether it holds for all: a batched `cond` runs both ways."""
    return flag


@everywhere.def_vmap
def _(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return everywhere(flags.all()), False


@jax.custom_jvp
def _is_differentiated(values: Array) -> Array:
    """Return 1 if a derivative in `values` is being taken."""
    return jnp.zeros((), values.dtype)


@_is_differentiated.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return jnp.ones((), primals[0].dtype), jnp.zeros((), primals[0].dtype)
