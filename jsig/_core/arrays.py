"""Turning what users pass into arrays of one floating type."""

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
    which keeps them weakly typed, and `None` stays `None`.
    """
    if value is None or isinstance(value, jax.Array) or type(value) in (float, complex):
        return value
    if type(value) in (int, bool):
        return float(value)
    on_device = isinstance(value, list | tuple) and _holds_device_data(value)
    try:
        array = jnp.asarray(value) if on_device else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if not (array.dtype.kind in "biufc" or jnp.issubdtype(array.dtype, jnp.floating)):
        raise TypeError(f"{name} must hold numbers, got {type(value).__name__} of {array.dtype}")
    if on_device:
        return array
    if np.ma.is_masked(value):
        raise TypeError(f"{name} has masked entries; fill them first, with NaN if need be")
    if array.dtype.kind in "iu" and array.itemsize == 8 and not jax.enable_x64.value:
        return array.astype(np.float32)  # JAX would wrap them around to 32 bits
    if array.dtype.char in "gG" and array.itemsize > {"f": 8, "c": 16}[array.dtype.kind]:
        raise TypeError(f"{name} is {array.dtype}, which JAX lacks; round it to double precision")
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _holds_device_data(items: Sequence[Any]) -> bool:
    return any(
        _holds_device_data(item) if isinstance(item, list | tuple) else isinstance(item, jax.Array)
        for item in items
        if type(item) is not float
    )


def as_arrays(**values: Any) -> tuple[Any, ...]:
    """Apply `as_array` to each keyword, in order."""
    return tuple(as_array(name, value) for name, value in values.items())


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
