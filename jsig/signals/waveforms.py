"""Elementary signals, as functions of an array of times. All arguments broadcast together."""

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, float_dtype, promote
from jsig._base.checks import require
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig.signals.arguments import as_index, as_positive, as_real, positive


def _levels(side: Array, below: float, at_zero: Array | float, above: Array | float) -> Array:
    """Choose by the sign of `side`. A NaN there gives NaN, in the derivative too."""
    level = jnp.where(side < 0, below, jnp.where(side > 0, above, at_zero))
    unknown = jnp.isnan(side)
    return jnp.where(unknown, side, level) * jnp.where(unknown, jnp.nan, 1)


def delta(n: ArrayLike) -> Array:
    """Return the discrete unit impulse: 1 where `n` is 0, and 0 elsewhere.

    Args:
        n: Indices, of any shape.

    Returns:
        Floats, shaped like `n`.

    Example:
        >>> jsig.delta(np.arange(4) - 1).tolist()
        [0.0, 1.0, 0.0, 0.0]
    """
    return _delta(as_real("n", n))


@compiled
def _delta(n: Array) -> Array:
    (n,) = promote(n)
    return _levels(n, 0, 1, 0)


def impulse_train(n: ArrayLike, period: ArrayLike) -> Array:
    """Return a discrete impulse train: 1 where `n` is a multiple of `period`, and 0 elsewhere.

    Args:
        n: Indices, of any shape.
        period: A whole number of samples.

    Returns:
        Floats, shaped like the arguments broadcast together.

    Example:
        >>> jsig.impulse_train(np.arange(-1, 5), 3).tolist()
        [0.0, 1.0, 0.0, 0.0, 1.0, 0.0]
    """
    period = as_index("period", period)
    require(_is_period, "period must be a whole number of samples, 1 or more", period=period)
    return _impulse_train(as_index("n", n), period)


def _is_period(period: Array) -> Array:
    return (period >= 1) & (period % 1 == 0)


@compiled
def _impulse_train(n: Array, period: Array) -> Array:
    batch_shape(n=(jnp.asarray(n), 0), period=(jnp.asarray(period), 0))
    whole = jnp.issubdtype(jnp.result_type(n), jnp.integer)
    rest = n % jnp.asarray(period, int) if whole else jnp.mod(*promote(n, period))
    side = jnp.where(_is_period(period), jnp.asarray(rest, float_dtype(n, period)), jnp.nan)
    return _levels(side, 0, 1, 0)


def unit_step(t: ArrayLike, at_zero: ArrayLike = 1.0) -> Array:
    """Return the unit step: 0 before `t = 0`, and 1 after.

    Args:
        t: Times or indices, of any shape.
        at_zero: The value at 0. The default suits a sequence; 0.5 suits continuous time, where
            it keeps sums over a grid accurate to second order.

    Returns:
        Floats, shaped like the arguments broadcast together.

    Example:
        >>> jsig.unit_step([-1, 0, 1]).tolist(), float(jsig.unit_step(0, 0.5))
        ([0.0, 1.0, 1.0], 0.5)
    """
    return _unit_step(as_real("t", t), as_real("at_zero", at_zero))


@compiled
def _unit_step(t: Array, at_zero: Array) -> Array:
    t, at_zero = promote(t, at_zero)
    batch_shape(t=(t, 0), at_zero=(at_zero, 0))
    return _levels(t, 0, at_zero, 1)


def ramp(t: ArrayLike) -> Array:
    """Return the unit ramp, `max(t, 0)`.

    Args:
        t: Times or indices, of any shape.

    Returns:
        Floats, shaped like `t`.

    Example:
        >>> jsig.ramp([-1, 0, 2]).tolist()
        [0.0, 0.0, 2.0]
    """
    return _ramp(as_real("t", t))


@compiled
def _ramp(t: Array) -> Array:
    (t,) = promote(t)
    return _levels(t, 0, t / 2, t)


def rect(t: ArrayLike, width: ArrayLike = 1.0, at_edge: ArrayLike = 0.0) -> Array:
    """Return a rectangular pulse: 1 for `|t| < width / 2`, and 0 outside.

    Args:
        t: Times, of any shape.
        width: The pulse's whole width.
        at_edge: The value at `|t| = width / 2`. With 0.5, sums over a grid keep the area.

    Returns:
        Floats, shaped like the arguments broadcast together.

    Example:
        >>> jsig.rect([-1, -0.5, 0, 0.25]).tolist()
        [0.0, 0.0, 1.0, 1.0]
    """
    return _rect(as_real("t", t), as_positive("width", width), as_real("at_edge", at_edge))


@compiled
def _rect(t: Array, width: Array, at_edge: Array) -> Array:
    t, width, at_edge = promote(t, width, at_edge)
    batch_shape(t=(t, 0), width=(width, 0), at_edge=(at_edge, 0))
    return _levels(abs(t) - positive(width) / 2, 1, at_edge, 0)


def triangle(t: ArrayLike, half_width: ArrayLike = 1.0) -> Array:
    """Return a triangular pulse, `max(1 - |t| / half_width, 0)`.

    Args:
        t: Times, of any shape.
        half_width: The time from the peak to either end.

    Returns:
        Floats, shaped like the arguments broadcast together.

    Example:
        >>> jsig.triangle([-2, -1, 0, 1], 2).tolist()
        [0.0, 0.5, 1.0, 0.5]
    """
    return _triangle(as_real("t", t), as_positive("half_width", half_width))


@compiled
def _triangle(t: Array, half_width: Array) -> Array:
    t, half_width = promote(t, half_width)
    batch_shape(t=(t, 0), half_width=(half_width, 0))
    half_width = positive(half_width)
    return _ramp((half_width - t * jnp.sign(t)) / half_width)
