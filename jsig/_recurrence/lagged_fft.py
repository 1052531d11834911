"""Lagged sums by FFT in pure JAX. The kernel's counterpart is `cpp/spectral.h`.

An FFT would spread a NaN or an infinity over its whole block. So only finite samples are
transformed, and the outputs that the others reach are set afterwards, if there are any. This runs
at lowering, after `vmap` and differentiation, so that condition stays a true branch.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.shapes import pad_last
from jsig._numerics import fft
from jsig._recurrence.lagged_plan import Window


def convolve_by_fft(h: Array, x: Array, w: Window, size: int) -> Array:
    """Return the outputs in `w` of the convolution of `h` and `x`, by FFTs of `size`."""
    h, x = h[..., w.taps.start : w.taps.stop], x[..., w.samples.start : w.samples.stop]
    convolve = functools.partial(_convolve_finite, w=w, size=size)
    y = convolve(*(jnp.where(jnp.isfinite(v), v, 0) for v in (h, x)))
    # A sum that overflows only costs the time of the other branch.
    clean = jnp.isfinite(h.sum() + x.sum())
    return loops.cond(clean, lambda: y, lambda: _with_non_finite_terms(y, h, x, w, convolve))


def _span(x: Array, first: int, count: int) -> Array:
    """Return `count` samples from index `first`, with zeros for those outside `x`."""
    ends = (-first, first + count - x.shape[-1], 0)
    return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [ends])


def _frames(x: Array, first: int, step: int, count: int, size: int) -> Array:
    """Return `count` frames of `size <= 2 step` samples, `step` apart."""
    rows = _span(x, first, (count + 1) * step).reshape(*x.shape[:-1], count + 1, step)
    return jnp.concatenate([rows[..., :-1, :], rows[..., 1:, : size - step]], -1)


def _convolve_finite(h: Array, x: Array, *, w: Window, size: int) -> Array:
    forward, inverse = (fft.fft, fft.ifft) if jnp.iscomplexobj(x) else (fft.rfft, fft.irfft)
    length, count, step = len(w.outputs), w.blocks(size), size - w.overlap + 1
    if size >= w.whole_size:
        return _span(inverse(forward(h, size) * forward(x, size), size), w.lead, length)
    if len(w.taps) <= length:
        frames = _frames(x, w.lead - (w.overlap - 1), step, count, size)
        y = inverse(forward(h[..., None, :], size) * forward(frames), size)[..., -step:]
        return y.reshape(*y.shape[:-2], count * step)[..., :length]
    # Few outputs, as in the gradient for a kernel: the blocks of taps add up in one spectrum.
    frames = _frames(x, w.lead - (count * step - 1), step, count, size)
    blocks = _span(h, 0, count * step).reshape(*h.shape[:-1], count, step)[..., ::-1, :]
    return inverse((forward(blocks, size) * forward(frames)).sum(-2), size)[..., -length:]


def _reached(x: Array, reach: int, w: Window) -> Array:
    """Count the samples that are not finite among the `reach` that end at each output."""
    bad = pad_last(~jnp.isfinite(x), 0, reach - 1)
    so_far = jnp.cumsum(bad, -1, dtype=jnp.int32)
    return _span(so_far, w.lead, len(w.outputs)) - _span(so_far, w.lead - reach, len(w.outputs))


def _with_non_finite_terms(
    y: Array, h: Array, x: Array, w: Window, convolve: Callable[[Array, Array], Array]
) -> Array:
    """A sum is infinite if all such terms are infinite with one sign, and otherwise NaN."""
    terms = _reached(x, h.shape[-1], w) + _reached(h, x.shape[-1], w)
    if jnp.iscomplexobj(y):
        return jnp.where(terms == 0, y, complex(jnp.nan, jnp.nan))

    def signs(v: Array, only_infinite: Array) -> Array:
        return jnp.where(jnp.isnan(v) | (only_infinite & jnp.isfinite(v)), 0, jnp.sign(v))

    def add_signs(total: Array, of_x: Array) -> tuple[Array, None]:
        return total + jnp.round(convolve(signs(h, ~of_x), signs(x, of_x))).astype(jnp.int32), None

    balance = loops.scan(add_signs, jnp.zeros_like(terms), jnp.array([True, False]))[0]
    value = jnp.where(balance == terms, jnp.inf, jnp.where(balance == -terms, -jnp.inf, jnp.nan))
    return jnp.where(terms == 0, y, value.astype(y.dtype))
