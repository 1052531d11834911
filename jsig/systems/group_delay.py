"""The group delay of a digital filter, as coefficients or as a system."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, nan_unless
from jsig._base.compiled import compiled
from jsig._base.shapes import batch_shape
from jsig._precision.digits import has_digits, in_float64
from jsig.analysis.group_delay import polynomial_delay
from jsig.filtering.coefficients import as_ratio
from jsig.filters.grid import Even, Grid, as_frequencies, on_grid
from jsig.signals.arguments import as_positive
from jsig.systems import digits
from jsig.systems.models import SecondOrderSections, TransferFunction
from jsig.systems.operands import as_operand
from jsig.systems.system import System


def group_delay(
    system: tuple[ArrayLike, ArrayLike] | System,
    w: ArrayLike | None = 512,
    whole: bool = False,
    fs: ArrayLike = 2 * math.pi,
) -> tuple[Array, Array]:
    """Return the group delay of a digital filter, in samples.

        gd = -d phase(H) / d omega,  omega = 2 pi w / fs

    At a zero on the unit circle it is the limit from both sides if the numerator, or the section
    or factor with that zero, has linear phase. It is NaN where rounding leaves it undetermined.

    Args:
        system: `(b, a)`, each `(..., coefficients)`, real or complex, or a discrete system with one
            input and one output. Give a narrow band as `jsig.sos(sections)`.
        w: Frequencies, `(..., points)`, or as an integer how many to spread evenly from 0.
        whole: Whether those reach up to `fs`, and not only to `fs / 2`.
        fs: Sampling rate, `(...)`, which sets the units of the frequencies, whatever `system.dt`.

    Returns:
        The frequencies `w`, and the delay `gd`, `(..., points)`.

    Example:
        >>> jsig.group_delay(([1.0, 1.0], [1.0, -0.5]), [0.0])[1].tolist()
        [1.5]
    """
    given, even = as_frequencies("w", w, whole)
    fs = as_positive("fs", fs)
    if isinstance(system, System):
        if not (system.is_discrete and system.is_siso):
            raise ValueError(
                "system must be discrete, with one input and one output; got one with "
                f"dt = {system.dt}, {system.inputs} inputs and {system.outputs} outputs"
            )
        run = in_float64(_of_system, digits.has_digits(system))
        return run(as_operand("system", system), given, fs, even=even)
    if not hasattr(system, "__len__") or len(system) != 2:
        raise TypeError(f"system must be a pair (b, a) or a discrete system, got {system!r}")
    # Near a root on either side of the line, the delay hangs on every digit.
    b, a = as_ratio(*system)
    return in_float64(_of_coefficients, has_digits(b) and has_digits(a))(b, a, given, fs, even=even)


@compiled
def _of_coefficients(
    b: Array, a: Array, w: Array | None, fs: Array, *, even: Even | None
) -> tuple[Array, Array]:
    grid, b, a = on_grid(w, fs, even, b, a)
    batch_shape(b=(b, 1), a=(a, 1), w=(grid.steps, 1), fs=(grid.period, 1))
    return grid.w, polynomial_delay(b, grid, True) - polynomial_delay(a, grid, False)


@compiled
def _of_system(
    system: Any, w: Array | None, fs: Array, *, even: Even | None
) -> tuple[Array, Array]:
    b, a = _factors(system)
    grid, b, a = on_grid(w, fs, even, b, a)
    batch_shape(system=(b, 2), w=(grid.steps, 1), fs=(grid.period, 1))
    each = Grid(*(x[..., None, :] for x in grid))
    top, bottom = polynomial_delay(b, each, True), polynomial_delay(a, each, False)
    # A polynomial of degree n in z is n samples ahead of the same one in 1/z.
    return grid.w, (top - (b.shape[-1] - 1)).sum(-2) - (bottom - (a.shape[-1] - 1)).sum(-2)


def _factors(system: System) -> tuple[Array, Array]:
    """Return the polynomials in z, `(..., factors, coefficients)`, above and below the line."""
    if isinstance(system, TransferFunction):
        return system.num[..., None, :], system.den[..., None, :]
    if isinstance(system, SecondOrderSections):
        return system.sections[..., :3], system.sections[..., 3:]
    model = system.to_zpk()
    ok = jnp.isfinite(model.gain) & (model.gain != 0)

    def linear(roots: Array) -> Array:
        # One more missing root, so that there is a factor to carry a NaN.
        roots = jnp.concatenate([roots, jnp.full((*roots.shape[:-1], 1), jnp.inf, roots.dtype)], -1)
        missing = jnp.isinf(roots)
        pair = (~missing).astype(roots.dtype), jnp.where(missing, 1, -roots)
        return nan_unless(ok, jnp.stack(pair, -1))

    return linear(model.zeros), linear(model.poles)
