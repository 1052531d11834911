"""The routines of the fits and of resampling, each against the JAX function that defines it."""

import jax
import numpy as np
import pytest
from scipy import signal

from jsig.fitting.output_error import _least_output_error, neutral_pairs
from jsig.fitting.records import _scale_records
from jsig.sampling.resample_poly import _polyphase_sums
from tests.kernels.twins import assert_twins_agree, both_ways
from tests.support import assert_close, noise, stable_matrices


def test_scale_records(rng):
    y, u, weights = noise(rng, (10, 2, 3, 9)), noise(rng, (10, 2, 9)), rng.random((10, 3, 9))
    length, dt = np.int32([9, 7] * 5), np.ones(10)
    u[1::2, :, 7:] = 0
    y[0] *= 1e200
    u[0] *= 1e-200
    y[1, :, 1] = u[1, 0] = 0
    y[2, 0, 0, 4], weights[2, 0, 4] = np.nan, 0
    y[3, 0, 0, 4] = np.inf
    weights[4, 0, 0], weights[5, 0, 0], weights[6, :, 1:] = -1, np.nan, 0
    u[7, 0, 0], dt[8] = np.nan, 0
    operands = y, u, weights, length, dt
    native, defined = both_ways(_scale_records, *operands, needed=4)
    assert native.valid.tolist() == defined.valid.tolist() == [True] * 3 + [False] * 6 + [True]
    for got, expected in zip(native, defined, strict=True):
        np.testing.assert_allclose(got[native.valid], expected[native.valid], 1e-13)


@pytest.mark.parametrize(("outputs", "at_rest", "ready"), [(1, True, 0), (2, False, 1)])
def test_least_output_error(rng, outputs, at_rest, ready):
    """Members with white noise, with too low an order, with gaps, with padding, and a bad one."""
    u, roots = noise(rng, (5, 2, 80)), np.ones((5, outputs, 80))
    systems = [(*stable_matrices(rng, (), n, 2, outputs), 1) for n in (3, 6, 3, 3, 3)]
    y = np.stack([signal.dlsim(s, x.T)[1].T for s, x in zip(systems, u, strict=True)])
    y = y / y.std(-1, keepdims=True) + 0.01 * noise(rng, y.shape)
    roots[2] = rng.random((outputs, 80)) * (rng.random((outputs, 80)) < 0.8)
    roots[3, :, 61:] = 0
    length, valid = np.int32([80, 80, 80, 61, 80]), np.arange(5) < 4
    sizes = 1 + np.arange(outputs * 1.0), np.array([3.0, 0.5])
    operands = (y * (roots > 0))[:, None], u, roots, length, *sizes, valid
    options = {"at_rest": at_rest, "ready": ready, "max_steps": 12, "weighted": True}
    # The first has all poles at 0, where some slopes are pure rounding, so it is never `ready`.
    starts = jax.tree.map(lambda x: np.roll(x, -ready, 0), neutral_pairs(3, outputs, 80))
    native, defined = both_ways(_least_output_error, *operands, *starts, **options)
    assert np.isnan(native.loss).tolist() == (~valid).tolist()
    assert_close(*jax.tree.map(np.float64, (native, defined)), 1e-7)


@pytest.mark.parametrize(
    ("up", "down", "offset", "dtype"), [(3, 2, 0, float), (1, 5, 6, complex), (20, 7, 31, float)]
)
def test_polyphase_sums(rng, up, down, offset, dtype):
    h, x, value = noise(rng, (4, 13)), noise(rng, (4, 30), dtype), np.array([0, 1.5, 0, np.nan])
    x[0, 11] = h[2, 5] = np.nan
    operands = h, x, value, np.int32([30, 17, 1, 30])
    count = 40 * up // down
    assert_twins_agree(_polyphase_sums, *operands, up=up, down=down, offset=offset, count=count)
