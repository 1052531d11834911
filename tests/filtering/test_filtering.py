import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import METHODS, assert_close, noise, stable_denominator, stable_sections

each_method = pytest.mark.parametrize("method", METHODS)


@each_method
@pytest.mark.parametrize(
    ("nb", "na", "length", "dtype"),
    [
        (1, 1, 7, float),
        (5, 5, 200, float),
        (2, 4, 64, complex),
        (6, 2, 3, float),
        (40, 1, 17, complex),
        (30, 3, 150, float),
        (11, 13, 131, float),
    ],
)
def test_lfilter_agrees_with_scipy(rng, method, nb, na, length, dtype):
    b, a = noise(rng, (3, nb), dtype), stable_denominator(rng, (3,), na - 1, dtype)
    x, zi = noise(rng, (3, length), dtype), noise(rng, (3, max(nb, na) - 1), dtype)
    y, zf = jsig.lfilter(b, a, x, zi=zi, method=method)
    for i in range(3):
        # SciPy takes no empty state, so give it a trailing zero.
        expected = signal.lfilter(
            *(np.append(v[i], 0) for v in (b, a)), x[i], zi=np.append(zi[i], 0)
        )
        assert_close((y[i], zf[i]), (expected[0], expected[1][:-1]))


@each_method
@pytest.mark.parametrize(("count", "dtype"), [(1, float), (6, float), (3, complex)])
def test_sosfilt_agrees_with_scipy(rng, method, count, dtype):
    sos = stable_sections(rng, (3,), count, dtype)
    x, zi = noise(rng, (3, 150), dtype), noise(rng, (count, 3, 2), dtype)
    y, zf = jsig.sosfilt(sos, x, zi=zi, method=method)
    for i in range(3):
        normal = sos[i] / sos[i, :, 3:4]
        normal[:, 3] = 1
        assert_close((y[i], zf[:, i]), signal.sosfilt(normal, x[i], zi=zi[:, i]))


@pytest.mark.parametrize("axis", [0, 1, -1, -3])
def test_any_axis(rng, axis):
    x, sos = noise(rng, (5, 6, 7)), signal.butter(4, 0.3, output="sos")
    b, a = signal.butter(2, 0.3)
    shape = list(x.shape)
    shape[axis] = 2
    zi = noise(rng, (2, *shape))
    assert_close(jsig.lfilter(b, a, x, axis, zi[0]), signal.lfilter(b, a, x, axis, zi[0]))
    assert_close(jsig.sosfilt(sos, x, axis, zi), signal.sosfilt(sos, x, axis, zi))


@each_method
def test_leading_axes_broadcast(rng, method):
    b, a, x = noise(rng, (2, 1, 1, 3)), stable_denominator(rng, (3, 1), 2), noise(rng, (4, 9))
    y = jsig.lfilter(b, a, x, method=method)
    assert_close(y, [[signal.lfilter(i[0, 0], j[0], x) for j in a] for i in b])
    assert jsig.lfilter(b[:0], a, x, method=method).shape == (0, 3, 4, 9)


@each_method
def test_empty_block(method):
    y, zf = jsig.lfilter([1, 2, 3], [1, -0.5, 0.25], [], zi=[0.75, -2], method=method)
    assert y.shape == (0,)
    assert zf.tolist() == [0.75, -2]


@each_method
def test_a_nan_sample_reaches_only_what_depends_on_it(rng, method):
    x = noise(rng, (2, 300))
    x[0, 100] = np.nan
    recursive = jsig.lfilter([1, 1], [1, -1e-3], x, method=method)
    assert np.flatnonzero(np.isnan(recursive)).tolist() == list(range(100, 300))
    finite = jsig.lfilter([1, 2, 3], 1, x, method=method)
    assert np.flatnonzero(np.isnan(finite)).tolist() == [100, 101, 102]


@each_method
def test_a_bad_member_changes_no_other(rng, method):
    a, x = stable_denominator(rng, (5,), 2), noise(rng, (5, 2000))

    @jax.jit
    def run(a):
        y, pull_back = jax.vjp(lambda a: jsig.lfilter([1.0, 0.5], a, x, method=method), a)
        return y, *pull_back(jnp.ones_like(y))

    bad = a.copy()
    bad[1], bad[2, 0], bad[3, 1] = [1, -5, 1], 0, np.nan
    for spoilt, clean in zip(run(bad), run(a), strict=True):
        np.testing.assert_array_equal(spoilt[::4], clean[::4])
        assert np.isnan(spoilt[2]).all()


@each_method
def test_an_unstable_filter_stays_at_rest_until_it_is_driven(method):
    x = np.zeros(20000)
    x[-10] = 1
    assert_close(jsig.lfilter([1], [1, -2], x, method=method), signal.lfilter([1], [1, -2], x))


@pytest.mark.parametrize(
    ("coefficients", "samples", "expected"),
    [
        ("float32", "int16", "float32"),
        ("float32", "float64", "float64"),
        ("float16", "bfloat16", "float32"),
        ("int32", "bool", "float64"),
        ("float32", "complex64", "complex64"),
        ("float64", "complex64", "complex128"),
    ],
)
def test_types(coefficients, samples, expected):
    y = jsig.lfilter(jnp.ones(2, coefficients), 2, jnp.ones(3, samples))
    assert y.dtype == expected
    assert y.tolist() == [0.5, 1, 1]


def test_large_integers_do_not_wrap_in_32_bit_mode():
    with jax.enable_x64(False):
        assert jsig.lfilter(1, 1, np.array([2**40])).tolist() == [2**40]


SOS = [[1, 0, 0, 1, 0, 0]]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: jsig.lfilter([1], [0, 1], [1]), ValueError, r"a\[0\] must not be zero"),
        (lambda: jsig.lfilter([], [1], [1]), ValueError, "b must have at least one"),
        (lambda: jsig.lfilter([1], [1], 1.0), ValueError, "x must have a time axis"),
        (lambda: jsig.lfilter([1], [1], "one"), TypeError, "x must hold numbers"),
        (lambda: jsig.lfilter([1], [1], [[1], [1, 2]]), ValueError, "x must be a rectangular"),
        (lambda: jsig.lfilter([1], [1], [1], axis=1), ValueError, "axis must be in"),
        (lambda: jsig.lfilter([1], [1], [1], axis=0.5), TypeError, "axis must be an integer"),
        (lambda: jsig.lfilter([1, 1], [1], [1], zi=[0, 0]), ValueError, "zi must have .* 1 entr"),
        (
            lambda: jsig.lfilter([[1]] * 2, [1], [[1]] * 3),
            ValueError,
            r"b has \(2,\).*x has \(3,\)",
        ),
        (lambda: jsig.lfilter([1], [1], [1], method="fft"), ValueError, "method must be one of"),
        (lambda: jsig.sosfilt([[1] * 5], [1]), ValueError, "sos must have shape"),
        (lambda: jsig.sosfilt([[1, 0, 0, 0, 1, 0]], [1]), ValueError, "must not be zero"),
        (lambda: jsig.sosfilt(SOS, [1], zi=[0, 0]), ValueError, "zi must have 1 entries"),
    ],
)
def test_errors(call, error, message):
    with pytest.raises(error, match=message):
        call()
