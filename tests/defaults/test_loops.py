"""Loops with JAX's default settings, from NumPy's data and traced in float32."""

import jax
import numpy as np
import pytest

import jsig
from tests.support import assert_close


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e4])
@pytest.mark.parametrize("run", [lambda f: f, jax.jit], ids=["eager", "traced"])
def test_an_integrator_with_dead_time_in_any_unit(unit, run):
    t = np.linspace(0, 2, 21)

    def results(gain, delay, t):
        loop = jsig.tf(gain[..., None], [1, 0]) * jsig.dead_time(delay)
        closed = jsig.feedback(loop)
        return jsig.margins(loop), jsig.is_stable(closed), jsig.step_response(closed, t)

    gain = np.array([1.0, 2.3])
    found, stable, y = run(results)(gain / unit, 0.73 * unit, t * unit)
    assert y.dtype == found.gain.dtype == np.float32
    assert_close(found.gain, np.pi / 2 / 0.73 / gain, 1e-5)
    assert_close(found.phase, 90 - np.degrees(0.73 * gain), 1e-5)
    assert stable.tolist() == [True, False]
    once, twice = (gain[:, None] * np.maximum(t - k * 0.73, 0) for k in (1, 2))
    assert_close(y, once - twice**2 / 2, 1e-4)


def test_a_pid_loop_with_a_hundred_samples_of_delay():
    controller = jsig.discretize(jsig.pid(0.5, 0.25, 0.1, 0.05), 0.01, "bilinear")
    plant, z = jsig.tf(1, [2, 3, 1]), jsig.tf([1, 0], 1, dt=0.01)
    with pytest.warns(RuntimeWarning, match="rounding this system"):
        by_powers = jsig.feedback(controller * (jsig.discretize(plant, 0.01) * z**-100))
    buffered = jsig.feedback(controller * jsig.discretize(plant * jsig.dead_time(1.0), 0.01))
    for loop in (by_powers, buffered):
        assert jsig.is_stable(loop)
        assert_close(jsig.step_response(loop, 8000)[-1], 1.0, 1e-5)
