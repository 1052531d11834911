"""The gains of a system with several channels, and the derivatives of singular values."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_real
from jsig._base.compiled import compiled
from jsig._base.derivatives import undefined
from jsig._base.primitives import under_standard_rules
from jsig._base.shapes import concatenate, pad_last
from jsig._engine.padded_call import Cut, Padded, in_size_classes
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import nearest_gap
from jsig._linalg.staircase import noise_level
from jsig._numerics.scaling import balance, peak_exponent, power_of_two
from jsig.analysis.frequency_response import values_at
from jsig.systems.models import System
from jsig.systems.operands import as_operand, needs_float64, system_has_digits


def singular_values(system: System, w: ArrayLike) -> Array:
    """Return the gains in the principal directions at each frequency, the largest first.

        sqrt(eig(H* H)),   where H = frequency_response(system, w)

    Args:
        system: Any system, proper or not.
        w: Frequencies in rad/s, `(..., frequencies)` or a scalar.

    Returns:
        `(..., min(outputs, inputs), frequencies)`. The derivative of a value that is zero or
        repeated is NaN.

    Example:
        >>> system = jsig.ss(-np.eye(2), np.eye(2), np.diag([1, 4]), 0)
        >>> jsig.singular_values(system, [0]).tolist()
        [[4.0], [1.0]]
    """
    w = as_numbers("w", w)
    check_real("w", w)
    system, points = as_operand("system", system, delayed=True), Padded(w, edge=True)
    # The smaller values are differences, which can need digits that the response does not.
    several = min(system.outputs, system.inputs) > 1
    float64 = system_has_digits(system) if several else needs_float64(system)
    members = math.prod(system.batch_shape) * max(system.order, 1)
    run = in_size_classes(_singular_values, Cut(points.length), float64=float64, members=members)
    return run(system, points)


@compiled
def _singular_values(system: System, w: Any) -> Array:
    H = values_at(system, jnp.atleast_1d(w), is_frequency=True)
    H = H[..., None, None] if system.is_siso else jnp.moveaxis(H, -1, -3)
    values = of_matrices(H).mT
    return values if jnp.ndim(w) else values[..., 0]


def of_matrices(H: Array) -> Array:
    """Return the singular values of `(..., rows, columns)` matrices, falling."""
    if min(H.shape[-2:]) > 1:
        U, values, V = lapack.svd(lax.stop_gradient(H))
        return as_pairs_of(H, H.mT.conj(), values, U, V, False)[0]
    unit = power_of_two(peak_exponent(H, (-2, -1)), H.dtype)
    squares = (H.real / unit) ** 2 + (H.imag / unit) ** 2
    return unit[..., 0] * jnp.sqrt(squares.sum((-2, -1)))[..., None]


@functools.partial(jax.custom_jvp, nondiff_argnums=(5,))
def as_pairs_of(
    X: Array, Y: Array, values: Array, U: Array, V: Array, crossed: bool
) -> tuple[Array, Array, Array]:
    """Return the constants `values, U, V`, with the derivatives that these equations give them.

        X v = value u,   Y u = value v,   for each column

    Either `Y = X*` and the columns have length 1, or if `crossed`, both are Hermitian and
    `v* u = 1`. Columns may be left out at the end. A value that is zero, is repeated or has
    columns of zeros has NaN derivatives, which leave the others alone.
    """
    return values, U, V


@as_pairs_of.defjvp
@under_standard_rules
def _as_pairs_of_jvp(crossed: bool, primals: Any, tangents: Any) -> Any:
    values, U, V = results = as_pairs_of(*primals, crossed)
    rows, count = U.shape[-2:]

    def whole(X: Array, Y: Array) -> Array:
        return concatenate([pad_last(X, rows, 0), pad_last(Y, 0, X.shape[-1])], -2)

    # The pairs are eigenvectors of one matrix, whose left eigenvectors are known too.
    K, dK = whole(*primals[:2]), whole(*tangents[:2])
    right = concatenate([U, V], -2).mT
    left = (concatenate([V, U], -2).mT if crossed else right).conj() / 2
    simple = ((values > 0) & (nearest_gap(values) > noise_level(K) * values))[..., :count]
    simple &= (right != 0).any(-1)
    push = right @ dK.mT
    change = (left * push).sum(-1).real

    K, scale = balance(K)
    scale, eye = scale[..., None, :], jnp.eye(K.shape[-1], dtype=K.dtype)
    projector = (right / scale)[..., :, None] * (left * scale)[..., None, :]
    regular = values[..., :count, None, None] * (eye - projector) - K[..., None, :, :]
    regular = jnp.where(simple[..., None, None], regular, eye)
    push = jnp.where(simple[..., None], push - change[..., None] * right, 0) / scale
    turn = (lapack.solve(regular, push[..., None])[..., 0] * scale).mT

    moved = undefined(~simple.all(-1)[..., None, None], dK).sum((-2, -1)).real[..., None]
    change = jnp.where(simple, change, 0) + undefined(~simple, moved)
    turn = turn + undefined(~simple[..., None, :], moved[..., None])
    change = pad_last(change, 0, values.shape[-1] - count)
    return results, (change, turn[..., :rows, :], turn[..., rows:, :])
