"""Fits with default settings: a thousand random systems, then four real measurements."""

import functools
import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import io, optimize, signal
from scipy.io import wavfile

import jsig
from benchmarks.measure import ROOT, Run, check_limit, compare, report

DATA = ROOT.parent / "shared" / "data"
SYSTEMS, ORDER, LENGTH, PEER_SYSTEMS = 1000, 8, 2048, 40


def run_fit(fit: Callable[..., Any], dtype: str, *arrays: np.ndarray) -> Run:
    """Compile a fit and time one call, which is long enough to need no repeats."""
    types = [np.result_type(dtype, np.complex64) if x.dtype.kind == "c" else dtype for x in arrays]
    args = jax.block_until_ready(jax.device_put(list(map(np.asarray, arrays, types))))
    start = time.perf_counter()
    program = jax.jit(fit).lower(*args).compile()
    ready = time.perf_counter()
    result = jax.block_until_ready(program(*args))
    seconds, memory = time.perf_counter() - ready, program.memory_analysis()
    return Run(result, seconds, ready - start, memory.temp_size_in_bytes if memory else None)


def check_least(name: str, value: float, limit: float, unit: str) -> None:
    """Print a figure that must reach `limit`."""
    verdict = "met" if value >= limit else "MISSED"
    print(f"  {name:28}{value:10.4g} {unit:13}   at least {limit:g}: {verdict}", flush=True)


def simulated(system: Any, u: np.ndarray, x0: Any = None) -> np.ndarray:
    """Return the outputs of a batch of state-space systems, by NumPy in float64."""
    A, B, C, D = (np.asarray(x, float) for x in (system.A, system.B, system.C, system.D))
    x = np.zeros_like(B) if x0 is None else np.asarray(x0, float)[..., None]
    y = []
    for now in np.moveaxis(u, -1, 0)[..., None, None]:
        y.append((C @ x + D * now)[..., 0, 0])
        x = A @ x + B * now
    return np.stack(y, -1)


