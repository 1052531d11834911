"""The initial and final value theorems."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.batching import over_batch
from jsig._base.checks import is_eager
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.dtypes import nan_unless
from jsig._precision.digits import keeps_digits
from jsig.analysis.dc_gain import asymptote
from jsig.analysis.stability import settles
from jsig.systems.models import System
from jsig.systems.operands import as_operand
from jsig.transforms.branches import Branch, Stacks, growth, separated, states_at
from jsig.transforms.closed_form import ClosedForm, evaluate
from jsig.transforms.forward import Transform
from jsig.transforms.inverse import inverse_laplace, inverse_z
from jsig.transforms.modes import by_stack, signal_modes, tails


@keeps_digits("system")
def initial_value(system: System | Transform | ClosedForm) -> Array:
    """Return `x[0]` or `x(0+)` of the causal signal whose transform is `system`.

        x[0] = lim X(z),   x(0+) = lim s X(s),   as z or s goes to infinity

    Advances, and impulses in continuous time, are taken off first: with them there is no limit.

    Args:
        system: The transform `X` of the signal, as a system or a `Transform`; or the signal.

    Returns:
        An array of the batch shape.

    Example:
        >>> jsig.initial_value(jsig.tf([3.0], [1.0, 2.0])).item()
        3.0
    """
    return _initial(_as_signal(system))


@keeps_digits("system")
def final_value(system: System | Transform | ClosedForm) -> Array:
    """Return the limit of the causal signal whose transform is `system`, or NaN if it has none.

        lim (z - 1) X(z) as z -> 1,   lim s X(s) as s -> 0

    It exists if all poles decay, apart from a simple one at `z = 1` or `s = 0` and any that
    zeros cancel. For the final value of a system's step response, see `dc_gain`.

    Args:
        system: The transform `X` of the signal, as a system or a `Transform`; or the signal.

    Returns:
        An array of the batch shape.

    Example:
        >>> jsig.final_value(jsig.zpk([], [[0.0, -1.0], [1j, -1j]], 2.0)).tolist()
        [2.0, nan]
    """
    if not isinstance(system, System):
        return _final(_as_signal(system))
    value, decays = _residue_at_dc(as_operand("system", system))
    if is_eager(system, decays) and np.all(decays):
        return value
    return _reconciled(value, decays, _final(_as_signal(system)))


def _as_signal(system: Any) -> ClosedForm:
    if isinstance(system, System):
        return inverse_z(system) if system.is_discrete else inverse_laplace(system)
    if not isinstance(system, Transform | ClosedForm):
        raise TypeError(
            "system must be a system, a transform or a closed-form signal; "
            f"got {type(system).__name__}"
        )
    return system.signal if isinstance(system, Transform) else system


@compiled
def _initial(x: ClosedForm) -> Array:
    if x.is_discrete:
        return evaluate(x, jnp.zeros((), int))

    def just_after_zero(branch: Branch) -> Array:
        right, left = states_at(branch, -branch.shift[None])
        return branch.C @ jnp.where(branch.shift <= 0, right, left)[:, 0]

    def member(stacks: Stacks) -> Array:
        shifts = jnp.concatenate([stack.shift for stack in stacks])
        zero = 0 * shifts.sum().astype(stacks[0].A.dtype)
        return zero + sum(jax.vmap(just_after_zero)(s).sum() for s in stacks if s.order)

    value = over_batch(member, signal=(x._stacks, x.batch_shape))
    return value.real if x._is_real else value


@compiled
def _residue_at_dc(system: System) -> tuple[Array, Array]:
    """Return what the theorem gives, and whether all poles away from DC decay."""
    system = lax.stop_gradient(system)
    value, decays = asymptote(system).limit(1), settles(system)
    value = nan_unless(jnp.isfinite(value), value)
    return value, decays if system.is_siso else decays[..., None, None]


@compiled
def _reconciled(value: Array, decays: Array, from_modes: Array) -> Array:
    """The signal's modes tell if a pole that does not decay is cancelled, and give derivatives."""
    exists = (decays | ~jnp.isnan(from_modes)) & ~jnp.isnan(value)
    agrees = abs(from_modes - value) <= jnp.finfo(value.dtype).eps ** (1 / 3) * abs(value)
    return nan_unless(exists, with_derivative_of(nan_unless(agrees, from_modes), value))


@compiled
def _final(x: ClosedForm) -> Array:
    value = over_batch(_limit, signal=(x._stacks, x.batch_shape))
    return value.real if x._is_real else value


def _limit(stacks: Stacks) -> Array:
    frozen, boundary = lax.stop_gradient(stacks), float(stacks[0].discrete)
    modes = signal_modes(frozen)
    constant = modes.right & (jnp.abs(modes.pole - boundary) <= modes.error)
    decays = growth(modes.pole, stacks[0].discrete) + modes.error < boundary
    harmless = ~modes.right | decays | (constant & (modes.power == 0))
    exists = (harmless | ~tails(frozen, modes)).all() & ~jnp.isnan(modes.coefficient).any()
    end = jnp.stack([stack.shift.max() for stack in frozen]).max()
    level = jax.vmap(_level, (0, 0, None))
    parts = zip(stacks, by_stack(stacks, constant), strict=True)
    total = sum(level(stack, marks, end).sum() for stack, marks in parts if stack.order)
    return nan_unless(exists & ~jnp.isnan(end), jnp.asarray(total, stacks[0].A.dtype))


def _level(branch: Branch, constant: Array, time: Array) -> Array:
    """Return the value at `time` of the states marked `constant`, which make a polynomial."""
    branch = separated(branch, constant)
    N = branch.A - branch.discrete * jnp.eye(branch.order, dtype=branch.A.dtype)
    N, elapsed = jnp.where(constant & constant[:, None], N, 0), time - branch.shift

    def next_term(v: Array, k: Array) -> tuple[Array, Array]:
        return N @ v * (elapsed - branch.discrete * k) / (k + 1), branch.C @ v

    powers = jnp.arange(branch.order, dtype=elapsed.dtype)
    return loops.scan(next_term, jnp.where(constant, branch.B, 0), powers)[1].sum()
