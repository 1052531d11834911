"""Convolution and correlation, over any range of lags.

The two are each other's transposes, so one primitive gives derivatives of every order. Terms
that fall outside `x` are left out, so a NaN reaches only the sums that it is part of. That
holds for the FFT algorithms too, which are only other lowerings of the same primitive.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.interpreters import ad, mlir

from jsig._base import loops
from jsig._base.shapes import align, batch_shape, pad_last, span
from jsig._engine.batched_primitives import bind, cotangent_for, define
from jsig._kernels import direct, ffi
from jsig._kernels.direct import DirectCall
from jsig._kernels.methods import Method
from jsig._numerics import fft
from jsig._numerics.fft import fast_length

_UNROLL = 16  # terms that XLA fuses into one pass over the signal


Algorithm = Literal["auto", "direct", "fft", "overlap-add"]


class Extent(NamedTuple):
    """The indices of the taps, samples and outputs that take part in a convolution."""

    taps: range
    samples: range
    outputs: range

    @property
    def lead(self) -> int:
        """The place of the first output in the full convolution of these taps and samples."""
        return self.outputs.start - self.taps.start - self.samples.start

    @property
    def whole_size(self) -> int:
        """The least size of one FFT in which nothing wraps around onto an output."""
        full = len(self.taps) + len(self.samples) - 1
        return max(self.lead + len(self.outputs), full - self.lead)

    @property
    def overlap(self) -> int:
        """The fewer of taps and outputs. The other is cut into blocks."""
        return min(len(self.taps), len(self.outputs))

    def blocks(self, size: int) -> int:
        """Return the number of blocks for FFTs of `size`."""
        if size >= self.whole_size:
            return 1
        return -(-max(len(self.taps), len(self.outputs)) // (size - self.overlap + 1))


def convolution(
    h: Array,
    x: Array,
    start: int,
    length: int,
    method: Method = "auto",
    algorithm: Algorithm = "direct",
    inner: int = 0,
) -> Array:
    """Return `sum_k h[k] x[i - k]` for `length` values of `i` from `start`.

    In memory, the last `inner` batch axes of all three follow time.
    """
    h, x, lags = _shorter_as_taps(h, x, start, length, -1)
    return _sliding_sum(h, x, **lags, method=method, algorithm=algorithm, inner=inner)


def correlation(
    h: Array,
    x: Array,
    start: int,
    length: int,
    method: Method = "auto",
    algorithm: Algorithm = "direct",
    inner: int = 0,
) -> Array:
    """Return `sum_k h[k] x[i + k]`, with no conjugate, for `length` values of `i` from `start`."""
    h, x, lags = _shorter_as_taps(h, x, start, length, 1)
    return _sliding_sum(h, x, **lags, method=method, algorithm=algorithm, inner=inner)


def sliding_sum_directly(
    call: DirectCall,
    h: np.ndarray,
    x: np.ndarray,
    outputs: range,
    direction: int,
    algorithm: Algorithm,
    axis: int = -1,
) -> np.ndarray:
    """Return a convolution (`direction` -1) or a correlation (1), with time `axis` in memory."""
    h, x, lags = _shorter_as_taps(h, x, outputs.start, len(outputs), direction)
    block = _plan(h, x, **lags, method="native", algorithm=algorithm)[1]
    options = lags["start"], lags["direction"], block, np.finfo(call.working).bits // 8
    y = call.empty(batch_shape(h=(h, 1), x=(x, 1)), len(outputs), axis)

    def of_reals(h: np.ndarray, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        direct.run("convolution", options, h=(h, 1), x=(x, 1), y=(out, 1))
        return out

    if not call.is_complex:
        return of_reals(h, x, y)
    first, second = np.empty((2, *y.shape), np.finfo(call.working).dtype)
    np.subtract(of_reals(h.real, x.real, first), of_reals(h.imag, x.imag, second), y.real)
    np.add(of_reals(h.real, x.imag, first), of_reals(h.imag, x.real, second), y.imag)
    return y


def _shorter_as_taps(
    h: Any, x: Any, start: int, length: int, direction: int
) -> tuple[Any, Any, dict[str, int]]:
    """Return the same sums with the shorter operand first, as every algorithm wants them."""
    if x.shape[-1] < min(h.shape[-1], length):
        if direction > 0:
            h, start = h[..., ::-1], start + h.shape[-1] - 1
        h, x, direction = x, h, -1
    return h, x, {"start": start, "length": length, "direction": direction}


def _sliding_sum(h: Array, x: Array, **params: Any) -> Array:
    h, x = align(h=(h, 1), x=(x, 1))
    return bind(_sliding_sum_p, h, x, **{**params, "batch_rank": x.ndim - 1})[0]


def _plan(
    h: Any,
    x: Any,
    *,
    start: int,
    length: int,
    direction: int,
    method: Method,
    algorithm: Algorithm,
    **_: Any,
) -> tuple[Extent, int]:
    w = extent(h.shape[-1], x.shape[-1], start, length, direction)
    return w, fft_size(w, algorithm, method)


def _in_jax(h: Array, x: Array, **params: Any) -> list[Array]:
    w, size = _plan(h, x, **params)
    start, length, direction = params["start"], params["length"], params["direction"]
    if not size:
        return [_directly(h, x, start, length, direction)]
    if direction > 0:
        h, start = h[..., ::-1], start + h.shape[-1] - 1
    y = convolve_by_fft(h, x, w, size)
    return [pad_last(y, w.outputs.start - start, start + length - w.outputs.stop)]


def _directly(h: Array, x: Array, start: int, length: int, direction: int) -> Array:
    taps, size = h.shape[-1], x.shape[-1]
    zeros = jnp.zeros((*jnp.broadcast_shapes(h.shape[:-1], x.shape[:-1]), length), x.dtype)
    if 0 in (taps, size, length):
        return zeros
    if direction < 0:
        h, start = h[..., ::-1], start - (taps - 1)
    before = max(0, -start)
    padded = pad_last(x, before, max(0, start + length + taps - 1 - size))

    def products(factor: Array, shift: Array, count: int) -> Array:
        index = start + shift + jnp.arange(count, dtype=shift.dtype)
        samples = lax.dynamic_slice_in_dim(
            padded, before + start + shift, count, -1, allow_negative_indices=False
        )
        return jnp.where((index >= 0) & (index < size), factor * samples, 0)

    def add_tap(total: Array, tap: tuple[Array, Array]) -> tuple[Array, None]:
        return total + products(tap[0][..., None], tap[1], length), None

    def one_lag(_: None, lag: Array) -> tuple[None, Array]:
        return None, products(h, lag, taps).sum(-1)

    # The loop is over the shorter of the two, so never over a long signal.
    if taps <= length:
        each = jnp.moveaxis(h, -1, 0), jnp.arange(taps)
        return loops.scan(add_tap, zeros, each, unroll=_UNROLL)[0]
    return jnp.moveaxis(loops.scan(one_lag, None, jnp.arange(length))[1], 0, -1)


def _from_real_parts(h: Array, x: Array, **params: Any) -> list[Array]:
    by_real, by_imag = (
        [_sliding_sum(part, other, **params) for other in (x.real, x.imag)]
        for part in (h.real, h.imag)
    )
    return [lax.complex(by_real[0] - by_imag[1], by_real[1] + by_imag[0])]


def _in_kernel(ctx: Any, *operands: Any, **params: Any) -> Any:
    if jnp.issubdtype(ctx.avals_out[0].dtype, jnp.complexfloating):
        return mlir.lower_fun(_from_real_parts)(ctx, *operands, **params)
    block = _plan(*ctx.avals_in, **params)[1]
    options = params["start"], params["direction"], block, ctx.avals_out[0].dtype.itemsize
    rank, inner = params["batch_rank"], params["inner"]
    return ffi.emit(ctx, "convolution", operands, rank, options, (0, 1, 2), inner)


def _jvp(operands: Any, tangents: Any, **params: Any) -> Any:
    (h, x), (d_h, d_x) = operands, tangents
    pairs = [p for p in ((d_h, x), (h, d_x)) if not any(isinstance(v, ad.Zero) for v in p)]
    terms = [_sliding_sum(*pair, **params) for pair in pairs]
    return _sliding_sum_p.bind(h, x, **params), [sum(terms[1:], terms[0])]


def _transpose(
    cotangents: Any, h: Any, x: Any, *, start: int, direction: int, **params: Any
) -> list[Array | None]:
    g, rank = ad.instantiate_zeros(cotangents[0]), params["batch_rank"]
    how = params["method"], params["algorithm"], params["inner"]
    if ad.is_undefined_primal(x):
        other = convolution if direction > 0 else correlation
        return [None, cotangent_for(x, other(h, g, -start, x.aval.shape[-1], *how), rank)]
    first, second = (g, x) if direction > 0 else (x, g)
    d_h = correlation(first, second, direction * start, h.aval.shape[-1], *how)
    return [cotangent_for(h, d_h, rank), None]


_sliding_sum_p = define(
    "convolution",
    lambda h, x, length, **_: [(length,)],
    _in_jax,
    _in_kernel,
    in_cuda=lambda *_, **__: None,
    jvp=_jvp,
    transpose=_transpose,
)


# Choosing between direct sums and FFTs, and the size of the FFTs, from the lengths alone.

ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)


def extent(taps: int, size: int, start: int, length: int, direction: int) -> Extent:
    """Return the extent of a convolution. A correlation's taps are counted from the last."""
    start += taps - 1 if direction > 0 else 0
    first, end = max(start, 0), min(start + length, taps + size - 1)
    return Extent(
        range(max(0, first - size + 1), min(taps, end)),
        range(max(0, first - taps + 1), min(size, end)),
        range(first, end),
    )


