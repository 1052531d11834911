"""Magnitude, decibels and phase, with derivatives that stay finite at a null."""

import math

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import ArrayLike, all_as_numbers
from jsig._base.checks import check_rank, check_real
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.dtypes import promote
from jsig._base.shapes import batch_shape


def _scaled_parts(x: Array) -> tuple[Array, Array, Array]:
    """Return `re, im, scale` with `x = scale (re + j im)`, and `1, 0, 1` at a null.

    The squares in the derivatives then neither underflow nor overflow, whatever the units.
    """
    x = jnp.where(x == 0, 1, x)
    scale = lax.stop_gradient(jnp.maximum(abs(x.real), abs(x.imag)))
    info = jnp.finfo(scale.dtype)
    # A power of two adds no rounding. It multiplies, as XLA would merge divisions into its square.
    scale = lax.reduce_precision(jnp.minimum(scale, 2.0 ** (info.maxexp - 2)), info.nexp, 0)
    return x.real * (1 / scale), x.imag * (1 / scale), scale


def magnitude(x: ArrayLike) -> Array:
    """Return `|x|`, whose derivative is taken as 0 where `x` is 0.

    Args:
        x: Real or complex values, of any shape.

    Returns:
        Real values, shaped like `x`.

    Example:
        >>> jsig.magnitude([3 + 4j, 0]).tolist(), float(jax.grad(jsig.magnitude)(0.0))
        ([5.0, 0.0], 0.0)
    """
    return _magnitude(*all_as_numbers(x=x))


@compiled
def _magnitude(x: Array) -> Array:
    (x,) = promote(x)
    re, im, scale = _scaled_parts(x)
    return jnp.where(x == 0, 0, scale * jnp.sqrt(re * re + im * im))


def magnitude_db(x: ArrayLike, floor: ArrayLike = -math.inf) -> Array:
    """Return an amplitude in decibels. The derivative is 0 at a null and below the floor.

        max(20 log10 |x|, floor)

    Args:
        x: Real or complex values, of any shape.
        floor: The lowest level to return, in dB. Give one to keep a loss finite at a null.

    Returns:
        Real values, shaped like `x`.

    Example:
        >>> jsig.magnitude_db([10j, 1, 0], floor=-120).round().tolist()
        [20.0, 0.0, -120.0]
    """
    x, floor = all_as_numbers(x=x, floor=floor)
    check_real("floor", floor)
    return _magnitude_db(x, floor)


@compiled
def _magnitude_db(x: Array, floor: Array) -> Array:
    x, floor = promote(x, floor)
    batch_shape(x=(x, 0), floor=(floor, 0))
    re, im, scale = _scaled_parts(x)
    level = jnp.where(x == 0, -jnp.inf, 20 * jnp.log10(scale) + 10 * jnp.log10(re * re + im * im))
    return jnp.where((level <= floor.real) | jnp.isnan(floor), floor.real, level)


def phase(x: ArrayLike, *, unwrap: bool = False, deg: bool = False) -> Array:
    """Return the angle of `x`, in [-pi, pi]. It and its derivative are 0 where `x` is 0.

    Args:
        x: Real or complex values, of any shape.
        unwrap: Add whole cycles so that neighbours along the last axis differ by at most pi.
            A NaN stays where it is, and unwrapping goes on across it.
        deg: Return degrees instead of radians.

    Returns:
        Real values, shaped like `x`.

    Example:
        >>> jsig.phase([1, -1j, -1 + 1j, 1j], unwrap=True, deg=True).round().tolist()
        [0.0, -90.0, -225.0, -270.0]
    """
    return _phase(*all_as_numbers(x=x), unwrap=bool(unwrap), deg=bool(deg))


@compiled
def _phase(x: Array, *, unwrap: bool, deg: bool) -> Array:
    (x,) = promote(x)
    re, im, _ = _scaled_parts(x)
    radians = jnp.arctan2(im, re)
    if unwrap:
        check_rank("x", x, 1, "(..., points) to be unwrapped")
        radians = with_derivative_of(radians, _unwrapped(lax.stop_gradient(radians), x != 0))
    return jnp.rad2deg(radians) if deg else radians


def _unwrapped(radians: Array, defined: Array) -> Array:
    """Count whole cycles, which adds no rounding. Points with no angle are stepped over."""
    defined &= ~jnp.isnan(radians)
    last = lax.cummax(jnp.where(defined, jnp.arange(radians.shape[-1]), 0), radians.ndim - 1)
    held = jnp.take_along_axis(jnp.where(defined, radians, 0), last, -1)
    steps = jnp.diff(held, prepend=held[..., :1])
    jumps = jnp.where(abs(steps) > math.pi, jnp.sign(steps), 0)
    return radians - 2 * math.pi * jnp.cumsum(jumps, -1)
