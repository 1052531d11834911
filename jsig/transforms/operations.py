"""Operations on the branches of one closed-form signal, without batch axes.

In order: its values, changes to each branch, reversal, convolution, and the product.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.batching import over_pairs
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped, with_derivative_of
from jsig._base.dtypes import nan_unless
from jsig._base.primitives import under_standard_rules
from jsig._base.shapes import pad_last, with_length
from jsig._kernels.routines import Typed, routine
from jsig._linalg.triangular import invert
from jsig._numerics.scaling import epsilon
from jsig.transforms.branches import (
    STACK_RANKS,
    Branch,
    Stacks,
    each,
    exact_branch,
    from_fields,
    gather,
    growth,
    impulse_branch,
    integer_power,
    scaled,
    separated,
    stacked,
    states_at,
    with_sides,
)
from jsig.transforms.modes import by_stack, edges, lasting, signal_modes


def values_at(stacks: Stacks, time: Array) -> Array:
    """Return the complex values at `time`, `(times,)`, without impulses in continuous time."""
    discrete, right_sided = stacks[0].discrete, all(s.right_sided for s in stacks if s.order)
    fields = jax.tree.leaves(stacks)
    return _signal_values(time, *fields, discrete=discrete, right_sided=right_sided)


@routine(
    (1,),
    lambda time, A, *_, **__: Typed(time.shape, A.dtype),
    repeated=STACK_RANKS,
    of_member=True,
)
def _signal_values(time: Array, *fields: Array, discrete: bool, right_sided: bool) -> Array:
    count = len(STACK_RANKS)
    stacks = tuple(
        from_fields(fields[k : k + count], discrete=discrete, right_sided=right_sided)
        for k in range(0, len(fields), count)
    )
    total = jnp.zeros(time.shape, stacks[0].A.dtype)
    if discrete:
        total += sum(impulse_values(stack, time) for stack in stacks if stack.width)
    else:
        total += jnp.where(jnp.isfinite(time), 0, jnp.nan).astype(total.dtype)
        time = jnp.where(jnp.isfinite(time), time, 0)
    with_poles = tuple(stack for stack in stacks if stack.order)
    if with_poles:
        total += _without_residue(with_poles, time)
    broken = [jnp.isnan(x).any() for s in stacks for x in (s.A, s.C, s.shift)]
    return total * jnp.where(jnp.stack(broken).any(), jnp.nan, 1.0).astype(total.dtype)


def impulse_values(stack: Branch, n: Array) -> Array:
    """Return the samples that the polynomial parts of a discrete stack stand for."""
    at = stack.shift.astype(n.dtype)[:, None] - jnp.arange(stack.width, dtype=n.dtype)
    return jnp.where(at.ravel() == n[:, None], stack.direct.ravel(), 0).sum(-1)


def _states(branch: Branch, time: Array) -> Array:
    """Return the states, `(n, times)`; at a jump in continuous time, the mean of both sides."""
    # A strictly proper sequence starts one sample late.
    elapsed = time - branch.shift.astype(time.dtype) - branch.discrete
    right, left = states_at(branch, elapsed)
    chosen = jnp.where(elapsed >= 0, right, left)
    return chosen if branch.discrete else jnp.where(elapsed == 0, (right + left) / 2, chosen)


@compiled
def _sum_of_states(stacks: Stacks, time: Array) -> Array:
    def one(branch: Branch) -> Array:
        return (branch.C[:, None] * _states(branch, time)).sum(0)

    return jnp.stack([jax.vmap(one)(stack).sum(0) for stack in stacks]).sum(0)


@compiled
def _cleaned(stacks: Stacks, time: Array) -> Array:
    """`_sum_of_states`, free of the rounding that a cancelled pole would leave to grow."""
    discrete = stacks[0].discrete
    modes = signal_modes(stacks)
    alive = lasting(stacks, modes)
    # A pole whose terms cancel far out gives the same signal on either side: take the decaying one.
    excess = growth(modes.pole, discrete) - discrete
    right = jnp.where(alive | (jnp.abs(excess) <= modes.error), modes.right, excess < 0)
    sides = by_stack(stacks, right)
    total = _sum_of_states(tuple(map(jax.vmap(with_sides), stacks, sides)), time)
    first, last = (x.astype(time.dtype) for x in (modes.shift.min(), modes.shift.max()))
    before = (time <= first if discrete else time < first) & ~(alive & ~modes.right).any()
    after = (time > last) & ~(alive & modes.right).any()
    valid = jnp.isfinite(modes.coefficient).all() & jnp.isfinite(modes.pole).all()
    return jnp.where(valid & (before | after), 0, total)


_without_residue = jax.custom_jvp(_cleaned)


@_without_residue.defjvp
@under_standard_rules
def _without_residue_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # A perturbation may undo a cancellation, so it has to see every pole on its own side.
    stacks, time = lax.stop_gradient(primals)
    clean = values_at(tuple(s.replace(direct=s.direct[:, :0]) for s in stacks), time)
    scale = jnp.abs(clean).max(initial=0)

    def with_slopes(stacks: Stacks, time: Array) -> Array:
        plain = _sum_of_states(stacks, time)
        # Where rounding has swamped the plain sum, its derivative is no better.
        swamped = jnp.abs(lax.stop_gradient(plain) - clean) > epsilon(clean) ** 0.5 * scale
        return with_derivative_of(nan_unless(~(swamped & (scale > 0)), plain), clean)

    return jax.jvp(with_slopes, primals, tangents)


def modulated(branch: Branch, rate: Array) -> Branch:
    """Multiply by `exp(rate t)`, or in discrete time by `rate^n`."""
    index, size = jnp.arange(branch.width), jnp.abs(lax.stop_gradient(rate))
    if branch.discrete:
        A, poles = branch.A * rate, branch.poles * rate
        error = size * (branch.error + 2 * epsilon(A) * jnp.abs(branch.poles))
        weights = integer_power(rate, branch.shift - jnp.append(index, -1))
        gain, direct = weights[-1], branch.direct * weights[:-1]
    else:
        A, poles = branch.A + rate * jnp.eye(branch.order, dtype=rate.dtype), branch.poles + rate
        error = branch.error + 2 * epsilon(A) * size
        gain, direct = jnp.exp(rate * branch.shift), branch.direct
        if branch.width > 1:
            drop = integer_power(-rate, jnp.maximum(index - index[:, None], 0))
            direct = (binomials(branch.width).astype(size.dtype) * drop) @ direct
        direct = gain * direct
    return branch.replace(A=A, B=gain * branch.B, direct=direct, poles=poles, error=error)


def binomials(size: int) -> np.ndarray:
    """Return the matrix whose entry `[j, k]` is k choose j."""
    return np.array([[math.comb(k, j) for k in range(size)] for j in range(size)], float)


def times_time(branch: Branch) -> Branch:
    """Multiply by `t` or `n`, which doubles every pole."""
    A, index = branch.A, jnp.arange(branch.width, dtype=branch.shift.dtype)
    if branch.discrete:
        link, start, direct = A, branch.shift + 1, branch.direct * (branch.shift - index)
    else:
        link, start = jnp.eye(branch.order, dtype=A.dtype), branch.shift
        direct = branch.shift * branch.direct - jnp.roll(index * branch.direct, -1)
    return branch.replace(
        A=jnp.block([[A, link], [jnp.zeros_like(A), A]]),
        B=jnp.concatenate([start * branch.B, branch.B]),
        C=pad_last(branch.C, 0, branch.order),
        direct=direct,
        **{name: jnp.tile(getattr(branch, name), 2) for name in ("side", "poles", "error")},
    )


def time_scaled(branch: Branch, factor: Array) -> Branch:
    """Return `x(factor t)`, in continuous time."""
    sign, size = jnp.sign(factor), jnp.abs(factor)
    return branch.replace(
        A=branch.A * factor,
        B=branch.B * sign,
        direct=branch.direct * integer_power(factor, -jnp.arange(branch.width)) / size,
        shift=branch.shift / factor,
        side=branch.side * sign,
        poles=branch.poles * factor,
        error=branch.error * size,
        right_sided=not branch.order,
    )


def reversed_in_time(stacks: Stacks) -> Stacks:
    """Return `x(-t)` or `x[-n]`."""
    if not stacks[0].discrete:
        return each(lambda branch: time_scaled(branch, -jnp.ones_like(branch.shift)), stacks)
    parts = []
    for stack in stacks:
        states, weights, at = jax.vmap(_reversed_sequence)(stack)
        parts += [samples(weights, at)] + [states] * bool(stack.order)
    return gather(parts)


def _reversed_sequence(branch: Branch) -> tuple[Branch, Array, Array]:
    """Return the reversed states, and the weights and places of the reversed impulses."""
    n = branch.order
    at = jnp.arange(branch.width, dtype=branch.shift.dtype) - branch.shift
    if not n:
        return branch, branch.direct, at
    # A pole at zero has no reciprocal. It stands for a few samples, which become impulses.
    zero = jnp.abs(branch.poles) <= branch.error
    branch = separated(branch, zero)
    A = branch.A
    brief = loops.scan(lambda v, _: (A @ v, branch.C @ v), jnp.where(zero, branch.B, 0), length=n)[
        1
    ]
    brief = jnp.where(jnp.arange(n) < zero.sum(), brief, 0)
    # Moving such a pole would start a tail that these samples cannot hold.
    moved = dropped(A.ravel(), (zero & zero[:, None]).ravel())[None]
    inverse = invert(jnp.where(~zero & ~zero[:, None], A, jnp.eye(n, dtype=A.dtype)))
    poles = 1 / jnp.where(zero, 1, branch.poles)
    states = branch.replace(
        A=inverse,
        B=jnp.where(zero, moved, branch.B),
        C=jnp.where(zero, 1, -branch.C @ inverse),
        direct=branch.direct[:0],
        shift=-branch.shift - 1,
        side=-branch.side,
        poles=poles,
        error=jnp.abs(poles) * (branch.error * jnp.abs(poles) + epsilon(A)),
        right_sided=False,
    )
    brief_at = states.shift - jnp.arange(n, dtype=at.dtype)
    return states, jnp.concatenate([branch.direct, brief + moved]), jnp.concatenate([at, brief_at])


def samples(weights: Array, at: Array) -> Branch:
    """Return a stack of discrete impulses."""
    make = jax.vmap(lambda weight, at: impulse_branch(weight[None], at, discrete=True))
    return make(weights.ravel(), at.ravel())


def convolved(xs: Stacks, ys: Stacks) -> Stacks:
    """Return the convolution, or NaN if it diverges: transforms multiply, and poles keep sides."""
    pairs = [(i, j) for i in range(len(xs)) for j in range(len(ys))]
    no_poles = not (xs[-1].order and ys[-1].order)
    if no_poles or all(stack.right_sided for stack in xs + ys):
        return gather(over_pairs(in_series, xs[i], ys[j]) for i, j in pairs)

    def survey(stacks: Stacks) -> tuple[list[Array], Array, Array, Array]:
        modes = signal_modes(stacks)
        alive = lasting(stacks, modes)
        region = edges(modes, alive, stacks[0].discrete)
        return by_stack(stacks, alive), region.sure_inner, region.sure_outer, jnp.ptp(modes.shift)

    x_alive, x_inner, x_outer, x_span = survey(lax.stop_gradient(xs))
    y_alive, y_inner, y_outer, y_span = survey(lax.stop_gradient(ys))
    convolve = functools.partial(_two_sided, span=jnp.maximum(x_span, y_span))
    parts = [over_pairs(convolve, (xs[i], x_alive[i]), (ys[j], y_alive[j])) for i, j in pairs]
    # Only opposite tails can diverge, so neither signal needs a transform of its own.
    converges = (x_inner < y_outer) & (y_inner < x_outer)
    factor = jnp.where(converges, 1.0, jnp.nan).astype(x_inner.dtype)
    return each(lambda branch: scaled(branch, factor), gather(parts))


def in_series(x: Branch, y: Branch) -> Branch:
    """Return the product of two transforms, with the states of `x` first. Sides stay coupled."""
    B, from_x = _times_polynomial(x.A.T, x.B, x.C, y.direct)
    C, from_y = _times_polynomial(y.A, y.C, y.B, x.direct)
    width = max(x.width + y.width - 1, 0)
    direct = with_length(from_x, width) + with_length(from_y, width)
    for k in range(x.width if y.width else 0):
        direct += pad_last(x.direct[k] * y.direct, k, x.width - 1 - k)
    below = jnp.zeros((y.order, x.order), x.A.dtype)
    names = "side", "poles", "error"
    return x.replace(
        A=jnp.block([[x.A, jnp.outer(x.B, y.C)], [below, y.A]]),
        B=jnp.concatenate([B, y.B]),
        C=jnp.concatenate([x.C, C]),
        direct=direct,
        shift=x.shift + y.shift,
        right_sided=x.right_sided and y.right_sided,
        **{name: jnp.concatenate([getattr(x, name), getattr(y, name)]) for name in names},
    )


def _times_polynomial(A: Array, v: Array, w: Array, polynomial: Array) -> tuple[Array, Array]:
    """Return `u` and `q` with `polynomial(x) v (x - A)^-1 w = u (x - A)^-1 w + q(x)`."""
    if len(polynomial) <= 1:
        return v * polynomial.sum(), polynomial[:0]

    def horner(u: Array, coefficient: Array) -> tuple[Array, Array]:
        return u @ A + coefficient * v, u @ w

    return loops.scan(horner, polynomial[-1] * v, polynomial[:-1], reverse=True)


def _two_sided(first: tuple[Branch, Array], second: tuple[Branch, Array], span: Array) -> Branch:
    """Convolve two branches, each given with which of its poles last.

    Opposite sides cannot share a pole, as the steps of a pulse and of its mirror image do. A pole
    that does not last may take either side, so it joins the one that it comes close to.
    """
    (x, x_alive), (y, y_alive) = first, second
    p, q = lax.stop_gradient((x.poles[:, None], y.poles))
    reach = jnp.abs(p) + (0 if x.discrete else 1 / jnp.where(span > 0, span, jnp.inf))
    near = jnp.abs(p - q) <= 0.05 * reach + x.error[:, None] + y.error
    clash = near & (x.side[:, None] != y.side)
    x_moves, y_moves = ~x_alive & (clash & y_alive).any(1), ~y_alive & clash.any(0)
    product = in_series(x, y)
    return with_sides(product, (product.side > 0) ^ jnp.concatenate([x_moves, y_moves]))


def multiplied(xs: Stacks, ys: Stacks) -> Stacks:
    """Return the product of two signals."""
    parts = [p for x in xs for y in ys if x.order and y.order for p in _product_of_states(x, y)]
    parts += [_sifted(x, ys, True) for x in xs if x.width]
    return gather(parts + [_sifted(y, xs, False) for y in ys if y.width])


def from_zero_on(stacks: Stacks) -> Stacks:
    """Return the signal times a step that lets the whole of an impulse at 0 through."""
    discrete, one = stacks[0].discrete, jnp.ones(1, stacks[0].A.dtype)
    step = exact_branch(discrete * one[None], one, one, discrete=discrete)
    step = stacked(step.replace(shift=step.shift - discrete))
    parts = [part for s in stacks if s.order for part in _product_of_states(s, step)]
    for stack in stacks:
        if stack.width:
            at = stack.shift[:, None] - discrete * jnp.arange(stack.width)
            parts.append(_impulses_only(stack).replace(direct=stack.direct * (at >= 0)))
    return gather(parts)


def _product_of_states(xs: Branch, ys: Branch) -> list[Branch]:
    """Multiply two stacks. The product switches where either factor does, by the other's value."""

    def at_x(x: Branch, y: Branch) -> Branch:
        return _kronecker(x, y).replace(B=jnp.kron(x.B, _state_at_start_of(y, x, True)))

    def at_y(x: Branch, y: Branch) -> Branch:
        B = jnp.kron(_state_at_start_of(x, y, False), y.B)
        return _kronecker(x, y).replace(B=B, shift=y.shift)

    first, second = over_pairs(at_x, xs, ys), over_pairs(at_y, xs, ys)
    if xs.right_sided and ys.right_sided:  # the earlier of each two is zero
        later = jnp.where(first.shift >= second.shift, first.shift, second.shift)
        return [first.replace(B=first.B + second.B, shift=later)]
    return [first, second]


