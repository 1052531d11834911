"""Taking the user's units out of sampled records, and out of a start for fitting them."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jsig._numerics.scaling import balance
from jsig.fitting.members import size_of, weigh
from jsig.fitting.normal_form import Pair, normalized
from jsig.fitting.output_error import Records
from jsig.systems.system import System


def scaled_records(y: Array, weights: Any, needed: int, dt: Array) -> tuple[Records, Array, Array]:
    """Return `y` as free responses, the size `(outputs, 1)` taken out of it, and its validity."""
    y, roots, valid = weigh(
        y, jnp.ones(y.shape[1:], y.dtype) if weights is None else weights, needed
    )
    size = size_of(y * roots, (0, 2))[:, None]
    size *= (y != 0).any((0, 2))[:, None]
    scaled = y / jnp.where(size > 0, size, 1)
    records = Records(
        jnp.zeros((0, y.shape[-1]), y.dtype),
        scaled,
        None if weights is None else roots,
        at_rest=False,
    )
    return records, size, valid & (dt > 0)


def loss_unit(y_size: Array, squares: Array) -> Array:
    """Return the outputs' squared size, averaged by their shares of the loss."""
    shares = squares + jnp.finfo(squares.dtype).tiny
    return y_size[:, 0] ** 2 @ (shares / shares.sum())


def start_matrices(start: System | None, like: Array) -> dict[str, tuple[Array | None, int]]:
    """Return `A` and `C` of a start, as arguments of `each_member`."""
    if start is None:
        return {"start": (None, 2), "start's C": (None, 2)}
    system = start.to_ss()
    return {
        "start": (system.A.astype(like.dtype), 2),
        "start's C": (system.C.astype(like.dtype), 2),
    }


def given_pair(A: Array | None, C: Array | None, y_size: Array) -> Pair | None:
    """Return the normal pair of a start, for outputs that were divided by `y_size`."""
    if A is None or C is None:
        return None
    A, scale = balance(A)
    C = C * scale / jnp.where(y_size > 0, y_size, 1)
    return normalized(A, jnp.where((C == 0).all(), 1, C / size_of(C)))
