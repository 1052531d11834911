import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, signal

import jsig
from jsig.simulation.time_grids import as_grid, timeline
from tests.support import assert_close, noise, optimized

EVEN = np.linspace(-0.93, 4, 150)
UNEVEN = EVEN + 0.01 * np.sin(np.arange(150.0) ** 2)
each_grid = pytest.mark.parametrize("t", [EVEN, UNEVEN], ids=["even", "uneven"])


def matrices(rng, batch=(), states=3, inputs=2, outputs=2):
    shapes = (states, states), (states, inputs), (outputs, states), (outputs, inputs)
    A, B, C, D = (noise(rng, (*batch, *shape)) for shape in shapes)
    return A - 2 * np.eye(states), B, C, D


def by_scipy(system, u, t, x0, hold):
    """Return the output and the states, by `lsim` over one step at a time."""
    states = [x0]
    for k in range(len(t) - 1):
        given = u[:, k : k + 2].T, [0, t[k + 1] - t[k]], states[-1]
        states.append(signal.lsim(system, *given, interp=hold == "foh")[2][-1].ravel())
    states = np.transpose(states)
    return system[2] @ states + system[3] @ u, states


@pytest.mark.parametrize(
    ("t", "hold", "inputs"), [(EVEN, "foh", 2), (UNEVEN, "foh", 2), (EVEN, "zoh", 4)]
)
def test_simulate_agrees_with_scipy(rng, t, hold, inputs):
    parts, u, x0 = matrices(rng, (2,), 3, inputs), noise(rng, (inputs, 150)), noise(rng, 3)
    result = jsig.simulate(jsig.ss(*parts), u, t, x0, hold=hold, return_states=True)
    for i in range(2):
        y, states = by_scipy([m[i] for m in parts], u, t, x0, hold)
        assert_close(
            (result.y[i], result.states[i], result.final_state[i]), (y, states, states[:, -1])
        )


@each_grid
def test_a_nan_sample_reaches_nothing_earlier(rng, t):
    system, u = jsig.ss(*matrices(rng, (2,))), noise(rng, (2, 150))
    u[0, 70] = np.nan
    y = jsig.simulate(system, u, t, np.ones(3), return_states=True).y
    assert np.isfinite(y[..., :70]).all()
    assert np.isnan(y[..., 70:]).all()


def test_grids_on_the_device_and_one_that_turns_back(rng):
    parts, u = matrices(rng, (), 1, 1, 1), noise(rng, (1, 150))
    expected = [by_scipy(parts, u, t, np.zeros(1), "zoh")[0][0] for t in (EVEN, UNEVEN)]
    run = jax.jit(jax.vmap(lambda t: jsig.simulate(jsig.ss(*parts), u[0], t, hold="zoh").y))
    for t, y in zip((EVEN, UNEVEN), expected, strict=True):
        result = run(np.stack([EVEN, t, t[::-1]]))
        assert_close((result[0], result[1]), (expected[0], y))
        assert np.isnan(result[2]).all()


def test_an_even_grid_is_seen_under_vmap_in_float32():
    def is_even(t):
        return timeline(as_grid(t), t.dtype).even

    starts = np.float32([0, -3.3, 100])
    t = np.array(jnp.linspace(starts, starts + 7.7, 10_001, dtype="float32", axis=-1))
    # With `out_axes=None`, vmap refuses an answer that differs between members.
    together = jax.jit(jax.vmap(is_even, out_axes=None))
    assert together(t)
    t[0, 5000] += 1e-4
    assert not together(t)
    assert not together(1e6 + np.float32([[0, 0.125, 0.5, 0.625, 1]]))


def test_memory_stays_near_that_of_the_result(rng):
    system = jsig.ss(*(np.float32(m) for m in matrices(rng, (64,), 4, 1, 1)))
    t = np.linspace(0, 1, 4096, dtype="float32")
    program = jax.jit(jax.vmap(jsig.step_response, (0, None))).lower(system, t).compile()
    assert program.memory_analysis().temp_size_in_bytes < 6 * 64 * t.nbytes


@each_grid
def test_responses_are_those_to_a_start_at_time_zero(rng, t):
    A, B, C, D = matrices(rng, (), 3, 2, 3)
    free = np.array([linalg.expm(A * time) for time in t])
    impulse, step = C @ free @ B, C @ np.linalg.solve(A, free - np.eye(3)) @ B + D
    for function, expected in ((jsig.impulse_response, impulse), (jsig.step_response, step)):
        assert_close(function(jsig.ss(A, B, C, D), t), np.moveaxis(expected, 0, -1) * (t >= 0))


def test_the_derivative_in_each_time_of_an_even_grid():
    t = np.linspace(0, 2, 5)
    slopes = jax.jit(jax.grad(lambda t: jsig.step_response(jsig.ss(-1, 1, 1, 0), t).sum()))(t)
    assert_close(slopes, np.exp(-t))


