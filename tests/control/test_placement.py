import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise

POLES = np.array([-1 + 2j, -3, -1 - 2j, -0.5, -2 - 1j, -2 + 1j])


def plant(A, B, dt=None):
    n, m = np.shape(B)[-2:]
    return jsig.ss(A, B, np.ones((1, n)), np.zeros((1, m)), dt=dt)


def ackermann(A, B, poles):
    with mpmath.workdps(120):
        n, A, b = len(A), mpmath.matrix(A.tolist()), mpmath.matrix(B.tolist())
        reach, polynomial = mpmath.zeros(n), mpmath.eye(n)
        for k, pole in enumerate(poles):
            reach[:, k], b = b, A * b
            polynomial *= A - mpmath.mpc(pole) * mpmath.eye(n)
        return np.array(((reach**-1)[n - 1, :] * polynomial).tolist(), complex).real


@pytest.mark.parametrize("poles", [POLES, np.full(6, -2 + 0j), np.tile([-1 + 1j, -1 - 1j], 3)])
def test_one_input_in_any_units(rng, poles):
    dense = noise(rng, (6, 6)), noise(rng, (6, 1))
    modal = np.diag(np.arange(6.0) - 2), np.ones((6, 1))
    chain = np.eye(6, k=1), np.eye(6)[:, 5:]
    for A, B in dense, modal, chain:
        for x, rate in (np.ones(6), 1), (10.0 ** np.array([9, -12, 0, 4, -6, 15]), 1e7):
            K = jsig.place(plant(rate * A * x / x[:, None], rate * B / x[:, None]), rate * poles)
            assert_close(np.asarray(K) / x, ackermann(A, B, poles), 1e-10)


def test_deadbeat_and_quickly_sampled(rng):
    A, B = noise(rng, (6, 6)), noise(rng, (6, 1))
    for F, poles in (A, 0 * POLES), (np.eye(6) + 1e-7 * A, np.exp(1e-7 * POLES)):
        assert_close(jsig.place(plant(F, B, dt=1), poles), ackermann(F, B, poles), 1e-10)


def test_several_inputs_are_nearly_as_robust_as_scipy(rng):
    A, B = noise(rng, (8, 6, 6)), noise(rng, (8, 6, 3))
    values, vectors = np.linalg.eig(A - B @ np.asarray(jsig.place(plant(A, B), POLES)))
    assert_close(np.sort_complex(values), np.tile(np.sort_complex(POLES), (8, 1)), 1e-11)
    peers = [signal.place_poles(*pair, POLES, rtol=0.1).X for pair in zip(A, B, strict=True)]
    peers /= np.linalg.norm(peers, axis=-2, keepdims=True)
    assert (np.linalg.cond(vectors) < 3 * np.linalg.cond(peers)).all()


def test_several_inputs_with_repeats_dependence_and_units(rng):
    A, B = noise(rng, (6, 6)), noise(rng, (6, 3))
    twice = np.array([-1 + 1j, -1 + 1j, -2, -1 - 1j, -2, -1 - 1j])
    chains = np.kron(np.eye(3), np.eye(2, k=1)), np.eye(6)[:, 1::2]
    for F, G in (
        (A, B),
        (A, B[:, [0, 1, 1]]),
        (A, B * [1e-9, 0, 1e9]),
        chains,
        (A, noise(rng, (6, 8))),
    ):
        K = np.asarray(jsig.place(plant(F, G), twice))
        assert_close(np.poly(F - G @ K), np.poly(twice), 1e-9)
    x = 10.0 ** np.array([9, -12, 0, 4, -6, 15])
    K = np.asarray(jsig.place(plant(A * x / x[:, None], B / x[:, None]), POLES)) / x
    assert_close(np.poly(A - B @ K), np.poly(POLES), 1e-10)
    with pytest.raises(ValueError, match="repeated more often"):
        jsig.place(plant(A, B), np.full(6, -1 + 0j))


def test_float32_is_refused_only_where_the_rounded_gain_misses(rng):
    A, B = noise(rng, (100, 6, 6), np.float32), noise(rng, (100, 6, 1), np.float32)
    K = jsig.place(jsig.ss(jnp.asarray(A), B, B.mT, 0), POLES.astype(np.complex64))
    exact = np.array(
        [signal.place_poles(*map(np.float64, x), POLES).gain_matrix for x in zip(A, B, strict=True)]
    )
    values = np.linalg.eigvals(A - B.astype(float) @ exact.astype(np.float32))
    miss = abs(values[:, None] / POLES[:, None] - 1).min(-1).max(-1)
    placed = np.isfinite(K).all((1, 2))
    assert K.dtype == np.float32
    assert placed[miss < 1e-4].all() and not placed[miss > 0.02].any()


def test_what_cannot_be_placed_raises_or_is_nan(rng):
    A, B = np.array([np.eye(2), np.diag([1.0, 2])]), np.ones((2, 1))
    with pytest.raises(ValueError, match=r"controllable \(first at index \[0\]"):
        jsig.place(plant(A, B), [-1, -2])
    K = jsig.place(plant(jnp.asarray(A), B), [-1, -2])
    np.testing.assert_allclose(K, [[[np.nan, np.nan]], [[-6, 12]]], 1e-13)
    with pytest.raises(ValueError, match="conjugate pairs"):
        jsig.place(plant(A[1], B), [-1 + 1j, -1 + 1j])
    with pytest.raises(ValueError, match=r"poles must have shape \(..., 2\)"):
        jsig.place(plant(A[1], B), [-1])
    rates = np.arange(1.0, 16)
    with pytest.raises(ValueError, match="too sensitive"):
        jsig.place(plant(np.diag(rates), np.ones((15, 1))), -rates)
