"""Fits to complex responses, gain curves and equaliser targets."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, data_file, noise

POINTS = 201
ZEROS, POLES = np.array([-3, -20 + 90j, -20 - 90j]), np.array([-0.5, -10 + 400j, -10 - 400j])


def rational(zeros, poles, x):
    return np.prod(x[..., None] - zeros, -1) / np.prod(x[..., None] - poles, -1)


def evaluate(system, k, x):
    A, B, C, D = (np.asarray(m[k], float) for m in (system.A, system.B, system.C, system.D))
    return (C @ np.linalg.solve(x[:, None, None] * np.eye(len(A)) - A, B[None]) + D)[:, 0, 0]


def assert_same_roots(got, expected, tolerance):
    distances = abs(np.asarray(got)[:, None] - expected).min(0)
    assert (distances <= tolerance * abs(expected)).all(), got


def test_continuous_responses_at_any_scale(rng):
    w = rng.permutation(np.r_[0, np.geomspace(0.1, 1e4, POINTS - 1)])
    h, hiss = rational(ZEROS, POLES, 1j * w), 0.01 * noise(rng, POINTS, complex)
    unstable, first_order = rational(ZEROS, -POLES, 1j * w), 1 / (1j * w + 7)
    butterworth = signal.butter(3, 3, analog=True, output="zpk")[1]
    steep = rational(ZEROS[:0], butterworth, 1j * w) * (1 + hiss)  # it falls by 210 dB
    responses = np.array(
        [h, 1e-15 * h, h, h + hiss, first_order, unstable, 0 * h, steep, h * np.nan]
    )
    units, weights = np.array([1, 1e9, 1e-6, 1, 1, 1, 1, 1, 1])[:, None], np.ones((9, POINTS))
    weights[7] = abs(steep) ** -2
    fit = jsig.fit_frequency_response(w * units, responses, 3, weights=weights)
    poles = np.linalg.eigvals(fit.system.A[:-1])
    for k in range(3):
        assert_same_roots(poles[k], POLES * units[k], 1e-9)
    for k in (0, 1, 2, 4, 6):
        assert_close([evaluate(fit.system, k, 1j * w * units[k])], [responses[k]], 1e-9)
    assert 0.9 < fit.loss[3] / np.mean(abs(hiss) ** 2) < 1
    assert np.mean(abs(evaluate(fit.system, 7, 1j * w) / steep - 1) ** 2) < np.mean(abs(hiss) ** 2)
    assert (poles.real < 0).all()
    assert fit.converged[:5].all() and not fit.converged[-1] and np.isnan(fit.loss[-1])


def test_discrete_responses_in_float32():
    dt, angles = 1 / 48000, np.r_[0, np.geomspace(1e-3, np.pi, POINTS - 1)]
    z = np.exp(1j * angles)
    filters = [signal.ellip(12, 1, 60, 0.3, output="zpk"), signal.butter(12, 0.01, output="zpk")]
    h = np.array([*(k * rational(zs, ps, z) for zs, ps, k in filters), z**-12])
    fit = jsig.fit_frequency_response(np.float32(angles / dt), np.complex64(h), 12, dt)
    assert fit.system.dt == dt and fit.system.A.dtype == np.float32
    assert (abs(np.linalg.eigvals(np.float64(fit.system.A))) < 1).all()
    for k in range(3):
        assert_close([evaluate(fit.system, k, z)], [h[k]], 1e-3)


def test_a_measured_resonator():
    gigahertz, real, imag = np.loadtxt(data_file("vna_hp8753_resonator.txt"), comments="%").T
    start = jsig.tf([1], [1, 1e7, 2.5055e10**2])
    fit = jsig.fit_frequency_response(2e9 * np.pi * gigahertz, real + 1j * imag, 2, start=start)
    pole = np.linalg.eigvals(fit.system.A)[0]
    assert abs(pole) / (2e9 * np.pi) == pytest.approx(3.987848, rel=1e-6)
    assert abs(pole) / (-2 * pole.real) == pytest.approx(7454, rel=0.01)


def decibels(x):
    return 20 * np.log10(abs(x))


def test_a_gain_curve_gives_the_minimum_phase_system():
    w = np.geomspace(0.1, 1e4, 80)
    gain, weights = decibels(5 * rational(-ZEROS, POLES, 1j * w)), np.ones((5, 80))
    butterworth = -10 * np.log10(1 + (w / 30) ** 6)
    curves = np.array([gain, gain - 300, gain, butterworth, gain * np.nan])
    curves[2, ::7], weights[2, ::7] = -np.inf, 0
    units = np.array([1, 1e9, 1, 1, 1])[:, None]
    fit = jsig.fit_magnitude(w * units, curves, 3, None, weights=weights)
    for k in range(3):
        assert_same_roots(fit.system.zeros[k], ZEROS * units[k], 1e-8)
        assert_same_roots(fit.system.poles[k], POLES * units[k], 1e-8)
    np.testing.assert_allclose(fit.system.gain[:3], [5, 5e-15, 5], 1e-8)
    assert_same_roots(fit.system.poles[3], signal.butter(3, 30, analog=True, output="zpk")[1], 1e-4)
    assert fit.converged[:3].all() and not fit.converged[4] and np.isnan(fit.loss[4])


def test_steep_gain_curves_in_float32():
    w, corners = np.geomspace(1e-3, 3, 100), np.array([[0.01], [0.03], [0.1], [0.3]])
    ratio = np.tan(w / 2) / np.tan(corners / 2)
    curves = -10 * np.log10(1 + np.concatenate([ratio**10, ratio**-10]))  # Butterworth's
    fit = jsig.fit_magnitude(np.float32(w), np.float32(curves), 5)
    zeros, poles = (np.complex128(x)[:, None] for x in (fit.system.zeros, fit.system.poles))
    got = np.float64(fit.system.gain)[:, None] * rational(zeros, poles, np.exp(1j * w))
    assert abs(decibels(got) - curves).max() < 0.1
    assert (abs(zeros) < 1).all() and (abs(poles) < 1).all()


FS, FREQUENCY = 48e3, np.geomspace(20, 2e4, 60)
KINDS = "lowshelf", "peak", "peak", "highshelf"
BANDS = np.array([[80, 500, 2500, 9000], [4, -6, 5, -3], [0.7, 2, 3, 0.8]])


def response_db(sections):
    return decibels(signal.freqz_sos(np.array(sections, float), FREQUENCY, fs=FS)[1])


def equalizer(bands):
    parts = zip(KINDS, *bands, strict=True)
    return np.concatenate([jsig.biquad(kind, f, q, gain, fs=FS) for kind, f, gain, q in parts])


def test_an_equalizer_is_recovered_within_its_bounds():
    curve = response_db(equalizer(BANDS))
    limits = jnp.array([[-20.0, 20], [-2, 2], [-20, 20], [2, -2]])
    curves = np.array([curve, curve, 0 * curve, curve])
    fit = jsig.fit_equalizer(FREQUENCY[::-1], curves[:, ::-1], FS, 2, gain_bounds=limits)
    found = np.stack([fit.frequency, fit.gain_db, fit.q], 1)
    np.testing.assert_allclose(found[0], BANDS, 1e-6)
    assert abs(fit.gain_db[1]).max() == 2 and (fit.q[:3] >= 0.18).all() and (fit.q[:3] <= 6).all()
    assert_close(fit.system.sections[1], equalizer(found[1]))
    assert fit.loss[1] == pytest.approx(np.mean((response_db(fit.system.sections[1]) - curve) ** 2))
    assert fit.loss[2] == 0 and fit.system.dt == 1 / FS
    assert fit.converged.tolist() == [True, True, True, False] and np.isnan(found[3]).all()


def test_an_equalizer_starts_from_its_sections():
    start = jsig.sos(equalizer(BANDS), 1 / FS)
    fit = jsig.fit_equalizer(FREQUENCY, 0 * FREQUENCY, FS, 2, start=start, max_steps=0)
    np.testing.assert_allclose([fit.frequency, fit.gain_db, fit.q], BANDS, 1e-8)


def test_bad_arguments():
    w = np.arange(1.0, 9)
    with pytest.raises(ValueError, match="order 8 is too high"):
        jsig.fit_frequency_response(w, w, 8)
    with pytest.raises(ValueError, match="same length"):
        jsig.fit_magnitude(w, w[1:], 1)
    with pytest.raises(TypeError, match="gain_db must be real"):
        jsig.fit_magnitude(w, 1j * w, 1)
    with pytest.raises(ValueError, match="10 bands is too high"):
        jsig.fit_equalizer(w, w, 100)
    with pytest.raises(ValueError, match="between 0 and fs / 2"):
        jsig.fit_equalizer(w, w, 10, 0)
    with pytest.raises(ValueError, match="q_bounds must be"):
        jsig.fit_equalizer(w, w, 100, 0, q_bounds=(2, 1))
