"""Stability is judged exactly, in rational arithmetic on the rounded coefficients."""

from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import (
    assert_close,
    noise,
    optimized,
    stable_denominator,
    stable_matrices,
    stable_sections,
)


def wild(rng, shape, dtype):
    return (noise(rng, (60, *shape)).T * np.geomspace(1e-2, 1e12, 60)).T.astype(dtype)


def exact(x):
    return np.vectorize(Fraction)(np.asarray(x, float).astype(object))


def roots_are_inside(a):
    while len(a) > 1:
        if abs(a[-1]) >= abs(a[0]):
            return False
        a = (a - a[-1] / a[0] * a[::-1])[:-1]
    return True


def is_positive_definite(M):
    while len(M):
        if M[0, 0] <= 0:
            return False
        M = M[1:, 1:] - M[1:, :1] * M[:1, 1:] / M[0, 0]
    return True


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_parameter_value_is_stable(rng, dtype):
    sections = optimized(jsig.stable_sections)(wild(rng, (3, 5), dtype))
    assert all(map(roots_are_inside, exact(sections[..., 3:]).reshape(-1, 3)))
    a = optimized(jsig.stable_denominator)(wild(rng, (8,), dtype))
    assert all(map(roots_are_inside, exact(a)))
    given = wild(rng, (3, 3), dtype), np.ones((3, 1), dtype), np.ones((1, 3), dtype), 0.0
    for A in exact(optimized(jsig.stable_state_space)(*given, dt=1.0).A):
        assert is_positive_definite(exact(np.eye(3)) - A.T @ A)
    for A in exact(optimized(jsig.stable_state_space)(*given).A):
        assert is_positive_definite(-A - A.T)


def test_filters_come_back(rng):
    sos = np.concatenate([stable_sections(rng, (), 2), signal.butter(2, 1e-3, output="sos")])
    assert_close(jsig.stable_sections(jsig.stable_sections_params(sos)), sos / sos[:, 3:4])
    a = np.stack([stable_denominator(rng, (), 8), signal.butter(8, 0.1)[1]])
    assert_close(jsig.stable_denominator(jsig.stable_denominator_params(a)), a / a[:, :1])


@pytest.mark.parametrize("dt", [1.0, None])
def test_systems_come_back(rng, dt):
    A, B, C, D = stable_matrices(rng, (), 3, 2, 2)
    A, B, x = (A, B, np.exp(0.3j)) if dt else (1e9 * (A - np.eye(3)), 1e9 * B, 1e9j)
    got = jsig.stable_state_space(*jsig.stable_state_space_params(jsig.ss(A, B, C, D, dt)), dt)
    assert got.dt == dt
    expected = C @ np.linalg.solve(x * np.eye(3) - A, B) + D
    assert_close(got.C @ np.linalg.solve(x * np.eye(3) - got.A, got.B) + got.D, expected)
    with pytest.raises(ValueError, match="system must be stable"):
        jsig.stable_state_space_params(jsig.ss(-2 * A, B, C, D, dt))


def test_an_unstable_filter_has_no_parameters():
    a = np.array([[1, 0, 0.25], [1, -2.1, 1]])
    with pytest.raises(ValueError, match="a must be stable"):
        jsig.stable_denominator_params(a)
    with pytest.raises(ValueError, match="sos must be stable"):
        jsig.stable_sections_params(np.hstack([a, a]))
    assert np.isnan(jsig.stable_denominator_params(jnp.asarray(a))).tolist() == [[0, 0], [1, 1]]
