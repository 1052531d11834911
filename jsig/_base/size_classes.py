"""Size classes: the few lengths that eager calls are compiled for, and padding and cutting to them.

XLA compiles a program for each shape, which takes a thousand times as long as running it on a
recording. `in_size_classes`, in `_engine/padded_call.py`, puts these parts together.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jsig._base.checks import leaves_of
from jsig._base.compiled import compiled, is_staging
from jsig._base.platforms import ACCELERATOR_PATHS_FORCED, is_on_one_device

SHORTEST = 256
_CLASSES_PER_OCTAVE = 8  # of large arrays, which so grow by 6% on average
_SPARE = 2**16  # entries that take no longer to work on than a call takes anyway
_ALIGNMENT = 64  # bytes, at which XLA uses host memory where it lies


def size_class(length: int, rows: float = 1, shortest: int = SHORTEST) -> int:
    """Return the length to pad to, where a sample of padding costs as much as `rows` entries.

    Small arrays go to the next power of two, and large ones grow by at most an eighth.
    """
    octave = 1 << (length - 1).bit_length()
    affordable = 1 << (max(1, int(_SPARE / rows)).bit_length() - 1)
    step = max(octave // (2 * _CLASSES_PER_OCTAVE), min(affordable, max(octave, shortest)))
    return -(-length // step) * step


def can_pad(*arguments: Any) -> bool:
    """Return whether a call runs at once, on one device, with nothing looking at the padding."""
    if jax.debug_nans.value or jax.debug_infs.value or not jax.sharding.get_abstract_mesh().empty:
        return False
    return all(map(_is_in_one_place, leaves_of(arguments))) and not is_staging()


def _is_in_one_place(x: Any) -> bool:
    if isinstance(x, jax.core.Tracer):
        return False
    return not isinstance(x, Array) or is_on_one_device(x.sharding)


def padded(x: Any, size: int, axis: int, edge: bool = False, dtype: DTypeLike | None = None) -> Any:
    """Fill `axis` up to `size` with zeros, or with its last entry if `edge`.

    On the host, the same pass converts to `dtype`, by default the one that JAX would choose.
    """
    if x.shape[axis] == size:
        return x
    if isinstance(x, Array) and not _numpy_can_stand_in(x):
        return _padded_on_device(x, size=size, axis=axis, edge=edge)
    shape = list(x.shape)
    length, shape[axis] = shape[axis], size
    result = aligned_empty(shape, np.dtype(dtype or jax.dtypes.canonicalize_dtype(x.dtype)))
    samples = result.swapaxes(axis, 0)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        samples[:length] = np.asarray(x).swapaxes(axis, 0)
    samples[length:] = samples[length - 1] if edge else 0
    return _placed_like(x, result) if isinstance(x, Array) and x.committed else result


def cut(y: Array, length: int, axis: int, step: int = 1) -> Array:
    """Keep `[:length:step]` of `axis`. On a CPU, a single signal may not even be copied."""
    if y.shape[axis] == length and step == 1:
        return y
    if not (can_pad(y) and _numpy_can_stand_in(y)):
        return _cut_on_device(y, length=length, axis=axis, step=step)
    kept = np.asarray(y).swapaxes(axis, 0)[:length:step].swapaxes(axis, 0)
    if not kept.flags.c_contiguous:
        scattered, kept = kept, aligned_empty(kept.shape, kept.dtype)
        kept[...] = scattered
    return _placed_like(y, kept)


def _numpy_can_stand_in(x: Any) -> bool:
    on_cpu = x.device.platform == "cpu" and not ACCELERATOR_PATHS_FORCED
    return on_cpu and not x.weak_type and x.dtype == jax.dtypes.canonicalize_dtype(x.dtype)


def aligned_empty(shape: Any, dtype: np.dtype) -> np.ndarray:
    """Return an array that JAX can adopt without a copy."""
    count = math.prod(shape) * dtype.itemsize
    memory = np.empty(count + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + count].view(dtype).reshape(shape)


def _placed_like(x: Array, values: np.ndarray) -> Array:
    return jax.device_put(values, x.sharding if x.committed else None)


@compiled
def _padded_on_device(x: Array, *, size: int, axis: int, edge: bool) -> Array:
    widths = [(0, 0)] * x.ndim
    widths[axis] = 0, size - x.shape[axis]
    return jnp.pad(x, widths, "edge" if edge else "constant")


@compiled
def _cut_on_device(y: Array, *, length: int, axis: int, step: int) -> Array:
    return lax.slice_in_dim(y, 0, length, step, axis)
