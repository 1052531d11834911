"""The routines of systems, each against the JAX function that defines it."""

import numpy as np
import pytest

import jsig
from jsig._linalg import holds
from jsig._numerics import polynomials
from jsig.analysis import controllability, stability
from jsig.simulation.step_metrics import _measure_step
from jsig.systems import conversion, integrators, invariant_zeros, realizations
from jsig.systems.models import StateSpace
from tests.kernels.twins import assert_twins_agree, both_ways
from tests.support import noise

each_type = pytest.mark.parametrize("dtype", [np.float64, np.complex128])


def sparse(rng, shape, dtype, share=0.7):
    return noise(rng, shape, dtype) * (rng.random(shape) < share)


def system_with_integrators(rng, dtype, count, n, inputs, dc):
    """Some members hide them by a change of basis, and some from the inputs or the outputs."""
    A = np.triu(sparse(rng, (count, n, n), dtype), 1)
    A += np.eye(n) * (dc - sparse(rng, (count, n, 1), np.float64, 0.6))
    B, C = sparse(rng, (count, n, inputs), dtype), sparse(rng, (count, inputs, n), dtype)
    T = np.linalg.qr(noise(rng, A.shape, dtype))[0]
    T[::2] = np.eye(n)
    return (
        T @ A @ T.mT.conj(),
        T @ B,
        C @ T.mT.conj(),
        sparse(rng, (count, inputs, inputs), dtype, 0.3),
    )


@pytest.mark.parametrize(("dtype", "span"), [(np.float64, 96), (np.complex128, 0)])
def test_controller_form(rng, dtype, span):
    num, den = sparse(rng, (200, 5), dtype, 0.5), sparse(rng, (200, 4), dtype)
    den[100:] *= 10.0 ** (rng.uniform(-30, 30, (100, 1)) * np.arange(4))
    options = {"discrete": not span, "widest_span": span}
    native, defined = both_ways(realizations._controller_form, num, den, **options)
    for got, expected in zip(native, defined, strict=True):
        np.testing.assert_allclose(got[den.any(-1)], expected[den.any(-1)], 1e-11)
    assert np.isnan(native[0][~den.any(-1)]).all()


@pytest.mark.parametrize(("dtype", "inputs"), [(np.float64, 2), (np.complex128, 4)])
def test_one_step(rng, dtype, inputs):
    shapes = (3, 3), (3, inputs), (2, 3)
    A, B, C = (sparse(rng, (100, *shape), dtype) for shape in shapes)
    h = 10.0 ** rng.uniform(-9, 0.5, 100)
    h[0], h[1], A[2, 0, 0] = 0, np.nan, np.nan
    assert_twins_agree(holds._exact_step, A, B, h, with_ramp=True, rtol=1e-9)
    assert_twins_agree(holds.balance_for_step, A, B * 1e30, C, h)


@pytest.mark.parametrize(("dtype", "inputs"), [(np.float64, 1), (np.complex128, 2)])
def test_zeros_and_gain(rng, dtype, inputs):
    A, B, C, D = system_with_integrators(rng, dtype, 200, 4, inputs, 0)
    A += np.diag([1, 2, 3, 4]) * (np.arange(200) % 2 == 0)[:, None, None]
    A[1::2] += noise(rng, (100, 4, 4), dtype)
    A[0, 0, 0], B[1], D[1], D[3] = np.nan, 0, 0, 1e-13 * np.eye(inputs)
    system = StateSpace(A, B, C, D, None)
    (zeros, gain), (expected, expected_gain) = both_ways(invariant_zeros.zeros_and_gain, system)
    np.testing.assert_allclose(gain, expected_gain, 1e-9)
    np.testing.assert_array_equal(np.isinf(zeros), np.isinf(expected))
    # The sum over the zeros depends neither on their order nor on how a repeated one scatters.
    with np.errstate(invalid="ignore"):
        probes = [np.where(np.isinf(z), 0, 1 / (z - 9j)).sum(-1) for z in (zeros, expected)]
    np.testing.assert_allclose(*probes, 1e-8)


