"""Analog filters as coefficients: their frequency response, and the bilinear transform."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_positive, is_positive
from jsig._base.checks import on_host, require, warn
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote, real_dtype
from jsig._base.shapes import batch_shape, check_broadcast
from jsig._numerics.polynomials import with_degree
from jsig._numerics.scaling import exponent, power_of_two, times_power_of_two
from jsig._precision import rounding
from jsig._precision.digits import keeps_digits
from jsig.analysis.freqz import _largest_exponent
from jsig.filtering.coefficients import as_ratio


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
