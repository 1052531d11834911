import pickle

import control
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import signal

import jsig
from tests.support import assert_close

# 2 / ((z - 0.5) (z + 0.25)), which has a delay of two samples.
DELAYED = [0, 0, 2, 0.5, 0.375, 0.15625]
each_kind = pytest.mark.parametrize("kind", ["to_tf", "to_zpk", "to_sos", "to_ss"])


def delayed(kind):
    return getattr(jsig.zpk([], [0.5, -0.25], 2.0, dt=0.1), kind)()


@each_kind
def test_delays_and_dt_survive_both_ways(kind):
    theirs = jsig.to_scipy(delayed(kind))
    np.testing.assert_allclose(signal.dimpulse(theirs, n=6)[1][0][:, 0], DELAYED, atol=1e-14)
    other = jsig.to_control(delayed(kind))
    y = control.forced_response(other, U=np.eye(6)[0]).outputs
    np.testing.assert_allclose(y, DELAYED, atol=1e-14)
    for system in (theirs, other):
        back = jsig.as_system(system)
        assert system.dt == back.dt == 0.1
        assert_close(jsig.impulse_response(back, 6), DELAYED)


@pytest.mark.parametrize("convert", [jsig.to_scipy, jsig.to_control])
def test_continuous_time_a_tiny_gain_and_an_improper_system(convert):
    w = np.array([0.5, 2.0])
    tiny = jsig.as_system(convert(jsig.tf([1e-15, 3e-15], [2, 2, 1])))
    assert tiny.dt is None
    assert_close(jsig.frequency_response(tiny, w), signal.freqs([1e-15, 3e-15], [2, 2, 1], w)[1])
    improper = jsig.as_system(convert(jsig.zpk([-2], [], 3)))
    assert_close(jsig.frequency_response(improper, w), 3 * (1j * w + 2))


def test_transfer_functions_with_several_channels():
    theirs = control.tf([[[1], [2, 1]], [[3], [0]]], [[[1, 1], [1, 2, 5]], [[1], [1]]])
    w = np.array([0.5, 2.0])
    assert_close(jsig.frequency_response(jsig.as_system(theirs), w), theirs(1j * w))
    column = jsig.as_system(signal.lti([[1, 0], [1, 2]], [1, 3]))
    expected = np.array([[1j * w], [1j * w + 2]]) / (1j * w + 3)
    assert_close(jsig.frequency_response(column, w), expected)


def test_an_unspecified_period_is_one():
    assert jsig.as_system(signal.dlti([1], [1, 0.5])).dt == 1
    assert jsig.as_system(control.tf([1], [1, 0.5], True)).dt == 1


def test_errors():
    with pytest.raises(TypeError, match="got tuple"):
        jsig.as_system(([1], [1, 1]))
    with pytest.raises(ValueError, match=r"batch of shape \(2,\)"):
        jsig.to_scipy(jsig.tf([[1], [2]], [1, 1]))
    with pytest.raises(TypeError, match="must be real"):
        jsig.to_control(jsig.tf([1j], [1, 1]))
    with pytest.raises(TypeError, match="being traced"):
        jax.jit(jsig.to_scipy)(jsig.tf([1], [1, 1]))


@each_kind
def test_pickle(kind):
    system = delayed(kind)
    back = pickle.loads(pickle.dumps(system))
    assert jax.tree.structure(back) == jax.tree.structure(system)
    assert_close(jsig.impulse_response(back, 6), DELAYED)


def test_training_inside_an_equinox_model():
    class Model(eqx.Module):
        system: jsig.System
        samples: int

    target, optimizer = 0.6 ** np.arange(20), optax.adam(0.02)

    @eqx.filter_jit
    def step(model, state):
        def loss(model):
            return jnp.sum((jsig.impulse_response(model.system, model.samples) - target) ** 2)

        update, state = optimizer.update(eqx.filter_grad(loss)(model), state)
        return eqx.apply_updates(model, update), state

    model = Model(jsig.digital_filter([0.5], [1, -0.2], dt=0.25), 20)
    state = optimizer.init(eqx.filter(model, eqx.is_array))
    for _ in range(300):
        model, state = step(model, state)
    assert model.system.dt == 0.25
    assert_close(jsig.impulse_response(model.system, 20), target, 1e-4)
