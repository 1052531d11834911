"""State feedback that puts the poles where they are wanted."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import require, require_of
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, nan_unless, real_dtype
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import epsilon, peak_exponent, power_of_two, size
from jsig._precision.digits import in_float64
from jsig.analysis.controllability import is_controllable
from jsig.control.matrices import adjoint, require_solved
from jsig.systems.conversion import matrices_of
from jsig.systems.models import System
from jsig.systems.operands import as_proper, system_has_digits

_SWEEPS = 12


def place(system: System, poles: ArrayLike) -> Array:
    """Return a gain `K` for which the feedback `u = -K x` gives these poles.

        eigenvalues(A - B K) = poles

    With one input there is one such gain. With more, this one has well separated eigenvectors,
    which keeps the poles in place when the system changes a little.

    Args:
        system: A real, proper system; the states are those of `system.to_ss()`.
        poles: `(..., states)`, real or in conjugate pairs. With one input they may repeat at will,
            and with more, as often as there are independent inputs.

    Returns:
        `(..., inputs, states)`. The closed loop's poles are checked. If the system is not
        controllable, or rounding moves a pole by some tenths of a percent, host data raises, and
        other data gives NaN.

    Example:
        >>> cart = jsig.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
        >>> jsig.place(cart, [-2, -2]).round(6).tolist()
        [[4.0, 4.0]]
    """
    system, poles = as_proper(system), as_numbers("poles", poles)
    if system.dtype.kind == "c":
        raise TypeError(f"system must be real, got {system.dtype}")
    if (jnp.shape(poles) or (1,))[-1] != system.order:
        raise ValueError(
            f"poles must have shape (..., {system.order}), one for each state; "
            f"got {jnp.shape(poles)}"
        )
    require(np.isfinite, "poles must be finite", poles=poles)
    K, paired, controllable = in_float64(_place, system_has_digits(system))(system, poles)
    require_of(paired, "poles must be real or in conjugate pairs", poles)
    require_of(controllable, "system must be controllable", system)
    message = "the poles cannot be placed to working precision: they are too sensitive to the gain"
    if system.inputs > 1:
        message += ", or one is repeated more often than the independent inputs allow"
    require_solved(K, message, system, poles)
    return K


@compiled
def _place(system: System, poles: Any) -> tuple[Array, Array, Array]:
    dtype = real_dtype(float_dtype(system.dtype, poles))
    A, B, _, _ = matrices_of(system, dtype)
    poles = jnp.atleast_1d(jnp.asarray(poles, complex_dtype(dtype)))
    batch = batch_shape(system=(A, 2), B=(B, 2), poles=(poles, 1))
    controllable = is_controllable(system)
    if B.shape[-2] == 0 or B.shape[-1] == 0:
        return broadcast_batch(B.mT, batch, 2), jnp.asarray(True), controllable
    partners = _conjugate_partners(lax.stop_gradient(poles))
    paired = (partners >= 0).all(-1)
    if system.is_discrete:  # distances from z = 1 are what tells quickly sampled poles apart
        A, poles = A - np.eye(A.shape[-1], dtype=dtype), poles - 1
    K = _placing_gain(A, B, poles, partners)
    placed = _are_placed(*lax.stop_gradient((A, B, K, poles)))
    return nan_unless(paired & controllable & placed, K), paired, controllable


@routine((1,), lambda poles: Typed(poles.shape, jnp.int32), of_member=True)
def _conjugate_partners(poles: Array) -> Array:
    """Return the index of each pole's conjugate, which for a real pole is its own, or else -1."""
    near = 64 * epsilon(poles) * jnp.maximum(size(poles), size(poles)[:, None])
    rank = jnp.tril(size(poles - poles[:, None]) <= near, -1).sum(-1)
    match = (size(poles.conj() - poles[:, None]) <= near) & (rank == rank[:, None])
    return jnp.where(match.any(-1), argmax(match, -1), -1)


def _rates(A: Array, poles: Array) -> Array:
    """Return the size of each pole. One at the origin gets that of the largest, or of `A`."""
    peak = size(poles).max()
    fallback = jnp.where(peak > 0, peak, jnp.where(A.any(), size(A).max(), 1))
    return abs(jnp.where(size(poles) > 16 * epsilon(A) * peak, poles, fallback))


@routine((2, 2, 2, 1), lambda *_: Typed((), bool), of_member=True)
def _are_placed(A: Array, B: Array, K: Array, poles: Array) -> Array:
    """Compare the characteristic polynomials close to each pole.

    Rounding splits a repeated pole widely, but hardly changes the product of its factors.
    """
    points = poles + _rates(A, poles) / 4 * np.exp(1j + 2.4j * np.arange(len(A))).astype(
        poles.dtype
    )
    found = jnp.log(points[:, None] - eigenvalues(A - B @ K)) - jnp.log(points[:, None] - poles)
    return (abs(jnp.exp(found.sum(-1)) - 1) < 0.01).all()


