"""Dead time through connections and sampling, against formulas."""

import pickle

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from tests.support import assert_close

w = np.array([0.05, 0.7, 3.0, 40.0])
s = 1j * w
LAG, PI = jsig.tf(2, [3, 1]), jsig.pid(0.8, 0.4)
lag, pi = 2 / (3 * s + 1), 0.8 + 0.4 / s


def response(system, at=w):
    return jsig.frequency_response(system, at)


def test_a_smith_predictor():
    true = np.array([1.0, 1.3, 0.0])
    predictor = jsig.feedback(PI, LAG * (1 - jsig.dead_time(1.0)))
    loop = jsig.feedback(LAG * jsig.dead_time(true) * predictor)
    L = lag * np.exp(-s * true[:, None]) * pi / (1 + pi * lag * (1 - np.exp(-s)))
    assert_close(response(loop), L / (1 + L))
    assert_close(response(loop, 0.0), np.ones(3))
    assert_close(jsig.dc_gain(loop), np.ones(3))
    assert_close(loop[1](s + 0.2), jsig.pade(loop[1], 40)(s + 0.2), 1e-8)
    assert_close(response(pickle.loads(pickle.dumps(loop))), L / (1 + L))


def test_an_improper_controller_multiplies_a_plant_with_dead_time():
    plant, gains = jsig.tf(1, [1, 3, 2]) * jsig.dead_time(0.4), (2.0, 1.0, 0.5)
    expected = np.exp(-0.4 * s) * (2 + 1 / s + 0.5 * s) / (s * s + 3 * s + 2)
    for product in (jsig.pid(*gains) * plant, plant * jsig.pid(*gains).to_zpk()):
        assert_close(response(product), expected)
    assert_close(response(jsig.tf([1, 3, 2], 1) * plant), np.exp(-0.4 * s))
    with pytest.raises(ValueError, match="must be proper"):
        jsig.pid(*gains) * jsig.dead_time(1.0)


def test_channels_are_joined_and_multiplied():
    delay, e = jsig.dead_time(0.3), np.exp(-0.3 * s)
    G = jsig.vstack(jsig.hstack(LAG * delay, PI), jsig.hstack(delay, LAG))
    paths = np.array([[lag * e, pi], [e, lag]])
    assert_close(response(G), paths)
    assert_close(response(G.channel(1, 0)), e)
    assert_close(response(LAG * G * delay), lag * e * paths)
    assert_close(response(jsig.append(delay, PI)), np.array([[e, 0 * e], [0 * e, pi]]))
    assert_close(response(jsig.tf([1, 0], 1) * jsig.append(LAG, LAG))[1, 1], s * lag)
    H = np.moveaxis(paths, -1, 0)
    closed = np.moveaxis(np.linalg.solve(np.eye(2) + H, H), 0, -1)
    assert_close(response(jsig.feedback(G, np.eye(2))), closed)
    with pytest.raises(ValueError, match="as many inputs"):
        jsig.vstack(G, LAG)


def test_systems_are_stacked_into_a_batch():
    for kind in (lambda x: x, jsig.System.to_zpk):
        assert_close(response(jsig.stack(kind(LAG), kind(PI * LAG))), np.array([lag, pi * lag]))
    both = jsig.stack(jsig.tf(1, [1, 0], dt=0.1), jsig.tf(1, [1, 0], dt=0.2))
    assert_close(response(both), np.exp(-s * np.array([[0.1], [0.2]])))
    with pytest.raises(TypeError, match="of one kind"):
        jsig.stack(LAG, LAG.to_ss())
    with pytest.raises(ValueError, match="one shape of A"):
        jsig.stack(LAG.to_ss(), (PI * LAG).to_ss())


@pytest.mark.parametrize("order", [1, 4])
def test_pade(order):
    expected = control.tf(*control.pade(0.7, order))(s)
    assert_close(response(jsig.pade(0.7, order)), expected)
    assert_close(response(jsig.pade(jsig.dead_time([0.7, 0]), order)), [expected, s**0])


