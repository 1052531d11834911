"""Figures of a system's frequency response."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jsig._base.arguments import ArrayLike
from jsig.analysis.frequency_response import frequency_response
from jsig.control.margins import margins as margins_of
from jsig.plot.drawing import draw_paths, finish, host_grid, panels
from jsig.plot.ranges import default_frequencies, shared_period
from jsig.signals.polar import magnitude_db, phase
from jsig.systems.interoperation import as_system
from jsig.systems.models import System


def label_frequencies(ax: Any, system: System, w: np.ndarray, hz: bool) -> np.ndarray:
    """Set the scale and the label of a frequency axis, and return `w` in its units."""
    per = "sample" if system.is_discrete and shared_period(system) == 1 else "s"
    units = f"rad/{per}" if not hz else "Hz" if per == "s" else "cycles/sample"
    ax.set_xlabel(f"frequency ({units})")
    ax.set_xscale("log" if w.max() > 20 * w.min() > 0 else "linear")
    return w / (2 * np.pi) if hz else w


def bode(
    system: System,
    w: ArrayLike | None = None,
    *,
    hz: bool = False,
    margins: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the gain in decibels above the unwrapped phase in degrees.

    Args:
        system: Any system.
        w: Increasing frequencies in rad/s. By default, from the poles and zeros.
        hz: Whether to label the axis in Hz. `w` is still in rad/s.
        margins: Whether to mark the system's margins as a loop. Of a batch, the worst are marked.
        ax: Two axes to draw on.

    Example:
        >>> figure = jsig.plot.bode(jsig.tf([1], [1, 0.4, 1]))
    """
    system = as_system(system)
    w = default_frequencies(system, margins) if w is None else host_grid("w", w)
    response = frequency_response(system, w)
    figure, (upper, lower) = panels(ax, 2, sharex=True)
    degrees = np.asarray(phase(response, unwrap=True, deg=True))
    for ax, y in ((upper, magnitude_db(response)), (lower, degrees)):
        draw_paths(ax, label_frequencies(ax, system, w, hz), y, system.is_siso)
    if margins:
        _mark_margins(upper, lower, system, w, degrees.reshape(-1, len(w)), 2 * np.pi if hz else 1)
    finish(upper, "", "gain (dB)")
    finish(lower, lower.get_xlabel(), "phase (degrees)", legend=False)
    return figure


def _mark_margins(
    upper: Any, lower: Any, loop: System, w: np.ndarray, degrees: np.ndarray, unit: float
) -> None:
    found = jax.tree.map(np.ravel, jax.device_get(margins_of(loop)))
    worst, decibels = "worst " * (len(degrees) > 1), 20 * np.log10(found.gain)
    upper.axhline(0, color="0.4", linewidth=0.6)
    i, j = (np.argmin(np.nan_to_num(abs(x), nan=np.inf)) for x in (decibels, found.phase))
    if np.isfinite(decibels[i]):
        place = [np.clip(found.phase_crossover[i], w[0], w[-1]) / unit] * 2
        name = f"{worst}gain margin {decibels[i]:.1f} dB"
        upper.plot(place, [0, -decibels[i]], "_-", color="C3", label=name)
    if np.isfinite(margin := found.phase[j]):
        crossover = found.gain_crossover[j]
        edge = 180 + 360 * np.round((np.interp(crossover, w, degrees[j]) - margin - 180) / 360)
        lower.axhline(edge, color="0.4", linewidth=0.6)
        name = f"{worst}phase margin {margin:.1f} degrees"
        mark = lower.plot(
            [crossover / unit] * 2, [edge, edge + margin], "_-", color="C3", label=name
        )
        lower.legend(handles=mark, fontsize="small")


def group_delay(
    system: System, w: ArrayLike | None = None, *, hz: bool = False, ax: Any = None
) -> Any:
    """Draw the group delay, `-d phase / d w`, in seconds or in discrete time in samples.

    Args:
        system: Any system.
        w: Increasing frequencies in rad/s. By default, from the poles and zeros.
        hz: Whether to label the axis in Hz. `w` is still in rad/s.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.group_delay(jsig.digital_filter([1], [1, -0.8]))
    """
    system = as_system(system)
    w = default_frequencies(system) if w is None else host_grid("w", w)
    at = jnp.asarray(w)
    both = jax.jvp(lambda w: frequency_response(system, w), (at,), (jnp.ones_like(at),))
    response, slope = map(np.asarray, both)
    with np.errstate(all="ignore"):
        delay = -(slope / response).imag / (shared_period(system) if system.is_discrete else 1)
        # Beside a null the quotient is mostly rounding, so a gap is left there.
        near_null = np.abs(response) < np.sqrt(np.finfo(delay.dtype).eps) * np.abs(slope * w)
    figure, (ax,) = panels(ax)
    delay = np.where(near_null | (response == 0), np.nan, delay)
    draw_paths(ax, label_frequencies(ax, system, w, hz), delay, system.is_siso)
    finish(ax, ax.get_xlabel(), f"group delay ({'samples' if system.is_discrete else 's'})")
    return figure
