"""Which poles and zeros are at DC, that is at s = 0 or z = 1: the one judgement that all share.

A root is there if rounding the system's own numbers could have moved it away. In continuous time
a coefficient or a root is rounded relative to itself, so only an exact zero counts, and no unit of
time is special. Zeros are looked for only in a system that has a pole there for them to cancel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped, with_derivative_of
from jsig._base.shapes import broadcast_batch, concatenate, pad_last
from jsig._kernels.routines import Typed, routine
from jsig._linalg.eigenvalues import LARGEST_UNBLOCKED, in_order
from jsig._linalg.lapack import checked_inverse
from jsig._linalg.roots import root_tangent, roots
from jsig._numerics import double_word
from jsig._numerics.extrema import argmax
from jsig._numerics.polynomials import leading_zeros
from jsig._numerics.scaling import balance, exponent, power_of_two, size, times_power_of_two
from jsig.systems.invariant_zeros import error_patterns, noise_level
from jsig.systems.models import (
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
    arrays_of,
)

# The most integrators in series that are searched for.
_DEPTH = 8
# The number of sets of errors that are carried through an elimination.
_SAMPLES = 8


class Counts(NamedTuple):
    """The numbers of zeros and poles at DC, each of the batch's shape."""

    zeros: Array
    poles: Array


def counts(system: System) -> Counts:
    """Count the roots at DC of a system with one input and one output."""
    if isinstance(system, StateSpace):
        found = in_matrices(system)
        return Counts(found.zeros[..., 0, 0], found.poles)
    if isinstance(system, ZerosPolesGain):
        return Counts(*(marks.sum(-1) for marks in in_roots(system)))
    return Counts(*(part.multiplicity.sum(-1) for part in in_factors(system)))


def at_dc(roots: Array, discrete: bool) -> Array:
    """Mark the roots, given as such, that are at DC."""
    return size(roots - float(discrete)) <= 2 * jnp.finfo(roots.dtype).eps * discrete


def in_roots(system: ZerosPolesGain) -> tuple[Array, Array]:
    """Mark the zeros and the poles at DC."""
    zeros, poles = (at_dc(r, system.is_discrete) for r in (system.zeros, system.poles))
    return zeros & poles.any(-1, keepdims=True), poles


def nearest(roots: Array, count: Array, point: float) -> Array:
    """Mark the `count` finite roots that are nearest to `point`."""
    gaps, index = size(roots - point), jnp.arange(roots.shape[-1])
    own, other = gaps[..., :, None], gaps[..., None, :]
    rank = ((other < own) | ((other == own) & (index < index[:, None]))).sum(-1)
    return (rank < count[..., None]) & (gaps < jnp.inf)


@routine((1, 0), lambda roots, count, discrete: roots)
def pinned(roots: Array, count: Array, *, discrete: bool) -> Array:
    """Put exactly at DC the `count` computed roots that rounding has scattered around it."""
    marks = nearest(roots, count, float(discrete))
    mirrored = roots[..., :, None] == roots[..., None, :].conj()
    widowed = (mirrored & marks[..., None, :]).any(-1)
    exact = jnp.where(marks, float(discrete), jnp.where(widowed, roots.real, roots))
    repeated = marks & (count > 1)[..., None]
    return with_derivative_of(roots + dropped(roots[..., None], repeated[..., None]), exact)


def with_counts(system: Any, known: Counts) -> Any:
    """Restore the roots at DC that a computed `zpk`, or continuous `tf`, is known to have."""
    if isinstance(system, ZerosPolesGain):
        zeros = pinned(system.zeros, known.zeros, discrete=system.is_discrete)
        poles = pinned(system.poles, known.poles, discrete=system.is_discrete)
        return ZerosPolesGain(zeros, poles, system.gain, system.dt)
    num, den = map(_with_trailing_zeros, (system.num, system.den), known)
    return TransferFunction(num, den, None)


def _with_trailing_zeros(p: Array, count: Array) -> Array:
    return p - lax.stop_gradient(jnp.where(jnp.arange(p.shape[-1])[::-1] < count[..., None], p, 0))


class Deflation(NamedTuple):
    """A polynomial that is `value (x - DC) ** multiplicity` near DC."""

    multiplicity: Array
    value: Array
    moved: Array  # the polynomial with its roots at DC moved to x = 0


