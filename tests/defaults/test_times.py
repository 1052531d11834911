"""Times and frequencies that float32 cannot tell apart, and data as people hold it."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jsig
from tests.defaults.support import assert_right

EPOCH = 1.7e9
LAG, LEAK = ([1.0], [1.0, 1.0]), ([0.5], [1.0, -0.5])
u = np.random.default_rng(0).standard_normal(3000)
t = np.arange(3000) / 128


def test_simulating_at_time_stamps():
    expected, start = signal.lsim(LAG, u, t)[1], pd.Timestamp("2024-03-31 00:59:50", tz="UTC")
    durations = pd.to_timedelta(t, "s")
    dates = (start + durations).tz_convert("Europe/Berlin")
    for times in (
        EPOCH + t,
        durations,
        dates,
        pd.Series(dates),
        dates.tz_localize(None).values[:50],
    ):
        got = jsig.simulate(jsig.tf(*LAG), u[: len(times)], times).y
        assert_right(got, expected[: len(times)])
    whole = 1_700_000_000 + np.arange(50)
    assert_right(
        jsig.simulate(jsig.tf(*LAG), u[:50], whole).y, signal.lsim(LAG, u[:50], whole - whole[0])[1]
    )


def test_many_short_steps():
    times = np.linspace(0, 5, 16_000)
    assert_right(jsig.step_response(jsig.tf(*LAG), times), -np.expm1(-times), 1e-6)


def test_phases_keep_their_digits():
    late = 5000.1 + t
    assert_right(jsig.chirp(late, 20.3, 6000.0, 50.0), signal.chirp(late, 20.3, 6000.0, 50.0))
    assert_right(jsig.fourier_synthesis([0.5, 0, 0.5], 0.1, late), np.cos(20 * np.pi * late) + 0j)
    got = jsig.steady_state_response(jsig.tf(*LAG), 60.1, late)
    assert_right(got, (np.exp(60.1j * late) / (1 + 60.1j)).real)
    x, w = np.random.default_rng(1).standard_normal(100_000), np.linspace(1, 3, 7)
    expected = np.exp(-1j * w[:, None] * np.arange(100_000)) @ x
    assert_right(jax.jit(lambda x: jsig.dtft(x, w))(x), expected)
    assert_right(jsig.zoom_fft(x, [1.0, 3.0], 7, fs=2 * np.pi, endpoint=True), expected)
    assert_right(jsig.alias_frequency(2.4e9 + 123, 48e3), np.array(123.0))


def test_interpolating_and_integrating_between_time_stamps():
    got = jsig.reconstruct(u, EPOCH + t[:-1] + 1 / 512, 1 / 128, "linear", start=128 * EPOCH)
    assert_right(got, 0.75 * u[:-1] + 0.25 * u[1:])
    expected = np.trapezoid(u * np.exp(-3j * t), t) * np.exp(-3j * EPOCH)
    assert_right(jsig.fourier_transform(u, EPOCH + t, 3.0), np.array(expected))


@pytest.mark.parametrize(
    "call",
    [
        lambda t: jsig.resample(u, 100, t),
        lambda t: jsig.convolve_continuous(u, u, t[1] - t[0], t[0]),
        lambda t: jsig.sample(jnp.sin, 1 / 128, 10, start=128 * t[0]),
        lambda t: jsig.fourier_transform(jnp.sin, t, 1.0),
        lambda t: jsig.simulate_nonlinear(lambda x, u, t: jnp.sin(t) - x, None, u, t, [0.0]),
        lambda t: jsig.simulate_varying(jnp.sin, 1, 1, 0, u, t),
    ],
)
def test_times_that_must_be_float32_warn(call):
    call(t)
    with pytest.warns(RuntimeWarning, match="can hardly tell them apart"):
        call(EPOCH + t)


def test_a_nonlinear_model_that_ignores_the_time_takes_time_stamps():
    got = jsig.simulate_nonlinear(lambda x, u, t: u - x, None, u, EPOCH + t, [0.0]).y[0]
    assert_right(got, signal.lsim(LAG, u, t)[1])


def test_a_discrete_system_takes_the_times_of_its_samples():
    system = jsig.digital_filter(*LEAK, datetime.timedelta(seconds=1 / 64))
    assert system.dt == 1 / 64
    expected = signal.lfilter(*LEAK, u)
    for times in (2 * t, EPOCH + 2 * t, jnp.asarray(2 * t), pd.to_timedelta(2 * t, "s")):
        assert_right(jsig.simulate(system, u, times).y, expected)
    assert_right(jsig.step_response(system, 2 * t[:5]), 1 - 0.5 ** np.arange(1, 6))
    assert np.isnan(jsig.simulate(system, u, jnp.asarray(t)).y).all()
    with pytest.raises(ValueError, match="rise by the system's sample period"):
        jsig.simulate(system, u, t)
    with pytest.raises(ValueError, match="start at 0"):
        jsig.step_response(system, 1 + 2 * t)
    with pytest.raises(ValueError, match="2999 samples to match t"):
        jsig.simulate(system, u, 2 * t[1:])


def test_a_column_is_still_many_records_but_warns():
    column, sos = np.ones((5, 1)), [[0.5, 0, 0, 1, -0.5, 0]]
    for call, value in (
        (lambda: jsig.simulate(jsig.tf(*LEAK, 1.0), column).y, 0.0),
        (lambda: jsig.lfilter(*LEAK, column), 0.5),
        (lambda: jsig.sosfilt(sos, pd.DataFrame(column)), 0.5),
        (lambda: jsig.convolve(column, [0.5]), 0.5),
        (lambda: jsig.difference_equation(*LEAK, column).y, 0.5),
        (lambda: jsig.lfilter_varying(*LEAK, column), 0.5),
        (lambda: jsig.dft(column), 1.0),
    ):
        with pytest.warns(UserWarning, match="time is the last axis") as caught:
            assert (call() == value * column).all()
        assert [warning.filename for warning in caught] == [__file__]
    jsig.lfilter(*LEAK, column, axis=0)
    jsig.lfilter(*LEAK, column, zi=np.zeros((5, 1)))  # a stream, one sample at a time
    for call in (
        lambda: jsig.filtfilt(*LEAK, column),
        lambda: jsig.simulate(jsig.tf(*LAG), column, t[:5]),
    ):
        with pytest.raises(ValueError, match="time is the last axis"):
            call()


def test_one_array_for_each_coefficient():
    K, T = np.ones(5000), np.linspace(1, 2, 5000)
    with pytest.warns(UserWarning, match=r"np\.stack"):
        system = jsig.tf([K], [T, K])
    assert (system.batch_shape, system.order) == ((2,), 4999)
    with pytest.raises(ValueError, match=r"np\.stack"):
        jsig.tf(1, [T, 1])
    assert jsig.tf(K[:, None], np.stack([T, K], -1)).batch_shape == (5000,)
    assert jsig.tf(1, [np.array([1, 2, 3]), np.array([1, 3, 2])]).batch_shape == (2,)


def test_the_classes_take_what_their_factories_do():
    for system in (
        jsig.TransferFunction([1], [1, 1]),
        jsig.TransferFunction(1, np.array([1, 1]), dt=None),
        jsig.ZerosPolesGain([], [-1], 1),
        jsig.SecondOrderSections([0, 0, 1, 0, 1, 1], None),
        jsig.StateSpace([[-1]], [[1]], [[1]], 0),
    ):
        assert_right(system(np.array([0, 1j])), 1 / np.array([1, 1 + 1j]))
    with pytest.raises(TypeError, match=r"jsig\.ss"):
        jsig.poles(jsig.StateSpace(-1, 1, 1, 0))
    batch, axes = jsig.tf(1, [[1, 1], [1, 2]]), jsig.TransferFunction(0, 0, None)
    assert_right(jax.vmap(jsig.dc_gain, (axes,))(batch), np.array([1, 0.5]))


def test_zero_has_no_polynomial_part():
    for expand in (jsig.residue, jsig.residuez):
        assert expand(0, 1)[2].shape == expand([0], [1])[2].shape == (0,)
