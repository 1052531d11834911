"""The terms and impulses of a closed-form signal, and which of its modes last for ever."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.batching import over_batch
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped, with_derivative_of
from jsig._kernels.routines import Typed, routine
from jsig._linalg.triangular import clean_sum, connected, decouple, noise_margin, rank_within
from jsig._numerics.extrema import argmin
from jsig._numerics.scaling import epsilon
from jsig.transforms.branches import FIELD_RANKS, Branch, Stacks, from_fields, growth, integer_power


class Terms(NamedTuple):
    """The terms of a closed-form signal, one entry for each pole: `(..., terms)`.

    With `k = power`, a term stands for `coefficient * (t - start)^k * exp(pole (t - start))`, or in
    discrete time `coefficient * binom(n - start, k) * pole^(n - start - k)`. It applies from
    `start` on if `right_sided`, and before `start` if not. Like terms are not merged.
    """

    coefficient: Array
    pole: Array
    power: Array
    start: Array
    right_sided: Array


@compiled
def terms_of(stacks: Stacks) -> tuple[Terms, Array]:
    """Return the terms, and the errors of their poles."""
    discrete = stacks[0].discrete
    modes = over_batch(signal_modes, signal=(stacks, stacks[0].shift.shape[:-1]))
    weight = jnp.where(modes.right, 1, -1).astype(modes.shift.dtype)
    if not discrete:
        steps = jnp.arange(1, stacks[-1].order, dtype=weight.dtype)
        weight /= jnp.where(steps <= modes.power[..., None], steps, 1).prod(-1)
    start = modes.shift + discrete
    terms = Terms(weight * modes.coefficient, modes.pole, modes.power, start, modes.right)
    return terms, modes.error


class Impulses(NamedTuple):
    """The impulses of a closed-form signal, `(..., count)`. `derivative` is 0 in discrete time."""

    weight: Array
    time: Array
    derivative: Array


@compiled
def impulses_of(stacks: Stacks, *, real: bool) -> Impulses:
    """Return the impulses."""
    parts = []
    for stack in stacks:
        order, shift = jnp.arange(stack.width), stack.shift[..., None]
        time, order = (shift - order, 0 * order) if stack.discrete else (shift, order)
        weight = stack.direct.real if real else stack.direct
        parts.append([lax.collapse(v, -2) for v in jnp.broadcast_arrays(weight, time, order)])
    return Impulses(*(jnp.concatenate(column, -1) for column in zip(*parts, strict=True)))


class Modes(NamedTuple):
    """One entry for each state: the fraction `coefficient / (x - pole)^(power + 1)`, delayed.

    A pole of multiplicity m has modes of powers 0 to m - 1, and a cancelled one has coefficients
    that are exactly zero. A change that could split a repeated pole has a NaN derivative.
    """

    coefficient: Array
    pole: Array
    power: Array
    shift: Array
    right: Array
    error: Array


def signal_modes(stacks: Stacks) -> Modes:
    """Expand every branch, and list all the modes."""
    parts = [jax.vmap(branch_modes)(stack) for stack in stacks]
    return jax.tree.map(lambda *xs: jnp.concatenate([x.ravel() for x in xs]), *parts)


@compiled
def branch_modes(branch: Branch) -> Modes:
    """Expand one branch in partial fractions."""
    coefficient, pole, power, error = _modes_of_states(*jax.tree.leaves(branch))
    shift = jnp.broadcast_to(branch.shift, pole.shape)
    return Modes(coefficient, pole, power.astype(int), shift, branch.side > 0, error)


def _mode_types(A: Typed, B: Typed, *others: Typed) -> tuple[Typed, ...]:
    return B, B, Typed(B.shape, jnp.int32), others[-1]


@routine(FIELD_RANKS, _mode_types, of_member=True)
@compiled
def _modes_of_states(*fields: Array) -> tuple[Array, Array, Array, Array]:
    """Return the coefficients, poles, powers and errors, which are the same in s and in z."""
    branch = from_fields(fields, discrete=False, right_sided=False)
    n, eps, right = branch.order, epsilon(branch.A), branch.side > 0
    poles, error = lax.stop_gradient((branch.poles, branch.error))
    diagonal = jnp.diagonal(branch.A)
    if n <= 1:
        pole = with_derivative_of(diagonal, poles + 0 * diagonal)
        return branch.C * branch.B, pole, jnp.zeros(n, int), error
    together = connected(coincide(poles, error, poles, error) & (right == right[:, None]))
    gap = jnp.where(together, jnp.inf, jnp.abs(poles - poles[:, None])).min(-1)
    # A residue is as uncertain as its pole is, relative to the distance to the next one.
    tolerance = jnp.minimum(16 * eps + jnp.where(gap > 0, error / gap, 0), eps**0.5)
    D, V, W = decouple(branch.A, together, tolerance)
    tolerance = jnp.minimum(tolerance * noise_margin(D), eps**0.5)
    B, C = clean_sum(W * branch.B, tolerance), clean_sum(V.T * branch.C, tolerance)
    best = argmin(jnp.where(together, error, jnp.inf), -1)
    pole = with_derivative_of(diagonal, poles[best] + 0 * diagonal)
    split = dropped(D, together & (together.sum(-1) > 1))
    split = jnp.where(together, split, 0).sum(-1)
    offset = lax.stop_gradient(diagonal - pole)
    offset = jnp.where(jnp.abs(offset) <= error + error[best], 0, offset)
    N = jnp.where(jnp.eye(n, dtype=bool), jnp.diag(offset), D)

    def next_power(v: Array, _: None) -> tuple[Array, Array]:
        return clean_sum(N * v, tolerance), clean_sum(jnp.where(together, C * v, 0), tolerance)

    power = rank_within(together)
    coefficient = loops.scan(next_power, B, length=n)[1][power, jnp.arange(n)]
    return coefficient + split, pole + split, power, error[best]


def coincide(poles: Array, error: Array, others: Array, other_error: Array) -> Array:
    """Return which of `poles` (rows) equal which of `others` (columns), as far as can be told."""
    return jnp.abs(poles[:, None] - others) <= error[:, None] + other_error


def lasting(stacks: Stacks, modes: Modes) -> Array:
    """Return for each mode whether its pole outlasts every delay, with any power."""
    return (_same_mode(lax.stop_gradient(modes)) & tails(stacks, modes)).any(-1)


@compiled
def tails(stacks: Stacks, modes: Modes) -> Array:
    """Return for each mode whether its pole and power outlast every delay in the signal.

    They do not if a zero cancels the pole, or if delayed terms end each other, as in a pulse.
    """
    modes, discrete = lax.stop_gradient(modes), stacks[0].discrete
    if sum(len(stack.shift) for stack in stacks if stack.order) <= 1:
        return modes.coefficient != 0
    higher = modes.power - modes.power[:, None]
    present = _same_mode(modes) & (modes.coefficient != 0)
    # Refer all terms of a pole to the one delay from which none has to grow.
    toward = jnp.where(growth(modes.pole, discrete) <= discrete, 1, -1)[:, None]
    origin = toward * jnp.where(present, toward * modes.shift, -jnp.inf).max(-1, keepdims=True)
    present &= higher >= 0
    elapsed, higher = jnp.where(present, origin - modes.shift, 0), jnp.where(present, higher, 0)

    def next_factor(k: Array, weight: Array) -> Array:
        k = k.astype(weight.dtype)
        return weight * jnp.where(k < higher, (elapsed - discrete * k) / (k + 1), 1)

    weight = loops.fori_loop(0, stacks[-1].order - 1, next_factor, jnp.ones_like(elapsed))
    eps, size = epsilon(elapsed), jnp.abs(modes.pole)
    if discrete:
        decay = integer_power(modes.pole, jnp.where(weight == 0, 0, elapsed - higher))
        drift = jnp.abs(elapsed) * modes.error / jnp.where(size > 0, size, 1)
    else:
        decay = jnp.exp(modes.pole * elapsed)
        rate = size + higher / jnp.where(elapsed == 0, jnp.inf, jnp.abs(elapsed))
        drift = jnp.abs(elapsed) * modes.error + eps * rate * jnp.abs(modes.shift).max()
    tolerance = 32 * eps + 2 * jnp.where(present & (elapsed != 0), drift, 0).max(-1)
    terms = jnp.where(present, modes.coefficient * weight * decay, 0)
    return clean_sum(terms, jnp.minimum(tolerance, 8 * eps**0.5)) != 0


def _same_mode(modes: Modes) -> Array:
    """Return which modes share a pole and a side."""
    equal = coincide(modes.pole, modes.error, modes.pole, modes.error)
    return equal & (modes.right == modes.right[:, None])


def by_stack(stacks: Stacks, entries: Array) -> list[Array]:
    """Cut one entry for each mode into an array `(branches, n)` for each stack."""
    parts = jnp.split(entries, [sum(s.B.size for s in stacks[:i]) for i in range(1, len(stacks))])
    return [part.reshape(stack.B.shape) for part, stack in zip(parts, stacks, strict=True)]


class Edges(NamedTuple):
    """The bounds of a region of convergence, and the same drawn in by the poles' errors."""

    inner: Array
    outer: Array
    sure_inner: Array
    sure_outer: Array


def edges(modes: Modes, alive: Array, discrete: bool) -> Edges:
    """Return the region that the modes marked `alive` leave."""
    rate, floor = growth(modes.pole, discrete), 0.0 if discrete else -jnp.inf
    right, left = alive & modes.right, alive & ~modes.right
    inner = jnp.where(right, rate, floor).max(initial=floor)
    outer = jnp.where(left, rate, jnp.inf).min(initial=jnp.inf)
    rate = lax.stop_gradient(rate)
    sure_inner = jnp.where(right, rate + modes.error, floor).max(initial=floor)
    sure_outer = jnp.where(left, rate - modes.error, jnp.inf).min(initial=jnp.inf)
    return Edges(inner, outer, sure_inner, sure_outer)
