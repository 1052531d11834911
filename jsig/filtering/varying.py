"""Filters whose coefficients change each sample."""

from typing import Any, overload

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, all_as_numbers, as_array, as_stream
from jsig._base.checks import check_rank, require, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.shapes import batch_shape
from jsig._engine.varying_cascade import varying_biquads, varying_direct
from jsig._kernels.methods import Method, check_method
from jsig._precision.conditioning import filter_needs_float64, has_large_offset
from jsig._precision.digits import digits_of, has_digits, in_float64


@overload
def lfilter_varying(
    b: ArrayLike, a: ArrayLike, x: ArrayLike, past: None = ..., *, method: Method = ...
) -> Array: ...
@overload
def lfilter_varying(
    b: ArrayLike, a: ArrayLike, x: ArrayLike, past: ArrayLike, *, method: Method = ...
) -> tuple[Array, Array]: ...
def lfilter_varying(
    b: ArrayLike,
    a: ArrayLike,
    x: ArrayLike,
    past: ArrayLike | None = None,
    *,
    method: Method = "auto",
) -> Any:
    """Filter a signal by a difference equation whose coefficients change each sample.

        sum_k a[k, n] y[n - k] = sum_k b[k, n] x[n - k]

    Args:
        b: Numerator, `(..., nb, time)`. Constant if its time axis has length 1, or if it is 1-D.
        a: Denominator, `(..., na, time)`, likewise. It includes `a[0]`.
        x: Signal, `(..., time)`.
        past: The state, `(..., nb + na - 2)`: `x[-1]` back to `x[1 - nb]`, and then `y[-1]` back
            to `y[1 - na]`. This is not `lfilter`'s `zi`. Rest by default.
        method: "auto", "scan", "parallel" or "native".

    Returns:
        `y`, or when `past` is given, `y` and the `past` for the samples that follow.

    Example:
        >>> a = [[1.0, 1.0, 1.0], [0.0, -0.5, -0.25]]
        >>> jsig.lfilter_varying([1.0], a, [1.0, 0.0, 0.0]).tolist()
        [1.0, 0.5, 0.125]
    """
    check_method(method)
    b, a, x, past = *all_as_numbers(b=b, a=a, x=x), as_array("past", past)
    for name, c in (("b", b), ("a", a)):
        if _count(c) == 0:
            raise ValueError(f"{name} must have at least one coefficient, got shape {np.shape(c)}")
    require(_leads_with_nonzero, "a[0] must not be zero at any time", a=a)
    if past is None:
        warn_if_column("x", x)
    run = in_float64(_lfilter_varying, _needs_float64(b, a) or has_large_offset(x))
    return run(b, a, x, past, method=method)


def _needs_float64(*streams: Any) -> bool:
    """Judge `b` and `a`, each `(..., coefficients, time)` or constant, frozen at a few times."""

    def frozen(c: Any) -> Any:
        if not has_digits(c) or np.ndim(c) < 2:
            return c
        return digits_of(c)[..., :: 1 + np.shape(c)[-1] // 64].mT

    return filter_needs_float64(*map(frozen, streams))


def _count(c: Any) -> int:
    return np.shape(c)[-2:][0] if np.ndim(c) else 1


def _leads_with_nonzero(a: np.ndarray) -> Any:
    return (a[..., 0, :] if a.ndim > 1 else a.flat[0]) != 0


@compiled
def _lfilter_varying(b: Array, a: Array, x: Array, past: Array | None, *, method: Method) -> Any:
    b, a, x, past = promote(b, a, x, past)
    check_rank("x", x, 1, "(..., time)")
    b, a = as_stream("b", b, ("nb",), x.shape[-1]), as_stream("a", a, ("na",), x.shape[-1])
    size = b.shape[-2] + a.shape[-2] - 2
    state = jnp.zeros(size, x.dtype) if past is None else past
    if state.shape[-1:] != (size,):
        raise ValueError(
            f"past must have shape (..., {size}), for {b.shape[-2] - 1} past inputs and "
            f"{a.shape[-2] - 1} past outputs; got {state.shape}"
        )
    batch_shape(b=(b, 2), a=(a, 2), x=(x, 1), past=(state, 1))
    y, state = varying_direct(b, a, x, state, method)
    return y if past is None else (y, state)


@overload
def sosfilt_varying(
    sos: ArrayLike, x: ArrayLike, past: None = ..., *, method: Method = ...
) -> Array: ...
@overload
def sosfilt_varying(
    sos: ArrayLike, x: ArrayLike, past: ArrayLike, *, method: Method = ...
) -> tuple[Array, Array]: ...
def sosfilt_varying(
    sos: ArrayLike, x: ArrayLike, past: ArrayLike | None = None, *, method: Method = "auto"
) -> Any:
    """Filter a signal by second-order sections whose coefficients change each sample.

        a0[n] y[n] + a1[n] y[n - 1] + a2[n] y[n - 2] = b0[n] x[n] + b1[n] x[n - 1] + b2[n] x[n - 2]

    Args:
        sos: `[b0, b1, b2, a0, a1, a2]` of each section, `(..., sections, 6, time)`. Constant if
            its time axis has length 1.
        x: Signal, `(..., time)`.
        past: The state, `(..., sections, 4)`: each section's `[x[-1], x[-2], y[-1], y[-2]]`.
            This is not `sosfilt`'s `zi`. Rest by default.
        method: "auto", "scan", "parallel" or "native".

    Returns:
        `y`, or when `past` is given, `y` and the `past` for the samples that follow.

    Example:
        >>> sos = np.zeros((1, 6, 3))
        >>> sos[0, 0], sos[0, 3], sos[0, 4] = 1.0, 1.0, [0.0, -0.5, -0.25]
        >>> y, past = jsig.sosfilt_varying(sos, [1.0, 0.0, 0.0], np.zeros((1, 4)))
        >>> y.tolist(), past.tolist()
        ([1.0, 0.5, 0.125], [[0.0, 0.0, 0.125, 0.5]])
    """
    check_method(method)
    sos, x, past = *all_as_numbers(sos=sos, x=x), as_array("past", past)
    shape = np.shape(sos)
    if len(shape) < 3 or shape[-2] != 6 or shape[-3] == 0:
        raise ValueError(f"sos must have shape (..., sections >= 1, 6, time), got {shape}")
    demand = "a0, which is sos[..., 3, :], must not be zero at any time"
    require(lambda sos: sos[..., 3, :] != 0, demand, sos=sos)
    if past is None:
        warn_if_column("x", x)
    precise = has_digits(sos) and _needs_float64(*np.split(digits_of(sos), 2, -2))
    return in_float64(_sosfilt_varying, precise or has_large_offset(x))(sos, x, past, method=method)


@compiled
def _sosfilt_varying(sos: Array, x: Array, past: Array | None, *, method: Method) -> Any:
    sos, x, past = promote(sos, x, past)
    check_rank("x", x, 1, "(..., time)")
    sos = as_stream("sos", sos, ("sections", "6"), x.shape[-1])
    count = sos.shape[-3]
    state = jnp.zeros((count, 4), x.dtype) if past is None else past
    if state.shape[-2:] != (count, 4):
        raise ValueError(
            f"past must have shape (..., {count}, 4) for {count} sections, got {state.shape}"
        )
    batch_shape(sos=(sos, 3), x=(x, 1), past=(state, 2))
    y, state = varying_biquads(sos, x, state, method)
    return y if past is None else (y, state)
