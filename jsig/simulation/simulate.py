"""Running a linear system over an input or for one step, and finding the state to start it from."""

import dataclasses
import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array, as_numbers
from jsig._base.checks import check_choice, check_rank, require_of, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, with_length
from jsig._engine import state_space as engine
from jsig._engine.padded_call import Cut, Length, Padded, in_size_classes
from jsig._kernels.methods import Method, check_method
from jsig._linalg import lapack
from jsig._numerics.scaling import log_size, times_power_of_two, whole
from jsig._precision.conditioning import FEW, has_large_offset
from jsig._precision.digits import has_digits, in_float64
from jsig.filtering.initial_states import warn_of_rounded_state
from jsig.simulation import delayed
from jsig.simulation.continuous import run_continuous
from jsig.simulation.discrete import run_discrete
from jsig.simulation.time_grids import TimeGrid, as_grid, check_sample_times, timeline
from jsig.systems.conversion import matrices_of
from jsig.systems.models import DelayedSystem, System, TransferFunction
from jsig.systems.operands import as_proper, needs_float64, system_has_digits

Hold = Literal["foh", "zoh"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` returns.

    Attributes:
        y: The output, laid out like the input.
        final_state: `(..., states)`: the `x0` to go on from. In discrete time it belongs to the
            sample after the last, and in continuous time to `t[-1]`. With dead time it is `None`.
        states: `(..., states, time)`, or `None` unless it was asked for.
    """

    y: Array
    final_state: Array
    states: Array | None


def simulate(
    system: System,
    u: ArrayLike,
    t: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    method: Method = "auto",
    hold: Hold = "foh",
    return_states: bool = False,
) -> Simulation:
    """Run a system over an input.

        x' = A x + B u,   y = C x + D u

    where `x'` is the derivative, or in discrete time the next state. A continuous system is
    integrated exactly, however long the steps or stiff the system.

    Args:
        system: A proper system of any kind. Its state is that of `system.to_ss()`.
        u: `(..., time)` for one input and one output, else `(..., inputs, time)`.
        t: Increasing times, `(..., time)`, with any spacing: numbers, dates or durations. A
            discrete system needs none, and any that are given must rise by its `dt`.
        x0: The state at the first sample, `(..., states)`. Rest by default.
        method: "auto", "scan", "parallel" or "native".
        hold: The continuous input between samples: "foh" is linear, and "zoh" constant.
        return_states: Whether to keep the state at every sample.

    Returns:
        A `Simulation`, with `y`, `final_state` and `states`.

    Example:
        >>> jsig.simulate(jsig.ss(0.5, 1, 1, 0, dt=1), [1, 0, 0, 0]).y.tolist()
        [0.0, 1.0, 0.5, 0.25]
        >>> jsig.simulate(jsig.tf([1], [1, 0]), u=[0, 1, 3], t=[0, 1, 3]).y.tolist()
        [0.0, 0.5, 4.5]
    """
    system = as_proper(system, delayed=True)
    check_method(method)
    check_choice("hold", hold, ("foh", "zoh"))
    u, x0 = as_numbers("u", u), as_array("x0", x0)
    if system.is_siso and x0 is None and t is None:
        warn_if_column("u", u)
    if not system.is_discrete and t is None:
        raise ValueError("t must give the time of each sample for a continuous system, got None")
    grid = None if t is None or system.is_discrete else as_grid(t, system.dtype, u, x0)
    if system.is_discrete and t is not None:
        count, fits = check_sample_times(t, system.dt, from_zero=False)
        if jnp.shape(u)[-1:] != (count,):
            raise ValueError(f"u must have {count} samples to match t, got shape {jnp.shape(u)}")
        u = u if fits is None else _nan_off_period(u, fits, core=1 + (not system.is_siso))
    _warn_of_rounded_state(system, "x0", x0)
    signal = Padded(u, edge=grid is not None)
    if grid is not None and jnp.shape(grid.times)[-1:] != jnp.shape(u)[-1:]:
        layout = f"(..., {signal.length}), since time is the last axis of u"
        raise ValueError(f"t must have shape {layout}; got {jnp.shape(grid.times)}")
    if isinstance(system, DelayedSystem):
        return _with_dead_time(system, u, grid, x0 is not None or return_states, hold)
    run = in_size_classes(
        _simulate,
        (Cut(signal.length), None, Cut(signal.length)),
        float64=runs_in_float64(system, grid) or has_large_offset(u),
        members=math.prod(system.batch_shape),
    )
    times, options = grid and grid.padded(), {"hold": hold, "keep": bool(return_states)}
    return Simulation(
        *run(system, signal, Length(signal.length), times, x0, method=method, **options)
    )


def _with_dead_time(
    system: DelayedSystem, u: Any, grid: TimeGrid | None, needs_states: bool, hold: Hold
) -> Simulation:
    if needs_states:
        raise ValueError(
            "a system with dead time starts from rest and returns no states, since its past is "
            "part of those; for x0 or return_states, use pade or in discrete time to_ss()"
        )
    times = None if grid is None else grid.times
    jax.eval_shape(
        lambda *given: _operands(given[0], given[1], "x0", None, ("time",), given[2]),
        system,
        u,
        times,
    )
    y = delayed.respond(system, u[..., None, :] if system.is_siso else u, grid, 0, hold)
    no_state: Any = None
    return Simulation(y[..., 0, :] if system.is_siso else y, no_state, None)


def runs_in_float64(system: System, grid: TimeGrid | None) -> bool:
    """Return whether a response in time would miss digits that the system has.

    Over many short steps, the rounding of even a mild continuous system adds up.
    """
    many = grid is not None and jnp.shape(grid.times)[-1:] > (FEW,)
    return system_has_digits(system) if many else needs_float64(system)


@compiled
def _nan_off_period(u: Any, fits: Array, *, core: int) -> Array:
    factor = nan_unless(fits, jnp.ones(fits.shape, float_dtype(u)))
    return u * factor.reshape(fits.shape + (1,) * core)


def _warn_of_rounded_state(system: System, name: str, x: Any) -> None:
    if isinstance(system, TransferFunction) and system.is_discrete and x is not None:
        warn_of_rounded_state(name, system.den, has_digits(x))


@compiled
def _simulate(
    system: System,
    u: Any,
    length: Array | None,
    grid: TimeGrid | None,
    x0: Any,
    *,
    method: Method,
    hold: Hold,
    keep: bool,
) -> tuple[Array, Array, Array | None]:
    times = None if grid is None else grid.times
    u, x0 = _operands(system, u, "x0", x0, ("time",), times)
    if grid is None:
        y, final, states = run_discrete(system, u, x0, keep, method, length)
    else:
        x0 = jnp.zeros(system.order, u.dtype) if x0 is None else x0
        matrices, line = matrices_of(system, u.dtype), timeline(grid, u.dtype)
        y, final, states = run_continuous(matrices, u, line, x0, hold == "foh", keep, method)
    return y[..., 0, :] if system.is_siso else y, final, states


def advance(system: System, x: ArrayLike, u: ArrayLike) -> tuple[Array, Array]:
    """Take one step of a discrete system, in the form that `lax.scan` takes.

        (x, u) -> (A x + B u, C x + D u)

    Args:
        system: A discrete system.
        x: The state of `system.to_ss()`, `(..., states)`.
        u: One sample: `(...)` for one input and one output, else `(..., inputs)`.

    Returns:
        The next state, and the output laid out like `u`.

    Example:
        >>> x, y = jsig.advance(jsig.ss(0.5, 1, 1, 0, dt=1), [2.0], 3.0)
        >>> x.tolist(), y.tolist()
        ([4.0], 2.0)
    """
    system = as_proper(system)
    if not system.is_discrete:
        raise ValueError("system must be discrete, got dt=None; see jsig.discretize")
    x, u = as_array("x", x), as_numbers("u", u)
    _warn_of_rounded_state(system, "x", x)
    return in_float64(_advance, needs_float64(system))(system, x, u)


@compiled
def _advance(system: System, x: Any, u: Any) -> tuple[Array, Array]:
    u, x = _operands(system, u, "x", x, ())
    x = jnp.zeros(system.order, u.dtype) if x is None else x
    x, y = engine.advance(engine.pack(*matrices_of(system, u.dtype)), x, u)
    return x, y[..., 0] if system.is_siso else y


def _operands(
    system: System, u: Any, name: str, x: Any, time: tuple[str, ...], t: Any = None
) -> tuple[Array, Array | None]:
    """Return the input, with a channel axis, and the state. `time` names the axis after that."""
    dtype = float_dtype(system.dtype, u, x, t)
    u, x = jnp.asarray(u, dtype), None if x is None else jnp.atleast_1d(jnp.asarray(x, dtype))
    n, inputs, core = system.order, system.inputs, len(time) + 1
    if system.is_siso:
        check_rank("u", u, len(time), "(..., time)")
        u = jnp.expand_dims(u, -core)
    elif u.ndim < core or u.shape[-core] != inputs:
        layout = ", ".join(["...", str(inputs), *time])
        raise ValueError(f"u must have shape ({layout}) for {inputs} inputs, got {u.shape}")
    if x is not None and x.shape[-1:] != (n,):
        raise ValueError(f"{name} must have shape (..., {n}) for {n} states, got {x.shape}")
    batch_shape(system=(jnp.empty(system.batch_shape), 0), u=(u, core), t=(t, 1), **{name: (x, 1)})
    return u, x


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
    system = as_proper(system)
    y, u = as_numbers("y", y), as_array("u", u)
    x, ok = in_float64(_initial_state, system_has_digits(system) and has_digits(y))(system, y, u)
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
    Q = lapack.qr(lax.stop_gradient(matrix))[0]
    R = Q.mT.conj() @ matrix
    x = lapack.solve(R, Q.mT.conj() @ known)
    regular = (jnp.abs(jnp.diagonal(R, 0, -2, -1)) > 8 * matrix.shape[-1] * eps).all(-1)
    miss = jnp.abs(matrix @ x - known).max((-2, -1), initial=0)
    consistent = ~(miss > jnp.sqrt(eps) * jnp.abs(x).max((-2, -1), initial=0))
    return times_power_of_two(x, -column.mT)[..., 0], regular & consistent
