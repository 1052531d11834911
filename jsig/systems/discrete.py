"""Running a discrete system on the part of the engine that suits its form."""

import jax
import jax.numpy as jnp
from jax import Array

from jsig._core.arrays import nan_unless
from jsig._core.polynomials import leading_zeros, shift_left, with_degree
from jsig._core.shapes import concatenate
from jsig._core.undefined import dropped
from jsig._recurrence import state_space as engine
from jsig._recurrence.cascade import all_pole, cascade
from jsig._recurrence.direct import run_direct
from jsig._recurrence.lagged import correlation
from jsig._recurrence.methods import Method
from jsig.filters.coefficients import normalize_ba, normalize_sos
from jsig.systems.models import SecondOrderSections, System, TransferFunction
from jsig.systems.realizations import proper


def matrices_of(system: System, dtype: jnp.dtype) -> tuple[Array, Array, Array, Array]:
    """Return `A, B, C, D` of `system.to_ss()`, realised in the precision of `dtype`."""
    model = in_precision_of(system, dtype).to_ss()
    A, B, C, D = (M.astype(dtype) for M in (model.A, model.B, model.C, model.D))
    return A, B, C, D


def in_precision_of(system: System, dtype: jnp.dtype) -> System:
    """Widen the arrays of `system` to the precision of `dtype`. Real ones stay real."""
    real = jnp.finfo(dtype).dtype
    return jax.tree.map(lambda x: x.astype(jnp.promote_types(x.dtype, real)), system)


def run_discrete(
    system: System, u: Array, x0: Array | None, keep: bool, method: Method
) -> tuple[Array, Array, Array | None]:
    """Return the output, the next state and, with `keep`, all states, those of `system.to_ss()`."""
    start = jnp.zeros(system.order, u.dtype) if x0 is None else x0
    M = engine.pack(*matrices_of(system, u.dtype))
    if isinstance(system, SecondOrderSections):
        sections = normalize_sos(system.sections.astype(u.dtype))
        zi = start.reshape(*start.shape[:-1], sections.shape[-2], 2)
        y, zf = cascade(sections, u[..., 0, :], zi, method)
        y, final = y[..., None, :], zf.reshape(*zf.shape[:-2], system.order)
    elif isinstance(system, TransferFunction) and system.order:
        y, final = _run_polynomials(system, u[..., 0, :], start, x0 is None, method)
    else:
        y, final = engine.state_space(M, u, start, method)
    return y, final, engine.trajectory(M, u, start, method) if keep else None


def _run_polynomials(
    system: TransferFunction, u: Array, x0: Array, at_rest: bool, method: Method
) -> tuple[Array, Array]:
    """The controller form's state is the latest values of `v = u / den`, and `y = num v`."""
    n = system.order
    num, den = (p.astype(u.dtype) for p in (system.num, system.den))
    # Leading zeros that pad a member to the batch's order become delays that cancel.
    count, width = leading_zeros(den), max(num.shape[-1], n + 1)
    num = with_degree(num, width - 1)
    jump = dropped(num, jnp.arange(width) < (width - n - 1 + count)[..., None])
    jump += dropped(den, jnp.arange(n + 1) < count[..., None])
    b = shift_left(with_degree(num, n), count) + jump[..., None]
    b, a = normalize_ba(b, nan_unless(proper(system), shift_left(den, count)))
    zi = fed_back = x0
    if not at_rest:
        past_u = x0 + correlation(a, x0, 1, n, method)
        past_y = correlation(b, x0, 0, n, method)
        zi = correlation(past_u, b, 1, n, method) - correlation(past_y, a, 0, n, method)
        fed_back = -correlation(x0, a, 0, n, method)
    y, _ = run_direct(b, a, u, zi, method)
    v, _ = all_pole(a, u, fed_back, method)
    return y[..., None, :], concatenate([v[..., : -n - 1 : -1], x0])[..., :n]
