import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise

rng = np.random.default_rng(0)


def covariances(A, Q):
    return jsig.solve_lyapunov(A.real, Q), jsig.solve_lyapunov(A, Q, discrete=True)


CASES = [
    Case("solve_lyapunov", covariances, (noise(rng, (2, 2), complex), noise(rng, (2, 2)))),
]
