"""Norms and reduction with x64 off."""

import control
import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal

import jsig
from tests.defaults.support import assert_right


def test_float64_data_keeps_its_digits():
    b, a = signal.butter(4, 0.01)
    system, h = jsig.digital_filter(b, a), signal.lfilter(b, a, np.eye(1, 3000)[0])
    assert_right(jsig.hinf_norm(system), np.array(1.0), 1e-6)
    assert_right(jsig.h2_norm(system), np.linalg.norm(h), 1e-6)
    reduced = jsig.balanced_truncation(system, 2, keep_dc_gain=True)
    assert_right(jsig.dc_gain(reduced), np.array(1.0), 1e-6)
    modes = jsig.damping(jsig.zpk([], [np.exp(-1e-9)], 1, 1e-9))
    assert_right(modes.natural_frequencies, np.ones(1), 1e-6)
    assert jsig.minimal_realization(jsig.tf([1, 1 + 1e-9], [1, 3, 2])).order == 2
    assert jsig.as_system(control.tf([[[1], [2]]], [[[1, 0.1], [1, 0.4, 0.03]]])).order == 2
    nearly_singular = jsig.ss(-np.eye(2), np.eye(2), [[1, 1], [1, 1 + 1e-9]], 0)
    assert_right(jsig.singular_values(nearly_singular, 0)[1], np.array(5e-10), 1e-5)


def test_traced_float32_data():
    def results(ratio):
        system = jsig.tf(1e6, jnp.stack([1, 2e3 * ratio, 1e6]))
        hankel = jsig.hankel_singular_values(system)
        return jsig.hinf_norm(system), jsig.h2_norm(system), hankel[0] - hankel[1]

    ratio = np.array([1e-3, 0.3])
    hinf, h2, gap = jax.jit(jax.vmap(results))(ratio)
    np.testing.assert_allclose(hinf, 1 / (2 * ratio * np.sqrt(1 - ratio**2)), 1e-6)
    np.testing.assert_allclose(h2, np.sqrt(250 / ratio), 1e-4)
    np.testing.assert_allclose(gap, 0.5, 1e-3)  # half of the DC gain
