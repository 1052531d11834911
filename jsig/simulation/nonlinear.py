"""Models given by functions, `x' = f(x, u, t)` and `y = g(x, u, t)`.

They are simulated and discretised by explicit Runge-Kutta steps of a fixed length, and linearised
by automatic differentiation.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array, as_arrays
from jsig._base.checks import check_choice, check_rank, check_real, require, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless, real_dtype
from jsig._base.loops import vary_like
from jsig._base.shapes import batch_shape
from jsig._numerics import double_word
from jsig._precision.conditioning import warn_of_crowded_times
from jsig.simulation.simulate import Hold, Simulation
from jsig.simulation.time_grids import TimeGrid, as_grid, timeline, times_merge
from jsig.systems.factories import ss
from jsig.systems.models import StateSpace

ModelFunction: TypeAlias = Callable[..., ArrayLike]
Solver = Literal["rk4", "midpoint", "heun", "euler"]
# Each stage's time within the step, and its weight. A stage uses only the slope before it.
_STAGES = {
    "rk4": ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
    "midpoint": ((0.0, 0.0), (0.5, 1.0)),
    "heun": ((0.0, 0.5), (1.0, 0.5)),
    "euler": ((0.0, 1.0),),
}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class GeneralModel:
    """The user's functions, for one state at one time, with their results checked."""

    f: Partial
    g: Partial | None
    args: tuple[Any, ...]

    def update(self, x: Array, u: Array, t: Array) -> Array:
        """Return the derivative of the state, or the next state."""
        result = jnp.asarray(as_array("f(x, u, t)", self.f(x, u, t, *self.args)))
        if jnp.atleast_1d(result).shape != x.shape:
            raise ValueError(f"f(x, u, t) must have the shape of x, {x.shape}; got {result.shape}")
        return result.reshape(x.shape).astype(float_dtype(x, result))

    def output(self, x: Array, u: Array, t: Array) -> Array:
        """Return the output, a scalar or a vector."""
        if self.g is None:
            return x
        result = jnp.asarray(as_array("g(x, u, t)", self.g(x, u, t, *self.args)))
        if result.ndim > 1:
            raise ValueError(f"g(x, u, t) must be a scalar or a vector, got shape {result.shape}")
        return result.astype(float_dtype(x, result))

    def state_dtype(self, x: Any, u: Any, t: Any) -> np.dtype:
        """Return the type that `f` promotes the state to. The arguments give shapes and types."""
        return jax.eval_shape(lambda *point: self.update(*point), x, u, t).dtype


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


def simulate_nonlinear(
    f: ModelFunction,
    g: ModelFunction | None,
    u: ArrayLike,
    t: ArrayLike | None,
    x0: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    inputs: int | None = None,
    solver: Solver = "rk4",
    substeps: int = 1,
    hold: Hold = "foh",
    return_states: bool = False,
) -> Simulation:
    """Run a general model, by fixed Runge-Kutta steps or in discrete time.

        x' = f(x, u, t),   y = g(x, u, t)

    where `x'` is the derivative, or without `t` the next state. The functions are written with
    `jax.numpy`, for one state at one time. They are compiled once, so pass what changes between
    calls in `args` and not in a global variable.

    Args:
        f: `f(x, u, t, *args)`, shaped like the vector `x`. In discrete time its `t` is the
            sample number, an integer.
        g: `g(x, u, t, *args)`, a scalar or a vector. `None` puts out the state.
        u: `(..., time)`, or `(..., inputs, time)` if `inputs` is given.
        t: Increasing times, `(..., time)`, with any spacing. `None` means discrete time.
        x0: The state at the first sample, `(..., states)`.
        args: More arguments for both functions: arrays, or pytrees of them.
        inputs: The length of the vector `u` that the functions take. By default it is a scalar.
        solver: "rk4" (order 4), "midpoint" or "heun" (order 2), or "euler" (order 1). There is no
            error control: a step must be short beside the fastest time constant.
        substeps: The number of solver steps from one sample to the next.
        hold: The continuous input between samples: "foh" is linear, and "zoh" constant.
        return_states: Whether to keep the state at every sample.

    Returns:
        A `Simulation`. Its `y` is `(..., time)` for a scalar `g`, else `(..., outputs, time)`.

    Example:
        >>> f, g = lambda x, u, t: u - x**2, lambda x, u, t: x[0]
        >>> y = jsig.simulate_nonlinear(f, g, np.ones(11), np.linspace(0, 1, 11), [0.0]).y
        >>> print(f"{y[-1]:.4f} {np.tanh(1):.4f}")
        0.7616 0.7616
    """
    model, rule = _as_model(f, g, args), _as_rule(solver, substeps)
    check_choice("hold", hold, ("foh", "zoh"))
    u, x0 = as_arrays(u=u, x0=x0)
    check_rank("u", u, 1, "(..., time)")
    if x0 is None:
        raise TypeError("x0 must be given, since it sets the number of states; got None")
    if inputs is not None and u.shape[-2:-1] != (static_int("inputs", inputs, 0),):
        raise ValueError(f"u must have shape (..., {inputs}, time), got {u.shape}")
    grid = None if t is None else as_grid(t)
    core = 1 if inputs is None else 2
    if grid is not None and times_merge(grid) and _reads_time(model, u, x0, core):
        warn_of_crowded_times("the times that f and g get")
    return _simulate(model, rule, u, grid, x0, core=core, hold=hold, keep=bool(return_states))


