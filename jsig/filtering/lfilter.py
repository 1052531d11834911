"""Running a filter over a signal."""

import functools
import math
from typing import Any, overload

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from jsig._base.arguments import ArrayLike, as_arrays
from jsig._base.checks import static_int, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import axis_from_end, batch_shape
from jsig._engine.cascade import as_row, cascade, end_to_end, run_direct, run_rows_directly
from jsig._engine.padded_call import Cut, Padded, in_size_classes
from jsig._kernels.direct import DirectCall, direct_call, moved, quietly
from jsig._kernels.methods import Method, check_method
from jsig._precision.conditioning import (
    filter_needs_float64,
    has_large_offset,
    sections_need_float64,
)
from jsig._precision.digits import has_digits, in_float64
from jsig._precision.value_cache import cached_by_value
from jsig.filtering import in_numpy
from jsig.filtering.coefficients import as_ba, as_sos, normalize_ba, normalize_sos
from jsig.filtering.initial_states import (
    steady_sections,
    steady_state,
    unrounded,
    warn_of_rounded_state,
)

_BLOCK = 2**16  # entries, which take about as long to filter as a direct call takes to start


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
    call = _unless_a_block((b, a), x, zi, axis, precise, method)
    if call and in_numpy.can_run(call, b, a):
        y, zf, restored = _lfilter_directly(call, b, a, x, zi, axis, rounded)
    else:
        run = _in_a_program(_lfilter, (b, a), x, zi, axis, precise, 1)
        y, zf, restored = run(method=method, rounded=rounded)
    if rounded:
        warn_of_rounded_state("zi", a, restored)
    return y if zi is None else (y, zf)


def _is_block(x: Any, zi: Any, axis: int) -> bool:
    """Return whether `x` looks like one block of a stream: small, and a power of two long.

    Such lengths are few and come again and again, and a program starts sooner than a direct call.
    """
    streams = isinstance(x, Array) or (zi is not None and isinstance(x, np.ndarray))
    if not streams or isinstance(x, Tracer) or not -x.ndim <= axis < x.ndim:
        return False
    return x.size <= _BLOCK and x.shape[axis].bit_count() == 1


def _unless_a_block(
    coefficients: tuple[Any, ...], x: Any, zi: Any, axis: int, precise: bool, method: Method
) -> DirectCall | None:
    if _is_block(x, zi, axis):
        return None
    return direct_call(*coefficients, x, zi, method=method, float64=precise)


def _in_a_program(
    body: Any, coefficients: tuple[Any, ...], x: Any, zi: Any, axis: int, precise: bool, core: int
) -> Any:
    """Bind a body's arrays. Padding would spoil a final state, so a call with one has none."""
    if zi is not None or _is_block(x, zi, axis):
        return functools.partial(in_float64(body, precise), *coefficients, x, zi, axis=axis)
    padded = Padded(x, axis_from_end("x", x, axis))
    members = max(math.prod(np.shape(c)[:-core]) for c in coefficients)
    run = in_size_classes(body, Cut(padded.length, padded.axis), float64=precise, members=members)
    return functools.partial(run, *coefficients, padded, None, axis=axis)


@compiled
def _lfilter(
    b: Any, a: Any, x: Any, zi: Any, *, axis: int, method: Method, rounded: bool
) -> tuple[Array, Array | None, Array | None]:
    b, a, x, zi = promote(b, a, x, zi)
    b, a = jnp.atleast_1d(b, a)
    x, state, axis = _with_time_last(b, a, x, zi, axis)
    state, restored = unrounded(state, steady_state(b, a)[0], 1) if rounded else (state, None)
    y, zf = run_direct(*normalize_ba(b, a), x, state, method, -1 - axis)
    return moved(y, -1, axis), None if zi is None else moved(zf, -1, axis), restored