@routine((2, 2, 1, 1), lambda A, B, *_: Typed(B.shape[::-1], A.dtype), of_member=True)
def _placing_gain(A: Array, B: Array, poles: Array, partners: Array) -> Array:
    """Neither method iterates to convergence, so each is differentiated as it is written."""
    # Each state is measured by its response at the poles' rate, which undoes any choice of units.
    point = jnp.exp(jnp.log(_rates(A, poles)).mean() + 1j)
    response = lapack.checked_inverse(point * jnp.eye(len(A), dtype=A.dtype) - A)[0] @ B
    scale = lapack.norm(response)
    if B.shape[1] == 1:
        scale = lax.stop_gradient(scale)
    A, B = A * (scale / scale[:, None]), B / scale[:, None]
    if B.shape[1] == 1:
        return _by_hessenberg(A, B[:, 0], poles)[None] / scale
    return _by_eigenvectors(A, B, poles, partners) / scale


def _by_hessenberg(A: Array, b: Array, poles: Array) -> Array:
    """Ackermann's formula, in an orthogonal basis that makes `[b, A b, ...]` triangular."""
    index = jnp.arange(len(A))

    def extend(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        Q, v = state
        v = _outside(Q, _outside(Q, v))
        length = lapack.norm(v)
        return (jnp.where(index == k, (v / length)[:, None], Q), A @ v / length), length

    (Q, _), lengths = loops.scan(extend, (jnp.zeros_like(A), b), index)
    H = jnp.triu(Q.T @ A @ Q, -1)

    def multiply(row: Array, factor: tuple[Array, Array]) -> tuple[Array, None]:
        return (row @ H - factor[0] * row) / factor[1], None

    last = (index == len(A) - 1).astype(poles.dtype)
    return Q @ loops.scan(multiply, last, (poles, lengths[::-1]))[0].real


def _by_eigenvectors(A: Array, B: Array, poles: Array, partners: Array) -> Array:
    """Choose the eigenvectors, as in Kautsky, Nichols and Van Dooren's first method.

    That of a pole `p` may be any `x` with `(A - p) x` in the range of `B`. Each sweep turns every
    one halfway to the normal of the others. A fixed number of sweeps keeps the gain smooth.
    """
    (n, m), index = B.shape, jnp.arange(len(A))
    unit = power_of_two(-peak_exponent(B, 0), B.dtype)
    U, chosen = _orthonormal(B * unit, min(n, m), min(n, m), epsilon(B) ** 0.5)
    used = chosen.any(0)

    def forbidden(pole: Array) -> Array:
        rows = _outside(U, A - pole * jnp.eye(n, dtype=A.dtype))
        return _orthonormal(adjoint(rows), n - 1, n - used.sum(), 0.0)[0]

    bases = jax.vmap(forbidden)(poles)

    def allowed(X: Array) -> Array:
        X = jax.vmap(_outside)(bases, X)
        X = X + X[partners].conj()
        return X / lapack.norm(X)[:, None]

    def sweep(X: Array, _: None) -> tuple[Array, None]:
        return allowed(X + allowed(adjoint(lapack.inv(X)))), None

    seeds = (1 + index + n * jnp.minimum(index, partners)[:, None]).astype(A.dtype)
    side = jnp.sign(partners - index).astype(A.dtype)[:, None]
    start = lax.complex(jnp.sin(seeds**2 % 1009), side * jnp.cos(seeds**2 % 1013))
    X = loops.scan(sweep, allowed(start), length=_SWEEPS)[0]  # the eigenvectors are its rows
    wanted = lapack.solve(X, (X @ A.T - poles[:, None] * X) @ U).real.T
    chosen = chosen * unit.T
    return chosen @ lapack.solve(U.T @ B @ chosen + jnp.diag(~used), wanted)


def _outside(Q: Array, x: Array) -> Array:
    """Return the part of `x` that is orthogonal to the columns of `Q`."""
    return x - Q @ (adjoint(Q) @ x)


def _orthonormal(M: Array, room: int, rank: Any, least: float) -> tuple[Array, Array]:
    """Return `room` columns that span those of `M`, longest first, and marks for the ones taken.

    Those past `rank`, and those of which no more than `least` is left, are zero.
    """

    def take(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        Q, M = state
        lengths = lapack.norm(lax.stop_gradient(M), 0)
        usable = (k < rank) & (lengths.max() > least)
        chosen = usable & (jnp.arange(len(lengths)) == argmax(lengths, -1))
        v = jnp.where(usable, _outside(Q, jnp.where(chosen, M, 0).sum(-1)), 1)
        v = jnp.where(usable, v / lapack.norm(v), 0)[:, None]
        return (jnp.where(jnp.arange(room) == k, v, Q), _outside(v, M)), chosen

    (Q, _), chosen = loops.scan(take, (jnp.zeros((len(M), room), M.dtype), M), jnp.arange(room))
    return Q, chosen.T
