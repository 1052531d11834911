"""Running a continuous system exactly, for an input that is held or linear between samples."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.batching import scan_in_chunks
from jsig._base.dtypes import nan_unless
from jsig._base.shapes import broadcast_batch, concatenate, pad_last, with_length
from jsig._engine import state_space as engine
from jsig._engine.varying_state_space import apply_each, varying_states
from jsig._kernels.methods import Method
from jsig._linalg.holds import balance_for_step, exact_step
from jsig._linalg.products import product
from jsig._numerics.scaling import times_power_of_two
from jsig.simulation.discrete import run_padded
from jsig.simulation.time_grids import Timeline
from jsig.systems.realizations import Matrices

_LONGEST_SINGLE_BLOCK = 2**14

Run = tuple[Array, Array, Array | None]


def run_continuous(
    matrices: Matrices, u: Array, line: Timeline, x0: Array, ramp: bool, keep: bool, method: Method
) -> Run:
    """Return the output, the state at the last time, and with `keep` the state at every time.

    Where the last time is repeated to fill a size class, so must the last input be.
    """
    A, B, C, D = matrices
    A, B, C, e = balance_for_step(A, B, C, line.mean_step)
    x0 = times_power_of_two(x0, -e) * nan_unless(line.ok, jnp.ones((*line.ok.shape, 1), A.dtype))
    x0 = broadcast_batch(x0, jnp.broadcast_shapes(x0.shape[:-1], u.shape[:-2], D.shape[:-2]), 1)
    y, last, states = line.choose(
        lambda: _on_even_grid((A, B, C, D), u, line, x0, ramp, keep, method),
        lambda: _on_uneven_grid((A, B, C, D), u, line.steps, x0, ramp, keep, method),
    )
    if states is not None:
        states = times_power_of_two(states, e[..., None])
    return y, times_power_of_two(last, e), states


def _on_even_grid(
    matrices: Matrices, u: Array, line: Timeline, x0: Array, ramp: bool, keep: bool, method: Method
) -> Run:
    """The engine's state is `x - lead u`, whose next value does not depend on the next input."""
    A, B, C, D = matrices
    spans = _spans(line.mean_step, u.shape[-1], u.dtype)
    steps = exact_step(A[..., None, :, :], B[..., None, :, :], spans, ramp)
    transition, change, held, lead = (x[..., 0, :, :] for x in steps)
    leap = steps.transition[..., -1, :, :]
    if not ramp:
        M = engine.pack(transition, held, C, D)
        y, last, states = _run_even(M, leap, u, x0, method, line.length)
        return y, last, states if keep else None

    M = engine.pack(transition, held + product(change, lead), C, D + product(C, lead))
    y, last, states = _run_even(
        M, leap, u, x0 - product(lead, u[..., :1])[..., 0], method, line.length
    )
    last += product(lead, u[..., -1:])[..., 0]
    # The first sample is known without the rounding of that detour: from rest it is exactly D u.
    y = y.at[..., :1].set(product(C, x0[..., None]) + product(D, u[..., :1]))
    return y, last, (states + product(lead, u)).at[..., 0].set(x0) if keep else None


def _on_uneven_grid(
    matrices: Matrices, u: Array, steps: Array, x0: Array, ramp: bool, keep: bool, method: Method
) -> Run:
    """Each step has its own exponential. Those that fill up the last chunk take no time."""
    A, B, C, D = matrices
    n, m = B.shape[-2:]

    def run_chunk(x: Array, given: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array | None]]:
        h, u, following = given
        start = jnp.where(h[..., None, :] == 0, 0, u)
        step = exact_step(A[..., None, :, :], B[..., None, :, :], h, ramp)
        transition, change, held, lead = (jnp.moveaxis(M, -3, -1) for M in step)
        # A slow state is counted from its value at the chunk's start, so that the small
        # changes of single steps are not rounded away against it.
        slow = jnp.abs(jnp.diagonal(change, 0, -3, -2)).sum(-2) < 0.5
        origin = jnp.where(slow, lax.stop_gradient(x), 0)
        drive = apply_each(change, origin[..., None]) + apply_each(held, start)
        if ramp:
            drive += apply_each(lead, following - start)
        states, last = varying_states(transition, drive, x - origin, method)
        states += origin[..., None]
        return last + origin, (product(C, states) + product(D, u), states if keep else None)

    size = _chunk_length(u.shape[-1], n + 2 * min(n, m) + 1)
    last, (y, states) = scan_in_chunks(jax.checkpoint(run_chunk), x0, (steps, u, u[..., 1:]), size)
    return y, last, states


