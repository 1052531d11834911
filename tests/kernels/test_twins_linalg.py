"""The routines of `_linalg`, each against the JAX function that defines it."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from jsig._linalg import eigenvalues, lapack, matrix_functions, roots
from tests.kernels.twins import assert_twins_agree, both_ways
from tests.support import noise

each_type = pytest.mark.parametrize("dtype", [np.float64, np.complex128])


def assert_same_sets(native, defined, tolerance):
    """Values with all but equal real parts may be sorted either way, so match them first."""
    for got, expected in zip(native, defined, strict=True):
        finite = np.isfinite(expected)
        np.testing.assert_array_equal(got[~finite], expected[~finite])
        gaps = abs(got[finite, None] - expected[finite])
        rows, columns = linear_sum_assignment(gaps)
        assert (gaps[rows, columns] <= tolerance(expected[finite][columns])).all()


@each_type
def test_eigenvalues(rng, dtype):
    A = noise(rng, (300, 7, 7), dtype)
    A[100:] *= rng.random((200, 7, 7)) < 0.6
    A[0], A[1, 2, 3], A[2], A[3] = 0, np.nan, np.roll(np.eye(7), 1, 0), np.triu(A[3])
    A[4], A[5], A[6] = A[4] - A[4].T, A[5] * 1e200, A[6] * 1e-200
    units = 10.0 ** rng.uniform(-20, 20, (100, 7))
    A[10:110] *= units[:, :, None] / units[:, None, :]
    found = both_ways(eigenvalues._eigenvalues, A)
    assert_same_sets(*found, lambda values: 1e-11 * abs(values).max(initial=0))


@each_type
@pytest.mark.parametrize("degree", [2, 6])
def test_roots(rng, dtype, degree):
    p = noise(rng, (400, degree + 1), dtype)
    p[100:] *= 10.0 ** rng.uniform(-12, 12, (300, degree + 1))
    p[300:] *= rng.random((100, degree + 1)) < 0.6
    p[0], p[1, 1], p[2, 0], p[3, 1:-1] = 0, np.nan, np.inf, 0
    assert_same_sets(*both_ways(roots._roots, p), lambda values: 1e-11 * abs(values))


@each_type
@pytest.mark.parametrize("n", [3, 9])
def test_exponentials(rng, dtype, n):
    A = noise(rng, (50, n, n), dtype) * 10.0 ** rng.uniform(-9, 0.5, (50, 1, 1))
    A[0], A[1, 0, 1], A[2], A[3] = 0, np.inf, -1e9 * np.eye(n), np.triu(A[3])
    assert_twins_agree(matrix_functions._exponentials, A, rtol=1e-10)


@each_type
def test_solves(rng, dtype):
    A = noise(rng, (50, 5, 5), dtype)
    A[0], B = np.roll(np.eye(5), 2, 0), noise(rng, (5, 2), dtype)
    assert_twins_agree(lapack._by_elimination, A, B, rtol=1e-9)
    A[1, 0, 0], A[2, -1] = np.nan, 0
    assert not np.isfinite(lapack.solve(A, B)[1:3]).any()


def test_logarithms(rng):
    T = np.triu(noise(rng, (50, 4, 4), np.complex128)) * 10.0 ** rng.uniform(-3, 3, (50, 1, 1))
    T[0], T[1] = np.eye(4), np.nan
    function = matrix_functions._logarithm_of_triangle
    assert_twins_agree(function, T, T - np.eye(4), rtol=1e-9, atol=1e-13)
