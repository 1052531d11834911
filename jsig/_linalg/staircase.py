"""The part of a state-space system that its inputs reach and its outputs see.

Gaussian elimination brings `[A, B]` to staircase form, one state a step, until nothing drives the
states that are left. Those are then fixed combinations of the others, and are substituted in the
matrices as they came. So the states that stay are some of the original ones, and a system with none
to lose is not touched. The same is then done to the dual system.

No threshold in terms of norms tells a zero from a small entry in all units, so samples of the
rounding errors are carried along. A long staircase can magnify those until they cover entries that
matter. So an entry is dropped only if it is also small beside the matrix that it came from. And if
the response shows that too much was dropped all the same, that bound is lowered, at last to zero.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.dtypes import nan_unless
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import balance, epsilon, size

_PROBES = 8


def error_patterns(shape: tuple[int, ...], count: int = 3) -> Any:
    """Return `count` sets of relative errors, with no structure that a system might share."""
    return np.random.default_rng(0).standard_normal((count, *shape))


def noise_level(M: Array) -> float:
    """Return the relative error that entries are assumed to have: that of a short computation."""
    return 2 * float(jnp.finfo(M.dtype).eps) ** 0.8


@compiled
def minimal_part(M: Any, *, n: int) -> tuple[Array, Array]:
    """Return `[[A, B], [C, D]]` with only the states that matter, and their number.

    They come first, in their order, and the others are zero. A matrix that is not finite is NaN,
    with no states. Derivatives hold for changes that keep the other states hidden.
    """
    if n == 0:
        return M, jnp.zeros(M.shape[:-2], jnp.int32)
    patterns, constant, eps = error_patterns(M.shape[-2:]), lax.stop_gradient(M), epsilon(M)

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        share = state[0]
        trial, count = _minimal_part(constant, patterns, share, n=n)
        doubtful = (count < n) & (share > 0)
        harmed = doubtful & loops.cond(
            loops.anywhere(doubtful), lambda: _differ(constant, trial, n), lambda: doubtful
        )
        stricter = jnp.where(share > eps**0.8, share * eps**0.2, 0)
        return jnp.where(harmed, stricter, share), harmed.any()

    start = jnp.full(M.shape[:-2], eps**0.5, M.real.dtype), jnp.asarray(True)
    return _minimal_part(M, patterns, loops.while_loop(lambda s: s[1], attempt, start)[0], n=n)


def _differ(M: Array, other: Array, n: int) -> Array:
    """Return whether, near the poles, two responses differ by more than rounding accounts for."""
    poles = eigenvalues(M[..., :n, :n])[..., np.linspace(0, n - 1, min(n, _PROBES)).astype(int)]
    points = poles + (0.23 + 0.19j) * jnp.minimum(size(poles), size(poles - 1))
    both = jnp.stack([M, other])[..., None, :, :]
    A, scale = balance(both[..., :n, :n])
    B, C = both[..., :n, n:] / scale[..., None], both[..., n:, :n] * scale[..., None, :]
    inverse = lapack.inv(points[..., None, None] * jnp.eye(n, dtype=M.dtype) - A)
    left, right = C @ inverse, inverse @ B
    terms = (size(left) @ size(A) + size(C)) @ size(right) + size(left) @ size(B)
    H = C @ right
    allowed = noise_level(M) * terms.sum(0) + epsilon(M) ** 0.6 * size(H[0])
    return (size(H[0] - H[1]) > allowed).any((-3, -2, -1))


@routine((2, 3, 0), lambda M, *_, n: (M, Typed((), jnp.int32)), of_member=True)
def _minimal_part(M: Array, patterns: Array, share: Array, *, n: int) -> tuple[Array, Array]:
    """No entry is dropped that is above `share` of the largest in its matrix, input or output."""
    finite, scale = jnp.isfinite(M).all(), balance(M[:n, :n])[1]
    rows, columns = (jnp.pad(scale, (0, k - n), constant_values=1) for k in M.shape)
    units = columns / rows[:, None]
    M, patterns = M * units, patterns.astype(M.real.dtype)
    sizes = size(M)
    small = jnp.zeros_like(sizes).at[:n, :n].set(sizes[:n, :n].max())
    small = small.at[:n, n:].set(sizes[:n, n:].max(0))
    small = small.at[n:, :n].set(sizes[n:, :n].max(1, keepdims=True)) * share

    M, errors, _ = _reached_part(M, patterns * lax.stop_gradient(M), patterns, small, n)
    M, _, kept = _reached_part(M.T, errors.mT, patterns.mT, small.T, n)
    order = jnp.argsort(~kept)
    down, across = (jnp.concatenate([order, jnp.arange(n, k)]) for k in units.shape)
    return nan_unless(finite, (M.T / units)[down][:, across]), jnp.where(finite, kept.sum(), 0)


def _reached_part(
    M: Array, errors: Array, patterns: Array, small: Array, n: int
) -> tuple[Array, Array, Array]:
    """Return `M` and its errors with zeros for the states not reached, and which are reached."""
    width = M.shape[1]

    def step(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        # `S` is `[A, B]` in the new states, and then the map from the old states to those.
        S, errors, reached = state
        top = lax.stop_gradient(S[:, :width])
        errors = errors.at[..., :width].add(patterns[:, :n] * top)
        # Noise that stayed would grow from step to step, until it passed for a state.
        noise = ~reached[:, None] & _is_noise(top, errors[..., :width], small[:n])
        S = _cleared(jnp.pad(noise, ((0, 0), (0, n))), S)
        usable = ~reached[:, None] & _with_ports(reached, width) & ~noise
        clarity = jnp.where(usable, size(top) / size(errors[..., :width]).max(0), -1)
        column = argmax(clarity.max(0))
        row = argmax(jnp.where(usable[:, column], size(top[:, column]), -1))
        found = usable.any()
        reached |= found & (jnp.arange(n) == row)
        others = found & ~reached

        def update(S: Array) -> Array:
            ratios = jnp.where(others, S[:, column] / jnp.where(found, S[row, column], 1), 0)
            S = S - ratios[:, None] * S[row]
            S = jnp.where(others[:, None] & (jnp.arange(width + n) == column), 0, S)
            return S.at[:, row].add((S[:, :n] * ratios).sum(-1))

        return (update(S), _pushed(update, (S,), (errors,)), reached), None

    start: tuple[Array, ...] = (
        jnp.hstack([M[:n], jnp.eye(n, dtype=M.dtype)]),
        jnp.pad(errors[:, :n], ((0, 0), (0, 0), (0, n))),
        jnp.zeros(n, bool),
    )
    S, S_errors, reached = loops.scan(step, start, length=n)[0]

    def substitute(M: Array, S: Array) -> Array:
        M = M.at[:, :n].add(-M[:, :n] @ jnp.where(~reached[:, None] & reached, S[:, width:], 0))
        return jnp.where(_with_ports(reached, len(M))[:, None] & _with_ports(reached, width), M, 0)

    M, errors = substitute(M, S), _pushed(substitute, (M, S), (errors, S_errors))
    # What cancels is made exactly zero, so that an integrator stays one.
    return _cleared(_is_noise(M, errors, small), M), errors, reached


def _cleared(noise: Array, M: Array) -> Array:
    return with_derivative_of(M, jnp.where(noise, 0, M))


def _with_ports(states: Array, length: int) -> Array:
    return jnp.pad(states, (0, length - len(states)), constant_values=True)


def _is_noise(M: Array, errors: Array, small: Array) -> Array:
    return ~(size(M) > jnp.fmin(noise_level(M) * size(errors).max(0), small))


def _pushed(function: Any, point: tuple[Array, ...], errors: tuple[Array, ...]) -> Array:
    """Return the errors of `function(*point)`, for each sample of those of its arguments."""
    return jax.vmap(lambda e: jax.jvp(function, lax.stop_gradient(point), e)[1])(errors)
