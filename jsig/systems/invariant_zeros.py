"""The zeros of a state-space system: where `[[A - x, B], [C, D]]` loses rank.

Gaussian elimination takes the outputs one by one. An output that an input reaches directly is
solved for that input. One that none reaches must stay at zero, which fixes one state, and that
state's update becomes the output. The zeros are the eigenvalues of what is left of `A`.

With more outputs than inputs, some outputs come to be zero by themselves, and are passed over. If
inputs are left at the end, the modes that they move are no zeros, and go the same way in the dual.

Everything hangs on telling a feedthrough that is zero from one that is small. No threshold in
terms of norms can do that for all units, so a model of the rounding errors is carried along.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.derivatives import differentiable_if, dropped
from jsig._base.dtypes import complex_dtype, nan_unless
from jsig._base.limits import EIGENVALUES, check_limit
from jsig._base.shapes import concatenate, pad_last
from jsig._kernels.routines import Typed, routine
from jsig._linalg.eigenvalues import (
    LARGEST_UNBLOCKED,
    eigenvalue_tangent,
    eigenvalues,
    split_off_largest,
)
from jsig._linalg.staircase import error_patterns, noise_level
from jsig._numerics.extrema import argmax
from jsig._numerics.scaling import balance, peak_exponent, size, times_power_of_two
from jsig.systems.models import StateSpace


class _Reduction(NamedTuple):
    M: Array  # [[A, B], [C, D]], with the output in hand first among the outputs
    errors: Array  # samples of the change in M that relative errors of size 1 would make
    gain: Array
    fixed: Array  # the states that have been eliminated
    left: Array  # the number of outputs still to take, or -1 if the system is singular


@compiled
def zeros_and_gain(system: StateSpace) -> tuple[Array, Array]:
    """Return the zeros of a square system, filled up with `inf`, and a SISO system's gain."""
    n = system.order
    if n == 0:
        return jnp.zeros((*system.batch_shape, 0), complex_dtype(system.dtype)), system.D[..., 0, 0]
    M = system_matrix(system)
    check_limit("the order", n, EIGENVALUES)
    return _zeros_and_gain(M, error_patterns(M.shape[-2:]), n=n)


@routine(
    (2, 3),
    lambda M, _, n: (Typed((n,), complex_dtype(M.dtype)), Typed((), M.dtype)),
    largest=LARGEST_UNBLOCKED,
)
def _zeros_and_gain(M: Array, patterns: Array, *, n: int) -> tuple[Array, Array]:
    finite = jnp.isfinite(M).all((-2, -1))
    done = _reduce(balance(M)[0], jnp.moveaxis(patterns, -3, 0).astype(M.real.dtype), n)
    regular = done.left == 0
    ok = finite if M.shape[-1] == n + 1 else finite & regular
    values = _of_free_states(
        lax.stop_gradient(done.M[..., :n, :n]), done.fixed | ~regular[..., None]
    )
    zeros = _as_zeros_of(
        nan_unless(ok, M), jnp.where(ok[..., None], values, complex(np.nan, np.nan))
    )

    # The gain is the first of D, C B, C A B, ... that is not zero, and jumps if one before moves.
    hidden = _on_short_paths(M, jnp.where(regular, done.fixed.sum(-1), n + 1), n)
    return zeros, nan_unless(ok, jnp.where(regular, done.gain, 0) + dropped(M, hidden).sum(-1))


@compiled
def rectangular_zeros(system: StateSpace) -> Array:
    """Return where the system matrix falls below its usual rank, filled up with `inf`.

    Almost any change removes such a zero. Derivatives hold for the changes that keep it.
    """
    n, M = system.order, system_matrix(system)
    if n == 0:
        return jnp.zeros((*system.batch_shape, 0), complex_dtype(system.dtype))
    check_limit("the order", n, EIGENVALUES)
    M = M if system.outputs > system.inputs else M.mT
    rows, columns = M.shape[-2:]
    padded = lax.stop_gradient(pad_last(M, 0, rows - columns))
    values, rank = _zeros_and_rank(padded, error_patterns((rows, rows)), n=n)

    # They are among the zeros of any square system that is made by mixing the outputs.
    outputs = times_power_of_two(M[..., n:, :], -peak_exponent(M[..., n:, :]))
    mixed = error_patterns((columns - n, rows - n), 1)[0].astype(M.dtype) @ outputs
    values = _as_zeros_of(concatenate([M[..., :n, :], mixed], -2), values)
    return differentiable_if((rank == columns - n)[..., None], values)


