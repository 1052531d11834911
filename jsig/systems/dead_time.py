"""Dead time: making it, approximating it, and the algebra of a `DelayedSystem`.

Its matrices treat each delayed signal as one more state. So connecting two is the algebra of state
space, after which those states are put last again.
"""

import math
from typing import Any, overload

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_seconds, as_whole
from jsig._base.checks import check_real, require, require_of
from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped, with_derivative_of
from jsig._base.dtypes import float_dtype, nan_unless
from jsig._base.shapes import batch_shape, concatenate
from jsig._linalg import lapack
from jsig._linalg.holds import balance_for_step, exact_step
from jsig._numerics.scaling import rescaled, times_power_of_two
from jsig.systems.models import DelayedSystem, StateSpace, System, TransferFunction, rebuilt
from jsig.systems.operands import (
    as_operand,
    as_period,
    derived,
    derives_system,
    makes_system,
    period,
    system_unless,
    trimmed,
)

LONGEST = 2**22  # samples of a delay that float32 still counts exactly


@makes_system("seconds")
def dead_time(seconds: ArrayLike, dt: ArrayLike | None = None) -> DelayedSystem:
    """Return an exact delay, which connects with any other system.

        y(t) = u(t - seconds),   H(s) = exp(-s seconds)

    Args:
        seconds: The delay, `(...)`, at least 0.
        dt: A sample period, of which the delay must be a whole multiple. For a fraction of a
            sample, `discretize` the continuous system.

    Returns:
        A `DelayedSystem`.

    Example:
        >>> plant = jsig.tf(1, [1, 0]) * jsig.dead_time(1.5)
        >>> np.allclose(jsig.step_response(plant, [0, 1, 2, 3]), [0, 0, 0.5, 1.5], atol=1e-6)
        True
    """
    seconds, dt = _as_delay(seconds), as_period(dt)
    if dt is not None:
        demand = "seconds must be a whole number of samples; discretize takes fractions"
        require(_is_whole, demand, seconds=seconds, dt=dt)
    return derived(_dead_time(seconds, dt), seconds, dt, dt=dt)


def _as_delay(seconds: ArrayLike) -> Any:
    delay = as_seconds("seconds", seconds)
    check_real("seconds", delay)
    require(_is_delay, "seconds must be finite and at least 0", seconds=delay)
    return delay


def _is_delay(seconds: Any) -> Any:
    return (seconds >= 0) & (seconds < np.inf)


def _is_whole(seconds: Any, dt: Any) -> Any:
    samples = seconds / dt
    return (abs(samples - samples.round()) <= 5e-7 * samples) & (samples <= LONGEST)


@compiled
def _dead_time(seconds: Any, dt: Any) -> DelayedSystem:
    dtype = float_dtype(seconds, dt)
    seconds, one = jnp.asarray(seconds, dtype), jnp.ones((1, 1), dtype)
    ok, B = _is_delay(seconds), one
    if dt is not None:
        dt = jnp.asarray(dt, dtype)
        batch_shape(seconds=(seconds, 0), dt=(dt, 0))
        ok &= _is_whole(seconds, dt)
        B += dropped(seconds[..., None], True)[..., None, None]  # a whole number has no derivative
    return system_unless(ok, DelayedSystem(seconds[..., None], 0 * one, B, one, 0 * one, dt))


@overload
def pade(seconds: System, order: int) -> System: ...
@overload
def pade(seconds: ArrayLike, order: int) -> TransferFunction: ...
@derives_system("seconds")
def pade(seconds: ArrayLike | System, order: int) -> System:
    """Return Padé's rational approximation of a delay, or put one in place of each in a system.

        exp(-s T) ~ p(-s T) / p(s T),   p(x) = sum_k (2 n - k)! n! / ((2 n)! k! (n - k)!) x^k

    It passes all frequencies, and its phase is within a degree up to about `w T = n`.

    Args:
        seconds: The delay, `(...)`, or a continuous system. One with no dead time is returned.
        order: The number of poles for each delay, `n`.

    Returns:
        A transfer function for a delay, and a state-space system for one with dead time.

    Example:
        >>> jsig.pade(2.0, 1)
        tf(num=[-1.,  1.], den=[1., 1.])
    """
    order = as_whole("order", order, 1)
    if not isinstance(seconds, System):
        delay = _as_delay(seconds)
        return trimmed(derived(_pade(delay, order=order), delay, dt=None))
    if not isinstance(seconds, DelayedSystem):
        return seconds
    if seconds.is_discrete:
        raise ValueError("pade takes a continuous system; a discrete one has an exact to_ss()")
    result, ok = approximated(as_operand("seconds", seconds, delayed=True), order=order)
    require_of(ok, "the approximated loop has no solution; try another order", seconds)
    return derived(result, seconds)


