"""Analog filters as coefficients: their frequency response, and the bilinear transform."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, float_dtype, nan_unless, promote, real_dtype
from jsig._base.checks import on_host, require, warn
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, concatenate
from jsig._linalg.roots import roots
from jsig._numerics.polynomials import polyval, with_degree
from jsig._numerics.scaling import exponent, power_of_two, times_power_of_two
from jsig._precision import rounding
from jsig._precision.conditioning import filter_needs_float64
from jsig._precision.digits import in_float64, keeps_digits
from jsig.filtering.coefficients import as_ratio
from jsig.filters.edges import check_broadcast
from jsig.filters.grid import as_count
from jsig.signals.arguments import as_positive, as_real, is_positive


def freqs(
    b: ArrayLike,
    a: ArrayLike,
    worN: ArrayLike | None = 200,
    plot: Callable[[Array, Array], Any] | None = None,
) -> tuple[Array, Array]:
    """Return the frequency response of an analog filter.

        h = b(j w) / a(j w)

    Args:
        b: Numerator, `(..., nb)`, in descending powers of s.
        a: Denominator, `(..., na)`.
        worN: Frequencies in rad/s, `(..., points)`, or as an integer how many to spread
            logarithmically over the decades around each filter's own poles and zeros.
        plot: A function to call with `w` and `h`.

    Returns:
        The frequencies `w`, and the complex response `h`, `(..., points)`.

    Example:
        >>> jsig.freqs([1.0], [1.0, 1.0], [1.0])[1].tolist()
        [(0.5-0.5j)]
    """
    count = as_count("worN", worN, 200)
    given = as_real("worN", worN) if count is None and worN is not None else None
    b, a = as_ratio(b, a)
    run = in_float64(_freqs, filter_needs_float64(b, a, discrete=False))
    w, h = run(b, a, given, count=count or 0)
    if plot is not None:
        plot(w, h)
    return w, h


@compiled
def _freqs(b: Array, a: Array, w: Array | None, *, count: int) -> tuple[Array, Array]:
    real = real_dtype(float_dtype(b, a, w))
    b, a, _ = promote(b, a, w)
    b, a = jnp.atleast_1d(b, a)
    batch_shape(b=(b, 1), a=(a, 1))
    w = _decades(b, a, count) if w is None else jnp.atleast_1d(jnp.asarray(w, real))
    batch_shape(b=(b, 1), a=(a, 1), worN=(w, 1))
    degree = max(b.shape[-1], a.shape[-1]) - 1
    b, a = with_degree(b, degree), with_degree(nan_unless((a != 0).any(-1), a), degree)

    # Powers of w leave the range of float32 long before the ratio does. So each frequency is
    # brought near 1, and each polynomial's largest term there too, by powers of two.
    shift = exponent(w)
    s = lax.complex(jnp.zeros_like(w), w * power_of_two(-shift, real))[..., None]
    powers = shift[..., None] * jnp.arange(degree, -1, -1, dtype=shift.dtype)

    def evaluate(p: Array) -> tuple[Array, Array]:
        p = p[..., None, :]
        top = _largest_exponent(p, powers)
        return polyval(times_power_of_two(p, powers - top), s)[..., 0], top[..., 0]

    (above, up), (below, down) = evaluate(b), evaluate(a)
    return w, times_power_of_two(above / below, up - down)


def _largest_exponent(p: Array, powers: Array) -> Array:
    """Return about `log2 max |p 2^powers|`, along the last axis."""
    sizes = exponent(p) + powers
    return jnp.where(p != 0, sizes, sizes.min(-1, keepdims=True)).max(-1, keepdims=True)


def _decades(b: Array, a: Array, count: int) -> Array:
    """Return SciPy's default frequencies: whole decades, placed by its rule of thumb."""
    zeros, poles = (roots(lax.stop_gradient(p)) for p in (b, a))
    stand_in = jnp.where(jnp.isinf(poles).all(-1, keepdims=True), -1000, jnp.inf)
    points = concatenate([jnp.where(abs(zeros) < 1e5, zeros, jnp.inf), poles, stand_in])
    used = ~jnp.isinf(points) & ~(points.imag < 0)
    rate = abs(points.real + (abs(points) < 1e-10))
    low = jnp.where(used, 0.1 * (rate + 2 * points.imag), jnp.inf).min(-1)
    high = jnp.where(used, 3 * rate + 1.5 * points.imag, 0).max(-1)

    def decade(x: Array, outward: float) -> Array:
        # A corner at a power of ten is a tie, which the rounding of a root must not decide.
        level = jnp.log10(x)
        level = jnp.where(abs(level - jnp.round(level)) < 1e-5, jnp.round(level), level)
        return jnp.round(level + outward)

    return 10 ** jnp.linspace(decade(low, -0.5), decade(high, 0.5), count, axis=-1)


