"""Sections in transposed direct form II, one after another.

A section of order N is a row `[b[0], ..., b[N], a[1], ..., a[N]]`, with `a[0] = 1`. As polynomials
in the delay q, its T inputs and outputs and its first and last states satisfy

    A y + q^T zf = B x + zi.

The tangent and the adjoint below are this identity differentiated, and that transposed.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base import loops
from jsig._base.shapes import align, batch_shape, broadcast_batch, concatenate, with_length
from jsig._engine.batched_primitives import bind, shortcut
from jsig._engine.convolution import convolution, correlation
from jsig._engine.parallel_cascade import run_sections, run_sections_adjoint
from jsig._engine.recurrence import Recurrence, scan_in_doubles
from jsig._kernels import direct, ffi
from jsig._kernels.direct import DirectCall, joined, zero_filled
from jsig._kernels.methods import Method

_STATES_IN_A_PASS = 8  # of the parallel method, whose work for each block grows as their square


def cascade(
    sections: Array, x: Array, zi: Array, method: Method, inner: int = 0
) -> tuple[Array, Array]:
    """Filter `x`, `(..., time)`, from the states `zi`, `(..., sections, order)`.

    In memory, the last `inner` batch axes of `x` follow time, and so will those of the output.
    """
    y, zf = run_rows(sections, x, end_to_end(zi), method, inner)
    return y, zf.reshape(*zf.shape[:-1], *zi.shape[-2:])


def end_to_end(states: Any) -> Any:
    """Join the states of the sections, `(..., sections, order)`, into one."""
    return states.reshape(*states.shape[:-2], states.shape[-2] * states.shape[-1])


def section(c: Array, x: Array, zi: Array, method: Method) -> tuple[Array, Array]:
    """Filter `x` by one section."""
    return run_rows(c[..., None, :], x, zi, method)


def all_pole(a: Array, x: Array, zi: Array, method: Method) -> tuple[Array, Array]:
    """Filter `x` by `1 / A`, where `a` holds the coefficients after the leading 1."""
    return section(concatenate([jnp.eye(1, a.shape[-1] + 1, dtype=a.dtype)[0], a]), x, zi, method)


def _split(c: Array) -> tuple[Array, Array]:
    order = c.shape[-1] // 2
    return c[..., : order + 1], c[..., order + 1 :]


def _by_section(c: Array, *states: Array) -> tuple[Array, ...]:
    """Put the sections first in the coefficients and in each state."""
    count, order = c.shape[-2], c.shape[-1] // 2
    split = [z.reshape(*z.shape[:-1], count, order) for z in states]
    return tuple(jnp.moveaxis(x, -2, 0) for x in (c, *split))


def _joined(states: Array) -> Array:
    size = states.shape[0] * states.shape[-1]
    return jnp.moveaxis(states, 0, -2).reshape(*states.shape[1:-1], size)


def _through_sections(
    step: Callable[..., Any], signals: Any, sections: Any, reverse: bool = False
) -> Any:
    """Scan over the sections. The first may broadcast the signals that pass through them."""
    first = jax.tree.map(lambda x: x[0], sections)
    if len(sections[0]) == 1:
        signals, out = step(signals, first)
        return signals, jax.tree.map(lambda x: x[None], out)
    shapes = jax.eval_shape(step, signals, first)[0]
    signals = jax.tree.map(lambda x, like: jnp.broadcast_to(x, like.shape), signals, shapes)
    return loops.scan(step, signals, sections, reverse=reverse)


def _scan(c: Array, x: Array, zi: Array) -> tuple[Array, Array]:
    batch = jnp.broadcast_shapes(c.shape[:-2], x.shape[:-2], zi.shape[:-1])

    # The batch is the last axis throughout, so that XLA vectorises over it.
    def run_section(x: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        b, a, z = (jnp.moveaxis(v, -1, 0) for v in (*_split(given[0]), given[1]))

        def step(z: Array, x_t: Array) -> tuple[Array, Array]:
            y_t = b[0] * x_t + z[0]
            shifted = jnp.concatenate([z[1:], jnp.zeros_like(z[:1])])
            return (b[1:] * x_t + shifted) - a * y_t, y_t

        z, y = scan_in_doubles(step, z, x)
        return y, jnp.moveaxis(z, 0, -1)

    sections = _by_section(c, broadcast_batch(zi, batch, 1))
    y, zf = _through_sections(run_section, jnp.moveaxis(x[..., 0, :], -1, 0), sections)
    return jnp.moveaxis(y, 0, -1)[..., None, :], _joined(zf)


def _in_passes(c: Array, *states: Array) -> tuple[Array, ...]:
    """Put passes over the signal first. Sections that do nothing fill up the last."""
    count, order = c.shape[-2], c.shape[-1] // 2
    passes = -(-count // max(1, _STATES_IN_A_PASS // order))
    each = -(-count // passes)
    idle = jnp.eye(1, c.shape[-1], dtype=c.dtype).repeat(passes * each - count, 0)
    rows = concatenate([c, idle], -2), *(with_length(z, passes * each * order) for z in states)
    batch_rank, widths = c.ndim - 2, (c.shape[-1], *[order] * len(states))
    pairs = zip(rows, widths, strict=True)
    return tuple(
        jnp.moveaxis(x.reshape(*x.shape[:batch_rank], passes, each, w), -3, 0) for x, w in pairs
    )


def _from_passes(rows: Array, like: Array, core: int) -> Array:
    """Undo `_in_passes`, for a result with the last `core` axes of `like`."""
    shape = like.shape[-core:]
    flat = _joined(end_to_end(rows))[..., : math.prod(shape)]
    return flat.reshape(*flat.shape[:-1], *shape)


def _parallel(c: Array, x: Array, zi: Array, doubles: bool) -> tuple[Array, Array]:
    def run_pass(x: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        return run_sections(given[0], x, given[1], doubles)

    y, zf = _through_sections(run_pass, x, _in_passes(c, zi))
    return y, _from_passes(zf, zi, 1)


def _parallel_adjoint(
    c: Array, x: Array, zi: Array, d_y: Array, d_zf: Array, *, doubles: bool
) -> tuple[Array, Array, Array]:
    def run_pass(x: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        return run_sections(given[0], x, given[1], doubles)[0], x

    def back_through(d_y: Array, given: tuple[Array, ...]) -> tuple[Array, Any]:
        c, zi, d_zf, x = given
        d_c, d_x, d_zi = run_sections_adjoint(c, x, zi, d_y, d_zf, doubles)
        return d_x, (d_c, d_zi)

    passes = _in_passes(c, zi, d_zf)
    inputs = _through_sections(run_pass, x, passes[:2])[1] if len(passes[0]) > 1 else x[None]
    d_x, (d_c, d_zi) = _through_sections(back_through, d_y, (*passes, inputs), reverse=True)
    return _from_passes(d_c, c, 2), d_x, _from_passes(d_zi, zi, 1)


def _tangent(
    c: Array, x: Array, zi: Array, d_c: Array, d_x: Array, d_zi: Array, method: Method
) -> tuple[Array, Array]:
    """`A dy + q^T dzf = B dx + dzi + dB x - dA y`."""
    length, order = x.shape[-1], c.shape[-1] // 2

    def run_section(signals: tuple[Array, Array], given: Any) -> tuple[Any, Array]:
        (x, d_x), (c, zi, d_c, d_zi) = signals, given
        (b, a), (d_b, d_a) = _split(c), _split(d_c)
        y, _ = section(c, x, zi, method)

        def drive(start: int, count: int) -> Array:
            through = convolution(b, d_x, start, count, method)
            through += convolution(d_b, x, start, count, method)
            return through - convolution(d_a, y, start - 1, count, method)

        d_y, d_zf = all_pole(a, drive(0, length), d_zi, method)
        return (y, d_y), d_zf + drive(length, order)

    sections = *_by_section(c, zi), *_by_section(d_c, d_zi)
    (_, d_y), d_zf = _through_sections(run_section, (x[..., 0, :], d_x[..., 0, :]), sections)
    return d_y[..., None, :], _joined(d_zf)


def _adjoint(
    c: Array, x: Array, zi: Array, d_y: Array, d_zf: Array, method: Method
) -> tuple[Array, Array, Array]:
    """With `u[t] = dy[t] - sum a[k] u[t + k]`, continued by `dzf`, all are correlations of `u`."""
    order = c.shape[-1] // 2

    def run_section(x: Array, given: tuple[Array, Array]) -> tuple[Array, Any]:
        y, _ = section(given[0], x, given[1], method)
        return y, (x, y)

    def back_through(d_y: Array, given: Any) -> tuple[Array, Any]:
        c, d_zf, (x, y) = given
        b, a = _split(c)
        state = -correlation(d_zf, a, 0, order, method)
        u = concatenate([all_pole(a, d_y[..., ::-1], state, method)[0][..., ::-1], d_zf])
        d_b, d_a = correlation(x, u, 0, order + 1, method), -correlation(y, u, 1, order, method)
        # Not `B u`, which cancels in a high-pass: the section itself, backwards from `dzf`.
        ahead = correlation(d_zf, b, 1, order, method)
        start = convolution(b, state, 0, order, method)
        start += ahead + convolution(a, ahead, -1, order, method)
        d_x = section(c, d_y[..., ::-1], start, method)[0][..., ::-1]
        return d_x, (concatenate([d_b, d_a]), u[..., :order])

    _, signals = _through_sections(run_section, x[..., 0, :], _by_section(c, zi))
    sections = *_by_section(c, d_zf), signals
    d_x, (d_c, d_zi) = _through_sections(back_through, d_y[..., 0, :], sections, reverse=True)
    return jnp.moveaxis(d_c, 0, -2), d_x[..., None, :], _joined(d_zi)


_form = Recurrence(
    name="cascade",
    coefficient_rank=2,
    outputs=lambda c, zi: 1,
    scan=_scan,
    parallel=_parallel,
    tangent=_tangent,
    adjoint=_adjoint,
    parallel_adjoint=_parallel_adjoint,
)


# A difference equation of any shape, run on whichever part of the engine suits it.


def run_direct(
    b: Array, a: Array, x: Array, zi: Array, method: Method, inner: int = 0
) -> tuple[Array, Array]:
    """Return `y` and the final transposed direct form II state. `a` omits its leading 1."""
    return run_rows(as_row(b, a, zi.shape[-1]), x, zi, method, inner)


def is_long(order: int, poles: int) -> bool:
    """Return whether a section is best run as a convolution, followed by its poles."""
    return not poles or order > max(8, 2 * poles)


def as_row(b: Any, a: Any, order: int) -> Any:
    """Return a section, `(..., 1, coefficients)`. A long one leaves out the zeros that end `a`."""
    poles = a.shape[-1] if is_long(order, a.shape[-1]) else order
    return joined([zero_filled(b, order + 1), zero_filled(a, poles)])[..., None, :]


def job_for(rows: Any, state: Any) -> str:
    """Return the kernel's name for what runs these rows."""
    (count, width), states = rows.shape[-2:], state.shape[-1]
    return "cascade" if states and count * (width - 1) == 2 * states else "long_section"


