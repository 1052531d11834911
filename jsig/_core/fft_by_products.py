"""The FFT of any length from matrix products, which XLA can split along the batch."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import real_dtype
from jsig._base.shapes import with_length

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
