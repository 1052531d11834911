"""Any system as a right-sided branch. Only a transfer function goes through its coefficients."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.batching import over_batch
from jsig._base.checks import is_concrete
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped, with_derivative_of
from jsig._base.dtypes import complex_dtype, nan_unless, real_dtype
from jsig._base.shapes import broadcast_batch, pad_last
from jsig._kernels.routines import Typed, routine
from jsig._linalg.repeated_roots import merged_roots, root_errors
from jsig._linalg.roots import roots
from jsig._linalg.schur import group_scales, schur_basis
from jsig._linalg.triangular import clean_sum, connected, decouple, noise_margin
from jsig._numerics.extrema import argmax, argmin
from jsig._numerics.polynomials import (
    is_missing,
    leading_zeros,
    polydiv,
    polyval,
    shift_left,
    with_degree,
)
from jsig._numerics.scaling import epsilon, exponent, power_of_two
from jsig.systems.conversion import is_consistent
from jsig.systems.models import (
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
    ZerosPolesGain,
    arrays_of,
    rebuilt,
)
from jsig.systems.operands import as_operand
from jsig.transforms.branches import (
    STACK_RANKS,
    Branch,
    exact_branch,
    from_fields,
    growth,
    impulse_branch,
    scaled,
    stacked,
)


def realized(system: System) -> Branch:
    """Return a system as stacks of one branch. Outputs and inputs, if several, follow the batch."""
    return _realize(_with_room(as_operand("system", system)))


def over_members(function: Callable[..., Any], branches: Branch, **others: Array) -> Any:
    """Map `function(branch, *others)` over all leading axes of what `realized` returned."""
    return over_batch(
        lambda stack, *others: function(jax.tree.map(lambda x: x[0], stack), *others),
        system=(branches, branches.shift.shape[:-1]),
        **{name: (x, 0) for name, x in others.items()},
    )


def _with_room(system: System) -> System:
    """Pad the numerator of a concrete system that is more improper than its shapes say."""
    if not (isinstance(system, TransferFunction | ZerosPolesGain) and is_concrete(system)):
        return system
    top, bottom, *rest = arrays_of(system)
    factored = isinstance(system, ZerosPolesGain)

    def degree(p: Array) -> Any:
        return (~np.isinf(p) if factored else np.cumsum(np.asarray(p) != 0, -1) > 0).sum(-1)

    excess = int(np.max(degree(top) - degree(bottom), initial=0))
    if excess <= max(top.shape[-1] - bottom.shape[-1], 0):
        return system
    widths = [(0, 0)] * (top.ndim - 1) + [(bottom.shape[-1] + excess - top.shape[-1], 0)]
    top = jnp.pad(top, widths, constant_values=np.inf if factored else 0)
    return rebuilt(system, top, bottom, *rest, dt=system.dt)


@compiled
def _realize(system: System) -> Branch:
    batch = system.batch_shape
    arrays = [
        broadcast_batch(x, batch, r)
        for x, r in zip(arrays_of(system), system._ranks.values(), strict=True)
    ]
    if isinstance(system, ZerosPolesGain):
        arrays[2] = nan_unless(jnp.broadcast_to(is_consistent(system), batch), arrays[2])
    make: Any = {
        TransferFunction: ratio_branch,
        ZerosPolesGain: _roots_branch,
        SecondOrderSections: _sections_branch,
        StateSpace: _channel_branches,
    }[type(system)]

    def member(arrays: list[Array]) -> Branch:
        branch = make(*arrays, discrete=system.is_discrete)
        if not isinstance(system, StateSpace):
            return stacked(branch)
        return jax.tree.map(lambda x: x[0] if system.is_siso else x[:, :, None], branch)

    return over_batch(member, system=(arrays, batch))


def _branch_type(n: int, width: int, like: Typed, discrete: bool) -> Branch:
    dtype = complex_dtype(like.dtype)
    vector, reals = Typed((n,), dtype), Typed((n,), real_dtype(dtype))
    direct, shift = Typed((width,), dtype), Typed((), reals.dtype)
    fields: Any = Typed((n, n), dtype), vector, vector, direct, shift, reals, vector, reals
    return from_fields(fields, discrete=discrete, right_sided=True)


def _ratio_type(num: Typed, den: Typed, *, discrete: bool) -> Branch:
    return _branch_type(den.size - 1, max(num.size - den.size, 0) + 1, den, discrete)


@routine((1, 1), _ratio_type, of_member=True)
@compiled
def ratio_branch(num: Array, den: Array, *, discrete: bool) -> Branch:
    """Return `num / den`, right-sided: a cascade of its poles, read out in Newton's basis."""
    n, width = len(den) - 1, max(len(num) - len(den) + 1, 1)
    num, den, advance = _without_leading_zeros(with_degree(num, n + width - 1), den, discrete)
    b, a = num / den[0], den / den[0]
    if not n:
        return impulse_branch(b[::-1], jnp.zeros(()), discrete=discrete)
    poles, closest = merged_roots(den, roots(lax.stop_gradient(den)))
    order = _cascade_order(lax.stop_gradient(poles))
    # Merging may change the coefficients by some ulps, which the values are spared.
    nodes = closest[order]
    a, b, poles = a.astype(poles.dtype), b.astype(poles.dtype), poles[order]
    links = _link_gains(poles, discrete)
    scale = jnp.cumprod(links[::-1])[::-1]
    branch = exact_branch(jnp.diag(nodes), nodes, nodes, discrete=discrete)
    branch = branch.replace(poles=poles, error=root_errors(a, poles))

    # The roots stay fixed. A change of `a` feeds back into the last state instead, which is exact
    # at repeated roots too. Values come from dividing `b`, and derivatives from the remainder.
    quotient, remainder = polydiv(b, a)
    rows = jnp.stack([lax.stop_gradient(b), *(with_degree(p, len(b) - 1) for p in (remainder, a))])
    c, moving, feedback = jax.vmap(lambda p: loops.scan(_divided, p, nodes)[1])(rows)
    c = jnp.where(_cancelled_first(lax.stop_gradient(b), nodes, branch), 0, c)
    c, feedback = (
        with_derivative_of(moving, c + 0 * moving),
        with_derivative_of(feedback, 0 * feedback),
    )
    B = pad_last(links[-1:], n - 1, 0).astype(a.dtype)
    A = branch.A + jnp.diag(links[:-1], 1) - jnp.outer(B, feedback / scale)
    shift = -advance.astype(branch.shift.dtype)
    return branch.replace(A=A, B=B, C=c / scale, direct=quotient[::-1], shift=shift)


