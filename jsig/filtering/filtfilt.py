"""Filtering forwards and then backwards, which squares the gain and cancels the phase."""

import math
from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_choice, check_not_empty, on_host, static_int
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._base.dtypes import nan_unless, promote
from jsig._base.shapes import axis_from_end, batch_shape, concatenate, pad_last, with_rank
from jsig._engine.cascade import cascade, run_direct
from jsig._kernels.methods import METHODS, Method, check_method
from jsig._linalg import lapack
from jsig._precision.conditioning import (
    filter_needs_float64,
    has_large_offset,
    sections_need_float64,
)
from jsig._precision.digits import in_float64
from jsig.filtering.coefficients import as_ba, as_sos, normalize_ba, normalize_sos
from jsig.filtering.initial_states import (
    require_steady_sections,
    require_steady_state,
    steady_sections,
    steady_state,
)

PadType = Literal["odd", "even", "constant"] | None


def filtfilt(
    b: ArrayLike,
    a: ArrayLike,
    x: ArrayLike,
    axis: int = -1,
    padtype: PadType = "odd",
    padlen: int | None = None,
    method: Literal["pad", "gust"] | Method = "pad",
    irlen: int | None = None,
) -> Array:
    """Filter a signal forwards and backwards, for zero phase.

        Y(z) = H(z) H(1 / z) X(z), away from the ends

    Args:
        b: Numerator, `(..., nb)`.
        a: Denominator, `(..., na)`.
        x: Signal.
        axis: The time axis of `x`.
        padtype: How `x` is continued past its ends: "odd", "even", "constant" or `None`.
        padlen: Samples added at each end, fewer than `x` has; `3 max(nb, na)` by default.
        method: "pad" starts each pass in steady state. "gust" pads nothing, and picks the states
            for which the order of the two passes matters least (Gustafsson's method). A method
            of `lfilter` means "pad", run by that method.
        irlen: For "gust", the length past which the impulse response is taken to be zero.

    Returns:
        The filtered signal, as long as `x`.

    Example:
        >>> jsig.filtfilt([0.5, 0.5], [1.0], [0, 0, 0, 4, 0, 0, 0]).tolist()
        [0.0, 0.0, 1.0, 2.0, 1.0, 0.0, 0.0]
    """
    check_choice("method", method, ("pad", "gust", *METHODS))
    b, a = as_ba(b, a)
    x, axis, padlen = as_numbers("x", x), static_int("axis", axis), _as_padlen(padtype, padlen)
    precise = filter_needs_float64(b, a) or has_large_offset(x, axis)
    if method == "gust":
        irlen = None if irlen is None else static_int("irlen", irlen, 1)
        return in_float64(_run_gustafsson, precise)(b, a, x, axis=axis, irlen=irlen)
    engine: Method = "auto" if method == "pad" else method
    check_method(engine)
    require_steady_state(a)
    run = in_float64(_filtfilt, precise)
    return run(b, a, x, axis=axis, padtype=padtype, padlen=padlen, method=engine)


@compiled
def _filtfilt(
    b: Any, a: Any, x: Any, *, axis: int, padtype: PadType, padlen: int | None, method: Method
) -> Array:
    b, a, x = promote(b, a, x)
    b, a = jnp.atleast_1d(b, a)
    axis = axis_from_end("x", x, axis)
    x = jnp.moveaxis(x, axis, -1)
    batch_shape(b=(b, 1), a=(a, 1), x=(x, 1))
    padlen = 3 * max(b.shape[-1], a.shape[-1]) if padlen is None else padlen
    zi, gain = steady_state(b, a)

    def run(x: Array) -> Array:
        return run_direct(*normalize_ba(b, a), x, zi * x[..., :1], method)[0]

    level = _level(x) if a.shape[-1] > 1 else 0
    y = _both_ways(run, x - level, padtype, padlen, jnp.asarray(padlen))
    return jnp.moveaxis(y + gain[..., None] ** 2 * level if a.shape[-1] > 1 else y, -1, axis)


def sosfiltfilt(
    sos: ArrayLike,
    x: ArrayLike,
    axis: int = -1,
    padtype: PadType = "odd",
    padlen: int | None = None,
    *,
    method: Method = "auto",
) -> Array:
    """Filter a signal forwards and backwards by second-order sections, for zero phase.

        Y(z) = H(z) H(1 / z) X(z), away from the ends

    Args:
        sos: Sections, `(..., sections, 6)`.
        x: Signal.
        axis: The time axis of `x`.
        padtype: How `x` is continued past its ends: "odd", "even", "constant" or `None`.
        padlen: Samples added at each end, fewer than `x` has. By default three times the number
            of taps, `order + 1`, where a first-order section adds only 1 to the order.
        method: "auto", "scan", "parallel" or "native".

    Returns:
        The filtered signal, as long as `x`.

    Example:
        >>> jsig.sosfiltfilt([[0.5, 0.5, 0, 1, 0, 0]], [0, 0, 0, 4, 0, 0, 0]).tolist()
        [0.0, 0.0, 1.0, 2.0, 1.0, 0.0, 0.0]
    """
    check_method(method)
    sos, x = as_sos(sos), as_numbers("x", x)
    axis, padlen = static_int("axis", axis), _as_padlen(padtype, padlen)
    require_steady_sections(sos)
    if padlen is None and on_host(sos) and sos.size:
        _check_length(jnp.shape(x)[axis_from_end("x", x, axis)], int(_default_padlen(sos).max()))
    run = in_float64(_sosfiltfilt, sections_need_float64(sos) or has_large_offset(x, axis))
    return run(sos, x, axis=axis, padtype=padtype, padlen=padlen, method=method)


