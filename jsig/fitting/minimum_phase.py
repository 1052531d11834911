"""Starting points for a gain curve: give it its minimum phase, and fit that linearly."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._linalg.eigenvalues import eigenvalues
from jsig.fitting import quadratic_factors
from jsig.fitting.members import size_of
from jsig.fitting.vector_fitting import Response

_POINTS = 512  # the phase costs the square of this
_OCTAVES = 10


def minimum_phase_starts(
    axis: quadratic_factors.Axis, log_gain: Array, root_weights: Array, order: int, skip: Array
) -> Array:
    """Return the factors of numerators and denominators, `(starts, 2, order)`."""
    used = root_weights > 0
    count = min(len(used), max(_POINTS, 4 * order))
    shares = jnp.asarray((np.arange(count) + 0.5) / count, log_gain.dtype)
    ascending = jnp.argsort(jnp.where(used, abs(axis.x), jnp.inf))
    index = ascending[(shares * used.sum()).astype(jnp.int32)]
    x, log_gain = abs(axis.x[index]), log_gain[index]

    def start(neutral: Array, trend: Array, depth: Array) -> Array:
        values = jnp.exp(log_gain + 1j * _phase(x, log_gain, trend))
        # A small relative error is a small error in decibels. But a sum of terms cannot follow a
        # gain very far below its peak: that part is left to the descent, which has a product.
        floor = jnp.maximum(abs(values).min(), depth * abs(values).max())
        relative = root_weights[index] * floor / jnp.maximum(abs(values), floor)
        problem = Response(axis._replace(x=x), values, relative / size_of(relative * values))
        poles = problem.relocated(neutral, skip)
        linear, (A, B) = problem.coefficients(poles), quadratic_factors.matrices(poles)
        D = jnp.copysign(jnp.maximum(abs(linear[-1]), 1e-2 * floor), linear[-1])
        return jnp.stack([axis.factors(eigenvalues(A - B[:, None] * (linear[:-1] / D))), poles])

    neutral = quadratic_factors.neutral_factors(axis, used, order)
    depths = jnp.asarray(float(jnp.finfo(x.dtype).eps) ** np.array([0.7, 0.7, 0.4, 0.4]), x.dtype)
    linear = jax.vmap(start)(jnp.repeat(neutral, 2, 0), jnp.array([0, 1, 0, 1], x.dtype), depths)
    # Zeros on the poles make a flat gain, which assumes nothing about the phase.
    return jnp.concatenate([linear, jnp.stack([neutral[1], neutral[1]])[None]])


def _phase(x: Array, log_gain: Array, trend: Array) -> Array:
    """Return Bode's integral over ascending `x`.

        phase(x) = 1 / pi  integral  ln |(v + x) / (v - x)|  d log_gain(v)

    Outside the band the gain is flat if `trend` is 0, and keeps the slope at each end if it is 1.
    """
    inward = max(1, len(x) // 10)
    ends, inner = np.array([0, -1]), np.array([inward, -1 - inward])
    slopes = (log_gain[ends] - log_gain[inner]) / jnp.log(x[ends] / x[inner])
    slopes = trend * jnp.round(jnp.where(jnp.isfinite(slopes), slopes, 0))
    ratios = jnp.asarray(2 ** ((np.arange(4 * _OCTAVES) + 0.5) / 4), x.dtype)
    places = jnp.concatenate([x[0] / ratios, (x[1:] + x[:-1]) / 2, x[-1] * ratios])
    below, above = jnp.broadcast_to(slopes[:, None] * float(np.log(2) / 4), (2, len(ratios)))
    rises = jnp.concatenate([below, jnp.diff(log_gain), above])

    def add(total: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        place, rise = step
        return total + jnp.where(place == x, 0, rise * jnp.log((place + x) / abs(place - x))), None

    return loops.scan(add, jnp.zeros_like(x), (places, rises))[0] / jnp.pi
