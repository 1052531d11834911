"""The formula of a closed-form signal, as arrays."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.compiled import compiled
from jsig.transforms.branches import Stacks
from jsig.transforms.modes import signal_modes
from jsig.transforms.tracing import over_batch


class Terms(NamedTuple):
    """The terms of a closed-form signal, one slot for each pole: `(..., slots)`.

    With `k = power`, a slot stands for `coefficient * (t - start)^k * exp(pole (t - start))`, or in
    discrete time `coefficient * binom(n - start, k) * pole^(n - start - k)`. It applies from
    `start` on if `right_sided`, and before `start` if not. Like terms are not merged.
    """

    coefficient: Array
    pole: Array
    power: Array
    start: Array
    right_sided: Array


class Impulses(NamedTuple):
    """The impulses of a closed-form signal, `(..., slots)`. `derivative` is 0 in discrete time."""

    weight: Array
    time: Array
    derivative: Array


@compiled
def terms_of(stacks: Stacks) -> tuple[Terms, Array]:
    """Return the terms, and the errors of their poles."""
    discrete = stacks[0].discrete
    modes = over_batch(signal_modes, signal=(stacks, stacks[0].shift.shape[:-1]))
    weight = jnp.where(modes.right, 1, -1).astype(modes.shift.dtype)
    if not discrete:
        steps = jnp.arange(1, stacks[-1].order, dtype=weight.dtype)
        weight /= jnp.where(steps <= modes.power[..., None], steps, 1).prod(-1)
    start = modes.shift + discrete
    return Terms(
        weight * modes.coefficient, modes.pole, modes.power, start, modes.right
    ), modes.error


@compiled
def impulses_of(stacks: Stacks, *, real: bool) -> Impulses:
    """Return the impulses."""
    parts = []
    for stack in stacks:
        order, shift = jnp.arange(stack.width), stack.shift[..., None]
        time, order = (shift - order, 0 * order) if stack.discrete else (shift, order)
        weight = stack.direct.real if real else stack.direct
        parts.append([jax.lax.collapse(v, -2) for v in jnp.broadcast_arrays(weight, time, order)])
    return Impulses(*(jnp.concatenate(column, -1) for column in zip(*parts, strict=True)))
