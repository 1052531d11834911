"""The roots of polynomials, and the poles and zeros of systems."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jsig._base.arguments import ArrayLike, as_numbers
from jsig._base.checks import check_not_empty, require_of
from jsig._base.compiled import compiled
from jsig._base.dtypes import promote
from jsig._linalg import roots as core
from jsig._linalg.eigenvalues import eigenvalues
from jsig._precision.digits import keeps_digits
from jsig.systems.conversion import zpk_of
from jsig.systems.invariant_zeros import rectangular_zeros, zeros_and_gain
from jsig.systems.models import StateSpace, System, TransferFunction
from jsig.systems.operands import as_operand, fillers, present


@keeps_digits("p")
def roots(p: ArrayLike) -> Array:
    """Return the roots of polynomials.

        p[0] x^n + ... + p[n] = p[0] prod(x - roots)

    Args:
        p: `(..., n + 1)`, in descending powers.

    Returns:
        Complex `(..., n)`, sorted by real and then imaginary part, with `inf` for each leading
        zero. The derivative of a repeated root is NaN.

    Example:
        >>> jsig.roots([1, 3, 2]).tolist()
        [(-2+0j), (-1+0j)]
    """
    p = as_numbers("p", p)
    check_not_empty("p", p)
    return _roots(p)


@compiled
def _roots(p: Any) -> Array:
    return core.roots(jnp.atleast_1d(*promote(p)))


@keeps_digits("system")
def poles(system: System) -> Array:
    """Return the poles, with no cancellation against zeros.

        den(pole) = 0,   or   det(pole - A) = 0

    Args:
        system: Any system.

    Returns:
        Complex `(..., poles)`. A member with fewer poles than there is room for has `inf`.

    Example:
        >>> jsig.poles(jsig.tf(1, [1, 2, 5])).tolist()
        [(-1-2j), (-1+2j)]
    """
    system = as_operand("system", system)
    if isinstance(system, StateSpace | TransferFunction):
        return present(_poles(system))
    return present(zpk_of(system).poles, fillers(system))


@compiled
def _poles(system: Any) -> Array:
    return eigenvalues(system.A) if isinstance(system, StateSpace) else core.roots(system.den)


@keeps_digits("system")
def zeros(system: System) -> Array:
    """Return the finite zeros, with no cancellation against poles.

        num(zero) = 0,   or   [[A - zero, B], [C, D]] loses rank

    With several channels these are the invariant zeros. A system that is not square has them only
    by its structure, as when all its paths share a factor. Their derivatives hold for the changes
    that keep that structure.

    Args:
        system: Any system. One with as many outputs as inputs must have an inverse.

    Returns:
        Complex `(..., zeros)`. A member with fewer zeros than another is filled up with `inf`,
        and under a trace so is every member, up to the most that its shapes allow.

    Example:
        >>> jsig.zeros(jsig.series_rlc(3, 1, 0.5, "current")).real.tolist()
        [0.0]
    """
    system = as_operand("system", system)
    if not isinstance(system, StateSpace):
        return present(zpk_of(system).zeros, fillers(system))
    if system.inputs != system.outputs:
        return present(rectangular_zeros(system))
    values, regular = _zeros(system)
    require_of(regular, "system must be invertible: every point is a zero of this one", system)
    return present(values)


@compiled
def _zeros(system: StateSpace) -> tuple[Array, Array]:
    values, gain = zeros_and_gain(system)
    return values, ~jnp.isnan(gain) | jnp.isnan(system.A).any((-2, -1)) | system.is_siso
