"""Sums of complex exponentials, under every Fourier transform.

The arguments are floating arrays of one precision, whose leading axes broadcast.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.batching import map_points, sum_points
from jsig._base.dtypes import real_dtype
from jsig._base.shapes import in_rows, with_length
from jsig._numerics import fft, phase_reduction
from jsig._numerics.double_word import DoubleWord
from jsig._numerics.phase_reduction import Factor, expand, phasor

_BLOCK = 512  # shorter signals are one matrix product


def _phasors(rate: DoubleWord, count: int, step: int) -> Array:
    """Return `exp(-2 pi j rate step k)` for `k < count`, as `(..., count, points)`."""
    k = expand(phase_reduction.indices(count, rate.high.dtype, step))
    return phasor(rate.map(lambda x: x[..., None, :]), k)


def _block_length(size: int) -> int:
    return min(size, max(_BLOCK, math.isqrt(size)))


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
        rate = phase_reduction.product(*map(expand, scale), f)
        within = _product(blocks, _phasors(rate, width, 1))
        return (within if count == 1 else within * _phasors(rate, count, width)).sum(-2)

    return map_points(evaluate, f, 2 * (width + count))


def sum_of_tones(amplitudes: Array, f: Array, count: int, *scale: Factor) -> Array:
    """Return `sum_i amplitudes[i] exp(-2 pi j f[i] s n)` for `n < count`: `sum_at`, transposed."""
    width = _block_length(count)
    rows = -(-count // width)

    def evaluate(amplitudes: Array, f: Array) -> Array:
        rate = phase_reduction.product(*map(expand, scale), f)
        at_blocks = amplitudes[..., None, :] * (1 if rows == 1 else _phasors(rate, rows, width))
        return _product(at_blocks, _phasors(rate, width, 1).mT)

    blocks = sum_points(evaluate, amplitudes, f, 2 * (width + rows))
    return blocks.reshape(*blocks.shape[:-2], rows * width)[..., :count]


def sum_between(x: Array, t: Array, w: Array) -> Array:
    """Return `sum_n x[n] exp(-j w t[n])`, term by term, for any real `t` and `w`."""

    def evaluate(w: Array) -> Array:
        table = phasor(phase_reduction.per_radian(w.dtype), w[..., None, :], t[..., :, None])
        return _product(x[..., None, :], table)[..., 0, :]

    return map_points(evaluate, w, 4 * t.shape[-1])


def dtft_at(x: Array, w: Array) -> Array:
    """Return `sum_n x[n] exp(-j w n)` at real `w`, `(..., points)`."""
    return sum_at(x, w, phase_reduction.per_radian(w.dtype))


def dtft_around(x: Array, count: int) -> Array:
    """Return the DTFT at `w = 2 pi k / count` for `k < count`, by one FFT."""
    return fft.fft(in_rows(x, count).sum(-2))


def sum_along(x: Array, first: list[Factor], step: list[Factor], count: int) -> Array:
    """Return `sum_n x[n] exp(-2 pi j (f + k d) n)` for `k < count`, by Bluestein's method.

    `f` and `d`, in cycles per sample, are the products of the factors in `first` and `step`. As
    `2 k n = k^2 + n^2 - (k - n)^2`, the sum is a convolution with a chirp.
    """
    size, dtype = x.shape[-1], real_dtype(x.dtype)
    length = fft.fast_length(size + count - 1)
    n = phase_reduction.indices(max(size, count), dtype)
    chirp = phasor(phase_reduction.modulo_one((*map(expand, step), jnp.asarray(0.5, dtype)), n), n)
    shift = phasor(*map(expand, first), phase_reduction.indices(size, dtype))
    lags = [with_length(chirp[..., :count], length - size + 1), chirp[..., 1:size][..., ::-1]]
    kernel = fft.fft(jnp.concatenate(lags, -1).conj())
    spectrum = fft.fft(x * (shift * chirp[..., :size]), length)
    return fft.ifft(spectrum * kernel)[..., :count] * chirp[..., :count]
