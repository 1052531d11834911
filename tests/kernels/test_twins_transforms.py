"""The routines of the transforms and their linear algebra, each against its JAX definition."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsig
from jsig._linalg import repeated_roots, schur, triangular
from jsig.transforms import modes, operations, partial_fractions, realization
from tests.kernels.twins import assert_twins_agree, both_ways

# No two poles tie in modulus or in distance, so that rounding cannot decide their order.
DENOMINATORS = np.array(
    [
        3 * np.poly([-0.3, -0.8, -2.1, -5.0]),
        np.poly([-0.7, -0.7, -0.7, -2.0]),
        np.poly([-0.3 + 0.4j, -0.3 - 0.4j] * 2).real,
        np.poly([0.9, 0.92, 0.95, 0.99]),
        np.poly([-1e-4, -1e-2, -3.0, -1e4]),
        np.poly([0.0, 0.0, -1.3, -0.2]),
        [0.0, 0.0, 1.0, 3.1, 0.9],
        [1.0, np.nan, 0.0, 0.0, 1.0],
        np.zeros(5),
    ]
)
# The first two poles of the first system, and one of the second's, are cancelled.
NUMERATORS = np.array([np.poly([-0.3, -0.8]), np.poly([-0.7, 3.0]), *[[1.0, 0.5, 2.0]] * 7])


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_partial_fractions():
    for grouping, discrete in (0, True), (1, False):
        operands = np.convolve([1, 2, 3], [1, 0, 0, -4.0]), DENOMINATORS[:7], 0.025
        native, defined = both_ways(
            partial_fractions._expand_ratio, *operands, grouping=grouping, discrete=discrete
        )
        valid = 5 if discrete else 6
        for got, expected in zip(native, defined, strict=True):
            np.testing.assert_allclose(got[:valid], expected[:valid], 1e-7, 1e-9)
            assert np.isnan(got[valid:]).all() and np.isnan(expected[valid:]).all()


def test_a_ratio_as_a_branch_and_its_modes():
    def with_modes(num, den):
        branch = realization.ratio_branch(num, den, discrete=False)
        merged = repeated_roots._merged_roots(den, jsig.roots(den)).roots
        return branch, modes._modes_of_states(*jax.tree.leaves(branch))[:3], merged

    (got, *rest), (expected, *expected_rest) = both_ways(with_modes, NUMERATORS, DENOMINATORS)
    np.testing.assert_allclose(got.error[:7], expected.error[:7], rtol=0.5)
    # Whether the nodes at a repeated pole are merged too hangs on rounding. The modes do not.
    simple = np.array([0, 3, 4, 5, 6])
    for x, y in (got.A, expected.A), (got.C, expected.C):
        np.testing.assert_allclose(x[simple], y[simple], 1e-9, 1e-14)
    native = jax.tree.leaves((got.replace(A=None, C=None, error=None), rest))
    defined = jax.tree.leaves((expected.replace(A=None, C=None, error=None), expected_rest))
    for x, y in zip(native, defined, strict=True):
        np.testing.assert_allclose(x[:7], y[:7], 1e-9, 1e-14)
    np.testing.assert_array_equal(rest[0][0][simple] == 0, expected_rest[0][0][simple] == 0)
    assert np.isnan(got.C[7:]).all() and np.isnan(expected.C[7:]).all()


def test_zeros_and_poles_as_a_branch(rng):
    zeros, poles = complex_normal(rng, 20, 5), complex_normal(rng, 20, 4)
    zeros[0, 1:], zeros[1, :2], zeros[2, 0], poles[3, 1] = np.inf, np.inf, poles[2, 3], np.inf
    zeros[4, 2:], poles[4, :2] = np.inf, np.inf

    def both(zeros, poles):
        branch = realization._roots_branch(zeros, poles, 3.0, discrete=False)
        stages = jax.tree.map(lambda x: x[4:], branch.replace(direct=branch.direct[:, :1]))
        return branch, realization._cascade_of_stages(*jax.tree.leaves(stages), discrete=False)

    assert_twins_agree(both, zeros, poles, atol=1e-14)


def test_cascade_order(rng):
    poles = complex_normal(rng, 50, 7) * 10 ** rng.uniform(-1, 1, (50, 7))
    poles[0, :3] = 0
    assert_twins_agree(realization._cascade_order, poles)


@pytest.mark.parametrize("kind", [jsig.ContinuousSignal, jsig.DiscreteSignal])
def test_values_of_a_two_sided_signal_with_terms_that_end_each_other(kind):
    if kind.is_discrete:
        time, rate, ending = np.array([*range(-6, 9), 40]), np.array([2, -1, 0.5, np.nan]), pow
    else:
        time, rate = np.array([-3, 0, 0.5, 2, 3, 40, np.inf, np.nan]), np.array([2, 0, -1, np.nan])
        ending = lambda rate, delay: np.exp(rate * delay)  # noqa: E731
    pulse = kind.exponential(rate) - kind.exponential(rate).shift(3) * ending(rate, 3)
    x = pulse + kind.exponential(1.25, power=1, side="left").shift(2) + kind.impulse(-2)
    options = {"discrete": kind.is_discrete, "right_sided": False}
    assert_twins_agree(operations._signal_values, time, *jax.tree.leaves(x), atol=1e-13, **options)


def test_schur_basis_and_scales(rng):
    A = complex_normal(rng, 40, 5, 5) * (rng.random((40, 5, 5)) < 0.5)
    A[0], A[1], A[2] = 0, np.roll(np.eye(5), 1, 0), np.eye(5) + np.eye(5, k=-1)
    A[3], A[4] = 1e-200 * rng.normal(size=(5, 5)), np.nan
    for Q in both_ways(schur._schur_basis, A):
        assert np.isnan(Q[4]).all()
        Q, given = np.delete(Q, 4, 0), np.delete(A, 4, 0)
        below = abs(np.tril(Q.conj().mT @ given @ Q, -1)).max((1, 2))
        assert (below <= 1e-14 * abs(given).max((1, 2))).all()
        np.testing.assert_allclose(Q.conj().mT @ Q - np.eye(5), 0, atol=1e-14)
    units = 10 ** rng.uniform(-6, 6, (40, 5, 1))
    assert_twins_agree(schur._group_scales, A * units / units.mT, with_identity=True)


def test_triangular_matrices(rng):
    T, labels = np.triu(complex_normal(rng, 30, 5, 5)), rng.integers(0, 3, (30, 5, 1))
    T[:, range(5), range(5)] = 3 * labels[..., 0] + 1e-9 * rng.normal(size=(30, 5))
    near = rng.random((30, 5, 5)) < 0.15

    def all_three(T, together, near):
        uncertainty = jnp.full(T.shape, 1e-15)
        return (
            triangular.decouple(T, together, uncertainty[..., 0]),
            triangular.connected(near | near.mT),
            realization._eigenvalue_clusters(T, uncertainty, discrete=False),
        )

    assert_twins_agree(all_three, T, labels == labels.mT, near, rtol=1e-9, atol=1e-15)
