"""Emitting a call to the C++ kernel."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir

from jsig._base.platforms import is_partitioned
from jsig._base.shapes import broadcast_batch
from jsig._kernels import loader


def emit(
    ctx: Any,
    job: str,
    operands: Sequence[Any],
    batch_rank: int,
    options: Sequence[int],
    signals: Sequence[int] = (),
    inner: int = 0,
) -> Any:
    """Lower a primitive to a job of `kernel.cc`, whose operands and results are the primitive's.

    Those numbered in `signals` are passed with their last `inner` batch axes after time. If that
    is how they came, XLA cancels the transposes here against those that moved time last.
    """

    def order_of(number: int, aval: Any) -> list[int]:
        is_interleaved = number in signals and aval.size and not is_partitioned(ctx)
        split = batch_rank - inner if is_interleaved else batch_rank
        return [*range(split), *range(batch_rank, aval.ndim), *range(split, batch_rank)]

    avals, count = [*ctx.avals_in, *ctx.avals_out], len(operands)
    orders = [order_of(*item) for item in enumerate(avals)]
    attributes = {
        "axes": np.array([axis for order in orders for axis in order], np.int64),
        "options": np.array(options, np.int64),
    }
    if inner and not is_partitioned(ctx):
        pairs = zip(avals, orders, strict=True)
        avals = [jax.core.ShapedArray([x.shape[i] for i in order], x.dtype) for x, order in pairs]
        ctx = ctx.replace(avals_in=avals[:count], avals_out=avals[count:])
    operands = list(map(_transposed, operands, orders))
    target = loader.register(loader.kernel().folder, loader.kernel().instruction_sets[0], job)
    results = call(ctx, target, operands, batch_rank, attributes)
    return list(map(_transposed, results, (np.argsort(order).tolist() for order in orders[count:])))


def _transposed(x: Any, order: list[int]) -> Any:
    """Axes of size 1 are left out meanwhile: XLA would not cancel transposes across them."""
    if order == sorted(order):
        return x
    given = ir.RankedTensorType(x.type)
    kept = [axis for axis, size in enumerate(given.shape) if size != 1]

    def reshaped(x: Any, axes: list[int]) -> Any:
        shape = [given.shape[axis] for axis in axes]
        return stablehlo.reshape(ir.RankedTensorType.get(shape, given.element_type), x)

    permutation = [kept.index(axis) for axis in order if axis in kept]
    return reshaped(stablehlo.transpose(reshaped(x, kept), permutation), order)


def emit_routine(
    ctx: Any, name: str, operands: Sequence[Any], batch_rank: int, options: Sequence[int]
) -> Any:
    """Lower a primitive to the routine `name`."""
    attributes = {"name": name, "options": np.array(options, np.int64)}
    target = loader.register(loader.kernel().folder, "routines", "routine")
    return call(ctx, target, operands, batch_rank, attributes)


def call(ctx: Any, target: str, operands: Any, batch_rank: int, attributes: dict[str, Any]) -> Any:
    """Emit a call of a registered handler, which XLA may split along the batch axes."""
    options: dict[str, Any] = {}
    if batch_rank and is_partitioned(ctx):
        ctx, operands = _broadcast_operands(ctx, operands, batch_rank)
        options["extra_attributes"] = _batch_partitioning(ctx, batch_rank)
    lower = jax.ffi.ffi_lowering(target, **options)
    return lower(ctx, *operands, batch_rank=np.int64(batch_rank), **attributes)


def _broadcast_operands(ctx: Any, operands: Sequence[Any], batch_rank: int) -> tuple[Any, Any]:
    """Spell out shared operands: XLA splits a call only if all of them have the whole batch."""
    batch = ctx.avals_out[0].shape[:batch_rank]
    avals = [aval.update(shape=batch + aval.shape[batch_rank:]) for aval in ctx.avals_in]

    def broadcast(*arrays: jax.Array) -> list[jax.Array]:
        return [broadcast_batch(x, batch, x.ndim - batch_rank) for x in arrays]

    operands = mlir.lower_fun(broadcast)(ctx.replace(avals_out=avals), *operands)
    return ctx.replace(avals_in=avals), operands


def _batch_partitioning(ctx: Any, batch_rank: int) -> dict[str, Any]:
    """Return the attributes by which XLA and Shardy know the batch axes to be independent."""
    sizes = list(ctx.avals_out[0].shape[:batch_rank])

    def factor(index: int) -> str:
        return chr(ord("i") + index) if index <= 17 else f"z_{index - 17}"

    def factors(aval: Any) -> str:
        own = range(len(sizes), len(sizes) + aval.ndim - batch_rank)
        sizes.extend(aval.shape[batch_rank:])
        return f"[{', '.join(map(factor, [*range(batch_rank), *own]))}]"

    given, made = (", ".join(map(factors, avals)) for avals in (ctx.avals_in, ctx.avals_out))
    listed = ", ".join(f"{factor(i)}={size}" for i, size in enumerate(sizes))
    rule = f"#sdy.op_sharding_rule<({given})->({made}) {{{listed}}}, custom>"
    return {
        "mhlo.frontend_attributes": mlir.ir_attribute({"num_batch_dims": str(batch_rank)}),
        "sdy.sharding_rule": ir.Attribute.parse(rule),
    }
