"""The value of a system's transfer function, each kind evaluated in its own form.

A point is held as `anchor + offset`. On the unit circle the anchor is 1 or -1, and the offset
keeps the digits that rounding `cos w` would lose, which a pole near the anchor magnifies.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.batching import chunk_size, map_in_chunks
from jsig._base.checks import check_real
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, nan_unless, real_dtype
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last
from jsig._engine.padded_call import Cut, Padded, in_size_classes
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._numerics.polynomials import UNROLLED, is_missing, with_degree
from jsig._numerics.scaling import balance, exponent, power_of_two, size, times_power_of_two
from jsig.systems.dead_time import lags_of
from jsig.systems.models import (
    DelayedSystem,
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    arrays_of,
)
from jsig.systems.operands import as_operand, cast, needs_float64, period

# Up to this order the elimination of the states is written out: far faster than a library call.
_WRITTEN_OUT = 4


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
    w = as_numbers("w", w)
    check_real("w", w)
    system = as_operand("system", system, delayed=True)
    return _at_once(system, w, is_frequency=True)


def evaluate(system: System, x: ArrayLike) -> Array:
    """Return `H(x)` at complex points, with the shapes of `frequency_response`."""
    system, x = as_operand("system", system, delayed=True), as_numbers("x", x)
    return _at_once(system, x, is_frequency=False)


def _at_once(system: System, x: Any, is_frequency: bool) -> Array:
    points, members = Padded(x, edge=True), math.prod(system.batch_shape) * max(system.order, 1)
    run = in_size_classes(
        values_at, Cut(points.length), float64=needs_float64(system), members=members
    )
    return run(system, points, is_frequency=is_frequency)


@compiled
def values_at(system: System, x: Any, *, is_frequency: bool) -> Array:
    """Return `H` at the frequencies or the complex points `x`."""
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
        H = _of_matrices(system, anchor, offset)
        H = H[..., 0, 0, :] if system.is_siso else H
    elif isinstance(system, DelayedSystem):
        H = _with_delays(system, points, anchor, offset, is_frequency)
        H = H[..., 0, 0, :] if system.is_siso else H
    elif isinstance(system, TransferFunction):
        H = _of_ratio(system, anchor, offset, is_frequency and system.is_discrete)
    elif isinstance(system, SecondOrderSections):
        H = _of_sections(system.sections, anchor, offset)
    else:
        zeros, poles, gain = arrays_of(system)
        H = _of_roots(zeros, poles, gain, anchor, offset)
    return H if jnp.ndim(x) else H[..., 0]


def _on_circle(angle: Array) -> tuple[Array, Array]:
    # XLA would recompute a sine and a cosine for every use of them, but it keeps an exponential.
    z = jnp.exp(lax.complex(jnp.zeros_like(angle), angle))
    anchor = jnp.where(z.real < 0, -1, 1).astype(angle.dtype)
    return anchor, lax.complex(-(z.imag**2) / (anchor + z.real), z.imag)


def _of_ratio(system: Any, anchor: Array, offset: Array, on_circle: bool) -> Array:
    degree = max(system.num.shape[-1] - 1, system.order)
    if on_circle and degree <= 2:
        row = concatenate([with_degree(system.num, 2), with_degree(system.den, 2)])
        return _of_sections(row[..., None, :], anchor, offset)
    num, den = with_degree(system.num, degree), with_degree(system.den, degree)
    return _of_polynomials(num, den, anchor, offset, on_circle=on_circle)


def _one_for_each_point(*operands: Typed, **_: bool) -> Typed:
    return operands[-1]


def _cost(*operands: Typed, **_: bool) -> float:
    return operands[-1].size * (30 + 5 * sum(x.size for x in operands[:-2]))


@routine((1, 1, 1, 1), _one_for_each_point, cost=_cost)
def _of_polynomials(
    num: Array, den: Array, anchor: Array, offset: Array, *, on_circle: bool
) -> Array:
    degree = den.shape[-1] - 1
    x = anchor + offset
    # Far from the origin both polynomials are divided by x^degree, so no power overflows.
    far = jnp.asarray(False) if on_circle else size(x) > 1
    y = jnp.where(far, _reciprocal(jnp.where(far, x, 1)), x)

    def value(p: Array) -> Array:
        start = jnp.where(far, p[..., -1:], p[..., :1]) + jnp.zeros_like(y)
        terms = p[..., 1:], p[..., -2::-1] if degree else p[..., :0]
        return _over(lambda total, a, b: total * y + jnp.where(far, b, a), start, *terms)

    return _ratio(value(num), value(den))


@routine((2, 1, 1), _one_for_each_point, cost=_cost)
def _of_sections(sections: Array, anchor: Array, offset: Array) -> Array:
    def quadratic(c0: Array, c1: Array, c2: Array) -> Array:
        slope = c0 * anchor + c1
        return (c0 * offset + (slope + c0 * anchor)) * offset + (slope * anchor + c2)

    columns = list(jnp.moveaxis(sections, -1, 0))
    num, e_num = _product(quadratic, offset, *columns[:3])
    den, e_den = _product(quadratic, offset, *columns[3:])
    return _ratio(num, den, e_num - e_den)


@routine((1, 1, 0, 1, 1), _one_for_each_point, cost=_cost)
def _of_roots(zeros: Array, poles: Array, gain: Array, anchor: Array, offset: Array) -> Array:
    def factor(root: Array, missing: Array) -> Array:
        return jnp.where(missing, 1, (anchor - root) + offset)

    (num, e_num), (den, e_den) = (
        _product(factor, offset, r, is_missing(r)) for r in (zeros, poles)
    )
    gain = gain[..., None]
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


def _reciprocal(x: Array) -> Array:
    """Return `1 / x`, with no overflow in it or its derivative unless the result does."""
    scale = power_of_two(-exponent(x), x.dtype)
    re, im = x.real * scale, x.imag * scale
    factor = scale / (re * re + im * im)
    return jnp.asarray(re * factor - 1j * (im * factor), x.dtype)


def _ratio(num: Array, den: Array, e: Array | None = None) -> Array:
    """Return `2**e num / den`. Real arithmetic with the divisions last makes one vector loop."""
    scale = power_of_two(-exponent(den), den.dtype)
    a, b, c, d = num.real, num.imag, den.real * scale, den.imag * scale
    re, im, norm = (a * c + b * d) * scale, (b * c - a * d) * scale, c * c + d * d
    re, im = (re, im) if e is None else (times_power_of_two(re, e), times_power_of_two(im, e))
    at_pole = (norm == 0) & (size(num) > 0)
    return lax.complex(jnp.where(at_pole, 1, re) / norm, im / jnp.where(at_pole, 1, norm))


def _of_matrices(system: StateSpace, anchor: Array, offset: Array) -> Array:
    """Return `C (x - A)^-1 B + D`, `(..., outputs, inputs, points)`, by elimination at each point.

    Reducing `A` once to Hessenberg form would save work at high order, but it mixes the states, and
    a stop band far below the pass band would drown in the rounding.

    Where `x - A` is singular, one path has a pole if bordering the matrix with `B` and `C` cures
    that. The result is then `inf`. It is NaN if the pole may be hidden, and for several paths.
    """
    A, scale = balance(system.A)
    B, C = system.B / scale[..., :, None], system.C * scale[..., None, :]
    if system.order == 0:
        return system.D[..., None] + 0 * offset[..., None, None, :]
    solve = _written_out if system.order <= _WRITTEN_OUT else _by_lapack
    return solve(A, B, C, anchor, offset) + system.D[..., None]


def _with_delays(
    system: DelayedSystem, points: Array, anchor: Array, offset: Array, is_frequency: bool
) -> Array:
    """Solve for the states and the delayed signals together: a loop may move a pole of `A`."""
    n, size = system.order, system.A.shape[-1]
    A, scale = balance(system.A)
    B, C = system.B / scale[..., :, None], system.C * scale[..., None, :]
    delays, rates = system.delays, 1j * points if is_frequency else points
    if system.is_discrete:
        delays = lags_of(system) * (period(system)[..., None] if is_frequency else 1)
        rates = rates if is_frequency else jnp.log(points)
    eye, is_state = jnp.eye(size, dtype=anchor.dtype), jnp.arange(size) < n

    def solve(anchor: Array, offset: Array, rates: Array) -> Array:
        factors = jnp.exp(-rates[..., None] * pad_last(delays, n, 0)[..., None, :])[..., None]
        at = jnp.where(is_state, anchor[..., None], 1)[..., None] * eye
        M = (at - factors * A[..., None, :, :]) + offset[..., None, None] * (eye * is_state)
        right = broadcast_batch(factors * B[..., None, :, :], M.shape[:-2], 2)
        H = (C[..., None, :, :, None] * lapack.solve(M, right)[..., None, :, :]).sum(-2)
        return jnp.moveaxis(H, -3, -1)

    chunk = chunk_size(offset.shape[-1], size * size * math.prod(system.batch_shape))
    H = map_in_chunks(solve, (anchor, offset, rates), chunk) + system.D[..., None]
    return nan_unless(jnp.isfinite(H), H)


class _Split(NamedTuple):
    """A complex array as two real ones, which XLA vectorises better. A real one has no `im`."""

    re: Array
    im: Array | None

    def parts(self) -> tuple[Array, Array]:
        """Return both parts, with zeros for a missing one."""
        return self.re, jnp.zeros_like(self.re) if self.im is None else self.im

    def size(self) -> Array:
        """Return the larger of the parts' sizes, as a constant."""
        return size(self.re) if self.im is None else jnp.maximum(size(self.re), size(self.im))

    def times(self, other: "_Split") -> "_Split":
        """Return the product."""
        (a, b), (c, d) = (self, other) if other.im is None else (other, self)
        if d is None:
            return _Split(a * c, None if b is None else b * c)
        return _Split(a * c, a * d) if b is None else _Split(a * c - b * d, a * d + b * c)

    def minus(self, other: "_Split") -> "_Split":
        """Return the difference."""
        return _Split(
            self.re - other.re, self.im if other.im is None else self.parts()[1] - other.im
        )

    def unless(self, flag: Array, other: "_Split") -> "_Split":
        """Return `other` where `flag` holds, and `self` elsewhere."""
        if self.im is None and other.im is None:
            return _Split(jnp.where(flag, other.re, self.re), None)
        return _Split(
            *(jnp.where(flag, y, x) for x, y in zip(self.parts(), other.parts(), strict=True))
        )


