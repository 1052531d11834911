"""Linear algebra on matrices whose batch axes broadcast: jsig's only way to LAPACK.

JAX's own functions can deadlock on a batch, and so can their derivatives. Before 0.11.1, jaxlib
hands a large batch to XLA's thread pool, and blocks one of the pool's threads until it is done. As
many such calls side by side as there are cores then wait for each other for ever. So LAPACK is
called on sub-batches so small that a CPU runs each on the thread that asks. Later versions, and
accelerators, get the whole batch.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.custom_partitioning import custom_partitioning
from jax.interpreters import mlir

from jsig._base import loops
from jsig._base.batching import chunk_size, map_in_chunks
from jsig._base.dtypes import promote
from jsig._base.loops import vary_like
from jsig._base.platforms import JAXLIB_VERSION
from jsig._base.primitives import Rule, primitive, under_standard_rules
from jsig._base.shapes import batch_shape, broadcast_batch
from jsig._kernels.routines import routine
from jsig._numerics.scaling import peak_exponent, power_of_two, size

Function = Callable[..., Sequence[Array]]

LAPACK_CAN_DEADLOCK = JAXLIB_VERSION < (0, 11, 1)
_SHARED_OUT = 200_000  # jaxlib's count of operations from which it uses the pool


def norm(x: Array, axis: int = -1) -> Array:
    """Return the Euclidean length along `axis`."""
    return jnp.linalg.norm(x, axis=axis)


def solve(A: Array, B: Array) -> Array:
    """Return `A^-1 B`."""
    return _linear_solve(A, B, _by_elimination, _by_elimination)


@routine((2, 2), lambda A, B: [B], largest=32)
def _by_elimination(A: Array, B: Array) -> list[Array]:
    # A search for pivots passes over a NaN, which then spoils only some of the unknowns.
    return [jnp.where(jnp.isnan(A).any((-2, -1), keepdims=True), jnp.nan, _by_lu(A, B)[0])]


def solve_triangular(A: Array, B: Array, lower: bool = False) -> Array:
    """Return `A^-1 B`, reading only the upper or the lower triangle of `A`."""
    A = jnp.tril(A) if lower else jnp.triu(A)
    return _linear_solve(A, B, _by_substitution[lower], _by_substitution[not lower])


def _linear_solve(A: Array, B: Array, method: Any, transposed: Any) -> Array:
    if B.ndim == 1:
        return _linear_solve(A, B[:, None], method, transposed)[..., 0]
    A, B = promote(A, B)
    batch = batch_shape(A=(A, 2), B=(B, 2))
    A, B = (vary_like(broadcast_batch(x, batch, 2), A, B) for x in (A, B))
    return lax.custom_linear_solve(
        lambda X: jnp.matmul(A, X, precision="highest"),
        B,
        lambda _, Y: method(A, Y)[0],
        lambda _, Y: transposed(A.mT, Y)[0],
    )


def inv(A: Array) -> Array:
    """Return `A^-1`."""
    return solve(A, jnp.eye(A.shape[-1], dtype=A.dtype))


def checked_inverse(M: Array) -> tuple[Array, Array]:
    """Return the inverse, and whether it has any right digits whatever the units."""
    if M.shape[-1] <= 1:
        return 1 / M, (M != 0).all((-2, -1))
    # Pivoting by rows keeps apart the blocks of an upper triangle, but would mix those of a series
    # connection, which fill the lower one.
    below = np.tri(M.shape[-1], dtype=np.int32) - np.tri(M.shape[-1], dtype=np.int32).T
    lower = jnp.where(M != 0, below, 0).sum((-2, -1), keepdims=True) > 0
    upper = jnp.where(lower, M.mT, M)
    rows = power_of_two(-peak_exponent(upper), M.dtype)
    inverse = inv(upper * rows) * rows.mT
    inverse = jnp.where(lower, inverse.mT, inverse)
    # This sum is the same in all units, and large only if rounding an entry can make M singular.
    sensitivity = (size(M) * size(inverse).mT).sum((-2, -1))
    return inverse, sensitivity * jnp.finfo(M.dtype).eps < 0.1


def log_abs_det(A: Array) -> Array:
    """Return `log |det A|`."""
    return _log_det(A)[0][..., 0, 0]


def qr(A: Array) -> tuple[Array, Array]:
    """Return the thin QR factors. The derivative is for independent columns."""
    Q, R = _qr(A)
    return Q, R


def triangular_factor(A: Array) -> Array:
    """Return the `R` of `qr` alone, with no derivative."""
    return jnp.triu(_reflected(A)[0][..., : A.shape[-1], :])


def pinv(A: Array, rtol: float) -> Array:
    """Return the pseudo-inverse, without singular values below `rtol` of the largest."""
    return _pinv(A, jnp.full((1, 1), rtol, A.real.dtype))[0]


def cholesky(A: Array) -> Array:
    """Return the lower Cholesky factor, from the lower triangle of `A`, with no derivative."""
    return _cholesky(A)[0]


def hermitian_eigenvectors(A: Array) -> Array:
    """Return the eigenvectors as columns, by rising eigenvalue, with no derivative."""
    return _eigh(A)[0]


def svd(A: Array) -> tuple[Array, Array, Array]:
    """Return the thin `U, s, V` with `A = U diag(s) V*` and `s` falling, with no derivative."""
    U, s, adjoint = _svd(A)
    return U, s[..., 0], adjoint.mT.conj()


def eigvals(A: Array) -> Array:
    """Return the eigenvalues, with no derivative. Only a CPU has them."""
    return _eigvals(A)[0][..., 0]


def _in_sub_batches(
    function: Function, *matrices: Array, cost: float, jvp: Rule | None = None
) -> list[Array]:
    """Return `function(*matrices)`, which is a sequence of matrices.

    `cost` bounds jaxlib's count of operations for one real `m x n` matrix, as a multiple of
    `m n min(m, n)`. With `k` right-hand sides, the last factor is at least `k`.
    `jvp` maps the first matrix, its tangent and the results to the results' tangents.
    """
    batch = batch_shape(**{f"matrix {i}": (x, 2) for i, x in enumerate(matrices)})
    alike = (loops.vary_like(broadcast_batch(x, batch, 2), *matrices) for x in matrices)
    return _primitive.bind(*alike, function=function, cost=cost, jvp=jvp)


@under_standard_rules
def _result_types(*types: Any, function: Function, **_: Any) -> list[Any]:
    results = jax.eval_shape(function, *(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in types))
    return [types[0].update(shape=x.shape, dtype=x.dtype, weak_type=False) for x in results]


def _jvp(operands: Any, tangents: Any, **params: Any) -> Any:
    if params["jvp"] is None:
        raise NotImplementedError("this factorisation has no derivative")
    results = _primitive.bind(*operands, **params)
    return results, params["jvp"](operands[0], tangents[0], *results)


def _lower(ctx: Any, *operands: Any, function: Function, **_: Any) -> Any:
    return mlir.lower_fun(function)(ctx, *operands)


def _lower_on_cpu(ctx: Any, *operands: Any, function: Function, cost: float, **_: Any) -> Any:
    first, *rights = ctx.avals_in
    *batch, m, n = first.shape
    work = cost * m * n * max([min(m, n), *(x.shape[-1] for x in rights)])
    length = math.ceil(_SHARED_OUT / max(1, work * (3 if first.dtype.kind == "c" else 1)))
    if math.prod(batch) > length:
        function = functools.partial(_over_sub_batches, function, length)
        module, context = ctx.module_context, ctx.module_context.axis_context
        count = getattr(context, "num_devices", 1)
        if count > 1 and not module.lowering_parameters.for_export:
            # JAX names the devices only if it saw the partitioning traced. Any will do for us.
            context = dataclasses.replace(context, device_assignment=(*jax.devices("cpu")[:count],))
            ctx = ctx.replace(module_context=module.replace(axis_context=context))
            function = _on_each_device(function, len(operands), len(ctx.avals_out))
    return mlir.lower_fun(function)(ctx, *operands)


@under_standard_rules
def _over_sub_batches(function: Function, length: int, *matrices: Array) -> Sequence[Array]:
    """Apply `function` to at most `length` members at a time."""
    batch = matrices[0].shape[:-2]
    members = [x.reshape(math.prod(batch), *x.shape[-2:]) for x in matrices]
    results = map_in_chunks(function, members, chunk_size(math.prod(batch), 1, length), axis=0)
    return [x.reshape(batch + x.shape[1:]) for x in results]


def _on_each_device(function: Function, operands: int, results: int) -> Function:
    """Have each device run `function` on its own members. XLA would gather them for a loop."""

    def partition(mesh: Any, given: Any, made: Any) -> Any:
        sharding = given[0].sharding
        if any(sharding.shard_shape(x.shape)[-2:] != x.shape[-2:] for x in (*given, *made)):
            sharding = jax.NamedSharding(mesh, jax.P())
        return mesh, function, [sharding] * results, (sharding,) * operands

    axes = [f"... m{i} n{i}" for i in range(operands + results)]
    rule = f"{', '.join(axes[:operands])} -> {', '.join(axes[operands:])}"
    partitioned = custom_partitioning(lambda *matrices: function(*matrices))
    partitioned.def_partition(partition, sharding_rule=rule)
    return partitioned


_primitive = primitive(
    "lapack",
    _result_types,
    _lower,
    lower_on={"cpu": _lower_on_cpu} if LAPACK_CAN_DEADLOCK else None,
    jvp=_jvp,
)


def _lapack(
    function: Callable[..., Any], cost: float, jvp: Any = None
) -> Callable[..., list[Array]]:
    return functools.partial(
        _in_sub_batches, lambda *xs: jax.tree.leaves(function(*xs)), cost=cost, jvp=jvp
    )


def _log_det_jvp(A: Array, dA: Array, _: Array) -> list[Array]:
    return [(inv(A).mT * dA).real.sum((-2, -1), keepdims=True)]


def _qr_jvp(A: Array, dA: Array, Q: Array, R: Array) -> list[Array]:
    change = solve_triangular(R.mT, dA.mT, lower=True).mT
    inside = Q.mT.conj() @ change
    both = inside + inside.mT.conj()
    growth = (jnp.triu(both) + jnp.triu(both, 1)) / 2
    return [change - Q @ growth, growth @ R]


def _pinv_jvp(A: Array, dA: Array, P: Array) -> list[Array]:
    """Golub and Pereyra's formula, with the products in the order that suits few rows."""
    adjoint, off_range = dA.mT.conj(), jnp.eye(A.shape[-2], dtype=A.dtype) - A @ P
    outside = adjoint - P @ (A @ adjoint)
    return [P @ (P.mT.conj() @ adjoint @ off_range - dA @ P) + outside @ (P.mT.conj() @ P)]


