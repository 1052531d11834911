"""Autocorrelation, normalised correlation and delay estimation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise

T = np.arange(2000) * np.pi / 2000


def test_cr_04():
    y1, y2 = np.cos(2 * T), np.sin(200 * T - 0.25)
    rho = jsig.correlation_coefficient(2 * y1 + 0.1 * y2, [y1, y2])
    np.testing.assert_allclose(rho, [0.998752, 0.0499376], 1e-6)


def test_cr_05():
    p = np.array([np.pi / 4, np.pi / 2])
    rho = jsig.correlation_coefficient(np.cos(2 * T), np.sin(2 * T - p[:, None]))
    assert_close(rho, -np.sin(p))
    semi_axes = np.sqrt([1 - rho[0], 1 + rho[0]])
    np.testing.assert_allclose(semi_axes, [1.306563, 0.541196], 1e-6)


@pytest.mark.parametrize("scale", [None, "biased", "unbiased", "normalized"])
def test_autocorrelation(rng, scale):
    x, lags = noise(rng, 300, complex), np.arange(-100, 101)
    r = signal.correlate(x, x)[299 + lags]
    divisor = {None: 1, "biased": 300, "unbiased": 300 - abs(lags), "normalized": r[100]}[scale]
    got = np.asarray(jsig.autocorrelate(x[:, None], 100, scale=scale, axis=0))[:, 0]
    assert_close(got, r / divisor)
    assert (got == got[::-1].conj()).all()


def test_no_result_depends_on_the_units(rng):
    x, y = noise(rng, (2, 40), np.float32)
    gains = np.float32([[1], [1e-30], [1e30]])
    c = signal.correlate(x, y) / np.linalg.norm(x) / np.linalg.norm(y)
    assert_close(jsig.normalized_correlation(gains * x, gains * y), [c] * 3, 1e-6)
    rho = np.corrcoef(x, y)[0, 1]
    assert_close(jsig.correlation_coefficient(gains * x, gains * y), [rho] * 3, 1e-5)
    assert jsig.estimate_delay(gains * x[3:], gains * x).tolist() == [3, 3, 3]


def test_the_coefficient_under_a_large_offset(rng):
    x, y = np.float32(1e6) + noise(rng, (2, 40), np.float32)
    assert_close(jsig.correlation_coefficient(x, y), np.corrcoef(x, y)[0, 1], 1e-5)


def test_delays_in_noise(rng):
    source, delays = noise(rng, 1400), [-150, -1, 0, 37]
    y = np.array([-0.3 * source[200 - d : 1100 - d] for d in delays]) + 0.3 * noise(rng, (4, 900))
    assert jsig.estimate_delay(source[200:1200], y).tolist() == delays
    limited = np.asarray(jsig.estimate_delay(source[200:1200], y, 37))
    assert abs(limited[0]) <= 37
    assert limited[1:].tolist() == delays[1:]


def test_rounding_noise_is_no_peak(rng):
    x = np.pad(noise(rng, 100), (0, 900))
    delay, gradient = jax.value_and_grad(jsig.estimate_delay)(x, x[::-1], 200)
    assert np.isnan(delay)
    assert np.isnan(gradient).all()


@pytest.mark.parametrize("carrier", [0, 2j])
def test_a_fraction_of_a_sample(carrier):
    def pulse(delay):
        n = np.arange(-60.0, 60.0) - delay
        return jnp.exp(-(n**2) / 72 + carrier * n)

    def estimate(delay):
        return jsig.estimate_delay(pulse(0), pulse(delay), 5, subsample=True)

    got, slope = jax.jit(jax.vmap(jax.value_and_grad(estimate)))(np.array([-3.3, 0.5, 4.9, 8]))
    np.testing.assert_allclose(got, [-3.3, 0.5, 4.9, 5], atol=2e-3)
    np.testing.assert_allclose(slope, [1, 1, 1, 0], atol=1e-2)


@pytest.mark.parametrize(
    "function",
    [
        jsig.normalized_correlation,
        jsig.correlation_coefficient,
        jsig.estimate_delay,
        lambda x, _: jsig.autocorrelate(x, scale="normalized"),
    ],
)
def test_silence_has_no_answer(function):
    x, y = np.array([[1, 2, 4], [0, 0, 0], [1, np.nan, 2]]), [3.0, 1.0, 2.0]
    with pytest.raises(ValueError, match=r"x must not be (all zero|constant)"):
        function(x, y)
    result = np.asarray(function(jnp.asarray(x), y))
    assert np.isfinite(result[0]).all()
    assert np.isnan(result[1:]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.autocorrelate([1, 2], 2), "max_lag must be below the length of x, 2"),
        (lambda: jsig.autocorrelate([1, 2], scale="coeff"), "scale must be one of None"),
        (lambda: jsig.estimate_delay([1], [1], -1), "max_lag must be at least 0"),
        (lambda: jsig.estimate_delay([], [1]), "x must have at least one sample"),
        (lambda: jsig.correlation_coefficient([1, 2], [1, 2, 3]), "must have the same length"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
