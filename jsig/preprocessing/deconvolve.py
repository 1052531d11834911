"""Undoing a convolution, by long division."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_not_empty, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._engine.cascade import run_direct
from jsig._engine.convolution import convolution
from jsig._precision.digits import has_digits, in_float64
from jsig.filtering.coefficients import normalize_ba


def deconvolve(signal: ArrayLike, divisor: ArrayLike) -> tuple[Array, Array]:
    """Divide one sequence by another, as polynomials.

        signal = convolve(divisor, quotient) + remainder

    This runs the filter `1 / divisor`. Unless that is stable, noise and rounding grow along the
    quotient, and the remainder shows it.

    Args:
        signal: `(..., N)`.
        divisor: `(..., M)`, whose first entry is not zero.

    Returns:
        The quotient, `(..., N - M + 1)` or empty, and the remainder, `(..., N)`.

    Example:
        >>> [x.tolist() for x in jsig.deconvolve([1, 3, 5, 4], [1, 1])]
        [[1.0, 2.0, 3.0], [0.0, 0.0, 0.0, 1.0]]
    """
    x, d = as_numbers("signal", signal), as_numbers("divisor", divisor)
    check_not_empty("signal", x)
    check_not_empty("divisor", d)
    if np.shape(d)[-1:] <= (np.shape(x)[-1:] or (1,)):
        demand = "divisor[0] must not be zero"
        require(lambda d: np.atleast_1d(d)[..., 0] != 0, demand, divisor=d)
    return in_float64(_deconvolve, has_digits(x) and has_digits(d))(x, d)


@compiled
def _deconvolve(x: Array, d: Array) -> tuple[Array, Array]:
    x, d = jnp.atleast_1d(*promote(x, d))
    x = broadcast_batch(x, batch_shape(signal=(x, 1), divisor=(d, 1)), 1)
    count = x.shape[-1] - d.shape[-1] + 1
    if count < 1:
        return x[..., :0], x
    b, a = normalize_ba(jnp.ones(1, d.dtype), d[..., :count])
    quotient = run_direct(b, a, x[..., :count], jnp.zeros(a.shape[-1], x.dtype), "auto")[0]
    return quotient, x - convolution(d, quotient, 0, x.shape[-1], algorithm="auto")
