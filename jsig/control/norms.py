"""The H2 and H-infinity norms, and the factors of Gramians.

The H2 norm is the length of `C R`, where `R R*` is the Gramian. Hammarling's method finds `R`
itself, so the small norm of a difference of two systems keeps its digits.

The H-infinity norm is found by Bruinsma and Steinbuch's iteration. A singular value equals a level
at the frequencies that are imaginary eigenvalues of a Hamiltonian matrix, and the highest gain
between those is the next level. Every eigenvalue is taken for a crossing. One too many does no
harm, so no tolerance has to tell which are imaginary.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.batching import chunk_size, map_in_chunks
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.dtypes import complex_dtype, nan_unless, real_dtype
from jsig._base.limits import EIGENVALUES, check_limit
from jsig._base.primitives import under_standard_rules
from jsig._base.shapes import broadcast_batch, pad_last
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues
from jsig._linalg.schur import group_scales, schur_basis
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import balance, epsilon, peak_exponent, power_of_two
from jsig._precision.digits import keeps_digits
from jsig.analysis.singular_values import of_matrices
from jsig.analysis.stability import Stability, classify
from jsig.control.lyapunov import adjoint, lyapunov
from jsig.systems.conversion import ss_of
from jsig.systems.models import System, arrays_of
from jsig.systems.operands import as_proper

Matrices = tuple[Array, Array, Array, Array]

_LEVELS = 100  # far more than are needed, as each doubles the number of right digits


@keeps_digits("system")
def h2_norm(system: System) -> Array:
    """Return the root of the impulse response's energy: the RMS output for unit white noise.

        sqrt(integral of |h(t)|^2 dt),   or   sqrt(sum of |h[k]|^2),   summed over all paths

    In discrete time it does not depend on `dt`.

    Args:
        system: Any proper system.

    Returns:
        An array of the batch's shape. It is `inf`, with a NaN derivative, for a system that is not
        stable, and for a continuous one with feedthrough.

    Example:
        >>> jsig.h2_norm(jsig.tf(4, [1, 2])).item()
        2.0
    """
    system = as_proper(system)
    return _h2_norm(system, classify(system))


@keeps_digits("system")
def hinf_norm(system: System) -> Array:
    """Return the largest gain at any frequency and in any direction.

        max over w of singular_values(system, w)[0]

    No grid is used, so no peak is too sharp.

    Args:
        system: Any proper system.

    Returns:
        An array of the batch's shape. It is `inf`, with a NaN derivative, for a system that is not
        stable. Where several peaks are equally high, the derivative is that of one.

    Example:
        >>> round(float(jsig.hinf_norm(jsig.tf([1, 0], [1, 0.001, 1]))), 2)
        1000.0
    """
    system = as_proper(system)
    return _hinf_norm(system, classify(system))


def even_matrices(system: System) -> Matrices:
    """Return `A, B, C, D` for the whole batch, with `B` and `C` of like size."""
    model = ss_of(system)
    check_limit("the order", model.order, EIGENVALUES)
    A, B, C, D = (broadcast_batch(M, system.batch_shape, 2) for M in arrays_of(model))
    even = power_of_two((peak_exponent(C, (-2, -1)) - peak_exponent(B, (-2, -1))) >> 1, A.dtype)
    return A, B * even, C / even, D


@compiled
def _h2_norm(system: System, verdict: Stability) -> Array:
    A, B, C, D = even_matrices(system)
    discrete = system.is_discrete
    direct = (D.real**2 + D.imag**2).sum((-2, -1)) if discrete else 0
    # Derivatives are those of the equation. Its solution is not computed for the value alone.
    energy = ((C @ lyapunov(A, B @ adjoint(B), discrete=discrete)) * C.conj()).real.sum((-2, -1))
    response = C @ gramian_factor(A, B, discrete)
    response = jnp.concatenate([response, D], -1) if discrete else response
    norm = _length(response.reshape(*A.shape[:-2], -1 if response.size else 0))
    norm = with_derivative_of(jnp.sqrt(with_derivative_of(energy + direct, norm**2)), norm)
    bounded = verdict.stable & (discrete | (D == 0).all((-2, -1)))
    return _or_infinite(norm, bounded, verdict, (A, B, C, D))


def _length(x: Array) -> Array:
    return of_matrices(x[..., None])[..., 0] if x.shape[-1] else x.real.sum(-1)


def _or_infinite(norm: Array, bounded: Array, verdict: Stability, matrices: Matrices) -> Array:
    known = verdict.stable | verdict.marginal | verdict.unstable
    for M in matrices:
        known &= jnp.isfinite(M).all((-2, -1))
    value = jnp.where(known, jnp.where(bounded, norm, jnp.inf), jnp.nan)
    return with_derivative_of(nan_unless(known & bounded, norm), value)


def with_dual(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Stack `A` and `B` on those of the dual system, whose Gramian is that of observability."""
    ports = max(B.shape[-1], C.shape[-2])
    drives = [pad_last(X, 0, ports - X.shape[-1]) for X in (B, adjoint(C))]
    return jnp.stack([A, adjoint(A)]), jnp.stack(drives)


