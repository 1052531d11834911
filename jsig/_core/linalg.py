"""Linear algebra on batches, in pieces so small that a CPU runs each on the thread that asks.

jaxlib hands a larger batch to XLA's thread pool, and blocks one of the pool's threads until it is
done. As many such calls side by side as there are cores then wait for each other for ever.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import mlir

from jsig._core.arrays import promote
from jsig._core.loops import scan, vary_like
from jsig._core.primitives import primitive
from jsig._core.shapes import broadcast_batch

# jaxlib shares out work of 200,000 operations or more. This bounds its count for one matrix, as a
# multiple of the product of the sizes.
_WORK, _OPERATIONS = 200_000, 40


def solve(A: Array, B: Array) -> Array:
    """Return `A^-1 B`, for matrices whose batch axes broadcast."""
    A, B = _alike(*promote(A, B))
    return lax.custom_linear_solve(
        lambda X: jnp.matmul(A, X, precision="highest"),
        B,
        lambda _, Y: in_pieces(jnp.linalg.solve, A, Y),
        lambda _, Y: in_pieces(jnp.linalg.solve, A.mT, Y),
    )


def inv(A: Array) -> Array:
    """Return `A^-1`."""
    return solve(A, jnp.eye(A.shape[-1], dtype=A.dtype))


def in_pieces(function: Callable[[Array, Array], Array], A: Array, B: Array) -> Array:
    """Return `function(A, B)`, which has the shape and type of `B`. It has no derivative."""
    return _primitive.bind(*_alike(A, B), function=function)[0]


def _alike(A: Array, B: Array) -> tuple[Array, Array]:
    batch = jnp.broadcast_shapes(A.shape[:-2], B.shape[:-2])
    return vary_like(broadcast_batch(A, batch, 2), B), vary_like(broadcast_batch(B, batch, 2), A)


def _evaluate(A: Array, B: Array, *, function: Callable[..., Array], split: bool = True) -> Array:
    members, (rows, columns) = math.prod(B.shape[:-2]), A.shape[-2:]
    if B.size == 0:
        return B
    length = max(1, _WORK // (_OPERATIONS * rows * columns * max(rows, B.shape[-1])))
    if not split or members <= length:
        return function(A, B)
    count = -(-members // length)
    flat = [x.reshape(members, *x.shape[-2:]) for x in (A, B)]
    index = jnp.minimum(jnp.arange(count * length), members - 1).reshape(count, length)
    pieces = scan(lambda _, i: (None, function(*(x[i] for x in flat))), None, index)[1]
    return pieces.reshape(count * length, *B.shape[-2:])[:members].reshape(B.shape)


_primitive = primitive(
    "in_pieces",
    lambda A, B, *, function: [B.update(weak_type=False)],
    mlir.lower_fun(functools.partial(_evaluate, split=False), False),
    lower_on_cpu=mlir.lower_fun(_evaluate, False),
)
