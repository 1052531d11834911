"""FFTs along the last axis that leave a sharded batch where it is.

Before jaxlib 0.12, XLA cannot partition its FFT: it gathers the whole batch on every device. There,
in a program that the compiler will split between devices, the transform is lowered to small matrix
products. Otherwise it is XLA's own. Arguments must be floating, and results are NumPy's.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.layout import Layout, with_layout_constraint
from jax.interpreters import ad, mlir

from jsig._base.dtypes import complex_dtype, real_dtype
from jsig._base.platforms import JAXLIB_VERSION, is_partitioned
from jsig._base.primitives import primitive
from jsig._base.shapes import with_length


def fft(x: Array, n: int | None = None) -> Array:
    """`jnp.fft.fft`."""
    n = x.shape[-1] if n is None else n
    return _fft_p.bind(with_length(x, n).astype(complex_dtype(x.dtype)), kind="fft", n=n)[0]


def ifft(x: Array, n: int | None = None) -> Array:
    """`jnp.fft.ifft`."""
    n = x.shape[-1] if n is None else n
    return _fft_p.bind(with_length(x, n).astype(complex_dtype(x.dtype)), kind="ifft", n=n)[0]


def rfft(x: Array, n: int | None = None) -> Array:
    """`jnp.fft.rfft`."""
    n = x.shape[-1] if n is None else n
    return _fft_p.bind(with_length(x, n), kind="rfft", n=n)[0]


def irfft(x: Array, n: int) -> Array:
    """`jnp.fft.irfft`."""
    half = with_length(x, n // 2 + 1).astype(complex_dtype(x.dtype))
    return _fft_p.bind(half, kind="irfft", n=n)[0]


def fast_length(n: int) -> int:
    """Return the least size from `n` up that has no prime factor but 2, 3 and 5."""
    powers = range(max(n, 1).bit_length() + 1)
    odd = (3**i * 5**j for i in powers for j in powers if 3**i * 5**j <= 2 * max(n, 1))
    return min(m << max(-(-n // m) - 1, 0).bit_length() for m in odd)


def rfft_transposed(half: Array, n: int) -> Array:
    """Return `Re sum_k half[k] exp(-2 pi j k i / n)` for `i < n`."""
    return n * irfft(half.conj() / _multiplicity(half, n), n)


def multiplicity(k: Any, n: int) -> Any:
    """Return how many bins of a real signal's whole spectrum each bin `k` stands for."""
    return k.__array_namespace__().where((k == 0) | (2 * k == n), 1, 2)


def _multiplicity(half: Array, n: int) -> Array:
    k = jax.lax.broadcasted_iota(jnp.int32, (1,) * (half.ndim - 1) + half.shape[-1:], half.ndim - 1)
    return multiplicity(k, n).astype(half.dtype)


def _by_xla(x: Array, *, kind: str, n: int) -> Array:
    return getattr(jnp.fft, kind)(x, n)


def _by_rows(x: Array, **params: Any) -> Array:
    """From jaxlib 0.12, XLA may choose a layout that its FFT on a CPU then refuses."""
    rows = Layout(tuple(range(x.ndim)))
    return with_layout_constraint(_by_xla(with_layout_constraint(x, rows), **params), rows)


def _by_products(x: Array, *, kind: str, n: int) -> Array:
    if kind == "fft":
        return dft_by_products(x)
    if kind == "ifft":
        return dft_by_products(x.conj()).conj() / n
    if kind == "rfft":
        return dft_by_products(x.astype(complex_dtype(x.dtype)))[..., : n // 2 + 1]
    return dft_by_products(with_length(x.conj() * _multiplicity(x, n), n)).real / n


def _result_types(x: Any, *, kind: str, n: int) -> list[Any]:
    dtype = real_dtype(x.dtype) if kind == "irfft" else complex_dtype(x.dtype)
    shape = (*x.shape[:-1], n // 2 + 1 if kind == "rfft" else n)
    return [x.update(shape=shape, dtype=dtype, weak_type=False)]


def _jvp(operands: Any, tangents: Any, **params: Any) -> Any:
    return _fft_p.bind(*operands, **params), _fft_p.bind(*tangents, **params)


def _transpose(cotangents: Any, _: Any, *, kind: str, n: int) -> list[Array]:
    g = ad.instantiate_zeros(cotangents[0])
    if kind == "rfft":
        return [rfft_transposed(g, n)]
    if kind == "irfft":
        half = rfft(g)
        return [half.conj() * (_multiplicity(half, n) / n)]
    return _fft_p.bind(g, kind=kind, n=n)


def _lower(on_cpu: bool, ctx: Any, x: Any, **params: Any) -> Any:
    transform: Callable[..., Array] = _by_xla
    if JAXLIB_VERSION >= (0, 12):
        transform = _by_rows if on_cpu else _by_xla
    elif is_partitioned(ctx) and any(size > 1 for size in ctx.avals_in[0].shape[:-1]):
        transform = _by_products
    return mlir.lower_fun(transform, multiple_results=False)(ctx, x, **params)


_fft_p = primitive(
    "fft",
    _result_types,
    functools.partial(_lower, False),
    lower_on={"cpu": functools.partial(_lower, True)},
    jvp=_jvp,
    transpose=_transpose,
)


# The FFT of any length from matrix products, which XLA can split along the batch.


_RADIX = 64  # the largest transform that is one product


def _roots(k: Array, n: int, like: Array) -> Array:
    """Return `exp(-2 pi j k / n)` for integers `0 <= k < n`."""
    angle = jnp.where(k > n // 2, k - n, k).astype(real_dtype(like.dtype)) * (-2 * math.pi / n)
    return jax.lax.complex(jnp.cos(angle), jnp.sin(angle))


def dft_by_products(x: Array) -> Array:
    """Return the DFT of complex `x` along its last axis, by Cooley and Tukey's recursion."""
    *batch, n = x.shape
    if n == 1:
        return x
    radix = max(r for r in range(1, _RADIX + 1) if n % r == 0)
    if radix == 1:
        return _bluestein(x)
    k, m = jnp.arange(radix), jnp.arange(n // radix)
    rows = x.reshape(*batch, radix, n // radix).mT @ _roots(jnp.outer(k, k) % radix, radix, x)
    rest = dft_by_products((rows * _roots(jnp.outer(m, k), n, x)).mT)
    return rest.mT.reshape(x.shape)


def _bluestein(x: Array) -> Array:
    """Write the transform as a convolution with a chirp, whose size is ours to choose."""
    n = x.shape[-1]
    k = jnp.arange(n)
    square = jnp.zeros_like(k)  # k^2 mod 2n, bit by bit, since k^2 may overflow
    for bit in reversed(range(n.bit_length())):
        square = (2 * square + k * (k >> bit & 1)) % (2 * n)
    chirp, size = _roots(square, 2 * n, x), 1 << (2 * n - 2).bit_length()
    kernel = jnp.concatenate([with_length(chirp, size - n + 1), chirp[:0:-1]]).conj()
    product = dft_by_products(with_length(x * chirp, size)) * dft_by_products(kernel)
    return dft_by_products(product.conj()).conj()[..., :n] * (chirp / size)
