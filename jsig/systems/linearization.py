"""The linear system that a general model is close to, near one point."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, as_arrays, float_dtype
from jsig._base.checks import check_real, static_int
from jsig._base.compiled import compiled
from jsig._base.loops import vary_like
from jsig._base.shapes import batch_shape
from jsig.systems.factories import ss
from jsig.systems.general_model import GeneralModel, ModelFunction, general_model, in_precision_of
from jsig.systems.models import StateSpace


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
    model = general_model(f, g, args)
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
    x, u = jnp.atleast_1d(jnp.asarray(x, dtype)), in_precision_of(dtype, u)
    t = jnp.asarray(t) if discrete else in_precision_of(dtype, t)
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
