"""One process that never sees a shape twice: its memory mappings and its memory must stay level.

It fits 2,000 records of different lengths, and between them makes 300 other calls, each of a new
order or shape. `python -m benchmarks.bench_long_process 0.1` runs a tenth of that. Linux only.
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal

import jsig
from benchmarks.measure import check_limit

FITS, CALLS, REPORTS = 2000, 300, 15
POLES = np.array([0.9 * np.exp(0.5j), 0.9 * np.exp(-0.5j), 0.8, -0.6])
rng = np.random.default_rng(0)


def fit_reaches_the_noise(length: int) -> bool:
    u, noise = rng.standard_normal((2, length))
    y = signal.lfilter([1, -0.3, 0.2], np.poly(POLES).real, u) + 0.05 * noise
    return float(jsig.fit_io(u, y, 4).loss) <= 1.001 * np.mean((0.05 * noise) ** 2)


def plant(order: int) -> jsig.TransferFunction:
    return jsig.tf([1.0], np.poly(-np.geomspace(0.5, 2, order)))


def fit_polynomial(order: int) -> Any:
    t = np.linspace(-1, 1, 200)
    return jsig.least_squares(lambda p: jnp.polyval(p, t) - np.exp(t), np.zeros(order))


def fit_resonance(order: int) -> Any:
    w = np.geomspace(0.1, 10, 100)
    return jsig.fit_frequency_response(w, 1 / (1 + 0.1j * w - w**2), order)


def other_calls(n: int) -> list[Callable[[], Any]]:
    """Return ten calls that differ in order or shape from those for any other `n`."""
    x, t = rng.standard_normal((n, 3000)), np.linspace(0, 10, 200)
    return [
        lambda: jsig.sosfiltfilt(jsig.butter(n, 0.2, output="sos"), x),
        lambda: jsig.lfilter(jsig.firwin(2 * n + 1, 0.3), [1.0], x),
        lambda: jsig.resample_poly(np.tile(x, 10), n + 1, n, axis=-1),
        lambda: jsig.resample(x, 1000 + n, axis=-1),
        lambda: jsig.reconstruct(x, t),
        lambda: jsig.step_response(plant(n), t),
        lambda: jsig.discretize(plant(n), 0.1).to_zpk(),
        lambda: jsig.fit_impulse_response(x[0, :200] * 0.9 ** np.arange(200), n, max_steps=5),
        lambda: fit_polynomial(n),
        lambda: fit_resonance(n // 4) if n % 4 == 0 else jsig.group_delay((x[0, :n], [1, 0.5])),
    ]


def footprint() -> tuple[int, float]:
    """Return the number of the process's memory mappings, and its resident megabytes."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return Path("/proc/self/maps").read_bytes().count(b"\n"), pages * os.sysconf(
        "SC_PAGESIZE"
    ) / 1e6


def main(share: float) -> None:
    calls = [
        call for n in range(2, 2 + max(1, round(share * CALLS / 10))) for call in other_calls(n)
    ]
    lengths = rng.choice(np.arange(200, 20_000), round(share * FITS), replace=False)
    own, signal_of_own = jax.jit(lambda x: jsig.lfilter([1.0], [1.0, -0.5], x)), jnp.ones(100)
    own(signal_of_own)

    print(f"{'fits':>8}{'other calls':>13}{'mappings':>10}{'memory, MB':>12}{'seconds':>9}")
    start, good, levels = time.perf_counter(), [], []
    for call, some in zip(calls, np.array_split(lengths, len(calls)), strict=True):
        good += map(fit_reaches_the_noise, some)
        jax.block_until_ready(call())
        levels.append(footprint())
        if len(levels) % max(1, len(calls) // REPORTS) == 0:
            (mappings, memory), seconds = levels[-1], time.perf_counter() - start
            print(
                f"{len(good):8,}{len(levels):13}{mappings:10,}{memory:12.0f}{seconds:9.0f}",
                flush=True,
            )

    earlier, last = (np.max(part, 0) for part in np.split(np.array(levels), [2 * len(levels) // 3]))
    check_limit("most mappings", max(earlier[0], last[0]), 65_530 // 3)
    check_limit("mappings, last third's peak", last[0] / earlier[0], 1.15, "x before")
    check_limit("memory, last third's peak", last[1] / earlier[1], 1.15, "x before")
    check_limit("fits short of the noise", 100 * (1 - np.mean(good)), 1, "%")
    with jax.no_tracing(True):
        own(signal_of_own)
    print("  The process's own `jit` was still compiled.")


if __name__ == "__main__":
    if sys.platform == "linux":
        main(float(sys.argv[1]) if sys.argv[1:] else 1.0)
