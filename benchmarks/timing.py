"""The clock. It needs only the standard library, so peers in other environments share it."""

import statistics
import time
from collections.abc import Callable
from typing import Any


def median_seconds(call: Callable[[], Any], budget: float = 1.0) -> float:
    """Return the median time of a warm call, repeated at least 3 times and for `budget` seconds."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)
