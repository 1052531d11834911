"""Comparing a float32 result with a float64 one."""

import numpy as np

from tests.support import assert_close


def assert_right(got, expected, tolerance=1e-4):
    """The result is single precision, and right to `tolerance` of the expected peak."""
    assert got.dtype in (np.float32, np.complex64)
    assert np.isfinite(expected).all()
    assert_close(got, expected, tolerance)
