"""A linear recurrence as a JAX operation, with derivatives of every order.

A recurrence maps `(c, x, state)` to `(y, final_state)` and is linear in `x` and `state`. Three
primitives stand for it: the map itself, its tangent, and the tangent's transpose, the adjoint.
The kernels and the parallel method run the first and the last whole. Otherwise, and for higher
derivatives, the tangent and the adjoint are written out in terms of the first, so the set is
closed.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.interpreters import ad

from jsig._base import loops
from jsig._base.shapes import align
from jsig._engine.batched_primitives import (
    Shape,
    bind,
    cotangent_for,
    define,
    fill_zeros,
    whole_batch,
)
from jsig._kernels import cuda_call, ffi
from jsig._kernels.methods import Method
from jsig._numerics.extended import Extended, leading, rounded


@dataclasses.dataclass(frozen=True, repr=False)
class Recurrence:
    """One kind of recurrence.

    Signals are `(..., channels, time)` and states `(..., n)`. The functions get arrays with
    equally many batch axes, and may return results that still have to be broadcast.
    """

    name: str  # of the kernel's handlers too
    coefficient_rank: int
    outputs: Callable[[Shape, Shape], int]  # channels, from the shapes of c and of the state
    scan: Callable[..., tuple[Array, Array]]  # (c, x, state)
    parallel: Callable[..., tuple[Array, Array]]  # (c, x, state, doubles), as for `extend`
    tangent: Callable[..., tuple[Array, Array]]  # (c, x, state, d_c, d_x, d_state, method)
    adjoint: Callable[..., tuple[Array, Array, Array]]  # (c, x, state, d_y, d_final, method)
    # (c, x, state, d_y, d_final, doubles), in fewer passes. If wanted, `c` has the whole batch.
    parallel_adjoint: Callable[..., tuple[Array, Array, Array]] | None = None
    widens: bool = True  # whether the kernel runs members with slow poles in double precision
    inner: int = 0  # how many batch axes follow time in the signals' memory

    def __repr__(self) -> str:
        return self.name

    def __call__(self, c: Array, x: Array, state: Array, method: Method) -> tuple[Array, Array]:
        """Return the output and the final state. The arrays have one type; batches broadcast."""
        c, x, state = align(c=(c, self.coefficient_rank), x=(x, 2), state=(state, 1))
        y, final = bind(_forward_p, c, x, state, form=self, method=method, batch_rank=x.ndim - 2)
        return y, final


def _output_shapes(c: Shape, x: Shape, state: Shape, *_: Shape, form: Recurrence) -> list[Shape]:
    return [(form.outputs(c, state), x[-1]), state]


def _gradient_shapes(*shapes: Shape, form: Recurrence, wanted: tuple[bool, ...]) -> list[Shape]:
    return [shape if want else (0,) for shape, want in zip(shapes[:3], wanted, strict=True)]


def _forward(
    *operands: Array, form: Recurrence, method: Method, batch_rank: int, doubles: bool = False
) -> list[Array]:
    c, x, state = operands
    if x.shape[-1] == 0:
        channels = form.outputs(c.shape[batch_rank:], state.shape[batch_rank:])
        results = jnp.zeros((*x.shape[:-2], channels, 0), x.dtype), state
    elif method == "scan":
        results = form.scan(c, x, state)
    else:
        results = form.parallel(c, x, state, doubles)
    return whole_batch(results, operands, batch_rank)


def _tangent(*operands: Array, form: Recurrence, method: Method, batch_rank: int) -> list[Array]:
    return whole_batch(form.tangent(*operands, method), operands, batch_rank)


def _adjoint(
    *operands: Array, form: Recurrence, method: Method, batch_rank: int, wanted: tuple[bool, ...]
) -> list[Array]:
    return _only(wanted, form.adjoint(*operands, method), operands, batch_rank)


def _parallel_adjoint(*operands: Array, doubles: bool, **params: Any) -> list[Array]:
    (c, x, *others), rank, wanted = operands, params["batch_rank"], params["wanted"]
    if not (adjoint := params["form"].parallel_adjoint) or x.shape[-1] == 0:
        return _adjoint(*operands, **params)
    if wanted[0]:
        (c,) = whole_batch([c], operands, rank)
    return _only(wanted, adjoint(c, x, *others, doubles=doubles), operands, rank)


def _only(wanted: tuple[bool, ...], gradients: Any, operands: Any, batch_rank: int) -> list[Array]:
    unwanted = jnp.zeros((1,) * batch_rank + (0,), operands[0].dtype)
    kept = [g if want else unwanted for g, want in zip(gradients, wanted, strict=True)]
    return whole_batch(kept, operands, batch_rank)


def _in_kernel(suffix: str, signals: tuple[int, ...]) -> Callable[..., Any]:
    def lower(ctx: Any, *operands: Any, form: Recurrence, batch_rank: int, **_: Any) -> Any:
        return ffi.emit(
            ctx, form.name + suffix, operands, batch_rank, [form.widens], signals, form.inner
        )

    return lower


def _in_cuda(ctx: Any, *operands: Any, form: Recurrence, batch_rank: int, **_: Any) -> Any:
    return cuda_call.emit(ctx, form.name, operands, batch_rank)


def _forward_jvp(operands: Any, tangents: Any, **params: Any) -> Any:
    filled = fill_zeros(tangents, params["batch_rank"])
    results = _forward_p.bind(*operands, **params)
    if isinstance(tangents[0], ad.Zero):
        out = bind(_forward_p, operands[0], *filled[1:], **params)
    else:
        out = bind(_tangent_p, *operands, *filled, **params)
    return results, whole_batch(out, results, params["batch_rank"])


def _pull_back(cotangents: Any, point: Any, linear: Any, **params: Any) -> list[Array | None]:
    """Return the cotangents of `linear`, the changes in `(c, x, state)` about `point`."""
    rank = params["batch_rank"]
    wanted = (ad.is_undefined_primal(linear[0]), ad.is_undefined_primal(linear[1]), True)
    operands = fill_zeros([*point, *cotangents], rank)
    gradients = bind(_adjoint_p, *operands, wanted=wanted, **params)
    gradients = whole_batch(gradients, [c.aval for c in cotangents], rank)
    return [cotangent_for(x, g, rank) for x, g in zip(linear, gradients, strict=True)]


def _forward_transpose(cotangents: Any, *operands: Any, **params: Any) -> list[Array | None]:
    if ad.is_undefined_primal(operands[0]):
        raise TypeError("a recurrence is not linear in its coefficients, so it has no transpose")
    return _pull_back(cotangents, operands, operands, **params)


def _tangent_transpose(cotangents: Any, *operands: Any, **params: Any) -> list[Array | None]:
    return [None] * 3 + _pull_back(cotangents, operands[:3], operands[3:], **params)


def _adjoint_transpose(
    cotangents: Any, *operands: Any, wanted: tuple[bool, ...], **params: Any
) -> list[Array | None]:
    rank, point = params["batch_rank"], operands[:3]
    changes = [
        g if want else ad.Zero(x.aval) for g, x, want in zip(cotangents, point, wanted, strict=True)
    ]
    out = bind(_tangent_p, *point, *fill_zeros(changes, rank), **params)
    out = whole_batch(out, [c.aval for c in cotangents], rank)
    return [None] * 3 + [cotangent_for(x, t, rank) for x, t in zip(operands[3:], out, strict=True)]


_forward_p = define(
    "recurrence",
    _output_shapes,
    _forward,
    _in_kernel("", (1, 3)),
    in_cuda=_in_cuda,
    in_parallel=_forward,
    jvp=_forward_jvp,
    transpose=_forward_transpose,
)
_tangent_p = define("recurrence_tangent", _output_shapes, _tangent, transpose=_tangent_transpose)
_adjoint_p = define(
    "recurrence_adjoint",
    _gradient_shapes,
    _adjoint,
    _in_kernel("_adjoint", (1, 3, 6)),
    in_cuda=_in_cuda,
    in_parallel=_parallel_adjoint,
    transpose=_adjoint_transpose,
)


# A loop over samples that carries its state in double precision, where the platform has it.
#
# Feedback amplifies the rounding of the state, which is as large as the signal's offset. With poles
# near the unit circle, single precision then loses whatever rides on that offset.


def scan_in_doubles(
    step: Callable[[Array, Any], tuple[Array, Array]],
    start: Extended,
    samples: Any,
    unroll: bool = False,
) -> tuple[Array, Array]:
    """Like `loops.scan`, but on a CPU or GPU each step is in 64 bits. Samples keep their type."""
    dtype = jax.tree.leaves(samples)[0].dtype
    double = np.promote_types(dtype, np.float64)

    def plain(start: Extended, samples: Any) -> tuple[Array, Array]:
        return loops.scan(step, rounded(start, dtype), samples, unroll=unroll)

    def wider_step(state: Array, sample: Any) -> tuple[Array, Array]:
        state, y = step(state, jax.tree.map(lambda x: x.astype(double), sample))
        return state, y.astype(dtype)

    def wider(start: Extended, samples: Any) -> tuple[Array, Array]:
        with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
            final, y = loops.scan(wider_step, rounded(start, double), samples, unroll=unroll)
            return final.astype(dtype), y

    if dtype == double:
        return plain(start, samples)
    if leading(start).dtype == double:
        return wider(start, samples)
    return lax.platform_dependent(start, samples, cpu=wider, cuda=wider, rocm=wider, default=plain)
