"""General models: simulation, the discrete form and linearisation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise, optimized, stable_matrices

t, ones = np.linspace(0, 2, 41), np.ones(41)


def riccati(x, u, t):
    return u - x**2


def first(x, u, t):
    return x[0]


def test_ss_10():
    y = jsig.simulate_nonlinear(riccati, first, ones, t, [0.0], substeps=4).y
    assert_close(y, np.tanh(t), 1e-9)
    y = jsig.simulate_nonlinear(lambda x, u, t: -2 * t * x, first, ones, t, 1.0, substeps=4).y
    assert_close(y, np.exp(-(t**2)), 1e-8)


@pytest.mark.parametrize(
    ("solver", "order"), [("euler", 1), ("midpoint", 2), ("heun", 2), ("rk4", 4)]
)
def test_order_of_each_solver(solver, order):
    """`x' = (u + t) x^2` with `u = t` and `x(0) = -1` gives `-1 / (1 + t^2)`."""
    grids = np.stack([t / 2, t / 4])
    y = jsig.simulate_nonlinear(
        lambda x, u, t: (u + t) * x**2, first, grids, grids, [-1], solver=solver
    ).y
    error = np.abs(y + 1 / (1 + grids**2))
    assert np.log2(error[0, :21].max() / error[1].max()) == pytest.approx(order, abs=0.2)


def test_a_linear_model_with_several_channels(rng):
    matrices, u, x0 = stable_matrices(rng, (), 3, 2, 2), noise(rng, (2, 41)), noise(rng, 3)

    def f(x, u, t, A, B, C, D):
        return A @ x + B @ u

    def g(x, u, t, A, B, C, D):
        return C @ x + D @ u

    options = {"args": matrices, "inputs": 2}
    run = jsig.simulate_nonlinear(f, g, u, None, x0, return_states=True, **options)
    _, y, x = signal.dlsim((*matrices, 1), u.T, x0=x0)
    assert_close((run.y, run.states, run.final_state), (y.T, x.T, f(x[-1], u[:, -1], 0, *matrices)))

    held = jsig.simulate_nonlinear(f, g, u, t, x0, hold="zoh", substeps=3, **options).y
    assert_close(held, signal.lsim(matrices, u.T, t, x0, interp=False)[1].T, 1e-8)
    step = jsig.discretize_nonlinear(f, t[1], substeps=3)
    assert_close(jsig.simulate_nonlinear(step, g, u, None, x0, **options).y, held)

    system = jsig.linearize(step, g, x0, u[:, 0], dt=t[1], **options)
    expected = signal.cont2discrete(matrices, t[1])
    assert_close((system.A, system.B, system.C, system.D, system.dt), expected, 1e-8)


def test_the_discrete_form_keeps_time():
    step = jsig.discretize_nonlinear(lambda x, u, t: t**2, 0.5)
    assert_close(jsig.simulate_nonlinear(step, None, ones, None, [0]).y[0], np.arange(41) ** 3 / 24)


def test_a_complex_model_promotes_a_real_state():
    y = jsig.simulate_nonlinear(lambda x, u, t: 1j * jnp.maximum(u, 0) * x, first, ones, t, 1.0).y
    assert_close(y, np.exp(1j * t), 1e-6)


def test_gradient_through_a_closure():
    def final(k):
        return jsig.simulate_nonlinear(lambda x, u, t: -k * x, first, ones, t, [1.0]).y[-1]

    assert_close(jax.grad(final)(0.5), -2 * np.exp(-1), 1e-7)


def test_small_changes_are_not_rounded_away():
    times = np.linspace(0, 1, 20000, dtype="float32")
    run = optimized(lambda u, x0: jsig.simulate_nonlinear(lambda x, u, t: u, first, u, times, x0).y)
    assert_close(run(np.full_like(times, 1e-3), np.float32([1])), 1 + 1e-3 * times, 2e-7)


def test_bad_values_stay_in_their_member_and_their_future():
    times, u = np.tile(t, (3, 1)), np.ones((3, 41))
    times[0, 5], u[1, 20] = 0, np.nan
    y = jsig.simulate_nonlinear(riccati, first, u, jnp.asarray(times), [0.0]).y
    sound = np.arange(41) < np.array([[0], [20], [41]])
    assert_close(y, np.where(sound, np.tanh(t), np.nan), 1e-6)
    assert np.isnan(jsig.discretize_nonlinear(riccati, jnp.array(-1.0))([0.0], 1.0, 0)).all()


def test_a_pendulum_hanging_and_upright():
    def f(x, u, t):
        return [x[1], u - 9 * jnp.sin(x[0])]

    system = jsig.linearize(f, first, [[0, 0], [np.pi, 0]], 0)
    assert system.dt is None
    assert_close(system.A, [[[0, 1], [-9, 0]], [[0, 1], [9, 0]]])
    assert_close((system.B[1], system.C[1]), (np.array([[0], [1]]), np.array([[1, 0]])))


def test_no_linearisation_outside_the_domain():
    system = jsig.linearize(lambda x, u, t: jnp.log(x), None, [[2.0], [-2.0]], 0)
    assert_close(system.A.ravel(), [0.5, np.nan])


@pytest.mark.parametrize(
    ("changed", "error", "message"),
    [
        ({"f": 1.0}, TypeError, "f must be a function"),
        ({"f": lambda x, u, t: [u, u]}, ValueError, r"must have the shape of x, \(1,\)"),
        ({"g": lambda x, u, t: jnp.eye(2)}, ValueError, "must be a scalar or a vector"),
        ({"x0": None}, TypeError, "x0 must be given"),
        ({"args": 1.0}, TypeError, "args must be a tuple"),
        ({"inputs": 2}, ValueError, r"u must have shape \(..., 2, time\)"),
        ({"t": t[::-1]}, ValueError, "increasing"),
        ({"t": t[1:]}, ValueError, "u must have 40 samples"),
        ({"solver": "rk45"}, ValueError, "solver must be one of"),
        ({"substeps": 0}, ValueError, "substeps must be at least 1"),
    ],
)
def test_errors(changed, error, message):
    with pytest.raises(error, match=message):
        jsig.simulate_nonlinear(**{"f": riccati, "g": None, "u": t, "t": t, "x0": [0]} | changed)


@pytest.mark.parametrize("dt", [0, -1.0, np.inf, [0.1, 0.2], None])
def test_a_bad_period(dt):
    with pytest.raises(ValueError, match="dt must be"):
        jsig.discretize_nonlinear(riccati, dt)
