"""Textbook problems in continuous time, and their edge cases. One shape serves all systems."""

import numpy as np
import pytest

import jsig
from jsig import ContinuousSignal as Signal
from tests.support import assert_close

t = np.array([-2.0, -0.5, 0.0, 0.3, 1.0, 2.5, 3.0, 4.0])
u = np.heaviside(t, 0.5)
s = np.array([1.0, 0.5 + 2j, 3.0 - 1j, 0.1j + 0.2])
right, step, impulse, exp = Signal.exponential, Signal.step, Signal.impulse, np.exp


def check(got, expected, tolerance=1e-12):
    np.testing.assert_allclose(got, expected, tolerance, tolerance)


def system(num, den):
    """Multiply both by the power of s that makes the order 4."""
    num, den = (np.pad(p, (0, 5 - len(den))) + 0.0 for p in (num, den))
    return jsig.tf(np.pad(num, (5 - len(num), 0)), den)


def inverse(num, den, roc="causal"):
    return jsig.inverse_laplace(system(num, den), roc)


def at(x, points=s):
    return jsig.laplace_transform(x)(np.resize(points, 4) + 0j)[: np.size(points)]


def roc(x):
    return tuple(jsig.laplace_transform(x).roc)


def ramp(t):
    return np.maximum(t, 0)


def test_lp_01():
    check(at(impulse()), 1)
    check(at(step()), 1 / s)
    check(at(right(-2.0, power=3)), 6 / (s + 2) ** 4)
    check(at(Signal.sinusoid(3.0, decay=2.0)), (s + 2) / ((s + 2) ** 2 + 9))
    check(at(Signal.sinusoid(3.0, -np.pi / 2, 2.0)), 3 / ((s + 2) ** 2 + 9))


def test_lp_02():
    x, X = right(-1.0), lambda s: 1 / (s + 1)
    check(at(x.shift(2.0)), exp(-2 * s) * X(s))
    check(at(x.scale_time(3.0)), X(s / 3) / 3)
    check(at(x.modulate(-2.0)), X(s + 2))
    check(at(x.times_time()), X(s) ** 2)
    check(at(x.integrate()), X(s) / s)
    check(at(x.convolve(right(-3.0))), X(s) / (s + 3))
    slope = right(-1.0, side="both").differentiate()
    check(jsig.laplace_transform(slope, one_sided=True)(s), s * X(s) - 1)
    check(jsig.laplace_transform(slope.differentiate(), one_sided=True)(s), s**2 * X(s) - s + 1)


def test_lp_03():
    x = inverse([1, 3], [1, 3, 2])
    assert str(x) == "(2 e^(-t) - e^(-2 t)) u(t)"
    check(x(t)[4], 0.600424, 1e-6)


def test_lp_04():
    x = inverse([1], np.poly([-1, -1, -1, -2]))
    assert str(x) == "(0.5 t^2 e^(-t) - t e^(-t) + e^(-t) - e^(-2 t)) u(t)"
    check(x(t), ((t**2 / 2 - t + 1) * exp(-t) - exp(-2 * t)) * u)


def test_lp_05():
    check(inverse([5], [1, 2, 5, 0])(t), (1 - exp(-t) * (np.cos(2 * t) + np.sin(2 * t) / 2)) * u)


def test_lp_06():
    x = inverse([1], np.convolve([1, 2, 5], [1, 2, 5]))
    check(x(t), exp(-t) * (np.sin(2 * t) - 2 * t * np.cos(2 * t)) / 16 * u)
    assert x._repr_latex_() == r"$(-0.125 t e^{-t} \cos(2 t) + 0.0625 e^{-t} \sin(2 t)) u(t)$"


