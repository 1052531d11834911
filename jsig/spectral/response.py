"""The frequency response of a system, from a record of its inputs and outputs."""

import contextlib
import dataclasses
import math
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig._base.checks import check_choice, check_rank, require_of
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless
from jsig._linalg import lapack
from jsig._precision.conditioning import (
    is_near_the_range,
    largest,
    squares_leave_range,
    warn_of_range,
)
from jsig._precision.digits import float64_scope
from jsig.signals.windows import WindowLike
from jsig.spectral.density import at_unit_size, balanced, coherence_of, inverse_size
from jsig.spectral.frames import Frames
from jsig.spectral.segments import (
    Detrend,
    as_segments,
    as_signals,
    evaluate,
    frequencies,
    is_whole,
    normalized,
    time_axis,
    trend_terms,
)


class ResponseEstimate(NamedTuple):
    """What `estimate_frequency_response` returns.

    Attributes:
        w: Frequencies in rad/s, `(points,)`.
        response: `(..., points)`, or for several channels `(..., outputs, inputs, points)`.
        coherence: The share of each output's power that the inputs explain: `(..., points)`, or
            `(..., outputs, points)`.
    """

    w: Array
    response: Array
    coherence: Array


def estimate_frequency_response(
    u: ArrayLike,
    y: ArrayLike,
    fs: ArrayLike = 1.0,
    *,
    method: Literal["H1", "H2"] = "H1",
    mimo: bool = False,
    window: WindowLike = "hann",
    nperseg: int | None = None,
    noverlap: int | None = None,
    nfft: int | None = None,
    detrend: Detrend = "constant",
    return_onesided: bool = True,
    axis: int = -1,
) -> ResponseEstimate:
    """Estimate a frequency response from the cross spectra of an input and an output.

        H1 = Puy / Puu,   H2 = Pyy / Pyu

    A frame should be several times as long as the impulse response, with any delay.

    Args:
        u: The input, `(..., time)`, or with `mimo` `(..., inputs, time)`.
        y: The output, `(..., time)`, or with `mimo` `(..., outputs, time)`.
        fs: Sampling rate in Hz, `(...)`.
        method: "H1" is unbiased by noise on the outputs, and "H2" by noise on the inputs. "H2"
            needs at least as many outputs as inputs.
        mimo: Whether there is an axis of channels. The inputs may then be partly correlated.
        window, nperseg, noverlap, nfft, detrend, return_onesided: As for `welch`.
        axis: The time axis of `u` and `y`. The results have the frequencies last all the same.

    Returns:
        A `ResponseEstimate`, with `w`, `response` and `coherence`. They are NaN at a frequency that
        the inputs do not excite.

    Example:
        >>> u = np.random.default_rng(0).normal(size=20_000)
        >>> found = jsig.estimate_frequency_response(u, jsig.lfilter([0.5], [1, -0.5], u))
        >>> np.allclose(found.response, jsig.freqz([0.5], [1, -0.5], found.w)[1], atol=0.02)
        True
    """
    check_choice("method", method, ("H1", "H2"))
    signals, axis = as_signals(axis, u=u, y=y)
    samples, others = (x.shape[time_axis(x, axis)] for x in signals.values())
    if samples != others:
        raise ValueError(
            f"u and y must have the same number of samples, got {samples} and {others}"
        )
    segments = as_segments(window, nperseg, noverlap, nfft, samples)
    framing = segments.framing(samples, trend_terms(detrend))
    if mimo:
        _check_channels(signals, axis, method, framing.count)
    if any(squares_leave_range(x, time_axis(x, axis)) for x in signals.values()):
        of_u, of_y = map(largest, signals.values())
        if 0 < of_u < np.inf and 0 < of_y < np.inf and is_near_the_range(of_y / of_u):
            warn_of_range("the ratio of y to u", *signals.values())
    *results, is_excited = evaluate(
        _of_channels if mimo else _of_one_path,
        *(signals, fs, segments, framing, method == "H2"),
        whole=is_whole(return_onesided, segments, *signals.values()),
        axis=axis,
        detrend=detrend,
        channels=bool(mimo),
    )
    cause = "each input to vary apart from the others" if mimo else "it to vary"
    require_of(is_excited, f"u excites no frequency; an estimate needs {cause}", *signals.values())
    return ResponseEstimate(*results)


