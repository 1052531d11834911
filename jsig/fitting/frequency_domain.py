"""Fitting a system to a complex frequency response."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, complex_dtype, float_dtype, real_dtype
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._core import linalg
from jsig.fitting import quadratic_factors
from jsig.fitting.measurements import as_order, as_record, as_start, as_weights, check_same_length
from jsig.fitting.members import (
    each_member,
    outcome,
    size_of,
    spread,
    timed,
    unless_rounding,
    weigh,
)
from jsig.fitting.results import Fit
from jsig.fitting.vector_fitting import Response
from jsig.optimization.levenberg_marquardt import best_of
from jsig.systems.models import StateSpace
from jsig.systems.operands import as_period
from jsig.systems.system import System


def fit_frequency_response(
    w: ArrayLike,
    response: ArrayLike,
    order: int,
    dt: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    start: System | None = None,
    max_steps: int = 200,
) -> Fit:
    """Fit a stable real system to a complex frequency response.

        minimise  sum_k weights[k] |response[k] - frequency_response(system, w)[k]|^2

    Args:
        w: Frequencies in rad/s, `(..., points)`, in any order and of any scale.
        response: `(..., points)`. The leading axes of all arguments broadcast.
        order: The number of poles, and of zeros.
        dt: The sample period, or `None` for continuous time.
        weights: For each point, at least 0; `1 / abs(response)**2` gives the relative error.
            A point whose weight is 0 may be NaN.
        start: A system of this order, whose poles replace the search for a start.
        max_steps: The most steps of Levenberg-Marquardt from each start.

    Returns:
        `.system` in state-space form, `.loss`, `.converged`, `.steps` and `.history`.

    Example:
        >>> w = np.geomspace(1.0, 1e4, 40)
        >>> round(jsig.fit_frequency_response(w, 1 / (1j * w + 50), 1).system.A.item(), 2)
        -50.0
    """
    order, dt = as_order(order), as_period(dt)
    w = as_record("w", w, 1, "(..., points)")
    response = as_record("response", response, 1, "(..., points)", real=False)
    check_same_length(w=w, response=response)
    weights = as_weights(weights, jnp.shape(w)[-1:], order + 1, f"order {order}")
    start, limit = as_start(start, order, dt is not None), static_int("max_steps", max_steps, 0)
    return timed(_fit_response(w, response, weights, start, dt, max_steps=limit, order=order), dt)


@compiled
def _fit_response(
    w: Array,
    response: Array,
    weights: Array | None,
    start: System | None,
    dt: Array | None,
    *,
    max_steps: int,
    order: int,
) -> Fit:
    real = real_dtype(float_dtype(w, response, weights))

    def fit(w: Array, response: Array, weights: Array, poles: Any, dt: Any) -> Fit:
        response, roots, valid = weigh(response, weights, order + 1)
        axis, proper = frequency_axis(w, roots > 0, dt)
        size, valid = size_of(response * roots), valid & proper
        problem = Response(axis, response / size, roots)
        if poles is None:
            neutral = quadratic_factors.neutral_factors(axis, roots > 0, order)
            starts = jax.vmap(problem.relocated, (0, None))(neutral, ~valid)
        else:
            starts = axis.factors(axis.to_s(poles))[None]
        run = best_of(jax.vmap(lambda start: problem.descend(start, max_steps, ~valid))(starts))
        A, B, C, D = _realize(axis, run.point, size * run.at.extra)
        found = A, B, C, unless_rounding(D, size)
        (A, B, C, D), fields = outcome(run, valid, found, size**2 / len(w))
        return Fit(StateSpace(A, B, C, D, None), *fields)

    poles = None if start is None else start.to_zpk().poles.astype(complex_dtype(real))
    return each_member(
        fit,
        w=(w.astype(real), 1),
        response=(response.astype(complex_dtype(real)), 1),
        weights=spread(jnp.asarray(1 if weights is None else weights, real), w.shape[-1:]),
        start=(poles, 1),
        dt=(None if dt is None else jnp.asarray(dt, real), 0),
    )


def frequency_axis(w: Array, used: Array, dt: Array | None) -> tuple[quadratic_factors.Axis, Array]:
    """Return the axis of one member, and whether `w` and `dt` are proper."""
    angles = w if dt is None else w * dt
    proper = (jnp.isfinite(angles) | ~used).all() & (dt is None or dt > 0)
    return quadratic_factors.make_axis(angles, used & proper, dt is not None), proper


def _realize(
    axis: quadratic_factors.Axis, factors: Array, linear: Array
) -> tuple[Array, Array, Array, Array]:
    A, B = quadratic_factors.matrices(factors)
    B, C, D = B[:, None], linear[None, :-1], linear[None, -1:]
    if not axis.discrete:
        return A * axis.unit, B * axis.unit, C, D
    eye, section = jnp.eye(len(A), dtype=A.dtype), np.arange(len(A)) // 2
    # Exact zeros above the blocks leave each pair of poles to its own block.
    inverse = jnp.where(section[:, None] >= section, linalg.inv(eye - A), 0)
    return 2 * inverse - eye, inverse @ B, 2 * C @ inverse, D + C @ inverse @ B
