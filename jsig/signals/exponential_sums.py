"""Sums of complex exponentials: the three ways to evaluate a DTFT.

The arguments are floating arrays of one precision, whose leading axes broadcast.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from jsig._core import turns
from jsig._core.arrays import real_dtype
from jsig._core.shapes import with_length
from jsig._core.turns import Factor
from jsig._core.wide import Wide
from jsig.signals.chunks import map_points

_BLOCK = 512  # shorter signals are one matrix product
_GROUP = 32  # phasors that are computed directly; more are products of two


def _expand(factor: Factor, axes: int = 1) -> Factor:
    index = (..., *[None] * axes)
    return factor.map(lambda x: x[index]) if isinstance(factor, Wide) else factor[index]


def in_rows(x: Array, width: int) -> Array:
    """Cut the last axis into rows of `width`, and fill the last row up with zeros."""
    rows = -(-x.shape[-1] // width)
    return with_length(x, rows * width).reshape(*x.shape[:-1], rows, width)


def _phasors(f: Array, scale: list[Factor], count: int, step: int) -> Array:
    """Return `exp(-2 pi j f scale step k)` for `k < count`, as `(..., count, points)`."""
    if count <= _GROUP:
        k = _expand(turns.indices(count, f.dtype, step))
        return turns.phasor(*[_expand(s, 2) for s in scale], f[..., None, :], k)
    fine = _phasors(f, scale, _GROUP, step)
    coarse = _phasors(f, scale, -(-count // _GROUP), step * _GROUP)
    table = coarse[..., :, None, :] * fine[..., None, :, :]
    rows = coarse.shape[-2] * _GROUP
    return table.reshape(*table.shape[:-3], rows, f.shape[-1])[..., :count, :]


def _block_length(size: int) -> int:
    return min(size, max(_BLOCK, _GROUP * math.ceil(math.sqrt(size) / _GROUP)))


def _product(x: Array, table: Array) -> Array:
    """Return `x @ table`, for a complex table, with real products: XLA's are much faster."""
    by_real, by_imag = x.real @ table.real, x.real @ table.imag
    if not jnp.iscomplexobj(x):
        return lax.complex(by_real, by_imag)
    return lax.complex(by_real - x.imag @ table.imag, by_imag + x.imag @ table.real)


def sum_at(x: Array, f: Array, *scale: Factor) -> Array:
    """Return `sum_n x[n] exp(-2 pi j f s n)` at real `f`, `(..., points)`; `s` is `prod(scale)`.

    With `n = block i + k` the exponential splits into a factor for `i` and one for `k`, so the
    work is a matrix product, with tables of `sqrt(samples)` rows in place of `samples`.
    """
    width = _block_length(x.shape[-1])
    blocks = in_rows(x, width)
    count = blocks.shape[-2]

    def evaluate(f: Array) -> Array:
        within = _product(blocks, _phasors(f, [*scale], width, 1))
        return (within if count == 1 else within * _phasors(f, [*scale], count, width)).sum(-2)

    return map_points(evaluate, f, 2 * (width + count))


def dtft_at(x: Array, w: Array) -> Array:
    """Return `sum_n x[n] exp(-j w n)` at real `w`, `(..., points)`."""
    return sum_at(x, w, turns.per_radian(w.dtype))


def dtft_around(x: Array, count: int) -> Array:
    """Return the DTFT at `w = 2 pi k / count` for `k < count`, by one FFT."""
    return jnp.fft.fft(in_rows(x, count).sum(-2))


def fast_length(minimum: int) -> int:
    """Return the first length from `minimum` up that has no prime factor above 5."""
    odd = (3**i * 5**j for i in range(8) for j in range(5))
    return min(m << (-(-minimum // m) - 1).bit_length() for m in odd)


def sum_along(x: Array, first: list[Factor], step: list[Factor], count: int) -> Array:
    """Return `sum_n x[n] exp(-2 pi j (f + k d) n)` for `k < count`, by Bluestein's method.

    `f` and `d`, in turns per sample, are the products of the factors in `first` and `step`. As
    `2 k n = k^2 + n^2 - (k - n)^2`, the sum is a convolution with a chirp.
    """
    size, dtype = x.shape[-1], real_dtype(x.dtype)
    length = fast_length(size + count - 1)
    n = turns.indices(max(size, count), dtype)
    chirp = turns.phasor(*map(_expand, step), jnp.asarray(0.5, dtype), n, n)
    shift = turns.phasor(*map(_expand, first), turns.indices(size, dtype))
    lags = [with_length(chirp[..., :count], length - size + 1), chirp[..., 1:size][..., ::-1]]
    kernel = jnp.fft.fft(jnp.concatenate(lags, -1).conj())
    spectrum = jnp.fft.fft(x * (shift * chirp[..., :size]), length)
    return jnp.fft.ifft(spectrum * kernel)[..., :count] * chirp[..., :count]
