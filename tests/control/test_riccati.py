import control
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import scipy.linalg

import jsig
from tests.support import assert_close, noise

both_times = pytest.mark.parametrize("discrete", [False, True])


def by_scipy(A, B, Q, R, discrete, S=None):
    solve = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    return solve(A, B, Q, R, s=S)


def by_mpmath(A, B, Q, R, discrete):
    """Take the stable eigenvectors of the Hamiltonian or the symplectic matrix, in 60 digits."""
    with mpmath.workdps(60):
        n = len(A)
        A, B, Q, R = (mpmath.matrix(M.tolist()) for M in (A, B, Q, R))
        G, H = B * R**-1 * B.T, mpmath.zeros(2 * n)
        F = A.T**-1 if discrete else None
        blocks = (A + G * F * Q, -G * F, -F * Q, F) if discrete else (A, -G, -Q, -A.T)
        H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = blocks
        values, vectors = mpmath.eig(H)
        stable = [k for k, v in enumerate(values) if (abs(v) < 1 if discrete else v.real < 0)]
        V = mpmath.matrix([[vectors[i, k] for k in stable] for i in range(2 * n)])
        return np.array((V[n:, :] * V[:n, :] ** -1).tolist(), complex).real


def assert_close_in_any_units(X, expected, tolerance):
    root = np.sqrt(np.diag(expected))
    assert_close(np.asarray(X) / root / root[:, None], expected / root / root[:, None], tolerance)


def plant(A, B, discrete=False):
    n, m = np.shape(B)[-2:]
    return jsig.ss(A, B, np.eye(n), np.zeros((n, m)), dt=1.0 if discrete else None)


@both_times
@pytest.mark.parametrize(("n", "m", "dtype"), [(3, 2, complex), (60, 20, float)])
def test_against_scipy_with_a_cross_term(rng, discrete, n, m, dtype):
    A, B = noise(rng, (n, n), dtype) / np.sqrt(n), noise(rng, (n, m), dtype)
    W = noise(rng, (n + m, 2 * (n + m)), dtype)
    W = W @ W.conj().T
    Q, R, S = W[:n, :n], W[n:, n:], W[:n, n:]
    X = jsig.solve_riccati(A, B, Q, R, discrete, cross=S)
    assert_close(X, by_scipy(A, B, Q, R, discrete, S), 1e-11)


@both_times
def test_a_batch_of_regulators_against_python_control(rng, discrete):
    A, B, R = noise(rng, (50, 6, 6)) / 2, noise(rng, (50, 6, 2)), np.array([[2, 1], [1, 3.0]])
    result = jsig.lqr(plant(A, B, discrete), 1, R)
    for k in range(len(A)):
        K, X, poles = (control.dlqr if discrete else control.lqr)(A[k], B[k], np.eye(6), R)
        assert_close(result.gain[k], K, 1e-9)
        assert_close(result.cost[k], X, 1e-9)
        assert_close(result.poles[k], np.sort_complex(poles), 1e-9)


@both_times
@pytest.mark.parametrize("weight", [0, 1e-30, 1e-8, 1, 1e12])
def test_units_change_nothing(rng, discrete, weight):
    A, B = noise(rng, (3, 3)) / 9 + 1.5 * np.eye(3), noise(rng, (3, 2))
    x, u = np.array([1e-15, 1, 1e12]), np.array([1e9, 1e-7])
    expected = by_mpmath(A, B, weight * np.eye(3), np.eye(2), discrete)
    scaled = A * x / x[:, None], B * u / x[:, None], 1e20 * weight * np.diag(x**2)
    X = jsig.solve_riccati(*scaled, 1e20 * np.diag(u**2), discrete)
    assert_close(X / (1e20 * x * x[:, None]), expected, 1e-10)


