"""Whether the inputs can steer every state, and the outputs can reveal it."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.shapes import broadcast_batch, concatenate
from jsig._kernels.routines import Typed, routine
from jsig._linalg.staircase import error_patterns, noise_level
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import balance, size
from jsig._precision.digits import keeps_digits
from jsig.systems.conversion import ss_of
from jsig.systems.models import System
from jsig.systems.operands import as_proper


@keeps_digits("system")
def controllability_matrix(system: System) -> Array:
    """Return the directions in which the inputs move the state.

        [B, A B, ..., A^(n-1) B]

    Args:
        system: Any proper system; the states are those of `system.to_ss()`.

    Returns:
        `(..., states, states * inputs)`. Its rank is hard to compute: use `is_controllable`.

    Example:
        >>> jsig.controllability_matrix(jsig.tf(1, [1, 3, 2])).tolist()
        [[1.0, -3.0], [0.0, 1.0]]
    """
    return _krylov(as_proper(system), dual=False)


@keeps_digits("system")
def observability_matrix(system: System) -> Array:
    """Return the map from the state to the free output and its derivatives or next samples.

        [C; C A; ...; C A^(n-1)]

    Args:
        system: Any proper system; the states are those of `system.to_ss()`.

    Returns:
        `(..., states * outputs, states)`. Its rank is hard to compute: use `is_observable`.

    Example:
        >>> jsig.observability_matrix(jsig.tf(1, [1, 3, 2])).tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """
    return _krylov(as_proper(system), dual=True)


@keeps_digits("system")
def is_controllable(system: System) -> Array:
    """Return whether the inputs can take the state from rest to anywhere.

        rank [B, A B, ..., A^(n-1) B] = n

    Args:
        system: Any proper system; the states are those of `system.to_ss()`.

    Returns:
        Booleans of the batch's shape. A coupling that is within rounding of zero does not count.

    Example:
        >>> bool(jsig.is_controllable(jsig.ss(-np.eye(2), [[1], [1]], [[1, 0]], 0)))
        False
    """
    return _reaches_all(as_proper(system), dual=False)


@keeps_digits("system")
def is_observable(system: System) -> Array:
    """Return whether the outputs over time determine the state.

        rank [C; C A; ...; C A^(n-1)] = n

    Args:
        system: Any proper system; the states are those of `system.to_ss()`.

    Returns:
        Booleans of the batch's shape. A coupling that is within rounding of zero does not count.

    Example:
        >>> jsig.is_observable(jsig.tf([[1, 1], [1, 5]], [1, 3, 2])).tolist()
        [False, True]
    """
    return _reaches_all(as_proper(system), dual=True)


def _pair(system: System, dual: bool) -> tuple[Array, Array]:
    """Return `A` and `B`, or those of the dual system."""
    system = ss_of(system)
    A, B = (system.A.mT, system.C.mT) if dual else (system.A, system.B)
    return broadcast_batch(A, system.batch_shape, 2), broadcast_batch(B, system.batch_shape, 2)


@compiled
def _krylov(system: System, *, dual: bool) -> Array:
    A, B = _pair(system, dual)
    n = A.shape[-1]
    blocks = loops.scan(lambda X, _: (A @ X, X), B, length=n)[1]
    matrix = jnp.moveaxis(blocks, 0, -2).reshape(*B.shape[:-1], n * B.shape[-1])
    return matrix.mT if dual else matrix


@compiled
def _reaches_all(system: System, *, dual: bool) -> Array:
    A, B = lax.stop_gradient(_pair(system, dual))
    n, inputs = B.shape[-2:]
    if n == 0:
        return jnp.ones(system.batch_shape, bool)
    return _staircase_reaches_all(A, B, error_patterns((n, n + inputs)))


@routine((2, 2, 3), lambda *_: Typed((), bool))
def _staircase_reaches_all(A: Array, B: Array, patterns: Array) -> Array:
    """Reduce `[A, B]` to staircase form, one state a step, with a model of the rounding errors."""
    n, (A, scale) = A.shape[-1], balance(A)
    M = concatenate([A, B / scale[..., None]])
    patterns = jnp.moveaxis(patterns, -3, 0).astype(M.real.dtype)

    def step(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        M, errors, reached = state
        errors = errors + patterns * M
        driving = concatenate([reached, jnp.ones(B.shape[-1], bool)])
        usable = ~reached[..., None] & driving[..., None, :]
        clarity = jnp.where(usable & (M != 0), size(M) / size(errors).max(0), 0)
        usable &= clarity > noise_level(M)
        column = _largest(jnp.where(usable, clarity, 0).max(-2))[..., None, :]
        row = _largest(jnp.where(usable & column, size(M), 0).max(-1))
        others = ~reached & ~row & row.any(-1, keepdims=True)

        def update(M: Array) -> Array:
            entries = jnp.where(column, M, 0).sum(-1)
            pivot = jnp.where(row, entries, 0).sum(-1, keepdims=True)
            ratios = jnp.where(others, entries / pivot, 0)
            M = M - ratios[..., None] * jnp.where(row[..., None], M, 0).sum(-2, keepdims=True)
            M = jnp.where(others[..., None] & column, 0, M)
            gathered = (M[..., :n] * ratios[..., None, :]).sum(-1, keepdims=True)
            return concatenate([M[..., :n] + jnp.where(row[..., None, :], gathered, 0), M[..., n:]])

        errors = jax.vmap(lambda error: jax.jvp(update, (M,), (error,))[1])(errors)
        return (update(M), errors, reached | row), None

    start: tuple[Array, ...] = M, patterns * 0 * M, jnp.zeros(A.shape[:-1], bool)
    return loops.scan(step, start, length=n)[0][2].all(-1) & jnp.isfinite(M).all((-2, -1))


def _largest(x: Array) -> Array:
    """Mark the largest entry, if it is positive."""
    return (jnp.arange(x.shape[-1]) == argmax(x, -1, keepdims=True)) & (x > 0)
