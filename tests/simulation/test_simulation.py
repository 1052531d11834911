import jax
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import METHODS, assert_close, noise, optimized, stable_matrices

each_method = pytest.mark.parametrize("method", METHODS)


@each_method
@pytest.mark.parametrize(("states", "inputs", "outputs"), [(5, 2, 3), (1, 1, 2), (0, 2, 1)])
def test_simulate_agrees_with_scipy(rng, method, states, inputs, outputs):
    matrices = stable_matrices(rng, (3,), states, inputs, outputs)
    u, x0 = noise(rng, (inputs, 151)), noise(rng, (3, states))
    system = jsig.ss(*matrices, dt=0.1)
    result = jsig.simulate(system, u[:, :-1], x0=x0, method=method, return_states=True)
    for i in range(3):
        _, y, x = signal.dlsim((*(m[i] for m in matrices), 0.1), u.T, x0=x0[i])
        assert_close(result.y[i], y[:-1].T)
        assert_close(result.states[i], x[:-1].T)
        assert_close(result.final_state[i], x[-1])


def test_advance_in_a_scan_is_simulate(rng):
    system, u = jsig.ss(*stable_matrices(rng, (4,), 3, 1, 1), dt=1), noise(rng, 20)
    final, y = jax.lax.scan(lambda x, u: jsig.advance(system, x, u), np.zeros((4, 3)), u)
    result = jsig.simulate(system, u)
    assert result.states is None
    assert_close((y.T, final), (result.y, result.final_state))


@each_method
def test_tf32_matmul(method):
    A = np.diag(np.float32([0.9998779296875, 0.9996337890625]))
    system = jsig.ss(A, np.zeros((2, 1), "float32"), np.ones((1, 2), "float32"), 0, dt=1)
    result = jsig.simulate(system, np.zeros(4000, "float32"), x0=[1, 1], method=method)
    assert result.final_state.dtype == "float32"
    np.testing.assert_allclose(result.final_state, [0.613661960885733, 0.23105210378053911], 1e-4)


@each_method
def test_the_scale_of_a_state_changes_nothing(rng, method):
    A, B, C, D = stable_matrices(rng, (), 3, 1, 1)
    scale, u = np.array([1e-15, 1, 1e12]), noise(rng, 500)
    scaled = jsig.ss(scale[:, None] * A / scale, scale[:, None] * B, C / scale, D, dt=1)
    expected = signal.dlsim((A, B, C, D, 1), u)[1][:, 0]
    assert_close(jsig.simulate(scaled, u, method=method).y, expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.ss([[1, 2]], 1, 1, 0), "A must have shape"),
        (lambda: jsig.ss(np.eye(2), 1, [[1, 1]], 0), r"B must have shape \(..., 2, inputs\)"),
        (lambda: jsig.ss(1, 1, [[1, 1]], 0), "C must have shape"),
        (lambda: jsig.ss(1, 1, 1, [[0, 0]]), "D must have shape"),
        (lambda: jsig.ss(1, 1, 1, 0, dt=0), "dt must be positive"),
        (lambda: jsig.simulate(jsig.ss(1, [[1, 1]], 1, 0, 1), [1, 2, 3]), "u must have shape"),
        (lambda: jsig.simulate(jsig.ss(1, 1, 1, 0, 1), [1], x0=[1, 2]), "x0 must have shape"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("kind", ["tf", "zpk", "sos"])
def test_every_kind_has_the_state_of_its_realisation(rng, kind):
    b, a = signal.ellip(4, 1, 40, 0.3)
    system = {
        "tf": jsig.digital_filter(2 * b, 2 * a),
        "zpk": jsig.zpk(*signal.tf2zpk(b, a), dt=1),
        "sos": jsig.sos(3 * signal.tf2sos(b, a)),
    }[kind]
    model, u, x0 = system.to_ss(), noise(rng, 31), noise(rng, (2, 4))
    x0[0] = 0
    result = jsig.simulate(system, u[:-1], x0=x0, return_states=True)
    assert_close(result.y[0], signal.lfilter(b, a, u[:-1]))
    _, y, x = signal.dlsim((model.A, model.B, model.C, model.D, 1), u, x0=x0[1])
    assert_close(
        (result.y[1], result.states[1], result.final_state[1]), (y[:-1, 0], x[:-1].T, x[-1])
    )


def test_discrete_responses_of_several_channels(rng):
    matrices = stable_matrices(rng, (2,), 3, 2, 3)
    for ours, theirs in (
        (jsig.impulse_response, signal.dimpulse),
        (jsig.step_response, signal.dstep),
    ):
        expected = theirs((*(m[1] for m in matrices), 0.5), n=7)[1]
        assert_close(ours(jsig.ss(*matrices, dt=0.5), 7)[1], np.transpose(expected, (2, 0, 1)))


def test_float32_low_cutoff():
    with jax.enable_x64(False):
        system = jsig.zpk(*signal.butter(2, 5, fs=48_000, output="zpk"), dt=1 / 48_000)
        y = optimized(jsig.simulate)(system, np.ones(24_000)).y
    expected = [0.1557814667960235, 0.9941361963662201, 1.0105587994786418, 1.000013245835682]
    np.testing.assert_allclose(np.array(y)[[1000, 5000, 10_000, 23_999]], expected, 1e-3)


def test_zpk_high_order():
    h = np.array(
        jsig.impulse_response(jsig.zpk([], [0.98] * 12, 4.096000000000001e-21, dt=1), 1501)
    )
    expected = [
        4.096000000000001e-21,
        8.72567979418893e-08,
        0.0024117935684341905,
        7.472238598919055e-07,
    ]
    np.testing.assert_allclose(h[[12, 100, 550, 1500]], expected, 1e-9)
    assert not h[:12].any()


def test_an_fir_filter_forgets_a_nan():
    u = np.array([0, 1, 2, np.nan, 4, 5, 6, 7])
    system = jsig.digital_filter([2, 4, 6], [2])
    result = jsig.simulate(system, u, x0=[1, 2], return_states=True)
    longer = np.r_[2, 1, u]
    assert_close(result.y, np.convolve(longer, [1, 2, 3], "valid"))
    assert_close(
        (result.states, result.final_state), (np.array([longer[1:-1], longer[:-2]]), u[:-3:-1])
    )


def test_an_fir_filter_has_a_derivative_in_its_denominator():
    def total(den):
        return jsig.step_response(jsig.tf([1, 2, 3], den, 1.0), 3).sum()

    # The response is 1, 3, 6, and den[k] subtracts it delayed by k samples.
    assert_close(jax.jit(jax.jacfwd(total))(np.array([1.0, 0, 0])), [-10, -4, -1])
