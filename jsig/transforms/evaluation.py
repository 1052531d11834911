"""The values of a signal at given times."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base.compiled import compiled
from jsig._core.settings import under_standard_rules
from jsig._linalg.triangular import epsilon
from jsig.transforms.branches import Piece, Stacks, growth, states_at, with_sides
from jsig.transforms.modes import by_stack, lasting, signal_modes


def elapsed_at(piece: Piece, time: Array) -> Array:
    """Return the argument of `states_at`. A strictly proper sequence starts one sample late."""
    return time - piece.shift.astype(time.dtype) - piece.discrete


def states(piece: Piece, time: Array) -> Array:
    """Return the states, `(n, times)`; at a jump in continuous time, the mean of both sides."""
    elapsed = elapsed_at(piece, time)
    right, left = states_at(piece, elapsed)
    chosen = jnp.where(elapsed >= 0, right, left)
    return chosen if piece.discrete else jnp.where(elapsed == 0, (right + left) / 2, chosen)


def impulse_values(stack: Piece, n: Array) -> Array:
    """Return the samples that the polynomial parts of a discrete stack stand for."""
    at = stack.shift.astype(n.dtype)[:, None] - jnp.arange(stack.width, dtype=n.dtype)
    return jnp.where(at.ravel() == n[:, None], stack.direct.ravel(), 0).sum(-1)


@compiled
def _sum_of_states(stacks: Stacks, time: Array) -> Array:
    def one(piece: Piece) -> Array:
        return (piece.C[:, None] * states(piece, time)).sum(0)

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
    clean = _cleaned(*lax.stop_gradient(primals))
    return jax.jvp(lambda *x: _standing_for(clean, _sum_of_states(*x)), primals, tangents)


@jax.custom_jvp
def _standing_for(clean: Array, plain: Array) -> Array:
    """Return `clean` with the derivative of `plain`: NaN where rounding has swamped its value."""
    return clean


@_standing_for.defjvp
@under_standard_rules
def _standing_for_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    clean, plain = lax.stop_gradient(primals)
    scale = jnp.abs(clean).max(initial=0)
    swamped = (jnp.abs(plain - clean) > epsilon(clean) ** 0.5 * scale) & (scale > 0)
    factor = jnp.where(swamped, jnp.nan, 1.0).astype(clean.dtype)
    return _standing_for(*primals), tangents[1] * factor


def values(stacks: Stacks, time: Array) -> Array:
    """Return the complex values at `time`, `(times,)`, without impulses in continuous time."""
    total = jnp.zeros(time.shape, stacks[0].A.dtype)
    if stacks[0].discrete:
        total += sum(impulse_values(stack, time) for stack in stacks if stack.width)
    else:
        total += jnp.where(jnp.isfinite(time), 0, jnp.nan).astype(total.dtype)
        time = jnp.where(jnp.isfinite(time), time, 0)
    with_poles = tuple(stack for stack in stacks if stack.order)
    if with_poles:
        total += _without_residue(with_poles, time)
    broken = [jnp.isnan(x).any() for s in stacks for x in (s.A, s.C, s.shift)]
    return total * jnp.where(jnp.stack(broken).any(), jnp.nan, 1.0).astype(total.dtype)
