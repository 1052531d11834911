"""Repeating a linear method that moves poles. It need not descend, so the best point is kept."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jsig.optimization.batched_loop import iterate


class Patience(NamedTuple):
    """Whether to go on: until the loss holds still, or has long failed to fall."""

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


class _State(NamedTuple):
    best: Array
    point: Array
    patience: Patience

    @property
    def done(self) -> Array:
        return self.patience.over


def relocate(
    propose: Callable[[Array], tuple[Array, Array]], start: Array, footprint: int, skip: Array
) -> Array:
    """Return the best point visited. `propose(point)` gives its loss, and the next point."""

    def step(s: _State) -> _State:
        loss, following = propose(s.point)
        best = jnp.where(loss < s.patience.least, s.point, s.best)
        return _State(best, following, s.patience.after(loss))

    return iterate(step, _State(start, start, Patience.fresh(start.dtype, skip)), footprint).best
