"""Computed roots that crowd: polishing them, and deciding which are one repeated root.

Rounding scatters a root of multiplicity m over a circle of radius eps^(1/m), so no distance tells
it from distinct roots. Roots are merged if a polynomial that has the repeated root, and all the
others, agrees with the given one to within the rounding of its coefficients.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.loops import anywhere
from jsig._base.shapes import pad_last
from jsig._kernels.routines import routine
from jsig._linalg.least_squares import lstsq
from jsig._linalg.triangular import rank_within
from jsig._numerics import double_word
from jsig._numerics.extrema import argmax, argmin
from jsig._numerics.polynomials import from_roots, polyval
from jsig._numerics.scaling import epsilon, exponent, size, times_power_of_two


class Merged(NamedTuple):
    """Roots with the repeated ones equal, and those or the scattered ones, whichever fit better."""

    roots: Array
    closest: Array


def merged_roots(p: Array, found: Array) -> Merged:
    """Polish the roots `found` of `p`, and merge those whose distance its rounding explains."""
    return _merged_roots(*lax.stop_gradient((p, found)))


@routine((1, 1), lambda p, found: Merged(found, found), of_member=True)
@compiled
def _merged_roots(p: Array, found: Array) -> Merged:
    real, roots = not jnp.iscomplexobj(p), _polished(p, found)
    a = (p / p[0]).astype(roots.dtype)
    untouched = Merged(roots, roots)
    if len(roots) < 2:
        return untouched
    centers = _clusters(a, roots, _largest_cluster(a, roots))
    moved = (centers != roots).any()

    def refine() -> Merged:
        fitted, misfit = _fitted(a, centers)
        fitted = _in_exact_pairs(fitted) if real else fitted
        accepted = moved & (misfit <= len(roots) * epsilon(a))
        before = jnp.abs((from_roots(roots) - a) * _weights(roots)).max()
        closer = accepted & (misfit <= jnp.maximum(before, epsilon(a) / 4))
        return Merged(jnp.where(accepted, fitted, roots), jnp.where(closer, fitted, roots))

    return loops.cond(anywhere(moved), refine, lambda: untouched)


def _largest_cluster(a: Array, roots: Array) -> Array:
    """Return a bound on the multiplicity, from discs that hold the roots of any nearby `a`."""
    n, gaps = len(roots), jnp.abs(roots - roots[:, None])
    slope = jnp.where(jnp.eye(n, dtype=bool), 1, gaps).prod(-1)
    slack = 2 * n * n * epsilon(a) * polyval(jnp.abs(a), jnp.abs(roots))
    return jnp.where(roots == 0, 0, (gaps * slope[:, None] <= slack[:, None]).sum(-1)).max()


def _clusters(a: Array, roots: Array, largest: Array) -> Array:
    """Return `roots` with each cluster at its centre. Larger clusters are tried first."""
    n = len(roots)

    def try_size(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        m, centers, free = state
        gaps = jnp.where(free, jnp.abs(roots - roots[:, None]), jnp.inf)
        cluster = free & ((gaps[:, None, :] < gaps[:, :, None]).sum(-1) < m)
        mean = jnp.where(cluster, roots, 0).sum(-1) / m.astype(gaps.dtype)

        def newton(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            # A root of multiplicity m is a simple root of derivative m - 1.
            series = _taylor(a, state[0])
            return (state[0] - series[:, m - 1] / (m * series[:, m]), series), state[0]

        start = mean, jnp.zeros((n, n + 1), a.dtype)
        (_, series), path = loops.scan(newton, start, length=3)
        center = path[-1]
        small = jnp.abs(series) <= n * epsilon(a) * _taylor(jnp.abs(a), jnp.abs(center))
        distance = jnp.abs(roots - center[:, None])
        reach = jnp.where(cluster, distance, 0).max(-1)
        nearest = reach < jnp.where(cluster, jnp.inf, distance).min(-1)
        fits = (small | (jnp.arange(n + 1) >= m)).all(-1) & nearest & (cluster.sum(-1) == m)
        # The first root whose proposal holds speaks for the others.
        claims = cluster & (fits & free)[:, None]
        leader = argmax(claims, 0)
        taken = claims.any(0)
        taken &= (taken & (leader == leader[:, None])).sum(-1) == m
        return m - 1, jnp.where(taken, center[leader], centers), free & ~taken

    return loops.while_loop(lambda s: s[0] > 1, try_size, (largest, roots, roots != 0))[1]


@compiled
def _taylor(a: Array, centers: Array) -> Array:
    """Return the Taylor coefficients of `a` about each centre, `(centers, len(a))`, ascending."""

    def horner(series: Array, coefficient: Array) -> tuple[Array, None]:
        raised = jnp.hstack([jnp.broadcast_to(coefficient, (len(centers), 1)), series[:, :-1]])
        return series * centers[:, None] + raised, None

    return loops.scan(horner, jnp.zeros((len(centers), len(a)), centers.dtype), a)[0]


def _fitted(a: Array, roots: Array) -> tuple[Array, Array]:
    """Fit roots to `a` by Gauss-Newton, keeping equal ones equal. Return them and the misfit."""
    n = len(roots)
    together = roots == roots[:, None]
    weight = _weights(roots)
    unit = jnp.where(rank_within(together) == 0, jnp.abs(roots), 0)

    def improve(roots: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        others = from_roots(jnp.where(jnp.eye(n, dtype=bool), jnp.inf, roots))
        misfit = (pad_last(others[0, 1:], 0, 1) - roots[0] * others[0] - a) * weight
        move = unit * lstsq((others * weight * unit[:, None]).T, misfit, "gram_schmidt")
        move = jnp.where(together, move, 0).sum(-1) / together.sum(-1).astype(unit.dtype)
        return roots + move, (roots, jnp.abs(misfit).max())

    path, misfits = loops.scan(improve, roots, length=4)[1]
    best = argmin(jnp.where(jnp.isnan(misfits), jnp.inf, misfits))
    return path[best], misfits[best]


def _weights(roots: Array) -> Array:
    """Return the reciprocal of the size that each coefficient would have without cancellation."""
    scale = from_roots(-jnp.abs(roots))
    return jnp.where(scale > 0, 1 / scale, 0)


def _in_exact_pairs(roots: Array) -> Array:
    """Return roots that are conjugate pairs up to rounding as exact pairs."""
    partner = argmin(jnp.abs(roots.conj() - roots[:, None]), -1)
    return (roots + roots[partner].conj()) / 2


def root_errors(a: Array, roots: Array) -> Array:
    """Return how far each merged root may be from that of `a` before it was rounded."""
    a, roots = lax.stop_gradient((a, roots))
    gaps, radius = jnp.abs(roots - roots[:, None]), jnp.abs(roots)
    m = (gaps == 0).sum(-1)
    series = jax.vmap(_taylor)(jnp.stack([a, jnp.abs(a)]), jnp.stack([roots, radius]))
    residual, bound = jnp.abs(series[:, jnp.arange(len(m)), m - 1])
    slope = m.astype(radius.dtype) * jnp.where(gaps == 0, 1, gaps).prod(-1)
    error = (2 * epsilon(a) * bound + 1.5 * residual) / slope
    # Roots that were found to be distinct stay so.
    error = jnp.minimum(error, jnp.where(gaps == 0, jnp.inf, gaps).min(-1) / 4)
    return jnp.where(jnp.isfinite(bound), error, 0) + 4 * epsilon(a) * radius


def _polished(a: Array, found: Array) -> Array:
    """Refine the roots of `a` by Weierstrass's iteration, or keep them if it does not settle.

    An eigenvalue solver's roots are those of slightly different coefficients. For a narrow filter
    that costs a hundred times more accuracy than running its recursion does.
    """
    n, eps, unit = len(found), epsilon(a), exponent(size(found).max(initial=0))
    if n < 3:
        return found
    a = times_power_of_two(a, -exponent(a[0]) - unit * jnp.arange(n + 1, dtype=unit.dtype))
    z = times_power_of_two(found, -unit)

    def slope(z: Array) -> Array:
        return a[0] * jnp.where(jnp.eye(n, dtype=bool), 1, z[:, None] - z).prod(-1)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z, _, count = state
        value = _precise_values(a, z)
        change = jnp.where(z == 0, 0, value / slope(z))
        # A skewed first step lets two real roots become a conjugate pair, and the reverse.
        change += jnp.where(count == 0, 0.5j * size(change), 0)
        return z - change, ~(size(change) <= 4 * eps * size(z)).all(), count + 1

    crowded = ((polyval(size(a), size(z)) > 100 * size(z * slope(z))) & (z != 0)).any()
    start = z, crowded, jnp.asarray(0)
    z, unsettled, _ = loops.while_loop(lambda s: s[1] & (s[2] < 24), step, start)
    z = times_power_of_two(z if jnp.iscomplexobj(a) else _in_exact_pairs(z), unit)
    return jnp.where(crowded & ~unsettled, z, found)


def _precise_values(a: Array, x: Array) -> Array:
    """Evaluate `a` at `x` by Horner's rule in double words."""
    times_x = double_word.from_word(jnp.array([[x.real, x.imag], [-x.imag, x.real]]))

    def step(y: double_word.DoubleWord, c: Array) -> tuple[double_word.DoubleWord, None]:
        terms = double_word.multiply(y.map(lambda v: v[:, None]), times_x)
        y = double_word.add(terms.map(lambda v: v[0]), terms.map(lambda v: v[1]))
        return double_word.add(y, double_word.from_word(c[:, None])), None

    start = double_word.from_word(jnp.zeros_like(times_x.high[0]))
    return lax.complex(*loops.scan(step, start, jnp.stack([a.real, a.imag], -1))[0].high)
