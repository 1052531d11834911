"""`C (x - A)^-1 B + D` at many points, by Gaussian elimination with pivoting at each.

Reducing `A` once to Hessenberg form would save work at high order, but it mixes the states, and
a stop band far below the pass band would drown in the rounding.

Where `x - A` is singular, one path has a pole if bordering the matrix with `B` and `C` cures that.
The result is then `inf`. It is NaN if the pole may be hidden, and for several paths.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import nan_unless
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate, pad_last
from jsig._core import linalg, shortcuts
from jsig._core.split_complex import Split, split
from jsig._numerics.scaling import balance, exponent, power_of_two
from jsig.systems.models import StateSpace

# Up to this order the elimination is written out, which is far faster than a library call.
WRITTEN_OUT = 4
# The number of matrix entries that one member has in memory at a time, at higher order.
ENTRIES = 2**21


def response(system: StateSpace, anchor: Array, offset: Array) -> Array:
    """Return `(..., outputs, inputs, points)` at `anchor + offset`, each `(..., points)`."""
    A, scale = balance(system.A)
    B, C = system.B / scale[..., :, None], system.C * scale[..., None, :]
    if system.order == 0:
        return system.D[..., None] + 0 * offset[..., None, None, :]
    solve = _written_out if system.order <= WRITTEN_OUT else _in_chunks
    return solve(A, B, C, anchor, offset) + system.D[..., None]


@jax.custom_jvp
@compiled
def _written_out(A: Array, B: Array, C: Array, anchor: Array, offset: Array) -> Array:
    """Rows are multiplied by the pivot's squared size, so that one division at the end is all."""
    n = A.shape[-1]
    anchor, offset = anchor[..., None, None, :], offset[..., None, None, :]

    def entry(i: int, j: int) -> Split:
        a = A[..., i, j, None, None, None]
        return split(anchor - a).minus(Split(-offset.real, -offset.imag)) if i == j else split(-a)

    rows = [[*(entry(i, j) for j in range(n)), split(B[..., None, i, :, None])] for i in range(n)]
    last = [
        *(split(-C[..., j, None, None]) for j in range(n)),
        split(jnp.zeros_like(offset.real)),
    ]
    weight, singular, siso = jnp.ones((), anchor.dtype), jnp.array(False), _is_siso(B, C)
    while rows:
        pivot, *rows = rows
        for i, row in enumerate(rows):
            rows[i], pivot = _exchanged(row[0].size() > pivot[0].size(), row, pivot)
        if siso:
            empty = pivot[0].size() == 0
            (last, pivot), singular = _exchanged(empty, last, pivot), singular | empty
        scale = power_of_two(-exponent(pivot[0].size()), anchor.dtype)
        re, im = (x * scale for x in pivot[0].parts())
        norm = Split(re * re + im * im, None)
        ratios = [x.times(Split(re * scale, -im * scale)) for x in pivot[1:]]
        *rows, last = (
            [x.times(norm).minus(row[0].times(r)) for x, r in zip(row[1:], ratios, strict=True)]
            for row in (*rows, last)
        )
        weight = weight * norm.re
    re, im = last[0].parts()
    at_pole = singular & (last[0].size() > 0)
    re, im = jnp.where(at_pole, 1, re), jnp.where(at_pole, 0, im)
    return lax.complex(re / (weight * ~singular), im / (weight * (at_pole | ~singular)))


@_written_out.defjvp
def _written_out_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return _written_out(*primals), _tangent(primals, tangents)


@compiled
def _tangent(primals: Any, tangents: Any) -> Array:
    """Two more solves, which are far quicker than differentiating the elimination."""
    (A, B, C, anchor, offset), (dA, dB, dC, _, dx) = primals, tangents
    eye = jnp.eye(A.shape[-1], dtype=A.dtype)
    right = _written_out(A, B, eye, anchor, offset)
    left = _written_out(A.mT, C.mT, eye, anchor, offset).swapaxes(-3, -2)
    right, left = lax.optimization_barrier((right, left))  # or XLA solves again for each use

    def times(a: Array, b: Array) -> Array:
        first, *others = (a[..., k, None, :] * b[..., None, k, :, :] for k in range(len(eye)))
        return sum(others, first)

    drive = times(dA[..., None], right) + dB[..., None] - dx[..., None, None, :] * right
    return times(left, drive) + times(dC[..., None], right)


def _exchanged(flag: Array, a: list[Split], b: list[Split]) -> tuple[list[Split], list[Split]]:
    pairs = list(zip(a, b, strict=True))
    return [x.unless(flag, y) for x, y in pairs], [y.unless(flag, x) for x, y in pairs]


def _is_siso(B: Array, C: Array) -> bool:
    return B.shape[-1] == C.shape[-2] == 1


def _in_chunks(A: Array, B: Array, C: Array, anchor: Array, offset: Array) -> Array:
    n, points = A.shape[-1], offset.shape[-1]
    batch = batch_shape(A=(A, 2), B=(B, 2), C=(C, 2), points=(offset, 1))
    eye = jnp.eye(n, dtype=A.dtype)

    def solve(anchor: Array, offset: Array) -> Array:
        M = (anchor[..., None, None] * eye - A[..., None, :, :]) + offset[..., None, None] * eye
        shape = (*batch, offset.shape[-1])
        right = broadcast_batch(B[..., None, :, :], shape, 2).astype(M.dtype)
        X = linalg.solve(broadcast_batch(M, shape, 2), right)
        H = (C[..., None, :, :, None] * X[..., None, :, :]).sum(-2)
        finite = jnp.isfinite(H)

        def marks() -> Array:
            bordered = concatenate(
                [concatenate([M, right]), pad_last(C[..., None, :, :], 0, 1)], -2
            )
            probe = linalg.solve(lax.stop_gradient(bordered), jnp.ones((n + 1, 1), M.dtype))
            return ~finite & jnp.isfinite(probe).all(-2, keepdims=True)

        H = nan_unless(finite, H)
        if _is_siso(B, C):
            H = jnp.where(
                loops.cond(shortcuts.everywhere(finite.all()), lambda: ~finite, marks), jnp.inf, H
            )
        return jnp.moveaxis(H, -3, -1)

    count = min(points, -(-points * n * n // ENTRIES))
    if count <= 1:
        return solve(anchor, offset)
    length = -(-points // count)
    index = jnp.minimum(jnp.arange(count * length), points - 1).reshape(count, length)
    pieces = loops.scan(lambda _, i: (None, solve(anchor[..., i], offset[..., i])), None, index)[1]
    pieces = jnp.moveaxis(pieces, 0, -2)
    return pieces.reshape(*pieces.shape[:-2], count * length)[..., :points]