@pytest.mark.parametrize(
    ("dtype", "dt"), [(np.float64, None), (np.float64, 1.0), (np.complex128, 1.0)]
)
def test_modes_at_dc(rng, dtype, dt):
    """`in_matrices` calls `_modes_at_dc`."""
    A, B, C, D = system_with_integrators(rng, dtype, 60, 4, 2, dt or 0)
    A[0, 0, 0], B[1, 0, 0] = np.nan, np.nan
    native, defined = both_ways(integrators.in_matrices, StateSpace(A, B, C, D, dt))
    assert set(native.poles) >= {0, 1, 2, 3}
    np.testing.assert_equal(native[:2], defined[:2])
    np.testing.assert_allclose(native.gain, defined.gain, 1e-8)
    matters = np.isfinite(defined.gain) & (defined.gain != 0)
    np.testing.assert_array_equal(native.zeros[matters], defined.zeros[matters])


@each_type
def test_roots_at_one(rng, dtype):
    r = np.where(rng.random((100, 5)) < 0.4, 1, noise(rng, (100, 5), dtype))
    p = np.array([np.poly(row) for row in r])
    p[0, 1], p[1, :2] = np.nan, 0
    assert_twins_agree(integrators._deflations_at_one, p, 3.0, atol=1e-12)
    scattered, count = jsig.roots(p), rng.integers(0, 4, 100)
    assert_twins_agree(integrators.pinned, scattered, count, discrete=True)


@pytest.mark.parametrize(("degree", "discrete"), [(2, True), (4, False)])
def test_the_edge_of_stability(rng, degree, discrete):
    half = rng.choice([0, 1e-6, -0.5], (200, degree // 2)) + 1j * rng.choice([0.5, 2], (200, 1))
    r = np.concatenate([half, half.conj()], -1)
    p = np.array([np.poly(row).real for row in (np.exp(r) if discrete else r)])
    found = jsig.roots(p)
    assert_twins_agree(stability._test_roots, p, found, discrete=discrete)
    assert_twins_agree(stability._neighbour, found)


@pytest.mark.parametrize("smooth", [False, True])
def test_measuring_a_step(rng, smooth):
    t = np.cumsum(rng.uniform(0.1, 0.3, 60)) - 0.5
    decay, turn, final = rng.uniform(0.1, 2, (3, 100, 1)) * [[[1]], [[2]], [[-1]]]
    y = final * (1 - np.exp(-decay * t) * np.cos(turn * t + rng.normal(size=(100, 1)))) * (t >= 0)
    y[0, 9], final[1], final[2] = np.nan, 0, 100
    given = y, t, final[:, 0], 0.1, 0.9, 0.02, np.arange(100) != 3
    assert_twins_agree(_measure_step, *given, smooth=smooth, atol=1e-12)


@pytest.mark.parametrize("real", [True, False])
def test_grouping_roots(rng, real):
    zeros, poles = (np.asarray(jsig.roots(rng.normal(size=(100, 9)))) for _ in range(2))
    absent = (zeros.imag == 0) & (rng.random(zeros.shape) < 0.3)
    odd = np.where(absent, np.inf, zeros)[:, : 8 - real]
    assert_twins_agree(polynomials._in_pairs, odd, origin=real)
    zeros = np.where(absent, 0, zeros)
    poles = poles * (1 if real else 1 + 0.1 * rng.random(poles.shape))
    assert_twins_agree(conversion._pair_roots, zeros, poles, absent, real=real)
    assert_twins_agree(conversion._quiet_order, zeros, poles, absent)


@each_type
def test_controllability(rng, dtype):
    A, B, _, _ = system_with_integrators(rng, dtype, 200, 4, 2, 0)
    A[0, 0, 0], B[1], B[2:99, :, 0] = np.nan, 0, 0
    patterns = invariant_zeros.error_patterns((4, 6))
    native, defined = both_ways(controllability._staircase_reaches_all, A, B, patterns)
    assert 20 < defined.sum() < 180
    np.testing.assert_array_equal(native, defined)
