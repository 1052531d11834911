"""Finding times among samples, and summing sincs centred on the samples."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base.batching import map_points
from jsig._base.shapes import align, with_rank
from jsig._core.settings import standard_rules
from jsig._numerics import phase_reduction
from jsig.signals.sinc import sinc


def position(t: Array, dt: Array, start: Array) -> tuple[Array, Array]:
    """Return `t / dt - start` as the nearest whole number and the rest, which keeps its digits."""
    whole, offset = phase_reduction.split_product(t, phase_reduction.reciprocal(dt))
    offset -= start - jnp.rint(start)
    return whole - jnp.rint(start) + jnp.rint(offset), offset - jnp.rint(offset)


def take(x: Array, index: Array) -> Array:
    """Return the samples at whole numbers `index`, `(..., points)`, or zero outside `x`."""
    x, index = align(x=(x, 1), t=(index, 1))
    inside = (index >= 0) & (index < x.shape[-1])
    taken = jnp.take_along_axis(x, jnp.where(inside, index, 0).astype(jnp.int32), -1, mode="clip")
    return jnp.where(inside, taken, 0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _far_sum(power: int, weights: Array, nearest: Array, offset: Array) -> Array:
    """Return `sum_n weights[n] / (nearest + offset - n)^power` without the term `n = nearest`.

    `weights` is `(..., rows, samples)`, and the result `(..., rows, points)`.
    """
    n = phase_reduction.exactly(jnp.arange(weights.shape[-1]), offset.dtype)
    with standard_rules(weights):
        apart = (nearest[..., None] - n.high) - n.low
        kernel = (1 / jnp.where(apart == 0, jnp.inf, apart + offset[..., None])) ** power
        return jnp.matmul(weights, kernel.mT, precision=lax.Precision.HIGHEST)


@_far_sum.defjvp
def _far_sum_jvp(power: int, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The slope is a sum of the same kind, so a gradient needs no cotangent for the kernel."""
    (_, nearest, offset), (d_weights, _, d_offset) = primals, tangents
    slope = -power * _far_sum(power + 1, *primals)
    moved = slope * with_rank(d_offset[..., None, :], slope.ndim)
    return _far_sum(power, *primals), _far_sum(power, d_weights, nearest, offset) + moved


def sinc_sum(x: Array, t: Array, dt: Array, start: Array, band: tuple[Any, ...] | None) -> Array:
    """Return `sum_n x[n] sin(a (u - n)) / (pi (u - n))` at `u = t / dt - start`.

    `a` is pi, or in turns the product of `band`. The sine of the difference is expanded, which
    leaves one division for each pair and a matrix product. Only the nearest sample, for which
    the expansion would cancel, gets a sinc of its own.
    """
    if band is None:
        modulated = (x * (1 - 2 * (jnp.arange(x.shape[-1]) % 2)).astype(t.dtype))[..., None, :]
    else:
        radians = phase_reduction.angle(*band, phase_reduction.indices(x.shape[-1], t.dtype))
        modulated = jnp.stack([x * jnp.cos(radians), x * jnp.sin(radians)], -2)

    def evaluate(t: Array) -> Array:
        nearest, offset = position(t, dt, start)
        sums = _far_sum(1, modulated.real, nearest, offset) / math.pi
        if jnp.iscomplexobj(x):
            sums = lax.complex(sums, _far_sum(1, modulated.imag, nearest, offset) / math.pi)
        if band is None:
            sine = (1 - 2 * (nearest % 2)) * jnp.sin(math.pi * offset)
            return sine * sums[..., 0, :] + take(x, nearest) * sinc(offset)
        gain = band[1] * band[2] / math.pi
        radians = phase_reduction.angle(*band, nearest) + math.pi * gain * offset
        far = jnp.sin(radians) * sums[..., 0, :] - jnp.cos(radians) * sums[..., 1, :]
        return far + take(x, nearest) * (gain * sinc(gain * offset))

    return map_points(evaluate, t, x.shape[-1])
