import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import jsig
from tests.support import assert_close, noise


def by_scipy(A, Q, discrete):
    if discrete:
        return scipy.linalg.solve_discrete_lyapunov(A, Q)
    return scipy.linalg.solve_continuous_lyapunov(A, -Q)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("n", "dtype"), [(3, complex), (120, float)])
def test_against_scipy(rng, discrete, n, dtype):
    A = noise(rng, (n, n), dtype) / (3 * np.sqrt(n)) - (not discrete) * np.eye(n)
    Q = noise(rng, (n, n), dtype)
    assert_close(jsig.solve_lyapunov(A, Q, discrete), by_scipy(A, Q, discrete), 1e-12)


@pytest.mark.parametrize("discrete", [False, True])
def test_units_of_the_states_change_nothing(rng, discrete):
    A, B = noise(rng, (3, 3), complex), noise(rng, (3, 3), complex)
    units = np.array([1e-20, 1, 1e15])
    both = units * units[:, None]
    X = jsig.solve_lyapunov(A * units[:, None] / units, B * both, discrete)
    assert_close(X / both, by_scipy(A, B, discrete), 1e-11)


def test_variance_of_a_lightly_damped_oscillator():
    w, zeta = 1e5, 1e-10
    X = jsig.solve_lyapunov([[0, 1], [-(w**2), -2 * zeta * w]], np.diag([0.0, 1]))
    np.testing.assert_allclose(np.diag(X), [1 / (4 * zeta * w**3), 1 / (4 * zeta * w)], 1e-10)
    np.testing.assert_array_equal(X, X.T)


def test_a_singular_equation_raises_or_is_nan(rng):
    T, eye = noise(rng, (3, 3)), np.eye(3)
    rotation = scipy.linalg.block_diag([[0, 1], [-1, 0]], -1)
    for J in np.diag([1.0, -1, -3]), np.eye(3, k=1), rotation:
        for discrete, M in (False, J), (True, scipy.linalg.expm(J)):
            with pytest.raises(ValueError, match="singular"):
                jsig.solve_lyapunov(T @ M @ np.linalg.inv(T), eye, discrete)
    X = jsig.solve_lyapunov(jnp.array([rotation, -eye]), eye)
    assert np.isnan(X[0]).all()
    assert_close(X[1], eye / 2, 1e-15)


def test_arguments():
    assert jsig.solve_lyapunov(-1, 4).tolist() == [[2.0]]
    with pytest.raises(ValueError, match=r"Q must have shape \(..., 2, 2\)"):
        jsig.solve_lyapunov(-np.eye(2), [1, 1])
    with pytest.raises(ValueError, match="A must be finite"):
        jsig.solve_lyapunov(np.nan, 1)
    with pytest.raises(TypeError, match="discrete must be True or False"):
        jsig.solve_lyapunov(-1, 1, 0.1)