def factors(system: TransferFunction | SecondOrderSections) -> tuple[Array, Array]:
    """Return the numerators and the denominators, each `(..., factors, coefficients)`."""
    if isinstance(system, TransferFunction):
        return system.num[..., None, :], system.den[..., None, :]
    return system.sections[..., :3], system.sections[..., 3:]


def in_factors(system: Any) -> tuple[Deflation, Deflation]:
    """Take the roots at DC out of the `factors` of a transfer function or of sections."""
    num, den = factors(system)
    length = max(num.shape[-1], den.shape[-1])
    padded = [pad_last(p, length - p.shape[-1], 0)[..., None, :, :] for p in (num, den)]
    both = jnp.moveaxis(concatenate(padded, -3), -3, 0)
    # The terms of a numerator tend to cancel as it is multiplied out, so it has larger errors.
    slack = np.array([3, 1], both.real.dtype).reshape(2, *[1] * (both.ndim - 2))
    count, values, stages = _deflations(both, slack, discrete=system.is_discrete)
    count = jnp.stack([count[0] * count[1].any(-1, keepdims=True), count[1]])
    count, value, moved = _chosen(count, values, stages)
    return (
        Deflation(count[0], value[0], moved[0, ..., length - num.shape[-1] :]),
        Deflation(count[1], value[1], moved[1, ..., length - den.shape[-1] :]),
    )


def roots_of_factors(system: Any) -> tuple[Array, Array]:
    """Return the zeros and poles of the `factors`, with those at DC exactly there."""
    given = factors(system)
    if not system.is_discrete:
        return _both(roots, given)
    num, den = in_factors(lax.stop_gradient(system))
    return _both(
        _roots_beside_dc, given, (num.moved, den.moved), (num.multiplicity, den.multiplicity)
    )


def _both(function: Callable[..., Array], *pairs: tuple[Array, Array]) -> tuple[Array, Array]:
    """Apply `function` to numerators and denominators, in one call if they have one shape."""
    if pairs[0][0].shape != pairs[0][1].shape:
        return function(*(x[0] for x in pairs)), function(*(x[1] for x in pairs))
    zeros, poles = function(*map(jnp.stack, pairs))
    return zeros, poles


@jax.custom_jvp
@compiled
def _roots_beside_dc(p: Array, moved: Array, count: Array) -> Array:
    """Return the roots of `p`. Those near a repeated one at z = 1 keep their digits in `moved`."""
    found = roots(moved)
    return in_order(jnp.where(nearest(found, count, 0.0), 1, found))


@_roots_beside_dc.defjvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    found = _roots_beside_dc(*primals)
    p, dp = (jnp.broadcast_to(x[0], primals[1].shape) for x in (primals, tangents))
    return found, root_tangent(p, found, dp)


def cancelled(system: Any) -> Any:
    """Return a discrete system with the poles and zeros that cancel at z = 1 moved to z = 0.

    The response is the same, but a recursion no longer sums its own rounding errors.
    """
    if not system.is_discrete or isinstance(system, StateSpace):
        return system
    if isinstance(system, ZerosPolesGain):
        marks = in_roots(system)
        even = (marks[0].sum(-1) == marks[1].sum(-1))[..., None]
        zeros, poles = (
            r - (even & at).astype(r.dtype) * r + dropped(r[..., None], (even & at)[..., None])
            for r, at in zip((system.zeros, system.poles), marks, strict=True)
        )
        return ZerosPolesGain(zeros, poles, system.gain, system.dt)
    parts = in_factors(system)
    even = (parts[0].multiplicity.sum(-1) == parts[1].multiplicity.sum(-1))[..., None, None]
    num, den = (jnp.where(even, x.moved, p) for x, p in zip(parts, factors(system), strict=True))
    if isinstance(system, TransferFunction):
        return TransferFunction(num[..., 0, :], den[..., 0, :], system.dt)
    return SecondOrderSections(concatenate([num, den]), system.dt)


def in_polynomial(p: Array, discrete: bool) -> Deflation:
    """Take the roots at DC out of a denominator."""
    return _chosen(*_deflations(p, 1.0, discrete=discrete))


