"""Systems made from float64 host data keep its digits, or say that they are losing them."""

import copy
import gc
import pickle
import warnings

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig._precision import digits
from tests.defaults.support import assert_right

x = np.random.default_rng(0).standard_normal(5000)
b, a = signal.butter(4, 6, fs=1000)
PLANT = [6.0], [1.0, 6.0, 11.0, 6.0]
SOURCES = {
    "digital_filter": lambda: jsig.digital_filter(b, a),
    "SciPy tf": lambda: jsig.as_system(signal.dlti(b, a)),
    "SciPy zpk": lambda: jsig.as_system(signal.dlti(b, a).to_zpk()),
    "SciPy ss": lambda: jsig.as_system(signal.dlti(b, a).to_ss()),
    "control": lambda: jsig.as_system(control.tf(b, a, True)),
    "sections": lambda: jsig.sos(signal.tf2sos(b, a)),
    "design": lambda: jsig.butter(4, 0.012, output="system"),
    "indexed": lambda: jsig.digital_filter([b, b], [a, a])[1],
    "pickled": lambda: pickle.loads(pickle.dumps(jsig.digital_filter(b, a))),
    "copied": lambda: copy.deepcopy(jsig.digital_filter(b, a)),
    "converted": lambda: jsig.digital_filter(b, a).to_ss(),
}


@pytest.mark.parametrize("source", SOURCES)
def test_responses(source):
    system, w = SOURCES[source](), np.geomspace(1e-3, 3, 50)
    assert system.dtype == np.float32
    assert_right(jsig.simulate(system, x).y, signal.lfilter(b, a, x))
    assert_right(jsig.frequency_response(system, w), signal.freqz(b, a, w)[1])
    assert_right(jsig.dc_gain(system), np.array(1.0))


def test_analysis():
    system, w = jsig.digital_filter(b, a), np.geomspace(1e-3, 0.1, 50)
    step, impulse = signal.lfilter(b, a, [np.ones(800), np.eye(1, 800)[0]])
    assert_right(jsig.poles(system), np.sort_complex(np.roots(a)), 1e-6)
    assert_right(jsig.roots(a), np.sort_complex(np.roots(a)), 1e-6)
    assert_right(jsig.step_response(system, 800), step)
    assert_right(jsig.step_metrics(system, 800).overshoot, np.array(100 * (step.max() - 1)))
    assert_right(jsig.group_delay(system, w)[1], signal.group_delay((b, a), w)[1])
    assert_right(jsig.inverse_z(system)(np.arange(800)), impulse)
    assert_right(jsig.residuez(b, a)[2], signal.residuez(b, a)[2])
    np.testing.assert_allclose(jsig.to_scipy(system).den, a, 1e-15)
    assert jsig.is_stable(jsig.digital_filter(*signal.butter(6, 0.02)))


def test_closed_over_or_made_inside_jit():
    outside, expected = jsig.digital_filter(b, a), signal.lfilter(b, a, x[::-1])[::-1]
    for make in (lambda: outside, lambda: jsig.digital_filter(b, a).to_zpk()):
        gradient = jax.jit(jax.grad(lambda u, make=make: jsig.simulate(make(), u).y @ x))
        assert_right(gradient(x), expected)


def test_shapes_inside_jit_do_not_depend_on_where_the_data_came_from():
    def shapes(den):
        system = jsig.tf([1.0], den).to_ss()
        return jsig.zeros(system), system.to_tf().num

    den = np.array([1.0, 3.0, 2.0])
    assert jax.eval_shape(lambda: shapes(den)) == jax.eval_shape(shapes, den)


def test_a_sharded_batch():
    mesh = jax.make_mesh((1,), ("batch",))
    rows, spec = x.reshape(4, -1), jax.P("batch")

    def run(u):
        return jsig.simulate(jsig.digital_filter(b, a), u).y

    with jax.set_mesh(mesh):
        for function in (run, jax.jit(jax.shard_map(run, out_specs=spec))):
            assert_right(function(jax.device_put(rows, spec)), signal.lfilter(b, a, rows))


def test_a_fragile_polynomial_warns_when_it_is_made_and_stays_right():
    with pytest.warns(RuntimeWarning, match=r"ruins the response.*to_zpk\(\)") as caught:
        sampled = jsig.discretize(jsig.tf(*PLANT), 0.002)
    assert [warning.filename for warning in caught] == [__file__]
    expected = signal.step(PLANT, T=0.002 * np.arange(3000))[1]
    cured = jsig.discretize(jsig.tf(*PLANT).to_zpk(), 0.002)
    for system in (sampled, cured):
        assert jsig.is_stable(system)
        assert_right(jsig.dc_gain(system), np.array(1.0))
        assert_right(jsig.step_response(system, 3000), expected)
    assert_right(jax.jit(jsig.dc_gain)(cured), np.array(1.0))
    mild = jsig.digital_filter(*signal.butter(2, 0.012))
    for derive in (
        cured.to_tf,
        lambda: mild * mild,
        lambda: mild**3,
        lambda: 1 + mild / (1 / mild),
    ):
        with pytest.warns(RuntimeWarning, match="rounding this system to float32"):
            derive()


def test_losing_the_digits_warns():
    fragile = jsig.digital_filter(b, a)
    tiny = jsig.zpk(*signal.butter(20, 0.002, output="zpk"), 1.0)
    for lose in (
        lambda: jax.jit(lambda system: system)(fragile),
        lambda: jax.jit(lambda system: system)(tiny),
        lambda: jax.jit(lambda gain: gain * fragile)(2.0),
        lambda: fragile * jsig.tf(jnp.ones(1), 1, 1.0),
    ):
        with pytest.warns(RuntimeWarning, match="an argument to jit loses them"):
            lose()


@pytest.mark.parametrize(
    "den, dt",
    [
        ([1, 6, 11, 6], 0.1),
        ([1, 2, 0], 0.05),
        ([1, 4, 3, 0], 0.1),
        ([1, 5, 0, 0], 0.1),
        ([1, 0, 0, 0], 0.1),
        ([1, 0, 4], 0.1),
        ([1, 1, -2], 0.1),
        ([1e-3, 1], 1e-5),
    ],
)
def test_good_systems_do_not_warn(den, dt):
    loop = jsig.discretize(jsig.tf(1, den), dt)
    with warnings.catch_warnings(record=True, action="always") as caught:
        jax.tree.leaves((loop, jsig.feedback(loop), jsig.tf(1, den) * jsig.tf([1, 1], [1, 10])))
    assert not caught


def test_a_continuous_system_beyond_the_range_of_float32():
    num, den = signal.butter(8, 2e6 * np.pi, analog=True)
    t = np.linspace(0, 5e-6, 200)
    expected = signal.step(signal.butter(8, 2 * np.pi, analog=True), T=1e6 * t)[1]
    assert_right(jsig.step_response(jsig.tf(num, den), t), expected)


def test_float32_data_is_judged_as_float32():
    """Its integrator is at z = 1 only to float32's rounding."""
    loop = jsig.tf([1.0], np.float32(np.poly([1, 0.9, 0.7])), 1.0)
    assert jsig.stability(loop).marginal


def test_digits_are_forgotten_with_their_array():
    gc.collect()
    before = len(digits._originals)
    system = jsig.digital_filter(b, a)
    assert len(digits._originals) == before + 2
    del system
    gc.collect()
    assert len(digits._originals) == before
