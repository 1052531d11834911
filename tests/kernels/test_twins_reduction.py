"""The routines of norms and reduction, each against the JAX function that defines it."""

import numpy as np
import pytest

from jsig._linalg import staircase
from jsig._linalg.schur import schur_basis
from jsig.control import norms
from jsig.systems import invariant_zeros
from tests.kernels.twins import assert_twins_agree, both_ways
from tests.support import noise, stable_matrices

each_type = pytest.mark.parametrize("dtype", [np.float64, np.complex128])


def sparse(rng, shape, dtype):
    M = noise(rng, shape, dtype) * (rng.random(shape) < 0.4)
    M[0, 0, 0] = np.nan
    return M


@each_type
def test_minimal_part(rng, dtype):
    M = sparse(rng, (100, 6, 5), dtype)
    Q = np.linalg.qr(noise(rng, (50, 4, 4), dtype))[0]
    M[50:, :4] = Q @ M[50:, :4]
    M[50:, :, :4] = M[50:, :, :4] @ Q.mT.conj()
    patterns = staircase.error_patterns((6, 5))
    assert_twins_agree(staircase._minimal_part, M, patterns, 1e-8, n=4, rtol=1e-8)


@each_type
def test_zeros_and_rank(rng, dtype):
    M = sparse(rng, (100, 6, 6), dtype)
    M[..., -1] = 0
    patterns = staircase.error_patterns((6, 6))
    assert_twins_agree(invariant_zeros._zeros_and_rank, M, patterns, n=3, atol=1e-7)


@pytest.mark.parametrize("discrete", [False, True])
def test_hammarling(rng, discrete):
    A, B, _, _ = stable_matrices(rng, (20,), 4, 2, 1, np.complex128)
    A[0], B[0, 1:] = np.triu(A[0]) / 4, 0
    E = A - np.eye(4)
    assert_twins_agree(norms._hammarling, E, B, schur_basis(E), discrete=discrete, atol=1e-11)


@pytest.mark.parametrize(("dtype", "discrete"), [(np.float64, False), (np.complex128, True)])
def test_highest_peak(rng, dtype, discrete):
    A, B, C, D = stable_matrices(rng, (60,), 3, 2, 3, dtype)
    A -= (not discrete) * np.eye(3)
    A[0, 0, 0], B[1], B[2], D[2], D[30:] = np.nan, 0, 0, 0, 10 * D[30:]
    native, defined = both_ways(norms._highest_peak, A, B, C, D, discrete=discrete)
    np.testing.assert_allclose(native[0], defined[0], 1e-11)
    np.testing.assert_allclose(np.arctan(native[1][3:]), np.arctan(defined[1][3:]), atol=1e-5)