class _Costs(NamedTuple):
    """Nanoseconds for one member of a batch, in float32. Only their ratios matter."""

    term: float  # a product in a direct sum
    edge: float  # a tap that overhangs an end of the signal for some outputs
    point: float  # a point of an FFT, with its share of copies and products
    transform: float  # an FFT, whatever its size
    cached: int  # the size from which each doubling adds `spill` to `point`
    spill: float
    smallest: int  # the least size of a block


# The first two rows are fitted to CPU times on x86-64 with AVX-512. The last, for accelerators, is
# an estimate from passes over memory: one for every 16 taps, against about one for each FFT.
_COSTS = {
    "native": _Costs(0.027, 9.0, 0.55, 30.0, 2**13, 0.12, 512),
    "scan": _Costs(0.2, 0.0, 2.8, 150.0, 2**13, 0.6, 256),
    "parallel": _Costs(0.2, 0.0, 3.0, 0.0, 2**13, 1.0, 256),
}


def _direct_cost(costs: _Costs, w: Extent) -> float:
    before, after = len(w.taps) - 1 - w.lead, w.lead + len(w.outputs) - len(w.samples)
    return costs.term * len(w.taps) * len(w.outputs) + costs.edge * (before + after)


def _fft_cost(costs: _Costs, w: Extent, size: int) -> float:
    point = costs.point + costs.spill * max(0, math.log2(size / costs.cached))
    return (2 * w.blocks(size) + 1) * (costs.transform + point * size)