def _chosen(count: Array, values: Array, stages: Array) -> Deflation:
    """Return the stage after `count` divisions, which jumps if one of their remainders moves."""
    step = jnp.arange(values.shape[-1]) - count[..., None]
    jump = dropped(values, step < 0)
    value = jnp.where(step == 0, values, 0).sum(-1) + jump
    if stages.shape[-2] > 1:
        stages = jnp.where(step[..., None] == 0, stages, 0)
    return Deflation(count, value, stages.sum(-2) + jump[..., None])


def _deflations(p: Array, slack: Any, *, discrete: bool) -> tuple[Array, Array, Array]:
    """Divide again and again by `x - DC`. Return the multiplicity, remainders and dividends."""
    if not discrete:
        values = p[..., ::-1]
        return leading_zeros(values) % p.shape[-1], values, p[..., None, :]
    return _deflations_at_one(p, jnp.asarray(slack, p.real.dtype))


def _count_values_stages(p: Typed, _: Typed) -> tuple[Typed, Typed, Typed]:
    depth = min(len(p), _DEPTH + 1)
    return Typed((), jnp.int32), Typed((depth,), p.dtype), Typed((depth, len(p)), p.dtype)


@routine((1, 0), _count_values_stages)
@compiled
def _deflations_at_one(p: Array, slack: Array) -> tuple[Array, Array, Array]:
    def divide(state: Array, _: None) -> tuple[Array, Array]:
        # A coefficient of the quotient is the sum of those before it, or minus the sum of those
        # after it. The lighter side is used, so that small coefficients and delays stay exact.
        before = lax.cumsum(state, state.ndim - 1)
        after = pad_last(lax.cumsum(state, state.ndim - 1, reverse=True)[..., 1:], 0, 1)
        other_way = jnp.stack([-after[0], after[1]])
        return jnp.where(before[1].real <= after[1].real, before, other_way), state

    start = jnp.stack([p, size(p).astype(p.dtype)])
    history = loops.scan(divide, start, length=min(p.shape[-1], _DEPTH + 1))[1]
    stages, bounds = jnp.moveaxis(history, 0, -2)
    values = _sum(stages)
    # A section with a low cutoff is only a few roundings from an integrator, so it is allowed none
    # but that of its coefficients. Longer polynomials have been multiplied out.
    tolerance = jnp.where((p != 0).sum(-1) <= 3, 0.5, 1) * slack * _rounding(p.dtype)
    remains = ~(size(values) < tolerance[..., None] * size(bounds).sum(-1))
    return leading_zeros(remains[..., :-1]), values, stages


def _rounding(dtype: Any) -> float:
    """Return the relative error of a coefficient. Only float64 has digits to spare for a margin."""
    info = jnp.finfo(dtype)
    return float(info.eps) * (4 if info.bits == 64 else 1)


def _sum(terms: Array) -> Array:
    """Sum in doubled precision: the terms of a filter with a low cutoff all but cancel."""
    exact = jnp.moveaxis(lax.stop_gradient(terms), -1, 0)
    start = double_word.from_word(jnp.zeros_like(exact[0]))
    total = loops.scan(
        lambda total, x: (double_word.add(total, double_word.from_word(x)), None), start, exact
    )[0]
    return with_derivative_of(terms.sum(-1), total.high)


class Modes(NamedTuple):
    """What a state-space system has at DC. Nothing here has a derivative."""

    poles: Array  # (...)
    defective: Array  # (...): whether one integrator drives another
    zeros: Array  # (..., outputs, inputs), with those that hide a pole from the path
    gain: Array  # (..., outputs, inputs): if there is a pole, H is gain x^(zeros - poles) near DC


def in_matrices(system: StateSpace) -> Modes:
    """Expand the two determinants whose ratio is a path's response, in `x = s` or `x = z - 1`.

    H = det [[x + DC - A, B], [-C, D]] / det [[x + DC - A, 0], [0, 1]]
    """
    draws = error_patterns((system.order + 1,) * 2, _SAMPLES)
    A, B, C, D = lax.stop_gradient(arrays_of(system))
    return _modes_at_dc(A, B, C, D, draws / abs(draws).mean(0), discrete=system.is_discrete)


