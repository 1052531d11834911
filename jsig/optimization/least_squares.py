"""Nonlinear least squares on a model of the user's own."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jsig._base.checks import static_int
from jsig._base.compiled import compiled
from jsig._base.dtypes import float_dtype
from jsig._linalg.least_squares import gram_factor
from jsig.optimization.batched_loop import no_derivative
from jsig.optimization.levenberg_marquardt import (
    TOLERANCE,
    Linearized,
    levenberg_marquardt,
    outcome,
)
from jsig.optimization.objective import (
    Minimum,
    Objective,
    as_objective,
    as_tolerance,
    floating,
    padded,
)


def least_squares(
    residuals: Callable[..., Any],
    params: Any,
    *,
    args: tuple[Any, ...] = (),
    max_steps: int = 200,
    tolerance: float | None = None,
) -> Minimum:
    """Minimise the mean of `|residuals(params, *args)|^2`, by Levenberg-Marquardt.

    For up to some dozens of unknowns it takes far fewer steps than `minimize`, whatever their
    units. A step to where the residuals are not finite is taken back. Use `vmap` for a batch.

    Args:
        residuals: Returns an array or a pytree of arrays, real or complex.
        params: Where to start: any pytree. Its numbers, real or complex, are the unknowns, and
            its other leaves are passed through.
        args: Further arguments of `residuals`, such as the data.
        max_steps: The most steps to try.
        tolerance: It has converged when no step promises to gain this share of the loss, by
            default 1e-6.

    Returns:
        `.params`, `.loss`, `.converged`, `.steps` and `.history`.

    Example:
        >>> t = jnp.linspace(0.0, 2.0, 20)
        >>> result = jsig.least_squares(lambda rate: jnp.exp(-rate * t) - jnp.exp(-3 * t), 1.0)
        >>> round(result.params.item(), 4)
        3.0
    """
    objective, numbers, data = as_objective("residuals", residuals, params, args)
    tolerance = as_tolerance(TOLERANCE if tolerance is None else tolerance)
    limit = static_int("max_steps", max_steps, 0)
    result = _least_squares(numbers, data, tolerance, objective=objective, max_steps=limit)
    return padded(result, params=objective.params.filled(result.params))


@compiled
def _least_squares(
    numbers: list[Array],
    data: list[Array],
    tolerance: Array,
    *,
    max_steps: int,
    objective: Objective,
) -> Minimum:
    numbers, data = no_derivative((floating(numbers), data))
    start, unravel = ravel_pytree([_parts(x) for x in numbers])

    def rebuilt(vector: Array) -> list[Array]:
        return [lax.complex(*x) if isinstance(x, tuple) else x for x in unravel(vector)]

    @jax.jit
    def errors(vector: Array) -> tuple[Array, Array]:
        leaves = [jnp.ravel(x) for x in jax.tree.leaves(objective(rebuilt(vector), data))]
        if not sum(map(len, leaves)):
            raise ValueError("residuals must return at least one number")
        flat = jnp.concatenate(jax.tree.leaves([_parts(x) for x in leaves]))
        return flat.astype(float_dtype(flat, vector)), jnp.asarray(sum(map(len, leaves)))

    first, count = no_derivative(errors(start))
    unit = size_of(first)

    def linearize(vector: Array, _: Array) -> Linearized:
        directions = jnp.eye(len(vector), dtype=vector.dtype)
        along = jax.vmap(
            lambda d: jax.jvp(lambda v: errors(v)[0] / unit, (vector,), (d,)), 0, (None, 0)
        )
        residual, slopes = along(directions)
        # A slope's square could overflow, since it carries the units of its parameter.
        sizes = jnp.where((slopes == 0).all(-1), 0, size_of(slopes, -1))
        rows = jnp.concatenate([slopes / jnp.where(sizes > 0, sizes, 1)[:, None], -residual[None]])
        rounding = len(residual) * jnp.sum((jnp.finfo(vector.dtype).eps / 4 * sizes * vector) ** 2)
        return Linearized(
            residual @ residual, gram_factor(rows, "qr") * jnp.append(sizes, 1), rounding
        )

    run = levenberg_marquardt(
        linearize,
        lambda vector, step: vector + step.astype(vector.dtype),
        start,
        max_steps,
        4 * len(start) * first.nbytes,
        damping=1e-3,
        tolerance=tolerance,
    )
    _, fields = outcome(run, jnp.bool_(True), None, unit**2 / count)
    return no_derivative(Minimum(rebuilt(run.point), *fields))


def _parts(x: Array) -> Any:
    return (x.real, x.imag) if jnp.iscomplexobj(x) else x


def size_of(x: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Return the root mean square, without overflow, or 1 in place of 0."""
    peak = jnp.abs(x).max(axis, keepdims=True)
    relative = jnp.abs(x) / jnp.where(peak > 0, peak, 1)
    size = jnp.where(peak > 0, peak * jnp.sqrt((relative**2).mean(axis, keepdims=True)), 1)
    return size.squeeze(axis)
