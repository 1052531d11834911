"""Integrating `x' = A(t) x + B(t) u` by the commutator-free Magnus method of fourth order.

Each step is two exact half steps, with the matrices frozen at 1/6 and at 5/6 of the step. Unlike a
Runge-Kutta step this is exact for constant matrices and does not blow up on a stiff system, and
the steps are independent matrices, so what remains is a linear recurrence.
"""

import math

import jax.numpy as jnp
from jax import Array

from jsig._base.shapes import concatenate
from jsig._engine.varying_state_space import apply_each, varying_states
from jsig._kernels.methods import Method
from jsig._numerics.scaling import balancing_exponents, log_size, rescaled, times_power_of_two
from jsig.systems.holds import Step, exact_step

NODES = 0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6


def integrate(
    A: list[Array], B: list[Array], u: Array, h: Array, x0: Array, ramp: bool, method: Method
) -> Array:
    """Return the state at every sample of `u`, with the steps `h` between them.

    `A` and `B` each hold one array, of samples or a constant, or two, of values at the `NODES`.
    """
    steps = _exact(_frozen(A, ramp), _frozen(B, ramp), h[..., None, :] / 2, ramp)
    first, second = (
        Step(*(jnp.moveaxis(M[..., i, :, :, :], -3, -1) for M in steps)) for i in (0, -1)
    )

    early, late = (apply_each(half.held, u[..., :-1]) for half in (first, second))
    if ramp:
        rise = jnp.diff(u) / 2
        early += apply_each(first.ramp, rise)
        late += apply_each(second.held + second.ramp, rise)
    drive = apply_each(second.transition, early) + late
    transition = _product(second.transition, first.transition)
    change = _product(second.transition, first.change) + second.change

    def states(drive: Array, x0: Array) -> Array:
        x, last = varying_states(transition, drive, x0, method)
        return concatenate([x, last[..., None]])

    # A short step's transition is near the identity, and rounding it loses much of the change,
    # the same way in every step. A second pass adds what the first one lost.
    x = states(drive, x0)
    lost = apply_each(change, x[..., :-1]) + drive - jnp.diff(x)
    slow = jnp.abs(jnp.diagonal(change, 0, -3, -2).mT) < 0.5
    return x + states(jnp.where(slow, lost, 0), jnp.zeros_like(x0))


def _frozen(given: list[Array], ramp: bool) -> Array:
    """Return the matrices of the half steps, as `(..., 2 or 1, steps or 1, rows, columns)`."""
    if len(given) == 2:
        middle, slope = (given[0] + given[1]) / 2, (given[1] - given[0]) * math.sqrt(3)
        halves = [middle - slope / 3, middle + slope / 3]
    elif given[0].shape[-1] == 1:
        halves = given
    else:
        start, slope = given[0][..., :-1], jnp.diff(given[0])
        halves = [start + slope / 6, start + slope * (5 / 6)] if ramp else [start]
    return jnp.moveaxis(jnp.stack(halves, -4), -1, -3)


def _exact(A: Array, B: Array, h: Array, ramp: bool) -> Step:
    """Return `exact_step` for states in any units."""
    e = balancing_exponents(A, -log_size(h))
    step = exact_step(rescaled(A, e), times_power_of_two(B, -e[..., None]), h, ramp)
    return Step(
        *(rescaled(M, -e) for M in (step.transition, step.change)),
        *(times_power_of_two(M, e[..., None]) for M in (step.held, step.ramp)),
    )


def _product(a: Array, b: Array) -> Array:
    return (a[..., None, :] * b[..., None, :, :, :]).sum(-3)
