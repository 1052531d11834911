import jax.numpy as jnp
import numpy as np
from scipy import signal

import jsig
from tests.contract import Case
from tests.support import noise, stable_denominator, stable_matrices, stable_sections

rng = np.random.default_rng(0)
u, w = noise(rng, 30), np.linspace(0.1, 3, 12)
y = signal.lfilter([1, 0.5], [1, -0.7], u) + 0.01 * noise(rng, 30)
h = 0.7 ** np.arange(30) + 0.001 * noise(rng, 30)
response = 1 + 1 / (1j * w + 0.5) + 0.001 * noise(rng, 12, complex)
gain_db = 3 / (1 + np.log(w) ** 2)


def fitted(names, fit, *args):
    def function(*args):
        result = fit(*args)
        return getattr(result, "system", None), getattr(result, "params", None), result.loss

    return Case(names, function, args, differentiable=False)


def errors(p, y):
    return jnp.exp(p[0] * np.arange(30, dtype=y.dtype)) - p[1] * y


def loss(p, y):
    return jnp.mean(errors(p, y) ** 2)


def round_trip(*matrices, dt):
    params = jsig.stable_state_space_params(jsig.ss(*matrices, dt))
    return params, jsig.stable_state_space(*params, dt)


A, B, C, D = stable_matrices(rng, (), 2, 1, 1)

CASES = [
    fitted("fit_io", lambda u, y: jsig.fit_io(u, y, 1), u, y),
    fitted("fit_impulse_response", lambda h: jsig.fit_impulse_response(h, 1), h),
    fitted("fit_frequency_response", lambda *x: jsig.fit_frequency_response(*x, 1), w, response),
    fitted("fit_magnitude", lambda *x: jsig.fit_magnitude(*x, 1), w, 20 * np.log10(abs(response))),
    fitted("fit_equalizer", lambda *x: jsig.fit_equalizer(*x, 20.0, 1, False), w, gain_db),
    fitted("least_squares", lambda p, y: jsig.least_squares(errors, p, args=(y,)), [-1, 1], h),
    fitted("minimize", lambda p, y: jsig.minimize(loss, p, args=(y,), max_steps=5), [-1, 1], h),
    Case(
        "stable_sections stable_sections_params stable_denominator stable_denominator_params",
        lambda p, sos, a: (
            jsig.stable_sections(p),
            jsig.stable_sections_params(sos),
            jsig.stable_denominator(p[0]),
            jsig.stable_denominator_params(a),
        ),
        (noise(rng, (2, 5)), stable_sections(rng, (), 2), stable_denominator(rng, (), 3)),
    ),
    Case(
        "stable_state_space stable_state_space_params",
        lambda A, *rest: (round_trip(A, *rest, dt=1.0), jsig.stable_state_space(A, *rest)),
        (A, B, C, D),
    ),
]
