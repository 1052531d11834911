"""The z and Laplace transforms of closed-form signals."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._core import loops
from jsig._core.arrays import ArrayLike, as_array, complex_dtype, float_dtype, real_dtype
from jsig._core.checks import check_real
from jsig._core.compiled import compiled
from jsig._core.polynomials import polyval
from jsig.systems.models import TransferFunction
from jsig.transforms.continuous import ContinuousSignal
from jsig.transforms.discrete import DiscreteSignal
from jsig.transforms.modes import Modes, edges, lasting, signal_modes
from jsig.transforms.pieces import Piece, Stacks, growth
from jsig.transforms.products import from_zero_on
from jsig.transforms.propagation import integer_power
from jsig.transforms.rational import as_transfer_function
from jsig.transforms.regions import Region
from jsig.transforms.signals import ClosedForm, apply, in_precision
from jsig.transforms.tracing import anywhere, over_batch
from jsig.transforms.triangular import solve

_CIRCLE_POINTS = 32


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Transform:
    """The z or Laplace transform of `signal`. `X(z)` or `X(s)` evaluates it."""

    signal: Any

    @property
    def roc(self) -> Region:
        """The region of convergence. If it `is_empty`, the transform does not exist."""
        return _region(self.signal)

    def __call__(self, points: ArrayLike) -> Array:
        """Return the values at `points`, `(..., points)` or a scalar; NaN off the region."""
        return _evaluate(self.signal, as_array("points", points), fourier=False)

    def fourier(self, w: ArrayLike) -> Array:
        """Return the DTFT `X(exp(jw))` or the Fourier transform `X(jw)`.

        It is NaN unless the region holds the unit circle or the imaginary axis.
        """
        w = as_array("w", w)
        check_real("w", w)
        return _evaluate(self.signal, w, fourier=True)

    def to_tf(self, dt: ArrayLike = 1.0, *, max_shift: int | None = None) -> TransferFunction:
        """Return the transform as a system. It must be rational: no delay in continuous time.

        For one concrete signal the result is in lowest terms. For a batch or under a trace it has
        a pole for each slot of `signal.terms()`, and is NaN where it does not exist.

        Args:
            dt: The sample period of a discrete result.
            max_shift: Under a trace, a bound on the sizes of a sequence's delays and advances,
                which set the shape of the result. The default there is 1.
        """
        return as_transfer_function(self.signal, dt, max_shift)


def z_transform(x: DiscreteSignal, *, one_sided: bool = False) -> Transform:
    """Return the z-transform of a closed-form sequence, with its region of convergence.

        X(z) = sum_n x[n] z^-n

    Args:
        x: A `DiscreteSignal`.
        one_sided: Whether to sum over `n >= 0` only.

    Returns:
        `X`, with `X(z)`, `X.roc`, `X.fourier(w)` and `X.to_tf()`.

    Example:
        >>> X = jsig.z_transform(jsig.DiscreteSignal.exponential(0.5))
        >>> X.roc, X(1.0).item()
        (Region(inner=0.5, outer=inf), (2+0j))
    """
    return _transform(x, DiscreteSignal, one_sided)


def laplace_transform(x: ContinuousSignal, *, one_sided: bool = False) -> Transform:
    """Return the Laplace transform of a closed-form signal, with its region of convergence.

        X(s) = integral of x(t) exp(-s t) dt

    Args:
        x: A `ContinuousSignal`.
        one_sided: Whether to integrate from `0-` only, which includes an impulse at 0.

    Returns:
        `X`, with `X(s)`, `X.roc`, `X.fourier(w)` and `X.to_tf()`.

    Example:
        >>> jsig.laplace_transform(jsig.ContinuousSignal.exponential(-2.0)).to_tf()
        tf(num=[1.], den=[1., 2.])
    """
    return _transform(x, ContinuousSignal, one_sided)


def _transform(x: ClosedForm, kind: type[ClosedForm], one_sided: bool) -> Transform:
    if not isinstance(x, kind):
        raise TypeError(f"x must be a jsig.{kind.__name__}, got {type(x).__name__}")
    return Transform(apply(x, operation=from_zero_on) if one_sided else x)


@compiled
def _region(x: ClosedForm) -> Region:
    def member(stacks: Stacks) -> Region:
        modes = signal_modes(stacks)
        inner, outer, sure_inner, sure_outer = edges(modes, lasting(stacks, modes), x.is_discrete)
        outer = jnp.where((inner < outer) & (sure_inner >= sure_outer), inner, outer)
        broken = jnp.isnan(modes.coefficient).any()
        return Region(jnp.where(broken, jnp.nan, inner), jnp.where(broken, jnp.nan, outer))

    return over_batch(member, signal=(x.stacks, x.batch_shape))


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
def _evaluate(x: ClosedForm, where: Array, *, fourier: bool) -> Array:
    dtype = float_dtype(x.dtype, where)
    x, points = in_precision(x, dtype), jnp.atleast_1d(jnp.asarray(where, complex_dtype(dtype)))
    rate = growth(lax.stop_gradient(points), x.is_discrete)
    if fourier:
        points = jnp.exp(1j * points) if x.is_discrete else 1j * points
        rate = jnp.full(points.shape, x.is_discrete, real_dtype(dtype))
    values = over_batch(
        lambda stacks, pair: _values(stacks, *pair),
        signal=(x.stacks, x.batch_shape),
        points=((points, rate), points.shape[:-1]),
    )
    return values if jnp.ndim(where) else values[..., 0]
