"""Rise time, settling time and overshoot."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_arrays
from jsig._base.checks import check_real, require, require_of
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._engine.padded_call import Length, Size, in_size_classes
from jsig._kernels.routines import Typed, routine
from jsig._numerics.extrema import argmax
from jsig._precision.digits import in_float64
from jsig.analysis.dc_gain import asymptote
from jsig.analysis.stability import settles
from jsig.simulation.responses import as_times, response, step_response
from jsig.simulation.simulate import runs_in_float64
from jsig.simulation.time_grids import TimeGrid
from jsig.systems.integrators import cancelled
from jsig.systems.models import DelayedSystem, System
from jsig.systems.operands import as_proper, period, system_has_digits


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class StepMetrics:
    """What `step_metrics` returns. Each is `(...)`, or with channels `(..., outputs, inputs)`.

    Attributes:
        rise_time: From first reaching the lower fraction of the final value to the upper one.
        settling_time: When the response enters the band around the final value for the last time.
        overshoot: How far the response goes past the final value, in percent of it.
        undershoot: How far it goes the wrong way, in percent of the final value.
        peak: The response where it is largest in magnitude, with its sign.
        peak_time: When that is.
        final_value: The DC gain.
    """

    rise_time: Array
    settling_time: Array
    overshoot: Array
    undershoot: Array
    peak: Array
    peak_time: Array
    final_value: Array


def step_metrics(
    system: System,
    t: ArrayLike,
    *,
    rise: tuple[ArrayLike, ArrayLike] = (0.1, 0.9),
    settling: ArrayLike = 0.02,
) -> StepMetrics:
    """Measure the step response of a stable, real system.

        overshoot = 100 (max g(t) / g(inf) - 1)

    In continuous time, crossings and peaks are interpolated between the times given, so the results
    have useful derivatives. A time that `t` does not reach is NaN, and so is all that is relative
    to a final value of zero.

    Args:
        system: A system of any kind, stable apart from integrators that cancel or are hidden.
        t: Times that cover and resolve the response, or for a discrete system a sample count.
        rise: The two fractions of the final value between which the rise is timed.
        settling: Half the width of the settling band, as a fraction of the final value.

    Returns:
        A `StepMetrics`.

    Example:
        >>> metrics = jsig.step_metrics(jsig.tf([1], [1, 1, 1]), np.linspace(0, 20, 500))
        >>> round(float(metrics.overshoot), 1), round(float(metrics.peak_time), 2)
        (16.3, 3.63)
    """
    system = as_proper(system, delayed=True)
    check_real("system", np.zeros((), system.dtype))
    if not isinstance(rise, tuple | list) or len(rise) != 2:
        raise TypeError(f"rise must be a pair of fractions such as (0.1, 0.9), got {rise!r}")
    low, high, settling = as_arrays(low=rise[0], high=rise[1], settling=settling)
    require(_is_rise, "rise must be (low, high) with 0 <= low < high <= 1", low=low, high=high)
    require(lambda band: band > 0, "settling must be positive", settling=settling)
    grid, count = as_times(system, t)
    shape = (count,) if grid is None else jnp.shape(grid.times)
    if shape[-1:] < (3,):
        raise ValueError(f"t must give at least 3 samples, got shape {shape}")
    precise, members = runs_in_float64(system, grid), math.prod(system.batch_shape)
    run = in_size_classes(_step_metrics, float64=precise, members=members)
    times = grid and grid.padded(), Length(shape[-1])
    if isinstance(system, DelayedSystem):
        y = step_response(system, t)
        run = in_float64(_measured, system_has_digits(system))
        metrics, stable = run(system, y, grid, low, high, settling)
    else:
        metrics, stable = run(system, *times, low, high, settling, count=count and Size(count))
    require_of(stable, "system must be stable, or its step response has no final value", system)
    return metrics


def _is_rise(low: Any, high: Any) -> Any:
    return (low >= 0) & (low < high) & (high <= 1)


@compiled
def _step_metrics(
    system: System,
    grid: TimeGrid | None,
    length: Array | None,
    low: Any,
    high: Any,
    band: Any,
    *,
    count: int,
) -> tuple[StepMetrics, Array]:
    y = response(cancelled(system), grid, count=count, step=True, method="auto")
    if length is not None:  # the last sample is held, which moves no metric
        y = jnp.where(jnp.arange(y.shape[-1]) < length, y, y[..., length - 1, None])
    return _measured(system, y, grid, low, high, band)


@compiled
def _measured(
    system: System, y: Array, grid: TimeGrid | None, low: Any, high: Any, band: Any
) -> tuple[StepMetrics, Array]:
    t = period(system)[..., None] * jnp.arange(y.shape[-1]) if grid is None else grid.times
    final, smooth = asymptote(system).limit(0).astype(y.dtype), grid is not None
    decays, bounded = settles(system), ~jnp.isinf(final)
    stable = decays & (bounded if system.is_siso else bounded.all((-2, -1)))
    ok = decays & _is_rise(low, high) & (band > 0)
    t, low, high, band = (jnp.asarray(x, y.dtype) for x in (t, low, high, band))
    if not system.is_siso:
        t = t[..., None, None, :]
        ok, low, high, band = (x[..., None, None] for x in (ok, low, high, band))
    return StepMetrics(
        *_measure_step(y, t, final, low, high, band, ok & bounded, smooth=smooth)
    ), stable


@routine((1, 1, 0, 0, 0, 0, 0), lambda y, *_, smooth: [Typed((), y.dtype)] * 7)
def _measure_step(
    y: Array,
    t: Array,
    final: Array,
    low: Array,
    high: Array,
    band: Array,
    ok: Array,
    *,
    smooth: bool,
) -> list[Array]:
    """Return the fields of `StepMetrics`, which are NaN unless `ok`."""
    shape = jnp.broadcast_shapes(y.shape, (*ok.shape, 1))
    y, t = jnp.broadcast_to(y, shape), jnp.broadcast_to(t, shape)
    known = ok & jnp.isfinite(y).all(-1)
    peak_time, size = _highest(jnp.abs(y), t, smooth)
    sign = jnp.sign(_around(y, argmax(jnp.abs(y), -1), (0,))[0])
    comparable = known & (jnp.abs(final) > 8 * jnp.finfo(y.dtype).eps * size)
    relative = y / jnp.where(comparable, final, 1)[..., None]

    def reaching(level: Array) -> tuple[Array, Array]:
        gap = jnp.where(t >= 0, relative - level[..., None], -1)
        return _crossing(gap, t, argmax(gap >= 0, -1), smooth)

    (start, has_started), (end, has_risen) = reaching(low), reaching(high)
    inside = band[..., None] - jnp.abs(relative - 1)
    last_entry = jnp.where(inside < 0, jnp.arange(shape[-1]) + 1, 0).max(-1)
    settled, has_settled = _crossing(inside, t, last_entry, smooth)
    over, under = _highest(relative, t, smooth)[1] - 1, _highest(-relative, t, smooth)[1]
    return [
        _only_if(comparable & has_started & has_risen, end - start),
        _only_if(comparable & has_settled, settled),
        *(_only_if(comparable, 100 * jax.nn.relu(x)) for x in (over, under)),
        *(
            _only_if(known, x)
            for x in (sign * size, peak_time, jnp.broadcast_to(final, size.shape))
        ),
    ]


def _only_if(ok: Array, x: Array) -> Array:
    """Like `nan_unless`, but a metric that is not known spoils no derivative of the others."""
    return jnp.where(ok, x, jnp.nan) + dropped(x[..., None], ~ok[..., None])


def _crossing(gap: Array, t: Array, index: Array, smooth: bool) -> tuple[Array, Array]:
    """Return when `gap` reaches zero on the way to sample `index`, and whether it does."""
    (before, after), (start, end) = (_around(x, index, (-1, 0)) for x in (gap, t))
    # At time 0 the response may jump, so nothing is interpolated across it.
    between = smooth & (after > before) & (start >= 0)
    share = jnp.where(between, after / jnp.where(between, after - before, 1), 0)
    return end - share * (end - start), (after >= 0) & ((index > 0) | (end == 0))


def _around(x: Array, index: Array, offsets: tuple[int, ...]) -> list[Array]:
    places = jnp.clip(index[..., None] + jnp.array(offsets), 0, x.shape[-1] - 1)
    return list(jnp.unstack(jnp.take_along_axis(x, places, -1), axis=-1))


def _highest(y: Array, t: Array, smooth: bool) -> tuple[Array, Array]:
    """Return the time and value of the maximum; if `smooth`, of a parabola through 3 samples."""
    index = argmax(y, -1)
    (y0, y1, y2), (t0, t1, t2) = (_around(x, index, (-1, 0, 1)) for x in (y, t))
    inner = smooth & (t0 >= 0) & (t0 < t1) & (t1 < t2) & (y0 < y1)
    # Time is counted in units of the three samples' span, whose square might be out of range.
    span = jnp.where(inner, t2 - t0, 1)
    left, right = (jnp.where(inner, x / span, 1) for x in (t1 - t0, t2 - t1))
    up, down = (y1 - y0) / left, (y2 - y1) / right
    slope = jnp.where(inner, up * right + down * left, 0)
    shift = slope / jnp.where(inner, 2 * (up - down), 1)
    return t1 + shift * span, y1 + slope * shift / 2