def _kronecker(x: Branch, y: Branch) -> Branch:
    """Return the states of a product, `B` and `shift` aside."""
    p, q, dp, dq = x.poles[:, None], y.poles, x.error[:, None], y.error
    if x.discrete:
        A, poles = jnp.kron(x.A, y.A), p * q
        error = dp * jnp.abs(q) + dq * jnp.abs(p) + epsilon(A) * jnp.abs(poles)
    else:
        eye_x, eye_y = (jnp.eye(branch.order, dtype=x.A.dtype) for branch in (x, y))
        A, poles, error = jnp.kron(x.A, eye_y) + jnp.kron(eye_x, y.A), p + q, dp + dq
    return x.replace(
        A=A,
        C=jnp.kron(x.C, y.C),
        direct=x.direct[:0],
        side=jnp.maximum(x.side[:, None], y.side).ravel(),
        poles=poles.ravel(),
        error=error.ravel(),
        right_sided=x.right_sided or y.right_sided,
    )


def _state_at_start_of(branch: Branch, other: Branch, wins_ties: bool) -> Array:
    """Return the state of `branch` at the time where `other` switches."""
    elapsed = other.shift - branch.shift
    right, left = states_at(branch, (elapsed.astype(int) if branch.discrete else elapsed)[None])
    return jnp.where(elapsed >= 0 if wins_ties else elapsed > 0, right, left)[:, 0]


