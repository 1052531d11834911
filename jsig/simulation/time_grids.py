"""Time grids: checking them, and telling the evenly spaced ones, which need one exponential."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_seconds
from jsig._base.checks import check_not_empty, check_real, is_concrete, on_host, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless, real_dtype
from jsig._base.shapes import batch_shape
from jsig._engine.padded_call import Length, Padded
from jsig._precision.conditioning import are_crowded, largest
from jsig._precision.digits import digits_of, has_digits

R = TypeVar("R")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class TimeGrid:
    """Times, `(..., time)`. For host data the spacing is known before tracing."""

    times: Any
    steps: Any = None  # one from each time, of which the last is 0
    mean_step: Any = None
    onset: Any = None  # the first time that is not negative, or 0
    length: Any = None  # if the last time is repeated to fill a size class, the number of others
    even: bool | None = dataclasses.field(default=None, metadata={"static": True})

    def padded(self) -> "TimeGrid":
        """Return the grid as an argument for `in_size_classes`."""
        times = Padded(self.times, edge=True)
        steps, length = Padded(self.steps), Length(times.length)
        return dataclasses.replace(self, times=times, steps=steps, length=length)


def as_grid(t: ArrayLike, *others: Any) -> TimeGrid:
    """Check times as they came from the user. `others` have a say in the precision."""
    times = as_seconds("t", t)
    check_real("t", times)
    check_not_empty("t", times)
    if not (on_host(times) or _can_be_read(times)):
        return TimeGrid(times)
    # Differences are taken before any rounding to float32, which a late start would not survive.
    exact = np.atleast_1d(digits_of(times))
    require(lambda t: _in_order(t, np), "t must be finite and strictly increasing", t=exact)
    # Our own rounding excuses a little jitter, but on a long record not a part of a step.
    working = min(jnp.finfo(float_dtype(times, *others)).eps, 5e-4 / exact.shape[-1])
    given = np.result_type(int if np.asarray(t).dtype.kind in "iu" else np.asarray(times))
    count = exact.shape[-1]
    return TimeGrid(
        times,
        steps=np.diff(exact, append=exact[..., -1:]),
        mean_step=np.asarray((exact[..., -1] - exact[..., 0]) / (count - 1) if count > 1 else 1.0),
        onset=np.asarray(_onset(exact, np)),
        even=bool(_is_even(exact, count, given, working, np).all()),
    )


def _can_be_read(times: Array) -> bool:
    """Return whether times in a JAX array are at hand, and need no NaN for being out of order."""
    if not is_concrete(times) or [device.platform for device in times.devices()] != ["cpu"]:
        return False
    return bool(_in_order(np.atleast_1d(digits_of(times)), np).all())


def times_merge(grid: TimeGrid) -> bool:
    """Return whether rounding host times to float32 moves one by much of a step."""
    if grid.steps is None or grid.steps[..., 1:].size == 0 or not has_digits(grid.times):
        return False
    return are_crowded(largest(grid.times), grid.steps[..., :-1].min())


def check_sample_times(t: ArrayLike, dt: Any, from_zero: bool) -> tuple[int, Array | None]:
    """Check times that were given for a discrete system, whose period is `dt`.

    Returns:
        Their number. And unless they could be checked on the host, whether they fit, `(...)`.
    """
    times = as_seconds("t", t)
    check_real("t", times)
    if not jnp.ndim(times):
        raise ValueError(f"t must have shape (..., time), got the scalar {times}")
    count = times.shape[-1]
    if not on_host(times, dt):
        return count, _fits_period_on_device(times, dt, from_zero=from_zero)
    demand = f"t must {'start at 0 and ' * from_zero}rise by the system's sample period dt"
    require(lambda t, dt: _fits_period(t, dt, from_zero, np), demand, t=times, dt=dt)
    return count, None


@compiled
def _fits_period_on_device(t: Array, dt: Any, *, from_zero: bool) -> Array:
    batch_shape(t=(t, 1), dt=(jnp.asarray(dt), 0))
    return _fits_period(t, jnp.asarray(dt), from_zero, jnp)


def _fits_period(t: Any, dt: Any, from_zero: bool, xp: Any) -> Any:
    """A hundredth of a period is allowed for, and the rounding of `t` and of `dt`."""
    own = float(jnp.finfo(t.dtype).eps) if jnp.issubdtype(t.dtype, jnp.floating) else 0.0
    due, elapsed = dt[..., None] * xp.arange(t.shape[-1]), t if from_zero else t - t[..., :1]
    slack = 0.01 * dt[..., None] + 2 * own * abs(t) + 2 * float(np.finfo(np.float32).eps) * due
    return (abs(elapsed - due) <= slack).all(-1)


def _in_order(t: Any, xp: Any) -> Any:
    rises = xp.concatenate([xp.ones_like(t[..., :1], dtype=bool), t[..., 1:] > t[..., :-1]], -1)
    return rises & xp.isfinite(t)


def _onset(t: Any, xp: Any) -> Any:
    first = (t >= 0) & ~xp.concatenate([xp.zeros_like(t[..., :1], bool), t[..., :-1] >= 0], -1)
    return (t * first).sum(-1)


def _is_even(t: Any, count: Any, given: np.dtype, working: Any, xp: Any) -> Any:
    """Return whether each grid is a straight line but for rounding, in its own type or in ours."""
    span, last = t[..., -1:] - t[..., :1], xp.maximum(count - 1, 1)
    line = span * (xp.minimum(xp.arange(t.shape[-1]), last).astype(t.dtype) / last.astype(t.dtype))
    own = float(jnp.finfo(given).eps) if jnp.issubdtype(given, jnp.floating) else 0.0
    # Far from zero a few roundings may be much of the span. Then the times are taken as they are.
    rounding = xp.minimum(4 * own * xp.abs(t).max(-1, keepdims=True), 3e-4 * span)
    return (xp.abs(t - t[..., :1] - line) <= rounding + 2 * float(working) * span).all(-1)


@dataclasses.dataclass(frozen=True)
class Timeline:
    """A grid inside a compiled body. All is NaN for a member whose times do not increase."""

    times: Array
    steps: Array
    mean_step: Array
    onset: Array
    length: Array | None
    ok: Array
    even: bool | Array

    def choose(self, if_even: Callable[[], R], otherwise: Callable[[], R]) -> R:
        """Run one of two branches, never both."""
        if isinstance(self.even, bool):
            return if_even() if self.even else otherwise()
        # Reverse mode would have each branch fill the other's saved values with zeros.
        return loops.cond(self.even, if_even, jax.checkpoint(otherwise))


def timeline(grid: TimeGrid, dtype: np.dtype) -> Timeline:
    """Return the times and steps in the precision of `dtype`."""
    given, dtype = jnp.atleast_1d(grid.times), real_dtype(dtype)
    times, count = given.astype(dtype), given.shape[-1] if grid.length is None else grid.length
    if grid.even is not None:
        known = (x.astype(dtype) for x in (grid.steps[..., :-1], grid.mean_step, grid.onset))
        steps, mean_step, onset = known
        return Timeline(times, steps, mean_step, onset, grid.length, jnp.array(True), grid.even)

    whole = jnp.issubdtype(given.dtype, jnp.integer)
    steps = jnp.diff(given if whole else times).astype(dtype)
    elapsed = (given - given[..., :1]).astype(dtype) if whole else times
    ok = (_in_order(given, jnp) | (jnp.arange(given.shape[-1]) >= count)).all(-1)
    straight = _is_even(elapsed, count, given.dtype, jnp.finfo(dtype).eps, jnp)
    even = loops.applies(straight | ~ok, times)
    span = elapsed[..., -1] - elapsed[..., 0]
    mean_step = span / (count - 1) if given.shape[-1] > 1 else jnp.ones_like(span)
    times, steps, mean_step = (nan_unless(ok, x) for x in (times, steps, mean_step))
    return Timeline(times, steps, mean_step, _onset(times, jnp), grid.length, ok, even)
