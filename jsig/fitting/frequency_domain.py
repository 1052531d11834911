"""Fitting a system to a complex frequency response.

Given the poles, the response is linear in `C` and `D`, so only the poles are searched: by vector
fitting, and from there by Levenberg-Marquardt.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig._base.batching import over_batch
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, real_dtype
from jsig._engine.padded_call import Length, Padded, in_size_classes
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues
from jsig._linalg.least_squares import Projection, gram_factor, projection
from jsig.fitting import quadratic_factors
from jsig.fitting.measurements import (
    WORK,
    as_order,
    as_record,
    as_start,
    as_weights,
    check_same_length,
    spread,
    timed,
    unless_rounding,
    weigh,
)
from jsig.fitting.quadratic_factors import Axis, frequency_axis
from jsig.fitting.results import Fit
from jsig.optimization.batched_loop import iterate, not_differentiable
from jsig.optimization.least_squares import size_of
from jsig.optimization.levenberg_marquardt import (
    Descent,
    Linearized,
    Patience,
    best_of,
    levenberg_marquardt,
    outcome,
)
from jsig.systems.conversion import zpk_of
from jsig.systems.models import StateSpace, System
from jsig.systems.operands import as_period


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
    arrays = Padded(w), Padded(response), Padded(weights), Length(w.shape[-1]), start, dt
    return timed(
        in_size_classes(_fit_response, work=WORK)(*arrays, max_steps=limit, order=order), dt
    )


@compiled
def _fit_response(
    w: Array,
    response: Array,
    weights: Array | None,
    length: Array | None,
    start: System | None,
    dt: Array | None,
    *,
    max_steps: int,
    order: int,
) -> Fit:
    real = real_dtype(float_dtype(w, response, weights))

    @not_differentiable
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

    poles = None if start is None else zpk_of(start).poles.astype(complex_dtype(real))
    return over_batch(
        fit,
        w=(w.astype(real), 1),
        response=(response.astype(complex_dtype(real)), 1),
        weights=spread(jnp.asarray(1 if weights is None else weights, real), w.shape[-1:], length),
        start=(poles, 1),
        dt=(None if dt is None else jnp.asarray(dt, real), 0),
    )


def _realize(axis: Axis, factors: Array, linear: Array) -> tuple[Array, Array, Array, Array]:
    A, B = quadratic_factors.matrices(factors)
    B, C, D = B[:, None], linear[None, :-1], linear[None, -1:]
    if not axis.discrete:
        return A * axis.unit, B * axis.unit, C, D
    eye, section = jnp.eye(len(A), dtype=A.dtype), np.arange(len(A)) // 2
    # Exact zeros above the blocks leave each pair of poles to its own block.
    inverse = jnp.where(section[:, None] >= section, lapack.inv(eye - A), 0)
    return 2 * inverse - eye, inverse @ B, 2 * C @ inverse, D + C @ inverse @ B


@dataclasses.dataclass(frozen=True)
class Response:
    """One member's response on `axis`, scaled to about 1."""

    axis: Axis
    values: Array
    root_weights: Array

    def _footprint(self, factors: Array) -> int:
        return 4 * len(factors) * self.values.nbytes

    def _linear_fit(self, factors: Array) -> tuple[Array, Projection, Array, Array]:
        """Return the basis, the projection on it, the best `[C, D]` and their residuals."""
        basis = jnp.pad(
            quadratic_factors.basis(factors, self.axis.x), [(0, 1), (0, 0)], constant_values=1
        )
        project = projection(_real(basis * self.root_weights), "qr")
        return basis, project, *project(_real(self.values * self.root_weights))

    def coefficients(self, factors: Array) -> Array:
        """Return the best `[C, D]` for these poles."""
        _, project, linear, residual = self._linear_fit(factors)
        return linear + project(residual)[0]

    def relocated(self, start: Array, skip: Array) -> Array:
        """Return the best poles that relaxed vector fitting finds from `start`.

        It seeks a function with the present poles, and a mean real part of 1, whose product with
        the data has those poles too. That function's zeros are the next poles.
        """

        def step(s: _Relocation) -> _Relocation:
            factors, patience = s.factors, s.patience
            basis, project, _, residual = self._linear_fit(factors)
            _, rows = project(_real(basis * (self.values * self.root_weights)))
            mean = jnp.mean(basis.real, -1, where=self.root_weights > 0)
            R = gram_factor(rows, "qr")
            c = lapack.solve_triangular(R, lapack.solve_triangular(R.T, mean, lower=True))
            c /= abs(c).max()
            feedthrough = jnp.copysign(jnp.maximum(abs(c[-1]), 1e-8 * abs(c @ mean)), c[-1])
            A, B = quadratic_factors.matrices(factors)
            moved = eigenvalues(A - B[:, None] * (c[:-1] / feedthrough))
            loss, following = residual @ residual, self.axis.factors(moved)
            best = jnp.where(loss < patience.least, factors, s.best)  # the loss need not fall
            return _Relocation(best, following, patience.after(loss))

        state = _Relocation(start, start, Patience.fresh(start.dtype, skip))
        return iterate(step, state, self._footprint(start)).best

    def descend(self, start: Array, max_steps: int, skip: Array) -> Descent:
        """Minimise the error from `start`. `extra` is `[C, D]`."""
        weighted = self.values * self.root_weights
        rounding = (4 * float(jnp.finfo(start.dtype).eps)) ** 2 * jnp.sum(_real(weighted) ** 2)

        def linearize(factors: Array, _: Array) -> Linearized:
            basis, project, linear, residual = self._linear_fit(factors)
            model = (linear @ basis) * self.root_weights
            _, slopes = project(_real(-model * quadratic_factors.log_slopes(factors, self.axis.x)))
            correction, residual = project(residual)
            factor = gram_factor(jnp.concatenate([slopes, residual[None]]), "qr")
            return Linearized(residual @ residual, factor, rounding, linear + correction)

        footprint = self._footprint(start)
        return levenberg_marquardt(
            linearize, self.axis.moved, start, max_steps, footprint, skip=skip
        )


class _Relocation(NamedTuple):
    best: Array
    factors: Array
    patience: Patience

    @property
    def done(self) -> Array:
        return self.patience.over


def _real(z: Array) -> Array:
    return jnp.concatenate([z.real, z.imag], -1)
