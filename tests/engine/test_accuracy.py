"""float32 error on hard filters, beside that of SciPy's float32 run."""

import functools

import numpy as np
import pytest
from scipy import signal

import jsig
from jsig._base import platforms
from tests.support import METHODS, optimized

HARD = {
    "20 Hz high-pass": signal.butter(2, 20, "high", fs=48000),
    "50 Hz notch": signal.iirnotch(50, 30, fs=48000),
    "1 kHz notch": signal.iirnotch(1000, 500, fs=48000),
    "5 Hz low-pass": signal.butter(2, 5, fs=48000),
    "elliptic 8": signal.ellip(8, 1, 60, 0.25),
    "narrow elliptic 8": signal.ellip(8, 0.5, 60, 0.15),
    "Butterworth 8": signal.butter(8, 0.1),
    "Butterworth 6": signal.butter(6, 0.1),
    "Chebyshev band": signal.cheby1(3, 1, [0.2, 0.24], "band"),
    "integrator": ([1.0], [1.0, -1.0]),
}
HARD_SECTIONS = {
    "20 Hz high-pass": signal.butter(8, 20, "high", fs=48000, output="sos"),
    "elliptic": signal.ellip(8, 1, 60, 0.01, output="sos"),
    "narrow band": signal.butter(4, [58, 62], "band", fs=48000, output="sos"),
}


@functools.cache
def with_method(function, method):
    return optimized(functools.partial(function, method=method))


def signals(length):
    rng, time = np.random.default_rng(0), np.arange(length)
    white = rng.standard_normal(length)
    hum = np.sin(2 * np.pi * 50 / 48000 * time) + 0.1 * white
    return np.float32([white, 1 + 0.01 * white, hum, np.sin(2.5 * time)])


def assert_within_4x(ours, peer, coefficients, x):
    coefficients = [np.float32(c) for c in coefficients]
    exact = peer(*(np.asarray(v, np.float64) for v in (*coefficients, x)))
    error, allowed = (
        np.linalg.norm(np.asarray(f(*coefficients, x)) - exact, axis=-1) for f in (ours, peer)
    )
    assert (error <= 4 * allowed).all(), error / allowed


# The longer signals are cut into segments by the kernel.
each_run = pytest.mark.parametrize(
    ("method", "length"), [*((method, 12001) for method in METHODS), ("native", 300_000)]
)


@each_run
@pytest.mark.parametrize("name", HARD)
def test_lfilter(name, method, length):
    ours = with_method(jsig.lfilter, method)
    assert_within_4x(ours, signal.lfilter, HARD[name], signals(length))


@each_run
@pytest.mark.parametrize("name", HARD_SECTIONS)
def test_sosfilt(name, method, length):
    ours = with_method(jsig.sosfilt, method)
    assert_within_4x(ours, signal.sosfilt, [HARD_SECTIONS[name]], signals(length))


def test_parallel_in_double_words_as_on_a_tpu(monkeypatch):
    monkeypatch.setattr(platforms, "WITH_DOUBLES", ())
    lfilter, sosfilt = (
        with_method.__wrapped__(f, "parallel") for f in (jsig.lfilter, jsig.sosfilt)
    )
    x = signals(12001)
    assert "xf64>" not in lfilter.lower(*np.float32(HARD["50 Hz notch"]), x).as_text()
    for name in ("20 Hz high-pass", "50 Hz notch", "5 Hz low-pass", "narrow elliptic 8"):
        assert_within_4x(lfilter, signal.lfilter, HARD[name], x)
    for sos in HARD_SECTIONS.values():
        assert_within_4x(sosfilt, signal.sosfilt, [sos], x)


def test_parallel_keeps_its_accuracy_across_chunks():
    def in_chunks(b, a, x):
        state, chunks = np.zeros((len(x), 8), "float32"), []
        for chunk in np.split(x, 40, -1):
            y, state = jsig.lfilter(b, a, chunk, zi=state, method="parallel")
            chunks.append(y)
        return np.concatenate(chunks, -1)

    assert_within_4x(in_chunks, signal.lfilter, HARD["narrow elliptic 8"], signals(4000))


def test_parallel_follows_unstable_and_degenerate_filters():
    poles = [[1.05, 0.5, -0.3, 0.2], [3, -2, 0.1, 0], [1, 1, 1, 1], [0.5, 0, 0, 0], [0, 0, 0, 0]]
    a, x = np.array([np.poly(p) for p in poles]), np.float64(signals(300)[0])
    y = jsig.lfilter([1, 2], a, x, method="parallel")
    np.testing.assert_allclose(y, [signal.lfilter([1, 2], row, x) for row in a], rtol=1e-7)
