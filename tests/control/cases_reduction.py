import numpy as np

import jsig
from tests.contract import Case
from tests.support import stable_matrices

rng = np.random.default_rng(0)


def norms(A, B, C, D):
    system = jsig.ss(A, B, C, D, 0.5)
    return jsig.h2_norm(system), jsig.hinf_norm(system)


def balancing(A, B, C, D):
    system = jsig.ss(A, B, C, D, 0.5)
    reduced = jsig.balanced_truncation(system, 1, keep_dc_gain=True)
    return jsig.hankel_singular_values(system), reduced


def gains(A, B, C, D, dt, w):
    system = jsig.ss(A, B, C, D, dt)
    return jsig.damping(system), jsig.singular_values(system, w)


def cancelling(A, B, C):
    """Two copies of one system side by side, and one output taken twice."""
    system = jsig.ss(A, B, C, 1.0)
    tall = jsig.series(system, jsig.ss(A, B, C * np.ones((2, 1), C.dtype), 0))
    return jsig.minimal_realization(system + system, size=1), jsig.zeros(tall)[:1]


ringing = np.array([[0.5, 0.6], [-0.7, 0.4]]), *stable_matrices(rng, (), 2, 1, 1)[1:]

CASES = [
    Case("h2_norm hinf_norm", norms, ringing),
    Case("hankel_singular_values balanced_truncation", balancing, ringing),
    Case("damping singular_values", gains, (*stable_matrices(rng, (), 1, 2, 2), 0.5, [0.3, 4.0])),
    Case("minimal_realization zeros", cancelling, ([[-1.5]], [[0.7]], [[2.0]])),
]
