import jax
import numpy as np

import jsig
from jsig._linalg.eigenvalues import eigenvalues, qr_eigenvalues
from jsig._numerics import polynomials
from tests.support import assert_close, noise


def test_roots_of_every_scale_keep_their_digits():
    expected = np.array(
        [
            [1, 2, 3, 4, 1e9],
            [1e-8, 2e-8, 1, 1e8, 3e8],
            [1e-4, 2e-4, 5e-4, 1e9, 2e9],
            [1e6, 2e6, 4e6, 8e6, 9e7],
            [-1e-6 - 1e-6j, -1e-6 + 1e-6j, 0, 1e5 - 3e5j, 1e5 + 3e5j],
        ]
    )
    p = np.array([np.poly(r).real for r in expected], np.float32)
    np.testing.assert_allclose(jsig.roots(p), expected, 1e-4)


def test_missing_zero_and_repeated_roots(rng):
    p = [[0, 1, 3, 2, 0], [0, 0, 0, 0, 7], [1, np.nan, 0, 0, 0], np.poly([0.3] * 4)]
    r = np.asarray(jsig.roots(np.concatenate([p, noise(rng, (6, 5))])))
    np.testing.assert_allclose(r[:2], [[-2, -1, 0, np.inf], [np.inf] * 4], 1e-15)
    assert np.isnan(r[2]).all()
    assert_close(np.poly(r[3]), p[3], 1e-14)  # scattered, but their product is right
    np.testing.assert_array_equal(np.sort_complex(r[3:].conj()), r[3:])


def test_a_derivative_is_right_or_nan():
    p = np.poly([-2, -1, -1])
    slopes = jax.jit(jax.jacrev(lambda p: jsig.roots(p).real))(p)
    assert_close(slopes[0], -np.array([-8, 4, -2, 1]) / np.polyval(np.polyder(p), -2))
    assert np.isnan(slopes[1:]).all()

    jordan, semisimple = [[-2, 1, 0], [0, 1, 1], [0, 0, 1.0]], np.diag([-2, 1, 1.0])
    slopes = jax.jit(jax.vmap(jax.jacrev(lambda A: eigenvalues(A).real)))
    slopes = np.asarray(slopes(np.array([jordan, semisimple])))
    assert_close(slopes[:, 0, :, 0], np.array([[1, -1 / 3, 1 / 9], [1, 0, 0]]))
    assert np.isnan(slopes[:, 1:]).all()


def test_the_accelerators_eigenvalues(rng):
    A = noise(rng, (12, 6, 6))
    A[0], A[1], A[2] = np.roll(np.eye(6), 1, 0), 0, np.triu(A[2])
    for M in (A, A + 1j * A[::-1].mT):
        got = qr_eigenvalues(M)
        gaps = abs(np.asarray(got)[:, :, None] - np.linalg.eigvals(M)[:, None, :])
        assert max(gaps.min(1).max(), gaps.min(2).max()) < 1e-13


def test_polynomial_arithmetic(rng):
    p, q, x = noise(rng, 16), noise(rng, 5), noise(rng, 3)
    circle = np.exp(2j * np.pi * np.arange(64) / 64)

    @jax.jit
    def run(p, q, x, circle):
        with jax.numpy_rank_promotion("allow"):
            names = "polymul", "polyadd", "polydiv"
            results = [getattr(polynomials, name)(p, q) for name in names]
            return results, polynomials.polyval(p, x), polynomials.from_roots(circle)

    results = [np.polymul(p, q), np.polyadd(p, q), np.polydiv(p, q)]
    unity = np.r_[1, np.zeros(63), -1]
    assert_close(run(p, q, x, circle), (results, np.polyval(p, x), unity))
