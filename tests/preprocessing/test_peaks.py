"""Peaks and their measures, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise

CONDITIONS = [
    {},
    {"height": (0, 20), "threshold": 0.2},
    {"distance": 17.5},
    {"prominence": 2, "wlen": 301},
    {"prominence": (None, 9), "width": 3, "rel_height": 0.9, "distance": 3},
    {"height": np.linspace(-20, 20, 3000), "width": (None, None)},
]


@pytest.mark.parametrize("conditions", CONDITIONS)
def test_find_peaks(rng, conditions):
    x = noise(rng, 3000).cumsum()
    assert_close(jsig.find_peaks(x, **conditions), signal.find_peaks(x, **conditions))


def test_flat_tops_nans_and_infinities(rng):
    x = rng.integers(0, 4, 2000).astype(float)
    x[[50, 900]], x[1500] = np.nan, np.inf
    conditions = {"plateau_size": (1, 3), "prominence": 1}
    assert_close(jsig.find_peaks(x, **conditions), signal.find_peaks(x, **conditions))


@pytest.mark.parametrize("length", [0, 1, 2, 9])
def test_a_signal_with_no_peak(length):
    peaks, found = jsig.find_peaks(np.arange(length), width=0)
    assert {v.shape for v in (peaks, *found.values())} == {(0,)}


def test_a_batch_is_filled_up_to_its_longest_member(rng):
    x, least = noise(rng, (4, 200)), np.array([[0.0], [1], [2], [9]])
    peaks, found = jsig.find_peaks(x, height=least, prominence=0)
    for i in range(4):
        places, expected = signal.find_peaks(x[i], height=least[i, 0], prominence=0)
        count = len(places)
        assert found["count"][i] == count
        np.testing.assert_array_equal(peaks[i], [*places, *[-1] * (peaks.shape[1] - count)])
        assert_close(found["prominences"][i, :count], expected["prominences"])
        assert np.isnan(found["prominences"][i, count:]).all()
    assert_close(jsig.peak_prominences(x, peaks)[0], found["prominences"])


def test_under_a_trace_size_is_needed_and_the_count_tells_of_more():
    x = jnp.array([0.0, 1, 0, 2, 0, 3, 0])
    with pytest.raises(TypeError, match="under a trace pass size="):
        jax.jit(jsig.find_peaks)(x)
    peaks, found = jax.jit(lambda x: jsig.find_peaks(x, size=2))(x)
    assert (peaks.tolist(), found["count"]) == ([1, 3], 3)


def test_entries_that_fill_up_do_not_spoil_a_gradient():
    def total(x):
        return jnp.nansum(jsig.find_peaks(x, width=0, size=3)[1]["prominences"])

    assert jax.grad(total)(jnp.array([0.0, 4, 1, 2])).tolist() == [0, 1, -1, 0]


def test_measures_of_given_peaks(rng):
    x = noise(rng, 1000).cumsum()
    peaks = signal.find_peaks(x)[0]
    known = signal.peak_prominences(x, peaks, 90)
    assert_close(jsig.peak_prominences(x, peaks, 90), known)
    assert_close(jsig.peak_widths(x, peaks, 1, known), signal.peak_widths(x, peaks, 1, known))
    assert_close(jsig.peak_widths(x, peaks), signal.peak_widths(x, peaks))


def test_an_index_outside_is_refused_on_the_host_and_nan_on_a_device():
    with pytest.raises(ValueError, match="not a valid index into 3 samples"):
        jsig.peak_widths([0, 1, 0], [3])
    widths = jsig.peak_widths([0, 1, 0], jnp.array([1, 3, -7]))[0]
    np.testing.assert_array_equal(widths, [1, np.nan, np.nan])
    with pytest.raises(ValueError, match=r"height must be a number.*got shape \(4,\)"):
        jsig.find_peaks([0, 1, 0], height=np.ones(4))
