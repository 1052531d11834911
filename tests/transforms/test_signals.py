import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from jsig import ContinuousSignal, DiscreteSignal
from tests.support import assert_close

n = np.arange(-6, 10)
t = np.array([-2.0, -0.5, 0.0, 0.3, 1.0, 2.5, 3.0, 4.0])


def test_algebra_of_two_sided_sequences():
    """Each operation agrees with the same one on samples, however the switching times lie."""
    shifts, long = np.array([-2, 0, 3]), np.arange(-80, 81)
    system = jsig.zpk([0.3, -1.0], [0.0, 0.5j, 2.0], 1j, dt=1.0)
    x = jsig.inverse_z(system, "stable")
    y = DiscreteSignal.exponential(-1.6, side="left").shift(shifts)
    xs, ys = np.asarray(x(long)), (-1.6) ** (long - shifts[:, None]) * (long < shifts[:, None])
    assert_close((x * y)(n), (xs * ys)[:, 80 + n])
    assert_close(y.correlate(x)(n), [np.correlate(row, xs, "same")[80 + n] for row in ys])


def test_pulses_correlate_although_their_steps_do_not():
    pulse = DiscreteSignal.step() - DiscreteSignal.step(5)
    assert_close(pulse.correlate(pulse)(n), np.maximum(5.0 - abs(n), 0))
    assert_close(jsig.z_transform(pulse)(np.array([1, 1 + 1e-9j, -1, 1j])), [5, 5 - 1e-8j, 1, 1])
    ratio = jsig.z_transform(pulse).to_tf()
    assert_close((ratio.num, ratio.den), (np.ones(5), np.eye(5)[0]))


def test_a_growing_pulse_ends():
    pulse = (ContinuousSignal.step() - ContinuousSignal.step(2.7)).modulate(4.0)
    times = np.append(t[:6], [30.0, 1e3])
    assert_close(pulse(times), np.append(np.exp(4 * t[:6]) * np.heaviside(t[:6], 0.5), [0, 0]))
    with pytest.raises(ValueError, match="has a delay"):
        jsig.laplace_transform(pulse).to_tf()


def test_impulse_derivatives_sift():
    doublet = ContinuousSignal.impulse(1.0, derivative=1)
    product = doublet * ContinuousSignal.exponential(-2.0)
    for x in (product, doublet.modulate(-2.0)):
        assert_close(x.impulses().weight, np.exp(-2) * np.array([2.0, 1.0]))


def test_difference_equation_with_stored_past():
    b, a, past_y, past_x = [1.0, 2.0, -1.0], [2.0, -1.0], [4.0], [3.0, 0.5]
    y = jsig.solve_difference_equation(b, a, DiscreteSignal.step(), past_y, past_x)
    expected = jsig.lfilter(b, a, np.ones(10), zi=jsig.lfiltic(b, a, past_y, past_x))[0]
    assert_close((y.natural + y.forced)(n), np.pad(expected, (6, 0)))


def test_reversing_a_pole_at_zero_gives_no_false_derivative():
    slope = jax.jvp(lambda a: DiscreteSignal.exponential(a).reverse()(n), (0.0,), (1.0,))[1]
    assert np.isnan(slope[n == -1]).all()


def test_a_decayed_signal_is_zero_however_late():
    assert (ContinuousSignal.exponential(-1.0)(10.0 ** (50 + t)) == 0).all()


def test_bad_arguments():
    x = DiscreteSignal.exponential(0.5)
    with pytest.raises(ValueError, match="whole numbers"):
        x(0.5)
    assert np.isnan(x(jnp.asarray(n / 2))).tolist() == (n % 2 == 1).tolist()
    with pytest.raises(TypeError, match="DiscreteSignal"):
        x + ContinuousSignal.step()
    with pytest.raises(TypeError, match="ContinuousSignal"):
        jsig.laplace_transform(x)
    with pytest.raises(ValueError, match="at most 1"):
        jsig.solve_difference_equation([1.0], [1.0, 0.5], x, [1.0, 2.0])
