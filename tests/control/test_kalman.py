import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import jsig
from tests.support import assert_close, noise, stable_matrices

Q, R = np.diag([1.0, 0, 2]), np.array([[2, 1], [1, 3.0]])


@pytest.mark.parametrize("dt", [None, 0.1])
def test_gain_against_python_control(rng, dt):
    A, B, C, D = stable_matrices(rng, (), 3, 1, 2)
    result = jsig.kalman_gain(jsig.ss(2 * A, B, C, D, dt), Q, R)
    L, P, poles = (control.dlqe if dt else control.lqe)(2 * A, np.eye(3), C, Q, R)
    assert_close((result.gain, result.covariance, result.poles), (L, P, np.sort_complex(poles)))
    if dt:
        assert_close(result.update_gain, P @ C.T @ np.linalg.inv(C @ P @ C.T + R))
    with pytest.raises(ValueError, match="no stable filter"):
        jsig.kalman_gain(jsig.ss(2 * np.eye(3), B, C, D, dt), Q, R)


def test_an_innovations_model_gives_back_its_gain(rng):
    F, _, C, D = stable_matrices(rng, (), 3, 1, 2, complex)
    L = noise(rng, (3, 2), complex)
    system = jsig.ss(F + L @ C, np.ones((3, 1)), C, D, dt=1)
    result = jsig.kalman_gain(system, L @ R @ L.conj().T, R, cross=L @ R)
    assert_close((result.gain, result.poles), (L, np.sort_complex(np.linalg.eigvals(F))))


def test_filter_against_conditioning_one_joint_gaussian(rng):
    A, B, C, D = stable_matrices(rng, (), 3, 1, 2)
    y, u, x0 = noise(rng, (2, 8)), noise(rng, (1, 8)), noise(rng, (3,))
    y[0, 1] = y[1, 4] = y[:, 6] = np.nan
    system = jsig.ss(A, B, C, D, dt=1)
    result = jsig.kalman_filter(system, y, Q, R, u=u, x0=x0, return_covariances=True)

    powers = [np.linalg.matrix_power(A, k) for k in range(8)]
    F = np.block([[powers[i - j] * (i >= j) for j in range(8)] for i in range(8)])
    mean = F @ np.concatenate([x0, (B @ u).T[:-1].ravel()])
    spread = F @ scipy.linalg.block_diag(scipy.linalg.solve_discrete_lyapunov(A, Q), *[Q] * 7) @ F.T
    H, present = np.kron(np.eye(8), C), ~np.isnan(y.T.ravel())
    error, S = (y - D @ u).T.ravel() - H @ mean, H @ spread @ H.T + np.kron(np.eye(8), R)
    for k in range(8):
        seen, now = present & (np.arange(16) < 2 * k + 2), slice(3 * k, 3 * k + 3)
        gain = spread[now] @ H[seen].T @ np.linalg.inv(S[seen][:, seen])
        assert_close(result.states[:, k], mean[now] + gain @ error[seen])
        assert_close(result.covariances[..., k], (spread[now] - gain @ H[seen] @ spread)[:, now])
    density = scipy.stats.multivariate_normal(cov=S[present][:, present])
    assert_close(result.log_likelihood, density.logpdf(error[present]))
    predicted = np.c_[x0, (A @ np.asarray(result.states) + B @ u)[:, :-1]]
    assert_close(result.innovations, y - C @ predicted - D @ u)

    first = jsig.kalman_filter(system, y[:, :4], Q, R, u=u[:, :4], x0=x0)
    start = {"x0": first.final_state, "P0": first.final_covariance}
    second = jsig.kalman_filter(system, y[:, 4:], Q, R, u=u[:, 4:], **start)
    assert_close(first.log_likelihood + second.log_likelihood, density.logpdf(error[present]))


def test_a_vague_start_gives_the_running_mean_and_gaps_spoil_no_gradient():
    level, y = jsig.ss(1, 0, 1, 0, dt=1), np.array([1, np.nan, 3, 8])
    assert_close(jsig.kalman_filter(level, y, 0, 1, P0=1e20).states, np.array([[1, 1, 2, 4.0]]))
    slope = jax.grad(lambda y: jsig.kalman_filter(level, y, 0, 1, P0=1e20).log_likelihood)(y)
    assert_close(slope, np.array([3, 0, 1, -4.0]))


def test_faults_raise_or_spoil_one_member():
    level, y = jsig.ss(1, 0, 1, 0, dt=1), np.ones(4)
    for message, system, options in [
        ("P0 must be given", level, {}),
        ("P0 must be given", jsig.ss(2, 0, 1, 0, dt=1), {}),
        ("semidefinite", level, {"P0": -1}),
        ("invertible covariance", level, {"P0": 1}),
        ("dt must be given", jsig.tf(1, [1, 1]), {}),
        ("u must have 4 samples", level, {"u": [1, 2]}),
        (r"y must have shape \(..., 2, time\)", jsig.ss(0, 1, [[1], [1]], 0, dt=1), {}),
    ]:
        with pytest.raises(ValueError, match=message):
            jsig.kalman_filter(system, y, 0, 0, **options)
    result = jsig.kalman_filter(level, y, jnp.array([-0.1, 1]).reshape(2, 1, 1), 1, P0=1)
    for x in jax.tree.leaves(result):
        assert np.isnan(x[0]).all() and np.isfinite(x[1]).all()


def test_a_continuous_system_is_sampled_with_its_noise(rng):
    h, (y, u) = 0.3, rng.normal(size=(2, 20))
    A = np.array([[0, 1, 0], [0, 0, 0], [0, 0, -1e4]])
    system = jsig.ss(A, [[0], [1], [1e4]], [[1, 0, 1]], 0)
    Q = np.array([[h**3 / 3, h**2 / 2, 0], [h**2 / 2, h, 0], [0, 0, 0.5]])
    got = jsig.kalman_filter(system, y, np.diag([0, 1, 1e4]), 0.1, u=u, dt=h, P0=1)
    expected = jsig.kalman_filter(jsig.discretize(system, h), y, Q, 0.1, u=u, P0=1)
    np.testing.assert_allclose(got.states, expected.states, 1e-9)
    np.testing.assert_allclose(got.log_likelihood, expected.log_likelihood, 1e-10)
