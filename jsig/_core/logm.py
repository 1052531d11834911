"""The principal matrix logarithm, by square roots until a series converges."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jsig._core import linalg, loops
from jsig._core.arrays import nan_unless
from jsig._core.matrix_function import matrix_function

_REACH = 0.25


def logm_of_balanced(A: Array) -> Array:
    """Return `log(A)`, `(..., n, n)`, or NaN if an eigenvalue is zero or real and negative."""
    return matrix_function(_logarithm, A)[0]


def _norm(A: Array) -> Array:
    return jnp.abs(lax.stop_gradient(A)).sum(-1).max(-1, initial=0)


def _logarithm(A: Array) -> tuple[Array]:
    identity = jnp.eye(A.shape[-1], dtype=A.dtype)

    # `root - I` is carried on its own: subtracting would lose a digit at every root.
    def take_root(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        root, excess, factor = carry
        root = _square_root(root)
        return root, linalg.solve(identity + root, excess), 2 * factor

    def is_far(carry: tuple[Array, Array, Array]) -> Array:
        return (_norm(carry[1]) > _REACH).any() & jnp.isfinite(carry[2])

    _, excess, factor = loops.while_loop(
        is_far, take_root, (A, A - identity, jnp.ones((), A.dtype))
    )

    def add_term(total: Array, coefficient: Array) -> tuple[Array, None]:
        return excess @ (coefficient * identity - total), None

    terms = jnp.finfo(A.dtype).nmant // 2 + 4
    coefficients = (1 / np.arange(terms, 0, -1)).astype(A.dtype)
    return (factor * loops.scan(add_term, jnp.zeros_like(A), coefficients)[0],)


def _square_root(A: Array) -> Array:
    """The Denman-Beavers iteration, whose two matrices tend to the root and to its inverse."""
    info, identity = jnp.finfo(A.dtype), jnp.eye(A.shape[-1], dtype=A.dtype)
    # Far from the root a step only halves the distance.
    most_steps = info.maxexp // 2 + 40

    def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, root, inverse, _, miss = carry
        pair = jnp.stack([root, inverse])
        better = (pair + linalg.inv(pair)[::-1]) / 2
        return count + 1, better[0], better[1], miss, _norm(root @ inverse - identity)

    # The miss is looked at two steps late, by when derivatives have converged as well.
    def goes_on(carry: tuple[Array, ...]) -> Array:
        return (carry[3] > np.sqrt(info.eps)).any() & (carry[0] < most_steps)

    unknown = jnp.ones(A.shape[:-2], info.dtype)
    start: tuple[Array, ...] = (
        jnp.array(0),
        A,
        jnp.broadcast_to(identity, A.shape),
        unknown,
        unknown,
    )
    _, root, _, miss, _ = loops.while_loop(goes_on, improve, start)
    return nan_unless(miss <= np.sqrt(info.eps), root)
