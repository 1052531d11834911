"""Polynomial roots on every platform, at any scale, with a right derivative or NaN."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.derivatives import undefined
from jsig._base.dtypes import complex_dtype
from jsig._base.limits import EIGENVALUES, check_limit
from jsig._kernels.routines import Typed, routine
from jsig._linalg.eigenvalues import LARGEST_UNBLOCKED, in_order, nearest_gap, unordered_eigenvalues
from jsig._numerics import double_word
from jsig._numerics.extrema import argmin
from jsig._numerics.polynomials import from_roots, is_missing, leading_zeros, polyval, shift_left
from jsig._numerics.scaling import exponent, size, times_power_of_two


@jax.custom_jvp
def roots(p: Array) -> Array:
    """Return the roots, sorted: `inf` for each leading zero, and exact pairs if `p` is real."""
    if p.shape[-1] < 2:
        return p[..., :0].astype(complex_dtype(p.dtype))
    check_limit("the degree of a polynomial to factor", p.shape[-1] - 1, EIGENVALUES)
    return _roots(p)


@routine((1,), lambda p: Typed((len(p) - 1,), complex_dtype(p.dtype)), largest=LARGEST_UNBLOCKED)
def _roots(p: Array) -> Array:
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
        values = _improved(p, values) if n > 2 else values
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
        pairs = (map(double_word.from_word, pair) for pair in ((half, half), (-a, small)))
        square = double_word.add(*(double_word.multiply(*pair) for pair in pairs)).high
    root = jnp.sqrt(square + 0j)
    q = times_power_of_two(half + jnp.where((half.conj() * root).real < 0, -root, root), e)
    large, other = q / a, c / jnp.where(q == 0, 1, q)
    return jnp.stack(
        [large, other if jnp.iscomplexobj(a) else jnp.where(square < 0, large.conj(), other)], -1
    )


def _improved(p: Array, roots: Array) -> Array:
    """Return `roots`, or better ones. `p[..., 0]` is not zero, and trailing zeros give zeros.

    The eigenvalues of a companion matrix lose the small roots when others are far larger. Aberth's
    iteration does not, but it scatters a repeated root so that the product is no longer the
    polynomial. So it runs only where the eigenvalues fail, and the better set is kept.
    """
    value, _, bound = newton_terms(p, roots)
    tolerance = 64 * p.shape[-1] * jnp.finfo(p.dtype).eps
    poor = (size(value) > tolerance * bound).any(-1, keepdims=True)
    trailing = leading_zeros(p[..., ::-1])[..., None]
    poor |= (roots == 0).sum(-1, keepdims=True) > trailing

    def second_opinion() -> Array:
        other = _iterate(p, poor)
        other = other if jnp.iscomplexobj(p) else _symmetric(other)
        products = from_roots(jnp.stack([roots, other, -abs(other) + 0j]))
        scale = jnp.where(products[2] == 0, 1, size(products[2]))
        old, new = (size(products[:2] - p / p[..., :1]) / scale).max(-1, keepdims=True)
        better = ~(new > old) & jnp.isfinite(other).all(-1, keepdims=True)
        return jnp.where(poor & better, other, roots)

    return loops.cond(poor.any(), second_opinion, lambda: roots)


def _iterate(p: Array, wanted: Array) -> Array:
    n, eps = p.shape[-1] - 1, jnp.finfo(p.dtype).eps
    radii = _moduli(p)
    start = radii * jnp.exp(1j * (0.7 + 2.39996 * jnp.arange(n, dtype=radii.dtype)))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z, moving, count = state
        value, slope, bound = newton_terms(p, z)
        gaps = z[..., :, None] - z[..., None, :]
        repulsion = jnp.where(gaps == 0, 0, 1 / gaps).sum(-1)
        change = value / (slope - value * repulsion)
        z = jnp.where(moving & jnp.isfinite(change), z - change, z)
        return z, moving & (size(value) > 2 * eps * (bound + size(slope * z))), count + 1

    state = start, wanted & (radii > 0), jnp.asarray(0)
    z, moving, _ = loops.while_loop(lambda s: s[1].any() & (s[2] < 100), step, state)
    return jnp.where(moving, jnp.nan, z)


def _moduli(p: Array) -> Array:
    """Estimate the moduli of the roots, as the slopes of the upper hull of `log |p|`."""
    height, index = jnp.log(size(p)), jnp.arange(p.shape[-1])
    span = (index - index[:, None]).astype(height.dtype)
    slopes = (height[..., None, :] - height[..., :, None]) / span
    slopes = jnp.where((span > 0) & (p != 0)[..., None, :], slopes, -jnp.inf)
    steepest = lax.cummax(slopes, slopes.ndim - 1, reverse=True)
    return jnp.exp(jnp.where((span > 0) & (p != 0)[..., None], steepest, jnp.inf).min(-2)[..., 1:])


def _symmetric(z: Array) -> Array:
    """Average the roots that are each other's nearest mirror image, and make the rest real."""
    partner = argmin(size(z[..., :, None] - z.conj()[..., None, :]), -1)
    mutual = jnp.take_along_axis(partner, partner, -1) == jnp.arange(z.shape[-1])
    return (z + jnp.where(mutual, jnp.take_along_axis(z, partner, -1), z).conj()) / 2


def newton_terms(p: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return `p(x)`, `p'(x)` and the sum of the sizes of the terms, for `x` `(..., points)`.

    All three are divided by `max(1, |x|)^degree`, so no power overflows.
    """
    modulus = abs(x)
    shrink = 1 / jnp.maximum(modulus, 1)
    y, modulus = x * shrink, modulus * shrink

    def step(state: tuple[Array, ...], c: Array) -> tuple[tuple[Array, ...], None]:
        value, slope, bound, weight = state
        # Leading zeros must not use up the range of the weight.
        following = jnp.where((bound == 0) & (c == 0), weight, weight * shrink)
        term = c * weight
        value, slope = value * y + term, slope * y + value * shrink
        return (value, slope, bound * modulus + size(term), following), None

    zero = jnp.zeros_like(x * p[..., :1])
    start: tuple[Array, ...] = zero, zero, zero.real, jnp.ones_like(zero.real)
    value, slope, bound, _ = loops.scan(step, start, jnp.moveaxis(p, -1, 0)[..., None])[0]
    return value, slope, bound


@roots.defjvp
def _roots_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """At a simple root, `dr = -dp(r) / p'(r)`."""
    (p,), (dp,) = primals, tangents
    r = roots(p)
    return r, root_tangent(p, r, dp)


@compiled
def root_tangent(p: Array, r: Array, dp: Array) -> Array:
    """Return the change in the roots `r` of `p`, which is NaN for a repeated one that moves."""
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
