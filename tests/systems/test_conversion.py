"""Conversions, analysis and frequency responses, on one shape of batch to save compile time."""

import control
import jax
import numpy as np
import pytest
import scipy.io
import scipy.signal

import jsig
from tests.support import assert_close, data_file, noise, stable_matrices

COUNT, ORDER = 10, 3
W = np.array([0.1, 0.9, 2.5])


def response(system, x=0.3 + 0.7j):
    """Evaluate a batch with NumPy, so that checking a conversion compiles nothing."""
    system = jax.device_get(system)
    match system:
        case jsig.TransferFunction(num, den):
            return np.polyval(num.T, x) / np.polyval(den.T, x)
        case jsig.ZerosPolesGain(zeros, poles, gain):
            top, bottom = (np.where(np.isinf(r), 1, x - r).prod(-1) for r in (zeros, poles))
            return gain * top / bottom
        case jsig.SecondOrderSections(rows):
            return (np.polyval(rows.T[:3], x) / np.polyval(rows.T[3:], x)).prod(0)
    inner = np.linalg.solve(x * np.eye(system.order) - system.A, system.B)
    H = system.C @ inner + system.D
    return H[..., 0, 0] if system.is_siso else H


def in_basis(T, system):
    A, B, C, D = jax.device_get((system.A, system.B, system.C, system.D))
    return jsig.ss(T @ A @ np.linalg.inv(T), T @ B, C @ np.linalg.inv(T), D, system.dt)


def random_systems(rng, dt=None):
    A, B, C, D = stable_matrices(rng, (COUNT,), ORDER, 1, 1)
    D[::2] = 0
    return jsig.ss(A, B, C, D, dt), [control.ss(*m, dt or 0) for m in zip(A, B, C, D, strict=True)]


@pytest.mark.parametrize("dt", [None, 0.5])
def test_round_trips_agree_with_python_control(rng, dt):
    system, peers = random_systems(rng, dt)
    expected = np.array([peer.frequency_response(W).complex for peer in peers])
    tf = system.to_tf()
    zpk = tf.to_zpk()
    sos = zpk.to_sos()
    for form in (system, tf, zpk, sos):
        assert form.dt == dt
        np.testing.assert_allclose(jsig.frequency_response(form, W), expected, 1e-11)
    for form in (tf.to_ss(), zpk.to_ss(), sos.to_ss(), zpk.to_tf(), sos.to_tf(), system.to_zpk()):
        np.testing.assert_allclose(response(form), response(system), 1e-11)
    np.testing.assert_allclose(response(sos.to_zpk()), response(system), 1e-11)
    assert_close(zpk.poles, np.array([np.sort_complex(peer.poles()) for peer in peers]))
    for form in (system, tf) if dt else (zpk, sos):
        assert_close(jsig.dc_gain(form), np.array([peer.dcgain() for peer in peers]))


def test_ss_spurious_zeros(rng):
    A, B, C = [[0, 1, 0], [-310, -7.3, 23], [0, -19, -113.0]], [[0], [0], [1.3]], [[1, 0, 0]]
    T = noise(rng, (COUNT, 3, 3)) * 10 ** rng.uniform(-6, 6, (COUNT, 3, 1))
    T[0] = np.eye(3)
    factored = in_basis(T, jsig.ss(A, B, C, 0)).to_zpk()
    assert factored.zeros.shape == (COUNT, 0)
    np.testing.assert_allclose(factored.gain, 29.9, 1e-10)


def test_a_far_root_costs_the_others_no_digits(rng):
    poles, zeros = -np.sort(rng.uniform(1, 2, (2, COUNT, 3)) * [0.1, 1, 1e11])[..., ::-1]
    slow = np.ones((COUNT, 1)) * [-7.0, -3, -0.5]
    shuffle = np.eye(3)[[1, 2, 0]]
    stiff = in_basis(shuffle, jsig.tf(1, [np.poly(p) for p in poles]).to_ss()).to_zpk()
    np.testing.assert_allclose(stiff.poles, poles, 1e-11)
    np.testing.assert_allclose(jsig.zpk(zeros, slow, 1.0).to_ss().to_zpk().zeros, zeros, 1e-11)


def test_a_feedthrough_of_the_size_of_rounding(rng):
    A, B, C, _ = stable_matrices(rng, (COUNT,), ORDER, 1, 1)
    C[::2, 0, 0] = 0
    system = jsig.ss(A, B, C, np.logspace(-8, -60, COUNT)[:, None, None])
    np.testing.assert_allclose(response(system.to_zpk()), response(system), 1e-11)