def test_lp_07():
    x = jsig.inverse_laplace(jsig.tf([1, 4, 6, 5], [1, 3, 2]))
    assert str(x) == "δ'(t) + δ(t) + (2 e^(-t) - e^(-2 t)) u(t)"
    pulse, points = (step() - step(3.0)).modulate(-4.0), np.array([-6.0, 1j, -3.999])
    check(at(pulse, points), -np.expm1(-3 * (points + 4)) / (points + 4))
    check(at(pulse, -4.0), 3)
    assert roc(pulse) == (-np.inf, np.inf)


def test_lp_08():
    X = jsig.laplace_transform(right([-2.0, 2.0, 0.0])).fourier(2.0)
    check(X, [0.25 - 0.25j, np.nan, np.nan])


def test_lp_09():
    denominators = [1, 3, 2], [1, 2, 2, 1], [1, -2, 3], [1, 1, 2, 8], [1, 0, 4]
    causal = [jsig.regions_of_convergence(system([1], den))[-1] for den in denominators]
    assert all(region.causal for region in causal)
    assert [region.stable for region in causal] == [True, True, False, False, False]
    y = Signal.sinusoid(2.0, -np.pi / 2).convolve(Signal.sinusoid(2.0)) / 2
    check(y(t), t * np.sin(2 * t) / 4 * u)


def test_lp_10():
    X = system([3, 5, 10], [1, 2, 5, 0])
    check([jsig.initial_value(X), jsig.final_value(X)], [3, 2])
    assert np.isnan([jsig.final_value(system([1], den)) for den in ([1, -1], [1, 0, 1])]).all()


def test_lp_11():
    y = jsig.solve_differential_equation([4.0], [1.0, 3.0, 2.0], step(), [3.0, 1.0])
    assert str(y.zero_input) == "(7 e^(-t) - 4 e^(-2 t)) u(t)"
    assert str(y.zero_state) == "(2 - 4 e^(-t) + 2 e^(-2 t)) u(t)"
    assert str(y.natural) == "(3 e^(-t) - 2 e^(-2 t)) u(t)"
    assert str(y.forced) == "2 u(t)"
    check(y.total(t)[4], 2.832968, 1e-6)


@pytest.mark.parametrize(
    ("name", "strip", "expected"),
    [
        ("causal", (2, np.inf), (exp(2 * t) - exp(-t)) * u / 3),
        ("stable", (-1, 2), -(exp(-t) * u + exp(2 * t) * (1 - u)) / 3),
        ("anticausal", (-np.inf, -1), (exp(-t) - exp(2 * t)) * (1 - u) / 3),
    ],
)
def test_lp_12(name, strip, expected):
    check(inverse([1], [1, -1, -2], name)(t), expected)
    check(inverse([1], [1, -1, -2], strip)(t), expected)


def test_lp_13():
    x = -right(-2.0, side="left")
    check(at(x, -s - 2), -1 / s)
    assert roc(x) == (-np.inf, -2)
    even = lambda a: right(-a) + right(-a).reverse()  # noqa: E731
    check(at(even(4.0)), 8 / (16 - s**2))
    assert roc(even(4.0)) == (-4, 4)
    assert all(jsig.laplace_transform(even(a)).roc.is_empty for a in (0.0, -1.0))


def test_ct_02():
    y = (right(-4.0) * (step() - step(3.0))).convolve(right(-1.0))
    check(y(t), np.where(t < 3, exp(-t) - exp(-4 * t), exp(-t) * (1 - exp(-9))) / 3 * u)


def test_ct_03():
    check(step(1.5).convolve(step(-2.5))(t), ramp(t + 1))


def test_ct_04():
    y = (2 * step(1.0) - 2 * step(3.0)).convolve(step(-1.0) - 2 * step(1.0) + step(3.0))
    check(y(2 * t), np.interp(2 * t, [0, 2, 4, 6], [0, 4, -4, 0]))
    assert (y(t + 1e9) == 0).all()


def test_ct_06():
    sifted = (right(-0.5) * impulse(2.0)).impulses()
    check([sifted.weight, sifted.time], [[exp(-1)], [2.0]])
    c = 1e-3
    slope = (step(-c / 2) - step(c / 2)) / c
    check(slope.integrate()(t), u, 1e-11)
    check(at(slope), 1, c**2)


