"""Ordering any second-order sections so that rounding noise stays low.

In floating point a section adds noise in proportion to the signal that it holds, and the sections
after it amplify that. So a cut through the cascade costs the peak gain up to it times the peak
gain after it. Ordering by sharpness alone can make that 10^14 times the filter's own peak.
"""

import math

import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.shapes import concatenate
from jsig._numerics.extrema import argmax

_SLACK = math.log(4)  # what keeping to the given order may cost


def quiet_order(zeros: Array, poles: Array, absent: Array) -> Array:
    """Return the order, `(..., sections)`, in which to run the sections.

    The arguments are `(..., 2 * sections)`, with a section's roots side by side. `absent` marks
    the zeros that only stand for a delay.
    """
    count = poles.shape[-1] // 2
    # The gain peaks near a pole, or else at z = 1 or z = -1.
    points = concatenate([jnp.sign(poles), jnp.array([1, -1], poles.dtype)])
    points = jnp.where(points == 0, 1j, points)[..., None, :]

    def log_distance(roots: Array) -> Array:
        return jnp.log(abs(points - roots[..., None]) + jnp.finfo(poles.dtype).eps)

    gains = jnp.where(absent[..., None], 0, log_distance(zeros)) - log_distance(poles)
    gains = gains[..., 0::2, :] + gains[..., 1::2, :]
    total = gains.sum(-2, keepdims=True)

    def step(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        so_far, free = state
        cost = (so_far + gains).max(-1) + (total - so_far - gains).max(-1)
        cost = jnp.where(free, cost, jnp.inf)
        index = argmax(cost <= cost.min(-1, keepdims=True) + _SLACK, -1)
        chosen = jnp.arange(count) == index[..., None]
        return (so_far + (chosen[..., None] * gains).sum(-2, keepdims=True), free & ~chosen), index

    start = jnp.zeros_like(total), jnp.ones(gains.shape[:-1], bool)
    return jnp.moveaxis(loops.scan(step, start, length=count)[1], 0, -1)