def gramian_factor(A: Array, B: Array, discrete: bool) -> Array:
    """Return a constant, complex, square `R` for which `R R*` is the Gramian of a stable system."""
    A, B = lax.stop_gradient((A, B))
    if A.shape[-1] == 0:
        return A.astype(complex_dtype(A.dtype))
    # All that matters of a quickly sampled system is in how its A differs from the identity.
    E = A - jnp.eye(A.shape[-1], dtype=A.dtype) if discrete else A
    scale = group_scales(E)[..., None]
    E, B = (x.astype(complex_dtype(A.dtype)) for x in (E * (scale.mT / scale), B / scale))
    return scale * _hammarling(E, B, schur_basis(E), discrete=discrete)


@routine((2, 2, 2), lambda E, *_, **__: E, of_member=True)
def _hammarling(E: Array, B: Array, Q: Array, *, discrete: bool) -> Array:
    """Find a triangular factor in the Schur basis `Q` of `E`, from its last column to its first."""
    T, index = jnp.triu(adjoint(Q) @ E @ Q), jnp.arange(len(E))
    eye = jnp.eye(len(E), dtype=E.dtype)

    def column(B: Array, k: Array) -> tuple[Array, Array]:
        t, length, above = T[k, k], _length(B[k]), index < k
        decay = jnp.sqrt(-2 * t.real - discrete * abs(t) ** 2)
        direction, corner = B[k] / jnp.where(length == 0, 1, length), length / decay
        drive, weight = (B * direction.conj()).sum(-1), 1 + discrete * t.conj()
        shifted = jnp.where(above[:, None] & above, weight * T + t.conj() * eye, eye)
        right = jnp.where(above, -weight * corner * T[:, k] - decay * drive, 0)
        u = lapack.solve_triangular(shifted, right).at[k].set(corner)
        change = decay * (u + (T * u).sum(-1)) - (2 + t) * drive if discrete else -decay * u
        return B + change[:, None] * direction, u

    return Q @ loops.scan(column, adjoint(Q) @ B, index, reverse=True)[1].T


@compiled
def _hinf_norm(system: System, verdict: Stability) -> Array:
    matrices = A, B, C, D = even_matrices(system)
    if A.shape[-1] == 0:
        return _or_infinite(of_matrices(D)[..., 0], verdict.stable, verdict, matrices)
    # Along a cascade the Hamiltonian's eigenvalues are lost, unless each state is in units that
    # make it about as easy to move as to see.
    moved, seen = peak_exponent(gramian_factor(*with_dual(A, B, C), system.is_discrete))
    scale = power_of_two((moved - seen) >> 1, A.dtype)
    matrices = A, B, C, D = A * (scale.mT / scale), B / scale, C * scale.mT, D
    constants = lax.stop_gradient((nan_unless(verdict.stable, A), B, C, D))
    gain, w = _highest_peak(*constants, discrete=system.is_discrete)
    norm = _as_peak_of(system.is_discrete, matrices, gain, w)
    return _or_infinite(norm, verdict.stable, verdict, matrices)


