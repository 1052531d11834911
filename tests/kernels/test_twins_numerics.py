"""The routines of `_numerics`, each against the JAX function that defines it."""

import numpy as np
import pytest

from jsig._numerics import polynomials, scaling
from tests.kernels.twins import assert_twins_agree


def badly_scaled(rng, count, n):
    units = 10.0 ** rng.uniform(-8, 8, (count, n))
    A = rng.normal(size=(count, n, n)) * (rng.random((count, n, n)) < 0.7)
    return A * units[:, :, None] / units[:, None, :]


@pytest.mark.parametrize("n", [1, 5])
def test_balancing(rng, n):
    A = abs(badly_scaled(rng, 200, n))
    A[0], A[1, 0, 0], A[2, -1, 0] = 0, np.nan, np.inf
    assert_twins_agree(scaling._balance_by_sweeps, A)
    assert_twins_agree(scaling._balance_by_walks, A, rng.uniform(-9, 9, 200))


@pytest.mark.parametrize("n", [4, 20])
def test_multiplying_out_roots(rng, n):
    r = rng.normal(size=(30, n)) + 1j * rng.normal(size=(30, n))
    r[0], r[1, 1], r[2, 2], r[3, :2] = np.inf, np.inf, np.nan, 0
    assert_twins_agree(polynomials.from_roots, r)
