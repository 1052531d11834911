"""Products, sums, loops and inverses of two systems of one kind and type.

Each rule returns the result, and whether it exists.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import complex_dtype, float_dtype
from jsig._base.derivatives import strong_product
from jsig._base.shapes import concatenate
from jsig._numerics.polynomials import polyadd, polymul
from jsig.systems.models import SecondOrderSections, StateSpace, TransferFunction, ZerosPolesGain
from jsig.systems.realizations import checked_inverse
from jsig.systems.system import System, arrays_of, rebuilt

Result = tuple[System, Array | bool]


def cast(system: System, dtype: np.dtype) -> System:
    """Return the system with coefficients of type `dtype`."""
    arrays = [
        x.astype(complex_dtype(dtype) if jnp.iscomplexobj(x) else dtype) for x in arrays_of(system)
    ]
    return rebuilt(system, *arrays, dt=system.dt)


def static(gain: Any, like: System, size: int | None) -> System:
    """Return a gain as a system with no states, of the kind that connects with `like`.

    For a MIMO system a scalar is a multiple of the identity of this `size`, or else every entry.
    """
    k = jnp.asarray(gain, float_dtype(like.dtype, gain))
    if isinstance(like, TransferFunction):
        return TransferFunction(k[..., None], jnp.ones(1, k.dtype), like.dt)
    if not isinstance(like, StateSpace):
        none = jnp.zeros(0, complex_dtype(k.dtype))
        return ZerosPolesGain(none, none, k, like.dt)
    if like.is_siso:
        k = k[..., None, None]
    elif k.ndim == 0:
        k = k * (
            jnp.ones_like(like.D, shape=like.D.shape[-2:])
            if size is None
            else jnp.eye(size, dtype=k.dtype)
        )
    elif k.ndim == 1:
        raise ValueError(
            f"a gain for a MIMO system must be a scalar or (..., outputs, inputs), got {k.shape}"
        )
    p, m = k.shape[-2:]
    A, B, C = (jnp.zeros(shape, k.dtype) for shape in ((0, 0), (0, m), (p, 0)))
    return StateSpace(A, B, C, k, like.dt)


def series(a: Any, b: Any) -> Result:
    """Return `a` followed by `b`."""
    if isinstance(a, TransferFunction):
        return TransferFunction(_product(a.num, b.num), polymul(a.den, b.den), a.dt), True
    if isinstance(a, StateSpace):
        if a.outputs != b.inputs:
            raise ValueError(f"{a.outputs} outputs cannot feed a system with {b.inputs} inputs")
        A = _blocks(a.A, jnp.zeros((a.order, b.order), a.dtype), _times(b.B, a.C), b.A)
        B, C = concatenate([a.B, _times(b.B, a.D)], -2), concatenate([_times(b.D, a.C), b.C])
        return StateSpace(A, B, C, _times(b.D, a.D), a.dt), True
    if type(a) is not type(b):  # sections and a gain
        system, gain = (a, b.gain) if isinstance(a, SecondOrderSections) else (b, a.gain)
        rows = system.sections
        first = (jnp.arange(rows.shape[-2])[:, None] == 0) & (jnp.arange(6) < 3)
        scaled = strong_product(rows, jnp.where(first, gain[..., None, None], 1))
        return SecondOrderSections(scaled, a.dt), True
    if isinstance(a, SecondOrderSections):
        return SecondOrderSections(concatenate([a.sections, b.sections], -2), a.dt), True
    zeros, poles = concatenate([a.zeros, b.zeros]), concatenate([a.poles, b.poles])
    return ZerosPolesGain(zeros, poles, a.gain * b.gain, a.dt), True


def parallel(a: Any, b: Any) -> Result:
    """Return `a + b`."""
    if isinstance(a, TransferFunction):
        num = polyadd(polymul(a.num, b.den), polymul(b.num, a.den))
        return TransferFunction(num, polymul(a.den, b.den), a.dt), True
    if (a.outputs, a.inputs) != (b.outputs, b.inputs):
        raise ValueError(
            "systems in parallel must have the same (outputs, inputs), "
            f"got {a.outputs, a.inputs} and {b.outputs, b.inputs}"
        )
    apart = jnp.zeros((a.order, b.order), a.dtype)
    A = _blocks(a.A, apart, apart.T, b.A)
    return StateSpace(
        A, concatenate([a.B, b.B], -2), concatenate([a.C, b.C]), a.D + b.D, a.dt
    ), True


def feedback(g: Any, k: Any) -> Result:
    """Return `(1 + g k)^-1 g`."""
    if isinstance(g, TransferFunction):
        den = polyadd(polymul(g.den, k.den), polymul(g.num, k.num))
        return TransferFunction(_product(g.num, k.den), den, g.dt), (den != 0).any(-1)
    if (k.outputs, k.inputs) != (g.inputs, g.outputs):
        raise ValueError(
            f"other must have {g.outputs} inputs and {g.inputs} outputs to close the loop, "
            f"got {k.inputs} and {k.outputs}"
        )
    solve, ok = checked_inverse(jnp.eye(g.outputs, dtype=g.dtype) + _times(g.D, k.D))
    # The loop's output y and the forward path's input u, in terms of both states and the input r.
    y = _times(solve, concatenate([g.C, -_times(g.D, k.C), g.D]))
    u = concatenate([jnp.zeros_like(g.B.mT), -k.C, jnp.eye(g.inputs, dtype=g.dtype)]) - _times(
        k.D, y
    )
    driven, n = concatenate([_times(g.B, u), _times(k.B, y)], -2), g.order + k.order
    apart = jnp.zeros((g.order, k.order), g.dtype)
    A = _blocks(g.A, apart, apart.T, k.A) + driven[..., :n]
    return StateSpace(A, driven[..., n:], y[..., :n], y[..., n:], g.dt), ok


def inverse(system: Any) -> tuple[System, Array]:
    """Return `system^-1`."""
    match system:
        case TransferFunction(num, den, dt):
            return TransferFunction(den, num, dt), (num != 0).any(-1)
        case ZerosPolesGain(zeros, poles, gain, dt):
            return ZerosPolesGain(poles, zeros, 1 / gain, dt), gain != 0
        case SecondOrderSections(sections, dt):
            ok = (sections[..., : 3 if dt is None else 1] != 0).any(-1).all(-1)
            return SecondOrderSections(jnp.roll(sections, 3, -1), dt), ok
    if system.inputs != system.outputs:
        raise ValueError(
            "system must have as many outputs as inputs to have an inverse, "
            f"got {system.outputs} and {system.inputs}"
        )
    D, ok = checked_inverse(system.D)
    B = system.B @ D
    return StateSpace(system.A - B @ system.C, B, -D @ system.C, D, system.dt), ok


def _times(a: Array, b: Array) -> Array:
    """Return `a @ b`. Along one channel a structural zero keeps NaN out of derivatives."""
    return strong_product(a, b) if a.shape[-1] == 1 else a @ b


def _product(p: Array, q: Array) -> Array:
    return strong_product(p, q) if 1 in (p.shape[-1], q.shape[-1]) else polymul(p, q)


def _blocks(a: Array, b: Array, c: Array, d: Array) -> Array:
    return concatenate([concatenate([a, b]), concatenate([c, d])], -2)
