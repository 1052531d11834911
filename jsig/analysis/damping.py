"""The natural frequency and the damping ratio of each pole."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jsig._base.compiled import compiled
from jsig._base.derivatives import dropped
from jsig._precision.digits import keeps_digits
from jsig.analysis.poles_zeros import poles
from jsig.systems.models import System
from jsig.systems.operands import as_operand


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Damping:
    """What `damping` returns: arrays `(..., poles)`, in the order of `jsig.poles`.

    Attributes:
        natural_frequencies: In rad/s.
        ratios: From 1, for a mode that decays without ringing, to -1, for one that so grows.
        poles: The poles, in `s` or in `z`.
    """

    natural_frequencies: Array
    ratios: Array
    poles: Array


@keeps_digits("system")
def damping(system: System) -> Damping:
    """Return the natural frequency and the damping ratio of each pole.

        frequency = |s|,   ratio = -Re(s) / |s|,   where s = pole, or log(pole) / dt

    A pole at `s = 0` has ratio 0. One at `z = 0`, and the `inf` that stands for a missing pole,
    have infinite frequency and ratio 1.

    Args:
        system: Any system.

    Returns:
        `.natural_frequencies` in rad/s, `.ratios` and `.poles`, each `(..., poles)`.

    Example:
        >>> modes = jsig.damping(jsig.tf(1, [1, 4, 16]))
        >>> round(float(modes.natural_frequencies[0]), 4), round(float(modes.ratios[0]), 4)
        (4.0, 0.5)
    """
    return _damping(poles(system), as_operand("system", system).dt)


@compiled
def _damping(roots: Array, dt: Any) -> Damping:
    discrete = dt is not None
    still, instant = roots == int(discrete), jnp.isinf(roots) | (discrete & (roots == 0))
    s = jnp.where(still | instant, 2, roots)
    if discrete:
        s = jnp.log(s) / jnp.asarray(dt, roots.real.dtype)[..., None]
    jump = dropped(roots[..., None], (still | instant)[..., None]).real
    frequencies = jnp.where(instant, jnp.inf, jnp.where(still, 0, abs(s))) + jump
    ratios = jnp.where(instant, 1, jnp.where(still, 0, -s.real / abs(s))) + jump
    return Damping(frequencies, ratios, jnp.broadcast_to(roots, ratios.shape))
