"""A search along one direction, for the default optimiser.

optax has its own, but that one does not trace under `shard_map`, and compiles the loss twice.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig.optimization.batched_loop import select

_TRIALS = 40


class Visit(NamedTuple):
    """A point, with the loss and its gradient there."""

    point: Any
    value: Array
    gradient: Any

    def is_finite(self) -> Array:
        """Return whether a search can go on from here."""
        leaves = jax.tree.leaves((self.value, self.gradient))
        return jnp.stack([jnp.isfinite(x).all() for x in leaves]).all()


class _Bracket(NamedTuple):
    """Steps known to be too short and too long, the next to try, and where the short one led."""

    short: Array
    long: Array
    trial: Array
    found: Visit
    tried: Array


def search_line(visit: Callable[[Any], Visit], start: Visit, direction: Any) -> Visit:
    """Return a point that meets Wolfe's conditions, or else the best one, which may be `start`."""
    zero = jnp.zeros_like(start.value)

    def slope_at(at: Visit) -> Array:
        products = jax.tree.map(lambda g, d: jnp.vdot(g, d).real, at.gradient, direction)
        return sum(jax.tree.leaves(products), zero).astype(zero.dtype)

    sign, fall = -jnp.sign(slope_at(start)), abs(slope_at(start))
    rounding = float(jnp.finfo(zero.dtype).eps) * abs(start.value)

    def attempt(s: _Bracket) -> _Bracket:
        t = s.trial
        new = visit(
            jax.tree.map(lambda x, d: x + (sign * t * d).astype(x.dtype), start.point, direction)
        )
        lower = new.is_finite() & (new.value <= start.value - 1e-4 * t * fall + rounding)
        flatter = sign * slope_at(new) >= -0.9 * fall
        short, long = jnp.where(lower, t, s.short), jnp.where(lower, s.long, t)
        # Until a step succeeds, go back to the bottom of the parabola through what is known.
        share = t * fall / (2 * (new.value - start.value + t * fall))
        back = t * jnp.fmin(jnp.fmax(share, 0.1), 0.5)
        trial = jnp.where(jnp.isinf(long), 4 * t, jnp.where(short > 0, (short + long) / 2, back))
        over = (lower & flatter) | ((long - short) * fall <= rounding)
        tried = jnp.where(over, _TRIALS, s.tried + 1)
        return _Bracket(short, long, trial, select(lower, new, s.found), tried)

    bracket = _Bracket(zero, zero + jnp.inf, zero + 1, start, jnp.int32(0))
    return loops.while_loop(lambda s: s.tried < _TRIALS, attempt, bracket).found
