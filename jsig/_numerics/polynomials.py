"""Polynomials, as coefficients of descending powers on the last axis. Other axes broadcast."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.derivatives import strong_product
from jsig._base.shapes import broadcast_batch, pad_last
from jsig._kernels.routines import Typed, routine
from jsig._numerics.extrema import argmax, argmin

# Up to this many steps are written out, so that XLA fuses them into one pass over the data.
UNROLLED = 12


def with_degree(p: Array, degree: int) -> Array:
    """Put zeros in front of `p`, or cut its front off, to leave `degree + 1` coefficients."""
    excess = p.shape[-1] - degree - 1
    return p[..., excess:] if excess >= 0 else pad_last(p, -excess, 0)


def leading_zeros(p: Array) -> Array:
    """Count the zeros before the first other coefficient. Takes NumPy or JAX arrays."""
    n, xp = p.shape[-1], p.__array_namespace__()
    return xp.where(p != 0, xp.arange(n), n).min(-1, initial=n)


def leading(p: Array) -> Array:
    """Return the first coefficient that is not zero, or zero if there is none."""
    return jnp.where(jnp.arange(p.shape[-1]) == leading_zeros(p)[..., None], p, 0).sum(-1)


def shift_left(p: Array, count: Array) -> Array:
    """Drop the first `count` coefficients and put as many zeros behind. `count` may be negative."""
    n = p.shape[-1]
    p, index = jnp.broadcast_arrays(p, jnp.arange(n) + count[..., None])
    taken = jnp.take_along_axis(p, jnp.clip(index, 0, n - 1), -1, mode="promise_in_bounds")
    return jnp.where((index >= 0) & (index < n), taken, 0)


def polyval(p: Array, x: Array) -> Array:
    """Evaluate `p` at the points `x`, which are `(..., points)`."""
    shape = jnp.broadcast_shapes((*p.shape[:-1], 1), x.shape)
    total = jnp.zeros(shape, jnp.result_type(p, x))
    if p.shape[-1] > UNROLLED:
        return loops.scan(lambda y, c: (y * x + c, None), total, _by_term(p))[0]
    for k in range(p.shape[-1]):
        total = (total * x if k else total) + p[..., k : k + 1]
    return total


def polyadd(p: Array, q: Array) -> Array:
    """Return the sum."""
    degree = max(p.shape[-1], q.shape[-1]) - 1
    return with_degree(p, degree) + with_degree(q, degree)


def polymul(p: Array, q: Array) -> Array:
    """Return the product."""
    p, q = (p, q) if p.shape[-1] >= q.shape[-1] else (q, p)
    m = q.shape[-1]
    if m <= 3:
        first, *others = (pad_last(p * q[..., k : k + 1], k, m - 1 - k) for k in range(m))
        return sum(others, first)
    p = pad_last(p, m - 1, 0)
    total = jnp.zeros_like(p * q[..., :1])
    return loops.scan(lambda y, c: (_times_x(y) + c * p, None), total, _by_term(q))[0]


def polydiv(p: Array, q: Array) -> tuple[Array, Array]:
    """Return the quotient, and the remainder with one coefficient fewer than `q`.

    `q[..., 0]` must not be zero. The quotient is empty if `p` is shorter than `q`.
    """
    m = q.shape[-1] - 1
    batch = jnp.broadcast_shapes(p.shape[:-1], q.shape[:-1])
    p = with_degree(p, max(p.shape[-1], m) - 1).astype(jnp.result_type(p, q))
    p = broadcast_batch(p, batch, 1)

    def step(remainder: Array, c: Array) -> tuple[Array, Array]:
        window = jnp.concatenate([remainder, c], -1)
        term = window[..., :1] / q[..., :1]
        return window[..., 1:] - term * q[..., 1:], term[..., 0]

    remainder, quotient = loops.scan(step, p[..., :m], _by_term(p[..., m:]))
    return jnp.moveaxis(quotient, 0, -1), remainder


@routine((1,), lambda roots: Typed((len(roots) + 1,), roots.dtype))
def from_roots(roots: Array) -> Array:
    """Return the monic polynomial with these roots. Each infinite root gives a leading zero."""
    n = roots.shape[-1]
    if n > UNROLLED:
        roots = jnp.take_along_axis(roots, _spread_out(lax.stop_gradient(roots)), -1)

    def step(p: Array, root: Array) -> tuple[Array, None]:
        missing = is_missing(root)
        product = _times_x(p) - strong_product(jnp.where(missing, 0, root), p)
        return jnp.where(missing, p, product), None

    one = pad_last(jnp.ones((*roots.shape[:-1], 1), roots.dtype), n, 0)
    return loops.scan(step, one, _by_term(roots))[0]


def is_missing(root: Array) -> Array:
    """Return where a root is at infinity, which is how a degree below the static one is held."""
    xp = root.__array_namespace__()
    return xp.isinf(root) & ~xp.isnan(root)


def _spread_out(roots: Array) -> Array:
    """Return Leja's order, each root far from those before it, so partial products stay small."""
    roots = jnp.where(jnp.isfinite(roots), roots, 0)
    tiny = jnp.finfo(roots.dtype).tiny

    def step(score: Array, _: None) -> tuple[Array, Array]:
        index = argmax(score, -1, keepdims=True)
        score += jnp.log(
            jnp.clip(abs(roots - jnp.take_along_axis(roots, index, -1)), tiny, 1 / tiny)
        )
        return jnp.where(jnp.arange(roots.shape[-1]) == index, -jnp.inf, score), index[..., 0]

    order = loops.scan(step, jnp.zeros_like(roots.real), length=roots.shape[-1])[1]
    return jnp.moveaxis(order, 0, -1)


def _times_x(p: Array) -> Array:
    return pad_last(p[..., 1:], 0, 1)


def _by_term(p: Array) -> Array:
    return jnp.moveaxis(p, -1, 0)[..., None]


# Finding the conjugate pairs among the roots of a real polynomial.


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


def in_pairs(roots: Array, origin: int = 0) -> Array:
    """Reorder roots so that entries 0 and 1, 2 and 3, ... are conjugates or both real.

    Pairs, and the two real roots of a pair, come nearest to `origin` first. An odd one out is
    the farthest real root, and comes last.
    """
    return roots if roots.shape[-1] < 2 else _in_pairs(roots, origin=origin)


@routine((1,), lambda roots, origin: roots)
def _in_pairs(roots: Array, *, origin: int) -> Array:
    n = roots.shape[-1]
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
