"""Figures of signals in time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jsig._base.arguments import ArrayLike
from jsig._base.checks import check_real, static_int
from jsig.plot.drawing import (
    FEW,
    draw,
    draw_paths,
    draw_summary,
    finish,
    host_array,
    host_grid,
    panels,
)
from jsig.plot.ranges import default_times
from jsig.signals.convolution import IndexedSequence
from jsig.simulation import responses
from jsig.systems.interoperation import as_system
from jsig.systems.models import System


def stem(x: ArrayLike | IndexedSequence, start: int = 0, *, ax: Any = None) -> Any:
    """Draw a sequence as stems, or a long one as a line.

    Args:
        x: Samples, `(..., time)`, or an `IndexedSequence`, whose own start is added to `start`.
        start: The index of the first sample.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.stem([1, 3, 2, 4], start=-2)
    """
    start = static_int("start", start)
    if isinstance(x, IndexedSequence):
        starts = np.unique(x.start)
        if len(starts) != 1:
            raise ValueError(f"x must have one start to be drawn on one axis, got {starts}")
        x, start = x.values, start + int(starts[0])
    samples = host_array("x", x)
    figure, (ax,) = panels(ax)
    draw(ax, start + np.arange(samples.shape[-1]), samples, style="stem")
    ax.xaxis.get_major_locator().set_params(integer=True)
    finish(ax, "n (samples)", "x[n]")
    return figure


def impulse_response(system: System, t: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """Draw the response to a unit impulse.

    Args:
        system: A proper system.
        t: Times in seconds, or in discrete time a sample count. By default, from the poles.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.impulse_response(jsig.digital_filter([1], [1, -0.8]))
    """
    return _response(responses.impulse_response, "impulse response", system, t, ax)


def step_response(system: System, t: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """Draw the response to a unit step.

    Args:
        system: A proper system.
        t: Times in seconds, or in discrete time a sample count. By default, from the poles.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.step_response(jsig.tf([1], [1, 0.4, 1]))
    """
    return _response(responses.step_response, "step response", system, t, ax)


def _response(compute: Callable[..., Any], name: str, system: System, t: Any, ax: Any) -> Any:
    system = as_system(system)
    t = default_times(system) if t is None else t
    y = compute(system, t)
    figure, (ax,) = panels(ax)
    if system.is_discrete:
        draw_paths(ax, np.arange(y.shape[-1]), y, system.is_siso, "stem")
    else:
        draw_paths(ax, host_grid("t", t), y, system.is_siso)
    finish(ax, "n (samples)" if system.is_discrete else "time (s)", name)
    return figure


def correlogram(x: ArrayLike, y: ArrayLike, *, ax: Any = None) -> Any:
    """Draw one signal against another. The more alike they are, the thinner the figure.

    A large batch is drawn as the median and bands of `y` over narrow ranges of `x`.

    Args:
        x: A real signal, `(..., time)`.
        y: Another, of the same length. The leading axes broadcast.
        ax: The axes to draw on.

    Example:
        >>> t = np.linspace(0, 2 * np.pi, 200)
        >>> figure = jsig.plot.correlogram(np.cos(t), np.sin(t - 0.8))
    """
    first, second = host_array("x", x), host_array("y", y)
    check_real("x", first)
    check_real("y", second)
    if first.shape[-1] != second.shape[-1]:
        raise ValueError(f"x and y must be equally long, got {first.shape} and {second.shape}")
    first, second = (v.reshape(-1, v.shape[-1]) for v in np.broadcast_arrays(first, second))
    figure, (ax,) = panels(ax)
    if len(first) <= FEW:
        ax.plot(first.T, second.T, linewidth=0.8)
    else:
        ranges = min(50, first.shape[-1])
        order = np.argsort(first, axis=None)[: first.size // ranges * ranges].reshape(ranges, -1)
        along, samples = np.median(first.ravel()[order], -1), second.ravel()[order].T
        draw_summary(ax, along, samples, count=len(first))
    finish(ax, "x (its own units)", "y (its own units)")
    return figure
