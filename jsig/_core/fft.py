"""FFTs along the last axis that leave a sharded batch where it is.

XLA cannot partition its FFT: it gathers the whole batch on every device. So in a program that the
compiler will split between devices, the transform is lowered to small matrix products. On one
device and under `shard_map` it is XLA's own. Arguments must be floating, and results are NumPy's.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jsig._core.arrays import complex_dtype, real_dtype
from jsig._core.fft_by_products import dft_by_products
from jsig._core.platforms import is_partitioned
from jsig._core.shapes import with_length


def fft(x: Array, n: int | None = None) -> Array:
    """`jnp.fft.fft`."""
    n = x.shape[-1] if n is None else n
    return _fft_p.bind(with_length(x, n).astype(complex_dtype(x.dtype)), kind="fft", n=n)


def ifft(x: Array, n: int | None = None) -> Array:
    """`jnp.fft.ifft`."""
    n = x.shape[-1] if n is None else n
    return _fft_p.bind(with_length(x, n).astype(complex_dtype(x.dtype)), kind="ifft", n=n)


def rfft(x: Array, n: int | None = None) -> Array:
    """`jnp.fft.rfft`."""
    n = x.shape[-1] if n is None else n
    return _fft_p.bind(with_length(x, n), kind="rfft", n=n)


def irfft(x: Array, n: int) -> Array:
    """`jnp.fft.irfft`."""
    half = with_length(x, n // 2 + 1).astype(complex_dtype(x.dtype))
    return _fft_p.bind(half, kind="irfft", n=n)


def fast_length(n: int) -> int:
    """Return the least size from `n` up that has no prime factor but 2, 3 and 5."""
    powers = range(max(n, 1).bit_length() + 1)
    odd = (3**i * 5**j for i in powers for j in powers if 3**i * 5**j <= 2 * max(n, 1))
    return min(m << max(-(-n // m) - 1, 0).bit_length() for m in odd)


def _multiplicity(half: Array, n: int) -> Array:
    """Return how many bins of a whole real spectrum each bin of `half` stands for."""
    k = jax.lax.broadcasted_iota(jnp.int32, (1,) * (half.ndim - 1) + half.shape[-1:], half.ndim - 1)
    return jnp.where((k == 0) | (2 * k == n), 1, 2).astype(half.dtype)


def _by_xla(x: Array, *, kind: str, n: int) -> Array:
    return getattr(jnp.fft, kind)(x, n)


def _by_products(x: Array, *, kind: str, n: int) -> Array:
    if kind == "fft":
        return dft_by_products(x)
    if kind == "ifft":
        return dft_by_products(x.conj()).conj() / n
    if kind == "rfft":
        return dft_by_products(x.astype(complex_dtype(x.dtype)))[..., : n // 2 + 1]
    return dft_by_products(with_length(x.conj() * _multiplicity(x, n), n)).real / n


def _result_type(x: Any, *, kind: str, n: int) -> Any:
    dtype = real_dtype(x.dtype) if kind == "irfft" else complex_dtype(x.dtype)
    shape = (*x.shape[:-1], n // 2 + 1 if kind == "rfft" else n)
    return x.update(shape=shape, dtype=dtype, weak_type=False)


def _transpose(g: Array, _: Any, *, kind: str, n: int) -> list[Array]:
    if kind == "rfft":
        return [n * irfft(g.conj() / _multiplicity(g, n), n)]
    if kind == "irfft":
        half = rfft(g)
        return [half.conj() * (_multiplicity(half, n) / n)]
    return [_fft_p.bind(g, kind=kind, n=n)]


def _batch(operands: Any, axes: Any, **params: Any) -> tuple[Array, int]:
    return _fft_p.bind(jnp.moveaxis(operands[0], axes[0], 0), **params), 0


def _lower(ctx: Any, x: Any, **params: Any) -> Any:
    split = is_partitioned(ctx) and any(size > 1 for size in ctx.avals_in[0].shape[:-1])
    transform = _by_products if split else _by_xla
    return mlir.lower_fun(transform, multiple_results=False)(ctx, x, **params)


_fft_p = Primitive("jsig_fft")
_fft_p.def_impl(_by_xla)
_fft_p.def_abstract_eval(_result_type)
ad.deflinear2(_fft_p, _transpose)
batching.primitive_batchers[_fft_p] = _batch
mlir.register_lowering(_fft_p, _lower)
