"""The routines of Lyapunov's and Riccati's equations, pole placement and the Kalman filter."""

import jax.numpy as jnp
import numpy as np
import pytest

from jsig.control.kalman import _kalman_recursion
from jsig.control.lyapunov import lyapunov
from jsig.control.matrices import _is_weight
from jsig.control.placement import _are_placed, _conjugate_partners, _placing_gain
from jsig.control.riccati import _riccati_by_sign
from tests.kernels.twins import assert_twins_agree
from tests.support import noise, stable_matrices


@pytest.mark.parametrize(("discrete", "dtype"), [(False, float), (True, complex)])
def test_lyapunov(rng, discrete, dtype):
    """Compares `_bartels_stewart`."""
    A, Q = noise(rng, (4, 3, 3), dtype), noise(rng, (3, 3), dtype)
    A[1] *= np.outer([1e-6, 1, 1e6], [1e6, 1, 1e-6])
    A[2], A[3, 0, 0] = np.diag([1, -1, 0.5]), np.nan
    assert_twins_agree(lyapunov.__wrapped__, A, Q, discrete=discrete, rtol=1e-9)


@pytest.mark.parametrize(("discrete", "dtype"), [(False, float), (True, complex)])
def test_riccati(rng, discrete, dtype):
    A, B, S = noise(rng, (7, 3, 3), dtype), noise(rng, (7, 3, 2), dtype), np.zeros((7, 3, 2), dtype)
    Q, R = (np.tile(np.eye(n, dtype=dtype), (7, 1, 1)) for n in (3, 2))
    x, T = np.array([1e-9, 1, 1e9]), np.linalg.qr(noise(rng, (3, 3)))[0]
    A[1], B[1], Q[1] = A[1] * x / x[:, None], B[1] / x[:, None], np.diag(x**2)
    A[2], Q[2], S[0] = A[2] / 9 + 2 * np.eye(3), 0, 0.1
    A[3], B[3], R[4], A[5, 0, 0] = 2 * np.eye(3), 1, 0, np.nan
    A[6], Q[6] = T * [discrete, -0.5, -0.2] @ T.T, T * [0, 1, 1] @ T.T
    assert_twins_agree(_riccati_by_sign, A, B, Q, R, S, discrete=discrete, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("semidefinite", [False, True])
def test_weights(semidefinite):
    M = [np.eye(2), np.zeros((2, 2)), np.ones((2, 2)), np.tri(2), [[1, 2], [2, 1]], -np.eye(2)]
    M += [[[1, 1j], [-1j, 1]], [[1, 0], [0, -1e-17]], [[0, 1], [1, 0]], [[1, 0], [0, np.nan]]]
    assert_twins_agree(_is_weight, np.array(M), semidefinite=semidefinite)


@pytest.mark.parametrize("inputs", [1, 3])
def test_placement(rng, inputs):
    def design(A, B, poles):
        partners = _conjugate_partners(poles)
        K = _placing_gain(A, B, poles, partners)
        return K, partners, _are_placed(A, B, jnp.stack([K, 1.1 * K]), poles)

    A, B = noise(rng, (3, 4, 4)), noise(rng, (3, 4, inputs))
    B[2, :, -1] = 3 * B[2, :, 0]
    poles = np.array(
        [[-1 + 1j, -2, -1 - 1j, 0], [-1 + 1j, -1 + 1j, -1 - 1j, -1 - 1j], [1, 2, 3, 4]]
    )
    assert_twins_agree(design, A, B, poles, rtol=1e-7)


def test_kalman_filter(rng):
    A, B, C, D = stable_matrices(rng, (3,), 3, 1, 2)
    y, u, x0 = noise(rng, (2, 9)), noise(rng, (1, 9)), noise(rng, (3,))
    y[0, 1] = y[:, 4] = np.nan
    R = np.array([[[2, 1], [1, 3.0]], [[1, 1], [1, 1]], [[0, 0], [0, 0]]])
    C[2] = 0
    operands = A, B, C, D, np.eye(3), R, np.eye(3), x0, y, u
    assert_twins_agree(_kalman_recursion, *operands, keep=True, rtol=1e-9)
