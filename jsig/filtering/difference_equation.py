"""The difference equation, with its past inputs and outputs as its memory."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_rank, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, with_length
from jsig._engine.padded_call import Cut, Length, Padded, in_size_classes
from jsig._kernels.methods import Method, check_method
from jsig._precision.conditioning import filter_needs_float64, has_large_offset
from jsig._precision.digits import has_digits
from jsig.filtering.coefficients import as_ba
from jsig.filtering.initial_states import lfiltic, warn_of_rounded_state
from jsig.filtering.lfilter import lfilter


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Recursion:
    """What `difference_equation` returns.

    Attributes:
        y: The output, `(..., time)`: the sum of the next two.
        zero_input: The part that the stored past causes.
        zero_state: The part that the input causes.
        past_y: The last `len(a) - 1` outputs, latest first, to go on from.
        past_x: The last `len(b) - 1` inputs, latest first.
    """

    y: Array
    zero_input: Array
    zero_state: Array
    past_y: Array
    past_x: Array


def difference_equation(
    b: ArrayLike,
    a: ArrayLike,
    x: ArrayLike,
    past_y: ArrayLike = 0.0,
    past_x: ArrayLike = 0.0,
    *,
    method: Method = "auto",
) -> Recursion:
    """Solve a difference equation from stored past outputs and inputs.

        a[0] y[n] = sum_k b[k] x[n - k] - sum_{k >= 1} a[k] y[n - k],   n >= 0

    Args:
        b: `(..., nb)`, in ascending powers of 1/z.
        a: `(..., na)`.
        x: The input from n = 0, `(..., time)`.
        past_y: `y[-1], y[-2], ...` along the last axis. Samples that are not given are zero.
        past_x: `x[-1], x[-2], ...` likewise.
        method: "auto", "scan", "parallel" or "native".

    Returns:
        A `Recursion`, with `y`, its two parts, and the past for the samples that follow.

    Example:
        >>> run = jsig.difference_equation([1, 2], [1, -0.5], [1, 0, 0], past_y=[4], past_x=[3])
        >>> run.y.tolist(), run.zero_input.tolist()
        ([9.0, 6.5, 3.25], [8.0, 4.0, 2.0])
    """
    check_method(method)
    b, a = as_ba(b, a)
    x, past_y, past_x = map(as_numbers, ("x", "past_y", "past_x"), (x, past_y, past_x))
    if not np.ndim(past_y):
        warn_if_column("x", x)
    if not has_digits(past_y):
        warn_of_rounded_state("past_y", a)
    signal, precise = Padded(x), filter_needs_float64(b, a) or has_large_offset(x)
    cuts: Any = [Cut(signal.length)] * 3 + [None] * 2
    members = max(math.prod(np.shape(p)[:-1]) for p in (b, a))
    run = in_size_classes(_difference_equation, Recursion(*cuts), float64=precise, members=members)
    return run(b, a, signal, Length(signal.length), past_y, past_x, method=method)


@compiled
def _difference_equation(
    b: Any, a: Any, x: Any, length: Array | None, past_y: Any, past_x: Any, *, method: Method
) -> Recursion:
    check_rank("x", x, 1, "(..., time)")
    b, a, x, past_y, past_x = jnp.atleast_1d(*promote(b, a, x, past_y, past_x))
    batch = batch_shape(b=(b, 1), a=(a, 1), x=(x, 1), past_y=(past_y, 1), past_x=(past_x, 1))
    past_y, past_x = with_length(past_y, a.shape[-1] - 1), with_length(past_x, b.shape[-1] - 1)
    silence = jnp.zeros(x.shape[-1], x.dtype)
    state = lfiltic(b, a, past_y, past_x)
    zero_input, _ = lfilter(b, a, silence, zi=state, method=method)
    zero_state, _ = lfilter(
        b, a, x, zi=jnp.zeros_like(state, shape=state.shape[-1:]), method=method
    )
    y = zero_input + zero_state

    def latest(signal: Array, past: Array) -> Array:
        count = past.shape[-1]
        if length is None:
            return concatenate([signal[..., : -count - 1 : -1], past])[..., :count]
        history = concatenate([past[..., ::-1], signal])
        return lax.dynamic_slice_in_dim(history, length, count, -1)[..., ::-1]

    parts = y, zero_input, zero_state, latest(y, past_y), latest(x, past_x)
    return Recursion(*(broadcast_batch(part, batch, 1) for part in parts))