@compiled
def _sosfiltfilt(
    sos: Any, x: Any, *, axis: int, padtype: PadType, padlen: int | None, method: Method
) -> Array:
    sos, x = promote(sos, x)
    sections, zi = normalize_sos(sos), steady_sections(sos)
    axis = axis_from_end("x", x, axis)
    x = jnp.moveaxis(x, axis, -1)
    batch_shape(sos=(sections, 2), x=(x, 1))
    used = _default_padlen(sos) if padlen is None else jnp.asarray(padlen)
    if padlen is None:
        count = sections.shape[-2]
        padlen = max(3 * (count + 1), min(3 * (2 * count + 1), x.shape[-1] - 1))
        sections = nan_unless(used <= padlen, sections)

    def run(x: Array) -> Array:
        return cascade(sections, x, zi * x[..., None, :1], method)[0]

    gain, level = steady_state(*jnp.split(jnp.atleast_2d(sos), 2, -1))[1].prod(-1), _level(x)
    y = _both_ways(run, x - level, padtype, padlen, used) + gain[..., None] ** 2 * level
    return jnp.moveaxis(y, -1, axis)


def _level(x: Array) -> Array:
    """Return an offset to take off `x`. Both passes start settled, so a constant goes around them.

    Left in, it would make the first states large, and a slow filter would ring with their rounding.
    """
    first = lax.stop_gradient(x[..., :1])
    return jnp.where(jnp.isfinite(first), first, 0)


def _as_padlen(padtype: PadType, padlen: int | None) -> int | None:
    check_choice("padtype", padtype, ("odd", "even", "constant", None))
    if padtype is None:
        return 0
    return None if padlen is None else static_int("padlen", padlen, 0)


def _default_padlen(sos: Any) -> Any:
    sos = with_rank(sos, 2)
    zeros, poles = (sos[..., 2] != 0).sum(-1), (sos[..., 5] != 0).sum(-1)
    return 3 * (sos.shape[-2] + zeros.clip(min=poles) + 1)


def _check_length(length: int, padlen: int) -> None:
    if length <= padlen:
        hint = "; by default time is the last axis" if length == 1 else ""
        got = f"got {length} samples{hint}"
        raise ValueError(f"x must be longer than padlen, which is {padlen}; {got}")


def _both_ways(
    run: Callable[[Array], Array], x: Array, padtype: PadType, padlen: int, used: Array
) -> Array:
    """Pad `x`, and `run` over it in each direction.

    A member may use only `used` of the `padlen` samples. Its outermost one is then held, which
    leaves a filter that starts in steady state as it is.
    """
    length = x.shape[-1]
    _check_length(length, padlen)
    distance = jnp.minimum(jnp.arange(1, padlen + 1), used[..., None])

    def outwards(samples: Array) -> Array:
        rank = max(samples.ndim, distance.ndim)
        return jnp.take_along_axis(with_rank(samples, rank), with_rank(distance, rank), -1)

    def beyond(inwards: Array) -> Array:
        edge, mirrored = inwards[..., :1], outwards(inwards[..., : padlen + 1])
        if padtype == "constant":
            return jnp.broadcast_to(edge, mirrored.shape)
        return 2 * edge - mirrored if padtype == "odd" else mirrored

    y = run(concatenate([beyond(x)[..., ::-1], x, beyond(x[..., ::-1])]))[..., padlen:]
    y = concatenate([y[..., :length], outwards(y[..., length - 1 :])])
    return run(y[..., ::-1])[..., ::-1][..., :length]


# Forward-backward filtering with Gustafsson's initial states.
#
# Filtering forwards then backwards, and backwards then forwards, differ only at the ends. The two
# passes' initial states are chosen so that this difference is least, in the sense of least squares.


@compiled
def _run_gustafsson(b: Any, a: Any, x: Any, *, axis: int, irlen: int | None) -> Array:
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
        inverse = lapack.pinv(on_difference, cutoff)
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
    triangle = lapack.triangular_factor(lax.stop_gradient(run(states)).mT)
    inverse = lapack.solve_triangular(triangle, states)
    condition = math.prod(abs(m).max((-2, -1), keepdims=True) for m in (triangle, inverse))
    return run(jnp.where(condition > jnp.finfo(b.dtype).eps ** -0.25, inverse.mT, states))
