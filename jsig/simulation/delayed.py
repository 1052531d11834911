"""The responses in time of a system with dead time.

In discrete time they are one lagged recurrence. Continuous time is cut into equal cells, whose
edges include an even grid's times. The rational part is integrated exactly across each, and what
goes into a delay is kept as its nearest cubic. That has the signal's first four moments, which are
all that the states notice of it until a high order. A delay of any length shifts those cubics, and
is a lagged recurrence again.

The same is done with straight lines, whose far larger error shows whether cells are too long.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Legendre, legendre

from jsig._base.batching import over_batch
from jsig._base.checks import check_real, is_eager, on_host, warn
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype, nan_unless
from jsig._base.shapes import batch_shape, concatenate, pad_last
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalues
from jsig._linalg.holds import balance_for_step
from jsig._linalg.matrix_functions import expm_of_balanced
from jsig._numerics.scaling import peak_exponent, power_of_two
from jsig._precision.digits import in_float64
from jsig.simulation.lagged import lagged
from jsig.simulation.time_grids import TimeGrid, timeline
from jsig.systems.dead_time import closed, in_steps, lags_of, opened
from jsig.systems.models import DelayedSystem, StateSpace
from jsig.systems.operands import cast, system_has_digits

Drive: TypeAlias = Literal["step", "impulse", "foh", "zoh"]

_TERMS, _FEWER_TERMS = 4, 2
_FEWEST_CELLS, _MOST_CELLS, _MOST_WORK = 256, 2**17, 2**23
# Differences between the two solutions, over the peak: one worth shorter cells, and one too large.
_WANTED, _TOLERATED = 1e-4, 1e-2


def respond(system: DelayedSystem, u: Any, grid: TimeGrid | None, count: int, drive: Drive) -> Any:
    """Return `(..., outputs, time)` for an input `u`, or else `(..., outputs, inputs, time)`."""
    precise = system_has_digits(system)
    if grid is None:
        return in_float64(_in_samples, precise)(system, u, count=count, drive=drive)
    check_real("u, for a continuous system with dead time,", 0.0 if u is None else u)
    steps = max(math.prod(np.shape(grid.times)[-1:]) - 1, 1)
    run, cells = in_float64(_in_cells, precise), steps * -(-_FEWEST_CELLS // steps)
    y, doubt = run(system, u, grid, cells=cells, drive=drive)
    if not is_eager(doubt):
        return y
    most = min(_MOST_CELLS, _MOST_WORK // max(doubt.size, 1))
    while (worst := np.nanmax(np.asarray(doubt), initial=0)) > _WANTED and 4 * cells <= most:
        cells *= 16 if worst > 100 * _WANTED and 16 * cells <= most else 4
        y, doubt = run(system, u, grid, cells=cells, drive=drive)
    if worst > _TOLERATED and on_host(system):
        warn(
            "the response is NaN where it is too fast for a span this long, or very near a delayed "
            "jump; use a shorter span or more times"
        )
    return y


@compiled
def _in_samples(system: DelayedSystem, u: Any, *, count: int, drive: Drive) -> Array:
    dtype, lags = float_dtype(system.dtype, u), pad_last(lags_of(system) - 1, system.order, 0) + 1
    model, ok = closed(system, lags[..., system.order :] == 0)
    A, B, C, D = (nan_unless(ok, x.astype(dtype)) for x in (model.A, model.B, model.C, model.D))
    if u is not None:
        u = jnp.asarray(u, dtype)
        return C @ lagged(A, lags, (B @ u).mT).mT + D @ u
    signal = jnp.ones(count, dtype) if drive == "step" else jnp.eye(1, count, dtype=dtype)[0]
    v = lagged(A[..., None, :, :], lags[..., None, :], B.mT[..., None, :] * signal[:, None])
    return jnp.einsum("...pi,...mni->...pmn", C, v) + D[..., None] * signal


@compiled
def _in_cells(
    system: DelayedSystem, u: Any, grid: TimeGrid, *, cells: int, drive: Drive
) -> tuple[Array, Array]:
    """Return the response, and for each member how far the two solutions differ."""
    dtype = float_dtype(system.dtype, u, grid.times)
    typed: Any = cast(system, dtype)
    line = timeline(grid, dtype)
    t, u = line.times, None if u is None else jnp.asarray(u, dtype)
    if u is not None:  # the steps may have digits that late times lack
        even = line.mean_step[..., None] * jnp.arange(t.shape[-1], dtype=dtype)
        t = jnp.where(line.even, even, pad_last(jnp.cumsum(line.steps, -1), 1, 0))
    typed = _derivative(typed) if drive == "impulse" else typed
    batch_shape(system=(jnp.empty(typed.batch_shape), 0), u=(u, 2), t=(t, 1))
    fields = {name: (getattr(typed, name), rank) for name, rank in typed._ranks.items()}
    member = functools.partial(_of_member, cells=cells, is_held=drive == "zoh")
    y, doubt = over_batch(member, **fields, u=(u, 2), t=(t, 1))
    return y if u is None else y[..., 0, :], doubt


def _derivative(system: DelayedSystem) -> DelayedSystem:
    """Return the system whose step response is this one's slope. Slopes are delayed too."""
    n, k = system.order, system.delays.shape[-1]
    rows = concatenate([system.A, jnp.zeros((n + k, k), system.dtype), system.B])

    def slope(of: Array) -> Array:
        return of[..., :n] @ rows[..., :n, :] + pad_last(of[..., n:], n + k, system.inputs)

    (A, B), (C, D) = (
        jnp.split(x, [n + 2 * k], -1)
        for x in (concatenate([rows, slope(system.A[..., n:, :])], -2), slope(system.C))
    )
    return DelayedSystem(concatenate([system.delays] * 2), A, B, C, D)


