"""The group delay of a polynomial in 1/z.

    delay = Re(P_1 / P_0),  P_m = sum_k k^m p[k] z^-k

At a distance d from a root on the unit circle this ratio has an imaginary part of 1 / d, and an
error e in the radius of `z` or in `P_0` moves its real part by e / d^2. So the sums are formed in
doubled precision, and where even that cannot tell, the result is NaN.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import nan_unless
from jsig._base.shapes import with_rank
from jsig._core.settings import under_standard_rules
from jsig._numerics import double_word, phase_reduction
from jsig._numerics.double_word import Wide
from jsig._numerics.exponential_sums import sum_at
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import exponent, power_of_two
from jsig.filters.grid import Grid

_TRUSTED = 1e-3  # the largest bound on the error, relative to the delay plus one sample


def polynomial_delay(p: Array, grid: Grid, numerator: bool) -> Array:
    """Return the group delay of `p`, `(..., n)`, in samples, as `(..., points)`.

    A numerator's roots are often meant to be on the unit circle, and only rounding has moved them.
    So it is given the benefit of that doubt, while a denominator is taken just as it is.
    """
    size, eps = p.shape[-1], jnp.finfo(p.dtype).eps
    if size == 1:
        defined = jnp.isfinite(p) & (p != 0) & jnp.isfinite(grid.steps / grid.period)
        return nan_unless(defined, 0 * (p.real + grid.steps / grid.period))
    p = p * power_of_two(-exponent(abs(lax.stop_gradient(p)).max(-1, keepdims=True)), grid.w.dtype)
    total, weighted = _moments(p, grid.steps / grid.period, 2)
    ratio = weighted / total

    height, reach, mass = lax.stop_gradient((abs(total), abs(ratio), abs(p).sum(-1, keepdims=True)))
    error = eps * reach + size * eps**2 * mass / height * (size + reach)
    known = error <= _TRUSTED * (1 + abs(ratio.real))
    known &= height > eps * mass if numerator else 4 * eps * reach < 1
    delay = nan_unless(known, ratio.real)

    symmetric, middle = _symmetry(lax.stop_gradient(p), 2 * eps if numerator else 0)
    exact = symmetric & jnp.isfinite(grid.steps / grid.period)
    return phase_reduction.with_derivative_of(delay, jnp.where(exact, middle, delay))


def _symmetry(p: Array, tolerance: Any) -> tuple[Array, Array]:
    """Return whether `p` has linear phase, and its centre, which is then its delay everywhere."""
    size, k = p.shape[-1], jnp.arange(p.shape[-1])
    slack = tolerance * abs(p).max(-1, keepdims=True)
    present = abs(p) > slack
    first, from_end = (argmax(x, -1, keepdims=True) for x in (present, present[..., ::-1]))
    ends = first + (size - 1 - from_end)
    mirror = jnp.take_along_axis(p, jnp.clip(ends - k, 0, size - 1), -1)
    mirror = jnp.where((k <= ends) & (ends - k < size), mirror, 0)
    phase = jnp.sign((p * mirror).sum(-1, keepdims=True))
    matched = (abs(p - phase * mirror.conj()) <= slack).all(-1, keepdims=True)
    return matched & present.any(-1, keepdims=True), ends.astype(slack.dtype) / 2


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _moments(p: Array, f: Array, count: int) -> tuple[Array, ...]:
    """Return `P_m` for `m < count` at `f` turns a sample, by Horner's rule on wide numbers."""
    shape = jnp.broadcast_shapes((*p.shape[:-1], 1), f.shape)
    # A first axis holds the real and the imaginary part, and a second one the moments.
    cosine, sine = _on_circle(-2 * math.pi * with_rank(f, len(shape) + 1))
    sine = sine.map(lambda x: jnp.stack([-x, x]))
    p = with_rank(p, len(shape))
    powers = [double_word.widen(jnp.stack([p.real, p.imag]))]
    for _ in range(1, count):
        powers.append(
            double_word.multiply(
                powers[-1], double_word.widen(jnp.arange(p.shape[-1], dtype=f.dtype))
            )
        )
    terms = powers[0].map(lambda *xs: jnp.moveaxis(jnp.stack(xs, 1), -1, 0)[..., None], *powers[1:])

    def step(total: Wide, term: Wide) -> tuple[Wide, None]:
        swapped = total.map(lambda x: x[::-1])
        turned = double_word.add(
            double_word.multiply(total, cosine), double_word.multiply(swapped, sine)
        )
        return double_word.add(turned, term), None

    zero = double_word.widen(jnp.zeros((2, count, *shape), f.dtype))
    return tuple(lax.complex(*loops.scan(step, zero, terms, reverse=True)[0].high))


@_moments.defjvp
@under_standard_rules
def _moments_jvp(count: int, primals: Any, tangents: Any) -> tuple[Any, Any]:
    (p, f), (dp, df) = primals, tangents
    moments, k = _moments(p, f, count + 1), jnp.arange(p.shape[-1], dtype=f.dtype)
    slopes = (sum_at(k**m * dp, f) - 2j * math.pi * moments[m + 1] * df for m in range(count))
    return moments[:count], tuple(slopes)


def _on_circle(angle: Array) -> tuple[Wide, Wide]:
    """Return a cosine and a sine whose squares sum to 1 in doubled precision."""
    # The barrier keeps XLA from computing them again, perhaps differently, for every use.
    cosine, sine = map(
        double_word.widen, lax.optimization_barrier((jnp.cos(angle), jnp.sin(angle)))
    )
    square = double_word.add(double_word.multiply(cosine, cosine), double_word.multiply(sine, sine))
    shrink = ((1 - square.high) - square.low) / 2
    return Wide(cosine.high, cosine.high * shrink), Wide(sine.high, sine.high * shrink)