def test_units_change_nothing_else(rng):
    system, _ = random_systems(rng)
    A, B, C, D = jax.device_get((system.A, system.B, system.C, system.D))
    reference = jax.device_get(system.to_zpk())
    for rate, gain in ((1e9, 1e-15), (1e-4, 1e15)):
        scaled = jsig.ss(rate * A, rate * B, gain * C, gain * D)
        zeros, finite = np.asarray(scaled.to_zpk().zeros), np.isfinite(reference.zeros)
        np.testing.assert_array_equal(np.isfinite(zeros), finite)
        np.testing.assert_allclose(zeros[finite], rate * reference.zeros[finite], 1e-10)
        again = scaled.to_tf().to_zpk().to_ss()
        np.testing.assert_allclose(response(again, rate * 1j), gain * response(system, 1j), 1e-10)


def test_zpk_delay_lost():
    system = jsig.zpk([], [0.5, -0.25], 2.0, dt=1)
    expected = np.array([0, 0, 2, 0.5, 0.375, 0.15625])
    impulse, tf = np.eye(6)[0], system.to_tf()
    assert_close(scipy.signal.sosfilt(np.array(system.to_sos().sections), impulse), expected)
    assert_close(scipy.signal.dimpulse((tf.num, tf.den, 1), n=6)[1][0][:, 0], expected)
    assert not jsig.is_minimum_phase(system)


def test_a_cascade_is_smooth_where_poles_meet():
    def gain(spread):
        poles = -1 + spread * np.array([1j, -1j, 0])
        system = jsig.zpk([-2.0], poles, 1.0).to_ss()
        return -(system.C @ jax.numpy.linalg.solve(system.A, system.B))[0, 0]

    # H(0) = 2 / (1 + spread^2)
    assert_close(jax.jit(jax.jacfwd(jax.jacfwd(gain)))(0.0), np.array(-4.0))


def test_coefficients_are_smooth_where_poles_meet():
    def coefficients(k):
        tf = jsig.ss([[-1.0, 1.0], [k, -1.0]], [[0], [1]], [[1, k]], 0).to_tf()
        return tf.num, tf.den

    # (k s + k + 1) / (s^2 + 2 s + 1 - k)
    assert_close(jax.jit(jax.jacrev(coefficients))(0.0), (np.r_[0, 1, 1], np.r_[0, 0, -1]))


def test_a_gain_has_no_derivative_in_a_coefficient_that_hides_a_zero():
    slopes = jax.jit(jax.grad(lambda num: jsig.tf(num, 2.0).to_zpk().gain))(np.array([0.0, 3]))
    np.testing.assert_array_equal(slopes, [np.nan, 0.5])


def test_derivatives_where_a_zero_would_come_in():
    def factors(M):
        system = jsig.ss(M[:2, :2], M[:2, 2:], M[2:, :2], M[2:, 2:]).to_zpk()
        return system.zeros[0].real, system.gain

    # The numerator is D (s^2 + 3 s + 2) + B[0] (C[0] (s + 3) - 2 C[1]) + B[1] (C[0] + C[1] s).
    slopes = jax.jit(jax.jacrev(factors))
    zero, gain = jax.device_get(slopes(np.array([[0, 1, 0], [-2, -3, 1], [4, 1, 0.0]])))
    assert_close(np.r_[zero[:, 2], zero[2, :2]], np.array([6, 0, -6, -1, 4]))
    np.testing.assert_array_equal(gain[:, 2], [4, 1, np.nan])
    gain = slopes(np.array([[0, 1, 0], [-2, -3, 1], [4, 0, 0.0]]))[1]
    np.testing.assert_array_equal(gain, [[0, 4, np.nan], [0, 0, 4], [1, np.nan, np.nan]])


@pytest.mark.parametrize("order", [2, 5])
def test_a_pole_is_infinite_only_where_it_can_be_seen(order):
    A, B = -np.diag(np.arange(order, dtype=float)), np.ones((2, order, 1))
    B[1, 0] = 0
    H = np.asarray(jsig.frequency_response(jsig.ss(A, B, np.ones((1, order)), 0), [0, 1]))
    assert H[0, 0] == np.inf
    assert np.isnan(H[1, 0])
    assert_close(H[:, 1], (B[..., 0] / (1j + np.arange(order))).sum(-1))


def test_modal_form(rng):
    system, _ = random_systems(rng)
    modal = system.to_ss("modal")
    np.testing.assert_allclose(response(modal), response(system), 1e-10)
    assert not np.asarray(modal.A)[:, :2, 2].any()
    repeated = jsig.ss(np.eye(3, k=1) - np.eye(3), np.ones((COUNT, 3, 1)), np.ones((1, 3)), 0)
    with pytest.raises(ValueError, match="distinct poles"):
        repeated.to_ss("modal")


