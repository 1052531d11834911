"""Filtering forwards and then backwards, which squares the gain and cancels the phase."""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_choice, check_not_empty, on_host, static_int
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._base.dtypes import promote
from jsig._base.shapes import axis_from_end, batch_shape, concatenate, pad_last, with_rank
from jsig._engine.cascade import as_row, end_to_end, run_direct
from jsig._engine.padded_call import Cut, Length, Padded, in_size_classes
from jsig._engine.zero_phase import PADTYPES, PadType, Settled, zero_phase, zero_phase_directly
from jsig._kernels.direct import DirectCall, direct_call, moved, quietly
from jsig._kernels.methods import METHODS, Method, check_method
from jsig._linalg import lapack
from jsig._precision.conditioning import (
    filter_needs_float64,
    has_large_offset,
    sections_need_float64,
)
from jsig._precision.digits import in_float64
from jsig._precision.value_cache import cached_by_value
from jsig.filtering import in_numpy
from jsig.filtering.coefficients import as_ba, as_sos, normalize_ba, normalize_sos
from jsig.filtering.initial_states import (
    require_steady_sections,
    require_steady_state,
    steady_sections,
    steady_state,
)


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
    if padlen is None:
        padlen = 3 * max(np.shape(p)[-1] if np.ndim(p) else 1 for p in (b, a))
    call = direct_call(b, a, x, method=engine, float64=precise)
    if call and in_numpy.can_run(call, b, a):
        return _filtfilt_directly(call, b, a, x, axis, padtype, padlen)
    run = _in_a_program(_filtfilt, (b, a), x, axis, precise, padlen, 1)
    return run(padtype=padtype, padlen=padlen, method=engine)


def _in_a_program(
    body: Any, coefficients: Any, x: Any, axis: int, precise: bool, padlen: int, core: int
) -> Callable[..., Array]:
    """Bind a body's arrays. Only a signal that is longer than `padlen` goes to a size class."""
    padded = Padded(x, axis_from_end("x", x, axis))
    if padded.length <= max(padlen, 1):
        return functools.partial(in_float64(body, precise), *coefficients, x, None, axis=axis)
    members = max(math.prod(np.shape(c)[:-core]) for c in coefficients)
    run = in_size_classes(body, Cut(padded.length, padded.axis), float64=precise, members=members)
    return functools.partial(run, *coefficients, padded, Length(padded.length), axis=axis)


@compiled
def _filtfilt(
    b: Any,
    a: Any,
    x: Any,
    length: Array | None,
    *,
    axis: int,
    padtype: PadType,
    padlen: int,
    method: Method,
) -> Array:
    b, a, x = promote(b, a, x)
    b, a = jnp.atleast_1d(b, a)
    x, axis = _with_time_last(x, axis, b=(b, 1), a=(a, 1))
    _check_length(x.shape[-1], padlen)
    settled = _settled(*normalize_ba(b, a), *steady_state(b, a))
    options: Any = {"padtype": padtype, "padlen": padlen, "method": method, "inner": -1 - axis}
    return moved(zero_phase(settled, x, length, **options), -1, axis)


@quietly
def _filtfilt_directly(
    call: DirectCall, b: Any, a: Any, x: Any, axis: int, padtype: PadType, padlen: int
) -> Array:
    b, a = call.coefficients(b), call.coefficients(a)
    x, axis = _with_time_last(call.signal(x), axis, b=(b, 1), a=(a, 1))
    _check_length(x.shape[-1], padlen)
    settled = _settled_in_numpy(b, a)
    return call.result(
        moved(zero_phase_directly(call, settled, x, axis, padtype, padlen), -1, axis)
    )


@cached_by_value
def _settled_in_numpy(b: np.ndarray, a: np.ndarray) -> Settled:
    return _settled(*in_numpy.normalize_ba(b, a), *in_numpy.steady_state(b, a))


def _settled(b: Any, a: Any, state: Any, gain: Any) -> Settled:
    everything = np.full(1, np.inf, b.dtype)
    gain = gain[..., None] if a.shape[-1] else everything[:0]
    return Settled(as_row(b, a, state.shape[-1]), state, gain, everything)


