"""Textbook problems on responses in time, discretisation and recursion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jsig

t = np.linspace(0, 4, 41)
n = np.arange(41)
ONE = 10  # the index of t = 1


def close(got, expected, tolerance=1e-12):
    assert_allclose(got, expected, rtol=0, atol=tolerance)


def same_filter(system, b, a):
    close(np.pad(system.num, (len(a) - len(system.num), 0)), b)
    close(system.den, a)


def test_ct_01():
    close(jsig.simulate(jsig.ss(-1 / 2, 0, 1, 0), 0 * t, t, x0=[3]).y[ONE], 1.819592, 1e-6)


def test_ct_02():
    # The pulse is the response of 1 / (s + 4) to two shifted impulses.
    both = jsig.tf([1], np.polymul([1, 1], [1, 4]))
    y = np.array(jsig.impulse_response(both, t) - np.exp(-12) * jsig.impulse_response(both, t - 3))
    close(y[[10, 30, 40]], [0.116521, 0.0165936, 0.00610446], 5e-7)


def test_ct_03():
    close(jsig.step_response(jsig.ss(0, 1, 1, 0), t - 1 - 0.5), np.maximum(t - 1.5, 0))


def test_ct_04():
    times = np.arange(-1.0, 8)
    u = 1.0 * (times >= -1) - 2 * (times >= 1) + (times >= 3)
    integral = np.array(jsig.simulate(jsig.ss(0, 1, 1, 0), u, times, hold="zoh").y)
    y = 2 * np.pad(integral, (1, 0))[:9] - 2 * np.pad(integral, (3, 0))[:9]
    close(y, np.interp(times, [0, 2, 4, 6], [0, 4, -4, 0]))


def test_ct_05():
    circuit = jsig.ss(-1, 1, 1, 0)
    close(jsig.impulse_response(circuit, t), np.exp(-t))
    close(jsig.step_response(circuit, t)[ONE], 0.632121, 1e-6)


def test_ct_07():
    y = jsig.steady_state_response(jsig.ss(-1, 1, 1, 0), 1, t)
    close(y, np.cos(t - np.pi / 4) / np.sqrt(2))


def test_ct_12():
    close(jsig.impulse_response(jsig.ss(0, 1, 1, 0), t - 1.05), t > 1.05)
    with pytest.raises(ValueError, match="must be stable"):
        jsig.steady_state_response(jsig.ss(0, 1, 1, 0), 1, t)


def test_ct_15():
    R, C = 2, 0.25
    circuit = jsig.parallel_rc(R, C).to_ss()
    close(jsig.impulse_response(circuit, t), np.exp(-t / (R * C)) / C)
    close(jsig.step_response(circuit, t), R * (1 - np.exp(-t / (R * C))))


def test_ss_01():
    close(jsig.impulse_response(jsig.ss(-3, 4, 1, 0), t), 4 * np.exp(-3 * t))


def test_ss_02():
    first = jsig.ss([[0, 1], [-3, 2]], [[0], [4]], [[1, 0]], 0)
    second = jsig.ss([[2, -3], [1, 0]], [[4], [0]], [[0, 1]], 0)
    for system in (first, second):
        h = jsig.impulse_response(system, t)
        close(h, 2 * np.sqrt(2) * np.exp(t) * np.sin(np.sqrt(2) * t), 1e-10)
        close(h[ONE], 7.594401, 1e-6)


def test_ss_03():
    circuit = jsig.ss([[0, 2], [-1, -3]], [[0], [1]], [[1, 0]], 0)
    close(jsig.step_response(circuit, t), (1 - np.exp(-t)) ** 2)


def impulse_at_one(last_row, C, D):
    return jsig.impulse_response(jsig.ss([[0, 1], last_row], [[0], [1]], [C], D), t)[ONE]


def test_ss_06():
    close(impulse_at_one([-2, -3], [4, 5], 0), 0.444132, 1e-6)


def test_ss_07():
    close(impulse_at_one([-2, 3], [4, -1], 0), 6.623267, 1e-6)


def test_ss_08():
    close(impulse_at_one([-2, 3], [0, 5], 2), 60.299152, 1e-6)


def test_ss_09():
    h = jsig.impulse_response(jsig.ss([[0, 1], [-2 / 9, 1]], [[0], [1]], [[-1 / 2, 1]], 0, 1), 5)
    close(h, [0, 1, 1 / 2, 5 / 18, 1 / 6])


def test_dz_01():
    same_filter(jsig.discretize(jsig.tf([4], [1, 3]), 0.1, "euler"), [0, 0.4], [1, -0.7])


def test_dz_02():
    cases = ("euler", 0.1, 0.348678), ("euler", 0.01, 0.366032), ("zoh", 0.1, 0.367879)
    for method, T, expected in cases:
        system = jsig.discretize(jsig.ss(-1, 1, 1, 0), T, method)
        close(jsig.simulate(system, np.zeros(101), x0=[1]).y[round(1 / T)], expected, 1e-6)


def test_dz_03():
    y = np.array(jsig.step_response(jsig.discretize(jsig.tf([1], [1, 1]), 0.2, "euler"), 41))
    close(y, 1 - 0.8**n)
    gap = y - (1 - np.exp(-0.2 * n))
    assert gap.argmax() == 5
    close(gap[5], 0.0401994, 1e-7)


def test_dz_04():
    system = jsig.tf([5, 4], [1, 3, 2])
    same_filter(jsig.discretize(system, 0.1, "euler"), [0, 0.5, -0.46], [1, -1.7, 0.72])
    model = system.to_ss()
    x0 = jsig.initial_state(model, [2, -3])
    y = jsig.simulate(jsig.discretize(model, 0.1, "euler"), np.zeros(3), x0=x0).y
    close(y, [2, 1.7, 1.7 * 1.7 - 0.72 * 2])


def test_dz_05():
    current = jsig.tf([1, 0], [1, 2, 1])
    system = jsig.discretize(current, 0.1, "euler")
    same_filter(system, [0, 0.1, -0.1], [1, -1.8, 0.81])
    y = jsig.step_response(system, 41)
    close(y, 0.1 * n * 0.9 ** (n - 1.0))
    close([y[10], jsig.step_response(current, t)[ONE]], [0.387420, 0.367879], 1e-6)


def test_dz_06():
    run = jsig.difference_equation([1, 2], [1, -0.5], [1, 0, 0], past_y=[4], past_x=[3])
    close([run.y, run.zero_input, run.zero_state], [[9, 6.5, 3.25], [8, 4, 2], [1, 2.5, 1.25]])


def test_dz_07():
    y = np.array(jsig.difference_equation([0, 0, 2], [1, -1.5, 1], np.ones(21), past_y=[1, 2]).y)
    close(y[:6], [-1 / 2, -7 / 4, -1 / 8, 57 / 16, 239 / 32, 617 / 64])
    close(y[[10, 20]], [-1.547363, 1.993766], 1e-6)
