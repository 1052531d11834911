"""The routines of Lyapunov's and Riccati's equations, pole placement and the Kalman filter."""

import numpy as np
import pytest

from jsig.control.lyapunov import lyapunov
from tests.kernels.twins import assert_twins_agree
from tests.support import noise


@pytest.mark.parametrize(("discrete", "dtype"), [(False, float), (True, complex)])
def test_lyapunov(rng, discrete, dtype):
    """Compares `_bartels_stewart`."""
    A, Q = noise(rng, (4, 3, 3), dtype), noise(rng, (3, 3), dtype)
    A[1] *= np.outer([1e-6, 1, 1e6], [1e6, 1, 1e-6])
    A[2], A[3, 0, 0] = np.diag([1, -1, 0.5]), np.nan
    assert_twins_agree(lyapunov.__wrapped__, A, Q, discrete=discrete, rtol=1e-9)
