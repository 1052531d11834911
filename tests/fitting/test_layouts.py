"""Records as people hold them: in frames, or with a row for each sample."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jsig

U = np.random.default_rng(0).standard_normal((60, 2))
Y = signal.lfilter([0, 1], [1, -0.8], U @ [1.0, -2.0])
W = np.linspace(0.1, 3, 60)


def test_a_frames_rows_are_time():
    u, y = pd.DataFrame(U).convert_dtypes(), pd.Series(Y, dtype="Float64")
    y[7] = pd.NA
    for held in y, y.to_frame():
        fit = jsig.fit_io(u, held, 1, weights=held.notna(), mimo=True)
        np.testing.assert_allclose(fit.system.A, [[0.8]])
        np.testing.assert_allclose(fit.system.C @ fit.system.B, [[1, -2]])


def test_a_frames_columns_are_a_batch_unless_it_fits_as_it_stands():
    poles = np.array([0.8, -0.5, 0.3, 0.1])
    h = pd.DataFrame(poles ** np.arange(3)[:, None])
    for held in h[[0, 1]], h[[0, 1]].T:
        np.testing.assert_allclose(jsig.fit_impulse_response(held, 1).system.A.ravel(), poles[:2])
    with pytest.warns(UserWarning, match="columns are read as time"):
        fit = jsig.fit_impulse_response(h.T, 1)
    np.testing.assert_allclose(fit.system.A.ravel(), poles)


COLUMNS = {
    "fit_io": lambda x: jsig.fit_io(x, x, 1),
    "fit_impulse_response": lambda x: jsig.fit_impulse_response(x, 1),
    "fit_frequency_response": lambda x: jsig.fit_frequency_response(W, x, 1),
    "fit_magnitude": lambda x: jsig.fit_magnitude(W, x, 1),
    "fit_equalizer": lambda x: jsig.fit_equalizer(W, x, 10.0),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_samples_in_rows_are_named(name):
    with pytest.raises(ValueError, match=r"a column of shape \(60, 1\); pass \w+\[\.\.\., 0\]"):
        COLUMNS[name](U[:, :1])
    with pytest.raises(ValueError, match=r"shape \(60, 2\).*moveaxis\(\w+, -2, -1\)"):
        COLUMNS[name](U)


def test_channels_in_columns_are_named():
    for u in U, np.ones((60, 3)):
        with pytest.raises(ValueError, match=r"last axis.*moveaxis\(., -2, -1\)"):
            jsig.fit_io(u, U, 1, mimo=True)
    with pytest.raises(ValueError, match=r"moveaxis\(h, -3, -1\)"):
        jsig.fit_impulse_response(np.ones((60, 2, 2)), 2, mimo=True)
