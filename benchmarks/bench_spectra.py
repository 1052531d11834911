"""Spectra and the everyday tools, in float32: under `jit`, and eagerly from NumPy."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.signal
import numpy as np
from scipy import signal

import jsig
from benchmarks.measure import check_limit, compare, report, run_eagerly, run_host, run_jax

CHANNELS, SAMPLES = 64, 2**18
STFT_SIZES = 512, 1024, 2048

rng = np.random.default_rng(0)


def noise(*shape: int) -> np.ndarray:
    return rng.standard_normal(shape, dtype="float32")


def against_scipy(
    title: str, target: float, call: Any, *arrays: np.ndarray, traced: Any = None
) -> Any:
    """`call` takes the library first. `traced` stands in for it under `jit`, if given."""
    ours = report(title, run_jax(functools.partial(traced or call, jsig), *arrays))
    peer = run_host(lambda: call(signal, *arrays))
    compare(ours, "SciPy", peer, target)
    compare(run_eagerly(call, jsig, *arrays), "SciPy, against eager jsig", peer, target)
    return ours


def spectra(x: np.ndarray) -> None:
    def welch(library: Any, x: Any) -> Any:
        return library.welch(x, nperseg=1024)[1]

    ours = against_scipy("welch: 64 x 2^18, frames of 1,024", 8, welch, x)
    compare(ours, "jax.scipy.signal", run_jax(functools.partial(welch, jax.scipy.signal), x))
    check_limit("scratch over the input", ours.scratch_bytes / x.nbytes, 1)

    def loss(library: Any, x: Any, target: Any) -> Any:
        def sizes(x: Any, size: int) -> Any:
            Z = library.stft(x, nperseg=size, noverlap=3 * size // 4)[2]
            return jnp.sqrt(Z.real**2 + Z.imag**2 + 1e-8)

        pairs = ((sizes(x, size), sizes(target, size)) for size in STFT_SIZES)
        return sum(jnp.mean((a - b) ** 2 + jnp.log(a / b) ** 2) for a, b in pairs)[None]

    def with_gradient(library: Any, *clips: Any) -> Any:
        value, pull_back = jax.vjp(lambda x: loss(library, x, clips[1]), clips[0])
        return value, pull_back(jnp.ones(1))[0]

    clips = noise(16, 2**16), noise(16, 2**16)
    for title, function in (("a loss", loss), ("the loss and its gradient", with_gradient)):
        ours, peer = (functools.partial(function, lib) for lib in (jsig, jax.scipy.signal))
        run = report(f"stft: {title}, 3 sizes, 16 x 2^16", run_jax(ours, *clips))
        compare(run, "jax.scipy.signal", run_jax(peer, *clips), 3, tolerance=1e-2)


def preprocessing(x: np.ndarray) -> None:
    against_scipy("decimate: 64 x 2^18, by 4", 6, lambda s, x: s.decimate(x, 4), x)
    against_scipy("decimate: the same, FIR", 6, lambda s, x: s.decimate(x, 4, ftype="fir"), x)
    against_scipy("savgol_filter: 64 x 2^18, 31", 6, lambda s, x: s.savgol_filter(x, 31, 3), x)
    for size in (5, 101, 1001):
        call = functools.partial(lambda size, s, x: s.medfilt(x, size), size)
        against_scipy(f"medfilt: 2^20, {size}", 1, call, noise(2**20))
    smooth = np.float32(signal.sosfilt(signal.butter(4, 0.01, output="sos"), noise(2**20)))
    jobs = [
        ("of noise", noise(2**20), {}),
        ("of noise, by distance and prominence", noise(2**20), {"distance": 20, "prominence": 1}),
        ("of a smooth signal, by width", smooth, {"width": 50}),
    ]
    for label, record, conditions in jobs:

        def peaks(s: Any, x: Any, conditions: Any = conditions, **options: Any) -> Any:
            return s.find_peaks(x, **conditions, **options)[0]

        traced = functools.partial(peaks, size=len(peaks(signal, record)))
        against_scipy(f"find_peaks: 2^20 {label}", 1, peaks, record, traced=traced)


def by_fft(x: np.ndarray) -> None:
    signals = {"64 x 2^18": x, "2^20": noise(2**20), "a prime length, 1,000,003": noise(1_000_003)}
    for label, y in signals.items():
        against_scipy(f"hilbert: {label}", 1, lambda s, x: s.hilbert(x), y)
        call = functools.partial(lambda n, s, x: s.resample(x, n, axis=-1), 3 * y.shape[-1] // 4)
        against_scipy(f"resample: {label}, to 3/4", 1, call, y)


def design() -> None:
    def firls(taps: int, s: Any, bands: Any) -> Any:
        return s.firls(taps, bands, [1, 1, 0, 0])

    for taps in (101, 1001):
        bands = np.float32([0, 0.3, 0.3 + 5 / taps, 1])
        against_scipy(f"firls: {taps:,} taps", 1, functools.partial(firls, taps), bands)

    def delay(points: int, s: Any, b: Any, a: Any) -> Any:
        return s.group_delay((b, a), points)[1]

    b, a = np.float32([rng.normal(size=9), signal.butter(8, 0.4)[1]])
    for points in (512, 8192):
        call = functools.partial(delay, points)
        against_scipy(f"group_delay: order 8, {points:,} points", 1, call, b, a)

    bands = np.float32([[[0, edge], [edge + 0.04, 0.5]] for edge in np.linspace(0.1, 0.3, 1000)])
    ours = run_jax(lambda bands: jsig.remez(65, bands, [1.0, 0.0]), bands)
    peer = run_host(lambda: np.array([signal.remez(65, b.ravel(), [1, 0]) for b in bands[:50]]), 20)
    compare(report("remez: 1,000 filters of 65 taps", ours), "SciPy, in a loop", peer)


def main() -> None:
    x = noise(CHANNELS, SAMPLES)
    spectra(x)
    preprocessing(x)
    by_fft(x)
    design()


if __name__ == "__main__":
    main()
