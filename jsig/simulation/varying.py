"""Simulating a linear system whose matrices change with time."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, as_arrays, float_dtype, nan_unless
from jsig._base.checks import check_choice, check_rank
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, broadcast_batch, pad_last
from jsig._core.settings import standard_rules
from jsig._core.streams import as_stream
from jsig._engine import state_space as engine
from jsig._engine.varying_state_space import apply_each, varying_states
from jsig._kernels.methods import Method, check_method
from jsig._precision.conditioning import warn_of_crowded_times
from jsig.simulation.simulate import Hold, Simulation
from jsig.simulation.time_grids import Grid, as_grid, timeline, times_merge
from jsig.systems import magnus
from jsig.systems.operands import as_given

Matrix: TypeAlias = ArrayLike | Callable[[Array], ArrayLike]


def simulate_varying(
    A: Matrix,
    B: Matrix,
    C: Matrix,
    D: Matrix,
    u: ArrayLike,
    t: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    method: Method = "auto",
    hold: Hold = "foh",
    return_states: bool = False,
) -> Simulation:
    """Run a linear system whose matrices change with time.

        x' = A(t) x + B(t) u,   y = C(t) x + D(t) u

    where `x'` is the derivative, or without `t` the next state. Each matrix is an array with a
    last axis for time, a constant (a scalar, a 2-D array, or a time axis of length 1), or a
    function from one time, or one sample number, to one matrix. Continuous time is integrated to
    fourth order in the step, and exactly where `A` and `B` are constant from sample to sample.

    Args:
        A: `(..., states, states, time)`.
        B: `(..., states, inputs, time)`.
        C: `(..., outputs, states, time)`.
        D: `(..., outputs, inputs, time)`, or a scalar for every entry.
        u: `(..., time)` for one input and one output, else `(..., inputs, time)`.
        t: Increasing times, `(..., time)`, with any spacing. `None` means discrete time.
        x0: The state at the first sample, `(..., states)`. Rest by default.
        method: "auto", "scan", "parallel" or "native".
        hold: In continuous time, `u` and the matrices given as arrays between their samples:
            "foh" is linear, and "zoh" constant.
        return_states: Whether to keep the state at every sample.

    Returns:
        A `Simulation`, with `y`, `final_state` and `states`.

    Example:
        >>> jsig.simulate_varying(lambda n: n + 1, 0, 1, 0, np.zeros(5), x0=[1]).y.tolist()
        [1.0, 1.0, 2.0, 6.0, 24.0]
    """
    check_method(method)
    check_choice("hold", hold, ("foh", "zoh"))
    u, x0 = as_arrays(u=u, x0=x0)
    check_rank("u", u, 1, "(..., time)")
    grid = None if t is None else as_grid(t)
    if grid is not None and times_merge(grid) and any(map(callable, (A, B, C, D))):
        warn_of_crowded_times("the times that the matrices' functions get")
    matrices = [_given(name, M, grid, u) for name, M in zip("ABCD", (A, B, C, D), strict=True)]
    return _simulate(matrices, u, grid, x0, method=method, hold=hold, keep=bool(return_states))


def _given(name: str, M: Matrix, grid: Grid | None, u: Array) -> list[Any]:
    """Return a matrix's samples. For a function that is integrated, those at each Gauss node.

    A function is evaluated before the compiled body, so that a new one needs no new program.
    """
    if not callable(M):
        return [as_given(name, M)]
    if grid is None:
        return [_evaluate(name, M, jnp.arange(u.shape[-1]))]
    t = jnp.atleast_1d(jnp.asarray(grid.times, float_dtype(grid.times)))
    nodes = [t[..., :-1] + s * jnp.diff(t) for s in magnus.NODES] if name in "AB" else [t]
    return [_evaluate(name, M, times) for times in nodes]


def _evaluate(name: str, function: Callable[[Array], ArrayLike], times: Array) -> Array:
    def at(time: Array) -> Array:
        M = jnp.asarray(as_array(f"{name}(t)", function(time)))
        if M.ndim not in (0, 2):
            raise ValueError(f"{name}(t) must be one matrix or a scalar, got shape {M.shape}")
        return jnp.atleast_2d(M)

    with standard_rules():
        return jnp.moveaxis(jnp.vectorize(at, signature="()->(r,c)")(times), -3, -1)


@compiled
def _simulate(
    given: Any, u: Array, grid: Grid | None, x0: Any, *, method: Method, hold: Hold, keep: bool
) -> Simulation:
    times = None if grid is None else jnp.atleast_1d(grid.times)
    dtype = float_dtype(*jax.tree.leaves(given), u, x0, times)
    given, u, x0 = jax.tree.map(lambda x: jnp.asarray(x, dtype), (given, u, x0))
    if times is not None and times.shape[-1] != u.shape[-1]:
        raise ValueError(f"u must have {times.shape[-1]} samples to match t, got shape {u.shape}")
    A, B, (C,), (D,) = _streams(given, u.shape[-1])
    n, inputs = B[0].shape[-3:-1]

    single = D.shape[-3:-1] == (1, 1)
    if single:
        u = u[..., None, :]
    elif u.shape[-2:-1] != (inputs,):
        raise ValueError(f"u must have shape (..., {inputs}, time) to match B, got {u.shape}")
    x0 = jnp.zeros(n, dtype) if x0 is None else jnp.atleast_1d(x0)
    if x0.shape[-1] != n:
        raise ValueError(f"x0 must have shape (..., {n}) for {n} states, got {x0.shape}")
    batch = batch_shape(
        A=(A[0], 3), B=(B[0], 3), C=(C, 3), D=(D, 3), u=(u, 2), t=(times, 1), x0=(x0, 1)
    )

    if grid is None:
        states, final = _run_discrete(A[0], apply_each(B[0], u), x0, method)
    else:
        line = timeline(grid, dtype)
        sound = nan_unless(line.ok, jnp.ones((*line.ok.shape, 1), dtype))
        u, x0 = u * sound[..., None], x0 * sound
        states = magnus.integrate(A, B, u, line.steps, x0, hold == "foh", method)
        final = states[..., -1]
    y = apply_each(C, states) + apply_each(D, u)
    return Simulation(
        y[..., 0, :] if single else y,
        broadcast_batch(final, batch, 1),
        broadcast_batch(states, batch, 2) if keep else None,
    )


def _streams(given: list[list[Array]], length: int) -> list[list[Array]]:
    """Give each matrix its time axis, and check the sizes against each other."""
    A, B, C, D = streams = [
        [as_stream(name, M[0], ("rows", "columns"), length)] if len(M) == 1 else M
        for name, M in zip("ABCD", given, strict=True)
    ]
    n, m, p = A[0].shape[-3], B[0].shape[-2], C[0].shape[-3]
    if given[3][0].ndim == 0:
        D[0] = jnp.broadcast_to(D[0], (p, m, 1))
    for name, M, size in zip("ABCD", streams, ((n, n), (n, m), (p, n), (p, m)), strict=True):
        if M[0].shape[-3:-1] != size:
            raise ValueError(
                f"{name} must be {size[0]} x {size[1]} at each time, for {n} states, {m} inputs "
                f"and {p} outputs; got {M[0].shape[-3]} x {M[0].shape[-2]}. Time is the last axis"
            )
    return streams


def _run_discrete(A: Array, drive: Array, x0: Array, method: Method) -> tuple[Array, Array]:
    if A.shape[-1] == drive.shape[-1]:
        return varying_states(A, drive, x0, method)
    identity = jnp.eye(x0.shape[-1], dtype=A.dtype)
    M = engine.pack(A[..., 0], identity, identity[:0], identity[:0])
    states = engine.trajectory(M, pad_last(drive, 0, 1), x0, method)
    return states[..., :-1], states[..., -1]