def _thin_svd(A: Array) -> list[Array]:
    # LAPACK may never return from a matrix that is not finite.
    finite = jnp.isfinite(A).all((-2, -1), keepdims=True)
    U, s, adjoint = jnp.linalg.svd(jnp.where(finite, A, 0), full_matrices=False)
    return [U, jnp.where(finite, s[..., None], jnp.nan), adjoint]


_by_lu = _lapack(jnp.linalg.solve, 1)
_by_substitution = {
    lower: _lapack(functools.partial(lax.linalg.triangular_solve, left_side=True, lower=lower), 1)
    for lower in (False, True)
}
_log_det = _lapack(lambda A: jnp.linalg.slogdet(A)[1][..., None, None], 1, _log_det_jvp)
_cholesky = _lapack(functools.partial(jnp.linalg.cholesky, symmetrize_input=False), 1 / 3)
_qr = _lapack(jnp.linalg.qr, 2, _qr_jvp)
_reflected = _lapack(lambda A: jnp.linalg.qr(A, mode="raw")[0].mT, 2)
_eigh = _lapack(lambda A: jnp.linalg.eigh(A)[1], 5)
_eigvals = _lapack(lambda A: jnp.linalg.eigvals(A)[..., None], 10)
_pinv = _lapack(lambda A, rtol: jnp.linalg.pinv(A, rtol=rtol[..., 0, 0]), 20, _pinv_jvp)
_svd = _lapack(_thin_svd, 20)
