"""A fit against its data."""

from typing import Any

import numpy as np

from jsig._base.arguments import ArrayLike
from jsig.analysis.frequency_response import frequency_response
from jsig.fitting.results import Fit
from jsig.optimization.objective import Minimum
from jsig.plot.drawing import draw, finish, host_array, host_grid, panels
from jsig.plot.frequency import label_frequencies
from jsig.signals.polar import magnitude_db
from jsig.simulation.responses import impulse_response
from jsig.simulation.simulate import simulate


def fit(
    result: Fit | Minimum,
    data: ArrayLike,
    *,
    u: ArrayLike | None = None,
    w: ArrayLike | None = None,
    fitted: ArrayLike | None = None,
    hz: bool = False,
    ax: Any = None,
) -> Any:
    """Draw a fit against its data, then the error, then the loss at each step.

    Args:
        result: What a fit function or `minimize` returned.
        data: What was fitted: an output if `u` is given; a complex response, or a real gain in
            decibels, if `w` is; otherwise an impulse response.
        u: The input of `fit_io`.
        w: Frequencies in rad/s: `2 pi frequency` for `fit_equalizer`.
        fitted: The model's values, shaped like `data`. Needed for a result of `minimize`.
        hz: Whether to label a frequency axis in Hz.
        ax: Three axes to draw on.

    Example:
        >>> h = 0.8 ** np.arange(40)
        >>> figure = jsig.plot.fit(jsig.fit_impulse_response(h, 1), h)
    """
    if not isinstance(result, Fit | Minimum):
        raise TypeError(f"result must come from a fit or minimize, got {type(result).__name__}")
    if u is not None and w is not None:
        raise ValueError("give u for a fit in time or w for one in frequency, not both")
    measured = host_array("data", data)
    x = np.arange(measured.shape[-1]) if w is None else host_grid("w", w)
    model = _modelled(result, measured, u, w) if fitted is None else host_array("fitted", fitted)
    if not len(x) == measured.shape[-1] == model.shape[-1]:
        got = f"{measured.shape[-1]}, {model.shape[-1]} and {len(x)}"
        raise ValueError(f"data, the model and w must have equally many points, got {got}")

    figure, (top, middle, bottom) = panels(ax, 3)
    x_label, y_label, error = "n (samples)", "output", model - measured
    if w is not None:
        x_label, y_label = "frequency (rad/s)", "gain (dB)"
        if np.iscomplexobj(measured):
            measured, model, error = (np.asarray(magnitude_db(v)) for v in (measured, model, error))
        if isinstance(result, Fit):
            x, _ = (label_frequencies(a, result.system, x, hz) for a in (top, middle))
            x_label = top.get_xlabel()
    draw(top, x, measured, "data", color="0.6", linewidth=2.5)
    draw(top, x, model, "fit", linewidth=1)
    finish(top, x_label, y_label)
    draw(middle, x, error, linewidth=1)
    finish(middle, x_label, "fit - data" + ("" if w is None else " (dB)"), legend=False)
    _draw_history(bottom, result)
    return figure


def _modelled(result: Fit | Minimum, data: np.ndarray, u: Any, w: Any) -> np.ndarray:
    if isinstance(result, Minimum):
        raise ValueError("fitted must be given for a result of minimize, which holds no system")
    if u is not None:
        return np.asarray(simulate(result.system, u, x0=getattr(result, "initial_state", None)).y)
    if w is None:
        return np.asarray(impulse_response(result.system, data.shape[-1]))
    response = frequency_response(result.system, w)
    return np.asarray(response if np.iscomplexobj(data) else magnitude_db(response))


def _draw_history(ax: Any, result: Any) -> None:
    history = np.asarray(result.history)[..., : int(np.max(result.steps)) + 1]
    # A member that has stopped keeps its last loss.
    steps = np.arange(history.shape[-1])
    reached = np.minimum(steps, np.asarray(result.steps)[..., None])
    history = np.take_along_axis(history, reached, -1)
    draw(ax, steps, history, marker="." if len(steps) < 50 else None)
    positive = history[history > 0]
    if positive.size and positive.max() > 10 * positive.min() and not np.any(history < 0):
        ax.set_yscale("log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    finish(ax, "step", "loss", legend=False)
