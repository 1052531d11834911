"""Frequency responses from records, and spectra of uneven samples."""

import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise

B, A = [0.3, 0.2], [1, -0.6]


def test_one_path_is_a_ratio_of_spectra(rng):
    u, y = noise(rng, 3000), noise(rng, (2, 3000))
    (f, uu), yy, uy = signal.welch(u, 5.0), signal.welch(y, 5.0)[1], signal.csd(u, y, 5.0)[1]
    share = abs(uy) ** 2 / (uu * yy)
    for method, response in (("H1", uy / uu), ("H2", yy / uy.conj())):
        expected = 2 * np.pi * f, response, share
        assert_close(jsig.estimate_frequency_response(u, y, 5.0, method=method), expected)
        both = jsig.estimate_frequency_response(u[None], y, 5.0, method=method, mimo=True)
        assert_close((both.response[:, 0], both.coherence), (response, share))


def test_each_estimator_is_unbiased_by_its_own_kind_of_noise(rng):
    u, disturbance = noise(rng, (2, 2**19))
    y = signal.lfilter(B, A, u)
    for method, record in (("H1", (u, y + 0.1 * disturbance)), ("H2", (u + disturbance, y))):
        found = jsig.estimate_frequency_response(*record, method=method, nperseg=128)
        assert_close(found.response[2:], signal.freqz(B, A, found.w[2:])[1], 0.04)
    halved = jsig.estimate_frequency_response(u + disturbance, y, nperseg=128)
    assert_close(halved.coherence[2:], np.full(63, 0.5), 0.06)


@pytest.mark.parametrize(("method", "outputs"), [("H1", 1), ("H2", 2), ("H2", 3)])
def test_correlated_inputs_in_any_units_are_told_apart(rng, method, outputs):
    units = np.array([[1e-9], [1e7]])
    u, gains = [[1, 0], [0.9, 0.3]] @ noise(rng, (2, 2**14)), noise(rng, (outputs, 2))
    y = signal.lfilter(B, A, gains @ u)
    found = jsig.estimate_frequency_response(units * u, y, method=method, mimo=True)
    expected = gains[..., None] * signal.freqz(B, A, found.w)[1]
    assert_close((np.asarray(found.response) * units)[..., 2:], expected[..., 2:], 0.02)
    assert found.coherence.shape == (outputs, 129) and (found.coherence[:, 2:] > 0.99).all()


def test_inputs_that_tell_nothing_are_refused(rng):
    u = noise(rng, 2000)
    with pytest.raises(ValueError, match="u excites no frequency"):
        jsig.estimate_frequency_response(np.ones(2000), u)
    with pytest.raises(ValueError, match="each input to vary apart"):
        jsig.estimate_frequency_response(np.stack([u, 2 * u]), u[None], mimo=True)
    with pytest.raises(ValueError, match="'H2' needs an output for each of 2 inputs"):
        jsig.estimate_frequency_response(np.stack([u, u]), u[None], mimo=True, method="H2")
    with pytest.raises(ValueError, match="same number of samples"):
        jsig.estimate_frequency_response(u, u[1:])


@pytest.mark.parametrize(
    "options",
    [{}, {"normalize": True, "floating_mean": True}, {"normalize": "amplitude", "weights": True}],
)
def test_lombscargle(rng, options):
    t, y, w = rng.uniform(0, 50, 90), 2 + noise(rng, (2, 90)), np.linspace(0, 4, 33)
    options = options | ({"weights": rng.uniform(size=90)} if "weights" in options else {})
    expected = np.array([signal.lombscargle(t, row, w, **options) for row in y])
    assert_close(jsig.lombscargle(t, y, w, **options)[:, 1:], expected[:, 1:], 1e-9)


def test_lombscargle_of_even_samples_is_the_periodogram_and_skips_gaps(rng):
    y, t = noise(rng, 90), np.arange(90.0)
    w = 2 * np.pi * np.arange(1, 34) / 90
    assert_close(jsig.lombscargle(t, y, w), abs(np.fft.rfft(y)[1:34]) ** 2 / 90)
    y[5], weights = np.nan, np.where(t == 5, 0.0, 1)
    expected = signal.lombscargle(t[t != 5], y[t != 5], w, normalize="amplitude")
    assert_close(jsig.lombscargle(t, y, w, weights=weights, normalize="amplitude"), expected)
