"""Elementary signals, as functions of an array of times. All arguments broadcast together."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, as_index, as_positive, as_real, as_times, positive
from jsig._base.checks import check_choice, require
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless, promote
from jsig._base.shapes import batch_shape
from jsig._numerics import double_word, phase_reduction
from jsig._precision.conditioning import largest, phase_needs_float64
from jsig._precision.digits import in_float64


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


# Swept sinusoids.


_SWEEPS = ["linear lin li", "quadratic quad q", "logarithmic log lo", "hyperbolic hyp"]
_METHODS = {alias: names.split()[0] for names in _SWEEPS for alias in names.split()}
_DEMANDS = {
    "logarithmic": "t1 must not be zero, and f0 and f1 must be nonzero and of one sign",
    "hyperbolic": "t1, f0 and f1 must not be zero",
}

# exp(z) - 1 and log(1 + z), over z, for the small z at which their derivatives would cancel.
_SMALL = 0.1
_EXP_SERIES = [1 / math.factorial(k + 1) for k in reversed(range(12))]
_LOG_SERIES = [(-1) ** k / (k + 1) for k in reversed(range(18))]


def _is_sweep(method: str, f0: Any, t1: Any, f1: Any) -> Any:
    if method == "logarithmic":
        return (t1 != 0) & (((f0 > 0) & (f1 > 0)) | ((f0 < 0) & (f1 < 0)))
    return (t1 != 0) & (((f0 != 0) & (f1 != 0)) | (method != "hyperbolic"))


def chirp(
    t: ArrayLike,
    f0: ArrayLike,
    t1: ArrayLike,
    f1: ArrayLike,
    method: str = "linear",
    phi: ArrayLike = 0,
    vertex_zero: bool = True,
    *,
    complex: bool = False,
) -> Array:
    """Return a cosine whose frequency moves from `f0` at time 0 to `f1` at time `t1`.

        cos(2 pi integral from 0 to t of f + phi)

    Args:
        t: Times, `(..., samples)`. All the numeric arguments broadcast together, so a batch of
            sweeps has parameters of shape `(..., 1)`.
        f0: The frequency at time 0, in cycles per unit of time.
        t1: The time at which `f1` is reached.
        f1: The frequency at `t1`.
        method: "linear", "quadratic", "logarithmic" (geometric) or "hyperbolic" (linear period).
        phi: The phase at time 0, in degrees.
        vertex_zero: Whether a quadratic sweep is level at time 0, or else at `t1`.
        complex: Return `exp(j ...)` instead of the cosine.

    Returns:
        The signal, shaped like the arguments broadcast together.

    Example:
        >>> jsig.chirp([0, 1, 2], f0=0, t1=1, f1=1).round().tolist()
        [1.0, -1.0, 1.0]
    """
    check_choice("method", method, _METHODS)
    method = _METHODS[method]
    t = as_times("t", t)
    f0, t1, f1, phi = map(as_real, ("f0", "t1", "f1", "phi"), (f0, t1, f1, phi))
    demand = _DEMANDS.get(method, "t1 must not be zero")
    require(lambda *sweep: _is_sweep(method, *sweep), demand, f0=f0, t1=t1, f1=f1)
    options = {"vertex_zero": bool(vertex_zero), "analytic": bool(complex)}
    radians = math.tau * max(largest(f0), largest(f1)) * largest(t)
    run = in_float64(_chirp, phase_needs_float64(t, radians))
    return run(t, f0, t1, f1, phi, method=method, **options)


@compiled
def _chirp(
    t: Array,
    f0: Array,
    t1: Array,
    f1: Array,
    phi: Array,
    *,
    method: str,
    vertex_zero: bool,
    analytic: bool,
) -> Array:
    t, f0, t1, f1, phi = promote(t, f0, t1, f1, phi)
    batch_shape(t=(t, 0), f0=(f0, 0), t1=(t1, 0), f1=(f1, 0), phi=(phi, 0))
    ok = _is_sweep(method, f0, t1, f1)
    if method in ("linear", "quadratic"):
        radians = _polynomial_phase(t, f0, t1, f1, method, vertex_zero)
    else:
        radians = phase_reduction.angle(f0, t, _mean_over_first(t / t1, f0, f1, method))
    radians = (radians + jnp.deg2rad(phi)) * nan_unless(ok, jnp.ones(ok.shape, t.dtype))
    return jnp.exp(1j * radians) if analytic else jnp.cos(radians)


def _polynomial_phase(
    t: Array, f0: Array, t1: Array, f1: Array, method: str, vertex_zero: bool
) -> Array:
    rise, per_t1 = double_word.two_sum(f1, -f0), phase_reduction.reciprocal(t1)
    steady = phase_reduction.angle(f0, t)
    if method == "linear":
        return steady + phase_reduction.angle(rise, t, per_t1, t / 2)
    cubic = phase_reduction.angle(
        rise, t, per_t1, t, per_t1, t, phase_reduction.reciprocal(jnp.asarray(3, t.dtype))
    )
    return steady + (cubic if vertex_zero else phase_reduction.angle(rise, t, per_t1, t) - cubic)


def _mean_over_first(progress: Array, f0: Array, f1: Array, method: str) -> Array:
    """Return the mean frequency so far, over `f0`, when the sweep has come `progress` far."""
    geometric = method == "logarithmic"
    z = progress * (jnp.log(f1 / f0) if geometric else (f0 - f1) / f1)
    small = abs(z) < _SMALL
    series = jnp.asarray(_EXP_SERIES if geometric else _LOG_SERIES, z.dtype)
    large = jnp.where(small, 1, z)
    # Past the time at which a hyperbolic sweep's frequency is infinite, this is log |1 + z|.
    top = jnp.expm1(large) if geometric else jnp.log1p(jnp.where(large < -1, -2 - large, large))
    return jnp.where(small, jnp.polyval(series, jnp.where(small, z, 0)), top / large)
