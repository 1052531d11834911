"""Figures of a loop: its Nyquist curve, and its root locus."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jsig._base.arguments import ArrayLike
from jsig._precision.digits import keeps_digits
from jsig.analysis.frequency_response import frequency_response
from jsig.analysis.poles_zeros import poles, zeros
from jsig.control.margins import as_path
from jsig.plot.drawing import FEW, finish, host_grid, panels
from jsig.plot.ranges import default_frequencies
from jsig.plot.roots import frame
from jsig.systems.connections import feedback
from jsig.systems.interoperation import as_system
from jsig.systems.models import System

_MOST_CURVES = 200  # of a large batch, which are taken from all over it


def _some(loop: System) -> tuple[System, int]:
    """Return the members to draw, along one axis, and how many there are in all."""
    as_path("loop", loop)
    loop = loop[None]
    count = int(np.prod(loop.batch_shape))
    chosen = np.linspace(0, count - 1, min(count, _MOST_CURVES)).round().astype(int)
    return loop[np.unravel_index(chosen, loop.batch_shape)], count


def _look(index: int, count: int, colour: str) -> dict[str, Any]:
    if count <= FEW:
        return {"color": f"C{index}" if count > 1 else colour, "label": f"[{index}]" * (count > 1)}
    name = f"{_MOST_CURVES} of {count:,}" if count > _MOST_CURVES else f"{count} loops"
    return {"color": colour, "alpha": 0.15, "linewidth": 0.7, "label": name * (index == 0)}


def nyquist(loop: System, w: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """Draw the frequency response in the complex plane, around the point -1.

    Negative frequencies are dotted. Of a large batch, 200 curves are drawn, without those.

    Args:
        loop: A real open loop with one input and one output.
        w: Increasing frequencies in rad/s. By default, from the poles, zeros and crossovers.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.nyquist(jsig.tf(2, [1, 1]) * jsig.dead_time(0.5))
    """
    loop, count = _some(as_system(loop))
    w = default_frequencies(loop, of_loop=True) if w is None else host_grid("w", w)
    curves = np.asarray(frequency_response(loop, w))
    curves = np.where(np.isfinite(curves), curves, np.nan)
    figure, (ax,) = panels(ax)
    colour = f"C{sum(line.get_gid() == 'critical' for line in ax.lines)}"  # the next free one
    for index, L in enumerate(curves):
        (line,) = ax.plot(L.real, L.imag, **_look(index, count, colour))
        if count <= FEW:
            ax.plot(L.real, -L.imag, ":", color=line.get_color(), linewidth=1)
            _add_arrow(ax, L, line.get_color())
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    ax.plot(circle.real, circle.imag, color="0.6", linewidth=0.6, zorder=1)
    ax.plot(-1, 0, "+", color="C3", markersize=10, gid="critical")
    # An integrator's branch would hide all that happens near -1.
    edge = 1.1 * abs(curves[abs(curves) < 3]).max(initial=1.2)
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    finish(ax, "Re L", "Im L")
    return figure


def _add_arrow(ax: Any, L: np.ndarray, colour: Any) -> None:
    """Show the way of rising frequency, half way along what is in view."""
    travelled = np.cumsum(np.where(abs(L[1:]) < 3, np.nan_to_num(abs(np.diff(L))), 0))
    if travelled.size and travelled[-1] > 0:
        tail, head = L[np.searchsorted(travelled, travelled[-1] / 2) :][:2]
        style = {"arrowstyle": "-|>", "color": colour}
        ax.annotate("", (head.real, head.imag), (tail.real, tail.imag), arrowprops=style)


def root_locus(loop: System, gains: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """Draw the poles of `feedback(gain * loop)` as the gain rises, from the poles to the zeros.

    Squares mark a gain of 1. Of a large batch, 200 members are drawn.

    Args:
        loop: A real, rational open loop with one input and one output.
        gains: Those to draw. By default, all that keep the poles near the loop's own roots.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.root_locus(jsig.zpk([-3], [0, -1, -2], 1))
    """
    loop, count = _some(as_system(loop))
    starts, ends = np.asarray(poles(loop)), np.asarray(zeros(loop))
    roots = np.append(starts[np.isfinite(starts)], ends[np.isfinite(ends)])
    reach = 2 * max(abs(roots).max(initial=0), float(loop.is_discrete)) or 1.0
    gains = _default_gains(loop, roots, reach) if gains is None else host_grid("gains", gains)
    found = np.asarray(_closed_poles(loop[:, None], np.append(gains, 1.0)))
    figure, (ax,) = panels(ax)
    for index, member in enumerate(found):
        look, branches = _look(index, count, "C0"), _in_branches(member[:-1])
        joined = np.pad(branches.T, [(0, 0), (0, 1)], constant_values=np.nan).ravel()
        ax.plot(joined.real, joined.imag, **look)
    small = {"markersize": 2.5, "alpha": 0.3} if count > FEW else {}
    for points, marker, name in (
        (starts, "x", "poles"),
        (ends, "o", "zeros"),
        (found[:, -1], "s", "gain 1"),
    ):
        if (points := points[np.isfinite(points)]).size:
            ax.plot(
                points.real, points.imag, marker, color="k", fillstyle="none", label=name, **small
            )
    shown = np.concatenate(
        [found[abs(found) <= reach], roots, [1 + 1j, -1] if loop.is_discrete else [0]]
    )
    frame(ax, shown, loop.is_discrete, None)
    variable, unit = ("z", "") if loop.is_discrete else ("s", " (rad/s)")
    finish(ax, f"Re {variable}{unit}", f"Im {variable}{unit}")
    return figure


@keeps_digits("loop")
def _closed_poles(loop: System, gains: Any) -> Any:
    # Gains as a JAX array: one at which the loop has no solution is then only a gap.
    return poles(feedback(loop * jnp.asarray(gains)))


def _default_gains(loop: System, roots: np.ndarray, reach: float) -> np.ndarray:
    """A pole is at `x` for a gain of `1 / |L(x)|`. So take `x` beside the roots, and far out."""
    sizes = np.maximum(abs(roots - loop.is_discrete), 1e-3 * reach)
    beside = (roots + 0.01 * sizes * np.exp(2.5j))[:: 1 + len(roots) // 64]
    points = np.append(beside, 2 * reach * np.exp(1j))
    with np.errstate(all="ignore"):
        needed = 1 / abs(np.asarray(loop(points)))
    needed = needed[(needed > 0) & np.isfinite(needed)]
    low, high = (needed.min(), needed.max()) if needed.size else (0.01, 100)
    return np.append(0, np.geomspace(low, high, 800))


def _in_branches(roots: np.ndarray) -> np.ndarray:
    """Order `(gains, poles)` so that each column is continuous, by pairing the nearest first."""
    roots = np.where(np.isfinite(roots), roots, np.nan)
    gaps = np.nan_to_num(abs(roots[:-1, :, None] - roots[1:, None, :]), nan=1e30)
    steps, following = np.arange(len(gaps)), np.zeros(gaps.shape[:2], int)
    for _ in range(roots.shape[-1]):
        i, j = np.divmod(gaps.reshape(len(gaps), roots.shape[-1] ** 2).argmin(-1), roots.shape[-1])
        following[steps, i] = j
        gaps[steps, i], gaps[steps, :, j] = np.inf, np.inf
    orders = [np.arange(roots.shape[-1])]
    for step in following:
        orders.append(step[orders[-1]])
    return np.take_along_axis(roots, np.array(orders), -1)