def fft_size(w: Extent, algorithm: Algorithm, method: Method) -> int:
    """Return the size of the FFTs that compute `w` by a resolved `method`, or 0 for direct sums."""
    if algorithm == "direct" or not all(w):
        return 0
    costs = _COSTS[method]
    if method == "native":
        whole = max(costs.smallest, 1 << (w.whole_size - 1).bit_length())
    else:
        whole = fast_length(w.whole_size)
    if algorithm == "fft":
        return whole
    powers = (1 << k for k in range((whole - 1).bit_length()))
    sizes = [whole, *(n for n in powers if n >= max(2 * w.overlap, costs.smallest))]
    best = min(sizes, key=lambda size: _fft_cost(costs, w, size))
    if algorithm == "auto" and _direct_cost(costs, w) <= _fft_cost(costs, w, best):
        return 0
    return best


# Convolution by FFT in pure JAX. The kernel's counterpart is `by_fft.h`.
#
# An FFT would spread a NaN or an infinity over its whole block. So only finite samples are
# transformed, and the outputs that the others reach are set afterwards, if there are any. This runs
# at lowering, after `vmap` and differentiation, so that condition stays a true branch.


def convolve_by_fft(h: Array, x: Array, w: Extent, size: int) -> Array:
    """Return the outputs in `w` of the convolution of `h` and `x`, by FFTs of `size`."""
    h, x = h[..., w.taps.start : w.taps.stop], x[..., w.samples.start : w.samples.stop]
    convolve = functools.partial(_convolve_finite, w=w, size=size)
    y = convolve(*(jnp.where(jnp.isfinite(v), v, 0) for v in (h, x)))
    clean = jnp.isfinite(h).all() & jnp.isfinite(x).all()
    return loops.cond(clean, lambda: y, lambda: _with_non_finite_terms(y, h, x, w, convolve))


def _frames(x: Array, first: int, step: int, count: int, size: int) -> Array:
    """Return `count` frames of `size <= 2 step` samples, `step` apart."""
    rows = span(x, first, (count + 1) * step).reshape(*x.shape[:-1], count + 1, step)
    return jnp.concatenate([rows[..., :-1, :], rows[..., 1:, : size - step]], -1)


def _convolve_finite(h: Array, x: Array, *, w: Extent, size: int) -> Array:
    forward, inverse = (fft.fft, fft.ifft) if jnp.iscomplexobj(x) else (fft.rfft, fft.irfft)
    length, count, step = len(w.outputs), w.blocks(size), size - w.overlap + 1
    if size >= w.whole_size:
        return span(inverse(forward(h, size) * forward(x, size), size), w.lead, length)
    if len(w.taps) <= length:
        frames = _frames(x, w.lead - (w.overlap - 1), step, count, size)
        y = inverse(forward(h[..., None, :], size) * forward(frames), size)[..., -step:]
        return y.reshape(*y.shape[:-2], count * step)[..., :length]
    # Few outputs, as in the gradient for a kernel: the blocks of taps add up in one spectrum.
    frames = _frames(x, w.lead - (count * step - 1), step, count, size)
    blocks = span(h, 0, count * step).reshape(*h.shape[:-1], count, step)[..., ::-1, :]
    return inverse((forward(blocks, size) * forward(frames)).sum(-2), size)[..., -length:]


def _reached(x: Array, reach: int, w: Extent) -> Array:
    """Count the samples that are not finite among the `reach` that end at each output."""
    bad = pad_last(~jnp.isfinite(x), 0, reach - 1)
    so_far = jnp.cumsum(bad, -1, dtype=jnp.int32)
    return span(so_far, w.lead, len(w.outputs)) - span(so_far, w.lead - reach, len(w.outputs))


def _with_non_finite_terms(
    y: Array, h: Array, x: Array, w: Extent, convolve: Callable[[Array, Array], Array]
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
