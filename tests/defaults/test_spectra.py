"""Spectra, preprocessing and designs from NumPy's float64, against SciPy in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig.scipy import signal as drop_in
from tests.support import assert_close

rng = np.random.default_rng(0)
x, y = rng.normal(size=(2, 3, 20_000))
RAW, DRIFTING = 1e6 + x, x + 1e4 * np.arange(20_000)
ON_AN_OFFSET = {
    "welch": lambda s: s.welch(RAW)[1],
    "spectrogram": lambda s: s.spectrogram(RAW)[2],
    "coherence": lambda s: s.coherence(RAW, RAW + y)[1],
    "a line removed": lambda s: s.periodogram(DRIFTING, detrend="linear")[1],
    "lines removed": lambda s: s.coherence(DRIFTING, DRIFTING + y, detrend="linear")[1],
    "a slow drift": lambda s: s.welch(x + 100 * np.arange(20_000), nperseg=16)[1][..., 7:],
    "upfirdn": lambda s: s.upfirdn([1, -1], RAW)[..., 1:-1],
    "resample_poly": lambda s: s.resample_poly(RAW, 1, 2, -1, np.array([1, 0, -1.0]), "edge"),
    "hilbert": lambda s: s.hilbert(RAW).imag,
    "detrend": lambda s: s.detrend(x + 50 * np.arange(20_000)),
    "savgol_filter": lambda s: s.savgol_filter(np.sin(np.arange(9000) / 900), 9, 3, 2),
    "lombscargle": lambda s: s.lombscargle(2.46e6 + y[0, :300], x[0, :300], np.arange(1.0, 30)),
    "deconvolve": lambda s: s.deconvolve(np.convolve(x[0, :14], [1, 3]), [1, 3])[0],
    "square": lambda s: s.square(2 * np.pi * np.arange(10**5) / 10),
}


@pytest.mark.parametrize("name", ON_AN_OFFSET)
def test_float64_keeps_its_digits_also_inside_jit(name):
    line = ON_AN_OFFSET[name]
    for found in (line(jsig), jax.jit(lambda: line(jsig))()):
        assert found.dtype == np.float32
        assert_close(found, line(signal), 1e-5)


def test_peaks_that_rounding_would_merge():
    peaks, found = jsig.find_peaks(1e9 + x[0], prominence=1)
    places, expected = signal.find_peaks(1e9 + x[0], prominence=1)
    np.testing.assert_array_equal(peaks, places)
    assert_close(found["prominences"], expected["prominences"], 1e-6)


@pytest.mark.parametrize("unit", [1e-13, 1e-21, 1e20])
@pytest.mark.parametrize("given", ["NumPy's", "JAX's", "traced"])
def test_ratios_of_spectra_hold_in_any_units(unit, given):
    def ratios(u, v):
        paths = jsig.estimate_frequency_response(u[:, None], v[:, None], mimo=True).response
        return jsig.coherence(u, v)[1], jsig.estimate_frequency_response(u, v)[1], paths[:, 0, 0]

    signals = map(np.asarray if given == "NumPy's" else jnp.asarray, (unit * x, unit * (x + y)))
    coherence, *responses = (jax.jit(ratios) if given == "traced" else ratios)(*signals)
    assert_close(coherence, signal.coherence(x, x + y)[1], 1e-5)
    for response in responses:
        assert_close(response, signal.csd(x, x + y)[1] / signal.welch(x)[1], 1e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jsig.lombscargle(y[0], 1e-20 * x[0], [1.0]),
        lambda: jsig.estimate_frequency_response(1e-25 * x, 1e25 * y),
        lambda: jsig.savgol_filter(x, 11, 5, deriv=5, delta=1e-9),
    ],
)
def test_other_results_that_float32_cannot_hold_are_announced(call):
    with pytest.warns(RuntimeWarning, match="may leave the range of float32"):
        call()


def test_a_power_that_float32_cannot_hold_is_announced():
    with pytest.warns(RuntimeWarning, match="may leave the range of float32"):
        jsig.welch(1e-21 * x)
    assert_close(drop_in.welch(1e-21 * x)[1], signal.welch(1e-21 * x)[1])


def test_a_long_float32_record_adds_no_rounding():
    long = rng.standard_normal(2**23, dtype="f")
    expected = signal.welch(np.float64(long), nperseg=16)[1]
    assert_close(jsig.welch(jnp.asarray(long), nperseg=16)[1], expected, 1e-6)


@pytest.mark.parametrize("q", [4, 200])
def test_decimate_in_a_program(q):
    found = jax.jit(lambda x: jsig.decimate(x, q))(x)
    assert_close(found, signal.decimate(x, q), 1e-5)


def test_a_selected_order_keeps_its_digits_through_the_design():
    specification = 0.01, 0.02, 1, 20
    with pytest.warns(RuntimeWarning, match='as "ba"'):
        b, a = jsig.butter(*jsig.buttord(*specification))
    expected = signal.lfilter(*signal.butter(*signal.buttord(*specification)), x)
    assert_close(jsig.lfilter(b, a, x), expected, 1e-5)


def test_optimal_taps_in_float32():
    bands = jnp.array([0, 0.2, 0.22, 0.5])
    exact = np.float64(bands)
    assert_close(jsig.remez(201, bands, [1, 0]), signal.remez(201, exact, [1, 0]), 1e-4)
    gains = [1, 1, 0, 0]
    assert_close(jsig.firls(201, bands, gains, fs=1), signal.firls(201, exact, gains, fs=1), 1e-5)


def test_from_a_record_to_a_model():
    fs, plant = 100.0, jsig.digital_filter([0.1, 0.05], [1, -1.5, 0.7], dt=0.01)
    u = 2.0 * np.asarray(jsig.max_len_seq(16)[0]) - 1
    found = jsig.estimate_frequency_response(u, jsig.simulate(plant, u).y, fs, nperseg=2048)
    fit = jsig.fit_frequency_response(found.w, found.response, 2, dt=1 / fs)
    assert_close(jsig.poles(fit.system), jsig.poles(plant), 1e-3)