def _without_leading_zeros(num: Array, den: Array, discrete: bool) -> tuple[Array, Array, Array]:
    """Multiply both by the power of x that gives `den` its full degree.

    Also return the powers that `num` has no room for, which in discrete time are an advance.
    """
    missing = leading_zeros(den)
    moved = jnp.minimum(leading_zeros(num), missing)
    fits = ((moved == missing) | discrete) & (missing < len(den))
    unused = jnp.append(jnp.arange(len(num)) < moved, jnp.arange(len(den)) < missing)
    lost = dropped(jnp.append(num, den), unused)[None]
    num = nan_unless(fits, shift_left(num, moved)) + lost
    return num, shift_left(den, missing), missing - moved


@routine((1,), lambda poles: Typed(poles.shape, jnp.int32), of_member=True)
def _cascade_order(poles: Array) -> Array:
    """Return an order that keeps partial products tame: small first, each far from the last."""
    size = jnp.abs(poles)

    def pick(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        score, free = state
        allowed = free & ~(size > 2 * jnp.where(free, size, jnp.inf).min())
        k = argmax(jnp.where(allowed, score, -jnp.inf))
        apart = jnp.nan_to_num(jnp.abs(poles - poles[k]) / (size + size[k]))
        return (score + jnp.log(apart + epsilon(size)), free & (jnp.arange(len(size)) != k)), k

    return loops.scan(pick, (jnp.zeros_like(size), jnp.ones(len(size), bool)), length=len(size))[1]


def _link_gains(poles: Array, discrete: bool) -> Array:
    """Return a power of two for each pole, to keep a cascade's states near 1 in any units."""
    size = jnp.abs(lax.stop_gradient(poles))
    if discrete:
        return jnp.ones_like(size)
    slowest = jnp.where(size > 0, size, jnp.inf).min()
    return power_of_two(exponent(jnp.where(size > 0, size, slowest)), size.dtype)


def _divided(p: Array, node: Array) -> tuple[Array, Array]:
    """Divide `p` by `x - node`. Return the quotient, with a leading zero, and the remainder."""
    partial = loops.scan(lambda y, c: (y * node + c,) * 2, jnp.zeros_like(node), p)[1]
    return pad_last(partial[:-1], 1, 0), partial[-1]


def _cancelled_first(b: Array, nodes: Array, branch: Branch) -> Array:
    """Return which of the first remainders of `b` are only the rounding of a common factor."""
    eps, discrete = epsilon(b), branch.discrete

    def test(state: tuple[Array, Array], root: tuple[Array, Array, Array]) -> tuple[Any, Array]:
        (q, bound), (node, p, error) = state, root
        both, (c, most) = jax.vmap(_divided)(jnp.stack([q, bound]), jnp.stack([node, abs(p)]))
        noise = len(b) * eps * most.real + abs(polyval(both[0], p[None])[0]) * error
        # Zeros that merely crowd a slow pole, as in a high-pass filter, must not be taken for it:
        # the remainder has to be negligible on the nearest stretch of the frequency axis too.
        margin = discrete - growth(p, discrete)
        along = 1j * ((jnp.angle(p) if discrete else p.imag) + margin * jnp.arange(-1, 2))
        harmless = abs(c) <= eps**0.5 * abs(polyval(q, jnp.exp(along) if discrete else along)).max()
        # What is left of `b` is as uncertain as the root that was divided out.
        bound = both[1] * (1 + error / (len(b) * eps * jnp.where(p == 0, 1, abs(p))))
        return (both[0], bound), (abs(c) <= noise) & (harmless | (margin <= error))

    start = b, abs(b).astype(b.dtype)
    return jnp.cumsum(~loops.scan(test, start, (nodes, branch.poles, branch.error))[1]) == 0


def _roots_type(zeros: Typed, poles: Typed, gain: Typed, *, discrete: bool) -> Branch:
    return _branch_type(poles.size, max(zeros.size - poles.size, 0) + 1, poles, discrete)


@routine((1, 1, 0), _roots_type, of_member=True)
def _roots_branch(zeros: Array, poles: Array, gain: Array, *, discrete: bool) -> Branch:
    """Return a cascade with a stage for each pole, which takes the nearest zero."""
    n, excess = len(poles), max(len(zeros) - len(poles), 0)
    branch = impulse_branch(jnp.ones(1, poles.dtype), jnp.zeros(()), discrete=discrete)
    partner = None
    if n:
        poles = poles[_cascade_order(lax.stop_gradient(poles))]
        partner, absent = _nearest_zeros(zeros, poles), is_missing(poles)
        poles = jnp.where(absent, 0, poles)
        links = _link_gains(poles, discrete)
        offset = poles - jnp.where(partner >= 0, pad_last(zeros, 0, 1)[partner], 0)
        rounding = jnp.abs(lax.stop_gradient(offset)) <= 2 * epsilon(poles) * jnp.abs(poles)
        offset = jnp.where(rounding, with_derivative_of(offset, 0.0), offset)
        # A stage is 1 + (p - z) / (x - p), or link / (x - p) if it has no zero.
        through = absent | (partner >= 0)
        C = jnp.where(absent, 0, jnp.where(through, offset / links, 1))
        make = jax.vmap(functools.partial(exact_branch, discrete=discrete))
        stages = make(poles[:, None, None], jnp.where(absent, 0, links)[:, None], C[:, None])
        branch = _cascade(stages.replace(direct=through[:, None].astype(poles.dtype)))
        gain = loops.scan(lambda g, w: (g / w, None), gain, jnp.where(through, 1, links))[0]
    spare = ~is_missing(zeros)
    if partner is not None:
        spare &= ~(partner == jnp.arange(len(zeros))[:, None]).any(-1)
    if excess:
        branch = _times_zeros(
            branch.replace(direct=pad_last(branch.direct, 0, excess)), zeros, spare
        )
    return scaled(branch, nan_unless(spare.sum() <= excess, gain))


def _nearest_zeros(zeros: Array, poles: Array) -> Array:
    """Give each pole the index of a zero, closest pairs first; -1 where they run out."""
    distance = jnp.abs(lax.stop_gradient(zeros - poles[:, None]))
    distance = jnp.where(is_missing(zeros) | is_missing(poles)[:, None], jnp.inf, distance)

    def match(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        distance, partner = state
        i, j = jnp.divmod(argmin(distance), len(zeros))
        row, column = jnp.arange(len(poles)) == i, jnp.arange(len(zeros)) == j
        partner = jnp.where(row & (distance.min() != jnp.inf), j, partner)
        return (jnp.where(row[:, None] | column, jnp.inf, distance), partner), None

    partner = jnp.full(len(poles), -1, int)
    steps = min(distance.shape)
    return loops.scan(match, (distance, partner), length=steps)[0][1] if steps else partner


def _times_zeros(branch: Branch, zeros: Array, wanted: Array) -> Branch:
    """Multiply by `x - zero` for the wanted zeros. The polynomial part has room for them."""

    def multiply(state: tuple[Array, Array], factor: Any) -> tuple[Any, None]:
        (C, direct), (zero, wanted) = state, factor
        raised = jnp.append(C @ branch.B, direct[:-1]) - zero * direct
        moved = C @ branch.A - zero * C
        return (jnp.where(wanted, moved, C), jnp.where(wanted, raised, direct)), None

    factors = jnp.where(wanted, zeros, 0), wanted
    C, direct = loops.scan(multiply, (branch.C, branch.direct), factors)[0]
    return branch.replace(C=C, direct=direct)


def _sections_branch(sections: Array, *, discrete: bool) -> Branch:
    stage = jax.vmap(functools.partial(ratio_branch, discrete=discrete))
    return _cascade(stage(sections[::-1, :3], sections[::-1, 3:]))


def _cascade(stages: Branch) -> Branch:
    """Connect a stack of proper branches in series. The input enters the last one."""
    return _cascade_of_stages(*jax.tree.leaves(stages), discrete=stages.discrete)


@routine(
    STACK_RANKS, lambda A, B, *_, discrete: _branch_type(B.size, 1, A, discrete), of_member=True
)
def _cascade_of_stages(*fields: Array, discrete: bool) -> Branch:
    stages = from_fields(fields, discrete=discrete, right_sided=True)
    count, order = stages.B.shape
    index, D = jnp.arange(count), stages.direct[:, 0]

    def extend(through: Array, k: Array) -> tuple[Array, Array]:
        return jnp.where(index == k, 1, through * D[k]), through

    # passed[i, j] is the gain straight through the stages between j and i.
    start = jnp.zeros(count, D.dtype)
    last, passed = loops.scan(extend, start, index, reverse=True)
    entering = loops.scan(lambda y, d: (y * d, y), jnp.ones_like(D[0]), D, reverse=True)[1]
    A = stages.B[:, :, None, None] * passed[:, None, :, None] * stages.C
    A = jnp.where((index == index[:, None])[:, None, :, None], stages.A[:, :, None, :], A)
    return stages.replace(
        A=A.reshape(count * order, -1),
        B=(stages.B * entering[:, None]).ravel(),
        C=(stages.C * last[:, None]).ravel(),
        direct=entering[:1] * D[0],
        shift=stages.shift.sum(),
        **{name: getattr(stages, name).ravel() for name in ("side", "poles", "error")},
    )


def _channel_branches(A: Array, B: Array, C: Array, D: Array, *, discrete: bool) -> Branch:
    """Return a branch for each output and input. The Schur basis is a constant for derivatives."""
    dtype, eps = complex_dtype(A.dtype), epsilon(A)
    A, B, C, D = (x.astype(dtype) for x in (A, B, C, D))
    branch = exact_branch(A, A.sum(0), A.sum(0), discrete=discrete)
    if len(A):
        # Without the identity, a pole near z = 0 would pull the scales of the states far apart.
        scale = group_scales(A, with_identity=discrete)
        A = A * (scale / scale[:, None])
        Q = schur_basis(A)
        T = Q.conj().T @ A @ Q
        rounding = 4 * eps * lax.stop_gradient(jnp.abs(Q.T) @ jnp.abs(A) @ jnp.abs(Q))
        kept = jnp.triu(jnp.where(jnp.abs(T) <= rounding / 4, 0, T))
        skew = jnp.abs(Q.conj().T @ Q - jnp.eye(len(A), dtype=dtype)) @ jnp.abs(kept)
        frozen = lax.stop_gradient((kept, rounding + skew + jnp.abs(T - kept)))
        poles, error = _eigenvalue_clusters(*frozen, discrete=discrete)
        branch = branch.replace(A=with_derivative_of(T, kept + 0 * T), poles=poles, error=error)
        B = clean_sum(Q.conj().T[:, None] * (B.T / scale), 16 * eps * noise_margin(A))
        C = clean_sum((C * scale)[:, None] * Q.T, 16 * eps * noise_margin(A))

    def channel(B: Array, C: Array, D: Array) -> Branch:
        return branch.replace(B=B, C=C, direct=D[None])

    return jax.vmap(jax.vmap(channel, (1, None, 0)), (None, 0, 0))(B, C, D)


def _diagonal_types(*matrices: Typed, **_: bool) -> tuple[Typed, ...]:
    return tuple(Typed(M.shape[:1], M.dtype) for M in matrices)


@routine((2, 2), _diagonal_types, of_member=True)
def _eigenvalue_clusters(T: Array, uncertainty: Array, *, discrete: bool) -> tuple[Array, Array]:
    """Return the eigenvalues of a triangular `T` with repeated ones equal, and their errors.

    `uncertainty` bounds the error of each entry. Eigenvalues that such errors could each move onto
    the other are one, and the mean of a cluster is far better determined than any one of them.
    """
    values, floor = jnp.diagonal(T), jnp.diagonal(uncertainty)
    gaps = jnp.abs(values - values[:, None])

    def widen(together: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        V, W = decouple(T, together, jnp.zeros_like(floor))[1:]
        count = together.sum(-1).astype(floor.dtype)
        error = ((jnp.abs(W) @ uncertainty) * jnp.abs(V.T)).sum(-1)
        error = jnp.where(together, error, 0).sum(-1) / count
        means = jnp.where(together, values, 0).sum(-1) / count
        reach = 4 * jnp.minimum(error, error[:, None])
        return connected(together | (gaps <= reach)), (means, error)

    start = connected(gaps <= floor + floor[:, None])
    rounds = loops.scan(widen, start, length=3)[1]
    means, error = rounds[0][-1], rounds[1][-1]
    means = jnp.where(jnp.abs(means) <= error, 0, means)
    # A cluster that is scattered as far as the stability boundary may have a pole on it.
    scatter = jnp.where(means == means[:, None], jnp.abs(values - means), 0).max(-1)
    margin = jnp.abs(growth(means, discrete) - discrete)
    return means, jnp.where(1.5 * scatter > margin, jnp.maximum(error, 1.01 * margin), error)
