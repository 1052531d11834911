import jax
import numpy as np
import pytest
from scipy import signal

from jsig._base.compiled import compiled
from jsig.systems.conversion import zpk_to_sections
from tests.support import assert_close, noise

to_sections = compiled(zpk_to_sections)
W = np.linspace(0.01, 3.1, 50)


def response(sections):
    return np.stack([signal.freqz_sos(s, W)[1] for s in np.asarray(sections) + np.float64(0)])


def product(zeros, poles, gain):
    z = np.exp(1j * W)[:, None]
    top = np.where(np.isinf(zeros[:, None]), 1, z - zeros[:, None]).prod(-1)
    return gain[:, None] * top / (z - poles[:, None]).prod(-1)


def conjugate_roots(rng, count):
    """Return shuffled roots with any number of complex pairs, some of them repeated."""
    pairs = 0.5 * noise(rng, 2, complex)[rng.integers(0, 2, rng.integers(0, count // 2 + 1))]
    reals = rng.choice([0, 0.9, -0.3, 0.5, 1.5], count - 2 * len(pairs))
    return rng.permutation(np.concatenate([pairs, pairs.conj(), reals]))


@pytest.mark.parametrize("m, n", [(0, 0), (4, 7)])
def test_any_mix_of_roots_keeps_its_response_and_delay(rng, m, n):
    zeros, poles = (np.stack([conjugate_roots(rng, k) for _ in range(200)]) for k in (m, n))
    zeros[zeros == 0.5] = np.inf
    gain = noise(rng, 200)
    sections = to_sections(zeros, poles, gain)
    assert sections.dtype == float and sections.shape == (200, max(1, (n + 1) // 2), 6)
    np.testing.assert_allclose(response(sections), product(zeros, poles, gain), 1e-10)


def test_a_complex_gain_allows_unpaired_roots_and_a_real_one_does_not(rng):
    zeros, poles, gain = noise(rng, (2, 2), complex), noise(rng, (2, 3), complex), np.ones(2)
    zeros[0], poles[0] = [1j, -1j], [0.1, 0.2, 0.3]
    assert_close(response(to_sections(zeros, poles, 1j * gain)), product(zeros, poles, 1j * gain))
    sections = to_sections(zeros, poles, gain)
    assert np.isfinite(sections[0]).all() and np.isnan(sections[1]).all()


def test_pairing_and_order_are_scipys():
    zeros, poles, gain = signal.ellip(8, 1, 60, 0.3, output="zpk")
    got, expected = np.array(to_sections(zeros, poles, gain)), signal.zpk2sos(zeros, poles, gain)
    for sections in (got, expected):
        sections[:, :3] /= sections[:, :1]
    assert_close(got, expected)


def test_float32_holds_tiny_gains_and_far_zeros():
    zeros = np.complex64([[-1] * 4, [1e20j, -1e20j, 1e25, 2]])
    poles, gain = np.complex64([[0.1, 0.2, 0.3, 0.4]] * 2), np.float32([1e-36, 1e-30])
    sections = to_sections(zeros, poles, gain)
    assert sections.dtype == np.float32 and abs(sections[0, :, :3]).min() > 1e-19
    expected = product(zeros.astype(complex), poles, gain)
    np.testing.assert_allclose(response(sections), expected, 1e-5)


def test_the_derivative_in_the_gain_is_right_at_zero():
    roots = np.array([0.5, 0.25, -0.5])
    slope = jax.grad(lambda k: to_sections(roots, roots, k)[:, 0].prod())(0.0)
    assert slope == 1


def test_a_wide_stop_band_is_not_ordered_by_sharpness(rng):
    x = np.float32(rng.standard_normal(5000))
    zeros, poles, gain = signal.butter(12, [0.02, 0.7], "bandstop", output="zpk")
    sections = np.float32(to_sections(zeros, poles, gain))
    exact = signal.sosfilt(np.float64(sections), x)
    assert_close(signal.sosfilt(sections, x), exact, 1e-4)