def _mode_types(A: Typed, B: Typed, C: Typed, D: Typed, _: Typed, discrete: bool) -> Modes:
    return Modes._make([Typed((), jnp.int32), Typed((), bool), Typed(D.shape, jnp.int32), D])


@routine((2, 2, 2, 2, 3), _mode_types, largest=LARGEST_UNBLOCKED)
def _modes_at_dc(
    A: Array, B: Array, C: Array, D: Array, patterns: Array, *, discrete: bool
) -> Modes:
    system = StateSpace(A, B, C, D, 1.0 if discrete else None)
    n, shape = system.order, (*system.batch_shape, system.outputs, system.inputs)
    top = concatenate([-system.A[..., None, None, :, :], system.B.mT[..., None, :, :, None]])
    bottom = concatenate([-system.C[..., :, None, None, :], system.D[..., None, None]])
    paths = broadcast_batch(concatenate([top, bottom], -2), shape, 2)
    paths = lax.collapse(paths, len(shape) - 2, len(shape))
    E = np.diag(np.arange(n + 1) < n).astype(system.dtype)
    alone = concatenate([pad_last(-system.A, 0, 1), jnp.eye(1, n + 1, n, dtype=E.dtype)], -2)
    shift = float(discrete) * E
    M = balance(concatenate([alone[..., None, :, :], paths], -3) + shift)[0]
    blocks = _blocks(M)
    spread = _uncertainty(M - shift, blocks[..., :1, :, :], discrete)

    # Most systems are far from singular, which one inverse shows.
    first = M[..., :1, :, :]
    sensitivity = (spread[..., :1, :, :] * size(checked_inverse(first)[0]).mT).sum((-2, -1))
    doubtful = ~(sensitivity < 0.25) & jnp.isfinite(first).all((-2, -1))
    errors = jnp.moveaxis(patterns, -3, 0)[..., None, :, :].astype(spread.dtype) * spread
    found = _expand(M, E, errors, blocks, doubtful)

    poles = found.multiplicity[..., 0]
    zeros = found.multiplicity[..., 1:] * (poles > 0)[..., None]
    mantissa = jnp.where(found.columns.any(-1), 0, found.mantissa)
    gain = times_power_of_two(
        mantissa[..., 1:] / mantissa[..., :1], found.power[..., 1:] - found.power[..., :1]
    )
    gain = jnp.where(jnp.isfinite(M[..., 1:, :, :]).all((-2, -1)), gain, jnp.nan)
    return Modes(poles, found.rounds[..., 0] > 1, zeros.reshape(shape), gain.reshape(shape))


def _blocks(M: Array) -> Array:
    """Mark the diagonal blocks that no reordering can split: each of `i`, `j` drives the other."""
    n = M.shape[-1]

    def double(_: Array, reach: Array) -> Array:
        return jnp.minimum(reach @ reach, 1)

    links = ((M != 0) | np.eye(n, dtype=bool)).astype(jnp.float32)
    reach = loops.fori_loop(0, n.bit_length(), double, links) > 0
    return reach & reach.mT


def _uncertainty(M: Array, blocks: Array, discrete: bool) -> Array:
    """Return how far rounding may have moved each entry of a balanced `[[A, B], [C, D]]`."""
    n, M = M.shape[-1] - 1, size(M)
    computed = noise_level(M) / 4  # what a change of basis or a matrix exponential leaves
    if not discrete:
        return computed * M
    # A direct form with a low cutoff is nearly singular at z = 1, so its entries are allowed no
    # more than a polynomial's coefficients. Its states are linked by powers of two, whereas those
    # of a computed basis drive each other through rounded numbers.
    is_state = np.arange(n + 1) < n
    links = blocks & (M != 0) & ~np.eye(n + 1, dtype=bool)
    rounded = links & (power_of_two(exponent(M), M.dtype) != M)
    coupled = rounded & rounded.mT
    mixed = coupled.any(-1) | ~is_state
    in_section = blocks & (blocks.sum(-1, keepdims=True) <= 2)
    direct = jnp.where(in_section, 0.75, 2) * _rounding(M.dtype) * M
    # Between coupled states, what should be zero holds the rounding of the identity.
    loose = computed * jnp.where(coupled, jnp.maximum(M, 0.5), M)
    return jnp.where(mixed[..., :, None] | mixed[..., None, :], loose, direct)


