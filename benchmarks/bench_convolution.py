"""`convolve` in float32, each signal with its own kernel."""

import functools
from collections.abc import Callable

import jax
import jax.scipy.signal
import numpy as np
from jax import Array
from scipy import signal

import jsig
from benchmarks.measure import check_limit, compare, report, run_eagerly, run_host, run_jax

rng = np.random.default_rng(0)

# Signals, samples, taps, and the speed-up to reach over the faster of SciPy's two.
JOBS = [(128, 16384, 15, 10), (128, 16384, 255, 3), (512, 4096, 4096, 1.1), (1, 2**21, 4095, 1.3)]


def operands(signals: int, samples: int, taps: int) -> list[np.ndarray]:
    return [rng.standard_normal((signals, n), dtype="float32") for n in (samples, taps)]


def gradient(convolve: Callable[..., Array]) -> Callable[..., tuple[Array, Array]]:
    return jax.grad(lambda x, h: (convolve(x, h) ** 2).mean(), (0, 1))


def against_peers(signals: int, samples: int, taps: int, target: float) -> None:
    x, h = operands(signals, samples, taps)
    title = f"convolve, {signals} x {samples} samples, {taps} taps"
    ours = report(title, run_jax(jsig.convolve, x, h))
    peers = {
        f"scipy {f.__name__}": run_host(functools.partial(f, x, h, axes=-1))
        for f in (signal.oaconvolve, signal.fftconvolve)
    }
    fastest = min(peer.seconds for peer in peers.values())
    for name, peer in peers.items():
        compare(ours, name, peer, target if peer.seconds == fastest else 0)
    compare(ours, "jax.scipy fftconvolve", run_jax(jax.vmap(jax.scipy.signal.fftconvolve), x, h))
    compare(ours, "jsig under vmap", run_jax(jax.vmap(jsig.convolve), x, h))
    passes = run_jax(gradient(jsig.convolve), x, h).seconds / ours.seconds
    check_limit("gradient in x and h", passes, 4, "forward passes")


def as_they_come(signals: int, samples: int, taps: int) -> None:
    """Eager calls on NumPy's float64, with time on either axis."""
    x, h = (v.astype(float) for v in operands(signals, samples, taps))
    for axis, arrays in ((-1, (x, h)), (0, (x.T.copy(), h.T.copy()))):
        title = f"convolve from NumPy, {signals} x {samples} samples, {taps} taps, axis {axis}"
        ours = report(title, run_eagerly(functools.partial(jsig.convolve, axis=axis), *arrays))
        peer = run_host(functools.partial(signal.oaconvolve, *arrays, axes=axis))
        compare(ours, "scipy oaconvolve", peer)


def choice_of_method(signals: int, samples: int, taps: int) -> None:
    x, h = operands(signals, samples, taps)
    title = f"convolve by each method, {signals} x {samples} samples, {taps} taps"
    ours = report(title, run_jax(jsig.convolve, x, h))
    for method in ("direct", "fft", "overlap-add"):
        compare(ours, method, run_jax(functools.partial(jsig.convolve, method=method), x, h))


if __name__ == "__main__":
    for job in JOBS:
        against_peers(*job)
    as_they_come(128, 16384, 255)
    choice_of_method(128, 16384, 48)
