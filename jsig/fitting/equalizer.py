"""Fitting a parametric equaliser to a gain curve.

The search holds the bands as a setting, `(3, bands)`: the logarithm of `tan(pi frequency / fs)`,
the gain in nepers, and the logarithm of Q. With shelves, they are the first band and the last.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_array, as_arrays
from jsig._base.batching import over_batch
from jsig._base.checks import check_real, require, static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.limits import FIT_ORDER, check_limit
from jsig._engine.padded_call import Length, Padded, in_size_classes
from jsig._linalg.least_squares import gram_factor
from jsig.design.bilinear import bilinear_section
from jsig.design.biquads import Kind, analog_biquad
from jsig.fitting.magnitude import DB_PER_NEPER
from jsig.fitting.measurements import (
    WORK,
    as_record,
    as_start,
    as_weights,
    check_same_length,
    spread,
    timed,
    weigh,
)
from jsig.fitting.results import EqualizerFit
from jsig.optimization.batched_loop import not_differentiable
from jsig.optimization.levenberg_marquardt import (
    Descent,
    Linearized,
    best_of,
    levenberg_marquardt,
    outcome,
)
from jsig.systems.models import SecondOrderSections

_EDGE = 1e-3  # no band's centre comes nearer to fs / 2 than this share of it
_ROUNDS, _CANDIDATES, _TRIAL_STEPS = 8, 16, 25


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
    curve = Padded(frequency), Padded(gain_db), Padded(weights), Length(frequency.shape[-1])
    run = in_size_classes(_fit_equalizer, work=WORK * _CANDIDATES)
    fit = run(*curve, fs, sections, bounds, max_steps=limit, bands=bands, shelves=bool(shelves))
    return timed(fit, 1 / fs)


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
    weights: Array | None,
    length: Array | None,
    fs: Array,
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

    @not_differentiable
    def fit(f: Array, gain_db: Array, fs: Array, weights: Array, start: Any, *limits: Any) -> Any:
        target, roots, valid = weigh(gain_db / DB_PER_NEPER, weights, 3 * bands)
        valid &= (fs > 0) & (((f >= 0) & (f <= fs / 2 * (1 + 1e-6))) | (roots == 0)).all()
        inner = (roots > 0) & (f > 0)
        band = jnp.stack([f.min(where=inner, initial=jnp.inf), f.max(where=inner, initial=0)])
        band = jnp.minimum(band if limits[0] is None else limits[0], (1 - _EDGE) * fs / 2)
        box = jnp.stack([band, *limits[1:]])
        lower, upper = (jnp.broadcast_to(_encode(b, fs)[:, None], (3, bands)) for b in box.T)
        x = jnp.clip(abs(jnp.tan(jnp.pi * jnp.where(roots > 0, f, 0) / fs)), 1e-9, 1e9)
        valid, ascending = valid & (lower <= upper).all(), jnp.argsort(x)
        curve = _Curve(x[ascending], target[ascending], roots[ascending], lower, upper, shelves)
        if start is None:
            run = curve.search(max_steps, ~valid)
        else:
            run = curve.descend(_setting_of(start, shelves), max_steps, ~valid)
        place = run.point[0] + (np.r_[-np.inf, np.zeros(bands - 2), np.inf] if shelves else 0)
        found = jnp.clip(_decode(run.point[:, jnp.argsort(place)], fs), box[:, :1], box[:, 1:])
        values = _sections_of(found, fs, shelves), found
        (sections, found), fields = outcome(run, valid, values, DB_PER_NEPER**2 / len(f))
        return EqualizerFit(SecondOrderSections(sections, None), *fields, *found)

    return over_batch(
        fit,
        frequency=(frequency, 1),
        gain_db=(gain_db, 1),
        fs=(fs, 0),
        weights=spread(weights, frequency.shape[-1:], length),
        start=(start, 2),
        frequency_bounds=(limits[0], 1),
        gain_bounds=(limits[1], 1),
        q_bounds=(limits[2], 1),
    )


@dataclasses.dataclass(frozen=True)
class _Curve:
    """One member's gain in nepers at `x = tan(pi frequency / fs)`, and bounds on a setting."""

    x: Array
    target: Array
    root_weights: Array
    lower: Array
    upper: Array
    shelves: bool

    def gains(self, setting: Array) -> tuple[Array, Array]:
        """Return the gain of each band, `(bands, points)`, and its derivatives in the setting.

        Every band is a ratio of two resonances. A peak's differ in damping, a shelf's in frequency.
        """
        side = np.zeros((setting.shape[1], 1), self.x.dtype)
        side[[0, -1], 0] = (1, -1) if self.shelves else (0, 0)
        shift, widen = side / 4, (1 - abs(side)) / 2
        centre, gain, log_q = setting[..., None]

        def resonance(sign: int) -> tuple[Array, Array, Array]:
            """Return `|1 - r^2 + j r / Q|^2 / r^2`, and the slopes of half its logarithm."""
            r = self.x * jnp.exp(-centre - sign * shift * gain)
            width, below, above = jnp.exp(2 * (sign * widen * gain - log_q)), 1 / r - r, 1 / r + r
            power = below**2 + width
            return power, below * above / power, width / power

        (top, top_centre, top_width), (bottom, bottom_centre, bottom_width) = map(
            resonance, (1, -1)
        )
        by_gain = shift * (top_centre + bottom_centre) + widen * (top_width + bottom_width)
        slopes = top_centre - bottom_centre, by_gain + abs(side) / 2, bottom_width - top_width
        return (jnp.log(top / bottom) + abs(side) * gain) / 2, jnp.stack(slopes)

    def _linearize(self, setting: Array, _: Array) -> Linearized:
        gains, slopes = self.gains(setting)
        residual = self.root_weights * (self.target - gains.sum(0))
        slopes = self.root_weights * slopes
        pull = slopes @ residual
        held = ((setting <= self.lower) & (pull < 0)) | ((setting >= self.upper) & (pull > 0))
        slopes = jnp.where(held[..., None], 0, slopes).reshape(setting.size, -1)
        eps = float(jnp.finfo(residual.dtype).eps)
        rounding = (2 * eps) ** 2 * jnp.sum(self.root_weights**2 * (1 + self.target**2))
        factor = gram_factor(jnp.concatenate([slopes, residual[None]]), "cholesky")
        return Linearized(residual @ residual, factor, rounding)

    def _confine(self, setting: Array) -> Array:
        return jnp.clip(setting, self.lower, self.upper)

    def descend(
        self, start: Array, max_steps: int, skip: Array, stop_after: Array | None = None
    ) -> Descent:
        """Minimise the error from `start`, within the bounds."""
        return levenberg_marquardt(
            self._linearize,
            lambda setting, step: self._confine(setting + jnp.clip(step, -1, 1).reshape(3, -1)),
            self._confine(start),
            max_steps,
            2 * start.size * self.x.nbytes,
            damping=0.1,
            skip=skip,
            stop_after=stop_after,
        )

    def search(self, max_steps: int, skip: Array) -> Descent:
        """Return the best of many short descents, continued to its end.

        The first round's starts spread the bands at random. In each later round they are the best
        setting so far, as it is and with one band moved to where much error remains.
        """
        bands, dtype = self.lower.shape[1], self.x.dtype
        rng, which = np.random.default_rng(0), np.arange(_CANDIDATES)
        places = (np.arange(bands) + rng.random((_CANDIDATES, bands))) / bands
        centres = self._place(self.root_weights**2, jnp.asarray(places, dtype))
        log_q = np.zeros(bands, dtype)
        log_q[[0, -1]] = -0.35 if self.shelves else 0
        first = jnp.stack(jnp.broadcast_arrays(centres, jnp.zeros((), dtype), log_q), 1)

        def play(starts: Array, given: tuple[Array, ...]) -> tuple[Array, Descent]:
            last, moved, place, sharpness = given
            limit = jnp.where(last, max_steps, jnp.minimum(max_steps, _TRIAL_STEPS))
            idle = skip | (last & (which > 0))
            best = best_of(
                jax.vmap(lambda s, i: self.descend(s, max_steps, i, limit))(starts, idle)
            )
            error = self.target - self.gains(best.point)[0].sum(0)
            centre = self._place((self.root_weights * error) ** 2, place)
            fresh = jnp.stack([centre, jnp.zeros_like(centre), sharpness], 1)
            return jnp.where(moved[:, None], fresh[..., None], best.point), best

        rounds = _ROUNDS + 1, _CANDIDATES
        cycle = np.arange(np.prod(rounds)).reshape(rounds) - np.arange(rounds[0])[:, None]
        moved = (cycle[..., None] % bands == np.arange(bands)) & (which > 0)[:, None]
        chance = rng.random(rounds).astype(dtype), rng.uniform(-0.5, 1.5, rounds).astype(dtype)
        _, runs = loops.scan(play, first, (np.arange(rounds[0]) == _ROUNDS, moved, *chance))
        return best_of(runs)  # the round that found the minimum, not one that only confirmed it

    def _place(self, mass: Array, shares: Array) -> Array:
        """Return the centres below which `shares` of the mass lies. `x` ascends."""
        total = jnp.cumsum(mass)
        index = (total < shares[..., None] * total[-1]).sum(-1)
        return jnp.log(self.x[index])


