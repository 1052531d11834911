"""The z and Laplace transforms of closed-form signals: their regions, values and lowest terms."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array
from jsig._base.batching import over_batch
from jsig._base.checks import check_real, is_concrete, is_eager, static_int
from jsig._base.compiled import compiled
from jsig._base.derivatives import differentiable_if, dropped
from jsig._base.dtypes import complex_dtype, float_dtype, nan_unless, real_dtype
from jsig._base.loops import anywhere
from jsig._base.shapes import pad_last, with_length
from jsig._linalg.triangular import clean_sum, connected, solve
from jsig._numerics.extrema import argmax
from jsig._numerics.polynomials import from_roots, polyval
from jsig._numerics.scaling import epsilon
from jsig.systems.models import System, TransferFunction
from jsig.systems.operands import as_operand, as_period, derived, derives_system
from jsig.transforms.branches import Branch, Stacks, each, growth, integer_power, separated
from jsig.transforms.closed_form import (
    ClosedForm,
    ContinuousSignal,
    DiscreteSignal,
    apply,
    in_precision,
)
from jsig.transforms.inverse import Region, inverse_laplace, inverse_z
from jsig.transforms.modes import Modes, coincide, edges, lasting, signal_modes, tails
from jsig.transforms.operations import from_zero_on, impulse_values, values_at

_CIRCLE_POINTS = 32


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Transform:
    """The z or Laplace transform of `signal`. `X(z)` or `X(s)` evaluates it."""

    signal: Any

    @property
    def roc(self) -> Region:
        """The region of convergence. If it `is_empty`, the transform does not exist."""
        return _region_of(self.signal)

    def __call__(self, points: ArrayLike) -> Array:
        """Return the values at `points`, `(..., points)` or a scalar; NaN off the region."""
        return _transform_at(self.signal, as_array("points", points), fourier=False)

    def fourier(self, w: ArrayLike) -> Array:
        """Return the DTFT `X(exp(jw))` or the Fourier transform `X(jw)`.

        It is NaN unless the region holds the unit circle or the imaginary axis.
        """
        w = as_array("w", w)
        check_real("w", w)
        return _transform_at(self.signal, w, fourier=True)

    def to_tf(self, dt: ArrayLike = 1.0, *, max_shift: int | None = None) -> TransferFunction:
        """Return the transform as a system. It must be rational: no delay in continuous time.

        For one concrete signal the result is in lowest terms. For a batch or under a trace it has
        a pole for each entry of `signal.terms()`, and is NaN where it does not exist.

        Args:
            dt: The sample period of a discrete result.
            max_shift: Under a trace, a bound on the sizes of a sequence's delays and advances,
                which set the shape of the result. The default there is 1.
        """
        return _as_transfer_function(self.signal, dt, max_shift)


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
def _region_of(x: ClosedForm) -> Region:
    """Return the region of convergence."""

    def member(stacks: Stacks) -> Region:
        modes = signal_modes(stacks)
        inner, outer, sure_inner, sure_outer = edges(modes, lasting(stacks, modes), x.is_discrete)
        outer = jnp.where((inner < outer) & (sure_inner >= sure_outer), inner, outer)
        broken = jnp.isnan(modes.coefficient).any()
        return Region(jnp.where(broken, jnp.nan, inner), jnp.where(broken, jnp.nan, outer))

    return over_batch(member, signal=(x._stacks, x.batch_shape))


@compiled
def _transform_at(x: ClosedForm, where: Array, *, fourier: bool) -> Array:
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

    index = jnp.arange(_CIRCLE_POINTS, dtype=radius.dtype)
    total = loops.scan(jax.checkpoint(add_point), jnp.zeros_like(points), index)[0]
    _, _, inner, outer = edges(modes, alive, stacks[0].discrete)
    inside = ((rate > inner) | ~(alive & modes.right).any()) & (rate < outer)
    return total * jnp.where(inside, 1.0, jnp.nan).astype(total.dtype)


def _detour(stacks: Stacks, modes: Modes, alive: Array, points: Array) -> Array:
    """Return the radius of a circle to average over, or 0 for a point far from cancelled poles.

    At a pole that does not last, the sum of the branches is analytic but none of them is.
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


