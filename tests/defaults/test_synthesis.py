"""Design and estimation with JAX's default settings."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

import jsig
from tests.defaults.support import assert_right

# A resonance sampled so quickly that float32 cannot hold its damping.
DT = 1e-6
A = scipy.linalg.expm(DT * np.array([[0, 1], [-4, -0.01]]))
B, C = np.array([[0], [DT]]), np.array([[1.0, 0]])


def test_designs_keep_the_digits_of_numpy_data():
    system, Q = jsig.ss(A, B, C, 0, dt=DT), np.eye(2)
    assert_right(jsig.solve_lyapunov(A, Q, True), scipy.linalg.solve_discrete_lyapunov(A, Q), 1e-6)
    K, X, _ = control.dlqr(A, B, Q, 1)
    assert_right(jsig.solve_riccati(A, B, Q, 1, True), X, 1e-6)
    assert_right(jsig.lqr(system, Q, 1).gain, K, 1e-6)
    L = control.dlqe(A, Q, C, DT**2 * Q, 1)[0]
    assert_right(jsig.kalman_gain(system, DT**2, 1).gain, L, 1e-6)
    poles = np.exp(DT * np.array([-1 + 1j, -1 - 1j]))
    expected = control.place((A - Q) / DT, B / DT, (poles - 1) / DT)
    assert_right(jsig.place(system, poles), expected, 1e-6)


def test_traced_weights_leave_the_system_its_digits():
    def design(q):
        system = jsig.ss(A, B, C, 0, dt=DT)
        costs = jsig.solve_lyapunov(A, q, True), jsig.solve_riccati(A, B, q, q, True)
        return *costs, jsig.lqr(system, q, q).cost

    X = control.dlqr(A, B, np.eye(2), 1)[1]
    expected = scipy.linalg.solve_discrete_lyapunov(A, np.eye(2)), X, X
    # Each cost is proportional to q, so at 1 it equals its slope.
    for results in jax.jvp(design, (1.0,), (1.0,)):
        for got, right in zip(results, expected, strict=True):
            assert_right(got, right, 1e-6)


def test_a_float32_regulator_and_its_gradient():
    """For a double integrator with the weight q on position, K = [q^(1/2), (4 q)^(1/4)]."""

    def gain(q):
        cart = jsig.ss(jnp.eye(2, k=1), jnp.array([[0.0], [1]]), C, 0)
        return jsig.lqr(cart, jnp.diag(jnp.array([q, 0])), 1).gain[0]

    for q in 1e-8, 3.0, 1e8:
        K = np.array([q**0.5, (4 * q) ** 0.25])
        np.testing.assert_allclose(gain(q), K, 1e-6)
        np.testing.assert_allclose(jax.jacrev(gain)(q), K / [2 * q, 4 * q], 1e-5)


def test_a_filter_with_a_vague_start_fits_a_line_to_data_with_an_offset():
    t = np.arange(200.0)
    y = 1e7 + 0.01 * t + np.random.default_rng(0).normal(size=200)
    trend = jsig.ss([[1, 1], [0, 1]], B, C, 0, dt=1)

    def run(R):
        return jsig.kalman_filter(trend, y, 0, R, x0=[1e7, 0], P0=1e9)

    (slope, _), (squares,), *_ = np.polyfit(t, y - 1e7, 1, full=True)
    assert_right(run(1.0).states[1, -1], slope, 1e-6)
    # Two samples go to the start, and each of the others adds -(log R + e^2 / R) / 2.
    assert_right(jax.grad(lambda R: run(R).log_likelihood)(2.0), squares / 8 - 198 / 4, 1e-5)