def _announced(ba: tuple[Array, Array]) -> tuple[Array, Array]:
    if (change := rounding.response_change("tf", ba, discrete=True)) > rounding.NOTICEABLE:
        warn(rounding.message("b and a", change, 'discretize zeros and poles by "bilinear"'))
    return ba


@keeps_digits("b", "a", finish=_announced)
def bilinear(b: ArrayLike, a: ArrayLike, fs: ArrayLike = 1.0) -> tuple[Array, Array]:
    """Turn an analog filter into a digital one by the bilinear transform.

        s = 2 fs (z - 1) / (z + 1)

    Args:
        b: Numerator, `(..., nb)`, in descending powers of s.
        a: Denominator, `(..., na)`, with no root at `s = 2 fs`. Leading zeros that a whole batch
            shares are dropped from host data. Any others that `b` and `a` have in common stay, as
            common factors `z + 1`.
        fs: Sampling rate, `(...)`. No frequency is prewarped.

    Returns:
        `b` and `a` for `lfilter`, each `(..., max(nb, na))`, with `a[0] == 1`.

    Example:
        >>> [x.tolist() for x in jsig.bilinear([1.0], [1.0, 1.0], fs=1.5)]
        [[0.25, 0.25], [1.0, -0.5]]
    """
    b, a, fs = *as_ratio(b, a), as_positive("fs", fs)
    check_broadcast(a=(a, 1), fs=(fs, 0))
    require(_has_causal_image, "a must have no root at s = 2 fs, which maps to z = inf", a=a, fs=fs)
    return _bilinear(_trimmed(b), _trimmed(a), fs)


def _has_causal_image(a: np.ndarray, fs: np.ndarray) -> Any:
    rising = np.moveaxis(np.atleast_1d(a), -1, 0)[::-1]
    return np.polynomial.polynomial.polyval(2 * fs.astype(float), rising, tensor=False) != 0


def _trimmed(p: Any) -> Any:
    if not on_host(p) or np.ndim(p) == 0:
        return p
    return p[..., np.argmax(np.append(p.reshape(-1, p.shape[-1]).any(0)[:-1], True)) :]


@compiled
def _bilinear(b: Array, a: Array, fs: Array) -> tuple[Array, Array]:
    b, a, _ = promote(b, a, fs)
    b, a, fs = *jnp.atleast_1d(b, a), jnp.asarray(fs, real_dtype(b.dtype))
    batch_shape(b=(b, 1), a=(a, 1), fs=(fs, 0))
    degree = max(b.shape[-1], a.shape[-1]) - 1
    b, a = with_degree(b, degree), with_degree(a, degree)
    # (2 fs)^degree alone may overflow, so its power of two is kept apart.
    rate = 2 * nan_unless(is_positive(fs), fs)[..., None]
    shift, k = exponent(rate), jnp.arange(degree, -1, -1, dtype=jnp.int32)
    powers = shift * k - _largest_exponent(a, shift * k)
    rest = (rate * power_of_two(-shift, fs.dtype)) ** k.astype(fs.dtype)
    basis = jnp.asarray(_substitution(degree), fs.dtype)
    b, a = (((times_power_of_two(p, powers) * rest)[..., None] * basis).sum(-2) for p in (b, a))
    lead = nan_unless(a[..., 0] != 0, a[..., :1])
    return b / lead, jnp.where((k == degree) & jnp.isfinite(lead), 1, a / lead)


def _substitution(degree: int) -> np.ndarray:
    """Return the coefficients of `(z - 1)^(degree - i) (z + 1)^i` as row `i`."""
    return np.array(
        [np.atleast_1d(np.poly([1] * (degree - i) + [-1] * i)) for i in range(degree + 1)]
    )
