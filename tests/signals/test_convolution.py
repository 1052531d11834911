"""Linear and circular convolution and correlation."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

import jsig
from tests.support import assert_close, data_file, noise

MODES = "full", "same", "valid"
METHODS = "auto", "direct", "fft", "overlap-add"
F, H = [1, 3, 2, 4, 7, 5, 3, 4], [-2, 1, 2, 1, -1, -2, 1, 3]
F_WITH_H = [-2, -5, 1, 1, -4, 2, 10, 10, 11, 2, 10, 16, 10, 13, 12]


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_small_lengths_and_modes_against_scipy(rng, method):
    """Every order and parity of the two lengths. One program holds them all, to compile once."""
    x, h = noise(rng, 5), noise(rng, 5)
    calls = list(itertools.product(["convolve", "correlate"], range(1, 6), range(1, 6), MODES))

    def run(library, x, h):
        return [getattr(library, f)(x[:n], h[:m], mode, method) for f, n, m, mode in calls]

    assert_close(jax.jit(lambda x, h: run(jsig, x, h))(x, h), run(signal, x, h))


def test_lags_name_the_outputs(rng):
    for n, m, mode in itertools.product(range(1, 7), range(1, 7), MODES):
        x, y = noise(rng, n), noise(rng, m)
        lags = np.asarray(jsig.correlation_lags(n, m, mode))
        sums = [sum(x[i + lag] * y[i] for i in range(m) if 0 <= i + lag < n) for lag in lags]
        np.testing.assert_allclose(sums, signal.correlate(x, y, mode))


def test_cv_01():
    one, other = jsig.convolve_indexed(F, H[:3], 2, -7), jsig.convolve_indexed(H[:3], F, -7, 2)
    assert_close(one, other)
    assert one.n.tolist() == list(range(2 - 7, 9 - 5 + 1))


def test_cv_02():
    y = jsig.convolve_indexed(F, H, -2, -1)
    assert (y.values.tolist(), y.start) == (F_WITH_H, -3)


def test_cv_03():
    y = jsig.circular_convolve(F, H)
    assert y.tolist() == [9, -3, 11, 17, 6, 15, 22, 10]
    assert_close(np.fft.fft(y), np.fft.fft(F) * np.fft.fft(H))


def test_cv_04():
    assert jsig.circular_convolve(F, H, 15).tolist() == F_WITH_H
    assert jsig.circular_convolve(F, H, 16).tolist() == [*F_WITH_H, 0]


def test_cr_01():
    x, y = [1, 2, 3], [4, 5, 6]
    r = jsig.correlate_indexed(y, x)
    assert (r.values.tolist(), r.start) == ([12, 23, 32, 17, 6], -2)
    assert_close(jsig.correlate(x, y)[::-1], r.values)
    assert jsig.autocorrelate(x).tolist() == [3, 8, 14, 8, 3]


def test_cr_02():
    x, y = [1, 2, 3], [4, 5, 6]
    assert jsig.circular_correlate(y, x).tolist() == [32, 29, 29]
    assert jsig.circular_correlate(y, x, 5).tolist() == [32, 17, 6, 12, 23]


def test_dtft_10():
    a, b, n = 0.5, -0.8, np.arange(30)
    assert_close(jsig.convolve(a**n, b**n)[:30], (b ** (n + 1) - a ** (n + 1)) / (b - a))


def test_dtft_11():
    a, n = 0.7, np.arange(-1, 29)
    x = np.where(n >= 0, a**n, 0)
    y = jsig.convolve_indexed(x, x, -1, -1)
    assert y.n[1:30].tolist() == n[:-1].tolist()
    assert_close(y.values[1:30], ((n + 1) * a**n)[:-1])


@pytest.mark.parametrize("method", METHODS)
def test_fft_spreads_nan(method):
    x = np.where(np.arange(20000) == 7000, np.nan, 1)
    y = np.asarray(jsig.convolve(x, np.full(2000, 0.0005), method=method))
    assert np.flatnonzero(np.isnan(y)).tolist() == list(range(7000, 9000))
    np.testing.assert_allclose(y[[0, 6999, 9000, 21998]], [0.0005, 1, 1, 0.0005], 1e-9)


@pytest.mark.parametrize("method", ["auto", "fft"])
def test_correlate_same_lags(method):
    c = jsig.correlate([1, 2j, 3, -1j, 5], [2, 1j, -1, 4], "same", method)
    np.testing.assert_allclose(c, [-1 + 8j, 12 - 3j, 1 - 4j, 20 + 2j, 0], 1e-12, 1e-12)
    assert jsig.correlation_lags(5, 4, "same").tolist() == [-2, -1, 0, 1, 2]


def test_speech_in_a_room():
    speech, clap = (wavfile.read(data_file(f))[1] for f in ("speech_8k.wav", "ir_room_clap.wav"))
    assert speech.dtype == clap.dtype == np.int16
    expected = signal.fftconvolve(speech.astype(float), clap.astype(float))
    assert np.abs(expected).max() > 2**15
    assert_close(jsig.convolve(speech, clap), expected, 1e-13)
    with jax.enable_x64(False):
        y = jsig.convolve(speech, clap)
    assert y.dtype == np.float32
    assert_close(y, expected, 1e-6)


@pytest.mark.parametrize(("sizes", "n"), [((211, 211), None), ((3, 10), None), ((23, 9), 7)])
def test_circular_forms_multiply_spectra(rng, sizes, n):
    x, y = noise(rng, (2, sizes[0]), complex), noise(rng, sizes[1], complex)
    period = n or max(sizes)
    X, Y = (
        v @ np.exp(-2j * np.pi * np.outer(range(size), range(period)) / period)
        for v, size in zip((x, y), sizes, strict=True)
    )
    assert_close(jsig.circular_convolve(x, y, n), np.fft.ifft(X * Y))
    assert_close(jsig.circular_correlate(x, y, n), np.fft.ifft(X * Y.conj()))


def test_a_nan_goes_round_the_circle_only_as_far_as_the_kernel():
    y = jsig.circular_convolve([1, 1, 1, 1, 1, np.nan], [1, 1])
    assert_close(y, [np.nan, 2, 2, 2, 2, np.nan])


def test_axes_and_broadcasting(rng):
    x, h = noise(rng, (9, 2)), noise(rng, (3, 4, 2))
    expected = signal.fftconvolve(x[None], h, axes=1)
    assert_close(jsig.convolve(x, h, axis=1), expected)
    assert_close(jsig.convolve(h, x, axis=-2), expected)
    assert_close(jsig.correlate(x, h[0, :, 0], axis=0), signal.correlate(x, h[0, :, :1]))
    assert jsig.convolve(x.T[:0], h[0, 0]).shape == (0, 10)


def test_starts_are_batched_and_traced():
    c = jax.jit(lambda start: jsig.correlate_indexed([1, 2], [1, 1, 1], start, 4))(
        np.int8([0, 127])
    )
    assert c.n.tolist() == [[-6, -5, -4, -3], [121, 122, 123, 124]]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jsig.convolve([], [1]), ValueError, "x must have at least one sample"),
        (lambda: jsig.correlate([1], jnp.ones((2, 0))), ValueError, "y must have at least one"),
        (lambda: jsig.convolve([1], 2), ValueError, "h must have a time axis"),
        (lambda: jsig.convolve([1], [1], "wrap"), ValueError, "mode must be one of 'full'"),
        (lambda: jsig.convolve([1], [1], method="scan"), ValueError, "method must be one of"),
        (lambda: jsig.convolve([1], [1], axis=1), ValueError, r"axis must be in \[-1, 1\)"),
        (lambda: jsig.convolve([[1]] * 2, [[1]] * 3), ValueError, r"x has \(2,\), h has \(3,\)"),
        (lambda: jsig.convolve("abc", [1]), TypeError, "x must hold numbers"),
        (lambda: jsig.convolve([1], None), TypeError, "h must hold numbers, got None"),
        (lambda: jsig.circular_convolve([1], [1], 0), ValueError, "n must be at least 1"),
        (lambda: jsig.correlation_lags(0, 1), ValueError, "in1_len must be at least 1"),
        (lambda: jsig.convolve_indexed([1], [1], 0.5), TypeError, "x_start must hold integers"),
        (lambda: jsig.convolve_indexed([1], [1], 0, 2**62), ValueError, "h_start must lie within"),
        (lambda: jsig.convolve_indexed([[1]] * 2, [1], [0] * 3), ValueError, "x_start has"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()