@pytest.mark.parametrize("dt", [None, 0.5])
def test_stability_in_every_form(rng, dt):
    stable = [[-1, -2, -3], [-1, -1, -1], [-1e-9 + 1j, -1e-9 - 1j, -1]]
    marginal = [[0, -1, -2], [2j, -2j, -1], [0.3j, -0.3j, 0], [0, -1, -1]]
    unstable = [[0, 0, -1], [0, 0, 0], [1e-9 + 1j, 1e-9 - 1j, -1]]
    poles = np.array(stable + marginal + unstable)
    poles = np.exp(poles) if dt else poles
    zpk = jsig.zpk(-np.ones(3), poles, 1.0, dt)
    forms = [zpk, zpk.to_tf(), in_basis(np.linalg.qr(noise(rng, (3, 3)))[0], zpk.to_ss())]
    for form in forms + [zpk.to_sos()] * bool(dt):
        verdict = jax.device_get(jsig.stability(form))
        codes = verdict.stable + 2 * verdict.marginal + 3 * verdict.unstable
        assert codes.tolist() == [1] * 3 + [2] * 4 + [3] * 3
    if dt is None:
        apart = np.broadcast_to(np.diag([0, 0, -1.0]), (COUNT, 3, 3))
        assert jsig.stability(jsig.ss(apart, np.ones((3, 1)), np.ones((1, 3)), 0)).marginal.all()


def test_controllability_survives_a_change_of_basis(rng):
    A, B, C, D = stable_matrices(rng, (COUNT,), ORDER, 1, 1)
    A[::2, 2, :2], B[::2, 2] = 0, 0
    T = noise(rng, (COUNT, 3, 3)) * 10 ** rng.uniform(-6, 6, (COUNT, 3, 1))
    system = in_basis(T, jsig.ss(A, B, C, D))
    assert jsig.is_controllable(system).tolist() == [False, True] * (COUNT // 2)


def test_mimo_algebra_agrees_with_python_control(rng):
    g, k = (stable_matrices(rng, (), n, 2, 2) for n in (3, 2))
    G, K, (peer_g, peer_k) = jsig.ss(*g), jsig.ss(*k), (control.ss(*m) for m in (g, k))
    pairs = [
        (G * K, peer_g * peer_k),
        (G - K, peer_g - peer_k),
        (jsig.feedback(G, K), peer_g.feedback(peer_k)),
        (k[3] * G, k[3] * peer_g),
        (jsig.inverse(G), peer_g**-1),
    ]
    for ours, peer in pairs:
        assert_close(response(ours), peer(0.3 + 0.7j))
    assert_close(jsig.frequency_response(G, W), peer_g.frequency_response(W).complex)
    singular = (*g[:3], np.ones((2, 2)))
    expected = np.sort_complex(control.ss(*singular).zeros())
    assert_close(jsig.zeros(jsig.ss(*singular)), expected[abs(expected) < 1e9])


def test_operators_between_kinds():
    G, Z, S = jsig.tf(1, [1, 2]), jsig.zpk([-1], [-3], 2), jsig.sos([[1, 2, 3, 1, 5, 6]], None)
    g, z, s = map(response, (G, Z, S))
    derivative = jsig.tf([1, 0], 1)
    pairs = [(1 - G**2, 1 - g**2), (Z / Z, 1), (S / 2, s / 2), (G * S, g * s)]
    padded = jsig.tf([1, 0], jax.numpy.asarray([0.0, 1]))
    for ours, expected in [*pairs, *((d * Z, (0.3 + 0.7j) * z) for d in (derivative, padded))]:
        np.testing.assert_allclose(response(ours), expected, 1e-13)
    assert [type(ours).__name__[:2] for ours, _ in pairs] == ["Tr", "Ze", "Se", "St"]


def test_cd_player():
    data = scipy.io.loadmat(data_file("CDplayer.mat"))
    system = jsig.ss(data["A"].toarray(), data["B"], data["C"], 0)
    gain = abs(np.asarray(jsig.frequency_response(system, data["w"][:, 0])))
    np.testing.assert_allclose(gain.T.reshape(-1, 4), data["mag"], 1e-7)


def test_single_precision_keeps_its_range_and_its_digits():
    zeros, poles, gain = scipy.signal.butter(2, 5, fs=48000, output="zpk")
    rows = scipy.signal.zpk2sos(zeros, poles, gain).astype(np.float32)
    w = np.array([1e-4, 6e-4, 3e-3], np.float32)
    exact = response(jsig.SecondOrderSections(rows + np.zeros(6), 1.0), np.exp(1j * w[0].item()))
    np.testing.assert_allclose(jsig.frequency_response(jsig.sos(rows), w)[0], exact, 1e-5)
    # Numerator and denominator are each far out of range.
    wide = jsig.zpk(np.full(16, -1e9, np.float32), np.full(16, -2e9, np.float32), 1.0)
    np.testing.assert_allclose(jsig.frequency_response(wide, w), 2.0**-16, 1e-5)
