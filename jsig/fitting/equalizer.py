"""Fitting a parametric equaliser to a gain curve."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, as_arrays, promote
from jsig._base.checks import check_real, require, static_int
from jsig._base.compiled import compiled
from jsig._core.limits import FIT_ORDER, check_limit
from jsig.fitting.band_settings import decode, encode, sections_of, setting_of
from jsig.fitting.bands import Curve
from jsig.fitting.magnitude import DB_PER_NEPER
from jsig.fitting.measurements import as_record, as_start, as_weights, check_same_length
from jsig.fitting.members import each_member, outcome, spread, timed, weigh
from jsig.fitting.results import EqualizerFit
from jsig.systems.models import SecondOrderSections

_EDGE = 1e-3  # no band's centre comes nearer to fs / 2 than this share of it


def fit_equalizer(
    frequency: ArrayLike,
    gain_db: ArrayLike,
    fs: ArrayLike,
    peaks: int = 8,
    shelves: bool = True,
    *,
    weights: ArrayLike | None = None,
    start: SecondOrderSections | None = None,
    gain_bounds: ArrayLike = (-20.0, 20.0),
    q_bounds: ArrayLike = (0.18, 6.0),
    frequency_bounds: ArrayLike | None = None,
    max_steps: int = 500,
) -> EqualizerFit:
    """Fit the peaks and shelves of `biquad` to a gain in decibels.

        minimise  sum_k weights[k] (gain_db[k] - sum over bands of their gain at frequency[k])^2

    Args:
        frequency: `(..., points)`, from 0 to `fs / 2`, in any order.
        gain_db: `(..., points)`. The leading axes of all arguments broadcast.
        fs: The sampling rate, `(...)`.
        peaks: The number of peaking bands.
        shelves: Whether to add a low shelf and a high shelf.
        weights: For each point, at least 0. A point whose weight is 0 may be NaN.
        start: Sections of `biquad` in the order of the result, such as an earlier `.system`.
            They replace the search for a start.
        gain_bounds: The least and the most gain of a band, `(..., 2)`, in dB.
        q_bounds: The same for its Q.
        frequency_bounds: The same for its centre. By default, the band that has weight.
        max_steps: The most steps of the final descent.

    Returns:
        `.frequency`, `.gain_db` and `.q`, each `(..., bands)`: the low shelf, the peaks from low
        to high, and the high shelf. Also `.system` as sections with `dt = 1 / fs`, `.loss` in dB
        squared, `.converged`, `.steps` and `.history`.

    Example:
        >>> f = np.geomspace(20.0, 20e3, 60)
        >>> _, h = jsig.freqz_sos(jsig.biquad("peak", 1e3, 2.0, 6.0, fs=48e3), f, fs=48e3)
        >>> fit = jsig.fit_equalizer(f, 20 * np.log10(abs(h)), 48e3, peaks=1, shelves=False)
        >>> round(fit.frequency.item()), round(fit.gain_db.item(), 2), round(fit.q.item(), 2)
        (1000, 6.0, 2.0)
    """
    bands = static_int("peaks", peaks, 0 if shelves else 1) + 2 * bool(shelves)
    check_limit("the order, twice the bands,", 2 * bands, FIT_ORDER)
    frequency = as_record("frequency", frequency, 1, "(..., points)")
    gain_db = as_record("gain_db", gain_db, 1, "(..., points)")
    check_same_length(frequency=frequency, gain_db=gain_db)
    weights = as_weights(weights, jnp.shape(frequency)[-1:], 3 * bands, f"a count of {bands} bands")
    fs = as_array("fs", fs)
    check_real("fs", fs)
    require(lambda fs: (fs > 0) & (fs < np.inf), "fs must be positive and finite", fs=fs)
    require(
        lambda f, fs, w: ~((f < 0) | (f > fs[..., None] / 2 * (1 + 1e-6))) | (w == 0),
        "frequency must lie between 0 and fs / 2",
        frequency=frequency,
        fs=fs,
        weights=1.0 if weights is None else weights,
    )
    bounds = as_arrays(
        frequency_bounds=frequency_bounds, gain_bounds=gain_bounds, q_bounds=q_bounds
    )
    for name, value in zip(("frequency_bounds", "gain_bounds", "q_bounds"), bounds, strict=True):
        _check_bounds(name, value)
    if start is not None and not isinstance(start, SecondOrderSections):
        raise TypeError(f"start must be a system made by jsig.sos, got {type(start).__name__}")
    start, limit = as_start(start, 2 * bands, True), static_int("max_steps", max_steps, 0)
    sections = None if start is None else start.sections
    arrays = frequency, gain_db, fs, weights, sections, bounds
    return timed(
        _fit_equalizer(*arrays, max_steps=limit, bands=bands, shelves=bool(shelves)), 1 / fs
    )


def _check_bounds(name: str, bounds: Any) -> None:
    if bounds is None and name == "frequency_bounds":
        return
    if bounds is None or jnp.shape(bounds)[-1:] != (2,):
        raise ValueError(f"{name} must be (lowest, highest), of shape (..., 2); got {bounds}")
    check_real(name, bounds)
    require(lambda b: b[..., 0] <= b[..., 1], f"{name} must be (lowest, highest)", **{name: bounds})
    if name != "gain_bounds":
        demand = f"{name} must not be negative, and must allow a positive value"
        require(lambda b: (b[..., 0] >= 0) & (b[..., 1] > 0), demand, **{name: bounds})


@compiled
def _fit_equalizer(
    frequency: Array,
    gain_db: Array,
    fs: Array,
    weights: Array | None,
    start: Array | None,
    bounds: tuple[Array | None, Array, Array],
    *,
    max_steps: int,
    bands: int,
    shelves: bool,
) -> EqualizerFit:
    frequency, gain_db, fs, weights = promote(
        frequency, gain_db, fs, 1.0 if weights is None else weights
    )
    start, *limits = (None if x is None else x.astype(fs.dtype) for x in (start, *bounds))

    def fit(f: Array, gain_db: Array, fs: Array, weights: Array, start: Any, *limits: Any) -> Any:
        target, roots, valid = weigh(gain_db / DB_PER_NEPER, weights, 3 * bands)
        valid &= (fs > 0) & (((f >= 0) & (f <= fs / 2 * (1 + 1e-6))) | (roots == 0)).all()
        inner = (roots > 0) & (f > 0)
        band = jnp.stack([f.min(where=inner, initial=jnp.inf), f.max(where=inner, initial=0)])
        band = jnp.minimum(band if limits[0] is None else limits[0], (1 - _EDGE) * fs / 2)
        box = jnp.stack([band, *limits[1:]])
        lower, upper = (jnp.broadcast_to(encode(b, fs)[:, None], (3, bands)) for b in box.T)
        x = jnp.clip(abs(jnp.tan(jnp.pi * jnp.where(roots > 0, f, 0) / fs)), 1e-9, 1e9)
        valid, ascending = valid & (lower <= upper).all(), jnp.argsort(x)
        curve = Curve(x[ascending], target[ascending], roots[ascending], lower, upper, shelves)
        if start is None:
            run = curve.search(max_steps, ~valid)
        else:
            run = curve.descend(setting_of(start, shelves), max_steps, ~valid)
        place = run.point[0] + (np.r_[-np.inf, np.zeros(bands - 2), np.inf] if shelves else 0)
        found = jnp.clip(decode(run.point[:, jnp.argsort(place)], fs), box[:, :1], box[:, 1:])
        values = sections_of(found, fs, shelves), found
        (sections, found), fields = outcome(run, valid, values, DB_PER_NEPER**2 / len(f))
        return EqualizerFit(SecondOrderSections(sections, None), *fields, *found)

    return each_member(
        fit,
        frequency=(frequency, 1),
        gain_db=(gain_db, 1),
        fs=(fs, 0),
        weights=spread(weights, frequency.shape[-1:]),
        start=(start, 2),
        frequency_bounds=(limits[0], 1),
        gain_bounds=(limits[1], 1),
        q_bounds=(limits[2], 1),
    )
