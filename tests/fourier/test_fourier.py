"""Continuous transforms, Fourier series and line spectra."""

import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from tests.support import assert_close, noise

w = np.linspace(-3.1, 3.1, 32)
k = np.arange(-3, 4)


def lines_of(x, period):
    c = jsig.fourier_series(x, 3, period)
    return c, *jsig.line_spectrum(c, period)


def test_fs_01():
    c, frequencies, weights = lines_of(lambda t: 2 * np.cos(5 * t), 2 * np.pi / 5)
    assert_close(c, 1.0 * (abs(k) == 1))
    assert_close((frequencies, weights), (5.0 * k, 2 * np.pi * (abs(k) == 1)))


def test_fs_02():
    c, frequencies, weights = lines_of(lambda t: 2 * np.cos(t) - np.cos(2 * t) / 2, 2 * np.pi)
    assert_close(c, np.array([0, -1 / 4, 1, 0, 1, -1 / 4, 0]))
    assert_close(weights, np.pi * np.array([0, -1 / 2, 2, 0, 2, -1 / 2, 0]))
    assert_close(np.asarray(frequencies)[np.abs(weights) > 1e-9].max(), 2.0)


def test_fs_03():
    w0 = float(jsig.fundamental([1 / 3, 1 / 2]))
    assert_close(w0, 1 / 6)
    c, frequencies, weights = lines_of(
        lambda t: 2 * np.cos(t / 3) - np.cos(t / 2) / 2, 2 * np.pi / w0
    )
    assert_close(c, np.array([-1 / 4, 1, 0, 0, 0, 1, -1 / 4]))
    assert_close((frequencies, weights), (k / 6, np.pi * np.array([-0.5, 2, 0, 0, 0, 2, -0.5])))


def test_fs_04():
    lines = jsig.sequence_line_spectrum(jsig.impulse_train(np.arange(4), 4))
    assert_close(lines, (np.pi / 2 * np.arange(-2, 2), np.full(4, np.pi / 2)))
    lines = jsig.sequence_line_spectrum([1.0, 2, 3, 4])
    assert_close(lines.weights, np.pi / 2 * np.array([-2, -2 - 2j, 10, -2 + 2j]))


def test_fs_05(rng):
    x = noise(rng, 4)
    X = np.asarray(jsig.dft(x))
    assert_close(jsig.dtft(x, np.pi / 2 * np.arange(4)), X)
    assert_close(jsig.idft(X), x)
    assert_close(X[:0:-1], X[1:].conj())


def test_fs_06():
    X = jsig.dft([1.0, 2, 3, 4])
    assert_close(X, np.array([10, -2 + 2j, -2, -2 - 2j]))
    assert_close(jsig.energy(X) / 4, 30.0)


def test_ct_06():
    """A narrowing pulse of unit area sifts, and the rise that it integrates to tends to a step."""
    c = 2.0**-10
    sifted = jsig.fourier_transform(
        lambda v: np.cos(v) * jsig.rect(1 - v, c) / c, [1 - c / 2, 1, 1 + c / 2], 0 * w
    )
    assert_close(sifted, np.full(w.size, np.cos(1)), c**2)
    assert_close((jsig.ramp(w + c / 2) - jsig.ramp(w - c / 2)) / c, jsig.unit_step(w))


def test_ct_08():
    H = jsig.dtft(jsig.delta(np.arange(-2, 6) - 5) + jsig.delta(np.arange(-2, 6) + 2), 2, start=-2)
    np.testing.assert_allclose([jsig.magnitude(H), jsig.phase(H)], [1.507805, -3], atol=5e-7)


def test_ct_09():
    H = jsig.dtft([0.5, 0.5, 0.5], w, start=-1)
    assert_close(H, 0.5 + np.cos(w))
    assert_close(abs(jsig.phase(H)), np.pi * (abs(w) > 2 * np.pi / 3))


def test_ct_10():
    H = jsig.dtft([0.5, 0.5, 0], 2 * w)
    assert_close(H, np.exp(-1j * w) * np.cos(w))
    assert_close(np.exp(1j * jsig.phase(H)), np.exp(1j * (-w + np.pi * (np.cos(w) < 0))))


def test_smp_01():
    X = jsig.fourier_transform(lambda t: jsig.rect(t, 1.4), [-0.7, 0, 0.7], w)
    assert_close(X, 2 * np.sin(0.7 * w) / w)
    x = jsig.inverse_fourier_transform(lambda w: np.exp(-(w**2) / 2), np.linspace(-9, 9, 40), w)
    assert_close(x, np.exp(-(w**2) / 2) / np.sqrt(2 * np.pi))


def test_samples_on_any_grid_use_the_trapezoid_rule(rng):
    t, x = np.sort(noise(rng, (2, 9))), noise(rng, 9, complex)
    expected = np.trapezoid(x * np.exp(-1j * w[:, None] * t[:, None]), t[:, None])
    assert_close(jsig.fourier_transform(x, t, w), expected)
    expected = np.trapezoid(x * np.exp(1j * w[:, None] * 0.3 * np.arange(9)), dx=0.3)
    assert_close(jsig.inverse_fourier_transform(x, 0.3, w), expected / (2 * np.pi))


def test_series_of_pulses_is_exact_in_spite_of_their_jumps():
    duty = np.array([[0.5], [0.25], [0.1]])
    c = jsig.fourier_series(lambda t: t[None] < 3 * duty, 3, 3.0)
    assert_close(c, duty * np.sinc(k * duty) * np.exp(-1j * np.pi * k * duty))


def test_synthesis_inverts_analysis(rng):
    c, period = noise(rng, 7, complex), np.array([1e-9, 1e4])
    x = jsig.fourier_synthesis(c, period, period[:, None] * np.arange(7) / 7)
    assert_close(x[0], np.exp(2j * np.pi * np.outer(np.arange(7), k) / 7) @ c)
    assert_close(jsig.fourier_series(x, 3), np.stack([c, c]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_fundamental_in_any_unit(dtype):
    tones = np.array([[440, -441, 0], [6, 10, 15], [1, 2**0.5, 1], [0, 0, 0], [1, np.nan, 2]])
    units = np.array([1e-12, 1 / 7, np.pi, 1e12])[:, None]
    got = jsig.fundamental((tones * units[..., None]).astype(dtype))
    np.testing.assert_allclose(got, units * [1, 1, np.nan, np.nan, np.nan], 1e-6)


def test_fundamental_of_measured_tones():
    assert_close(jsig.fundamental([200.1, 299.8, 500.3], rtol=0.01, max_harmonic=10), 100.0, 1e-3)


def test_descending_grid_on_the_device_is_nan():
    X = jsig.fourier_transform(np.ones(2), jnp.array([[0.0, 1.0], [1.0, 0.0]]), 0.0)
    np.testing.assert_array_equal(X.real, [1, np.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.fourier_transform([1, 2], [1, 0], 0), "t must ascend"),
        (lambda: jsig.fourier_transform([1, 2, 3], [0, 1], 0), "same number of points"),
        (lambda: jsig.fourier_transform(np.cos, 0.1, 0), "t must have shape"),
        (lambda: jsig.fourier_transform(lambda t: np.ones(3), [0, 1], 0), "x must map shape"),
        (lambda: jsig.fourier_series([1, 2, 3, 4], 2), "below half the 4 samples"),
        (lambda: jsig.fourier_series(np.cos, 2), "period must hold numbers"),
        (lambda: jsig.fourier_synthesis([1, 2], 1, 0), r"2 K \+ 1"),
        (lambda: jsig.line_spectrum([1], -1), "period must be positive"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
