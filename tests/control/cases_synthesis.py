import jax
import jax.numpy as jnp
import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise, stable_matrices

rng = np.random.default_rng(0)


def covariances(A, Q):
    return jsig.solve_lyapunov(A.real, Q), jsig.solve_lyapunov(A, Q, discrete=True)


def regulate(A, B, root, R, cross):
    return jsig.lqr(
        jsig.ss(A, B, B.T, 0), jnp.matmul(root, root.T, precision="highest"), R, cross=cross
    )


def observe(A, C, Q, R):
    estimator = jsig.kalman_gain(jsig.ss(A, C.T, C, 0, dt=1), Q, R)
    return estimator.gain, estimator.update_gain, jsig.solve_riccati(Q, R, Q, R)


def assign(A, B, real, imag):
    poles = jax.lax.complex(
        jnp.asarray(real)[np.array([0, 0, 1])], jnp.stack([imag, -imag, 0 * imag])
    )
    return [jsig.place(jsig.ss(A, G, A[:1], 0), poles) for G in (B[:, :1], B)]


def track(A, B, C, D, y, u, Q, R, x0):
    y = jnp.where(np.eye(2, 4, dtype=bool), np.nan, y)
    system = jsig.ss(A, B, C, D, dt=1)
    result = jsig.kalman_filter(system, y, Q, R, u=u, x0=x0, return_covariances=True)
    return result.states, result.log_likelihood, result.covariances, result.innovations[:, 2:]


CASES = [
    Case("solve_lyapunov", covariances, (noise(rng, (2, 2), complex), noise(rng, (2, 2)))),
    Case("lqr", regulate, (noise(rng, (2, 2)), [[1], [2]], [[2, 1], [0, 1]], 2, [[0.1], [0.2]])),
    Case(
        "kalman_gain solve_riccati",
        observe,
        (noise(rng, (2, 2), complex), noise(rng, (1, 2), complex), 2, 0.5),
    ),
    Case("place", assign, (noise(rng, (3, 3)), noise(rng, (3, 2)), [-1, -2], 1.5)),
    Case(
        "kalman_filter",
        track,
        (
            *stable_matrices(rng, (), 2, 1, 2),
            noise(rng, (2, 4)),
            noise(rng, (1, 4)),
            2,
            0.5,
            [1, 2],
        ),
    ),
]
