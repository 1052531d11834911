"""Making systems from what users pass."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import ArrayLike, as_array, as_numbers
from jsig._base.checks import check_not_empty, is_concrete, on_host, require, warn
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, nan_unless, promote, real_dtype
from jsig._base.shapes import batch_shape, with_length
from jsig._numerics.polynomials import is_symmetric
from jsig._precision import rounding
from jsig._precision.digits import digits_of, has_digits
from jsig.filtering.coefficients import as_ba, as_sos
from jsig.systems.models import (
    S,
    SecondOrderSections,
    StateSpace,
    TransferFunction,
    ZerosPolesGain,
    arrays_of,
    rebuilt,
)
from jsig.systems.operands import as_period, broadcast_system, derived, makes_system, system_unless


@makes_system("num", "den")
def tf(num: ArrayLike, den: ArrayLike, dt: ArrayLike | None = None) -> TransferFunction:
    """Make a system from polynomials in descending powers of s or z.

        H(x) = (num[0] x^m + ... + num[m]) / (den[0] x^n + ... + den[n])

    Args:
        num: `(..., m + 1)`. With `m > n` the system is improper.
        den: `(..., n + 1)`, not all zero.
        dt: The sample period, or `None` for continuous time.

    Example:
        >>> jsig.tf([5, 4], [1, 3, 2])
        tf(num=[5., 4.], den=[1., 3., 2.])
    """
    b, a = _as_polynomials("num", num, dt), _as_polynomials("den", den, dt)
    check_not_empty("num", b)
    check_not_empty("den", a)
    require(lambda den: np.atleast_1d(den).any(-1), "den must not be all zeros", den=a)
    if on_host(a) and np.ndim(a) and a.size:
        a = a[..., np.argmax((a != 0).reshape(-1, a.shape[-1]).any(0)) :]
    dt = as_period(dt)
    _warn_if_rounding_shows("den", a, dt)
    return derived(_tf(b, a, dt, seen=on_host(b, a, dt)), b, a, dt, dt=dt)


def _as_polynomials(name: str, value: ArrayLike, dt: Any) -> Any:
    """Check coefficients, and speak up if they look like one array for each power."""
    items = value if isinstance(value, list | tuple) else ()
    is_array = [getattr(x, "ndim", 0) > 0 for x in items if not isinstance(x, list | tuple)]
    cure = "for an array of values of each coefficient, write np.stack([first, second, ...], -1)"
    if any(is_array) and not all(is_array):
        raise ValueError(f"{name} must be rectangular, but mixes numbers and arrays; {cure}")
    p = as_numbers(name, value)
    *batch, length = jnp.shape(p) or (1,)
    if batch and length > max(batch[-1], 16) and (any(is_array) or (dt is None and length > 32)):
        layout = f"so it is read as {batch[-1]} of degree {length - 1}"
        warn(f"{name} has its coefficients on the last axis, {layout}; {cure}", UserWarning)
    return p


def _warn_if_rounding_shows(name: str, den: Any, dt: Any) -> None:
    """For a float64 denominator that has to be rounded, as the numerator is float32 or traced."""
    if has_digits(den):
        den = np.atleast_1d(digits_of(den))
        change = rounding.response_change("tf", [np.ones_like(den[..., :1]), den], dt is not None)
        if change > rounding.NOTICEABLE:
            warn(
                f"{name} is rounded to float32 beside an argument that is traced or float32, which "
                f"{rounding.effect(change)}; use zpk or sos, or turn on jax_enable_x64"
            )


@compiled
def _tf(num: Any, den: Any, dt: Any, *, seen: bool) -> TransferFunction:
    num, den = map(jnp.atleast_1d, promote(num, den))
    return _checked(TransferFunction(num, den, dt), (den != 0).any(-1), seen)


@makes_system("b", "a")
def digital_filter(b: ArrayLike, a: ArrayLike, dt: ArrayLike = 1.0) -> TransferFunction:
    """Make a discrete system from ascending powers of 1/z, as `lfilter` takes them.

        H(z) = (b[0] + b[1] / z + ...) / (a[0] + a[1] / z + ...)

    Args:
        b: `(..., coefficients)`.
        a: `(..., coefficients)`, with `a[0] != 0`.
        dt: The sample period.

    Example:
        >>> jsig.digital_filter([1], [1, -0.5])
        tf(num=[1., 0.], den=[ 1. , -0.5], dt=1.0)
    """
    if dt is None:
        raise ValueError("dt must be positive for a digital filter, got None; use tf instead")
    (b, a), dt = as_ba(b, a), as_period(dt)
    _warn_if_rounding_shows("a", a, dt)
    return derived(_digital_filter(b, a, dt, seen=on_host(b, a, dt)), b, a, dt, dt=dt)


@compiled
def _digital_filter(b: Any, a: Any, dt: Any, *, seen: bool) -> TransferFunction:
    b, a = map(jnp.atleast_1d, promote(b, a))
    batch_shape(b=(b, 1), a=(a, 1))
    length = max(b.shape[-1], a.shape[-1])
    system = TransferFunction(with_length(b, length), with_length(a, length), dt)
    return _checked(system, a[..., 0] != 0, seen)


@makes_system("zeros", "poles")
def zpk(
    zeros: ArrayLike, poles: ArrayLike, gain: ArrayLike, dt: ArrayLike | None = None
) -> ZerosPolesGain:
    """Make a system from its zeros, poles and gain.

        H(x) = gain prod(x - zeros) / prod(x - poles)

    In discrete time each zero fewer than there are poles is a delay of one sample.

    Args:
        zeros: `(..., m)`. A root at `inf` is left out of the product.
        poles: `(..., n)`.
        gain: `(...)`. A real gain stands for a real system, whose roots are conjugate pairs.
            Traced roots that are not need a complex gain, or conversions give NaN.
        dt: The sample period, or `None` for continuous time.

    Example:
        >>> jsig.zpk([], [-1 + 2j, -1 - 2j], 5)
        zpk(zeros=[], poles=[-1.+2.j, -1.-2.j], gain=5.)
    """
    z, p, k = as_numbers("zeros", zeros), as_numbers("poles", poles), as_numbers("gain", gain)
    dt = as_period(dt)
    seen = (np.atleast_1d(r) for r in (z, p) if is_concrete(r) and jnp.iscomplexobj(r))
    real = all(is_symmetric(r, float(dt is not None)).all() for r in seen)
    return derived(_zpk(z, p, k, dt, real=real), z, p, k, dt, dt=dt)


@compiled
def _zpk(zeros: Any, poles: Any, gain: Any, dt: Any, *, real: bool) -> ZerosPolesGain:
    # An empty list has no precision of its own to impose.
    dtype = complex_dtype(float_dtype(gain, *(r for r in (zeros, poles) if r.size)))
    zeros, poles = (jnp.atleast_1d(jnp.asarray(r, dtype)) for r in (zeros, poles))
    gain = jnp.asarray(gain, real_dtype(dtype) if real and not jnp.iscomplexobj(gain) else dtype)
    return _checked(ZerosPolesGain(zeros, poles, gain, dt))


@makes_system("sections")
def sos(sections: ArrayLike, dt: ArrayLike | None = 1.0) -> SecondOrderSections:
    """Make a system from second-order sections, as `sosfilt` takes them.

        H(x) = prod (b0 x^2 + b1 x + b2) / (a0 x^2 + a1 x + a2)

    Args:
        sections: `(..., sections, 6)`, with rows `[b0, b1, b2, a0, a1, a2]`. In discrete time
            `a0` must not be zero.
        dt: The sample period, or `None` for continuous time.

    Example:
        >>> jsig.sos([[1, 2, 1, 1, -1, 0.5]]).order
        2
    """
    dt = as_period(dt)
    if dt is None:
        rows = as_array("sections", sections)
        if jnp.shape(rows)[-1:] != (6,) or jnp.shape(rows)[-2:-1] == (0,):
            got = jnp.shape(rows)
            raise ValueError(f"sections must have shape (..., sections >= 1, 6), got {got}")
        demand = "no denominator, sections[..., 3:], may be all zeros"
        require(lambda rows: rows[..., 3:].any(-1), demand, sections=rows)
    else:
        rows = as_sos(sections, "sections")
    return derived(_sos(rows, dt), rows, dt, dt=dt)


@compiled
def _sos(sections: Any, dt: Any) -> SecondOrderSections:
    sections = jnp.atleast_2d(*promote(sections))
    lead = sections[..., 3:] if dt is None else sections[..., 3:4]
    return _checked(SecondOrderSections(sections, dt), (lead != 0).any(-1).all(-1))


@makes_system("A", "B", "C")
def ss(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, dt: ArrayLike | None = None
) -> StateSpace:
    """Make a state-space system.

        x' = A x + B u,   y = C x + D u

    where `x'` is the derivative, or in discrete time the next state.

    Args:
        A: `(..., states, states)`.
        B: `(..., states, inputs)`.
        C: `(..., outputs, states)`.
        D: `(..., outputs, inputs)`, or a scalar for every entry.
        dt: The sample period, or `None` for continuous time.

    Example:
        >>> jsig.ss([[0.5]], [[1.0]], [[1.0]], 0.0, dt=1.0)
        ss(A=[[0.5]], B=[[1.]], C=[[1.]], D=[[0.]], dt=1.0)
    """
    (A, B, C, D), dt = map(as_numbers, "ABCD", (A, B, C, D)), as_period(dt)
    return derived(_ss(A, B, C, D, dt), A, B, C, D, dt, dt=dt)


@compiled
def _ss(A: Any, B: Any, C: Any, D: Any, dt: Any) -> StateSpace:
    A, B, C, D = promote(A, B, C, D)
    A, B, C = (m.reshape(1, 1) if m.ndim == 0 else m for m in (A, B, C))
    if A.ndim < 2 or A.shape[-1] != A.shape[-2]:
        raise ValueError(f"A must have shape (..., states, states), got {A.shape}")
    n = A.shape[-1]
    if B.ndim < 2 or B.shape[-2] != n:
        raise ValueError(f"B must have shape (..., {n}, inputs) to match A, got {B.shape}")
    if C.ndim < 2 or C.shape[-1] != n:
        raise ValueError(f"C must have shape (..., outputs, {n}) to match A, got {C.shape}")
    p, m = C.shape[-2], B.shape[-1]
    D = jnp.broadcast_to(D, (p, m)) if D.ndim == 0 else D
    if D.shape[-2:] != (p, m):
        raise ValueError(f"D must have shape (..., {p}, {m}) to match C and B, got {D.shape}")
    return _checked(StateSpace(A, B, C, D, dt))


def _checked(system: S, ok: Array | bool = True, seen: bool = False) -> S:
    """Broadcast a new system, and make NaN of the members that are not `ok` or have a bad `dt`.

    There are none if the door has `seen` the values, and they have not been rounded since.
    """
    batch, dt = system.batch_shape, system.dt
    if seen and real_dtype(system.dtype) == np.float64:
        return broadcast_system(system, None)
    if dt is not None:
        dt = jnp.asarray(dt, real_dtype(system.dtype))
        dt = nan_unless((dt > 0) & (dt < jnp.inf), dt)
        ok &= dt > 0
    return system_unless(jnp.broadcast_to(ok, batch), rebuilt(system, *arrays_of(system), dt=dt))