def _gain(matrices: Matrices, w: Array, discrete: bool) -> Array:
    """Return the largest singular value at one frequency for each member, which may be `inf`."""
    A, B, C, D = matrices
    A, scale = balance(A)
    far, eye = jnp.isinf(w)[..., None, None], jnp.eye(A.shape[-1], dtype=A.dtype)
    s = 1j * jnp.where(far, 0, w[..., None, None])
    shifted = (eye - A) + jnp.expm1(s) * eye if discrete else s * eye - A
    H = (C * scale[..., None, :]) @ lapack.solve(shifted, B / scale[..., None])
    return of_matrices(jnp.where(far, 0, H) + D)[..., 0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_peak_of(discrete: bool, matrices: Matrices, gain: Array, w: Array) -> Array:
    """Return the constant `gain`, with the derivatives of the peak that is at `w`."""
    return gain


@_as_peak_of.defjvp
@under_standard_rules
def _as_peak_of_jvp(discrete: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The gain is level there, so the peak's moving shows only from the second derivative on.
    w = _as_place_of(discrete, primals[0], primals[2])
    change = jax.jvp(lambda M: _gain(M, w, discrete), primals[:1], tangents[:1])[1]
    return _as_peak_of(discrete, *primals), change


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_place_of(discrete: bool, matrices: Matrices, w: Array) -> Array:
    """Return the constant `w`, with the derivatives of a frequency where the gain is level."""
    return w


@_as_place_of.defjvp
@under_standard_rules
def _as_place_of_jvp(discrete: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    matrices, w = primals[0], _as_place_of(discrete, *primals)
    one = loops.vary_like(jnp.ones_like(w), w)

    def slope(matrices: Matrices, w: Array) -> Array:
        return jax.jvp(lambda w: _gain(matrices, w, discrete), (w,), (one,))[1]

    bend = jax.jvp(lambda w: slope(matrices, w), (w,), (one,))[1]
    tilt = jax.jvp(lambda M: slope(M, w), (matrices,), tangents[:1])[1]
    return w, -tilt * jnp.where(bend == 0, 0, 1 / jnp.where(bend == 0, 1, bend))


@routine((2, 2, 2, 2), lambda A, *_, **__: (Typed((), real_dtype(A.dtype)),) * 2, of_member=True)
def _highest_peak(A: Array, B: Array, C: Array, D: Array, *, discrete: bool) -> tuple[Array, Array]:
    """Return the largest gain of a stable system and its frequency, in radians a sample if any."""
    n, eps, (A, scale) = len(A), epsilon(A), balance(A)
    B, C, eye = B / scale[:, None], C * scale, jnp.eye(n, dtype=A.dtype)
    if discrete:  # z = (1 + s) / (1 - s)
        inverse = lapack.inv(A + eye)
        A, B, C, D = inverse @ (A - eye), inverse @ B, 2 * C @ inverse, D - C @ inverse @ B

    def highest(w: Array) -> tuple[Array, Array]:
        w = w if jnp.iscomplexobj(A) else abs(w)
        at = jax.vmap(lambda w: _gain((A, B, C, D), w, False))
        gains = map_in_chunks(at, [w], chunk_size(len(w), n * n))
        best = argmax(jnp.where(jnp.isnan(gains), -1, gains))
        return gains[best], w[best]

    def crossings(level: Array) -> Array:
        b, c, d = B / jnp.sqrt(level), C / jnp.sqrt(level), D / level
        R, cross = lapack.inv(jnp.eye(d.shape[1], dtype=d.dtype) - adjoint(d) @ d), adjoint(d) @ c
        F, seen = A + b @ R @ cross, adjoint(c) @ c + adjoint(cross) @ R @ cross
        hamiltonian = jnp.block([[F, b @ R @ adjoint(b)], [-seen, -adjoint(F)]])
        return jnp.sort(eigenvalues(hamiltonian).imag)

    # Just above the gain at infinity the Hamiltonian would be all rounding.
    floor = of_matrices(D)[0] * (1 + eps ** (2 / 3))

    def climb(state: tuple[Array, ...]) -> tuple[Array, ...]:
        gain, w, _, count = state
        level = jnp.maximum(gain * (1 + 8 * eps), floor)
        ends = crossings(level)
        middle, pairs = (ends[:-1] + ends[1:]) / 2, abs(jnp.stack([ends[:-1], ends[1:]]))
        low, high = pairs.min(0), pairs.max(0)
        geometric = jnp.copysign(jnp.sqrt(low) * jnp.sqrt(high), ends[1:])
        geometric = jnp.where((low > 0) & (high > 2 * low), geometric, middle)
        found, place = highest(jnp.append(middle, geometric))
        # The last midpoint may be no higher, but it tells best where the peak is.
        taken = ~(found < gain * (1 - eps**0.8))
        return jnp.where(taken, found, gain), jnp.where(taken, place, w), found > level, count + 1

    # Only a system that is zero has no gain at so many frequencies.
    poles, limits = eigenvalues(A), jnp.array([0, jnp.inf], scale.dtype)
    spread = abs(poles) * (1 + 0.7 * jnp.arange(n, dtype=scale.dtype) / n)
    gain, w = highest(jnp.concatenate([limits, poles.imag, spread]))
    start: tuple[Array, ...] = gain, w, gain > 0, jnp.zeros((), int)
    gain, w, rising, _ = loops.while_loop(lambda s: s[2] & (s[3] < _LEVELS), climb, start)
    ok = ~rising & jnp.isfinite(poles).all() & jnp.isfinite(gain)
    return nan_unless(ok, gain), nan_unless(ok, 2 * jnp.arctan(w) if discrete else w)
