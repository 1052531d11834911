"""Partial fractions and closed-form inverses of many systems at once."""

import numpy as np
from scipy import signal

import jsig
from benchmarks.measure import Run, compare, report, run_host, run_jax

COUNT, SUBSET = 10_000, 500


def random_systems(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return stable systems of order 6, with poles too far apart for SciPy to merge."""
    rng = np.random.default_rng(0)
    angles = rng.uniform(0.1, 0.9, (count, 3)) + np.arange(3)
    upper = rng.uniform(0.3, 0.95, (count, 3)) * np.exp(1j * angles)
    a = np.array([np.poly(np.append(p, p.conj())) for p in upper])
    return rng.standard_normal((count, 7)), a


def by_angle(r: np.ndarray, p: np.ndarray, k: np.ndarray) -> list[np.ndarray]:
    """Rounding can order poles of nearly equal modulus differently in the two libraries."""
    order = np.argsort(np.angle(p), -1)
    return [np.take_along_axis(r, order, -1), np.take_along_axis(p, order, -1), k]


def main() -> None:
    b, a = random_systems(COUNT)
    pairs = list(zip(b[:SUBSET], a[:SUBSET], strict=True))
    peer = run_host(lambda: [signal.residuez(*pair) for pair in pairs], COUNT / SUBSET)
    peer = Run(by_angle(*map(np.array, zip(*peer.result, strict=True))), peer.seconds)
    ours = run_jax(jsig.residuez, b.astype("float32"), a.astype("float32"))
    ours.result = by_angle(*ours.result)
    report(f"residuez: {COUNT:,} systems of order 6, float32", ours)
    compare(ours, "SciPy, looping", peer, target=30)

    n = np.arange(64)
    b, a = b[:1000].astype("float32"), a[:1000].astype("float32")
    ours = run_jax(lambda b, a: jsig.inverse_z(jsig.digital_filter(b, a))(n), b, a)
    report("inverse_z at 64 samples: 1,000 systems of order 6, float32", ours)

    def closed_form(b: np.ndarray, a: np.ndarray) -> np.ndarray:
        r, p, k = signal.residuez(b, a)
        return (p ** n[:, None] @ r).real + k * (n == 0)

    peer = run_host(lambda: np.array([closed_form(*pair) for pair in pairs[:100]]), 10)
    compare(ours, "SciPy's residuez, summed", peer)


if __name__ == "__main__":
    main()
