import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io
import scipy.linalg

import jsig
from tests.support import assert_close, data_file, noise, stable_matrices


def response(A, B, C, D, x):
    shifted = np.asarray(x)[:, None, None] * np.eye(len(A)) - np.asarray(A)
    return np.asarray(C) @ np.linalg.solve(shifted, np.asarray(B)[None]) + np.asarray(D)


def matrices(system, member=()):
    return [np.asarray(getattr(system, name))[member] for name in "ABCD"]


def test_hidden_states_of_every_kind_go_in_any_basis_and_units(rng):
    A, B, C = noise(rng, (20, 9, 9)), noise(rng, (20, 9, 2)), noise(rng, (20, 2, 9))
    unseen = np.isin(np.arange(9), [0, 1, 5, 6])
    A[:, 5:, :5] = B[:, 5:] = C[..., unseen] = A[:, ~unseen[:, None] & unseen] = 0
    T = np.linalg.qr(noise(rng, A.shape))[0] * 10 ** rng.uniform(-6, 6, (20, 9, 1))
    inverse = np.linalg.inv(T)
    small = jsig.minimal_realization(jsig.ss(T @ A @ inverse, T @ B, C @ inverse, 0))
    assert small.order == 3
    for k in range(20):
        expected = response(A[k, 2:5, 2:5], B[k, 2:5], C[k, :, 2:5], 0, [1j, 3j])
        assert_close(response(*matrices(small, k), [1j, 3j]), expected, 1e-9)


def test_a_weak_or_slow_mode_stays_and_the_states_are_not_touched():
    system = jsig.ss(np.diag([-1e-9, -2e-9, -1e9]), [[1], [1e-20], [1]], [[1e-20, 1, 1]], 0)
    for got, given in zip(*map(matrices, (jsig.minimal_realization(system), system)), strict=True):
        np.testing.assert_array_equal(got, given)


def test_states_stay_if_dropping_them_would_change_the_response(rng):
    """Each mode is there twice, six decades apart, in a basis that mixes them all."""
    modes = [w * np.array([[0, 1], [-1, -0.5]]) for w in np.logspace(0, 6, 4)]
    Q = np.linalg.qr(noise(rng, (20, 16, 16)))[0]
    A = Q @ scipy.linalg.block_diag(*modes, *modes) @ Q.mT
    B, C, x = noise(rng, (16, 1)), noise(rng, (1, 16)), 1j * np.logspace(-1, 6, 8)
    small = jsig.minimal_realization(jsig.ss(A, B, C, 0))
    for k in range(20):
        assert_close(response(*matrices(small, k), x), response(A[k], B, C, 0, x), 1e-4)


def test_sizes():
    num, den = np.array([[1, 0.1], [1, 5], [0, 0]]), np.poly([-0.1, -0.7])
    system = jsig.minimal_realization(jsig.tf(num, den))
    assert system.order == 2
    assert (np.linalg.eigvals(system.A).real < 0).all()
    for k in range(3):
        expected = np.polyval(num[k], 2j) / np.polyval(den, 2j)
        np.testing.assert_allclose(response(*matrices(system, k), [2j]).item(), expected)
    traced = jax.jit(lambda num: jsig.minimal_realization(jsig.tf(num, den), size=1))(num)
    np.testing.assert_allclose(traced.A[:2, 0, 0], [-0.7, np.nan])
    with pytest.raises(ValueError, match="size must be at least the minimal order, 2; got 1"):
        jsig.minimal_realization(jsig.tf(num, den), size=1)
    with pytest.raises(TypeError, match="size must be given"):
        jax.jit(jsig.minimal_realization)(jsig.tf(num, den))


def test_a_transfer_matrix_has_each_pole_once():
    G = jsig.as_system(control.tf([[[2], [1]], [[1], [2]]], [[[1, 0]] * 2] * 2))
    assert_close(np.linalg.eigvalsh(jsig.feedback(G, np.eye(2)).A), np.array([-3.0, -1.0]))
    theirs = control.tf([[[1], [1, 3]]], [[np.poly([0, -0.1, -0.3]), np.poly([0, -0.1, -0.7])]])
    G = jsig.as_system(theirs)
    assert_close(np.sort(np.linalg.eigvals(G.A)), np.array([-0.7, -0.3, -0.1, 0]))
    assert_close(response(*matrices(G), [2j])[0], theirs(2j))
    assert jsig.stability(G).marginal


