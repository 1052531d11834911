"""Power and cross spectra, against SciPy and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, counting_programs, noise

OPTIONS = [
    {},
    {"nperseg": 99, "noverlap": 90, "detrend": "linear", "scaling": "spectrum"},
    {"nperseg": 67, "window": "hamming", "detrend": False, "return_onesided": False},
    {"nperseg": 50, "nfft": 128, "average": "median", "fs": 250.0},
    {"window": np.hanning(40), "noverlap": -3},
    {"nperseg": 64, "detrend": lambda frames: frames - frames[..., :1]},
]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("options", OPTIONS)
def test_welch_and_csd(rng, options, dtype):
    x, y = noise(rng, (3, 1000), dtype), noise(rng, (3, 900))
    assert_close(jsig.welch(x, **options), signal.welch(x, **options))
    assert_close(jsig.csd(x, y, **options), signal.csd(x, y, **options))


def test_a_program_gives_what_a_direct_call_does(rng):
    x, y = noise(rng, (2, 400, 3), complex)

    def spectra(library, x, y):
        options = {"nperseg": 30, "axis": 0}
        median = library.csd(x, y, average="median", **options)
        return library.welch(x, **options), library.coherence(x, y, **options), median

    assert_close(jax.jit(lambda *xs: spectra(jsig, *xs))(x, y), spectra(signal, x, y))


@pytest.mark.parametrize("options", [{}, {"nfft": 100}, {"nfft": 2000, "window": "hann"}])
def test_periodogram(rng, options):
    x = noise(rng, (2, 1009))
    assert_close(jsig.periodogram(x, **options), signal.periodogram(x, **options))


def test_a_density_adds_up_to_the_mean_square(rng):
    x = noise(rng, (5, 1001))
    f, density = jsig.periodogram(x, 7.0, detrend=False)
    assert_close(density.sum(-1) * f[1], (x**2).mean(-1))


def test_all_pairs_of_channels(rng):
    x = noise(rng, (5, 2000))
    assert_close(jsig.coherence(x[:, None], x), signal.coherence(x[:, None], x))


def test_rates_and_windows_have_batch_axes(rng):
    x, fs, beta = noise(rng, 500), np.array([1.0, 5.0]), np.array([[2.0], [6.0], [9.0]])
    f, power = jsig.welch(x, fs, ("kaiser", beta), 64)
    assert (f.shape, power.shape) == ((2, 33), (3, 2, 33))
    assert_close((f[1], power[2, 1]), signal.welch(x, 5.0, ("kaiser", 9.0), 64))


def test_a_bad_member_spoils_only_itself(rng):
    x = noise(rng, (20, 300))
    x[3, 100] = np.nan
    for options in ({"nperseg": 32}, {"nperseg": 256}):
        spoiled = np.isnan(jsig.welch(x, **options)[1])
        assert spoiled[3].all() and spoiled.sum() == spoiled[3].size
    power = jsig.welch(x[0], jnp.array([1.0, -1.0]), scaling="spectrum")[1]
    assert np.isfinite(power[0]).all() and np.isnan(power[1]).all()


def test_no_spectrum_is_kept_and_no_length_compiles(rng):
    x = jax.ShapeDtypeStruct((8, 2**16), np.float32)
    program = jax.jit(lambda x: jsig.welch(x, nperseg=1024)[1]).lower(x)
    if "jsig_mean_products" in program.as_text():
        assert program.compile().memory_analysis().temp_size_in_bytes < 2**17
        jsig.welch(noise(rng, 300))
        with counting_programs() as programs:
            for length in (301, 5003):
                x = noise(rng, length)
                jsig.welch(x), jsig.stft(x), jsig.periodogram(x), jsig.hilbert(x)
        assert programs == []
    else:
        assert "stablehlo.fft" in program.as_text()


def test_a_short_signal_shortens_the_frames(rng):
    with pytest.warns(UserWarning, match="nperseg = 256 is more than the 100 samples"):
        assert jsig.welch(noise(rng, 100))[1].shape == (51,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nperseg": 64, "noverlap": 64}, "noverlap must be less than nperseg"),
        ({"nperseg": 64, "nfft": 32}, "nfft must be at least nperseg"),
        ({"window": np.ones(8), "nperseg": 9}, "window must have nperseg = 9 values"),
        ({"window": np.ones(301)}, "no longer than the 300 samples"),
        ({"detrend": "cubic"}, "detrend"),
        ({"detrend": lambda frames: frames[..., 1:]}, "detrend must keep the shape"),
        ({"scaling": "psd"}, "scaling must be one of"),
        ({"fs": 0}, "fs must be positive"),
        ({"fs": np.ones(3)}, "batch axes must broadcast"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        jsig.welch(np.ones((2, 300)), **options)
