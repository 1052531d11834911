"""Responses with dead time, against the method of steps in closed form."""

import math

import jax
import numpy as np
import pytest
from scipy import signal, special

import jsig
from tests.support import assert_close

INTEGRATOR, LAG = jsig.tf(1, [1, 0]), jsig.tf(1, [1, 1])
t = np.linspace(0, 8, 81)


def around_an_integrator(gain, delay, t, derivative=0):
    """Each trip around the loop adds one more delayed power of time."""
    terms = (
        -((-gain) ** k)
        * np.maximum(t - k * delay, 0) ** (k - derivative)
        * (t >= k * delay)
        / math.factorial(k - derivative)
        for k in range(1, 60)
    )
    return sum(terms)


@pytest.mark.parametrize("times", [t, np.geomspace(0.01, 8, 50) - 0.5], ids=["even", "uneven"])
def test_delays_that_differ_and_are_no_multiple_of_the_step(times):
    delays = np.array([0.0, 0.004, 0.3337, 1.0, 9.0])
    loop = jsig.feedback(0.9 * INTEGRATOR * jsig.dead_time(delays))
    expected = around_an_integrator(0.9, delays[:, None], times)
    assert_close(jsig.step_response(loop, times), expected, 1e-5)


def test_an_impulse():
    loop = jsig.feedback(0.9 * INTEGRATOR * jsig.dead_time(0.73))
    assert_close(jsig.impulse_response(loop, t), around_an_integrator(0.9, 0.73, t, 1), 1e-4)


def test_a_delay_of_zero_closes_its_loop_at_once():
    lead = jsig.tf([0.5, 2], [1, 1])
    for respond in (jsig.step_response, jsig.impulse_response):
        y = respond(jsig.feedback(lead * jsig.dead_time(0.0)), t)
        assert_close(y, respond(jsig.feedback(lead), t), 1e-6)


def test_the_derivative_in_the_delay():
    def y(delay):
        return jsig.step_response(jsig.feedback(0.9 * INTEGRATOR * jsig.dead_time(delay)), t)

    above, below = (around_an_integrator(0.9, 0.7313 + h, t) for h in (1e-6, -1e-6))
    assert_close(jax.jacrev(y)(0.7313), (above - below) / 2e-6, 1e-3)


def test_stiff_and_ringing_plants_are_exact_behind_a_delay():
    den = np.array([np.convolve([1e-7, 1], [1, 1]), [1e-6, 1e-7, 1]])
    y = jsig.step_response(jsig.tf(1, den) * jsig.dead_time(0.5), t)
    assert_close(y[:, 5:], jsig.step_response(jsig.tf(1, den), t[5:] - 0.5), 1e-7)
    assert not y[:, :5].any()


def test_a_matched_smith_predictor_only_delays_the_response():
    delay, pi = jsig.dead_time(1.234), jsig.pid(2.0, 2.0)
    loop = jsig.feedback(LAG * delay * jsig.feedback(pi, LAG * (1 - delay)))
    assert_close(jsig.step_response(loop, t), 1 - np.exp(-2 * np.maximum(t - 1.234, 0)), 1e-5)
    assert_close(jsig.step_metrics(loop, t).settling_time, 1.234 + np.log(50) / 2, 1e-3)


def test_an_unstable_plant_stays_held_by_its_loop():
    loop = jsig.feedback(2 * jsig.tf(1, [1, -1]) * jsig.dead_time(0.21))
    assert_close(jsig.step_response(loop, np.linspace(0, 60, 601))[-1], 2.0, 1e-9)


def test_echoes_jump_at_their_times():
    echo = jsig.feedback(0.5 * jsig.dead_time(1.0))
    assert_close(jsig.step_response(echo, t), (1 - (-0.5) ** np.floor(t + 1e-9)) / 3)


@pytest.mark.parametrize("hold", ["foh", "zoh"])
def test_a_rough_input(rng, hold):
    u = rng.normal(size=(2, 81))
    fine = np.linspace(0, 8, 801)
    given = [np.interp(fine, t, x) if hold == "foh" else x.repeat(10)[:801] for x in u]
    outputs = [signal.lsim(([1], [1, 1]), x, fine, interp=hold == "foh")[1] for x in given]
    y = jsig.simulate(LAG * jsig.dead_time(0.37), u, t + 1e6, hold=hold).y
    assert_close(y, np.pad(outputs, [(0, 0), (37, 0)])[:, :801:10], 1e-4)


def test_several_channels_in_discrete_time(rng):
    late = jsig.dead_time(np.array([0.0, 3.0]), dt=1.0)
    plant = jsig.hstack(jsig.tf(0.4, [1, -0.5], dt=1.0) * late, 0.3 * late)
    loop, u = jsig.feedback(plant, np.ones((2, 1))), rng.normal(size=(2, 20))
    assert_close(jsig.simulate(loop, u).y, jsig.simulate(loop.to_ss(), u).y)
    assert_close(jsig.impulse_response(loop, 9), jsig.impulse_response(loop.to_ss(), 9))
    with pytest.raises(ValueError, match="starts from rest"):
        jsig.simulate(loop, u, x0=[1.0])


def test_cells_that_are_too_long_are_shortened_or_give_nan():
    loop, times = jsig.feedback(20 * INTEGRATOR * jsig.dead_time(0.07)), np.linspace(0, 60, 61)
    poles = special.lambertw(-1.4, np.arange(-50, 50)) / 0.07
    modes = np.exp(poles * times[1:, None]) / (1 + 0.07 * poles) * (20 / poles)
    expected = 1 + (modes * np.exp(-0.07 * poles)).sum(-1).real
    assert_close(jsig.step_response(loop, times)[1:], expected, 1e-6)
    assert np.isnan(jax.jit(jsig.step_response)(loop, times)).all()


def test_a_loop_that_swings_within_a_cell_does_not_seem_to_settle():
    loop = jsig.feedback(1600 * INTEGRATOR * jsig.dead_time(1e-3))
    assert abs(jsig.step_response(loop, np.linspace(0, 5, 11))[-2:]).max() > 1e20
    with pytest.warns(RuntimeWarning, match="too fast for a span this long"):
        assert np.isnan(jsig.step_response(loop, np.linspace(0, 5000, 11))).all()
