"""Riccati's equation and the linear-quadratic regulator.

The stabilising solution spans the stable subspace of a Hamiltonian matrix, which the matrix sign
function gives. Unlike doubling, that needs no weight on the unstable modes. A discrete equation
gets its Hamiltonian by Cayley's transform of the extended pencil, which inverts neither A nor R.
The error of a solution obeys another Riccati equation, so the same steps refine it.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base import loops
from jsig._base.arguments import ArrayLike
from jsig._base.checks import require_of
from jsig._base.compiled import compiled
from jsig._base.dtypes import complex_dtype, float_dtype, nan_unless, promote
from jsig._base.primitives import under_standard_rules
from jsig._base.shapes import batch_shape, broadcast_batch, concatenate
from jsig._kernels.routines import Typed, routine
from jsig._linalg import lapack
from jsig._linalg.eigenvalues import eigenvalue_tangent, eigenvalues, in_order
from jsig._numerics.scaling import balance, epsilon, exponent, power_of_two, size
from jsig._precision.digits import has_digits, in_float64, keeps_digits
from jsig.control.lyapunov import left_side, lyapunov
from jsig.control.matrices import (
    adjoint,
    as_flag,
    as_matrix,
    as_weight,
    columns_of,
    hermitian_part,
    is_weight,
    require_solved,
    square,
)
from jsig.systems.conversion import matrices_of
from jsig.systems.models import System
from jsig.systems.operands import as_proper, system_has_digits

_NO_SOLUTION = (
    "there is no stabilising solution to working precision: B must reach every mode of A that is "
    "not stable, Q must weigh every mode on the boundary of stability, and in continuous time R "
    "must be invertible"
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Regulator:
    """What `lqr` returns.

    Attributes:
        gain: `K`, `(..., inputs, states)`, for the feedback `u = -K x`.
        cost: `X`, `(..., states, states)`. The least cost from the state `x` is `x' X x`.
        poles: The eigenvalues of `A - B K`, `(..., states)`, sorted as by `poles`.
    """

    gain: Array
    cost: Array
    poles: Array


@keeps_digits("A", "B")
def solve_riccati(
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    discrete: bool = False,
    *,
    cross: ArrayLike | None = None,
) -> Array:
    """Return the stabilising solution of the algebraic Riccati equation.

        A' X + X A - (X B + S) R^-1 (X B + S)' + Q = 0,   or in discrete time
        A' X A - X - (A' X B + S) (R + B' X B)^-1 (A' X B + S)' + Q = 0

    `A'` is the conjugate transpose. `Q` and `R` may be indefinite, and in discrete time `A` and `R`
    may be singular.

    Args:
        A: `(..., n, n)`.
        B: `(..., n, m)`.
        Q: Symmetric `(..., n, n)`, or a number for that multiple of the identity.
        R: Symmetric `(..., m, m)`, or a number likewise.
        discrete: Whether to solve the second equation.
        cross: `S`, `(..., n, m)`. Zero by default.

    Returns:
        `X`, `(..., n, n)`. Where there is none, host data raises, and other data gives NaN.

    Example:
        >>> jsig.solve_riccati(3, 1, 16, 1).round(6).tolist()
        [[8.0]]
    """
    n, m = columns_of("A", A), columns_of("B", B)
    operands = as_matrix("A", A, n, n), as_matrix("B", B, n, m), *as_weights(Q, R, cross, n, m)
    body = in_float64(_solve_riccati, has_digits(operands[0]))
    X, symmetric = body(*operands, discrete=as_flag("discrete", discrete))
    require_of(symmetric, "Q and R must be symmetric", *operands)
    require_solved(X, _NO_SOLUTION, *operands)
    return X


@compiled
def _solve_riccati(
    A: Any, B: Any, Q: Any, R: Any, S: Any, *, discrete: bool
) -> tuple[Array, Array]:
    result, symmetric = riccati(A, B, Q, R, S, discrete=discrete, semidefinite=False)
    return result.cost, symmetric


def lqr(system: System, Q: ArrayLike, R: ArrayLike, *, cross: ArrayLike | None = None) -> Regulator:
    """Design the linear-quadratic regulator: the stabilising `u = -K x` of least cost.

        cost = integral, or in discrete time sum, of  x' Q x + u' R u + 2 x' S u

    Args:
        system: Any proper system; the states are those of `system.to_ss()`.
        Q: Positive semidefinite `(..., states, states)`, or a number for that multiple of the
            identity.
        R: Positive definite `(..., inputs, inputs)`, or a number likewise. In discrete time it may
            be singular.
        cross: `S`, `(..., states, inputs)`. Zero by default.

    Returns:
        A `Regulator`, with `gain`, `cost` and `poles`. Where no gain is both stabilising and
        best, host data raises, and other data gives NaN.

    Example:
        >>> cart = jsig.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
        >>> jsig.lqr(cart, np.diag([4, 0]), 1).gain.round(6).tolist()
        [[2.0, 2.0]]
    """
    system = as_proper(system)
    weights = as_weights(Q, R, cross, system.order, system.inputs)
    result, semidefinite = in_float64(_lqr, system_has_digits(system))(system, *weights)
    require_semidefinite(semidefinite, *weights)
    require_solved(result.gain, _NO_SOLUTION, system, *weights)
    return result


@compiled
def _lqr(system: System, Q: Any, R: Any, S: Any) -> tuple[Regulator, Array]:
    A, B, _, _ = matrices_of(system, float_dtype(system.dtype, Q, R, S))
    return riccati(A, B, Q, R, S, discrete=system.is_discrete, semidefinite=True)


def as_weights(Q: Any, R: Any, cross: Any, n: int, m: int) -> tuple[Any, Any, Any]:
    """Check the shapes of the three weights, of which the last may be `None`."""
    S = None if cross is None else as_matrix("cross", cross, n, m)
    return as_weight("Q", Q, n), as_weight("R", R, m), S


def require_semidefinite(ok: Array, Q: Any, R: Any, S: Any) -> None:
    """Raise if `riccati` found fault with weights from the host."""
    names = "Q and R" if S is None else "Q, R and [[Q, cross], [cross', R]]"
    require_of(ok, f"{names} must be symmetric and positive semidefinite", Q, R, S)


def riccati(
    A: Any, B: Any, Q: Any, R: Any, S: Any, *, discrete: bool, semidefinite: bool
) -> tuple[Regulator, Array]:
    """Return the solution, or NaN, and whether the weights are symmetric or also `semidefinite`."""
    A, B, Q, R, S = promote(A, B, Q, R, S)
    A, B = jnp.atleast_2d(A), jnp.atleast_2d(B)
    n, m = B.shape[-2:]
    Q, R, S = square(Q, n), square(R, m), None if S is None else jnp.atleast_2d(S)
    batch = batch_shape(A=(A, 2), B=(B, 2), Q=(Q, 2), R=(R, 2), cross=(S, 2))
    valid = is_weight(Q, semidefinite) & is_weight(R, semidefinite)
    if S is None:
        S = jnp.zeros((n, m), A.dtype)
    elif semidefinite:
        valid &= is_weight(concatenate([concatenate([Q, S]), concatenate([adjoint(S), R])], -2))
    if n == 0:
        K, X = broadcast_batch(B.mT, batch, 2), broadcast_batch(A, batch, 2)
        return Regulator(K, X, X.sum(-1).astype(complex_dtype(A.dtype))), valid
    Q = nan_unless(valid, broadcast_batch(hermitian_part(Q), valid.shape, 2))
    K, X, poles = _solution(discrete, A, B, Q, hermitian_part(R), S)
    return Regulator(K, X, _known_eigenvalues(A - B @ K, poles)), valid


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solution(discrete: bool, *matrices: Array) -> tuple[Array, Array, Array]:
    """Return `K`, `X` and the poles, which here are constants."""
    return _riccati_by_sign(*matrices, discrete=discrete)


@_solution.defjvp
@under_standard_rules
def _solution_jvp(discrete: bool, primals: Any, tangents: Any) -> Any:
    K, X, poles = _solution(discrete, *primals)
    # The residual is stationary in K, so the change in X solves a Lyapunov equation alone.
    here, change = jax.jvp(lambda *xs: _about(_Problem(*xs), K, X, discrete), primals, tangents)
    dX = hermitian_part(lyapunov(adjoint(here.A), change.Q, discrete=discrete))
    pull = adjoint(here.B) @ dX
    dK = lapack.solve(here.R, adjoint(change.S) + (pull @ here.A if discrete else pull))
    return (K, X, poles), (dK, dX, jnp.zeros_like(poles))


@jax.custom_jvp
def _known_eigenvalues(A: Array, values: Array) -> Array:
    """Return `values`, with the derivatives that they have as the eigenvalues of `A`."""
    return values


@_known_eigenvalues.defjvp
@under_standard_rules
def _known_eigenvalues_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    values = _known_eigenvalues(*primals)
    return values, eigenvalue_tangent(primals[0], values, tangents[0])


class _Problem(NamedTuple):
    A: Array
    B: Array
    Q: Array
    R: Array
    S: Array


def _less_identity(A: Array, discrete: bool) -> Array:
    return A - jnp.eye(A.shape[-1], dtype=A.dtype) if discrete else A


def _about(problem: _Problem, K: Array, X: Array, discrete: bool) -> _Problem:
    """Return the problem whose solution is what `K` and `X` lack. Its `Q` is their residual."""
    A, B, Q, R, S = problem
    E, XB, KR = _less_identity(A, discrete), X @ B, adjoint(K) @ R
    closed = A - B @ K
    # Each form is the one in which a large gain cancels the fewest digits.
    if discrete:
        residual = left_side(adjoint(E - B @ K), X, discrete) + (KR - 2 * S) @ K
        R, S = R + adjoint(B) @ XB, S + adjoint(closed) @ XB
    else:
        S = S + XB
        residual = 2 * X @ E + (KR - 2 * S) @ K
    return _Problem(closed, B, hermitian_part(residual + Q), R, S - KR)


def _terms(problem: _Problem, K: Array, X: Array, discrete: bool) -> tuple[Array, Array]:
    """Return the sizes of the residual's terms, and a bound that covers the rounding of `X` too."""
    A, B, Q, R, S = problem
    E = _less_identity(A, discrete)
    loose = size(X) @ (size(E) + size(B) @ size(K))
    tight = loose if discrete else size(X) @ size(E) + size(X @ B) @ size(K)
    half = tight + size(S) @ size(K)
    terms = size(Q) + size(K).T @ size(R) @ size(K) + half + half.T
    terms += size(E - B @ K).T @ loose if discrete else 0
    return terms, terms + loose + loose.T


