"""Trying one start after another on a sampled record, until the errors are noise."""

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._engine.convolution import correlation
from jsig.fitting.normal_form import Pair
from jsig.fitting.output_error import Records
from jsig.fitting.starts import neutral_pairs
from jsig.optimization.levenberg_marquardt import Descent, best_of

_LAGS = 16


def search(
    records: Records,
    order: int,
    given: Pair | None,
    first: Pair | None,
    max_steps: int,
    skip: Array,
) -> Descent:
    """Return the best descent.

    A `given` pair is the only start. Otherwise `first`, if there is one, is followed by the pairs
    that the linear method finds from neutral ones.
    """
    if given is not None:
        return records.descend(given, max_steps, skip, relocate=False)

    _, outputs, length = records.y.shape
    starts = neutral_pairs(order, outputs, length, records.y.dtype)
    ready = jnp.zeros(len(starts.A), bool)
    if first is not None:
        starts = jax.tree.map(lambda x, xs: jnp.concatenate([x[None], xs]), first, starts)
        ready = jnp.append(True, ready)

    def attempt(enough: Array, start: tuple[Pair, Array]) -> tuple[Array, Descent]:
        run = records.descend(start[0], max_steps, enough, relocate=~start[1])
        exact = run.at.loss <= 1e3 * run.at.rounding
        return enough | exact | _is_white(records.errors(run)), run

    return best_of(loops.scan(attempt, skip, (starts, ready))[1])


def _is_white(errors: Array) -> Array:
    """Return whether each row passes the Box-Pierce test, which noise fails 1 time in 200."""
    sums = correlation(errors, errors, 0, _LAGS + 1)
    return (errors.shape[-1] * (sums[..., 1:] ** 2).sum(-1) <= 34.3 * sums[..., 0] ** 2).all()
