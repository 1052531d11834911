"""Axes, and curves for a batch of any size."""

import warnings
from typing import Any, Literal

import numpy as np

from jsig._base.arguments import as_array

FEW = 8  # members that are still drawn one by one
_LONGEST_STEMS = 128

Style = Literal["line", "stem", "dots"]


def panels(ax: Any, count: int = 1, **layout: Any) -> tuple[Any, list[Any]]:
    """Return a figure and `count` axes: those given, or new ones above each other."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("jsig.plot needs matplotlib: install jsig's `plot` extra") from error
        size = (6.4, 2.0 + 1.8 * count)
        _, ax = pyplot.subplots(count, figsize=size, layout="constrained", **layout)
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(hasattr(a, "plot") for a in axes):
        raise ValueError(f"ax must be {count} matplotlib axes, got {ax!r}")
    return axes[0].figure, axes


def finish(ax: Any, x_label: str, y_label: str, legend: bool = True) -> None:
    """Label the axes, and add a legend if anything has a name."""
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.grid(True, alpha=0.3)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")


def host_array(name: str, value: Any) -> np.ndarray:
    """Return an argument as a NumPy array with at least one axis and one entry."""
    array = np.asarray(as_array(name, value))
    if array.ndim == 0 or array.size == 0:
        raise ValueError(
            f"{name} must have shape (..., points) and not be empty, got {array.shape}"
        )
    return array if array.dtype.kind in "fc" else array.astype(float)


def host_grid(name: str, value: Any) -> np.ndarray:
    """Return the one horizontal axis that a batch is drawn over."""
    grid = host_array(name, value)
    if grid.ndim != 1 or grid.dtype.kind == "c":
        raise ValueError(f"{name} must be real with one axis, got {grid.dtype} {grid.shape}")
    return grid


def draw(ax: Any, x: Any, y: Any, label: str = "", style: Style = "line", **look: Any) -> None:
    """Draw each member of `y`, `(..., points)`, or for a large batch its median and bands."""
    y = np.asarray(y)
    if np.iscomplexobj(y):
        for name, part in (("real part", y.real), ("imaginary part", y.imag)):
            draw(ax, x, part, _joined(label, name), style, **look)
        return
    members = np.where(np.isfinite(y), y, np.nan).reshape(-1, y.shape[-1])
    if len(members) > FEW:
        draw_summary(ax, x, members, len(members), label, **look)
        return
    for index, member in zip(np.ndindex(y.shape[:-1]), members, strict=True):
        name = _joined(label, str(list(index)) if len(members) > 1 else "")
        if style == "dots":
            look = {"linestyle": "none", "marker": "o", "markersize": 3, **look}
        if style != "stem" or len(member) > _LONGEST_STEMS:
            ax.plot(x, member, label=name, **look)
        else:
            (heads,) = ax.plot(x, member, "o", markersize=4, label=name, **look)
            ax.vlines(x, 0, member, color=heads.get_color(), linewidth=1)
            ax.axhline(0, color="0.4", linewidth=0.6, zorder=1)


def draw_summary(
    ax: Any, x: Any, members: np.ndarray, count: int, label: str = "", **look: Any
) -> None:
    """Draw the median and bands of `members`, `(rows, points)`, which stand for `count` signals."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a point with no value
        low, lower, median, upper, high = np.nanpercentile(members, [5, 25, 50, 75, 95], axis=0)
    name, lost = f"median of {count:,}", np.isnan(members).any(-1).sum()
    name += f" ({lost:,} with gaps)" if lost else ""
    (line,) = ax.plot(x, median, label=_joined(label, name), **look)
    for share, bounds, alpha in (("50%", (lower, upper), 0.3), ("90%", (low, high), 0.15)):
        name = "" if label else f"middle {share}"
        ax.fill_between(x, *bounds, color=line.get_color(), alpha=alpha, linewidth=0, label=name)


def draw_paths(ax: Any, x: Any, y: Any, is_siso: bool, style: Style = "line") -> None:
    """Draw a response, with a curve for each path from an input to an output."""
    if is_siso:
        draw(ax, x, y, style=style)
        return
    for i, j in np.ndindex(y.shape[-3:-1]):
        draw(ax, x, np.asarray(y)[..., i, j, :], f"input {j} to output {i}", style)


def _joined(*words: str) -> str:
    return ", ".join(filter(None, words))
