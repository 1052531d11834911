"""Equiripple filters, filters of any gain, and their minimum-phase forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close


@pytest.mark.parametrize(
    ("taps", "bands", "gains", "options"),
    [
        (41, [0, 100, 150, 300, 340, 500], [0, 1, 0.2], {"weight": [3, 1, 9], "fs": 1000}),
        (40, [0, 0.2, 0.25, 0.5], [1, 0], {}),
        (21, [0.05, 0.45], [1], {"type": "hilbert"}),
        (20, [0, 0.3, 0.4, 0.5], [2, 0], {"type": "differentiator", "grid_density": 8}),
    ],
)
def test_remez(taps, bands, gains, options):
    assert_close(*(lib.remez(taps, bands, gains, **options) for lib in (jsig, signal)), 1e-9)


def test_a_long_filter_alternates_often_enough_to_be_the_best():
    """By Chebyshev's theorem, once more than it has terms. The ripple is near 1e-8."""
    taps, edges = 401, [0, 0.2, 0.224, 0.5]
    h = np.asarray(jsig.remez(taps, edges, [1, 0]))
    f = np.concatenate([np.linspace(*edges[:2], 5000), np.linspace(*edges[2:], 7000)])
    error = np.cos(2 * np.pi * np.outer(f, np.arange(taps) - taps // 2)) @ h - (f <= 0.2)
    large = np.sign(error[abs(error) > 0.8 * abs(error).max()])
    assert (np.diff(large) != 0).sum() + 1 >= taps // 2 + 2 and abs(error).max() < 1e-7


def test_a_batch_with_a_wrong_member():
    bands = jnp.array([[[0, edge], [0.25, 0.5]] for edge in (0.15, 0.3, 0.2)])
    h = jsig.remez(40, bands, [1, 0])
    assert np.isnan(h[1]).all()
    assert_close(h[2], signal.remez(40, [0, 0.2, 0.25, 0.5], [1, 0]), 1e-9)


def test_a_filter_that_is_not_the_best_is_never_returned():
    with pytest.raises(ValueError, match="no equiripple filter was found in maxiter = 1"):
        jsig.remez(40, [0, 0.2, 0.25, 0.5], [1, 0], maxiter=1)
    with pytest.raises(ValueError, match="too few points for 40 taps"):
        jsig.remez(40, [0.1, 0.101, 0.25, 0.251], [1, 0])
    with pytest.raises(ValueError, match=r"desired must have shape \(..., 2\)"):
        jsig.remez(40, [0, 0.2, 0.25, 0.5], [1, 1, 0, 0])


@pytest.mark.parametrize(
    ("taps", "gain", "odd"), [(30, [1, 1, 0.2, 0], False), (31, [0, 1, 3, 0], True)]
)
def test_firwin2(taps, gain, odd):
    call, options = (taps, [0, 2.0, 2, 4], gain), {"antisymmetric": odd, "fs": 8}
    assert_close(jsig.firwin2(*call, **options), signal.firwin2(*call, **options))


@pytest.mark.parametrize(
    ("freq", "gain", "message"),
    [
        ([0, 0.5], [1, 0], "end with fs / 2"),
        ([0, 0.6, 0.5, 1], [1, 1, 0, 0], "freq must rise"),
        ([0, 1], [1, 1], "gain must be 0 at fs / 2 for 30 symmetric taps"),
    ],
)
def test_firwin2_refuses(freq, gain, message):
    with pytest.raises(ValueError, match=message):
        jsig.firwin2(30, freq, gain)


@pytest.mark.parametrize("options", [{}, {"half": False}, {"method": "hilbert"}])
def test_minimum_phase(options):
    h = signal.remez(31, [0, 0.1, 0.2, 0.5], [1, 0])
    # Where "hilbert" lifts the gain to 0, SciPy takes the logarithm of a rounding error.
    tolerance = 1e-3 if "method" in options else 1e-5
    assert_close(jsig.minimum_phase(h, **options), signal.minimum_phase(h, **options), tolerance)


def test_minimum_phase_is_the_factor_with_its_zeros_inside():
    factor = np.poly([0.5, -0.3, 0.6j, -0.6j]).real
    assert_close(jsig.minimum_phase(np.convolve(factor, factor[::-1])), factor, 1e-6)
