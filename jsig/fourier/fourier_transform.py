"""The Fourier transform of a continuous-time signal, and its inverse."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import (
    ArrayLike,
    Function,
    as_positive,
    as_real,
    as_samples,
    as_times,
    at_points,
    evaluate,
    positive,
)
from jsig._base.checks import on_host, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote, same_precision
from jsig._base.shapes import batch_shape
from jsig._numerics import phase_reduction
from jsig._numerics.exponential_sums import sum_at, sum_between
from jsig._numerics.quadrature import composite_gauss, trapezoid_weights
from jsig._precision.conditioning import (
    are_crowded,
    has_large_offset,
    largest,
    phase_needs_float64,
    warn_of_crowded_times,
)
from jsig._precision.digits import in_float64


def fourier_transform(x: ArrayLike | Function, t: ArrayLike, w: ArrayLike) -> Array:
    """Return the Fourier transform of a signal that is zero outside a grid of times.

        X(w) = integral x(t) exp(-j w t) dt

    Samples are integrated by the trapezoid rule. A function gets 8 Gauss nodes inside each step
    of the grid, so a jump or a kink on a grid point costs no accuracy. Either way the steps
    must be short enough for the frequencies: `|w| step < pi`.

    Args:
        x: Samples at `t`, `(..., times)`, or a function of an array of times.
        t: Ascending times, `(..., times)`. For samples, a scalar stands for a uniform grid from
            0 with that step, which is much faster.
        w: Frequencies in rad/s, `(..., points)` or a scalar.

    Returns:
        Complex `(..., points)`, or `(...)` for a scalar `w`.

    Example:
        >>> X = jsig.fourier_transform(jsig.triangle, [-1, 0, 1], np.pi)
        >>> round(float(X.real) * np.pi**2, 4)
        4.0
    """
    return _transform(x, t, w, ("x", "t", "w"), inverse=False)


def inverse_fourier_transform(X: ArrayLike | Function, w: ArrayLike, t: ArrayLike) -> Array:
    """Return the signal whose spectrum is zero outside a grid of frequencies.

        x(t) = 1 / (2 pi) integral X(w) exp(j w t) dw

    The integral is taken as in `fourier_transform`, and needs `|t| step < pi`.

    Args:
        X: The spectrum at `w`, `(..., frequencies)`, or a function of an array of frequencies.
        w: Ascending frequencies in rad/s, `(..., frequencies)`. For samples, a scalar stands for
            a uniform grid from 0 with that step.
        t: Times, `(..., points)` or a scalar.

    Returns:
        Complex `(..., points)`, or `(...)` for a scalar `t`.

    Example:
        >>> x = jsig.inverse_fourier_transform(jnp.ones_like, [-np.pi, 0, np.pi], 0.5)
        >>> round(float(x.real) * np.pi, 4)
        2.0
    """
    return _transform(X, w, t, ("X", "w", "t"), inverse=True)


def _ascends(grid: Any) -> Any:
    return (grid[..., 1:] >= grid[..., :-1]).all(-1)


def _transform(x: Any, grid: Any, points: Any, names: tuple[str, ...], inverse: bool) -> Array:
    grid, points = as_times(names[1], grid), as_real(names[2], points)
    if jnp.ndim(grid) == 0 and not callable(x):
        grid = as_positive(names[1], grid)
    elif jnp.shape(grid)[-1:] < (2,):
        raise ValueError(f"{names[1]} must have shape (..., 2 or more), got {jnp.shape(grid)}")
    else:
        require(_ascends, f"{names[1]} must ascend", **{names[1]: grid})
    precise = False
    if callable(x):
        if on_host(grid) and are_crowded(largest(grid), np.diff(grid).max(-1)):
            warn_of_crowded_times(f"the points that {names[0]} gets")
        grid, weights = _gauss_nodes(grid, points)
        x = evaluate(names[0], x, grid)
    else:
        x, weights = as_samples(names[0], x), None
        if x.shape[-1] < 2 or jnp.shape(grid)[-1:] not in ((), x.shape[-1:]):
            raise ValueError(
                f"{names[0]} and {names[1]} must have the same number of points, 2 or more; "
                f"got {x.shape} and {jnp.shape(grid)}"
            )
        span = largest(grid) * (1 if jnp.ndim(grid) else x.shape[-1])
        radians = span * largest(points) if on_host(points) else math.pi * x.shape[-1]
        precise = phase_needs_float64(grid, radians) or has_large_offset(grid)
    return in_float64(_integrate, precise)(x, grid, weights, points, names=names, inverse=inverse)


@compiled
def _gauss_nodes(grid: Array, points: Array) -> tuple[Array, Array]:
    grid, _ = promote(grid, points)
    nodes, weights = composite_gauss(grid)
    return nodes, nan_unless(_ascends(grid), weights)


@compiled
def _integrate(
    x: Array,
    grid: Array,
    weights: Array | None,
    points: Array,
    *,
    names: tuple[str, ...],
    inverse: bool,
) -> Array:
    x, grid, weights, points = same_precision(x, grid, weights, points)
    at = jnp.atleast_1d(-points if inverse else points)
    batch_shape(**{n: (v, 1) for n, v in zip(names, (x, jnp.atleast_1d(grid), at), strict=True)})
    if grid.ndim == 0:
        step = positive(grid)
        weights = trapezoid_weights(jnp.full(x.shape[-1] - 1, step))
        total = sum_at(x * weights, at, phase_reduction.per_radian(at.dtype), step)
    else:
        if weights is None:
            weights = nan_unless(_ascends(grid), trapezoid_weights(jnp.diff(grid)))
        total = sum_between(x * weights, grid, at)
    return at_points(total / (2 * math.pi) if inverse else total, points)
