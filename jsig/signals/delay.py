"""Estimating the delay between two signals."""

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, nan_unless
from jsig._base.compiled import compiled
from jsig._numerics.extrema import argmax
from jsig.signals.alignment import time_last
from jsig.signals.arguments import all_as_numbers
from jsig.signals.convolution import correlate_at, lags_of
from jsig.signals.similarity import as_max_lag, require_energy, with_unit_energy


def estimate_delay(
    x: ArrayLike, y: ArrayLike, max_lag: int | None = None, *, subsample: bool = False
) -> Array:
    """Return the number of samples by which `y` is later than `x`.

        y[n] ~ gain x[n - d],   d = argmax |sum_n y[n + d] conj(x[n])|

    The gain may be negative or complex. Remove any offset first: it pulls the peak towards the
    lag at which the signals overlap most.

    Args:
        x: The reference, `(..., N)`, not all zero.
        y: Its delayed copy, `(..., M)`, not all zero.
        max_lag: The largest `|d|` to consider. By default, any at which the two overlap.
        subsample: Whether to return the top of the parabola through the peak and its two
            neighbours. That has a gradient, while whole samples have gradient zero.

    Returns:
        `d`, `(...)`, as floats: NaN if a sample is not finite, or if at every lag the correlation
        is zero to within rounding.

    Example:
        >>> jsig.estimate_delay([1, 2, 1], [[0, 0, 1, 2, 1], [-2, -1, 0, 0, 0]]).tolist()
        [2.0, -1.0]
    """
    x, y = all_as_numbers(x=x, y=y)
    require_energy(-1, x=x, y=y)
    return _estimate_delay(x, y, max_lag=as_max_lag(max_lag), subsample=bool(subsample))


@compiled
def _estimate_delay(x: Array, y: Array, *, max_lag: int | None, subsample: bool) -> Array:
    (x, y), _ = time_last(-1, x=x, y=y)
    lags = lags_of("full", y.shape[-1], x.shape[-1])
    if max_lag is not None:
        lags = range(max(lags.start, -max_lag), min(lags.stop, max_lag + 1))
    with_neighbours = range(lags.start - 1, lags.stop + 1)
    c = correlate_at(with_unit_energy(y), with_unit_energy(x), with_neighbours, "auto")
    size = jnp.abs(c[..., 1:-1])
    index = argmax(size, -1, keepdims=True)
    delay = (lags.start + index[..., 0]).astype(size.dtype)
    around = jnp.take_along_axis(c, index + jnp.arange(3), -1)
    # The product with zero lets a delay that is NaN have a gradient that is NaN.
    delay += _vertex(around) if subsample else 0 * around[..., 1].real
    return nan_unless(size.max(-1) > 8 * jnp.finfo(size.dtype).eps, delay)


def _vertex(c: Array) -> Array:
    """Return the place, within half a sample, of the peak among three values of a correlation."""
    # A carrier turns a complex correlation's phase from lag to lag, so its magnitude is used. A
    # real one keeps its sign: a neighbour past a zero crossing is low, not high.
    if jnp.iscomplexobj(c):
        heights = jnp.where(c == 0, 0, jnp.abs(jnp.where(c == 0, 1, c)))
    else:
        heights = c * jnp.sign(c[..., 1:2])
    before, peak, after = jnp.unstack(heights, axis=-1)
    # Where `max_lag` cuts the search off on a slope, there is no peak to refine.
    curvature = 2 * peak - before - after
    is_peak = (peak >= before) & (peak >= after) & (curvature > 0)
    return is_peak * (after - before) / jnp.where(is_peak, 2 * curvature, 1)
