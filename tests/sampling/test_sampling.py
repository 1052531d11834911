"""Sampling, aliasing and reconstruction."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from jsig._base import batching
from tests.support import assert_close, noise, optimized

w = np.linspace(-3.1, 3.1, 32)


def gaussian_spectrum(w):
    return np.sqrt(2 * np.pi) * np.exp(-(w**2) / 2)


def samples_of(x, dt):
    return np.asarray(jsig.sample(x, dt, 401, start=-200))


def test_smp_02():
    x = samples_of(lambda t: np.exp(-(t**2) / 2), 1.5)
    grid = np.linspace(-np.pi / 1.5, np.pi / 1.5, 32, endpoint=False)
    Xs = jsig.replicated_spectrum(gaussian_spectrum, grid, 1.5)
    assert_close(Xs, jsig.dtft(x, grid, start=-200, dt=1.5))
    assert_close(jsig.idtft(Xs, grid, 9, start=-4, dt=1.5), x[196:205])
    alone = jsig.replicated_spectrum(gaussian_spectrum, 0, 1.5, replicas=0)
    np.testing.assert_allclose([Xs[16], alone], [1.671603, 1.671086], atol=5e-7)


def test_smp_03(rng):
    assert_close(jsig.line_spectrum(np.full(7, 1 / 0.5), 0.5).weights, np.full(7, 4 * np.pi))
    x = noise(rng, 401)
    Xs = jsig.dtft(x, w, dt=0.5)
    assert_close(jsig.dtft(x, 0.5 * w), Xs)
    assert_close(jsig.dtft(x, w + 4 * np.pi, dt=0.5), Xs)


@pytest.mark.parametrize(("dt", "clean_below"), [(1.0, 3.2), (1.2, 2 * np.pi / 1.2 - 3.1)])
def test_smp_04(dt, clean_below):
    def X(w):
        return np.maximum(1 - abs(w) / 3.1, 0)

    clean = np.isclose(dt * jsig.replicated_spectrum(X, w, dt), X(w))
    np.testing.assert_array_equal(clean, abs(w) < clean_below)
    assert jsig.is_aliased(3.1, 2 * np.pi / dt) == (not clean.all())


def test_smp_05():
    rate = float(jsig.nyquist_rate(25000 / (2 * np.pi)))
    got = rate, 1 / rate, 1.5e-4 - 1 / rate
    np.testing.assert_allclose(got, [7.95775e3, 1.256637e-4, 2.43363e-5], 1e-6)
    assert jsig.is_aliased(25000, 2 * np.pi / np.array([1e-4, 1.5e-4])).tolist() == [False, True]


def test_smp_06():
    x = samples_of(lambda t: jsig.sinc(t / 4, normalized=False) ** 4, 2.0)
    got = jsig.reconstruct(x, 0.7, 2.0, cutoff=[1, 1.3, np.pi / 2], start=-200)
    np.testing.assert_allclose(got, 0.979770, atol=5e-7)


def test_smp_07():
    got = jsig.reconstruct([1, 3, 2], [0, 1, 2, 3, 0.5])
    assert got[:4].tolist() == [1, 3, 2, 0]
    assert_close(got[4], 20 / (3 * np.pi))


def check_spectrum_of(method, kernel_spectrum):
    x, dt = np.array([1.0, 3, -2]), 0.5
    assert_close(jsig.reconstruction_response(w, dt, method), kernel_spectrum)
    edges = np.arange(-2, 7) * dt / 2
    X = jsig.fourier_transform(lambda t: jsig.reconstruct(x, t, dt, method), edges, w)
    assert_close(X, kernel_spectrum * jsig.dtft(x, w, dt=dt))


def test_smp_08():
    check_spectrum_of("centered_hold", 2 * np.sin(w / 4) / w)
    check_spectrum_of("hold", (1 - np.exp(-0.5j * w)) / (1j * w))
    droop = jsig.reconstruction_response(np.full(32, np.pi), 1.0, "centered_hold")
    np.testing.assert_allclose(droop, 0.636620, atol=5e-7)


def test_smp_09(rng):
    check_spectrum_of("linear", 0.5 * (4 * np.sin(w / 4) / w) ** 2)
    x, t = noise(rng, 3), np.linspace(-1, 2, 64)
    expected = np.interp(t, 0.5 * np.arange(-1, 4), np.pad(x, 1))
    assert_close(jsig.reconstruct(x, t, 0.5, "linear"), expected)


def test_smp_10():
    rates = 2 * np.pi / np.array([0.5, 2, 3, 6])
    assert jsig.is_aliased(np.pi / 3, rates).tolist() == [False, False, True, True]
    assert_close(jsig.alias_frequency(np.pi / 3, rates), np.pi / 3 * np.array([1, 1, 1, 0]))
    critical = samples_of(lambda t: np.cos(np.pi * t / 3 + 1), 3.0)
    assert_close(critical, np.cos(1) * (-1.0) ** np.arange(401))
    assert_close(samples_of(lambda t: np.cos(np.pi * t / 3), 6.0), np.ones(401))
    lines = jsig.sequence_line_spectrum(jsig.sample(lambda t: np.cos(np.pi * t / 3), 2, 3), dt=2)
    assert_close(lines, (np.pi / 3 * np.arange(-1, 2), np.pi / 2 * np.array([1, 0, 1])))


def test_smp_11():
    def spectrum(dt):
        return dt * jsig.replicated_spectrum(lambda w: jsig.rect(w, 10 * np.pi), 4 * w, dt)

    rates = 2 * np.pi / np.array([0.1, 1, 0.25, 0.2])
    assert jsig.is_aliased(5 * np.pi, rates).tolist() == [False, True, True, True]
    assert_close(spectrum(0.1), np.ones(32))
    assert_close(spectrum(1.0), np.full(32, 5.0))
    assert_close(spectrum(0.25), 1.0 + (abs(4 * w) > 3 * np.pi))
    assert_close(samples_of(lambda t: 5 * jsig.sinc(5 * t), 1.0), 5.0 * (np.arange(401) == 200))


def test_signed_alias():
    got = jsig.alias_frequency([3, 4, 5, -4, -13, 8e15 + 1], 8, signed=True)
    assert got.tolist() == [3, -4, -3, -4, 3, 1]


def test_ideal_response():
    got = jsig.reconstruction_response([0, -2, 3], 0.5, cutoff=2)
    assert got.tolist() == [0.5, 0.25, 0]


def test_sinc_sum_and_its_slope_in_parts(rng, monkeypatch):
    monkeypatch.setattr(batching, "_ENTRIES", 30)
    x, dt = noise(rng, (2, 9), complex), 0.5
    t = np.array([-40, -1, 0, 0.125, 0.125 + 1e-13, 0.375, 1.1, 9])
    got = jax.jvp(lambda t: jsig.reconstruct(x, t, dt, start=-1.75), (t,), (np.ones(8),))
    # The kernel is an integral over the band, and so is its slope.
    nodes, weights = np.polynomial.legendre.leggauss(200)
    waves = np.exp(1j * np.pi * nodes * (t / dt + 1.75 - np.arange(9)[:, None])[..., None])
    assert_close(got, (x @ (waves @ weights) / 2, x @ (waves @ (weights * nodes)) * 1j * np.pi))


def test_sinc_sum_far_from_the_start_in_float32(rng):
    x, dt, cutoff = noise(rng, 100_000, np.float32), np.float32(1e-3), np.float32(2000)
    t = rng.uniform(90, 100, 6).astype(np.float32)
    got = optimized(lambda x, t, dt, wc: jsig.reconstruct(x, t, dt, cutoff=wc))(x, t, dt, cutoff)
    gain = float(dt) * float(cutoff) / np.pi
    expected = gain * np.sinc(gain * (np.float64(t)[:, None] / float(dt) - np.arange(x.size))) @ x
    assert_close(got, expected, 5e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_hold_at_times_that_round_to_before_an_edge(dtype):
    x = np.arange(1000, dtype=dtype)
    assert_close(jsig.reconstruct(x, x / dtype(10), 0.1, "hold"), x, 0)


def test_nan_reaches_only_its_neighbourhood():
    t = np.linspace(-0.5, 1.46875, 64)
    got = jsig.reconstruct([1, np.nan, 2], t, 0.5, "linear")
    np.testing.assert_array_equal(np.isnan(got), (t > 0) & (t < 1))


def test_bad_period_on_the_device_is_nan():
    dt = jnp.array([1.0, -1.0])
    results = (
        jsig.sample(lambda t: t >= 0, dt, 1)[:, 0],
        jsig.reconstruct([1.0], 0.0, dt, "hold"),
        jax.grad(lambda x: jsig.reconstruct(x, 0.0, dt, "hold").sum())(np.ones((2, 1)))[:, 0],
        jsig.alias_frequency(0.25, dt),
    )
    assert np.isnan(results).tolist() == [[False, True]] * 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.sample([1, 2], 1, 2), "x must be a function"),
        (lambda: jsig.is_aliased(1, 0), "fs must be positive"),
        (lambda: jsig.reconstruct([1], 0, 1, "cubic"), "method must be one of"),
        (lambda: jsig.reconstruct([1], 0, 1, "hold", cutoff=1), "cutoff belongs to"),
        (lambda: jsig.reconstruct([1], 0, cutoff=-1), "cutoff must be positive"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
