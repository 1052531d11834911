"""Stability: whether roots lie in the stable region, on its boundary, or outside.

A root is on the boundary if rounding the system's own coefficients could have put it there. That
is tested by the backward error at the nearest boundary point and at a point on the way to it,
which needs no tolerance in any unit and treats a scattered repeated root as one. What is at
s = 0 or z = 1 is left to `integrators`.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.shapes import broadcast_batch
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues
from jsig._linalg.roots import newton_terms, roots
from jsig._numerics.extrema import argmin
from jsig._numerics.polynomials import is_missing
from jsig._numerics.scaling import balance, size
from jsig._precision.digits import keeps_digits
from jsig.analysis.sweep import is_stable_with_delays
from jsig.systems import integrators
from jsig.systems.conversion import zpk_of
from jsig.systems.invariant_zeros import system_matrix, zeros_and_gain
from jsig.systems.models import (
    DelayedSystem,
    SecondOrderSections,
    StateSpace,
    System,
    TransferFunction,
)
from jsig.systems.operands import as_operand, as_square

# How far towards the boundary the second test is made: a fraction at which no other root sits.
_ON_THE_WAY = 0.381966


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Stability:
    """What `stability` returns: booleans of the batch's shape, all false for a NaN system.

    Attributes:
        stable: Every free response decays.
        marginal: None grows, but one persists.
        unstable: One grows, if only as a power of time.
    """

    stable: Array
    marginal: Array
    unstable: Array


@keeps_digits("system")
def stability(system: System) -> Stability:
    """Tell stable systems from marginal and unstable ones.

        stable:  Re(pole) < 0,  or  |pole| < 1,  for every pole

    A pole within rounding of the boundary is on it. A system with such poles is marginal, unless
    one is repeated (for state space, defective). A pole counts even if a zero cancels it.

    Args:
        system: Any rational system.

    Returns:
        `.stable`, `.marginal` and `.unstable`: booleans of the batch's shape.

    Example:
        >>> jsig.stability(jsig.tf(1, [[1, 1, 4], [1, 0, 4], [1, 0, 0]])).marginal.tolist()
        [False, True, False]
    """
    return classify(as_operand("system", system))


@keeps_digits("system")
def is_stable(system: System) -> Array:
    """Return whether every free response decays: `stability(system).stable`.

    Args:
        system: Any system, also with dead time. If its delays form a loop with no lag in it, that
            must have a gain below 1 whatever their phases, or the least change in them is unstable.

    Returns:
        Booleans of the batch's shape. A marginal system is not stable.

    Example:
        >>> jsig.is_stable(jsig.tf(1, [[1, 2, 2, 1], [1, 1, 2, 8]])).tolist()
        [True, False]
    """
    return decays(as_operand("system", system, delayed=True))


@compiled
def decays(system: System) -> Array:
    """Return whether a system of any kind is stable."""
    if isinstance(system, DelayedSystem):
        return is_stable_with_delays(system)
    return classify(system).stable


@keeps_digits("system")
def is_minimum_phase(system: System) -> Array:
    """Return whether the system is stable and its zeros are strictly in the stable region too.

    A discrete system must also have no delay or advance, so that its inverse is causal.

    Args:
        system: A system with as many outputs as inputs.

    Returns:
        Booleans of the batch's shape.

    Example:
        >>> jsig.is_minimum_phase(jsig.digital_filter([[1, -0.5], [1, -2]], 1)).tolist()
        [True, False]
    """
    return _is_minimum_phase(as_square(system))


@compiled
def _is_minimum_phase(system: System) -> Array:
    if isinstance(system, StateSpace):
        (z, gain), count = zeros_and_gain(system), jnp.asarray(system.order)
    else:
        factored = zpk_of(system)
        z, gain, count = factored.zeros, factored.gain, (~is_missing(factored.poles)).sum(-1)
    prompt = ((~is_missing(z)).sum(-1) == count) | (not system.is_discrete)
    return classify(system).stable & classify(system, of_zeros=True).stable & prompt & (gain != 0)


@compiled
def classify(system: System, *, of_zeros: bool = False) -> Stability:
    """Classify the poles, or the zeros. For zeros, only `stable` is meant to be read."""
    return _classify(system, of_zeros)[0]


def settles(system: System) -> Array:
    """Return whether all poles decay, apart from any at DC unless there is dead time."""
    if isinstance(system, DelayedSystem):
        return decays(system)
    return _classify(system, False)[1]


def _classify(system: System, of_zeros: bool) -> tuple[Stability, Array]:
    system = lax.stop_gradient(system)
    discrete = system.is_discrete
    if isinstance(system, StateSpace):
        r, at_dc, on, repeated = _of_matrices(system, of_zeros)
    elif isinstance(system, TransferFunction | SecondOrderSections):
        found = _of_polynomial(integrators.factors(system)[not of_zeros], discrete)
        r, at_dc, on, repeated = (lax.collapse(x, x.ndim - 2) for x in found)
    else:
        r = getattr(system, "zeros" if of_zeros else "poles")
        on = size(r - _nearest(r, discrete)) <= 2 * jnp.finfo(r.dtype).eps * size(r)
        at_dc, repeated = integrators.at_dc(r, discrete), jnp.zeros_like(on)
    if not isinstance(system, StateSpace):
        repeated |= size(r - _neighbour(r)) <= 8 * jnp.finfo(r.dtype).eps * size(r)
        repeated = jnp.where(at_dc, at_dc.sum(-1, keepdims=True) > 1, repeated)
    if not (of_zeros and isinstance(system, StateSpace)):
        on = at_dc | (on & (_nearest(r, discrete) != float(discrete)))
    on &= ~is_missing(r)
    outside = ~is_missing(r) & (abs(r) > 1 if discrete else r.real > 0)
    known = ~jnp.isnan(r).any(-1)
    for name, rank in system._ranks.items():
        known &= ~jnp.isnan(getattr(system, name)).any(tuple(range(-rank, 0)))
    unstable = known & jnp.where(on, repeated, outside).any(-1)
    bounded = known & ~unstable
    verdict = Stability(bounded & ~on.any(-1), bounded & on.any(-1), unstable)
    return verdict, known & (at_dc | ~(on | outside)).all(-1)


class _Roots(NamedTuple):
    values: Array
    at_dc: Array
    on: Array  # the boundary
    repeated: Array


def _of_polynomial(p: Array, discrete: bool) -> _Roots:
    count, _, p = integrators.in_polynomial(p, discrete)
    r = roots(p)
    return _Roots(r, integrators.nearest(r, count, 0.0), *_test_roots(p, r, discrete=discrete))


@routine((1, 1), lambda p, r, discrete: (Typed(r.shape, bool),) * 2)
def _test_roots(p: Array, r: Array, *, discrete: bool) -> tuple[Array, Array]:
    """Return which of the roots `r` of `p` are on the boundary, and which are repeated."""
    degree = p.shape[-1] - 1
    x = jnp.stack(_probes(r, _neighbour(r), discrete))
    value, _, bound = newton_terms(p, x)
    if discrete and degree == 2:
        # A section with a low cutoff is only a few roundings from unstable, so none are added.
        anchor = jnp.where(x.real < 0, -1, 1).astype(x.real.dtype)
        a, b, c, offset = p[..., :1], p[..., 1:2], p[..., 2:], x - anchor
        value = (a * offset + (2 * a * anchor + b)) * offset + ((a + b * anchor) + c)
        bound = size(p).sum(-1, keepdims=True)
    errors = jnp.where(value == 0, 0, abs(value) / bound)
    tolerance = float(jnp.finfo(p.dtype).eps) * (0.5 if degree <= 2 else degree / 2)
    return _verdicts(errors, tolerance)


def _of_matrices(system: StateSpace, of_zeros: bool) -> _Roots:
    """Test, one at a time, the few roots that are near enough to the boundary to be in doubt."""
    A, B, C, D, n = system.A, system.B, system.C, system.D, system.order
    M = system_matrix(system) if of_zeros else A
    r = zeros_and_gain(system)[0] if of_zeros else eigenvalues(A)
    nothing = jnp.zeros(r.shape, bool)
    if n == 0:
        return _Roots(r, nothing, nothing, nothing)
    eps, discrete = float(jnp.finfo(A.dtype).eps), system.is_discrete
    E = jnp.diag(jnp.arange(M.shape[-1]) < n).astype(r.dtype)
    at_dc = in_series = nothing
    if not of_zeros:
        modes = integrators.in_matrices(StateSpace(A, B[..., :0], C, D[..., :0], system.dt))
        at_dc = integrators.nearest(r, modes.poles, float(discrete))
        r, in_series = jnp.broadcast_to(r, at_dc.shape), at_dc & modes.defective[..., None]
    M, neighbours = broadcast_batch(balance(M)[0], r.shape[:-1], 2), _neighbour(r)
    norm = size(M).sum(-1).max(-1, keepdims=True)
    doubtful = size(r - _nearest(r, discrete)) <= eps ** (1 / 3) * norm

    def test(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        waiting, on, repeated = state
        this = waiting & (jnp.cumsum(waiting, -1) == 1)
        root, neighbour = (jnp.where(this, x, 0).sum(-1) for x in (r, neighbours))
        x = jnp.stack(_probes(root, neighbour, discrete))[..., None, None]
        shifted = M - x * E
        # Near a Jordan block, unlike a mere repeated pole, the inverse grows as 1 / distance^2.
        step = 100 * jnp.maximum(size(root - neighbour), eps * size(shifted[1]).max((-2, -1)))
        step = jnp.where(step > 0, step, 1)[..., None, None] * (x[1] if discrete else 1) * E
        every = jnp.concatenate([shifted, jnp.stack([shifted[1] - k * step for k in (1, 4)])])
        inverse = size(lapack.inv(every))
        sensitivity = ((size(M) + size(x * E)) * inverse[:4].mT).sum((-2, -1))
        errors = jnp.where(jnp.isfinite(sensitivity), 1 / sensitivity, 0)
        is_on, is_repeated = _verdicts(errors, 4 * eps)
        near, far = inverse[4:].max((-2, -1))
        defective = is_repeated & (near > 8 * far) & (near < jnp.inf)
        return waiting & ~this, on | this & is_on[..., None], repeated | this & defective[..., None]

    start: Any = doubtful & jnp.isfinite(r) & ~at_dc, at_dc, in_series
    _, on, repeated = loops.while_loop(lambda s: s[0].any(), test, start)
    return _Roots(r, at_dc, on, repeated)


def _nearest(r: Array, discrete: bool) -> Array:
    return jnp.where(r == 0, 1, jnp.sign(r)) if discrete else r - r.real


@routine((1,), lambda r: r)
def _neighbour(r: Array) -> Array:
    """Return the nearest other root, or NaN if there is none."""
    n = r.shape[-1]
    if n < 2:
        return jnp.full_like(r, jnp.nan)
    gaps = size(r[..., :, None] - r[..., None, :])
    gaps = jnp.where(jnp.eye(n, dtype=bool) | jnp.isnan(gaps), jnp.inf, gaps)
    return jnp.where(gaps.min(-1) < jnp.inf, jnp.take_along_axis(r, argmin(gaps, -1), -1), jnp.nan)


def _probes(r: Array, neighbour: Array, discrete: bool) -> list[Array]:
    """Return the root, two points to test the boundary, and one to test its neighbour."""
    edge = _nearest(r, discrete)
    return [r, edge, r + _ON_THE_WAY * (edge - r), r + _ON_THE_WAY * (neighbour - r)]


def _verdicts(errors: Array, tolerance: float) -> tuple[Array, Array]:
    """From the backward errors at the probes, return: on the boundary, and repeated."""
    reached = errors[1:] <= tolerance + 2 * errors[0]
    return reached[0] & reached[1], reached[2]
