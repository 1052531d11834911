"""A function that works in float64 inside a program that has x64 off.

JAX applies derivative rules and lowers long after a scoped `enable_x64` has closed, and then rounds
or rejects what is 64 bits wide. So the call is one primitive, with 32-bit operands and results.
Its derivatives and batches are the same primitive around the transformed function, and the scope
is opened only to find the results' types and to lower.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters import ad, mlir

from jsig._base.checks import warn
from jsig._base.primitives import in_this_mode, primitive


@dataclasses.dataclass(frozen=True)
class Bound:
    """`functools.partial` that compares by value, so that equal calls share a program."""

    function: Callable[..., list[Array]]
    settings: tuple[Hashable, ...]

    def __call__(self, *operands: Array) -> list[Array]:
        return self.function(*self.settings, *operands)


def float64_call(function: Bound, *operands: Array) -> list[Array]:
    """Return `function(*operands)`, traced with x64 on. It must round its results itself."""
    return _primitive.bind(*operands, function=function)


@functools.lru_cache(maxsize=256)
def _result_types(*types: Any, function: Bound) -> list[Any]:
    with jax.enable_x64(True):
        return jax.make_jaxpr(function)(*types).out_avals


def _lower(ctx: Any, *operands: Any, function: Bound) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(function)(in_this_mode(ctx), *operands)


def _lower_for_tpu(ctx: Any, *operands: Any, function: Bound) -> Any:
    warn(
        "float64 host data is rounded to float32 here, which may show in the result, since a TPU "
        "has no float64; make this call outside jit, or give a filter as sections"
    )
    with jax.enable_x64(False):
        return mlir.lower_fun(function)(in_this_mode(ctx), *operands)


def _of_some(function: Bound, chosen: tuple[bool, ...], operands: Any) -> tuple[Any, list[Array]]:
    """Return the floating results as a function of the `chosen` operands alone, and those."""

    def partial(*values: Array) -> list[Array]:
        supply = iter(values)
        pairs = zip(operands, chosen, strict=True)
        return list(filter(_is_floating, function(*(next(supply) if c else x for x, c in pairs))))

    return partial, [x for x, c in zip(operands, chosen, strict=True) if c]


def _is_floating(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jnp.inexact)


def _tangents(function: Bound, moving: tuple[bool, ...], *arrays: Array) -> list[Array]:
    partial, point = _of_some(function, moving, arrays[: len(moving)])
    return jax.jvp(partial, point, list(arrays[len(moving) :]))[1]


def _cotangents(function: Bound, linear: tuple[bool, ...], *arrays: Array) -> list[Array]:
    partial, point = _of_some(function, linear, arrays[: len(linear)])
    return list(jax.vjp(partial, *point)[1](list(arrays[len(linear) :])))


def _mapped(function: Bound, *operands: Array) -> list[Array]:
    (size,) = jnp.broadcast_shapes(*(x.shape[:1] for x in operands))
    axes = [0 if len(x) == size else None for x in operands]
    return jax.vmap(function, axes)(*(x if len(x) == size else x[0] for x in operands))


def _jvp(operands: Any, tangents: Any, *, function: Bound) -> Any:
    moving = tuple(not isinstance(t, ad.Zero) for t in tangents)
    given = (t for t in tangents if not isinstance(t, ad.Zero))
    results = float64_call(function, *operands)
    found = iter(float64_call(Bound(_tangents, (function, moving)), *operands, *given))
    return results, [
        next(found) if _is_floating(y) else ad.Zero(jax.typeof(y).to_tangent_aval())
        for y in results
    ]


def _transpose(cotangents: Any, *operands: Any, function: Bound) -> list[Array | None]:
    linear = tuple(map(ad.is_undefined_primal, operands))
    point = (ad.zeros_like_aval(x.aval) if ad.is_undefined_primal(x) else x for x in operands)
    given = filter(_is_floating, map(ad.instantiate_zeros, cotangents))
    found = iter(float64_call(Bound(_cotangents, (function, linear)), *point, *given))
    return [next(found) if wanted else None for wanted in linear]


def _batched(*operands: Array, function: Bound) -> list[Array]:
    return float64_call(Bound(_mapped, (function,)), *operands)


_primitive = primitive(
    "float64_call", _result_types, _lower, batched=_batched, jvp=_jvp, transpose=_transpose
)
mlir.register_lowering(_primitive, _lower_for_tpu, platform="tpu")
