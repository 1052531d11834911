"""Where roots lie: inside the stable region, on its boundary, or outside.

A root is on the boundary if rounding the system's own coefficients could have put it there. That
is tested by the backward error at the nearest boundary point and at a point on the way to it,
which needs no tolerance in any unit and treats a scattered repeated root as one.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._core import linalg, loops
from jsig._core.aberth import newton_terms
from jsig._core.eigenvalues import eigenvalues
from jsig._core.polynomials import is_missing
from jsig._core.roots import roots
from jsig._core.scaling import balance, size
from jsig._core.shapes import broadcast_batch, concatenate
from jsig.systems.invariant_zeros import zeros_and_gain
from jsig.systems.models import SecondOrderSections, StateSpace, System, TransferFunction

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


def classify(system: System, of_zeros: bool = False) -> Stability:
    """Classify the poles, or the zeros. For zeros, only `stable` is meant to be read."""
    system = lax.stop_gradient(system)
    discrete = system.is_discrete
    if isinstance(system, StateSpace):
        r, on, repeated = _of_matrices(system, of_zeros)
    elif isinstance(system, TransferFunction):
        r, on, repeated = _of_polynomial(system.num if of_zeros else system.den, discrete)
    elif isinstance(system, SecondOrderSections):
        rows = system.sections[..., :3] if of_zeros else system.sections[..., 3:]
        shape = (*rows.shape[:-2], system.order)
        r, on, repeated = (x.reshape(shape) for x in _of_polynomial(rows, discrete))
    else:
        r = getattr(system, "zeros" if of_zeros else "poles")
        on = size(r - _nearest(r, discrete)) <= 2 * jnp.finfo(r.dtype).eps * size(r)
        repeated = jnp.zeros_like(on)
    on &= ~is_missing(r)
    if not isinstance(system, StateSpace):
        repeated |= size(r - _neighbour(r)) <= 8 * jnp.finfo(r.dtype).eps * size(r)
    outside = ~is_missing(r) & (abs(r) > 1 if discrete else r.real > 0)
    known = ~jnp.isnan(r).any(-1)
    for name, rank in system._ranks.items():
        known &= ~jnp.isnan(getattr(system, name)).any(tuple(range(-rank, 0)))
    unstable = known & jnp.where(on, repeated, outside).any(-1)
    bounded = known & ~unstable
    return Stability(bounded & ~on.any(-1), bounded & on.any(-1), unstable)


def _nearest(r: Array, discrete: bool) -> Array:
    return jnp.where(r == 0, 1, jnp.sign(r)) if discrete else r - r.real


def _neighbour(r: Array) -> Array:
    """Return the nearest other root, or NaN if there is none."""
    n = r.shape[-1]
    if n < 2:
        return jnp.full_like(r, jnp.nan)
    gaps = size(r[..., :, None] - r[..., None, :])
    gaps = jnp.where(jnp.eye(n, dtype=bool) | jnp.isnan(gaps), jnp.inf, gaps)
    return jnp.where(gaps.min(-1) < jnp.inf, jnp.take_along_axis(r, gaps.argmin(-1), -1), jnp.nan)


def _probes(r: Array, neighbour: Array, discrete: bool) -> list[Array]:
    """Return the root, two points to test the boundary, and one to test its neighbour."""
    edge = _nearest(r, discrete)
    return [r, edge, r + _ON_THE_WAY * (edge - r), r + _ON_THE_WAY * (neighbour - r)]


def _verdicts(errors: Array, tolerance: float) -> tuple[Array, Array]:
    """From the backward errors at the probes, return: on the boundary, and repeated."""
    reached = errors[1:] <= tolerance + 2 * errors[0]
    return reached[0] & reached[1], reached[2]


def _of_polynomial(p: Array, discrete: bool) -> tuple[Array, Array, Array]:
    r, degree = roots(p), p.shape[-1] - 1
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
    return r, *_verdicts(errors, tolerance)


def _of_matrices(system: StateSpace, of_zeros: bool) -> tuple[Array, Array, Array]:
    """Test, one at a time, the few roots that are near enough to the boundary to be in doubt."""
    A, B, C, D, n = system.A, system.B, system.C, system.D, system.order
    M = concatenate([concatenate([A, B]), concatenate([C, D])], -2) if of_zeros else A
    r = zeros_and_gain(system)[0] if of_zeros else eigenvalues(A)
    nothing = jnp.zeros(r.shape, bool)
    if n == 0:
        return r, nothing, nothing
    M = broadcast_batch(balance(M)[0], r.shape[:-1], 2)
    eps, discrete = float(jnp.finfo(A.dtype).eps), system.is_discrete
    E = jnp.diag(jnp.arange(M.shape[-1]) < n).astype(r.dtype)
    neighbours = _neighbour(r)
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
        # Exact roots can be approached closer, which shows a coupling that is weak in these units.
        beside = [shifted[1] - k * step for k in (1, eps, 4, 4 * eps)]
        every = jnp.concatenate([shifted, jnp.stack(beside)])
        inverse = size(linalg.inv(every))
        sensitivity = ((size(M) + size(x * E)) * inverse[:4].mT).sum((-2, -1))
        errors = jnp.where(jnp.isfinite(sensitivity), 1 / sensitivity, 0)
        is_on, is_repeated = _verdicts(errors, 4 * eps)
        near, far = jnp.split(inverse[4:].max((-2, -1)), 2)
        steep = (near > 8 * far) & (near < jnp.inf)
        exact = (root == neighbour) & (root == float(discrete))
        defective = is_repeated & (steep[0] | exact & steep[1])
        return waiting & ~this, on | this & is_on[..., None], repeated | this & defective[..., None]

    start: Any = doubtful & jnp.isfinite(r), nothing, nothing
    _, on, repeated = loops.while_loop(lambda s: s[0].any(), test, start)
    return r, on, repeated
