import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise

RATIONAL = ["bilinear", "euler", "backward_diff"]
ZEROS, POLES, GAIN = [-4.0], [-1 + 2j, -1 - 2j, -0.5], 3.0
NUM, DEN = signal.zpk2tf(ZEROS, POLES, GAIN)
POINTS = np.exp(1j * np.array([0.01, 0.5, 2.0]))


def of_kind(kind):
    if kind == "sos":
        return jsig.sos([[0, 3, 12, 1, 2, 5], [0, 0, 1, 0, 1, 0.5]], dt=None)
    return jsig.tf(NUM, DEN) if kind == "tf" else jsig.zpk(ZEROS, POLES, GAIN)


def values(system, x=POINTS):
    """Return the transfer function at `x`, in NumPy."""

    def ratio(num, den):
        return np.polyval(np.array(num), x) / np.polyval(np.array(den), x)

    if hasattr(system, "num"):
        return ratio(system.num, system.den)
    if hasattr(system, "sections"):
        return np.prod([ratio(row[:3], row[3:]) for row in np.array(system.sections)], 0)
    zeros, poles = (np.array(r)[np.isfinite(r)] for r in (system.zeros, system.poles))
    return float(system.gain) * np.prod(x[:, None] - zeros, 1) / np.prod(x[:, None] - poles, 1)


def arrays(system):
    return system.A, system.B, system.C, system.D


@pytest.mark.parametrize("method", ["zoh", "foh", "impulse", *RATIONAL])
def test_state_space_agrees_with_scipy_and_comes_back(rng, method):
    A, B, C, D = (noise(rng, shape) for shape in ((3, 3), (3, 2), (2, 3), (2, 2)))
    D, periods = D * (method != "impulse"), [0.01, 0.4]
    result = jsig.discretize(jsig.ss(A, B, C, D), periods, method)
    for i, dt in enumerate(periods):
        expected = signal.cont2discrete((A, B, C, D), dt, method)[:4]
        assert_close([np.array(m)[i] for m in arrays(result)], expected)
    if method not in ("foh", "impulse"):
        back = jsig.to_continuous(result, method)
        assert back.dt is None
        assert_close(arrays(back), [np.stack([m, m]) for m in (A, B, C, D)])


@pytest.mark.parametrize(
    ("kind", "method"),
    [("sos", "zoh"), ("zpk", "euler"), ("sos", "backward_diff")]
    + [(kind, "bilinear") for kind in ("tf", "zpk", "sos")],
)
def test_other_kinds_agree_with_scipy_and_come_back(kind, method):
    system = of_kind(kind)
    result = jsig.discretize(system, 0.2, method)
    assert (type(result), result.dt) == (type(system), 0.2)
    num, den, _ = signal.cont2discrete((NUM, DEN), 0.2, method)
    np.testing.assert_allclose(
        values(result), np.polyval(num[0], POINTS) / np.polyval(den, POINTS), 1e-9
    )
    back = jsig.to_continuous(result, method)
    np.testing.assert_allclose(values(back), values(system), 1e-9)
    assert jax.tree.map(np.shape, jax.tree.leaves(back)) == jax.tree.map(
        np.shape, jax.tree.leaves(system)
    )


@pytest.mark.parametrize("kind", ["tf", "zpk"])
def test_a_pole_far_past_nyquist_comes_back(kind):
    poles = [*POLES, -50.0]
    system = jsig.zpk(ZEROS, poles, GAIN)
    sampled = jsig.discretize(system, 1.0)
    back = jsig.to_continuous(sampled.to_tf() if kind == "tf" else sampled)
    np.testing.assert_allclose(values(back), values(system), 1e-11)


def test_matched_agrees_with_control_and_takes_an_integrator():
    expected = control.sample_system(control.tf(NUM, DEN), 0.2, "matched")
    np.testing.assert_allclose(
        values(jsig.discretize(of_kind("zpk"), 0.2, "matched")), expected(POINTS)
    )
    result = jsig.discretize(jsig.zpk([-4.0], [0, -1, -0.5], 3.0), 0.2, "matched")
    np.testing.assert_allclose(values(result, np.exp([2e-8j])), 24 / 1e-7j, 1e-6)


def test_prewarp_keeps_one_frequency_and_fails_alone():
    result = jsig.discretize(of_kind("tf"), 0.2, "bilinear", prewarp=jnp.array([10.0, 0.0, 16.0]))
    np.testing.assert_allclose(values(result[0])[2], values(of_kind("tf"), 10j))
    assert_close(result[1].den, signal.bilinear(NUM, DEN, 5)[1])
    assert np.isnan(result[2].den).all()


def test_a_bad_period_on_the_device_fails_alone(rng):
    A = np.array(jsig.discretize(jsig.ss(-1, 1, 1, 0), jnp.array([1.0, 0.0, -1.0])).A)
    assert_close(A.ravel(), np.array([np.exp(-1), np.nan, np.nan]))


