"""Filtering a padded signal forwards and then backwards, each time from steady state.

`_by_definition` pads and reverses the signal. The kernel's `zero_phase.h` copies nothing.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._base.shapes import align, batch_shape, broadcast_batch, concatenate, pad_last, with_rank
from jsig._engine.batched_primitives import bind, shortcut
from jsig._engine.cascade import job_for, run_rows
from jsig._kernels import direct, ffi
from jsig._kernels.direct import DirectCall
from jsig._kernels.methods import Method

PadType = Literal["odd", "even", "constant"] | None
PADTYPES: tuple[PadType, ...] = "odd", "even", "constant", None  # in the kernel's order


class Settled(NamedTuple):
    """A filter, and what a unit step settles to in it.

    Attributes:
        rows: The coefficients, as for `run_rows`.
        state: `(..., states)`.
        gain: The output, `(..., 1)`. It is `(0,)` for a filter without poles, which cannot ring.
        used: How many samples of the padding each member uses at most, `(..., 1)`.
    """

    rows: Any
    state: Any
    gain: Any
    used: Any


def zero_phase(
    settled: Settled,
    x: Array,
    length: Array | None,
    *,
    padtype: PadType,
    padlen: int,
    method: Method,
    inner: int,
) -> Array:
    """Filter `x`, `(..., time)`, both ways. With a `length`, the signal ends there."""
    c, x, *rest = align(**_ranked(settled, x[..., None, :]))
    options: dict[str, Any] = {"padtype": padtype, "padlen": padlen, "method": method}
    if length is not None or (jnp.iscomplexobj(x) and _job(settled) != "cascade_zero_phase"):
        (y,) = _by_definition(c, x, *rest, length=length, **options)
    else:
        (y,) = bind(_zero_phase_p, c, x, *rest, batch_rank=x.ndim - 2, inner=inner, **options)
    return y[..., 0, :]


def zero_phase_directly(
    call: DirectCall, settled: Settled, x: np.ndarray, axis: int, padtype: PadType, padlen: int
) -> np.ndarray:
    """Do the same in a direct call, for a result whose time axis in memory is `axis`."""
    operands = _ranked(settled, x[..., None, :])
    y = call.empty(batch_shape(**operands), x.shape[-1], axis)
    direct.run(_job(settled), _options(padtype, padlen), **operands, y=(y[..., None, :], 2))
    return y


def _ranked(settled: Settled, x: Any) -> dict[str, tuple[Any, int]]:
    c, state, gain, used = settled
    return {"c": (c, 2), "x": (x, 2), "state": (state, 1), "gain": (gain, 1), "used": (used, 1)}


def _job(settled: Settled) -> str:
    return f"{job_for(settled.rows, settled.state)}_zero_phase"


def _options(padtype: PadType, padlen: int) -> tuple[int, ...]:
    return True, PADTYPES.index(padtype or "odd"), padlen


def _in_kernel(ctx: Any, *operands: Any, padtype: PadType, padlen: int, **params: Any) -> Any:
    c, _, *rest = ctx.avals_in
    job, options = _job(Settled(c, *rest)), _options(padtype, padlen)
    return ffi.emit(ctx, job, operands, params["batch_rank"], options, (1, 5), params["inner"])


def _by_definition(
    c: Array,
    x: Array,
    state: Array,
    gain: Array,
    used: Array,
    *,
    padtype: PadType,
    padlen: int,
    method: Method,
    length: Array | None = None,
    **_: Any,
) -> list[Array]:
    def run(x: Array) -> Array:
        return run_rows(c, x, state * x[..., :1], method)[0]

    x = x[..., 0, :]
    reach = jnp.where(used.real < padlen, lax.stop_gradient(used).real.astype(int), padlen)
    if not gain.shape[-1]:
        return [_both_ways(run, x, length, padtype, padlen, reach)[..., None, :]]
    level = _level(x)
    y = _both_ways(run, x - level, length, padtype, padlen, reach) + gain**2 * level
    return [y[..., None, :]]


def _level(x: Array) -> Array:
    """Return an offset to take off `x`. Both passes start settled, so a constant goes around them.

    Left in, it would make the first states large, and a slow filter would ring with their rounding.
    """
    first = lax.stop_gradient(x[..., :1])
    return jnp.where(jnp.isfinite(first), first, 0)


def _both_ways(
    run: Callable[[Array], Array],
    x: Array,
    length: Array | None,
    padtype: PadType,
    padlen: int,
    used: Array,
) -> Array:
    """Pad `x`, and `run` over it in each direction.

    A member may use only `used` of the `padlen` samples. Its outermost one is then held, which
    leaves a filter that starts in steady state as it is. So it is over whatever follows `length`.
    """
    size = x.shape[-1]
    distance = jnp.minimum(jnp.arange(1, padlen + 1), used)

    def at(samples: Array, index: Array) -> Array:
        rank = max(samples.ndim, index.ndim)
        return jnp.take_along_axis(with_rank(samples, rank), with_rank(index, rank), -1)

    def beyond(inwards: Array) -> Array:
        edge, mirrored = inwards[..., :1], at(inwards[..., : padlen + 1], distance)
        if padtype == "constant":
            return jnp.broadcast_to(edge, mirrored.shape)
        return 2 * edge - mirrored if padtype == "odd" else mirrored

    head = beyond(x)[..., ::-1]
    if length is None:
        y = run(concatenate([head, x, beyond(x[..., ::-1])]))[..., padlen:]
        y = concatenate([y[..., :size], at(y[..., size - 1 :], distance)])
    else:
        tail = beyond(lax.dynamic_slice_in_dim(x, length - padlen - 1, padlen + 1, -1)[..., ::-1])
        x = broadcast_batch(pad_last(x, 0, padlen), tail.shape[:-1], 1)
        y = run(concatenate([head, lax.dynamic_update_slice_in_dim(x, tail, length, -1)]))
        y, end = y[..., padlen:], length + used
        y = jnp.where(jnp.arange(size + padlen) < end, y, at(y, end - 1))
    return run(y[..., ::-1])[..., ::-1][..., :size]


_zero_phase_p = shortcut("zero_phase", lambda c, x, *_, **__: [x], _by_definition, _in_kernel)
