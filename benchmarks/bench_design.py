"""Designing 10,000 filters of order 8 as sections, and evaluating 1,000 of them."""

import numpy as np
from jax import Array
from scipy import signal

import jsig
from benchmarks.measure import Run, check_limit, compare, report, run_host, run_jax

COUNT, PEER_STEP = 10_000, 100
W = np.linspace(0, np.pi, 200)


def responses(sections: np.ndarray) -> np.ndarray:
    """SciPy spreads the gain and orders the sections differently, so responses are compared."""
    return np.stack([signal.freqz_sos(member.astype(float), W)[1] for member in sections])


def design(name: str, ripples: tuple[float, ...], btype: str, edges: np.ndarray) -> None:
    def ours(edges: Array, *ripples: Array) -> Array:
        return getattr(jsig, name)(8, *ripples, edges, btype, output="sos")

    def scipy_loop() -> list[np.ndarray]:
        function = getattr(signal, name)
        return [function(8, *ripples, Wn, btype, output="sos") for Wn in edges[::PEER_STEP]]

    # Every member has its own ripples, so that no prototype is shared.
    arrays = [np.float32(edges), *(np.full(COUNT, ripple, np.float32) for ripple in ripples)]
    run = report(f"{name}, {btype}: {COUNT:,} designs of order 8, float32", run_jax(ours, *arrays))
    peer = run_host(scipy_loop, scale=PEER_STEP)
    compare(
        Run(responses(run.result[::PEER_STEP]), run.seconds),
        f"SciPy loop (1 in {PEER_STEP})",
        Run(responses(np.stack(peer.result)), peer.seconds),
        target=100,
    )
    check_limit("compile", run.compile_seconds or 0, 3, "s")


def evaluate(sections: np.ndarray) -> None:
    title = f"freqz_sos: {len(sections):,} filters of order 8 at 512 frequencies, float32"
    run = report(title, run_jax(lambda sos: jsig.freqz_sos(sos)[1], sections))
    peer = run_host(lambda: np.stack([signal.freqz_sos(s)[1] for s in sections[:100]]), scale=10)
    compare(run, "SciPy loop (1 in 10)", peer)


def main() -> None:
    cutoffs = np.linspace(0.1, 0.8, COUNT)
    design("butter", (), "lowpass", cutoffs)
    design("cheby1", (1.0,), "highpass", cutoffs)
    design("cheby2", (60.0,), "bandstop", cutoffs[:, None] + [0, 0.1])
    design("ellip", (1.0, 60.0), "lowpass", cutoffs)
    design("ellip", (1.0, 60.0), "bandpass", cutoffs[:, None] + [0, 0.1])
    evaluate(np.asarray(jsig.butter(8, cutoffs[::10], output="sos"), np.float32))


if __name__ == "__main__":
    main()