def run_rows(
    rows: Array, x: Array, state: Array, method: Method, inner: int = 0
) -> tuple[Array, Array]:
    """Filter `x` by sections, or by what `as_row` makes. The state is `(..., states)`."""
    x = x[..., None, :]
    if job_for(rows, state) == "cascade":
        y, final = dataclasses.replace(_form, inner=inner)(rows, x, state, method)
    elif inner and not jnp.iscomplexobj(x):
        operands = align(c=(rows, 2), x=(x, 2), state=(state, 1))
        rank = operands[0].ndim - 2
        y, final = bind(_long_section_p, *operands, method=method, batch_rank=rank, inner=inner)
    else:
        y, final = _long_section(rows, x, state, method=method)
    return y[..., 0, :], final


def run_rows_directly(
    call: DirectCall, rows: np.ndarray, x: np.ndarray, state: np.ndarray, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """Do the same in a direct call, for an output whose time axis in memory is `axis`."""
    operands: Any = {"c": (rows, 2), "x": (x[..., None, :], 2), "state": (state, 1)}
    batch = batch_shape(**operands)
    y, final = call.empty(batch, x.shape[-1], axis), call.empty(batch, state.shape[-1])
    results = {"y": (y[..., None, :], 2), "final": (final, 1)}
    direct.run(job_for(rows, state), [_form.widens], **operands, **results)
    return y, final


def _long_section(c: Array, x: Array, zi: Array, *, method: Method, **_: Any) -> list[Array]:
    """A long numerator is a convolution, which needs no recursion and forgets a NaN."""
    x, order, length = x[..., 0, :], zi.shape[-1], x.shape[-1]
    b, a = c[..., 0, : order + 1], c[..., 0, order + 1 :]
    y = convolution(b, x, 0, length, method)
    zf = convolution(b, x, length, order, method) + with_length(zi[..., length:], order)
    y += with_length(zi, length)
    if poles := a.shape[-1]:
        y, fed_back = all_pole(a, y, with_length(zi[..., :0], poles), method)
        zf += with_length(fed_back, order)
    return [y[..., None, :], zf]


def _long_section_in_kernel(ctx: Any, *operands: Any, batch_rank: int, inner: int, **_: Any) -> Any:
    return ffi.emit(ctx, "long_section", operands, batch_rank, [_form.widens], (1, 3), inner)


_long_section_p = shortcut(
    "long_section", lambda c, x, zi, **_: [x, zi], _long_section, _long_section_in_kernel
)
