"""Run each `bench_*.py`, or those named, in a process of its own."""

import subprocess
import sys
from pathlib import Path


def main() -> int:
    known = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))
    names = sys.argv[1:] or known
    if unknown := set(names) - set(known):
        sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    # In a child too: a parent that had touched a GPU would hold most of its memory.
    subprocess.run([sys.executable, "-m", "jsig"], check=True)
    runs = [subprocess.run([sys.executable, "-m", f"benchmarks.bench_{name}"]) for name in names]
    return max(run.returncode != 0 for run in runs)


if __name__ == "__main__":
    sys.exit(main())