def _split(x: Array) -> _Split:
    """Return the parts of a real or complex array."""
    return _Split(x.real, x.imag if jnp.iscomplexobj(x) else None)


def _one_for_each_path(A: Typed, B: Typed, C: Typed, anchor: Typed, offset: Typed) -> Typed:
    return Typed((C.shape[0], B.shape[1], offset.size), offset.dtype)


@jax.custom_jvp
@routine((2, 2, 2, 1, 1), _one_for_each_path, cost=_cost)
@compiled
def _written_out(A: Array, B: Array, C: Array, anchor: Array, offset: Array) -> Array:
    """Rows are multiplied by the pivot's squared size, so that one division at the end is all."""
    n = A.shape[-1]
    anchor, offset = anchor[..., None, None, :], offset[..., None, None, :]

    def entry(i: int, j: int) -> _Split:
        a = A[..., i, j, None, None, None]
        return (
            _split(anchor - a).minus(_Split(-offset.real, -offset.imag)) if i == j else _split(-a)
        )

    rows = [[*(entry(i, j) for j in range(n)), _split(B[..., None, i, :, None])] for i in range(n)]
    last = [
        *(_split(-C[..., j, None, None]) for j in range(n)),
        _split(jnp.zeros_like(offset.real)),
    ]
    weight, singular, siso = jnp.ones((), anchor.dtype), jnp.array(False), _is_siso(B, C)
    while rows:
        pivot, *rows = rows
        for i, row in enumerate(rows):
            rows[i], pivot = _exchanged(row[0].size() > pivot[0].size(), row, pivot)
        if siso:
            empty = pivot[0].size() == 0
            (last, pivot), singular = _exchanged(empty, last, pivot), singular | empty
        scale = power_of_two(-exponent(pivot[0].size()), anchor.dtype)
        re, im = (x * scale for x in pivot[0].parts())
        norm = _Split(re * re + im * im, None)
        ratios = [x.times(_Split(re * scale, -im * scale)) for x in pivot[1:]]
        *rows, last = (
            [x.times(norm).minus(row[0].times(r)) for x, r in zip(row[1:], ratios, strict=True)]
            for row in (*rows, last)
        )
        weight = weight * norm.re
    re, im = last[0].parts()
    at_pole = singular & (last[0].size() > 0)
    re, im = jnp.where(at_pole, 1, re), jnp.where(at_pole, 0, im)
    return lax.complex(re / (weight * ~singular), im / (weight * (at_pole | ~singular)))


