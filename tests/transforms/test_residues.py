import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import signal

import jsig
from tests.support import assert_close, noise

FIVE_FOLD = [1.0, 10, 50, 160, 360, 592, 720, 640, 400, 160, 32]


def test_residue_repeated():
    r, p, k = jsig.residue([1.0, 3.0], FIVE_FOLD)
    lower = np.array([70j, -70 + 5j, -10 - 60j, 40 - 12j, 8 + 16j]) / 256
    assert_close(r, np.append(lower.conj(), lower))
    assert_close(p, np.repeat([-1 + 1j, -1 - 1j], 5))
    assert k.shape == (0,)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
def test_multiplicity_does_not_depend_on_units(unit):
    poles = unit * np.array([-1e-4, -2e-4, -0.3, -0.3, -0.3, -1.0, -1.0001, -7.0, -7.0, -9.0])
    _, p, _ = jsig.residue([1.0, 3.0], np.poly(poles))
    np.testing.assert_allclose(p, poles, 1e-9)
    assert len(set(p.tolist())) == 7


def test_crowded_poles_are_those_of_the_given_coefficients():
    a = signal.butter(10, 0.05)[1]
    companion = mpmath.matrix(np.vstack([-a[1:], np.eye(9, 10)]).tolist())
    with mpmath.workdps(40):
        exact = np.array(mpmath.eig(companion, right=False), complex)
    p = np.asarray(jsig.residue([1.0, 3.0], a)[1])
    assert abs(p[:, None] - exact).min(0).max() < 1e-14


def test_derivatives_at_simple_and_repeated_poles():
    """1 / ((s - p)(s - q)) has the residue 1 / (p - q) at p, which has no limit as they meet."""

    def first_residue(p):
        return jsig.residue([1.0], jnp.stack([1.0, 3 - p, -3 * p]))[0][0].real

    slopes = jax.jit(jax.vmap(jax.grad(first_residue)))(np.array([-1.0, -3.0]))
    np.testing.assert_allclose(slopes, [-1 / 4, np.nan], 1e-12)


def test_residuez_zero_padding():
    r, p, k = jsig.residuez([0, 0, 2, 0], [1, -0.25, 0, 0])
    assert (r.tolist(), p.tolist(), k.tolist()) == ([32], [0.25], [-32, -8])


@pytest.mark.parametrize(("forth", "back"), [("residue", "invres"), ("residuez", "invresz")])
def test_against_scipy_and_back(rng, forth, back):
    b, a = noise(rng, (6, 6)), noise(rng, (6, 5))
    a[0], a[1] = np.poly([0.5, 0.5, -0.75, 2]), np.poly([0.6j, -0.6j] * 2)
    r, p, k = jax.device_get(getattr(jsig, forth)(b, a))
    for i in range(len(a)):
        r0, p0, k0 = getattr(signal, forth)(b[i], a[i])
        order = np.lexsort((-p0.imag.round(5), abs(p0).round(5)))
        assert_close((r[i], p[i], k[i]), (r0[order], p0[order], k0), 1e-6)
    assert_close(getattr(jsig, back)(r, p, k), (b / a[:, :1], a / a[:, :1]), 1e-9)


def test_tol_groups_by_distance():
    b, a = [1.0], np.poly([-1.0, -1.0005])
    assert_close(jsig.residue(b, a, 1e-3, "max"), signal.residue(b, a, 1e-3, "max"), 1e-9)


def test_bad_coefficients():
    with pytest.raises(ValueError, match="not zero"):
        jsig.residue([1.0], [0.0, 0.0])
    with pytest.raises(ValueError, match=r"a\[0\]"):
        jsig.residuez([1.0], [0.0, 1.0])
    with pytest.raises(ValueError, match="rtype"):
        jsig.residue([1.0], [1.0, 1.0], rtype="median")
