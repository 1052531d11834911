"""SciPy's documented choice of which roots share a section, for concrete roots.

A script may print or export its sections, or keep their states, so these are the rows it expects.
jsig's own choice, in `systems/conversion.py`, is made for float32 and for any order.
"""

from collections.abc import Callable
from typing import Any

import numpy as np


class _Roots:
    """The roots not yet used: one of each conjugate pair, and then the real ones."""

    def __init__(self, roots: np.ndarray) -> None:
        slack = 100 * np.finfo(roots.dtype).eps * abs(roots)
        is_upper, real = roots.imag > slack, roots[abs(roots.imag) <= slack].real
        upper, lower = roots[is_upper], roots[roots.imag < -slack]
        apart = abs(upper[:, None] - lower.conj()).min(-1, initial=np.inf)
        if 2 * len(upper) + len(real) != len(roots) or (apart > slack[is_upper]).any():
            raise ValueError(f"each complex root needs its conjugate, got {roots}")
        self.left: list[complex] = [*np.sort_complex(upper), *np.sort(real)]

    def count(self, real: bool) -> int:
        return sum((root.imag == 0) == real for root in self.left)

    def take(self, cost: Callable[[complex], float], real: bool | None = None) -> list[complex]:
        """Remove the cheapest of a kind, if there is one. Return it, with its conjugate."""
        fitting = [root for root in self.left if real in (None, root.imag == 0)]
        if not fitting:
            return []
        self.left.remove(root := min(fitting, key=cost))
        return [root, root.conjugate()] if root.imag else [root]


def paired_sections(z: np.ndarray, p: np.ndarray, gain: Any, pairing: str, analog: bool) -> Any:
    """Give the pole nearest to instability its nearest zeros, and so on, from the last row up."""
    if pairing != "minimal":
        count = max(len(z), len(p))
        count += count % 2 * (pairing == "nearest")
        z, p = (np.pad(roots, (0, count - len(roots))) for roots in (z, p))
    zeros, poles, rows = _Roots(z), _Roots(p), []

    def margin(pole: complex) -> float:
        return abs(pole.real) if analog else abs(1 - abs(pole))

    while poles.left:
        below = poles.take(margin)

        def distance(zero: complex, pole: complex = below[0]) -> float:
            return abs(zero - pole)

        below += poles.take(margin, real=True) if len(below) == 1 else []
        if len(below) == 1:
            above = zeros.take(distance, real=True)
        else:
            # The only real zero is kept for the only real pole, unless there are zeros to spare.
            is_full = len(zeros.left) == len(poles.left) + 1
            is_kept = is_full and below[0].imag and zeros.count(True) == poles.count(True) == 1
            above = zeros.take(distance, real=False if is_kept else None)
            above += zeros.take(distance, real=True) if len(above) == 1 else []
        origin = [0.0] * (len(below) == 1 and pairing != "minimal")
        rows.append([c for roots in (above, below) for c in _quadratic([*roots, *origin])])
    if zeros.left:
        raise ValueError("a pair of zeros is left with a single pole; use pairing='nearest'")
    sections = np.array(rows[::-1]) if rows else np.roll([[1.0, 0, 0, 1, 0, 0]], 2 * analog)
    sections[0, :3] *= gain
    return sections.astype(np.result_type(z.real, p.real))


def _quadratic(roots: list[Any]) -> np.ndarray:
    return np.pad(np.atleast_1d(np.poly(roots)).real, (2 - len(roots), 0))