@_written_out.defjvp
def _written_out_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return _written_out(*primals), _tangent(primals, tangents)


@compiled
def _tangent(primals: Any, tangents: Any) -> Array:
    """Two more solves, which are far quicker than differentiating the elimination."""
    (A, B, C, anchor, offset), (dA, dB, dC, _, dx) = primals, tangents
    eye = jnp.eye(A.shape[-1], dtype=A.dtype)
    right = _written_out(A, B, eye, anchor, offset)
    left = _written_out(A.mT, C.mT, eye, anchor, offset).swapaxes(-3, -2)
    right, left = lax.optimization_barrier((right, left))  # or XLA solves again for each use

    def times(a: Array, b: Array) -> Array:
        first, *others = (a[..., k, None, :] * b[..., None, k, :, :] for k in range(len(eye)))
        return sum(others, first)

    drive = times(dA[..., None], right) + dB[..., None] - dx[..., None, None, :] * right
    return times(left, drive) + times(dC[..., None], right)


def _exchanged(flag: Array, a: list[_Split], b: list[_Split]) -> tuple[list[_Split], list[_Split]]:
    pairs = list(zip(a, b, strict=True))
    return [x.unless(flag, y) for x, y in pairs], [y.unless(flag, x) for x, y in pairs]


def _is_siso(B: Array, C: Array) -> bool:
    return B.shape[-1] == C.shape[-2] == 1


