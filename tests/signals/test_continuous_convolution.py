"""Convolution and correlation integrals."""

import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from tests.support import assert_close, noise

DT = 2.0**-9
T = DT * np.arange(4097)


def u(t):
    return np.heaviside(t, 0.5)


def r(t):
    return np.maximum(t, 0)


def test_ct_02():
    y, t = jsig.convolve_continuous(np.exp(-4 * T[T <= 3]), np.exp(-T), DT, rule="trapezoid")
    expected = np.where(t <= 3, np.exp(-t) - np.exp(-4 * t), np.exp(-t) * (1 - np.exp(-9))) / 3
    assert_close(y[: T.size], expected[: T.size], 1e-5)
    np.testing.assert_allclose(np.interp([1, 3, 4], t, y), [0.116521, 0.0165936, 0.00610446], 1e-5)


def test_ct_03():
    a, b = 1.5, -2.25
    y, t = jsig.convolve_continuous(np.ones_like(T), np.ones_like(T), DT, a, b, rule="trapezoid")
    assert t[0] == a + b
    assert_close(y[: T.size], r(t - a - b)[: T.size])


def test_ct_04():
    v = T - 2
    x, h = 2 * u(v - 1) - 2 * u(v - 3), u(v + 1) - 2 * u(v - 1) + u(v - 3)
    y, t = jsig.convolve_continuous(x, h, DT, -2, -2)
    # Where two jumps meet, the product of half heights is off by a term of the order of the step.
    assert_close(y, 2 * r(t) - 6 * r(t - 2) + 6 * r(t - 4) - 2 * r(t - 6), DT / 2)


def test_cr_03():
    c, t = jsig.correlate_continuous(np.exp(-2 * T), np.exp(-T), DT, rule="trapezoid")
    near = np.abs(t) <= 3
    assert_close(c[near], np.where(t >= 0, np.exp(-2 * t), np.exp(t))[near] / 3, 1e-5)


def test_the_trapezoid_rule_on_each_overlap(rng):
    x, y = noise(rng, 4, complex), noise(rng, 6, complex)
    c, t = jsig.correlate_continuous(x, y, [0.5, 2.0], 1.0, -3.0, rule="trapezoid")
    lags = np.arange(-5, 4)
    terms = [[x[i + k] * y[i].conj() for i in range(6) if 0 <= i + k < 4] for k in lags]
    assert_close(c, np.outer([0.5, 2], [np.trapezoid(v) for v in terms]))
    assert_close(t, 4 + np.outer([0.5, 2], lags))


def test_a_bad_step():
    with pytest.raises(ValueError, match="dt must be positive"):
        jsig.convolve_continuous([1], [1], 0)
    with pytest.raises(TypeError, match="y_start must be real"):
        jsig.correlate_continuous([1], [1], 1, 0, 1j)
    with pytest.raises(ValueError, match="rule must be one of"):
        jsig.convolve_continuous([1], [1], 1, rule="simpson")
    y, t = jsig.convolve_continuous([3], [1], jnp.array([2.0, -2.0]))
    assert_close(y, [[6], [np.nan]])
    assert_close(t, [[0], [np.nan]])