def _within(x: Array, bound: Array, tolerance: float) -> Array:
    """Return whether `x` is small beside `bound`, whatever the units of the states."""
    root = jnp.sqrt(jnp.diagonal(bound))
    return (size(x) <= tolerance * (bound + root * root[:, None])).all()


def _result_types(A: Typed, B: Typed, *_: Typed, **__: bool) -> tuple[Typed, Typed, Typed]:
    return Typed(B.shape[::-1], A.dtype), A, Typed(A.shape[:1], complex_dtype(A.dtype))


@routine((2, 2, 2, 2, 2), _result_types, of_member=True)
def _riccati_by_sign(
    A: Array, B: Array, Q: Array, R: Array, S: Array, *, discrete: bool
) -> tuple[Array, Array, Array]:
    problem, eps = _Problem(A, B, Q, R, S), epsilon(A)

    def refine(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, _, X, rest = state
        step = _from_sign(_sign(_hamiltonian(rest, discrete)))
        X = X + step
        XB = X @ B
        weight, pull = (R + adjoint(B) @ XB, adjoint(A) @ XB) if discrete else (R, XB)
        K = lapack.checked_inverse(weight)[0] @ adjoint(pull + S)
        rest = _about(problem, K, X, discrete)
        done = _within(rest.Q, _terms(problem, K, X, discrete)[0], 8 * eps)
        done |= _within(step, size(X), eps**0.625) | ~jnp.isfinite(X).all()
        return count + 1, ~done, K, X, rest

    start = 0, True, jnp.zeros_like(B.T), jnp.zeros_like(A), problem
    _, _, K, X, rest = loops.while_loop(lambda s: (s[0] < 4) & s[1], refine, start)
    terms, bound = _terms(problem, K, X, discrete)
    E, identity = _less_identity(A, discrete) - B @ K, jnp.eye(len(R), dtype=R.dtype)

    def gramian(_: Array, source: Array) -> Array:
        # So small a source gives no pivot, which keeps the Hamiltonian exactly triangular.
        unit = eps**2 * power_of_two(
            exponent(size(E).max()) - exponent(size(source).max()), A.dtype
        )
        dual = _Problem(adjoint(rest.A), 0 * B, source * unit, identity, 0 * S)
        return _from_sign(_sign(_hamiltonian(dual, discrete))) / unit

    # Rounding gives a weight to a mode on the boundary that has none, and so moves it inside.
    # `doubt` estimates what share of their distance from the boundary the poles may owe to that.
    influence = loops.fori_loop(0, 2, gramian, B @ lapack.checked_inverse(rest.R)[0] @ adjoint(B))
    doubt = 8 * eps * (terms * size(influence)).sum() + 4 * abs((rest.Q * influence.T).sum())
    t = eigenvalues(E)
    margin = -(t.real + (abs(t) ** 2 / 2 if discrete else 0)).max()
    stable = (margin > 4 * eps * (1 if discrete else size(t).max())) & (doubt < 0.5)
    stable &= size(rest.Q).max() <= 64 * eps * bound.max()
    return nan_unless(stable, K), nan_unless(stable, X), in_order(nan_unless(stable, t + discrete))


def _hamiltonian(problem: _Problem, discrete: bool) -> Array:
    """Return a matrix whose stable subspace is spanned by `[I; X]`."""
    A, B, Q, R, S = problem
    E, zero = _less_identity(A, discrete), jnp.zeros_like(A)
    free = jnp.block([[E, zero], [-Q, -adjoint(E)]])
    if not discrete:
        feedback = lapack.checked_inverse(R)[0] @ adjoint(jnp.vstack([S, B]))
        return free - jnp.vstack([B, -S]) @ feedback
    unit = power_of_two(-(exponent(jnp.diagonal(R)) >> 1), R.dtype)
    B, S, R, F = B * unit, S * unit, R * unit * unit[:, None], A + jnp.eye(len(A), dtype=A.dtype)
    both, scale = balance(
        jnp.block([[F, zero, B], [-Q, adjoint(F), -S], [adjoint(S), -adjoint(B), R]])
    )
    difference = jnp.vstack([free, adjoint(jnp.vstack([S, B]))]) / scale[:, None]
    return (lapack.solve(both, difference) * scale[:, None])[: len(free)]


def _sign(H: Array) -> Array:
    """Return the matrix sign function, by Newton's iteration with scaling."""
    Z, scale = balance(H)
    tolerance = epsilon(H) ** 0.5

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, _, Z, before = state
        inverse = lapack.inv(Z)
        factor = jnp.sqrt(lapack.norm(inverse.ravel()) / lapack.norm(Z.ravel()))
        new = (Z * factor + inverse / factor) / 2
        change = size(new - Z)
        # The second measure sees a small block that has not settled beside a large one that has.
        error = jnp.maximum(change.max() / size(new).max(), jnp.sqrt((change * change.T).sum()))
        go_on = (error > tolerance) & ((before > 1e-2) | (error < before))
        return count + 1, go_on, new, error

    start = 0, True, Z * power_of_two(-exponent(size(Z).max()), Z.dtype), jnp.ones((), scale.dtype)
    _, unfinished, Z, _ = loops.while_loop(lambda s: (s[0] < 80) & s[1], step, start)
    return nan_unless(jnp.logical_not(unfinished), Z) * (scale[:, None] / scale)


def _from_sign(W: Array) -> Array:
    """Return `X` from the Hamiltonian's sign.

    The projector on the stable subspace is `[I; X] [I - P X, P]`, where `P` is the closed loop's
    Gramian. Its left half is singular if an unstable mode has no weight, so columns of the right
    half are added, in matching units.
    """
    n = len(W) // 2
    projector = (jnp.eye(2 * n, dtype=W.dtype) - W) / 2
    reach, share = jnp.diagonal(projector, n).real, size(jnp.diagonal(projector)[n:])
    mix = jnp.where((share > 1e-6) & (reach != 0), share / reach, 0)
    basis = projector[:, :n] + projector[:, n:] * mix
    top, scale = balance(basis[:n].T)
    X = lapack.solve(top, basis[n:].T / scale[:, None]) * scale[:, None]
    return hermitian_part(X.T)
