"""Where the transform of a closed-form signal converges, and its values there."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import complex_dtype, float_dtype, real_dtype
from jsig._base.compiled import compiled
from jsig._linalg.triangular import solve
from jsig._numerics.polynomials import polyval
from jsig.transforms.branches import Piece, Stacks, growth
from jsig.transforms.closed_form import ClosedForm, in_precision
from jsig.transforms.modes import Modes, edges, lasting, signal_modes
from jsig.transforms.propagation import integer_power
from jsig.transforms.regions import Region
from jsig.transforms.tracing import anywhere, over_batch

_CIRCLE_POINTS = 32


@compiled
def region_of(x: ClosedForm) -> Region:
    """Return the region of convergence."""

    def member(stacks: Stacks) -> Region:
        modes = signal_modes(stacks)
        inner, outer, sure_inner, sure_outer = edges(modes, lasting(stacks, modes), x.is_discrete)
        outer = jnp.where((inner < outer) & (sure_inner >= sure_outer), inner, outer)
        broken = jnp.isnan(modes.coefficient).any()
        return Region(jnp.where(broken, jnp.nan, inner), jnp.where(broken, jnp.nan, outer))

    return over_batch(member, signal=(x._stacks, x.batch_shape))


def _rational_sum(stacks: Stacks, points: Array) -> Array:
    def one(piece: Piece) -> Array:
        eye = jnp.eye(piece.order, dtype=points.dtype)
        value = jax.vmap(lambda x: (piece.C * solve(x * eye - piece.A, piece.B)).sum())(points)
        value += polyval(piece.direct[::-1], points)
        if piece.discrete:
            return value * integer_power(points, -piece.shift)
        return value * jnp.exp(-points * piece.shift)

    return jnp.stack([jax.vmap(one)(stack).sum(0) for stack in stacks]).sum(0)


def _detour(stacks: Stacks, modes: Modes, alive: Array, points: Array) -> Array:
    """Return the radius of a circle to average over, or 0 for a point far from cancelled poles.

    At a pole that does not last, the sum of the pieces is analytic but none of them is.
    """
    distance = jnp.abs(points[:, None] - modes.pole)
    span = jnp.stack([jnp.abs(stack.shift).max() for stack in stacks]).max()
    if stacks[0].discrete:
        limit = jnp.abs(points) / jnp.maximum(span, 4)
    else:
        limit = jnp.where(span > 0, 2 / span, jnp.abs(modes.pole).max(initial=0))
        limit = jnp.where(limit > 0, limit, 1)
    radius = jnp.minimum(limit, jnp.where(alive, distance, jnp.inf).min(-1, initial=jnp.inf) / 4)
    share = jnp.minimum(0.02 ** (1 / (modes.power + 1.0)), 0.5).astype(radius.dtype)
    return jnp.where((~alive & (distance < share * radius[:, None])).any(-1), radius, 0)


def _values(stacks: Stacks, points: Array, rate: Array) -> Array:
    frozen = lax.stop_gradient(stacks)
    modes = signal_modes(frozen)
    alive = lasting(frozen, modes)
    radius = _detour(frozen, modes, alive, lax.stop_gradient(points))
    around = anywhere(radius > 0)

    def add_point(total: Array, k: Array) -> tuple[Array, None]:
        here = points + radius * jnp.exp(2j * jnp.pi * (k + 0.382) / _CIRCLE_POINTS)
        weight = jnp.where(radius > 0, 1 / _CIRCLE_POINTS, k == 0).astype(radius.dtype)
        add = lambda: total + weight * _rational_sum(stacks, here)  # noqa: E731
        return loops.cond((k == 0) | around, add, lambda: total), None

    turns = jnp.arange(_CIRCLE_POINTS, dtype=radius.dtype)
    total = loops.scan(jax.checkpoint(add_point), jnp.zeros_like(points), turns)[0]
    _, _, inner, outer = edges(modes, alive, stacks[0].discrete)
    inside = ((rate > inner) | ~(alive & modes.right).any()) & (rate < outer)
    return total * jnp.where(inside, 1.0, jnp.nan).astype(total.dtype)


@compiled
def transform_at(x: ClosedForm, where: Array, *, fourier: bool) -> Array:
    """Return the values at complex points, or if `fourier` at real frequencies."""
    dtype = float_dtype(x.dtype, where)
    x, points = in_precision(x, dtype), jnp.atleast_1d(jnp.asarray(where, complex_dtype(dtype)))
    rate = growth(lax.stop_gradient(points), x.is_discrete)
    if fourier:
        points = jnp.exp(1j * points) if x.is_discrete else 1j * points
        rate = jnp.full(points.shape, x.is_discrete, real_dtype(dtype))
    values = over_batch(
        lambda stacks, pair: _values(stacks, *pair),
        signal=(x._stacks, x.batch_shape),
        points=((points, rate), points.shape[:-1]),
    )
    return values if jnp.ndim(where) else values[..., 0]
