"""Calling the C++ kernel without XLA.

An eager call on data in the CPU's memory needs no program. The kernel reads NumPy's and JAX's
arrays where they lie, in either precision and any layout, and JAX adopts what it writes. So nothing
is compiled, whatever the length.
"""

import array
import ctypes
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state

from jsig._base.dtypes import complex_dtype, float_dtype, real_dtype
from jsig._base.platforms import is_on_one_device
from jsig._base.shapes import concatenate, with_length
from jsig._base.size_classes import aligned_empty
from jsig._kernels import loader
from jsig._kernels.methods import Method, resolve
from jsig._precision.digits import LARGEST_STATE, digits_of, is_remembered, remember

F = TypeVar("F", bound=Callable[..., Any])


def quietly(function: F) -> F:
    """Let NumPy make infinities and NaNs without a warning, as XLA does."""
    return np.errstate(all="ignore")(function)


@dataclasses.dataclass(frozen=True)
class DirectCall:
    """The types and the place of one call, as `jit` and `in_float64` would choose them."""

    working: np.dtype
    returned: np.dtype
    sharding: Any  # of the committed arguments, if there are any

    @property
    def is_complex(self) -> bool:
        """Whether the call is in complex numbers."""
        return self.working.kind == "c"

    def signal(self, x: Any) -> np.ndarray:
        """Return an argument in a type that the kernel reads, with no copy if it has one."""
        values = self.real_or_complex(x)
        return values if np.iscomplexobj(values) == self.is_complex else values.astype(self.working)

    def real_or_complex(self, x: Any) -> np.ndarray:
        """Return the same, but leave a real argument real."""
        has_more = self.working != self.returned and is_remembered(x)
        values = digits_of(x) if has_more else np.asarray(x)
        if values.dtype.char in "fdFD" and values.flags.aligned:
            return values
        return values.astype(self.working if np.iscomplexobj(values) else real_dtype(self.working))

    def coefficients(self, x: Any) -> np.ndarray:
        """Return an argument in the working type, with at least one axis."""
        values = self.signal(x).astype(self.working, copy=False)
        return values if values.ndim else values[None]

    def empty(self, batch: tuple[int, ...], length: int, axis: int = -1) -> np.ndarray:
        """Return room for a result with time last, which in memory is its negative `axis`."""
        place = len(batch) + 1 + axis
        shape = *batch[:place], length, *batch[place:]
        dtype = self.working if math.prod(shape) <= LARGEST_STATE else self.returned
        return moved(aligned_empty(shape, dtype), axis, -1)

    def result(self, values: np.ndarray) -> Array:
        """Hand a result to JAX. A small one that has to be rounded keeps its digits."""
        dtype = in_precision_of(values.dtype, self.returned)
        placed = jax.device_put(values.astype(dtype, copy=False), self.sharding)
        keeps = (
            self.working != self.returned and values.dtype != dtype and values.size <= LARGEST_STATE
        )
        return remember(placed, values) if keeps else placed


@functools.cache
def in_precision_of(dtype: np.dtype, like: np.dtype) -> np.dtype:
    """Return a floating `dtype` in the precision of `like`, and any other as it is."""
    return {"f": real_dtype(like), "c": complex_dtype(like)}.get(dtype.kind, dtype)


def direct_call(
    *arguments: Any, method: Method = "auto", float64: Any = False
) -> DirectCall | None:
    """Return a direct call on `arguments`, or `None` if they need a program.

    They do under a trace, on a mesh or an accelerator, and when JAX is looking for NaNs.
    """
    if resolve(method, "cpu") != "native" or not _is_plain_evaluation():
        return None
    committed, types = None, []
    for x in arguments:
        if isinstance(x, np.ndarray):
            types.append((x.dtype, False))
        elif isinstance(x, Array):
            if isinstance(x, jax.core.Tracer) or not _is_on_one_cpu(x.sharding):
                return None
            if x.committed:
                if committed not in (None, x.sharding):
                    return None
                committed = x.sharding
            types.append((x.dtype, x.weak_type))
        elif x is not None:
            types.append((np.result_type(x), True))
    if committed is None and _default_platform() != "cpu":
        return None
    dtype = _float_dtype(tuple(types), jax.enable_x64.value)
    return DirectCall(np.promote_types(dtype, np.float64) if float64 else dtype, dtype, committed)


with jax.core.eval_context():
    _EVALUATING = get_opaque_trace_state()


def _is_plain_evaluation() -> bool:
    if jax.debug_nans.value or jax.debug_infs.value:
        return False
    return get_opaque_trace_state() == _EVALUATING and jax.sharding.get_abstract_mesh().empty


def _is_on_one_cpu(sharding: Any) -> bool:
    return is_on_one_device(sharding) and next(iter(sharding.device_set)).platform == "cpu"


def _default_platform() -> str:
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device)


@functools.lru_cache(maxsize=256)
def _float_dtype(types: tuple[tuple[np.dtype, bool], ...], _x64: bool) -> np.dtype:
    return float_dtype(
        *(dtype.type().item() if weak else np.empty(0, dtype) for dtype, weak in types)
    )


def moved(x: Any, source: int, destination: int) -> Any:
    """Apply `moveaxis` to an array of NumPy's or of JAX's."""
    return x if source == destination else x.__array_namespace__().moveaxis(x, source, destination)


def joined(arrays: list[Any]) -> Any:
    """Apply `concatenate` to arrays of NumPy's or of JAX's."""
    if not all(isinstance(x, np.ndarray) for x in arrays):
        return concatenate(arrays)
    batch = np.broadcast_shapes(*(x.shape[:-1] for x in arrays))
    whole = (
        x if x.shape[:-1] == batch else np.broadcast_to(x, batch + x.shape[-1:]) for x in arrays
    )
    return np.concatenate(list(whole), -1)


def zero_filled(x: Any, length: int) -> Any:
    """Apply `with_length` to an array of NumPy's or of JAX's."""
    if x.shape[-1] >= length:
        return x[..., :length]
    if not isinstance(x, np.ndarray):
        return with_length(x, length)
    return joined([x, np.zeros(length - x.shape[-1], x.dtype)])


def run(job: str, options: Sequence[int], **arrays: tuple[np.ndarray, int]) -> None:
    """Run a job of `kernel.cc` on its operands and results, given as for `batch_shape`.

    Their batch axes must broadcast to those of the last.
    """
    rank = max(x.ndim - core for x, core in arrays.values())
    first = next(iter(arrays.values()))[0]
    is_complex = first.dtype.kind == "c"
    # The layout that `from_python` in call.h reads.
    numbers = [_processors(), is_complex, rank, len(arrays)]
    for x, core in arrays.values():
        missing = rank + core - x.ndim
        numbers += x.ctypes.data, x.itemsize >> (x.dtype.kind == "c"), rank + core
        numbers += (1,) * missing + x.shape + (0,) * missing + x.strides
    numbers += options
    kernel = loader.kernel()
    entry = _entry(kernel.folder, kernel.instruction_sets[0], job)
    if not entry((ctypes.c_int64 * len(numbers)).from_buffer(array.array("q", numbers))):
        raise MemoryError("jsig: out of memory")


@functools.cache
def _entry(folder: Path, library: str, job: str) -> Callable[..., bool]:
    entry = loader.symbol(folder, library, f"{job}_direct")
    entry.argtypes, entry.restype = [ctypes.c_void_p], ctypes.c_bool
    return entry


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