@quietly
def _lfilter_directly(
    call: DirectCall, b: Any, a: Any, x: Any, zi: Any, axis: int, rounded: bool
) -> tuple[Array, Array | None, Any]:
    b, a = call.coefficients(b), call.coefficients(a)
    given = None if zi is None else call.signal(zi)
    x, state, axis = _with_time_last(b, a, call.signal(x), given, axis)
    restored = None
    if rounded:
        state, restored = unrounded(state, in_numpy.steady_state(b, a)[0], 1)
    y, zf = run_rows_directly(call, _row(b, a), x, state, axis)
    final = None if zi is None else call.result(moved(zf, -1, axis))
    return call.result(moved(y, -1, axis)), final, restored


@cached_by_value
def _row(b: np.ndarray, a: np.ndarray) -> np.ndarray:
    return as_row(*in_numpy.normalize_ba(b, a), max(b.shape[-1], a.shape[-1]) - 1)


def _with_time_last(b: Any, a: Any, x: Any, zi: Any, axis: int) -> tuple[Any, Any, int]:
    """Check the shapes. Return the signal, the state, and `axis` counted from the end."""
    axis = axis_from_end("x", x, axis)
    order = max(b.shape[-1], a.shape[-1]) - 1
    if zi is not None and (zi.ndim < -axis or zi.shape[axis] != order):
        raise ValueError(
            f"zi must have max(len(b), len(a)) - 1 = {order} entries along axis {axis}, "
            f"the time axis of x; got shape {zi.shape}"
        )
    x = moved(x, axis, -1)
    state = x.__array_namespace__().zeros(order, x.dtype) if zi is None else moved(zi, axis, -1)
    batch_shape(b=(b, 1), a=(a, 1), x=(x, 1), zi=(state, 1))
    return x, state, axis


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
    if call := _unless_a_block((sos,), x, zi, axis, precise, method):
        return _sosfilt_directly(call, sos, x, zi, axis, rounded)
    return _in_a_program(_sosfilt, (sos,), x, zi, axis, precise, 2)(method=method, rounded=rounded)


@compiled
def _sosfilt(sos: Any, x: Any, zi: Any, *, axis: int, method: Method, rounded: bool) -> Any:
    sos, x, zi = promote(sos, x, zi)
    sections = normalize_sos(sos)
    x, state, axis = _sections_with_time_last(sections, x, zi, axis)
    state = unrounded(state, steady_sections(sos)[0], 2)[0] if rounded else state
    y, zf = cascade(sections, x, state, method, -1 - axis)
    y = moved(y, -1, axis)
    return y if zi is None else (y, jnp.moveaxis(zf, (-2, -1), (0, axis)))


@quietly
def _sosfilt_directly(call: DirectCall, sos: Any, x: Any, zi: Any, axis: int, rounded: bool) -> Any:
    sos = np.atleast_2d(call.coefficients(sos))
    given = None if zi is None else call.signal(zi)
    x, state, axis = _sections_with_time_last(sos, call.signal(x), given, axis)
    state = unrounded(state, in_numpy.steady_sections(sos)[0], 2)[0] if rounded else state
    y, zf = run_rows_directly(call, in_numpy.normalize_sos(sos), x, end_to_end(state), axis)
    output = call.result(moved(y, -1, axis))
    if zi is None:
        return output
    zf = zf.reshape(*zf.shape[:-1], *state.shape[-2:])
    return output, call.result(np.moveaxis(zf, (-2, -1), (0, axis)))


def _sections_with_time_last(sos: Any, x: Any, zi: Any, axis: int) -> tuple[Any, Any, int]:
    axis = axis_from_end("x", x, axis)
    count, xp = sos.shape[-2], x.__array_namespace__()
    if zi is not None and (zi.ndim <= -axis or (zi.shape[0], zi.shape[axis]) != (count, 2)):
        raise ValueError(
            f"zi must have {count} entries along its first axis, one for each section, and 2 "
            f"along axis {axis}, the time axis of x; got shape {zi.shape}"
        )
    x = moved(x, axis, -1)
    state = xp.zeros((count, 2), x.dtype) if zi is None else xp.moveaxis(zi, (0, axis), (-2, -1))
    batch_shape(sos=(sos, 2), x=(x, 1), zi=(state, 2))
    return x, state, axis
