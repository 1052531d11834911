"""Frequency responses and roots of a batch of systems, against a loop over SciPy or NumPy."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import signal

import jsig
from benchmarks.measure import Run, compare, report, run_host, run_jax

COUNT = 10_000
rng = np.random.default_rng(0)


def loop(function: Callable[..., np.ndarray], members: Iterable[Any], count: int = COUNT) -> Run:
    subset = list(members)[:count]
    run = run_host(lambda: [function(*member) for member in subset], COUNT / count)
    return Run(np.stack(run.result), run.seconds)


def frequency_responses() -> None:
    upper = rng.uniform(-2, -0.2, (COUNT, 2)) + 1j * rng.uniform(0.2, 3, (COUNT, 2))
    poles = np.concatenate([upper, upper.conj()], -1)
    zeros, gain = rng.uniform(-3, -0.5, (COUNT, 3)), rng.uniform(0.5, 2, COUNT)
    num, den = (np.array([np.poly(row).real for row in r]) for r in (zeros, poles))
    num, w = gain[:, None] * num, np.geomspace(0.01, 100, 512)
    title = "frequency_response: 10,000 continuous order-4 systems x 512 points, float32"

    ours = report(f"{title}, tf", run_jax(jsig.frequency_response, jsig.tf(num, den), w))
    freqs = loop(lambda b, a: signal.freqs(b, a, w)[1], zip(num, den, strict=True))
    compare(ours, "SciPy freqs loop", freqs, 5)

    system = jsig.zpk(zeros, poles, gain)
    ours = report(f"{title}, zpk", run_jax(jsig.frequency_response, system, w))
    peer = loop(lambda *zpk: signal.freqs_zpk(*zpk, w)[1], zip(zeros, poles, gain, strict=True))
    compare(ours, "SciPy freqs_zpk loop", peer, 5)

    realized = system.to_ss()
    matrices = (np.asarray(m, float) for m in (realized.A, realized.B, realized.C, realized.D))
    ours = report(f"{title}, ss", run_jax(jsig.frequency_response, realized, w))
    compare(ours, "SciPy freqs loop", freqs, 5)
    peer = loop(lambda *ss: signal.freqresp(ss, w)[1], zip(*matrices, strict=True), 300)
    compare(ours, "SciPy freqresp, 300 scaled", peer, 5)


def roots() -> None:
    upper = rng.uniform(0.2, 0.4, (COUNT, 3)) * (1 + 1j) + [-1, 0, 1]
    p = np.array([np.poly(row).real for row in np.concatenate([upper, upper.conj()], -1)])
    ours = report("roots: 10,000 polynomials of order 6, float32", run_jax(jsig.roots, p))
    compare(ours, "NumPy loop", loop(lambda p: np.sort_complex(np.roots(p)), zip(p)))


if __name__ == "__main__":
    frequency_responses()
    roots()
