"""Turning what users pass into arrays of one floating type."""

import datetime
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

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


def float_dtype(*arrays: Any) -> np.dtype:
    """Return the type to compute in: JAX's promotion, but floating and at least 32 bits wide."""
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.result_type(float, *(x for x in arrays if x is not None))
        return jnp.promote_types(dtype, jnp.float32)


def promote(*arrays: Any) -> tuple[Any, ...]:
    """Cast all arrays to their common `float_dtype`. `None` stays `None`."""
    dtype = float_dtype(*arrays)
    return tuple(None if x is None else jnp.asarray(x, dtype) for x in arrays)


def real_dtype(dtype: DTypeLike) -> np.dtype:
    """Return the real type of the same precision."""
    return jnp.finfo(dtype).dtype


def complex_dtype(dtype: DTypeLike) -> np.dtype:
    """Return the complex type of the same precision."""
    return np.promote_types(real_dtype(dtype), np.complex64)


def nan_unless(ok: Array, x: Array) -> Array:
    """Return `x`, with NaN where `ok` is false. The axes of `ok` are the leading axes of `x`.

    A product and not a selection, so that the derivative is NaN there too.
    """
    factor = jnp.where(ok, 1.0, jnp.nan).astype(x.dtype)
    return x * factor.reshape(factor.shape + (1,) * (x.ndim - factor.ndim))
