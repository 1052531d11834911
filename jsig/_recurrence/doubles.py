"""A loop over samples that carries its state in double precision, where the platform has it.

Feedback amplifies the rounding of the state, which is as large as the signal's offset. With poles
near the unit circle, single precision then loses whatever rides on that offset.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._numerics.double_word import Wide


def scan_in_doubles(
    step: Callable[[Array, Any], tuple[Array, Array]], start: Wide, samples: Any
) -> tuple[Array, Array]:
    """Like `loops.scan`, but on a CPU or GPU each step is in 64 bits. Arrays keep their type."""
    dtype = start.high.dtype
    double = np.promote_types(dtype, np.float64)

    def plain(start: Wide, samples: Any) -> tuple[Array, Array]:
        return loops.scan(step, start.high, samples)

    def wider_step(state: Array, sample: Any) -> tuple[Array, Array]:
        state, y = step(state, jax.tree.map(lambda x: x.astype(double), sample))
        return state, y.astype(dtype)

    def wider(start: Wide, samples: Any) -> tuple[Array, Array]:
        with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
            final, y = loops.scan(wider_step, start.high.astype(double) + start.low, samples)
            return final.astype(dtype), y

    if dtype == double:
        return plain(start, samples)
    return lax.platform_dependent(start, samples, cpu=wider, cuda=wider, rocm=wider, default=plain)