def canonical_response(matrices: Matrices, line: Timeline, step: bool, method: Method) -> Array:
    """Return the response to a step or an impulse at time 0, `(..., outputs, inputs, time)`."""
    A, B, C, D = matrices
    n, m = B.shape[-2:]
    started = line.times >= 0
    elapsed = line.times * started
    A, B, C, _ = balance_for_step(
        A, B, C, jnp.where(elapsed[..., -1] > 0, elapsed[..., -1], line.mean_step)
    )
    direct = D if step else jnp.zeros_like(D)
    length = elapsed.shape[-1]

    def after(times: Array) -> tuple[Array, Array]:
        """Return the transitions and the states, with the times on axis -3."""
        inputs = B[..., None, :, :]
        moved = exact_step(A[..., None, :, :], inputs if step else inputs[..., :0], times)
        return moved.transition, moved.held if step else product(moved.transition, inputs)

    def one_by_one() -> Array:
        def at(_: None, given: tuple[Array, Array]) -> tuple[None, Array]:
            y = product(C[..., None, :, :], after(given[0])[1]) + direct[..., None, :, :]
            return None, jnp.moveaxis(y, -3, -1) * given[1][..., None, None, :]

        size = _chunk_length(length, n + min(n, m) + 1)
        return scan_in_chunks(jax.checkpoint(at), None, (elapsed, started), size)[1]

    def on_the_engine() -> Array:
        # A pulse on an input of its own puts in the state at the first time that is not negative.
        first = started & ~pad_last(started[..., :-1], 1, 0)
        entry = line.onset[..., None]
        transitions, states = after(concatenate([entry, _spans(line.mean_step, length, A.dtype)]))
        transition, entered = transitions[..., 1, :, :], states[..., 0, :, :]
        routes = [(product(transition, entered), product(C, entered), first)]
        if step:
            routes.append((states[..., 1, :, :], direct, started))
        into, through, u = zip(*routes, strict=True)

        def for_each_input(columns: tuple[Array, ...]) -> Array:
            return concatenate([x.mT[..., None] for x in columns])

        transition, leap, out = (
            x[..., None, :, :] for x in (transition, transitions[..., -1, :, :], C)
        )
        M = engine.pack(transition, for_each_input(into), out, for_each_input(through))
        signals = jnp.stack(u, -2)[..., None, :, :].astype(A.dtype)
        return _swapped(
            _run_even(M, leap, signals, jnp.zeros(n, A.dtype), method, offsets=False)[0]
        )

    return one_by_one() if length == 1 else line.choose(on_the_engine, one_by_one)


def _chunk_length(length: int, rows: int) -> int:
    """Return so few samples that a matrix of `rows` for each takes the memory of a few signals."""
    return -(-length // (4 * rows**2))


def _run_even(
    M: Array,
    leap: Array,
    u: Array,
    x0: Array,
    method: Method,
    used: Array | None = None,
    offsets: bool = True,
) -> tuple[Array, Array, Array]:
    """Return the outputs, the state at the last sample, and all states. Unused ones cost nothing.

    `M` is the engine's matrix, and `leap` the transition over a block. `used` counts the
    samples, if more follow as padding. `offsets` says that a small signal may ride on a large one.

    Each step rounds the state, and the rounded transition matrix is the same in all of them. A
    system that is slow against the step forgets neither, so after N steps the error is up to N eps.
    A long run in single precision is therefore cut into about sqrt(N) blocks. Their first states
    come from a second recurrence, whose transition is the exponential over a whole block.
    """
    n, length = x0.shape[-1], u.shape[-1]
    block = _block_length(length, u.dtype)
    count = -(-length // block)
    blocks = _swapped(with_length(u, count * block).reshape(*u.shape[:-1], count, block))
    update, each = M[..., :n], M[..., None, :, :]

    starts = x0[..., None, :]
    if count > 1:
        _, gained = engine.state_space(each[..., :n], blocks, jnp.zeros(n, u.dtype), method)
        across = concatenate([leap.mT, jnp.eye(n, dtype=u.dtype)], -2)
        starts = engine.trajectory(across, gained.mT, x0, method).mT

    def joined(x: Array) -> Array:
        x = _swapped(x)
        return x.reshape(*x.shape[:-2], count * block)[..., :length]

    y, _ = (engine.state_space if offsets else engine.plain_state_space)(
        each, blocks, starts, method
    )
    if used is None:
        tail = u[..., (count - 1) * block : -1]
        _, last = engine.state_space(update, tail, starts[..., -1, :], method)
    else:
        index, rest = jnp.divmod(used - 1, block)
        tail = lax.dynamic_index_in_dim(blocks, index, -3, keepdims=False)
        start = lax.dynamic_index_in_dim(starts, index, -2, keepdims=False)
        _, last = run_padded(update, tail, start, rest, method)
    return joined(y), last, joined(engine.trajectory(each, blocks, starts, method))


def _block_length(length: int, dtype: np.dtype) -> int:
    """Return the samples in a block: if possible a divisor of `length`, which saves two copies."""
    if length <= _LONGEST_SINGLE_BLOCK or jnp.finfo(dtype).bits == 64:
        return length
    root = math.isqrt(length)
    return next((k for k in range(root, 4 * root) if length % k == 0), root)


def _spans(h: Array, length: int, dtype: np.dtype) -> Array:
    """Return the times to take exponentials over, on a last axis: a step first, a block last."""
    block = _block_length(length, dtype)
    return h[..., None] * jnp.array([1, block] if block < length else [1], h.dtype)


def _swapped(x: Array) -> Array:
    """Swap the two axes before the last. XLA would copy a signal even if one of them is trivial."""
    *batch, first, second, length = x.shape
    if 1 in (first, second):
        return x.reshape(*batch, second, first, length)
    return jnp.swapaxes(x, -3, -2)
