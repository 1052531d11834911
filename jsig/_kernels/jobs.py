"""Functions of whole signals that the CPU kernel has a job for.

A job is a routine for large arrays. Its JAX function is the definition, and runs on accelerators,
without the kernel and in exported programs. The twin, in `cpu/kernel.cc`, reads the arrays where
they lie and works in their precision, across lanes. It can also be called directly.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir

from jsig._base.dtypes import real_dtype
from jsig._base.loops import vary_like
from jsig._base.primitives import Rule, jvp_of, primitive, transpose_of
from jsig._base.shapes import align, batch_shape
from jsig._base.size_classes import aligned_empty
from jsig._kernels import direct, ffi
from jsig._kernels.direct import DirectCall
from jsig._kernels.routines import (
    Options,
    Routine,
    Typed,
    by_definition,
    can_call_kernel,
    result_types,
)


class Job:
    """Call it on JAX's arrays inside a body, or `directly` on NumPy's. Batch axes broadcast.

    Attributes:
        function: The definition.
        suits: Tells from the operands, with their batch axes, and from the keywords whether the
            twin can do the work, and is the quicker.
        jvp: Maps `(operands, tangents)` and the keywords to the results and their tangents, if
            the derivative is not to be that of the JAX function.
        transpose: Likewise maps `(cotangents, *operands)` and the keywords to the cotangents.
    """

    jvp: Rule | None = None
    transpose: Rule | None = None

    def __init__(
        self, function: Rule, ranks: tuple[int, ...], results: Rule, suits: Rule, in_parts: bool
    ) -> None:
        self.function, self.suits, self._in_parts = function, suits, in_parts
        name = function.__name__.lstrip("_")
        self._routine = Routine(name, function, ranks, results, math.inf, suits, None, ())
        parameters = inspect.signature(function).parameters.values()
        self._keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
        self._primitive: Primitive = primitive(
            name,
            functools.partial(result_types, routine=self._routine),
            mlir.lower_fun(self._defined),
            lower_on={"cpu": self._lower_on_cpu},
            batched=lambda *operands, options: self._primitive.bind(*operands, options=options),
            jvp=functools.partial(self._apply, "jvp", jvp_of),
            transpose=functools.partial(self._apply, "transpose", transpose_of),
        )

    def __call__(self, *arrays: Array, **keywords: Any) -> Any:
        operands, options = align(**self._named(arrays)), self._options(keywords)
        leaves = self._primitive.bind(*(vary_like(x, *operands) for x in operands), options=options)
        return jax.tree.unflatten(
            jax.tree.structure(self._routine.member_results(operands, options)), leaves
        )

    def directly(
        self, call: DirectCall, *arrays: np.ndarray, into: np.ndarray | None = None, **keywords: Any
    ) -> Any:
        """Return results in the working precision, or write the only one `into` an array."""
        named, options = self._named(arrays), self._options(keywords)
        batch = batch_shape(**named)
        members = (
            Typed(x.shape, direct.in_precision_of(x.dtype, call.working))
            for x in self._routine.members(arrays)
        )
        types, structure = jax.tree.flatten(self._routine.results(*members, **keywords))
        results = [aligned_empty(batch + y.shape, y.dtype) if into is None else into for y in types]
        given = [*named.values(), *((y, y.ndim - len(batch)) for y in results)]
        views = [
            (part, rank)
            for x, rank in given
            for part in ((x.real, x.imag) if self._is_split(x) else (x,))
        ]
        direct.run(
            self._routine.name, _numbers(options), **{str(i): v for i, v in enumerate(views)}
        )
        return jax.tree.unflatten(structure, results)

    def _named(self, arrays: Any) -> dict[str, tuple[Any, int]]:
        return {f"operand {i}": pair for i, pair in enumerate(self._routine.ranked(arrays))}

    def _options(self, keywords: dict[str, Any]) -> Options:
        return tuple((name, keywords[name]) for name in self._keywords)

    def _defined(self, *operands: Array, options: Options) -> list[Array]:
        return by_definition(*operands, routine=self._routine, options=options)

    def _apply(self, name: str, default: Rule, *args: Any, options: Options) -> Any:
        if rule := getattr(self, name):
            return rule(*args, **dict(options))
        return default(self._defined, *args, options=options)

    def _lower_on_cpu(self, ctx: Any, *operands: Any, options: Options) -> Any:
        if not (can_call_kernel(ctx) and self.suits(*ctx.avals_in, **dict(options))):
            return mlir.lower_fun(self._defined)(ctx, *operands, options=options)
        rank = ctx.avals_in[0].ndim - self._routine.ranks[0]
        values = [
            part
            for x, like in zip(operands, ctx.avals_in, strict=True)
            for part in ((stablehlo.real(x), stablehlo.imag(x)) if self._is_split(like) else (x,))
        ]
        split = ctx.replace(
            avals_in=self._split(ctx.avals_in), avals_out=self._split(ctx.avals_out)
        )
        made = iter(ffi.emit(split, self._routine.name, values, rank, _numbers(options)))
        return [
            stablehlo.complex(next(made), next(made)) if self._is_split(like) else next(made)
            for like in ctx.avals_out
        ]

    def _is_split(self, x: Any) -> bool:
        return self._in_parts and x.dtype.kind == "c"

    def _split(self, types: Any) -> list[Any]:
        return [
            part
            for x in types
            for part in ([x.update(dtype=real_dtype(x.dtype))] * 2 if self._is_split(x) else [x])
        ]


def _numbers(options: Options) -> list[int]:
    return [int(x) for x in jax.tree.leaves([value for _, value in options])]


def job(
    ranks: tuple[int, ...],
    results: Rule,
    suits: Rule = lambda *_, **__: True,
    in_parts: bool = False,
) -> Callable[[Rule], Job]:
    """Make a function a `Job`. `ranks` and `results` are as for `routine`.

    Its keyword-only arguments are integers, or tuples of them, which the twin gets in their order.
    If `in_parts`, the twin gets a complex array as two real ones.
    """
    return lambda function: Job(function, ranks, results, suits, in_parts)


def members_of(x: Any, rank: int = 1) -> int:
    """Return the number of members in an operand whose last `rank` axes are not batch."""
    return math.prod(jnp.shape(x)[:-rank])
