"""Making a JAX primitive.

The operands of each have their batch axes first. So `vmap` only adds one more in front, and is as
fast as broadcasting.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, xla

from jsig._base.compiled import standard_rules, under_standard_rules

Rule = Callable[..., Any]


def primitive(
    name: str,
    result_types: Rule,
    lower: Rule,
    *,
    lower_on_cpu: Rule | None = None,
    batched: Rule | None = None,
    jvp: Rule | None = None,
    transpose: Rule | None = None,
) -> Primitive:
    """Return a primitive with a list of results. Its rules run under `standard_rules`.

    Every rule also takes the primitive's parameters, as keywords.

    Args:
        name: What a jaxpr calls it, after "jsig_".
        result_types: Maps the operands' types to the results'.
        lower: The lowering rule. `mlir.lower_fun` makes one from a JAX function.
        lower_on_cpu: The lowering rule for a CPU, if that has its own.
        batched: Applies the primitive to operands with one more leading axis, which has size 1
            in those that all members share. By default they are broadcast along it.
        jvp: Maps `(operands, tangents)` to the results and their tangents.
        transpose: Maps `(cotangents, *operands)` to the operands' cotangents.
    """
    made = Primitive(f"jsig_{name}")
    made.multiple_results = True

    def broadcast(*operands: Array, **params: Any) -> list[Array]:
        (size,) = jnp.broadcast_shapes(*(x.shape[:1] for x in operands))
        return made.bind(*(jnp.broadcast_to(x, (size, *x.shape[1:])) for x in operands), **params)

    def batch(operands: Any, axes: Any, **params: Any) -> tuple[list[Array], list[int]]:
        pairs = zip(operands, axes, strict=True)
        leading = (x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs)
        results = (batched or broadcast)(*leading, **params)
        return results, [0] * len(results)

    def lower_by(rule: Rule, ctx: Any, *operands: Any, **params: Any) -> Any:
        with standard_rules(ctx.avals_in):
            return rule(ctx, *operands, **params)

    made.def_impl(under_standard_rules(functools.partial(xla.apply_primitive, made)))
    made.def_abstract_eval(result_types)
    batching.primitive_batchers[made] = under_standard_rules(batch)
    mlir.register_lowering(made, functools.partial(lower_by, lower))
    if lower_on_cpu:
        mlir.register_lowering(made, functools.partial(lower_by, lower_on_cpu), platform="cpu")
    if jvp:
        ad.primitive_jvps[made] = under_standard_rules(jvp)
    if transpose:
        ad.primitive_transposes[made] = under_standard_rules(transpose)
    return made


def batched_type(types: Sequence[Any], batch: tuple[int, ...], shape: tuple[int, ...]) -> Any:
    """Return the type of a result of `batch + shape`, whose batch is sharded like the operands'."""
    specs = zip(*(tuple(x.sharding.spec)[: len(batch)] for x in types), strict=True)
    spec = jax.P(*(next(filter(None, axes), None) for axes in specs), *[None] * len(shape))
    sharding = next((x.sharding for x in types if not x.sharding.mesh.empty), types[0].sharding)
    return types[0].update(
        shape=batch + shape, weak_type=False, sharding=sharding.update(spec=spec)
    )
