"""Textbook problems on sequences, and their edge cases. Most share shapes, to save compiling."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from jsig import DiscreteSignal as Sequence

n = np.arange(-6, 10)
u, before = (n >= 0) * 1.0, (n < 0) * 1.0
right = Sequence.exponential
w = np.array([0.0, 0.7, np.pi / 2, np.pi])
z = np.array([2.0 + 1j, -2.5, 2.2j, 3.0])


def check(got, expected, tolerance=1e-12):
    np.testing.assert_allclose(got, expected, tolerance, tolerance)


def delta(k):
    return (n == k) * 1.0


def left(a):
    """a^n u[-n - 1]"""
    return right(a, side="left")


def left_through_zero(a):
    """a^n u[-n]"""
    return left(a).shift(1) * a


def system(b, a):
    return jsig.digital_filter(np.pad(b, (0, 4 - len(b))) + 0.0, np.pad(a, (0, 4 - len(a))) + 0.0)


def at(x, points):
    return jsig.z_transform(x)(np.resize(points, 4) + 0j)[: np.size(points)]


def roc(x):
    return tuple(jsig.z_transform(x).roc)


def test_z_01():
    x = right(0.5) + left(4.0)
    check(jsig.z_transform(x).fourier(w), at(x, np.exp(1j * w)))
    circle = 1.4 * np.exp(2j * np.pi * np.arange(64) / 64)
    X = np.concatenate([at(x, four) for four in circle.reshape(-1, 4)])
    check((X * circle ** n[:, None]).mean(-1), x(n))
    check(right(0.5).convolve(right(2.0, side="both"))(n), at(right(0.5), 2.0) * 2.0**n)


def test_z_02():
    x = Sequence.from_samples([1.0, 2.0, -1.0, 1.0], start=-1)
    check(at(x, [2.0, 0.01]), [3.75, 0.01 + 2 - 100 + 1e4])
    assert roc(x) == (0, np.inf)
    assert not np.isfinite(at(x, 0.0))


def test_z_03():
    check(at(Sequence.impulse(), z), 1.0)
    check(at(Sequence.impulse(3), z), z**-3)
    both = Sequence.impulse(-7) + Sequence.impulse(7)
    check(jsig.z_transform(both).fourier(w), 2 * np.cos(7 * w))


@pytest.mark.parametrize("a", [-0.5, 1.0, np.exp(0.3j)])
def test_z_04(a):
    check(at(right(a), z), 1 / (1 - a / z))
    check(roc(right(a)), (abs(a), np.inf))


def test_z_05():
    check(at(-left(4.0), z), 1 / (1 - 4 / z))
    assert roc(-left(4.0)) == (0, 4)
    assert np.isnan(at(-left(4.0), 5.0))


def test_z_06():
    x = 2 * right(2 / 3) - right(1 / 4)
    check(at(x, 1.0), 14 / 3)
    check(roc(x), (2 / 3, np.inf))


def test_z_07():
    x = right(2.0) + left_through_zero(5.0)
    check(x(n), 2.0**n * u + 5.0**n * (n <= 0))
    check(at(x, 3.0), 5.5)
    assert roc(x) == (2, 5)


def test_z_08():
    x = right(0.5) + left(2.0)
    check(at(x, 1.0), 3.0)
    assert roc(x) == (0.5, 2)


def test_z_09():
    x = right(0.5) - left(1.0)
    check(at(x, 0.8), -4 / 3)
    assert roc(x) == (0.5, 1)


def test_z_10():
    assert roc(right(1 / 2) + right(1 / 4)) == (1 / 2, np.inf)
    assert roc(right(1 / 4) + left_through_zero(1 / 2)) == (1 / 4, 1 / 2)
    assert roc(left_through_zero(1 / 2) + left_through_zero(1 / 4)) == (0, 1 / 4)
    nowhere = right(1 / 2) + left_through_zero(1 / 4)
    assert jsig.z_transform(nowhere).roc.is_empty
    assert np.isnan(at(nowhere, [0.1, 0.3, 1.0])).all()


def test_z_11():
    x, X = right(2.0), lambda z: 1 / (1 - 2 / z)
    check(at(x.shift(3), z), z**-3 * X(z))
    check(at(x.reverse(), 1 / z), X(z))
    assert roc(x.reverse()) == (0, 0.5)
    check(at(x.modulate(-0.25), z), X(z / -0.25))
    assert roc(x.modulate(-0.25)) == (0.5, np.inf)


def test_z_12():
    x = right(3.0).times_time()
    check(at(x, 6.0), 2.0)
    assert roc(x) == (3, np.inf)


def test_z_13():
    y = right(2.0).convolve(right(3.0))
    check(y(n)[6:10], [1, 5, 19, 65])
    check(roc(y), (3, np.inf))


def test_z_14():
    check(at(right(1 / 2) * right(1 / 3), z), 1 / (1 - 1 / (6 * z)))


def test_z_15():
    X = jsig.z_transform(Sequence.sinusoid(0.7, radius=0.9)).to_tf()
    check(X.num, [1, -0.9 * np.cos(0.7), 0])
    check(X.den, [1, -1.8 * np.cos(0.7), 0.81])


def test_z_16():
    b, a = [1.0, -1.0, 1.0], np.poly([0.5, 2, 1])
    x = jsig.inverse_z(system(b, a), (1, 2))
    check(x(n)[4:9], [-0.5, -1, -1, -1.5, -1.75])
    assert str(x) == "(-2 + 0.5^n) u[n] - 2 * 2^n u[-n - 1]"
    check(jsig.residuez(b, a)[:2], [[1, -2, 2], [0.5, 1, 2]])


def test_z_17():
    x = jsig.inverse_z(jsig.tf([1.0, -9, -6, 4], [2.0, -2, -4], dt=1.0), (0, 2))
    check(x(n), delta(-1) / 2 - 4 * delta(0) + 3 * 2.0**n * (n <= 0))


def test_z_18():
    x = jsig.inverse_z(system([2, 1], [1, -0.5]), (0.5, np.inf))
    assert str(x) == "-2 δ[n] + 4 * 0.5^n u[n]"
    check(x(n)[6:10], [2, 2, 1, 0.5])


def test_z_19():
    x = right(0.5, side="both")
    X = lambda k: jsig.z_transform(x.shift(k), one_sided=True)(z + 0j)  # noqa: E731
    check(X(0), 1 / (1 - 0.5 / z))
    check(X(1), X(0) / z + 2)
    check(X(2), X(0) / z**2 + 2 / z + 4)
    check(X(-1), z * (X(0) - 1))


def test_z_20():
    y = jsig.solve_difference_equation([1.0], [1.0, 0.5], right(1j), [2.0])
    check(y.total(n)[6:10], [0, 1j, -1 - 0.5j, 0.5 - 0.75j])
    check(y.zero_input(n), 2 * (-0.5) ** (n + 1.0) * u)
    check(y.forced(n), 1j ** (n + 1) / (1j + 0.5) * u)


def test_z_21():
    b, a = [1.0, 2.0, -0.5], [1.0, -0.5, 0.3]
    v = jsig.lfilter([1.0], a, delta(0))
    check(jsig.lfilter(b, [1.0], v), jsig.inverse_z(system(b, a))(n))


def test_z_22():
    h = jsig.inverse_z(system([0, 1, -1 / 2], [1, -1, 2 / 9]))
    check(h(n), ((1 / 3) ** (n - 1) + (2 / 3) ** (n - 1)) * (n >= 1) / 2)
    check(at(h, 1.0), 9 / 4)


def test_z_23():
    X = system([1], np.poly([1, 0.5]))
    check([jsig.initial_value(X), jsig.final_value(X)], [1, 2])


def test_z_24():
    X = system([0, np.sin(0.7)], [1, -2 * np.cos(0.7), 1])
    check(jsig.inverse_z(X)(n), np.sin(0.7 * n) * u)
    assert np.isnan(jsig.final_value(X))


def test_z_25():
    H = system([1, -2], [1, -0.5])
    flags = lambda G: [(r.causal, r.stable) for r in jsig.regions_of_convergence(G)]  # noqa: E731
    assert flags(H) == [(False, False), (True, True)]
    assert flags(jsig.inverse(H)) == [(False, True), (True, False)]
    g = jsig.inverse_z(jsig.inverse(H), "stable")
    check(g(n), delta(0) / 4 - 0.75 * 2.0**n * before)
    check(np.convolve(g(n), [1, -2])[1:16], np.convolve(delta(0), [1, -0.5])[1:16])


def test_z_26():
    G = jsig.inverse(jsig.tf([1, -1 / 2, 0], np.poly([1 / 4, 1 / 3, 0]), dt=1.0))
    outer = jsig.regions_of_convergence(G)[-1]
    assert (outer.inner, outer.causal, outer.stable) == (0.5, False, True)
    check(jsig.inverse_z(G, outer)(n), delta(-1) - delta(0) / 12 + 0.5**n * (n >= 1) / 12)


def test_the_inverse_of_a_delay_is_an_advance():
    """The shapes say that the inverse is proper. Under a trace nothing else can be seen."""
    G = jsig.inverse(jsig.digital_filter([0, 1.0, -2], [1, -0.5, 0.06]))
    expected = delta(-1) - 0.03 * delta(0) + 1.53 * 2.0**n * u
    check(jax.jit(jsig.inverse_z)(G)(n), expected)
    padded = jsig.tf([1.0, 0, 0], [0.0, 1, -0.5], dt=1.0)
    check(jsig.inverse_z(padded)(n), 0.5 ** (n + 1) * (n >= -1))


def test_z_27():
    H = system([1], [1, -1 / 2])
    check(jsig.inverse_z(H)(n), 0.5**n * u)
    check(jsig.inverse_z(jsig.inverse(H))(n), delta(0) - delta(1) / 2)


def test_z_28():
    H = system([-2, 5 / 4], [1, 1 / 4, -1 / 8])
    check(jsig.inverse_z(H)(n), (0.25**n - 3 * (-0.5) ** n) * u)
    g = jsig.inverse_z(jsig.inverse(H), "stable")
    check(g(n), delta(0) / 25 - delta(1) / 10 - 27 / 50 * (5 / 8) ** n * u)


def test_z_29():
    a, s = 2.0, np.array([1j, 0.5 + 2j, -1.0, 3.0])
    for T in (1e-3, 1e-6):
        check(T * at(right(np.exp(-a * T)), np.exp(s * T)), 1 / (s + a), T)


def test_dtft_04():
    X = lambda a: jsig.z_transform(a * right(a).shift(1)).fourier(w)  # noqa: E731
    check(X(-0.6), -0.6 / (np.exp(1j * w) + 0.6))
    assert np.isnan([X(1.0), X(-1.5)]).all()


def test_dtft_10():
    y = right(0.3).convolve(right(-0.8))
    check(y(n), ((-0.8) ** (n + 1) - 0.3 ** (n + 1)) / (-0.8 - 0.3) * u)


def test_dtft_11():
    y = right(0.3).convolve(right(0.3))
    check(y(n), (n + 1) * 0.3**n * u)
    assert str(y) == "(n 0.3^n + 0.3^n) u[n]"


def test_dtft_12():
    check(jsig.inverse_z(system([2], [1, -0.7]))(n), 2 * 0.7**n * u)


def test_dtft_13():
    h = jsig.inverse_z(system([3], [1, -5 / 6, 1 / 6]))
    assert str(h) == "(9 * 0.5^n - 6 * 0.333333^n) u[n]"
    check(h(n), (3 * right(1 / 2)).convolve(right(1 / 3))(n))
    check(at(h, 1.0), 9)


def test_dtft_14():
    a = np.convolve([1, -5 / 6, 1 / 6], [1, -1 / 4])
    y = jsig.inverse_z(system([3], a))
    check(y(n), (18 / 2.0**n - 24 / 3.0**n + 9 / 4.0**n) * u)
    check(y(n), signal.lfilter([3], [1, -5 / 6, 1 / 6], u / 4.0**n))


def test_regions_that_do_not_exist():
    b, a = [1.0, 0.0, 0.0, 0.0], np.poly([1.0, 0.9, 0.8])
    H = jsig.digital_filter(b, a)
    with pytest.raises(ValueError, match="pole on the unit circle"):
        jsig.inverse_z(H, "stable")
    with pytest.raises(ValueError, match="must not contain a pole"):
        jsig.inverse_z(H, (0.85, 1.0))
    with pytest.raises(ValueError, match="inner < outer"):
        jsig.inverse_z(H, (2.0, 1.0))
    with pytest.raises(ValueError, match=r"inner has \(2,\)"):
        jsig.inverse_z(H, ([0.1, 0.2], [0.3, 0.4, 0.5]))
    with pytest.raises(ValueError, match="roc must be"):
        jsig.inverse_z(H, "casual")
    with pytest.raises(ValueError, match="inverse_z"):
        jsig.inverse_laplace(H)
    on_device = jsig.digital_filter(b, jnp.asarray(a))
    assert np.isnan(jsig.inverse_z(on_device, "stable")(n)).all()
    check(jsig.final_value(H), 50.0, 1e-11)
