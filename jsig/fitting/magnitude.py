"""Fitting a minimum-phase system to a gain curve."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.arguments import ArrayLike
from jsig._base.batching import over_batch
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, promote
from jsig._engine.padded_call import Length, Padded, in_size_classes
from jsig._linalg.eigenvalues import eigenvalues
from jsig._linalg.least_squares import gram_factor
from jsig.fitting import quadratic_factors
from jsig.fitting.frequency_domain import Response
from jsig.fitting.measurements import (
    WORK,
    as_order,
    as_record,
    as_start,
    as_weights,
    check_same_length,
    spread,
    timed,
    weigh,
)
from jsig.fitting.quadratic_factors import Axis, frequency_axis
from jsig.fitting.results import Fit
from jsig.optimization.batched_loop import not_differentiable
from jsig.optimization.least_squares import size_of
from jsig.optimization.levenberg_marquardt import (
    Descent,
    Linearized,
    best_of,
    levenberg_marquardt,
    outcome,
)
from jsig.systems.conversion import zpk_of
from jsig.systems.models import System, ZerosPolesGain
from jsig.systems.operands import as_period

DB_PER_NEPER = 20 / math.log(10)
_POINTS = 512  # the phase costs the square of this
_OCTAVES = 10


def fit_magnitude(
    w: ArrayLike,
    gain_db: ArrayLike,
    order: int,
    dt: ArrayLike | None = 1.0,
    *,
    weights: ArrayLike | None = None,
    start: System | None = None,
    max_steps: int = 200,
) -> Fit:
    """Fit a stable, minimum-phase system to a gain in decibels.

        minimise  sum_k weights[k] (gain_db[k] - 20 log10 |frequency_response(system, w)[k]|)^2

    Args:
        w: Frequencies in rad/s, `(..., points)`, in any order and of any scale.
        gain_db: `(..., points)`. The leading axes of all arguments broadcast.
        order: The number of poles, and of zeros.
        dt: The sample period, or `None` for continuous time.
        weights: For each point, at least 0. A point whose weight is 0 may be NaN or `-inf`.
        start: A system of this order, whose zeros and poles replace the search for a start.
        max_steps: The most steps of Levenberg-Marquardt from each start.

    Returns:
        `.system` as zeros, poles and gain, `.loss` in dB squared, `.converged`, `.steps` and
        `.history`.

    Example:
        >>> w = np.linspace(0.0, np.pi, 50)
        >>> gain_db = 20 * np.log10(abs(1 - 2 * np.exp(-1j * w)))
        >>> round(jsig.fit_magnitude(w, gain_db, 1).system.zeros.item().real, 3)
        0.5
    """
    order, dt = as_order(order), as_period(dt)
    w = as_record("w", w, 1, "(..., points)")
    gain_db = as_record("gain_db", gain_db, 1, "(..., points)")
    check_same_length(w=w, gain_db=gain_db)
    weights = as_weights(weights, jnp.shape(w)[-1:], 2 * order + 1, f"order {order}")
    start, limit = as_start(start, order, dt is not None), static_int("max_steps", max_steps, 0)
    arrays = Padded(w), Padded(gain_db), Padded(weights), Length(w.shape[-1]), start, dt
    return timed(
        in_size_classes(_fit_magnitude, work=WORK)(*arrays, max_steps=limit, order=order), dt
    )


@compiled
def _fit_magnitude(
    w: Array,
    gain_db: Array,
    weights: Array | None,
    length: Array | None,
    start: System | None,
    dt: Array | None,
    *,
    max_steps: int,
    order: int,
) -> Fit:
    w, gain_db, weights = promote(w, gain_db, 1.0 if weights is None else weights)

    @not_differentiable
    def fit(w: Array, gain_db: Array, weights: Array, given: Any, dt: Any) -> Fit:
        target, roots, valid = weigh(gain_db / DB_PER_NEPER, weights, 2 * order + 1)
        axis, proper = frequency_axis(w, roots > 0, dt)
        level, valid = jnp.mean(roots**2 * target), valid & proper
        target -= level
        if given is None:
            starts = _minimum_phase_starts(axis, target, roots, length, order, ~valid)
        else:
            starts = jax.vmap(axis.factors)(axis.to_s(given))[None]
        run = best_of(
            jax.vmap(lambda s: _descend(axis, target, roots, s, max_steps, ~valid))(starts)
        )
        found = _realize(axis, run.point, level + run.at.extra)
        (zeros, poles, gain), fields = outcome(run, valid, found, DB_PER_NEPER**2 / len(w))
        return Fit(ZerosPolesGain(zeros, poles, gain, None), *fields)

    return over_batch(
        fit,
        w=(w, 1),
        gain_db=(gain_db, 1),
        weights=spread(weights, w.shape[-1:], length),
        start=(None if start is None else _roots(start, order).astype(complex_dtype(w.dtype)), 2),
        dt=(None if dt is None else jnp.asarray(dt, w.dtype), 0),
    )


def _roots(system: System, order: int) -> Array:
    """Return the zeros and the poles, `(..., 2, order)`."""
    zpk = zpk_of(system)
    filled = [
        jnp.pad(r, [(0, 0)] * (r.ndim - 1) + [(0, order)], constant_values=jnp.inf)[..., :order]
        for r in (zpk.zeros, zpk.poles)
    ]
    return jnp.stack(jnp.broadcast_arrays(*filled), -2)


def _descend(
    axis: Axis, target: Array, roots: Array, start: Array, max_steps: int, skip: Array
) -> Descent:
    """Search the factors of the numerator and the denominator. `extra` is the log of the gain."""
    eps = float(jnp.finfo(target.dtype).eps)

    def centred(x: Array) -> tuple[Array, Array]:
        mean = jnp.mean(roots**2 * x, -1)
        return mean, roots * (x - mean[..., None])

    def linearize(factors: Array, _: Array) -> Linearized:
        zeros, poles = (jnp.concatenate(quadratic_factors.values(f, axis.x)) for f in factors)
        gain, residual = centred(target - jnp.log(abs(zeros) / abs(poles)).sum(0))
        up, down = (quadratic_factors.log_slopes(f, axis.x).real for f in factors)
        rows = jnp.concatenate([centred(up)[1], -centred(down)[1], residual[None]])
        rounding = (2 * eps) ** 2 * jnp.sum(roots**2 * (1 + target**2))
        return Linearized(residual @ residual, gram_factor(rows, "cholesky"), rounding, gain)

    def move(factors: Array, step: Array) -> Array:
        return jax.vmap(axis.moved)(factors, step.reshape(factors.shape))

    footprint = 4 * start.size * target.nbytes
    return levenberg_marquardt(
        linearize, move, start, max_steps, footprint, damping=1e-2, skip=skip
    )


def _realize(axis: Axis, factors: Array, log_gain: Array) -> tuple[Array, Array, Array]:
    zeros, poles = s = jax.vmap(quadratic_factors.roots_of)(factors)
    if not axis.discrete:
        return zeros * axis.unit, poles * axis.unit, jnp.exp(log_gain)
    log_gain += jnp.log(abs(1 - zeros) / abs(1 - poles)).sum()
    zeros, poles = (1 + s) / (1 - s)
    return zeros, poles, jnp.exp(log_gain)


def _minimum_phase_starts(
    axis: Axis, log_gain: Array, root_weights: Array, length: Array | None, order: int, skip: Array
) -> Array:
    """Return starts, `(starts, 2, order)`: linear fits to the gain with its minimum phase."""
    used = root_weights > 0
    slots = jnp.arange(min(len(used), max(_POINTS, 4 * order)))
    count = jnp.minimum(len(used) if length is None else length, len(slots))
    # Spare slots repeat the last point, without weight.
    shares = (jnp.minimum(slots, count - 1).astype(log_gain.dtype) + 0.5) / count
    ascending = jnp.argsort(jnp.where(used, abs(axis.x), jnp.inf))
    index = ascending[(shares * used.sum()).astype(jnp.int32)]
    x, log_gain = abs(axis.x[index]), log_gain[index]
    root_weights = jnp.where(slots < count, root_weights[index], 0)

    def start(neutral: Array, trend: Array, depth: Array) -> Array:
        values = jnp.exp(log_gain + 1j * _phase(x, log_gain, count, trend))
        # A small relative error is a small error in decibels. But a sum of terms cannot follow a
        # gain very far below its peak: that part is left to the descent, which has a product.
        floor = jnp.maximum(abs(values).min(), depth * abs(values).max())
        relative = root_weights * floor / jnp.maximum(abs(values), floor)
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


def _phase(x: Array, log_gain: Array, count: Array, trend: Array) -> Array:
    """Return Bode's integral over `count` ascending points `x`, of which the last may repeat.

        phase(x) = 1 / pi  integral  ln |(v + x) / (v - x)|  d log_gain(v)

    Outside the band the gain is flat if `trend` is 0, and keeps the slope at each end if it is 1.
    """
    inward = jnp.maximum(1, count // 10)
    ends, inner = np.array([0, -1]), jnp.stack([inward, count - 1 - inward])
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
