"""Whole jobs as they are commonly written, beside the same in SciPy or python-control."""

import control
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.defaults.support import assert_right


def both(recipe):
    return recipe(jsig), recipe(signal)


def test_eeg_bands(rng):
    """Microvolts on electrode offsets of tens of millivolts, with hum."""
    t = np.arange(30_000) / 500
    raw = 10 * rng.standard_normal((4, len(t))) + 50 * np.sin(100 * np.pi * t)
    raw += rng.uniform(-3e4, 3e4, (4, 1))

    def recipe(library):
        clean = library.filtfilt(*library.iirnotch(50, 30, fs=500), raw)
        clean = library.filtfilt(*signal.butter(4, [1, 40], "band", fs=500), clean)
        bands = [0.5, 4], [4, 8], [8, 13], [13, 30]
        designs = [library.butter(4, band, "band", fs=500, output="sos") for band in bands]
        return [clean, *(library.sosfiltfilt(sos, raw) for sos in designs)]

    for got, expected in zip(*both(recipe), strict=True):
        assert_right(got, expected)


def test_ecg_from_integer_samples(rng):
    beats = signal.lfilter(signal.get_window("hann", 20), 1, np.arange(20_000) % 300 == 0)
    raw = np.int16(1024 + 200 * beats + 5 * rng.standard_normal(20_000))

    def recipe(library):
        flat = library.filtfilt(*signal.butter(3, [0.5, 45], "band", fs=360), raw)
        qrs = library.sosfilt(library.butter(2, [5, 15], "band", fs=360, output="sos"), flat)
        return flat, library.convolve(qrs**2, np.ones(54) / 54, "same")

    for got, expected in zip(*both(recipe), strict=True):
        assert_right(got, expected)


def test_gait_markers_in_columns(rng):
    t = np.arange(8000)[:, None] / 1000
    markers = [1200, -300, 900] + 40 * np.sin(2 * np.pi * t) + rng.standard_normal((8000, 3))
    got, expected = both(lambda lib: lib.filtfilt(*signal.butter(4, 6, fs=1000), markers, axis=0))
    assert_right(got, expected, 1e-6)
    assert_right(np.diff(got, axis=0), np.diff(expected, axis=0), 1e-2)


def test_audio_weighting_and_resampling(rng):
    sound = rng.standard_normal((2, 48_000))
    corners = -2 * np.pi * np.array([20.6, 20.6, 107.7, 737.9, 12194, 12194])
    weighting = signal.bilinear(*signal.zpk2tf(np.zeros(4), corners, 7.39e9), 48_000)

    def recipe(library):
        rumble = library.ellip(6, 0.1, 80, 20, "high", fs=48_000, output="sos")
        weighted = library.lfilter(*weighting, library.sosfilt(rumble, sound))
        return library.resample_poly(weighted, 147, 160, axis=-1)

    assert_right(*both(recipe))


def test_a_strain_gauge_with_a_slow_drift(rng):
    t = np.arange(200_000) / 1000
    raw = 2500 + np.sin(0.05 * np.pi * t) + 0.3 * rng.standard_normal(len(t))

    def recipe(library):
        return library.sosfiltfilt(library.butter(4, 0.1, fs=1000, output="sos"), raw) - 2500

    assert_right(*both(recipe), 1e-3)


@pytest.mark.parametrize("dt", [0.1, 0.002])
def test_a_sampled_control_loop(dt):
    plant, pi = control.tf(4, [1, 3, 2]), control.tf([1.5, 1], [1, 0])
    t = dt * np.arange(int(12 / dt))
    peer = control.feedback(
        control.c2d(control.ss(pi), dt, "tustin") * control.c2d(control.ss(plant), dt)
    )
    expected = control.step_response(peer, t).outputs

    G, K = (jsig.as_system(system).to_ss() for system in (plant, pi))
    loop = jsig.feedback(jsig.discretize(K, dt, "bilinear") * jsig.discretize(G, dt))
    assert jsig.is_stable(loop)
    assert_right(jsig.step_response(loop, t), expected)
    assert_right(jsig.simulate(loop, np.ones(len(t)), t).y, expected)
    metrics = jsig.step_metrics(loop, t)
    assert_right(metrics.final_value, np.array(1.0))
    assert_right(metrics.overshoot, np.array(100 * (expected.max() - 1)))
