"""Polynomial roots on every platform, at any scale, with a right derivative or NaN."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import complex_dtype
from jsig._base.compiled import compiled
from jsig._base.derivatives import undefined
from jsig._core.aberth import improved
from jsig._core.limits import EIGENVALUES, check_limit
from jsig._linalg.eigenvalues import in_order, nearest_gap, unordered_eigenvalues
from jsig._numerics import double_word
from jsig._numerics.polynomials import is_missing, leading_zeros, polyval, shift_left
from jsig._numerics.scaling import exponent, size, times_power_of_two


@jax.custom_jvp
@compiled
def roots(p: Array) -> Array:
    """Return the roots, sorted: `inf` for each leading zero, and exact pairs if `p` is real."""
    if p.shape[-1] < 2:
        return p[..., :0].astype(complex_dtype(p.dtype))
    check_limit("the degree of a polynomial to factor", p.shape[-1] - 1, EIGENVALUES)
    found = _unordered(p)
    return in_order(jnp.where(jnp.isfinite(p).all(-1, keepdims=True), found, jnp.nan))


def _unordered(p: Array) -> Array:
    """Find the roots in units that make their geometric mean about 1."""
    n = p.shape[-1] - 1
    index = jnp.arange(n)
    degree = n - leading_zeros(p)[..., None]
    p = shift_left(p, n - degree[..., 0])
    count = n - leading_zeros(p[..., ::-1])[..., None]  # of the roots that are neither 0 nor inf
    first, last = exponent(p[..., :1]), exponent(jnp.take_along_axis(p, jnp.maximum(count, 0), -1))
    unit = jnp.round((last - first) / jnp.maximum(count, 1)).astype(first.dtype)
    p = times_power_of_two(p, -first - unit * jnp.arange(n + 1, dtype=unit.dtype))
    p = jnp.where((degree < 0) & (jnp.arange(n + 1) == 0), 1, p)
    if n == 2:
        values = _of_quadratic(*jnp.moveaxis(p, -1, 0))
    else:
        row = -p[..., None, 1:] / p[..., None, :1]
        shift = (index[:, None] == index + 1) & (index < count)[..., None]
        companion = jnp.where(index[:, None] == 0, row, shift)
        values = unordered_eigenvalues(companion, reorder=False)  # it is graded already
        values = improved(p, values) if n > 2 else values
    # Trailing zeros give exact zeros, of which the first few stand for the missing roots.
    missing = (values == 0) & (jnp.cumsum(values == 0, -1) <= n - degree)
    return jnp.where(missing, jnp.inf, times_power_of_two(values, unit))


def _of_quadratic(a: Array, b: Array, c: Array) -> Array:
    """Solve without cancellation. A real discriminant is formed in doubled precision."""
    e = jnp.maximum(exponent(b), 0)
    half, small = times_power_of_two(-b / 2, -e), times_power_of_two(c, -2 * e)
    if jnp.iscomplexobj(a):
        square = half * half - a * small
    else:
        products = (
            double_word.multiply(*map(double_word.widen, pair))
            for pair in ((half, half), (-a, small))
        )
        square = double_word.add(*products).high
    root = jnp.sqrt(square + 0j)
    q = times_power_of_two(half + jnp.where((half.conj() * root).real < 0, -root, root), e)
    large, other = q / a, c / jnp.where(q == 0, 1, q)
    return jnp.stack(
        [large, other if jnp.iscomplexobj(a) else jnp.where(square < 0, large.conj(), other)], -1
    )


@roots.defjvp
def _roots_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """At a simple root, `dr = -dp(r) / p'(r)`."""
    (p,), (dp,) = primals, tangents
    r = roots(p)
    return r, root_tangent(p, r, dp)


@compiled
def root_tangent(p: Array, r: Array, dp: Array) -> Array:
    n = r.shape[-1]
    missing = is_missing(r)
    x = jnp.where(missing, 0, r)
    # Outside the unit circle the reversed polynomial is used, so no power overflows.
    outside = size(x) > 1
    y = jnp.where(outside, 1 / jnp.where(outside, x, 1), x)
    value, slope, bound = _residuals(p, y, outside)
    gap = nearest_gap(jnp.where(missing, jnp.finfo(r.dtype).max, x))
    gap = gap * jnp.where(outside, size(y) ** 2, 1)
    error = size(value) + jnp.finfo(p.dtype).eps * bound
    simple = ~missing & (gap * size(slope) > 8 * error)
    change = -_either_way(dp, y, outside) / jnp.where(simple, slope, 1)
    change = jnp.where(outside, -change * x * x, change)

    # Repeated roots at the origin stay there unless one of the trailing zeros changes.
    trailing = jnp.arange(n + 1) > n - leading_zeros(p[..., ::-1])[..., None]
    repeated = ~simple & ~missing
    moved = undefined(repeated.any(-1, keepdims=True), dp)
    of_origin = jnp.where(trailing, moved, 0).sum(-1, keepdims=True)
    moved = jnp.where(x == 0, of_origin, moved.sum(-1, keepdims=True))
    return jnp.where(simple, change, 0) + undefined(repeated, moved)


def _either_way(p: Array, y: Array, reverse: Array) -> Array:
    terms = jnp.where(reverse[..., None], p[..., None, ::-1], p[..., None, :])
    return polyval(terms, y[..., None])[..., 0]


def _residuals(p: Array, y: Array, reverse: Array) -> tuple[Array, Array, Array]:
    """Return the value and slope at `y`, and the sum of the sizes of the terms."""
    value, slope = jax.jvp(lambda y: _either_way(p, y, reverse), (y,), (jnp.ones_like(y),))
    return value, slope, _either_way(size(p), abs(jax.lax.stop_gradient(y)), reverse)
