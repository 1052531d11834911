import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from tests.support import assert_close, noise, stable_matrices


def test_damping_in_both_kinds_of_time():
    s = np.array([-3 - 4j, -3 + 4j, 0, 2])
    for dt, poles in ((None, s), (0.1, np.exp(0.1 * s))):
        modes = jsig.damping(jsig.zpk([], poles, 1, dt))
        assert_close(modes.natural_frequencies, np.array([5.0, 5, 0, 2]))
        assert_close(modes.ratios, np.array([0.6, 0.6, 0, -1]))
        assert_close(modes.poles, poles)
    modes = jsig.damping(jsig.zpk([], [0, -1], 1, np.array([1.0, 0.5])))
    np.testing.assert_allclose(modes.natural_frequencies, [[np.inf, np.pi], [np.inf, 2 * np.pi]])
    np.testing.assert_allclose(modes.ratios, [[1, 0], [1, 0]])


def test_singular_values(rng):
    A, B, C, D = stable_matrices(rng, (2,), 5, 2, 3)
    w = np.array([0, 0.7, 20])
    got = jsig.singular_values(jsig.ss(A, B, C, D, 0.1), w)
    for k in range(2):
        H = control.ss(A[k], B[k], C[k], D[k], 0.1)(np.exp(0.1j * w))
        assert_close(got[k], np.linalg.svd(H.T, compute_uv=False).T)
    np.testing.assert_allclose(jsig.singular_values(jsig.tf(5e-200, [1, 3]), 4.0), [1e-200])
    assert jsig.singular_values(jsig.tf(1, [1, 0]), [0.0]).tolist() == [[np.inf]]


def test_only_a_repeated_singular_value_has_no_derivative():
    def values(d):
        return jsig.singular_values(jsig.ss(-np.eye(3), np.eye(3), jnp.diag(d), 0), 0.0)

    jacobian = jax.jit(jax.jacrev(values))(np.array([2.0, -5, 2]))
    np.testing.assert_allclose(jacobian[0], [0, -1, 0], atol=1e-15)
    assert np.isnan(jacobian[1:]).all()


@pytest.mark.parametrize("wide", [False, True])
def test_zeros_of_a_system_that_is_not_square(rng, wide):
    """Both paths share two zeros in the first member, one in the second and none in the third."""
    shared = [[-3, 0.5, -7], [-3, 0.6, -7], [-4, 0.6, -7]]
    C = np.array([[np.poly([-3, 0.5, 2]), np.poly(roots)] for roots in shared])
    A = np.vstack([-np.poly([-1, -2, -5, -6])[1:], np.eye(3, 4)])
    T = np.linalg.qr(noise(rng, (4, 4)))[0] * 10 ** rng.uniform(-5, 5, (4, 1))
    A, B, C = T @ A @ np.linalg.inv(T), T[:, :1], C @ np.linalg.inv(T) * [[1e-9], [1e9]]
    system = jsig.ss(A.T, C.mT, B.T, 0) if wide else jsig.ss(A, B, C, 0)
    expected = [[-3, 0.5], [-3, np.inf], [np.inf, np.inf]]
    np.testing.assert_allclose(jsig.zeros(system), expected, 1e-9)


def test_zeros_where_the_paths_depend_on_each_other():
    """The system is a column times a row times (s + 3) / ((s + 1) (s + 2))."""
    B, C = np.outer([1, 0], [1, 2]), np.outer([1, -1, 4], [1, 3])
    assert_close(jsig.zeros(jsig.ss([[-3, -2], [1, 0]], B, C, 0)), np.array([-3.0]))
