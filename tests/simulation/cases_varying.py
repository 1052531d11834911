import jax.numpy as jnp
import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise

rng = np.random.default_rng(0)
A, B, C, D = (0.5 * noise(rng, (*shape, 5)) for shape in ((2, 2), (2, 1), (1, 2), (1, 1)))
u, t, x0 = noise(rng, 5), np.array([0.1, 0.3, 0.4, 0.7, 0.8]), noise(rng, 2)


def f(x, u, t, k):
    return u - k * jnp.sin(x[::-1] + t)


def g(x, u, t, k):
    return x[0] * u


def sampled(x, u, dt, k):
    step = jsig.discretize_nonlinear(f, dt, solver="euler")
    return jsig.linearize(step, g, x, u, 1, dt, args=(k,))


CASES = [
    Case(
        "simulate_varying: discrete",
        lambda A, B, C, D, u, x0: jsig.simulate_varying(A, B, C, D, u, x0=x0),
        (A, B, C, D, u, x0),
    ),
    Case("simulate_varying: continuous", jsig.simulate_varying, (A, B, C, D, u, t, x0)),
    Case(
        "simulate_nonlinear",
        lambda u, t, x0, k: jsig.simulate_nonlinear(f, g, u, t, x0, args=(k,), solver="heun"),
        (u, t, x0, 1.5),
    ),
    Case("linearize discretize_nonlinear", sampled, (x0, 0.5, 0.1, 1.5)),
]
