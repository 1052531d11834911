"""A function of a square matrix as a JAX operation, with derivatives of every order.

The exponential and the logarithm loop for as long as the matrix demands, which reverse mode cannot
follow. It need not: the k-th derivative `f(A; E1, ..., Ek)` is linear and symmetric in the
directions, and its transpose in `E1` is `f(A'; G, E2', ..., Ek')`, with ' for the matrix transpose.
So one primitive stands for every order, and it is evaluated in forward mode alone.

`vmap` only adds a batch axis to the primitive, so it is as fast as broadcasting.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.interpreters import ad, mlir

from jsig._base.loops import vary_like
from jsig._base.primitives import primitive

Function = Callable[[Array], Sequence[Array]]


def matrix_function(function: Function, A: Array, count: int = 1) -> list[Array]:
    """Apply `function` to `A`, `(..., n, n)`. Its `count` results may differ only by constants."""
    return _primitive.bind(A, function=function, count=count)


def _derivative(function: Function, *operands: Array) -> Array:
    operands = tuple(vary_like(x, *operands) for x in operands)
    return _primitive.bind(*operands, function=function, count=1)[0]


def _evaluate(A: Array, *directions: Array, function: Function, count: int) -> list[Array]:
    def along(inner: Function, direction: Array) -> Function:
        return lambda A: jax.jvp(inner, (A,), (direction,))[1]

    return list(functools.reduce(along, directions, function)(A))[:count]


def _jvp(operands: Any, tangents: Any, *, function: Function, count: int) -> Any:
    terms = [
        _derivative(function, *(x for j, x in enumerate(operands) if j != i or i == 0), tangent)
        for i, tangent in enumerate(tangents)
        if not isinstance(tangent, ad.Zero)
    ]
    results = _primitive.bind(*operands, function=function, count=count)
    return results, [functools.reduce(jnp.add, terms)] * count


def _transpose(cotangents: Any, *operands: Any, function: Function, count: int) -> Any:
    linear = [ad.is_undefined_primal(x) for x in operands]
    if linear[0] or sum(linear) != 1:
        raise TypeError("a matrix function is not linear, so it has no transpose")
    known = [x.mT for x in operands if not ad.is_undefined_primal(x)]
    gradient = _derivative(function, *known, ad.instantiate_zeros(cotangents[0]))
    return [gradient if wanted else None for wanted in linear]


_primitive = primitive(
    "matrix_function",
    lambda A, *_, function, count: [A.update(weak_type=False)] * count,
    mlir.lower_fun(_evaluate),
    jvp=_jvp,
    transpose=_transpose,
)
