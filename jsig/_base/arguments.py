"""Checking what users pass, and turning it into arrays that `jit` takes."""

import datetime
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.checks import check_real, require, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import (
    float_dtype,
    nan_unless,
    same_precision,
)
from jsig._base.shapes import axis_from_end, with_rank

ArrayLike: TypeAlias = jax.typing.ArrayLike | Sequence[Any]


def as_array(name: str, value: Any) -> Any:
    """Return `value` in a form that `jit` takes as one array, leaving it where it is.

    Host data stays on the host, so that `require` can look at it. Python scalars stay scalars,
    which keeps them weakly typed, and `None` stays `None`. A table's missing entries become NaN.
    """
    if value is None or isinstance(value, jax.Array) or type(value) in (float, complex):
        return value
    if type(value) in (int, bool):
        return float(value)
    on_device = isinstance(value, list | tuple) and _holds_device_data(value)
    try:
        array = jnp.asarray(value) if on_device else _host_array(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if not (array.dtype.kind in "biufc" or jnp.issubdtype(array.dtype, jnp.floating)):
        raise TypeError(f"{name} must hold numbers, got {type(value).__name__} of {array.dtype}")
    if on_device:
        return array
    if np.ma.is_masked(value):
        raise TypeError(f"{name} has masked entries; fill them first, with NaN if need be")
    if array.dtype.kind in "iu" and array.itemsize == 8 and not jax.enable_x64.value:
        return array.astype(np.float64)  # JAX would wrap them around to 32 bits
    if array.dtype.char in "gG" and array.itemsize > {"f": 8, "c": 16}[array.dtype.kind]:
        raise TypeError(f"{name} is {array.dtype}, which JAX lacks; round it to double precision")
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def is_frame(value: Any) -> bool:
    """Return whether `value` is a table with named columns, such as a pandas `DataFrame`."""
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def _host_array(value: Any) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype != object or not hasattr(value, "to_numpy"):
        return array
    # pandas gives objects for nullable columns, and for truth values beside numbers.
    columns = list(value.dtypes) if is_frame(value) else [value.dtype]
    dtypes = [getattr(column, "numpy_dtype", column) for column in columns]
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "biufc" for dtype in dtypes):
        return array
    return value.to_numpy(dtype=np.result_type(*dtypes, np.float32), na_value=np.nan)


def _holds_device_data(items: Sequence[Any]) -> bool:
    return any(
        _holds_device_data(item) if isinstance(item, list | tuple) else isinstance(item, jax.Array)
        for item in items
        if type(item) is not float
    )


def as_arrays(**values: Any) -> tuple[Any, ...]:
    """Apply `as_array` to each keyword, in order."""
    return tuple(as_array(name, value) for name, value in values.items())


def as_seconds(name: str, value: Any) -> Any:
    """Like `as_array`, but durations become seconds, and dates the seconds since the first one.

    Dates are subtracted as integers, so no digit is lost to the epoch. A missing one gives NaN.
    """
    times = _as_times(value)
    if times is None:
        return as_array(name, value)
    if times.dtype.kind == "M":
        if times.ndim == 0:
            raise TypeError(f"{name} must be a duration or an array of times, got the date {value}")
        times = times.astype(np.promote_types(times.dtype, "datetime64[s]"))  # months are uneven
        times = times - times.ravel()[:1]
    elif np.datetime_data(times.dtype)[0] in ("Y", "M"):
        raise TypeError(f"{name} is {times.dtype}, which has no fixed length in seconds")
    seconds = times / np.timedelta64(1, "s")
    return seconds if seconds.ndim else float(seconds)


def _as_times(value: Any) -> np.ndarray | None:
    """Return `value` as NumPy's dates, in UTC, or as its durations, or `None` if it is neither."""
    dtype = getattr(value, "dtype", None)
    if hasattr(dtype, "tz"):
        return np.asarray(value, f"datetime64[{value.dtype.unit}]")
    if isinstance(value, jax.Array) or (
        isinstance(value, list | tuple) and _holds_device_data(value)
    ):
        return None
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    if array.dtype == object:
        items = [_as_time(item) for item in array.flat]
        if {type(item) for item in items} in ({np.datetime64}, {np.timedelta64}):
            array = np.array(items).reshape(array.shape)
    return array if array.dtype.kind in "mM" else None


def _as_time(item: Any) -> Any:
    if not isinstance(item, datetime.date | datetime.timedelta):
        return item
    if hasattr(item, "to_numpy"):  # pandas' subclasses, which hold nanoseconds
        return item.to_numpy()
    if isinstance(item, datetime.timedelta):
        return np.timedelta64(item)
    if isinstance(item, datetime.datetime) and item.tzinfo:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(item)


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


def as_whole(name: str, value: Any, minimum: int | None = None) -> int:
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
    alike = isinstance(values, Array) and jax.typeof(values) == jax.typeof(points)
    if alike and values.dtype == float_dtype(points) and not jax.typeof(values).weak_type:
        return values
    return _like_points(values, points)


@compiled
def _like_points(values: Array, points: Array) -> Array:
    values = same_precision(values, points)[0]
    return jnp.broadcast_to(values, jnp.broadcast_shapes(values.shape, points.shape))


def as_stream(name: str, x: Array, axes: tuple[str, ...], length: int) -> Array:
    """Return `x` as `(..., *axes, time)`, where time has `length` entries, or one for a constant.

    A scalar, or an array with just `axes`, is a constant too.
    """
    if x.ndim in (0, len(axes)):
        return with_rank(x, len(axes))[..., None]
    if x.ndim < len(axes) or x.shape[-1] not in (1, length):
        layout = ", ".join(["...", *axes, "time"])
        raise ValueError(
            f"{name} must have shape ({layout}), with {length} times like the signal or 1 for a "
            f"constant; got {x.shape}"
        )
    return x
