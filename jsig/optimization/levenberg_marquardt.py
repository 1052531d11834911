"""The method of Levenberg and Marquardt, for one member of a batch."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jsig._base.dtypes import nan_unless
from jsig._linalg import lapack
from jsig._linalg.least_squares import lstsq
from jsig._numerics.extrema import argmax
from jsig.optimization.batched_loop import iterate, select

Values = TypeVar("Values")
TOLERANCE = 1e-6  # of the loss: a small fraction of what noise alone would change it by


class Linearized(NamedTuple):
    """A problem near one point, where a step `d` leaves the loss `|factor @ [d, -1]|^2`.

    Attributes:
        loss: The sum of squared residuals.
        factor: `gram_factor` of the model's derivatives, followed by the residuals.
        rounding: The loss that rounding alone would cause.
        extra: Anything that should be kept for the best point.
    """

    loss: Array
    factor: Array
    rounding: Array
    extra: Any = None


class Patience(NamedTuple):
    """When to end a method that need not descend: its loss holds still, or has long not fallen."""

    least: Array
    last: Array
    idle: Array
    steps: Array
    over: Array

    @staticmethod
    def fresh(dtype: DTypeLike, over: Array | bool) -> "Patience":
        """Return the state before the first step."""
        far, none = jnp.full((), jnp.inf, dtype), jnp.int32(0)
        return Patience(far, far, none, none, jnp.bool_(over))

    def after(self, loss: Array, settled: Array | bool = False) -> "Patience":
        """Return the state after a step that gave `loss`, and is the last if `settled`."""
        idle = jnp.where(loss < 0.99 * self.least, 0, self.idle + 1)
        moving = jnp.abs(loss - self.last) > 1e-3 * loss  # false for NaN too
        over = self.over | settled | ~moving | (idle >= 8) | (self.steps >= 30)
        return Patience(jnp.fmin(loss, self.least), loss, idle, self.steps + 1, over)


class Descent(NamedTuple):
    """The best point so far, with what is needed to go on from it."""

    point: Any
    at: Linearized
    trial: Any
    predicted: Array
    damping: Array
    growth: Array
    scale: Array
    patience: Patience
    history: Array
    steps: Array
    converged: Array
    done: Array


def levenberg_marquardt(
    linearize: Callable[[Any, Array], Linearized],
    move: Callable[[Any, Array], Any],
    start: Any,
    max_steps: int,
    footprint: int,
    *,
    damping: float = 1e-6,
    tolerance: Array | float = TOLERANCE,
    skip: Array | bool = False,
    linear_first: Array | bool = False,
    stop_after: Array | None = None,
) -> Descent:
    """Descend from `start`, where `move(point, d)` takes a step. The loss never rises.

    With `linear_first`, `linearize(point, True)` poses a linear method, whose steps are all taken
    until `Patience` runs out; the descent starts from the best of them. One loop serves both,
    which halves the program. The loss is infinite if `skip`, or if it is not finite at `start`.
    `stop_after` is a traced limit on the steps, at most `max_steps`.
    """
    linearize = jax.jit(linearize)  # so that it is traced once, for its shapes and for its use
    shapes = jax.eval_shape(linearize, start, jnp.bool_(False))
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    zero, info = blank.loss, jnp.finfo(blank.loss.dtype)
    eps, limit = float(info.eps), max_steps if stop_after is None else stop_after

    def step(s: Descent) -> Descent:
        linear = jnp.bool_(False) if linear_first is False else ~s.patience.over
        new, first = linearize(s.trial, linear), s.steps < 0
        # The descent may start from the linear method's last step, if that is as good as its best.
        slack = jnp.where(first & ~linear, 1.001, 1)
        better = (new.loss < slack * s.at.loss) & jnp.isfinite(new.factor).all()
        ratio = jnp.where(better, (s.at.loss - new.loss) / s.predicted, 0)
        point, at = select(better, (s.trial, new), (s.point, s.at))

        easing = jnp.maximum(0.1, 1 - (2 * jnp.minimum(ratio, 1) - 1) ** 3)
        change = jnp.where(first, 1, jnp.where(better, easing, s.growth))
        damping = jnp.clip(s.damping * change, eps**2, eps**-2)
        # A parameter whose effect has just faded must not be sent far away for it.
        scale = jnp.maximum(lapack.norm(at.factor[:, :-1], 0), 0.9 * s.scale)
        penalty = jnp.sqrt(damping) * jnp.where(scale > 0, scale, 1)
        # The linear method only leaves alone what the data have no use for.
        penalty = jnp.where(linear, jnp.sqrt(new.rounding + 1e-8 * new.loss), penalty)
        origin, factor = select(linear, (s.trial, new.factor), (point, at.factor))
        slopes, reachable = factor[:-1, :-1], factor[:-1, -1]
        d = lstsq(jnp.vstack([slopes, jnp.diag(penalty)]), jnp.pad(reachable, (0, len(slopes))))
        reached = slopes @ d

        enough = tolerance * at.loss + at.rounding
        stalled = ~first & (s.predicted <= enough) & (ratio < 0.75)
        failed = ~jnp.isfinite(at.loss)
        converged = ~failed & ((reachable @ reachable <= enough) | stalled)
        patience = s.patience.after(new.loss, settled=reachable @ reachable <= 0.03 * new.loss)
        going_back = first & ~linear & ~better & ~failed
        started = ~linear & ~going_back
        return Descent(
            point=point,
            at=at._replace(loss=jnp.where(going_back, jnp.inf, at.loss)),
            trial=select(going_back, point, move(origin, d)),
            predicted=jnp.maximum(reached @ (2 * reachable - reached), info.tiny),
            damping=damping,
            growth=jnp.where(better, 4, 2 * s.growth),
            scale=jnp.where(started, scale, 0),
            patience=patience,
            history=jnp.where(started & (jnp.arange(max_steps + 1) > s.steps), at.loss, s.history),
            steps=s.steps + started,
            converged=converged,
            done=started & (converged | failed | (s.steps + 1 >= limit)),
        )

    state = Descent(
        point=start,
        at=blank._replace(loss=zero + jnp.inf),
        trial=start,
        predicted=zero + 1,
        damping=zero + damping,
        growth=zero + 4,
        scale=blank.factor[0, :-1],
        patience=Patience.fresh(zero.dtype, ~jnp.bool_(linear_first)),
        history=jnp.full(max_steps + 1, jnp.nan, zero.dtype),
        steps=jnp.int32(-1),
        converged=jnp.bool_(False),
        done=jnp.bool_(skip),
    )
    state = iterate(step, state, footprint)
    return state._replace(steps=jnp.maximum(state.steps, 0))


def best_of(runs: Descent) -> Descent:
    """Return the run with the least loss, along the first axis.

    A near tie goes to a run that converged, and then to the first, so rounding does not decide it.
    """
    tied = runs.at.loss <= jnp.min((1 + 10 * TOLERANCE) * runs.at.loss + 10 * runs.at.rounding)
    index = argmax(jnp.where(tied, 1 + runs.converged, 0))
    return jax.tree.map(lambda x: x[index], runs)


def outcome(
    run: Descent, valid: Array, values: Values, unit: Array | float
) -> tuple[Values, tuple[Array, Array, Array, Array]]:
    """Return `values`, or NaN if the fit failed, and the fields that every result has.

    `unit` turns the loss of the descent into the user's.
    """
    valid &= jnp.isfinite(run.at.loss)
    found = values, unit * run.at.loss, unit * run.history
    values, loss, history = jax.tree.map(lambda x: nan_unless(valid, x), found)
    return values, (loss, valid & run.converged, jnp.where(valid, run.steps, 0), history)