def _check_channels(signals: dict[str, Any], axis: int, method: str, frames: int) -> None:
    check_rank("u", signals["u"], 2, "(..., inputs, time)")
    check_rank("y", signals["y"], 2, "(..., outputs, time)")
    inputs, outputs = (x.shape[-2 if axis == -1 else -1] for x in signals.values())
    if frames < inputs:
        raise ValueError(
            f"{inputs} inputs need as many frames, got {frames}; use a smaller nperseg"
        )
    if method == "H2" and outputs < inputs:
        raise ValueError(f"method 'H2' needs an output for each of {inputs} inputs, got {outputs}")


def _of_one_path(frames: Frames, fs: Any, u: Any, y: Any, by_outputs: bool) -> Any:
    (u, of_u), (y, of_y) = at_unit_size(u), at_unit_size(y)
    means, ratio = balanced(normalized(frames, True).mean_products(u, y))
    ratio = ratio * of_y / of_u
    response = means.yy / means.xy.conj() if by_outputs else means.xy / means.xx
    w, is_excited = math.tau * frequencies(frames, fs), (means.xx != 0).any(-1)
    return w, response * ratio + 0 * fs, coherence_of(means) + 0 * fs, is_excited


def _of_channels(frames: Frames, fs: Any, u: Any, y: Any, by_outputs: bool) -> Any:
    frames = dataclasses.replace(frames, window=normalized(frames, True).window[..., None, :])
    (u, of_u), (y, of_y) = at_unit_size(u), at_unit_size(y)
    # Each is `(..., bins, channels, frames)`.
    U, Y = (frames.spectra(x).swapaxes(-3, -2) for x in (u, y))
    products = U @ U.conj().mT, Y @ U.conj().mT, Y @ Y.conj().mT
    with float64_scope() if frames.call else contextlib.nullcontext():
        solved = _solved(*products, fs, by_outputs=by_outputs)
    response, *rest = map(np.asarray, solved) if frames.call else solved
    ratio = of_y[..., None, :] / of_u[..., None, :, :]
    return math.tau * frequencies(frames, fs), response * ratio, *rest


@compiled
def _solved(uu: Array, yu: Array, yy: Array, fs: Array, *, by_outputs: bool) -> Any:
    """Return the response, the coherence and whether there are any, from sums such as `Y U*`."""
    of_u, of_y = (inverse_size(jnp.diagonal(p, 0, -2, -1).real)[..., None] for p in (uu, yy))
    uu, yu, yy = of_u * uu * of_u.mT, of_y * yu * of_u.mT, of_y * yy * of_y.mT
    inverse, independent = _inverse(uu)
    response, power = yu @ inverse, jnp.diagonal(yy, 0, -2, -1).real
    explained = (response * yu.conj()).real.sum(-1) / power
    if by_outputs and uu.shape[-1] == 1:
        response = power[..., None] / yu.conj()
    elif by_outputs and yu.shape[-1] == yu.shape[-2]:
        response = yy @ _inverse(yu.conj().mT)[0]
    elif by_outputs:
        response = yy @ yu @ _inverse(yu.conj().mT @ yu)[0]
    response = jnp.moveaxis(response * (of_u.mT / of_y), -3, -1) + 0 * fs[..., None, None]
    is_excited = (independent | jnp.isnan(uu).any((-2, -1))).any(-1)
    return response, explained.mT + 0 * fs[..., None], is_excited


def _inverse(products: Array) -> tuple[Array, Array]:
    """Sums over many frames carry more rounding than `checked_inverse` allows for."""
    inverse = lapack.inv(products)
    condition = abs(inverse).max((-2, -1)) * abs(products).max((-2, -1))
    ok = condition * jnp.finfo(products.dtype).eps < 0.01
    return nan_unless(ok, inverse), ok