def test_a_delay_can_cancel_an_integrator():
    assert_close(jsig.dc_gain(jsig.tf(1, [1, 0]) * (1 - jsig.dead_time(0.3))), 0.3)
    summed = jsig.tf(1, [1, -1], dt=0.1) * (1 - jsig.dead_time(0.7, dt=0.1))
    assert_close(jsig.dc_gain(summed), 7.0)


@pytest.mark.parametrize(
    "ask",
    [jsig.poles, jsig.zeros, jsig.stability, jsig.System.to_ss, jsig.System.to_tf],
)
def test_what_has_no_finite_answer_names_pade(ask):
    with pytest.raises(TypeError, match=r"jsig\.pade"):
        ask(LAG * jsig.dead_time(1.0))


def test_the_sensitivity_is_an_inverse():
    L = PI * LAG * jsig.dead_time(0.4)
    expected = 1 / (1 + pi * lag * np.exp(-0.4 * s))
    assert_close(response(1 / (1 + L)), expected)
    assert_close(jsig.singular_values(L / (1 + L), w)[0], abs(1 - expected))
    with pytest.raises(ValueError, match="passes at once"):
        jsig.inverse(L)


def test_a_derivative_that_does_not_exist_is_nan():
    assert np.isnan(jax.grad(lambda T: response(jsig.dead_time(T, dt=0.1), 1.0).real)(0.3))
    assert np.isnan(
        jax.grad(lambda T: response(jsig.pade(LAG * jsig.dead_time(T), 1), 1).imag)(0.0)
    )


def test_bad_delays():
    with pytest.raises(ValueError, match="at least 0"):
        jsig.dead_time(-1.0)
    with pytest.raises(ValueError, match="whole number of samples"):
        jsig.dead_time(0.25, dt=0.1)
    assert np.isnan(response(jsig.dead_time(jnp.array([1.0, -1.0])))[:, 0]).tolist() == [0, 1]


def test_a_hold_is_exact_for_fractions_at_inputs_and_outputs():
    before, after, t = np.array([0.0, 0.3, 0.37, 0.02]), 0.16, np.arange(30) * 0.1
    lead, late = jsig.tf([1, 2], [1, 1]), jsig.dead_time(after)
    plant = jsig.append(late, jsig.tf(1, 1)) * jsig.vstack(lead, lead) * jsig.dead_time(before)
    y = jsig.step_response(jsig.discretize(plant, 0.1), 30)[:, :, 0]
    since = np.round(t - before[:, None, None] - np.array([[after], [0]]), 12)
    assert_close(y, (since >= 0) * (2 - np.exp(-since)))


def test_a_hold_adds_up_delays_in_series():
    plant = jsig.dead_time(0.25) * LAG * jsig.dead_time([0.17, 0.02]) * (3 * jsig.dead_time(0.01))
    since = np.maximum(np.arange(12) * 0.1 - np.array([[0.43], [0.28]]), 0)
    assert_close(jsig.step_response(jsig.discretize(plant, 0.1), 12), -6 * np.expm1(-since / 3))


def test_a_hold_refuses_a_delay_inside_a_loop():
    loop = jsig.feedback(PI * LAG * jsig.dead_time(0.57))
    with pytest.raises(ValueError, match="at an input or an output"):
        jsig.discretize(loop, 0.1)
    errors = [
        abs(response(jsig.discretize(loop, dt, "bilinear"), 0.7) - response(loop, 0.7))
        for dt in (0.1, 0.01)
    ]
    assert errors[0] < 2e-3
    assert errors[1] < 2e-5


def test_a_hundred_samples_of_delay_are_one_signal():
    controller = jsig.discretize(jsig.pid(0.5, 0.25, 0.1, 0.05), 0.01, "bilinear")
    plant = jsig.discretize(jsig.tf(1, [2, 3, 1]).to_ss(), 0.01)
    loop = jsig.feedback(controller * plant * jsig.dead_time(1.0, dt=0.01))
    assert loop.A.shape == (5, 5)
    assert jsig.is_stable(loop)
    y = jsig.step_response(loop, 8000)
    assert_close(y[-1], 1.0, 1e-5)
    assert_close(y, jsig.step_response(loop.to_ss(), 8000), 1e-8)
    assert_close(response(loop), response(loop.to_ss()), 1e-8)
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(jsig.System.to_ss)(loop)
