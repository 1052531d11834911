"""The spectrum of unevenly spaced samples, by a least-squares fit at each frequency."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_real, as_samples, as_times, is_positive
from jsig._base.batching import map_points
from jsig._base.checks import check_choice, check_real, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.shapes import batch_shape
from jsig._engine.padded_call import Cut, Length, Padded, in_size_classes
from jsig._kernels.jobs import members_of
from jsig._numerics import phase_reduction
from jsig._precision.conditioning import has_large_offset, squares_leave_range, warn_of_range
from jsig._precision.digits import has_digits
from jsig.spectral.density import at_unit_size

Normalize = Literal["power", "normalize", "amplitude"]


def lombscargle(
    x: ArrayLike,
    y: ArrayLike,
    freqs: ArrayLike,
    *,
    precenter: bool = False,
    normalize: bool | Normalize = False,
    weights: ArrayLike | None = None,
    floating_mean: bool = False,
) -> Array:
    """Return the Lomb-Scargle periodogram: how much a sinusoid explains of samples at any times.

        minimise over a, b (and c):  sum_n weights[n] (y[n] - a cos(w x[n]) - b sin(w x[n]) - c)^2

    Args:
        x: The times, `(..., samples)`, in any order: numbers, dates or durations.
        y: The real values at those, `(..., samples)`.
        freqs: Frequencies `w` in rad/s, `(..., points)`.
        precenter: Whether to subtract the plain mean of `y` first.
        normalize: False or "power" gives `samples A^2 / 4` for a sinusoid of amplitude `A`. True
            or "normalize" gives the share of the sum of squares that the fit explains.
            "amplitude" gives `a + j b`.
        weights: `(..., samples)`, none negative. A weight of 0 leaves a sample out, even a NaN.
        floating_mean: Whether to fit the offset `c` too, which data with a mean needs.

    Returns:
        `(..., points)`.

    Example:
        >>> t = np.random.default_rng(0).uniform(0, 100, 50)
        >>> found = jsig.lombscargle(t, 3 * np.sin(2 * t), [2.0], normalize="amplitude")
        >>> np.allclose(found, 3j, atol=1e-5)
        True
    """
    if isinstance(normalize, bool | np.bool_):
        normalize = "normalize" if normalize else "power"
    check_choice("normalize, if not a bool,", normalize, ("power", "normalize", "amplitude"))
    x, y = as_samples("x", as_times("x", x)), as_samples("y", y)
    w = as_samples("freqs", as_real("freqs", freqs))
    check_real("y", y)
    weights = None if weights is None else as_samples("weights", as_real("weights", weights))
    for name, values in (("y", y), ("weights", weights)):
        if values is not None and values.shape[-1] != x.shape[-1]:
            raise ValueError(
                f"{name} must have shape (..., {x.shape[-1]}) like x, got {values.shape}"
            )
    if weights is not None:
        require(_are_weights, "weights must be finite, at least 0, and not all 0", weights=weights)
    if normalize == "power" and squares_leave_range(y):
        warn_of_range("the power of so faint or so strong a signal", x, y)
    precise = has_digits(x) or (has_digits(y) and (has_large_offset(y) or squares_leave_range(y)))
    run = in_size_classes(
        _lombscargle, Cut(w.shape[-1]), float64=precise, work=min(x.shape[-1], w.shape[-1])
    )
    arrays = Padded(x, edge=True), Padded(y), Padded(weights), Length(x.shape[-1])
    options = {"precenter": bool(precenter), "floating": bool(floating_mean)}
    return run(*arrays, Padded(w, edge=True), normalize=normalize, **options)


def _are_weights(weights: Any) -> Any:
    return (weights >= 0).all(-1) & is_positive(weights.sum(-1))


@compiled
def _lombscargle(
    t: Array,
    y: Array,
    weights: Array | None,
    length: Array | None,
    w: Array,
    *,
    normalize: Normalize,
    precenter: bool,
    floating: bool,
) -> Array:
    t, y, weights, w = promote(t, y, weights, w)
    batch_shape(x=(t, 1), y=(y, 1), weights=(weights, 1), freqs=(w, 1))
    count = t.shape[-1] if length is None else length
    present = jnp.arange(t.shape[-1]) < count
    weights = present.astype(t.dtype) if weights is None else weights
    weights = nan_unless(_are_weights(weights), weights / weights.sum(-1, keepdims=True))
    y = jnp.where((weights == 0) & ~jnp.isfinite(y), 0, y)
    y = y - y.sum(-1, keepdims=True) / count if precenter else y

    def centred(values: Array, weights: Array) -> Array:
        for _ in range(2 * floating):  # the second pass removes the rounding of the first
            values = values - (weights * values).sum(-1, keepdims=True)
        return values

    y = at_unit_size(y)[0] if normalize == "normalize" else y
    y, shares = centred(y, weights), weights[..., None, :]
    # What is left of a sine or a cosine below this is rounding, as at 0 or at an alias of it.
    floor = 2.0**-53 if t.dtype == np.float64 else 2.0**-36

    def mean(values: Array) -> Array:
        return (shares * values).sum(-1, keepdims=True)

    def fitted(w: Array) -> Array:
        rate = phase_reduction.per_radian(w.dtype)
        tones = phase_reduction.phasor(rate, w[..., None], t[..., None, :])
        tones = centred(lax.optimization_barrier(tones).conj(), shares)  # or each use has its own
        # Lomb's shift in time makes the cosine the larger, and nearly orthogonal to the sine.
        turn = jnp.exp(0.5j * jnp.angle(lax.stop_gradient(mean(tones * tones))))
        cosine, sine = (tones * turn.conj()).real, (tones * turn.conj()).imag
        cc = jnp.maximum(mean(cosine * cosine), floor)
        overlap = mean(cosine * sine) / cc
        sine -= overlap * cosine
        ss = jnp.maximum(mean(sine * sine), floor)
        yc, ys = (jnp.einsum("...pn,...n->...p", v, weights * y)[..., None] for v in (cosine, sine))
        if normalize == "amplitude":
            return (lax.complex(yc / cc - overlap * (ys / ss), ys / ss) * turn)[..., 0]
        return (yc * (yc / cc) + ys * (ys / ss))[..., 0]

    values = map_points(fitted, w, 4 * t.shape[-1] * min(members_of(t) * members_of(weights), 64))
    if normalize == "normalize":
        return values / (weights * y * y).sum(-1, keepdims=True)
    return values * count / 2 if normalize == "power" else values
