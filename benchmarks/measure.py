"""Timing a call, checking it against its peers, and printing the ratios."""

import dataclasses
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.timing import median_seconds

ROOT = Path(__file__).parent.parent


@dataclasses.dataclass
class Run:
    """A result, the time of a warm call, and for JAX the compile time and scratch memory."""

    result: Any
    seconds: float
    compile_seconds: float | None = None
    scratch_bytes: int | None = None


def run_jax(function: Callable[..., Any], *args: Any) -> Run:
    """Compile `function` afresh, and time it on arguments that are already on the device."""
    args = jax.block_until_ready(jax.device_put(args))
    jax.clear_caches()
    start = time.perf_counter()
    program = jax.jit(function).lower(*args).compile()
    compile_seconds = time.perf_counter() - start
    result = jax.device_get(program(*args))
    seconds = median_seconds(lambda: jax.block_until_ready(program(*args)))
    memory = program.memory_analysis()
    return Run(result, seconds, compile_seconds, memory.temp_size_in_bytes if memory else None)


def run_host(call: Callable[[], Any], scale: float = 1.0) -> Run:
    """Time a peer. `scale` multiplies the time, for a peer that runs a subset of the batch."""
    return Run(call(), scale * median_seconds(call))


def run_eagerly(function: Callable[..., Any], *args: Any) -> Run:
    """Time a call on the arguments as they are, with no `jit` around it."""
    return run_host(lambda: jax.block_until_ready(function(*args)))


def run_philtorch(job: str, *arrays: np.ndarray) -> Run | None:
    """Time a job of `philtorch_peer.py` in its own environment, if there is one."""
    python = Path(os.environ.get("PHILTORCH_PYTHON", ROOT / ".venv-philtorch" / "bin" / "python"))
    if not python.exists():
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "arrays.npz")
        np.savez(path, *arrays)
        command = [str(python), "-m", "benchmarks.philtorch_peer", job, str(path)]
        seconds = json.loads(subprocess.check_output(command, cwd=ROOT))
        with np.load(path) as results:
            return Run([results[name] for name in results.files], seconds)


def _duration(seconds: float) -> str:
    return f"{seconds * 1e3:10.3f} ms"


def report(title: str, ours: Run) -> Run:
    """Print the heading of a job and jsig's own figures."""
    print(f"\n{title}\n  {'jsig':28}{_duration(ours.seconds)}", end="")
    if ours.compile_seconds is not None:
        print(f"   compile {ours.compile_seconds:.2f} s", end="")
    if ours.scratch_bytes is not None:
        print(f", scratch {ours.scratch_bytes / 2**20:.1f} MB", end="")
    print(flush=True)
    return ours


def compare(
    ours: Run, name: str, peer: Run | None, target: float = 0, tolerance: float | None = 1e-3
) -> None:
    """Print how many times faster jsig is than a peer, whose result must equal its own.

    The difference is taken relative to the peer's largest entry. A peer that ran a subset is
    compared on the first members. A `tolerance` of `None` marks a yardstick with another result.
    """
    if peer is None:
        print(f"  {name:28}not installed: see `make philtorch`")
        return
    if tolerance is not None:
        pairs = zip(jax.tree.leaves(ours.result), jax.tree.leaves(peer.result), strict=True)
        for got, expected in pairs:
            error = np.abs(got[: len(expected)] - expected).max() / np.abs(expected).max()
            assert error <= tolerance, f"jsig and {name} differ by {error:.2g}"
    ratio = peer.seconds / ours.seconds
    verdict = f"   target {target:.3g}x: {'met' if ratio >= target else 'MISSED'}" if target else ""
    print(f"  {name:28}{_duration(peer.seconds)} {ratio:9.2f}x{verdict}", flush=True)


def check_limit(name: str, value: float, limit: float, unit: str = "") -> None:
    """Print a figure that must not exceed `limit`."""
    verdict = "met" if value <= limit else "MISSED"
    print(f"  {name:28}{value:10.3g} {unit:13}   at most {limit:g}: {verdict}", flush=True)