@compiled
def _pade(seconds: Any, *, order: int) -> TransferFunction:
    seconds = jnp.asarray(seconds, float_dtype(seconds))
    powers = range(order, -1, -1)
    weights = [math.comb(order, k) / math.perm(2 * order, k) for k in powers]
    den = jnp.stack([w * seconds**k for w, k in zip(weights, powers, strict=True)], -1)
    den = nan_unless(_is_delay(seconds), den)
    return TransferFunction(den * np.array([(-1) ** k for k in powers], den.dtype), den)


def as_states(system: Any) -> StateSpace:
    """Return the matrices of a system, with or without dead time, as if they had none."""
    return rebuilt(StateSpace, system.A, system.B, system.C, system.D, dt=system.dt)


def with_delays(joined: StateSpace, parts: list[Any]) -> System:
    """Undo `as_states` for a connection that has the states of `parts`, one after the other."""
    delays = [x.delays for x in parts if isinstance(x, DelayedSystem)]
    if not delays:
        return joined
    is_delayed = np.concatenate([np.arange(x.A.shape[-1]) >= x.order for x in parts])
    order = np.argsort(is_delayed, kind="stable")
    A, B, C = joined.A[..., order, :][..., order], joined.B[..., order, :], joined.C[..., order]
    return DelayedSystem(concatenate(delays), A, B, C, joined.D, joined.dt)


def lags_of(system: DelayedSystem) -> Array:
    """Return the delays of a discrete system in samples."""
    return lax.stop_gradient(jnp.round(system.delays / period(system)[..., None]))


def closed(system: Any, instant: Array) -> tuple[StateSpace, Array]:
    """Solve for the last states where they are `instant`, and leave zeros in their place.

    Such a state equals its own row of `A v + B u`. Also return whether there is a solution.
    """
    A, B, C, D, k = system.A, system.B, system.C, system.D, instant.shape[-1]
    n = A.shape[-1] - k
    rows = jnp.where(instant[..., None], concatenate([A[..., n:, :], B[..., n:, :]]), 0)
    loop = jnp.where(instant[..., None, :], rows[..., n : n + k], 0)
    inverse, ok = lapack.checked_inverse(jnp.eye(k, dtype=A.dtype) - loop)
    values, columns = inverse @ rows, concatenate([A, C], -2)[..., n:]
    whole = concatenate([concatenate([A, B]), concatenate([C, D])], -2) + columns @ values

    def kept(after: int) -> Array:
        return jnp.pad(~instant, [(0, 0)] * (instant.ndim - 1) + [(n, after)], constant_values=True)

    whole = jnp.where(kept(D.shape[-2])[..., None] & kept(D.shape[-1])[..., None, :], whole, 0)
    (A, B), (C, D) = (jnp.split(half, [n + k], -1) for half in jnp.split(whole, [n + k], -2))
    return StateSpace(A, B, C, D, system.dt), ok


def without_zero_delays(system: DelayedSystem) -> DelayedSystem:
    """Solve for what is delayed by 0. Those states remain, idle, with the longest delay or 1."""
    instant = system.delays == 0
    model, ok = closed(system, instant)
    longest = system.delays.max(-1, keepdims=True)
    spare = lax.stop_gradient(jnp.where(longest > 0, longest, period(system)[..., None]))
    delays = jnp.where(instant, spare, system.delays)
    B, D = (M + dropped(system.delays, instant)[..., None, None] for M in (model.B, model.D))
    return system_unless(ok, DelayedSystem(delays, model.A, B, model.C, D, system.dt))