@functools.cache
def random_records() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return inputs, outputs with 1% of noise, and the noise's RMS."""
    rng, pairs = np.random.default_rng(0), (SYSTEMS, ORDER // 2)
    poles = rng.uniform(0.5, 0.95, pairs) * np.exp(1j * rng.uniform(0, np.pi, pairs))
    a = [np.poly(np.r_[p, p.conj()]).real for p in poles]
    b, u = rng.standard_normal((SYSTEMS, ORDER + 1)), rng.standard_normal((SYSTEMS, LENGTH))
    y = np.array(list(map(signal.lfilter, b, a, u)))
    noise = 0.01 * y.std(-1, keepdims=True) * rng.standard_normal(y.shape)
    return u, y + noise, np.sqrt(np.mean(noise**2, -1))


@functools.cache
def scipy_loop() -> Run:
    """Fit the first systems from `b = 0`, `a = 1`, and scale the time to all of them."""

    def errors(p: np.ndarray, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return signal.lfilter(p[: ORDER + 1], np.r_[1, p[ORDER + 1 :]], u) - y

    u, y, floor = (x[:PEER_SYSTEMS] for x in random_records())
    start, neutral = time.perf_counter(), np.zeros(2 * ORDER + 1)
    with np.errstate(all="ignore"):
        fits = [optimize.least_squares(errors, neutral, args=r) for r in zip(u, y, strict=True)]
    seconds = (time.perf_counter() - start) * SYSTEMS / PEER_SYSTEMS
    return Run(np.sqrt([2 * fit.cost / LENGTH for fit in fits]) / floor, seconds)


def random_systems(dtype: str) -> None:
    u, y, floor = random_records()
    ours = run_fit(lambda u, y: jsig.fit_io(u, y, ORDER), dtype, u, y)
    report(f"fit_io, {SYSTEMS:,} systems of order {ORDER} x {LENGTH:,} samples, {dtype}", ours)
    errors = simulated(ours.result.system, u, ours.result.initial_state) - y
    reached = np.sqrt(np.mean(errors**2, -1)) <= 1.05 * floor
    check_least("within 5% of the noise", 100 * reached.mean(), 99, "%")
    peer = scipy_loop()
    compare(ours, "least_squares loop", peer, 10, tolerance=None)
    print(f"  {'  within 5% of the noise':28}{(peer.result <= 1.05).sum():10} of {PEER_SYSTEMS}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    check_limit("peak of the process", peak / (1e9 if sys.platform == "darwin" else 1e6), 2, "GB")


def robot_arm(dtype: str) -> None:
    arrays = io.loadmat(DATA / "robot_arm_dat.mat")
    u, y = np.hstack([x for name, x in arrays.items() if not name.startswith("_")]).T
    ours = run_fit(lambda u, y: jsig.fit_io(u, y, 4), dtype, u[:512], y[:512])
    system = report(f"fit_io, robot arm, order 4, {dtype}", ours).result.system
    errors = y[512:] - simulated(system, u[512:])
    free = simulated(system, np.zeros((4, 512)), np.eye(4)).T
    errors -= free @ np.linalg.lstsq(free, errors)[0]
    check_least("validation fit", 100 * (1 - np.sqrt(np.mean(errors**2)) / y[512:].std()), 96, "%")


def cabinet(dtype: str) -> None:
    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        h = wavfile.read(DATA / "ir_cab_vintage_uk_002.wav")[1][:4096, 0].astype(float)
    ours = run_fit(lambda h: jsig.fit_impulse_response(h, 32), dtype, h)
    report(f"fit_impulse_response, guitar cabinet, order 32, {dtype}", ours)
    errors = simulated(ours.result.system, np.eye(1, len(h))[0]) - h
    check_limit("error energy", 10 * np.log10(errors @ errors / (h @ h)), -18.5, "dB")


def headphone(dtype: str) -> None:
    table = np.genfromtxt(DATA / "autoeq_jbl720bt_passive.csv", delimiter=",", names=True)
    f, gain = (table[name][table["frequency"] <= 1e4] for name in ("frequency", "equalization"))
    ours = run_fit(lambda f, gain: jsig.fit_equalizer(f, gain, 44100.0), dtype, f, gain)
    report(f"fit_equalizer, headphone up to 10 kHz, 10 bands, {dtype}", ours)
    _, response = signal.freqz_sos(np.array(ours.result.system.sections, float), f, fs=44100)
    errors = 20 * np.log10(abs(response)) - gain
    check_limit("RMS error", np.sqrt(np.mean(errors**2)), 0.2, "dB")
    check_limit("time", ours.seconds, 2, "s")


def resonator(dtype: str) -> None:
    gigahertz, real, imag = np.loadtxt(DATA / "vna_hp8753_resonator.txt", comments="%").T
    w, s21 = 2e9 * np.pi * gigahertz, real + 1j * imag
    ours = run_fit(lambda w, s21: jsig.fit_frequency_response(w, s21, 2), dtype, w, s21)
    report(f"fit_frequency_response, resonator at 4 GHz, order 2, {dtype}", ours)
    pole = np.linalg.eigvals(np.asarray(ours.result.system.A, float))[0]
    check_limit("error in frequency", abs(abs(pole) / (2e9 * np.pi * 3.987848) - 1), 1e-6)
    check_limit("error in Q", 100 * abs(abs(pole) / (-2 * pole.real * 7454) - 1), 1, "%")


if __name__ == "__main__":
    jobs = [random_systems]
    if DATA.exists():
        jobs += [robot_arm, cabinet, headphone, resonator]
    else:
        print(f"The measurements are third-party data, and are not in {DATA}.")
    for job in jobs:
        for dtype in ("float64", "float32"):
            with jax.enable_x64(dtype == "float64"):
                job(dtype)
