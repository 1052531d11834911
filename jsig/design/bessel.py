"""The poles of the Bessel filter, which are the roots of a reverse Bessel polynomial.

Those roots are so sensitive to its coefficients that float64 has no digit of them at order 30. But
by its differential equation they are in balance, like charges:

    sum_{j != i} 1 / (x[i] - x[j]) = 1 + order / x[i]

and that system is well conditioned. They depend on the order alone, so NumPy finds them.
"""

import functools
from typing import Literal

import numpy as np

Norm = Literal["phase", "delay", "mag"]


@functools.lru_cache(maxsize=64)
def bessel_poles(order: int, norm: Norm) -> np.ndarray:
    """Return them from the sharpest, round to its conjugate."""
    poles = _with_unit_delay(order)
    if norm == "phase":
        return poles / np.exp(np.log(abs(poles)).mean())
    return poles / _half_power_frequency(poles) if norm == "mag" else poles


def _with_unit_delay(order: int) -> np.ndarray:
    height = np.arange(order - 1, -order, -2) / (order + 1)
    x = (order + 0.5) * (-0.66 * (1 - height**2) ** 0.6 + 1j * (0.8 * height + 0.2 * height**3))
    for _ in range(100):
        pull = 1 / (x[:, None] - x + np.eye(order)) - np.eye(order)
        slopes = pull**2 + np.diag(order / x**2 - (pull**2).sum(1))
        step = np.linalg.solve(slopes, pull.sum(1) - 1 - order / x)
        # No root may go far past its neighbours.
        x = x - step / max(1, 2 * abs(np.diff(step) / np.diff(x)).max(initial=0))
        x = (x + x[::-1].conj()) / 2
        if (abs(step) < 1e-10 * abs(x)).all():
            return x
    raise ArithmeticError(f"the poles of the Bessel filter of order {order} were not found")


def _half_power_frequency(poles: np.ndarray) -> float:
    w = np.sqrt((2 * len(poles) - 1) * np.log(2))  # as for a Gaussian filter
    for _ in range(12):
        excess = np.log(abs(1 - 1j * w / poles)).sum() - np.log(2) / 2
        w -= excess / (1j / (1j * w - poles)).real.sum()
    return float(w)
