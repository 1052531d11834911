"""Making a JAX primitive, and the settings that rules and bodies are traced under.

The operands of each primitive have their batch axes first. So `vmap` only adds one more in front,
and is as fast as broadcasting.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import ad, batching, mlir, xla

P = ParamSpec("P")
R = TypeVar("R")
Rule = Callable[..., Any]

is_under_rules = contextvars.ContextVar("is_under_rules", default=False)


@contextlib.contextmanager
def standard_rules(*operands: Any) -> Iterator[None]:
    """Use JAX's standard promotion, `Precision.HIGHEST`, and x64 if one of `operands` needs it.

    A rule for lowering or for a derivative may run long after the call that it serves, when that
    call's `with jax.enable_x64(True)` has ended. Only the types of its operands still tell.
    """
    with (
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.enable_x64(jax.enable_x64.value or any(map(_is_64_bit, jax.tree.leaves(operands)))),
    ):
        outer = is_under_rules.set(True)
        try:
            yield
        finally:
            is_under_rules.reset(outer)


def under_standard_rules(rule: Callable[P, R]) -> Callable[P, R]:
    """Run `rule` under the `standard_rules` for its positional arguments."""

    @functools.wraps(rule)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        with standard_rules(*args):
            return rule(*args, **kwargs)

    return run


def _is_64_bit(x: Any) -> bool:
    """Host data has no `aval`, and does not count: JAX has yet to choose its type."""
    aval = x if isinstance(x, jax.core.ShapedArray) else getattr(x, "aval", None)
    return getattr(aval, "dtype", None) in (np.int64, np.float64, np.complex128)


def primitive(
    name: str,
    result_types: Rule,
    lower: Rule,
    *,
    lower_on: dict[str, Rule] | None = None,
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
        lower_on: The lowering rules of the platforms that have their own.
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
            return rule(in_this_mode(ctx), *operands, **params)

    made.def_impl(under_standard_rules(functools.partial(xla.apply_primitive, made)))
    made.def_abstract_eval(result_types)
    batching.primitive_batchers[made] = under_standard_rules(batch)
    mlir.register_lowering(made, functools.partial(lower_by, lower))
    for platform, rule in (lower_on or {}).items():
        mlir.register_lowering(made, functools.partial(lower_by, rule), platform=platform)
    if jvp:
        ad.primitive_jvps[made] = under_standard_rules(jvp)
    if transpose:
        ad.primitive_transposes[made] = under_standard_rules(transpose)
    return made


def jvp_of(function: Rule, operands: Any, tangents: Any, **params: Any) -> Any:
    """The rule for the derivative of a primitive that gives way to `function`, its definition."""
    moving = [i for i, t in enumerate(tangents) if not isinstance(t, ad.Zero)]
    point, changes = ([x[i] for i in moving] for x in (operands, tangents))
    results, found = jax.jvp(_of_some(function, moving, operands, params), point, changes)
    return results, [
        t if np.issubdtype(y.dtype, np.inexact) else ad.Zero(jax.typeof(y).to_tangent_aval())
        for y, t in zip(results, found, strict=True)
    ]


def transpose_of(function: Rule, cotangents: Any, *operands: Any, **params: Any) -> list[Any]:
    """The rule for its transposition."""
    linear = [i for i, x in enumerate(operands) if ad.is_undefined_primal(x)]
    zeros = (ad.zeros_like_aval(operands[i].aval) for i in linear)
    pull_back = jax.linear_transpose(_of_some(function, linear, operands, params), *zeros)
    found = dict(zip(linear, pull_back([*map(ad.instantiate_zeros, cotangents)]), strict=True))
    return [found.get(i) for i in range(len(operands))]


def _of_some(function: Rule, chosen: list[int], operands: Any, params: Any) -> Rule:
    """Return `function` of the `chosen` operands alone."""

    def partial(*values: Array) -> list[Array]:
        given = dict(zip(chosen, values, strict=True))
        return list(function(*(given.get(i, x) for i, x in enumerate(operands)), **params))

    return partial


def in_this_mode(ctx: Any) -> Any:
    """Return a lowering context that fits the current setting of x64.

    In a module for several platforms each function takes the platform's index, as an integer of
    the default width. So what is lowered with another width needs functions of its own.
    """
    index = ir.RankedTensorType.get(
        (), ir.IntegerType.get_signless(64 if jax.enable_x64.value else 32)
    )
    if all(x.type == index for x in ctx.dim_var_values):
        return ctx
    return ctx.replace(
        module_context=ctx.module_context.replace(lowering_cache={}, cached_primitive_lowerings={}),
        dim_var_values=[stablehlo.convert(index, x) for x in ctx.dim_var_values],
    )


def batched_type(types: Sequence[Any], batch: tuple[int, ...], shape: tuple[int, ...]) -> Any:
    """Return the type of a result of `batch + shape`, whose batch is sharded like the operands'."""
    specs = zip(*(tuple(x.sharding.spec)[: len(batch)] for x in types), strict=True)
    spec = jax.P(*(next(filter(None, axes), None) for axes in specs), *[None] * len(shape))
    sharding = next((x.sharding for x in types if not x.sharding.mesh.empty), types[0].sharding)
    return types[0].update(
        shape=batch + shape, weak_type=False, sharding=sharding.update(spec=spec)
    )


def refused_on_tpu(tree: R) -> R:
    """Mark the float64 arrays in `tree`, so that a TPU refuses them and their derivatives.

    A TPU has no float64, and its compiler rejects many such operations with no word of the cause.
    """

    def marked(x: Any) -> Any:
        is_double = isinstance(x, Array) and x.dtype in (np.float64, np.complex128)
        return _float64_p.bind(x)[0] if is_double else x

    return jax.tree.map(marked, tree)


def _refuse_float64(ctx: Any, x: Any) -> Any:
    raise TypeError(
        f"jsig cannot compute in {ctx.avals_in[0].dtype} on a TPU, which has no float64; turn "
        "jax_enable_x64 off, or make this call under jax.default_device('cpu')"
    )


_float64_p = primitive(
    "float64", lambda x: [x], lambda ctx, x: [x], lower_on={"tpu": _refuse_float64}
)
batching.primitive_batchers[_float64_p] = lambda x, axes: (_float64_p.bind(*x), axes)
ad.deflinear2(_float64_p, lambda cotangents, _: refused_on_tpu(cotangents))
