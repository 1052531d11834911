import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, optimized

nan = np.nan


def test_pulses_and_steps():
    t = np.array([-np.inf, -2, -1, 0, 0.5, 1, 3, nan])
    got = (
        jsig.delta(t),
        jsig.unit_step(t, 0.5),
        jsig.ramp(t),
        jsig.rect(t, 2, 0.5),
        jsig.triangle(t, 2),
    )
    expected = [
        [0, 0, 0, 1, 0, 0, 0, nan],
        [0, 0, 0, 0.5, 1, 1, 1, nan],
        [0, 0, 0, 0, 0.5, 1, 3, nan],
        [0, 0, 0.5, 1, 1, 0.5, 0, nan],
        [0, 0, 0.5, 1, 0.75, 0.5, 0, nan],
    ]
    np.testing.assert_array_equal(got, expected)


def test_impulse_train_in_half_precision():
    assert jsig.impulse_train(np.float16([0, 2048]), jnp.asarray(2049.0)).tolist() == [1, 0]


def test_impulse_train_beyond_the_integers_of_float32():
    with jax.enable_x64(False):
        got = jsig.impulse_train(10**9 + np.arange(-1, 2), jnp.array([[1000], [0]]))
    np.testing.assert_array_equal(got, [[0, 1, 0], [nan, nan, nan]])


@pytest.mark.parametrize(("normalized", "exact"), [(True, mpmath.sincpi), (False, mpmath.sinc)])
def test_sinc_and_its_derivatives(normalized, exact):
    def f(t):
        return jsig.sinc(t, normalized=normalized)

    t = np.array([0, 1e-9, 1e-3, 0.31, 0.32, -0.99, 1, 2.5, 1e6 + 0.5])
    got = jax.jit(jax.vmap(lambda t: (f(t), jax.grad(f)(t), jax.grad(jax.grad(f))(t))))(t)
    expected = [[float(mpmath.diff(exact, x, order)) for x in t] for order in range(3)]
    np.testing.assert_allclose(got, expected, 1e-12, 1e-18)


@pytest.mark.parametrize(
    ("method", "vertex_zero"),
    [("linear", True), ("quad", True), ("quad", False), ("log", True), ("hyp", True)],
)
def test_chirp_matches_scipy(method, vertex_zero):
    t, ends = np.linspace(-1, 7, 50), np.array([[3.0], [2.0], [0.4]])
    options = (method, 40.0, vertex_zero)
    expected = [signal.chirp(t, 2.0, 1.5, f1, *options, complex=True) for f1 in ends[:, 0]]
    assert_close(jsig.chirp(t, 2.0, 1.5, ends, *options, complex=True), np.stack(expected))


def test_long_chirp_keeps_its_phase_in_float32():
    arguments = np.linspace(0, 600, 50, dtype=np.float32), *np.float32([20.1, 600, 20000])
    expected = signal.chirp(*map(np.float64, arguments))
    assert_close(optimized(jsig.chirp)(*arguments), expected, 5e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.rect(0, -1), "width must be positive"),
        (lambda: jsig.unit_step(1j), "t must be real"),
        (lambda: jsig.impulse_train(0, 2.5), "whole number of samples"),
        (lambda: jsig.chirp(0, 0, 1, 5, "log"), "nonzero and of one sign"),
        (lambda: jsig.chirp(0, 1, 0, 5), "t1 must not be zero"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
