"""A filter's coefficients and steady state in NumPy, for a direct call to the kernel.

Each function stands in for its namesake in `coefficients.py` or `initial_states.py`.
"""

from typing import Any

import numpy as np

from jsig._engine.cascade import is_long
from jsig._kernels.direct import DirectCall, joined, zero_filled
from jsig._precision.value_cache import cached_by_value


def can_run(call: DirectCall, b: Any, a: Any) -> bool:
    """Return whether the kernel has a job for this filter. A long one must be real and finite."""
    zeros, poles = (np.shape(p)[-1] - 1 if np.ndim(p) else 0 for p in (b, a))
    if not is_long(max(zeros, poles), poles):
        return True
    return not call.is_complex and bool(np.isfinite(np.asarray(b)).all())


def _nan_unless(ok: Any, x: np.ndarray) -> np.ndarray:
    return np.where(ok, x, np.nan)


def normalize_ba(b: np.ndarray, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `b / a[0]` and `a[1:] / a[0]`, or NaN for a filter with `a[0] == 0`."""
    lead = _nan_unless(a[..., :1] != 0, a[..., :1])
    return b / lead, a[..., 1:] / lead


@cached_by_value
def normalize_sos(sos: np.ndarray) -> np.ndarray:
    """Return rows `[b0, b1, b2, a1, a2] / a0`, or NaN for a filter with any `a0 == 0`."""
    lead = _nan_unless(sos[..., 3:4].all(-2, keepdims=True), sos[..., 3:4])
    return np.ascontiguousarray(joined([sos[..., :3], sos[..., 4:]]) / lead)


def steady_state(b: np.ndarray, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the state and the output that a unit step settles to."""
    at_one = a.sum(-1)
    gain = np.asarray(b.sum(-1) / _nan_unless(at_one != 0, at_one))
    b, a = normalize_ba(b, a)
    order = max(b.shape[-1] - 1, a.shape[-1])
    terms = zero_filled(b[..., 1:], order) - zero_filled(a, order) * gain[..., None]
    return terms[..., ::-1].cumsum(-1)[..., ::-1], gain


def steady_sections(sos: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the states, `(..., sections, 2)`, and the output that a unit step settles to."""
    states, gains = steady_state(sos[..., :3], sos[..., 3:])
    levels = gains.cumprod(-1)
    states[..., 1:, :] *= levels[..., :-1, None]
    return states, levels[..., -1]
