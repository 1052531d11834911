import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise, optimized, stable_denominator, stable_sections


@pytest.mark.parametrize(
    "nb, na, dtype, options",
    [
        (2, 3, complex, {"worN": 7, "whole": True}),
        (5, 4, float, {"worN": [-30.0, 1.0, 250.0], "fs": 100}),
        (100, 1, float, {"worN": 9, "include_nyquist": True}),
        (70, 1, float, {"worN": 75, "whole": True}),
    ],
)
def test_freqz_is_scipys_for_each_member(rng, nb, na, dtype, options):
    b, a = noise(rng, (2, 1, nb), dtype), stable_denominator(rng, (3,), na - 1, dtype)
    w, h = jax.device_get(jsig.freqz(b, a, **options))
    for i, j in np.ndindex(2, 3):
        assert_close((w, h[i, j]), signal.freqz(b[i, 0], a[j], **options))


def test_freqz_sos_is_scipys(rng):
    sections = stable_sections(rng, (2,), 3)
    sections /= sections[..., 3:4]
    w, h = jax.device_get(jsig.freqz_sos(sections, fs=8000))
    for got, member in zip(h, sections, strict=True):
        assert_close((w, got), signal.freqz_sos(member, fs=8000))
    sections[1, 0, 3] = 0
    h = np.asarray(jsig.freqz_sos(jnp.asarray(sections), fs=8000)[1])
    assert np.isfinite(h[0]).all() and np.isnan(h[1]).all()


def test_freqz_sos_loses_nothing_near_zero_and_nyquist_in_float32():
    designs = [signal.butter(4, f, "high", fs=48000, output="sos") for f in (10, 23990)]
    sections, f = np.float32(designs), np.float32([[1, 10, 30], [23970, 23990, 23999]])
    got = np.asarray(optimized(lambda s, f: jsig.freqz_sos(s, f, fs=48000.0)[1])(sections, f))
    for h, member, points in zip(got, np.float64(sections), np.float64(f), strict=True):
        np.testing.assert_allclose(h, signal.freqz_sos(member, points, fs=48000)[1], 3e-6)


def test_freqs_is_scipys_on_its_default_grid():
    b = np.array([[0, 1.0], [1, 0], [1, 20], [0, 3]])
    a = np.array([[0, 1, 1.0], [1, 30, 4e4], [1, 2, 0], [0, 0, 2]])
    for w, h, *member in zip(*jax.device_get(jsig.freqs(b, a)), b, a, strict=True):
        np.testing.assert_allclose((w, h), signal.freqs(*member), 1e-12)


def test_freqs_and_bilinear_do_not_overflow_float32():
    b, a = signal.butter(8, 5e4, analog=True)
    w = np.array([0, 1e-9, 5e4, 1e8])
    h = jsig.freqs(np.float32(b), np.float32(a), np.float32(w))[1]
    np.testing.assert_allclose(h, signal.freqs(b, a, w)[1], 1e-5)
    assert_close(
        jsig.bilinear(np.float32(b), np.float32(a), 48000), signal.bilinear(b, a, 48000), 1e-5
    )


def test_bilinear_is_scipys_for_each_member(rng):
    b, a, fs = noise(rng, (2, 5), complex), noise(rng, 4), np.array([0.3, 10])
    b[:, 0] = a[0] = 0
    got = jax.device_get(jsig.bilinear(b, a, fs))
    for k in range(2):
        assert_close([x[k] for x in got], signal.bilinear(b[k], a, fs[k]))


