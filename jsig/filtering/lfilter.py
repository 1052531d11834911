"""Running a filter over a signal."""

from typing import Any, overload

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, as_arrays
from jsig._base.checks import static_int, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import axis_from_end, batch_shape
from jsig._engine.cascade import cascade, run_direct
from jsig._kernels.methods import Method, check_method
from jsig._precision.conditioning import (
    filter_needs_float64,
    has_large_offset,
    sections_need_float64,
)
from jsig._precision.digits import has_digits, in_float64
from jsig.filtering.coefficients import as_ba, as_sos, normalize_ba, normalize_sos
from jsig.filtering.initial_states import (
    steady_sections,
    steady_state,
    unrounded,
    warn_of_rounded_state,
)


@overload
def lfilter(
    b: ArrayLike,
    a: ArrayLike,
    x: ArrayLike,
    axis: int = ...,
    zi: None = ...,
    *,
    method: Method = ...,
) -> Array: ...
@overload
def lfilter(
    b: ArrayLike,
    a: ArrayLike,
    x: ArrayLike,
    axis: int = ...,
    zi: ArrayLike = ...,
    *,
    method: Method = ...,
) -> tuple[Array, Array]: ...
def lfilter(
    b: ArrayLike,
    a: ArrayLike,
    x: ArrayLike,
    axis: int = -1,
    zi: ArrayLike | None = None,
    *,
    method: Method = "auto",
) -> Any:
    """Filter a signal by a difference equation.

        a[0] y[n] = sum_k b[k] x[n - k] - sum_{k >= 1} a[k] y[n - k]

    Args:
        b: Numerator, `(..., nb)`, in ascending powers of 1/z.
        a: Denominator, `(..., na)`. The leading axes of both broadcast against the axes of `x`
            other than `axis`.
        x: Signal.
        axis: The time axis of `x`.
        zi: Initial state in transposed direct form II: shaped like `x`, with
            `max(nb, na) - 1` entries along `axis`. Rest by default.
        method: "auto", "scan", "parallel" or "native".

    Returns:
        `y`, or `(y, zf)` when `zi` is given. `zf` is the `zi` for the samples that follow.

    Example:
        >>> jsig.lfilter([1.0], [[1.0, -0.5], [1.0, 0.25]], [1.0, 0.0, 0.0]).tolist()
        [[1.0, 0.5, 0.25], [1.0, -0.25, 0.0625]]
    """
    check_method(method)
    (b, a), (x, zi), axis = as_ba(b, a), as_arrays(x=x, zi=zi), static_int("axis", axis)
    if zi is None and axis == -1:
        warn_if_column("x", x)
    precise = filter_needs_float64(b, a) or has_large_offset(x, axis)
    rounded = precise and zi is not None and not has_digits(zi)
    run = in_float64(_lfilter, precise)
    y, zf, restored = run(b, a, x, zi, axis=axis, method=method, rounded=rounded)
    if rounded:
        warn_of_rounded_state("zi", a, restored)
    return y if zi is None else (y, zf)


@compiled
def _lfilter(
    b: Any, a: Any, x: Any, zi: Any, *, axis: int, method: Method, rounded: bool
) -> tuple[Array, Array | None, Array | None]:
    b, a, x, zi = promote(b, a, x, zi)
    b, a = jnp.atleast_1d(b, a)
    axis = axis_from_end("x", x, axis)
    order = max(b.shape[-1], a.shape[-1]) - 1
    if zi is not None and (zi.ndim < -axis or zi.shape[axis] != order):
        raise ValueError(
            f"zi must have max(len(b), len(a)) - 1 = {order} entries along axis {axis}, "
            f"the time axis of x; got shape {zi.shape}"
        )
    x = jnp.moveaxis(x, axis, -1)
    state = jnp.zeros(order, x.dtype) if zi is None else jnp.moveaxis(zi, axis, -1)
    batch_shape(b=(b, 1), a=(a, 1), x=(x, 1), zi=(state, 1))
    state, restored = unrounded(state, steady_state(b, a)[0], 1) if rounded else (state, None)
    y, zf = (jnp.moveaxis(v, -1, axis) for v in run_direct(*normalize_ba(b, a), x, state, method))
    return y, None if zi is None else zf, restored


@overload
def sosfilt(
    sos: ArrayLike, x: ArrayLike, axis: int = ..., zi: None = ..., *, method: Method = ...
) -> Array: ...
@overload
def sosfilt(
    sos: ArrayLike, x: ArrayLike, axis: int = ..., zi: ArrayLike = ..., *, method: Method = ...
) -> tuple[Array, Array]: ...
def sosfilt(
    sos: ArrayLike,
    x: ArrayLike,
    axis: int = -1,
    zi: ArrayLike | None = None,
    *,
    method: Method = "auto",
) -> Any:
    """Filter a signal by second-order sections, one after another.

        H(z) = prod (b0 + b1 / z + b2 / z^2) / (a0 + a1 / z + a2 / z^2)

    Args:
        sos: Rows `[b0, b1, b2, a0, a1, a2]`, `(..., sections, 6)`. The leading axes broadcast
            against the axes of `x` other than `axis`.
        x: Signal.
        axis: The time axis of `x`.
        zi: Initial states, `(sections, ..., 2, ...)`: for each section the shape of `x`, with 2
            entries along `axis`. Rest by default.
        method: "auto", "scan", "parallel" or "native".

    Returns:
        `y`, or `(y, zf)` when `zi` is given. `zf` is the `zi` for the samples that follow.

    Example:
        >>> jsig.sosfilt([[1.0, 1.0, 0.0, 1.0, -0.5, 0.0]], [1.0, 0.0, 0.0]).tolist()
        [1.0, 1.5, 0.75]
    """
    check_method(method)
    sos, (x, zi), axis = as_sos(sos), as_arrays(x=x, zi=zi), static_int("axis", axis)
    if zi is None and axis == -1:
        warn_if_column("x", x)
    precise = sections_need_float64(sos) or has_large_offset(x, axis)
    rounded = precise and zi is not None and not has_digits(zi)
    return in_float64(_sosfilt, precise)(sos, x, zi, axis=axis, method=method, rounded=rounded)


@compiled
def _sosfilt(sos: Any, x: Any, zi: Any, *, axis: int, method: Method, rounded: bool) -> Any:
    sos, x, zi = promote(sos, x, zi)
    sections = normalize_sos(sos)
    axis = axis_from_end("x", x, axis)
    count = sections.shape[-2]
    if zi is not None and (zi.ndim <= -axis or (zi.shape[0], zi.shape[axis]) != (count, 2)):
        raise ValueError(
            f"zi must have {count} entries along its first axis, one for each section, and 2 "
            f"along axis {axis}, the time axis of x; got shape {zi.shape}"
        )
    x = jnp.moveaxis(x, axis, -1)
    state = jnp.zeros((count, 2), x.dtype) if zi is None else jnp.moveaxis(zi, (0, axis), (-2, -1))
    batch_shape(sos=(sections, 2), x=(x, 1), zi=(state, 2))
    state = unrounded(state, steady_sections(sos), 2)[0] if rounded else state
    y, zf = cascade(sections, x, state, method)
    y = jnp.moveaxis(y, -1, axis)
    return y if zi is None else (y, jnp.moveaxis(zf, (-2, -1), (0, axis)))
