"""System models: frozen pytrees whose arrays may carry batch axes."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._core.arrays import ArrayLike, as_arrays, promote, real_dtype
from jsig._core.checks import check_real, require
from jsig._core.shapes import batch_shape


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class StateSpace:
    """A system `x' = A x + B u`, `y = C x + D u`. Make one with `ss`."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: Array | None


def ss(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: ArrayLike | None = None
) -> StateSpace:
    """Make a state-space system.

        x' = A x + B u,   y = C x + D u

    where `x'` is the derivative, or in discrete time the next state.

    Args:
        A: `(..., states, states)`.
        B: `(..., states, inputs)`.
        C: `(..., outputs, states)`.
        D: `(..., outputs, inputs)`, or a scalar for every entry.
        dt: The sample period, or `None` for continuous time.

    Example:
        >>> jsig.ss([[0.5]], [[1.0]], [[1.0]], 0.0, dt=1.0).D.shape
        (1, 1)
    """
    given: tuple[Any, ...] = as_arrays(A=A, B=B, C=C, D=D, dt=dt)
    *matrices, period = given
    a, b, c, d = promote(*matrices)
    a, b, c = (m.reshape(1, 1) if m.ndim == 0 else m for m in (a, b, c))
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise ValueError(f"A must have shape (..., states, states), got {a.shape}")
    n = a.shape[-1]
    if b.ndim < 2 or b.shape[-2] != n:
        raise ValueError(f"B must have shape (..., {n}, inputs) to match A, got {b.shape}")
    if c.ndim < 2 or c.shape[-1] != n:
        raise ValueError(f"C must have shape (..., outputs, {n}) to match A, got {c.shape}")
    p, m = c.shape[-2], b.shape[-1]
    d = jnp.broadcast_to(d, (p, m)) if d.ndim == 0 else d
    if d.shape[-2:] != (p, m):
        raise ValueError(f"D must have shape (..., {p}, {m}) to match C and B, got {d.shape}")
    if period is not None:
        check_real("dt", period)
        require(lambda dt: dt > 0, "dt must be positive, or None for continuous time", dt=period)
        period = jnp.asarray(period, real_dtype(a.dtype))
    batch_shape(A=(a, 2), B=(b, 2), C=(c, 2), D=(d, 2), dt=(period, 0))
    return StateSpace(a, b, c, d, period)
