"""Products of small matrices, written out so that XLA fuses them, which is much faster."""

import functools

import jax.numpy as jnp
from jax import Array


def product(a: Array, b: Array, batch_last: bool = False) -> Array:
    """Return `a @ b`. With `batch_last`, the matrices are on the first two axes."""
    # Terms that run along a last batch axis are vectorised, so more of them pay.
    count, most = (a.shape[1], 12) if batch_last else (a.shape[-1], 8)
    if not 0 < count <= most:
        return jnp.einsum("ik...,kj...->ij...", a, b) if batch_last else a @ b
    terms = (
        a[:, k, None] * b[None, k] if batch_last else a[..., k, None] * b[..., None, k, :]
        for k in range(count)
    )
    return functools.reduce(jnp.add, terms)