def _replaced(system: DelayedSystem, a: Array, b: Array, c: Array, d: Array) -> Any:
    """Put a system `a, b, c, d`, with as many channels as there are delays, in their place."""
    n, k, size = system.order, system.delays.shape[-1], a.shape[-1]
    rows = concatenate([system.A, system.B])
    rows = concatenate([rows[..., :n, :], b @ rows[..., n:, :], d @ rows[..., n:, :]], -2)
    own = concatenate([jnp.zeros((n, size), a.dtype), a, c], -2)
    A = concatenate([rows[..., :n], own, rows[..., n : n + k]])
    idle = jnp.zeros((system.outputs, size), a.dtype)
    C = concatenate([system.C[..., :n], idle, system.C[..., n:]])
    model, ok = closed(StateSpace(A, rows[..., n + k :], C, system.D, system.dt), jnp.ones(k, bool))
    A, B, C = model.A[..., :-k, :-k], model.B[..., :-k, :], model.C[..., :-k]
    return system_unless(ok, StateSpace(A, B, C, model.D, system.dt)), ok


@compiled
def approximated(system: DelayedSystem, *, order: int) -> tuple[StateSpace, Array]:
    """Return the system with all-passes for delays, and whether its loops have a solution.

    In continuous time they are Padé's, as the ladder of the continued fraction of `tanh(s T / 2)`.
    In discrete time they have one pole, and the right delay at DC.
    """
    system = without_zero_delays(system)
    eye = jnp.eye(system.delays.shape[-1], dtype=system.dtype)
    if system.is_discrete:
        pole = eye * (1 - 2 / (1 + lags_of(system)))[..., None]
        return _replaced(system, pole, eye, eye - pole * pole, -pole)
    ladder = np.eye(order, k=1) - np.eye(order, k=-1) + np.diag(np.arange(order) == 0)
    inverse = np.linalg.inv(ladder)
    rates = inverse * (4 * np.arange(order) + 2)
    parts = -rates, inverse[:, :1], 2 * rates[:1], 1 - 2 * inverse[:1, :1]
    a, b, c, d = (jnp.asarray(np.kron(np.eye(len(eye)), x), system.dtype) for x in parts)
    speed = jnp.repeat(1 / system.delays, order, -1)[..., None]
    return _replaced(system, speed * a, speed * b, c, d)


@compiled
def with_shift_registers(system: DelayedSystem, *, lags: tuple[int, ...]) -> StateSpace:
    """Return a discrete system with a state for each sample of delay; `lags` are the longest."""
    own, ends = lags_of(system)[..., None], np.cumsum(lags)
    owner = np.repeat(np.arange(len(lags)), lags)
    age = np.arange(ends[-1]) - (ends - lags)[owner] + 1
    mine = owner == np.arange(len(lags))[:, None]
    a, b = np.eye(ends[-1], k=-1) * (age > 1)[:, None], (mine & (age == 1)).T
    c, d = mine & (own == age), np.eye(len(lags), dtype=bool) & (own == 0)
    return _replaced(system, *(jnp.asarray(x, system.dtype) for x in (a, b, c, d)))[0]


def in_steps(delays: Array, step: Array) -> tuple[Array, Array]:
    """Return `lag` and `share`, in (0, 1], such that a delay is `lag - 1 + share` steps."""
    steps = delays / step[..., None]
    nearest = jnp.round(steps)
    is_whole = abs(steps - nearest) <= 4 * jnp.finfo(steps.dtype).eps * steps
    steps = with_derivative_of(steps, jnp.where(is_whole, nearest, steps))
    lag = lax.stop_gradient(jnp.maximum(jnp.ceil(steps), 1))
    return lag, steps - (lag - 1)


def interpolated(system: DelayedSystem, model: StateSpace) -> DelayedSystem:
    """Return a discrete system in which each delay is a straight line between two samples.

    `model` is the discrete form of `opened(system)`.
    """
    (p, m), dt = system.D.shape[-2:], period(model)
    lag, share = in_steps(system.delays, dt)
    driven = concatenate(
        [model.B, model.D[..., p:, :], model.D[..., p:, :], model.D[..., :p, :]], -2
    )
    free = concatenate([model.A, model.C[..., p:, :], model.C[..., p:, :], model.C[..., :p, :]], -2)
    taps = (driven[..., m:] * weight[..., None, :] for weight in (share, 1 - share))
    left, right = concatenate([free, *taps]), driven[..., :m]
    A, B, C, D = left[..., :-p, :], right[..., :-p, :], left[..., -p:, :], right[..., -p:, :]
    return DelayedSystem(_in_seconds(lag, dt), A, B, C, D, model.dt)


