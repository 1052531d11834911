import dataclasses

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from tests.support import assert_close

TIMES = np.linspace(0, 30, 3001)


def test_each_channel_agrees_with_control_or_says_that_it_cannot():
    A, B, C = [[0, 1], [-1, -0.8]], [[0], [1]], [[1, -1], [0, 1], [-3, 0]]
    members = jnp.array([A, np.multiply(A, 0.01), np.negative(A)])
    metrics = jax.device_get(jsig.step_metrics(jsig.ss(members, B, C, 0), TIMES))
    for output in (0, 2):
        info = control.step_info(control.ss(A, B, C[output], 0), TIMES)
        ours = jax.tree.map(lambda x, output=output: x[0, output, 0], metrics)
        times = [info[name] for name in ("RiseTime", "SettlingTime", "PeakTime")]
        assert_close(
            np.array([ours.rise_time, ours.settling_time, ours.peak_time]), np.array(times), 2e-3
        )
        sizes = [info[name] for name in ("Overshoot", "Undershoot", "Peak", "SteadyStateValue")]
        got = [ours.overshoot, ours.undershoot, abs(ours.peak), ours.final_value]
        np.testing.assert_allclose(got, sizes, 1e-4)
    turning = np.sqrt(1 - 0.4**2)
    np.testing.assert_allclose(metrics.peak_time[0, 2], np.pi / turning, 1e-5)
    np.testing.assert_allclose(metrics.overshoot[0, 2], 100 * np.exp(-0.4 * np.pi / turning), 1e-7)
    assert np.isnan(metrics.overshoot[0, 1, 0]), "the final value is zero"
    assert np.isfinite(metrics.peak[0, 1, 0])
    assert np.isnan(metrics.settling_time[1]).all(), "too slow for these times"
    assert np.isnan([x[2] for x in dataclasses.astuple(metrics)]).all(), "unstable"


def test_discrete_times_are_those_of_samples():
    metrics = jsig.step_metrics(jsig.ss(0.5, 0.5, 1, 0, dt=0.1), 20)
    np.testing.assert_allclose([metrics.rise_time, metrics.settling_time], [0.3, 0.6])
    with pytest.raises(ValueError, match="must be stable"):
        jsig.step_metrics(jsig.ss(1, 0.5, 1, 0, dt=0.1), 20)
    with pytest.raises(ValueError, match="rise must be"):
        jsig.step_metrics(jsig.ss(0.5, 0.5, 1, 0, dt=0.1), 20, rise=(0.9, 0.1))


def test_a_simulation_settles_to_the_steady_state():
    system = jsig.ss(0.3 + 0.4j, [[1, 2]], 1, 0.5, dt=0.1)
    u = 3 * np.cos(7 * 0.1 * np.arange(100) + 0.2)
    steady = jsig.steady_state_response(system, 7, 100, amplitude=3, phase=0.2)
    assert_close(steady[:, 1, 60:], jsig.simulate(system, [0 * u, u]).y[:, 60:])
