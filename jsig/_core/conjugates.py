"""Finding the conjugate pairs among the roots of a real polynomial."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._numerics.extrema import argmin
from jsig._numerics.polynomials import is_missing

# Two roots are conjugates if they differ from that by this many roundings.
ROUNDINGS = 128


def is_symmetric(roots: Any, origin: float = 0.0) -> Any:
    """Return whether the roots come in conjugate pairs. Takes NumPy or JAX arrays.

    Rounding is judged against `|root| + origin`, where `origin` is 1 in discrete time.
    """
    xp = roots.__array_namespace__()
    roots = xp.where(xp.isfinite(roots), roots, 0)
    a, b = roots[..., :, None], roots[..., None, :]
    tolerance = ROUNDINGS * xp.finfo(roots.dtype).eps * (abs(a) + origin)
    alike, mirrored = abs(a - b) <= tolerance, abs(a - b.conj()) <= tolerance
    is_real = abs(a.imag) <= tolerance
    return (is_real[..., 0] | (alike.sum(-1) == mirrored.sum(-1))).all(-1)


def in_pairs(roots: Array, origin: float = 0.0) -> Array:
    """Reorder roots so that entries 0 and 1, 2 and 3, ... are conjugates or both real.

    Pairs, and the two real roots of a pair, come nearest to `origin` first. An odd one out is
    the farthest real root, and comes last.
    """
    n = roots.shape[-1]
    if n < 2:
        return roots
    r, index = lax.stop_gradient(roots), jnp.arange(n)
    info = jnp.finfo(r.dtype)
    missing, r = is_missing(r), jnp.where(jnp.isfinite(r), r, 0)
    distance = jnp.where(missing, info.max / 4, abs(r - origin))
    is_complex = abs(r.imag) > ROUNDINGS * info.eps * (abs(r) + origin)

    def take(cost: Array, free: Array) -> tuple[Array, Array]:
        chosen = index == argmin(jnp.where(free, cost, jnp.inf), -1, keepdims=True)
        return chosen, free & ~chosen

    def step(state: tuple[Array, Array, Array], k: Array) -> tuple[Any, None]:
        free, key, place = state
        first, free = take(jnp.where(is_complex, -1, distance), free)
        mirror = jnp.where(first, r.conj(), 0).sum(-1, keepdims=True)
        has_mirror = (first & is_complex).any(-1, keepdims=True)
        mismatch = jnp.where(missing, distance, abs(r - mirror))
        second, free = take(jnp.where(has_mirror, mismatch, distance), free)
        key = jnp.where(first | second, jnp.where(second, distance, 0).sum(-1, keepdims=True), key)
        return (free, key, jnp.where(first, k, jnp.where(second, k + 1, place))), None

    start = jnp.ones(r.shape, bool), jnp.full_like(distance, jnp.inf), jnp.full(r.shape, n, int)
    _, key, place = loops.scan(step, start, jnp.arange(0, n - 1, 2))[0]
    mine, other = key[..., :, None], key[..., None, :]
    before = (other < mine) | ((other == mine) & (place[..., None, :] < place[..., :, None]))
    return jnp.where(before.sum(-1)[..., None, :] == index[:, None], roots[..., None, :], 0).sum(-1)
