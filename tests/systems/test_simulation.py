import jax
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import METHODS, assert_close, noise, stable_matrices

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
