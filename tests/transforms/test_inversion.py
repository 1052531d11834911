import jax
import jax.numpy as jnp
import mpmath
import numpy as np
from scipy import signal

import jsig
from tests.support import assert_close, noise

n = np.arange(-6, 10)


def test_every_ring_against_contour_integration(rng):
    radii = np.array([0.3, 0.8, 2.0]) * rng.uniform(0.9, 1.1, (5, 3))
    poles, zeros = radii * np.exp(6j * rng.random((5, 3))), noise(rng, (5, 4), complex)
    system = jsig.zpk(zeros, poles, 1j, dt=1.0)
    inner, outer = np.insert(radii, 0, 0, 1).T, np.insert(radii, 3, np.inf, 1).T
    z = np.array([0.18, 0.5, 1.3, 3.0])[:, None] * np.exp(2j * np.pi * np.arange(256) / 256)
    points = z[:, None, :, None]
    H = 1j * (points - zeros[:, None]).prod(-1) / (points - poles[:, None]).prod(-1)
    expected = np.einsum("rsk,rkn->rsn", H, z[..., None] ** n) / 256
    got = jsig.inverse_z(system, (inner, outer))(n)
    for ring in range(4):
        assert_close(got[ring], expected[ring], 1e-10)


def test_state_space_against_simulation_and_round_trip(rng):
    A, B, C, D = (noise(rng, shape) for shape in [(3, 4, 4), (4, 2), (2, 4), (2, 2)])
    basis = noise(rng, (4, 4))
    A[0] = basis @ (0.5 * np.eye(4) + np.diag([1.0, 1.0, 0.0], 1)) @ np.linalg.inv(basis)
    A[1] = np.roll(np.eye(4), 1, 0)
    system = jsig.ss(A, B, C, D, dt=1.0)
    x = jsig.inverse_z(system)
    impulses = np.eye(2)[:, None, :, None] * (n == 0)
    assert_close(x(n), jnp.moveaxis(jsig.simulate(system, impulses).y, 0, 2))
    assert_close(jsig.z_transform(x)(9.0), C @ np.linalg.inv(9 * np.eye(4) - A) @ B + D + 0j)
    assert sorted(x[0, 0, 0].terms().power.tolist()) == [0, 1, 2, 3]


def test_state_space_with_poles_at_and_near_zero():
    """Balancing such a matrix blindly scales its states apart. A region holds for all channels."""
    poles = [1e-40, 1e-9, 0.5, 0.9], [0, 0, 1e9, 2e9], [0, 0, 0.5, 2]
    A = np.array([np.vstack([-np.poly(p)[1:], np.eye(3, 4)]) for p in poles])
    A[2] = np.diag(poles[2])
    B, C = np.array([[1.0, 0], [0, 1], [1, 0], [0, 1]]), np.array([[1.0, 1, 1, 0], [0, 1, 0, 1]])
    system = jsig.ss(A, B, C, np.zeros((2, 2)), dt=1.0)
    got = np.asarray(jsig.inverse_z(system)(n))
    for k in range(1, 5):
        for i in range(3):
            assert_close(got[i, ..., 6 + k], C @ np.linalg.matrix_power(A[i], k - 1) @ B, 1e-10)
    middle = jax.device_get(jsig.regions_of_convergence(system)[1])
    assert (middle.inner[2], middle.outer[2], middle.stable[2]) == (0.5, 2, True)


def test_final_values_of_random_systems(rng):
    """A pole on the circle is computed a little inside or outside it, and must still count."""
    upper = rng.uniform(0.2, 0.95, (2, 300, 3)) * np.exp(3j * rng.uniform(0.1, 1, (2, 300, 3)))
    upper[1, :, 0] /= abs(upper[1, :, 0])
    poles = np.concatenate([upper, upper.conj(), np.full((2, 300, 1), -0.5)], -1)
    a = np.apply_along_axis(lambda p: np.poly([*p, 1]).real, -1, poles)
    settling, ringing = np.asarray(jsig.final_value(jsig.tf([1.0], a, dt=1.0)))
    np.testing.assert_allclose(settling, 1 / (1 - poles[0]).prod(-1).real, 1e-8)
    assert np.isnan(ringing).all()


def test_high_order_sections():
    sections = np.array([signal.butter(16, 0.05, kind, output="sos") for kind in ("low", "high")])
    samples = np.arange(400)
    expected = [signal.sosfilt(s, (samples == 0) * 1.0) for s in sections]
    assert_close(jsig.inverse_z(jsig.sos(sections))(samples), expected, 1e-10)


def test_close_poles_in_single_precision():
    """Value and gradient keep their relative accuracy at any spacing, decaying or not."""
    spacings = np.float32([0, 1e-7, 1e-5, 1e-3, 0.1])[:, None] * np.float32([0, 1, 3])
    poles = np.concatenate([-1 - spacings, 2j + 1j * spacings, -spacings]).astype("complex64")

    def value(p):
        return jsig.inverse_laplace(jsig.zpk(p[:0], p, np.complex64(1)))(np.float32(3))

    def divided_difference(nodes):
        J = np.diag(nodes).astype(complex) + np.eye(len(nodes), k=1)
        return complex(mpmath.expm(3 * mpmath.matrix(J.tolist()))[0, len(nodes) - 1])

    got, slope = jax.jit(jax.vmap(jax.value_and_grad(value, holomorphic=True)))(poles)
    assert got.dtype == "complex64"
    np.testing.assert_allclose(got, [divided_difference(p) for p in poles], 1e-5)
    np.testing.assert_allclose(slope[:, 0], [divided_difference([p[0], *p]) for p in poles], 1e-5)


def test_gradient_at_a_repeated_root_and_far_on_the_zero_side():
    """1 / a(z) has the derivative -z^k / a(z)^2, which contour integration inverts."""
    a, samples = np.poly([0.5, 0.5, 3.0]), np.array([-3000, -2, 1, 4, 3000])

    def total(a):
        return jsig.inverse_z(jsig.tf([1.0], a, dt=1.0), "stable")(samples).sum()

    z = np.exp(2j * np.pi * np.arange(128) / 128)
    weight = -(z[:, None] ** samples[1:-1]).sum(-1) / np.polyval(a, z) ** 2
    assert_close(jax.jit(jax.grad(total))(a), (weight @ np.vander(z, 4)).real / 128)
