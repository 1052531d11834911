"""The recurrence `x[t + 1] = A x[t] + B u[t]`, `y[t] = C x[t] + D u[t]`.

Its coefficients are one matrix that acts on rows: `[x[t + 1], y[t]] = [x[t], u[t]] M`.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jsig._base.shapes import broadcast_batch, concatenate
from jsig._engine.parallel import run_blocked, run_blocked_adjoint
from jsig._engine.recurrence import Recurrence, scan_in_doubles
from jsig._kernels.methods import Method
from jsig._numerics.extended import extend, rounded


def pack(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Return the matrix `M` of a system."""
    return concatenate([concatenate([A, B]), concatenate([C, D])], -2).mT


def advance(M: Array, x: Array, u: Array) -> tuple[Array, Array]:
    """Return the next state and this output."""
    # Not a matrix product: XLA fuses this form, which is much faster for small matrices.
    made = (concatenate([x, u])[..., None] * M).sum(-2)
    return made[..., : x.shape[-1]], made[..., x.shape[-1] :]


def trajectory(M: Array, u: Array, x0: Array, method: Method) -> Array:
    """Return the states `x[0]` to `x[T - 1]`, as `(..., states, time)`."""
    update = M[..., : x0.shape[-1]]
    # Putting out the next state, by the same sums, keeps u[t] out of x[t] even if it is NaN.
    following, _ = state_space(jnp.concatenate([update, update], -1), u, x0, method)
    return concatenate([x0[..., None], following])[..., :-1]


def _scan(M: Array, u: Array, x0: Array) -> tuple[Array, Array]:
    batch = jnp.broadcast_shapes(M.shape[:-2], u.shape[:-2], x0.shape[:-1])
    start = broadcast_batch(x0, batch, 1)
    final, y = scan_in_doubles(lambda x, u_t: advance(M, x, u_t), start, jnp.moveaxis(u, -1, 0))
    return jnp.moveaxis(y, 0, -1), final


def _parallel(M: Array, u: Array, x0: Array, doubles: bool) -> tuple[Array, Array]:
    return run_blocked(extend(M, doubles), u, x0)


def _parallel_adjoint(M: Array, *others: Array, doubles: bool) -> tuple[Array, Array, Array]:
    d_M, d_u, d_x0 = run_blocked_adjoint(extend(M, doubles), *others)
    return rounded(d_M, M.dtype), d_u, d_x0


def _tangent(
    M: Array, u: Array, x0: Array, d_M: Array, d_u: Array, d_x0: Array, method: Method
) -> tuple[Array, Array]:
    """The changes in `M` and `u` drive the same system, entering each state and output directly."""
    n = x0.shape[-1]
    given = concatenate([trajectory(M, u, x0, method), u], -2)
    drive = d_M.mT @ given + M[..., n:, :].mT @ d_u
    direct = concatenate([M[..., :n, :], jnp.eye(n, M.shape[-1], dtype=M.dtype)], -2)
    d_y, d_final = state_space(direct, drive[..., :n, :], d_x0, method)
    return d_y + drive[..., n:, :], d_final


def _adjoint(
    M: Array, u: Array, x0: Array, d_y: Array, d_final: Array, method: Method
) -> tuple[Array, Array, Array]:
    """The transposed system, run backwards in time."""
    d_u, d_x0 = state_space(M.mT, d_y[..., ::-1], d_final, method)
    d_next = trajectory(M.mT, d_y[..., ::-1], d_final, method)[..., ::-1]
    given = concatenate([trajectory(M, u, x0, method), u], -2)
    return given @ concatenate([d_next, d_y], -2).mT, d_u[..., ::-1], d_x0


state_space = Recurrence(
    name="state_space",
    coefficient_rank=2,
    outputs=lambda M, x0: M[-1] - x0[0],
    scan=_scan,
    parallel=_parallel,
    tangent=_tangent,
    adjoint=_adjoint,
    parallel_adjoint=_parallel_adjoint,
)
# For signals that carry no offset, or results that need few digits.
plain_state_space = dataclasses.replace(state_space, widens=False)
