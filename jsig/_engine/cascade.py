"""Sections in transposed direct form II, one after another.

A section of order N is a row `[b[0], ..., b[N], a[1], ..., a[N]]`, with `a[0] = 1`. As polynomials
in the delay q, its T inputs and outputs and its first and last states satisfy

    A y + q^T zf = B x + zi.

The tangent and the adjoint below are this identity differentiated, and that transposed.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.shapes import broadcast_batch, concatenate, with_length
from jsig._engine.convolution import convolution, correlation
from jsig._engine.parallel import run_section_blocked
from jsig._engine.recurrence import Recurrence, scan_in_doubles
from jsig._kernels.methods import Method
from jsig._numerics import double_word


def cascade(sections: Array, x: Array, zi: Array, method: Method) -> tuple[Array, Array]:
    """Filter `x`, `(..., time)`, from the states `zi`, `(..., sections, order)`."""
    count, order = zi.shape[-2:]
    y, zf = _form(sections, x[..., None, :], zi.reshape(*zi.shape[:-2], count * order), method)
    return y[..., 0, :], zf.reshape(*zf.shape[:-1], count, order)


def section(c: Array, x: Array, zi: Array, method: Method) -> tuple[Array, Array]:
    """Filter `x` by one section."""
    y, zf = cascade(c[..., None, :], x, zi[..., None, :], method)
    return y, zf[..., 0, :]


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

        z, y = scan_in_doubles(step, double_word.from_word(z), x)
        return y, jnp.moveaxis(z, 0, -1)

    sections = _by_section(c, broadcast_batch(zi, batch, 1))
    y, zf = _through_sections(run_section, jnp.moveaxis(x[..., 0, :], -1, 0), sections)
    return jnp.moveaxis(y, 0, -1)[..., None, :], _joined(zf)


def _parallel(c: Array, x: Array, zi: Array) -> tuple[Array, Array]:
    def run_section(x: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        return run_section_blocked(*_split(given[0]), x, given[1])

    y, zf = _through_sections(run_section, x, _by_section(c, zi))
    return y, _joined(zf)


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
)


# A difference equation of any shape, run on whichever part of the engine suits it.


def run_direct(b: Array, a: Array, x: Array, zi: Array, method: Method) -> tuple[Array, Array]:
    """Return `y` and the final transposed direct form II state. `a` omits its leading 1."""
    order, poles, length = zi.shape[-1], a.shape[-1], x.shape[-1]
    if poles and order <= max(8, 2 * poles):
        return section(
            concatenate([with_length(b, order + 1), with_length(a, order)]), x, zi, method
        )

    # A long numerator is a convolution, which needs no recursion and forgets a NaN.
    y = convolution(b, x, 0, length, method)
    zf = convolution(b, x, length, order, method) + with_length(zi[..., length:], order)
    y += with_length(zi, length)
    if poles:
        y, fed_back = all_pole(a, y, with_length(zi[..., :0], poles), method)
        zf += with_length(fed_back, order)
    return y, zf
