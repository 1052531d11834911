"""Times and frequencies that show what a system does."""

import numpy as np

from jsig.analysis.poles_zeros import poles, zeros
from jsig.control.margins import margins
from jsig.systems.dead_time import pade
from jsig.systems.models import DelayedSystem, System

_POINTS = 600


def _rates(system: System, roots: np.ndarray) -> np.ndarray:
    """Return the finite, non-zero roots as points of the s-plane."""
    with np.errstate(all="ignore"):
        rates = roots if system.dt is None else np.log(roots) / np.asarray(system.dt)[..., None]
    return rates[np.isfinite(rates) & (rates != 0)]


def shared_period(system: System) -> float:
    """Return the `dt` of a discrete batch, which must have one time axis."""
    periods = np.unique(np.asarray(system.dt))
    periods = periods[~np.isnan(periods)]
    if len(periods) != 1:
        raise ValueError(f"system must have one dt to be drawn on one axis, got {periods}")
    return float(periods[0])


def default_times(system: System) -> np.ndarray | int:
    """Return times, or a sample count, in which the slow poles of most members play out."""
    rates = _rates(system, np.asarray(poles(_rational(system))))
    # An undamped pole is shown for about 25 cycles.
    spans = 6 / np.maximum(np.abs(rates.real), np.abs(rates) / 25)
    span = np.percentile(spans, 90, method="higher") if rates.size else 0
    if isinstance(system, DelayedSystem):
        span += np.nanmax(np.asarray(system.delays).sum(-1))
    if system.dt is None:
        return np.linspace(0, span or 1, _POINTS)
    return int(np.clip(span / shared_period(system), max(16, system.order + 4), 100_000))


def _rational(system: System) -> System:
    """Return a system with about the same slow roots."""
    if not isinstance(system, DelayedSystem):
        return system
    return system.to_ss() if system.is_discrete else pade(system, 2)


def default_frequencies(system: System, of_loop: bool = False) -> np.ndarray:
    """Return frequencies in rad/s, from a decade below the roots to a decade above or Nyquist.

    For a loop they reach past its crossovers too.
    """
    marks = np.zeros(0)
    if of_loop:
        found = margins(system)
        marks = np.append(found.gain_crossover, found.phase_crossover)
        marks = marks[(marks > 0) & (marks < np.inf)]
    even = np.zeros(0)
    if isinstance(system, DelayedSystem):  # ten turns of the delays' phase, in equal steps
        longest = np.nanmax(np.asarray(system.delays).sum(-1))
        even = np.linspace(0, 20 * np.pi / longest, _POINTS)[1:] if longest else even
    system = _rational(system)
    roots = [poles(system), zeros(system)] if system.is_siso else [poles(system)]
    rates = np.concatenate([_rates(system, np.asarray(r)) for r in roots])
    # Rounding leaves a root that belongs at 0 just beside it.
    corners = np.abs(rates[np.abs(rates) > 1e-6 * np.abs(rates).max(initial=0)])
    low, high = (corners.min() / 10, corners.max() * 10) if corners.size else (0.1, 10)
    low, high = min(low, marks.min(initial=np.inf) / 10), max(high, marks.max(initial=0) * 10)
    if system.dt is not None:
        high = 0.999 * np.pi / shared_period(system)
        low = max(min(low, high / 100), high / 1e5)
    if even.size:  # beyond those, the phase could not be unwrapped
        high = min(high, max(even[-1], 2 * marks.max(initial=0)))
    w = np.union1d(np.geomspace(low, high, _POINTS), even[(even > low) & (even < high)])
    if corners.size > _POINTS // 10:
        return w
    # A narrow resonance would fall between the points. Nulls are left so: they have no bottom.
    resonant = _rates(system, np.asarray(roots[0]))[:, None]
    near = np.abs(resonant.imag) + resonant.real * np.linspace(-4, 4, 16)
    return np.unique(np.append(w, near[(near > low) & (near < high) & (resonant.real != 0)]))
