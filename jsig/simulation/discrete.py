"""Running a discrete system on the part of the engine that suits its form."""

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.dtypes import nan_unless
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last
from jsig._engine import state_space as engine
from jsig._engine.cascade import all_pole, cascade, run_direct
from jsig._engine.convolution import correlation
from jsig._kernels.methods import Method
from jsig.filtering.coefficients import normalize_ba, normalize_sos
from jsig.systems.conversion import matrices_of
from jsig.systems.models import SecondOrderSections, System, TransferFunction
from jsig.systems.operands import proper
from jsig.systems.realizations import left_aligned


def run_discrete(
    system: System,
    u: Array,
    x0: Array | None,
    keep: bool,
    method: Method,
    length: Array | None = None,
) -> tuple[Array, Array, Array | None]:
    """Return the output, the next state and, with `keep`, all states, those of `system.to_ss()`.

    If a `length` is given, the samples past it are padding.
    """
    start = jnp.zeros(system.order, u.dtype) if x0 is None else x0
    if isinstance(system, TransferFunction) and system.order:
        return _run_polynomials(system, u[..., 0, :], start, x0 is None, keep, method, length)
    M = engine.pack(*matrices_of(system, u.dtype))
    if isinstance(system, SecondOrderSections) and (length is None or x0 is None):
        sections = normalize_sos(system.sections.astype(u.dtype))
        zi = start.reshape(*start.shape[:-1], sections.shape[-2], 2)
        y, zf = cascade(sections, _late(u[..., 0, :], length), zi, method)
        y, final = _early(y, length)[..., None, :], zf.reshape(*zf.shape[:-2], system.order)
    elif length is None or x0 is None:
        y, final = engine.state_space(M, _late(u, length), start, method)
        y = _early(y, length)
    else:
        y, final = run_padded(M, u, x0, length, method)
    return y, final, engine.trajectory(M, u, start, method) if keep else None


def run_padded(M: Array, u: Array, x0: Array, length: Array, method: Method) -> tuple[Array, Array]:
    """Run the engine's matrix `M` over the first `length` samples. The final state is theirs.

    They are moved to the end. The system rests until a pulse, on an input of its own, puts in `x0`.
    """
    size = u.shape[-1]
    pulse = (jnp.arange(size) == size - length - 1).astype(u.dtype)
    M = concatenate([M, pad_last(x0, 0, M.shape[-1] - x0.shape[-1])[..., None, :]], -2)
    u = concatenate([_late(u, length), pulse[None]], -2)
    y, final = engine.state_space(M, u, jnp.where(length == size, x0, 0), method)
    return _early(y, length), final


def _late(u: Array, length: Array | None) -> Array:
    """Move the first `length` samples to the end, with silence before them."""
    size = u.shape[-1]
    return u if length is None else lax.dynamic_slice_in_dim(pad_last(u, size, 0), length, size, -1)


def _early(y: Array, length: Array | None) -> Array:
    """Undo `_late`."""
    if length is None:
        return y
    size = y.shape[-1]
    return lax.dynamic_slice_in_dim(pad_last(y, 0, size), size - length, size, -1)


def _run_polynomials(
    system: TransferFunction,
    u: Array,
    x0: Array,
    at_rest: bool,
    keep: bool,
    method: Method,
    length: Array | None,
) -> tuple[Array, Array, Array | None]:
    """The controller form's state is the latest values of `v = u / den`, and `y = num v`."""
    n = system.order
    # Leading zeros that pad a member to the batch's order become delays that cancel.
    b, a, _ = left_aligned(system.num.astype(u.dtype), system.den.astype(u.dtype))
    b, a = normalize_ba(b, nan_unless(proper(system), a))
    fed_back = x0 if at_rest else -correlation(x0, a, 0, n, method)
    rest, silence = jnp.zeros(n, u.dtype), jnp.zeros(u.shape[-1], u.dtype)
    batch = batch_shape(b=(b, 1), a=(a, 1), u=(u, 1), x0=(x0, 1))

    def run(a: Array) -> tuple[Array, Array, Array | None]:
        y, _ = run_direct(b, a, u, rest, method)
        if not at_rest:  # as the transposed form's state, `x0` would lose most of its digits
            free = all_pole(a, silence, fed_back, method)[0] if a.shape[-1] else silence
            free = concatenate([x0[..., ::-1], free])
            y += run_direct(b, a[..., :0], free, rest, method)[0][..., n:]
        v = all_pole(a, u, fed_back, method)[0] if a.shape[-1] else u
        history, end = concatenate([x0[..., ::-1], v]), u.shape[-1] if length is None else length
        final = lax.dynamic_slice_in_dim(history, end, n, -1)[..., ::-1]
        states = history[..., jnp.arange(n - 1, -1, -1)[:, None] + jnp.arange(u.shape[-1])]
        y, final = (broadcast_batch(x, batch, 1) for x in (y, final))
        return y[..., None, :], final, broadcast_batch(states, batch, 2) if keep else None

    # An FIR filter is a convolution, which is quicker than a recursion and forgets a NaN.
    return loops.cond(loops.applies(a == 0, a), lambda: run(a[..., :0]), lambda: run(a))
