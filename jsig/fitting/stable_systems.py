"""State-space systems that are stable for every value of their parameters.

One square matrix `W` gives an `A` under which the state's length can only shrink. Every stable
system has such a realisation, in the coordinates of its Lyapunov function.
"""

import re

import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.arguments import ArrayLike, nan_unless
from jsig._base.checks import check_real
from jsig._base.compiled import compiled
from jsig._core import linalg
from jsig._numerics.scaling import balance
from jsig.fitting.householder import positive_qr
from jsig.fitting.normal_form import double, doublings, largest_radius
from jsig.systems.factories import ss
from jsig.systems.models import StateSpace
from jsig.systems.operands import as_operand, derived, require_of
from jsig.systems.system import System


def stable_state_space(
    W: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: ArrayLike | None = None
) -> StateSpace:
    """Map any real matrices to a stable system. It reaches every stable transfer function.

        discrete:    A = W inv(R),  where R' R = I + W' W
        continuous:  A = U - U' - L L'

    `U` is the part of `W` above the diagonal, and `L` the rest with the diagonal made positive.

    Args:
        W: `(..., states, states)`.
        B: `(..., states, inputs)`.
        C: `(..., outputs, states)`.
        D: `(..., outputs, inputs)`, or a scalar for every entry.
        dt: The sample period, or `None` for continuous time.

    Returns:
        The system `ss(A, B, C, D, dt)`.

    Example:
        >>> round(jsig.stable_state_space([[0.75]], [[1.0]], [[1.0]], 0.0, dt=1.0).A.item(), 4)
        0.6
    """
    try:
        given = ss(W, B, C, D, dt)
    except ValueError as error:
        raise ValueError(re.sub(r"\bA\b", "W", str(error))) from None
    check_real("each of W, B, C and D", given.A)
    return derived(_stabilized(as_operand("W", given)), given)


@compiled
def _stabilized(given: StateSpace) -> StateSpace:
    W, n, eps = given.A, given.order, float(jnp.finfo(given.dtype).eps)
    eye = jnp.eye(n, dtype=W.dtype)
    if given.is_discrete:
        q, _ = positive_qr(jnp.concatenate([W, jnp.broadcast_to(eye, W.shape)], -2))
        A = largest_radius(W) * q[..., :n, :]
    else:
        U, L = jnp.triu(W, 1), jnp.tril(W, -1) + eye * jnp.exp(jnp.arcsinh(W * eye))
        A = U - U.mT - L @ L.mT
        # Damping that outweighs the rounding of each row.
        A -= 2 * eps * eye * (abs(U) + abs(U.mT) + abs(L) @ abs(L.mT)).sum(-1, keepdims=True)
    return StateSpace(A, given.B, given.C, given.D, given.dt)


def stable_state_space_params(system: System) -> tuple[Array, Array, Array, Array]:
    """Return matrices from which `stable_state_space` makes this system, in other coordinates.

    Args:
        system: A real, stable system of any kind.

    Returns:
        `W`, `B`, `C` and `D`.

    Example:
        >>> W, B, C, D = jsig.stable_state_space_params(jsig.tf([1.0], [1.0, 2.0]))
        >>> round(jsig.stable_state_space(W, B, C, D).A.item(), 4)
        -2.0
    """
    given = as_operand("system", system).to_ss()
    check_real("system", given.A)
    params, stable = _params(as_operand("system", given))
    require_of(stable, "system must be stable", system)
    return params


@compiled
def _params(system: StateSpace) -> tuple[tuple[Array, Array, Array, Array], Array]:
    A, scale = balance(system.A)
    B, C = system.B / scale[..., None], system.C * scale[..., None, :]
    eye = jnp.broadcast_to(jnp.eye(system.order, dtype=A.dtype), A.shape)
    if system.is_discrete:
        A /= largest_radius(A)
        root, stable = _lyapunov(A, eye)
        W, inverse = root @ A, linalg.solve_triangular(root, eye)
    else:
        # Cayley's transform turns P A + A' P = -2 I into an equation of the discrete kind.
        rate = jnp.exp(linalg.log_abs_det(A) / max(1, system.order))[..., None, None]
        resolvent = linalg.inv(eye - A / rate)
        root, stable = _lyapunov(2 * resolvent - eye, 2 * resolvent)
        inverse = linalg.solve_triangular(root, eye)
        turned, L = root @ A @ inverse, jnp.sqrt(rate) * inverse.mT
        diagonal = eye * jnp.sinh(jnp.log(jnp.diagonal(L, 0, -2, -1)))[..., None]
        W = jnp.triu(turned - turned.mT, 1) / 2 + jnp.tril(L, -1) + diagonal
    W, B, C, D = (nan_unless(stable, x) for x in (W, root @ B, C @ inverse, system.D))
    return (W, B, C, D), stable


def _lyapunov(A: Array, C: Array) -> tuple[Array, Array]:
    """Return the triangular `R` with `R' R = A' R' R A + C' C`, and whether `A` is stable."""
    root, power = loops.fori_loop(0, doublings(A.dtype), lambda _, pair: double(*pair), (C, A))
    return root, (abs(power) < jnp.finfo(A.dtype).eps).all((-2, -1))