def _of_member(*arrays: Any, cells: int, is_held: bool) -> tuple[Array, Array]:
    """Return the response `(outputs, experiments, time)`, and the doubt."""
    *fields, u, t = arrays
    system = DelayedSystem(*fields)
    h = jnp.where(t[-1] <= 0, 1, t[-1]) / cells
    model, cell = _across_a_cell(opened(system), h)

    def inputs(times: Array) -> Array:
        if u is None:
            return jnp.eye(system.inputs, dtype=t.dtype)[..., None] * (times >= 0)
        i = (jnp.searchsorted(t, times, "right") - 1).clip(0, len(t) - 1)
        following = jnp.minimum(i + 1, len(t) - 1)
        share = (times - t[i]) / jnp.where(following > i, t[following] - t[i], 1)
        return (u[:, i] if is_held else u[:, i] + share * (u[:, following] - u[:, i]))[None]

    now = inputs(t) if u is None else u[None]
    y = _solved(model, cell, system.delays, inputs, now, t, h, cells, _TERMS)
    model, cell, delays, now, t, h = lax.stop_gradient((model, cell, system.delays, now, t, h))
    rough = _solved(model, cell, delays, inputs, now, t, h, cells, _FEWER_TERMS)
    peaks = jnp.nan_to_num(abs(y), nan=0).max(-1, keepdims=True)
    doubt = lax.stop_gradient(abs(y - rough) / jnp.where(peaks > 0, peaks, 1))
    # Neither solution would see a mode that rings within one cell go around a loop.
    n, rates = system.order, eigenvalues(model.A) * h
    rings = ((abs(rates.imag) > 4) & (rates.real > -4)).any() & (system.A[n:, :n] != 0).any()
    doubt = jnp.where(rings | _is_too_quick(model, delays, h), jnp.inf, doubt)
    return nan_unless(~(doubt > _TOLERATED), y), jnp.nan_to_num(doubt, nan=0).max()


