"""Weights for integrating samples, and nodes and weights for integrating a function."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jsig._base.shapes import pad_last

ORDER = 8  # Gauss nodes in an interval: enough for 12 digits of half a cycle of a complex tone


def gauss_rule(dtype: DTypeLike) -> tuple[Array, Array]:
    """Return the Gauss-Legendre nodes and weights for the interval from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(ORDER)
    return jnp.asarray((nodes + 1) / 2, dtype), jnp.asarray(weights / 2, dtype)


def composite_gauss(grid: Array) -> tuple[Array, Array]:
    """Return nodes and weights for every interval of `grid`. None is on a point of the grid."""
    nodes, weights = gauss_rule(grid.dtype)
    steps = jnp.diff(grid)[..., None]
    shape = (*grid.shape[:-1], ORDER * (grid.shape[-1] - 1))
    return (grid[..., :-1, None] + steps * nodes).reshape(shape), (steps * weights).reshape(shape)


def trapezoid_weights(steps: Array) -> Array:
    """Return the weights for a grid with these steps between its points."""
    return (pad_last(steps, 1, 0) + pad_last(steps, 0, 1)) / 2
