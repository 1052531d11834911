"""The responses to an impulse and to a step."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, float_dtype
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._kernels.methods import Method, check_method
from jsig._precision.digits import in_float64, is_concrete
from jsig.simulation.continuous import canonical_response
from jsig.simulation.discrete import matrices_of, run_discrete
from jsig.simulation.simulate import as_runnable, runs_in_float64
from jsig.simulation.time_grids import Grid, as_grid, check_sample_times, timeline
from jsig.systems.system import System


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


def as_times(system: System, t: Any) -> tuple[Grid | None, int]:
    """Return the grid of a continuous system, or the sample count of a discrete one."""
    if not system.is_discrete:
        if t is None:
            raise TypeError("t must give the times for a continuous system, got None")
        return as_grid(t, system.dtype), 0
    if np.ndim(t) == 1 and is_concrete(t, system.dt):
        times = np.asarray(t) if isinstance(t, Array) else t
        return None, check_sample_times(times, np.asarray(system.dt), from_zero=True)[0]
    return None, static_int("t, the sample count for a discrete system,", t, 0)


def _respond(system: System, t: Any, step: bool, method: Method) -> Array:
    system = as_runnable(system)
    check_method(method)
    grid, count = as_times(system, t)
    run = in_float64(response, runs_in_float64(system, grid))
    return run(system, grid, count=count, step=step, method=method)


@compiled
def response(system: System, grid: Grid | None, *, count: int, step: bool, method: Method) -> Array:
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
    y = y[..., 0, 0, :] if system.is_siso else y
    return y[..., 0] if grid is not None and jnp.ndim(grid.times) == 0 else y
