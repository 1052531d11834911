"""Calling LAPACK on sub-batches so small that a CPU runs each on the thread that asks.

Before 0.11.1, jaxlib hands a larger batch to XLA's thread pool, and blocks one of the pool's
threads until it is done. As many such calls side by side as there are cores then wait for each
other for ever. Later versions, and accelerators, get the whole batch.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.custom_partitioning import custom_partitioning
from jax.interpreters import mlir

from jsig._base import loops
from jsig._base.platforms import JAXLIB_VERSION
from jsig._base.primitives import Rule, primitive
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._core.settings import under_standard_rules

Function = Callable[..., Sequence[Array]]

LAPACK_CAN_DEADLOCK = JAXLIB_VERSION < (0, 11, 1)
_SHARED_OUT = 200_000  # jaxlib's count of operations from which it uses the pool


def in_sub_batches(
    function: Function, *matrices: Array, cost: float, jvp: Rule | None = None
) -> list[Array]:
    """Return `function(*matrices)`, which is a sequence of matrices.

    `cost` bounds jaxlib's count of operations for one real `m x n` matrix, as a multiple of
    `m n min(m, n)`. With `k` right-hand sides, the last factor is at least `k`.
    `jvp` maps the first matrix, its tangent and the results to the results' tangents.
    """
    batch = batch_shape(**{f"matrix {i}": (x, 2) for i, x in enumerate(matrices)})
    alike = (loops.vary_like(broadcast_batch(x, batch, 2), *matrices) for x in matrices)
    return _primitive.bind(*alike, function=function, cost=cost, jvp=jvp)


@under_standard_rules
def _result_types(*types: Any, function: Function, **_: Any) -> list[Any]:
    results = jax.eval_shape(function, *(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in types))
    return [types[0].update(shape=x.shape, dtype=x.dtype, weak_type=False) for x in results]


def _jvp(operands: Any, tangents: Any, **params: Any) -> Any:
    if params["jvp"] is None:
        raise NotImplementedError("this factorisation has no derivative")
    results = _primitive.bind(*operands, **params)
    return results, params["jvp"](operands[0], tangents[0], *results)


def _lower(ctx: Any, *operands: Any, function: Function, **_: Any) -> Any:
    return mlir.lower_fun(function)(ctx, *operands)


def _lower_on_cpu(ctx: Any, *operands: Any, function: Function, cost: float, **_: Any) -> Any:
    first, *rights = ctx.avals_in
    *batch, m, n = first.shape
    work = cost * m * n * max([min(m, n), *(x.shape[-1] for x in rights)])
    length = math.ceil(_SHARED_OUT / max(1, work * (3 if first.dtype.kind == "c" else 1)))
    if math.prod(batch) > length:
        function = functools.partial(_in_turn, function, length)
        module, context = ctx.module_context, ctx.module_context.axis_context
        count = getattr(context, "num_devices", 1)
        if count > 1 and not module.lowering_parameters.for_export:
            # JAX names the devices only if it saw the partitioning traced. Any will do for us.
            context = dataclasses.replace(context, device_assignment=(*jax.devices("cpu")[:count],))
            ctx = ctx.replace(module_context=module.replace(axis_context=context))
            function = _on_each_device(function, len(operands), len(ctx.avals_out))
    return mlir.lower_fun(function)(ctx, *operands)


@under_standard_rules
def _in_turn(function: Function, length: int, *matrices: Array) -> Sequence[Array]:
    """Apply `function` to at most `length` members at a time."""
    batch = matrices[0].shape[:-2]
    members = math.prod(batch)
    count = -(-members // length)
    length = -(-members // count)

    def split(x: Array) -> Array:
        x = x.reshape(members, *x.shape[-2:])
        x = jnp.concatenate([x, x[: count * length - members]])
        return x.reshape(count, length, *x.shape[1:])

    def join(x: Array) -> Array:
        return x.reshape(count * length, *x.shape[2:])[:members].reshape(batch + x.shape[2:])

    results = loops.scan(lambda _, xs: (None, function(*xs)), None, [*map(split, matrices)])[1]
    return [*map(join, results)]


def _on_each_device(function: Function, operands: int, results: int) -> Function:
    """Have each device run `function` on its own members. XLA would gather them for a loop."""

    def partition(mesh: Any, given: Any, made: Any) -> Any:
        sharding = given[0].sharding
        if any(sharding.shard_shape(x.shape)[-2:] != x.shape[-2:] for x in (*given, *made)):
            sharding = jax.NamedSharding(mesh, jax.P())
        return mesh, function, [sharding] * results, (sharding,) * operands

    axes = [f"... m{i} n{i}" for i in range(operands + results)]
    rule = f"{', '.join(axes[:operands])} -> {', '.join(axes[operands:])}"
    partitioned = custom_partitioning(lambda *matrices: function(*matrices))
    partitioned.def_partition(partition, sharding_rule=rule)
    return partitioned


_primitive = primitive(
    "lapack",
    _result_types,
    _lower,
    lower_on_cpu=_lower_on_cpu if LAPACK_CAN_DEADLOCK else None,
    jvp=_jvp,
)
