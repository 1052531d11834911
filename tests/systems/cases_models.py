import jax
import jax.numpy as jnp
import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise, stable_matrices

rng = np.random.default_rng(0)


def connect(num, den, root, rows, dt, w):
    G = jsig.feedback(jsig.tf(num, den, dt), jsig.inverse(jsig.digital_filter(num, den, dt)))
    Z = jsig.zpk(num[:1], root, jax.lax.complex(*jnp.asarray(den)), dt)
    responses = [jsig.frequency_response(H, w) for H in (Z, jsig.sos(rows, dt))]
    return responses, jsig.parallel(G, 1.0)


def circuits(R, L, C, w):
    filters = jsig.series(jsig.rc_lowpass(R, C), jsig.rc_highpass(R, L))
    gain = jsig.dc_gain(jsig.parallel_rc(R, C))
    return jsig.series_rlc(R, L, C), jsig.frequency_response(filters, w), gain


def bases(den, T):
    system = jsig.change_basis(jsig.tf(1, den), T)
    return jsig.controllability_matrix(system), jsig.observability_matrix(system)


def factor(A, B, C, D):
    return jsig.roots(A[0]), jsig.poles(jsig.ss(A, B, C, D)), jsig.zeros(jsig.tf(A[0], 1))


def judge(A, B, C, D):
    system, factored = jsig.ss(A, B, C, D), jsig.zpk(C[0], A[0], 1)
    reach = jsig.is_controllable(system), jsig.is_observable(system)
    return jsig.stability(system), jsig.is_stable(factored), jsig.is_minimum_phase(factored), reach


CASES = [
    Case(
        "tf digital_filter zpk sos feedback inverse parallel frequency_response",
        connect,
        ([1, 0.4], [2, -0.7], [0.3 + 0.5j], [[1, 0.3, 0.2, 2, -0.4, 0.5]], 0.5, [0.3, 4.0]),
    ),
    Case(
        "rc_lowpass rc_highpass parallel_rc series_rlc series dc_gain",
        circuits,
        (3.0, 0.7, 0.4, [0.3, 4.0]),
    ),
    Case(
        "change_basis controllability_matrix observability_matrix",
        bases,
        ([1, 3, 2], noise(rng, (2, 2))),
    ),
    Case("roots poles zeros", factor, stable_matrices(rng, (), 2, 1, 1)),
    Case(
        "stability is_stable is_minimum_phase is_controllable is_observable",
        judge,
        stable_matrices(rng, (), 1, 1, 1),
        differentiable=False,
    ),
]
