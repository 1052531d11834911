import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise, stable_matrices

rng = np.random.default_rng(0)


def run(A, B, C, D, u, x0):
    system = jsig.ss(A, B, C, D, dt=1.0)
    return jsig.simulate(system, u, x0=x0, return_states=True), jsig.advance(system, x0, u[:, 0])


CASES = [
    Case(
        "ss simulate advance",
        run,
        (*stable_matrices(rng, (), 3, 2, 2), noise(rng, (2, 9)), noise(rng, 3)),
    ),
]
