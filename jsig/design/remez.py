"""Equiripple FIR filters, by Parks and McClellan's use of the Remez exchange.

The amplitude of a linear-phase filter is a fixed factor times a polynomial in `cos(2 pi f)`. The
best one's error is largest, with alternating signs, at one more point than it has terms: the
reference. The exchange only finds that reference on a grid. The taps then solve a linear system
there, so their derivatives are those of the optimum, and no iteration is differentiated.
"""

import math
from typing import Any, Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_positive, as_real, as_whole, is_positive
from jsig._base.batching import map_points
from jsig._base.checks import check_choice, is_concrete, on_host, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.limits import EQUIRIPPLE_TAPS, check_limit
from jsig._base.shapes import batch_shape, broadcast_batch, check_broadcast, concatenate
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._numerics.extrema import argmax, argmin
from jsig._precision.digits import keeps_digits
from jsig.design.fir import as_pairs, ends_in_time

Kind = Literal["bandpass", "differentiator", "hilbert"]


@keeps_digits("bands")
def remez(
    numtaps: int,
    bands: ArrayLike,
    desired: ArrayLike,
    *,
    weight: ArrayLike | None = None,
    type: Kind = "bandpass",
    maxiter: int = 25,
    grid_density: int = 16,
    fs: ArrayLike | None = None,
) -> Array:
    """Design the linear-phase FIR filter whose largest error in some bands is least.

        minimise  max_bands weight max_f |amplitude(f) - desired|

    Args:
        numtaps: Number of taps.
        bands: The two edges of each band, in order, from 0 to `fs / 2`: `(..., bands, 2)`, or
            one flat list.
        desired: The gain in each band, `(..., bands)`. For a differentiator, per unit of `f / fs`.
        weight: The positive weight of each band, `(..., bands)`. Equal by default.
        type: "bandpass" for symmetric taps, and "hilbert" for antisymmetric ones. A
            "differentiator" has those too, and its error is relative where the gain is positive.
        maxiter: The most exchanges. A filter that is not optimal by then is an error, or NaN.
        grid_density: The points at which the error is judged, for each pair of taps.
        fs: Sampling rate, `(...)`, in the units of `bands`. 1 by default, unlike other designs.

    Returns:
        The taps, `(..., numtaps)`.

    Example:
        >>> taps = jsig.remez(31, [0, 0.1, 0.2, 0.5], [1, 0])
        >>> round(float(jsig.magnitude_db(jsig.freqz(taps, 1, [0.2], fs=1)[1][0])))
        -56
    """
    check_choice("type", type, get_args(Kind))
    taps = check_limit("numtaps", as_whole("numtaps", numtaps, 2), EQUIRIPPLE_TAPS)
    bands, fs = as_pairs("bands", bands), as_positive("fs", 1.0 if fs is None else fs)
    desired = as_real("desired", desired)
    weight = None if weight is None else as_real("weight", weight)
    for name, values in (("desired", desired), ("weight", weight)):
        if values is not None and (jnp.shape(values) or (1,))[-1] != bands.shape[-2]:
            layout = f"(..., {bands.shape[-2]}), one for each band"
            raise ValueError(f"{name} must have shape {layout}; got {jnp.shape(values)}")
    check_broadcast(bands=(bands, 2), fs=(fs, 0))
    require(_is_ordered, "bands must rise from 0, and not overlap", bands=bands)
    require(ends_in_time, "bands must end by the Nyquist frequency fs / 2", bands=bands, fs=fs)
    require(np.isfinite, "desired must be finite", desired=desired)
    if weight is not None:
        require(is_positive, "weight must be positive and finite", weight=weight)
    rounds, density = as_whole("maxiter", maxiter, 1), as_whole("grid_density", grid_density, 1)
    h, has_points = _remez(
        bands, desired, weight, fs, taps=taps, kind=type, rounds=rounds, density=density
    )
    if on_host(bands, desired, weight, fs) and is_concrete(h) and np.isnan(np.asarray(h)).any():
        if not np.asarray(has_points).all():
            raise ValueError(f"the bands hold too few points for {taps} taps; raise grid_density")
        raise ValueError(
            f"no equiripple filter was found in maxiter = {rounds} exchanges. If more do not help, "
            f"its ripple is below the rounding of {h.dtype}: use fewer taps or narrower transitions"
        )
    return h


def _is_ordered(bands: Any) -> Any:
    edges = bands.reshape(*bands.shape[:-2], 2 * bands.shape[-2])
    return (edges[..., 0] >= 0) & (edges[..., :-1] <= edges[..., 1:]).all(-1)


