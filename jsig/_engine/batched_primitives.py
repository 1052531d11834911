"""What the engine's primitives share.

The operands of each have `batch_rank` leading axes, of the batch's size or of size 1, and the
results have the whole batch. So `vmap` only adds a batch axis, and is as fast as broadcasting.
The method is a parameter, and "auto" is resolved when the platform is known: at lowering.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir

from jsig._base import platforms
from jsig._base.loops import vary_like
from jsig._base.primitives import Rule, batched_type, in_this_mode, jvp_of, primitive, transpose_of
from jsig._base.shapes import broadcast_batch
from jsig._kernels import cuda_call
from jsig._kernels.methods import resolve

Shape = tuple[int, ...]


def define(
    name: str,
    result_shapes: Callable[..., Sequence[Shape]],
    in_jax: Callable[..., Sequence[Array]],
    in_kernel: Rule | None = None,
    *,
    in_cuda: Rule | None = None,
    in_parallel: Rule | None = None,
    jvp: Rule | None = None,
    transpose: Rule | None = None,
) -> Primitive:
    """Return a primitive of the engine.

    `result_shapes` maps the operands' shapes to the results', batch axes left out. `in_jax`
    computes the results, and `in_kernel` lowers to the CPU's kernel; both get the method resolved.
    `in_cuda` lowers to the CUDA kernel, or returns `None` to leave the call to the parallel method.
    `in_parallel` takes the place of `in_jax` in lowering the parallel method, and is told whether
    to extend single precision to `doubles`. Without `jvp`, the derivative is that of `in_jax`.
    """

    def result_types(*avals: Any, batch_rank: int, method: str, **params: Any) -> list[Any]:
        batch = jnp.broadcast_shapes(*(aval.shape[:batch_rank] for aval in avals))
        shapes = result_shapes(*(aval.shape[batch_rank:] for aval in avals), **params)
        return [batched_type(avals, batch, shape) for shape in shapes]

    def batched(*operands: Array, batch_rank: int, **params: Any) -> list[Array]:
        return made.bind(*operands, batch_rank=batch_rank + 1, **params)

    def lower(platform: str, ctx: Any, *operands: Any, method: Any, **params: Any) -> Any:
        params["method"], in_native = resolve(method, platform), in_kernel
        if params["method"] == "native" and platform == cuda_call.PLATFORM:
            in_native = None
            if in_cuda and (results := in_cuda(ctx, *operands, **params)) is not None:
                return results
            # A shortcut has no `in_cuda`, and stays native so that its parts reach the kernel.
            params["method"] = "parallel" if in_cuda else "native"
        if params["method"] == "parallel" and in_parallel:
            doubles = (
                platform in platforms.WITH_DOUBLES and jnp.finfo(ctx.avals_in[0].dtype).bits == 32
            )
            with jax.enable_x64(doubles or jax.enable_x64.value):
                return mlir.lower_fun(in_parallel)(
                    in_this_mode(ctx), *operands, doubles=doubles, **params
                )
        if params["method"] == "native" and in_native:
            return in_native(ctx, *operands, **params)
        return mlir.lower_fun(in_jax)(ctx, *operands, **params)

    def jvp_in_jax(operands: Any, tangents: Any, **params: Any) -> Any:
        _, out = jvp_of(in_jax, operands, tangents, **params)
        results = made.bind(*operands, **params)
        return results, [vary_like(t, *results) for t in out]

    made = primitive(
        name,
        result_types,
        functools.partial(lower, "other"),
        lower_on={name: functools.partial(lower, name) for name in platforms.WITH_DOUBLES},
        batched=batched,
        jvp=jvp or jvp_in_jax,
        transpose=transpose,
    )
    return made


def shortcut(
    name: str,
    result_shapes: Callable[..., Sequence[Shape]],
    in_jax: Callable[..., Sequence[Array]],
    in_kernel: Rule,
) -> Primitive:
    """Return a primitive by which the kernel does all of `in_jax` at once.

    Under a derivative or a transposition it gives way to `in_jax`.
    """

    def whole(*operands: Array, batch_rank: int, **params: Any) -> list[Array]:
        results = in_jax(*operands, batch_rank=batch_rank, **params)
        return [vary_like(y, *operands) for y in whole_batch(results, operands, batch_rank)]

    jvp, transpose = functools.partial(jvp_of, whole), functools.partial(transpose_of, whole)
    return define(name, result_shapes, whole, in_kernel, jvp=jvp, transpose=transpose)


def whole_batch(results: Any, operands: Any, batch_rank: int) -> list[Array]:
    """Broadcast `results` to the batch of the `operands`."""
    batch = jnp.broadcast_shapes(*(x.shape[:batch_rank] for x in operands))
    return [broadcast_batch(x, batch, x.ndim - batch_rank) for x in results]


def bind(primitive: Primitive, *operands: Array, **params: Any) -> list[Array]:
    """Apply `primitive`. Under `shard_map` its operands must all vary over the same mesh axes."""
    return primitive.bind(*(vary_like(x, *operands) for x in operands), **params)


def shared_zeros(aval: Any, batch_rank: int) -> Array:
    """Return zeros that broadcast to `aval`, without the memory of the whole batch."""
    return jnp.zeros((1,) * batch_rank + aval.shape[batch_rank:], aval.dtype)


def fill_zeros(values: Sequence[Any], batch_rank: int) -> list[Array]:
    """Replace symbolic zeros, and operands that are being transposed, by `shared_zeros`."""
    return [
        shared_zeros(x.aval, batch_rank) if isinstance(x, ad.Zero | ad.UndefinedPrimal) else x
        for x in values
    ]


def cotangent_for(operand: Any, gradient: Array, batch_rank: int) -> Array | None:
    """Sum `gradient` over the batch members that share `operand`, if that is being transposed."""
    if not ad.is_undefined_primal(operand):
        return None
    shape = operand.aval.shape
    shared = [i for i in range(batch_rank) if shape[i] != gradient.shape[i]]
    return gradient.sum(shared, keepdims=True) if shared else gradient
