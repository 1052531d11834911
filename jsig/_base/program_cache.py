"""A bound on the compiled programs that jsig keeps.

JAX keeps a function's traces, lowerings and executables for as long as the function lives. On a CPU
an executable holds a few memory mappings for each fused loop, and Linux ends a process at 65,530.
So each body is `jit` of a function that nothing else refers to, and past a budget one of those is
replaced by a fresh one. No cache is cleared: a user's programs stay, and so does a running call's.
"""

import gc
import threading
from collections.abc import Callable
from typing import Any

# Sizes are in lines of StableHLO. A line comes to at most a third of a mapping.
BUDGET = 2**16
_OVERHEAD = 20  # of any trace, however short

_lock = threading.RLock()
_sizes: dict["Programs", int] = {}
_clock = 0  # counts the programs made


class Programs:
    """All that JAX keeps for one body, through `jitted`, which `make_jitted` makes anew."""

    def __init__(self, make_jitted: Callable[[], Any]) -> None:
        self._make_jitted = make_jitted
        self._last_used = 0
        self.jitted = make_jitted()
        self.traces = 0

    def use(self) -> Any:
        """Return `jitted`, for a call."""
        self._last_used = _clock
        return self.jitted

    def add(self, size: int) -> None:
        """Count a new program, and drop those of the largest and idlest bodies to make room."""
        global _clock
        with _lock:
            _clock += size > 0
            self._last_used = _clock
            # A program that is past the budget on its own must not be compiled for every call.
            _sizes[self] = _sizes.get(self, 0) + min(size, BUDGET // 4) + _OVERHEAD
            if sum(_sizes.values()) <= BUDGET:
                return
            while sum(_sizes.values()) > 0.75 * BUDGET:
                dropped = max(_sizes, key=lambda x: _sizes[x] * (1 + _clock - x._last_used))
                del _sizes[dropped]
                dropped.jitted = dropped._make_jitted()
        gc.collect()  # JAX holds executables in cycles, which could lie about for thousands more