class _Grid(NamedTuple):
    """Rising frequencies in cycles a sample, `(..., points)`. Unused ones at the end weigh 0."""

    f: Array
    desired: Array
    weight: Array
    edges: Array  # the indices of the bands' ends


@compiled
def _remez(
    bands: Array,
    desired: Array,
    weight: Array | None,
    fs: Array,
    *,
    taps: int,
    kind: Kind,
    rounds: int,
    density: int,
) -> tuple[Array, Array]:
    bands, desired, weight, fs = promote(bands, desired, weight, fs)
    desired = jnp.atleast_1d(desired)
    weight = jnp.ones_like(desired) if weight is None else jnp.atleast_1d(weight)
    batch = batch_shape(bands=(bands, 2), desired=(desired, 1), weight=(weight, 1), fs=(fs, 0))
    ok = (
        _is_ordered(bands) & ends_in_time(bands, fs) & is_positive(weight).all(-1) & is_positive(fs)
    )

    # The amplitude is a sum of cosines, or of sines, at these lags from the middle.
    is_odd = kind != "bandpass"
    first = 0.5 if taps % 2 == 0 else float(is_odd)
    lags = jnp.arange(taps // 2 + (first == 0), dtype=fs.dtype) + first

    def basis(f: Array, lags: Array) -> Array:
        return (jnp.sin if is_odd else jnp.cos)(math.tau * f[..., None] * lags)

    bands = broadcast_batch(bands / fs[..., None, None], batch, 2)
    desired, weight = (broadcast_batch(x, batch, 1) for x in (desired, weight))
    grid = _dense_grid(bands, desired, weight, kind, taps, density * lags.size)
    f, target, share, _ = fixed = lax.stop_gradient(grid)
    factor = jnp.where(share > 0, basis(f, lags[:1])[..., 0], 1)
    reference = _remez_reference(
        f, target / factor, share * factor, fixed.edges, count=lags.size + 1, rounds=rounds
    )

    at, wanted, weights = (jnp.take_along_axis(x, reference, -1) for x in grid[:3])
    signs = jnp.asarray((-1.0) ** np.arange(lags.size + 1), fs.dtype)
    heaviest = share.max(-1, keepdims=True)
    matrix = concatenate([basis(at, lags), (signs * heaviest / weights)[..., None]])
    solution = lapack.solve(matrix, wanted[..., None])
    terms = solution[..., :-1, 0]
    found, ripple = jnp.split(lax.stop_gradient(solution), [lags.size], -2)

    # A filter is returned only if it is seen to be the best one, to a thousandth of its ripple.
    amplitude = map_points(lambda f: (basis(f, lags) @ found)[..., 0], f, 2 * lags.size)
    rounding = 8 * math.sqrt(taps) * jnp.finfo(fs.dtype).eps * abs(target).max(-1, keepdims=True)
    error = abs(amplitude - target) * (share / heaviest)
    ok &= (error <= 1.001 * abs(ripple[..., 0]) + rounding).all(-1)

    side = terms[..., first == 0 :] / 2
    middle = terms[..., : taps % 2] * (not is_odd)
    h = jnp.concatenate([side[..., ::-1], middle, -side if is_odd else side], -1)
    return nan_unless(ok, h), (share > 0).sum(-1) > lags.size


def _dense_grid(
    bands: Array, desired: Array, weight: Array, kind: Kind, taps: int, steps: int
) -> _Grid:
    """Go through each band from its lower edge, at `steps` to half a cycle, to the upper."""
    step, low, high = 0.5 / steps, bands[..., 0], bands[..., 1]
    # Left out are an edge that two bands share, and a frequency at which all amplitudes are 0.
    low = jnp.where(concatenate([jnp.full(1, -1.0), high[..., :-1]]) == low, low + step, low)
    low = low if kind == "bandpass" else jnp.maximum(low, step)
    width = lax.stop_gradient(high - low)
    counts = jnp.where(width > 0, jnp.maximum(width / step + 1e-6, 1), -1.0 * (width < 0))
    ends = jnp.cumsum(jnp.nan_to_num(counts).astype(np.int32) + 1, -1)
    starts = concatenate([jnp.zeros(1, ends.dtype), ends[..., :-1]])
    n = jnp.arange(steps + 2 * bands.shape[-2], dtype=ends.dtype)
    band = (n[:, None] >= ends[..., None, :-1]).sum(-1)

    def of_band(x: Array) -> Array:
        return jnp.take_along_axis(x, band, -1)

    inside = of_band(low) + (n - of_band(starts)).astype(low.dtype) * step
    f = jnp.where(n + 1 < of_band(ends), inside, of_band(high))
    used = n < ends[..., -1:]
    if (kind == "bandpass") == (taps % 2 == 0):
        used &= (n + 1 < ends[..., -1:]) | (f <= 0.5 - step)
    desired, weight = of_band(desired), of_band(weight)
    if kind == "differentiator":
        desired, weight = desired * f, weight / jnp.where(desired > 0, f, 1)
    edges = jnp.minimum(concatenate([starts, ends - 1]), used.sum(-1, keepdims=True) - 1)
    return _Grid(f, desired, jnp.where(used, weight, 0), jnp.maximum(edges, 0).astype(np.int32))


@routine((1, 1, 1, 1), lambda *_, count, rounds: Typed((count,), np.int32), of_member=True)
def _remez_reference(
    f: Array, desired: Array, weight: Array, edges: Array, *, count: int, rounds: int
) -> Array:
    """Return the reference of the polynomial in `cos(2 pi f)` with `count - 1` terms."""
    signs = jnp.asarray((-1.0) ** np.arange(count), f.dtype)
    noise = 64 * jnp.finfo(f.dtype).eps * abs(desired * weight).max()

    def distance(i: Any, j: Any) -> Array:
        """Return half that of the cosines, in a form that keeps its digits at both ends."""
        return jnp.sin(jnp.pi * (f[j] - f[i])) * jnp.sin(jnp.pi * (f[i] + f[j]))

    def errors(reference: Array) -> tuple[Array, Array]:
        apart = distance(reference[:, None], reference) + jnp.eye(count, dtype=f.dtype)
        logs = -jnp.log(abs(apart)).sum(1)
        shares = signs * jnp.exp(logs - logs.max())  # the barycentric weights
        ripple = shares @ desired[reference] / (abs(shares) / weight[reference]).sum()
        values = desired[reference] - signs * ripple / weight[reference]
        terms = shares / distance(jnp.arange(len(f))[:, None], reference)
        error = jnp.where(weight > 0, weight * (desired - terms @ values / terms.sum(1)), 0)
        level = jnp.maximum(abs(ripple), jnp.finfo(f.dtype).tiny)
        return error.at[reference].set(signs * jnp.copysign(level, ripple)), level

    def exchange(state: tuple[Array, Array]) -> tuple[Array, Array]:
        reference, done = state
        error, level = errors(reference)
        better = _alternating_peaks(error, level, count, len(edges))
        stops = (abs(error).max() - level <= 1e-12 * level + noise) | (better == reference).all()
        return jnp.where(stops, reference, better), jnp.where(stops, rounds, done + 1)

    # The start is Leja's: after the edges, each point is the farthest from the others, by their
    # product. Evenly spread points would make the first ripple smaller than rounding.
    def farthest(logs: Array, seed: Array) -> tuple[Array, Array]:
        chosen = jnp.where((seed >= 0) & (logs[seed] > -jnp.inf), seed, argmax(logs))
        return logs + jnp.log(abs(distance(jnp.arange(len(f)), chosen))), chosen.astype(np.int32)

    seeds = jnp.pad(edges, (0, count), constant_values=-1)[:count]
    start = loops.scan(farthest, jnp.where(weight > 0, 0 * f, -jnp.inf), seeds)[1]
    return loops.while_loop(lambda s: s[1] < rounds, exchange, (jnp.sort(start), jnp.int32(0)))[0]


def _alternating_peaks(error: Array, level: Array, count: int, spare: int) -> Array:
    """Return the `count` largest errors that alternate in sign, among those of at least `level`."""
    n, size, room = jnp.arange(len(error)), abs(error), count + spare + 2
    large = size >= level
    latest = lax.cummax(jnp.where(large, n, -1))
    sign = jnp.where(latest < 0, 0, jnp.sign(error[latest]))
    run = jnp.where(large, jnp.cumsum(jnp.diff(sign, prepend=0) != 0) - 1, room)
    heights = jnp.zeros(room, size.dtype).at[run].max(size, mode="drop")
    is_top = size == heights.at[run].get(mode="clip")
    peaks = jnp.full(room, len(error)).at[run].min(jnp.where(is_top, n, len(error)), mode="drop")
    place = jnp.arange(room)

    def drop(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Take out an end, or the least peak with its lesser neighbour."""
        peaks, total = state
        heights, last = jnp.where(place < total, size[peaks], jnp.inf), total - 1
        end = jnp.where(heights[last] < heights[0], last, 0)
        least = jnp.where(total == count + 1, end, argmin(heights))
        inner = (least > 0) & (least < last)
        first = least - (inner & ~(heights[least + 1] < heights[least - 1]))
        return peaks[place + (place >= first) * (1 + inner)], total - 1 - inner

    total = (peaks < len(error)).sum()
    return loops.while_loop(lambda s: s[1] > count, drop, (peaks, total))[0][:count].astype(
        np.int32
    )
