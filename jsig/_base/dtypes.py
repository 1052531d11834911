"""The floating type of a result."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike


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


def same_precision(*arrays: Any) -> tuple[Any, ...]:
    """Cast arrays to their common precision. Real ones stay real, and `None` stays `None`."""
    dtype = float_dtype(*arrays)

    def cast(x: Any) -> Array:
        return jnp.asarray(x, complex_dtype(dtype) if jnp.iscomplexobj(x) else real_dtype(dtype))

    return tuple(None if x is None else cast(x) for x in arrays)