def test_bilinear_keeps_a_tiny_numerator():
    b, a = jsig.bilinear([1e-20], [1.0, 1.0], 1.5)
    np.testing.assert_allclose([b, a], [[0.25e-20, 0.25e-20], [1, -0.5]], 1e-15)
    assert np.isnan(jsig.bilinear([1.0], jnp.array([1.0, -3.0]), 1.5)).all()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: jsig.bilinear([1], [[1, 1], [1, -3]], 1.5), "no root at s = 2 fs"),
        (lambda: jsig.freqz([1], [0, 0]), "a must not be all zeros"),
        (lambda: jsig.group_delay(([1], 0)), "a must not be all zeros"),
        (lambda: jsig.freqz(None), "b must hold numbers, got None"),
    ],
)
def test_wrong_coefficients_raise(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_float32_derivatives_do_not_depend_on_the_scale_of_the_coefficients():
    def step_gains(a1, scale):
        b, a = scale * jnp.ones(1, "float32"), scale * jnp.array([1, a1, 0], "float32")
        section = jnp.concatenate([b, 0 * a[1:], a])
        return [
            jsig.freqz(b, a, 0.0)[1][0].real,
            jsig.freqz_sos(section, 0.0)[1][0].real,
            jsig.lfilter_zi(b, a)[0],
            jsig.lfilter(b, a, np.ones(40, "float32"))[-1],
        ]

    slopes = jax.vmap(jax.jacfwd(step_gains, (0, 1)), (None, 0))
    scales = np.float32([1e-25, 1, 1e25])
    in_a1, in_scale = np.moveaxis(jax.jit(slopes)(np.float32(-0.5), scales), 1, 0)
    np.testing.assert_allclose(in_a1, -4, 1e-5)  # the slope of 1 / (1 + a1)
    np.testing.assert_allclose(in_scale * scales, 0, atol=1e-5)


def exact_delay(p, w):
    with mpmath.workdps(60):
        terms = [
            mpmath.mpmathify(complex(c)) * mpmath.expj(-k * mpmath.mpf(w)) for k, c in enumerate(p)
        ]
        return float((sum(k * term for k, term in enumerate(terms)) / sum(terms)).real)


def test_group_delay_complex_and_nulls():
    w = [-np.pi / 2, 0.3, 1.0, np.pi / 2, np.pi]
    expected = [1.1666666666666667, 1.3928841685461912, 1.9179274569363522, 2.5, 1.3]
    np.testing.assert_allclose(jsig.group_delay(([1, 1, 1, 1], [1, -0.5j]), w)[1], expected, 1e-12)


def test_group_delay_is_scipys_for_each_member(rng):
    b, a = noise(rng, (2, 6), complex), stable_denominator(rng, (), 3)
    w, delay = jax.device_get(jsig.group_delay((b, a), 16, True, 100))
    for got, member in zip(delay, b, strict=True):
        assert_close((w, got), signal.group_delay((member, a), 16, True, 100))


def test_group_delay_of_a_narrow_band_is_that_of_its_coefficients():
    b, a = signal.butter(5, [0.02, 0.025], "bandpass")
    w = np.pi * np.linspace(0.015, 0.03, 7)
    expected = [5 - exact_delay(a, x) for x in w]
    np.testing.assert_allclose(jsig.group_delay((b, a), w)[1], expected, 1e-10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_group_delay_near_zeros_on_the_circle_is_right_or_nan(dtype):
    nulls = [[1, 1, 0, 0], [1, 2, 1, 0], [1, 3, 3, 1]]
    b = dtype([[*np.convolve(p, [1, 0.5]), 0] for p in nulls] + [[0, 0.1, 0.3, 0.3, 0.1, 0]])
    w = dtype(np.pi - np.append(np.geomspace(0.1, 1e-15, 29), 0))
    got = np.asarray(optimized(lambda b, w: jsig.group_delay((b, 1), w)[1])(b, w))
    smooth = np.array([exact_delay([1, 0.5], float(x)) for x in w])
    error = abs(got[:3] - smooth - [[0.5], [1], [1.5]])
    assert not (error > 2e-3).any()
    assert (
        (error[0, :5] < 1e-3).all() and (error[:, 0] < 1e-4).all() and np.isnan(got[:3, -1]).all()
    )
    assert (got[3] == 2.5).all()


def test_group_delay_of_systems():
    zeros, poles, gain = signal.ellip(5, 1, 40, [0.01, 0.011], "bandpass", output="zpk")
    w = np.append(np.pi * np.linspace(0.009, 0.012, 5), [0, abs(np.angle(zeros[0]))])
    expected = np.array([5 - sum(exact_delay([1, -p], x) for p in poles) for x in w])
    sections = signal.zpk2sos(zeros, poles, gain)
    assert_close(jsig.group_delay(jsig.sos(sections), w)[1], expected, 1e-9)
    delayed = jsig.zpk(zeros, [*poles, 0, 0], gain, dt=0.1)
    assert_close(jsig.group_delay(delayed, w)[1], expected + 2, 1e-9)
    assert_close(jsig.group_delay(jsig.tf([1], [1, 0, 0, 0], dt=1), w)[1], np.full(7, 3.0))
    with pytest.raises(ValueError, match="system must be discrete"):
        jsig.group_delay(jsig.tf([1], [1, 1]))
    with pytest.raises(TypeError, match=r"pair \(b, a\)"):
        jsig.group_delay((zeros, poles, gain))
