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

from jsig._base.loops import vary_like
from jsig._base.primitives import Rule, batched_type, primitive
from jsig._kernels.methods import resolve

Shape = tuple[int, ...]


def define(
    name: str,
    result_shapes: Callable[..., Sequence[Shape]],
    in_jax: Callable[..., Sequence[Array]],
    in_kernel: Rule | None = None,
    *,
    jvp: Rule | None = None,
    transpose: Rule,
) -> Primitive:
    """Return a primitive of the engine.

    `result_shapes` maps the operands' shapes to the results', batch axes left out. `in_jax`
    computes the results, and `in_kernel` lowers to the kernel; both get the method resolved.
    Without `jvp`, the derivative is that of `in_jax`.
    """

    def result_types(*avals: Any, batch_rank: int, method: str, **params: Any) -> list[Any]:
        batch = jnp.broadcast_shapes(*(aval.shape[:batch_rank] for aval in avals))
        shapes = result_shapes(*(aval.shape[batch_rank:] for aval in avals), **params)
        return [batched_type(avals, batch, shape) for shape in shapes]

    def batched(*operands: Array, batch_rank: int, **params: Any) -> list[Array]:
        return made.bind(*operands, batch_rank=batch_rank + 1, **params)

    def lower(on_cpu: bool, ctx: Any, *operands: Any, method: Any, **params: Any) -> Any:
        params["method"] = resolve(method, on_cpu)
        if params["method"] == "native" and in_kernel:
            return in_kernel(ctx, *operands, **params)
        return mlir.lower_fun(in_jax)(ctx, *operands, **params)

    def jvp_in_jax(operands: Any, tangents: Any, **params: Any) -> Any:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, ad.Zero)]

        def of_moving(*values: Array) -> list[Array]:
            given = dict(zip(moving, values, strict=True))
            return list(in_jax(*(given.get(i, x) for i, x in enumerate(operands)), **params))

        _, out = jax.jvp(of_moving, [operands[i] for i in moving], [tangents[i] for i in moving])
        results = made.bind(*operands, **params)
        return results, [vary_like(t, *results) for t in out]

    made = primitive(
        name,
        result_types,
        functools.partial(lower, False),
        lower_on_cpu=functools.partial(lower, True),
        batched=batched,
        jvp=jvp or jvp_in_jax,
        transpose=transpose,
    )
    return made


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
