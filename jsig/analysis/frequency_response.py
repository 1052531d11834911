"""The value of a system's transfer function, each kind evaluated in its own form.

A point is held as `anchor + offset`. On the unit circle the anchor is 1 or -1, and the offset
keeps the digits that rounding `cos w` would lose, which a pole near the anchor magnifies.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, complex_dtype, float_dtype, real_dtype
from jsig._base.checks import check_real
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, concatenate
from jsig._core.split_complex import reciprocal
from jsig._numerics.polynomials import UNROLLED, is_missing, with_degree
from jsig._numerics.scaling import exponent, power_of_two, size, times_power_of_two
from jsig._precision.digits import in_float64
from jsig.systems import resolvent
from jsig.systems.algebra import cast
from jsig.systems.digits import needs_float64
from jsig.systems.models import SecondOrderSections, StateSpace, TransferFunction
from jsig.systems.operands import as_given, as_operand, period
from jsig.systems.system import System


def frequency_response(system: System, w: ArrayLike) -> Array:
    """Return the complex gain at each frequency.

        H(j w) in continuous time,   H(exp(j w dt)) in discrete time

    Args:
        system: Any system, proper or not.
        w: Frequencies in rad/s, `(..., frequencies)` or a scalar.

    Returns:
        `(..., frequencies)` for one input and one output, else
        `(..., outputs, inputs, frequencies)`. Exactly at a pole it is `inf`, or NaN if a zero is
        there too or there are several channels.

    Example:
        >>> jsig.frequency_response(jsig.tf(1, [1, 1]), [0, 1]).tolist()
        [(1+0j), (0.5-0.5j)]
    """
    w = as_given("w", w)
    check_real("w", w)
    system = as_operand("system", system)
    return in_float64(_response, needs_float64(system))(system, w, is_frequency=True)


def evaluate(system: System, x: ArrayLike) -> Array:
    """Return `H(x)` at complex points, with the shapes of `frequency_response`."""
    system, x = as_operand("system", system), as_given("x", x)
    return in_float64(_response, needs_float64(system))(system, x, is_frequency=False)


@compiled
def _response(system: System, x: Any, *, is_frequency: bool) -> Array:
    real = real_dtype(float_dtype(system.dtype, x))
    system = cast(system, jnp.promote_types(system.dtype, real))
    points = jnp.atleast_1d(jnp.asarray(x, real if is_frequency else complex_dtype(real)))
    batch_shape(system=(jnp.empty(system.batch_shape), 0), w=(points, 1))
    anchor, offset = jnp.zeros_like(points.real), points
    if is_frequency and system.is_discrete:
        anchor, offset = _on_circle(points * period(system)[..., None])
    elif is_frequency:
        offset = lax.complex(anchor, points)

    if isinstance(system, StateSpace):
        H = resolvent.response(system, anchor, offset)
        H = H[..., 0, 0, :] if system.is_siso else H
    elif isinstance(system, TransferFunction):
        H = _of_polynomials(system, anchor, offset, is_frequency and system.is_discrete)
    elif isinstance(system, SecondOrderSections):
        H = _of_sections(system.sections, anchor, offset)
    else:
        H = _of_roots(system, anchor, offset)
    return H if jnp.ndim(x) else H[..., 0]


def _on_circle(angle: Array) -> tuple[Array, Array]:
    # XLA would recompute a sine and a cosine for every use of them, but it keeps an exponential.
    z = jnp.exp(lax.complex(jnp.zeros_like(angle), angle))
    anchor = jnp.where(z.real < 0, -1, 1).astype(angle.dtype)
    return anchor, lax.complex(-(z.imag**2) / (anchor + z.real), z.imag)


def _of_polynomials(system: Any, anchor: Array, offset: Array, on_circle: bool) -> Array:
    degree = max(system.num.shape[-1] - 1, system.order)
    if on_circle and degree <= 2:
        row = concatenate([with_degree(system.num, 2), with_degree(system.den, 2)])
        return _of_sections(row[..., None, :], anchor, offset)
    x = anchor + offset
    # Far from the origin both polynomials are divided by x^degree, so no power overflows.
    far = jnp.asarray(False) if on_circle else size(x) > 1
    y = jnp.where(far, reciprocal(jnp.where(far, x, 1)), x)

    def value(p: Array) -> Array:
        p = with_degree(p, degree)
        start = jnp.where(far, p[..., -1:], p[..., :1]) + jnp.zeros_like(y)
        terms = p[..., 1:], p[..., -2::-1] if degree else p[..., :0]
        return _over(lambda total, a, b: total * y + jnp.where(far, b, a), start, *terms)

    return _ratio(value(system.num), value(system.den))


def _of_sections(sections: Array, anchor: Array, offset: Array) -> Array:
    def quadratic(c0: Array, c1: Array, c2: Array) -> Array:
        slope = c0 * anchor + c1
        return (c0 * offset + (slope + c0 * anchor)) * offset + (slope * anchor + c2)

    columns = list(jnp.moveaxis(sections, -1, 0))
    num, e_num = _product(quadratic, offset, *columns[:3])
    den, e_den = _product(quadratic, offset, *columns[3:])
    return _ratio(num, den, e_num - e_den)


def _of_roots(system: Any, anchor: Array, offset: Array) -> Array:
    def factor(root: Array, missing: Array) -> Array:
        return jnp.where(missing, 1, (anchor - root) + offset)

    (num, e_num), (den, e_den) = (
        _product(factor, offset, r, is_missing(r)) for r in (system.zeros, system.poles)
    )
    gain = system.gain[..., None]
    e = exponent(gain)
    return _ratio(num * times_power_of_two(gain, -e), den, e + e_num - e_den)


def _product(factor: Callable[..., Array], points: Array, *terms: Array) -> tuple[Array, Array]:
    """Return a product as a number near 1 and a power of two, as it may be out of range."""

    def step(state: tuple[Array, Array], *term: Array) -> tuple[Array, Array]:
        value = state[0] * factor(*term)
        e = exponent(value)
        return _scaled(value, power_of_two(-e, value.dtype)), state[1] + e

    shape = jnp.broadcast_shapes((*terms[0].shape[:-1], 1), points.shape)
    return _over(step, (jnp.ones(shape, points.dtype), jnp.zeros(shape, jnp.int32)), *terms)


def _over(step: Callable[..., Any], state: Any, *terms: Array) -> Any:
    """Fold `step` over the last axis of the terms, each slice `(..., 1)`."""
    if terms[0].shape[-1] > UNROLLED:
        slices = [jnp.moveaxis(x, -1, 0)[..., None] for x in terms]
        return loops.scan(lambda state, term: (step(state, *term), None), state, slices)[0]
    for k in range(terms[0].shape[-1]):
        state = step(state, *(x[..., k : k + 1] for x in terms))
    return state


def _scaled(x: Array, factor: Array) -> Array:
    return lax.complex(x.real * factor, x.imag * factor)


def _ratio(num: Array, den: Array, e: Array | None = None) -> Array:
    """Return `2**e num / den`. Real arithmetic with the divisions last makes one vector loop."""
    scale = power_of_two(-exponent(den), den.dtype)
    a, b, c, d = num.real, num.imag, den.real * scale, den.imag * scale
    re, im, norm = (a * c + b * d) * scale, (b * c - a * d) * scale, c * c + d * d
    re, im = (re, im) if e is None else (times_power_of_two(re, e), times_power_of_two(im, e))
    at_pole = (norm == 0) & (size(num) > 0)
    return lax.complex(jnp.where(at_pole, 1, re) / norm, im / jnp.where(at_pole, 1, norm))
