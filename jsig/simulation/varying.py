"""Simulating a linear system whose matrices change with time."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, as_arrays, as_numbers, as_stream
from jsig._base.checks import check_choice, check_rank
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless
from jsig._base.primitives import standard_rules
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last
from jsig._engine import state_space as engine
from jsig._engine.padded_call import Cut, Length, Padded, in_size_classes
from jsig._engine.varying_state_space import apply_each, varying_states
from jsig._kernels.methods import Method, check_method
from jsig._linalg.holds import ExactStep, exact_step
from jsig._numerics.scaling import balancing_exponents, log_size, rescaled, times_power_of_two
from jsig._precision.conditioning import warn_of_crowded_times
from jsig.simulation.simulate import Hold, Simulation
from jsig.simulation.time_grids import TimeGrid, as_grid, timeline, times_merge

Matrix: TypeAlias = ArrayLike | Callable[[Array], ArrayLike]
_NODES = 0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6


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
    options: dict[str, Any] = {"method": method, "hold": hold, "keep": bool(return_states)}
    length, samples = u.shape[-1], jax.tree.leaves(matrices)
    streams = [M for M in samples if jnp.ndim(M) > 2]
    # The values at the Gauss nodes are one fewer, and a misfit must still be seen as one.
    lengths = {M.shape[-1] for M in streams} - {1} | {Padded(grid.times).length if grid else length}
    if lengths != {length} or len(samples) > len(matrices):
        return Simulation(*_simulate(matrices, u, None, grid, x0, **options))
    run = in_size_classes(_simulate, (Cut(length), None, Cut(length)))
    given = jax.tree.map(lambda M: Padded(M, edge=True) if jnp.ndim(M) > 2 else M, matrices)
    signal = Padded(u, edge=True), Length(length)
    return Simulation(*run(given, *signal, grid and grid.padded(), x0, **options))


def _given(name: str, M: Matrix, grid: TimeGrid | None, u: Array) -> list[Any]:
    """Return a matrix's samples. For a function that is integrated, those at each Gauss node.

    A function is evaluated before the compiled body, so that a new one needs no new program.
    """
    if not callable(M):
        return [as_numbers(name, M)]
    if grid is None:
        return [_evaluate(name, M, jnp.arange(u.shape[-1]))]
    t = jnp.atleast_1d(jnp.asarray(grid.times, float_dtype(grid.times)))
    nodes = [t[..., :-1] + s * jnp.diff(t) for s in _NODES] if name in "AB" else [t]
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
    given: Any,
    u: Array,
    length: Array | None,
    grid: TimeGrid | None,
    x0: Any,
    *,
    method: Method,
    hold: Hold,
    keep: bool,
) -> tuple[Array, Array, Array | None]:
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
        if length is not None:
            final = concatenate([states, final[..., None]])[..., length]
    else:
        line = timeline(grid, dtype)
        sound = nan_unless(line.ok, jnp.ones((*line.ok.shape, 1), dtype))
        u, x0 = u * sound[..., None], x0 * sound
        states = _integrate(A, B, u, line.steps, x0, hold == "foh", method)
        final = states[..., -1 if length is None else length - 1]
    y = apply_each(C, states) + apply_each(D, u)
    return (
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


def _integrate(
    A: list[Array], B: list[Array], u: Array, h: Array, x0: Array, ramp: bool, method: Method
) -> Array:
    """Return the state at every sample of `u`, with the steps `h` between them.

    `A` and `B` each hold one array, of samples or a constant, or two, of values at the `_NODES`.

    This is the commutator-free Magnus method of fourth order. Each step is two exact half steps,
    with the matrices frozen at 1/6 and at 5/6 of the step. Unlike a Runge-Kutta step this is exact
    for constant matrices and does not blow up on a stiff system, and the steps are independent
    matrices, so what remains is a linear recurrence.
    """
    steps = _exact(_frozen(A, ramp), _frozen(B, ramp), h[..., None, :] / 2, ramp)
    first, second = (
        ExactStep(*(jnp.moveaxis(M[..., i, :, :, :], -3, -1) for M in steps)) for i in (0, -1)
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


def _exact(A: Array, B: Array, h: Array, ramp: bool) -> ExactStep:
    """Return `exact_step` for states in any units."""
    e = balancing_exponents(A, -log_size(h))
    step = exact_step(rescaled(A, e), times_power_of_two(B, -e[..., None]), h, ramp)
    return ExactStep(
        *(rescaled(M, -e) for M in (step.transition, step.change)),
        *(times_power_of_two(M, e[..., None]) for M in (step.held, step.ramp)),
    )


def _product(a: Array, b: Array) -> Array:
    return (a[..., None, :] * b[..., None, :, :, :]).sum(-3)