def _by_lapack(A: Array, B: Array, C: Array, anchor: Array, offset: Array) -> Array:
    n, points = A.shape[-1], offset.shape[-1]
    batch = batch_shape(A=(A, 2), B=(B, 2), C=(C, 2), points=(offset, 1))
    eye = jnp.eye(n, dtype=A.dtype)

    def solve(anchor: Array, offset: Array) -> Array:
        M = (anchor[..., None, None] * eye - A[..., None, :, :]) + offset[..., None, None] * eye
        shape = (*batch, offset.shape[-1])
        right = broadcast_batch(B[..., None, :, :], shape, 2).astype(M.dtype)
        X = lapack.solve(broadcast_batch(M, shape, 2), right)
        H = (C[..., None, :, :, None] * X[..., None, :, :]).sum(-2)
        finite = jnp.isfinite(H)

        def marks() -> Array:
            bordered = concatenate(
                [concatenate([M, right]), pad_last(C[..., None, :, :], 0, 1)], -2
            )
            probe = lapack.solve(lax.stop_gradient(bordered), jnp.ones((n + 1, 1), M.dtype))
            return ~finite & jnp.isfinite(probe).all(-2, keepdims=True)

        H = nan_unless(finite, H)
        if _is_siso(B, C):
            H = jnp.where(
                loops.cond(loops.everywhere(finite.all()), lambda: ~finite, marks), jnp.inf, H
            )
        return jnp.moveaxis(H, -3, -1)

    return map_in_chunks(solve, (anchor, offset), chunk_size(points, n * n))
