"""State-space realisations: companion, cascade and modal, and changes of basis."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, promote
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._core import linalg
from jsig._core.conjugates import in_pairs
from jsig._linalg.eigenvalues import eigenvalues, eigenvectors
from jsig._numerics.polynomials import is_missing, leading, leading_zeros, shift_left, with_degree
from jsig._numerics.scaling import exponent, peak_exponent, power_of_two, size, times_power_of_two
from jsig.systems.digits import derives_system
from jsig.systems.models import SecondOrderSections, StateSpace, TransferFunction, ZerosPolesGain
from jsig.systems.operands import (
    as_given,
    as_operand,
    derived,
    from_host,
    require_of,
    system_unless,
)
from jsig.systems.system import System

IMPROPER = (
    "system must be proper, with no more zeros than poles (in each section, if it has sections): "
    "an improper one differentiates or predicts its input, and has no state-space form"
)


@compiled
def proper(system: System) -> Array:
    """Return, for each member, whether it has no more zeros than poles. NaN counts as proper."""
    match system:
        case TransferFunction(num, den):
            return _degree(num) <= _degree(den)
        case ZerosPolesGain(zeros, poles):
            return (~is_missing(zeros)).sum(-1) <= (~is_missing(poles)).sum(-1)
        case SecondOrderSections(sections):
            return (_degree(sections[..., :3]) <= _degree(sections[..., 3:])).all(-1)
    return jnp.ones(system.batch_shape, bool)


def _degree(p: Array) -> Array:
    return p.shape[-1] - 1 - leading_zeros(p)


def check_proper(system: System) -> None:
    """Refuse an improper system, if it came from the host."""
    if from_host(system) and not isinstance(system, StateSpace):
        require_of(proper(as_operand("system", system)), IMPROPER, system)


def in_time_unit(system: TransferFunction, e: Array) -> TransferFunction:
    """Return a continuous system with its time counted in units of `2 ** e` seconds."""
    degree = system.order - leading_zeros(system.den)
    num, den = (
        times_power_of_two(p, e[..., None] * (degree[..., None] - jnp.arange(p.shape[-1])[::-1]))
        for p in (system.num, system.den)
    )
    return TransferFunction(num, den, None)


def state_unit(system: TransferFunction) -> Array | None:
    """Return the exponent of a unit of time in which the controller form's states are in range.

    State `k` is of the size of `input / pole^k`. The unit is a second unless that takes up three
    quarters of the exponents, as four poles at 1e9 rad/s do in float32.
    """
    if system.is_discrete:
        return None
    den = system.den
    span = exponent(leading(den)) - exponent(leading(den[..., ::-1]))
    count = system.order - leading_zeros(den) - leading_zeros(den[..., ::-1])
    unit = jnp.round(span / jnp.maximum(count, 1)).astype(span.dtype)
    return jnp.where(abs(span) > jnp.finfo(den.dtype).maxexp * 3 // 4, unit, 0)


def companion(system: TransferFunction, unit: Array | None = None) -> StateSpace:
    """Return the controller form, which has the denominator in the first row of `A`.

    With a `unit`, the states are those for a time counted in `2 ** unit` seconds.
    """
    if unit is not None:
        model = companion(in_time_unit(system, unit))
        A, B = (times_power_of_two(M, -unit[..., None, None]) for M in (model.A, model.B))
        return StateSpace(A, B, model.C, model.D, None)
    n, count = system.order, leading_zeros(system.den)
    length = max(system.num.shape[-1], n + 1)
    num = with_degree(system.num, length - 1)
    jump = dropped(num, jnp.arange(length) < length - n - 1 + count[..., None])
    jump += dropped(system.den, jnp.arange(n + 1) < count[..., None])
    num, den = shift_left(with_degree(num, n), count), shift_left(system.den, count)
    num, den = (num + jump[..., None]) / den[..., :1], den / den[..., :1]
    A = jnp.where(
        jnp.arange(n)[:, None] == 0, -den[..., None, 1:], jnp.eye(n, k=-1, dtype=den.dtype)
    )
    if not system.is_discrete:  # states that leading zeros leave unused must not be integrators
        unused = jnp.arange(n) >= n - count[..., None]
        A = jnp.where(unused[..., None] & jnp.eye(n, dtype=bool), -1, A)
    C = num[..., None, 1:] - num[..., None, :1] * den[..., None, 1:]
    return StateSpace(A, jnp.eye(n, 1, dtype=A.dtype), C, num[..., None, :1], system.dt)


def in_reverse(system: StateSpace) -> StateSpace:
    """Return the system with its states in the opposite order."""
    A, B, C = system.A[..., ::-1, ::-1], system.B[..., ::-1, :], system.C[..., ::-1]
    return StateSpace(A, B, C, system.D, system.dt)


def modal(system: StateSpace, residues_in_c: bool) -> tuple[StateSpace, Array]:
    """Return the block-diagonal form, and whether the poles are far enough apart to have one.

    A real system has the block `[[a, b], [-b, a]]` for the poles `a +- j b`.
    """
    n, real = system.order, not jnp.iscomplexobj(system.A)
    poles = eigenvalues(system.A)
    poles = in_pairs(poles) if real else poles
    right, left, simple = eigenvectors(system.A, poles)
    B, C = left @ system.B, right @ system.C.mT
    if residues_in_c:
        B, C = jnp.ones_like(B), B * C
    A = poles[..., None] * jnp.eye(n, dtype=poles.dtype)
    if real:
        # The states of a pair are the real and imaginary parts of its first mode.
        second = (jnp.arange(n) % 2 == 1)[:, None] & (poles.imag != 0)[..., None]
        first = (poles.imag != 0)[..., None] & ~second
        turn = jnp.where(first, jnp.eye(n, k=1), jnp.eye(n, k=-1)).astype(system.dtype)
        A = A.real - poles.imag[..., None] * turn
        B = jnp.where(second, -B.imag, B.real)
        C = jnp.where(second, 2 * C.imag, jnp.where(first, 2 * C.real, C.real))
    return StateSpace(A, B, C.mT, system.D, system.dt), simple.all(-1)


@derives_system("system")
def change_basis(system: System, T: ArrayLike) -> StateSpace:
    """Express a system in the new state `T x`.

        A -> T A T^-1,   B -> T B,   C -> C T^-1

    Args:
        system: Any proper system; the old state is that of `system.to_ss()`.
        T: `(..., states, states)`, invertible.

    Returns:
        A state-space system with the same response.

    Example:
        >>> jsig.change_basis(jsig.ss(-3, 1, 4, 0), [[4]])
        ss(A=[[-3.]], B=[[4.]], C=[[1.]], D=[[0.]])
    """
    system, T = as_operand("system", system).to_ss(), as_given("T", T)
    result, ok = _change_basis(as_operand("system", system), T)
    require_of(ok, "T must be invertible, but is singular to working precision", T)
    return derived(result, system, T)


@compiled
def _change_basis(system: StateSpace, T: Any) -> tuple[StateSpace, Array]:
    A, B, C, D, T = promote(system.A, system.B, system.C, system.D, T)
    n = system.order
    if T.shape[-2:] != (n, n):
        raise ValueError(f"T must have shape (..., {n}, {n}) for {n} states, got {T.shape}")
    batch_shape(system=(broadcast_batch(A, system.batch_shape, 2), 2), T=(T, 2))
    inverse, ok = checked_inverse(T)
    return system_unless(ok, StateSpace(T @ A @ inverse, T @ B, C @ inverse, D, system.dt)), ok


def checked_inverse(M: Array) -> tuple[Array, Array]:
    """Return the inverse, and whether it has any right digits whatever the units."""
    if M.shape[-1] <= 1:
        return 1 / M, (M != 0).all((-2, -1))
    # Pivoting by rows keeps apart the blocks of an upper triangle, but would mix those of a series
    # connection, which fill the lower one.
    below = np.tri(M.shape[-1], dtype=np.int32) - np.tri(M.shape[-1], dtype=np.int32).T
    lower = jnp.where(M != 0, below, 0).sum((-2, -1), keepdims=True) > 0
    upper = jnp.where(lower, M.mT, M)
    rows = power_of_two(-peak_exponent(upper), M.dtype)
    inverse = linalg.inv(upper * rows) * rows.mT
    inverse = jnp.where(lower, inverse.mT, inverse)
    # This sum is the same in all units, and large only if rounding an entry can make M singular.
    sensitivity = (size(M) * size(inverse).mT).sum((-2, -1))
    return inverse, sensitivity * jnp.finfo(M.dtype).eps < 0.1
