import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close


@pytest.mark.parametrize(
    "taps, cutoff, options",
    [
        (20, 0.3, {}),
        (21, 300, {"pass_zero": "highpass", "window": "blackman", "fs": 1000}),
        (20, [0.2, 0.5], {"pass_zero": False, "window": ("kaiser", 7.0)}),
        (21, [0.1, 0.2, 0.5, 0.7], {"scale": False}),
    ],
)
def test_firwin_is_scipys(taps, cutoff, options):
    assert_close(jsig.firwin(taps, cutoff, **options), signal.firwin(taps, cutoff, **options))


def test_firwin_batches_cutoffs_and_widths():
    cutoffs, widths = np.array([0.2, 0.6]), np.array([0.01, 0.1, 0.3])
    expected = [[signal.firwin(31, c, width=w) for w in widths] for c in cutoffs]
    assert_close(jsig.firwin(31, cutoffs[:, None, None], width=widths), np.array(expected))
    taps = jsig.firwin(31, jnp.array([0.2, 1.0])[:, None, None], width=jnp.array([0.1, 0.2, -1]))
    assert (np.isnan(taps).all(-1) == np.array([[0, 0, 1], [1, 1, 1]])).all()


def test_firls_is_scipys():
    bands = np.array([[[0, 10], [12, 30], [30, 50]], [[1, 5], [9, 40], [42, 49]]])
    desired, weight = [0, 0, 1, 2, 0.5, 0], np.array([[[1, 2, 3]], [[100, 1, 0.1]]])
    got = jsig.firls(61, bands, desired, weight=weight, fs=100)
    expected = [[signal.firls(61, b, desired, weight=w, fs=100) for b in bands] for w in weight]
    assert_close(got, np.array(expected), 1e-9)
    bands[1, 1, 0] = 4
    got = jsig.firls(61.0, jnp.asarray(bands), desired, weight=weight, fs=100)
    assert np.isfinite(got[:, 0]).all() and np.isnan(got[:, 1]).all()


@pytest.mark.parametrize("dtype, error", [(np.float32, 5e-6), (np.float64, 1e-13)])
def test_firls_reaches_rounding_where_the_normal_equations_are_singular(dtype, error):
    taps = jsig.firls(201, dtype([0, 0.3, 0.55, 1]), dtype([1, 1, 0, 0]))
    assert taps.dtype == dtype
    f, h = signal.freqz(np.float64(taps), worN=4000, fs=2)
    assert abs(abs(h[f <= 0.3]) - 1).max() < error and abs(h[f >= 0.55]).max() < error
    assert abs(h).max() < 1.01


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: jsig.firwin(10, 0.3, pass_zero=False), "numtaps must be odd"),
        (lambda: jsig.firwin(11, [0.3, 0.2]), "cutoff must rise"),
        (lambda: jsig.firwin(11, 1.0), "cutoff must lie strictly between"),
        (lambda: jsig.firwin(11, []), "cutoff must have at least one"),
        (lambda: jsig.firwin(11, 0.3, pass_zero="bandpass"), "at least two edges"),
        (lambda: jsig.firwin(11, 0.3, pass_zero="low"), "pass_zero"),
        (lambda: jsig.firls(10, [0, 1], [1, 1]), "numtaps must be odd"),
        (lambda: jsig.firls(11, [0, 0.5, 1], [1, 1, 0]), "bands must have shape"),
        (lambda: jsig.firls(11, [0, 0.5, 0.6, 1], [1, 0]), "desired must have 4 gains"),
        (lambda: jsig.firls(11, [0, 0.5, 0.4, 1], [1, 1, 0, 0]), "not overlap"),
        (lambda: jsig.firls(11, [0, 2], [1, 1]), "Nyquist"),
        (lambda: jsig.firls(11, [0, 1], [1, 1], weight=[-1]), "weight must be"),
    ],
)
def test_wrong_specifications_raise(call, message):
    with pytest.raises(ValueError, match=message):
        call()