def _is_too_quick(model: StateSpace, delays: Array, h: Array) -> Array:
    """Both solutions would damp a loop that swings within a cell, even if it is unstable."""
    k, eye = len(delays), jnp.eye(model.order, dtype=h.dtype)
    G = model.D[-k:, -k:]
    if model.order:
        G += model.C[-k:] @ lapack.solve(2j * eye - h * model.A, (h + 0j) * model.B[:, -k:])
    return (delays < 2 * h).any() & (abs(eigenvalues(abs(G))) > 0.8).any()


def _legendre(s: Array, terms: int) -> Array:
    """Return the first polynomials that are orthogonal on [0, 1], along a new last axis."""
    x = 2 * s - 1
    return jnp.stack([jnp.ones_like(x), x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x][:terms], -1)


def _gauss(terms: int, dtype: np.dtype) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(terms)
    return jnp.asarray((nodes + 1) / 2, dtype), jnp.asarray(weights / 2, dtype)


def _across_a_cell(model: StateSpace, h: Array) -> tuple[StateSpace, Array]:
    """Return the balanced model, and the map from a cell's state and inputs to its last state and
    the outputs of its states. Signals are their Legendre coefficients, channel by channel.

    One exponential has it all, with chains of integrators before the inputs and after the outputs.
    """
    A, B, C, _ = balance_for_step(model.A, model.B, model.C, h)
    n, (p, m), q = model.order, model.D.shape, _TERMS
    into, out = (power_of_two(peak_exponent(x), h.dtype) for x in (h * B.T, C))
    chain, first = np.eye(q, k=1, dtype=h.dtype), np.eye(1, q, dtype=h.dtype)
    size = n + q * (m + p)
    top = pad_last(concatenate([h * A, jnp.kron(h * B / into.T, first)]), 0, q * p)
    middle = np.pad(np.kron(np.eye(m, dtype=h.dtype), chain), [(0, 0), (n, q * p)])
    integrators = jnp.pad(np.kron(np.eye(p, dtype=h.dtype), chain.T), [(0, 0), (q * m, 0)])
    bottom = concatenate([jnp.kron(C / out, first.T), integrators])
    joined = expm_of_balanced(jnp.concatenate([top, middle, bottom]))[0]
    joined = jnp.concatenate([joined[:n], joined[size - q * p :]])[:, : n + q * m]

    # The chains hold derivatives at the start, and integrals against `(1 - s)^i / i!`.
    basis = [Legendre.basis(i, [0, 1]) for i in range(q)]
    starts = np.array([[P.deriv(i)(0) for P in basis] for i in range(q)], h.dtype)
    moments = np.array([[(-1) ** i * P.deriv(i)(1) for i in range(q)] for P in basis], h.dtype)
    moments *= np.arange(1, 2 * q, 2, dtype=h.dtype)[:, None]
    joined = concatenate([joined[:, :n], joined[:, n:] @ jnp.kron(jnp.diag(into[:, 0]), starts)])
    cell = jnp.concatenate([joined[:n], jnp.kron(jnp.diag(out[:, 0]), moments) @ joined[n:]])
    return StateSpace(A, B, C, model.D), cell


def _shifts(share: Array, terms: int) -> tuple[Array, Array]:
    """Return how an older and a newer cell make up one that is `share` of a cell later."""
    nodes, weights = _gauss(terms, share.dtype)

    def part(start: Any, length: Array, back: Array) -> Array:
        s = start + length[:, None] * nodes
        here, there = _legendre(s, terms), _legendre(s - back[:, None], terms)
        matrix = jnp.einsum("k,g,kgi,kgj->kij", length, weights, here, there)
        matrix *= np.arange(1, 2 * terms, 2, dtype=share.dtype)[:, None]
        whole = jnp.einsum("kl,kij->kilj", jnp.eye(len(share), dtype=share.dtype), matrix)
        return whole.reshape(len(share) * terms, -1)

    return part(0, share, share - 1), part(share[:, None], 1 - share, share)


