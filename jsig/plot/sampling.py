"""Figures of what sampling does to a signal."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig.fourier.dtft import dtft
from jsig.plot.drawing import draw, finish, host_array, host_grid, panels
from jsig.sampling.reconstruct import Kernel, reconstruct
from jsig.sampling.sample import replicated_spectrum

_MOST_REPLICAS = 16  # drawn one by one on each side


def spectrum(
    X: Callable[[Array], Array] | ArrayLike,
    w: ArrayLike,
    dt: float | None = None,
    *,
    ax: Any = None,
) -> Any:
    """Draw the magnitude of a spectrum, and of the replicas that sampling adds.

    Args:
        X: A signal's Fourier transform, as a function of an array of frequencies. Or its samples,
            `(..., time)`, whose spectrum holds the replicas already.
        w: Frequencies in rad/s.
        dt: The sample period. Without one a function has no replicas, and samples are 1 s apart.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.spectrum(lambda w: jnp.exp(-w**2), np.linspace(-8, 8, 400), dt=2.0)
    """
    w = host_grid("w", w)
    if not callable(X):
        dt = 1.0 if dt is None else dt
        sampled = dtft(host_array("X", X), w, dt=dt)
    elif dt is not None:
        sampled = replicated_spectrum(X, w, dt)
    figure, (ax,) = panels(ax)
    if callable(X):
        draw(ax, w, np.abs(X(jnp.asarray(w))), "signal")
    if dt is not None:
        rate = 2 * np.pi / dt
        draw(ax, w, dt * np.abs(sampled), "samples, times dt", linewidth=1)
        if callable(X):
            reach = min(int(np.abs(w).max() / rate) + 1, _MOST_REPLICAS)
            for m in [*range(1, reach + 1), *range(-reach, 0)]:
                copy = np.abs(X(jnp.asarray(w - m * rate))).reshape(-1, len(w))
                name = "replicas" if m == 1 else ""
                ax.plot(w, np.median(copy, 0), "--", color="0.5", linewidth=0.8, label=name)
        ax.axvspan(-rate / 2, rate / 2, color="0.93", zorder=0, label="below Nyquist")
    ax.set_xlim(w.min(), w.max())
    finish(ax, "frequency (rad/s)", "magnitude (signal units x s)")
    return figure


def reconstruction(
    x: ArrayLike,
    dt: float = 1.0,
    method: Kernel = "sinc",
    *,
    t: ArrayLike | None = None,
    start: int = 0,
    cutoff: float | None = None,
    original: Callable[[Array], Array] | None = None,
    ax: Any = None,
) -> Any:
    """Draw samples, and the signal that `jsig.reconstruct` makes of them.

    Args:
        x: Samples, `(..., time)`.
        dt: The sample period.
        method: "sinc", "hold", "centered_hold" or "linear".
        t: Times in seconds. By default a fine grid over the samples.
        start: The index of the first sample.
        cutoff: That of "sinc", in rad/s.
        original: The signal that was sampled, as a function of an array of times.
        ax: The axes to draw on.

    Example:
        >>> figure = jsig.plot.reconstruction([1, 3, 2], dt=0.5)
    """
    samples = host_array("x", x)
    times = (start + np.arange(samples.shape[-1])) * dt
    points = np.clip(32 * len(times), 400, 8000)
    t = np.linspace(times[0] - dt, times[-1] + dt, points) if t is None else host_grid("t", t)
    rebuilt = reconstruct(samples, t, dt, method, cutoff=cutoff, start=start)
    figure, (ax,) = panels(ax)
    if original is not None:
        draw(ax, t, original(jnp.asarray(t)), "original", color="0.5", linestyle="--")
    draw(ax, t, rebuilt, method.replace("_", " "))
    draw(ax, times, samples, "samples", "dots", markersize=5)
    finish(ax, "time (s)", "x(t)")
    return figure
