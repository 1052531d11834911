"""Trends, decimation, smoothing and deconvolution, against SciPy and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy import signal

import jsig
from tests.support import assert_close, noise


@pytest.mark.parametrize("options", [{}, {"type": "constant"}, {"bp": [0, 10, 11, 50]}])
def test_detrend(rng, options):
    x = noise(rng, (101, 3), complex) + np.arange(101)[:, None]
    assert_close(jsig.detrend(x, 0, **options), signal.detrend(x, 0, **options))


def test_detrend_adds_no_rounding_of_an_offset_or_a_slope(rng):
    x = np.float32(1e4 + np.arange(10**5) / 64 + noise(rng, 10**5))
    assert_close(jax.jit(jsig.detrend)(x), signal.detrend(np.float64(x)), 5e-5)
    with pytest.raises(ValueError, match="bp must be whole numbers from 0 to the length, 5"):
        jsig.detrend(np.ones(5), bp=6)


@pytest.mark.parametrize("zero_phase", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"n": 3}, {"ftype": "fir"}, {"ftype": signal.dlti(*signal.butter(3, 0.2))}]
)
def test_decimate(rng, options, zero_phase):
    x = noise(rng, (1003, 2))
    options = options | {"axis": 0, "zero_phase": zero_phase}
    assert_close(jsig.decimate(x, 5, **options), signal.decimate(x, 5, **options))


def test_decimate_by_a_large_factor_keeps_a_tone_and_stops_its_alias():
    t = np.arange(400_000)
    kept, alias = np.sin(2e-4 * t), np.sin((2 * np.pi / 1000 + 3e-4) * t)
    y = jsig.decimate(np.float32(kept + alias), 1000)
    assert y.dtype == np.float32
    assert_close(y[100:300], kept[100_000:300_000:1000], 0.012)


@pytest.mark.parametrize("mode", ["interp", "mirror", "nearest", "wrap", "constant"])
@pytest.mark.parametrize("fit", [(1, 0), (6, 3), (11, 4, 2, 0.1), (51, 2)])
def test_savgol_filter(rng, mode, fit):
    x = noise(rng, (60 if mode == "interp" else 20, 3))
    options = {"axis": 0, "mode": mode, "cval": 2.0}
    assert_close(jsig.savgol_filter(x, *fit, **options), signal.savgol_filter(x, *fit, **options))


def test_savgol_filter_of_high_order_differentiates_its_polynomials(rng):
    p, t = Polynomial(noise(rng, 13)), np.linspace(-1, 1, 501)
    steps = np.array([1, 2]) * (t[1] - t[0])
    expected = p.deriv()(t) / [[1], [2]]
    assert_close(jsig.savgol_filter(p(t), 301, 12, 1, steps), expected)
    in_a_program = jax.jit(lambda x, dt: jsig.savgol_filter(x, 301, 12, 1, dt))
    assert_close(in_a_program(p(t), steps), expected)


@pytest.mark.parametrize("size", [1, 3, 31, 701])
def test_medfilt(rng, size):
    x = noise(rng, (3, 1500)).round(1)
    expected = np.array([signal.medfilt(row, size) for row in x])
    np.testing.assert_array_equal(jsig.medfilt(x, size), expected)
    np.testing.assert_array_equal(jsig.medfilt(x.T, [size, 1]), expected.T)


@pytest.mark.parametrize("sizes", [(3, 3), (5, 7)])
def test_medfilt_over_several_axes(rng, sizes):
    x = noise(rng, (9, 12))
    np.testing.assert_array_equal(jsig.medfilt(x, sizes), signal.medfilt(x, sizes))


def test_a_nan_spoils_the_medians_of_its_windows_and_an_infinity_none():
    x = np.ones(40)
    x[10], x[30] = np.nan, np.inf
    expected = np.where(abs(np.arange(40) - 10) <= 2, np.nan, 1)
    np.testing.assert_array_equal(jsig.medfilt(x, 5), expected)


def test_a_median_follows_just_one_of_equal_samples():
    jacobian = jax.jacobian(jsig.medfilt)(jnp.array([1.0, 1, 1, 1, 5, 0]))
    np.testing.assert_array_equal(jacobian, np.eye(6)[[0, 1, 2, 3, 3, 5]])


def test_deconvolve(rng):
    x, divisors = noise(rng, 30), np.array([[2, 1, 0.3], [1, -0.5, 0.1]])
    quotient, remainder = jsig.deconvolve(x, divisors)
    assert_close((quotient[1], remainder[1]), signal.deconvolve(x, divisors[1]))
    assert_close(jsig.deconvolve(x[:2], divisors[0]), (np.zeros(0), x[:2]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: jsig.savgol_filter(x, 5, 5), "polyorder must be less than window_length"),
        (lambda x: jsig.savgol_filter(x, 51, 2), "got 51 for 50 samples"),
        (lambda x: jsig.savgol_filter(x, 5, 2, 1, 0), "delta must be finite and not zero"),
        (lambda x: jsig.medfilt(x, 4), "kernel_size must be one odd number"),
        (lambda x: jsig.decimate(x, 0), "q must be at least 1"),
        (lambda x: jsig.decimate(x, 2, ftype=jsig.tf([1], [1, 1])), "must be a discrete system"),
        (lambda x: jsig.deconvolve(x, [0, 1]), r"divisor\[0\] must not be zero"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.ones(50))
