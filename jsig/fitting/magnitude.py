"""Fitting a minimum-phase system to a gain curve."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, complex_dtype, promote
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._linalg.least_squares import triangular
from jsig.fitting import quadratic_factors
from jsig.fitting.frequency_domain import frequency_axis
from jsig.fitting.measurements import as_order, as_record, as_start, as_weights, check_same_length
from jsig.fitting.members import each_member, outcome, spread, timed, weigh
from jsig.fitting.minimum_phase import minimum_phase_starts
from jsig.fitting.results import Fit
from jsig.optimization.levenberg_marquardt import Descent, Linearized, best_of, levenberg_marquardt
from jsig.systems.models import ZerosPolesGain
from jsig.systems.operands import as_period
from jsig.systems.system import System

DB_PER_NEPER = 20 / math.log(10)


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
    return timed(_fit_magnitude(w, gain_db, weights, start, dt, max_steps=limit, order=order), dt)


@compiled
def _fit_magnitude(
    w: Array,
    gain_db: Array,
    weights: Array | None,
    start: System | None,
    dt: Array | None,
    *,
    max_steps: int,
    order: int,
) -> Fit:
    w, gain_db, weights = promote(w, gain_db, 1.0 if weights is None else weights)

    def fit(w: Array, gain_db: Array, weights: Array, given: Any, dt: Any) -> Fit:
        target, roots, valid = weigh(gain_db / DB_PER_NEPER, weights, 2 * order + 1)
        axis, proper = frequency_axis(w, roots > 0, dt)
        level, valid = jnp.mean(roots**2 * target), valid & proper
        target -= level
        if given is None:
            starts = minimum_phase_starts(axis, target, roots, order, ~valid)
        else:
            starts = jax.vmap(axis.factors)(axis.to_s(given))[None]
        run = best_of(
            jax.vmap(lambda s: _descend(axis, target, roots, s, max_steps, ~valid))(starts)
        )
        found = _realize(axis, run.point, level + run.at.extra)
        (zeros, poles, gain), fields = outcome(run, valid, found, DB_PER_NEPER**2 / len(w))
        return Fit(ZerosPolesGain(zeros, poles, gain, None), *fields)

    return each_member(
        fit,
        w=(w, 1),
        gain_db=(gain_db, 1),
        weights=spread(weights, w.shape[-1:]),
        start=(None if start is None else _roots(start, order).astype(complex_dtype(w.dtype)), 2),
        dt=(None if dt is None else jnp.asarray(dt, w.dtype), 0),
    )


def _roots(system: System, order: int) -> Array:
    """Return the zeros and the poles, `(..., 2, order)`."""
    zpk = system.to_zpk()
    filled = [
        jnp.pad(r, [(0, 0)] * (r.ndim - 1) + [(0, order)], constant_values=jnp.inf)[..., :order]
        for r in (zpk.zeros, zpk.poles)
    ]
    return jnp.stack(jnp.broadcast_arrays(*filled), -2)


def _descend(
    axis: quadratic_factors.Axis,
    target: Array,
    roots: Array,
    start: Array,
    max_steps: int,
    skip: Array,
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
        return Linearized(residual @ residual, triangular(rows), rounding, gain)

    def move(factors: Array, step: Array) -> Array:
        return jax.vmap(axis.moved)(factors, step.reshape(factors.shape))

    footprint = 4 * start.size * target.nbytes
    return levenberg_marquardt(
        linearize, move, start, max_steps, footprint, damping=1e-2, skip=skip
    )


def _realize(
    axis: quadratic_factors.Axis, factors: Array, log_gain: Array
) -> tuple[Array, Array, Array]:
    zeros, poles = s = jax.vmap(quadratic_factors.roots_of)(factors)
    if not axis.discrete:
        return zeros * axis.unit, poles * axis.unit, jnp.exp(log_gain)
    log_gain += jnp.log(abs(1 - zeros) / abs(1 - poles)).sum()
    zeros, poles = (1 + s) / (1 - s)
    return zeros, poles, jnp.exp(log_gain)
