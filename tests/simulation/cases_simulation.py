import numpy as np

import jsig
from tests.contract import Case
from tests.support import noise, stable_matrices

rng = np.random.default_rng(0)
TIMES = np.linspace(0, 6, 13, dtype="float32")


def discrete(A, B, C, D, u, x0):
    system = jsig.ss(A, B, C, D, dt=1.0)
    return jsig.simulate(system, u, x0=x0, return_states=True), jsig.advance(system, x0, u[:, 0])


def continuous(A, B, u, t, x0):
    return jsig.simulate(jsig.ss(A, B, B.T, 0.5), u, t, x0)


def measured(pole, gain):
    """The metrics are taken from the continuous `step_response`, so this covers that too."""
    return jsig.step_metrics(jsig.ss(pole, gain, 1.0, 0.0), TIMES).rise_time


def in_parts(pole, u, x0, w):
    system = jsig.ss(pole, 1.0, 1.0, 0.5, dt=1.0)
    return jsig.response_parts(system, u, x0=x0), jsig.steady_state_response(system, w, 4)


def there_and_back(A, B, dt):
    sampled = jsig.discretize(jsig.ss(A, B, B.T, 0.5), dt)
    return sampled, jsig.to_continuous(jsig.ss(sampled.A, sampled.B, B.T, 0.5, 2 * dt))


def substituted(num, den, dt, prewarp):
    digital = jsig.discretize(jsig.tf(num, den), dt, "bilinear", prewarp=prewarp)
    return digital, jsig.impulse_response(digital, 5), jsig.step_response(digital, 5)


A, B = np.array([[-1.0, 2.0], [-1.5, -0.5]]), noise(rng, (2, 1))
CASES = [
    Case(
        "ss simulate advance: discrete",
        discrete,
        (*stable_matrices(rng, (), 3, 2, 2), noise(rng, (2, 9)), noise(rng, 3)),
    ),
    Case(
        "simulate: continuous", continuous, (A, B, noise(rng, 4), [0, 0.2, 1, 1.5], noise(rng, 2))
    ),
    Case("step_metrics", measured, (-1.0, 2.0)),
    Case("response_parts steady_state_response", in_parts, (0.5, [1, 2], [3], 0.4)),
    Case("discretize to_continuous", there_and_back, (A, B, 0.3)),
    Case("discretize impulse_response step_response", substituted, ([1, 2], [1, 2, 3], 0.3, 2.0)),
    Case(
        "initial_state",
        lambda A, B, y: jsig.initial_state(jsig.ss(A, B, B.T, 0.5), y, y),
        (A, B, [1, 2]),
    ),
    Case(
        "difference_equation", jsig.difference_equation, ([1, 2], [2, -1], noise(rng, 5), [4], [3])
    ),
]
