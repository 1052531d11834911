"""Running a continuous system exactly, for an input that is held or linear between samples."""

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import nan_unless
from jsig._base.shapes import broadcast_batch, concatenate
from jsig._engine import state_space as engine
from jsig._engine.varying_state_space import apply_each, varying_states
from jsig._kernels.methods import Method
from jsig._numerics.scaling import times_power_of_two
from jsig.simulation.time_grids import Timeline, scan_in_chunks
from jsig.systems.cascades import Matrices
from jsig.systems.even_steps import run_even, spans, swapped
from jsig.systems.holds import balance_for_step, exact_step, product

Run = tuple[Array, Array, Array | None]


def run_continuous(
    matrices: Matrices, u: Array, line: Timeline, x0: Array, ramp: bool, keep: bool, method: Method
) -> Run:
    """Return the output, the state at the last time, and with `keep` the state at every time."""
    A, B, C, D = matrices
    A, B, C, e = balance_for_step(A, B, C, line.mean_step)
    x0 = times_power_of_two(x0, -e) * nan_unless(line.ok, jnp.ones((*line.ok.shape, 1), A.dtype))
    x0 = broadcast_batch(x0, jnp.broadcast_shapes(x0.shape[:-1], u.shape[:-2], D.shape[:-2]), 1)
    y, last, states = line.choose(
        lambda: _even((A, B, C, D), u, line.mean_step, x0, ramp, keep, method),
        lambda: _uneven((A, B, C, D), u, line.steps, x0, ramp, keep, method),
    )
    if states is not None:
        states = times_power_of_two(states, e[..., None])
    return y, times_power_of_two(last, e), states


def _even(
    matrices: Matrices, u: Array, h: Array, x0: Array, ramp: bool, keep: bool, method: Method
) -> Run:
    """The engine's state is `x - lead u`, whose next value does not depend on the next input."""
    A, B, C, D = matrices
    steps = exact_step(A[..., None, :, :], B[..., None, :, :], spans(h, u.shape[-1], u.dtype), ramp)
    transition, change, held, lead = (x[..., 0, :, :] for x in steps)
    leap = steps.transition[..., -1, :, :]
    if not ramp:
        y, last, states = run_even(engine.pack(transition, held, C, D), leap, u, x0, method)
        return y, last, states if keep else None

    M = engine.pack(transition, held + product(change, lead), C, D + product(C, lead))
    y, last, states = run_even(M, leap, u, x0 - product(lead, u[..., :1])[..., 0], method)
    last += product(lead, u[..., -1:])[..., 0]
    # The first sample is known without the rounding of that detour: from rest it is exactly D u.
    y = y.at[..., :1].set(product(C, x0[..., None]) + product(D, u[..., :1]))
    return y, last, (states + product(lead, u)).at[..., 0].set(x0) if keep else None


def _uneven(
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

    signals = steps, u, u[..., 1:]
    last, (y, states) = scan_in_chunks(run_chunk, x0, signals, u.shape[-1], n + 2 * min(n, m) + 1)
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

        return scan_in_chunks(at, None, (elapsed, started), length, n + min(n, m) + 1)[1]

    def on_the_engine() -> Array:
        # A pulse on an input of its own puts in the state at the first time that is not negative.
        first = started & (jnp.arange(length) == (~started).sum(-1, keepdims=True))
        entry = (elapsed * first).sum(-1, keepdims=True)
        transitions, states = after(concatenate([entry, spans(line.mean_step, length, A.dtype)]))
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
        return swapped(run_even(M, leap, signals, jnp.zeros(n, A.dtype), method, offsets=False)[0])

    return one_by_one() if length == 1 else line.choose(on_the_engine, one_by_one)
