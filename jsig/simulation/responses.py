"""The standard responses: to an impulse, a step, the initial state and a steady sinusoid."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_arrays, as_numbers
from jsig._base.checks import check_real, is_concrete, require_of, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless, real_dtype
from jsig._base.shapes import batch_shape
from jsig._engine.padded_call import Cut, Padded, Size, in_size_classes
from jsig._kernels.methods import Method, check_method
from jsig._precision.conditioning import largest, phase_needs_float64
from jsig.analysis.frequency_response import values_at
from jsig.analysis.stability import decays
from jsig.simulation import delayed
from jsig.simulation.continuous import canonical_response
from jsig.simulation.discrete import run_discrete
from jsig.simulation.simulate import Hold, runs_in_float64, simulate
from jsig.simulation.time_grids import TimeGrid, as_grid, check_sample_times, timeline
from jsig.systems.conversion import matrices_of
from jsig.systems.models import DelayedSystem, System
from jsig.systems.operands import as_operand, as_proper, needs_float64, period


def impulse_response(system: System, t: ArrayLike, *, method: Method = "auto") -> Array:
    """Return the response, from rest, to a unit impulse at time 0.

        h(t) = C exp(A t) B,   or   h[0] = D,  h[n] = C A^(n - 1) B

    It is 0 before time 0. The term `D delta(t)` of a continuous system has no samples and is left
    out. The discrete impulse is 1 at n = 0, whatever `dt` is.

    Args:
        system: A proper system of any kind.
        t: Increasing times, `(..., time)`, or one time. For a discrete system, a sample count,
            or the times of its first samples.
        method: "auto", "scan", "parallel" or "native".

    Returns:
        `(..., time)` for one input and one output, else `(..., outputs, inputs, time)`.

    Example:
        >>> jsig.impulse_response(jsig.digital_filter([1], [1, -0.5]), 4).tolist()
        [1.0, 0.5, 0.25, 0.125]
    """
    return _respond(system, t, False, method)


def step_response(system: System, t: ArrayLike, *, method: Method = "auto") -> Array:
    """Return the response, from rest, to a unit step at time 0.

        g(t) = D + integral of h from 0 to t,   or   g[n] = h[0] + ... + h[n]

    It is 0 before time 0, and `D` at time 0.

    Args:
        system: A proper system of any kind.
        t: Increasing times, `(..., time)`, or one time. For a discrete system, a sample count,
            or the times of its first samples.
        method: "auto", "scan", "parallel" or "native".

    Returns:
        `(..., time)` for one input and one output, else `(..., outputs, inputs, time)`.

    Example:
        >>> y = jsig.step_response(jsig.tf([1], [1, 1]), [0, 1, 2])
        >>> [round(float(v), 4) for v in y]
        [0.0, 0.6321, 0.8647]
    """
    return _respond(system, t, True, method)


def _respond(system: System, t: Any, step: bool, method: Method) -> Array:
    system = as_proper(system, delayed=True)
    check_method(method)
    grid, count = as_times(system, t)
    if isinstance(system, DelayedSystem):
        y = delayed.respond(system, None, grid, count, "step" if step else "impulse")
        return _of_paths(y, system, grid)
    run = in_size_classes(
        response,
        _cut_to_times(grid, count),
        float64=runs_in_float64(system, grid),
        members=math.prod(system.batch_shape),
    )
    return run(
        system, grid and grid.padded(), count=count and Size(count), step=step, method=method
    )


def _cut_to_times(grid: TimeGrid | None, count: int) -> Cut:
    """Return the `Cut` for a response at the times that `as_times` gave."""
    return Cut(count if grid is None else Padded(grid.times).length)


def as_times(system: System, t: Any) -> tuple[TimeGrid | None, int]:
    """Return the grid of a continuous system, or the sample count of a discrete one."""
    if not system.is_discrete:
        if t is None:
            raise TypeError("t must give the times for a continuous system, got None")
        return as_grid(t, system.dtype), 0
    if np.ndim(t) == 1 and is_concrete(t, system.dt):
        times = np.asarray(t) if isinstance(t, Array) else t
        return None, check_sample_times(times, np.asarray(system.dt), from_zero=True)[0]
    return None, static_int("t, the sample count for a discrete system,", t, 0)


@compiled
def response(
    system: System, grid: TimeGrid | None, *, count: int, step: bool, method: Method
) -> Array:
    """Return the step or impulse response, for arguments that have been checked."""
    if grid is None:
        signal = jnp.ones(count, system.dtype) if step else jnp.eye(1, count, dtype=system.dtype)[0]
        m, rank = system.inputs, len(system.batch_shape)
        u = jnp.eye(m, dtype=system.dtype).reshape(m, *[1] * rank, m, 1) * signal
        y = jnp.moveaxis(run_discrete(system, u, None, False, method)[0], 0, -2)
    else:
        batch_shape(system=(jnp.empty(system.batch_shape), 0), t=(jnp.atleast_1d(grid.times), 1))
        dtype = float_dtype(system.dtype, grid.times)
        y = canonical_response(matrices_of(system, dtype), timeline(grid, dtype), step, method)
    return _of_paths(y, system, grid)


def _of_paths(y: Array, system: System, grid: TimeGrid | None) -> Array:
    y = y[..., 0, 0, :] if system.is_siso else y
    return y[..., 0] if grid is not None and jnp.ndim(grid.times) == 0 else y


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class ResponseParts:
    """What `response_parts` returns: two signals of one shape that add up to the output.

    Attributes:
        zero_input: The response to the initial state alone.
        zero_state: The response to the input alone.
    """

    zero_input: Array
    zero_state: Array


def response_parts(
    system: System,
    u: ArrayLike,
    t: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    method: Method = "auto",
    hold: Hold = "foh",
) -> ResponseParts:
    """Split the output of `simulate` into what the initial state and what the input cause.

        y(t) = C exp(A (t - t[0])) x0 + (h * u)(t)

    Args:
        system: A proper system of any kind.
        u: `(..., time)` for one input and one output, else `(..., inputs, time)`.
        t: Increasing times, `(..., time)`. A discrete system needs none.
        x0: The state at the first sample, `(..., states)`. Rest by default.
        method: "auto", "scan", "parallel" or "native".
        hold: The continuous input between samples: "foh" is linear, and "zoh" constant.

    Returns:
        A `ResponseParts`, with `zero_input` and `zero_state`.

    Example:
        >>> parts = jsig.response_parts(jsig.ss(0.5, 1, 1, 0, dt=1), [1, 1, 1], x0=[8])
        >>> parts.zero_input.tolist(), parts.zero_state.tolist()
        ([8.0, 4.0, 2.0], [0.0, 1.0, 1.5])
    """
    u, x0 = as_arrays(u=u, x0=x0)
    zero_state = simulate(system, u, t, method=method, hold=hold).y
    silence = jnp.zeros(jnp.shape(u)[-1 if system.is_siso else -2 :], zero_state.dtype)
    zero_input = simulate(system, silence, t, x0, method=method, hold=hold).y
    return _response_parts(zero_input, zero_state)


@compiled
def _response_parts(zero_input: Array, zero_state: Array) -> ResponseParts:
    batch_shape(x0=(zero_input, 1), u=(zero_state, 1))
    return ResponseParts(*jnp.broadcast_arrays(zero_input, zero_state.astype(zero_input.dtype)))


def steady_state_response(
    system: System, w: ArrayLike, t: ArrayLike, amplitude: ArrayLike = 1.0, phase: ArrayLike = 0.0
) -> Array:
    """Return what is left of the response to a sinusoid once the transient has died away.

        amplitude cos(w t + phase)  ->  amplitude |H| cos(w t + phase + arg H)

    with `H` the frequency response at `w`. A complex system has its own `H` at `-w`.

    Args:
        system: A stable system of any kind.
        w: The frequency in rad/s, `(...)`: its axes are batch axes.
        t: Increasing times, `(..., time)`, or one time. For a discrete system, a sample count.
        amplitude: `(...)`.
        phase: In radians, `(...)`.

    Returns:
        `(..., time)` for one input and one output, else `(..., outputs, inputs, time)`.

    Example:
        >>> y = jsig.steady_state_response(jsig.tf([1], [1, 1]), 1.0, [0.0, np.pi / 4])
        >>> [round(float(v), 4) for v in y]
        [0.5, 0.7071]
    """
    system = as_operand("system", system, delayed=True)
    grid, count = as_times(system, t)
    w, amplitude, phase = map(as_numbers, ("w", "amplitude", "phase"), (w, amplitude, phase))
    for name, value in (("w", w), ("amplitude", amplitude), ("phase", phase)):
        check_real(name, value)
    span = count * largest(system.dt) if grid is None else largest(grid.times)
    late = phase_needs_float64(w if grid is None else grid.times, largest(w) * span)
    batches = system.batch_shape, *map(jnp.shape, (w, amplitude, phase))
    run = in_size_classes(
        _steady_state_response,
        (_cut_to_times(grid, count), None),
        float64=needs_float64(system) or late,
        members=max(map(math.prod, batches)),
    )
    y, stable = run(
        system, w, grid and grid.padded(), amplitude, phase, count=count and Size(count)
    )
    require_of(stable, "system must be stable, or it has no steady state", system)
    return y


@compiled
def _steady_state_response(
    system: System, w: Any, grid: Any, amplitude: Any, phase: Any, *, count: int
) -> tuple[Array, Array]:
    dtype = float_dtype(system.dtype, w, amplitude, phase, grid and grid.times)
    real, stable = real_dtype(dtype), decays(system)
    w, amplitude, phase = (jnp.asarray(x, real) for x in (w, amplitude, phase))
    if grid is None:
        t = period(system).astype(real)[..., None] * jnp.arange(count, dtype=real)
    else:
        t = timeline(grid, dtype).times
    batch_shape(system=(stable, 0), w=(w, 0), t=(t, 1), amplitude=(amplitude, 0), phase=(phase, 0))
    wave = (amplitude * nan_unless(stable, jnp.ones(stable.shape, real)))[..., None]
    wave = wave * jnp.exp(1j * (w[..., None] * t + phase[..., None]))
    wave = wave if system.is_siso else wave[..., None, None, :]
    y = values_at(system, w[..., None], is_frequency=True) * wave
    if jnp.issubdtype(dtype, jnp.complexfloating):
        y = (y + values_at(system, -w[..., None], is_frequency=True) * wave.conj()) / 2
    else:
        y = y.real
    return y[..., 0] if grid is not None and jnp.ndim(grid.times) == 0 else y, stable