def _reads_time(model: GeneralModel, u: Any, x0: Any, core: int) -> bool:
    dtype = float_dtype(u, x0)
    point = jnp.zeros(jnp.shape(x0)[-1:] or 1, dtype), jnp.zeros(u.shape[-core:-1], dtype)
    jaxpr = jax.make_jaxpr(lambda t: (model.update(*point, t), model.output(*point, t)))(0.0).jaxpr
    operands = (v for equation in jaxpr.eqns for v in equation.invars)
    return any(v is jaxpr.invars[0] for v in (*operands, *jaxpr.outvars))


@compiled
def _simulate(
    model: GeneralModel,
    rule: RungeKutta,
    u: Array,
    grid: TimeGrid | None,
    x0: Any,
    *,
    core: int,
    hold: Hold,
    keep: bool,
) -> Simulation:
    times = None if grid is None else jnp.atleast_1d(grid.times)
    if times is not None and times.shape[-1] != u.shape[-1]:
        raise ValueError(f"u must have {times.shape[-1]} samples to match t, got shape {u.shape}")
    dtype = float_dtype(u, x0, times)
    x0 = jnp.atleast_1d(jnp.asarray(x0, dtype))
    batch_shape(u=(u, core), t=(times, 1), x0=(x0, 1))
    point = (
        jnp.zeros(x0.shape[-1], dtype),
        _in_precision_of(dtype, jnp.zeros(u.shape[-core:-1], u.dtype)),
        jnp.zeros((), int if grid is None else real_dtype(dtype)),
    )
    dtype = model.state_dtype(*point)
    x0, u = x0.astype(dtype), _in_precision_of(dtype, u)

    signal = "(T)" if core == 1 else "(m,T)"
    output = "(p,T)" if jax.eval_shape(lambda: model.output(*point)).ndim else "(T)"
    results = f"{output},(n),(n,T)"
    if grid is None:
        run = functools.partial(_run_discrete, model)
        y, final, states = jnp.vectorize(run, signature=f"{signal},(n)->{results}")(u, x0)
    else:
        line = timeline(grid, dtype)
        run = functools.partial(_run_continuous, model, rule, hold)
        batched = jnp.vectorize(run, signature=f"{signal},(n),(T),(S),()->{results}")
        y, final, states = batched(u, x0, line.times, line.steps, line.ok)
    return Simulation(y, final, states if keep else None)


def _run_discrete(model: GeneralModel, u: Array, x0: Array) -> tuple[Array, ...]:
    samples = u.T, jnp.arange(u.shape[-1])
    final, states = loops.scan(lambda x, sample: (model.update(x, *sample), x), x0, samples)
    return jax.vmap(model.output)(states, *samples).T, final, states.T


def _run_continuous(
    model: GeneralModel,
    rule: RungeKutta,
    hold: Hold,
    u: Array,
    x0: Array,
    times: Array,
    steps: Array,
    ok: Array,
) -> tuple[Array, ...]:
    # Reverse mode keeps the states alone, and repeats the stages.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def step(
        x: double_word.DoubleWord, given: tuple[Array, ...]
    ) -> tuple[double_word.DoubleWord, Array]:
        start, end, t, h = given

        def u_at(passed: Array) -> Array:
            rise = jnp.where(passed > 0, end - start, 0) if hold == "foh" else 0
            return start + passed * rise

        # What rounding cuts off a small change is carried into the next.
        x = double_word.two_sum(x.high, x.low + rule.change(model, x.high, u_at, t, h))
        return x, x.high

    _, later = loops.scan(step, double_word.from_word(x0), (u.T[:-1], u.T[1:], times[:-1], steps))
    states = jnp.concatenate([x0[None], later])
    y = jax.vmap(model.output)(states, u.T, times)
    return tuple(nan_unless(ok, x) for x in (y.T, states[-1], states.T))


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
    return Partial(_step, _as_rule(solver, substeps), _as_function("f", f), dt)


def _step(rule: RungeKutta, f: Partial, dt: Any, x: Any, u: Any, n: Any, *args: Any) -> Array:
    return _held_step(rule, GeneralModel(f, None, args), dt, *as_arrays(x=x, u=u, n=n))


@compiled
def _held_step(rule: RungeKutta, model: GeneralModel, dt: Any, x: Any, u: Any, n: Any) -> Array:
    dtype = float_dtype(x, u, dt)
    x = jnp.atleast_1d(jnp.asarray(x, dtype))
    dtype = model.state_dtype(x, _in_precision_of(dtype, u), _in_precision_of(dtype, dt))
    u, n, h = (_in_precision_of(dtype, v) for v in (u, n, dt))
    x, h = x.astype(dtype), nan_unless((h > 0) & jnp.isfinite(h), h)
    return x + rule.change(model, x, lambda passed: u, n * h, h)


