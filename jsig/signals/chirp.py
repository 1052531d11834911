"""Swept sinusoids."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, nan_unless, promote
from jsig._base.checks import check_choice, require
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._numerics import double_word, phase_reduction
from jsig._precision.conditioning import largest, phase_needs_float64
from jsig._precision.digits import in_float64
from jsig.signals.arguments import as_real, as_times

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
