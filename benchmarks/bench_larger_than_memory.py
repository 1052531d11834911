"""Peak memory of the examples that work through more data than memory holds."""

import os
import subprocess
import sys
import time

from benchmarks.measure import ROOT, check_limit


def run_example(name: str, title: str) -> None:
    print(f"\n{title}", flush=True)
    start = time.perf_counter()
    command = [sys.executable, str(ROOT / "examples" / name)]
    child = subprocess.Popen(command, env={**os.environ, "TQDM_DISABLE": "1"})
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, f"{name} failed"
    print(f"  {'whole process':28}{time.perf_counter() - start:10.1f} s")
    unit = 1 if sys.platform == "darwin" else 1024
    check_limit("peak resident memory", usage.ru_maxrss * unit / 1e9, 1.5, "GB")


if __name__ == "__main__":
    run_example("sweep.py", "step responses of 10^6 systems at 1,000 times, in chunks")
    run_example("stream.py", "10^9 samples through 4 sections, in chunks")
