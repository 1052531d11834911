"""Starting a system from what is known of its output, in place of a state."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array, float_dtype, nan_unless
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, with_length
from jsig._core import linalg
from jsig._engine import state_space as engine
from jsig._numerics.scaling import log_size, times_power_of_two, whole
from jsig._precision import digits
from jsig._precision.digits import in_float64
from jsig.simulation.discrete import matrices_of
from jsig.simulation.simulate import as_runnable
from jsig.systems.digits import has_digits
from jsig.systems.operands import as_given, require_of
from jsig.systems.system import System


def initial_state(system: System, y: ArrayLike, u: ArrayLike | None = None) -> Array:
    """Return the state at which the output has given derivatives, or given first samples.

        y^(k) = C A^k x + D u^(k) + sum_{j < k} C A^(k - 1 - j) B u^(j)

    Args:
        system: A proper, observable system. The state is that of `system.to_ss()`.
        y: `y(0), y'(0), ...` along the last axis, or `y[0], y[1], ...` for a discrete system:
            as many as there are states. With several channels, `(..., outputs, count)`.
            Values beyond those that fix the state must agree with them.
        u: The same for the input. What is not given is zero.

    Returns:
        `(..., states)`: an `x0` for `simulate`.

    Example:
        >>> spring = jsig.ss([[0, 1], [-4, 0]], [[0], [1]], [[2, 0]], 0)
        >>> jsig.initial_state(spring, [1.0, 3.0]).tolist()
        [0.5, 1.5]
    """
    system = as_runnable(system)
    y, u = as_given("y", y), as_array("u", u)
    x, ok = in_float64(_initial_state, has_digits(system) and digits.has_digits(y))(system, y, u)
    message = "y must fix exactly one state, but the system is unobservable or y contradicts itself"
    require_of(ok, message, system, y, *(() if u is None else (u,)))
    return x


@compiled
def _initial_state(system: System, y: Any, u: Any) -> tuple[Array, Array]:
    dtype = float_dtype(system.dtype, y, u)
    A, B, C, D = matrices_of(system, dtype)
    n, (p, m) = system.order, D.shape[-2:]

    def channels(name: str, x: Any, count: int) -> Array:
        x = jnp.asarray(x, dtype)
        x = jnp.atleast_1d(x)[..., None, :] if system.is_siso else x
        if x.shape[-2:-1] != (count,):
            raise ValueError(f"{name} must have shape (..., {count}, count), got {x.shape}")
        return x

    y = channels("y", y, p)
    count = y.shape[-1]
    if p * count < n:
        raise ValueError(f"y must have at least {n} values for {n} states, got {p * count}")
    u = jnp.zeros((m, count), dtype) if u is None else with_length(channels("u", u, m), count)
    batch = batch_shape(system=(A, 2), y=(y, 2), u=(u, 2))

    # Differentiating the equations is the same recurrence as stepping them.
    M = engine.pack(A, B, C, D)
    forced, _ = engine.state_space(M, u, jnp.zeros(n, dtype), "auto")
    silence, unit_states = jnp.zeros((m, count), dtype), jnp.eye(n, dtype=dtype)
    free, _ = engine.state_space(M[..., None, :, :], silence, unit_states, "auto")
    terms = jnp.einsum("...ji,...jpk->...ipk", jnp.abs(A), jnp.abs(free[..., :-1]))
    sizes = concatenate([jnp.abs(C).mT[..., None], terms])[..., :count]

    def rows(x: Array) -> Array:
        return broadcast_batch(x.reshape(*x.shape[:-2], p * count), batch, x.ndim - 1 - rank).mT

    rank = A.ndim - 2
    matrix, sizes = rows(free), rows(sizes)
    known = broadcast_batch(y - forced, batch, 2).reshape(*batch, p * count, 1)
    x, ok = _solve(matrix, known, sizes)
    return nan_unless(ok, x), ok


def _solve(matrix: Array, known: Array, sizes: Array) -> tuple[Array, Array]:
    """Solve a tall system, and say if it has just one solution. `sizes` is `matrix` uncancelled."""
    logs, eps = log_size(sizes), jnp.finfo(matrix.dtype).eps

    def even_out(scales: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        scaled = logs - scales[0] - scales[1]
        peaks = (scaled.max(axis, keepdims=True, initial=-jnp.inf) for axis in (-1, -2))
        row, column = (
            s + jnp.nan_to_num(x, neginf=0) / 2 for s, x in zip(scales, peaks, strict=True)
        )
        return (row, column), None

    start = jnp.zeros_like(known, logs.dtype), jnp.zeros_like(logs[..., :1, :])
    row, column = map(whole, loops.scan(even_out, start, length=24)[0])
    matrix, known = times_power_of_two(matrix, -row - column), times_power_of_two(known, -row)
    Q = linalg.qr(lax.stop_gradient(matrix))[0]
    R = Q.mT.conj() @ matrix
    x = linalg.solve(R, Q.mT.conj() @ known)
    regular = (jnp.abs(jnp.diagonal(R, 0, -2, -1)) > 8 * matrix.shape[-1] * eps).all(-1)
    miss = jnp.abs(matrix @ x - known).max((-2, -1), initial=0)
    consistent = ~(miss > jnp.sqrt(eps) * jnp.abs(x).max((-2, -1), initial=0))
    return times_power_of_two(x, -column.mT)[..., 0], regular & consistent
