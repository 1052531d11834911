"""Running a sample-by-sample recursion in double precision, where the platform has it.

Feedback amplifies the rounding of the state, which is as large as the signal's offset. With poles
near the unit circle, single precision then loses whatever rides on that offset.
"""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array, lax

Run = Callable[..., tuple[Array, Array]]


def in_doubles(run: Run) -> Run:
    """Return `run`, computing in 64 bits on a CPU or GPU. Its results keep the operands' type."""

    def widened(*operands: Array) -> tuple[Array, Array]:
        dtype = operands[0].dtype
        with jax.enable_x64(True):
            y, final = run(*(x.astype(np.promote_types(dtype, np.float64)) for x in operands))
            return y.astype(dtype), final.astype(dtype)

    def on_any_platform(*operands: Array) -> tuple[Array, Array]:
        if np.finfo(operands[0].dtype).bits == 64:
            return run(*operands)
        return lax.platform_dependent(
            *operands, cpu=widened, cuda=widened, rocm=widened, default=run
        )

    return on_any_platform
