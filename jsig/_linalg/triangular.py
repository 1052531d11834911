"""Linear algebra on one upper triangular matrix.

Only its value is triangular. A perturbation that splits a repeated pole lies below the diagonal,
so every derivative here is right for a dense tangent, and none goes through a single pole.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.compiled import compiled
from jsig._base.derivatives import with_derivative_of
from jsig._base.primitives import under_standard_rules
from jsig._kernels.routines import routine
from jsig._numerics.scaling import epsilon


def solve(T: Array, b: Array) -> Array:
    """Return `x` with `T x = b`, for a vector `b`."""
    if not len(b):
        return b
    frozen = lax.stop_gradient(T)
    return lax.custom_linear_solve(
        lambda x: (T * x).sum(-1),
        loops.vary_like(b, T),
        solve=lambda _, b: _back_substitute(frozen, b),
        transpose_solve=lambda _, b: _back_substitute(frozen.T[::-1, ::-1], b[::-1])[::-1],
    )


def _back_substitute(T: Array, b: Array) -> Array:
    def step(x: Array, i: Array) -> tuple[Array, None]:
        return x.at[i].set((b[i] - (T[i] * x).sum()) / T[i, i]), None

    return loops.scan(step, jnp.zeros_like(b), jnp.arange(len(b)), reverse=True)[0]


@compiled
def invert(T: Array) -> Array:
    """Return the inverse of `T`."""
    return jax.vmap(solve, (None, 1), 1)(T, jnp.eye(len(T), dtype=T.dtype))


@jax.custom_jvp
@routine((2, 2, 1), lambda A, *_: (A, A, A), of_member=True)
@compiled
def decouple(A: Array, together: Array, tolerance: Array) -> tuple[Array, Array, Array]:
    """Return `D, V, W` with `A = V D W` and `W V = I`, where `D` is zero outside `together`.

    `A` is complex. `together` is an equivalence between states, `(n, n)`; its classes need not be
    adjacent. This is Parlett's recurrence, one superdiagonal a step. `tolerance`, `(n,)`, is that
    of `clean_sum`.
    """
    index = jnp.arange(len(A))
    poles, identity = jnp.diagonal(A), jnp.eye(len(A), dtype=A.dtype)

    def step(
        carry: tuple[Array, Array, Array], d: Array
    ) -> tuple[tuple[Array, Array, Array], None]:
        D, V, W = carry
        column = (index + d) % len(A)
        here = index - index[:, None] == d
        gap = poles[column] - poles
        rest = clean_sum(jnp.hstack([A * V.T[column], -V * D.T[column]]), tolerance[column])
        D = jnp.where(here & together, rest[:, None], D)
        V = jnp.where(here & ~together, _quotient(rest, gap)[:, None], V)
        # Inverting V instead would spread the cancellation between two close poles to all others.
        between = _quotient(
            clean_sum(jnp.hstack([D * W.T[column], -W * A.T[column]]), tolerance), gap
        )
        within = -clean_sum(W * V.T[column], tolerance)
        W = jnp.where(here, jnp.where(together, within[:, None], between[:, None]), W)
        return (D, V, W), None

    return loops.scan(step, (jnp.diag(poles), identity, identity), index[1:])[0]


@decouple.defjvp
@under_standard_rules
def _decouple_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    together = primals[1]
    D, V, W = decouple(*primals)
    change = W @ tangents[0] @ V
    X = _commutator_solve(D, together, jnp.where(together, 0, -change))
    return (D, V, W), (jnp.where(together, change, 0), V @ X, -X @ W)


@compiled
def _commutator_solve(D: Array, together: Array, R: Array) -> Array:
    """Solve `D X - X D = R` between the classes, by a Neumann series that terminates."""

    def apply(D: Array, X: Array) -> Array:
        return jnp.where(together, X, D @ X - X @ D)

    @under_standard_rules
    def iterate(D: Array, R: Array) -> Array:
        poles = jnp.diagonal(D)
        gaps = jnp.where(together, 1, poles[:, None] - poles)
        N = D - jnp.diag(poles)

        def step(X: Array, _: None) -> tuple[Array, None]:
            return _quotient(R - jnp.where(together, 0, N @ X - X @ N), gaps), None

        return loops.scan(step, jnp.zeros_like(R), length=2 * len(D) - 1)[0]

    frozen = lax.stop_gradient(D)
    return lax.custom_linear_solve(
        lambda X: apply(D, X),
        R,
        solve=lambda _, R: iterate(frozen, R),
        transpose_solve=lambda _, R: iterate(frozen.T, R),
    )


def _quotient(top: Array, bottom: Array) -> Array:
    return top / jnp.where(top == 0, 1, bottom)


@compiled
def clean_sum(terms: Array, tolerance: Array | float) -> Array:
    """Sum the last axis. A sum that cancels to within `tolerance` of its terms is exactly zero."""
    total, bound = terms.sum(-1), jnp.abs(lax.stop_gradient(terms)).sum(-1)
    noise = jnp.abs(lax.stop_gradient(total)) < tolerance * bound
    return jnp.where(noise, with_derivative_of(total, 0.0), total)


def noise_margin(x: Array) -> float:
    """Return the factor by which to widen a rounding error to cover that of earlier steps."""
    return epsilon(x) ** (-1 / 6) / 4


@routine((2,), lambda near: near, of_member=True)
@compiled
def connected(near: Array) -> Array:
    """Return the equivalence that the symmetric relation `near`, `(n, n)`, generates."""
    index = jnp.arange(len(near))
    near = near | (index == index[:, None])

    def spread(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(near, state[0], len(near)).min(-1), state[0]

    labels, _ = loops.while_loop(lambda s: (s[0] != s[1]).any(), spread, (index, index - 1))
    return labels == labels[:, None]


def rank_within(together: Array) -> Array:
    """Return each element's position in its class."""
    return jnp.tril(together, -1).sum(-1)
