"""Fitting a discrete system to a record of its input and output, or to an impulse response."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig._base.batching import over_batch
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import nan_unless, promote
from jsig._base.limits import JACOBIAN, check_limit
from jsig._engine.padded_call import Length, Padded, in_size_classes
from jsig._numerics.scaling import balance
from jsig.fitting.measurements import (
    WORK,
    as_order,
    as_record,
    as_sampled,
    as_start,
    as_weights,
    check_same_length,
    layout_hint,
    read_tables,
    spread,
    timed,
)
from jsig.fitting.normal_form import Pair, normalized
from jsig.fitting.output_error import hankel_pair, hankel_width, neutral_pairs, search
from jsig.fitting.records import scaled
from jsig.fitting.results import Fit, IOFit
from jsig.optimization.batched_loop import not_differentiable
from jsig.optimization.least_squares import size_of
from jsig.systems.conversion import ss_of
from jsig.systems.models import StateSpace, System


def fit_io(
    u: ArrayLike,
    y: ArrayLike,
    order: int,
    *,
    weights: ArrayLike | None = None,
    start: System | None = None,
    dt: ArrayLike = 1.0,
    mimo: bool = False,
    at_rest: bool = False,
    max_steps: int = 200,
) -> IOFit:
    """Fit a stable discrete system, and its initial state, to a record of input and output.

        minimise  sum_t weights[t] (y[t] - simulate(system, u, x0=initial_state).y[t])^2

    `u`, `y` and `weights` may be pandas series or frames, with a row for each time. A frame's
    columns are channels if `mimo`, and otherwise a batch. Frames with so many columns that they
    can be fitted as plain arrays are read as those, with a warning if they have more rows.

    Args:
        u: The input, `(..., time)`. If it is all zero, the system is zero and not `converged`.
        y: The output, `(..., time)`. The leading axes of all arguments broadcast.
        order: The number of poles.
        weights: For each sample of `y`, at least 0. A sample whose weight is 0 may be NaN.
        start: A discrete system of this order, whose poles replace the search for a start.
        dt: The sample period to give the system.
        mimo: Whether `u` is `(..., inputs, time)` and `y` is `(..., outputs, time)`. The error
            of each output then counts relative to that output's size, so units do not matter.
        at_rest: Whether the initial state is known to be zero.
        max_steps: The most steps of Levenberg-Marquardt from each start.

    Returns:
        `.system` in state-space form, `.initial_state`, `.loss`, `.converged`, `.steps` and
        `.history`.

    Example:
        >>> u = np.random.default_rng(0).standard_normal(200)
        >>> y = jsig.lfilter([1.0, 0.5], [[1.0, -0.9], [1.0, 0.25]], u)
        >>> [round(pole, 4) for pole in jsig.fit_io(u, y, 1).system.A.ravel().tolist()]
        [0.9, -0.25]
    """
    order, rank = as_order(order), 2 if mimo else 1

    def check(u: Any, y: Any, weights: Any) -> tuple[Any, ...]:
        u = as_record("u", u, rank, "(..., inputs, time)" if mimo else "(..., time)")
        y = as_record("y", y, rank, "(..., outputs, time)" if mimo else "(..., time)")
        check_same_length(u=u, y=y)
        p, m = (y.shape[-2], u.shape[-2]) if mimo else (1, 1)
        needed = order * (m + p + (not at_rest)) + m * p
        weights = as_weights(weights, y.shape[-rank:], needed, f"order {order}", layout_hint(y=y))
        return u, y, weights, (p, m), needed

    u, y, weights, channels, needed = read_tables(check, rank, u=u, y=y, weights=weights)
    dt, start = as_sampled(dt), as_start(start, order, True, channels)
    limit = static_int("max_steps", max_steps, 0)
    options: dict[str, Any] = {"mimo": bool(mimo), "at_rest": bool(at_rest), "needed": needed}
    length = y.shape[-1]
    neutral = neutral_pairs(order, channels[0], length) if start is None else None
    arrays = Padded(u), Padded(y), Padded(weights), Length(length), start, neutral, dt
    run = in_size_classes(_fit_io, work=WORK)
    return timed(run(*arrays, max_steps=limit, **options), dt)


@compiled
def _fit_io(
    u: Array,
    y: Array,
    weights: Array | None,
    length: Array | None,
    start: System | None,
    neutral: Pair | None,
    dt: Array,
    *,
    max_steps: int,
    mimo: bool,
    at_rest: bool,
    needed: int,
) -> IOFit:
    u, y, weights = promote(u, y, weights)
    weights, _ = spread(weights, y.shape[-1 - mimo :])
    if not mimo:
        u, y, weights = jax.tree.map(lambda x: x[..., None, :], (u, y, weights))
    weighted = weights is not None or length is not None

    @not_differentiable
    def fit(u: Array, y: Array, weights: Any, A: Any, C: Any, dt: Array) -> IOFit:
        data = scaled(y[None], u, weights, length, dt, needed)
        found = search(data, _given_pair(A, C, data.y_size), neutral, at_rest, weighted, max_steps)
        A, B, C, D, (x0,), loss, converged, steps, history = found
        return IOFit(StateSpace(A, B, C, D, None), loss, converged, steps, history, x0)

    pair = _start_matrices(start, y)
    return over_batch(
        fit, u=(u, 2), y=(y, 2), weights=(weights, 2), **pair, dt=(jnp.asarray(dt), 0)
    )


def fit_impulse_response(
    h: ArrayLike,
    order: int,
    *,
    weights: ArrayLike | None = None,
    start: System | None = None,
    dt: ArrayLike = 1.0,
    mimo: bool = False,
    max_steps: int = 200,
) -> Fit:
    """Fit a stable discrete system to the start of an impulse response.

        minimise  sum_t weights[t] (h[t] - impulse_response(system, len(h))[t])^2

    `h` and `weights` may be pandas series or frames, read as in `fit_io`: a row for each time. If
    `mimo`, a frame's columns are the outputs of a system with one input.

    Args:
        h: The response, `(..., time)`. It need not have died away.
        order: The number of poles. A delay of `d` samples uses up `d` of them.
        weights: For each sample, at least 0. A sample whose weight is 0 may be NaN.
        start: A discrete system of this order, whose poles replace the search for a start.
        dt: The sample period to give the system.
        mimo: Whether `h` is `(..., outputs, inputs, time)`. `weights` is still `(..., time)`,
            and the error of each output counts relative to that output's size.
        max_steps: The most steps of Levenberg-Marquardt from each start.

    Returns:
        `.system` in state-space form, `.loss`, `.converged`, `.steps` and `.history`.

    Example:
        >>> round(jsig.fit_impulse_response(0.8 ** np.arange(30), 1).system.A.item(), 4)
        0.8
    """
    order, rank = as_order(order), 3 if mimo else 1

    def check(h: Any, weights: Any) -> tuple[Any, ...]:
        h = as_record("h", h, rank, "(..., outputs, inputs, time)" if mimo else "(..., time)")
        p, m = h.shape[-3:-1] if mimo else (1, 1)
        needed = 1 + -(-order // p) + -(-order // m)
        hint, size = layout_hint(max(rank, 2), h=h), p * m * h.shape[-1]
        weights = as_weights(weights, h.shape[-1:], needed, f"order {order}", hint)
        check_limit(f"the size of the Jacobian for order {order}", size * p * order, JACOBIAN)
        return h, weights, (p, m), needed

    h, weights, channels, needed = read_tables(check, rank, h=h, weights=weights)
    dt, start = as_sampled(dt), as_start(start, order, True, channels)
    limit = static_int("max_steps", max_steps, 0)
    length = h.shape[-1]
    neutral = neutral_pairs(order, channels[0], length - 1) if start is None else None
    options: dict[str, Any] = {"order": order, "mimo": bool(mimo), "needed": needed}
    if length <= hankel_width(order):  # the length then shapes the search for a start
        return timed(
            _fit_impulse(h, weights, None, start, neutral, dt, max_steps=limit, **options), dt
        )
    arrays = Padded(h), Padded(weights), Length(length), start, neutral, dt
    return timed(in_size_classes(_fit_impulse, work=WORK)(*arrays, max_steps=limit, **options), dt)


@compiled
def _fit_impulse(
    h: Array,
    weights: Array | None,
    length: Array | None,
    start: System | None,
    neutral: Pair | None,
    dt: Array,
    *,
    max_steps: int,
    order: int,
    mimo: bool,
    needed: int,
) -> Fit:
    h, weights = promote(h, weights)
    h = h if mimo else h[..., None, None, :]
    weighted = weights is not None or length is not None

    # Each input's response, after its first sample, is a free response from a column of B.
    @not_differentiable
    def fit(h: Array, weights: Any, A: Any, C: Any, dt: Array) -> Fit:
        whole = scaled(h.swapaxes(0, 1), h[:0, 0], weights, length, dt, needed)
        y, u, roots = (x[..., 1:] for x in (whole.y, whole.u, whole.root_weights))
        data = whole._replace(y=y, u=u, root_weights=roots, length=whole.length - 1)
        known = _given_pair(A, C, data.y_size) or hankel_pair(y, data.length, order)
        found = search(data, known, neutral, False, weighted, max_steps)
        D = nan_unless(~jnp.isnan(found.loss), data.y_size[:, None] * whole.y[..., 0].T)
        system, share = StateSpace(found.A, found.x0.T, found.C, D, None), y.size / h.size
        return Fit(system, share * found.loss, found.converged, found.steps, share * found.history)

    spread_weights, pair = spread(weights, h.shape[-1:]), _start_matrices(start, h)
    return over_batch(fit, h=(h, 3), weights=spread_weights, **pair, dt=(jnp.asarray(dt), 0))


def _start_matrices(start: System | None, like: Array) -> dict[str, tuple[Array | None, int]]:
    """Return `A` and `C` of a start, as arguments of `over_batch`."""
    if start is None:
        return {"start": (None, 2), "start's C": (None, 2)}
    system = ss_of(start)
    return {
        "start": (system.A.astype(like.dtype), 2),
        "start's C": (system.C.astype(like.dtype), 2),
    }


def _given_pair(A: Array | None, C: Array | None, y_size: Array) -> Pair | None:
    """Return the normal pair of a start, for outputs that were divided by `y_size`."""
    if A is None or C is None:
        return None
    A, scale = balance(A)
    C = C * scale / jnp.where(y_size > 0, y_size, 1)[:, None]
    return normalized(A, jnp.where((C == 0).all(), 1, C / size_of(C)))
