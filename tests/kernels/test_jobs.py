"""The kernel's jobs: against NumPy in each instruction set, and against their definitions."""

import jax
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import jsig
from tests.kernels.twins import routines_in
from tests.support import assert_close, noise

each_precision = pytest.mark.parametrize(("dtype", "tolerance"), [("f", 3e-6), ("d", 1e-13)])


def layouts(x):
    """Yield the same signals with time last in memory, first, and backwards."""
    yield from (x, np.asfortranarray(x), x[..., ::-1].copy()[..., ::-1])


@each_precision
def test_frames_of_every_radix(instruction_set, rng, dtype, tolerance):
    for size in (1, 2, 3, 4, 8, 14, 16, 45, 61, 64, 110, 118, 2048):
        for members, count in ((1, 37), (19, 3)):
            hop, window = size // 3 + 1, rng.uniform(0.5, 1, size).astype(dtype)
            x = noise(rng, (members, size + hop * (count - 1)), dtype)
            frames = sliding_window_view(np.float64(x), size, -1)[:, ::hop] * window
            expected = np.fft.rfft(frames).mT / np.float64(window).sum()
            options = {"window": window, "nperseg": size, "noverlap": size - hop}
            for view in layouts(x):
                assert_close(jsig.stft(view, boundary=None, **options)[2], expected, tolerance)
            back = jsig.istft(expected.astype(dtype.upper()), boundary=False, **options)[1]
            assert_close(back, x, 3 * tolerance)


@each_precision
def test_mean_products_in_every_tiling(instruction_set, rng, dtype, tolerance):
    for shape in ((1, 40_000), (3, 700), (35, 70), (35, 2000)):
        x, y = noise(rng, (2, *shape), dtype)
        options = {"nperseg": 32, "detrend": "linear"}
        expected = signal.csd(np.float64(x), np.float64(y), **options)[1]
        for view in layouts(x):
            assert_close(jsig.csd(view, y, **options)[1], expected, tolerance)


@each_precision
def test_long_transforms_of_every_kind_of_size(instruction_set, rng, dtype, tolerance):
    for size in (2, 3, 16, 67, 134, 1000, 2205, 4099, 2**15):
        x = noise(rng, (3, size), dtype)
        assert_close(jsig.hilbert(x[0]), signal.hilbert(np.float64(x[0])), tolerance)
        for count in (size // 2 + 1, 2 * size):
            expected = signal.resample(np.float64(x.T), count)
            assert_close(jsig.resample(x.T, count), expected, tolerance)


@each_precision
def test_polyphase_sums(instruction_set, rng, dtype, tolerance):
    for taps, up, down in ((1, 1, 1), (81, 1, 4), (700, 3, 2), (5, 7, 1), (301, 160, 147)):
        for shape in ((1, 3), (2, 9000), (19, 100)):
            h, x = noise(rng, taps, dtype), noise(rng, shape, dtype)
            expected = signal.upfirdn(np.float64(h), np.float64(x), up, down)
            assert_close(jsig.upfirdn(h, x, up, down), expected, tolerance)
            assert_close(jsig.upfirdn(h, x.T.copy(), up, down, axis=0), expected.T, tolerance)


@pytest.mark.parametrize("dtype", ["f", "d"])
def test_medians_in_lanes_and_by_heaps(instruction_set, rng, dtype):
    for window, shape in ((3, (19, 40)), (9, (2, 5000)), (1101, (1, 3000)), (21, (1, 4))):
        x = noise(rng, shape, dtype).round(1)
        x[0, 1] = np.nan
        wide = np.pad(x, [(0, 0), (window // 2,) * 2])
        expected = np.median(sliding_window_view(wide, window, -1), -1)
        for view in layouts(x):
            np.testing.assert_array_equal(jsig.medfilt(view, window), expected)


def test_long_walks_from_peaks(instruction_set, rng):
    x = np.float32(noise(rng, 20_000).cumsum() + np.arange(20_000) / 9)
    x[7000] = np.nan
    found, expected = (lib.find_peaks(x[::-1], width=0)[1] for lib in (jsig, signal))
    for name in ("left_bases", "right_bases"):
        np.testing.assert_array_equal(found[name], expected[name])


def peaks_of_all_kinds(x):
    peaks, found = jsig.find_peaks(x, 0, None, 3, 0.5, (1, 30), 41, 0.6, (1, 2), size=60)
    return peaks, found, jsig.peak_widths(x, peaks)


def spectra_with_a_gradient(x):
    def transform(x, window):
        return jsig.stft(x, window=window, nperseg=18, noverlap=17, nfft=20, detrend="linear")[2]

    Z, pull_back = jax.vjp(transform, x, x[0, :18] + 9)
    return Z, pull_back(Z), jsig.coherence(x, x[::-1], nperseg=20)[1]


@pytest.mark.parametrize(
    "function",
    [
        spectra_with_a_gradient,
        peaks_of_all_kinds,
        lambda x: (jsig.hilbert(x), jsig.resample(x, 100, axis=1, window="hann")),
        lambda x: (jsig.medfilt(x, 5), jsig.medfilt(x, 17), jsig.resample_poly(x, 2, 3, 1)),
    ],
)
def test_a_job_and_its_definition_agree(rng, function):
    x, results = noise(rng, (2, 300)).cumsum(-1).round(), []
    for method in ("native", "scan"):
        with routines_in(method):
            lowered = jax.jit(lambda x: function(x)).lower(x)
        assert ("custom_call @jsig_" in lowered.as_text()) == (method == "native")
        results.append(lowered.compile()(x))
    assert_close(*results)
