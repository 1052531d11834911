"""Convolution and correlation integrals of signals that are given on a uniform grid."""

from typing import Any, Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, all_as_numbers
from jsig._base.checks import check_choice, check_real, on_host, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless, real_dtype
from jsig._base.shapes import batch_shape, concatenate
from jsig._engine.convolution import ALGORITHMS, Algorithm, convolution
from jsig._precision.conditioning import are_crowded, largest, warn_of_crowded_times
from jsig.signals.sliding_sums import time_last

Rule = Literal["rectangle", "trapezoid"]


class GridSignal(NamedTuple):
    """A continuous-time signal on a uniform grid.

    Attributes:
        values: The samples, `(..., length)`.
        t: Their times, `(..., length)`, with only the batch axes of the step and the starts.
    """

    values: Array
    t: Array


def convolve_continuous(
    x: ArrayLike,
    h: ArrayLike,
    dt: ArrayLike,
    x_start: ArrayLike = 0.0,
    h_start: ArrayLike = 0.0,
    *,
    rule: Rule = "rectangle",
    method: Algorithm = "auto",
) -> GridSignal:
    """Approximate the convolution integral of two sampled signals that are zero elsewhere.

        y(t) = integral h(v) x(t - v) dv

    Args:
        x: Samples at `x_start + dt n`, `(..., N)`.
        h: Samples at `h_start + dt n`, `(..., M)`.
        dt: The positive step of both, `(...)`.
        x_start: The time of the first sample of `x`, `(...)`.
        h_start: The same for `h`.
        rule: "rectangle" is `dt` times the discrete sum. It suits signals that die away, or that
            are sampled at half height on their jumps. "trapezoid" halves the two end terms of each
            sum. It suits signals that jump to their first sample and from their last.
        method: "auto", "direct", "fft" or "overlap-add", as for `convolve`.

    Returns:
        `y` at `N + M - 1` times from `x_start + h_start`.

    Example:
        >>> y = jsig.convolve_continuous([1, 1, 1], [1, 1, 1], 0.5, -1.0, rule="trapezoid")
        >>> y.t.tolist(), y.values.tolist()
        ([-1.0, -0.5, 0.0, 0.5, 1.0], [0.0, 0.5, 1.0, 0.5, 0.0])
    """
    grid = _as_grid(rule, method, dt=dt, x_start=x_start, h_start=h_start)
    return _integrate(*all_as_numbers(x=x, h=h), *grid, correlating=False, rule=rule, method=method)


def correlate_continuous(
    x: ArrayLike,
    y: ArrayLike,
    dt: ArrayLike,
    x_start: ArrayLike = 0.0,
    y_start: ArrayLike = 0.0,
    *,
    rule: Rule = "rectangle",
    method: Algorithm = "auto",
) -> GridSignal:
    """Approximate the correlation integral of two sampled signals that are zero elsewhere.

        c(t) = integral x(v + t) conj(y(v)) dv

    Args:
        x: Samples at `x_start + dt n`, `(..., N)`.
        y: Samples at `y_start + dt n`, `(..., M)`.
        dt: The positive step of both, `(...)`.
        x_start: The time of the first sample of `x`, `(...)`.
        y_start: The same for `y`.
        rule: "rectangle" or "trapezoid", as for `convolve_continuous`.
        method: "auto", "direct", "fft" or "overlap-add", as for `convolve`.

    Returns:
        `c` at `N + M - 1` lags from `x_start - y_start - (M - 1) dt`.

    Example:
        >>> c = jsig.correlate_continuous([0, 0, 2], [4, 0], 0.5)
        >>> c.t.tolist(), c.values.tolist()
        ([-0.5, 0.0, 0.5, 1.0], [0.0, 0.0, 0.0, 4.0])
    """
    grid = _as_grid(rule, method, dt=dt, x_start=x_start, y_start=y_start)
    return _integrate(*all_as_numbers(x=x, y=y), *grid, correlating=True, rule=rule, method=method)


def _as_grid(rule: Rule, method: Algorithm, **times: ArrayLike) -> tuple[Any, ...]:
    check_choice("rule", rule, get_args(Rule))
    check_choice("method", method, ALGORITHMS)
    grid = all_as_numbers(**times)
    for name, value in zip(times, grid, strict=True):
        check_real(name, value)
    require(lambda dt: (dt > 0) & (dt < np.inf), "dt must be positive and finite", dt=grid[0])
    if on_host(*grid) and are_crowded(max(map(largest, grid[1:])), grid[0]):
        warn_of_crowded_times("the times of the result")
    return grid


@compiled
def _integrate(
    x: Array,
    h: Array,
    dt: Array,
    x_start: Array,
    h_start: Array,
    *,
    correlating: bool,
    rule: Rule,
    method: Algorithm,
) -> GridSignal:
    name, dtype = "y" if correlating else "h", float_dtype(x, h, dt, x_start, h_start)
    dt, x_start, h_start = (jnp.asarray(v, real_dtype(dtype)) for v in (dt, x_start, h_start))
    (x, h), _ = time_last(-1, x=x.astype(dtype), **{name: h.astype(dtype)})
    others = {name: (h, 1), "dt": (dt, 0), "x_start": (x_start, 0), f"{name}_start": (h_start, 0)}
    batch_shape(x=(x, 1), **others)
    length, first = x.shape[-1] + h.shape[-1] - 1, 0
    if correlating:
        h, h_start, first = h[..., ::-1].conj(), -h_start, 1 - h.shape[-1]
    sums = convolution(h, x, 0, length, algorithm=method)
    if rule == "trapezoid":
        sums -= (_end_terms(x, h) + _end_terms(h, x)) / 2
    dt = nan_unless((dt > 0) & (dt < jnp.inf), dt)[..., None]
    t = (x_start + h_start)[..., None] + dt * (first + jnp.arange(length))
    return GridSignal(dt * sums, t)


def _end_terms(a: Array, b: Array) -> Array:
    """Return, of each sum in a full convolution, the term with the earliest sample of `a`."""
    return concatenate([a[..., :1] * b, a[..., 1:] * b[..., -1:]])
