"""Lyapunov's equation, by Bartels and Stewart's method on the complex Schur form."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jsig._base import loops
from jsig._base.arguments import ArrayLike
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, promote
from jsig._base.primitives import under_standard_rules
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._kernels.routines import routine
from jsig._linalg import lapack
from jsig._linalg.schur import group_scales, schur_basis
from jsig._numerics.scaling import epsilon, size
from jsig._precision.digits import has_digits, in_float64, keeps_digits
from jsig.control.matrices import (
    adjoint,
    as_flag,
    as_matrix,
    as_weight,
    columns_of,
    hermitian_part,
    require_solved,
    square,
)


@keeps_digits("A")
def solve_lyapunov(A: ArrayLike, Q: ArrayLike, discrete: bool = False) -> Array:
    """Solve Lyapunov's equation, as for a Gramian or the covariance of a state.

        A X + X A' + Q = 0,   or in discrete time   A X A' - X + Q = 0

    `A'` is the conjugate transpose. `A` need not be stable, nor `Q` symmetric.

    Args:
        A: `(..., n, n)`.
        Q: `(..., n, n)`, or a number for that multiple of the identity.
        discrete: Whether to solve the second equation.

    Returns:
        `X`, `(..., n, n)`. The equation is singular if an eigenvalue of `A` is on the boundary of
        stability, or mirrors another in it. That raises for host data, and otherwise gives NaN.

    Example:
        >>> jsig.solve_lyapunov([[-1, 0], [0, -2]], [[2, 3], [3, 2]]).tolist()
        [[1.0, 1.0], [1.0, 0.5]]
    """
    n = columns_of("A", A)
    A, Q = as_matrix("A", A, n, n), as_weight("Q", Q, n)
    X = in_float64(lyapunov, has_digits(A))(A, Q, discrete=as_flag("discrete", discrete))
    boundary = "unit circle" if discrete else "imaginary axis"
    require_solved(
        X,
        "the equation is singular to working precision: A must have no eigenvalue on the "
        f"{boundary}, and no two that mirror each other in it",
        A,
        Q,
    )
    return X


@compiled
def lyapunov(A: Array, Q: Array, *, discrete: bool) -> Array:
    """Return the `X` of `solve_lyapunov`, with NaN for a member whose equation is singular."""
    A, Q = promote(A, Q)
    A = jnp.atleast_2d(A)
    Q = square(Q, A.shape[-1])
    Q = loops.vary_like(broadcast_batch(Q, batch_shape(A=(A, 2), Q=(Q, 2)), 2), A)
    if A.shape[-1] == 0:
        return Q
    # All that matters of a quickly sampled system is in how its A differs from the identity.
    E = A - jnp.eye(A.shape[-1], dtype=A.dtype) if discrete else A
    frozen = lax.stop_gradient(E)
    scale = group_scales(frozen)
    ratios = (scale[..., None, :] / scale[..., None]).astype(A.dtype)
    U = schur_basis((frozen * ratios).astype(complex_dtype(A.dtype)))

    @under_standard_rules
    def solve(_: Any, Q: Array) -> Array:
        return _bartels_stewart(frozen, Q, U, scale, discrete=discrete)

    @under_standard_rules
    def solve_transposed(_: Any, Q: Array) -> Array:
        return _bartels_stewart(frozen.mT, Q, U.conj()[..., ::-1], 1 / scale, discrete=discrete)

    return lax.custom_linear_solve(lambda X: -left_side(E, X, discrete), Q, solve, solve_transposed)


def left_side(E: Array, X: Array, discrete: bool) -> Array:
    """Return the left side of the equation without `Q`, where `E` is `A` or `A - I`."""
    EX = E @ X
    return EX + (X + EX if discrete else X) @ adjoint(E)


@routine((2, 2, 2, 1), lambda E, Q, *_, **__: Q, of_member=True)
def _bartels_stewart(E: Array, Q: Array, U: Array, scale: Array, *, discrete: bool) -> Array:
    """Solve and refine, given the Schur basis `U` of `E` for states that are divided by `scale`."""
    n, eps, is_hermitian = len(E), epsilon(E), (adjoint(Q) == Q).all()
    E, Q = E * (scale / scale[:, None]), Q / scale / scale[:, None]
    T = jnp.triu(adjoint(U) @ E @ U)
    t, above = jnp.diagonal(T), jnp.triu(T, 1)
    gaps = t[:, None] + t.conj() + (t[:, None] * t.conj() if discrete else 0)
    noise = ((abs(E) @ abs(U)) * abs(U)).sum(0) + discrete
    noise = noise[:, None] * (abs(1 + t) if discrete else jnp.ones_like(noise))
    regular = (abs(gaps) > 4 * eps * (noise + noise.T)).all()

    def refine(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        C = adjoint(U) @ (Q + left_side(E, state[0], discrete)) @ U

        def column(k: Array, Y: Array) -> Array:
            j = n - 1 - k
            known = (Y * above[j].conj()).sum(-1)
            known = C[:, j] + known + ((T * known).sum(-1) if discrete else 0)
            M = above * (1 + t[j].conj() if discrete else 1) + jnp.diag(gaps[:, j])
            return Y.at[:, j].set(lapack.solve_triangular(M, -known))

        step = U @ loops.fori_loop(0, n, column, jnp.zeros_like(C)) @ adjoint(U)
        step = step if jnp.iscomplexobj(Q) else step.real
        return state[0] + step, size(step).max()

    X, last = loops.fori_loop(0, 3, refine, (jnp.zeros_like(Q), jnp.zeros((), scale.dtype)))
    # Rounding moves a repeated eigenvalue well off the boundary, but then no refinement settles.
    settled = last <= eps**0.25 * size(X).max()
    X = jnp.where(is_hermitian, hermitian_part(X), X)
    return jnp.where(regular & settled, X * (scale * scale[:, None]), jnp.nan)
