"""Forward-backward filtering with Gustafsson's initial states.

Filtering forwards then backwards, and backwards then forwards, differ only at the ends. The two
passes' initial states are chosen so that this difference is least, in the sense of least squares.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import promote
from jsig._base.checks import check_not_empty
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._base.shapes import axis_from_end, batch_shape, concatenate, pad_last
from jsig._core import linalg
from jsig._recurrence.direct import run_direct
from jsig.filtering.coefficients import normalize_ba


@compiled
def run_gustafsson(b: Any, a: Any, x: Any, *, axis: int, irlen: int | None) -> Array:
    """`filtfilt` with `method="gust"`."""
    b, a, x = promote(b, a, x)
    b, a = jnp.atleast_1d(b, a)
    axis = axis_from_end("x", x, axis)
    x = jnp.moveaxis(x, axis, -1)
    check_not_empty("x", x)
    batch_shape(b=(b, 1), a=(a, 1), x=(x, 1))
    b, a = (v[..., None, :] for v in normalize_ba(b, a))
    order, length = max(b.shape[-1] - 1, a.shape[-1]), x.shape[-1]

    def forwards(x: Array) -> Array:
        return run_direct(b, a, x, jnp.zeros(order, x.dtype), "auto")[0]

    def backwards(x: Array) -> Array:
        return forwards(x[..., ::-1])[..., ::-1]

    x = x[..., None, :]
    y = backwards(forwards(x))
    if order:
        span = length if irlen is None or length <= 2 * irlen else irlen
        free = _free_responses(b, a, order, span)
        returned = backwards(free)

        def both_ends(start: Array, end: Array) -> Array:
            rest = 0 if span == length else span  # the samples between two ends are left out
            return concatenate([pad_last(start, 0, rest), pad_last(end[..., ::-1], rest, 0)], -2)

        # What each initial state adds to y, and to y less its counterpart in the other order.
        on_output = both_ends(returned, free)
        on_difference = both_ends(returned - free, free - returned)
        cutoff = 2 * order * float(jnp.finfo(x.dtype).eps)
        inverse = linalg.pinv(on_difference, cutoff)
        difference = forwards(backwards(x)) - y
        if span == length:
            y += difference @ inverse @ on_output
        else:
            ends = concatenate([difference[..., :span], difference[..., -span:]])
            start, end = jnp.split(ends @ inverse @ on_output, 2, -1)
            y += pad_last(start, 0, length - span) + pad_last(end, length - span, 0)
        # Where several states are equally good, the result jumps as the coefficients change.
        rank = lax.stop_gradient(on_difference * inverse.mT).real.sum((-2, -1), keepdims=True)
        y += dropped(concatenate([b, a]), rank < min(2 * order, length) - 0.5)[..., None]
    return jnp.moveaxis(y[..., 0, :], -1, axis)


def _free_responses(b: Array, a: Array, order: int, span: int) -> Array:
    """Return `span` samples of the response to each of `order` independent initial states."""

    def run(states: Array) -> Array:
        return run_direct(b, a, jnp.zeros(span, b.dtype), states, "auto")[0]

    states = jnp.eye(order, dtype=b.dtype)
    if a.shape[-1] < 2 or span < 2 * order:
        return run(states)
    # For a narrow filter the responses to unit states are so nearly parallel that rounding hides
    # some directions. Then a basis is taken that makes them orthonormal. Otherwise the unit states
    # stay, so that of several equally good solutions the one is picked that SciPy picks.
    triangle = linalg.triangular_factor(lax.stop_gradient(run(states)).mT)
    inverse = linalg.solve_triangular(triangle, states)
    condition = math.prod(abs(m).max((-2, -1), keepdims=True) for m in (triangle, inverse))
    return run(jnp.where(condition > jnp.finfo(b.dtype).eps ** -0.25, inverse.mT, states))
