"""Checking and normalising filter coefficients."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, all_as_numbers, as_numbers
from jsig._base.checks import check_not_empty, require
from jsig._base.dtypes import nan_unless
from jsig._base.shapes import align
from jsig._numerics.scaling import exponent, power_of_two, size


def _as_polynomials(b: ArrayLike, a: ArrayLike) -> tuple[Any, Any]:
    b, a = all_as_numbers(b=b, a=a)
    check_not_empty("b", b)
    check_not_empty("a", a)
    return b, a


def as_ratio(b: ArrayLike, a: ArrayLike) -> tuple[Any, Any]:
    """Check `b` and `a`, each `(..., coefficients)` or a scalar, as they came from the user."""
    b, a = _as_polynomials(b, a)
    require(lambda a: np.atleast_1d(a).any(-1), "a must not be all zeros", a=a)
    return b, a


def as_ba(b: ArrayLike, a: ArrayLike) -> tuple[Any, Any]:
    """Check them for a filter that is to be run, and so must be causal."""
    b, a = _as_polynomials(b, a)
    require(lambda a: np.atleast_1d(a)[..., 0] != 0, "a[0] must not be zero", a=a)
    return b, a


def as_sos(sos: ArrayLike, name: str = "sos") -> Any:
    """Check second-order sections, `(..., sections, 6)`, as they came from the user."""
    array = as_numbers(name, sos)
    shape = jnp.shape(array)
    if shape[-1:] != (6,) or shape[-2:-1] == (0,):
        raise ValueError(f"{name} must have shape (..., sections >= 1, 6), got {shape}")
    demand = f"a[0], which is {name}[..., 3], must not be zero"
    require(lambda sos: sos[..., 3] != 0, demand, **{name: array})
    return array


def near_one(top: Array, bottom: Array) -> tuple[Array, Array]:
    """Scale a ratio's terms alike, and exactly, to bring the largest of `bottom` near 1.

    The derivative of a quotient squares its divisor, which could otherwise leave the range.
    """
    scale = power_of_two(-exponent(size(bottom).max(-1, keepdims=True)), bottom.dtype)
    return top * scale, bottom * scale


def quotient(top: Array, bottom: Array) -> Array:
    """Return `top / bottom` for `bottom` of shape `(..., 1)`, with derivatives at any scale."""
    return jnp.divide(*near_one(top, bottom))


def normalize_ba(b: Array, a: Array) -> tuple[Array, Array]:
    """Return `b / a[0]` and `a[1:] / a[0]`, or NaN for a filter with `a[0] == 0`."""
    b, a = align(b=(jnp.atleast_1d(b), 1), a=(jnp.atleast_1d(a), 1))
    lead = nan_unless(a[..., 0] != 0, a[..., :1])
    return quotient(b, lead), quotient(a[..., 1:], lead)


def normalize_sos(sos: Array) -> Array:
    """Return rows `[b0, b1, b2, a1, a2] / a0`, or NaN for a filter with any `a0 == 0`."""
    sos = jnp.atleast_2d(sos)
    lead = nan_unless((sos[..., 3] != 0).all(-1), sos[..., 3:4])
    return quotient(jnp.concatenate([sos[..., :3], sos[..., 4:]], -1), lead)