@pytest.mark.parametrize("method", ["zoh", "bilinear"])
def test_float32_polynomials_in_any_unit_of_time(method):
    rates, (num, den) = np.array([[1e-4], [1e9]]), signal.butter(4, 1, analog=True)
    expected = np.trim_zeros(signal.cont2discrete((num, den), 0.1, method)[0][0], "f")
    system = jsig.tf(np.float32(rates**4), np.float32(den * rates ** np.arange(5)))
    result = jsig.discretize(system, np.float32(0.1 / rates[:, 0]), method)
    assert_close(result.num, np.stack([expected, expected]), 1e-5)


def test_no_derivative_in_what_would_change_the_order():
    def moved(x):
        digital = jsig.discretize(jsig.tf(1, x[:2]), 2.0, "bilinear")
        analog = jsig.to_continuous(jsig.zpk(x[2:], [0], 1.0, 2.0), "bilinear")
        return digital.num[0] + analog.gain

    assert_close(jax.jit(jax.jacfwd(moved))(np.array([0, 2, -1.0])), [np.nan, -0.25, np.nan])


def test_c2d_singular_stiff():
    result = jsig.discretize(jsig.ss([[0, 1], [0, -4e6]], [[0], [4e6]], [[1, 0]], 0), 0.5)
    np.testing.assert_allclose(result.A, [[1, 2.5e-7], [0, 0]], 1e-8, 1e-14)
    np.testing.assert_allclose(result.B, [[0.49999975], [1]], 1e-8, 1e-14)


def test_improper_c2d():
    result = jsig.discretize(jsig.tf([2, 5], [1]), 0.1, "bilinear")
    assert_close((result.num, result.den), (np.array([45, -35]), np.ones(2)), 1e-13)
    roots = jsig.discretize(jsig.zpk([-2.5], [], 2), 0.1, "bilinear")
    np.testing.assert_allclose(values(roots), values(result))


def test_initial_state_from_derivatives_in_any_units():
    # y'' + 3 y' + 2 y = 5 v' + 4 v has y = 4 x1 + 5 x2, y' = -10 x1 - 11 x2 + 5 v.
    rates = np.array([1e-6, 1, 1e9])[:, None, None]
    units = np.array([1e-15, 1e10])
    A, B, C = np.array([[0, 1], [-2, -3]]), np.array([[0], [1]]), np.array([[4, 5]])
    system = jsig.ss(rates * A * units[:, None] / units, rates * B * units[:, None], C / units, 0)
    x = jsig.initial_state(system, [14, -17] * rates[:, 0] ** [0, 1], [3])
    np.testing.assert_allclose(x, np.tile([1, 2] * units, (3, 1)))


def test_initial_state_from_samples_of_several_outputs(rng):
    A, B, C, D, u, x0 = (noise(rng, s) for s in ((3, 3), (3, 2), (2, 3), (2, 2), (2, 2), 3))
    y, system = signal.dlsim((A, B, C, D, 1), u.T, x0=x0)[1].T, jsig.ss(A, B, C, D, 1)
    assert_close(jsig.initial_state(system, y, u), x0)
    with pytest.raises(ValueError, match="contradicts itself"):
        jsig.initial_state(system, y + np.eye(2), u)
    with pytest.raises(ValueError, match="unobservable"):
        jsig.initial_state(jsig.ss(np.eye(3), B, C, D, 1), y, u)


def test_a_difference_equation_goes_on_from_its_past(rng):
    b, a, x = noise(rng, 4), np.array([2, -0.5, 0.3]), noise(rng, 6)
    past = np.zeros(2), np.zeros(3)
    for part, expected in zip(x.reshape(3, 2), signal.lfilter(b, a, x).reshape(3, 2), strict=True):
        run = jsig.difference_equation(b, a, part, *past)
        past = run.past_y, run.past_x
        assert_close(run.y, expected)


LAG, SAMPLED = jsig.ss(-1, 1, 1, 1), jsig.ss(-0.5, 1, 1, 0, dt=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jsig.discretize(LAG, 0), "dt must be positive"),
        (lambda: jsig.discretize(LAG, None), "dt must be a positive"),
        (lambda: jsig.discretize(LAG, 1, "tustin"), "method must be one of"),
        (lambda: jsig.discretize(SAMPLED, 1), "system must be continuous"),
        (lambda: jsig.discretize(LAG, 1, prewarp=1), "prewarp must be None"),
        (lambda: jsig.discretize(LAG, 1, "bilinear", prewarp=4), "prewarp must be in"),
        (lambda: jsig.discretize(LAG, 1, "impulse"), "strictly proper"),
        (lambda: jsig.discretize(jsig.tf([2, 5], [1]), 1), "must be proper"),
        (lambda: jsig.discretize(jsig.ss(-1, [[1, 1]], 1, 0), 1, "matched"), "one input and one"),
        (lambda: jsig.to_continuous(LAG), "system must be discrete"),
        (lambda: jsig.to_continuous(SAMPLED), "negative real axis"),
        (lambda: jsig.initial_state(of_kind("tf"), [1, 2]), "at least 3 values"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
