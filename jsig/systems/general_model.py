"""A model given by functions, `x' = f(x, u, t)` and `y = g(x, u, t)`."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jsig._base.arguments import ArrayLike, as_array, float_dtype, real_dtype

ModelFunction: TypeAlias = Callable[..., ArrayLike]


def as_function(name: str, function: ModelFunction) -> Partial:
    """Return `function` as a pytree, which `jit` takes as an argument."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of (x, u, t), got {type(function).__name__}")
    return function if isinstance(function, Partial) else Partial(function)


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


def general_model(f: ModelFunction, g: ModelFunction | None, args: tuple[Any, ...]) -> GeneralModel:
    """Check a model as it came from the user."""
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, got {type(args).__name__}")
    return GeneralModel(as_function("f", f), None if g is None else as_function("g", g), args)


def in_precision_of(dtype: np.dtype, x: Any) -> Array:
    """Cast `x` to the precision of `dtype`. A real input stays real beside a complex state."""
    return jnp.asarray(x, dtype if jnp.iscomplexobj(x) else real_dtype(dtype))