def _rational_sum(stacks: Stacks, points: Array) -> Array:
    def one(branch: Branch) -> Array:
        eye = jnp.eye(branch.order, dtype=points.dtype)
        value = jax.vmap(lambda x: (branch.C * solve(x * eye - branch.A, branch.B)).sum())(points)
        value += polyval(branch.direct[::-1], points)
        if branch.discrete:
            return value * integer_power(points, -branch.shift)
        return value * jnp.exp(-points * branch.shift)

    return jnp.stack([jax.vmap(one)(stack).sum(0) for stack in stacks]).sum(0)


@derives_system("system")
def cancel_common_factors(system: System) -> TransferFunction:
    """Return a system in lowest terms, without the poles that a zero cancels to within rounding.

    The order of the result depends on the values. For a batch or under a trace the shapes are
    fixed instead, and each cancelled factor leaves a leading zero in `num` and `den`.

    Args:
        system: A system of any kind, with one input and one output.

    Returns:
        A transfer function with a monic denominator.

    Example:
        >>> jsig.cancel_common_factors(jsig.zpk([-1.0], [-1.0, -2.0], 1.0))
        tf(num=[1.], den=[1., 2.])
    """
    if not as_operand("system", system).is_siso:
        raise ValueError("system must have one input and one output; pick a system.channel(i, j)")
    x = inverse_z(system) if system.is_discrete else inverse_laplace(system)
    num, den, _, _ = _ratios(x, shifts=(0, 0), lowest=True)
    if is_eager(num) and not x.batch_shape:
        num, den = _trimmed(num, den)
    return derived(TransferFunction(num, den, system.dt), system)


def _as_transfer_function(x: ClosedForm, dt: ArrayLike, max_shift: int | None) -> TransferFunction:
    """See `Transform.to_tf`."""
    single, shifts = is_concrete(x) and not x.batch_shape, (0, 0)
    if x.is_discrete and is_concrete(x) and max_shift is None:
        delays = np.nan_to_num(np.concatenate([np.ravel(stack.shift) for stack in x._stacks]))
        shifts = int(delays.min()), int(delays.max())
    elif x.is_discrete:
        bound = static_int("max_shift", 1 if max_shift is None else max_shift, 0)
        shifts = -bound, bound
    num, den, exists, fits = _ratios(x, shifts=shifts, lowest=single)
    if single and is_concrete(exists):
        if not exists:
            raise ValueError("the transform does not exist: its region of convergence is empty")
        if not fits:
            reason = "a shift exceeds max_shift" if x.is_discrete else "the signal has a delay"
            raise ValueError(f"the transform cannot be written as a ratio: {reason}")
        num, den = _trimmed(num, den)
    period = as_period(dt) if x.is_discrete else None
    return derived(TransferFunction(num, den, period), *jax.tree.leaves(x), dt=period)


@compiled
def _ratios(x: ClosedForm, *, shifts: tuple[int, int], lowest: bool) -> tuple[Array, ...]:
    num, den, exists, fits = over_batch(
        lambda stacks: _ratio(stacks, shifts, lowest), signal=(x._stacks, x.batch_shape)
    )
    num, den = (num.real, den.real) if x._is_real else (num, den)
    return nan_unless(exists & fits, num), den, exists, fits


