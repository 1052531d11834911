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
import itertools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jsig._base.batching import over_batch
from jsig._base.loops import vary_like
from jsig._base.primitives import batched_type, jvp_of, primitive
from jsig._base.shapes import align, broadcast_batch
from jsig._kernels import ffi
from jsig._kernels.methods import resolve

F = TypeVar("F", bound=Callable[..., Any])
Options = tuple[tuple[str, Any], ...]

Typed = jax.ShapeDtypeStruct

ROUTINES: dict[str, "Routine"] = {}

# A twin with a `cost` serves calls of up to this many nanoseconds: about an eager call's overhead.
_BRIEF = 250_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Routine:
    """A JAX function, and what must be known to call its twin without tracing it."""

    name: str
    in_jax: Callable[..., Any]
    ranks: tuple[int, ...]
    results: Callable[..., Any]
    largest: float
    suits: Callable[..., bool]
    cost: Callable[..., float] | None
    repeated: tuple[int, ...]

    def __repr__(self) -> str:
        return self.name

    def ranked(self, operands: Any) -> list[tuple[Any, int]]:
        """Return each operand with its rank."""
        ranks = itertools.chain(self.ranks, itertools.cycle(self.repeated))
        return list(zip(operands, ranks, strict=not self.repeated))

    def members(self, operands: Any) -> list[Typed]:
        """Return the types of one member's operands."""
        return [Typed(x.shape[x.ndim - rank :], x.dtype) for x, rank in self.ranked(operands)]

    def member_results(self, operands: Any, options: Options) -> Any:
        """Return the types of one member's results."""
        return self.results(*self.members(operands), **dict(options))


def routine(
    ranks: tuple[int, ...],
    results: Callable[..., Any],
    largest: float = math.inf,
    suits: Callable[..., bool] = lambda *batches: True,
    *,
    cost: Callable[..., float] | None = None,
    repeated: tuple[int, ...] = (),
    of_member: bool = False,
) -> Callable[[F], F]:
    """Make a function of arrays, whose batch axes broadcast, one operation.

    Its keyword-only arguments are static integers or truth values. Every result gets the whole
    batch. The twin has the function's name, without a leading underscore.

    Args:
        ranks: For each operand, the number of its last axes that are not batch.
        results: Maps one member's operands, as `Typed`, and the keywords to a pytree of `Typed`.
        largest: The longest axis of a member for which the twin is the quicker.
        suits: Tells from the operands' batch shapes whether it is. XLA can use lanes for a batch.
        cost: For a formula that XLA's vector code runs faster once compiled. Maps the arguments
            of `results` to the twin's nanoseconds for one member. Long calls are left to XLA.
        repeated: The ranks of further operands, which come in any number of such groups.
        of_member: Whether the function is written for one member, and is to be mapped.
    """

    def decorate(function: F) -> F:
        def mapped(*operands: Array, **options: int) -> Any:
            return over_batch(functools.partial(function, **options), **by_name(operands))

        def by_name(operands: Any) -> dict[str, tuple[Array, int]]:
            labels = itertools.chain(names, map(str, itertools.count()))
            return dict(zip(labels, made.ranked(operands), strict=False))

        name, in_jax = function.__name__.lstrip("_"), mapped if of_member else function
        made = Routine(name, in_jax, ranks, results, largest, suits, cost, repeated)
        ROUTINES[made.name] = made
        parameters = inspect.signature(function).parameters.values()
        names = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]

        @functools.wraps(function)
        def call(*arrays: Any, **given: int) -> Any:
            options = tuple((name, given[name]) for name in keywords)
            operands = align(**by_name(map(jnp.asarray, arrays)))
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


def result_types(*types: Any, routine: Routine, options: Options) -> list[Any]:
    """Return the types of the results for the whole batch."""
    batch, members = _batch(types, routine), routine.member_results(types, options)
    return [
        batched_type(types, batch, x.shape).update(dtype=x.dtype) for x in jax.tree.leaves(members)
    ]


def by_definition(*operands: Array, routine: Routine, options: Options) -> list[Array]:
    """Return the JAX function's results, with those types."""
    batch, members = _batch(operands, routine), routine.member_results(operands, options)
    pairs = zip(
        *map(jax.tree.leaves, (routine.in_jax(*operands, **dict(options)), members)), strict=True
    )
    return [
        vary_like(broadcast_batch(jnp.asarray(x, like.dtype), batch, like.ndim), *operands)
        for x, like in pairs
    ]


def can_call_kernel(ctx: Any) -> bool:
    """Return whether there is a kernel, and the program being lowered stays in this process."""
    is_exported = ctx.module_context.lowering_parameters.for_export
    return resolve("auto", "cpu") == "native" and not is_exported


def _lower_on_cpu(ctx: Any, *operands: Any, routine: Routine, options: Options) -> Any:
    batch, members = _batch(ctx.avals_in, routine), routine.members(ctx.avals_in)
    rank = len(batch)
    if (
        not can_call_kernel(ctx)
        or any(size > routine.largest for x in ctx.avals_in for size in x.shape[rank:])
        or not routine.suits(*(x.shape[:rank] for x in ctx.avals_in))
        or (routine.cost and math.prod(batch) * routine.cost(*members, **dict(options)) > _BRIEF)
    ):
        return mlir.lower_fun(by_definition)(ctx, *operands, routine=routine, options=options)
    return ffi.emit_routine(ctx, routine.name, operands, rank, [value for _, value in options])


_primitive: Primitive = primitive(
    "routine",
    result_types,
    mlir.lower_fun(by_definition),
    lower_on={"cpu": _lower_on_cpu},
    batched=lambda *operands, **params: _primitive.bind(*operands, **params),
    # The value comes from the JAX function too, so that both rest on the same decisions.
    jvp=functools.partial(jvp_of, by_definition),
)
