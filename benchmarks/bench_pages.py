"""The main job and its yardstick, with the allocator in each of its two states.

Left alone, glibc reuses a result of 8 MB from call to call, or gives it back to the system each
time, depending on what the process has allocated before. Fresh pages cost more than the filtering,
so two times can be compared only if they were taken in the same state.
"""

import os
import subprocess
import sys

from scipy import signal

import jsig
from benchmarks.bench_recurrence import doubling, filters, noise, scipy_loop
from benchmarks.measure import ROOT, check_limit, compare, report, run_jax

STATES = {
    "reused": {"mmap_max": 0, "arena_max": 1, "trim_threshold": 2**30},
    "fresh": {"mmap_threshold": 2**20},
}


def measure(state: str) -> None:
    args = *filters(1024), noise(1024, 2048)
    title = f"lfilter, 1,024 order-4 filters x 2,048, into {state} pages"
    ours, yardstick = report(title, run_jax(jsig.lfilter, *args)), doubling(args[2])
    compare(ours, "SciPy loop", scipy_loop(signal.lfilter, *args), 12)
    compare(ours, "2 * x", yardstick, tolerance=None)
    check_limit("time", ours.seconds / yardstick.seconds, 2, "x `2 * x`")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1])
    else:
        for state, settings in STATES.items():
            command = [sys.executable, "-m", "benchmarks.bench_pages", state]
            tunables = ":".join(f"glibc.malloc.{k}={v}" for k, v in settings.items())
            environment = os.environ | {"GLIBC_TUNABLES": tunables}
            subprocess.run(command, cwd=ROOT, env=environment, check=True)
