"""Estimating the state from noisy outputs: Kalman's steady gain, and his filter."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike, as_real, positive
from jsig._base.checks import check_real, require, require_of, warn_if_column
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues, in_order
from jsig._linalg.products import product
from jsig._numerics.scaling import epsilon
from jsig._precision.digits import has_digits, in_float64
from jsig.control.lyapunov import left_side, lyapunov
from jsig.control.matrices import (
    adjoint,
    as_flag,
    as_weight,
    hermitian_part,
    is_weight,
    require_solved,
    square,
)
from jsig.control.riccati import as_weights, require_semidefinite, riccati
from jsig.systems.conversion import matrices_of
from jsig.systems.models import System
from jsig.systems.operands import as_period, as_proper, system_has_digits

_DOUBLINGS = 48
_LOG_2_PI = math.log(2 * math.pi)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Estimator:
    """What `kalman_gain` returns. Below, `e = y - C x - D u` is the innovation.

    Attributes:
        gain: `L`, `(..., states, outputs)`. The estimate's derivative, or in discrete time the
            prediction of the next state, is `A x + B u + L e`.
        covariance: `P`, `(..., states, states)`, of the error in that estimate.
        poles: The eigenvalues of `A - L C`, `(..., states)`, sorted as by `poles`.
        update_gain: `M`, shaped like `L`, for which `x + M e` takes in the present sample too.
            `None` in continuous time.
    """

    gain: Array
    covariance: Array
    poles: Array
    update_gain: Array | None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class StateEstimate:
    """What `kalman_filter` returns.

    Attributes:
        states: `(..., states, time)`, each from the samples up to and including its own.
        innovations: `y` less its prediction from earlier samples, laid out like `y`. NaN where
            `y` is missing.
        log_likelihood: `(...)`: the log of the Gaussian density of the samples that are present.
        final_state: `(..., states)`, predicted for the sample after the last: the `x0` to go on
            from.
        final_covariance: `(..., states, states)`: the `P0` to go on from.
        covariances: `(..., states, states, time)`, of the errors in `states`, or `None` unless it
            was asked for.
    """

    states: Array
    innovations: Array
    log_likelihood: Array
    final_state: Array
    final_covariance: Array
    covariances: Array | None


def kalman_gain(
    system: System, Q: ArrayLike, R: ArrayLike, *, cross: ArrayLike | None = None
) -> Estimator:
    """Design the steady Kalman filter: the stable observer whose error has the least covariance.

        x' = A x + B u + w,   y = C x + D u + v

    where `x'` is the derivative, or in discrete time the next state, and `w` and `v` are white.

    Args:
        system: Any proper system; the states are those of `system.to_ss()`.
        Q: The covariance of `w`, or in continuous time its intensity: `(..., states, states)`, or
            a number for that multiple of the identity. For noise that enters with `u`, pass
            `B W B'`.
        R: The same of `v`: `(..., outputs, outputs)`, or a number. In discrete time it may be
            singular.
        cross: The same between `w` and `v`, `(..., states, outputs)`. Zero by default.

    Returns:
        An `Estimator`, with `gain`, `covariance`, `poles` and `update_gain`. Where no gain is both
        stable and best, host data raises, and other data gives NaN.

    Example:
        >>> walk = jsig.ss(1, 0, 1, 0, dt=1)
        >>> jsig.kalman_gain(walk, Q=1, R=2).gain.round(6).tolist()
        [[0.5]]
    """
    system = as_proper(system)
    weights = as_weights(Q, R, cross, system.order, system.outputs)
    result, semidefinite = in_float64(_kalman_gain, system_has_digits(system))(system, *weights)
    require_semidefinite(semidefinite, *weights)
    message = (
        "there is no stable filter to working precision: the outputs must show every mode that is "
        "not stable, Q must drive every mode on the boundary of stability, and in continuous time "
        "R must be invertible"
    )
    require_solved(result.gain, message, system, *weights)
    return result


@compiled
def _kalman_gain(system: System, Q: Any, R: Any, S: Any) -> tuple[Estimator, Array]:
    A, _, C, _ = matrices_of(system, float_dtype(system.dtype, Q, R, S))
    dual, valid = riccati(
        adjoint(A), adjoint(C), Q, R, S, discrete=system.is_discrete, semidefinite=True
    )
    P, update = dual.cost, None
    if system.is_discrete:
        spread = C @ P @ adjoint(C) + hermitian_part(square(jnp.asarray(R, A.dtype), C.shape[-2]))
        update = P @ adjoint(C) @ lapack.checked_inverse(spread)[0]
    poles = in_order(dual.poles.conj()) if jnp.iscomplexobj(A) else dual.poles
    return Estimator(adjoint(dual.gain), P, poles, update), valid


def kalman_filter(
    system: System,
    y: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    *,
    u: ArrayLike | None = None,
    dt: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    P0: ArrayLike | None = None,
    return_covariances: bool = False,
) -> StateEstimate:
    """Estimate the state at each sample from noisy outputs, some of which may be missing.

        x[k+1] = A x[k] + B u[k] + w[k],   y[k] = C x[k] + D u[k] + v[k]

    where `w` and `v` are independent, white and Gaussian.

    Args:
        system: A real, proper system; the states are those of `system.to_ss()`.
        y: `(..., time)` for one input and one output, else `(..., outputs, time)`. NaN marks a
            missing sample, in any of the outputs.
        Q: The covariance of `w`, `(..., states, states)`, or a number for that multiple of the
            identity.
        R: The covariance of `v`, `(..., outputs, outputs)`, or a number likewise.
        u: `(..., time)` for one input and one output, else `(..., inputs, time)`. Zero by default.
        dt: For a continuous system, the time between samples, `(...)`. `Q` then is the intensity
            of white noise on the state's derivative, and `u` is held between samples.
        x0: The mean of the state at the first sample, `(..., states)`. Zero by default.
        P0: Its covariance, given like `Q`. By default that which `w` alone keeps up, for which
            the system must be stable.
        return_covariances: Whether to keep the error's covariance at every sample.

    Returns:
        A `StateEstimate`, with `states`, `innovations`, `log_likelihood`, `final_state`,
        `final_covariance` and `covariances`.

    Example:
        >>> level = jsig.ss(1, 0, 1, 0, dt=1)
        >>> jsig.kalman_filter(level, [2, np.nan, 7], Q=0, R=1, P0=1).states.round(6).tolist()
        [[1.0, 1.0, 3.0]]
    """
    system = as_proper(system)
    if system.is_discrete == (dt is not None):
        raise ValueError("dt must be given for a continuous system, and only for such a one")
    dt = as_period(dt)
    if system.dtype.kind == "c":
        raise TypeError(f"system must be real, got {system.dtype}")
    n, y = system.order, _as_channels("y", y, system, system.outputs)
    if system.is_siso:
        warn_if_column("y", y)
    require(lambda y: ~np.isinf(y), "y must be finite, or NaN where it is missing", y=y)
    if u is not None:
        u = _as_channels("u", u, system, system.inputs)
        if u.shape[-1] != y.shape[-1]:
            raise ValueError(f"u must have {y.shape[-1]} samples like y, got shape {u.shape}")
        require(np.isfinite, "u must be finite", u=u)
    if x0 is not None:
        x0 = as_real("x0", x0)
        if jnp.shape(x0)[-1:] not in ((), (n,)):
            raise ValueError(f"x0 must have shape (..., {n}), got {jnp.shape(x0)}")
        require(np.isfinite, "x0 must be finite", x0=x0)
    Q, R = as_weight("Q", Q, n), as_weight("R", R, system.outputs)
    P0 = None if P0 is None else as_weight("P0", P0, n)
    for name, x in ("Q", Q), ("R", R), ("P0", P0):
        check_real(name, 0.0 if x is None else x)
    # A covariance has the square of the state's range, and a vague start leaves float32 no digits.
    widen = has_digits(y) if jax.default_backend() == "tpu" else not jax.enable_x64.value
    body = in_float64(_kalman_filter, widen)
    keep = as_flag("return_covariances", return_covariances)
    result, (semidefinite, started, regular) = body(system, y, u, dt, Q, R, x0, P0, keep=keep)
    require_of(semidefinite, "Q, R and P0 must be symmetric and positive semidefinite", Q, R, P0)
    require_of(started, "P0 must be given for a system that is not stable", system, Q)
    message = "the predicted outputs must have a finite, invertible covariance; make R larger"
    require_of(regular, message, system, y, u, Q, R, x0, P0)
    return result


def _as_channels(name: str, value: Any, system: System, count: int) -> Any:
    x = as_real(name, value)
    if jnp.ndim(x) == 0 or (not system.is_siso and jnp.shape(x)[-2:-1] != (count,)):
        layout = "(..., time)" if system.is_siso else f"(..., {count}, time)"
        raise ValueError(f"{name} must have shape {layout}, got {jnp.shape(x)}")
    return x


@compiled
def _kalman_filter(
    system: System, y: Any, u: Any, dt: Any, Q: Any, R: Any, x0: Any, P0: Any, *, keep: bool
) -> tuple[StateEstimate, tuple[Array, Array, Array]]:
    dtype = float_dtype(system.dtype, y, u, dt, Q, R, x0, P0)
    A, B, C, D = matrices_of(system, dtype)
    (p, n), y = C.shape[-2:], jnp.asarray(y, dtype)
    y = y[..., None, :] if system.is_siso else y
    if u is None:
        u, B, D = jnp.zeros((0, y.shape[-1]), dtype), B[..., :0], D[..., :0]
    else:
        u = jnp.asarray(u[..., None, :] if system.is_siso else u, dtype)
    Q, R = square(jnp.asarray(Q, dtype), n), square(jnp.asarray(R, dtype), p)
    x0 = jnp.asarray(0 if x0 is None else x0, dtype) + jnp.zeros(n, dtype)
    P0 = None if P0 is None else square(jnp.asarray(P0, dtype), n)
    dt = None if dt is None else positive(jnp.asarray(dt, dtype))
    weights = {"Q": (Q, 2), "R": (R, 2), "P0": (P0, 2)}
    batch = batch_shape(system=(A, 2), y=(y, 2), u=(u, 2), dt=(dt, 0), x0=(x0, 1), **weights)
    valid, started = is_weight(Q) & is_weight(R), jnp.asarray(True)
    if dt is not None:
        A, B, Q = _sampled(*(dt[..., None, None] * M for M in (A, B, Q)))
    if P0 is None:
        P0 = lyapunov(A, Q, discrete=True)
        started = (abs(eigenvalues(lax.stop_gradient(A))) < 1).all(-1)
        started &= jnp.isfinite(P0).all((-2, -1))
    else:
        valid &= is_weight(P0)
    ok = jnp.broadcast_to(valid & started, batch)
    x0, P0 = (nan_unless(ok, broadcast_batch(x, batch, rank)) for x, rank in ((x0, 1), (P0, 2)))
    Q, R, P0 = map(hermitian_part, (Q, R, P0))
    states, innovations, log_likelihood, x, P, covariances = _kalman_recursion(
        A, B, C, D, Q, R, P0, x0, y, u, keep=keep
    )
    innovations = innovations[..., 0, :] if system.is_siso else innovations
    result = StateEstimate(states, innovations, log_likelihood, x, P, covariances if keep else None)
    return result, (valid, started, ~jnp.isnan(log_likelihood))


def _sampled(A: Array, B: Array, Q: Array) -> tuple[Array, Array, Array]:
    """Return the three for a step of 1, by doubling a very short one.

    Van Loan's exponential holds `exp(-A)`, which overflows for a stiff system. `B` and `Q` are
    carried as means over the step, and the transition less the identity.
    """
    batch, short = batch_shape(A=(A, 2), B=(B, 2), Q=(Q, 2)), A * 2.0**-_DOUBLINGS

    def double(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        E, B, Q = state
        return (2 * E + E @ E, B + E @ B / 2, Q + left_side(E, Q, True) / 2), None

    start = short + short @ short / 2, B + short @ B / 2, Q + left_side(short, Q, False) / 2
    whole = tuple(broadcast_batch(M, batch, 2) for M in start)
    E, B, Q = loops.scan(double, whole, length=_DOUBLINGS)[0]
    return E + jnp.eye(A.shape[-1], dtype=A.dtype), B, Q


def _result_types(A: Typed, *others: Typed, keep: bool) -> tuple[Typed, ...]:
    x, y, _ = others[-3:]
    n, length = A.shape[0], y.shape[1]
    kept = Typed((n, n, length if keep else 0), A.dtype)
    return Typed((n, length), A.dtype), y, Typed((), A.dtype), x, A, kept


@routine((2, 2, 2, 2, 2, 2, 2, 1, 2, 2), _result_types, of_member=True)
def _kalman_recursion(
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    Q: Array,
    R: Array,
    P0: Array,
    x0: Array,
    y: Array,
    u: Array,
    *,
    keep: bool,
) -> tuple[Array, ...]:
    (p, n), missing = C.shape, jnp.isnan(y)

    def step(state: tuple[Array, Array], sample: Any) -> tuple[tuple[Array, Array], Any]:
        (x, P), (y, drive, present) = state, sample
        # A missing output becomes one that shows no state, and is zero with unit variance.
        seen = jnp.where(present[:, None], C, 0)
        noise = jnp.where(present & present[:, None], R, jnp.eye(p, dtype=bool))
        e, CP = jnp.where(present, y - (C * x).sum(-1), 0), product(seen, P)
        solved, log_det = _eliminate(product(CP, seen.T) + noise, jnp.hstack([CP, e[:, None]]))
        M = solved[:, :n].T
        x = x + (M * e).sum(-1)
        # Joseph's form, (I - M C) P (I - M C)' + M R M', in which rounding of M has no first order.
        P = P - product(M, CP)
        P = hermitian_part(P + product(product(M, noise) - product(P, seen.T), M.T))
        surprise = log_det + (e * solved[:, n]).sum() + present.sum(dtype=e.dtype) * _LOG_2_PI
        ahead = (A * x).sum(-1) + drive, hermitian_part(product(product(A, P), A.T)) + Q
        return ahead, (x, e, surprise, P if keep else None)

    samples = (jnp.where(missing, 0, y) - D @ u).T, (B @ u).T, ~missing.T
    (x, P), (states, innovations, surprises, kept) = loops.scan(step, (x0, P0), samples)
    covariances = jnp.moveaxis(kept, 0, -1) if keep else jnp.zeros((n, n, 0), A.dtype)
    innovations = jnp.where(missing, jnp.nan, innovations.T)
    return states.T, innovations, 0 * x0.sum() - surprises.sum() / 2, x, P, covariances


def _eliminate(S: Array, Y: Array) -> tuple[Array, Array]:
    """Return `S^-1 Y` and `log det S`, or NaN unless `S` is positive definite."""
    p, least = len(S), 4 * epsilon(S) * jnp.diagonal(S)

    def step(M: Array, k: Array) -> tuple[Array, Array]:
        pivot = nan_unless(M[k, k] > least[k], M[k, k])
        row = M[k] / pivot
        return jnp.where(jnp.arange(p)[:, None] == k, row, M - M[:, k, None] * row), jnp.log(pivot)

    M, logs = loops.scan(step, jnp.hstack([S, Y]), jnp.arange(p), unroll=p <= 3)
    return M[:, p:], logs.sum()
