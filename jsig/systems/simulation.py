"""Simulating a system."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._core.arrays import ArrayLike, as_arrays, promote
from jsig._core.checks import check_rank
from jsig._core.compiled import compiled
from jsig._core.shapes import batch_shape
from jsig._recurrence import state_space as engine
from jsig._recurrence.methods import Method, check_method
from jsig.systems.models import StateSpace


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` returns.

    Attributes:
        y: The output, laid out like the input.
        final_state: `(..., states)`: the `x0` for the samples that follow.
        states: `(..., states, time)`, or `None` unless it was asked for.
    """

    y: Array
    final_state: Array
    states: Array | None


def simulate(
    system: StateSpace,
    u: ArrayLike,
    t: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    method: Method = "auto",
    return_states: bool = False,
) -> Simulation:
    """Run a system over an input.

        x[n + 1] = A x[n] + B u[n],   y[n] = C x[n] + D u[n]

    Args:
        system: A discrete state-space system.
        u: `(..., time)` for one input and one output, else `(..., inputs, time)`.
        t: Must be `None` in discrete time.
        x0: The first state, `(..., states)`. Rest by default.
        method: "auto", "scan", "parallel" or "native".
        return_states: Whether to keep the state at every sample.

    Example:
        >>> jsig.simulate(jsig.ss(0.5, 1, 1, 0, dt=1), [1, 0, 0, 0]).y.tolist()
        [0.0, 1.0, 0.5, 0.25]
    """
    _check_discrete(system)
    check_method(method)
    if t is not None:
        raise ValueError("t must be None for a discrete system, whose dt sets the times")
    return _simulate(system, *as_arrays(u=u, x0=x0), method=method, keep=bool(return_states))


@compiled
def _simulate(system: StateSpace, u: Any, x0: Any, *, method: Method, keep: bool) -> Simulation:
    M, u, x0 = _operands(system, u, "x0", x0, ("time",))
    y, final_state = engine.state_space(M, u, x0, method)
    states = engine.trajectory(M, u, x0, method) if keep else None
    return Simulation(y[..., 0, :] if _is_siso(system) else y, final_state, states)


def advance(system: StateSpace, x: ArrayLike, u: ArrayLike) -> tuple[Array, Array]:
    """Take one step of a discrete system, in the form that `lax.scan` takes.

        (x, u) -> (A x + B u, C x + D u)

    Args:
        system: A discrete state-space system.
        x: The state, `(..., states)`.
        u: One sample: `(...)` for one input and one output, else `(..., inputs)`.

    Returns:
        The next state, and the output laid out like `u`.

    Example:
        >>> x, y = jsig.advance(jsig.ss(0.5, 1, 1, 0, dt=1), [2.0], 3.0)
        >>> x.tolist(), y.tolist()
        ([4.0], 2.0)
    """
    _check_discrete(system)
    return _advance(system, *as_arrays(x=x, u=u))


@compiled
def _advance(system: StateSpace, x: Any, u: Any) -> tuple[Array, Array]:
    M, u, x = _operands(system, u, "x", x, ())
    x, y = engine.advance(M, x, u)
    return x, y[..., 0] if _is_siso(system) else y


def _is_siso(system: StateSpace) -> bool:
    return system.D.shape[-2:] == (1, 1)


def _check_discrete(system: Any) -> None:
    if not isinstance(system, StateSpace):
        raise TypeError(f"system must be made by jsig.ss, got {type(system).__name__}")
    if system.dt is None:
        raise ValueError("system must be discrete, got dt=None")


def _operands(
    system: StateSpace, u: Any, name: str, x: Any, time: tuple[str, ...]
) -> tuple[Array, Array, Array]:
    """Return the engine's matrix, input and state. `time` names the axis after the channels."""
    A, B, C, D, u, x = promote(system.A, system.B, system.C, system.D, u, x)
    n, inputs = B.shape[-2:]
    core = len(time) + 1
    if _is_siso(system):
        check_rank("u", u, len(time), "(..., time)")
        u = jnp.expand_dims(u, -core)
    elif u.ndim < core or u.shape[-core] != inputs:
        layout = ", ".join(["...", str(inputs), *time])
        raise ValueError(f"u must have shape ({layout}) for {inputs} inputs, got {u.shape}")
    x = jnp.zeros(n, A.dtype) if x is None else x
    if x.shape[-1:] != (n,):
        raise ValueError(f"{name} must have shape (..., {n}) for {n} states, got {x.shape}")
    M = engine.pack(A, B, C, D)
    batch_shape(system=(M, 2), u=(u, core), **{name: (x, 1)})
    return M, u, x
