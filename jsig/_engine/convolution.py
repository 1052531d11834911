"""Sums of lagged products: convolution and correlation, over any window of lags.

The two are each other's transposes, so one primitive gives derivatives of every order. Terms
that fall outside `x` are left out, so a NaN reaches only the sums that it is part of. That
holds for the FFT algorithms too, which are only other lowerings of the same primitive.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import ad, mlir

from jsig._base import loops
from jsig._base.shapes import align, pad_last
from jsig._engine.batched_primitives import bind, cotangent_for, define
from jsig._kernels import ffi
from jsig._kernels.methods import Method
from jsig._recurrence.lagged_fft import convolve_by_fft
from jsig._recurrence.lagged_plan import Algorithm, Window, fft_size, window

_UNROLL = 16  # terms that XLA fuses into one pass over the signal


def convolution(
    h: Array,
    x: Array,
    start: int,
    length: int,
    method: Method = "auto",
    algorithm: Algorithm = "direct",
) -> Array:
    """Return `sum_k h[k] x[i - k]` for `length` values of `i` from `start`."""
    if x.shape[-1] < min(h.shape[-1], length):  # every algorithm wants the shorter as taps
        h, x = x, h
    return _lagged(
        h, x, start=start, length=length, direction=-1, method=method, algorithm=algorithm
    )


def correlation(
    h: Array,
    x: Array,
    start: int,
    length: int,
    method: Method = "auto",
    algorithm: Algorithm = "direct",
) -> Array:
    """Return `sum_k h[k] x[i + k]`, with no conjugate, for `length` values of `i` from `start`."""
    if x.shape[-1] < min(h.shape[-1], length):
        return convolution(h[..., ::-1], x, start + h.shape[-1] - 1, length, method, algorithm)
    return _lagged(
        h, x, start=start, length=length, direction=1, method=method, algorithm=algorithm
    )


def _lagged(h: Array, x: Array, **params: Any) -> Array:
    h, x = align(h=(h, 1), x=(x, 1))
    return bind(_lagged_p, h, x, **{**params, "batch_rank": x.ndim - 1})[0]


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
) -> tuple[Window, int]:
    w = window(h.shape[-1], x.shape[-1], start, length, direction)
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
        [_lagged(part, other, **params) for other in (x.real, x.imag)] for part in (h.real, h.imag)
    )
    return [lax.complex(by_real[0] - by_imag[1], by_real[1] + by_imag[0])]


def _in_kernel(ctx: Any, *operands: Any, **params: Any) -> Any:
    if jnp.issubdtype(ctx.avals_out[0].dtype, jnp.complexfloating):
        return mlir.lower_fun(_from_real_parts)(ctx, *operands, **params)
    numbers = {name: params[name] for name in ("batch_rank", "start", "direction")}
    return ffi.emit(ctx, "lagged", operands, block=_plan(*ctx.avals_in, **params)[1], **numbers)


def _jvp(operands: Any, tangents: Any, **params: Any) -> Any:
    (h, x), (d_h, d_x) = operands, tangents
    pairs = [p for p in ((d_h, x), (h, d_x)) if not any(isinstance(v, ad.Zero) for v in p)]
    terms = [_lagged(*pair, **params) for pair in pairs]
    return _lagged_p.bind(h, x, **params), [sum(terms[1:], terms[0])]


def _transpose(
    cotangents: Any, h: Any, x: Any, *, start: int, direction: int, **params: Any
) -> list[Array | None]:
    g, rank = ad.instantiate_zeros(cotangents[0]), params["batch_rank"]
    how = params["method"], params["algorithm"]
    if ad.is_undefined_primal(x):
        other = convolution if direction > 0 else correlation
        return [None, cotangent_for(x, other(h, g, -start, x.aval.shape[-1], *how), rank)]
    first, second = (g, x) if direction > 0 else (x, g)
    d_h = correlation(first, second, direction * start, h.aval.shape[-1], *how)
    return [cotangent_for(h, d_h, rank), None]


_lagged_p = define(
    "lagged",
    lambda h, x, length, **_: [(length,)],
    _in_jax,
    _in_kernel,
    jvp=_jvp,
    transpose=_transpose,
)
