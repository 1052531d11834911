"""The DTFT and its relatives for finite sequences."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig._base import batching
from jsig._numerics.phase_reduction import phasor
from tests.support import assert_close, noise, optimized

# The worked examples share these, and so share compiled programs.
n = np.arange(201.0)
w = np.linspace(-np.pi, np.pi, 513)
q = np.exp(-1j * w)


def by_definition(x, w, start=0, dt=1.0):
    times = (start + np.arange(x.shape[-1])) * dt
    return x @ np.exp(-1j * np.outer(times, np.float64(w)))


def dtft(x, w=w, **options):
    return np.asarray(jsig.dtft(x, w, **options))


def idtft(X, start=0):
    return np.asarray(jsig.idtft(X, w, n.size, start=start))


def test_dtft_01(rng):
    x = noise(rng, n.size)
    assert_close(dtft(x), by_definition(x, w))
    assert_close(dtft(x, w + 2 * np.pi), dtft(x))
    assert_close(idtft(dtft(x)), x)


def test_dtft_02():
    X, D = dtft(0.5**n), 5 / 4 - np.cos(w)
    assert_close(X, (1 - np.cos(w) / 2) / D - 1j * np.sin(w) / (2 * D))
    assert_close(jsig.magnitude(X), D**-0.5)
    assert_close(jsig.phase(X), -np.arctan(np.sin(w) / (2 - np.cos(w))))
    assert_close(X[[256, 384, 512]], np.array([2, 0.8 - 0.4j, 2 / 3]))


@pytest.mark.parametrize("a", [0.8, -0.6])
def test_dtft_03(a):
    H = dtft(np.asarray(jsig.lfilter([1.0], [1.0, -a], jsig.delta(n))))
    assert_close(H, 1 / (1 - a * q))
    assert_close(jsig.magnitude_db(H), -10 * np.log10(1 - 2 * a * np.cos(w) + a**2))
    assert_close(jsig.phase(H), -np.arctan(a * np.sin(w) / (1 - a * np.cos(w))))


def test_dtft_04():
    assert_close(dtft(0.7 ** (n + 1), start=1), 0.7 / (np.exp(1j * w) - 0.7))
    assert dtft(np.asarray(jsig.unit_step(n)))[256] == n.size  # grows with every sample kept


def test_dtft_05(rng):
    x, y = noise(rng, (2, n.size))
    assert_close(dtft(2 * x - y), 2 * dtft(x) - dtft(y))
    assert_close(dtft(x[::-1], start=-200), dtft(x, -w))
    assert_close(dtft(x, start=3), q**3 * dtft(x))
    assert_close(dtft(np.exp(0.4j * n) * x), dtft(x, w - 0.4))
    slope = jax.jvp(lambda w: jsig.dtft(x, w), (w,), (np.ones_like(w),))[1]
    assert_close(1j * slope, dtft(n * x))


def test_dtft_06(rng):
    x, y = noise(rng, (2, n.size)) * (n <= 100)
    assert_close(dtft(np.convolve(x, y)[: n.size]), dtft(x) * dtft(y))
    # The mean over a period is the inverse transform at index 0.
    assert_close(idtft(dtft(x, w[300] - w) * dtft(y))[0], dtft(x * y)[300])


def test_dtft_07(rng):
    x, y = noise(rng, (2, n.size))
    assert_close(jsig.energy(x - y), np.mean(abs(dtft(x) - dtft(y))[1:] ** 2))
    assert_close(jsig.energy(0.5**n), 4 / 3)


def test_dtft_08():
    assert_close(dtft(np.asarray(jsig.delta(n))), np.ones(w.size))
    assert_close(dtft(np.asarray(jsig.delta(n - 4))), q**4)
    h, tone = 0.5**n, np.exp(1j * w[300] * np.arange(201))
    assert_close(np.convolve(h, tone)[200], dtft(h)[300] * tone[200])


def test_dtft_09():
    h = np.asarray(jsig.inverse_fourier_transform(jsig.rect, np.linspace(-0.5, 0.5, 51), n - 100))
    assert_close(jsig.sinc((n - 100) / 2, normalized=False) / (2 * np.pi), h)
    np.testing.assert_allclose(h[100:102], [0.159155, 0.152606], atol=5e-7)
    errors = [1 / (2 * np.pi) - jsig.energy(h.real * (abs(n - 100) <= N)) for N in (7, 11, 21, 100)]
    np.testing.assert_allclose(errors, [0.0149770, 0.00807584, 0.00483501, 0.00100765], 5e-6)
    peak = dtft(h.real, np.linspace(0.4, 0.5, w.size), start=-100).real.max()
    np.testing.assert_allclose(peak, 1.0929, atol=5e-5)


def test_dtft_12():
    assert_close(idtft(2 / (1 - 0.6 * q)), 2 * 0.6**n)


def test_dtft_13():
    h = idtft(3 / (1 - 5 / 6 * q + q**2 / 6)).real
    assert_close(h, 9 * 0.5**n - 6 * 3**-n)
    assert_close(h[:4], np.array([3, 5 / 2, 19 / 12, 65 / 72]))
    assert_close(dtft(h), 9 / (1 - q / 2) - 6 / (1 - q / 3))
    assert_close(dtft(h)[256], 9.0)


def test_dtft_14():
    y = idtft(3 / (1 - 5 / 6 * q + q**2 / 6) * dtft(0.25**n))
    assert_close(y, 18 * 0.5**n - 24 * 3**-n + 9 * 0.25**n)
    assert_close(y[:3], np.array([3, 13 / 4, 115 / 48]))


def test_gradient_at_null():
    def loss(b):
        H = jsig.dtft(b, [0, np.pi / 2])
        return jnp.sum(jsig.magnitude(H) ** 2 * jsig.phase(H) ** 2)

    gradient = jax.jit(jax.grad(loss))(np.array([1.0, -1.0]))
    np.testing.assert_allclose(gradient, [-0.3370957766587268, -2.8044968769310663], 1e-10)


def test_polar_derivatives_at_any_scale():
    def slopes(x):
        functions = jsig.magnitude, jsig.magnitude_db, jsig.phase
        return jnp.stack([jax.grad(lambda x, f=f: f(x).sum())(x) for f in functions])

    x = np.complex64([1e-30, 1, 1e30, 0]) * np.complex64(3 + 4j)
    got, x = np.asarray(jax.jit(slopes)(x)), np.complex128(x[:3])
    np.testing.assert_allclose(got[:, :3], [abs(x) / x, 20 / np.log(10) / x, -1j / x], 1e-5)
    np.testing.assert_array_equal(got[:, 3], 0)


def test_unwrapping_steps_over_nan_and_nulls():
    angles = -0.9 * np.arange(20)
    x = np.exp(1j * angles)
    x[[0, 4]], x[11] = np.nan, 0
    got = np.asarray(jsig.phase(x, unwrap=True))
    assert np.flatnonzero(np.isnan(got)).tolist() == [0, 4]
    assert_close(np.delete(got, [0, 4, 11]), np.delete(angles, [0, 4, 11]))


def test_long_signal_keeps_its_phase_in_float32(rng):
    x, w = noise(rng, 100_000, np.float32), noise(rng, 8, np.float32) * 1e4
    start, dt = 2**30 + 1, np.float32(1e-4)
    with jax.enable_x64(False):
        shifted, zoomed = optimized(
            lambda x, w, dt: (
                jsig.dtft(x, w / 1024, start=start, dt=dt),
                jsig.zoom_fft(x, w[:2], 7, fs=48000),
            )
        )(x, w, dt)
    assert_close(shifted, by_definition(x, w / 1024, start, float(dt)), 2e-6)
    grid = np.linspace(*np.float64(w[:2]), 7, endpoint=False)
    assert_close(zoomed, by_definition(x, 2 * np.pi * grid / 48000), 2e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_phasors_are_right_to_rounding_all_round_the_circle(dtype):
    turns = np.arange(-128, 129, dtype=dtype) / 128
    got = np.asarray(optimized(phasor)(turns))
    expected = np.array([complex(mpmath.expjpi(-2 * float(t))) for t in turns])
    assert_close(got, expected, 1.5 * np.finfo(dtype).eps)
    np.testing.assert_array_equal(got[::32], expected[::32])


def test_blocks_and_parts_with_batches(rng, monkeypatch):
    monkeypatch.setattr(batching, "_ENTRIES", 2**18)
    x, dt, start = noise(rng, (2, 1, 601), complex), np.array([0.5, 1.0, 2.0]), np.array([3, -5, 0])
    grid = np.linspace(0, 2 * np.pi / dt, 607, endpoint=False, axis=-1)
    X = jsig.dtft(x, grid, start=start, dt=dt)
    expected = [by_definition(x[:, 0], *each) for each in zip(grid, start, dt, strict=True)]
    assert_close(X, np.stack(expected, 1))
    assert_close(jsig.idtft(X, grid, 601, start=start, dt=dt), np.repeat(x, 3, 1))


@pytest.mark.parametrize(("fn", "m", "endpoint"), [(0.8, None, False), ([-1, 2.5], 12, True)])
def test_zoom_fft_matches_scipy(rng, fn, m, endpoint):
    x = noise(rng, (7, 2), complex)
    options = {"fs": 3.0, "endpoint": endpoint, "axis": 0}
    assert_close(jsig.zoom_fft(x, fn, m, **options), signal.zoom_fft(x, fn, m, **options))


@pytest.mark.parametrize("count", [3, 9])
def test_dft_samples_the_dtft(rng, count):
    x = noise(rng, 7)
    assert_close(jsig.dft(x, count), by_definition(x, 2 * np.pi * np.arange(count) / count))


@pytest.mark.parametrize("start", [-12, -3, 2])
def test_finite_z_transform(rng, start):
    x, z = noise(rng, (2, 11)), noise(rng, 4, complex)
    expected = x @ z ** -(start + np.arange(11)[:, None])
    assert_close(jsig.finite_z_transform(x, z, start=start), expected)


def test_finite_z_transform_where_powers_overflow():
    x = np.float32(0.5 ** np.arange(1000))
    assert_close(jsig.finite_z_transform(x, 0.75), 3.0, 1e-6)
    assert jsig.finite_z_transform([1, 2, 3], 0, start=-2) == 3


def test_bad_values_on_the_device_are_nan():
    X = jsig.idtft(np.ones(5), jnp.linspace(0, jnp.array([2 * np.pi, 1, 7]), 5, axis=-1), 2)
    assert np.isnan(X).all(-1).tolist() == [False, True, True]
    slope = jax.grad(lambda dt: jsig.energy([1.0], dt=dt).sum())(jnp.array([1.0, -1.0]))
    np.testing.assert_array_equal(slope, [1, np.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.dtft([], 0), "x must have at least one sample"),
        (lambda: jsig.dtft(1.0, 0), "x must have a time axis"),
        (lambda: jsig.dtft([1], 1j), "w must be real"),
        (lambda: jsig.dtft([1], 0, dt=0), "dt must be positive"),
        (lambda: jsig.dtft(np.ones((2, 3)), np.ones((3, 3))), "must broadcast"),
        (lambda: jsig.idtft(w, w / 2, 3), "one whole period"),
        (lambda: jsig.idtft(w[1:], w, 3), "same number of points"),
        (lambda: jsig.zoom_fft([1], [1, 2, 3]), "fn must be a scalar"),
        (lambda: jsig.dft([1], 0), "n must be at least 1"),
        (lambda: jsig.phase(1.0, unwrap=True), "to be unwrapped"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
