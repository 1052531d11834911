"""The two iterations that fits are made of, each for one member of a batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from jsig.fitting.iteration import iterate, select

TOLERANCE = 1e-6  # of the loss: a small fraction of what noise alone would change it by
_RELOCATIONS = 30


class Linearized(NamedTuple):
    """A problem near one point, where a step `d` leaves the loss `|factor @ [d, -1]|^2`.

    Attributes:
        loss: The sum of squared residuals.
        factor: `triangular` of the model's derivatives, followed by the residuals.
        rounding: The loss that rounding alone would cause.
        extra: Anything that should be kept for the best point.
    """

    loss: Array
    factor: Array
    rounding: Array
    extra: Any = None


class Descent(NamedTuple):
    """The best point so far, with what is needed to go on from it."""

    point: Any
    at: Linearized
    trial: Any
    predicted: Array
    damping: Array
    growth: Array
    scale: Array
    steps: Array
    converged: Array
    done: Array


def damped_step(factor: Array, penalty: Array) -> Array:
    """Return the `d` that minimises `|factor @ [d, -1]|^2 + |penalty * d|^2`."""
    n = len(penalty)
    rows = jnp.concatenate([factor[:n], penalty[:, None] * jnp.eye(n, n + 1, dtype=factor.dtype)])
    reduced = jnp.linalg.qr(rows, mode="r")
    return solve_triangular(reduced[:n, :n], reduced[:n, n])


def levenberg_marquardt(
    linearize: Callable[[Any], Linearized],
    move: Callable[[Any, Array], Any],
    start: Any,
    max_steps: Array | int,
    footprint: int,
    *,
    damping: float = 1e-6,
    tolerance: Array | float = TOLERANCE,
    skip: Array | bool = False,
) -> Descent:
    """Descend from `start`, where `move(point, d)` takes a step. The loss never rises.

    The loss is infinite where `skip` is true, or the problem is not finite at `start`.
    """
    linearize = jax.jit(linearize)  # so that it is traced once for its shapes and its use
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(linearize, start))
    zero, info = blank.loss, jnp.finfo(blank.loss.dtype)
    eps = float(info.eps)

    def step(s: Descent) -> Descent:
        new = linearize(s.trial)
        first = s.steps < 0
        better = (new.loss < s.at.loss) & jnp.isfinite(new.factor).all()
        ratio = jnp.where(better, (s.at.loss - new.loss) / s.predicted, 0)
        point, at = select(better, (s.trial, new), (s.point, s.at))

        easing = jnp.maximum(0.1, 1 - (2 * jnp.minimum(ratio, 1) - 1) ** 3)
        change = jnp.where(first, 1, jnp.where(better, easing, s.growth))
        damping = jnp.clip(s.damping * change, eps**2, eps**-2)
        # A parameter whose effect has just faded must not be sent far away for it.
        scale = jnp.maximum(jnp.linalg.norm(at.factor[:, :-1], axis=0), 0.9 * s.scale)
        d = damped_step(at.factor, jnp.sqrt(damping) * jnp.where(scale > 0, scale, 1))
        reachable, reached = at.factor[:-1, -1], at.factor[:-1, :-1] @ d

        enough = tolerance * at.loss + at.rounding
        stalled = ~first & (s.predicted <= enough) & (ratio < 0.75)
        failed = ~jnp.isfinite(at.loss)
        converged = ~failed & ((reachable @ reachable <= enough) | stalled)
        return Descent(
            point=point,
            at=at,
            trial=move(point, d),
            predicted=jnp.maximum(reached @ (2 * reachable - reached), info.tiny),
            damping=damping,
            growth=jnp.where(better, 4, 2 * s.growth),
            scale=scale,
            steps=s.steps + 1,
            converged=converged,
            done=converged | failed | (s.steps + 1 >= max_steps),
        )

    state = Descent(
        point=start,
        at=blank._replace(loss=zero + jnp.inf),
        trial=start,
        predicted=zero + 1,
        damping=zero + damping,
        growth=zero + 4,
        scale=blank.factor[0, :-1],
        steps=jnp.int32(-1),
        converged=jnp.bool_(False),
        done=jnp.bool_(skip),
    )
    state = iterate(step, state, footprint)
    return state._replace(steps=jnp.maximum(state.steps, 0))


class _Relocation(NamedTuple):
    best: Any
    least: Array
    point: Any
    last: Array
    idle: Array
    steps: Array
    done: Array


def relocate(
    propose: Callable[[Any], tuple[Array, Any]],
    start: Any,
    footprint: int,
    skip: Array | bool = False,
) -> Any:
    """Repeat a linear method, which need not descend, and return the best point that it visits.

    `propose(point)` gives the loss at `point`, and the next point.
    """

    def step(s: _Relocation) -> _Relocation:
        loss, following = propose(s.point)
        best, least = select(loss < s.least, (s.point, loss), (s.best, s.least))
        idle = jnp.where(loss < 0.99 * s.least, 0, s.idle + 1)
        moving = jnp.abs(loss - s.last) > 1e-3 * loss  # false for NaN too
        done = ~moving | (idle >= 8) | (s.steps + 1 >= _RELOCATIONS)
        return _Relocation(best, least, following, loss, idle, s.steps + 1, done)

    far, none = jnp.full((), jnp.inf, jax.tree.leaves(start)[0].dtype), jnp.int32(0)
    state = _Relocation(start, far, start, far, none, none, jnp.bool_(skip))
    return iterate(step, state, footprint).best


def best_of(runs: Descent) -> Descent:
    """Return the run with the least loss along the first axis. Near ties go to one that converged."""
    score = (runs.at.loss + runs.at.rounding) * jnp.where(runs.converged, 1, 1 + 10 * TOLERANCE)
    index = jnp.argmin(score)
    return jax.tree.map(lambda x: x[index], runs)