def _encode(band: Array, fs: Array) -> Array:
    """Return the setting for rows of frequency, gain in dB and Q."""
    frequency, gain_db, q = band
    return jnp.stack(
        [jnp.log(jnp.tan(jnp.pi * frequency / fs)), gain_db / DB_PER_NEPER, jnp.log(q)]
    )


def _decode(setting: Array, fs: Array) -> Array:
    """Undo `_encode`."""
    centre, gain, log_q = setting
    return jnp.stack(
        [jnp.arctan(jnp.exp(centre)) * fs / jnp.pi, gain * DB_PER_NEPER, jnp.exp(log_q)]
    )


def _sections_of(bands: Array, fs: Array, shelves: bool) -> Array:
    """Return a biquad for each column of frequency, gain in dB and Q."""
    frequency, gain_db, q = bands

    def of_kind(kind: Kind, part: slice) -> Array:
        return bilinear_section(*analog_biquad(kind, frequency[part], q[part], gain_db[part], fs))

    if not shelves:
        return of_kind("peak", np.s_[:])
    low, high = of_kind("lowshelf", np.s_[:1]), of_kind("highshelf", np.s_[-1:])
    return jnp.concatenate([low, of_kind("peak", np.s_[1:-1]), high])


def _setting_of(sections: Array, shelves: bool) -> Array:
    """Undo `_sections_of`. Each quadratic is `c2 s^2 + c1 s + c0` before the bilinear transform."""
    first, middle, last = sections.reshape(-1, 2, 3).T
    tiny = jnp.finfo(sections.dtype).tiny
    analog = first - middle + last, 2 * (first - last), first + middle + last
    c2, c1, c0 = (jnp.log(jnp.maximum(abs(c), tiny)) for c in analog)
    gain = c1[0] - c1[1]
    if shelves:
        gain = gain.at[0].set(c0[0, 0] - c0[1, 0]).at[-1].set(c2[0, -1] - c2[1, -1])
    return jnp.stack([(c0 - c2).mean(0) / 2, gain, ((c0 + c2) / 2 - c1).mean(0)])
