"""Emitting a call to the CUDA kernel."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jsig._base.primitives import batched_type
from jsig._kernels import ffi, loader

# Where the kernel's library runs. The tests put its emulation on the CPU.
PLATFORM = "cuda"


def emit(ctx: Any, kind: str, operands: Sequence[Any], batch_rank: int) -> Any:
    """Lower a recurrence or its adjoint, or return `None` if the kernel has no such model."""
    c, x, state, *cotangents = ctx.avals_in
    signals = [*ctx.avals_in, *([] if cotangents else ctx.avals_out)]
    if x.dtype.kind != "f" or not all(aval.size for aval in signals) or c.ndim != batch_rank + 2:
        return None
    batch = ctx.avals_out[0].shape[:batch_rank]
    job = 0 if not cotangents else 2 if ctx.avals_out[0].size else 1  # `Job` in driver.h
    axes = sum(size > 1 for size in batch)
    sizes = job, axes, math.prod(batch), *c.shape[-2:], state.shape[-1], x.shape[-1]

    folder, plan = loader.cuda_kernel().folder, (ctypes.c_int64 * 2)()
    assert folder
    make_plan = loader.symbol(folder, "cuda", "plan")
    make_plan.restype = ctypes.c_bool
    if not make_plan(kind.encode(), (ctypes.c_int64 * len(sizes))(*sizes), plan):
        return None
    segment, scratch_bytes = plan
    scratch = batched_type(ctx.avals_out, batch, (max(1, scratch_bytes),))
    ctx = ctx.replace(avals_out=[*ctx.avals_out, scratch.update(dtype=np.dtype(np.uint8))])
    target = loader.register(folder, "cuda", "recurrence", PLATFORM)
    attributes = {"kind": kind, "segment": np.int64(segment)}
    return ffi.call(ctx, target, operands, batch_rank, attributes)[:-1]
