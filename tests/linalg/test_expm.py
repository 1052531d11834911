import jax
import mpmath
import numpy as np
import pytest
from scipy import linalg

from jsig._base.compiled import compiled
from jsig._linalg.matrix_functions import expm_of_balanced, logm_of_balanced
from jsig._numerics.scaling import balancing_exponents, rescaled
from tests.support import assert_close, noise, optimized


@compiled
def expm(A):
    exponents = balancing_exponents(A)
    return rescaled(expm_of_balanced(rescaled(A, exponents))[0], -exponents)


def exact(A):
    with mpmath.workdps(80):
        return np.array(mpmath.expm(mpmath.matrix(A.tolist())).tolist(), float)


@pytest.mark.parametrize(("n", "dtype"), [(3, "complex128"), (14, "float64")])
def test_members_of_any_norm_and_one_of_nan(rng, n, dtype):
    A = noise(rng, (5, n, n), dtype) * np.array([0, 1e-9, 1, 20, 1])[:, None, None]
    A[4, 0, 1] = np.nan
    result = expm(A)
    for got, member in zip(result[:4], A, strict=False):
        assert_close(got, linalg.expm(member), 1e-12)
    assert np.isnan(result[4, 0, 1])


def transient(A):
    """Return the largest `|exp(A t)| |exp(A (1 - t))|` over the times that squaring passes."""
    poles, V = np.linalg.eig(A)
    t = 0.5 ** np.arange(1, 30)[:, None, None]
    early, late = (abs(V * np.exp(poles * s) @ np.linalg.inv(V)) for s in (t, 1 - t))
    return (early @ late).max(0)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_entry_is_right_when_stiff_or_badly_scaled(dtype):
    units = np.array([1e-12, 1, 1e15])
    A = np.array(
        [
            [[-1e25, 1e25, 0], [0, -1e-3, 1], [0, 0, -40]],
            [[0, 1, 0], [0, 0, 1], [-1e9, -1.001001e9, -1.001001e6]],
            np.array([[-1, 2, 1], [0.5, -3, 1], [2, 1, -2]]) * units[:, None] / units,
        ],
        dtype,
    )
    expected = np.array([exact(member) for member in A])
    # Rounding the -40 alone would move its exponential by up to 40 roundings.
    roundings = 64 * np.abs(expected)
    # A product and a sum are rounded at the size that an entry has at the time, and that error
    # decays no faster than the slowest mode. The companion's last row passes 2,000 times its end.
    roundings[1] += 2 * transient(A[1].astype(float))
    assert (np.abs(expm(A) - expected) <= np.finfo(dtype).eps * roundings).all()


def test_the_far_corner_of_a_long_chain():
    corner = expm(1e-3 * np.eye(20, k=1))[0, -1]
    np.testing.assert_allclose(corner, 1e-57 / float(mpmath.factorial(19)), 1e-13)


def test_the_logarithm_undoes_it(rng):
    turn = np.array([[-0.1, 3.1, 0], [-3.1, -0.1, 1], [0, 0, -60]])
    A = np.stack([0.7 * noise(rng, (3, 3)), np.eye(3, k=1), turn])
    without_logarithm = np.diag([-0.3, 1, 1])[None], np.diag([0.0, 1, 1])[None]
    result = jax.jit(logm_of_balanced)(np.concatenate([linalg.expm(A), *without_logarithm]))
    assert_close(result[:3], A, 1e-12)
    assert np.isnan(result[3:, 0, 0]).all()


@pytest.mark.parametrize(
    ("dtype", "fastest", "tolerance"), [("float32", 60, 1e-5), ("float64", 200, 1e-13)]
)
def test_the_logarithm_of_stiff_cascades(rng, dtype, fastest, tolerance):
    A = np.triu(noise(rng, (12, 3, 3)))
    members = np.arange(len(A))
    A[members, members % 3, members % 3] = -np.linspace(fastest / 4, fastest, len(A))
    A = np.concatenate([A, A.mT])
    sampled = np.array([exact(member) for member in A], dtype)
    assert_close(optimized(logm_of_balanced)(sampled), A, tolerance)


def test_derivatives_of_the_logarithm_leave_the_triangle(rng):
    A = np.array([[-0.5, 1, 0], [0, -0.5, 1], [0, 0, -3]])
    direction = noise(rng, (3, 3))

    def there_and_back(t):
        return logm_of_balanced(expm_of_balanced(A + (t + t**2) * direction)[0])

    slope = jax.jacfwd(there_and_back)
    first, second = jax.jit(lambda t: (slope(t), jax.jacfwd(slope)(t)))(0.0)
    assert_close(first, direction, 1e-12)
    assert_close(second, 2 * direction, 1e-11)
