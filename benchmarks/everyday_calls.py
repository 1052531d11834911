"""The calls that `bench_first_calls.py` times, each set in a fresh process of some version of jsig.

    python everyday_calls.py SET results.npz

It prints the seconds as JSON, and saves the results for comparison.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import signal
from timing import median_seconds

import jsig

rng = np.random.default_rng(0)
B, A = signal.butter(4, 0.2)
SECTIONS = signal.butter(8, 0.2, output="sos")

Timed = tuple[float, Any]


def once(call: Callable[[], Any]) -> Timed:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - start, result


def first() -> dict[str, Timed]:
    x, taps = rng.normal(size=5000), rng.normal(size=101)
    y, t, w = signal.lfilter(B, A, x), np.linspace(0, 5, 200), np.logspace(-2, 2, 200)

    def plant() -> Any:
        return jsig.tf([1.0, 2.5], [1.0, 6.0, 11.0, 6.0])

    calls = {
        "butter": lambda: jsig.butter(4, 0.2, output="sos"),
        "ellip": lambda: jsig.ellip(4, 1, 60, 0.2, output="sos"),
        "firwin": lambda: jsig.firwin(51, 0.2),
        "lfilter": lambda: jsig.lfilter(B, A, x),
        "sosfilt": lambda: jsig.sosfilt(SECTIONS, x),
        "filtfilt": lambda: jsig.filtfilt(B, A, x),
        "sosfiltfilt": lambda: jsig.sosfiltfilt(SECTIONS, x),
        "convolve": lambda: jsig.convolve(x, taps),
        "resample_poly": lambda: jsig.resample_poly(x, 160, 147),
        "freqz": lambda: jsig.freqz(B, A)[1],
        "group_delay": lambda: jsig.group_delay((B, A))[1],
        "poles": lambda: jsig.poles(plant()),
        "feedback": lambda: jsig.feedback(plant()).den,
        "step_response": lambda: jsig.step_response(plant(), t),
        "step_metrics": lambda: jsig.step_metrics(plant(), t).rise_time,
        "frequency_response": lambda: jsig.frequency_response(plant(), w),
        "discretize": lambda: jsig.discretize(plant(), 0.1).den,
        "to_zpk": lambda: plant().to_ss().to_zpk().poles,
        "residuez": lambda: jsig.residuez(B, A)[2],
        "inverse_laplace": lambda: jsig.inverse_laplace(plant())(t),
        "fit_io": lambda: jsig.fit_io(x, y, 4).system,
    }
    timed = {name: once(call) for name, call in calls.items()}
    # A fit is compared by its response, since its states are arbitrary.
    seconds, system = timed["fit_io"]
    timed["fit_io"] = seconds, jsig.impulse_response(system, 50)
    warm = {
        f"{name}, warm": (median_seconds(lambda c=call: jax.block_until_ready(c()), 0.05), 1.0)
        for name, call in calls.items()
    }
    return timed | warm


def lengths(count: int = 60, filtering: Any = jsig) -> dict[str, Timed]:
    noise = rng.normal(size=80_000)
    recordings = [noise[:length] for length in rng.integers(40_000, 80_000, count)]
    seconds, results = once(lambda: [filtering.sosfiltfilt(SECTIONS, x) for x in recordings])
    return {"lengths": (seconds, results[-1])}


def batches() -> dict[str, Timed]:
    upper = rng.uniform(0.2, 0.4, (10_000, 3)) * (1 + 1j) + [-1, 0, 1]
    p = np.array([np.poly(row).real for row in np.concatenate([upper, upper.conj()], -1)])
    q = np.array([np.poly(row) for row in rng.uniform(-5, -0.5, (10_000, 4))])
    system = jsig.tf(np.float32(q[:, -1:]), np.float32(q))
    calls = {
        "roots": (jsig.roots, jax.device_put(p)),
        "discretize, tf": (lambda s: jsig.discretize(s, 0.1).den, system),
        "discretize, ss": (lambda s: jsig.discretize(s, 0.1).A, system.to_ss()),
    }

    def warm(function: Callable[[Any], Any], argument: Any) -> Timed:
        program = jax.jit(function)
        result = program(argument)
        return median_seconds(lambda: program(argument).block_until_ready()), result

    return {name: warm(*call) for name, call in calls.items()}


SETS: dict[str, Callable[[], dict[str, Timed]]] = {
    "first": first,
    "lengths": lengths,
    "many lengths": lambda: lengths(1000),
    "many lengths by SciPy": lambda: lengths(1000, signal),
    "batches": batches,
}

if __name__ == "__main__":
    timed = SETS[sys.argv[1]]()
    np.savez(sys.argv[2], **{name: np.atleast_1d(result) for name, (_, result) in timed.items()})
    print(json.dumps({name: seconds for name, (seconds, _) in timed.items()}))
