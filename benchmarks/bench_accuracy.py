"""The float32 error of each method on hard filters, beside that of SciPy's float32 run."""

import jax
import numpy as np
from scipy import signal

import jsig
from jsig._recurrence.library import kernel

HAS_NATIVE = kernel().folder is not None and jax.default_backend() == "cpu"
METHODS = ["native"] * HAS_NATIVE + ["scan", "parallel"]
FILTERS = {
    "20 Hz high-pass, order 2": signal.butter(2, 20, "high", fs=48000),
    "50 Hz notch, Q 30": signal.iirnotch(50, 30, fs=48000),
    "elliptic, order 8, as b, a": signal.ellip(8, 1, 60, 0.25),
    "the same, as sections": [signal.ellip(8, 1, 60, 0.25, output="sos")],
}


def main() -> None:
    x = np.random.default_rng(0).standard_normal(12000, dtype="float32")
    print("\nRMS error in float32, relative to the float64 output of the same coefficients")
    print(f"  {'':28}" + "".join(f"{name:>10}" for name in ["SciPy", *METHODS]))
    for title, exact_coefficients in FILTERS.items():
        coefficients = [np.float32(c) for c in exact_coefficients]
        name = "lfilter" if len(coefficients) == 2 else "sosfilt"
        peer, ours = getattr(signal, name), getattr(jsig, name)
        exact = peer(*map(np.float64, coefficients), np.float64(x))
        results = [peer(*coefficients, x), *(ours(*coefficients, x, method=m) for m in METHODS)]
        errors = (np.linalg.norm(np.asarray(y) - exact) / np.linalg.norm(exact) for y in results)
        print(f"  {title:28}" + "".join(f"{error:10.1e}" for error in errors))


if __name__ == "__main__":
    main()
