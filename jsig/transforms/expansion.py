"""Partial fractions of a system of any kind."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jsig._base.arguments import nan_unless
from jsig._base.compiled import compiled
from jsig._precision.digits import keeps_digits
from jsig.systems.system import System
from jsig.transforms.branches import Piece, scaled
from jsig.transforms.modes import piece_modes
from jsig.transforms.realization import over_members, realized


class PartialFractions(NamedTuple):
    """`sum residues / (x - poles)^powers + direct(x)`, with `direct` in descending powers."""

    residues: Array
    poles: Array
    powers: Array
    direct: Array


@keeps_digits("system")
def partial_fractions(system: System) -> PartialFractions:
    """Expand any system in partial fractions of s or z, with shapes that do not depend on values.

        H(x) = sum_i residues[i] / (x - poles[i])^powers[i] + direct(x)

    Args:
        system: Any system. With several inputs or outputs, `(outputs, inputs)` follow the batch.

    Returns:
        `residues`, `poles` and `powers`, each `(..., order)` and sorted by `|pole|`, and `direct`.
        A pole that a zero cancels has a residue of exactly 0.

    Example:
        >>> parts = jsig.partial_fractions(jsig.zpk([-3.0], [-1.0, -1.0], 1.0))
        >>> parts.residues.real.tolist(), parts.powers.tolist()
        ([1.0, 2.0], [1, 2])
    """
    return _partial_fractions(realized(system), real=system.dtype.kind == "f")


@compiled
def _partial_fractions(pieces: Piece, *, real: bool) -> PartialFractions:
    return over_members(functools.partial(_fractions, real=real), pieces)


def _fractions(piece: Piece, real: bool) -> PartialFractions:
    piece = scaled(piece, nan_unless(piece.shift == 0, jnp.ones_like(piece.shift)))
    modes = piece_modes(piece)
    key = lax.stop_gradient(modes.pole)
    order = jnp.lexsort((modes.power, -key.imag, -key.real, jnp.abs(key)))
    direct = (piece.direct.real if real else piece.direct)[::-1]
    return PartialFractions(
        modes.coefficient[order], modes.pole[order], modes.power[order] + 1, direct
    )
