import jax
import jax.numpy as jnp
import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise, stable_matrices

rng = np.random.default_rng(0)


def connect(num, den, root, rows, dt, w):
    pair = jax.lax.complex(*jnp.asarray(root))
    G = jsig.feedback(jsig.tf(num, den, dt), jsig.inverse(jsig.digital_filter(num, den, dt)))
    Z = jsig.zpk(num[:1], jnp.stack([pair, pair.conj()]), den[0], dt)
    S = jsig.sos(rows, dt)
    return [jsig.frequency_response(H, w) for H in (G, Z, S)], jsig.parallel(Z, S), jsig.dc_gain(G)


def circuits(R, L, C, T, w):
    filters = jsig.series(jsig.rc_lowpass(R, C), jsig.rc_highpass(R, L))
    rlc = jsig.change_basis(jsig.series_rlc(R, L, C), T)
    matrices = jsig.controllability_matrix(rlc), jsig.observability_matrix(rlc)
    return jsig.parallel_rc(R, C), jsig.frequency_response(filters, w), matrices


def factor(A, B, C, D, p):
    system = jsig.ss(A, B, C, D)
    return jsig.roots(p), jsig.poles(system), jsig.zeros(system)


def judge(A, B, C, D, p):
    system, ratio = jsig.ss(A, B, C, D), jsig.tf(p[::-1], p)
    reach = jsig.is_controllable(system), jsig.is_observable(system)
    return jsig.stability(system), jsig.is_stable(ratio), jsig.is_minimum_phase(ratio), reach


CASES = [
    Case(
        "tf digital_filter zpk sos feedback inverse parallel frequency_response dc_gain",
        connect,
        ([1, 0.4], [2, -0.7], [0.3, 0.5], [[1, 0.3, 0.2, 2, -0.4, 0.5]], 0.5, [0.3, 4.0]),
    ),
    Case(
        "rc_lowpass rc_highpass parallel_rc series_rlc series change_basis "
        "controllability_matrix observability_matrix",
        circuits,
        (3.0, 0.7, 0.4, noise(rng, (2, 2)), [0.3, 4.0]),
    ),
    Case("roots poles zeros", factor, (*stable_matrices(rng, (), 2, 1, 1), noise(rng, 4))),
    Case(
        "stability is_stable is_minimum_phase is_controllable is_observable",
        judge,
        (*stable_matrices(rng, (), 2, 1, 1), [1, 3, 2]),
        differentiable=False,
    ),
]
