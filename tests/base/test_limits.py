"""Absurd sizes are refused by name, and large ones are right."""

import jax
import numpy as np
import pytest

import jsig

X = np.arange(1.0, 101.0)


def record(length):
    return np.broadcast_to(1.0, length)


REFUSED = [
    ("order", lambda: jsig.fit_io(record(50_000), record(50_000), 5000)),
    ("order", lambda: jsig.fit_impulse_response(record(50_000), 5000)),
    ("Jacobian", lambda: jsig.fit_io(record(10**7), record(10**7), 500)),
    ("Jacobian", lambda: jsig.fit_impulse_response(record((50, 50, 10**4)), 10, mimo=True)),
    ("Jacobian", lambda: jsig.fit_frequency_response(record(10**7), record(10**7), 500)),
    ("numtaps", lambda: jsig.firwin(10**9 + 1, 0.1)),
    ("numtaps", lambda: jsig.firls(10**6 + 1, [0, 0.1, 0.2, 1], [1, 1, 0, 0])),
    ("N", lambda: jsig.butter(10**6, 0.1, output="sos")),
    ("degree", lambda: jsig.roots(record(10**5))),
    ("degree", lambda: jsig.poles(jsig.tf(1, record(10**5)))),
    ("exponent", lambda: jsig.tf(1, [1, 1]) ** -(10**6)),
    ("order", lambda: jsig.fit_magnitude(record(50_000), record(50_000), 5000)),
    ("Nx", lambda: jsig.get_window("hann", 10**10)),
    ("nbar", lambda: jsig.get_window(("taylor", 10**6), 64)),
    ("up = 1,000,000,007", lambda: jsig.resample_poly(X, 1_000_000_007, 1_000_000_009)),
    ("down", lambda: jsig.resample_poly(X, 1, 2**31, window=[1.0])),
    ("down", lambda: jsig.upfirdn([1.0], X, 1, 2**40)),
    ("result's length", lambda: jsig.upfirdn([1.0], X, 10**8)),
    ("up, for a result", lambda: jsig.upfirdn([1.0], X[:2], 10**9)),
]


@pytest.mark.parametrize(("name", "call"), REFUSED)
def test_refused(name, call):
    with pytest.raises(ValueError, match=f"{name}.* must be at most"):
        call()


@pytest.mark.parametrize("mode", ["constant", "edge"])
def test_the_largest_factors(mode):
    """Output `m` is input `m` times tap `m (down - up)`."""
    with jax.enable_x64(False):
        y = jsig.upfirdn(X, X[:20], 2**31 - 2, 2**31 - 1, mode=mode)
    np.testing.assert_array_equal(y, X[:20] ** 2)