def _with_time_last(x: Any, axis: int, **coefficients: tuple[Any, int]) -> tuple[Any, int]:
    axis = axis_from_end("x", x, axis)
    x = moved(x, axis, -1)
    batch_shape(**coefficients, x=(x, 1))
    return x, axis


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
        _check_length(np.shape(x)[axis_from_end("x", x, axis)], _largest_default_padlen(sos))
    precise = sections_need_float64(sos) or has_large_offset(x, axis)
    if call := direct_call(sos, x, method=method, float64=precise):
        return _sosfiltfilt_directly(call, sos, x, axis, padtype, padlen)
    longest = _longest_padlen(with_rank(sos, 2)) if padlen is None else padlen
    run = _in_a_program(_sosfiltfilt, (sos,), x, axis, precise, longest, 2)
    return run(padtype=padtype, padlen=padlen, method=method)


@compiled
def _sosfiltfilt(
    sos: Any,
    x: Any,
    length: Array | None,
    *,
    axis: int,
    padtype: PadType,
    padlen: int | None,
    method: Method,
) -> Array:
    sos, x = promote(sos, x)
    sections = normalize_sos(sos)
    x, axis = _with_time_last(x, axis, sos=(sections, 2))
    room = _room_for_padding(sections, x, padlen)
    settled = _settled_sections(sos, sections, *steady_sections(sos), room, padlen is None)
    options: Any = {"padtype": padtype, "padlen": room, "method": method, "inner": -1 - axis}
    return moved(zero_phase(settled, x, length, **options), -1, axis)


@quietly
def _sosfiltfilt_directly(
    call: DirectCall, sos: Any, x: Any, axis: int, padtype: PadType, padlen: int | None
) -> Array:
    sos = np.atleast_2d(call.coefficients(sos))
    x, axis = _with_time_last(call.signal(x), axis, sos=(sos, 2))
    room = _room_for_padding(sos, x, padlen)
    settled = _settled_sections_in_numpy(sos, room, padlen is None)
    return call.result(moved(zero_phase_directly(call, settled, x, axis, padtype, room), -1, axis))


def _room_for_padding(sections: Any, x: Any, padlen: int | None) -> int:
    """Return `padlen`, or else the most that such sections may want and that `x` allows."""
    if padlen is None:
        padlen = max(3 * (sections.shape[-2] + 1), min(_longest_padlen(sections), x.shape[-1] - 1))
    _check_length(x.shape[-1], padlen)
    return padlen


@cached_by_value
def _settled_sections_in_numpy(sos: np.ndarray, room: int, by_default: bool) -> Settled:
    sections, steady = in_numpy.normalize_sos(sos), in_numpy.steady_sections(sos)
    return _settled_sections(sos, sections, *steady, room, by_default)


def _settled_sections(
    sos: Any, sections: Any, states: Any, gain: Any, room: int, by_default: bool
) -> Settled:
    """By default each member has its own padding, and is NaN if there is no `room` for it."""
    used = np.full(1, np.inf, sos.dtype)
    if by_default:
        wanted = _default_padlen(sos)[..., None]
        factor = sos.__array_namespace__().where(wanted <= room, 1.0, np.nan)
        sections, used = sections * factor[..., None].astype(sos.dtype), wanted.astype(sos.dtype)
    return Settled(sections, end_to_end(states), gain[..., None], used)


def _as_padlen(padtype: PadType, padlen: int | None) -> int | None:
    check_choice("padtype", padtype, PADTYPES)
    if padtype is None:
        return 0
    return None if padlen is None else static_int("padlen", padlen, 0)


def _default_padlen(sos: Any) -> Any:
    sos = with_rank(sos, 2)
    zeros, poles = (sos[..., 2] != 0).sum(-1), (sos[..., 5] != 0).sum(-1)
    return 3 * (sos.shape[-2] + zeros.clip(min=poles) + 1)


@cached_by_value
def _largest_default_padlen(sos: np.ndarray) -> int:
    return int(_default_padlen(sos).max())


def _longest_padlen(sections: Any) -> int:
    return 3 * (2 * sections.shape[-2] + 1)


def _check_length(length: int, padlen: int) -> None:
    if length <= padlen:
        hint = "; by default time is the last axis" if length == 1 else ""
        got = f"got {length} samples{hint}"
        raise ValueError(f"x must be longer than padlen, which is {padlen}; {got}")


# Forward-backward filtering with Gustafsson's initial states.
#
# Filtering forwards then backwards, and backwards then forwards, differ only at the ends. The two
# passes' initial states are chosen so that this difference is least, in the sense of least squares.


@compiled
def _run_gustafsson(b: Any, a: Any, x: Any, *, axis: int, irlen: int | None) -> Array:
    """`filtfilt` with `method="gust"`."""
    b, a, x = promote(b, a, x)
    b, a = jnp.atleast_1d(b, a)
    x, axis = _with_time_last(x, axis, b=(b, 1), a=(a, 1))
    check_not_empty("x", x)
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
