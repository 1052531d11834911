"""`C (x - A)^-1 B + D` at many points, by Gaussian elimination with pivoting at each.

Reducing `A` once to Hessenberg form would save work at high order, but it mixes the states, and
a stop band far below the pass band would drown in the rounding.
"""

import jax.numpy as jnp
from jax import Array

from jsig._core import loops
from jsig._core.scaling import balance, exponent, power_of_two, size
from jsig._core.shapes import batch_shape, broadcast_batch
from jsig.systems.models import StateSpace

# Up to this order the elimination is written out, which is far faster than a library call.
WRITTEN_OUT = 4
# The number of matrix entries that one member has in memory at a time, at higher order.
ENTRIES = 2**21


def reciprocal(x: Array) -> Array:
    """Return `1 / x`, with no overflow in it or its derivative unless the result does."""
    scale = power_of_two(-exponent(x), x.dtype)
    re, im = x.real * scale, x.imag * scale
    factor = scale / (re * re + im * im)
    return jnp.asarray(re * factor - 1j * (im * factor), x.dtype)


def response(system: StateSpace, anchor: Array, offset: Array) -> Array:
    """Return `(..., outputs, inputs, points)` at `anchor + offset`, each `(..., points)`."""
    A, scale = balance(system.A)
    B, C = system.B / scale[..., :, None], system.C * scale[..., None, :]
    solve = _written_out if system.order <= WRITTEN_OUT else _in_chunks
    return solve(A, B, C, anchor, offset) + system.D[..., None]


def _written_out(A: Array, B: Array, C: Array, anchor: Array, offset: Array) -> Array:
    n = A.shape[-1]
    anchor, offset = anchor[..., None, None, :], offset[..., None, None, :]

    def entry(i: int, j: int) -> Array:
        a = A[..., i, j, None, None, None]
        return (anchor - a) + offset if i == j else -a

    rows = [[*(entry(i, j) for j in range(n)), B[..., None, i, :, None]] for i in range(n)]
    last = [*(-C[..., j, None, None] for j in range(n)), jnp.zeros_like(offset)]
    while rows:
        pivot, *rows = rows
        for i, row in enumerate(rows):
            swap = size(row[0]) > size(pivot[0])
            rows[i] = [jnp.where(swap, a, b) for a, b in zip(pivot, row, strict=True)]
            pivot = [jnp.where(swap, b, a) for a, b in zip(pivot, row, strict=True)]
        inverse = reciprocal(pivot[0].astype(offset.dtype))
        ratios = [x * inverse for x in pivot[1:]]
        *rows, last = (
            [x - row[0] * ratio for x, ratio in zip(row[1:], ratios, strict=True)]
            for row in (*rows, last)
        )
    return last[0]


def _in_chunks(A: Array, B: Array, C: Array, anchor: Array, offset: Array) -> Array:
    n, points = A.shape[-1], offset.shape[-1]
    batch = batch_shape(A=(A, 2), B=(B, 2), C=(C, 2), points=(offset, 1))
    eye = jnp.eye(n, dtype=A.dtype)

    def solve(anchor: Array, offset: Array) -> Array:
        M = (anchor[..., None, None] * eye - A[..., None, :, :]) + offset[..., None, None] * eye
        shape = (*batch, offset.shape[-1])
        right = broadcast_batch(B[..., None, :, :], shape, 2).astype(M.dtype)
        X = jnp.linalg.solve(broadcast_batch(M, shape, 2), right)
        return jnp.moveaxis((C[..., None, :, :, None] * X[..., None, :, :]).sum(-2), -3, -1)

    count = min(points, -(-points * n * n // ENTRIES))
    if count <= 1:
        return solve(anchor, offset)
    length = -(-points // count)
    index = jnp.minimum(jnp.arange(count * length), points - 1).reshape(count, length)
    pieces = loops.scan(lambda _, i: (None, solve(anchor[..., i], offset[..., i])), None, index)[1]
    pieces = jnp.moveaxis(pieces, 0, -2)
    return pieces.reshape(*pieces.shape[:-2], count * length)[..., :points]
