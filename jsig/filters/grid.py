"""The frequencies at which a digital filter is evaluated."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, float_dtype, nan_unless, real_dtype
from jsig._base.checks import static_int
from jsig.signals.arguments import as_real, is_positive


class Even(NamedTuple):
    """The first `points` of `around` frequencies that are spread evenly round the unit circle."""

    points: int
    around: int


class Grid(NamedTuple):
    """Frequencies `w`, `(..., points)`, which are `steps / period` of a turn a sample.

    An even grid has whole numbers for both of those, so that it hits 1/4 and 1/2 exactly.
    """

    w: Array
    steps: Array
    period: Array


def as_count(name: str, value: ArrayLike | None, default: int) -> int | None:
    """Return how many frequencies `value` asks for, or `None` if it gives them itself."""
    if value is None:
        return default
    scalar = isinstance(value, int) or getattr(value, "ndim", None) == 0
    if scalar and np.issubdtype(getattr(value, "dtype", int), np.integer):
        return static_int(name, value, 0)
    return None


def as_frequencies(
    name: str, value: Any, whole: bool, include_nyquist: bool = False
) -> tuple[Any, Even | None]:
    """Return the frequencies that the user gave, or else the even grid that was asked for."""
    count = as_count(name, value, 512)
    if count is None:
        return as_real(name, value), None
    return None, Even(count, max(1, count if whole else 2 * (count - bool(include_nyquist))))


def on_grid(w: Array | None, fs: Array, even: Even | None, *arrays: Array) -> tuple[Any, ...]:
    """Return the `Grid`, and then `arrays` in its precision. Real ones stay real."""
    real = real_dtype(float_dtype(w, fs, *arrays))
    fs = jnp.asarray(fs, real)
    fs = nan_unless(is_positive(fs), fs)[..., None]
    if even is None:
        w = jnp.atleast_1d(jnp.asarray(w, real))
        grid = Grid(w, w, fs)
    else:
        steps = jnp.arange(even.points, dtype=real)
        period = nan_unless(is_positive(fs), jnp.full_like(fs, even.around))
        grid = Grid(steps / even.around * fs, steps, period)
    return grid, *(jnp.atleast_1d(jnp.asarray(x, _like(x, real))) for x in arrays)


def _like(x: Array, real: np.dtype) -> np.dtype:
    return np.promote_types(real, np.complex64) if jnp.iscomplexobj(x) else real
