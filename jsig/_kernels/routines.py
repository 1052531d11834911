"""Small numerics as single operations.

An iteration or a guarded formula on a few numbers is hundreds of operations to XLA, and takes
seconds to compile. `routine` gives such a JAX function a twin of the same name in `cpu/routines/`.
On a CPU a call then is one operation, which works in doubles and shares a batch among threads.

The JAX function stays the definition. It runs on accelerators, without the kernel, in exported
programs and under a derivative, and only there is it traced. So to keep derivatives small too, put
a `custom_jvp` around a routine, or pass it constants.
"""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir

from jsig._base.loops import vary_like
from jsig._base.primitives import batched_type, primitive
from jsig._base.shapes import align, broadcast_batch
from jsig._kernels import ffi
from jsig._kernels.methods import resolve

F = TypeVar("F", bound=Callable[..., Any])
Options = tuple[tuple[str, int], ...]

Typed = jax.ShapeDtypeStruct

ROUTINES: dict[str, "Routine"] = {}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Routine:
    """A JAX function, and what must be known to call its twin without tracing it."""

    name: str
    in_jax: Callable[..., Any]
    ranks: tuple[int, ...]
    results: Callable[..., Any]
    largest: float
    suits: Callable[..., bool]

    def __repr__(self) -> str:
        return self.name

    def member_results(self, operands: Any, options: Options) -> Any:
        """Return the types of one member's results."""
        pairs = zip(operands, self.ranks, strict=True)
        members = (Typed(x.shape[x.ndim - rank :], x.dtype) for x, rank in pairs)
        return self.results(*members, **dict(options))


def routine(
    ranks: tuple[int, ...],
    results: Callable[..., Any],
    largest: float = math.inf,
    suits: Callable[..., bool] = lambda *batches: True,
) -> Callable[[F], F]:
    """Make a function of arrays, whose batch axes broadcast, one operation.

    Its keyword-only arguments are static integers or truth values. Every result gets the whole
    batch. The twin has the function's name, without a leading underscore.

    Args:
        ranks: For each operand, the number of its last axes that are not batch.
        results: Maps one member's operands, as `Typed`, and the keywords to a pytree of `Typed`.
        largest: The longest axis of a member for which the twin is the quicker.
        suits: Tells from the operands' batch shapes whether it is. XLA can use lanes for a batch.
    """

    def decorate(function: F) -> F:
        made = Routine(function.__name__.lstrip("_"), function, ranks, results, largest, suits)
        ROUTINES[made.name] = made
        parameters = inspect.signature(function).parameters.values()
        names = [p.name for p in parameters]
        keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]

        @functools.wraps(function)
        def call(*arrays: Any, **given: int) -> Any:
            options = tuple((name, given[name]) for name in keywords)
            ranked = zip(map(jnp.asarray, arrays), ranks, strict=True)
            operands = align(**dict(zip(names, ranked, strict=False)))
            alike = (vary_like(x, *operands) for x in operands)
            leaves = _primitive.bind(*alike, routine=made, options=options)
            return jax.tree.unflatten(
                jax.tree.structure(made.member_results(operands, options)), leaves
            )

        return cast(F, call)

    return decorate


def _batch(operands: Any, routine: Routine) -> tuple[int, ...]:
    rank = operands[0].ndim - routine.ranks[0]
    return jnp.broadcast_shapes(*(x.shape[:rank] for x in operands))


def _result_types(*types: Any, routine: Routine, options: Options) -> list[Any]:
    batch, members = _batch(types, routine), routine.member_results(types, options)
    return [
        batched_type(types, batch, x.shape).update(dtype=x.dtype) for x in jax.tree.leaves(members)
    ]


def _in_jax(*operands: Array, routine: Routine, options: Options) -> list[Array]:
    batch, members = _batch(operands, routine), routine.member_results(operands, options)
    pairs = zip(
        *map(jax.tree.leaves, (routine.in_jax(*operands, **dict(options)), members)), strict=True
    )
    return [
        vary_like(broadcast_batch(jnp.asarray(x, like.dtype), batch, like.ndim), *operands)
        for x, like in pairs
    ]


def _lower_on_cpu(ctx: Any, *operands: Any, routine: Routine, options: Options) -> Any:
    rank = len(_batch(ctx.avals_in, routine))
    if (
        resolve("auto", on_cpu=True) != "native"
        or ctx.module_context.lowering_parameters.for_export
        or any(size > routine.largest for x in ctx.avals_in for size in x.shape[rank:])
        or not routine.suits(*(x.shape[:rank] for x in ctx.avals_in))
    ):
        return mlir.lower_fun(_in_jax)(ctx, *operands, routine=routine, options=options)
    return ffi.emit_routine(ctx, routine.name, operands, rank, [value for _, value in options])


def _jvp(operands: Any, tangents: Any, **params: Any) -> Any:
    """The value comes from the JAX function too, so that both rest on the same decisions."""
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, ad.Zero)}

    def of_moving(given: dict[int, Array]) -> list[Array]:
        return _in_jax(*(given.get(i, x) for i, x in enumerate(operands)), **params)

    results, changes = jax.jvp(of_moving, [{i: operands[i] for i in moving}], [moving])
    return results, [
        t if np.issubdtype(y.dtype, np.inexact) else ad.Zero(jax.typeof(y).to_tangent_aval())
        for y, t in zip(results, changes, strict=True)
    ]


_primitive: Primitive = primitive(
    "routine",
    _result_types,
    mlir.lower_fun(_in_jax),
    lower_on_cpu=_lower_on_cpu,
    batched=lambda *operands, **params: _primitive.bind(*operands, **params),
    jvp=_jvp,
)
