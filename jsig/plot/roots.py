"""The pole-zero map."""

from typing import Any

import numpy as np

from jsig._base.checks import check_choice
from jsig.analysis.poles_zeros import poles, zeros
from jsig.plot.drawing import FEW, finish, panels
from jsig.systems.factories import sos, tf
from jsig.systems.interoperation import as_system
from jsig.systems.models import SecondOrderSections, System, TransferFunction
from jsig.transforms.inverse import regions_of_convergence
from jsig.transforms.partial_fractions import partial_fractions


def pole_zero(system: System, roc: Any = None, *, ax: Any = None) -> Any:
    """Draw poles as crosses and zeros as rings, with their multiplicities, and shade a ROC.

    A large batch is drawn as a cloud of roots, with the median bounds of its regions.

    Args:
        system: Any system. With several channels, only its poles are drawn.
        roc: "causal", "anticausal", "stable" or `(inner, outer)`; `None` shades nothing.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.pole_zero(jsig.zpk([0], [0.5, 0.5], 1, dt=1), roc=(0.5, np.inf))
    """
    system = as_system(system)
    bounds = None if roc is None else _bounds(system, roc)
    members = int(np.prod(system.batch_shape))
    found = {"poles": poles(system) if members > FEW else _merged_poles(system)}
    if system.is_siso:
        found["zeros"] = zeros(system) if members > FEW else _merged_zeros(system)

    figure, (ax,) = panels(ax)
    shown = [np.array([0, 1 + 1j, -1 - 1j] if system.is_discrete else [0])]
    for name, marker, colour in (("poles", "x", "C3"), ("zeros", "o", "C0")):
        roots = np.asarray(found.get(name, np.zeros(0))).reshape(members, -1)
        shown.append(roots[np.isfinite(roots)])
        look: dict[str, Any] = {"linestyle": "none", "fillstyle": "none"}
        if members > FEW:
            look |= {"markersize": 2.5, "alpha": max(0.05, (FEW / members) ** 0.4)}
        else:
            _number_repeats(ax, roots, colour)
        if shown[-1].size:
            ax.plot(shown[-1].real, shown[-1].imag, label=name, color=colour, marker=marker, **look)
    frame(ax, np.concatenate(shown), system.is_discrete, bounds)
    variable, unit = ("z", "") if system.is_discrete else ("s", " (rad/s)")
    finish(ax, f"Re {variable}{unit}", f"Im {variable}{unit}", legend=False)
    _legend_above(ax)
    return figure


def _legend_above(ax: Any) -> None:
    """Inside the axes a legend could hide a root."""
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
        for handle in legend.legend_handles:
            if handle.get_label() in ("poles", "zeros"):
                handle.set(alpha=1, markersize=6)


def _merged_poles(system: System) -> Any:
    """Rounding scatters the repeated roots of a polynomial; partial fractions gather them."""
    if isinstance(system, TransferFunction):
        return partial_fractions(tf(1, system.den)).poles
    if isinstance(system, SecondOrderSections):
        return partial_fractions(system).poles
    return poles(system)


def _merged_zeros(system: System) -> Any:
    if isinstance(system, TransferFunction) and np.asarray(system.num).any(-1).all():
        return _merged_poles(tf(1, np.asarray(system.num)))
    if isinstance(system, SecondOrderSections) and np.asarray(system.sections)[..., 0].all():
        return _merged_poles(sos(np.roll(system.sections, 3, -1), dt=None))
    return zeros(system)


def _number_repeats(ax: Any, roots: np.ndarray, colour: str) -> None:
    for member in roots:
        for root, count in zip(
            *np.unique(member[np.isfinite(member)], return_counts=True), strict=True
        ):
            if count > 1:
                place = {"xytext": (5, 5), "textcoords": "offset points"}
                ax.annotate(str(count), (root.real, root.imag), color=colour, **place)


def _bounds(system: System, roc: Any) -> tuple[float, float]:
    """Return the inner and outer bound of the region; for a batch, their medians."""
    if isinstance(roc, str):
        check_choice("roc", roc, ("causal", "anticausal", "stable"))
        regions = regions_of_convergence(system)
        inner, outer, stable = (
            np.array([getattr(r, field) for r in regions]) for field in ("inner", "outer", "stable")
        )
        ends = {"causal": outer == np.inf, "anticausal": inner == inner[0], "stable": stable}
        chosen = ends[roc] & (inner < outer)
        if not chosen.any():
            raise ValueError(f"the system has no {roc} region of convergence")
        inner, outer = inner[chosen], outer[chosen]
    else:
        try:
            inner, outer = roc
        except (TypeError, ValueError):
            raise TypeError(f"roc must be a name or a pair (inner, outer), got {roc!r}") from None
    low, high = (float(np.sort(x, axis=None)[np.size(x) // 2]) for x in (inner, outer))
    if not low < high:
        raise ValueError(f"roc must have inner < outer, got ({low}, {high})")
    return low, high


def frame(ax: Any, points: np.ndarray, discrete: bool, roc: tuple[float, float] | None) -> None:
    """Set the limits, and draw the boundary of stability and the region."""
    from matplotlib.patches import Circle, Wedge

    edges = [x for x in roc or () if np.isfinite(x)]
    points = np.append(points, np.outer(edges, [1, -1, 1j, -1j]) if discrete else edges)
    size = max(np.ptp(points.real), np.ptp(points.imag)) or 1.0
    left, right = points.real.min() - size / 5, points.real.max() + size / 5
    height = max(np.abs(points.imag).max() + size / 10, size / 3)
    shade = {"color": "C2", "alpha": 0.15, "linewidth": 0, "label": "region of convergence"}
    if discrete:
        ax.add_patch(Circle((0, 0), 1, fill=False, color="0.4", linewidth=0.8))
    else:
        ax.axvline(0, color="0.4", linewidth=0.8)
    if roc and discrete:
        outer = min(roc[1], 4 * size)
        ax.add_patch(Wedge((0, 0), outer, 0, 360, width=outer - max(roc[0], 0), **shade))
    elif roc:
        ax.axvspan(max(roc[0], left), min(roc[1], right), **shade)
    ax.set(xlim=(left, right), ylim=(-height, height), aspect="equal")
