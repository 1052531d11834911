"""Explicit Runge-Kutta steps of a fixed length."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array, as_arrays, float_dtype, nan_unless
from jsig._base.checks import check_choice, check_real, require, static_int
from jsig._base.compiled import compiled
from jsig.systems.general_model import GeneralModel, ModelFunction, as_function, in_precision_of

Solver = Literal["rk4", "midpoint", "heun", "euler"]

# Each stage's time within the step, and its weight. A stage uses only the slope before it.
_STAGES = {
    "rk4": ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
    "midpoint": ((0.0, 0.0), (0.5, 1.0)),
    "heun": ((0.0, 0.5), (1.0, 0.5)),
    "euler": ((0.0, 1.0),),
}


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class RungeKutta:
    """A solver, and the number of its steps from one sample to the next."""

    solver: Solver
    substeps: int

    def change(
        self, model: GeneralModel, x: Array, u: Callable[[Array], Array], t: Array, h: Array
    ) -> Array:
        """Return `x(t + h) - x(t)`. `u` maps the part of `h` that has passed to the input."""

        def substep(change: Array, index: Array) -> tuple[Array, None]:
            slope = total = jnp.zeros_like(x)
            for node, weight in _STAGES[self.solver]:
                passed = (index + node) / self.substeps
                trial = x + (change + node * h / self.substeps * slope)
                slope = model.update(trial, u(passed), t + passed * h)
                total += weight * slope
            return change + h / self.substeps * total, None

        return loops.scan(substep, jnp.zeros_like(x), jnp.arange(self.substeps, dtype=h.dtype))[0]


def runge_kutta(solver: Solver, substeps: int) -> RungeKutta:
    """Check the options as they came from the user."""
    check_choice("solver", solver, _STAGES)
    return RungeKutta(solver, static_int("substeps", substeps, 1))


def discretize_nonlinear(
    f: ModelFunction, dt: ArrayLike, *, solver: Solver = "rk4", substeps: int = 1
) -> Callable[..., Array]:
    """Turn a differential equation into the map from one sample's state to the next.

        x' = f(x, u, t)   ->   x[n + 1] = step(x[n], u[n], n),   with u held for t in [n, n + 1] dt

    Args:
        f: The derivative, `f(x, u, t, *args)`, as for `simulate_nonlinear`.
        dt: The sample period, a scalar.
        solver: "rk4" (order 4), "midpoint" or "heun" (order 2), or "euler" (order 1).
        substeps: The number of solver steps in one period.

    Returns:
        `step(x, u, n, *args)`, for one state. It is a pytree that holds `dt`, and serves as the
        discrete `f` of `simulate_nonlinear` and `linearize`.

    Example:
        >>> step = jsig.discretize_nonlinear(lambda x, u, t: u - x**2, 0.25, solver="euler")
        >>> step([2.0], 1.0, 0).tolist()
        [1.25]
    """
    dt = as_array("dt", dt)
    check_real("dt", dt)
    if dt is None or np.ndim(dt):
        raise ValueError(f"dt must be a scalar, got {dt}; use vmap for several")
    require(lambda dt: (dt > 0) & np.isfinite(dt), "dt must be positive and finite", dt=dt)
    return Partial(_step, runge_kutta(solver, substeps), as_function("f", f), dt)


def _step(rule: RungeKutta, f: Partial, dt: Any, x: Any, u: Any, n: Any, *args: Any) -> Array:
    return _held_step(rule, GeneralModel(f, None, args), dt, *as_arrays(x=x, u=u, n=n))


@compiled
def _held_step(rule: RungeKutta, model: GeneralModel, dt: Any, x: Any, u: Any, n: Any) -> Array:
    dtype = float_dtype(x, u, dt)
    x = jnp.atleast_1d(jnp.asarray(x, dtype))
    dtype = model.state_dtype(x, in_precision_of(dtype, u), in_precision_of(dtype, dt))
    u, n, h = (in_precision_of(dtype, v) for v in (u, n, dt))
    x, h = x.astype(dtype), nan_unless((h > 0) & jnp.isfinite(h), h)
    return x + rule.change(model, x, lambda passed: u, n * h, h)