@routine(
    (2, 3),
    lambda M, _, n: (Typed((n,), complex_dtype(M.dtype)), Typed((), jnp.int32)),
    largest=LARGEST_UNBLOCKED,
    of_member=True,
)
def _zeros_and_rank(M: Array, patterns: Array, *, n: int) -> tuple[Array, Array]:
    """Return the zeros and the transfer matrix's rank. Inputs that do nothing make `M` square."""
    rows, patterns = len(M), patterns.astype(M.real.dtype)
    tolerance = jnp.asarray(noise_level(M), M.real.dtype)

    def step(state: _Reduction, _: None) -> tuple[_Reduction, Array]:
        new = _eliminate(state._replace(errors=state.errors + patterns * state.M), n, tolerance)
        idle = new.left < 0
        M, errors = (
            jnp.where(idle, x.at[..., n:, :].set(jnp.roll(x[..., n:, :], -1, -2)), x)
            for x in new[:2]
        )
        left = jnp.where(idle, state.left - 1, new.left)
        return new._replace(M=M, errors=errors, left=left), new.left == state.left - 1

    def take_outputs(state: _Reduction, _: None) -> tuple[_Reduction, Array]:
        state, solved = loops.scan(step, state, length=rows)
        M, errors = (x.at[..., n:, :].set(0).mT for x in state[:2])
        return start._replace(M=M, errors=errors, fixed=state.fixed), solved.sum()

    errors, gain = jnp.zeros(patterns.shape, M.dtype), jnp.ones((), M.dtype)
    start = _Reduction(balance(M)[0], errors, gain, jnp.zeros(n, bool), jnp.full((), rows - n))
    done, ranks = loops.scan(take_outputs, start, length=2)
    values, finite = _of_free_states(done.M[:n, :n], done.fixed), jnp.isfinite(M).all()
    return jnp.where(finite, values, complex(np.nan, np.nan)), jnp.where(finite, ranks[0], 0)


def system_matrix(system: StateSpace) -> Array:
    """Return `[[A, B], [C, D]]`."""
    return concatenate([concatenate([system.A, system.B]), concatenate([system.C, system.D])], -2)


def _reduce(M: Array, patterns: Array, n: int) -> _Reduction:
    rows, batch = M.shape[-1], M.shape[:-2]

    def run(tolerance: Array) -> _Reduction:
        def step(state: _Reduction, _: None) -> tuple[_Reduction, None]:
            errors = state.errors + patterns * lax.stop_gradient(state.M)
            return _eliminate(state._replace(errors=errors), n, tolerance), None

        errors, gain = jnp.zeros((len(patterns), *M.shape), M.dtype), jnp.ones(batch, M.dtype)
        start = _Reduction(M, errors, gain, jnp.zeros((*batch, n), bool), jnp.full(batch, rows - n))
        return loops.scan(step, start, length=rows)[0]

    tolerance = noise_level(M)
    if rows > n + 1:
        return run(jnp.asarray(tolerance, M.real.dtype))
    # If rounding hides every Markov parameter, phantom zeros are better than a gain of zero.
    both = jax.vmap(run)(jnp.asarray([tolerance, 0], M.real.dtype))
    found = both.left[0] == 0

    def pick(x: Array) -> Array:
        return jnp.where(found.reshape(batch + (1,) * (x.ndim - 1 - len(batch))), x[0], x[1])

    return _Reduction(pick(both.M), both.errors[0], *map(pick, both[2:]))


