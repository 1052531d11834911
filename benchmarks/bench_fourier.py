"""Memory of the DTFT and of sinc reconstruction, and resampling against SciPy."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal

import jsig
from benchmarks.measure import Run, check_limit, compare, report, run_host, run_jax

SAMPLES, POINTS, LIMIT_MB = 10**5, 10**4, 500
SUBSET = 20  # of the points, for NumPy, which would need gigabytes for all of them

rng = np.random.default_rng(0)


def noise(*shape: int) -> np.ndarray:
    return rng.standard_normal(shape, dtype="float32")


def check_memory(run: Run, *arrays: np.ndarray) -> None:
    assert run.scratch_bytes is not None
    held = sum(x.nbytes for x in jax.tree.leaves((arrays, run.result)))
    check_limit("memory", (run.scratch_bytes + held) / 1e6, LIMIT_MB, "MB")


def whole_matrix(
    title: str, function: Callable[..., Any], kernel: Callable[..., Any], points: np.ndarray
) -> None:
    x, n = noise(SAMPLES), np.arange(SAMPLES)
    ours = report(
        f"{title}: {SAMPLES:,} samples at {POINTS:,} points", run_jax(function, x, points)
    )
    peer = run_host(lambda: kernel(np.float64(points[:SUBSET, None]), n) @ x, POINTS / SUBSET)
    compare(ours, "NumPy, by the definition", peer, tolerance=1e-5)
    check_memory(ours, x, points)
    gradient = jax.grad(lambda *args: jnp.sum(jnp.abs(function(*args)) ** 2), (0, 1))
    check_memory(report(f"{title}: gradient in both", run_jax(gradient, x, points)), x, points)


def against_scipy(name: str, label: str, *arrays: np.ndarray, **options: Any) -> None:
    ours, peer = (functools.partial(getattr(lib, name), **options) for lib in (jsig, signal))
    shape = " x ".join(f"{size:,}" for size in arrays[-1].shape)
    run = report(f"{name}: {shape}, {label}", run_jax(ours, *arrays))
    compare(run, "SciPy", run_host(lambda: peer(*arrays)))


def main() -> None:
    w, t = np.float32(rng.uniform([[-np.pi], [0]], [[np.pi], [SAMPLES]], (2, POINTS)))
    whole_matrix("dtft", jsig.dtft, lambda w, n: np.exp(-1j * w * n), w)
    whole_matrix("reconstruct", jsig.reconstruct, lambda t, n: np.sinc(t - n), t)

    one, many = noise(2**20), noise(64, 2**14)
    against_scipy("zoom_fft", f"{POINTS:,} frequencies", noise(SAMPLES), fn=(0.25, 0.5), m=POINTS)
    against_scipy("resample", "to 3/4", one, num=3 * 2**18)
    against_scipy("resample", "to 24,000", many, num=24000, axis=-1)
    against_scipy("resample_poly", "160/147", one, up=160, down=147)
    against_scipy("resample_poly", "1/4", many, up=1, down=4, axis=-1)
    against_scipy("upfirdn", "101 taps, 3/2", noise(101), many, up=3, down=2)
    against_scipy("upfirdn", "16 taps, 1/50", noise(16), one, up=1, down=50)


if __name__ == "__main__":
    main()
