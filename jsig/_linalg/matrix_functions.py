"""The matrix exponential and logarithm, with derivatives of every order.

Both loop for as long as the matrix demands, which reverse mode cannot follow. It need not: the k-th
derivative `f(A; E1, ..., Ek)` is linear and symmetric in the directions, and its transpose in `E1`
is `f(A'; G, E2', ..., Ek')`, with ' for the matrix transpose.
So one primitive stands for every order, and it is evaluated in forward mode alone.

`vmap` only adds a batch axis to the primitive, so it is as fast as broadcasting.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.interpreters import ad, mlir

from jsig._base import loops
from jsig._base.dtypes import complex_dtype, nan_unless
from jsig._base.loops import vary_like
from jsig._base.platforms import per_platform
from jsig._base.primitives import primitive
from jsig._kernels.routines import routine
from jsig._linalg import lapack
from jsig._linalg.products import product
from jsig._linalg.schur import group_scales, schur_basis
from jsig._numerics.scaling import exponent, rescaled, times_power_of_two

Function = Callable[[Array], Sequence[Array]]
# By precision: the degree of the exponential's series, and the norm up to which it is accurate.
_SERIES = {32: (8, 0.5), 64: (13, 0.375)}
_USUAL_SQUARINGS = 3  # enough for a norm of 3, so for a step that resolves a small system
LARGEST_EXPONENTIAL = 32  # for the kernel: past this order XLA's products are the quicker
_REACH = 0.25  # the norm of `T - I` up to which the logarithm's series is used


def expm_of_balanced(A: Array) -> tuple[Array, Array]:
    """Return `exp(A)` and `exp(A) - I`, by a Taylor series and repeated squaring.

    The time grows with the logarithm of the norm of `A`.

    There is no linear solve, so a batch of small matrices is plain elementwise arithmetic. The
    usual harm of squaring many times is that `1 + tiny` on the diagonal forgets the slow modes of a
    stiff matrix. Here the diagonal is carried twice, as `d` and as `d - 1`, and each is taken from
    the other when that one is the more accurate. So both `exp(-1e-12)` and `exp(-50)` keep their
    digits, and the number of squarings needs no limit.
    """
    whole, change = _matrix_function(_exponentials, A, count=2)
    return whole, change


def is_small_batch(*shapes: tuple[int, ...]) -> bool:
    """Return whether exponentials are too few to gain by XLA's running them across lanes."""
    return math.prod(np.broadcast_shapes(*shapes)) <= 256


@routine((2,), lambda A: (A, A), largest=LARGEST_EXPONENTIAL, suits=is_small_batch)
def _exponentials(A: Array) -> tuple[Array, Array]:
    rank = A.ndim - 2
    if A.size == 0:
        return A, A
    # The matrix axes come first, and the longest batch axis last, where XLA vectorises.
    order = [rank, rank + 1, *np.argsort(A.shape[:rank], kind="stable").tolist()]
    in_loops, unrolled = (functools.partial(_scale_and_square, unroll=u) for u in (False, True))
    whole, change = per_platform(A.transpose(order), cpu=in_loops, accelerator=unrolled)
    return whole.transpose(np.argsort(order)), change.transpose(np.argsort(order))