def _solved(
    model: StateSpace,
    cell: Array,
    delays: Array,
    inputs: Callable[[Array], Array],
    now: Array,
    t: Array,
    h: Array,
    cells: int,
    q: int,
) -> Array:
    """Return the response with `q` terms in each cell. `now` is the input at the times `t`."""
    n, k, dtype = model.order, len(delays), t.dtype
    p, m = model.outputs - k, model.inputs - k

    def kept(channels: int) -> np.ndarray:
        return np.append(np.arange(n), n + np.arange(channels * _TERMS).reshape(-1, _TERMS)[:, :q])

    cell = cell[kept(p + k)][:, kept(m + k)]
    into = cell[n + q * p :] + pad_last(jnp.kron(model.D[p:], jnp.eye(q, dtype=dtype)), n, 0)
    lag, share = in_steps(delays, h)
    # The signals are the states, and what goes into the delays for an older and a newer cell.
    rows = jnp.concatenate([cell[:n], into, into, cell[n : n + q * p], into])
    shifted = [rows[:, n + q * m :] @ shift for shift in _shifts(share, q)]
    left, right, size = concatenate([rows[:, :n], *shifted]), rows[:, n : n + q * m], n + 2 * q * k
    lags = jnp.concatenate([jnp.ones(n, dtype), jnp.repeat(lag, q), jnp.repeat(lag - 1, q)])
    steps = StateSpace(left[:size], right[:size], left[size:], right[size:])
    steps = closed(steps, lags[size - q * k :] == 0)[0]

    nodes, weights = _gauss(q, dtype)
    samples = inputs((h * (jnp.arange(cells + 1, dtype=dtype)[:, None] + nodes)).ravel())
    projection = weights[:, None] * _legendre(nodes, q) * np.arange(1, 2 * q, 2, dtype=dtype)
    u = samples.reshape(-1, m, cells + 1, q) @ projection
    u = u.swapaxes(1, 2).reshape(-1, cells + 1, m * q)
    v = lagged(steps.A, lags, u @ steps.B.T)
    terms = (v @ steps.C.T + u @ steps.D.T).reshape(-1, cells + 1, p + k, q)

    def located(times: Array, last: int) -> tuple[Array, Array]:
        place = times / h
        slack = 8 * jnp.finfo(dtype).eps * (t / h)  # at a jump, the value is the later one
        index = jnp.floor(lax.stop_gradient(place + slack)).clip(0, last)
        return index.astype(jnp.int32), (place - index).clip(-1, 2)

    # The states' part is continuous, and known at the edges. Two higher terms make it pass those.
    index, s = located(t, cells - 1)
    edges, own = v[..., :n] @ model.C[:p].T, terms[:, index, :p]
    signs = np.array([1, -1, 1, -1][:q], dtype)
    before, after = edges[:, index] - own @ signs, edges[:, index + 1] - own.sum(-1)
    x = (2 * s - 1)[:, None]
    even, odd = (jnp.polyval(jnp.asarray(c, dtype), x) for c in _powers(q))
    y = (own * _legendre(s, q)[:, None]).sum(-1) + (
        after * (even + odd) + before * (even - odd)
    ) / 2
    y += now.mT @ model.D[:p, :m].T
    index, s = located(t - delays[:, None], cells)
    past = (terms[:, index, p + np.arange(k)[:, None]] * _legendre(s, q)).sum(-1)
    has_arrived = t * (1 + 4 * jnp.finfo(dtype).eps) >= delays[:, None]
    y += jnp.where(has_arrived, past, 0).mT @ model.D[:p, m:].T
    return jnp.where(t < 0, 0, y.transpose(2, 0, 1))


def _powers(degree: int) -> list[np.ndarray]:
    """Return Legendre's polynomials of this degree and the next, in descending powers."""
    return [legendre.leg2poly(np.eye(degree + 2)[i])[::-1] for i in (degree, degree + 1)]