HARD = {
    "lightly damped": ([[-1e-9, 1, 0], [-1, -1e-9, 0], [0, 0, -2]], [1e-16, 1e-16, 1]),
    "undamped, and hardly weighed": ([[0, 1, 0], [-1, 0, 1], [0, 0, -2]], [1e-16, 0, 0]),
    "stiff": ([[0, 1, 0], [0, 1e-3, 1], [0, 0, -1e7]], [1, 0, 0]),
    "cheap control": ([[0, 1, 0], [0, 0, 1], [1, 2, 3]], [1e18, 1, 1]),
    "stable, and hardly weighed": ([[-1, 1, 0], [0, -2, 1], [0, 0, -3]], [1e-40, 1e-40, 1e-40]),
    "unstable, in separate units": ([[1, 0, 0], [0, 2, 0], [0, 0, -3]], [0, 0, 1]),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_cases_against_mpmath(name):
    A, Q = np.array(HARD[name][0], float), np.diag(np.array(HARD[name][1], float))
    B = np.array([[1e-15 if "separate" in name else 0, 0], [0.5, 0], [1, 1]])
    for discrete, M in (False, A), (True, np.eye(3) + A / (1e4 + 2 * np.abs(A).max())):
        if discrete and "damped" in name:
            M = scipy.linalg.expm(A)
        X = jsig.solve_riccati(M, B, Q, np.eye(2), discrete)
        # Rounding a discrete A moves a damping of 1e-9 by a part in ten million.
        tolerance = 1e-6 if discrete and "damped" in name else 1e-9
        assert_close_in_any_units(X, by_mpmath(M, B, Q, np.eye(2), discrete), tolerance)


def test_singular_matrices_in_discrete_time():
    """A delay line forgets by itself, and free inputs end the cost after one step."""
    delay, B = np.eye(3, k=1), np.array([[0, 0], [0, 1], [1, 0.0]])
    assert_close(
        jsig.solve_riccati(delay, B, np.eye(3), 1e30 * np.eye(2), True), np.diag([1, 2, 3])
    )
    A, R = np.array([[2, 1, 0], [0, 0, 0], [1, 3, -1.0]]), np.zeros((2, 2))
    assert_close(jsig.solve_riccati(A, B, np.eye(3), R, True), by_scipy(A, B, np.eye(3), R, True))
    deadbeat = jsig.lqr(jsig.ss(3, 2, 1, 0, dt=1), 5, 0)
    assert_close((deadbeat.gain, deadbeat.cost), (np.array([[1.5]]), np.array([[5.0]])))


def test_indefinite_weights_and_no_weight(rng):
    A, B = noise(rng, (3, 3)) - 3 * np.eye(3), noise(rng, (3, 2))
    Q, R = np.diag([1, -0.1, 2]), np.diag([1, -30.0])
    assert_close(jsig.solve_riccati(A, B, Q, R), by_scipy(A, B, Q, R, False))
    assert not jsig.solve_riccati(A, B, 0 * Q, R).any()
    with pytest.raises(ValueError, match="Q and R must be symmetric and positive semidefinite"):
        jsig.lqr(plant(A, B), np.eye(3), R)


@both_times
def test_no_stabilising_solution_in_any_basis(rng, discrete):
    oscillator = scipy.linalg.block_diag([[0, 1], [-1, 0]], -1)
    chain = scipy.linalg.block_diag([[0, 1], [0, 0]], -1)
    last, every = np.array([0, 0, 1.0]), np.ones(3)
    unreached = [(M, last, every) for M in (np.diag([1, -2, -1]), oscillator, chain)]
    unweighed = [(M, every, last) for M in (np.diag([0, -2, -1]), oscillator, chain)]
    T = np.concatenate([[np.eye(3)], np.linalg.qr(noise(rng, (99, 3, 3)))[0]])
    for k, (A, b, q) in enumerate([*unreached, *unweighed, (oscillator, every, 0 * last)]):
        A = T @ (scipy.linalg.expm(A) if discrete else A) @ T.mT
        X = jsig.solve_riccati(jnp.asarray(A), T @ b[:, None], T * q @ T.mT, 1, discrete)
        assert np.isnan(X).all(), (k, np.isfinite(X).all((1, 2)).sum())


def test_a_fault_raises_on_the_host_and_spoils_one_member_otherwise():
    A, B = np.ones((2, 1, 1)), np.array([[[0.0]], [[1]]])
    with pytest.raises(ValueError, match=r"no stabilising solution.*index \[0\]"):
        jsig.lqr(plant(A, B), 3, 1)

    def gain(B):
        return jsig.lqr(plant(A, B), 3, 1).gain.ravel()

    value, slope = jax.jvp(gain, (B,), (np.ones_like(B),))
    # K = (1 + sqrt(1 + 3 b^2)) / b
    np.testing.assert_allclose([value, slope], [[np.nan, 3], [np.nan, -1.5]], 1e-13)


def test_arguments():
    A, B = -np.eye(2), np.ones((2, 1))
    with pytest.raises(ValueError, match=r"B must have shape \(..., 2, 2\), got \(2,\)"):
        jsig.solve_riccati(A, [1, 1], 1, 1)
    with pytest.raises(ValueError, match="must be symmetric"):
        jsig.solve_riccati(A, B, [[1, 1], [0, 1]], 1)
    with pytest.raises(ValueError, match="R must be invertible"):
        jsig.solve_riccati(A, B, 1, 0)
    with pytest.raises(ValueError, match="cross"):
        jsig.lqr(plant(A, B), 1, 1, cross=B)
    assert jsig.lqr(jsig.tf(2, 1), 1, 1).gain.shape == (1, 0)