@pytest.mark.parametrize(("dt", "dtype"), [(None, np.float64), (0.1, np.complex128)])
def test_balanced_states_in_poor_units(rng, dt, dtype):
    A, B, C, D = stable_matrices(rng, (), 5, 2, 3, dtype)
    A, s = A - (not dt) * np.eye(5), 10 ** rng.uniform(-8, 8, (5, 1))
    system = jsig.ss(A * s.T / s, B / s, C * s.T, D, dt)

    def gramians(A, B, C):
        solve = scipy.linalg.solve_discrete_lyapunov if dt else scipy.linalg.solve_lyapunov
        pairs = (A, B), (A.T.conj(), C.T.conj())
        return [solve(a, (1 if dt else -1) * b @ b.conj().T) for a, b in pairs]

    values = np.sqrt(np.sort(np.linalg.eigvals(np.matmul(*gramians(A, B, C))).real)[::-1])
    assert_close(jsig.hankel_singular_values(system), values)
    reduced = jsig.balanced_truncation(system, 3, keep_dc_gain=True)
    assert reduced.dt == dt
    for gramian in gramians(*matrices(reduced)[:3]):
        assert_close(gramian, np.diag(values[:3]), 1e-10)
    dc = [1 if dt else 0]
    assert_close(response(*matrices(reduced), dc), response(A, B, C, D, dc))


def test_orders_past_the_minimal_one_and_refusals():
    system = jsig.ss(np.diag([-1.0, -1, -3]), [[1], [1], [0]], [[1, 2, 1]], 0)
    assert_close(jsig.hankel_singular_values(system), np.array([1.5, 0, 0]), 1e-14)
    for keep in (False, True):
        reduced = jsig.balanced_truncation(system, 2, keep_dc_gain=keep)
        assert (np.linalg.eigvals(reduced.A).real < 0).all()
        np.testing.assert_allclose(response(*matrices(reduced), [1j]).item(), 3 / (1 + 1j))
    assert_close(jsig.balanced_truncation(system, 0, keep_dc_gain=True).D, np.array([[3.0]]))
    with pytest.raises(ValueError, match="order must be at most the system's, 3"):
        jsig.balanced_truncation(system, 4)
    with pytest.raises(ValueError, match="must not part two equal"):
        jsig.balanced_truncation(jsig.tf([1, -1, 2], [1, 1, 2]), 1)
    with pytest.raises(ValueError, match="must be finite and stable"):
        jsig.hankel_singular_values(jsig.tf(1, [[1, 2], [1, 0]]))
    values = jsig.hankel_singular_values(jsig.tf(1, jnp.array([[1.0, 2], [1, -2]])))
    np.testing.assert_allclose(values, [[0.25], [np.nan]])


def test_a_hidden_state_does_not_spoil_the_derivative_of_the_others():
    def largest(a):
        system = jsig.ss(jnp.diag(jnp.stack([-a, -3.0])), [[1], [0]], [[1, 1]], 0)
        return jsig.hankel_singular_values(system)[0]

    np.testing.assert_allclose(jax.jit(jax.grad(largest))(2.0), -1 / 8)


def test_cd_player():
    data = scipy.io.loadmat(data_file("CDplayer.mat"))
    A, B, C, values = data["A"].toarray(), data["B"], data["C"], data["hsv"][:, 0]
    system, x = jsig.ss(A, B, C, 0), 1j * data["w"][::3, 0]
    np.testing.assert_allclose(jsig.hankel_singular_values(system)[:60], values[:60], 1e-8)
    reduced = jsig.balanced_truncation(system, 30)
    errors = response(A, B, C, 0, x) - response(*matrices(reduced), x)
    on_grid, error = np.linalg.norm(errors, 2, (1, 2)).max(), jsig.hinf_norm(system - reduced)
    assert max(values[30], on_grid) <= error <= 2 * values[30:].sum()
    assert jsig.minimal_realization(system + system).order == 120
