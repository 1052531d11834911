import jax
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close

PLAIN = "barthann bartlett blackman bkh bohman boxcar cosine flattop hamming hann lanczos nuttall"
WINDOWS = [
    *PLAIN.split(),
    *("parzen", "triang", "tukey", "taylor", "exponential", "hann_periodic", 6.5),
    ("chebwin", 80),
    ("dpss", 2.5),
    ("exponential", None, 3.0),
    ("gaussian", 2.0),
    ("general cosine", [1.0, 0.5, 0.2]),
    ("general_gaussian", 1.5, 3.0),
    ("general_hamming", 0.6),
    ("taylor", 6, 45.0, False),
    ("tukey", 0.0),
    ("tukey", 1.5),
]


@pytest.mark.parametrize(("size", "periodic"), [(1, True), (10, False), (10, True)])
def test_windows_match_scipy(size, periodic):
    windows = [*WINDOWS, ("exponential_periodic", 2.0, 3.0)]
    windows += [] if periodic else [("kbd", 4.0)]
    got = jax.jit(lambda: [jsig.get_window(w, size, periodic) for w in windows])()
    assert_close(got, [signal.get_window(w, size, periodic) for w in windows])


@pytest.mark.parametrize(("name", "values"), [("chebwin", [60, 100]), ("dpss", [0.5, 4, 40])])
def test_long_batched_windows_in_float32(name, values):
    got = jsig.get_window((name, np.float32(values)), 2001, False)
    assert got.dtype == np.float32
    assert_close(got, np.stack([signal.get_window((name, v), 2001, False) for v in values]), 1e-4)


def test_kaiser_at_extreme_beta():
    slope = jax.jacfwd(lambda beta: jsig.get_window(beta, 5, False))
    first, second = jax.jit(lambda beta: jax.jvp(slope, (beta,), (1.0,)))(0.0)
    np.testing.assert_array_equal(first, 0)
    assert_close(second, -(np.linspace(-1, 1, 5) ** 2) / 2)
    assert_close(jsig.get_window(0.24, 5, False), signal.get_window(0.24, 5, False), 1e-15)
    assert_close(jsig.get_window(1e4, 5, False), np.array([0, 0, 1.0, 0, 0]))


def test_bad_bandwidth_on_the_device_is_nan_for_that_member():
    got = jsig.get_window(("dpss", jax.numpy.float32([0.5, 1001, 4])), 2001, False)
    assert np.isnan(got).all(-1).tolist() == np.isnan(got).any(-1).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ("hanning", "must name one of"),
        ((), "must name one of"),
        ("kaiser", r"\('kaiser', beta\)"),
        (("hann", 1.0), "form 'hann'"),
        (("kbd", 3.0), "symmetric and of even size"),
        (("dpss", 4.0), "NW must be above 0 and below 4"),
        (("kaiser", 1j), "beta must be real"),
        ([1.0, 2.0], "must be a name"),
    ],
)
def test_bad_windows(window, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jsig.get_window(window, 8)
