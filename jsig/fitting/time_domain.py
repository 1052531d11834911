"""Fitting a discrete system to a record of its input and output."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, promote
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig.fitting.measurements import (
    as_order,
    as_record,
    as_sampled,
    as_start,
    as_weights,
    check_same_length,
    layout_hint,
    read_tables,
)
from jsig.fitting.members import each_member, outcome, size_of, spread, timed, unless_rounding
from jsig.fitting.records import given_pair, loss_unit, scaled_records, start_matrices
from jsig.fitting.results import IOFit
from jsig.fitting.search import search
from jsig.systems.models import StateSpace
from jsig.systems.system import System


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

    def fit(u: Array, y: Array, weights: Any, A: Any, C: Any, dt: Array) -> IOFit:
        records, y_size, valid = scaled_records(y[None], weights, needed, dt)
        u_size, valid = size_of(u, -1), valid & jnp.isfinite(u).all()
        records = dataclasses.replace(records, u=u / u_size[:, None], at_rest=at_rest)
        run = search(records, order, given_pair(A, C, y_size), None, max_steps, ~valid)
        (linear,), squares = run.at.extra
        B, D = jnp.split(linear[: len(u)].T, [order])
        B, D = B / u_size, unless_rounding(D) / u_size
        x0 = jnp.zeros(order, u.dtype) if at_rest else linear[-1, :order]
        found = run.point.A, B, y_size * run.point.C, y_size * D
        unit = loss_unit(y_size, squares) / y.size
        ((A, B, C, D), x0), (loss, converged, steps, history) = outcome(
            run, valid, (found, x0), unit
        )
        converged &= (u != 0).any(-1).all()
        return IOFit(StateSpace(A, B, C, D, None), loss, converged, steps, history, x0)

    pair = start_matrices(start, y)
    return each_member(
        fit, u=(u, 2), y=(y, 2), weights=(weights, 2), **pair, dt=(jnp.asarray(dt), 0)
    )
