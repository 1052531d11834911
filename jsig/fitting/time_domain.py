"""Fitting a discrete system to a record of its input and output, or to an impulse response.

The user's units are taken out here, and put back in what `output_error` finds.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike
from jsig._base.batching import over_batch
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._base.limits import JACOBIAN, check_limit
from jsig._numerics.scaling import balance
from jsig.fitting.measurements import (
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
    unless_rounding,
    weigh,
)
from jsig.fitting.normal_form import Pair, normalized
from jsig.fitting.output_error import Records, hankel_pair, search
from jsig.fitting.results import Fit, IOFit
from jsig.optimization.batched_loop import not_differentiable
from jsig.optimization.least_squares import size_of
from jsig.optimization.levenberg_marquardt import outcome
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
    return timed(_fit_io(u, y, weights, start, dt, max_steps=limit, order=order, **options), dt)


@compiled
def _fit_io(
    u: Array,
    y: Array,
    weights: Array | None,
    start: System | None,
    dt: Array,
    *,
    max_steps: int,
    order: int,
    mimo: bool,
    at_rest: bool,
    needed: int,
) -> IOFit:
    u, y, weights = promote(u, y, weights)
    weights, _ = spread(weights, y.shape[-1 - mimo :])
    if not mimo:
        u, y, weights = jax.tree.map(lambda x: x[..., None, :], (u, y, weights))

    @not_differentiable
    def fit(u: Array, y: Array, weights: Any, A: Any, C: Any, dt: Array) -> IOFit:
        records, y_size, valid = _scaled_records(y[None], weights, needed, dt)
        u_size, valid = size_of(u, -1), valid & jnp.isfinite(u).all()
        records = dataclasses.replace(records, u=u / u_size[:, None], at_rest=at_rest)
        run = search(records, order, _given_pair(A, C, y_size), None, max_steps, ~valid)
        (linear,), squares = run.at.extra
        B, D = jnp.split(linear[: len(u)].T, [order])
        B, D = B / u_size, unless_rounding(D) / u_size
        x0 = jnp.zeros(order, u.dtype) if at_rest else linear[-1, :order]
        found = run.point.A, B, y_size * run.point.C, y_size * D
        unit = _loss_unit(y_size, squares) / y.size
        ((A, B, C, D), x0), (loss, converged, steps, history) = outcome(
            run, valid, (found, x0), unit
        )
        converged &= (u != 0).any(-1).all()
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
    fit = _fit_impulse(
        h, weights, start, dt, max_steps=limit, order=order, mimo=bool(mimo), needed=needed
    )
    return timed(fit, dt)


@compiled
def _fit_impulse(
    h: Array,
    weights: Array | None,
    start: System | None,
    dt: Array,
    *,
    max_steps: int,
    order: int,
    mimo: bool,
    needed: int,
) -> Fit:
    h, weights = promote(h, weights)
    h = h if mimo else h[..., None, None, :]

    # Each input's response, after its first sample, is a free response from a column of B.
    @not_differentiable
    def fit(h: Array, weights: Any, A: Any, C: Any, dt: Array) -> Fit:
        whole, y_size, valid = _scaled_records(h.swapaxes(0, 1), weights, needed, dt)
        u, y, roots = jax.tree.map(lambda x: x[..., 1:], (whole.u, whole.y, whole.root_weights))
        records, given = Records(u, y, roots, at_rest=False), _given_pair(A, C, y_size)
        first = hankel_pair(records.y, order) if given is None else None
        run = search(records, order, given, first, max_steps, ~valid)
        linear, squares = run.at.extra
        B, D = linear[:, 0, :order].T, whole.y[..., 0].T
        found = run.point.A, B, y_size * run.point.C, y_size * D
        (A, B, C, D), fields = outcome(run, valid, found, _loss_unit(y_size, squares) / h.size)
        return Fit(StateSpace(A, B, C, D, None), *fields)

    weighted, pair = spread(weights, h.shape[-1:]), _start_matrices(start, h)
    return over_batch(fit, h=(h, 3), weights=weighted, **pair, dt=(jnp.asarray(dt), 0))


def _scaled_records(y: Array, weights: Any, needed: int, dt: Array) -> tuple[Records, Array, Array]:
    """Return `y` as free responses, the size `(outputs, 1)` taken out of it, and its validity."""
    y, roots, valid = weigh(
        y, jnp.ones(y.shape[1:], y.dtype) if weights is None else weights, needed
    )
    size = size_of(y * roots, (0, 2))[:, None]
    size *= (y != 0).any((0, 2))[:, None]
    scaled = y / jnp.where(size > 0, size, 1)
    no_input = jnp.zeros((0, y.shape[-1]), y.dtype)
    records = Records(no_input, scaled, None if weights is None else roots, at_rest=False)
    return records, size, valid & (dt > 0)


def _loss_unit(y_size: Array, squares: Array) -> Array:
    """Return the outputs' squared size, averaged by their shares of the loss."""
    shares = squares + jnp.finfo(squares.dtype).tiny
    return y_size[:, 0] ** 2 @ (shares / shares.sum())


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
    C = C * scale / jnp.where(y_size > 0, y_size, 1)
    return normalized(A, jnp.where((C == 0).all(), 1, C / size_of(C)))