def test_a_complex_pole_by_the_parallel_method():
    pole, t = -0.5 + 3j, np.linspace(0, 2, 9)
    y = jsig.simulate(jsig.ss(pole, 1, 1, 0), np.ones(9), t, method="parallel").y
    assert_close(y, np.expm1(pole * t) / pole)


def test_one_sample_and_no_states():
    result = jsig.simulate(jsig.ss(-1, 1, 2, 3), [1.0], [5.0], x0=2.0)
    assert (result.y.tolist(), result.final_state.tolist()) == ([7], [2])
    assert jsig.simulate(jsig.tf([3], [2]), [2, 4, 6], [0, 1, 3]).y.tolist() == [3, 6, 9]


@pytest.mark.parametrize("spacing", [1.0, 1.1], ids=["even", "uneven"])
def test_float32_with_a_step_far_below_the_time_constants(spacing):
    t = 10 * np.linspace(0, 1, 100_003) ** spacing
    with jax.enable_x64(False):
        y = optimized(lambda s, u: jsig.simulate(s, u, t).y)(
            jsig.tf([2], [1, 3, 2]), np.ones_like(t)
        )
    assert_close(y, np.expm1(-t) ** 2, 3e-5)


def test_float32_in_any_units_and_from_a_late_start():
    rates, t = np.array([[1e-4], [1], [1e9]]), np.linspace(0, 10, 100)
    den = signal.butter(4, 1, analog=True)[1]
    expected = signal.step(([1], den), T=t)[1]
    with jax.enable_x64(False):
        system = jsig.tf(rates**4, den * rates ** np.arange(5))
        y = jsig.simulate(system, np.ones(100), (1e8 + t) / rates).y
    assert_close(y, np.tile(expected, (3, 1)), 1e-5)


def test_non_uniform_grid():
    t = [0, 0.1, 0.5, 0.6, 2]
    expected = [
        0,
        0.0048374180359595734,
        0.10653065971263342,
        0.14881163609402642,
        1.1353352832366126,
    ]
    np.testing.assert_allclose(jsig.simulate(jsig.ss(-1, 1, 1, 0), t, t).y, expected, 1e-10, 1e-14)


def test_gradient_repeated_poles():
    def response(theta):
        return jsig.impulse_response(
            jsig.ss([[-1, theta], [theta, -1]], [[0], [1]], [[1, 0]], 0), 2
        )

    np.testing.assert_allclose(jax.jit(jax.grad(response))(0.0), 0.2706705664732254, 1e-9)


LAG = jsig.tf([1], [1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.simulate(LAG, [1, 2, 3], [0, 1, 1]), "t must be .* strictly increasing"),
        (lambda: jsig.step_response(LAG, [0, np.inf]), "t must be finite"),
        (lambda: jsig.step_response(LAG, []), "t must have at least one entry"),
        (lambda: jsig.simulate(LAG, [1, 2, 3], [0, 1]), r"t must have shape \(..., 3\)"),
        (lambda: jsig.simulate(LAG, [1, 2]), "t must give the time of each sample"),
        (lambda: jsig.simulate(LAG, [1, 2], [0, 1], hold="cubic"), "hold must be one of"),
        (lambda: jsig.simulate(jsig.tf([1, 0], [1]), [1, 2], [0, 1]), "proper"),
        (lambda: jsig.step_response(jsig.zpk([1], [], 1, dt=1), 3), "proper"),
        (lambda: jsig.simulate(jsig.tf([1], [1, 1], 1), [1, 2], [0, 2]), "t must rise by"),
        (lambda: jsig.step_response(jsig.tf([1], [1, 1], 1), 2.5), "the sample count"),
        (lambda: jsig.advance(LAG, [0], 1), "system must be discrete"),
        (lambda: jsig.simulate(([1], [1, 1]), [1, 2]), "system must be a system"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_float32_states_of_fast_poles_stay_in_range():
    t, (num, den) = np.linspace(0, 10, 101), signal.butter(4, 1, analog=True)
    expected, u = 1e-6 * signal.step((num, den), T=t)[1], np.full(51, 1e-6, "float32")
    system = jsig.tf(np.float32(1e36), np.float32(den * 1e9 ** np.arange(5)))
    with jax.enable_x64(False):
        first = jsig.simulate(system, u, t[:51] / 1e9, np.zeros(4))
        second = jsig.simulate(system, u, t[50:] / 1e9, first.final_state)
        with pytest.raises(ValueError, match="states too small for float32"):
            jsig.discretize(system.to_ss("controller"), 1e-10, "bilinear")
    assert_close(second.y, expected[50:], 1e-5)
    assert_close(np.asarray(system.to_ss().C) @ np.asarray(second.final_state), expected[-1:], 1e-5)
