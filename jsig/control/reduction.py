"""Systems with fewer states: exactly the same, or nearly.

Balanced truncation is by the square-root method. With factors `R R*` and `L L*` of the Gramians,
the singular vectors of `L* R` give the states that are kept. No balanced form of the whole system
is made, as one that is not minimal has none.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.checks import is_eager, require_of, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless
from jsig._base.limits import EIGENVALUES, check_limit
from jsig._base.shapes import pad_last
from jsig._linalg import lapack
from jsig._linalg.staircase import minimal_part, noise_level
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import balance, epsilon, peak_exponent, power_of_two, size
from jsig._precision.digits import keeps_digits
from jsig.analysis.singular_values import as_pairs_of
from jsig.analysis.stability import classify
from jsig.control.lyapunov import adjoint, as_flag, lyapunov
from jsig.control.norms import Matrices, even_matrices, gramian_factor, with_dual
from jsig.systems.conversion import ss_of
from jsig.systems.invariant_zeros import system_matrix
from jsig.systems.models import StateSpace, System
from jsig.systems.operands import as_proper, derived, derives_system, system_unless


@derives_system("system")
def minimal_realization(system: System, *, size: int | None = None) -> StateSpace:
    """Return the system without the states that its inputs cannot move or its outputs cannot see.

        C (x - A)^-1 B + D is the same, with the fewest states

    So poles and zeros that agree to within rounding cancel, unstable ones too. The states that stay
    are some of those of `system.to_ss()`. Derivatives hold for changes that keep the others hidden.

    Args:
        system: Any proper system.
        size: The number of states of the result, which must be given under a trace. By default it
            is the most that any member needs. A member that needs fewer is filled up with stable
            states that nothing is connected to. One that needs more is NaN, or raises if it is
            host data.

    Returns:
        A state-space system.

    Example:
        >>> jsig.minimal_realization(jsig.tf([1, 1], [1, 3, 2])).A.tolist()
        [[-2.0]]
    """
    checked = as_proper(system)
    size = None if size is None else static_int("size", size, 0)
    M, counts = _minimal(checked)
    if size is None:
        if not is_eager(counts):
            raise TypeError(
                "size must be given under jit or vmap, since the number of states depends on the "
                "data; system.order is always enough"
            )
        size = int(np.asarray(counts).max(initial=0))
    elif is_eager(counts):
        counts_seen = np.asarray(counts)
        demand = f"size must be at least the minimal order, {counts_seen.max(initial=0)}"
        require_of(counts_seen <= size, f"{demand}; got {size}", checked)
    n = M.shape[-1] - checked.inputs
    return derived(_with_states(M, counts, checked.dt, n=n, order=size), system)


@compiled
def _minimal(system: System) -> tuple[Array, Array]:
    model = ss_of(system)
    n = check_limit("the order", model.order, EIGENVALUES)
    return minimal_part(system_matrix(model), n=n)


@compiled
def _with_states(M: Array, counts: Array, dt: Any, *, n: int, order: int) -> StateSpace:
    def resized(X: Array) -> Array:
        return pad_last(X[..., : min(n, order)], 0, max(order - n, 0))

    A = resized(resized(M[..., :n, :n]).mT).mT
    A = _with_idle(A, jnp.arange(order) >= counts[..., None], _idle_pole(A, dt is not None))
    B, C = resized(M[..., :n, n:].mT).mT, resized(M[..., n:, :n])
    ok = (counts <= order) & jnp.isfinite(M).all((-2, -1))
    return system_unless(ok, StateSpace(A, B, C, M[..., n:, n:], dt))


def _idle_pole(A: Array, discrete: bool) -> Array:
    """Return a stable pole, `(..., 1, 1)`, for states that only fill up: as fast as the others."""
    rate = jnp.sqrt(size(A)) * jnp.sqrt(size(A).mT)
    return power_of_two(peak_exponent(rate, (-2, -1)), A.dtype) * (0 if discrete else -1)


def _with_idle(A: Array, idle: Array, diagonal: Array) -> Array:
    return jnp.where(idle[..., None] & jnp.eye(A.shape[-1], dtype=bool), diagonal, A)


@keeps_digits("system")
def hankel_singular_values(system: System) -> Array:
    """Return how much each state of the balanced form carries from past inputs to future outputs.

        sqrt(eig(P Q)),   for the Gramians P of controllability and Q of observability

    Args:
        system: A stable, proper system. Another raises if it is host data, and otherwise gives NaN.

    Returns:
        `(..., states)`, falling. The derivative of a value that is zero or repeated is NaN.

    Example:
        >>> jsig.hankel_singular_values(jsig.tf(8, [1, 2])).tolist()
        [2.0]
    """
    system = as_proper(system)
    return _hankel_singular_values(system, _stable(system))


@derives_system("system")
def balanced_truncation(system: System, order: int, *, keep_dc_gain: bool = False) -> StateSpace:
    """Return a stable approximation with the `order` states that have the largest Hankel values.

        hinf_norm(system - result) <= 2 sum(hankel_singular_values(system)[order:])

    Args:
        system: A stable, proper system. Another raises if it is host data, and otherwise gives NaN.
        order: The number of states to keep. It must not part two equal Hankel values. Past the
            minimal order, the result is filled up with stable states that nothing is connected to.
        keep_dc_gain: Whether to hold the other states at their steady values, and not at zero.
            That makes the DC gain exact and changes `D`. The bound is the same.

    Returns:
        A state-space system in the balanced states. Its derivatives are NaN if the Hankel value of
        one of those is repeated.

    Example:
        >>> system = jsig.tf(200, [1, 101, 100])
        >>> reduced = jsig.balanced_truncation(system, 1, keep_dc_gain=True)
        >>> reduced.order, round(float(jsig.dc_gain(reduced)), 4)
        (1, 2.0)
    """
    checked, order = as_proper(system), static_int("order", order, 0)
    keep_dc_gain = as_flag("keep_dc_gain", keep_dc_gain)
    if order > checked.order:
        raise ValueError(f"order must be at most the system's, {checked.order}; got {order}")
    result, apart = _truncated(checked, _stable(checked), order=order, keep_dc_gain=keep_dc_gain)
    demand = "order must not part two equal Hankel singular values, as the result may be unstable"
    require_of(apart, f"{demand}; got {order}", checked)
    return derived(result, system)


def _stable(system: System) -> Array:
    stable = classify(system).stable
    require_of(stable, "system must be finite and stable, or it has no Gramians", system)
    return stable


@compiled
def _hankel_singular_values(system: System, stable: Array) -> Array:
    matrices = even_matrices(system)
    if system.order == 0:
        return matrices[0].real.sum(-1)
    return nan_unless(stable, _balancing(matrices, system.is_discrete, system.order)[0])


def _balancing(matrices: Matrices, discrete: bool, order: int) -> tuple[Array, Array, Array, Array]:
    """Return the Hankel values, `T` and `W` with `x = T z` and `z = W* x`, and `idle`.

    There are `order` balanced states `z`. Those whose values are only rounding are `idle`.
    """
    A, B, C, _ = matrices
    both, drives = with_dual(A, B, C)
    factors = gramian_factor(both, drives, discrete)
    if not jnp.iscomplexobj(A):
        factors = lapack.triangular_factor(jnp.concatenate([factors.real, factors.imag], -1).mT).mT
    R, L = factors
    U, values, V = lapack.svd(adjoint(L) @ R)
    terms = (size(L).max(-1) * size(R).max(-1)).max(-1, keepdims=True)
    idle = values[..., :order] <= 8 * epsilon(A) * jnp.maximum(terms, values[..., :1])
    weights = jnp.where(idle, 0, lax.rsqrt(values[..., :order]))[..., None, :]
    T, W = R @ V[..., :order] * weights, L @ U[..., :order] * weights

    # Derivatives are those of the equations. The Gramians are not computed for the values alone.
    P, Q = lyapunov(both, drives @ adjoint(drives), discrete=discrete)
    return *as_pairs_of(P, Q, values, T, W, True), idle


@compiled
def _truncated(
    system: System, stable: Array, *, order: int, keep_dc_gain: bool
) -> tuple[StateSpace, Array]:
    matrices = A, B, C, D = even_matrices(system)
    discrete, apart = system.is_discrete, jnp.ones(system.batch_shape, bool)
    T = W = A[..., :0]
    idle = jnp.zeros((*system.batch_shape, 0), bool)
    if order:
        values, T, W, idle = _balancing(matrices, discrete, order)
        last, first = values[..., order - 1], pad_last(values, 0, 1)[..., order]
        apart = idle[..., -1] | ~(last - first <= 4 * noise_level(A) * last)
        # Each state's sign or phase makes the strongest input drive it positively.
        drive = adjoint(W) @ B
        lead = jnp.where(jnp.arange(B.shape[-1]) == argmax(size(drive), -1, True), drive, 0).sum(-1)
        lead = jnp.where(idle | (lead == 0), 1, lead)
        phases = jnp.where(idle, 0, lead / abs(lead))[..., None, :]
        T, W = (jnp.where(idle[..., None, :], 0, X) * phases for X in (T, W))

    pole, dc = _idle_pole(A, discrete), int(discrete)
    E = A - dc * jnp.eye(A.shape[-1], dtype=A.dtype)
    if keep_dc_gain and system.order:
        # This is truncation in the variable 1 / (x - dc), which exchanges DC and infinity.
        E, scale = balance(E)
        X = lapack.solve(E, jnp.concatenate([T, B], -1) / scale[..., None]) * scale[..., None]
        inner, outer = adjoint(W) @ X, C @ X
        E = _with_idle(inner[..., :order], idle, 1 / (pole - dc))
        E = lapack.inv(E) if order else E
        B, C = E @ inner[..., order:], outer[..., :order] @ E
        D = D - outer[..., order:] + outer[..., :order] @ B
    else:
        E, B, C = _with_idle(adjoint(W) @ E @ T, idle, pole - dc), adjoint(W) @ B, C @ T
    A = E + dc * jnp.eye(order, dtype=A.dtype)
    return system_unless(stable & apart, StateSpace(A, B, C, D, system.dt)), apart
