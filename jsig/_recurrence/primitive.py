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
from jax.interpreters import ad, batching, mlir

from jsig._core.loops import vary_like
from jsig._recurrence.methods import resolve

Shape = tuple[int, ...]


def define(
    name: str,
    result_shapes: Callable[..., Sequence[Shape]],
    in_jax: Callable[..., Sequence[Array]],
    in_kernel: Callable[..., Any] | None = None,
) -> Primitive:
    """Return a primitive with every rule but those for derivatives.

    `result_shapes` maps the operands' shapes to the results', batch axes left out. `in_jax`
    computes the results, and `in_kernel` lowers to the kernel; both get the method resolved.
    """
    primitive = Primitive(f"jsig_{name}")
    primitive.multiple_results = True

    def evaluate(*operands: Array, **params: Any) -> Any:
        with jax.disable_jit(False):
            return _jitted(primitive, **params)(*operands)

    def result_types(*avals: Any, batch_rank: int, method: str, **params: Any) -> list[Any]:
        batch = jnp.broadcast_shapes(*(aval.shape[:batch_rank] for aval in avals))
        shapes = result_shapes(*(aval.shape[batch_rank:] for aval in avals), **params)
        return [_result_type(avals, batch, shape) for shape in shapes]

    def batch(operands: Any, axes: Any, *, batch_rank: int, **params: Any) -> Any:
        operands = [
            x[None] if axis is None else jnp.moveaxis(x, axis, 0)
            for x, axis in zip(operands, axes, strict=True)
        ]
        results = primitive.bind(*operands, batch_rank=batch_rank + 1, **params)
        return results, [0] * len(results)

    def lower(on_cpu: bool, ctx: Any, *operands: Any, method: Any, **params: Any) -> Any:
        params["method"] = resolve(method, on_cpu)
        if params["method"] == "native" and in_kernel:
            return in_kernel(ctx, *operands, **params)
        return mlir.lower_fun(_leniently(in_jax))(ctx, *operands, **params)

    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(result_types)
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, functools.partial(lower, True), platform="cpu")
    mlir.register_lowering(primitive, functools.partial(lower, False))
    return primitive


@functools.cache
def _jitted(primitive: Primitive, **params: Any) -> Callable[..., Any]:
    return jax.jit(functools.partial(primitive.bind, **params))


def _result_type(avals: Sequence[Any], batch: Shape, shape: Shape) -> Any:
    specs = zip(*(tuple(aval.sharding.spec)[: len(batch)] for aval in avals), strict=True)
    spec = jax.P(*(next(filter(None, axes), None) for axes in specs), *[None] * len(shape))
    sharding = next((a.sharding for a in avals if not a.sharding.mesh.empty), avals[0].sharding)
    return avals[0].update(
        shape=batch + shape, weak_type=False, sharding=sharding.update(spec=spec)
    )


def _leniently(function: Callable[..., Any]) -> Callable[..., Any]:
    """Rules run outside `compiled`, so they set its tracing options themselves."""

    def lenient(*args: Any, **params: Any) -> Any:
        with jax.default_matmul_precision("highest"), jax.numpy_rank_promotion("allow"):
            return function(*args, **params)

    return lenient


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


def differentiate_through(primitive: Primitive, in_jax: Callable[..., Sequence[Array]]) -> None:
    """Take the derivative of `primitive` to be that of `in_jax`, which computes the same."""

    def rule(operands: Any, tangents: Any, **params: Any) -> Any:
        moving = [i for i, t in enumerate(tangents) if not isinstance(t, ad.Zero)]

        def of_moving(*values: Array) -> list[Array]:
            given = dict(zip(moving, values, strict=True))
            arguments = (given.get(i, x) for i, x in enumerate(operands))
            return list(_leniently(in_jax)(*arguments, **params))

        _, out = jax.jvp(of_moving, [operands[i] for i in moving], [tangents[i] for i in moving])
        results = primitive.bind(*operands, **params)
        return results, [vary_like(t, *results) for t in out]

    ad.primitive_jvps[primitive] = rule
