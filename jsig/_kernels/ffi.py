"""Emitting a call to the C++ kernel."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.mlir import ir
from jax.interpreters import mlir

from jsig._base.platforms import is_partitioned
from jsig._base.shapes import broadcast_batch
from jsig._kernels import loader


def emit(ctx: Any, handler: str, operands: Sequence[Any], batch_rank: int, **numbers: int) -> Any:
    """Lower a primitive to `handler`, whose operands and results are the primitive's."""
    attributes = {name: np.int64(n) for name, n in numbers.items()}
    return _call(
        ctx, loader.kernel().instruction_sets[0], handler, operands, batch_rank, attributes
    )


def emit_routine(
    ctx: Any, name: str, operands: Sequence[Any], batch_rank: int, options: Sequence[int]
) -> Any:
    """Lower a primitive to the routine `name`."""
    attributes = {"name": name, "options": np.array(options, np.int64)}
    return _call(ctx, "routines", "routine", operands, batch_rank, attributes)


def _call(
    ctx: Any, library: str, handler: str, operands: Any, batch_rank: int, attributes: dict[str, Any]
) -> Any:
    target = loader.register(loader.kernel().folder, library, handler)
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
