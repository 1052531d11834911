"""The exact effect of one time step on a continuous system."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jsig._base.dtypes import promote
from jsig._base.shapes import concatenate
from jsig._kernels.routines import Typed, routine
from jsig._linalg.matrix_functions import LARGEST_EXPONENTIAL, expm_of_balanced, is_small_batch
from jsig._linalg.products import product
from jsig._numerics.scaling import (
    balancing_exponents,
    log_size,
    peak_exponent,
    rescaled,
    times_power_of_two,
    whole,
)


class ExactStep(NamedTuple):
    """`x(h) = transition x(0) + held u(0) + ramp (u(h) - u(0))`, and `change = transition - I`."""

    transition: Array
    change: Array
    held: Array
    ramp: Array


@routine((2, 2, 2, 0), lambda A, B, C, h: (A, B, C, Typed(A.shape[:1], jnp.int32)))
def balance_for_step(A: Array, B: Array, C: Array, h: Array) -> tuple[Array, Array, Array, Array]:
    """Return `A, B, C` for states divided by `2 ** e`, and `e`, fit for steps of about `h`.

    In float32 a companion form at 1e9 rad/s would otherwise leave the range of the type.
    """
    e = balancing_exponents(A, -log_size(h))
    into = (log_size(B) - e[..., None]).max((-2, -1), initial=-jnp.inf) + log_size(h)
    out = (log_size(C) + e[..., None, :]).max((-2, -1), initial=-jnp.inf)
    e += whole((into - out) / 2)[..., None]
    B, C = times_power_of_two(B, -e[..., None]), times_power_of_two(C, e[..., None, :])
    return rescaled(A, e), B, C, e


def exact_step(A: Array, B: Array, h: Array, with_ramp: bool = False) -> ExactStep:
    """Integrate a balanced system over `h`, `(...)`. The ramp is zero unless it is asked for.

    All are blocks of one exponential, of the system joined to integrators that generate the input.
    Nothing is divided by `A`, which may be singular.
    """
    A, B, _ = promote(A, B, h)
    return _exact_step(A, B, h, with_ramp=with_ramp)


def _has_few_steps(A: tuple[int, ...], B: tuple[int, ...], h: tuple[int, ...]) -> bool:
    """Unlike an uneven grid, whose last batch axis is time."""
    return is_small_batch(A, B, h) or h[-1] <= 3


@routine((2, 2, 0), lambda A, B, h, **_: ExactStep(A, A, B, B), LARGEST_EXPONENTIAL, _has_few_steps)
def _exact_step(A: Array, B: Array, h: Array, *, with_ramp: bool) -> ExactStep:
    n, m = B.shape[-2:]
    if m > n:
        step = exact_step(A, jnp.eye(n, dtype=A.dtype), h, with_ramp)
        return step._replace(held=product(step.held, B), ramp=product(step.ramp, B))
    A, B = A * h[..., None, None], B * h[..., None, None]
    units = peak_exponent(B, -2)
    extra = m if with_ramp else 0
    top = concatenate([A, times_power_of_two(B, -units), jnp.zeros((n, extra), A.dtype)])
    generator = jnp.eye(m + extra, n + m + extra, n + m, dtype=A.dtype)
    joined, change = expm_of_balanced(concatenate([top, generator], -2))
    held = times_power_of_two(joined[..., :n, n : n + m], units)
    ramp = (
        times_power_of_two(joined[..., :n, n + m :], units) if with_ramp else jnp.zeros_like(held)
    )
    return ExactStep(joined[..., :n, :n], change[..., :n, :n], held, ramp)
