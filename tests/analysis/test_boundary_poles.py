"""Integrators are told from slow poles, alike by every function, in every form and precision."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import jsig

COUNT, ORDER = 48, 4
STABLE, MARGINAL, UNSTABLE = 1, 2, 3


@pytest.fixture(params=[32, 64])
def tolerance(request):
    """Run in either precision, float32 with x64 off."""
    with jax.enable_x64(request.param == 64):
        yield {32: 2e-3, 64: 1e-9}[request.param]


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


def verdict(system):
    found = jax.device_get(jsig.stability(system))
    return STABLE * found.stable + MARGINAL * found.marginal + UNSTABLE * found.unstable


class Plants(NamedTuple):
    zeros: np.ndarray
    poles: np.ndarray
    integrators: np.ndarray
    cancelled: np.ndarray
    gain: np.ndarray  # of what is left without any root at DC


@functools.cache
def plants():
    """Every mix of up to three integrators and up to two zeros that cancel them."""
    rng, index = np.random.default_rng(0), np.arange(COUNT)
    integrators = index % 4
    cancelled = np.minimum(index // 4 % 3, integrators)
    zeros, poles = (-rng.uniform(0.7, 3, (COUNT, n)) + 0j for n in (2, ORDER))
    paired = (integrators < 3) & (index >= COUNT // 2)
    poles[paired, -2:] = poles[paired, -1:] + np.array([1.5j, -1.5j])
    zeros[np.arange(2) < cancelled[:, None]] = 0
    poles[np.arange(ORDER) < integrators[:, None]] = 0
    top, bottom = (np.where(r == 0, 1, -r).prod(-1).real for r in (zeros, poles))
    return Plants(zeros, poles, integrators, cancelled, top / bottom)


def as_tf(given):
    return jsig.tf(*(np.array([np.poly(r).real for r in x]) for x in (given.zeros, given.poles)))


def in_random_basis(system):
    rng = np.random.default_rng(1)
    Q = np.linalg.qr(rng.normal(size=system.A.shape))[0]
    units = 10 ** rng.uniform(-3, 3, system.A.shape[:-1])
    T, inverse = Q * units[..., None], Q.mT / units[..., None, :]
    A, B, C = (np.asarray(x, float) for x in (system.A, system.B, system.C))
    return jsig.ss(*map(jnp.asarray, (T @ A @ inverse, T @ B, C @ inverse, system.D)), system.dt)


def check_gain(system, tolerance):
    given = plants()
    expected = np.where(given.integrators > given.cancelled, np.inf, given.gain)
    np.testing.assert_allclose(jsig.dc_gain(system), expected, tolerance)


def check(system, tolerance):
    check_gain(system, tolerance)
    given = plants()
    # Whether a hidden integrator is chained to another depends on the realisation.
    settled = (given.cancelled == 0) | (given.integrators == 1)
    settled |= not isinstance(system, jsig.StateSpace)
    expected = STABLE + np.minimum(given.integrators, 2)
    assert (verdict(system) == expected)[settled].all()


def test_integrators_are_found_in_any_basis(float32):
    model = in_random_basis(as_tf(plants()).to_ss())
    check(model, 2e-3)
    check(model.to_tf(), 2e-3)


def test_conversions_keep_integrators_in_discrete_time(float32):
    sampled = jsig.discretize(as_tf(plants()), 0.4, "bilinear")
    for system in (sampled, sampled.to_zpk(), jsig.to_continuous(sampled, "bilinear")):
        check(system, 2e-3)
    check_gain(sampled.to_ss(), 2e-3)
    check_gain(in_random_basis(sampled.to_ss()), 3e-2)


@pytest.mark.parametrize("method", ["zoh", "euler", "backward_diff"])
def test_sampling_keeps_integrators(method):
    check_gain(jsig.discretize(as_tf(plants()), np.geomspace(0.01, 0.3, COUNT), method), 1e-6)


def test_final_value_is_the_residue_of_what_is_left(float32):
    given, dt = plants(), 0.4
    excess = given.integrators - given.cancelled
    expected = np.choose(np.minimum(excess, 2), [0, dt * given.gain, np.nan])
    sampled = jsig.discretize(as_tf(given), dt, "bilinear")
    np.testing.assert_allclose(jsig.final_value(sampled), expected, 2e-3)


def test_a_sampled_loop_settles_at_one(tolerance):
    loop = jsig.discretize(jsig.tf(4, [1, 2, 0]), 0.5)
    np.testing.assert_allclose(jsig.dc_gain(loop / (1 + loop)), 1, tolerance)


def test_a_sampled_integrator_has_infinite_gain(tolerance):
    assert jsig.dc_gain(jsig.discretize(jsig.tf(1, [1, 4, 3, 0]), 0.1)) == np.inf


def test_two_tanks_are_marginal(tolerance):
    tanks = jsig.ss([[-0.7, 0.7], [0.9, -0.9]], [[1], [0]], [[0, 1]], 0)
    assert verdict(tanks.to_tf()) == MARGINAL


def test_a_motor_has_a_final_speed_but_no_final_angle(tolerance):
    motor = jsig.ss([[0, 1], [0, -2]], [[0], [3]], np.eye(2), 0)
    np.testing.assert_allclose(jsig.dc_gain(motor), [[np.inf], [1.5]], tolerance)


def test_step_metrics_go_by_what_is_left_after_cancelling(tolerance):
    loop, t = jsig.tf(4, [1, 2, 0]), np.linspace(0, 12, 2001)
    metrics = jsig.step_metrics(loop / (1 + loop), t)
    np.testing.assert_allclose(metrics.overshoot, 100 * np.exp(-np.pi / np.sqrt(3)), 1e-4)
    assert metrics.final_value == 1
    with pytest.raises(ValueError, match="must be stable"):
        jsig.step_metrics(jsig.tf([4, 8, 1], [1, 4, 8, 8, 0]), t)


def test_integrators_are_hidden_path_by_path():
    A = np.diag([0.0, 0.0, -2.0])
    B, C = np.array([[1, 0], [0, 1], [1, 3]]), np.array([[1, 0, 1], [0, 1, 2]])
    model = in_random_basis(jsig.ss(np.broadcast_to(A, (8, 3, 3)), B, C, 0))
    expected = np.broadcast_to([[np.inf, 1.5], [1, np.inf]], (8, 2, 2))
    np.testing.assert_allclose(jax.jit(jax.vmap(jsig.dc_gain))(model), expected, 1e-11)


def test_slow_poles_are_not_integrators(float32):
    rows = scipy.signal.butter(4, 0.1, fs=1000, output="sos").astype(np.float32)
    halves = rows.astype(float).reshape(2, 2, 3).sum(-1)
    sections, gain = jsig.sos(jnp.asarray(rows), 1e-3), np.prod(halves[:, 0] / halves[:, 1])
    assert verdict(sections) == STABLE
    for system in (sections, sections.to_ss()):
        np.testing.assert_allclose(jsig.dc_gain(system), gain, 1e-3)
    spread = jsig.ss(jnp.diag(jnp.array([-1e-4, -1e9])), [[1e-4], [1e9]], np.eye(2), 0)
    np.testing.assert_allclose(jsig.dc_gain(spread), 1, 1e-5)


def test_a_low_cutoff_is_not_an_integrator():
    np.testing.assert_allclose(jsig.dc_gain(jsig.tf(*scipy.signal.butter(6, 0.02), 1.0)), 1, 1e-6)


def test_derivatives_beside_an_integrator_are_right_or_nan():
    def poles(den):
        return jsig.tf(1.0, den, 1.0).to_zpk().poles.real

    # Moving the constant term moves a simple root r by -1 / den'(r).
    den = jnp.array(np.poly([0.5, 1, 1]))
    moved = jax.jvp(poles, (den,), (jnp.array([0.0, 0, 0, 1]),))[1]
    np.testing.assert_allclose(moved, [-4, np.nan, np.nan])

    def gain(den):
        return jsig.dc_gain(jsig.tf(jnp.array([1.0, -2, 1]), den, 1.0))

    changes = jnp.array([[0.0, 0, 0, 1], [0, 1, -2, 1]])  # the second keeps both integrators
    slopes = jax.vmap(lambda change: jax.jvp(gain, (den,), (change,))[1])(changes)
    np.testing.assert_allclose(slopes, [np.nan, -4])
