"""The least-squares problem of a complex response, for one member of a batch.

Given the poles, the response is linear in `C` and `D`, so only the poles are searched.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jsig._core import linalg
from jsig._linalg.eigenvalues import eigenvalues
from jsig.fitting import quadratic_factors
from jsig.fitting.householder import Span, triangular
from jsig.fitting.relocation import relocate
from jsig.optimization.levenberg_marquardt import Descent, Linearized, levenberg_marquardt


def _real(z: Array) -> Array:
    return jnp.concatenate([z.real, z.imag], -1)


@dataclasses.dataclass(frozen=True)
class Response:
    """A response on `axis`, scaled to about 1."""

    axis: quadratic_factors.Axis
    values: Array
    root_weights: Array

    def _footprint(self, factors: Array) -> int:
        return 4 * len(factors) * self.values.nbytes

    def _project(self, factors: Array) -> tuple[Array, Span, Array, Array]:
        """Return the basis, its weighted span, the best `[C, D]` and their residuals."""
        basis = jnp.pad(
            quadratic_factors.basis(factors, self.axis.x), [(0, 1), (0, 0)], constant_values=1
        )
        span = Span(_real(basis * self.root_weights))
        return basis, span, *span.split(_real(self.values * self.root_weights))

    def coefficients(self, factors: Array) -> Array:
        """Return the best `[C, D]` for these poles."""
        _, span, linear, residual = self._project(factors)
        return linear + span.split(residual)[0]

    def relocated(self, start: Array, skip: Array) -> Array:
        """Return the best poles that relaxed vector fitting finds from `start`.

        It seeks a function with the present poles, and a mean real part of 1, whose product with
        the data has those poles too. That function's zeros are the next poles.
        """

        def propose(factors: Array) -> tuple[Array, Array]:
            basis, span, _, residual = self._project(factors)
            _, rows = span.split(_real(basis * (self.values * self.root_weights)))
            mean = jnp.mean(basis.real, -1, where=self.root_weights > 0)
            R = triangular(rows)
            c = linalg.solve_triangular(R, linalg.solve_triangular(R.T, mean, lower=True))
            c /= abs(c).max()
            feedthrough = jnp.copysign(jnp.maximum(abs(c[-1]), 1e-8 * abs(c @ mean)), c[-1])
            A, B = quadratic_factors.matrices(factors)
            moved = eigenvalues(A - B[:, None] * (c[:-1] / feedthrough))
            return residual @ residual, self.axis.factors(moved)

        return relocate(propose, start, self._footprint(start), skip)

    def descend(self, start: Array, max_steps: int, skip: Array) -> Descent:
        """Minimise the error from `start`. `extra` is `[C, D]`."""
        weighted = self.values * self.root_weights
        rounding = (4 * float(jnp.finfo(start.dtype).eps)) ** 2 * jnp.sum(_real(weighted) ** 2)

        def linearize(factors: Array, _: Array) -> Linearized:
            basis, span, linear, residual = self._project(factors)
            model = (linear @ basis) * self.root_weights
            _, slopes = span.split(
                _real(-model * quadratic_factors.log_slopes(factors, self.axis.x))
            )
            correction, residual = span.split(residual)
            factor = triangular(jnp.concatenate([slopes, residual[None]]))
            return Linearized(residual @ residual, factor, rounding, linear + correction)

        footprint = self._footprint(start)
        return levenberg_marquardt(
            linearize, self.axis.moved, start, max_steps, footprint, skip=skip
        )
