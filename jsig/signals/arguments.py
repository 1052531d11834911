"""Checks for the arguments that Fourier analysis and sampling share."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import (
    ArrayLike,
    as_array,
    as_seconds,
    complex_dtype,
    float_dtype,
    nan_unless,
    real_dtype,
)
from jsig._base.checks import check_real, require, static_int
from jsig._base.shapes import axis_from_end

Function: TypeAlias = Callable[[Array], ArrayLike]


def as_numbers(name: str, value: Any) -> Any:
    """Apply `as_array` to an argument that cannot be left out."""
    if value is None:
        raise TypeError(f"{name} must hold numbers, got None")
    return as_array(name, value)


def all_as_numbers(**values: Any) -> tuple[Any, ...]:
    """Apply `as_numbers` to each keyword, in order."""
    return tuple(as_numbers(name, value) for name, value in values.items())


def as_signal(name: str, value: Any, axis: int) -> Any:
    """Check an array with at least one sample along `axis`."""
    array = as_numbers(name, value)
    axis = axis_from_end(name, array, static_int("axis", axis))
    if array.shape[axis] == 0:
        raise ValueError(f"{name} must have at least one sample, got shape {array.shape}")
    return array


def as_samples(name: str, value: Any) -> Any:
    """Check `(..., samples)` with at least one sample."""
    return as_signal(name, value, -1)


def as_real(name: str, value: Any) -> Any:
    """Check real values of any shape."""
    array = as_numbers(name, value)
    check_real(name, array)
    return array


def as_times(name: str, value: Any) -> Any:
    """Check real times. Durations become seconds, and dates the seconds since the first."""
    return as_real(name, as_seconds(name, value))


def as_index(name: str, value: Any) -> Any:
    """Check real values, and keep integers whole: float32 would round those beyond 2^24."""
    array = as_real(name, value)
    if isinstance(array, jax.Array):
        return array
    whole = np.asarray(value)
    fits = whole.dtype.kind in "iu" and (whole == whole.astype(np.int32)).all()
    return whole.astype(np.int32) if fits else array


def as_whole(name: str, value: Any, minimum: int) -> int:
    """Return a static integer that, as in SciPy, may come as a float such as 4.0."""
    number = value[()] if isinstance(value, np.ndarray) else value
    whole = isinstance(number, float | np.floating) and number.is_integer()
    return static_int(name, int(number) if whole else value, minimum)


def in_lower_case(option: Any) -> Any:
    """Return an option whose case SciPy ignores, ready for `check_choice`."""
    return option.lower() if isinstance(option, str) else option


def is_positive(value: Any) -> Any:
    """Return where `value` is above zero and finite."""
    return (value > 0) & (value < np.inf)


def as_positive(name: str, value: Any) -> Any:
    """Check a step, a period or a rate. The compiled body must pass it through `positive`."""
    array = as_real(name, value)
    require(is_positive, f"{name} must be positive and finite", **{name: array})
    return array


def positive(value: Array) -> Array:
    """Return `value`, with NaN where it is not positive and finite."""
    return nan_unless(is_positive(value), value)


def same_precision(*arrays: Any) -> tuple[Any, ...]:
    """Cast arrays to their common precision. Real ones stay real, and `None` stays `None`."""
    dtype = float_dtype(*arrays)

    def cast(x: Any) -> Array:
        return jnp.asarray(x, complex_dtype(dtype) if jnp.iscomplexobj(x) else real_dtype(dtype))

    return tuple(None if x is None else cast(x) for x in arrays)


def at_points(values: Array, points: Array) -> Array:
    """Drop the last axis of values computed at `jnp.atleast_1d(points)`, if that added it."""
    return values if points.ndim else values[..., 0]


def evaluate(name: str, function: Function, points: Array) -> Array:
    """Call a user's function on `(..., points)`.

    This happens outside the compiled bodies, so that a new closure compiles nothing anew.
    """
    if not callable(function):
        raise TypeError(f"{name} must be a function, got {type(function).__name__}")
    values = as_array(f"the result of {name}", function(points))
    if values is None or jnp.shape(values)[-1:] not in ((), (1,), points.shape[-1:]):
        got = None if values is None else f"shape {jnp.shape(values)}"
        raise ValueError(f"{name} must map shape {points.shape} to (..., that shape), got {got}")
    values = same_precision(values, points)[0]
    return jnp.broadcast_to(values, jnp.broadcast_shapes(values.shape, points.shape))
