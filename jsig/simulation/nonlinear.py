"""Simulating a general model, linear or not."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_arrays, float_dtype, nan_unless, real_dtype
from jsig._base.checks import check_choice, check_rank, static_int
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._numerics import double_word
from jsig._precision.conditioning import warn_of_crowded_times
from jsig.simulation.simulate import Hold, Simulation
from jsig.simulation.time_grids import Grid, as_grid, timeline, times_merge
from jsig.systems.general_model import GeneralModel, ModelFunction, general_model, in_precision_of
from jsig.systems.runge_kutta import RungeKutta, Solver, runge_kutta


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
    model, rule = general_model(f, g, args), runge_kutta(solver, substeps)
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
    grid: Grid | None,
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
        in_precision_of(dtype, jnp.zeros(u.shape[-core:-1], u.dtype)),
        jnp.zeros((), int if grid is None else real_dtype(dtype)),
    )
    dtype = model.state_dtype(*point)
    x0, u = x0.astype(dtype), in_precision_of(dtype, u)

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
    def step(x: double_word.Wide, given: tuple[Array, ...]) -> tuple[double_word.Wide, Array]:
        start, end, t, h = given

        def u_at(passed: Array) -> Array:
            rise = jnp.where(passed > 0, end - start, 0) if hold == "foh" else 0
            return start + passed * rise

        # What rounding cuts off a small change is carried into the next.
        x = double_word.two_sum(x.high, x.low + rule.change(model, x.high, u_at, t, h))
        return x, x.high

    _, later = loops.scan(step, double_word.widen(x0), (u.T[:-1], u.T[1:], times[:-1], steps))
    states = jnp.concatenate([x0[None], later])
    y = jax.vmap(model.output)(states, u.T, times)
    return tuple(nan_unless(ok, x) for x in (y.T, states[-1], states.T))
