"""Linear systems whose matrices change with time."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate

import jsig
from tests.engine import varying_references as reference
from tests.support import assert_close, noise

T = 41
t, silence = np.linspace(0, 2, T), np.zeros(T)


def test_ss_10_time_varying():
    y = jsig.simulate_varying(lambda t: -2 * t, 0, 1, 0, silence, t, [1.0]).y
    assert_close(y, np.exp(-(t**2)))


def test_ct_13(rng):
    def divider(r1, r2, x):
        return jsig.simulate_varying(0, 0, 0, (r2 / (r1 + r2))[None, None], x).y

    r2, (x, w) = 2 + np.sin(t), noise(rng, (2, T))
    assert_close(divider(3 * r2, r2, x), x / 4)
    assert_close(divider(1, r2, 2 * x - w), 2 * divider(1, r2, x) - divider(1, r2, w))
    assert np.abs(divider(1, r2, np.roll(x, 9)) - np.roll(divider(1, r2, x), 9)).max() > 0.01


@pytest.mark.parametrize("times_of_A", [7, 1])
def test_discrete_with_several_channels(rng, times_of_A):
    A, _, x0 = reference.state_problem(rng, (2,), 3, times_of_A)
    B, C, D, u = (noise(rng, shape) for shape in ((3, 2, 7), (4, 1, 1, 3, 7), (1, 2), (2, 7)))
    run = jsig.simulate_varying(A, B, C, D, u, x0=x0, return_states=True)
    drive = np.tile(np.einsum("ijt,jt->it", B, u), (2, 1, 1))
    x, final = reference.states(A * np.ones(7), drive, x0)
    y = np.einsum("...ijt,...jt->...it", C, x) + D @ u
    assert_close((run.y, run.states[3], run.final_state[3]), (y, x, final))


def test_continuous_is_of_fourth_order():
    """The matrices do not commute. One call takes both grids: the second has half the step."""

    def A(t, xp=jnp):
        return [[0, 1 + t], [-3 - xp.cos(3 * t), -t]]

    def B(t, xp=jnp):
        return [[xp.sin(t)], [1]]

    def slope(t, x):
        return np.dot(A(t, np), x) + np.ravel(B(t, np)) * (1 + 2 * t)

    grids = np.stack([t, t / 2])
    run = jsig.simulate_varying(A, B, [[1, 0]], 0, 1 + 2 * grids, grids, [1, 0])
    exact = integrate.solve_ivp(slope, (0, 1), [1, 0], "DOP853", t[:21], rtol=1e-13, atol=1e-13).y
    coarse, fine = (np.abs(y - exact[0]).max() for y in (run.y[0, :21], run.y[1, ::2]))
    assert coarse < 1e-5
    assert 15 < coarse / fine < 17

    # Samples are joined by straight lines, which for these matrices changes nothing.
    ramps = np.array([[0 * t, 1 + t], [-3 - t, -t]]), np.array([[t], [1 + 0 * t]])
    functions = lambda t: [[0, 1 + t], [-3 - t, -t]], lambda t: [[t], [1]]
    grids = np.stack([t, t])
    sampled = jsig.simulate_varying(*ramps, [[1, 0]], 0, np.cos(t), t, [1, 0])
    called = jsig.simulate_varying(*functions, [[1, 0]], 0, np.cos(grids), grids, [1, 0])
    assert_close(sampled.y, called.y[0])


def test_a_switched_stiff_system_is_exact(rng):
    rates, u = np.where(np.arange(T) % 8 < 4, -1e9, -2.0), noise(rng, T)
    y = jsig.simulate_varying(rates[None, None], -rates[None, None], 1, 0, u, t, hold="zoh").y
    decay = np.exp(rates * t[1])
    expected, _ = reference.states(decay[None, None], ((1 - decay) * u)[None], np.zeros(1))
    assert_close(y, expected[0])


def test_many_short_steps_in_single_precision():
    times = np.linspace(0, 1, 20000)
    u = np.cos(9 * times)
    y = jsig.simulate_varying(-1, 1, 1, 0, np.float32(u), np.float32(times), np.float32([1])).y
    assert y.dtype == "float32"
    assert_close(y, (u + 9 * np.sin(9 * times) + 81 * np.exp(-times)) / 82, 1e-6)


def test_bad_values_stay_in_their_member_and_their_future():
    times, u, A = np.tile(t, (3, 1)), np.ones((3, T)), -np.ones((3, 1, 1, T))
    times[0, 5], u[1, 20], A[2, ..., 30] = 0, np.nan, np.nan
    y = jsig.simulate_varying(A, 1, 1, 0, u, jnp.asarray(times)).y
    sound = np.arange(T) < np.array([[0], [20], [30]])
    assert_close(y, np.where(sound, 1 - np.exp(-t), np.nan))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"A": np.ones((T, 2, 2))}, r"A must have shape \(..., rows, columns, time\)"),
        ({"A": np.ones((2, 3))}, "A must be 2 x 2"),
        ({"A": lambda t: [t, t]}, r"A\(t\) must be one matrix"),
        ({"B": np.ones((2, 1, T))}, "B must be 1 x 1"),
        ({"B": np.ones((1, 2))}, r"u must have shape \(..., 2, time\)"),
        ({"x0": [1, 2]}, r"x0 must have shape \(..., 1\)"),
        ({"t": t[::-1]}, "increasing"),
        ({"t": t[1:]}, "u must have 40 samples"),
        ({"hold": "cubic"}, "hold must be one of"),
    ],
)
def test_errors(changed, message):
    with pytest.raises(ValueError, match=message):
        jsig.simulate_varying(**{"A": 1, "B": 1, "C": 1, "D": 0, "u": t, "t": t} | changed)
