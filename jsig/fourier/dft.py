"""The DFT, the z-transform and the energy of a finite sequence."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_numbers, as_positive, as_samples, at_points, positive
from jsig._base.batching import map_points
from jsig._base.checks import static_int, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, promote, same_precision
from jsig._base.shapes import batch_shape, in_rows
from jsig._numerics import fft
from jsig._numerics.exponential_sums import dtft_around
from jsig._precision.conditioning import phase_needs_float64
from jsig._precision.digits import in_float64


def dft(x: ArrayLike, n: int | None = None) -> Array:
    """Return the discrete Fourier transform: the DTFT at `n` equally spaced frequencies.

        X[k] = sum_i x[i] exp(-2 pi j k i / n)

    Args:
        x: Samples, `(..., samples)`.
        n: The number of frequencies; by default that of the samples. Every sample counts even
            when `n` is smaller, where `numpy.fft.fft` would drop the rest.

    Returns:
        Complex `(..., n)`.

    Example:
        >>> jsig.dft([1, 2, 3, 4]).tolist()
        [(10+0j), (-2+2j), (-2+0j), (-2-2j)]
    """
    x = as_samples("x", x)
    warn_if_column("x", x)
    return _dft(x, count=static_int("n", x.shape[-1] if n is None else n, 1))


@compiled
def _dft(x: Array, *, count: int) -> Array:
    (x,) = promote(x)
    return dtft_around(x, count)


def idft(X: ArrayLike) -> Array:
    """Return the inverse of `dft`.

        x[i] = 1 / n sum_k X[k] exp(2 pi j k i / n)

    Args:
        X: The transform, `(..., n)`.

    Returns:
        Complex `(..., n)`.

    Example:
        >>> jsig.idft([10, -2 + 2j, -2, -2 - 2j]).real.tolist()
        [1.0, 2.0, 3.0, 4.0]
    """
    return _idft(as_samples("X", X))


@compiled
def _idft(X: Array) -> Array:
    return fft.ifft(*promote(X))


def finite_z_transform(x: ArrayLike, z: ArrayLike, *, start: int = 0) -> Array:
    """Evaluate the z-transform of a finite sequence at any complex points.

        X(z) = sum_n x[n] z^-n

    Args:
        x: Samples, `(..., samples)`.
        z: Points, `(..., points)` or a scalar. On the unit circle `dtft` is faster and, for a
            long sequence, more accurate.
        start: The index `n` of the first sample, a static integer.

    Returns:
        Complex `(..., points)`, or `(...)` for a scalar `z`. It is not finite at `z = 0` if the
        sequence reaches past `n = 0`.

    Example:
        >>> jsig.finite_z_transform([1, 2, 4], [2, -1], start=-1).real.tolist()
        [6.0, -3.0]
    """
    x, z = as_samples("x", x), as_numbers("z", z)
    start = static_int("start", start)
    run = in_float64(_finite_z_transform, phase_needs_float64(z, x.shape[-1] + abs(start)))
    return run(x, z, start=start)


@compiled
def _finite_z_transform(x: Array, z: Array, *, start: int) -> Array:
    x, z = same_precision(x, z)
    batch_shape(x=(x, 1), z=(jnp.atleast_1d(z), 1))
    size = x.shape[-1]
    # A polynomial in z and one in 1 / z: neither overflows unless the sum does.
    split = min(size, max(0, 1 - start))

    def evaluate(z: Array) -> Array:
        parts = []
        if split > 0:
            parts.append(_horner(x[..., :split][..., ::-1], z) * z ** (1 - start - split))
        if split < size:
            parts.append(_horner(x[..., split:], 1 / z) * (1 / z) ** (start + split))
        return sum(parts[1:], parts[0])

    points = jnp.atleast_1d(z).astype(complex_dtype(z.dtype))
    return at_points(map_points(evaluate, points, 4 * math.isqrt(size)), z)


def _horner(x: Array, q: Array) -> Array:
    """Return `sum_k x[k] q^k`. In two nested loops, a gradient keeps only `sqrt(k)` steps."""
    rows = jnp.moveaxis(in_rows(x, math.isqrt(x.shape[-1])), (-2, -1), (0, 1))[..., None]

    def add_row(total: Array, row: Array) -> tuple[Array, None]:
        return loops.scan(lambda total, term: (total * q + term, None), total, row, reverse=True)

    zeros = jnp.zeros(jnp.broadcast_shapes(rows.shape[2:], q.shape), q.dtype)
    return loops.scan(jax.checkpoint(add_row, prevent_cse=False), zeros, rows, reverse=True)[0]


def energy(x: ArrayLike, *, dt: ArrayLike = 1.0) -> Array:
    """Return the energy of a sequence, or with `dt` that of the signal that it samples.

        dt sum_n |x[n]|^2

    Args:
        x: Samples, `(..., samples)`.
        dt: Sample period, `(...)`.

    Returns:
        Real `(...)`.

    Example:
        >>> float(jsig.energy([1, 2, 3, 4j]))
        30.0
    """
    x = as_samples("x", x)
    warn_if_column("x", x)
    return _energy(x, as_positive("dt", dt))


@compiled
def _energy(x: Array, dt: Array) -> Array:
    x, dt = same_precision(x, dt)
    batch_shape(x=(x, 1), dt=(dt, 0))
    return (x.real**2 + x.imag**2).sum(-1) * positive(dt)
