"""From a closed-form signal back to a ratio of polynomials, in lowest terms."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, nan_unless
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._base.shapes import pad_last, with_length
from jsig._linalg.triangular import clean_sum, connected, epsilon
from jsig._numerics.extrema import argmax
from jsig._numerics.polynomials import from_roots
from jsig._precision.digits import is_concrete, is_eager
from jsig.systems.digits import derives_system
from jsig.systems.models import TransferFunction
from jsig.systems.operands import as_operand, as_period, derived
from jsig.systems.system import System
from jsig.transforms.branches import Piece, Stacks, each, separated
from jsig.transforms.closed_form import ClosedForm
from jsig.transforms.evaluation import impulse_values, values
from jsig.transforms.inverse import inverse_laplace, inverse_z
from jsig.transforms.modes import Modes, coincide, edges, lasting, signal_modes, tails
from jsig.transforms.tracing import differentiable_if, over_batch


def _times_factors(piece: Piece, poles: Array, wanted: Array) -> Piece:
    """Multiply by `x - pole` for the wanted poles, which come largest first."""
    if piece.order:
        # In its own block a fast mode is annulled exactly, and leaves nothing to be magnified.
        size = jnp.abs(piece.poles)
        near = jnp.abs(piece.poles - piece.poles[:, None]) <= 0.3 * (size + size[:, None])
        piece = separated(piece, argmax(connected(near), -1))
    tolerance = 8 * epsilon(poles)

    def multiply(state: tuple[Array, Array], factor: Any) -> tuple[Any, None]:
        (C, direct), (pole, wanted) = state, factor
        raised = jnp.append(clean_sum(C * piece.B, tolerance), direct[:-1])
        raised = clean_sum(jnp.stack([raised, -pole * direct], -1), tolerance)
        moved = clean_sum(jnp.hstack([piece.A.T * C, -pole * C[:, None]]), tolerance)
        return (jnp.where(wanted, moved, C), jnp.where(wanted, raised, direct)), None

    start = piece.C, pad_last(piece.direct, 0, len(poles) + (not piece.width))
    C, direct = loops.scan(multiply, start, (poles, wanted))[0]
    return piece.replace(C=C, direct=direct)


def _needed(stacks: Stacks, modes: Modes) -> Array:
    """Return one slot for each factor of the least common denominator."""
    equal = coincide(modes.pole, modes.error, modes.pole, modes.error)
    needed = (equal & tails(stacks, modes) & (modes.power >= modes.power[:, None])).any(-1)
    return needed & ~jnp.tril(equal & (modes.power == modes.power[:, None]), -1).any(-1)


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
    products = each(lambda piece: _times_factors(piece, poles, wanted), stacks)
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
            num += values(rest, n) if rest and first < last else 0
        num = jnp.where(lowest & (jnp.abs(num) < 16 * epsilon(den) * scale), 0, num)
        num, den = pad_last(num, 0, max(-last, 0)), pad_last(den, 0, max(last, 0))
    else:
        rows = jnp.concatenate([with_length(stack.direct, width) for stack in products])
        num = clean_sum(rows.T, 16 * epsilon(den))[::-1]
        num += sum(dropped(s.shift, jnp.asarray(True)) for s in stacks)
    if lowest:  # a change could undo the cancellation
        num = differentiable_if(wanted.all(), num)
    return num, den, region.sure_inner < region.sure_outer, fits


@compiled
def _ratios(x: ClosedForm, *, shifts: tuple[int, int], lowest: bool) -> tuple[Array, ...]:
    num, den, exists, fits = over_batch(
        lambda stacks: _ratio(stacks, shifts, lowest), signal=(x._stacks, x.batch_shape)
    )
    num, den = (num.real, den.real) if x._is_real else (num, den)
    return nan_unless(exists & fits, num), den, exists, fits


def _trimmed(num: Array, den: Array) -> tuple[Array, Array]:
    """Cut the leading zeros of one concrete ratio, and the trailing ones that both share."""
    b, a = (np.trim_zeros(np.asarray(p), "f") for p in (num, den))
    if not len(b):
        return num[:1], jnp.ones_like(den[:1])
    shared = min(len(p) - len(np.trim_zeros(p, "b")) for p in (b, a))
    return jnp.asarray(b[: len(b) - shared]), jnp.asarray(a[: len(a) - shared])


def as_transfer_function(x: ClosedForm, dt: ArrayLike, max_shift: int | None) -> TransferFunction:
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
