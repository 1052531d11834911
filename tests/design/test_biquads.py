import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close

F0, Q, GAIN = (
    np.array([20.0, 1e3, 12e3, 23.9e3]),
    np.array([4, 0.3, 0.7, 2]),
    np.array([9, -6, 0, 3]),
)


def analog_response(kind, s, Q, A):
    d = s**2 + s / Q + 1
    if kind.endswith("shelf"):
        s = s if kind == "lowshelf" else 1 / s
        return A * (s**2 + A**0.5 / Q * s + A) / (A * s**2 + A**0.5 / Q * s + 1)
    return {
        "peak": (s**2 + s * A / Q + 1) / (s**2 + s / (A * Q) + 1),
        "lowpass": A**2 / d,
        "highpass": A**2 * s**2 / d,
        "bandpass": A**2 * s / Q / d,
        "notch": A**2 * (s**2 + 1) / d,
        "allpass": A**2 * (s**2 - s / Q + 1) / d,
    }[kind]


@pytest.mark.parametrize(
    "kind", ["peak", "lowshelf", "highshelf", "lowpass", "highpass", "bandpass", "notch", "allpass"]
)
def test_a_biquad_is_its_analog_section_warped(kind):
    f = np.concatenate([F0, np.geomspace(5, 23990, 200)])
    sections = np.array(jsig.biquad(kind, F0, Q, GAIN, fs=48000))
    assert sections.shape == (4, 1, 6)
    for section, f0, q, gain in zip(sections, F0, Q, GAIN, strict=True):
        s = 1j * np.tan(np.pi * f / 48000) / np.tan(np.pi * f0 / 48000)
        got = signal.freqz_sos(section, f, fs=48000)[1]
        assert_close(got, analog_response(kind, s, q, 10 ** (gain / 40)), 1e-9)


@pytest.mark.parametrize("name", ["iirnotch", "iirpeak"])
def test_notch_and_peak_are_scipys(name):
    expected = [getattr(signal, name)(f0, q, 48000) for f0, q in zip(F0, Q, strict=True)]
    assert_close(np.stack(getattr(jsig, name)(F0, Q, 48000), 1), np.array(expected), 1e-14)


def test_a_bass_peak_is_right_in_float32():
    f0 = np.linspace(20, 40, 50, dtype=np.float32)
    for section, f in zip(np.float64(jsig.biquad("peak", f0, 1, 12, fs=48000)), f0, strict=True):
        gain = 20 * np.log10(abs(signal.freqz_sos(section, [0, f], fs=48000)[1]))
        np.testing.assert_allclose(gain, [0, 12], atol=0.02)


def test_wrong_values():
    for call, message in [
        (lambda: jsig.biquad("bell", 0.1), "kind must be one of"),
        (lambda: jsig.biquad("peak", 1000.0), "f0 must lie strictly between"),
        (lambda: jsig.biquad("peak", 0.1, 0), "Q must be positive"),
        (lambda: jsig.biquad("peak", 0.1, 1, np.inf), "gain_db must be finite"),
        (lambda: jsig.iirnotch(0.8, 0.5), "bandwidth w0 / Q"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    f0, q = jnp.array([1e3, 0, 24e3, 1e3]), jnp.array([1, 1, 1, -1.0])
    for x in (jsig.biquad("peak", f0, q, GAIN, fs=48000), *jsig.iirpeak(f0, q, 48000)):
        assert np.isfinite(x[0]).all() and np.isnan(x[1:]).all()