def linearize(
    f: ModelFunction,
    g: ModelFunction | None,
    x: ArrayLike,
    u: ArrayLike,
    t: ArrayLike = 0,
    dt: ArrayLike | None = None,
    *,
    args: tuple[Any, ...] = (),
    inputs: int | None = None,
) -> StateSpace:
    """Linearise a general model about a point, by automatic differentiation.

        A = df/dx,   B = df/du,   C = dg/dx,   D = dg/du

    The result describes small departures from the point if that is an equilibrium, or else from
    the trajectory through it. A complex model must be holomorphic in `x` and `u`.

    Args:
        f: `f(x, u, t, *args)`, as for `simulate_nonlinear`.
        g: `g(x, u, t, *args)`, a scalar or a vector. `None` puts out the state.
        x: The state, `(..., states)`.
        u: The input: `(...)`, or `(..., inputs)` if `inputs` is given.
        t: The time, `(...)`, or in discrete time the sample number.
        dt: The sample period if `f` gives the next state, or `None` if it gives the derivative.
        args: More arguments for both functions: arrays, or pytrees of them.
        inputs: The length of the vector `u` that the functions take. By default it is a scalar.

    Returns:
        A state-space system, with one batch member for each point.

    Example:
        >>> system = jsig.linearize(lambda x, u, t: u - x**2, None, x=[3.0], u=9.0)
        >>> system.A.tolist(), system.B.tolist()
        ([[-6.0]], [[1.0]])
    """
    model = _as_model(f, g, args)
    x, u = as_arrays(x=x, u=u)
    if x is None or u is None:
        raise TypeError("x and u must both be arrays, got None; use u=0 for a model with no input")
    time = t if type(t) is int else as_array("t", t)  # a sample number may index a table
    check_real("t", time)
    if inputs is not None and jnp.shape(u)[-1:] != (static_int("inputs", inputs, 0),):
        raise ValueError(f"u must have shape (..., {inputs}), got {jnp.shape(u)}")
    matrices = _jacobians(model, x, u, time, core=int(inputs is not None), discrete=dt is not None)
    return ss(*matrices, dt)


@compiled
def _jacobians(
    model: GeneralModel, x: Any, u: Any, t: Any, *, core: int, discrete: bool
) -> tuple[Array, Array, Array, Array]:
    dtype = float_dtype(x, u, None if discrete else t)
    x, u = jnp.atleast_1d(jnp.asarray(x, dtype)), _in_precision_of(dtype, u)
    t = jnp.asarray(t) if discrete else _in_precision_of(dtype, t)
    batch_shape(x=(x, 1), u=(u, core), t=(t, 0))

    def at_point(x: Array, u: Array, t: Array) -> tuple[Array, ...]:
        A, B = _partials(lambda x, u: model.update(x, u, t), x, u)
        C, D = _partials(lambda x, u: model.output(x, u, t), x, u)
        return A, B, C, D

    signature = f"(n),({'m' * core}),()->(n,n),(n,k),(p,n),(p,k)"
    return jnp.vectorize(at_point, signature=signature)(x, u, t)


def _partials(function: Callable[[Array, Array], Array], x: Array, u: Array) -> tuple[Array, Array]:
    """Return the Jacobians in `x` and in `u`, as matrices."""

    def jacobian(of: Callable[[Array], Array], at: Array) -> Array:
        def column(direction: Array) -> Array:
            value, slope = jax.jvp(of, (at,), (vary_like(direction.reshape(at.shape), at),))
            # A slope can be finite where the function is not defined, as for log(-1).
            return jnp.atleast_1d(slope * jnp.where(jnp.isnan(value), jnp.nan, 1))

        return jax.vmap(column, out_axes=1)(jnp.eye(at.size, dtype=at.dtype))

    return jacobian(lambda x: function(x, u), x), jacobian(lambda u: function(x, u), u)


def _as_model(f: ModelFunction, g: ModelFunction | None, args: tuple[Any, ...]) -> GeneralModel:
    """Check a model as it came from the user."""
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, got {type(args).__name__}")
    return GeneralModel(_as_function("f", f), None if g is None else _as_function("g", g), args)


def _as_function(name: str, function: ModelFunction) -> Partial:
    """Return `function` as a pytree, which `jit` takes as an argument."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of (x, u, t), got {type(function).__name__}")
    return function if isinstance(function, Partial) else Partial(function)


def _as_rule(solver: Solver, substeps: int) -> RungeKutta:
    """Check the options as they came from the user."""
    check_choice("solver", solver, _STAGES)
    return RungeKutta(solver, static_int("substeps", substeps, 1))


def _in_precision_of(dtype: np.dtype, x: Any) -> Array:
    """Cast `x` to the precision of `dtype`. A real input stays real beside a complex state."""
    return jnp.asarray(x, dtype if jnp.iscomplexobj(x) else real_dtype(dtype))
