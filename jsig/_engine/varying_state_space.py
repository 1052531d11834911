"""The recurrence `x[t + 1] = A[t] x[t] + v[t]`, with `A` shaped `(..., n, n, time)`."""

import functools

import jax.numpy as jnp
from jax import Array

from jsig._base.shapes import concatenate
from jsig._engine.parallel_varying import apply_affine, run_in_blocks, run_in_turn
from jsig._engine.recurrence import Recurrence
from jsig._kernels.methods import Method
from jsig._numerics.extended import Extended


def varying_states(A: Array, v: Array, x0: Array, method: Method) -> tuple[Array, Array]:
    """Return `x[0]` to `x[T - 1]`, shaped `(..., n, T)` like `v`, and `x[T]`."""
    return _form(A, v, x0, method)


def apply_each(M: Array, x: Array) -> Array:
    """Return `M[t] x[t]` for each `t`, which is the last axis of both."""
    # Not a matrix product: XLA fuses this form, and leaves time as the fastest axis.
    return (M * x[..., None, :, :]).sum(-2)


def _step(x: Array, A: Array, v: Array) -> tuple[Array, Array]:
    return v + (A * x[None]).sum(1), x


def _lengthen(maps: Extended, A: Array, v: Array) -> Extended:
    return apply_affine(concatenate([A, v[..., None]]), maps)


def _tangent(
    A: Array, v: Array, x0: Array, d_A: Array, d_v: Array, d_x0: Array, method: Method
) -> tuple[Array, Array]:
    """`dx[t + 1] = A[t] dx[t] + dA[t] x[t] + dv[t]`."""
    x, _ = _form(A, v, x0, method)
    return _form(A, apply_each(d_A, x) + d_v, d_x0, method)


def _adjoint(
    A: Array, v: Array, x0: Array, d_x: Array, d_final: Array, method: Method
) -> tuple[Array, Array, Array]:
    """The transposed matrices, run backwards in time."""
    x, _ = _form(A, v, x0, method)
    d_v, d_x0 = _form(jnp.swapaxes(A, -3, -2)[..., ::-1], d_x[..., ::-1], d_final, method)
    d_v = d_v[..., ::-1]
    return d_v[..., None, :] * x[..., None, :, :], d_v, d_x0


_form = Recurrence(
    name="varying_states",
    coefficient_rank=3,
    outputs=lambda A, x0: x0[0],
    scan=functools.partial(run_in_turn, _step),
    parallel=functools.partial(run_in_blocks, _step, _lengthen),
    tangent=_tangent,
    adjoint=_adjoint,
)
