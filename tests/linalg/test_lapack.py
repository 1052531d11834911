import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.linalg import solve_triangular

from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues
from tests.support import assert_close, cpu_mesh, noise

# Ours, JAX's, and the shape of the matrix.
PAIRS = {
    "inv": (lapack.inv, jnp.linalg.inv, (3, 3)),
    "solve_triangular": (
        lambda A: lapack.solve_triangular(A, A**2, lower=True),
        lambda A: solve_triangular(A, A**2, lower=True),
        (3, 3),
    ),
    "log_abs_det": (lapack.log_abs_det, lambda A: jnp.linalg.slogdet(A)[1], (3, 3)),
    "qr": (lambda A: lapack.qr(A)[0], lambda A: jnp.linalg.qr(A)[0], (4, 2)),
    "pinv": (lambda A: lapack.pinv(A, 1e-9), jnp.linalg.pinv, (2, 4)),
    "pinv, tall": (lambda A: lapack.pinv(A, 1e-9), jnp.linalg.pinv, (4, 2)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_values_and_gradients_are_those_of_jax(rng, name):
    *functions, shape = PAIRS[name]
    A = noise(rng, (2, *shape), complex)

    def with_gradient(function):
        y, pull_back = jax.vjp(function, A)
        return y, pull_back(jnp.sin(y))

    assert_close(*jax.jit(lambda: [with_gradient(f) for f in functions])())


@pytest.mark.parametrize("spec", [(), (None, "batch"), (None, None, "batch")])
def test_a_large_batch_however_it_is_sharded(rng, spec):
    A, B = noise(rng, (5, 332, 8, 8)) + 8 * np.eye(8), noise(rng, (8, 2))
    sharding = jax.NamedSharding(cpu_mesh(jax.sharding.AxisType.Auto), jax.P(*spec))
    both = jax.jit(jax.vmap(lambda A: (lapack.solve(A, B), eigenvalues(A))))
    expected = np.linalg.solve(A, B), np.sort_complex(np.linalg.eigvals(A))
    assert_close(both(jax.device_put(A, sharding)), expected)
