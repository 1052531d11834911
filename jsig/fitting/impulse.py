"""Fitting a discrete system to an impulse response."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, promote
from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._core.limits import JACOBIAN, check_limit
from jsig.fitting.measurements import (
    as_order,
    as_record,
    as_sampled,
    as_start,
    as_weights,
    layout_hint,
    read_tables,
)
from jsig.fitting.members import each_member, outcome, spread, timed
from jsig.fitting.output_error import Records
from jsig.fitting.records import given_pair, loss_unit, scaled_records, start_matrices
from jsig.fitting.results import Fit
from jsig.fitting.search import search
from jsig.fitting.starts import hankel_pair
from jsig.systems.models import StateSpace
from jsig.systems.system import System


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
    def fit(h: Array, weights: Any, A: Any, C: Any, dt: Array) -> Fit:
        whole, y_size, valid = scaled_records(h.swapaxes(0, 1), weights, needed, dt)
        u, y, roots = jax.tree.map(lambda x: x[..., 1:], (whole.u, whole.y, whole.root_weights))
        records, given = Records(u, y, roots, at_rest=False), given_pair(A, C, y_size)
        first = hankel_pair(records.y, order) if given is None else None
        run = search(records, order, given, first, max_steps, ~valid)
        linear, squares = run.at.extra
        B, D = linear[:, 0, :order].T, whole.y[..., 0].T
        found = run.point.A, B, y_size * run.point.C, y_size * D
        (A, B, C, D), fields = outcome(run, valid, found, loss_unit(y_size, squares) / h.size)
        return Fit(StateSpace(A, B, C, D, None), *fields)

    weighted, pair = spread(weights, h.shape[-1:]), start_matrices(start, h)
    return each_member(fit, h=(h, 3), weights=weighted, **pair, dt=(jnp.asarray(dt), 0))
