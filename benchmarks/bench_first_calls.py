"""First calls, new lengths and batches of small numerics, beside the first release.

Each figure is the median over fresh processes, with no persistent cache. `make first-release`
builds the peer.
"""

import json
import os
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import ROOT, Run, compare, report

FIRST_RELEASE = ROOT / "build" / "first-release"
PROCESSES = 3
TARGETS = {"poles": 5, "step_response": 5, "discretize": 5}

Runs = dict[str, Run]


def in_a_fresh_process(jobs: str, package: Path) -> Runs:
    """Run a set of `everyday_calls.py`. `-S` keeps an editable install from taking precedence."""
    paths = os.pathsep.join([str(package), sysconfig.get_path("purelib")])
    environment = os.environ | {"PYTHONPATH": paths, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "results.npz")
        command = [sys.executable, "-S", ROOT / "benchmarks" / "everyday_calls.py", jobs, path]
        seconds = json.loads(subprocess.check_output(command, env=environment))
        with np.load(path) as results:
            return {name: Run(results[name], time) for name, time in seconds.items()}


def in_turns(*sets: tuple[str, Path]) -> list[Runs]:
    """Return the median runs of each set of jobs. A package that is not there gives none."""
    rounds = [
        [in_a_fresh_process(jobs, path) if path.exists() else {} for jobs, path in sets]
        for _ in range(PROCESSES)
    ]
    return [
        {
            name: Run(run.result, statistics.median(other[name].seconds for other in runs))
            for name, run in runs[0].items()
        }
        for runs in zip(*rounds, strict=True)
    ]


def against_release(title: str, ours: Run, released: Run | None, target: float = 0) -> None:
    report(title, ours)
    if released is None:
        print(f"  {'the first release':28}not built: see `make first-release`")
    else:
        compare(ours, "the first release", released, target)


def first_calls() -> None:
    ours, released = in_turns(("first", ROOT), ("first", FIRST_RELEASE))
    names = [name for name in ours if not name.endswith("warm")]
    for name in names:
        warm = ours[f"{name}, warm"].seconds * 1e3
        title = f"{name}: first call (a warm one takes {warm:.2g} ms)"
        against_release(title, ours[name], released.get(name), TARGETS.get(name, 0))

    def total(runs: Runs) -> Run | None:
        return Run([], sum(runs[name].seconds for name in names)) if runs else None

    against_release(f"all {len(names)} first calls", total(ours), total(released), 4)


def new_lengths() -> None:
    title = "sosfiltfilt of {} recordings that differ in length, from a fresh start"
    ours, released = in_turns(("lengths", ROOT), ("lengths", FIRST_RELEASE))
    against_release(title.format(60), ours["lengths"], released.get("lengths"), 10)
    ours, peer = in_turns(("many lengths", ROOT), ("many lengths by SciPy", ROOT))
    compare(report(title.format("1,000"), ours["lengths"]), "SciPy", peer["lengths"], 1)


def batches() -> None:
    ours, released = in_turns(("batches", ROOT), ("batches", FIRST_RELEASE))
    for name, run in ours.items():
        against_release(f"{name}: a warm batch of 10,000, float32", run, released.get(name), 1)


if __name__ == "__main__":
    first_calls()
    new_lengths()
    batches()