class _Expansion(NamedTuple):
    pencil: Array  # M above E
    errors: Array  # samples of the change in it that rounding would make
    rows: Array  # those of M that have had no pivot in this round
    columns: Array
    mantissa: Array  # the product of this round's pivots is mantissa * 2 ** power
    power: Array
    multiplicity: Array
    rounds: Array


def _expand(M: Array, E: Any, errors: Array, blocks: Array, wanted: Array) -> _Expansion:
    """Find the lowest term of `det(M + x E)`, which is `mantissa 2^power x^multiplicity`.

    Columns are eliminated until what is left of `M` is no larger than its errors. Each column that
    remains is then `x` times its part of `E`. It is divided by `x`, and another round begins.
    """
    n, batch = M.shape[-1], M.shape[:-2]
    errors = concatenate([errors.astype(M.dtype), jnp.zeros((n, n), M.dtype)], -2)
    waiting, none = jnp.broadcast_to(wanted[..., None], (*batch, n)), jnp.zeros(batch, jnp.int32)
    pencil, one = concatenate([M, jnp.asarray(E)], -2), jnp.ones(batch, M.dtype)
    start = _Expansion(pencil, errors, waiting, waiting, one, none, none, none)
    return loops.while_loop(lambda s: _unfinished(s).any(), lambda s: _eliminate(s, blocks), start)


def _unfinished(state: _Expansion) -> Array:
    return state.columns.any(-1) & (state.rounds <= _DEPTH)


def _eliminate(state: _Expansion, blocks: Array) -> _Expansion:
    """Take the largest entry that is not noise as a pivot, or begin a round if there is none."""
    n, unfinished = state.rows.shape[-1], _unfinished(state)
    index, entries = jnp.arange(n), size(state.pencil[..., :n, :])
    free = state.rows[..., None] & state.columns[..., None, :] & unfinished[..., None, None]
    entries = jnp.where(free & (entries > size(state.errors[..., :n, :]).mean(0)), entries, 0)
    # A pivot between two blocks would spill the rounding errors of each into the other.
    within = jnp.where(blocks, entries, 0)
    entries = jnp.where(within.any((-2, -1), keepdims=True), within, entries)
    found = entries.any((-2, -1))
    place = argmax(entries.reshape(*found.shape, n * n), -1, keepdims=True)
    i, j = place // n, place % n
    row, column = (jnp.arange(2 * n) == i) & found[..., None], (index == j) & found[..., None]
    others, stuck = state.columns & ~column, unfinished & ~found
    divided = state.columns & stuck[..., None]

    def update(pencil: Array) -> tuple[Array, Array]:
        across = jnp.where(row[..., None], pencil, 0).sum(-2, keepdims=True)
        down = jnp.where(column[..., None, :], pencil, 0).sum(-1, keepdims=True)
        pivot = jnp.where(found, jnp.where(row, down[..., 0], 0).sum(-1), 1)
        reduced = jnp.where(row[..., None], 0, pencil - down * (across / pivot[..., None, None]))
        lowered = jnp.concatenate([pencil[..., n:, :], jnp.zeros_like(pencil[..., n:, :])], -2)
        pencil = jnp.where(others[..., None, :], reduced, pencil)
        return jnp.where(divided[..., None, :], lowered, pencil), pivot

    def with_error(error: Array) -> tuple[Array, Array, Array]:
        return jax.jvp(update, (state.pencil,), (error,), has_aux=True)

    pencil, errors, pivot = jax.vmap(with_error, out_axes=(None, 0, None))(state.errors)
    passed = (state.rows & (index < i)).sum(-1) + (state.columns & (index < j)).sum(-1)
    product = state.mantissa * jnp.where(found & (passed % 2 == 1), -pivot, pivot)
    return _Expansion(
        pencil,
        errors,
        (state.rows & ~row[..., :n]) | stuck[..., None],
        others | stuck[..., None],
        jnp.where(stuck, 1, product * power_of_two(-exponent(product), product.dtype)),
        jnp.where(stuck, 0, state.power + exponent(product)),
        state.multiplicity + divided.sum(-1, dtype=jnp.int32),
        state.rounds + stuck,
    )