def test_ct_07():
    y = right(-1.0).convolve(Signal.sinusoid(1.0, side="both"))
    check(y(t), np.cos(t - np.pi / 4) / np.sqrt(2))


def test_ct_08():
    h = impulse(5.0) + impulse(-2.0)
    check(at(h), exp(-5 * s) + exp(2 * s))
    check(h.convolve(Signal.sinusoid(2.0, side="both"))(t), 2 * np.cos(7) * np.cos(2 * t - 3))


def test_ct_09():
    h = (impulse(-1.0) + impulse() + impulse(1.0)) / 2
    check(jsig.laplace_transform(h).fourier(t), 0.5 + np.cos(t))


def test_ct_10():
    check(at((impulse() + impulse(1.0)) / 2, 1j * t[4:]), (exp(-0.5j * t) * np.cos(t / 2))[4:])


def test_ct_12():
    h = inverse([1], [1, 0])
    assert str(h) == "u(t)"
    assert not any(region.stable for region in jsig.regions_of_convergence(system([1], [1, 0])))
    check(right(2j).integrate()(t), (exp(2j * t) - 1) / 2j * u)
    # Approaching the axis, the real part narrows to an impulse of area pi.
    w = 1e-4 * np.tan(np.array([-1.2, -0.3, 0.5, 1.4]))
    check(at(step(), 1e-4 + 1j * w).real * (1e-8 + w**2) / 1e-4, 1)
    check(at(step(), 1e-14 + 2j), 1 / 2j)


def test_cr_03():
    check(right(-2.0).correlate(right(-1.0))(t), np.where(t >= 0, exp(-2 * t), exp(t)) / 3)


def fourth_order(zeros, poles):
    return system(np.poly(zeros), np.poly(poles))


def test_cancelled_poles_leave_no_trace():
    H = fourth_order([0.3, 0.0], [0.3, 0.0, -0.1, -0.7])
    late = np.linspace(1, 3000, 8)
    expected = (np.exp(-0.1 * late) - np.exp(-0.7 * late)) / 0.6
    for roc in ("causal", "stable"):
        np.testing.assert_allclose(jsig.inverse_laplace(H, roc)(late), expected, 1e-10)
    assert len(jsig.regions_of_convergence(H)) == 3
    assert jsig.final_value(H) == 0
    reduced = jsig.cancel_common_factors(H)
    assert_close((reduced.num, reduced.den), (np.ones(1), np.poly([-0.1, -0.7])))


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e9])
def test_common_factors_cancel_in_any_units(rng, unit):
    for _ in range(30):
        roots = unit * rng.permutation(1.7 ** np.arange(-4, 5))[:5] * rng.choice([-1, 1], 5)
        common, zero, poles = roots[0], roots[1] * rng.integers(2), roots[2:]
        reduced = jsig.cancel_common_factors(fourth_order([common, zero], [common, *poles]))
        np.testing.assert_allclose(reduced.den, np.poly(poles), 1e-9)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_stiff_poles_in_any_units(unit):
    poles, t = -unit * np.array([1e-4, 1.0, 1e3, 1e8]), np.geomspace(1, 1e5, 8) / unit
    zeros = -unit * np.array([3e-4, 5.0])
    residues = [np.prod(p - zeros) / np.prod(p - poles[poles != p]) for p in poles]
    got = jsig.inverse_laplace(fourth_order(zeros, poles))(t)
    np.testing.assert_allclose(got, np.exp(t[:, None] * poles) @ residues, 1e-9)


def test_resonance_is_forced():
    x = right(-1.0)
    y = jsig.solve_differential_equation([1.0], [1.0, 3.0, 2.0], x, [0.0, 0.0])
    assert str(y.forced) == "t e^(-t) u(t)"
    assert str(y.natural) == "(-e^(-t) + e^(-2 t)) u(t)"
