"""What `minimize` and `least_squares` take and return.

A user's function and its arguments are split into what is compiled and what is traced.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import as_array
from jsig._base.checks import check_real, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype

Result = TypeVar("Result")


class ByIdentity:
    """Makes any value a static argument, which compiles again only for another object."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            self._hash, self._compare = hash(value), True
        except TypeError:
            self._hash, self._compare = id(value), False

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: Any) -> bool:
        return self.value is other.value or (self._compare and bool(self.value == other.value))


@dataclasses.dataclass(frozen=True)
class _Skeleton:
    """A pytree without its numbers: the structure, and leaves such as functions and strings."""

    structure: Any
    others: tuple[ByIdentity | None, ...]

    def filled(self, numbers: list[Array]) -> Any:
        """Return the pytree with `numbers` put back."""
        supply = iter(numbers)
        return self.structure.unflatten(next(supply) if x is None else x.value for x in self.others)


def _split(tree: Any, is_number: Callable[[Any], bool]) -> tuple[list[Any], _Skeleton]:
    leaves, structure = jax.tree.flatten(tree)
    others = tuple(None if is_number(x) else ByIdentity(x) for x in leaves)
    return [x for x in leaves if is_number(x)], _Skeleton(structure, others)


def _is_array(x: Any) -> bool:
    return isinstance(x, jax.Array | np.ndarray | np.number | float | complex)


@dataclasses.dataclass(frozen=True)
class Objective:
    """`function(params, *args)`, as a function of two lists of arrays."""

    function: ByIdentity
    params: _Skeleton
    args: _Skeleton

    def __call__(self, numbers: list[Array], data: list[Array]) -> Any:
        return self.function.value(self.params.filled(numbers), *self.args.filled(data))


def as_objective(name: str, function: Any, params: Any, args: Any) -> tuple[Objective, list, list]:
    """Return the static part of a problem, the numbers in `params`, and the arrays in `args`."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of params, got {type(function).__name__}")
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple of further arguments, got {type(args).__name__}")
    numbers, skeleton = _split(params, lambda x: _is_array(x) or type(x) is int)
    if not sum(map(np.size, numbers)):
        raise ValueError(f"params must hold at least one number, got {params!r}")
    data, rest = _split(args, _is_array)
    numbers = [as_array("params", x) for x in numbers]
    return Objective(ByIdentity(function), skeleton, rest), numbers, data


def floating(numbers: list[Array]) -> list[Array]:
    """Give each parameter a floating type. Python numbers take the precision of the arrays."""
    common = jnp.finfo(float_dtype(*numbers)).dtype
    weak = [jax.typeof(x).weak_type or not jnp.issubdtype(x.dtype, jnp.inexact) for x in numbers]
    types = [
        float_dtype(x, common) if w else float_dtype(x) for x, w in zip(numbers, weak, strict=True)
    ]
    return [jnp.asarray(x, dtype) for x, dtype in zip(numbers, types, strict=True)]


def as_tolerance(tolerance: Any) -> Any:
    """Check a relative tolerance."""
    tolerance = as_array("tolerance", tolerance)
    if tolerance is not None:
        check_real("tolerance", tolerance)
        if jnp.ndim(tolerance):
            raise ValueError(f"tolerance must be a scalar, got shape {jnp.shape(tolerance)}")
        require(lambda t: t >= 0, "tolerance must not be negative", tolerance=tolerance)
    return tolerance


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Minimum:
    """The result of `minimize` or `least_squares`.

    Attributes:
        params: The best parameters met, in the structure given.
        loss: Their loss, or NaN if the loss was not finite at the start.
        converged: Whether the search settled, and did not end at `max_steps` or by failing.
        steps: The number of steps taken.
        history: The loss before each step and after the last, `(max_steps + 1,)`, then NaN.
    """

    params: Any
    loss: Array
    converged: Array
    steps: Array
    history: Array


def padded(result: Result, **changes: Any) -> Result:
    """Return `result` with `changes`, and with NaN in its history after the last step.

    Under `jax_debug_nans` that would raise, so there the last loss is repeated as it came. This
    is decided outside the compiled body, whose cache takes no notice of that setting.
    """
    found: Any = result
    if not jax.debug_nans.value:
        changes["history"] = _until(found.steps, found.history)
    return dataclasses.replace(found, **changes)


@compiled
def _until(steps: Array, history: Array) -> Array:
    return jnp.where(jnp.arange(history.shape[-1]) <= steps[..., None], history, jnp.nan)
