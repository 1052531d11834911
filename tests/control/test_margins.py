"""Margins, bandwidth and stability with delays, against formulas and python-control."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jsig
from tests.support import assert_close

inf, nan = np.inf, np.nan


def random_loops(rng, count):
    """Some have integrators, sharp resonances, unstable poles or zeros on the right."""
    rate = 10 ** rng.uniform(-1, 1, (5, count))
    damping = 10 ** rng.uniform(-3, 0, (2, count)) * rng.choice([1, 1, 1, -1], (2, count))
    pairs = rate[:2] * np.exp(1j * np.arccos(-damping))
    real = -rate[2:4] * rng.choice([1, 1, 0, -1], (2, count))
    zeros = np.stack([pairs[0], pairs[0].conj(), -rate[4]], -1)
    poles = np.stack([pairs[1], pairs[1].conj(), *real], -1)
    return zeros, poles, 10 ** rng.uniform(-2, 2, count)


@pytest.mark.parametrize("kind", [jsig.System.to_zpk, jsig.System.to_tf, jsig.System.to_ss])
def test_the_worst_of_all_crossovers(rng, kind):
    loops = random_loops(rng, 150)
    found = jax.device_get(jsig.margins(kind(jsig.zpk(*loops))))
    for i, (zeros, poles, gain) in enumerate(zip(*loops, strict=True)):
        peer = control.tf(gain * np.poly(zeros).real, np.poly(poles).real)
        gains, phases, _, _, w, _ = control.stability_margins(peer, returnall=True)
        gains = gains[(gains > 1e-12) & (gains < inf)]
        expected = (
            min(gains, key=lambda g: abs(np.log(g)), default=inf),
            min(phases, key=abs, default=inf),
            min(np.radians(phases % 360) / w, default=inf),
        )
        np.testing.assert_allclose((found.gain[i], found.phase[i], found.delay[i]), expected, 1e-6)


def test_the_modulus_is_one_over_the_peak_of_the_sensitivity():
    damping = np.array([1e-6, 0.01, 0.3])
    found = jsig.margins(jsig.tf(1, np.stack([damping**0, 2 * damping, 0 * damping], -1)))
    root = np.sqrt(1 + 8 * damping**2)
    peak = np.sqrt(
        (1 + 8 * damping**2 + (1 + 4 * damping**2) * root)
        / (1 + 8 * damping**2 + (4 * damping**2 - 1) * root)
    )
    np.testing.assert_allclose(found.modulus[1:], 1 / peak[1:], 1e-9)
    np.testing.assert_allclose(found.modulus[0], 2e-6, 1e-6)


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        (jsig.tf(0.5, [1, 1]), (inf, inf, inf, 1, nan, nan)),
        (jsig.tf(0, [1, 1]), (inf, inf, inf, 1, nan, nan)),
        (jsig.tf(1e12, [1, 0]), (inf, 90, np.pi / 2e12, 1, 1e12, nan)),
        (jsig.tf(1e-12, [1, 1, 0]), (inf, 90, np.pi / 2e-12, 1, 1e-12, nan)),
        (jsig.tf(2, [1, -1]), (0.5, 60, np.pi / 27**0.5, 1, 3**0.5, 0)),
        (jsig.tf(4, [1, 0, 0]), (1, 0, 0, 0, 2, 2)),
        (jsig.tf([-0.5, 0], [1, 1]), (2, inf, inf, 0.5, nan, inf)),
        (jsig.tf(1, [1, 1]), (inf, inf, inf, 1, nan, nan)),
        (jsig.tf(0.5, [1, -0.5], dt=1.0), (3, inf, inf, 2 / 3, nan, np.pi)),
        (jsig.tf(2, [1, -1], dt=1.0), (1, 0, 0, 0, np.pi, np.pi)),
        (jsig.tf(-2, 1), (0.5, inf, 0, 1, nan, 0)),
        (jsig.tf(3, 1), (inf, inf, 0, 4, nan, nan)),
        (jsig.tf(1, [1, -1], dt=0.5), (2, 60, 0.5, 0.5, 2 * np.pi / 3, 2 * np.pi)),
    ],
)
def test_special_loops(loop, expected):
    np.testing.assert_allclose(jax.tree.leaves(jsig.margins(loop)), expected, 1e-9, 1e-14)


def test_a_pole_on_the_axis_is_no_crossover():
    found = jsig.margins(jsig.tf([1, 1], [1, 0, 1]))
    assert_close([found.phase, found.gain_crossover], [60, 3**0.5])
    assert found.gain == inf


def test_a_gain_that_only_nears_one_has_no_crossover():
    flat = [
        jsig.tf(1, np.poly(jsig.butter(n, 1, analog=True, output="zpk")[1]).real) for n in (2, 5)
    ]
    for loop in (*flat, jsig.tf([1, 0], [1, 1]), flat[0] * jsig.dead_time(1.0)):
        assert jsig.margins(loop).phase == inf


def test_zeros_on_the_axis():
    assert_close(jsig.margins(jsig.tf([3, 0, 3], [1, 0.1, 1])).modulus, 1.0, 1e-6)
    hold = jsig.tf(1, [1, 0]) * (1 - jsig.dead_time(1.0))
    half = optimize.brentq(lambda w: np.sinc(w / 2 / np.pi) - 10**-0.15, 1, 4)
    assert_close(jsig.bandwidth(hold), half, 1e-8)
    assert jsig.margins(jsig.tf(0.3, [1, 1]) * (1 + 0.9 * jsig.dead_time(1.0))).gain == inf


def test_a_very_slow_loop_is_stable():
    assert jsig.is_stable(jsig.feedback(jsig.tf(1e-15, [1, 0]) * jsig.dead_time(1.0)))


@pytest.mark.parametrize(
    "peer",
    [
        control.tf(43.4, [1, 2.5, 39.5]).sample(0.05),
        control.tf(1e15, [10, 1.01e7, 1e11]),
        control.tf(50, [5, 10.25, 6.25, 1]),
        control.tf([1, 0.5, 0.05], [1, 0, 0, 0]),
    ],
    ids=["a sampled resonance", "wide scales", "a negative margin", "three integrators"],
)
def test_loops_that_other_solvers_have_tripped_over(peer):
    found = jsig.margins(jsig.as_system(peer))
    np.testing.assert_allclose([found.gain, found.phase], control.margin(peer)[:2], 1e-6)


def test_rounded_integrators_give_no_gain_margin_of_zero(rng):
    loop = jsig.zpk([-1], [0, 0, -10], 30)
    mixed = jsig.change_basis(loop, np.linalg.qr(rng.normal(size=(20, 3, 3)))[0])
    assert (jsig.margins(mixed).gain == inf).all()
    sampled = jsig.discretize(loop.to_tf(), np.array([0.01, 0.013, 0.1]))
    assert (jsig.margins(sampled).gain > 1).all()


def test_sampled_loops(rng):
    plant = jsig.discretize(jsig.zpk([], [0, -1, -2], 2), np.array([1e-4, 0.05, 0.5]))
    found = jsig.margins(plant)
    L = jsig.frequency_response(plant, jnp.stack([found.gain_crossover, found.phase_crossover], -1))
    assert_close(-L, np.stack([np.exp(1j * np.radians(found.phase)), 1 / found.gain], -1), 1e-9)
    peer = control.margin(control.tf(2, [1, 3, 2, 0]).sample(0.5))
    assert_close([found.gain[2], found.phase[2]], peer[:2], 1e-6)
    assert_close(found.gain[0], 3.0, 1e-3)


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_an_integrator_with_dead_time(unit):
    delay = np.array([1e-3, 0.4, 1.0]) * unit
    found = jsig.margins(jsig.tf(1 / unit, [1, 0]) * jsig.dead_time(delay))
    np.testing.assert_allclose(found.gain, np.pi / 2 * unit / delay, 1e-9)
    np.testing.assert_allclose(found.delay, np.pi / 2 * unit - delay, 1e-9)


def test_a_resonance_many_turns_of_the_delay_away():
    def L(w):
        return 0.1 * np.exp(-1j * w) / (1j * w) * 4e4 / (4e4 - w * w + 0.4j * w)

    loop = jsig.tf(4e3, [1, 0.4, 4e4, 0]) * jsig.dead_time(1.0)
    found, w = jsig.margins(loop), np.linspace(0.01, 400, 2_000_000)
    values = L(w)
    places = np.flatnonzero((np.diff(np.sign(values.imag)) != 0) & (values.real[1:] < 0))
    gains = [-1 / L(optimize.brentq(lambda x: L(x).imag, w[i], w[i + 1])).real for i in places]
    assert_close(found.gain, min(gains), 1e-8)
    assert_close(found.modulus, abs(1 + values).min(), 1e-6)


def test_derivatives_follow_the_crossover():
    def both(gain, delay):
        found = jsig.margins(jsig.tf(gain, [1, 0]) * jsig.dead_time(delay))
        return jnp.stack([found.gain, found.phase, found.phase_crossover])

    expected = [[-np.pi / 4, -np.pi], [-90 / np.pi, -360 / np.pi], [0, -2 * np.pi]]
    assert_close(np.transpose(jax.jacrev(both, (0, 1))(2.0, 0.5)), np.array(expected), 1e-9)
    # The phase margin keeps its derivative where there is no gain margin.
    assert_close(
        jax.grad(lambda k: jsig.margins(jsig.tf(k, [1, 1])).phase)(2.0), -90 / np.pi / 3**0.5
    )


def test_a_zero_at_nyquist_spoils_no_derivative():
    def phase(gain):
        return jsig.margins(jsig.discretize(jsig.tf(gain, [1, 1]), 0.1, "bilinear")).phase

    assert_close(jax.grad(phase)(2.0), -90 / np.pi / 3**0.5, 1e-9)


def test_bad_loops():
    with pytest.raises(ValueError, match="one input and one output"):
        jsig.margins(jsig.ss(-1, [[1, 1]], 1, 0))
    with pytest.raises(TypeError, match="must be real"):
        jsig.margins(jsig.tf(1, [1, 1j]))
    found = jsig.margins(jsig.tf(jnp.array([[2.0], [nan]]), [1, 1]))
    assert np.isnan(found.phase).tolist() == np.isnan(found.gain).tolist() == [False, True]


def test_bandwidth():
    system = jsig.tf([1, 0.02, 1], [1, 0.3, 1]) * jsig.tf(5, [0.1, 1])
    assert_close(jsig.bandwidth(system), control.bandwidth(jsig.to_control(system)), 1e-6)
    half = 10 * np.log10(2)
    assert_close(jsig.bandwidth(jsig.tf(5, [1, 2]) * jsig.dead_time(0.3), half), 2.0)
    assert_close(jsig.bandwidth(jsig.digital_filter([1, 1], 1, dt=0.1), half), 5 * np.pi)
    assert jsig.bandwidth(jsig.tf([1, 1], [1, 2])) == inf
    with pytest.raises(ValueError, match="DC gain"):
        jsig.bandwidth(jsig.tf(1, [1, 0]))


def test_the_edge_of_stability_with_a_delay():
    edges = {(1, 0): np.pi / 4, (1, 1): 2 * np.pi / 27**0.5, (1, -1): np.pi / 27**0.5}
    shares = np.array([0, 1e-6, 0.999999, 1, 1.000001, 30])
    for den, edge in edges.items():
        loop = jsig.feedback(jsig.tf(2, den) * jsig.dead_time(edge * shares))
        assert jsig.is_stable(loop).tolist() == [True] * 3 + [False] * 3


def test_stability_agrees_with_a_long_approximation(rng):
    zeros, poles, gain = random_loops(rng, 200)
    delays = rng.uniform(0, 0.3, (2, 200))
    plant = jsig.zpk(zeros, poles, gain / 10)
    loop = jsig.feedback(plant * (jsig.dead_time(delays[0]) - 0.4 * jsig.dead_time(delays[1])))
    expected = np.linalg.eigvals(jsig.pade(loop, 14).A).real.max(-1) < 0
    assert 30 < expected.sum() < 170
    np.testing.assert_array_equal(jsig.is_stable(loop), expected)


def test_loops_of_delays_alone_hidden_poles_and_samples():
    echoes = jsig.feedback(np.array([0.9, -0.9, 1.0, 1.1]) * jsig.dead_time(1.0))
    assert jsig.is_stable(echoes).tolist() == [True, True, False, False]
    plants = jsig.tf(1, [[1, 1, 1], [1, 0, 1], [1, 1, 0], [1, -1, 1]]) * jsig.dead_time(1.0)
    assert jsig.is_stable(plants).tolist() == [True, False, False, False]
    edge = 2 * np.sin(np.pi / (4 * 20 + 2))
    summed = jsig.tf(edge * np.array([[0.99], [1.01]]), [1, -1], dt=0.1)
    loop = summed * jsig.dead_time(2.0, dt=0.1)
    assert jsig.is_stable(jsig.feedback(loop)).tolist() == [True, False]
    assert_close(jsig.margins(loop).gain, [1 / 0.99, 1 / 1.01])


def test_pid():
    s = 0.3 + 2j
    assert_close(jsig.pid(2, 3, 4, 0.1)(s), 2 + 3 / s + 4 * s / (0.1 * s + 1))
    assert_close(jsig.pid(2, 0, [4, 0])(s), [2 + 4 * s, 2])
    assert jsig.pid(2, 0, 0, 0.1).order == 0
    with pytest.raises(ValueError, match="filter_time"):
        jsig.pid(1, 1, 1, -1)