def _ratio(stacks: Stacks, shifts: tuple[int, int], lowest: bool) -> tuple[Array, ...]:
    """Return numerator, denominator, and whether the transform exists and has that form."""
    modes, discrete = signal_modes(stacks), stacks[0].discrete
    region = edges(modes, lasting(stacks, modes), discrete)
    wanted = _needed(stacks, modes) if lowest else jnp.ones(len(modes.pole), bool)
    frozen = lax.stop_gradient(modes.pole)
    # The large derivatives of poles that are barely told apart would have to cancel.
    gaps = jnp.abs(frozen - frozen[:, None])
    delicate = ((gaps > 0) & (gaps * epsilon(gaps) ** 0.5 < modes.error[:, None])).any(-1)
    order = jnp.argsort(-jnp.abs(frozen))
    poles, wanted = differentiable_if(~delicate, modes.pole)[order], wanted[order]
    den = from_roots(jnp.where(wanted, poles, jnp.inf))
    products = each(lambda branch: _times_factors(branch, poles, wanted), stacks)
    width, (first, last) = max(stack.width for stack in products), shifts
    fits = jnp.asarray(True)
    for s in stacks:
        silent = (s.direct == 0).all(-1) & ((s.B == 0).all(-1) | (s.C == 0).all(-1))
        fits &= (silent | ((s.shift >= first) & (s.shift <= last))).all()
    if discrete:
        n = jnp.arange(first - width + 1, last + 1)
        num = jnp.stack([impulse_values(stack, n) for stack in products]).sum(0)
        scale = sum(impulse_values(s.replace(direct=jnp.abs(s.direct)), n) for s in products)
        if lowest:  # poles that do not last leave samples between the delays
            rest = tuple(s.replace(direct=s.direct[:, :0]) for s in products if s.order)
            num += values_at(rest, n) if rest and first < last else 0
        num = jnp.where(lowest & (jnp.abs(num) < 16 * epsilon(den) * scale), 0, num)
        num, den = pad_last(num, 0, max(-last, 0)), pad_last(den, 0, max(last, 0))
    else:
        rows = jnp.concatenate([with_length(stack.direct, width) for stack in products])
        num = clean_sum(rows.T, 16 * epsilon(den))[::-1]
        num += sum(dropped(s.shift, jnp.asarray(True)) for s in stacks)
    if lowest:  # a change could undo the cancellation
        num = differentiable_if(wanted.all(), num)
    return num, den, region.sure_inner < region.sure_outer, fits


def _needed(stacks: Stacks, modes: Modes) -> Array:
    """Mark one mode for each factor of the least common denominator."""
    equal = coincide(modes.pole, modes.error, modes.pole, modes.error)
    needed = (equal & tails(stacks, modes) & (modes.power >= modes.power[:, None])).any(-1)
    return needed & ~jnp.tril(equal & (modes.power == modes.power[:, None]), -1).any(-1)


def _times_factors(branch: Branch, poles: Array, wanted: Array) -> Branch:
    """Multiply by `x - pole` for the wanted poles, which come largest first."""
    if branch.order:
        # In its own block a fast mode is annulled exactly, and leaves nothing to be magnified.
        size = jnp.abs(branch.poles)
        near = jnp.abs(branch.poles - branch.poles[:, None]) <= 0.3 * (size + size[:, None])
        branch = separated(branch, argmax(connected(near), -1))
    tolerance = 8 * epsilon(poles)

    def multiply(state: tuple[Array, Array], factor: Any) -> tuple[Any, None]:
        (C, direct), (pole, wanted) = state, factor
        raised = jnp.append(clean_sum(C * branch.B, tolerance), direct[:-1])
        raised = clean_sum(jnp.stack([raised, -pole * direct], -1), tolerance)
        moved = clean_sum(jnp.hstack([branch.A.T * C, -pole * C[:, None]]), tolerance)
        return (jnp.where(wanted, moved, C), jnp.where(wanted, raised, direct)), None

    start = branch.C, pad_last(branch.direct, 0, len(poles) + (not branch.width))
    C, direct = loops.scan(multiply, start, (poles, wanted))[0]
    return branch.replace(C=C, direct=direct)


def _trimmed(num: Array, den: Array) -> tuple[Array, Array]:
    """Cut the leading zeros of one concrete ratio, and the trailing ones that both share."""
    b, a = (np.trim_zeros(np.asarray(p), "f") for p in (num, den))
    if not len(b):
        return num[:1], jnp.ones_like(den[:1])
    shared = min(len(p) - len(np.trim_zeros(p, "b")) for p in (b, a))
    return jnp.asarray(b[: len(b) - shared]), jnp.asarray(a[: len(a) - shared])
