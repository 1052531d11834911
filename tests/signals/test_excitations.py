"""Test signals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close


@pytest.mark.parametrize("name", ["square", "sawtooth"])
def test_periodic_waves(name):
    t, share = np.linspace(-8 * np.pi, 8 * np.pi, 641), np.array([[0], [0.25], [0.5], [1]])
    assert_close(getattr(jsig, name)(t, share), getattr(signal, name)(t, share))
    assert np.isnan(getattr(jsig, name)(jnp.array([np.nan, 1]), jnp.array([0.5, 2]))).all()
    with pytest.raises(ValueError, match="must be from 0 to 1"):
        getattr(jsig, name)(t, 1.5)


def test_gausspulse():
    call = np.linspace(-1, 1, 101), 5, 0.3, -3, -60, True, True
    assert_close(jsig.gausspulse(*call), signal.gausspulse(*call))
    assert_close(jsig.gausspulse("cutoff", tpr=-40), signal.gausspulse("cutoff", tpr=-40))


@pytest.mark.parametrize("bits", range(2, 33))
def test_max_len_seq(bits):
    length = min(2**bits - 1, 5000)
    assert_close(*(lib.max_len_seq(bits, length=length) for lib in (jsig, signal)), 0)


def test_a_whole_period_has_a_flat_spectrum_and_a_traced_state_goes_on(rng):
    bits = np.asarray(jsig.max_len_seq(17)[0])
    assert_close(abs(np.fft.rfft(2.0 * bits - 1)[1:]) ** 2, np.full(2**16 - 1, 2.0**17))
    states = np.stack([bits[10:27], bits[500:517]])
    later = jax.jit(lambda state: jsig.max_len_seq(17, state, 100)[0])(states)
    np.testing.assert_array_equal(later, [bits[10:110], bits[500:600]])
    with pytest.raises(ValueError, match="state must not be all zeros"):
        jsig.max_len_seq(3, [0, 0, 0])
