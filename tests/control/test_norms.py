import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from scipy import signal

import jsig
from tests.support import stable_matrices


def resonator(ratio, w):
    ratio, w = jnp.broadcast_arrays(ratio, w)
    return jsig.tf((w**2)[..., None], jnp.stack([jnp.ones_like(w), 2 * ratio * w, w**2], -1))


def peak(ratio):
    return 1 / (2 * ratio * jnp.sqrt(1 - ratio**2))


def test_resonators_of_any_sharpness_in_any_units():
    ratio, w = np.array([[1e-9], [1e-5], [0.3], [0.707]]), np.array([[1e-8, 1, 3e9]])
    system = resonator(ratio, w)
    np.testing.assert_allclose(jsig.hinf_norm(system), peak(ratio) + 0 * w, 1e-12)
    np.testing.assert_allclose(jsig.h2_norm(system), np.sqrt(w / (4 * ratio)), 1e-6)


def test_derivatives_at_a_sharp_peak():
    def norm(p):
        return jsig.hinf_norm(resonator(*p))

    def both(p):
        return jax.grad(norm)(p), jax.hessian(norm)(p)

    points = np.array([[0.3, 2.0], [1e-4, 2.0]])
    for p, gradient, hessian in zip(points, *jax.jit(jax.vmap(both))(points), strict=True):
        slope, bend = jax.grad(peak)(p[0]), jax.hessian(peak)(p[0])
        np.testing.assert_allclose(gradient, [slope, 0], atol=1e-10 * abs(slope))
        np.testing.assert_allclose(hessian, [[bend, 0], [0, 0]], atol=1e-8 * bend)


def test_peaks_at_the_ends_and_norms_that_are_infinite():
    num = [[0, 0, 0, 0, 3], [2, 0, 0, 0, 0], [0, 1, 0, 1, 0], [1, -4, 6, -4, 1], [0] * 5]
    system = jsig.tf(num, [1, 4, 6, 4, 1])
    np.testing.assert_allclose(jsig.hinf_norm(system), [3, 2, 0.25, 1, 0], 1e-12)
    assert np.isinf(jsig.h2_norm(system)).tolist() == [False, True, False, True, False]
    den = jnp.array([[1, -1, 1], [1, 0, 1], [1, 1, 0], [1, np.nan, 1], [1, 2, 1]])
    for norm, last in ((jsig.hinf_norm, 1), (jsig.h2_norm, 0.5)):
        np.testing.assert_allclose(norm(jsig.tf(1, den)), [np.inf] * 3 + [np.nan, last])
    assert jsig.hinf_norm(jsig.tf(-3, 1)) == jsig.h2_norm(jsig.tf(-3, 1, 1.0)) == 3
    with pytest.raises(ValueError, match="must be proper"):
        jsig.hinf_norm(jsig.tf([1, 0], 1))


@pytest.mark.parametrize(("dt", "dtype"), [(None, np.complex128), (0.1, np.float64)])
def test_several_channels_in_poor_units(rng, dt, dtype):
    A, B, C, D = stable_matrices(rng, (6,), 5, 2, 3, dtype)
    A, D = (A, D) if dt else (A - np.eye(5), 0 * D)
    s = 10 ** rng.uniform(-8, 8, (6, 5, 1))
    system = jsig.ss(A * s.mT / s, B / s, C * s.mT, D, dt)
    found = zip(jsig.h2_norm(system), jsig.hinf_norm(system), A, B, C, D, strict=True)
    for h2, hinf, a, b, c, d in found:

        def loss(angle, a=a, b=b, c=c, d=d):
            x = np.exp(1j * angle) if dt else 1j * np.tan(angle / 2)
            return -np.linalg.norm(c @ np.linalg.solve(x * np.eye(5) - a, b) + d, 2)

        near = min(np.linspace(-np.pi, np.pi, 501), key=loss)
        best = scipy.optimize.minimize_scalar(loss, (near - 1e-3, near), tol=1e-10)
        np.testing.assert_allclose(hinf, -best.fun, 1e-11)
        if dt:
            expected = control.norm(control.ss(a, b, c, d, dt), 2)
        else:
            P = scipy.linalg.solve_continuous_lyapunov(a, -b @ b.conj().T)
            expected = np.sqrt(np.trace(c @ P @ c.conj().T).real)
        np.testing.assert_allclose(h2, expected, 1e-11)


def test_a_narrow_filter_in_sections():
    rows = signal.cheby1(8, 1, 0.002, output="sos")
    np.testing.assert_allclose(jsig.hinf_norm(jsig.sos(rows)), 1, 1e-9)
    energy = np.sum(signal.sosfilt(rows, np.eye(1, 200_000)[0]) ** 2)
    np.testing.assert_allclose(jsig.h2_norm(jsig.sos(rows)) ** 2, energy, 1e-9)


def test_the_h2_norm_of_a_small_difference_keeps_its_digits():
    gap = 2.0**-30
    system = jsig.ss(np.diag([-1, -1 - gap]), [[1], [1]], [[1, -1]], 0)
    np.testing.assert_allclose(jsig.h2_norm(system), gap / 2, 1e-6)