def _scale_and_square(A: Array, unroll: bool) -> tuple[Array, Array]:
    """`unroll` spares a GPU the wait for each round of a loop, if a few squarings are enough."""
    n = len(A)
    degree, reach = _SERIES[jnp.finfo(A.dtype).bits]
    on_diagonal = np.eye(n, dtype=bool).reshape(n, n, *[1] * (A.ndim - 2))

    # A cascade of n states needs n terms before its far corner is anything at all. Counting each
    # link as a unit of norm makes such small entries right relative to their own size.
    norm = jnp.abs(lax.stop_gradient(A)).sum(1).max(0) + (n - 1)
    finite = jnp.isfinite(norm)
    squarings = jnp.where(finite, jnp.maximum(jnp.ceil(jnp.log2(norm) - np.log2(reach)), 0), 0)
    squarings = squarings.astype(jnp.int32)
    small = times_power_of_two(A, -squarings) * jnp.where(finite, 1, jnp.nan).astype(A.dtype)

    def add_term(change: Array, k: Array) -> tuple[Array, None]:
        return (small + product(small, change, batch_last=True)) * k, None

    reciprocals = (1 / np.arange(degree - 1, 0, -1)).astype(A.dtype)
    change, _ = loops.scan(add_term, small / degree, reciprocals, unroll=unroll)

    def diagonal_of(x: Array) -> Array:
        return jnp.where(on_diagonal, x, 0).sum(1)

    def square(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        left, rest, d, e = carry
        twice = product(rest, rest, batch_last=True)
        back = diagonal_of(twice)
        new_d, new_e = d * d + back, e * (2 + e) + back
        near_one = jnp.abs(new_e) < 0.5
        new = (
            jnp.where(on_diagonal, 0, twice + (d[:, None] + d[None]) * rest),
            jnp.where(near_one, 1 + new_e, new_d),
            jnp.where(near_one, new_e, new_d - 1),
        )
        return left - 1, *(jnp.where(left > 0, x, y) for x, y in zip(new, carry[1:], strict=True))

    e = diagonal_of(change)
    start: tuple[Array, ...] = squarings, jnp.where(on_diagonal, 0, change), 1 + e, e

    def unfinished(carry: tuple[Array, ...]) -> Array:
        return (carry[0] > 0).any()

    if unroll:
        most, _ = loops.scan(
            lambda x, _: (square(x), None), start, length=_USUAL_SQUARINGS, unroll=True
        )
        finish = functools.partial(loops.while_loop, unfinished, square, most)
        _, rest, d, e = loops.cond(unfinished(most), finish, lambda: most)
    else:
        _, rest, d, e = loops.while_loop(unfinished, square, start)
    return jnp.where(on_diagonal, d[:, None], rest), jnp.where(on_diagonal, e[:, None], rest)


def logm_of_balanced(A: Array) -> Array:
    """Return `log(A)`, `(..., n, n)`, or NaN if an eigenvalue is zero or real and negative.

    Square roots of the Schur form are taken until a series converges to the principal logarithm.

    Iterations for the root that need no Schur form invert the matrix, and in a stiff one the huge
    entries of that inverse drown the slow modes. On a triangle nothing small is inverted.
    """
    return _matrix_function(_logarithm, A)[0]


def _logarithm(A: Array) -> tuple[Array]:
    if A.size == 0:
        return (A,)
    # Grading each group of coupled states keeps the digits of a companion form's tiny eigenvalues.
    e = exponent(group_scales(A))
    result = rescaled(_in_schur_basis(rescaled(A, e).astype(complex_dtype(A.dtype))), -e)
    if jnp.iscomplexobj(A):
        return (result,)
    # A negative eigenvalue that rounding has moved off the axis leaves pi times a projector.
    return (nan_unless(_norm(result.imag) < 1, result.real),)


def _in_schur_basis(A: Array) -> Array:
    """Return `log(A)`. The basis is a constant for derivatives."""
    Q = schur_basis(A)
    identity = jnp.eye(A.shape[-1], dtype=A.dtype)
    T, excess = (Q.conj().mT @ M @ Q for M in (A, A - identity))
    values = jnp.diagonal(T, 0, -2, -1)
    rounding = jnp.finfo(A.dtype).eps * (abs(Q) * (abs(A) @ abs(Q))).sum(-2)
    from_cut = jnp.where(values.real > 0, abs(values), abs(values.imag))
    exists = (from_cut > rounding).all(-1)
    return (
        Q @ _logarithm_of_triangle(nan_unless(exists, T), nan_unless(exists, excess)) @ Q.conj().mT
    )


@routine((2, 2), lambda T, excess: T, largest=LARGEST_EXPONENTIAL)
def _logarithm_of_triangle(T: Array, excess: Array) -> Array:
    """Return `log(T)` for an upper triangular `T`, given `T - I` as well."""
    identity = jnp.eye(T.shape[-1], dtype=T.dtype)

    # `root - I` is carried on its own: subtracting would lose a digit at every root.
    def take_root(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        root, excess, factor = carry
        root = _square_root(root)
        return root, lapack.solve(identity + root, excess), 2 * factor

    def is_far(carry: tuple[Array, Array, Array]) -> Array:
        return (_norm(carry[1]) > _REACH).any() & jnp.isfinite(carry[2])

    _, excess, factor = loops.while_loop(is_far, take_root, (T, excess, jnp.ones((), T.dtype)))

    def add_term(total: Array, coefficient: Array) -> tuple[Array, None]:
        return excess @ (coefficient * identity - total), None

    terms = jnp.finfo(T.dtype).nmant // 2 + 4
    coefficients = (1 / np.arange(terms, 0, -1)).astype(T.dtype)
    return factor * loops.scan(add_term, jnp.zeros_like(T), coefficients)[0]


def _norm(A: Array) -> Array:
    return jnp.abs(lax.stop_gradient(A)).sum(-1).max(-1, initial=0)


def _by_diagonals(rest: Callable[[Array], Array], roots: Array, first: int) -> Array:
    """Solve `(roots[i] + roots[j]) X[i, j] = rest(X)[i, j]`, from diagonal `first` upwards."""
    n = roots.shape[-1]
    offset = np.arange(n) - np.arange(n)[:, None]
    sums = roots[..., :, None] + roots[..., None, :]
    start = jnp.zeros_like(sums)
    return loops.fori_loop(first, n, lambda k, X: jnp.where(offset == k, rest(X) / sums, X), start)


@jax.custom_jvp
def _square_root(T: Array) -> Array:
    """Return the root of the upper triangle of `T`. Its derivative holds in every direction."""
    roots = jnp.sqrt(jnp.diagonal(T, 0, -2, -1))
    above = _by_diagonals(lambda N: T - N @ N, roots, 1)
    return above + roots[..., None] * jnp.eye(T.shape[-1], dtype=T.dtype)


@_square_root.defjvp
def _square_root_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    root = _square_root(*primals)
    return root, _sylvester(root, *tangents)


@jax.custom_jvp
def _sylvester(R: Array, C: Array) -> Array:
    """Solve `R X + X R = C` for an upper triangular `R`."""
    N, roots = jnp.triu(R, 1), jnp.diagonal(R, 0, -2, -1)
    return _by_diagonals(lambda X: C - N @ X - X @ N, roots, 1 - C.shape[-1])


@_sylvester.defjvp
def _sylvester_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (R, C), (dR, dC) = primals, tangents
    X = _sylvester(R, C)
    return X, _sylvester(R, dC - dR @ X - X @ dR)


def _matrix_function(function: Function, A: Array, count: int = 1) -> list[Array]:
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