def _sifted(stack: Branch, others: Stacks, meet_impulses: bool) -> Branch:
    """Return the impulses of `stack` times the signal `others`."""
    order = jnp.arange(stack.width)
    if stack.discrete:
        at = (stack.shift.astype(int)[:, None] - order).ravel()
        factor = _derivatives(others, at, 1)[0]
        if meet_impulses:
            factor += sum(impulse_values(other, at) for other in others if other.width)
        return samples(stack.direct.ravel() * factor, at)
    # f(t) d^(k)(t) = sum_j (k choose j) (-1)^(k - j) f^(k - j)(0) d^(j)(t)
    drop = jnp.maximum(order - order[:, None], 0)
    slopes = _derivatives(others, stack.shift, stack.width).T[:, drop] * (1 - 2 * (drop % 2))
    direct = (binomials(stack.width).astype(slopes.dtype) * slopes * stack.direct[:, None]).sum(-1)
    for other in others:  # two impulses at one time have no product
        there = (other.shift == stack.shift[:, None]) & (other.direct != 0).any(-1)
        direct = jnp.where(there.any(-1, keepdims=True) & (stack.direct != 0), jnp.nan, direct)
    return _impulses_only(stack).replace(direct=direct)


def _derivatives(stacks: Stacks, time: Array, count: int) -> Array:
    """Return the first `count` derivatives, from the 0th and without impulses, `(count, times)`."""

    def one(branch: Branch) -> Array:
        rows = loops.scan(lambda C, _: (C @ branch.A, C), branch.C, length=count)[1]
        return rows @ _states(branch, time)

    total = jnp.zeros((count, len(time)), stacks[0].A.dtype)
    return total + sum(jax.vmap(one)(stack).sum(0) for stack in stacks if stack.order)


def _impulses_only(stack: Branch) -> Branch:
    vectors = {name: getattr(stack, name)[:, :0] for name in ("B", "C", "side", "poles", "error")}
    return stack.replace(A=stack.A[:, :0, :0], right_sided=True, **vectors)
