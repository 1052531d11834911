"""Any system as a right-sided piece. Only a transfer function goes through its coefficients."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jsig._base.arguments import nan_unless
from jsig._base.compiled import compiled
from jsig._base.shapes import broadcast_batch
from jsig._precision.digits import is_concrete
from jsig.systems.conversion import is_consistent
from jsig.systems.models import SecondOrderSections, StateSpace, TransferFunction, ZerosPolesGain
from jsig.systems.operands import as_operand
from jsig.systems.system import System, arrays_of, rebuilt
from jsig.transforms.branches import Piece, stacked
from jsig.transforms.cascades import roots_piece, sections_piece
from jsig.transforms.ratios import ratio_piece
from jsig.transforms.state_space import channel_pieces
from jsig.transforms.tracing import over_batch


def realized(system: System) -> Piece:
    """Return a system as stacks of one piece. Outputs and inputs, if several, follow the batch."""
    return _realize(_with_room(as_operand("system", system)))


def _with_room(system: System) -> System:
    """Pad the numerator of a concrete system that is more improper than its shapes say."""
    if not (isinstance(system, TransferFunction | ZerosPolesGain) and is_concrete(system)):
        return system
    top, bottom, *rest = arrays_of(system)
    roots = isinstance(system, ZerosPolesGain)

    def degree(p: Array) -> Any:
        return (~np.isinf(p) if roots else np.cumsum(np.asarray(p) != 0, -1) > 0).sum(-1)

    excess = int(np.max(degree(top) - degree(bottom), initial=0))
    if excess <= max(top.shape[-1] - bottom.shape[-1], 0):
        return system
    widths = [(0, 0)] * (top.ndim - 1) + [(bottom.shape[-1] + excess - top.shape[-1], 0)]
    top = jnp.pad(top, widths, constant_values=np.inf if roots else 0)
    return rebuilt(system, top, bottom, *rest, dt=system.dt)


@compiled
def _realize(system: System) -> Piece:
    batch = system.batch_shape
    arrays = [
        broadcast_batch(x, batch, r)
        for x, r in zip(arrays_of(system), system._ranks.values(), strict=True)
    ]
    if isinstance(system, ZerosPolesGain):
        arrays[2] = nan_unless(jnp.broadcast_to(is_consistent(system), batch), arrays[2])
    make: Any = {
        TransferFunction: ratio_piece,
        ZerosPolesGain: roots_piece,
        SecondOrderSections: sections_piece,
        StateSpace: channel_pieces,
    }[type(system)]

    def member(arrays: list[Array]) -> Piece:
        piece = make(*arrays, discrete=system.is_discrete)
        if not isinstance(system, StateSpace):
            return stacked(piece)
        return jax.tree.map(lambda x: x[0] if system.is_siso else x[:, :, None], piece)

    return over_batch(member, system=(arrays, batch))


def over_members(function: Callable[..., Any], pieces: Piece, **others: Array) -> Any:
    """Map `function(piece, *others)` over all leading axes of what `realized` returned."""
    return over_batch(
        lambda stack, *others: function(jax.tree.map(lambda x: x[0], stack), *others),
        system=(pieces, pieces.shift.shape[:-1]),
        **{name: (x, x.shape) for name, x in others.items()},
    )
