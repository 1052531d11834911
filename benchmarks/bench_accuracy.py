"""The float32 error of each method on hard filters, beside that of SciPy's float32 run."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import signal

import jsig
from jsig._kernels.loader import kernel

HAS_NATIVE = kernel().folder is not None and jax.default_backend() == "cpu"
METHODS = ["native"] * HAS_NATIVE + ["scan", "parallel"]
FILTERS = {
    "20 Hz high-pass, order 2": signal.butter(2, 20, "high", fs=48000),
    "50 Hz notch, Q 30": signal.iirnotch(50, 30, fs=48000),
    "elliptic, order 8, as b, a": signal.ellip(8, 1, 60, 0.25),
    "the same, as sections": [signal.ellip(8, 1, 60, 0.25, output="sos")],
}
LOW_CORNERS = {
    "5 Hz smoother, order 1": signal.butter(1, 5, fs=48000),
    "5 Hz low-pass, 2 sections": [signal.butter(4, 5, fs=48000, output="sos")],
    "20 Hz high-pass, 2 sections": [signal.butter(4, 20, "high", fs=48000, output="sos")],
    "2.4 kHz low-pass, 2 sections": [signal.butter(4, 2400, fs=48000, output="sos")],
}


def print_errors(
    filters: dict[str, Any], x: np.ndarray, measure: Callable[[np.ndarray, np.ndarray], float]
) -> None:
    """Print `measure(error, exact)` for each filter and method."""
    print(f"  {'':30}" + "".join(f"{name:>10}" for name in ["SciPy", *METHODS]))
    for title, exact_coefficients in filters.items():
        coefficients = [np.float32(c) for c in exact_coefficients]
        name = "lfilter" if len(coefficients) == 2 else "sosfilt"
        peer, ours = getattr(signal, name), getattr(jsig, name)
        exact = peer(*map(np.float64, coefficients), np.float64(x))
        results = [peer(*coefficients, x), *(ours(*coefficients, x, method=m) for m in METHODS)]
        errors = (measure(np.asarray(y) - exact, exact) for y in results)
        print(f"  {title:30}" + "".join(f"{error:10.1e}" for error in errors))


def main() -> None:
    x = np.random.default_rng(0).standard_normal(12000, dtype="float32")
    print("\nRMS error in float32, relative to the float64 output of the same coefficients")
    print_errors(FILTERS, x, lambda error, exact: np.linalg.norm(error) / np.linalg.norm(exact))

    time = np.arange(96000) / 48000
    x = np.float32(1e4 + np.sin(2 * np.pi * time) + np.sin(2 * np.pi * 7000 * time))
    print("\nLargest error in float32, for tones of amplitude 1 on an offset of 10,000")
    print_errors(LOW_CORNERS, x, lambda error, _: abs(error).max())


if __name__ == "__main__":
    main()
