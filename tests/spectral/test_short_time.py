"""The short-time transform and its inverse, and the analytic signal."""

import jax
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise


@pytest.mark.parametrize("boundary", ["zeros", "even", "odd", "constant", None])
@pytest.mark.parametrize("padded", [True, False])
def test_stft(rng, boundary, padded):
    x = noise(rng, (301, 2))
    options = {"nperseg": 45, "noverlap": 30, "nfft": 48, "axis": 0, "scaling": "psd"}
    options |= {"boundary": boundary, "padded": padded, "detrend": "linear", "fs": 3.0}
    assert_close(jsig.stft(x, **options), signal.stft(x, **options))


@pytest.mark.parametrize("mode", ["psd", "complex", "magnitude", "angle", "phase"])
def test_spectrogram(rng, mode):
    x, options = noise(rng, (2, 700), complex), {"mode": mode, "return_onesided": False}
    assert_close(jsig.spectrogram(x, 5.0, **options), signal.spectrogram(x, 5.0, **options))


@pytest.mark.parametrize(
    ("bins", "options"),
    [
        (33, {"noverlap": 62, "scaling": "psd", "fs": 3.0}),
        (26, {"nperseg": 51}),
        (68, {"nperseg": 100, "nfft": 134}),
        (31, {"input_onesided": False, "window": "hamming", "boundary": False}),
    ],
)
def test_istft_of_any_spectra(rng, bins, options):
    Z = noise(rng, (bins, 40), complex)
    assert_close(jsig.istft(Z, **options), signal.istft(Z, **options))


@pytest.mark.parametrize("dtype", [float, complex])
def test_there_and_back_in_one_program(rng, dtype):
    x, options = noise(rng, (2, 200, 3), dtype), {"nperseg": 20, "noverlap": 19}

    def there_and_back(x):
        Z = jsig.stft(x, axis=1, **options)[2]
        return jsig.istft(Z, input_onesided=dtype is float, freq_axis=1, **options)

    t, back = jax.jit(there_and_back)(x)
    assert_close((t, back), (np.arange(200.0), x.swapaxes(1, 2)))


def test_uncovered_samples_are_announced(rng):
    with pytest.warns(UserWarning, match="uncovered"):
        x = jsig.istft(noise(rng, (9, 4), complex), noverlap=0, boundary=False)[1]
    assert not x[::16].any() and x[1::16].all()


def test_spectra_of_another_size_are_refused():
    with pytest.raises(ValueError, match="129 frequencies, which do not belong to nfft = 512"):
        jsig.istft(np.ones((129, 5)), nperseg=256, nfft=512)


@pytest.mark.parametrize(("shape", "N"), [((1,), None), ((2, 101), 64), ((30, 50), 75)])
def test_hilbert(rng, shape, N):
    x = noise(rng, shape)
    assert_close(jsig.hilbert(x.T, N, axis=0), signal.hilbert(x.T, N, axis=0))


def test_the_envelope_of_a_modulated_tone():
    angle = 2 * np.pi * np.arange(1000) / 1000
    envelope = 1 + 0.5 * np.cos(3 * angle)
    assert_close(jsig.hilbert(envelope * np.cos(90 * angle)), envelope * np.exp(90j * angle))
    with pytest.raises(ValueError, match="x must be real"):
        jsig.hilbert(envelope + 0j)
