"""Forward-backward filtering with Gustafsson's initial states.

Filtering forwards then backwards, and backwards then forwards, differ only at the ends. The two
passes' initial states are chosen so that this difference is least, in the sense of least squares.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jsig._core.arrays import promote
from jsig._core.checks import check_not_empty
from jsig._core.compiled import compiled
from jsig._core.shapes import axis_from_end, batch_shape, concatenate, pad_last
from jsig._recurrence.direct import run_direct
from jsig.filters.coefficients import normalize_ba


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
        free, _ = run_direct(b, a, jnp.zeros(span, x.dtype), jnp.eye(order, dtype=x.dtype), "auto")
        returned = backwards(free)

        def both_ends(start: Array, end: Array) -> Array:
            rest = length - span
            return concatenate([pad_last(start, 0, rest), pad_last(end[..., ::-1], rest, 0)], -2)

        # What each initial state adds to y, and to y less its counterpart in the other order.
        on_output = both_ends(returned, free)
        on_difference = both_ends(returned - free, free - returned)
        cutoff = 2 * order * jnp.finfo(x.dtype).eps
        states = (forwards(backwards(x)) - y) @ jnp.linalg.pinv(on_difference, rtol=cutoff)
        y += states @ on_output
    return jnp.moveaxis(y[..., 0, :], -1, axis)
