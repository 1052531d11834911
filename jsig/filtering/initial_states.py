"""Initial states for `lfilter` and `sosfilt`."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, all_as_numbers
from jsig._base.checks import is_concrete, require, warn
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.shapes import batch_shape, with_length
from jsig._engine.convolution import correlation
from jsig._kernels.direct import DirectCall, direct_call, quietly
from jsig._precision.conditioning import (
    filter_needs_float64,
    polynomial_sensitivity,
    sections_need_float64,
)
from jsig._precision.digits import digits_of, has_digits, in_float64
from jsig.filtering import in_numpy
from jsig.filtering.coefficients import as_ba, as_sos, normalize_ba, quotient

# The sensitivity from which rounding a direct form's state moves its output by a part in 1,000.
_STATE_TOO_SENSITIVE = 1e11
_NO_STEADY_STATE = "a filter with a pole at z = 1 has no steady state, so sum(a) must not be zero"


def require_steady_state(a: Any) -> None:
    """Refuse a denominator with a root at z = 1."""
    require(lambda a: np.atleast_1d(a).sum(-1) != 0, _NO_STEADY_STATE, a=a)


def require_steady_sections(sos: Any) -> None:
    """Refuse sections with a pole at z = 1."""
    require(lambda sos: sos[..., 3:].sum(-1) != 0, _NO_STEADY_STATE, sos=sos)


def steady_state(b: Array, a: Array) -> tuple[Array, Array]:
    """Return the state and the output that a unit step settles to."""
    b, a = jnp.atleast_1d(b, a)
    batch_shape(b=(b, 1), a=(a, 1))
    at_one = a.sum(-1)
    gain = quotient(b.sum(-1, keepdims=True), nan_unless(at_one != 0, at_one[..., None]))[..., 0]
    b, a = normalize_ba(b, a)
    order = max(b.shape[-1] - 1, a.shape[-1])
    terms = with_length(b[..., 1:], order) - with_length(a, order) * gain[..., None]
    return jnp.cumsum(terms[..., ::-1], -1)[..., ::-1], gain


def steady_sections(sos: Array) -> tuple[Array, Array]:
    """Return the states, `(..., sections, 2)`, and the output that a unit step settles to."""
    sos = jnp.atleast_2d(sos)
    states, gains = steady_state(sos[..., :3], sos[..., 3:])
    unit = jnp.ones_like(gains[..., 0])
    gains = jnp.moveaxis(gains, -1, 0)
    gain, levels = loops.scan(lambda x, gain: (x * gain, x), unit, gains, unroll=len(gains) <= 8)
    return states * jnp.moveaxis(levels, 0, -1)[..., None], gain


def unrounded(state: Any, steady: Any, rank: int) -> tuple[Any, Any]:
    """Undo the rounding to float32 of each `state` that is a multiple of the `steady` one.

    Such a state is the usual start, and a narrow filter would ring with its rounding error. Also
    return whether all states were of that kind. The last `rank` axes are a state's own.
    """
    xp = state.__array_namespace__()
    given, steady = (state, steady) if xp is np else lax.stop_gradient((state, steady))
    axes = tuple(range(-rank, 0))
    share = (given * steady.conj()).sum(axes, keepdims=True)
    nearest = steady * (share / (abs(steady) ** 2).sum(axes, keepdims=True))
    slack = 3 * float(jnp.finfo(jnp.float32).eps) * abs(nearest)
    fits = (abs(given - nearest) <= slack).all(axes, keepdims=True)
    exact = fits | (given == 0).all(axes, keepdims=True)
    return state + xp.where(fits, nearest - given, 0), exact.all()


def warn_of_rounded_state(name: str, a: Any, is_exact: Any = False) -> None:
    """Warn if the denominator `a` would magnify the rounding of a state that came as float32."""
    if not has_digits(a):
        return
    sensitivity = polynomial_sensitivity(digits_of(a), discrete=True)
    too_sensitive = ((sensitivity > _STATE_TOO_SENSITIVE) & (sensitivity < np.inf)).any()
    if too_sensitive and not (is_concrete(is_exact) and is_exact):
        warn(
            f"{name} is float32, which cannot hold the state of this filter as one polynomial, so "
            "the output may be far off; use second-order sections, or turn on jax_enable_x64"
        )


def lfilter_zi(b: ArrayLike, a: ArrayLike) -> Array:
    """Return the state of `lfilter` after a unit step has settled.

        zi[k] = sum_{j > k} (b[j] - a[j] H(1)) / a[0]

    Scale it by a signal's first sample to start with no transient.

    Args:
        b: Numerator, `(..., nb)`.
        a: Denominator, `(..., na)`, with no root at z = 1.

    Returns:
        `(..., max(nb, na) - 1)`.

    Example:
        >>> zi = jsig.lfilter_zi([0.5], [1.0, -0.5])
        >>> jsig.lfilter([0.5], [1.0, -0.5], [3.0, 3.0], zi=3 * zi)[0].tolist()
        [3.0, 3.0]
    """
    b, a = as_ba(b, a)
    require_steady_state(a)
    precise = filter_needs_float64(b, a)
    if call := direct_call(b, a, float64=precise):
        return _lfilter_zi_directly(call, b, a)
    return in_float64(_lfilter_zi, precise)(b, a)


@quietly
def _lfilter_zi_directly(call: DirectCall, b: Any, a: Any) -> Array:
    b, a = call.coefficients(b), call.coefficients(a)
    batch_shape(b=(b, 1), a=(a, 1))
    return call.result(in_numpy.steady_state(b, a)[0])


@compiled
def _lfilter_zi(b: Any, a: Any) -> Array:
    return steady_state(*promote(b, a))[0]


def sosfilt_zi(sos: ArrayLike) -> Array:
    """Return the states of `sosfilt` after a unit step has settled.

    Each section has its `lfilter_zi`, times the DC gain of the sections before it.

    Args:
        sos: Sections, `(..., sections, 6)`, with no pole at z = 1.

    Returns:
        `(sections, ..., 2)`.

    Example:
        >>> jsig.sosfilt_zi([[0.25, 0.25, 0, 1, -0.5, 0], [1, 2, 1, 1, 0, 0]]).tolist()
        [[0.75, 0.0], [3.0, 1.0]]
    """
    sos = as_sos(sos)
    require_steady_sections(sos)
    precise = sections_need_float64(sos)
    if call := direct_call(sos, float64=precise):
        return _sosfilt_zi_directly(call, sos)
    return in_float64(_sosfilt_zi, precise)(sos)


@quietly
def _sosfilt_zi_directly(call: DirectCall, sos: Any) -> Array:
    states, _ = in_numpy.steady_sections(np.atleast_2d(call.coefficients(sos)))
    return call.result(np.moveaxis(states, -2, 0))


@compiled
def _sosfilt_zi(sos: Any) -> Array:
    return jnp.moveaxis(steady_sections(*promote(sos))[0], -2, 0)


def lfiltic(b: ArrayLike, a: ArrayLike, y: ArrayLike, x: ArrayLike | None = None) -> Array:
    """Return the state of `lfilter` that follows from past outputs and inputs.

        zi[k] = sum_{j > k} (b[j] x[k - j] - a[j] y[k - j]) / a[0]

    Args:
        b: Numerator, `(..., nb)`.
        a: Denominator, `(..., na)`.
        y: Past outputs, latest first: `y[-1], y[-2], ...` along the last axis.
        x: Past inputs, latest first. Samples that are not given are zero.

    Returns:
        `(..., max(nb, na) - 1)`.

    Example:
        >>> zi = jsig.lfiltic([1, 2], [1, -0.5], y=[4], x=[3])
        >>> jsig.lfilter([1, 2], [1, -0.5], [1, 0, 0], zi=zi)[0].tolist()
        [9.0, 6.5, 3.25]
    """
    (b, a), past = as_ba(b, a), all_as_numbers(y=y, x=0.0 if x is None else x)
    if not has_digits(past[0]):
        warn_of_rounded_state("y", a)
    return in_float64(_lfiltic, filter_needs_float64(b, a))(b, a, *past)


@compiled
def _lfiltic(b: Array, a: Array, y: Array, x: Array) -> Array:
    b, a, y, x = jnp.atleast_1d(*promote(b, a, y, x))
    batch_shape(b=(b, 1), a=(a, 1), y=(y, 1), x=(x, 1))
    b, a = normalize_ba(b, a)
    order = max(b.shape[-1] - 1, a.shape[-1])
    return correlation(x[..., :order], b, 1, order) - correlation(y[..., :order], a, 0, order)