def _in_seconds(lag: Array, dt: Array) -> Array:
    return nan_unless((lag <= LONGEST).all(-1), concatenate([lag, lag - 1]) * dt[..., None])


def opened(system: DelayedSystem) -> StateSpace:
    """Return the rational part, whose last outputs go into the delays and come back as inputs."""
    n, A, B, C = system.order, system.A, system.B, system.C
    above = concatenate([system.D, C[..., n:]])
    below = concatenate([B[..., n:, :], A[..., n:, n:]])
    into, out = concatenate([B[..., :n, :], A[..., :n, n:]]), [C[..., :n], A[..., n:, :n]]
    D = concatenate([above, below], -2)
    return StateSpace(A[..., :n, :n], into, concatenate(out, -2), D, system.dt)


def _with_chains_joined(system: DelayedSystem) -> DelayedSystem:
    """Make a delay that only follows one at an input into a longer one at that input."""
    n, A, B, delays = system.order, system.A, system.B, system.delays
    for _ in range(delays.shape[-1] - 1):
        feeds, links = A[..., n:, :] != 0, A[..., n:, n:]
        is_alone = (feeds.sum(-1) == 1) & ~(B[..., n:, :] != 0).any(-1)
        follows = feeds[..., n:] & is_alone[..., None] & ~feeds.any(-1)[..., None, :]
        delays += jnp.where(follows, delays[..., None, :], 0).sum(-1)
        moved = jnp.where(follows, links, 0)
        A, B = A.at[..., n:, n:].add(-moved), B.at[..., n:, :].add(moved @ B[..., n:, :])
    return DelayedSystem(delays, A, B, system.C, system.D)


def held(system: DelayedSystem, dt: Array) -> tuple[DelayedSystem, Array]:
    """Return the exact samples for a held input, and whether each delay is at an input or output.

    A delayed input keeps its older sample for `share` of a step, and then has the newer. A delayed
    output is a sample of the signal `1 - share` into a step.
    """
    system = _with_chains_joined(system)
    model, (p, m), k = opened(system), system.D.shape[-2:], system.delays.shape[-1]
    at_input = ~(system.A[..., system.order :, :] != 0).any(-1)
    at_output = ~(system.A[..., system.order :] != 0).any(-2)
    lag, share = in_steps(system.delays, dt)
    A, B, C, e = balance_for_step(model.A, model.B, model.C, dt)
    # How far into a step each delay's source is sampled, and then the whole step.
    until = concatenate([1 - share, jnp.ones(1, share.dtype)])[..., None]
    starts = concatenate([jnp.zeros(1, share.dtype), share])[..., None, :]
    is_newer = until >= starts
    spans = jnp.where(is_newer, until - starts, 0) * dt[..., None, None]
    steps = exact_step(A[..., None, None, :, :], B[..., None, None, :, :], spans)
    newer = jnp.einsum("...ijnj->...inj", steps.held[..., 1:, :, m:])
    whole = steps.held[..., 0, :, :]
    free, parts = steps.transition[..., 0, :, :], [whole[..., m:] - newer, newer, whole[..., :m]]
    states = concatenate([free, *parts])

    n, D = system.order, model.D[..., p:, :]
    direct = [jnp.where(x[..., :k, 1:], D[..., m:], 0) for x in (~is_newer, is_newer)]
    sources = jnp.einsum("...in,...inj->...ij", C[..., p:, :], states[..., :k, :, :])
    sources += concatenate([jnp.zeros((k, n), D.dtype), *direct, D[..., :m]])
    now = model.D[..., :p, m:]
    taps = [jnp.where(x[..., None, :], now, 0) for x in (share > 0, share <= 0)]
    rows = concatenate([states[..., k, :, :], sources, sources], -2)
    e = concatenate([e, jnp.zeros(2 * k, e.dtype)])
    A, B = rescaled(rows[..., :-m], -e), times_power_of_two(rows[..., -m:], e[..., None])
    C = concatenate([system.C[..., :n], *taps])
    result = DelayedSystem(_in_seconds(lag, dt), A, B, C, system.D, dt)
    return result, (at_input | at_output | jnp.isnan(system.delays)).all(-1)