def _eliminate(state: _Reduction, n: int, tolerance: Array) -> _Reduction:
    index = jnp.arange(state.M.shape[-1])
    is_state = index < n
    row = size(state.M[..., n, :])
    row = jnp.where(row > tolerance * size(state.errors[..., n, :]).max(0), row, 0)
    row = jnp.where(state.left[..., None] > 0, row, 0)

    def largest(among: Array) -> Array:
        return (index == argmax(jnp.where(among, row, -1), -1, keepdims=True)) & (row > 0)

    at_state, at_input = largest(is_state), largest(~is_state)
    direct, seen = at_input.any(-1), at_state.any(-1)
    removed = jnp.where(direct[..., None], at_input, at_state)

    def entry(x: Array, at: Array) -> Array:
        return jnp.where(at, x, 0).sum(-1, keepdims=True)

    def ratios(row: Array, at: Array) -> Array:
        found = at.any(-1, keepdims=True)
        return jnp.where(found, row / jnp.where(found, entry(row, at), 1), 0)

    def update(M: Array) -> Array:
        # Making the output one of the states confines a large 1 / D to one column.
        others = jnp.where(is_state & ~at_state, ratios(M[..., n, :], at_state), 0)
        M = M - entry(M, at_state[..., None, :]) * others[..., None, :]
        cleared = (index[:, None] == n) & (is_state & ~at_state)[..., None, :]
        M = jnp.where(cleared, 0, M)  # exactly, as what rounding leaves would be divided by D
        M = M + jnp.where(at_state[..., None], (others[..., None] * M).sum(-2, keepdims=True), 0)
        solved = M - entry(M, at_input[..., None, :]) * ratios(M[..., n, :], at_input)[..., None, :]
        solved = jnp.concatenate([solved[..., :n, :], jnp.roll(solved[..., n:, :], -1, -2)], -2)
        following = jnp.where(at_state[..., None], M, 0).sum(-2, keepdims=True)
        held = jnp.where(index[:, None] == n, following, jnp.where(at_state[..., None], 0, M))
        return jnp.where(removed[..., None, :], 0, jnp.where(direct[..., None, None], solved, held))

    constant = lax.stop_gradient(state.M)
    errors = jax.vmap(lambda error: jax.jvp(update, (constant,), (error,))[1])(state.errors)
    pivot = jnp.where(direct | seen, entry(state.M[..., n, :], removed)[..., 0], 1)
    left = jnp.where(direct, state.left - 1, jnp.where(seen | (state.left == 0), state.left, -1))
    fixed = state.fixed | removed[..., :n]
    return _Reduction(update(state.M), errors, state.gain * pivot, fixed, left)


def _of_free_states(A: Array, fixed: Array) -> Array:
    """Return the eigenvalues of the part of `A` that is not `fixed`, filled up with `inf`."""
    # The fixed states go last, where they stay uncoupled, with eigenvalues that sort last.
    n, order = A.shape[-1], jnp.argsort(fixed, -1)
    fixed = jnp.take_along_axis(fixed, order, -1)
    A = jnp.take_along_axis(A, order[..., None], -2)
    A = jnp.where(fixed[..., None], 0, jnp.take_along_axis(A, order[..., None, :], -1))
    A = split_off_largest(balance(jnp.where(fixed[..., None, :], 0, A))[0])
    norm = size(A).sum(-1).max(-1, keepdims=True)
    beyond = jnp.where(norm > 0, norm, 1) * jnp.linspace(2, 4, n, dtype=norm.dtype)
    values = eigenvalues(A + jnp.where(fixed, beyond, 0)[..., None] * jnp.eye(n, dtype=A.dtype))
    return jnp.where(fixed, jnp.inf, values)


@jax.custom_jvp
def _as_zeros_of(M: Array, zeros: Array) -> Array:
    """Return `zeros`, with derivatives in `M` that also hold where their number would change."""
    return zeros


@_as_zeros_of.defjvp
def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
    M, zeros = primals[0], _as_zeros_of(*primals)
    n = zeros.shape[-1]
    # The units of inputs and outputs move no zero, so they are made those of A.
    rate, e = peak_exponent(balance(M[..., :n, :n])[0], (-2, -1)), jnp.zeros(M.shape, jnp.int32)
    e = e.at[..., n:].add(rate - peak_exponent(M[..., :n, n:], -2))
    e = e.at[..., n:, :].add(rate - peak_exponent(M[..., n:, :n], -1))
    M, dM = (times_power_of_two(x, e) for x in (M, tangents[0]))
    return zeros, eigenvalue_tangent(M, zeros, dM)


def _on_short_paths(M: Array, length: Array, n: int) -> Array:
    """Mark the entries that would complete a path from input to output within `length` links."""
    links = jnp.stack([M != 0, M.mT != 0])
    far = 2 * n + 2

    def spread(_: Array, distance: Array) -> Array:
        return jnp.minimum(distance, jnp.where(links, distance[..., None, :], far).min(-1) + 1)

    start = jnp.broadcast_to(jnp.where(jnp.arange(M.shape[-1]) < n, far, 0), links.shape[:-1])
    from_input, to_output = loops.fori_loop(0, n, spread, start)
    return to_output[..., :, None] + from_input[..., None, :] < length[..., None, None]
